"""The sections of a model file that describe the stock. Each key's docstring is its entry in the
reference page."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from pilchard.config.groups import numbers_in
from pilchard.config.sections import Section
from pilchard.config.values import (
    AtAge,
    ByYear,
    ByYearFromLast,
    CurveName,
    Positive,
    Range,
    Share,
    is_number,
)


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


class Lorenzen(Section):
    length: AtAge
    """At age: mean length in the middle of the year, or of each season."""
    asymptotic_length: Positive
    """L-infinity of the von Bertalanffy curve, in the same unit."""
    growth_rate: Positive
    """K of that curve, per year. M is proportional to ln(1 + L-infinity (exp(K) - 1) / length)."""
    reference_ages: Range
    """The parameter `natural_mortality` is the mean M of these ages in the first season."""
    each_season: bool = False
    """It is their mean M in every season."""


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
    the single parameter `natural_mortality`. A table may differ by season."""
    natural_mortality_breaks: list[float] | None = None
    """Ages, each with a parameter `natural_mortality_at_break`. M is linear between them and flat outside.
    A fish's age is taken at the start of each season, from the season of recruitment."""
    lorenzen: Lorenzen | None = None
    """M falls with length, after Lorenzen (2022)."""


class Effect(Section):
    lag: Annotated[int, Field(ge=0)] = 0
    """Recruitment in year y responds to the covariate in year y - lag."""
    centre: float | None = None
    """Value at which the covariate has no effect. Default: its mean over the years used."""


def _held(value: Any) -> Any:
    if not (isinstance(value, dict) and all(map(is_number, value.values()))):
        raise ValueError('must give a value for years, such as { "2023-2024" = 0 }.')
    for years in value:
        numbers_in(years)
    return value


class RecruitmentDeviations(Section):
    from_year: int | None = None
    """The first year class that has a deviation. Those before the model's first year set its numbers at
    age. Default: the first year."""
    held: Annotated[Any, PlainValidator(_held)] = Field(default_factory=dict)
    """Year classes whose deviations are not estimated, with their values, as in `{ "2023-2024" = 0 }`."""
    sum_to_zero: Range | None = None
    """The deviations of these year classes add up to zero."""
    limits: tuple[float, float] | None = None
    """The deviations stay between these values."""
    bias_ramp: list[tuple[float, Share]] | None = None
    """For `--mode` only: points [year, share] on a line that gives each year class its share of the bias
    correction (Methot and Taylor 2011). The share is 0 outside them, and for a deviation that is held at 0.
    A posterior needs no ramp, so there every deviation has the whole correction."""
    weight: Positive = 1.0
    """Multiplies the log density of the deviations."""

    @property
    def held_by_year(self) -> dict[int, float]:
        return {year: value for years, value in self.held.items() for year in numbers_in(years)}


class LateRecruitment(Section):
    from_year: int
    """The first of the late year classes, which the data say little about."""
    expected: Literal["curve", "unfished", "mean"] = "curve"
    """What they deviate from: the curve, unfished recruitment, or the mean of `mean_years`, which has no
    bias correction."""
    mean_years: Range | None = None
    """Earlier year classes to take that mean of."""
    multiplier: Positive = 1.0
    """Multiplies their expected recruitment."""
    extra_weight: Annotated[float, Field(ge=-1)] = 0.0
    """Add this times deviation^2 / (2 `recruitment_sd`^2) to the objective, for each of them."""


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
    relative_sd: ByYearFromLast = 1.0
    """By year: multiplies `recruitment_sd`. A step may count back from the terminal year, as in
    `{ 1982 = 1, last-1 = 0.5, last = 0.2 }`, and then moves with it in a retrospective."""
    mean_deviation_sd: Positive | None = None
    """Hold the mean deviation near zero, with this SD, as ASAP3 does."""
    asap_log_weight: float = 0.0
    """Add this times the sum of log expected recruitment to the objective, as ASAP3 does with
    likelihood constants on. It is only for matching ASAP3."""
    covariates: dict[str, Effect] = Field(default_factory=dict)
    """Covariates of log recruitment, by their names in the covariates table."""
    deviations: RecruitmentDeviations | None = None
    """Estimate a deviation from the curve for each year class, which is named by its year of spawning. It
    needs `initial.form = "year-classes"`."""
    late: LateRecruitment | None = None
    """With `deviations`: a different rule for the last year classes."""


class EquilibriumFishing(Section):
    fleet: str
    """A fleet that fished before the first year, at the parameter `equilibrium_fleet_f`."""
    season: int | None = None
    """The season in which it did so, if it has several."""
    catch: Positive | None = None
    """Its catch in that equilibrium, if it is to be fitted."""
    cv: Positive = 0.1
    """CV of that catch."""


class Initial(Section):
    form: Literal["by-age", "equilibrium", "year-classes"] = "by-age"
    """First-year numbers above the first age: from the priors `initial_numbers`; or lognormal
    around the equilibrium of unfished recruitment under `equilibrium_f`; or an equilibrium under `fishing`
    and `recruitment_regime`, times the deviations of the year classes before the first year."""
    fishing: list[EquilibriumFishing] = Field(default_factory=list)
    """With `year-classes`: the fleets that fished in that equilibrium."""
    on_curve: bool = False
    """With `year-classes`: recruitment in that equilibrium is the curve's under that fishing, and not the
    unfished one."""
    regime_weight: Annotated[float, Field(ge=0)] = 0.0
    """With `year-classes`: the weight of a normal penalty on that equilibrium's `recruitment_regime`. Its
    SD is `recruitment_sd` / (1 / M - 0.5), with M at half the last age."""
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
