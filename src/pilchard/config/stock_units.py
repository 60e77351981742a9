"""How a model's units of numbers, weight and biomass fit together."""

import math

from pilchard.config.model_file import Units
from pilchard.errors import suggest
from pilchard.tables.units import KILOGRAMS

FISH = {"fish": 1.0, "thousand fish": 1e3, "million fish": 1e6, "billion fish": 1e9}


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
