"""A model's settings and data, resolved once into its processes and observations. It needs no PyMC."""

from collections.abc import Mapping
from typing import Any, cast

import pandas as pd
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.equations.measures import Measures, NextYear
from pilchard.equations.population import Spawning
from pilchard.models.observations import KINDS
from pilchard.models.observations.indices import Indices
from pilchard.models.observations.kind import Observations
from pilchard.models.observations.numbers import SurveyNumbers
from pilchard.models.observations.series import Series
from pilchard.models.processes.fields import Field
from pilchard.models.processes.first_year import FirstYear
from pilchard.models.processes.fished_equilibrium import FishedEquilibrium
from pilchard.models.processes.fishing import Fishing
from pilchard.models.processes.mortality import Mortality
from pilchard.models.processes.penalties import Penalties
from pilchard.models.processes.production import SurplusProduction
from pilchard.models.processes.recruitment import Recruitment
from pilchard.models.processes.selectivity import Selectivity
from pilchard.models.processes.surveying import Surveying
from pilchard.models.processes.survival import Survival
from pilchard.models.processes.varying import VaryingParameters
from pilchard.models.processes.year_classes import YearClasses
from pilchard.priors.catalogue import CATALOGUE
from pilchard.priors.resolve import Member


class Structure:
    """`observations` holds, by name, each kind that has any rows. `saved` are a run's own rows.

    In a surplus production model, `production` takes the place of every process that needs ages.
    """

    def __init__(
        self, config: ModelFile, data: xr.Dataset, saved: Mapping[str, pd.DataFrame] = {}
    ) -> None:
        self.calendar, self.measures = config.calendar, _measures(config, data)
        self.production = config.production and SurplusProduction(config, data)
        self.mortality = Mortality(config, data)
        self.recruitment = Recruitment(config, data)
        self.varying = VaryingParameters(config, data)
        self.survival = config.survival and Survival(config)
        self.selectivity = Selectivity(config, data)
        self.fishing = Fishing(config, data)
        stepped = config.recruitment.deviations is not None
        self.year_classes = YearClasses(config, self.recruitment) if stepped else None
        self.equilibrium = FishedEquilibrium(config, self.fishing) if stepped else None
        self.first_year = FirstYear(config)
        self.next_year = _next_year(config, data, self.measures)
        self.surveying = Surveying(config, data)
        self.penalties = Penalties(config)
        self._kinds = {kind: kind(config, data, saved.get(kind.name)) for kind in KINDS}
        self.observations = {each.name: each for each in self._kinds.values() if len(each.rows)}

    def __getitem__[Kind: Observations](self, kind: type[Kind]) -> Kind:
        """The observations of this kind, even if there are none."""
        return cast(Kind, self._kinds[kind])

    @property
    def indices(self) -> list[Series]:
        """The kinds of observation that measure abundance, of those that it has."""
        return [each for each in (self[Indices], self[SurveyNumbers]) if len(each.rows)]

    @property
    def fields(self) -> list[Field]:
        """Every process that deviates over year and age."""
        parts: list[Any] = [self.survival, self.mortality, *self.fishing.at_age.values()]
        parts += self.selectivity.own.values()
        return [each.field for each in parts if each and each.field] + [
            *self.surveying.fields.values(),
            *self.selectivity.semi_parametric.values(),
        ]

    def parameters(self) -> dict[str, list[Member]]:
        """The parameters of this model and their members, in the catalogue's order."""
        members: dict[str, dict[Member, None]] = {name: {} for name in CATALOGUE}
        processes = (
            self.mortality,
            self.recruitment,
            self.equilibrium or self.first_year,
            self.selectivity,
            self.fishing,
            self.varying,
            *filter(None, [self.year_classes]),
        )
        parts: list[Any] = [self.production] if self.production else [*processes, *self.fields]
        parts += self.observations.values()
        for part in parts:
            for name, *member in part.parameters():
                members[str(name)][tuple(map(str, member))] = None
        return {name: list(own) for name, own in members.items() if own}


def _next_year(config: ModelFile, data: xr.Dataset, measures: Measures) -> NextYear | None:
    if not config.reporting.next_year:
        return None
    output = (data["next_maturity"] * data["next_spawning_weight"]).values[-1]
    spawned = bool(config.recruitment.deviations and config.recruitment_lag)
    return NextYear(config.calendar, measures, data["next_weight"].values[-1], output, spawned)


def _measures(config: ModelFile, data: xr.Dataset) -> Measures:
    reporting, calendar = config.reporting, config.calendar
    output = (data["maturity"] * data["spawning_weight"]).values
    return Measures(
        Spawning(output, data["spawning_f_fraction"].values, data["spawning_m_fraction"].values),
        data["weight"].values,
        calendar.among((reporting.biomass_from_age or 0, config.ages[1])),
        reporting.biomass_time,
        reporting.biomass_area == "total",
        calendar.among(reporting.f_ages or config.ages),
        reporting.f_weighting,
    )
