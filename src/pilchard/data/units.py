"""The one place where units are converted."""

import math

from pilchard.data.schema import Units
from pilchard.errors import suggest

POUND = 0.45359237
KILOGRAMS = {"g": 1e-3, "lb": POUND, "kg": 1.0, "short tons": 2000 * POUND, "t": 1e3, "kt": 1e6}
SPELLINGS = {
    **dict.fromkeys(["tonne", "tonnes", "metric tons", "metric tonnes", "mt"], "t"),
    **dict.fromkeys(
        ["kilotonnes", "thousand t", "thousand tonnes", "thousand mt", "thousands of tonnes"], "kt"
    ),
    **{f"{k}{t}": "kt" for k in ("1000", "'000", "000") for t in ("t", " t", " tonnes", " mt")},
    **dict.fromkeys(["lbs", "pounds"], "lb"),
    **dict.fromkeys(["kilograms", "kilogram", "kilos", "kgs"], "kg"),
    **dict.fromkeys(["grams", "gram", "grammes"], "g"),
    **dict.fromkeys(["percent", "per cent", "pct"], "%"),
}
FISH = {"fish": 1.0, "thousand fish": 1e3, "million fish": 1e6, "billion fish": 1e9}


def standard_unit(name: str) -> str:
    return SPELLINGS.get(name.casefold(), name.casefold())


def implied_weight_unit(units: Units) -> str:
    """The unit of weight that turns numbers into biomass, or "" if there is none that is known."""
    ratio = KILOGRAMS.get(units.biomass, 0) / FISH.get(units.numbers, math.inf)
    return next((name for name, size in KILOGRAMS.items() if math.isclose(size, ratio)), "")


def weight_factor(units: Units) -> float:
    """Units of biomass in one unit of numbers, for fish of unit weight."""
    if units.weight is None:
        return 1.0
    for key, known in (("biomass", KILOGRAMS), ("numbers", FISH)):
        if (name := getattr(units, key)) not in known:
            raise ValueError(f"key units.{key}: cannot convert to '{name}'. {suggest(name, known)}")
    return KILOGRAMS[units.weight] * FISH[units.numbers] / KILOGRAMS[units.biomass]
