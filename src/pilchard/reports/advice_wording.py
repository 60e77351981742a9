"""Reference points, options and risks in words that a manager can read."""

import json
import math
from collections.abc import Mapping
from typing import Any

from pilchard.diagnostics.evidence import ESTIMATE
from pilchard.tables.writing import rounded

POINTS = {
    "f0.1": ("F0.1", "F at which yield per recruit rises a tenth as fast as it first did", "f"),
    "fmax": ("Fmax", "F that gives the most yield per recruit", "f"),
    "fmsy": ("Fmsy", "F that gives the largest long-run catch", "f"),
    "msy": ("MSY", "That catch, by the directed fleets", "biomass"),
    "ssb_msy": ("SSBmsy", "Spawning biomass at Fmsy", "biomass"),
    "unfished_ssb": ("Unfished SSB", "SSB0, or B0: spawning biomass with no fishing", "biomass"),
    "limit": ("Limit", "Blim: the spawning biomass to stay above", "biomass"),
    "depletion": ("Depletion", "SSB/SSB0: the terminal year's SSB as a share of unfished SSB", "%"),
    "ssb_over_limit": ("SSB / limit", "The terminal year's SSB over the limit", ""),
    "ssb_over_ssb_msy": ("SSB / SSBmsy", "The terminal year's SSB over SSBmsy", ""),
    "f_over_fmsy": ("F / Fmsy", "F in the last year with a known catch, over Fmsy", ""),
    "fmsy_proxy": ("Fmsy proxy", "The F that overfishing is judged against, in place of Fmsy", "f"),
    "msy_proxy": ("MSY proxy", "The long-run catch at that F", "biomass"),
    "ssb_msy_proxy": ("SSBmsy proxy", "Spawning biomass at that F", "biomass"),
    "ssb_over_ssb_msy_proxy": ("SSB / SSBmsy proxy", "The terminal year's SSB over that", ""),
    "f_over_fmsy_proxy": (
        "F / Fmsy proxy",
        "F in the last year with a known catch, over the proxy",
        "",
    ),
}
MODE_RISKS = (
    "This run is a mode, a single best fit. It leaves out all uncertainty about the stock today, so "
    "its risks and largest catches are misstated. For advice, assess the model without --mode."
)
RISKS = {
    "below-cutoff": "biomass falling below the cutoff",
    "below-limit": "spawning biomass falling below the limit",
    "above-fmsy": "overfishing",
    "decline": "spawning biomass being smaller than now",
}


def point_label(name: str, unit: str) -> tuple[str, str]:
    """A reference point's name with its unit, and its meaning."""
    spr = name.upper(), f"F that leaves {name[1:]} of unfished spawning per recruit", "f"
    label, meaning, kind = POINTS.get(name, spr)
    units = {"f": " (per year)", "biomass": f" ({unit})", "%": " (%)", "": ""}
    return label + units[kind], meaning


def in_percent(estimate: Mapping[str, Any]) -> dict[str, Any]:
    """A share's median and interval, as percentages."""
    return {key: estimate[key] and 100 * estimate[key] for key in ESTIMATE}


def option_label(option: str, unit: str) -> str:
    def step(kind: str, _: str, value: str) -> str:
        if not value:
            return {"recent": "Recent F", "fmsy": "Fmsy", "rule": "Harvest rule"}.get(kind, kind)
        number = float(value)
        catch = f"{number:,.10g} {unit}" if number else "No catch"
        return {"catch": catch, "f": f"F of {number:g}", "spr": f"SPR of {100 * number:g}%"}[kind]

    return ", then ".join(step(*map(str.strip, part.partition("="))) for part in option.split(","))


def rule_words(definition: str) -> str:
    """From a rule's settings as JSON, or the name of a function."""
    if not definition.startswith("{"):
        return definition
    settings = json.loads(definition)
    settings.pop("allocation", None)
    words = [
        f"{key} by {value['covariate']}" if isinstance(value, dict) else f"{key} {value:,.10g}"
        for key, value in settings.items()
    ]
    return ", ".join(words).replace("_", " ")


def whole_percent(probability: float | None) -> str:
    """A probability in whole per cent, which is all that a few thousand simulations can tell."""
    if probability is None or not rounded(probability):
        return "not defined"
    return "<1%" if probability < 0.005 else ">99%" if probability > 0.995 else f"{probability:.0%}"


def round_down(catch: float) -> float:
    """To three digits, so that a largest catch is never overstated."""
    step = 10 ** (math.floor(math.log10(catch)) - 2) if catch > 0 else 1
    return float(math.floor(catch / step) * step)
