"""Abundance indices and CPUE, and egg-survey estimates of spawning biomass."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.data.fished_ages import index_weights
from pilchard.equations import lognormal
from pilchard.equations.variation import Variation
from pilchard.models.observations.kind import Sampled
from pilchard.models.observations.series import Series
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, dimension, pm, pt, row_dimension
from pilchard.priors.resolve import Priors


class Indices(Series):
    """log I ~ Normal(log E, sqrt(ln(1 + CV^2) + extra^2)), with E = G (q B / G)^power.

    B is the abundance that the survey sees and G the geometric mean of its observations, which
    keeps q's meaning and scale whatever the power. With a pivot P, E = q P (B / P)^power instead.
    `per_fish` is (survey, year, age).
    """

    name, tag, title = "index", "index", "Index"

    def __init__(
        self, config: ModelFile, data: xr.Dataset, saved: pd.DataFrame | None = None
    ) -> None:
        super().__init__(config, data, saved)
        surveys, rows = config.written.surveys, self.rows
        self.per_fish, self.surveys = index_weights(config, data), list(rows["group"].unique())
        self.settings = {name: surveys[name] for name in self.surveys}
        self.analytic = [name for name in self.surveys if surveys[name].analytic_catchability]
        self.efforts = {
            at: list(config.fleets).index(str(survey.selectivity.fleet))
            for at, survey in enumerate(config.surveys.values())
            if survey.measures == "effort"
        }
        self.of_females = [name for name in self.surveys if surveys[name].females_only]
        repeated = set(rows["group"][rows["source"].duplicated()])
        self.walking = [n for n in self.surveys if surveys[n].catchability_walk and n in repeated]

    def parameters(self) -> Iterator[tuple[object, ...]]:
        lenders = filter(None, (each.catchability_of for each in self.settings.values()))
        yield from (
            ("catchability", n) for n in (*self.surveys, *lenders) if n not in self.analytic
        )
        for name in ("index_power", "index_extra_sd"):
            yield from ((name, survey) for survey in self.surveys)
        yield from (("survey_sex_ratio", survey) for survey in self.of_females)
        yield from (("catchability_step_sd", survey) for survey in self.walking)

    def offsets(self, config: ModelFile, data: xr.Dataset) -> np.ndarray:
        at_age = np.array(
            [bool(each.numbers_at_age) for each in config.surveys.values()], dtype=bool
        )
        return np.where(at_age[:, None], np.nan, super().offsets(config, data))

    def sd(self, parameter: Callable[[str], Any]) -> Any:
        stated, extra = self.rows["sd"].to_numpy(), parameter("index_extra_sd")
        added = self._by_row("extra_sd") == "added"
        return (stated**2 + extra**2 + (2 * stated * added * extra if added.any() else 0)) ** 0.5

    def _by_row(self, key: str, otherwise: Any = None) -> np.ndarray:
        return np.array(
            [getattr(self.settings[name], key) or otherwise for name in self.rows["group"]]
        )

    @cached_property
    def freedom(self) -> np.ndarray:
        return self._by_row("degrees_of_freedom", np.inf)

    @property
    def likelihood_weights(self) -> np.ndarray:
        return self._by_row("likelihood_weight")

    def predict(self, sampled: Sampled) -> Tensor:
        rows, parameters, surveys = self.rows, sampled.parameters, list(self.rows["group"])
        abundance, q = self._measured(sampled), self._catchability(parameters)
        power = parameters.vector("index_power", surveys)
        sd = self.sd(lambda name: parameters.vector(name, surveys))
        if shares := {name: parameters("survey_sex_ratio", name) for name in self.of_females}:
            abundance = abundance * pt.stack([shares.get(name, 1.0) for name in surveys])
        logs = np.log(rows["observed"])
        fitted, every = (
            each.groupby(rows["group"]).transform("mean")
            for each in (logs.where(rows["fitted"]), logs)
        )
        centre = fitted.fillna(every).to_numpy()
        q, pivot = self._varied(parameters, q), np.log(self._by_row("power_pivot", np.nan))
        expected = centre + power * (pt.log(q * abundance) - centre)
        if (at := np.flatnonzero(np.isfinite(pivot))).size:
            about = (
                pt.log(q)
                + np.nan_to_num(pivot)
                + power * (pt.log(abundance) - np.nan_to_num(pivot))
            )
            expected = expected[at].set(about[at])
        if self.analytic:
            expected = expected + self._analytic(expected, sd)
        if (corrected := self._by_row("bias_correction", False)).any():
            expected = expected - corrected * lognormal.bias(sd)
        return pt.exp(expected)

    def _measured(self, sampled: Sampled) -> Tensor:
        """What each row is an index of."""
        model, (surveys, years) = pm.modelcontext(None), self.cells
        values = (sampled.seen[self.cells] * self.per_fish[self.cells]).sum(axis=1)
        kinds = self._by_row("measures")
        if (at := np.flatnonzero(kinds == "depletion")).size:
            values = values[at].set(values[at] / model["unfished_ssb"])
        if (at := np.flatnonzero(kinds == "recruitment-deviation")).size:
            values = values[at].set(pt.exp(model["recruitment_deviation"][years[at]]))
        if (at := np.flatnonzero(kinds == "effort")).size:
            fleets = np.array([self.efforts[survey] for survey in surveys[at]])
            values = values[at].set(sampled.multiplier[fleets, years[at]])
        return values

    def _catchability(self, parameters: Parameters) -> Tensor:
        """Of each row, before any random walk. One that is analytic is 1 here."""
        every, by_survey = np.ones(self.per_fish.shape[1]), []
        for name, survey in self.settings.items():
            owners = [] if name in self.analytic else filter(None, [name, survey.catchability_of])
            by_survey.append(
                pt.mul(every, 1.0, *(parameters.by_year("catchability", n) for n in owners))
            )
        return pt.stack(by_survey)[
            self.rows["group"].map(self.surveys.index).to_numpy(), self.cells[1]
        ]

    def _analytic(self, expected: Tensor, sd: Tensor) -> Tensor:
        """Each row's log q: the mean log ratio of its survey's fitted rows, weighted by precision."""
        own = np.equal.outer(self.analytic, self.rows["group"].to_numpy(dtype=str))
        counted = own & self.rows["fitted"].to_numpy()
        counted = np.where(counted.any(axis=1, keepdims=True), counted, own)
        ratios = np.log(self.observed) - expected
        ratios = ratios + (self._by_row("analytic_catchability") == "mean") * lognormal.bias(sd)
        logs = (counted * ratios / sd**2).sum(axis=1) / (counted / sd**2).sum(axis=1)
        dims = dimension("analytic_survey", self.analytic)
        pm.Deterministic("analytic_catchability", pt.exp(logs), dims=dims)
        return (logs[:, None] * own).sum(axis=0)

    def _varied(self, parameters: Parameters, q: Tensor) -> Tensor:
        """Catchability at each observation. A survey has one random walk, through all its seasons."""
        walking = [n for n in self.walking if not parameters.is_zero("catchability_step_sd", n)]
        if not walking:
            return q
        rows = self.rows.iloc[
            np.lexsort([self.cells[0], self.cells[1], self.rows["group"].factorize()[0]])
        ]
        rows = rows[rows["group"].duplicated() & rows["group"].isin(walking)]
        noise = pm.Normal(
            "catchability_step",
            dims=row_dimension("catchability_step", rows["source"], rows["year"]),
        )
        parameters.state(noise)
        steps = [
            parameters.scale("catchability_step_sd", str(name), noise, slice(at[0], at[-1] + 1))
            for name, at in rows.groupby("group", sort=False).indices.items()
        ]
        walk = Variation(
            "random-walk", list(rows["year"]), fresh=~rows["group"].duplicated().to_numpy(), xp=pt
        )
        drift = pt.zeros(len(self.rows))[rows.index.to_numpy()].set(
            walk.path(pt.concatenate(steps))
        )
        return pm.Deterministic("index_catchability", q * pt.exp(drift), dims="index_row")

    def unit(self, config: ModelFile, priors: Priors, source: str) -> str:
        """An index of SSB is in the unit of biomass only if its prior says that it is absolute."""
        q = priors.get("catchability", {}).get((config.parent(source),))
        absolute = q is not None and q.quantile(0.025) > 0.1 and q.quantile(0.975) < 10
        spawners = config.surveys[source].measures == "spawning-biomass"
        return config.units.biomass if spawners and absolute else "Survey units"
