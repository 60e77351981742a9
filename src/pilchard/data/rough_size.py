"""The rough size of a stock, from its catches alone."""

import numpy as np

PEAK_EXPLOITATION, TYPICAL_F = 0.2, 0.1


def equilibrium_numbers(natural: np.ndarray, weight: np.ndarray, catch: np.ndarray) -> np.ndarray:
    """Numbers at age at an equilibrium whose biomass is five times the largest annual catch.

    `natural` is M (year, age), `weight` is (fleet, year, age) and `catch` (fleet, year).
    """
    total = natural.mean(axis=0) + TYPICAL_F
    numbers = np.exp(total - np.cumsum(total))
    numbers[-1] /= -np.expm1(-total[-1])
    exploitation = np.nansum(catch / np.maximum(weight @ numbers, 1e-300), axis=0)
    return np.asarray(numbers * (exploitation.max() / PEAK_EXPLOITATION or 1.0))
