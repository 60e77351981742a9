"""The sections of a model file on what is reported and advised. Each key's docstring is its entry in the
reference page."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from pilchard.config.sections import Section
from pilchard.config.values import Positive, Range, Share, is_number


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


class AgreedPoints(Section):
    fmsy: Positive | None = None
    """Overfishing is then judged against it."""
    fmsy_lower: Positive | None = None
    """The lower end of its range."""
    fmsy_upper: Positive | None = None
    """The upper end of its range."""
    fpa: Positive | None = None
    """The precautionary F."""
    flim: Positive | None = None
    """The limit F."""
    blim: Positive | None = None
    """The limit to keep SSB above."""
    bpa: Positive | None = None
    """The precautionary SSB."""
    btrigger: Positive | None = None
    """MSY Btrigger. Default: Bpa."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for names in (
            ("fmsy_lower", "fmsy", "fmsy_upper"),
            ("fpa", "flim"),
            ("blim", "bpa", "btrigger"),
        ):
            given = [name for name in names if getattr(self, name)]
            for low, high in pairwise(given):
                if getattr(self, low) > getattr(self, high):
                    raise ValueError(f"{low} is above {high}. Correct them.")
        return self


class LongTerm(Section):
    curve: Literal["model", "segmented"] | None = None
    """The simulated recruits follow the model's own curve, or a segmented regression. Default: the
    model's, unless its recruitment does not depend on SSB."""
    years: Range | None = None
    """The years of recruitment that the segmented regression is fitted to. Default: all."""
    advice_sd: Annotated[float, Field(ge=0, le=2)] = 0.212
    """SD of the innovations of the AR(1) error in the log of the F that is taken."""
    advice_autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.423
    """Its correlation between years."""


class ReferenceYears(Section):
    biology: Range
    """Reference points take weights, maturity and M as their means over these years."""
    fishing: Range
    """And each fleet's F at age as its mean over these."""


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
    reference_years: ReferenceYears | None = None
    """Other years than the last ones for reference points. Projections still use the last ones."""
    intermediate: str | None = None
    """The fishing of [the intermediate year](advice.md#the-intermediate-year), as a step such as
    `"recent"` or `"catch=50000"`. Default: `"recent"` under the ICES rule, and otherwise `"none"`."""
    last_tac: Positive | None = None
    """The TAC of the year before the advice. Changes and their limits are then taken from it."""
    last_advice: Positive | None = None
    """The catch that was advised for that year, for the table of catch scenarios."""
    agreed: AgreedPoints = AgreedPoints()
    """Reference points that a benchmark has set. Rules and options use them in place of estimated ones."""
    long_term: LongTerm = LongTerm()
    """Settings of the reference points that allow for recruitment noise."""

    @model_validator(mode="after")
    def _said_once(self) -> Self:
        for key, agreed in (("limit_ssb", "blim"), ("fmsy_proxy", "fmsy")):
            if getattr(self, key) and getattr(self.agreed, agreed):
                raise ValueError(f"{key} and agreed.{agreed} set the same thing. Remove one.")
        return self

    @property
    def stated_limit(self) -> float | None:
        return self.agreed.blim or self.limit_ssb


class Comparison(Section):
    file: str
    """Table of `year`, `quantity` (as in `timeseries.csv`), `value` and optionally `cv`, set beside
    the estimates. It is not fitted."""
    label: str
    """Whose estimates they are."""
    note: str = ""
    """Why they differ, for the report."""
