"""The model file. Each key's docstring is its entry in the reference page."""

import math
import re
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, PrivateAttr, model_validator

from pilchard.config.groups import AgeGroups
from pilchard.config.sections import Section
from pilchard.config.state_space import (
    CatchabilityDeviations,
    Deviations,
    FAtAge,
    Multiplier,
    Survival,
    Tails,
)
from pilchard.equations.calendar import Calendar
from pilchard.equations.likelihoods import LIKELIHOODS
from pilchard.equations.stock_recruit import CURVES

FORMAT_VERSION: Final = 1
MAX_YEARS, MAX_AGES, MAX_SOURCES, MAX_MODEL_CELLS = 500, 150, 100, 500_000


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _at_age(value: Any) -> Any:
    if isinstance(value, dict | CovariateSchedule):
        return CovariateSchedule.model_validate(value)
    values = value if isinstance(value, list) else [value]
    if isinstance(value, str) or all(map(_is_number, values)):
        return value
    raise ValueError("must be a number, a list with one number per age, or a file name.")


def _by_year(value: Any) -> Any:
    if isinstance(value, str) or _is_number(value):
        return value
    if isinstance(value, dict) and value:
        steps = value.items()
        if all(str(year).isdecimal() and _is_number(number) for year, number in steps):
            return {int(year): number for year, number in steps}
    raise ValueError("must be a number, steps such as { 1982 = 0.3, 2000 = 0.4 }, or a file name.")


def _by_year_from_last(value: Any) -> Any:
    """Steps may also count back from the terminal year, as `last` or `last-2`."""
    if not isinstance(value, dict):
        return _by_year(value)
    moving = {key: step for key, step in value.items() if re.fullmatch(r"last(-\d+)?", str(key))}
    if not all(map(_is_number, moving.values())):
        raise ValueError("must have a number for each step, such as { 1982 = 1, last-1 = 0.5 }.")
    return _by_year({key: step for key, step in value.items() if key not in moving}) | moving


def _timing(value: Any) -> Any:
    if value in ("average", "spawning") or (_is_number(value) and -1 / 12 - 1e-6 <= value <= 1):
        return value
    raise ValueError('must be a fraction of the year, from 0 to 1, or "average" or "spawning".')


def _fraction(value: Any) -> Any:
    if isinstance(value, dict | CovariateFraction):
        return CovariateFraction.model_validate(value)
    if _is_number(value) and 0 <= value <= 1:
        return value
    raise ValueError("must be a number from 0 to 1, or a table that names a covariate.")


def _proxy(value: Any) -> Any:
    if value in (None, "none") or (_is_number(value) and 0 < value < 1):
        return value
    raise ValueError('must be a share between 0 and 1, such as 0.4 for F40%, or "none".')


def _source_tables(value: Any) -> Any:
    names = list(value.values()) if isinstance(value, dict) else [value]
    if all(isinstance(name, str) for name in names):
        return value
    raise ValueError(
        "must name a table, or one for each fleet or survey, as in "
        '{ trawl = "trawl.csv", seine = "stock.xlsx#Seine" }.'
    )


def _ordered(pair: tuple[int, int]) -> tuple[int, int]:
    if not 0 <= pair[0] <= pair[1]:
        raise ValueError("must be [first, last], with 0 <= first <= last.")
    return pair


