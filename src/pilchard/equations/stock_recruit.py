"""Stock-recruit curves: R / R0 as a function of depletion S / S0 and steepness h.

Each works on NumPy arrays or PyTensor variables; `xp` is the matching namespace.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pilchard.equations.declared import Declared


class StockRecruit(NamedTuple):
    """`equilibrium` is R / R0 as a function of SSB per recruit, as a share of the unfished one."""

    relative: Callable[[Any, Any, Any], Any]
    steepness: Declared | None
    equilibrium: Callable[[Any, Any, Any], Any] | None = None


def beverton_holt(depletion: Any, steepness: Any, xp: Any) -> Any:
    """4 h d / ((1 - h) + (5 h - 1) d)."""
    return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)


def flat_topped(depletion: Any, steepness: Any, xp: Any) -> Any:
    """Beverton-Holt, but no higher than it is at the unfished SSB."""
    return beverton_holt(xp.minimum(depletion, 1), steepness, xp)


def beverton_holt_equilibrium(spr: Any, steepness: Any, xp: Any) -> Any:
    return (4 * steepness * spr - (1 - steepness)) / ((5 * steepness - 1) * spr)


def ricker_equilibrium(spr: Any, steepness: Any, xp: Any) -> Any:
    return (1 + xp.log(spr) / (1.25 * xp.log(5 * steepness))) / spr


def ricker(depletion: Any, steepness: Any, xp: Any) -> Any:
    """d exp(1.25 ln(5 h) (1 - d))."""
    return depletion * xp.exp(1.25 * xp.log(5 * steepness) * (1 - depletion))


def mean(depletion: Any, steepness: Any, xp: Any) -> Any:
    return xp.ones_like(depletion)


STEEPNESS = Declared(
    "steepness",
    "Share of unfished recruitment produced at 20% of unfished SSB",
    {
        "distribution": "beta",
        "mean": 0.7,
        "sd": 0.17,
        "lower": 0.2,
        "upper": 1,
        "reason": "broad, and falling to zero at both limits.",
    },
    domain=(0.2, 1.0),
    attainable=(1.0,),
)
RICKER_STEEPNESS = Declared(
    "ricker_steepness",
    "Steepness of a Ricker curve, which can exceed 1",
    {
        "distribution": "lognormal",
        "median": 0.8,
        "log_sd": 0.6,
        "lower": 0.2,
        "reason": "broad, above the replacement line.",
    },
    domain=(0.2, math.inf),
)
CURVES = {
    "beverton-holt": StockRecruit(beverton_holt, STEEPNESS, beverton_holt_equilibrium),
    "flat-topped-beverton-holt": StockRecruit(flat_topped, STEEPNESS, beverton_holt_equilibrium),
    "ricker": StockRecruit(ricker, RICKER_STEEPNESS, ricker_equilibrium),
    "mean": StockRecruit(mean, None, mean),
}


def steepness_name(curve: str) -> str:
    """The name of a curve's parameter, or "" if it has none."""
    return getattr(CURVES[curve].steepness, "name", "")
