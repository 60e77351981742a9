"""Surplus production with process error: log(B/K) in each year is a state.

    log P[t] ~ Normal(log expected P[t], process_sd),    expected P[first] = initial_depletion

There is no bias correction, so the expected values are medians, as in JABBA and Meyer and Millar (1999).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.data.data_folder import stepped
from pilchard.equations.production import SHAPES, floored, growth
from pilchard.models.observations.kind import Sampled
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, pm, pt, row_dimension

# A catch cannot exceed the stock. The density fades, like a logistic curve of this width, as the share of
# the biomass that is left after a year falls through this value.
LEAST_LEFT, FADE = 0.05, 0.02
# Of the penalty beyond a soft bound on log(B/K); and the width over which its corner is rounded.
BOUND_SD, BOUND_WIDTH = 0.001**0.5, 0.005
REALISED = "curve_rate", "curve_capacity", "curve_shape", "future_process_sd"


class SurplusProduction:
    """`catch` is (fleet, year). Its cells that are `uncertain` are observations of a state."""

    def __init__(self, config: ModelFile, data: xr.Dataset) -> None:
        assert config.production
        self.settings, self.years = config.production, np.array(config.year_list)
        self.fleets, self.catch = np.array(list(config.fleets)), data["landings"].values
        exact = np.array([[fleet.known_catch] for fleet in config.fleets.values()])
        self.uncertain = np.nonzero((self.catch > 0) & ~exact)
        times = [survey.timing for survey in config.surveys.values()]
        self.times = np.array([[0.5 if time == "average" else time] for time in times])

    def parameters(self) -> Iterator[tuple[object, ...]]:
        yield from [("intrinsic_rate",), ("carrying_capacity",), ("initial_depletion",)]
        yield from [("production_shape",)] * (self.settings.form not in SHAPES)
        yield ("process_sd",)

    def add(self, parameters: Parameters) -> Sampled:
        """An index sees the biomass at its time of year, which changes at a steady rate until the next."""
        r, capacity = parameters("intrinsic_rate"), parameters("carrying_capacity")
        shape = SHAPES.get(self.settings.form) or parameters("production_shape")
        catch, sd = self._catch(parameters), self._sd(parameters)
        first = pt.log(parameters("initial_depletion"))
        curve = r, pt.as_tensor(shape), catch.sum(axis=0) / capacity
        logs = pm.CustomDist(
            "log_depletion",
            sd,
            first,
            *curve,
            logp=_logp,
            random=_draw,
            signature="(n),(),(),(),(n)->(n)",
            dims="year",
            support_point=lambda *_: pt.full(len(self.years), np.log(0.7)),
        )
        parameters.state(logs)
        left = _left(logs, *curve, pt)
        pm.Potential("catch_within_stock", -pt.softplus((LEAST_LEFT - left) / FADE).sum())
        self._add_bounds(logs)
        expected = pt.concatenate([pt.stack([first]), logs + pt.log(floored(left, pt))])
        after = expected[-1:] + parameters("process_sd") * pm.Normal("next_process_error")
        biomass = capacity * pt.exp(logs)
        harvest = pm.Deterministic("fleet_f", catch / biomass, dims=("fleet", "year"))
        # Later stages know the size of a stock as its SSB, which here is the biomass itself.
        for name in ("biomass", "ssb"):
            pm.Deterministic(name, 1.0 * biomass, dims="year")
            pm.Deterministic(f"next_{name}", capacity * pt.exp(after[0]))
        pm.Deterministic("f", harvest.sum(axis=0), dims="year")
        pm.Deterministic("process_deviation", logs - expected[:-1], dims="year")
        for name, value in zip(
            REALISED, (r, capacity, shape, parameters("process_sd")), strict=True
        ):
            parameters.realise(name, 1.0 * value)
        seen = biomass * pt.exp(self.times * (pt.concatenate([logs[1:], after]) - logs))
        present = biomass * np.ones(self.catch.shape)
        return Sampled(parameters, present[..., None], harvest, seen[..., None])

    def _catch(self, parameters: Parameters) -> Tensor:
        catch, (fleets, years) = pt.as_tensor(self.catch), self.uncertain
        if not fleets.size:
            return catch
        dims = row_dimension("true_catch", self.fleets[fleets], self.years[years])
        logs = pm.Flat("log_catch", dims=dims, initval=np.log(self.catch[self.uncertain]))
        return catch[self.uncertain].set(pt.exp(parameters.state(logs)))

    def _sd(self, parameters: Parameters) -> Tensor:
        if not (early := self.settings.early):
            return parameters("process_sd") * np.ones(len(self.years))
        later = self.years > early.until
        return parameters("process_sd") * later + early.sd * ~later

    def _add_bounds(self, logs: Tensor) -> None:
        beyond = []
        if lowest := self.settings.min_depletion:
            beyond.append(np.log(lowest) - logs)
        if highest := self.settings.max_depletion:
            by_year = stepped(highest, list(self.years)) if isinstance(highest, dict) else highest
            beyond.append(logs - np.log(by_year))
        if beyond:
            excess = BOUND_WIDTH * pt.softplus(pt.concatenate(beyond) / BOUND_WIDTH)
            pm.Potential("depletion_bounds", -((excess / BOUND_SD) ** 2).sum() / 2)


def _left(logs: Any, r: Any, shape: Any, taken: Any, xp: Any) -> Any:
    """Next year's expected biomass over this year's. `taken` is the catch over K."""
    return 1 + growth(logs, r, shape, xp) - taken * xp.exp(-logs)


def _logp(
    logs: Tensor, sd: Tensor, first: Tensor, r: Tensor, shape: Tensor, taken: Tensor
) -> Tensor:
    onward = logs + pt.log(floored(_left(logs, r, shape, taken, pt), pt))
    return pm.logp(pm.Normal.dist(pt.concatenate([pt.stack([first]), onward[:-1]]), sd), logs).sum()


def _draw(sd: Any, first: Any, r: Any, shape: Any, taken: Any, rng: Any, size: Any) -> np.ndarray:
    logs, expected = rng.normal(0, sd), first
    for at, share in enumerate(taken):
        logs[at] = max(logs[at] + expected, -300)
        expected = logs[at] + np.log(floored(_left(logs[at], r, shape, share, np), np))
    return np.asarray(logs)
