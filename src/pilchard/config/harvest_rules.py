"""One general harvest rule, of which the named ones are settings. Each key's docstring is its entry in the
reference page."""

import math
import re
from statistics import NormalDist
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from pilchard.config.sections import Section
from pilchard.config.values import Positive, Share, is_number

# The reference points that a rule or a catch option may name, besides such as f40% and b40%.
F_POINTS = ("fmsy", "fmsy-lower", "fmsy-upper", "fpa", "fp05", "flim", "f0.1", "fmax")
SSB_POINTS = ("b0", "bmsy", "blim", "bpa", "btrigger")
MAX_SIGMA = 2.0
Probability = Annotated[float, Field(gt=0, lt=1)]

# The Pacific Fishery Management Council's Emsy, a cubic in the three-year mean CalCOFI temperature.
_EMSY = {"polynomial": [0.0041863, -0.19723, 3.25209, -18.46452]}
_SARDINE = {"fraction": _EMSY, "distribution": 0.87}
_TIER_3 = {"trigger": "b40%", "limit": "0.05 b40%", "applied_to": "each-draw"}
KINDS: dict[str, dict[str, Any]] = {
    "ices": {"f": "fmsy", "trigger": "btrigger", "escapement": "blim"},
    "escapement": {"escapement": "bpa"},
    "40:10": {
        "spr": 0.4,
        "indicator": "depletion",
        "trigger": 0.4,
        "limit": 0.1,
        "ramp": "catch",
        "applied_to": "each-draw",
    },
    "tier-3": _TIER_3 | {"spr": 0.4},
    "tier-3-ofl": _TIER_3 | {"spr": 0.35},
    "sardine-ofl": _SARDINE,
    "sardine-abc": _SARDINE,
    "sardine-acl": _SARDINE
    | {
        "caps": [
            {"up_to": 50_000, "catch": 2200},
            {"above": 50_000, "below": 150_000, "fraction": 0.05},
        ]
    },
    "sardine-guideline": _SARDINE
    | {"fraction": _EMSY | {"minimum": 0.05, "maximum": 0.2}, "cutoff": 150_000, "cap": 200_000},
}


def named_level(text: str, letter: str) -> tuple[float, str]:
    """The multiple and the point in such as "0.8 fmsy" or "b40%". `letter` is f for an F and b for an SSB."""
    names = F_POINTS if letter == "f" else SSB_POINTS
    found = re.fullmatch(r"(\d*\.?\d+)?\s*[x*]?\s*([a-z].*)", text.strip().casefold())
    name = found[2].replace("_", "-") if found else ""
    share = re.fullmatch(rf"{letter}(\d+(\.\d+)?)%", name)
    if not (found and (name in names or (share and 0 < float(share[1]) < 100))):
        raise ValueError(
            f"'{text}' is not a number or a reference point. Name one of {', '.join(names)} or "
            f'{letter}40%, or a multiple of one, as in "0.8 {names[0]}".'
        )
    return float(found[1] or 1), name


def _level(letter: str) -> Any:
    def checked(value: Any) -> Any:
        if isinstance(value, str):
            named_level(value, letter)
        elif not (value is None or (is_number(value) and value >= 0)):
            raise ValueError("must be 0 or more, or the name of a reference point in quotes.")
        return value

    return PlainValidator(checked)


