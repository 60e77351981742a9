"""Surplus production, for fits, reference points and projections alike.

P is biomass over K at the start of a year, H is that year's catch over that biomass, and m is the shape:

    expected P[t+1] = P[t] (1 + r (1 - P[t]^(m-1)) / (m - 1) - H[t])

Schaefer's model has m = 2, and Fox's is the limit at m = 1, where the middle term is -r ln P.
"""

from typing import Any

import numpy as np

SHAPES = {"schaefer": 2.0, "fox": 1.0}
# The share of the biomass that is left after a year bends away from zero over this width.
FLOOR_WIDTH = 0.01
# A shape is kept this far from 1, where the formulas are 0 / 0. That moves no result by a millionth.
NEAR_FOX = 1e-7


def _excess(shape: Any) -> Any:
    """m - 1."""
    return shape - 1 + NEAR_FOX * (abs(shape - 1) < NEAR_FOX / 2)


def growth(log_depletion: Any, r: Any, shape: Any, xp: Any) -> Any:
    """A year's surplus production per unit of biomass."""
    return -r * xp.expm1(_excess(shape) * log_depletion) / _excess(shape)


def floored(share: Any, xp: Any) -> Any:
    """The share of the biomass that is left, kept above zero. Above 0.15 it is unchanged to 8 digits."""
    scaled = share / FLOOR_WIDTH
    softplus = np.logaddexp(0, scaled) if xp is np else xp.softplus(scaled)
    return FLOOR_WIDTH * softplus + 1e-100


def equilibrium_depletion(harvest: Any, r: Any, shape: Any) -> np.ndarray:
    """Where production equals this harvest rate, or 0 if the stock cannot keep up with it."""
    with np.errstate(divide="ignore"):
        logs = np.log1p(np.maximum(-harvest * _excess(shape) / r, -1))
    return np.asarray(np.exp(logs / _excess(shape)))
