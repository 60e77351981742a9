"""The model file. Each key's docstring is its entry in the reference page."""

import re
from typing import Annotated, Any, Final, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from pilchard.config.advising import Advice, Comparison, Reporting
from pilchard.config.harvest_rules import HarvestRule
from pilchard.config.population import Biology, Initial, Outside, Recruitment, Seasons
from pilchard.config.production import Production
from pilchard.config.sections import Section
from pilchard.config.sources import Fleet, Source, Survey
from pilchard.config.state_space import (
    Deviations,
    Survival,
)
from pilchard.config.values import BySource, Positive, Range
from pilchard.config.varying import Varying
from pilchard.equations.calendar import Calendar
from pilchard.equations.measures import SERIES

FORMAT_VERSION: Final = 1
MAX_YEARS, MAX_AGES, MAX_SOURCES, MAX_MODEL_CELLS = 500, 150, 100, 500_000


class Data(Section):
    folder: str = "."
    """Folder of all tables, relative to the model file."""
    landings: BySource = "landings.csv"
    """Table of `year`, `fleet`, `landings` and optionally `cv`. This and the next six may also name
    [a table for each fleet or survey](data.md#a-table-for-each-fleet-or-survey)."""
    catch_at_age: BySource | None = None
    """Table of landed numbers or proportions by `year`, `fleet` and age."""
    discards: BySource | None = None
    """Table of `year`, `fleet`, `discards` (dead, in weight) and optionally `cv`."""
    discards_at_age: BySource | None = None
    """Table of discarded numbers or proportions by `year`, `fleet` and age."""
    indices: BySource | None = None
    """Table of `year`, `survey`, `index` and optionally `cv`."""
    survey_at_age: BySource | None = None
    """Table of survey numbers or proportions by `year`, `survey` and age."""
    mean_weights: BySource | None = None
    """Table of `year`, `fleet`, `mean_weight` (of a landed fish, in the unit of weights at age) and `cv`."""
    covariates: str | None = None
    """Table of `year`, `covariate` and `value`, or of `year` and a column for each covariate."""
    decimal: Literal[".", ","] | None = None
    """Decimal mark of the tables. Needed only where their numbers leave it in doubt."""


class Units(Section):
    biomass: str = "t"
    """Unit of landings and biomass."""
    numbers: str = "thousand fish"
    """Unit of numbers of fish."""
    weight: Literal["g", "kg", "lb", "t"] | None = None
    """Unit of weights at age. If given, they are converted, which needs units of biomass and numbers
    that [Pilchard knows](data.md#units). If not, numbers times weight must already be biomass."""


class EggSurveyLink(Section):
    file: str
    """An egg-survey file, relative to the model file. Its samples are fitted with the stock."""
    first_month: Annotated[int, Field(ge=1, le=12)] = 1
    """Calendar month in which the model's year starts. With 7, April 1994 falls in 1993."""


class Sampling(Section):
    chains: Annotated[int, Field(ge=1, le=64)] = 4
    """Chains. Fewer than four never count as converged."""
    draws: Annotated[int, Field(ge=10, le=100_000)] = 1500
    """Draws kept per chain."""
    tune: Annotated[int, Field(ge=20, le=100_000)] = 200
    """Warm-up draws per chain."""
    target_accept: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    """Higher values take smaller steps."""
    sampler: Literal["pilchard", "nutpie"] = "pilchard"
    """Whose NUTS draws the posterior. Nutpie's is slower here, and serves as a second opinion."""


class Scenario(Section):
    label: str | None = None
    """Name shown in the report."""
    model: dict[str, Any] = Field(default_factory=dict)
    """Keys of the model file to set, such as `model.fleets.seine.cv = 0.1`."""
    priors: dict[str, Any] = Field(default_factory=dict)
    """Priors to replace, such as `priors.natural_mortality = { fixed = 0.6 }`."""
    remove: list[str] = Field(default_factory=list)
    """Keys of the model file to remove first, such as `["surveys.spotter"]`."""
    reviewed: bool = True
    """Whether `pilchard review` refits it."""


class BallparkF(Section):
    year: int
    """The year whose F is pulled towards a value."""
    f: Positive
    """That value."""
    ages: Range
    """The F is the mean over these ages."""
    sd: Positive = 1.0
    """SD of this lognormal penalty."""


