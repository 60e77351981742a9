"""Parameters that vary over time: in blocks, along a trend, with a covariate, or by yearly deviations."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.config.varying import ParameterDeviations, Varying
from pilchard.equations.cohorts import accumulate
from pilchard.errors import span
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, dimension, pm, pt

TREND = ("trend_end", "trend_year", "trend_width")


class VaryingParameters:
    """Each has a value in all of `years`, which start a year early for the initial equilibrium."""

    def __init__(self, config: ModelFile, data: xr.Dataset) -> None:
        self.settings = config.varying
        self.years = np.arange(config.years[0] - 1, config.years[1] + 1)
        self.covariates = {
            name: np.append(0, data["varying_covariate"].sel(varying=name).values)
            for name, each in self.settings.items()
            if each.covariate
        }

    def _blocks(self, each: Varying) -> dict[str, np.ndarray]:
        """The years in each block that has begun, by its name in the priors file."""
        return {
            span(range(first, last + 1)): (self.years >= first) & (self.years <= last)
            for first, last in each.blocks
            if first <= self.years[-1]
        }

    def deviation_years(self, each: Varying) -> list[int]:
        first, last = each.deviations.years if each.deviations else (1, 0)
        return list(range(max(first, self.years[0]), min(last, self.years[-1]) + 1))

    def parameters(self) -> Iterator[tuple[object, ...]]:
        for name, each in self.settings.items():
            yield from (("block_value", name, block) for block in self._blocks(each))
            yield from ((parameter, name) for parameter in TREND if each.trend)
            if each.covariate:
                yield "covariate_slope", name
            if each.deviations and self.deviation_years(each):
                yield "parameter_deviation_sd", name
                if each.deviations.over_years.endswith("ar1"):
                    yield "parameter_deviation_autocorrelation", name

    def add(self, parameters: Parameters) -> None:
        """Give `parameters` the values by year of all that vary."""
        if not self.settings:
            return
        steps = self._steps(parameters)
        for name, each in self.settings.items():
            into, back = (pt.log, pt.exp) if each.scale == "log" else (pt.identity, pt.identity)
            value = self._in_blocks(name, parameters, into(parameters(*each.key)), into)
            if each.trend:
                value += (into(parameters("trend_end", name)) - value) * self._trend(
                    name, parameters
                )
            if each.covariate:
                effect = parameters("covariate_slope", name) * self.covariates[name]
                value = _applied(each.covariate_effect, value, effect)
            if each.deviations and name in steps:
                path = self._path(name, each.deviations, parameters, steps[name])
                value = _deviated(each.deviations, value, path)
            parameters.varying[each.key] = back(value)
        values = pt.stack([parameters.by_year(*each.key) for each in self.settings.values()])
        pm.Deterministic(
            "varying_value", values, dims=(dimension("varying", self.settings), "year")
        )

    def _in_blocks(self, name: str, parameters: Parameters, base: Tensor, into: Tensor) -> Tensor:
        each, levels, at = self.settings[name], [base], np.zeros(len(self.years), dtype=int)
        for block, within in self._blocks(each).items():
            own, effect = parameters("block_value", name, block), each.block_effect
            start = levels[-1] if effect == "step" else base
            at[within] = len(levels)
            levels.append(into(own) if effect == "replace" else _applied(effect, start, own))
        return pt.stack(levels)[at]

    def _trend(self, name: str, parameters: Parameters) -> Tensor:
        """From 0 in the first year to 1 in the last."""
        years = np.maximum(self.years, self.years[1])
        z = (years - parameters("trend_year", name)) / parameters("trend_width", name)
        share = pt.erfc(-z / np.sqrt(2))
        return (share - share[0]) / (share[-1] - share[0])

    def _steps(self, parameters: Parameters) -> dict[str, Tensor]:
        """Each one's normal steps, from one standard normal variable."""
        years = {n: own for n, each in self.settings.items() if (own := self.deviation_years(each))}
        if not years:
            return {}
        labels = [f"{name} {year}" for name, own in years.items() for year in own]
        noise = pm.Normal("parameter_deviation", dims=dimension("varying_year", labels))
        parameters.state(noise)
        ends = np.cumsum([len(own) for own in years.values()]).tolist()
        return {
            name: parameters.scale(
                "parameter_deviation_sd", name, noise, slice(end - len(own), end)
            )
            for (name, own), end in zip(years.items(), ends, strict=True)
        }

    def _path(
        self, name: str, settings: ParameterDeviations, parameters: Parameters, steps: Tensor
    ) -> Tensor:
        years = self.deviation_years(self.settings[name])
        if settings.over_years == "random-walk":
            steps = pt.cumsum(steps)
        elif settings.over_years != "independent":
            rho = parameters("parameter_deviation_autocorrelation", name)
            kept = rho * np.ones(len(years) - 1)
            steps = accumulate(steps, kept, len(years), pt)
            if settings.over_years == "twice-ar1":
                steps = accumulate(steps * pt.sqrt(1 - rho**2), kept, len(years), pt)
        taken = np.searchsorted(years, self.years, side="right")
        taken[self.years > years[-1]] *= settings.persist
        return pt.concatenate([np.zeros(1), steps])[taken]


def _applied(effect: str, value: Tensor, change: Tensor) -> Tensor:
    return value * pt.exp(change) if effect == "multiply" else value + change


def _deviated(settings: ParameterDeviations, value: Tensor, path: Tensor) -> Tensor:
    if not settings.within:
        return _applied(settings.effect, value, path)
    lower, upper = settings.within
    return lower + (upper - lower) * pt.sigmoid(pt.log((value - lower) / (upper - value)) + path)
