"""The sections of a model file that describe the stock. Each key's docstring is its entry in the
reference page."""

from typing import Annotated, Literal

from pydantic import Field

from pilchard.config.sections import Section
from pilchard.config.values import AtAge, ByYear, ByYearFromLast, CurveName, Positive, Range, Share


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
