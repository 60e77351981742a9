"""Distributions of age compositions.

Arrays are (sample, age). `observed` and `expected` are proportions, zero where `fitted` is false;
`size` (sample,) is the stated sample size n, and `spread` the distribution's own parameter. A
sample's counts, n x observed, need not be whole, so factorials are gamma functions. `pt` is
PyTensor's tensor module, which is too slow to import just to check a model file.
"""

from typing import Any

import numpy as np

from pilchard.equations.declared import Declared

type Tensor = Any

# Keeps a log finite where selectivity is fixed at zero.
FLOOR = 1e-15
# Beyond this, a concentration adds no variance that data could show, while rounding error in the
# difference of two log-gammas grows until it makes false modes.
MOST_CONCENTRATED = 1e8


def capped(pt: Any, concentration: Tensor, count: Any) -> Tensor:
    """A concentration, held where the distribution of `count` fish or eggs has reached its limit."""
    most = np.maximum(MOST_CONCENTRATED, 1e4 * count)
    return pt.where(concentration < most, concentration, most)


def _arrangements(pt: Any, counts: Tensor, size: np.ndarray) -> Tensor:
    return pt.gammaln(size + 1) - pt.gammaln(counts + 1).sum(axis=1)


def _whole(size: np.ndarray) -> np.ndarray:
    return np.maximum(np.round(size), 1).astype(int)


class Multinomial:
    parameter: Declared | None = None
    # Whether a sample is of counts. If not, its size only sets its weight, and an age with no fish is pooled.
    counts = True

    def relative_spread(self, size: np.ndarray) -> np.ndarray:
        """What multiplies the parameter in each sample of one series."""
        return np.ones(len(size))

    def logp(
        self, pt: Any, observed: Tensor, expected: Tensor, spread: Tensor, size: Any, fitted: Any
    ) -> Tensor:
        counts = observed * size[:, None]
        return _arrangements(pt, counts, size) + (counts * pt.log(expected + FLOOR)).sum(axis=1)

    def draw(
        self, rng: np.random.Generator, expected: Any, spread: Any, size: Any, fitted: Any
    ) -> Any:
        shares = expected / expected.sum(axis=1, keepdims=True)
        return rng.multinomial(_whole(size), shares) / _whole(size)[:, None]

    def effective_size(self, spread: Any, size: Any) -> Any:
        """The multinomial sample size that has the same variance."""
        return size

    def pit(
        self, rng: np.random.Generator, observed: Any, expected: Any, spread: Any, size: Any
    ) -> Any:
        """Where each age's count falls in its predictive distribution, given the younger ages' counts.

        `expected` and `spread` have draws along a first axis. An age that the younger ones and the
        total determine has no value. The rest are independent and uniform if the model is right.
        """
        total = _whole(size)[:, None]
        so_far = np.round(np.cumsum(observed, axis=1) * total).astype(int)
        counts = np.diff(so_far, prepend=0)
        left = total - so_far + counts
        older = np.cumsum(expected[..., ::-1], axis=2)[..., ::-1] - expected
        drawn = rng.binomial(left, self._share(rng, expected + FLOOR, older + FLOOR, spread * size))
        rank = (drawn < counts).sum(axis=0) + rng.random(counts.shape) * (
            1 + (drawn == counts).sum(axis=0)
        )
        free = (left > 0) & (expected[0] > 0) & (older[0] > 0)
        return np.where(free, rank / (len(drawn) + 1), np.nan)

    def _share(self, rng: np.random.Generator, own: Any, older: Any, concentration: Any) -> Any:
        return own / (own + older)


class DirichletMultinomial(Multinomial):
    """Concentration theta n, so that the effective sample size is (1 + theta n) / (1 + theta)."""

    parameter = Declared(
        "composition_theta",
        "Dirichlet-multinomial weight: effective sample size is (1 + theta n) / (1 + theta)",
        {
            "distribution": "lognormal",
            "median": 1,
            "log_sd": 1.5,
            "reason": "effective sample size from 5% to 95% of the stated one.",
        },
    )

    def logp(
        self, pt: Any, observed: Tensor, expected: Tensor, spread: Tensor, size: Any, fitted: Any
    ) -> Tensor:
        counts, total = observed * size[:, None], capped(pt, spread * size, size)
        alpha = total[:, None] * expected + FLOOR
        by_age = pt.where(counts > 0, pt.gammaln(counts + alpha) - pt.gammaln(alpha), 0)
        overall = pt.gammaln(total) - pt.gammaln(total + size)
        return _arrangements(pt, counts, size) + overall + by_age.sum(axis=1)

    def draw(
        self, rng: np.random.Generator, expected: Any, spread: Any, size: Any, fitted: Any
    ) -> Any:
        # Gamma(a) = Gamma(a + 1) U^(1/a), which does not underflow on the log scale.
        alpha = (spread * size)[:, None] * expected + FLOOR
        logs = np.log(rng.gamma(alpha + 1)) - rng.exponential(size=alpha.shape) / alpha
        shares = np.exp(logs - logs.max(axis=1, keepdims=True)) * fitted
        return super().draw(rng, shares, spread, size, fitted)

    def effective_size(self, spread: Any, size: Any) -> Any:
        return (1 + spread * size) / (1 + spread)

    def _share(self, rng: np.random.Generator, own: Any, older: Any, concentration: Any) -> Any:
        return rng.beta(own * concentration[..., None], older * concentration[..., None])


