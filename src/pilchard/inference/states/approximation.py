"""Standard errors, residuals and the likelihood, from the normal approximation at the marginal optimum."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg

from pilchard.equations.measures import SERIES
from pilchard.equations.variation import standard_logp
from pilchard.inference.states.laplace import Conditional, Marginal, Optimum
from pilchard.models.assessment import Assessment
from pilchard.models.observations.series import Series

STEP = 1e-6
# The first states have next to no prior, so the observations of so many first years cannot be predicted.
UNPREDICTABLE_YEARS = 2
CHUNK = 200


def _slopes(
    compute: Callable[[np.ndarray], np.ndarray], point: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """(position, result): the derivatives of `compute`, which takes and gives a row for each point."""
    here, parts = compute(point[None]), []
    for some in np.array_split(positions, -(-len(positions) // CHUNK)):
        moved = np.tile(point, (len(some), 1))
        moved[np.arange(len(some)), some] += STEP
        parts.append((compute(moved) - here) / STEP)
    return np.concatenate(parts)


def standard_errors(
    marginal: Marginal, optimum: Optimum, run: xr.DataTree, assessment: Assessment
) -> xr.Dataset:
    """Of the reported series and the parameters, by the delta method.

    The states have the covariance H^-1 + B C B', where B is how their mode moves with the parameters, and C
    is the parameters' covariance.
    """
    posterior = run["posterior"].to_dataset().isel(chain=0, draw=0, drop=True)
    names = [name for name in (*SERIES, *assessment.priors) if name in posterior]

    def compute(points: np.ndarray) -> np.ndarray:
        values = marginal.density.values(points, names).values()
        return np.hstack([each.reshape(len(points), -1) for each in values])

    at = optimum.at
    slopes = _slopes(compute, at.point, np.arange(len(at.point)))
    given = (slopes[marginal.states] * at.solve(slopes[marginal.states])).sum(axis=0)
    through = ((optimum.root.T @ marginal.responses(at)[0] @ slopes) ** 2).sum(axis=0)
    parts = np.split(np.sqrt(given + through), np.cumsum([posterior[n].size for n in names])[:-1])
    errors = {n: own.reshape(posterior[n].shape) for n, own in zip(names, parts, strict=True)}
    return posterior[names].copy(data=errors).drop_attrs()


def one_step_ahead(marginal: Marginal, at: Conditional, assessment: Assessment) -> xr.Dataset:
    """Each lognormal observation's residual given those before it, in order of year, kind, source and age.

    The standardised errors z at the states' mode, with slopes A in the states, have the covariance
    I - A G^-1 A' = U U'. With U upper triangular, U^-1 z are the residuals, and are independent standard
    normal. Age compositions and egg samples of all years count as known.
    """
    density, observations = marginal.density, assessment.structure.observations.items()
    kinds = {name: kind for name, kind in observations if isinstance(kind, Series)}
    names = list(density.built.errors)
    if not names:
        return xr.Dataset()
    rows = pd.concat({name: kinds[name].rows.query("fitted")["year"] for name in names})

    def compute(points: np.ndarray) -> np.ndarray:
        return np.hstack(list(density.errors(points).values()))

    order = np.argsort(rows.to_numpy(), kind="stable")[::-1]
    order = order[rows.to_numpy()[order] >= rows.min() + UNPREDICTABLE_YEARS]
    errors = compute(at.point[None])[0]
    tails = np.concatenate([kinds[name].tails[kinds[name].rows["fitted"]] for name in names])
    # A heavy tail acts at the mode as a normal error with a wider SD.
    further = standard_logp(np.sqrt(errors**2 + STEP), tails, np)
    scale = np.sqrt(2 * (standard_logp(errors, tails, np) - further) / STEP)
    slopes = (_slopes(compute, at.point, marginal.states) * scale)[:, order]
    gradient, curvature = _normal_model(marginal, at)
    root = linalg.cholesky(curvature, lower=True, overwrite_a=True)
    slopes = linalg.solve_triangular(root, slopes, lower=True, overwrite_b=True)
    errors = (errors * scale)[order] - linalg.solve_triangular(root, gradient, lower=True) @ slopes
    covariance = np.eye(len(order)) - slopes.T @ slopes
    lower, failed = linalg.lapack.dpotrf(covariance, lower=True, overwrite_a=True)
    order = order[: failed - 1] if failed else order
    residuals = pd.Series(np.nan, rows.index)
    residuals.iloc[order] = linalg.solve_triangular(
        lower[: len(order), : len(order)], errors[: len(order)], lower=True
    )
    return xr.Dataset(
        {
            name: xr.DataArray(
                residuals[name].reindex(kinds[name].rows.index).to_numpy(),
                {f"{name}_row": kinds[name].labels},
            )
            for name in names
        }
    )


def _normal_model(marginal: Marginal, at: Conditional) -> tuple[np.ndarray, ...]:
    """The gradient and curvature G of the normal densities, linearised at the states' mode.

    Unlike the Hessian, G stays positive without the later observations. Any other densities add the
    positive part of the rest of the Hessian, and bring the gradient to zero.
    """
    gradient, normal = marginal.density.normal_terms(marginal.states, at.point)
    normal = normal.toarray()
    if marginal.density.built.all_normal:
        return gradient, normal
    lower = np.zeros(normal.shape)
    lower[marginal.curvature.rows, marginal.curvature.columns] = at.hessian
    values, axes = np.linalg.eigh(lower - normal, "L")
    return 0 * gradient, normal + (axes * np.maximum(values, 0)) @ axes.T


def likelihood(marginal: Marginal, at: Conditional, assessment: Assessment) -> float:
    """Minus the log marginal likelihood, as SAM gives it: without priors, and of the log observations."""
    density, kinds = marginal.density, assessment.structure.observations
    priors = density.log_priors(at.point[None])
    logs = (
        np.log(kinds[name].rows.query("fitted").eval("observed + offset"))
        for name in density.built.errors
    )
    stated = sum(priors[name][0] for name in density.built.stated)
    return float(at.loss + stated - sum(each.sum() for each in logs))