class CovariateFraction(Section):
    covariate: str | None = None
    """Name in the covariates table. Its value T in the terminal year sets the fraction."""
    value: float | None = None
    """T itself, in place of a covariate."""
    quadratic: tuple[float, float, float] | None = None
    """[a, b, c] of a T^2 + b T + c. Only the rising branch is used: beyond the turning point the
    fraction stays at its value there."""
    polynomial: Annotated[list[float], Field(min_length=1)] | None = None
    """In place of that, the coefficients of any polynomial in T, from the highest power down."""
    minimum: Share = 0.0
    """Lowest fraction."""
    maximum: Share = 1.0
    """Highest fraction."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.minimum > self.maximum:
            raise ValueError("minimum is above maximum. Swap them.")
        for pair in (("covariate", "value"), ("quadratic", "polynomial")):
            if sum(getattr(self, key) is not None for key in pair) != 1:
                raise ValueError(f"needs '{pair[0]}', or else '{pair[1]}'. Give exactly one.")
        return self


class Cap(Section):
    above: Annotated[float, Field(ge=0)] = 0.0
    """It applies where the rule's indicator is above this."""
    below: Positive | None = None
    """And below this."""
    up_to: Positive | None = None
    """Or at or below this."""
    catch: Annotated[float, Field(ge=0)] | None = None
    """The largest catch there."""
    fraction: Share | None = None
    """Or the largest share of the biomass."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.catch is None) == (self.fraction is None):
            raise ValueError("a cap needs 'catch', or else 'fraction'. Give exactly one.")
        return self


class SigmaBuffer(Section):
    p_star: Probability
    """The buffer is exp(sigma z), where z is the normal quantile of this P*, rounded to three decimals."""
    sigma: Positive
    """The agreed SD of the log OFL. The Pacific council's categories 1, 2 and 3 have 0.5, 1 and 2."""
    rate: Annotated[float, Field(ge=0)] = 0.0
    """Sigma grows by this share for each year after the first that follows the assessment, up to 2."""

    def factor(self, years_after: int) -> float:
        """For a catch so many years after the year in which the assessment was made."""
        grown = self.sigma * (1 + self.rate * max(years_after - 1, 0))
        sigma = min(grown, max(MAX_SIGMA, self.sigma))
        return round(math.exp(sigma * NormalDist().inv_cdf(self.p_star)), 3)


def _share_or(kind: type[Section], remedy: str) -> Any:
    def checked(value: Any) -> Any:
        if isinstance(value, dict | kind):
            return kind.model_validate(value)
        if value is None or (is_number(value) and 0 <= value <= 1):
            return value
        raise ValueError(f"must be a number from 0 to 1, or a table that {remedy}.")

    return PlainValidator(checked)


