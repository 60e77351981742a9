"""Recruitment deviations as variables of their own, one for each year class, named by its year of spawning.

    R[y] = expected[y] exp(regime[y] + deviation[y] - b[y] sd^2 / 2)

A year class with no deviation has b = 0. The others have b = 1, except on a bias ramp at the mode.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pilchard.config.model_file import ModelFile
from pilchard.equations.variation import Variation
from pilchard.models.processes.recruitment import Curve, Recruitment
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, dimension, pm, pt

# A limit on the deviations is a steep wall, with this SD.
WALL_SD = 0.05


class Strength(NamedTuple):
    """By year class, from the oldest fish of the first year: its `deviation`, and the log of the `factor`
    that this and its bias correction put on its size."""

    deviation: Tensor
    factor: Tensor


class YearClasses:
    """`every` year class runs from the oldest in the first year. Those of `years` have a deviation."""

    def __init__(self, config: ModelFile, recruitment: Recruitment) -> None:
        settings, (first, last) = config.recruitment.deviations, config.years
        assert settings is not None
        self.settings, self.recruitment, self.late = settings, recruitment, config.recruitment.late
        self.every = np.arange(first - config.ages[1], last + 1)
        self.years = self.every[self.every >= (settings.from_year or first)]
        self.held = np.array([settings.held_by_year.get(year, np.nan) for year in self.years])
        self.free = np.isnan(self.held)
        low, high = settings.sum_to_zero or (1, 0)
        self.summed = (self.years >= low) & (self.years <= high)
        self.is_late = self.years >= (self.late.from_year if self.late else np.inf)
        self.variation = Variation(recruitment.variation.kind, self.years.tolist())
        # The last of those that sum to zero follows from the others.
        self.estimated = self.free & (self.years != self.years[self.summed].max(initial=-1))

    def parameters(self) -> Iterator[tuple[object, ...]]:
        yield ("recruitment_regime",)

    def bias_shares(self, at_mode: bool) -> np.ndarray:
        """b for each of `years`."""
        if not at_mode or (ramp := self.settings.bias_ramp) is None:
            return np.ones(len(self.years))
        years, shares = np.transpose(ramp or [(0, 0)])
        return np.asarray(np.interp(self.years, years, shares, left=0, right=0) * (self.held != 0))

    def add(self, parameters: Parameters, curve: Curve) -> Strength:
        shares = self.bias_shares(parameters.at_mode)
        # Methot and Taylor (2011) count log(sd) only as far as the deviations are estimable, which gives
        # the SD a useful mode.
        ramped = parameters.at_mode and self.settings.bias_ramp is not None
        if ramped:
            parameters.release("recruitment_sd")
        counted = shares.sum() if ramped else self.free.sum()
        values = self._deviations(self._variable(parameters, curve, counted))
        pm.Deterministic("year_class_deviation", values, dims=dimension("year_class", self.years))
        if self.late and self.late.expected == "mean":
            shares = shares * ~self.is_late
        before = np.zeros(len(self.every) - len(self.years))
        factor = values - shares * self.recruitment.bias(curve.sd)
        return Strength(*(pt.concatenate([before, each]) for each in (values, factor)))

    def _deviations(self, variable: Tensor) -> Tensor:
        """Those that sum to zero are an orthonormal turn of one fewer variables."""
        values = pt.as_tensor(np.nan_to_num(self.held))[np.flatnonzero(self.estimated)].set(
            variable
        )
        if (summed := np.flatnonzero(self.summed)).size > 1:
            zero_sum = pm.distributions.transforms.ZeroSumTransform([-1])
            values = values[summed].set(zero_sum.backward(values[summed[:-1]]))
        return values

    def _variable(self, parameters: Parameters, curve: Curve, counted: float) -> Tensor:
        """`counted` is how many times the density is divided by the SD."""
        count, settings = int(self.estimated.sum()), self.settings
        if not count:
            return pt.zeros(0)

        def logp(variable: Tensor, _: Tensor, sd: Tensor, rho: Tensor) -> Tensor:
            values = self._deviations(variable)
            total = self.variation.given(sd=sd, rho=rho, xp=pt).logp(values)
            total = settings.weight * (total + (len(self.years) - counted) * pt.log(sd))
            if self.late:
                total -= self.late.extra_weight * ((values * self.is_late / sd) ** 2).sum() / 2
            if settings.limits:
                excess = values - pt.clip(values, *settings.limits)
                total -= ((excess / WALL_SD) ** 2).sum() / 2
            return total

        def draw(_: Any, sd: Any, rho: Any, rng: Any = None, size: Any = None) -> np.ndarray:
            """From the process alone, without its weights and limits."""
            path = self.variation.given(sd=sd, rho=rho).path(rng.normal(size=len(self.years)))
            return np.asarray(path[self.estimated])

        variable = pm.CustomDist(
            "free_deviation",
            pt.zeros(count),
            curve.sd,
            curve.rho,
            logp=logp,
            random=draw,
            signature="(n),(),()->(n)",
            dims=dimension("free_year_class", self.years[self.estimated]),
            support_point=lambda *_: pt.zeros(count),
        )
        return parameters.state(variable)
