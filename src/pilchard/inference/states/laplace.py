"""The marginal posterior of the parameters by Laplace's method, and its optimum.

With U minus the log density, x^ the states that minimise it for given parameters, and H its Hessian in them,
minus the log marginal is U + ln det H / 2 - n ln(2 pi) / 2. SAM and WHAM minimise the same function.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.optimize import minimize

from pilchard.inference.states.curvature import Curvature

MAX_NEWTON_STEPS, MAX_CHEAP_STEPS, MAX_ROUNDS = 200, 30, 6
ROUNDING = 1e-9
# The least share of the normal densities' curvature that the Hessian may have in any direction.
SOUND = 0.2
# The states are at their mode when a Newton step would raise the log density by less than this.
STATE_TOLERANCE = 1e-10
# Likewise for the parameters.
GAIN_TOLERANCE = 1e-4
# No state moves further than this in one step, on its log scale.
LONGEST_STEP = 3.0
# The least curvature that any direction of the parameters is taken to have.
FLOOR = 1e-2
# The same, where the search had to stop short of a false optimum and the curvature says little.
UNSOUND_FLOOR = 4.0
# On the parameters' unconstrained scales: how far the starts are scattered, and the standard error of one
# that has run onto a plateau.
STARTS, SCATTER, PLATEAU_SD = 3, 0.7, 3.0


@dataclass(frozen=True)
class Conditional:
    """A vector whose states are at their mode, with the Hessian in them and its banded Cholesky factor."""

    point: np.ndarray
    loss: float
    hessian: np.ndarray
    factor: np.ndarray

    def solve(self, right: np.ndarray) -> np.ndarray:
        return np.asarray(linalg.cho_solve_banded((self.factor, True), right, check_finite=False))


@dataclass(frozen=True)
class Optimum:
    """The parameters' normal approximation has the covariance `root` root'. `gain` is how much further a
    Newton step predicts the log marginal could rise."""

    at: Conditional
    root: np.ndarray
    gain: float

    @property
    def log_mass(self) -> float:
        return float(np.linalg.slogdet(self.root)[1] - self.at.loss)

    @property
    def converged(self) -> bool:
        return self.gain < 100 * GAIN_TOLERANCE


class Marginal:
    """With `jacobian`, it is the density of the unconstrained parameters; and without, of those that the
    priors are stated on."""

    def __init__(self, curvature: Curvature, jacobian: bool) -> None:
        self.curvature, self.density, self.jacobian = curvature, curvature.density, jacobian
        self.states, self.parameters = curvature.states, curvature.parameters

    def _approach(self, point: np.ndarray, near: Conditional) -> np.ndarray:
        """Newton steps with the Hessian of a point nearby, which cost one gradient each, while they climb."""
        logp, gradient = self.density(point, self.jacobian)
        for _ in range(MAX_CHEAP_STEPS):
            trial, step = point.copy(), near.solve(gradient[self.states])
            gain = step @ gradient[self.states] / 2
            trial[self.states] += step
            higher, gradient = self.density(trial, self.jacobian)
            if not (gain > STATE_TOLERANCE / 10 and higher > logp - ROUNDING):
                break
            point, logp = trial, higher
        return point

    def conditional(self, point: np.ndarray, near: Conditional | None = None) -> Conditional | None:
        """Newton's method from `point`, damped where the Hessian is not positive definite."""
        point, damping = self._approach(point, near).copy() if near else point.copy(), 0.0
        for _ in range(MAX_NEWTON_STEPS // (8 if near else 1)):
            logp, gradient = self.density(point, self.jacobian)
            hessian = self.curvature.at(point, self.jacobian)
            if not np.isfinite(logp + gradient.sum() + hessian.sum()):
                return None
            factor, damping = _damped_factor(self.curvature.banded(hessian), damping)
            step = linalg.cho_solve_banded(
                (factor, True), gradient[self.states], check_finite=False
            )
            if (gain := step @ gradient[self.states] / 2) < STATE_TOLERANCE:
                volume = np.log(factor[0]).sum() - len(step) * np.log(2 * np.pi) / 2
                return None if damping else Conditional(point, volume - logp, hessian, factor)
            step *= min(1, LONGEST_STEP / np.abs(step).max())
            for lengths in 0.5 ** np.arange(16).reshape(4, 4):
                trials = np.tile(point, (4, 1))
                trials[:, self.states] += lengths[:, None] * step
                found = np.nan_to_num(self.density.at_each(trials, self.jacobian)[0], nan=-np.inf)
                if gain < 1e-6 or found.max() > logp:  # a smaller rise could be lost in rounding
                    point = trials[0 if gain < 1e-6 else found.argmax()]
                    break
            else:
                return None
        return None

    def gradient(self, at: Conditional) -> np.ndarray:
        """Of the loss in the parameters, as the states follow them."""
        volume = self.curvature.log_determinant_slopes(at.point, at.hessian, self.jacobian)
        following = np.zeros((1, len(at.point)))
        following[0, self.states] = at.solve(volume[self.states])
        through_states = self.curvature.slopes(at.point, following, self.jacobian)[0]
        return np.asarray(volume - through_states - self.density(at.point, self.jacobian)[1])[
            self.parameters
        ]

    def _unit_moves(self) -> np.ndarray:
        """(parameter, size): a step of 1 in each parameter alone."""
        return np.equal.outer(self.parameters, np.arange(self.density.size)).astype(float)

    def responses(self, at: Conditional) -> tuple[np.ndarray, np.ndarray]:
        """How the whole vector moves with each parameter (parameter, size); and U's curvature along those."""
        moves = self._unit_moves()
        slopes = self.curvature.slopes(at.point, moves, self.jacobian)
        moves[:, self.states] = -at.solve(slopes[:, self.states].T).T
        return moves, slopes @ moves.T

    def optima(self, start: np.ndarray) -> list[Optimum]:
        """The distinct ones that are found from `start` and from points scattered about it, highest first.

        An SD or a correlation can overshoot onto the plateau near its bound, where no slope leads back. So
        the search is also repeated with any such parameter put back.
        """
        starts, rng = np.tile(start, (STARTS, 1)), np.random.default_rng(0)
        starts[1:, self.parameters] += rng.normal(0, SCATTER, (STARTS - 1, len(self.parameters)))
        found = sorted(filter(None, map(self.optimum, starts)), key=lambda each: each.at.loss)
        if found and (adrift := np.linalg.norm(found[0].root, axis=1) > PLATEAU_SD).any():
            again = found[0].at.point.copy()
            again[self.parameters[adrift]] = start[self.parameters[adrift]]
            found = sorted(
                filter(None, [*found, self.optimum(again)]), key=lambda each: each.at.loss
            )
        distinct = found[:1]
        for each in (each for each in found[1:] if each.converged):
            if all(self._apart(each, other) for other in distinct):
                distinct.append(each)
        return distinct

    def _apart(self, one: Optimum, other: Optimum) -> bool:
        gap = (one.at.point - other.at.point)[self.parameters]
        return all(np.linalg.norm(np.linalg.solve(each.root, gap)) > 1 for each in (one, other))

    @np.errstate(all="ignore")  # a trial step may overflow, and is then refused
    def optimum(self, start: np.ndarray) -> Optimum | None:
        """Each round runs BFGS in coordinates that the round before has whitened."""
        if (at := self.conditional(start)) is None:
            return None
        if not len(self.parameters):
            return Optimum(at, np.zeros((0, 0)), 0.0)
        # Far from the optimum, the curvature at fixed states keeps the first steps short.
        own = self._unit_moves()
        stiff = np.diag(self.curvature.slopes(at.point, own, self.jacobian)[:, self.parameters])
        root, gain = np.diag(np.maximum(np.abs(stiff), 10) ** -0.5), np.inf
        for _ in range(MAX_ROUNDS):
            path = self._descend(at, root)
            before, at = at, next((each for each in path[::-1] if self._sound(each)), at)
            slope = self.gradient(at)
            curvatures, axes = np.linalg.eigh(self._hessian(at, slope))
            root = axes / np.sqrt(np.maximum(np.abs(curvatures), FLOOR))
            gain = float(np.sum((slope @ root) ** 2) / 2)
            if gain < GAIN_TOLERANCE or before.loss - at.loss < 1e-8 or at is not path[-1]:
                break
        if at is not path[-1]:
            root, gain = axes / np.sqrt(np.maximum(np.abs(curvatures), UNSOUND_FLOOR)), max(gain, 1)
        return Optimum(at, root, gain)

    def _sound(self, at: Conditional) -> bool:
        """Whether the states' mode is still well defined.

        Where it is about to split or vanish, ln det H falls without limit and makes a false optimum. The
        Hessian then has a direction with far less curvature than the normal densities alone give it.
        """
        normal = self.density.normal_terms(self.states, at.point)[1]
        less = at.hessian - SOUND * normal[self.curvature.rows, self.curvature.columns]
        return not linalg.lapack.dpbtrf(self.curvature.banded(less), lower=1)[1]

    def _descend(self, start: Conditional, root: np.ndarray) -> list[Conditional]:
        """Each point that was better than those before it."""
        path = [start]

        def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
            best = path[-1]
            point = best.point.copy()
            point[self.parameters] = start.point[self.parameters] + root @ z
            too_far = np.abs(point - best.point).max() > LONGEST_STEP
            if too_far or (at := self.conditional(point, best)) is None:
                return (
                    start.loss + 1e3 + z @ z,
                    2 * z,
                )  # a wall, from which the line search backs off
            path.extend([at] * bool(at.loss < best.loss))
            return at.loss, self.gradient(at) @ root

        options = {"maxiter": 100, "gtol": 2e-4, "ftol": 1e-12, "maxcor": 50}
        minimize(loss, np.zeros(len(root)), jac=True, method="L-BFGS-B", options=options)
        return path

    def _hessian(self, at: Conditional, slope: np.ndarray) -> np.ndarray:
        moves, joint = self.responses(at)
        rows = []
        for move, stiff, fallback in zip(moves, np.diag(joint), joint, strict=True):
            step = 0.02 / np.sqrt(max(abs(stiff), 10))
            moved = self.conditional(at.point + step * move, at)
            rows.append(fallback if moved is None else (self.gradient(moved) - slope) / step)
        return np.asarray((np.array(rows) + np.array(rows).T) / 2)


def _damped_factor(band: np.ndarray, last: float) -> tuple[np.ndarray, float]:
    """The factor of the matrix with the least that it needs added to its diagonal, and that amount."""
    damping, diagonal = 0.0, band[0].copy()
    while True:
        band[0] = diagonal + damping
        factor, failed = linalg.lapack.dpbtrf(band, lower=1)
        if not failed:
            return factor, damping
        damping = 4 * damping or max(last / 16, 1e-2)
