"""Abundance indices and CPUE, and egg-survey estimates of spawning biomass."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.data.fished_ages import index_weights
from pilchard.equations.variation import Variation
from pilchard.models.observations.kind import Sampled
from pilchard.models.observations.series import Series
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, pm, pt, row_dimension
from pilchard.priors.resolve import Priors


class Indices(Series):
    """log I ~ Normal(log E, sqrt(ln(1 + CV^2) + extra^2)), with E = G (q B / G)^power.

    B is the abundance that the survey sees and G the geometric mean of its observations, which
    keeps q's meaning and scale whatever the power. `per_fish` is (survey, year, age).
    """

    name, tag, title = "index", "index", "Index"

    def __init__(
        self, config: ModelFile, data: xr.Dataset, saved: pd.DataFrame | None = None
    ) -> None:
        super().__init__(config, data, saved)
        surveys, rows = config.written.surveys, self.rows
        self.per_fish, self.surveys = index_weights(config, data), list(rows["group"].unique())
        self.of_females = [name for name in self.surveys if surveys[name].females_only]
        repeated = set(rows["group"][rows["source"].duplicated()])
        self.walking = [n for n in self.surveys if surveys[n].catchability_walk and n in repeated]

    def parameters(self) -> Iterator[tuple[object, ...]]:
        for name in ("catchability", "index_power", "index_extra_sd"):
            yield from ((name, survey) for survey in self.surveys)
        yield from (("survey_sex_ratio", survey) for survey in self.of_females)
        yield from (("catchability_step_sd", survey) for survey in self.walking)

    def offsets(self, config: ModelFile, data: xr.Dataset) -> np.ndarray:
        at_age = np.array(
            [bool(each.numbers_at_age) for each in config.surveys.values()], dtype=bool
        )
        return np.where(at_age[:, None], np.nan, super().offsets(config, data))

    def sd(self, parameter: Callable[[str], Any]) -> Any:
        return (self.rows["sd"].to_numpy() ** 2 + parameter("index_extra_sd") ** 2) ** 0.5

    def predict(self, sampled: Sampled) -> Tensor:
        rows, parameters, surveys = self.rows, sampled.parameters, list(self.rows["group"])
        abundance = (sampled.seen[self.cells] * self.per_fish[self.cells]).sum(axis=1)
        q, power, _ = (
            parameters.vector(name, surveys)
            for name in ("catchability", "index_power", "index_extra_sd")
        )
        if shares := {name: parameters("survey_sex_ratio", name) for name in self.of_females}:
            abundance = abundance * pt.stack([shares.get(name, 1.0) for name in surveys])
        logs = np.log(rows["observed"])
        fitted, every = (
            each.groupby(rows["group"]).transform("mean")
            for each in (logs.where(rows["fitted"]), logs)
        )
        centre = fitted.fillna(every).to_numpy()
        return pt.exp(centre + power * (pt.log(self._varied(parameters, q) * abundance) - centre))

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
        q = priors["catchability"][config.parent(source),]
        absolute = q.quantile(0.025) > 0.1 and q.quantile(0.975) < 10
        spawners = config.surveys[source].measures == "spawning-biomass"
        return config.units.biomass if spawners and absolute else "Survey units"
