"""A recruitment deviation for each year class, which is named by its year of spawning.

    R[y] = expected[y] exp(regime[y] + deviation[y] - b[y] sd^2 / 2)

A year class with no deviation has b = 0. The others have b = 1, except on a bias ramp at the mode.

With deviations as the variables, a change in steepness moves every later year class, and the data pin the
posterior to a narrow, curved ridge. So what is fitted is each year class's log size relative to unfished
recruitment. Each deviation follows from that and from earlier ones, so the Jacobian is 1.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pilchard.config.model_file import ModelFile
from pilchard.equations.variation import Variation
from pilchard.models.processes.recruitment import Curve, Recruitment
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, dimension, pm, pt

# The density fades through a limit on the deviations like a logistic curve of this width. NUTS would
# diverge at one as sharp as the mode's.
FADE, FADE_AT_MODE = 0.2, 0.005


class Strengths(NamedTuple):
    """For every year class: a value that is `given`, and its `bias` correction. The rest are 1 or 0.

    The value is the deviation, unless it is `relative` to unfished recruitment and not to the expected one.
    One that `closes` a sum is minus the sum of the others that are `summed`.
    """

    given: Tensor
    bias: Tensor
    relative: Tensor
    summed: Tensor
    closes: Tensor


class YearClasses:
    """`every` year class runs from the oldest in the first year. Those of `years` have a deviation."""

    def __init__(self, config: ModelFile, recruitment: Recruitment) -> None:
        settings, (first, last) = config.recruitment.deviations, config.years
        assert settings is not None
        self.settings, self.recruitment, self.late = settings, recruitment, config.recruitment.late
        self.first_year = first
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

    def _at_every(self, values: Any) -> Any:
        """From `years` to `every` year class."""
        return pt.concatenate([np.zeros(len(self.every) - len(self.years)), 1.0 * values])

    def add(self, parameters: Parameters, curve: Curve) -> Strengths:
        """The variable, whose density `finish` completes."""
        shares = self.bias_shares(parameters.at_mode)
        if self.late and self.late.expected == "mean":
            shares = shares * ~self.is_late
        relative = self.estimated & (self.years >= self.first_year) & (not parameters.natural)
        given = self._filled(self._variable(parameters, curve))
        closes = self.summed & ~self.estimated
        if (closes & (self.years < self.first_year)).any():
            given, closes = self._closed(given), np.zeros_like(closes)
        bias = shares * self.recruitment.bias(curve.sd)
        summed = self.summed & closes.any()
        return Strengths(*map(self._at_every, (given, bias, relative, summed, closes)))

    def finish(self, parameters: Parameters, curve: Curve, deviations: Tensor) -> None:
        """Given the deviations of `every` year class."""
        values = deviations[len(self.every) - len(self.years) :]
        pm.Deterministic("year_class_deviation", values, dims=dimension("year_class", self.years))
        if not parameters.natural:
            pm.Potential(
                "year_class_prior", self._logp(values, curve.sd, curve.rho, parameters.at_mode)
            )

    def _filled(self, variable: Tensor) -> Tensor:
        return pt.as_tensor(np.nan_to_num(self.held))[np.flatnonzero(self.estimated)].set(variable)

    def _closed(self, values: Tensor) -> Tensor:
        return values - (self.summed & ~self.estimated) * (values * self.summed).sum()

    def _logp(self, values: Tensor, sd: Tensor, rho: Tensor, at_mode: bool) -> Tensor:
        """On a bias ramp, log(sd) counts only as far as the deviations are estimable (Methot and Taylor
        2011), which gives the SD a useful mode."""
        settings, ramped = self.settings, at_mode and self.settings.bias_ramp is not None
        counted = self.bias_shares(at_mode).sum() if ramped else self.free.sum()
        total = self.variation.given(sd=sd, rho=rho, xp=pt).logp(values)
        total = settings.weight * (total + (len(self.years) - counted) * pt.log(sd))
        if self.late:
            total -= self.late.extra_weight * ((values * self.is_late / sd) ** 2).sum() / 2
        if settings.limits:
            beyond = pt.stack([settings.limits[0] - values, values - settings.limits[1]])
            total -= pt.softplus(beyond / (FADE_AT_MODE if at_mode else FADE)).sum()
        return total

    def _variable(self, parameters: Parameters, curve: Curve) -> Tensor:
        if parameters.at_mode and self.settings.bias_ramp is not None:
            parameters.release("recruitment_sd")
        if not (count := int(self.estimated.sum())):
            return pt.zeros(0)
        dims = dimension("free_year_class", self.years[self.estimated])
        if not parameters.natural:
            return parameters.state(pm.Flat("year_class_strength", dims=dims))

        def logp(variable: Tensor, _: Tensor, sd: Tensor, rho: Tensor) -> Tensor:
            return self._logp(self._closed(self._filled(variable)), sd, rho, parameters.at_mode)

        def draw(_: Any, sd: Any, rho: Any, rng: Any = None, size: Any = None) -> np.ndarray:
            """From the process alone, without its weights and limits."""
            path = self.variation.given(sd=sd, rho=rho).path(rng.normal(size=len(self.years)))
            path -= self.summed * (path @ self.summed) / max(self.summed.sum(), 1)
            return np.asarray(path[self.estimated])

        variable = pm.CustomDist(
            "free_deviation",
            pt.zeros(count),
            curve.sd,
            curve.rho,
            logp=logp,
            random=draw,
            signature="(n),(),()->(n)",
            dims=dims,
            support_point=lambda *_: pt.zeros(count),
        )
        return parameters.state(variable)
