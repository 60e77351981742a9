"""The text of a catch option, read into a step for each year."""

import math
import re
from collections.abc import Collection
from typing import Literal, NamedTuple, get_args

from pilchard.config.harvest_rules import named_level
from pilchard.errors import suggest

Risk = Literal["below-cutoff", "below-limit", "above-fmsy", "decline"]
RISKS = get_args(Risk)
WORDS = ("recent", "fmsy")
# The range of each step's number. The upper end is left out.
RANGES = {
    "catch": (0, math.inf),
    "f": (0, math.inf),
    "spr": (0, 1),
    "ssb": (1e-300, math.inf),
    "change": (-1, math.inf),
    **dict.fromkeys(RISKS, (1e-300, 1)),
}
HOW = (
    "Write catch= or f= and 0 or more, or spr= and 0 to 1; ssb= and a biomass; risk= and a probability; or "
    "change= and such as -20%."
)


class Step(NamedTuple):
    """`kind` is a key of RANGES, one of WORDS or a rule's name. A `value` may name a reference point, or be
    "last". The catch may be kept `within` these shares below and above last year's."""

    kind: str
    value: float | str | None = None
    within: tuple[float, float] | None = None


def read_steps(text: str, rules: Collection[str] | None) -> list[Step]:
    """From such as "catch=50000, f=0.2, rule within 20%". Without `rules`, any name is taken to be a rule's.
    It raises ValueError."""
    return [_step(part.strip(), rules) for part in text.split(",")]


def _step(text: str, rules: Collection[str] | None) -> Step:
    within = None
    share = r"(\d+(?:\.\d+)?)\s*%"
    limited = re.fullmatch(rf"(.*\S)\s+within\s+(?:{share}|-{share}\s*\+{share})", text)
    if limited and text not in (rules or ()):
        text, both, down, up = limited.groups()
        within = min(float(both or down) / 100, 1), float(both or up) / 100
    kind, _, value = map(str.strip, text.partition("="))
    if value:
        kind = "below-limit" if kind == "risk" else kind
        return Step(kind, _value(kind, value), within)
    if rules is None or kind in (*WORDS, *rules):
        return Step(kind, None, within)
    if kind == "rule":
        raise ValueError(
            "the model has no [harvest_rule]. Add one and assess again, or give a file of rules."
        )
    remedy = suggest(kind, [*WORDS, *rules])
    raise ValueError(f"'{kind}' is no step. Write catch=, f= or spr= and a number. {remedy}")


def _value(kind: str, text: str) -> float | str:
    try:
        percent = text.endswith("%") and kind not in ("catch", "f", "ssb")
        number = float(text[:-1]) / 100 if percent else float(text)
    except ValueError:
        if kind in ("f", "ssb"):
            if text != "last":
                named_level(text, kind.replace("ssb", "b"))
            return text
        number = math.nan
    low, high = RANGES.get(kind, (0, 0))
    if not low <= number < high:
        raise ValueError(f"cannot read '{kind}={text}'. {HOW}")
    return number


def can_name_a_rule(name: str) -> bool:
    return not (name in (*WORDS, "rule") or set(name) & set(",=") or name != name.strip())
