"""The two regressions of a delta model, with fixed effects and optional random ones."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import statsmodels.api as sm
from scipy import linalg, sparse

# Each variance is estimated as if one more effect of this size had been seen, which keeps it off 0.
PRIOR_SD = 0.2
# The SD of a slope on a level's mean year, in logs over half the series. It is wide, yet finite.
SLOPE_SD = 1.0
FIXED, SLOPE = 0, 1
MAX_STEPS, TOLERANCE = 300, 1e-6
# A trace of a penalty on each record's squared logit keeps it finite, and moves no estimate.
TRACE = 1e-9
# Beyond this logit, an outcome is as good as certain.
CERTAIN = 9


@dataclass(frozen=True)
class Design:
    """The linear predictor is `matrix @ basis @ coefficients`.

    `matrix` is (record, effect), with the `fixed` effects first, and `basis` (effect, coefficient).
    Each coefficient's number in `groups` is FIXED, SLOPE, or a higher one that it shares with the
    others that are normal with the same estimated variance.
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
    plain = _fit(design, caught.astype(float), law)
    certain = np.abs(design.matrix @ plain.effects) > CERTAIN
    if not certain.any():
        return plain, plain
    fixed = design.matrix[:, : design.fixed].toarray()
    scaled = fixed / np.abs(fixed).max(axis=0)
    infinite = linalg.null_space(scaled[~certain].T @ scaled[~certain], rcond=1e-10)
    added = np.sum(np.linalg.qr(scaled @ infinite)[0] ** 2, axis=1)
    return plain, _fit(design, (caught + added / 2) / (1 + added), law, 1 + added)


def _fit(design: Design, response: np.ndarray, law: Any, sizes: Any = 1.0) -> Fit:
    """Penalised quasi-likelihood, with the variances updated as in Schall (1991).

    With no random effects this is the usual reweighted least squares of a GLM, and its dispersion
    is Pearson's.
    """
    matrix, basis, groups = design.matrix, design.basis, design.groups
    variances = np.array([np.inf, SLOPE_SD**2, *np.ones(max(groups.max() - SLOPE, 0))])
    binary = isinstance(law, sm.families.Binomial)
    scale, trace, bound = (1.0, TRACE, 3 * CERTAIN) if binary else (None, 0.0, np.inf)
    mean = law.starting_mu(response)
    linear = law.link(mean)
    dispersion = scale or np.mean((response - mean) ** 2 / law.variance(mean))
    step, pace = np.zeros(len(response)), 1.0
    with warnings.catch_warnings(action="ignore"):
        for _ in range(MAX_STEPS):
            weights = sizes * law.weights(mean) / dispersion
            working = linear + (response - mean) * law.link.deriv(mean)
            precision = (basis.T @ ((matrix.T * (weights + trace)) @ matrix) @ basis).toarray()
            penalty = 1 / variances[groups]
            covariance = np.linalg.inv(precision + np.diag(penalty))
            coefficients = covariance @ (basis.T @ (matrix.T @ (weights * working)))
            effects = basis @ coefficients
            last, step = step, matrix @ effects - linear
            # Where a catch rate is extreme, full steps overshoot, or swing to and fro.
            if step @ last < -0.8 * last @ last:
                pace = max(pace / 2, 1 / 8)
            moved = np.abs((linear + step).clip(-bound, bound) - linear.clip(-bound, bound)).max()
            linear = linear + pace * step / max(1, moved / 3)
            mean = law.link.inverse(linear)
            # The degrees of freedom that each coefficient uses.
            used = 1 - penalty * np.diag(covariance)
            squares, freedom = np.bincount(groups, coefficients**2), np.bincount(groups, used)
            variances[SLOPE + 1 :] = ((squares + PRIOR_SD**2) / (freedom + 1))[SLOPE + 1 :]
            pearson = np.sum((response - mean) ** 2 / law.variance(mean))
            before = dispersion
            dispersion = scale or max(pearson / (len(response) - used.sum()), 1e-20)
            if moved < TOLERANCE and np.isclose(before, dispersion, 1e-6, 1e-18):
                break
    if not moved < 1e-2:
        raise np.linalg.LinAlgError("the regression did not converge")
    return Fit(effects, basis @ (basis @ covariance).T, dispersion)
