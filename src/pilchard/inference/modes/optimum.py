"""Find the posterior mode, and the curvature there."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from pilchard.inference.density import Density

MAX_ROUNDS = 40
# Converged when a full Newton step would raise the log density by less than this.
GAIN_TOLERANCE = 1e-5
DIFFERENCE_STEP = 1e-6
# The least curvature that any direction is taken to have.
FLOOR = 1e-3
FAR_LOGIT = 10.0


@dataclass(frozen=True)
class Mode:
    """A tuned vector, and how much higher a Newton step predicts the log density could go."""

    point: np.ndarray
    logp: float
    gain: float
    converged: bool


def precision(
    density: Density, point: np.ndarray, free: np.ndarray, jacobian: bool = True
) -> np.ndarray:
    """Minus the Hessian in the `free` coordinates, from differences of the exact gradient."""
    moved = np.tile(point, (free.sum() + 1, 1))
    moved[np.arange(free.sum()), np.flatnonzero(free)] += DIFFERENCE_STEP
    gradients = density.at_each(moved, jacobian)[1][:, free]
    matrix = np.nan_to_num(gradients[-1] - gradients[:-1], posinf=0, neginf=0) / DIFFERENCE_STEP
    return np.asarray((matrix + matrix.T) / 2)


def inverse_root(matrix: np.ndarray, floor: float) -> np.ndarray | None:
    """R with R R' the inverse of matrix + floor I, or None if that is not positive definite.

    It costs a twentieth as much as the eigenvectors, which are needed only then.
    """
    upper, failed = lapack.dpotrf(matrix + floor * np.eye(len(matrix)))
    return None if failed else np.asarray(lapack.dtrtri(upper, overwrite_c=True)[0])


def find_mode(density: Density, start: np.ndarray, jacobian: bool = True) -> Mode:
    """Maximise with the process SDs held, since the joint mode would shrink or inflate them.

    Each round whitens by the current curvature and runs L-BFGS. The floor on that curvature
    starts high, which keeps the first steps short, and falls round by round.
    """
    free, point = ~density.process_sds, start.copy()
    for round_number in range(MAX_ROUNDS):
        logp, gradient = density(point, jacobian)
        matrix = precision(density, point, free, jacobian)
        floor = max(10.0 ** (1 - 2 * round_number), FLOOR)
        if (root := inverse_root(matrix, floor)) is not None:
            gain = 0.5 * np.sum((gradient[free] @ root) ** 2)
            if gain < GAIN_TOLERANCE and floor == FLOOR:
                return Mode(point, logp, gain, converged=True)
        else:
            curvature, axes = np.linalg.eigh(matrix)
            gain = 0.5 * np.sum((gradient[free] @ axes) ** 2 / np.maximum(np.abs(curvature), FLOOR))
            if gain < GAIN_TOLERANCE:
                if (higher := _off_saddle(density, point, free, axes[:, 0], jacobian)) is None:
                    return Mode(point, logp, gain, converged=True)
                point = higher
                continue
            root = axes / np.sqrt(np.maximum(np.abs(curvature), floor))
        point = _climb(density, point, free, root, jacobian)
        if round_number > 4 and density(point, jacobian)[0] - logp < 1e-9:
            break  # on a kink, where no gradient vanishes
    return Mode(
        point, density(point, jacobian)[0], gain, converged=bool(gain < 100 * GAIN_TOLERANCE)
    )


def natural_mode(density: Density, start: np.ndarray) -> Mode:
    """The mode on the scales that the priors are stated on.

    A bounded parameter is searched for as a logit, whose gradient vanishes near a bound. One that has ended
    there is drawn back, in case it overshot.
    """
    mode = find_mode(density, start, jacobian=False)
    point = np.where(density.bounded, np.clip(mode.point, -FAR_LOGIT, FAR_LOGIT), mode.point)
    if (point == mode.point).all():
        return mode
    again = find_mode(density, point, jacobian=False)
    return again if again.logp > mode.logp and again.converged >= mode.converged else mode


def _off_saddle(
    density: Density, point: np.ndarray, free: np.ndarray, axis: np.ndarray, jacobian: bool
) -> np.ndarray | None:
    """Upward curvature is a saddle only if a step that way really climbs."""
    trials = np.tile(point, (5, 1))
    trials[:, free] += np.outer((0, 1, -1, 0.1, -0.1), axis)
    logps = np.nan_to_num(density.at_each(trials, jacobian)[0], nan=-np.inf)
    return trials[logps.argmax()] if logps.max() > logps[0] + 100 * GAIN_TOLERANCE else None


def _climb(
    density: Density, point: np.ndarray, free: np.ndarray, basis: np.ndarray, jacobian: bool
) -> np.ndarray:
    here = density(point, jacobian)[0]

    def moved(z: np.ndarray) -> np.ndarray:
        trial = point.copy()
        trial[free] += basis @ z
        return trial

    def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density(moved(z), jacobian)
        if not (np.isfinite(logp) and np.isfinite(gradient).all()):
            return 1e3 + float(z @ z), 2 * z  # a finite wall, from which the line search backs off
        return here - logp, -gradient[free] @ basis

    options = {"maxiter": 150, "ftol": 1e-13, "gtol": 1e-6, "maxcor": 20}
    found = minimize(loss, np.zeros(len(basis)), jac=True, method="L-BFGS-B", options=options)
    return moved(found.x) if found.fun < 0 else point