class HarvestRule(Section):
    kind: (
        Literal[
            "ices",
            "escapement",
            "40:10",
            "tier-3",
            "tier-3-ofl",
            "sardine-ofl",
            "sardine-abc",
            "sardine-acl",
            "sardine-guideline",
        ]
        | None
    ) = None
    """[A named rule](advice.md#named-rules), which supplies the keys that you do not give."""
    f: Annotated[Any, _level("f")] = None
    """The F to fish at: a number, or a reference point such as `"fmsy"` or `"0.8 f40%"`. Give only one of
    this and the next three."""
    spr: Probability | None = None
    """Fish at the F that leaves this share of unfished SSB per recruit."""
    catch: Annotated[float, Field(ge=0)] | None = None
    """A constant catch."""
    fraction: Annotated[Any, _share_or(CovariateFraction, "names a covariate")] = None
    """Share of the biomass above the cutoff to harvest: a number, or the table below."""
    temperature: float | None = None
    """The value that the fraction follows, for the sardine's rules. It is short for `fraction.value`."""
    cutoff: Annotated[float, Field(ge=0)] = 0.0
    """With `fraction`: no harvest at or below this biomass."""
    distribution: Share = 1.0
    """Share of the stock in the managed area, which multiplies the catch."""
    indicator: Literal["ssb", "biomass", "depletion"] | None = None
    """What the next three keys and `caps` are levels of. Default: biomass with `fraction`, and otherwise SSB
    at spawning in the year of the catch."""
    trigger: Annotated[Any, _level("b")] = None
    """Below this level, fishing is cut back. A level is a number, or a point such as `"0.4 b0"`."""
    limit: Annotated[Any, _level("b")] = 0.0
    """The level at which that cut reaches zero."""
    threshold: Annotated[Any, _level("b")] = 0.0
    """No harvest at or below this level, but above it nothing is subtracted."""
    ramp: Literal["linear", "catch"] = "linear"
    """With `catch`, the straight line is multiplied by trigger / indicator, as in the 40:10 rule. It is then
    the catch that falls in a nearly straight line."""
    ssb_year: Literal["same", "before"] = "same"
    """Whether it reads the SSB of the catch's own year, or of the year before."""
    escapement: Annotated[Any, _level("b")] = None
    """Fishing is cut back, to zero if need be, so as to leave this SSB after the catch."""
    applied_to: Literal["median", "each-draw"] = "median"
    """In the year of the advice, the rule reads the median stock; or it is worked out in each draw, and the
    advice is the median of those catches."""
    p_star: Probability | None = None
    """The advice is this quantile of the draws' catches, in place of their median."""
    buffer: Annotated[Any, _share_or(SigmaBuffer, "gives p_star and sigma")] = None
    """Multiplies the catch, as from an OFL to an ABC: a number, or the table below."""
    cap: Positive | None = None
    """Largest catch."""
    caps: list[Cap] = Field(default_factory=list)
    """Largest catches that apply at some levels only."""
    max_increase: Annotated[float, Field(ge=0)] | None = None
    """The catch rises by at most this share of last year's."""
    max_decrease: Share | None = None
    """And falls by at most this share. Neither limit applies after a year with no catch."""
    limited_above: Annotated[Any, _level("b")] = None
    """Those two limits apply only while the indicator is above this level."""
    allocation: dict[str, Positive] = Field(default_factory=dict)
    """Relative shares of the catch, such as `{ south = 2, north = 1 }`."""

    @model_validator(mode="before")
    @classmethod
    def _filled_in(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        usual = dict(KINDS.get(str(table.get("kind")), {}))
        if own := {key for key in TARGETS if table.get(key) is not None}:
            usual = {key: value for key, value in usual.items() if key not in set(TARGETS) - own}
        whole = usual | table
        if isinstance(fraction := whole.get("fraction"), dict):
            fraction = usual.get("fraction", {}) | fraction
            stated = {"value": whole["temperature"]} if whole.get("temperature") is not None else {}
            if "fraction" in usual and not (stated or {"covariate", "value"} & set(fraction)):
                raise ValueError(
                    "needs the temperature that Emsy follows. Add temperature = 15.6, say."
                )
            whole["fraction"] = fraction | stated
        return whole

    @model_validator(mode="after")
    def _complete(self) -> Self:
        given = [key for key in TARGETS if getattr(self, key) is not None]
        if len(given) > 1 or (not given and self.escapement is None):
            raise ValueError(
                "needs exactly one of fraction, f, spr and catch; or an escapement; or a kind, such as "
                '"ices". Give one.'
            )
        numbers = is_number(self.trigger) and is_number(self.limit)
        levels = self.trigger, self.limit, self.threshold, self.limited_above
        problems = {
            "cutoff is for a fraction. Use limit and trigger, or threshold.": (
                self.cutoff and self.fraction is None
            ),
            "temperature is for a fraction that follows it. Remove it.": (
                self.temperature is not None and not isinstance(self.fraction, CovariateFraction)
            ),
            "limit and ramp need a trigger beside them. Add it.": (
                self.trigger is None and (self.limit or self.ramp != "linear")
            ),
            "limit must be below trigger. Correct them.": numbers and self.limit >= self.trigger,
            "needs the buffer between the OFL and the ABC. Add buffer = 0.722, say.": (
                self.kind in ("sardine-abc", "sardine-acl") and self.buffer is None
            ),
            "a level of depletion is a share of unfished SSB. Write 40% as 0.4.": (
                self.indicator == "depletion" and any(is_number(x) and x > 2 for x in levels)
            ),
            'a reference point is a level of SSB. Set indicator = "ssb", or give a number.': (
                self.reads == "biomass" and any(isinstance(x, str) for x in levels)
            ),
        }
        for problem in (problem for problem, found in problems.items() if found):
            raise ValueError(problem)
        return self

    @property
    def reads(self) -> str:
        return self.indicator or ("ssb" if self.fraction is None else "biomass")

    @property
    def covariate(self) -> str | None:
        return self.fraction.covariate if isinstance(self.fraction, CovariateFraction) else None

    @property
    def is_guideline(self) -> bool:
        """Whether its catch follows from the biomass alone, and so needs no projection."""
        others = self.escapement, self.p_star, self.max_increase, self.max_decrease
        plain = all(each is None for each in others) and not isinstance(self.buffer, SigmaBuffer)
        return plain and self.fraction is not None and self.reads == "biomass"

    @property
    def closure(self) -> float:
        """The biomass at or below which there is no harvest."""
        return (
            float(max(self.cutoff, self.threshold, self.limit)) if self.reads == "biomass" else 0.0
        )


TARGETS = ("f", "spr", "catch", "fraction")
