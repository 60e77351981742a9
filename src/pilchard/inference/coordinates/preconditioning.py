"""Learn a whitening: first from the mode's curvature, then from the draws of a pilot run."""

import numpy as np

from pilchard.inference.coordinates.whitening import Whitening, quadratic_terms
from pilchard.inference.density import Density
from pilchard.inference.modes.optimum import inverse_root, precision

FIRST_SD_OF_LOG_SD = 0.2
MIN_CURVATURE = 0.05
MIN_HESSIANS, MAX_HESSIANS, HESSIAN_GRADIENTS = 4, 16, 8000
MAX_LEADERS, LEADER_VARIANCE_RATIO = 6, 1.5
RIDGE = 3.0
# A coefficient of the bend within so many standard errors of zero is dropped.
NOISE = 2.0
MISFIT_POINTS = 32


def at_mode(density: Density, mode: np.ndarray) -> Whitening:
    held = np.full(density.size, FIRST_SD_OF_LOG_SD**2)
    return Whitening.from_normal(mode, _covariance(density, mode[None], held), density.scaled, [])


def misfit(density: Density, whitening: Whitening, rng: np.random.Generator) -> float:
    """The Fisher divergence per coordinate from a standard normal, whose gradient at z is -z."""
    free = ~density.process_sds[whitening.order]
    z = rng.normal(size=(MISFIT_POINTS, density.size)) * free
    with np.errstate(all="ignore"):
        squares = ((z + density.whitened(whitening.transform(), z)[1]) ** 2 * free).mean(axis=1)
    return float(np.median(np.nan_to_num(squares, nan=np.inf)))


def from_draws(density: Density, draws: np.ndarray) -> Whitening:
    """Curvature averaged over the posterior, with the leaders' spread and bend from the draws."""
    centred = draws.copy()
    for sd, steps in density.scaled:
        centred[:, steps] *= np.exp(draws[:, [sd]] - draws[:, sd].mean())
    centre = centred.mean(axis=0)
    count = int(np.clip(HESSIAN_GRADIENTS // density.size, MIN_HESSIANS, MAX_HESSIANS))
    points = centred[np.linspace(0, len(draws) - 1, count).astype(int)]
    points[:, density.process_sds] = centre[density.process_sds]
    covariance = _covariance(density, points, draws.var(axis=0) + 1e-6)
    leaders = _leaders(density, covariance, centred)
    return _bend(density, Whitening.from_normal(centre, covariance, density.scaled, leaders), draws)


def _covariance(density: Density, points: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The inverse of the mean curvature at `points`; the process SDs have variances `held`."""
    free = ~density.process_sds
    matrix = np.asarray(sum(precision(density, point, free) for point in points)) / len(points)
    root, covariance = covariance_root(matrix), np.diag(held)
    covariance[np.ix_(free, free)] = root @ root.T
    return covariance


def covariance_root(precision: np.ndarray) -> np.ndarray:
    """R with R R' about the inverse of `precision`, but finite along flat or upturned directions."""
    if (root := inverse_root(precision, MIN_CURVATURE)) is None:
        curvature, axes = np.linalg.eigh(precision)
        root = axes / np.sqrt(np.maximum(np.abs(curvature), MIN_CURVATURE))
    return root


def _leaders(density: Density, covariance: np.ndarray, draws: np.ndarray) -> list[int]:
    """Coordinates that spread further than the curvature allows, given those already chosen."""
    residual, expected = draws - draws.mean(axis=0), covariance.copy()
    candidates = np.ones(density.size, dtype=bool)
    for sd, steps in density.scaled:
        candidates[sd] = candidates[steps] = False
    leaders: list[int] = []
    for _ in range(MAX_LEADERS):
        ratio = candidates * residual.var(axis=0) / np.maximum(np.diag(expected), 1e-300)
        best = int(ratio.argmax())
        if ratio[best] < LEADER_VARIANCE_RATIO:
            break
        leaders.append(best)
        candidates[best], column = False, residual[:, best].copy()
        residual -= np.outer(column, column @ residual / (column @ column))
        expected -= np.outer(expected[best], expected[best] / expected[best, best])
    return leaders


def _bend(density: Density, straight: Whitening, draws: np.ndarray) -> Whitening:
    """Regress the others' conditional mean on the leaders.

    Where z is standard normal about that mean, z plus its gradient is the mean itself, without
    the noise of the draw. A short pilot is then enough for many terms. What noise is left adds up
    over thousands of coordinates and would pin the leaders, so weak coefficients are shrunk to zero.
    """
    count, z = straight.leaders, straight.unbent_z(draws)
    _, gradients = density.whitened(straight.transform(), z)
    mean = z[:, :count].mean(axis=0)
    deviations = z[:, :count] - mean
    spread = np.linalg.cholesky(deviations.T @ deviations / len(z) + 1e-3 * np.eye(count))
    terms = quadratic_terms(np.linalg.solve(spread, deviations.T).T)
    inverse = np.linalg.inv(terms.T @ terms + RIDGE * np.eye(terms.shape[1]))
    means = np.nan_to_num(z + gradients)
    bend = inverse @ terms.T @ means
    scatter = ((means - terms @ bend) ** 2).sum(axis=0) / max(len(z) - terms.shape[1], 1)
    bend *= np.maximum(1 - NOISE**2 * np.outer(np.diag(inverse), scatter) / (bend**2 + 1e-300), 0)
    bend[:, :count] = 0
    bend[0, :count], bend[1 : 1 + count, :count] = mean, spread.T
    return straight.bent(bend)
