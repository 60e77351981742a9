"""Survival over one period, for the fitted model and for projections alike.

Each function works on NumPy arrays or PyTensor variables; `xp` is the matching namespace.
"""

from dataclasses import dataclass
from typing import Any, Self


def mean_survival(rate: Any, xp: Any) -> Any:
    """(1 - exp(-x)) / x: the mean of exp(-x t) over t from 0 to 1."""
    return (1 - xp.exp(-rate)) / rate


@dataclass(frozen=True)
class Fate:
    """Shares of the fish at the start of a period that are alive at its end.

    Of those inside, `stays` are still there and `leaves` are outside. Of those outside, `outside`.
    """

    stays: Any
    leaves: Any
    outside: Any

    @classmethod
    def under(cls, fishing: Any, natural: Any, emigration: Any, xp: Any) -> Self:
        """From each rate times the period's length. Emigrants die at M before and after they go."""
        if emigration is None:
            stays = xp.exp(-(fishing + natural))
            return cls(stays, xp.zeros_like(stays), xp.zeros_like(stays))
        lost = fishing + emigration
        outside = xp.exp(-natural) * xp.ones_like(fishing)
        leaves = emigration * mean_survival(xp.maximum(lost, 1e-7), xp) * outside
        return cls(xp.exp(-lost) * outside, leaves, outside)

    def survivors(self, inside: Any, outside: Any) -> tuple[Any, Any]:
        return inside * self.stays, inside * self.leaves + outside * self.outside
