"""The two regressions of a delta model, with fixed effects and optional random ones."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import statsmodels.api as sm
from scipy import linalg, sparse

# Each variance is estimated as if one more effect of this size had been seen, which keeps it off 0.
PRIOR_SD = 0.2
MAX_STEPS, TOLERANCE = 300, 1e-6
# A trace of the other outcome in every record keeps the logits finite, and moves no estimate.
TRACE = 1e-8


@dataclass(frozen=True)
class Design:
    """The linear predictor is `matrix @ basis @ coefficients`.

    `matrix` is (record, effect), with the `fixed` effects first, and `basis` (effect, coefficient).
    Coefficients with the same positive number in `groups` are normal with one estimated variance.
    """

    matrix: sparse.csr_array
    basis: sparse.csr_array
    groups: np.ndarray
    fixed: int


@dataclass(frozen=True)
class Fit:
    """The effects, their covariance, and the dispersion."""

    effects: np.ndarray
    covariance: np.ndarray
    scale: float


def fit_positives(design: Design, rate: np.ndarray, family: str) -> Fit:
    """Effects on the log of the catch rate."""
    families = sm.families
    if family == "lognormal":
        return _fit(design, np.log(rate), families.Gaussian())
    law = families.Gamma(families.links.Log()) if family == "gamma" else families.Poisson()
    return _fit(design, rate, law)


def fit_presence(design: Design, caught: np.ndarray) -> tuple[Fit, Fit]:
    """Effects on the logit of a catch: the fit for the estimates, and the fit for their errors.

    They differ only if a fixed effect is infinite, as for a year with no zeros, which would then
    seem free of error. For each such effect, the second fit adds half a success and half a
    failure, shared among the records that make it infinite.
    """
    law = sm.families.Binomial()
    plain = _fit(design, np.where(caught, 1 - TRACE, TRACE), law, scale=1.0)
    certain = np.abs(design.matrix @ plain.effects) > 9
    if not certain.any():
        return plain, plain
    fixed = design.matrix[:, : design.fixed].toarray()
    scaled = fixed / np.abs(fixed).max(axis=0)
    infinite = linalg.null_space(scaled[~certain].T @ scaled[~certain], rcond=1e-10)
    added = np.sum(np.linalg.qr(scaled @ infinite)[0] ** 2, axis=1) + TRACE
    return plain, _fit(design, (caught + added / 2) / (1 + added), law, 1 + added, scale=1.0)


def _fit(
    design: Design, response: np.ndarray, law: Any, sizes: Any = 1.0, scale: float | None = None
) -> Fit:
    """Penalised quasi-likelihood, with the variances updated as in Schall (1991).

    With no random effects this is the usual reweighted least squares of a GLM, and its dispersion
    is Pearson's.
    """
    matrix, basis, groups = design.matrix, design.basis, design.groups
    variances = np.append(np.inf, np.ones(groups.max()))
    mean = law.starting_mu(response)
    linear = law.link(mean)
    dispersion = scale or np.mean((response - mean) ** 2 / law.variance(mean))
    with warnings.catch_warnings(action="ignore"):
        for _ in range(MAX_STEPS):
            weights = sizes * law.weights(mean) / dispersion
            working = linear + (response - mean) * law.link.deriv(mean)
            weighted = matrix.T * weights
            precision = (basis.T @ (weighted @ matrix) @ basis).toarray()
            penalty = 1 / variances[groups]
            covariance = np.linalg.inv(precision + np.diag(penalty))
            effects = basis @ (coefficients := covariance @ (basis.T @ (weighted @ working)))
            step = matrix @ effects - linear
            # Full steps can overshoot where a catch rate is extreme.
            linear = linear + step / max(1, np.abs(step).max() / 3)
            mean = law.link.inverse(linear)
            # The degrees of freedom that each coefficient uses.
            used = 1 - penalty * np.diag(covariance)
            squares, freedom = np.bincount(groups, coefficients**2), np.bincount(groups, used)
            variances[1:] = ((squares + PRIOR_SD**2) / (freedom + 1))[1:]
            pearson = np.sum((response - mean) ** 2 / law.variance(mean))
            before = dispersion
            dispersion = scale or max(pearson / (len(response) - used.sum()), 1e-20)
            if np.abs(step).max() < TOLERANCE and np.isclose(before, dispersion, 1e-6, 1e-18):
                break
    if not np.abs(step).max() < 1e-2:
        raise np.linalg.LinAlgError("the regression did not converge")
    return Fit(effects, basis @ (basis @ covariance).T, dispersion)