class SaturatingDirichletMultinomial(DirichletMultinomial):
    """Concentration beta whatever n, so that the effective sample size is n (1 + beta) / (n + beta)."""

    parameter = Declared(
        "composition_beta",
        "Concentration of a saturating Dirichlet-multinomial: the most that a sample is worth, less 1",
        {
            "distribution": "lognormal",
            "median": 50,
            "log_sd": 1.5,
            "reason": "95% between 3 and 950 fish.",
        },
    )

    def relative_spread(self, size: np.ndarray) -> np.ndarray:
        return 1 / size


class LogisticNormal:
    """Log proportions have independent normal errors, up to a constant in each sample.

    A zero has no log, so an empty age is pooled with the next older age that has fish (or, at
    the end, the next younger one), in the observation and the prediction alike.
    """

    parameter = Declared(
        "composition_sd",
        "Logistic-normal SD of log proportions, at the mean sample size",
        {
            "distribution": "lognormal",
            "median": 0.5,
            "log_sd": 0.7,
            "reason": "95% between 0.13 and 2.",
        },
    )
    counts = False

    def relative_spread(self, size: np.ndarray) -> np.ndarray:
        return np.sqrt(size.mean() / size)

    def logp(
        self, pt: Any, observed: Tensor, expected: Tensor, spread: Tensor, size: Any, fitted: Any
    ) -> Tensor:
        found, ages = observed > 0, fitted.shape[1]
        carried, pooled = pt.zeros(len(size)), []
        for age in range(ages):
            pooled.append(carried + expected[:, age])
            carried = pt.where(found[:, age], 0, pooled[-1])
        bins = found.sum(axis=1)
        oldest = pt.eq(pt.cumsum(found, axis=1), bins[:, None])
        predicted = pt.stack(pooled, axis=1) + pt.where(oldest, carried[:, None], 0)
        logs = pt.log(pt.where(found, observed, 1))
        residual = logs - pt.log(pt.where(found, predicted + FLOOR, 1))
        centred = pt.where(found, residual - (residual.sum(axis=1) / bins)[:, None], 0)
        scale = (bins - 1) * pt.log(np.sqrt(2 * np.pi) * spread) + pt.log(bins.astype(float)) / 2
        return -(centred**2).sum(axis=1) / (2 * spread**2) - scale - logs.sum(axis=1)

    def draw(
        self, rng: np.random.Generator, expected: Any, spread: Any, size: Any, fitted: Any
    ) -> Any:
        shares = expected * np.exp(spread[:, None] * rng.normal(size=expected.shape))
        return shares / shares.sum(axis=1, keepdims=True)

    def effective_size(self, spread: Any, size: Any) -> Any:
        return np.nan * size

    def pit(
        self, rng: np.random.Generator, observed: Any, expected: Any, spread: Any, size: Any
    ) -> Any:
        """Each age's log residual less the mean of the younger ones'. The youngest has no value."""
        from scipy.special import ndtr

        values = np.full(observed.shape, np.nan)
        for row, shares in enumerate(observed):
            found = np.flatnonzero(shares)
            pooled = np.add.reduceat(expected[:, row], np.append(0, found[:-1] + 1), axis=1)
            residual = np.log(shares[found] / (pooled + FLOOR))
            younger = np.arange(1, len(found))
            contrast = residual[:, 1:] - np.cumsum(residual, axis=1)[:, :-1] / younger
            values[row, found[1:]] = ndtr(
                contrast / np.sqrt(1 + 1 / younger) / spread[:, [row]]
            ).mean(axis=0)
        return values


def effective_sizes(
    observed: np.ndarray, expected: np.ndarray, size: np.ndarray
) -> tuple[float, float]:
    """Mean sample sizes that the residuals (sample, age) support.

    Francis's makes the residuals of mean age have variance 1. McAllister and Ianelli's is the harmonic
    mean over samples of sum p (1 - p) / sum (observed - p)^2.
    """
    francis = size.mean() / np.var(mean_age_residual(observed, expected, size), ddof=1)
    inverses = ((observed - expected) ** 2).sum(axis=1) / (expected * (1 - expected)).sum(axis=1)
    return float(francis), float(1 / inverses.mean())


def mean_age_residual(observed: np.ndarray, expected: np.ndarray, size: np.ndarray) -> np.ndarray:
    ages = np.arange(observed.shape[-1])
    variance = np.maximum(expected @ ages**2 - (expected @ ages) ** 2, 1e-12)
    return np.asarray((observed - expected) @ ages / np.sqrt(variance / size))


LIKELIHOODS: dict[str, Multinomial | LogisticNormal] = {
    "multinomial": Multinomial(),
    "dirichlet-multinomial": DirichletMultinomial(),
    "saturating-dirichlet-multinomial": SaturatingDirichletMultinomial(),
    "logistic-normal": LogisticNormal(),
}
