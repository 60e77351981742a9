"""Stock-recruit curves: R / R0 as a function of depletion S / S0 and steepness h.

Each works on NumPy arrays or PyTensor variables; `xp` is the matching namespace.
"""

from typing import Any


def beverton_holt(depletion: Any, steepness: Any, xp: Any) -> Any:
    """4 h d / ((1 - h) + (5 h - 1) d)."""
    return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)


def ricker(depletion: Any, steepness: Any, xp: Any) -> Any:
    """d exp(1.25 ln(5 h) (1 - d))."""
    return depletion * xp.exp(1.25 * xp.log(5 * steepness) * (1 - depletion))


def mean(depletion: Any, steepness: Any, xp: Any) -> Any:
    return xp.ones_like(depletion)


CURVES = {"beverton-holt": beverton_holt, "ricker": ricker, "mean": mean}