class ModelFile(Section):
    format_version: int = FORMAT_VERSION
    """Version of this file format."""
    title: str
    """Title of the report."""
    description: str = ""
    """A paragraph for the report."""
    years: Range
    """First and terminal year. A season such as 1982-83 is named by its first year."""
    ages: Range
    """First and last age."""
    plus_group: bool = True
    """The last age also holds all older fish. Older ages in the tables are
    [pooled into it](data.md#a-younger-plus-group)."""
    dynamics: Literal["numbers", "biomass"] = "numbers"
    """`biomass` models biomass at age, after Jacobson and Lo, in place of numbers at age. It grows at
    `growth_rate`. For surplus production, see the next key."""
    production: Production | None = None
    """Makes it a [surplus production model](surplus-production.md), which has no `ages` or `biology`, and
    takes its `years`, `fleets` and `surveys` from its tables."""
    priors: str
    """Priors file, relative to the model file."""
    data: Data = Data()
    """Where the tables are."""
    units: Units = Units()
    """Units of the tables."""
    seasons: Seasons = Seasons()
    """Time steps within the year."""
    outside: Outside | None = None
    """A second area, which no fleet or survey reaches."""
    biology: Biology
    """Weights, maturity and natural mortality."""
    recruitment: Recruitment = Recruitment()
    """The stock-recruit relationship."""
    initial: Initial = Initial()
    """Numbers at age in the first year."""
    survival: Survival | None = None
    """Log numbers at the start of each year deviate from the survivors of the year before."""
    mortality: Deviations | None = None
    """Log M deviates by year and age."""
    marginal_optimum: bool = False
    """Treat it as a [state-space model](state-space.md#the-optimum), whose `--mode` estimates the process
    SDs, even if it has no option that makes it one."""
    fleets: Annotated[dict[str, Fleet], Field(min_length=1, max_length=MAX_SOURCES)]
    """One table per fleet, by its name in the data."""
    surveys: Annotated[dict[str, Survey], Field(max_length=MAX_SOURCES)] = Field(
        default_factory=dict
    )
    """One table per survey, by its name in the data."""
    varying: dict[str, Varying] = Field(default_factory=dict)
    """Parameters that vary over time, each under a name of your choice."""
    catch_iterations: Annotated[int, Field(ge=1, le=30)] = 4
    """Steps in solving F from a known catch. The first is Pope's approximation."""
    ballpark_f: BallparkF | None = None
    """A penalty on the F of one year."""
    egg_survey: EggSurveyLink | None = None
    """Egg production, or the tows and trawls behind it, as observations."""
    reporting: Reporting = Reporting()
    """Definitions of the reported quantities."""
    harvest_rule: HarvestRule | None = None
    """The [rule](advice.md#harvest-rules) that gives the advice."""
    rules: dict[str, HarvestRule] = Field(default_factory=dict)
    """Other rules whose catches are reported, such as an OFL and an ABC, each under a name of your choice."""
    advice: Advice = Advice()
    """Settings of reference points and projections."""
    comparison: Comparison | None = None
    """Another assessment's estimates."""
    sampling: Sampling = Sampling()
    """Settings of NUTS."""
    scenarios: dict[str, Scenario] = Field(default_factory=dict)
    """Named variations of this model, which `pilchard review` refits."""

    # Set by `split_by_season`: the file as written, and the fleet or survey of each seasonal part.
    _written: Self | None = PrivateAttr(None)
    _parents: dict[str, str] = PrivateAttr(default_factory=dict)

    @property
    def written(self) -> Self:
        return self._written or self

    def parent(self, source: str) -> str:
        return self._parents.get(source, source)

    def parts(self, source: str) -> list[str]:
        """The seasonal parts of the fleet or survey that `source` belongs to."""
        return [name for name in self.sources if self.parent(name) == self.parent(source)]

    def part(self, source: str, season: int | None) -> str:
        """The part of a fleet or survey that operates in this season, counted from 1."""
        return f"{source}_s{season}" if f"{source}_s{season}" in self._parents else source

    def table_of(self, key: str, source: str) -> str | None:
        """The table that `data.<key>` names for this fleet or survey, if any."""
        tables = getattr(self.data, key)
        return tables.get(self.parent(source)) if isinstance(tables, dict) else tables

    def key(self, source: str) -> str:
        """As it would be written in the file."""
        name = self.parent(source)
        bare = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
        return f"{'fleets' if source in self.fleets else 'surveys'}.{bare}"

    @property
    def year_list(self) -> list[int]:
        return list(range(self.years[0], self.years[1] + 1))

    @property
    def age_list(self) -> list[int]:
        return list(range(self.ages[0], self.ages[1] + 1))

    @property
    def calendar(self) -> Calendar:
        seasons = self.seasons
        return Calendar(
            self.year_list,
            self.age_list,
            self.plus_group,
            np.array(seasons.lengths) / sum(seasons.lengths),
            seasons.birthday - 1,
            (seasons.recruitment or seasons.birthday) - 1,
            self.biology.spawning_time,
        )

    def season_of(self, source: Source) -> int:
        """Counted from 0. For a survey of the year's mean abundance, the season at mid-year."""
        if source.seasons:
            return source.seasons[0] - 1
        timing = getattr(source, "timing", 0.0)
        named = {"average": 0.5, "total": 0.5, "spawning": self.biology.spawning_time}
        return self.calendar.locate(named[timing] if isinstance(timing, str) else timing)[0]

    @property
    def recruitment_lag(self) -> int:
        return self.ages[0] if self.recruitment.lag is None else self.recruitment.lag

    @property
    def years_before_curve(self) -> int:
        """How many of the first recruitments have a prior in place of the curve."""
        if self.recruitment.random_walk or self.recruitment.deviations:
            return int(self.recruitment.random_walk)
        from_prior = self.recruitment.first_years == "prior" and self.recruitment.curve != "mean"
        return self.recruitment_lag if from_prior else 0

    @property
    def state_space(self) -> bool:
        """Whether it has an option whose SDs need the states integrated out to have a useful optimum."""
        options: list[Any] = [self.marginal_optimum, self.survival, self.mortality]
        options += [self.recruitment.random_walk, self.production]
        options += [fleet.f_at_age for fleet in self.fleets.values()]
        options += [survey.catchability_deviations for survey in self.surveys.values()]
        return any(options) or any(
            each.numbers_at_age or each.selectivity.over_ages for each in self.sources.values()
        )

    @property
    def rule_covariate(self) -> str | None:
        """The covariate that the fractions of its rules follow."""
        return next(filter(None, (rule.covariate for rule in self.named_rules.values())), None)

    @property
    def named_rules(self) -> dict[str, HarvestRule]:
        """With the harvest rule as "rule"."""
        return ({"rule": self.harvest_rule} if self.harvest_rule else {}) | self.rules

    @property
    def guideline(self) -> HarvestRule | None:
        """The harvest rule, if its catch follows from the latest biomass alone."""
        rule = self.harvest_rule
        return rule if rule and rule.is_guideline and self.intermediate == "none" else None

    @property
    def follows_ices(self) -> bool:
        return bool(self.harvest_rule and self.harvest_rule.kind == "ices")

    @property
    def intermediate(self) -> str:
        return self.advice.intermediate or ("recent" if self.follows_ices else "none")

    @property
    def series(self) -> tuple[str, ...]:
        """What is reported by year."""
        return ("biomass", "f") if self.production else SERIES

    @property
    def sources(self) -> dict[str, Source]:
        return {**self.fleets, **self.surveys}

    def label(self, source: str) -> str:
        return (self.written.sources | self.sources)[source].label or source

    @model_validator(mode="before")
    @classmethod
    def _readable_version(cls, table: Any) -> Any:
        if isinstance(table, dict) and str(table.get("format_version", 1)) != str(FORMAT_VERSION):
            raise ValueError(
                f"format_version is {table['format_version']!r}, but this release reads "
                f"{FORMAT_VERSION}. Upgrade Pilchard."
            )
        return table

    def counted_ages(self, source: Source) -> tuple[int, int]:
        """True ages that enter a fleet's or survey's total."""
        first, last = source.ages or self.ages
        return first, self.ages[1] if source.plus_group else last

    def recorded_ages(self, source: Source) -> list[int]:
        """The ages of a fleet's or survey's table at age."""
        first, last = source.ages or self.ages
        return list(range(first, last + 1))

    def selected_ages(self, source: Source) -> tuple[int, int]:
        """Ages at which a fleet's or survey's selectivity is not zero by definition."""
        return source.selectivity.ages or self.counted_ages(source)
