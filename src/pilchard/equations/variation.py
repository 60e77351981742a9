"""Variation over time: independent, a random walk or an AR(1), with steps that may be correlated over age.

Values x (time, ...) follow x[t] = carry x[t - 1] + sd spread e[t], where e is standard normal:

    independent   carry = 0        spread = 1
    random walk   carry = 1        spread = sqrt(gap)
    AR(1)         carry = rho^gap  spread = sqrt(1 - carry^2)

and `gap` is the years since the value before. Arrays are NumPy's or PyTensor's, to match `xp`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from pilchard.equations.cohorts import accumulate

HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2
# The density of a t distribution with 3 degrees of freedom is this over (3 + x^2)^2.
T3_CONSTANT = 6 * math.sqrt(3) / math.pi

type Kind = Literal["independent", "random-walk", "ar1"]


def standard_logp(noise: Any, heavy_tails: Any, xp: Any) -> Any:
    """Of a standard normal, mixed with a share `heavy_tails` of a t with 3 degrees of freedom."""
    normal = -(noise**2) / 2 - HALF_LOG_TWO_PI
    if not np.any(heavy_tails):
        return normal
    heavy = heavy_tails * T3_CONSTANT / (3 + noise**2) ** 2
    return xp.where(
        heavy_tails > 0, xp.log((1 - heavy_tails) * xp.exp(normal) + heavy + 1e-300), normal
    )


def standard_draws(rng: np.random.Generator, shape: Any, heavy_tails: Any) -> np.ndarray:
    noise = rng.normal(size=shape)
    if not np.any(heavy_tails):
        return noise
    return np.where(rng.random(shape) < heavy_tails, rng.standard_t(3, shape), noise)


@dataclass(frozen=True)
class Variation:
    """It has a value in each of `years`, and starts afresh at the first and wherever it is `fresh`. A
    random walk starts a step away from zero, and the others from their stationary distribution.

    With `age_rho`, the last axis is age, and e is an AR(1) over it, or with `equal_ages` has that correlation
    between any two. An AR(1) over both is the separable field over year and age.

    `sd` is the marginal SD of a stationary kind, unless `sd_of` is
    "innovations": the marginal variance is then sd^2 / (1 - rho^2) / (1 - age_rho^2). For a random walk
    it is always the SD of one year's step. It may differ by time or by age.
    """

    kind: Kind
    years: Sequence[int] = ()
    gaps: Sequence[int] | None = None
    fresh: np.ndarray | None = None
    last: int | None = None
    sd: Any = 1.0
    rho: Any = 0.0
    age_rho: Any = None
    equal_ages: bool = False
    heavy_tails: float = 0.0
    sd_of: Literal["values", "innovations"] = "values"
    xp: Any = field(default=np, repr=False)

    @classmethod
    def over(
        cls, kind: Kind, active: Sequence[int], first: int | None, last: int | None, every: int = 1
    ) -> Self:
        """With a value every so many years, in those that are `active` from `first` to `last`.

        A random walk is zero in the first active year, unless it begins later.
        """
        previous = max(min(active, default=0) - (kind != "random-walk"), (first or 0) - every)
        gaps = {}
        for year in active:
            if year - previous >= every and year <= (last or year):
                gaps[year], previous = year - previous, year
        return cls(kind, list(gaps), list(gaps.values()), last=last)

    @property
    def stationary(self) -> bool:
        return self.kind != "random-walk"

    def given(self, **parameters: Any) -> Self:
        return replace(self, **parameters)

    def logp(self, values: Any) -> Any:
        """The joint log density."""
        xp, (carry, scale) = self.xp, self._terms(values.ndim)
        before = xp.concatenate([xp.zeros_like(values[:1]), values[:-1]])
        noise, logs = (values - carry * before) / scale, xp.log(scale) * xp.ones_like(values)
        if self.age_rho is not None:
            carry, spread = self._age_terms(noise)
            younger = xp.cumsum(noise[..., :-1], axis=-1) if self.equal_ages else noise[..., :-1]
            older = (noise[..., 1:] - carry * younger) / spread
            noise = xp.concatenate([noise[..., :1], older], axis=-1)
            logs = xp.concatenate([logs[..., :1], logs[..., 1:] + xp.log(spread)], axis=-1)
        return (standard_logp(noise, self.heavy_tails, xp) - logs).sum()

    def path(self, noise: Any) -> Any:
        """The values that standard normal `noise` gives: a simulation, or the non-centred form."""
        xp, (carry, scale) = self.xp, self._terms(noise.ndim)
        steps = scale * self.correlated(noise)
        if self.stationary:
            return (
                accumulate(steps, carry[1:], len(self.years), xp) if self.kind == "ar1" else steps
            )
        walked = xp.cumsum(steps, axis=0)
        origins = np.maximum.accumulate(np.arange(len(self.years)) * self._fresh)
        return walked - xp.concatenate([xp.zeros_like(walked[:1]), walked])[origins]

    def by_year(self, values: Any, years: Sequence[int]) -> Any:
        """In every year: zero before the first, and held in between. After `last`, a random walk stays
        where it is and the others are zero."""
        taken = np.searchsorted(self.years, years, side="right")
        taken[self.stationary & (np.array(years) > (self.last or np.inf))] = 0
        return self.xp.concatenate([self.xp.zeros_like(values[:1]), values])[taken]

    def onward(self, state: np.ndarray, noise: np.ndarray, gap: int = 1) -> np.ndarray:
        """The years that follow a `state` of `gap` years before, from `noise` (year, ...)."""
        values = [state]
        for step in self.correlated(noise):
            carry, spread = self._step(gap if len(values) == 1 else 1)
            values.append(carry * values[-1] + self._marginal_sd * spread * step)
        return np.array(values[1:])

    @property
    def _fresh(self) -> np.ndarray:
        first = np.arange(len(self.years)) == 0
        return first if self.fresh is None else first | self.fresh

    @property
    def _marginal_sd(self) -> Any:
        if self.sd_of == "values" or not self.stationary:
            return self.sd
        over_age = 1 if self.age_rho is None else 1 - self.age_rho**2
        return self.sd / self.xp.sqrt((1 - self._step(1)[0] ** 2) * over_age)

    def _step(self, gap: int, fresh: bool = False) -> tuple[Any, Any]:
        """Its carry and spread."""
        if not self.stationary:
            return float(not fresh), math.sqrt(gap)
        if fresh or self.kind == "independent":
            return 0.0, 1.0
        carry = math.prod([self.rho] * gap)
        return carry, self.xp.sqrt(1 - carry**2)

    def _terms(self, dimensions: int) -> tuple[Any, Any]:
        """The carry and the SD of each time's step, to broadcast against the values."""
        gaps = np.ones(len(self.years), dtype=int) if self.gaps is None else self.gaps
        steps = list(zip(map(int, gaps), map(bool, self._fresh), strict=True))
        distinct = list(dict.fromkeys(steps))
        at = np.reshape([distinct.index(step) for step in steps], (-1, *[1] * (dimensions - 1)))
        terms = zip(*(self._step(*step) for step in distinct), strict=True)
        carry, spread = (self.xp.stack([np.float64(1) * x for x in each])[at] for each in terms)
        return carry, self._marginal_sd * spread

    def correlated(self, noise: Any) -> Any:
        """Independent standard normal `noise`, with its correlation over age."""
        if self.age_rho is None:
            return noise
        (carry, spread), columns = self._age_terms(noise), [noise[..., :1]]
        for at in range(self._ages(noise) - 1):
            younger = sum(columns[1:], columns[0]) if self.equal_ages else columns[-1]
            own = slice(at, at + 1)
            columns.append(carry[..., own] * younger + spread[..., own] * noise[..., 1:][..., own])
        return self.xp.concatenate(columns, axis=-1)

    def _ages(self, noise: Any) -> int:
        return int(noise.shape[-1] if self.xp is np else noise.type.shape[-1])

    def _age_terms(self, noise: Any) -> tuple[Any, Any]:
        """For each age but the first: its regression on the one before, or with `equal_ages` on the sum
        of all the younger ones; and the SD that is left."""
        younger = np.arange(1.0, self._ages(noise)) ** self.equal_ages
        carry = self.age_rho / (1 + (younger - 1) * self.age_rho)
        return carry, self.xp.sqrt(1 - younger * carry * self.age_rho)
