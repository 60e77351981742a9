"""Find the posterior mode, and the curvature there."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from pilchard.inference.density import Density

MAX_ROUNDS = 40
# Converged when a full Newton step would raise the log density by less than this.
GAIN_TOLERANCE = 1e-5
DIFFERENCE_STEP = 1e-6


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
    at_point = density(point, jacobian)[1]
    rows = []
    for index in np.flatnonzero(free):
        moved = point.copy()
        moved[index] += DIFFERENCE_STEP
        rows.append((at_point - density(moved, jacobian)[1])[free])
    matrix = np.nan_to_num(rows, posinf=0, neginf=0) / DIFFERENCE_STEP
    return np.asarray((matrix + matrix.T) / 2)


def find_mode(density: Density, start: np.ndarray, jacobian: bool = True) -> Mode:
    """Maximise with the process SDs held, since the joint mode would shrink or inflate them.

    Each round whitens by the current curvature and runs L-BFGS. The floor on that curvature
    starts high, which keeps the first steps short, and falls round by round.
    """
    free, point = ~density.process_sds, start.copy()
    for round_number in range(MAX_ROUNDS):
        logp, gradient = density(point, jacobian)
        curvature, axes = np.linalg.eigh(precision(density, point, free, jacobian))
        gain = 0.5 * np.sum((gradient[free] @ axes) ** 2 / np.maximum(np.abs(curvature), 1e-3))
        if gain < GAIN_TOLERANCE:
            # Upward curvature is a saddle only if a step that way really climbs.
            direction = np.zeros(len(point))
            direction[free] = axes[:, 0] * (curvature[0] < 0)
            trials = [point + length * direction for length in (1, -1, 0.1, -0.1)]
            point = max(
                trials, key=lambda trial: np.nan_to_num(density(trial, jacobian)[0], nan=-np.inf)
            )
            if not density(point, jacobian)[0] > logp + 100 * GAIN_TOLERANCE:
                return Mode((trials[0] + trials[1]) / 2, logp, gain, converged=True)
            continue
        floor = max(10.0 ** (1 - round_number), 1e-3)
        point = _climb(
            density, point, free, axes / np.sqrt(np.maximum(np.abs(curvature), floor)), jacobian
        )
        if round_number > 4 and density(point, jacobian)[0] - logp < 1e-9:
            break  # on a kink, where no gradient vanishes
    return Mode(
        point, density(point, jacobian)[0], gain, converged=bool(gain < 100 * GAIN_TOLERANCE)
    )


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