AtAge = Annotated[Any, PlainValidator(_at_age)]
BySource = Annotated[Any, PlainValidator(_source_tables)]
ByYear = Annotated[Any, PlainValidator(_by_year)]
Range = Annotated[tuple[int, int], AfterValidator(_ordered)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Form = Literal["free", "flat", "by-age", "logistic", "double-logistic"]
if TYPE_CHECKING:
    CurveName = str
    LikelihoodName = str
else:
    CurveName, LikelihoodName = Literal[*CURVES], Literal[*LIKELIHOODS]


class CovariateSchedule(Section):
    values: list[float]
    """A value for each age."""
    age: int
    """The age whose value is multiplied by 1 / (1 + exp(-intercept - slope x covariate))."""
    covariate: str
    """Name in the covariates table."""
    intercept: float
    """Of the logit."""
    slope: float
    """Of the logit, per unit of the covariate."""
    at_most_mature: bool = False
    """Hold that factor at or below the proportion mature at that age."""


class Seasons(Section):
    lengths: Annotated[list[Positive], Field(min_length=1, max_length=52)] = Field(
        default_factory=lambda: [1.0]
    )
    """Relative length of each season, such as [6, 6] for semesters. Seasons count from 1."""
    birthday: int = 1
    """Fish become a year older at the start of this season."""
    recruitment: int | None = None
    """Recruits arrive at the start of this season. Default: the birthday."""


class Outside(Section):
    emigration: AtAge = 1.0
    """At age: multiplies `emigration_rate`, the yearly rate at which fish leave for good."""
    emigration_by_year: ByYear = 1.0
    """By year: multiplies it too."""
    recruitment_by_year: ByYear = 1.0
    """By year: multiplies `outside_recruitment`, the share of recruits that settle outside."""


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


class Biology(Section):
    weight: AtAge = None
    """At age: weight in the stock, and the default for every other weight. Required, except in
    a model of biomass at age, which has none."""
    maturity: AtAge
    """At age: proportion mature."""
    spawning_weight: AtAge = None
    """At age: weight, or fecundity, of a spawner."""
    spawning_time: Share = 0.0
    """Fraction of the year that has passed at spawning."""
    spawning_f_fraction: AtAge = None
    """At age: fraction of F that acts before spawning, if not `spawning_time`."""
    spawning_m_fraction: AtAge = None
    """At age: fraction of M that acts before spawning, if not `spawning_time`."""
    natural_mortality: AtAge = None
    """At age: M per year, times the parameter `natural_mortality_multiplier`. Without it, M is
    the single parameter `natural_mortality`."""


class Effect(Section):
    lag: Annotated[int, Field(ge=0)] = 0
    """Recruitment in year y responds to the covariate in year y - lag."""
    centre: float | None = None
    """Value at which the covariate has no effect. Default: its mean over the years used."""


class Recruitment(Section):
    curve: CurveName = "beverton-holt"
    """Expected recruitment as a function of SSB."""
    lag: Annotated[int, Field(ge=0)] | None = None
    """Years from spawning to recruitment. Default: the first age."""
    first_years: Literal["prior", "unfished", "own-ssb"] = "prior"
    """Recruits spawned before the first year: from the prior `initial_recruitment`; or deviations
    from unfished recruitment; or deviations from the curve at the first year's SSB of older
    fish."""
    scale: Literal["recruitment", "ssb"] = "recruitment"
    """Whether the prior is on `unfished_recruitment` or on `unfished_ssb`."""
    reference_years: Range | None = None
    """Years whose mean biology defines unfished SSB per recruit. Default: all."""
    bias_correction: bool = True
    """Make the curve the mean of recruitment, not its median."""
    autocorrelated: bool = False
    """AR(1) deviations, with the parameter `recruitment_autocorrelation`."""
    random_walk: bool = False
    """Expect each year's recruitment to equal the last, as SAM does. It needs `curve = "mean"`. The first
    year's has the prior `initial_recruitment`."""
    relative_sd: Annotated[Any, PlainValidator(_by_year_from_last)] = 1.0
    """By year: multiplies `recruitment_sd`. A step may count back from the terminal year, as in
    `{ 1982 = 1, last-1 = 0.5, last = 0.2 }`, and then moves with it in a retrospective."""
    mean_deviation_sd: Positive | None = None
    """Hold the mean deviation near zero, with this SD, as ASAP3 does."""
    asap_log_weight: float = 0.0
    """Add this times the sum of log expected recruitment to the objective, as ASAP3 does with
    likelihood constants on. It is only for matching ASAP3."""
    covariates: dict[str, Effect] = Field(default_factory=dict)
    """Covariates of log recruitment, by their names in the covariates table."""


class Initial(Section):
    form: Literal["by-age", "equilibrium"] = "by-age"
    """First-year numbers above the first age: from the priors `initial_numbers`, or lognormal
    around the equilibrium of unfished recruitment under `equilibrium_f`."""
    bias_correction: bool = True
    """Where `recruitment.bias_correction` is on, make that equilibrium the mean of first-year
    numbers, not their median."""
    penalty_sd: Positive | None = None
    """ASAP3's penalty: also pull first-year log numbers, with this SD, to the equilibrium of that
    year's expected recruitment and total mortality."""
    penalty_centre: list[Positive] | None = None
    """Numbers at every age for that penalty to pull to, in place of the equilibrium."""
    asap_log_weight: float = 0.0
    """Add this times the sum of the penalty's log centres to the objective, as ASAP3 does. It is
    only for matching ASAP3."""


class Block(Section):
    first_year: int
    """The block runs from this year until the next block."""
    name: str | None = None
    """Name of its curve in the priors file. Blocks with one name share their parameters.
    Default: the fleet or survey and the year."""
    form: Form | None = None
    """Form of its curve, if not the one above."""


class Selectivity(Section):
    form: Form = "free"
    """`free`: a log value for each age, scaled to a mean of 1. `by-age`: unscaled values, each
    fixed or with its own prior. The logistic forms are scaled to a maximum of 1, and `flat` is 1."""
    ages: Range | None = None
    """Selectivity is zero outside these ages. Default: the fleet's or survey's `ages`. Fish that a
    fleet selects outside its `ages` die, but count in no catch, as in ASAP3."""
    flat_from: int | None = None
    """Older ages share this age's selectivity."""
    blocks: list[Block] = Field(default_factory=list)
    """Periods with their own curves."""
    by_season: bool = False
    """Each of its seasons has its own curves and time-varying deviations, named with `_s1`, `_s2`
    and so on."""
    walk_every: Annotated[int, Field(ge=1)] | None = None
    """Log selectivity at age takes a random step every so many years of activity."""
    deviations: Literal["random-walk", "independent", "ar1"] | None = None
    """How log selectivity at age varies from year to year: as a random walk, which `walk_every`
    implies; or about its curve, independently or as an AR(1)."""
    over_ages: Literal["ar1"] | None = None
    """Correlate one year's deviations over age, by the parameter `selectivity_age_correlation`."""
    walk_from: int | None = None
    """First year in which it varies. Earlier years have the curve itself."""
    walk_until: int | None = None
    """Last year in which it varies. In later years and in projections, a random walk stays where it
    is, and other deviations are zero."""
    age_curvature_sd: Positive | None = None
    """Penalise second differences of log selectivity over age, with this SD."""
    year_curvature_sd: Positive | None = None
    """Penalise second differences of log selectivity over years, with this SD."""
    fleet: str | None = None
    """For a survey: use this fleet's selectivity. Only the next two keys may stand beside it."""
    counts: Literal["caught", "landed"] | None = None
    """With `fleet`: whether the index counts all the fish that the fleet catches, before it releases
    any (the default, as in ASAP3), or only those that it lands, as a CPUE from landings does."""
    scale: Literal["mean", "maximum"] | None = None
    """For a survey: `maximum` scales its selectivity to a maximum of 1 in each year, so that
    `catchability` and its prior are those of the fully selected age. With `mean`, the default, a
    free curve has a mean of 1, and a time-varying one keeps the mean of its curve."""

    @property
    def varies(self) -> bool:
        return bool(self.walk_every or self.deviations)

    def borrowed_from(self, fleet: str) -> "Selectivity":
        return Selectivity(fleet=fleet, counts=self.counts, scale=self.scale)


class Composition(Section):
    likelihood: LikelihoodName = "dirichlet-multinomial"
    """Distribution of the observed proportions."""
    sample_size: ByYear = None
    """By year: replaces the table's `sample_size` column. Zero leaves a year out."""
    ageing_error: str | None = None
    """Table of the probability of each read age (across, or `age`) for each `true_age`, and optionally
    `year`. It needs only this fleet's or survey's own ages."""
    pooled_from: int = 1
    """A sample with no season is pooled over the twelve months from the start of this one."""
    units: Literal["numbers", "biomass"] = "numbers"
    """What the proportions are of."""


class NumbersAtAge(Section):
    sd_ages: AgeGroups = "all"
    """[Groups of ages](state-space.md#groups-of-ages) that share one `observation_sd`."""
    correlation_ages: AgeGroups = None
    """Groups of ages that share one `observation_correlation`, which is between an age's error and the next
    age's in the same year. Default: the errors are independent."""
    weights: AtAge = None
    """At age: relative precision of each observation. Its SD is divided by the square root of this."""
    variance_power_ages: AgeGroups = None
    """Groups of ages whose variance follows their predicted value, each with its `variance_power`."""
    heavy_tails: Tails = 0.0
    """Share of the errors that come from a t distribution with 3 degrees of freedom."""


class CatchNumbers(NumbersAtAge):
    multipliers: list[Multiplier] = Field(default_factory=list)
    """Years and ages in which the true catch is the reported one times an estimated `catch_multiplier`."""


class SurveyNumbers(NumbersAtAge):
    catchability_ages: AgeGroups = "each"
    """Groups of ages that share one `catchability_at_age`."""
    power_ages: AgeGroups = None
    """Groups of ages whose index is a power of abundance, each with its `power_at_age`."""


class Source(Section):
    label: str | None = None
    """Name shown in the report."""
    seasons: Annotated[list[int], Field(min_length=1)] | None = None
    """Seasons in which it operates. Default: all for a fleet; for a survey, once a year."""
    ages: Range | None = None
    """Ages that count in the total and the composition. Default: all."""
    plus_group: bool = False
    """The last of `ages` also holds all older fish."""
    aged_only: bool = False
    """In a year with a composition, the total covers only the ages that are not blank in it."""
    weight: AtAge = None
    """At age: weight in this fleet's landings, or in this survey."""
    cv: ByYear = None
    """By year: CV of the landings or the index. Replaces the table's `cv` column."""
    selectivity: Selectivity = Selectivity()
    """Selectivity at age."""
    composition: Composition = Composition()
    """How its age compositions, if any, are fitted."""
    numbers_at_age: NumbersAtAge | None = None

    @property
    def measures_ssb(self) -> bool:
        """Whether it is a survey of spawning biomass, which has no selectivity or weight of its own."""
        return isinstance(self, Survey) and self.measures == "spawning-biomass"

    @property
    def has_selectivity(self) -> bool:
        """Whether its `selectivity` applies, and not maturity, or an F or a catchability at each age."""
        if isinstance(self, Fleet):
            return not self.f_at_age
        return not (self.measures_ssb or self.numbers_at_age)


class Discards(Section):
    released: AtAge
    """At age: proportion of the fish caught that are released."""
    release_mortality: Share = 1.0
    """Proportion of released fish that die."""
    weight: AtAge = None
    """At age: weight of discards. Default: the fleet's weight."""
    cv: ByYear = None
    """By year: CV of dead discards. Replaces the table's `cv` column."""
    composition: Composition = Composition()
    """How their age compositions, if any, are fitted."""


class Fleet(Source):
    offset: Annotated[float, Field(ge=0)] = 0.0
    """Added to observed and predicted catch before taking logs. At 0, a year with no catch has
    F = 0; above 0, F is estimated in that year too."""
    unfitted_years: list[int] = Field(default_factory=list)
    """Years whose landings are unknown, or not to be fitted. F there follows its random walk."""
    f_restarts: list[int] = Field(default_factory=list)
    """Years in which the random walk of F starts afresh from the prior `initial_f`."""
    f_ceiling: Positive = 3.0
    """The prior on F fades out near this value, and is flat well below it."""
    max_f: Positive | None = None
    """ASAP3's penalty: 1000 times the squared excess of apical F over this value."""
    ages_include_discards: bool = False
    """Its catch at age counts dead discards as well as landings."""
    directed: bool = True
    """Advice sets this fleet's catch. If not, its F stays as it is, as for bycatch or a foreign fleet."""
    discards: Discards | None = None
    """Fish released by this fleet."""
    f_at_age: FAtAge | None = None
    """F at each age follows its own random walk, as in SAM, in place of one F times selectivity."""
    numbers_at_age: CatchNumbers | None = None
    """Fit its catch at age as lognormal numbers, in place of its landings and age compositions."""

    def counted_at_age(self, part: str) -> bool:
        """Whether its landings ("catch") or its "discards" are fitted as numbers at age."""
        return bool(self.numbers_at_age) and (part == "catch" or self.ages_include_discards)


class Survey(Source):
    measures: Literal["biomass", "numbers", "spawning-biomass"] = "biomass"
    """`spawning-biomass`, as from an egg survey, uses maturity and spawning weight in place of
    selectivity and weight."""
    females_only: bool = False
    """The index is of females: it is multiplied by the parameter `survey_sex_ratio`."""
    timing: Annotated[Any, PlainValidator(_timing)]
    """Fraction of the year that has passed at the survey, or `"average"` for the year's mean. With
    `seasons`, it refers to each season instead. With `"spawning"`, the fish are counted when SSB is,
    after the fractions of F and M that act before spawning."""
    catchability_walk: bool = False
    """Log catchability takes a random step at each observation."""
    catchability_deviations: CatchabilityDeviations | None = None
    """Log catchability varies from year to year, and perhaps by age."""
    numbers_at_age: SurveyNumbers | None = None
    """Fit its table at age as lognormal indices with a catchability by age, in place of its total
    index, age compositions and selectivity."""


class EggSurveyLink(Section):
    file: str
    """An egg-survey file, relative to the model file. Its samples are fitted with the stock."""
    first_month: Annotated[int, Field(ge=1, le=12)] = 1
    """Calendar month in which the model's year starts. With 7, April 1994 falls in 1993."""


class Reporting(Section):
    biomass_from_age: int | None = None
    """`biomass` is the weight of fish of this age and older. Default: all."""
    biomass_time: Share = 0.0
    """Fraction of the year that has passed when it is measured."""
    biomass_area: Literal["total", "inside"] = "total"
    """With two areas, which fish it counts."""
    f_ages: Range | None = None
    """`f`, or Fbar, is the mean of total F over these ages. Default: all."""
    f_weighting: Literal["none", "numbers", "biomass"] = "none"
    """Weights of that mean."""


class CovariateFraction(Section):
    covariate: str
    """Name in the covariates table. Its value T in the terminal year sets the fraction."""
    quadratic: tuple[float, float, float]
    """[a, b, c] of a T^2 + b T + c. Only the rising branch is used: beyond the turning point the
    fraction stays at its value there."""
    minimum: Share = 0.0
    """Lowest fraction."""
    maximum: Share = 1.0
    """Highest fraction."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.minimum > self.maximum:
            raise ValueError("minimum is above maximum. Swap them.")
        return self


class HarvestRule(Section):
    cutoff: Annotated[float, Field(ge=0)] = 0.0
    """No harvest at or below this biomass."""
    fraction: Annotated[Any, PlainValidator(_fraction)]
    """Share of the biomass above the cutoff to harvest: a number, or the table below."""
    threshold: Annotated[float, Field(ge=0)] = 0.0
    """No harvest at or below this biomass either, but above it nothing is subtracted."""
    distribution: Share = 1.0
    """Share of the stock in the managed area."""
    cap: Positive | None = None
    """Largest guideline."""
    allocation: dict[str, Positive] = Field(default_factory=dict)
    """Relative shares of the guideline, such as `{ south = 2, north = 1 }`."""

    @property
    def closure(self) -> float:
        """The biomass at or below which there is no harvest."""
        return max(self.cutoff, self.threshold)


class Advice(Section):
    averaging_years: Annotated[int, Field(ge=1)] = 3
    """Reference points and projections take biology and each fleet's F at age as their means over this
    many years, up to the terminal year. For F, [years without a catch are passed over](advice.md)."""
    limit_depletion: Share = 0.2
    """The limit to keep SSB above, as a depletion: a share of unfished SSB (SSB0)."""
    limit_ssb: Positive | None = None
    """The limit as a biomass (Blim), in place of that share."""
    spr: list[Annotated[float, Field(gt=0, lt=1)]] = Field(default_factory=lambda: [0.3, 0.4])
    """Shares of unfished SSB per recruit whose F is reported."""
    fmsy_proxy: Annotated[Any, PlainValidator(_proxy)] = None
    """Judge overfishing against the F that leaves this share of unfished SSB per recruit, or with
    `"none"` against Fmsy itself. Default: 0.4 where recruitment does not depend on SSB, so that Fmsy
    is only Fmax, and otherwise `"none"`."""
    max_f: Positive = 3.0
    """A projected catch is capped where it needs this directed F at the most fished age."""


class Comparison(Section):
    file: str
    """Table of `year`, `quantity` (as in `timeseries.csv`), `value` and optionally `cv`, set beside
    the estimates. It is not fitted."""
    label: str
    """Whose estimates they are."""
    note: str = ""
    """Why they differ, for the report."""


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
    `growth_rate`. This is not a surplus production model."""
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
    egg_survey: EggSurveyLink | None = None
    """Egg production, or the tows and trawls behind it, as observations."""
    reporting: Reporting = Reporting()
    """Definitions of the reported quantities."""
    harvest_rule: HarvestRule | None = None
    """Guideline = min(cap, (the terminal year's biomass - cutoff) x fraction x distribution)."""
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
        named = {"average": 0.5, "spawning": self.biology.spawning_time}
        return self.calendar.locate(named[timing] if isinstance(timing, str) else timing)[0]

    @property
    def recruitment_lag(self) -> int:
        return self.ages[0] if self.recruitment.lag is None else self.recruitment.lag

    @property
    def years_before_curve(self) -> int:
        """How many of the first recruitments have a prior in place of the curve."""
        if self.recruitment.random_walk:
            return 1
        from_prior = self.recruitment.first_years == "prior" and self.recruitment.curve != "mean"
        return self.recruitment_lag if from_prior else 0

    @property
    def state_space(self) -> bool:
        """Whether it has an option whose SDs need the states integrated out to have a useful optimum."""
        options: list[Any] = [self.marginal_optimum, self.survival, self.mortality]
        options += [self.recruitment.random_walk]
        options += [fleet.f_at_age for fleet in self.fleets.values()]
        options += [survey.catchability_deviations for survey in self.surveys.values()]
        return any(options) or any(
            each.numbers_at_age or each.selectivity.over_ages for each in self.sources.values()
        )

    @property
    def rule_covariate(self) -> str | None:
        """The covariate that the harvest rule's fraction follows."""
        fraction = self.harvest_rule and self.harvest_rule.fraction
        return fraction.covariate if isinstance(fraction, CovariateFraction) else None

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
