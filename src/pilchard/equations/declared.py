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
