"""The sections of a model file that make it a state-space model. Each key's docstring is its entry in the
reference page."""

from typing import Annotated, Literal

from pydantic import Field

from pilchard.config.groups import AgeGroups, Numbers, numbers_in
from pilchard.config.sections import Section
from pilchard.config.values import Range
from pilchard.errors import span

Tails = Annotated[float, Field(ge=0, le=1)]
OverAges = Literal["independent", "ar1", "equal"]


class Deviations(Section):
    over_years: Literal["independent", "ar1", "random-walk"] = "independent"
    """How each age's deviations follow one another from year to year."""
    over_ages: OverAges = "independent"
    """How one year's steps are correlated over age: not at all, less with each age between them, or
    equally between all ages."""
    ages: AgeGroups = "each"
    """[Groups of ages](state-space.md#groups-of-ages) that share one deviation.
    Ages in no group have none."""
    sd_ages: AgeGroups = "all"
    """Groups of ages that share one SD."""
    sd_of: Literal["values", "innovations"] = "values"
    """Whether the SD of independent or AR(1) deviations is their own or, as in WHAM, that of their
    innovations. A random walk's is always that of its steps."""
    heavy_tails: Tails = 0.0
    """Share of the steps that come from a t distribution with 3 degrees of freedom."""


class Survival(Deviations):
    over_years: Literal["independent", "ar1"] = "independent"
    """How each age's deviations follow one another from year to year."""
    ages: Literal["each"] = "each"
    """Every age but the first has its own deviations."""


class FAtAge(Deviations):
    over_years: Literal["random-walk"] = "random-walk"
    """Log F at each age is a random walk."""
    over_ages: OverAges = "ar1"
    """How one year's steps are correlated over the groups of `ages`."""
    ages: AgeGroups = "each"
    """[Groups of ages](state-space.md#groups-of-ages) that have the same F."""


class CatchabilityDeviations(Deviations):
    ages: AgeGroups = "all"
    """[Groups of ages](state-space.md#groups-of-ages) that share one deviation.
    Ages in no group have none."""


class SemiParametric(Deviations):
    years: Range
    """First and last year that have deviations."""
    over_years: Literal["independent", "ar1"] = "independent"
    """How each age's deviations follow one another from year to year."""
    before: Literal["none", "nearest", "mean"] = "none"
    """The deviations in earlier years: none, those of the first year, or their mean."""
    after: Literal["none", "nearest", "mean"] = "none"
    """Likewise in later years."""


class Multiplier(Section):
    years: Numbers
    """Years that share one multiplier, such as 1993 or `"1993-1995"`."""
    ages: Numbers = None
    """Ages that it applies to. Default: all."""
    name: str | None = None
    """Its name in the priors file. Entries with one name share their multiplier.
    Default: its years and ages."""

    @property
    def label(self) -> str:
        ages = "" if self.ages is None else f" age {span(numbers_in(self.ages))}"
        return self.name or span(numbers_in(self.years)) + ages
