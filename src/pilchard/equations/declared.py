"""How an equation declares a parameter of its own, which the catalogue of parameters then lists."""

import math
from typing import Any, NamedTuple


class Declared(NamedTuple):
    """`default` is a prior, as in a priors file. The ends of `domain` in `attainable` may be fixed at."""

    name: str
    meaning: str
    default: dict[str, Any]
    domain: tuple[float, float] = (0.0, math.inf)
    attainable: tuple[float, ...] = ()


# A beta prior may be stretched past a parameter's domain if it has less probability there than this.
NEGLIGIBLE_PROBABILITY = 1e-4
