"""The sections of a model file on what is reported and advised. Each key's docstring is its entry in the
reference page."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from pilchard.config.sections import Section
from pilchard.config.values import Positive, Range, Share, is_number


def _fraction(value: Any) -> Any:
    if isinstance(value, dict | CovariateFraction):
        return CovariateFraction.model_validate(value)
    if is_number(value) and 0 <= value <= 1:
        return value
    raise ValueError("must be a number from 0 to 1, or a table that names a covariate.")


def _proxy(value: Any) -> Any:
    if value in (None, "none") or (is_number(value) and 0 < value < 1):
        return value
    raise ValueError('must be a share between 0 and 1, such as 0.4 for F40%, or "none".')


class Reporting(Section):
    biomass_from_age: int | None = None
    """`biomass` is the weight of fish of this age and older. Default: all."""
    biomass_time: Share = 0.0
    """Fraction of the year that has passed when it is measured."""
    biomass_area: Literal["total", "inside"] = "total"
    """With two areas, which fish it counts."""
    next_year: bool = False
    """Also report the stock at the start of the year after the terminal one, and base the harvest rule on
    it. Tables of stock weights, spawning weights and maturity then need that year."""
    biomass_thresholds: list[Positive] = Field(default_factory=list)
    """Report the probability that the latest biomass is below each of these."""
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
