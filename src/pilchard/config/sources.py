"""The sections of a model file that describe a fleet or survey. Each key's docstring is its entry in the
reference page."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, PlainValidator

from pilchard.config.groups import AgeGroups
from pilchard.config.sections import Section
from pilchard.config.state_space import (
    CatchabilityDeviations,
    FAtAge,
    Multiplier,
    SemiParametric,
    Tails,
)
from pilchard.config.values import AtAge, ByYear, LikelihoodName, Positive, Range, Share, is_number
from pilchard.equations.selectivity_forms import FORMULAS


def _timing(value: Any) -> Any:
    if value in ("average", "total", "spawning") or (
        is_number(value) and -1 / 12 - 1e-6 <= value <= 1
    ):
        return value
    raise ValueError(
        'must be a fraction of the year, from 0 to 1, or "average", "total" or "spawning".'
    )


if TYPE_CHECKING:
    Form = str
else:
    Form = Literal["free", "flat", "by-age", "logistic", "double-logistic", *FORMULAS]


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
    fixed or with its own prior. `logistic` and `double-logistic` are scaled to a maximum of 1, and `flat`
    is 1. [The model's page](model.md#selectivity) has the other formulas."""
    shared_ages: AgeGroups = "each"
    """For `increments` and `logit-by-age`: [groups of ages](state-space.md#groups-of-ages) that share one
    parameter."""
    knots: list[float] = Field(default_factory=list)
    """For `spline`: the ages of its knots."""
    ends: list[Literal["first", "last"]] = Field(default_factory=list)
    """The ends at which a `double-normal` has a parameter for its height, or a `spline` for its slope."""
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
    semi_parametric: SemiParametric | None = None
    """Log selectivity deviates from its curve by year and age, and is not rescaled (Xu and others 2019)."""
    age_curvature_sd: Positive | None = None
    """Penalise second differences of log selectivity over age, with this SD."""
    year_curvature_sd: Positive | None = None
    """Penalise second differences of log selectivity over years, with this SD."""
    fleet: str | None = None
    """Mirror the selectivity of this fleet, or of a survey that is listed earlier. A fleet can mirror only
    an earlier fleet. Only the next two keys may stand beside it."""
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
    ageing_mean: AtAge = None
    """At age: mean of the age that is read, which for no bias is the true age plus a half."""
    ageing_sd: AtAge = None
    """At age: SD of a normal ageing error, in place of a table of probabilities."""
    bins: list[int] | None = None
    """The youngest age of each bin, if the samples are not by single ages. The first bin also holds all
    younger fish and the last all older ones. The table has a column for each of these ages."""
    pool_tails: Share | None = None
    """In each sample, pool the youngest and oldest bins inward while they hold no more than this share."""
    pool_oldest: Annotated[int, Field(ge=0)] = 0
    """Pool so many of the oldest bins into the one before them."""
    added_constant: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """Added to every observed and expected proportion, which are then scaled to sum to 1 again."""
    name: str | None = None
    """Name of its likelihood's parameter in the priors file. Series with one name share it. Default: the
    fleet or survey."""
    likelihood_weight: Positive = 1.0
    """Multiplies its log likelihood."""
    pooled_from: int = 1
    """A sample with no season is pooled over the twelve months from the start of this one."""
    units: Literal["numbers", "biomass"] = "numbers"
    """What the proportions are of."""

    @property
    def binned(self) -> bool:
        """Whether an age without a value is pooled into a neighbour, and not left out."""
        return bool(self.bins or self.pool_oldest or self.pool_tails is not None)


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
        return isinstance(self, Survey) and self.measures in ("spawning-biomass", "depletion")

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
    known_catch: bool = False
    """Take the landings as exact, and solve F from them, so that it is no parameter. Their CV then matters
    only if the stock cannot supply them. It needs `recruitment.deviations`."""
    landings_in: Literal["biomass", "numbers"] = "biomass"
    """What its landings are stated in. Advice is always in biomass."""
    incidental_from: int | None = None
    """The year in which its fishery closed. Smaller landings from then on are not queried as a change of
    unit. It does not affect the fit."""
    keep_zero_weights: bool = False
    """A weight of 0 in its catch is meant as 0, and is not replaced as unknown."""
    relative_offset: Annotated[float, Field(ge=0)] = 0.0
    """This share of the observed catch is added to it and to the predicted catch before taking logs."""
    offset: Annotated[float, Field(ge=0)] = 0.0
    """Added to observed and predicted catch before taking logs. At 0, a year with no catch has
    F = 0; above 0, F is estimated in that year too."""
    unfitted_years: list[int] = Field(default_factory=list)
    """Years whose landings are unknown, or not to be fitted. F there follows its random walk, or with
    `known_catch` is that of the year before."""
    f_restarts: list[int] = Field(default_factory=list)
    """Years in which the random walk of F starts afresh from the prior `initial_f`."""
    f_ceiling: Positive = 3.0
    """The prior on F fades out near this value, and is flat well below it. With `known_catch`, it limits
    [F at a selectivity of 1](model.md#known-catches)."""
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
    measures: Literal[
        "biomass", "numbers", "spawning-biomass", "depletion", "recruitment-deviation", "effort"
    ] = "biomass"
    """`spawning-biomass`, as from an egg survey, uses maturity and spawning weight in place of
    selectivity and weight. `depletion` is that over unfished SSB. `recruitment-deviation` is the
    exponential of the deviation of the year's recruits, and `effort` is the F of `selectivity.fleet`."""
    females_only: bool = False
    """The index is of females: it is multiplied by the parameter `survey_sex_ratio`."""
    timing: Annotated[Any, PlainValidator(_timing)]
    """Fraction of the year that has passed at the survey, or `"average"` for the year's mean. With
    `seasons`, it refers to each season instead. With `"spawning"`, the fish are counted when SSB is,
    after the fractions of F and M that act before spawning. `"total"` is the mean times the length of the
    season, which is the catch per unit of F."""
    timing_by_year: str | None = None
    """Table of `year`, `season` if there are several, and the fraction of that season that had passed, for
    the years in which it differs from `timing`."""
    analytic_catchability: Literal["median", "mean"] | None = None
    """Catchability is no parameter, but is worked out from the index and the stock so as to fit best. With
    `mean`, half the variance is added to each log ratio."""
    catchability_of: str | None = None
    """Its own `catchability` multiplies that of this other survey."""
    power_pivot: Positive | None = None
    """The index is q x pivot x (abundance / pivot)^`index_power`. Default: the abundance that goes with the
    index's geometric mean."""
    extra_sd: Literal["variance", "added"] = "variance"
    """Whether `index_extra_sd` adds its square to the variance of a log index, or is added to its SD."""
    degrees_of_freedom: Positive | None = None
    """The errors of the log index follow Student's t, and not a normal distribution."""
    bias_correction: bool = False
    """The prediction is the mean of the index, and not its median."""
    likelihood_weight: Positive = 1.0
    """Multiplies the log likelihood of its index."""
    catchability_walk: bool = False
    """Log catchability takes a random step at each observation."""
    catchability_deviations: CatchabilityDeviations | None = None
    """Log catchability varies from year to year, and perhaps by age."""
    numbers_at_age: SurveyNumbers | None = None
    """Fit its table at age as lognormal indices with a catchability by age, in place of its total
    index, age compositions and selectivity."""
