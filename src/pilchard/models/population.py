"""Survival of cohorts. Arrays are (year, age) and rates are per year."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from pilchard.priors.distributions import Tensor


@dataclass(frozen=True)
class Population:
    """Start-of-year numbers, and the mortality that acts on them."""

    numbers: Tensor
    fishing: Tensor
    natural: Tensor

    def at(self, timing: float | str) -> Tensor:
        """Numbers after a fraction t of the year, N exp(-Z t), or their mean N (1 - exp(-Z)) / Z."""
        total = self.fishing + self.natural
        if timing == "average":
            return self.numbers * (1 - pt.exp(-total)) / total
        return self.numbers * pt.exp(-total * timing)


def numbers_at_age(
    recruits: Tensor, initial: Tensor, survival: Tensor, shape: tuple[int, int], plus_group: bool
) -> Tensor:
    """N[y + 1, a + 1] = N[y, a] S[y, a]; a plus group also keeps its own survivors.

    `recruits` is (year,), and `initial` (age - 1,) holds the first year's older ages.
    """
    years, ages = shape
    columns = [recruits]
    for age in range(ages - 1):
        survivors = columns[-1][:-1] * survival[:-1, age]
        columns.append(pt.concatenate([initial[age : age + 1], survivors]))
    if plus_group:
        columns[-1] = _accumulate(columns[-1], survival[:-1, -1], years)
    return pt.stack(columns, axis=1)


def _accumulate(inflow: Tensor, kept: Tensor, length: int) -> Tensor:
    """x[t] = inflow[t] + kept[t - 1] x[t - 1], in log2(length) vector steps and with no scan."""
    reach = 1
    while reach < length:
        inflow = pt.concatenate([inflow[:reach], inflow[reach:] + kept * inflow[:-reach]])
        kept = kept[reach:] * kept[:-reach]
        reach *= 2
    return inflow


def survivorship(total: Tensor, plus_group: bool) -> Tensor:
    """Equilibrium numbers per recruit (age,) under total mortality at age."""
    alive = pt.exp(-pt.concatenate([np.zeros(1), pt.cumsum(total[:-1])]))
    if not plus_group:
        return alive
    return pt.concatenate([alive[:-1], alive[-1:] / (1 - pt.exp(-total[-1:]))])


def spawning_output(stock: xr.Dataset, fishing: Tensor, natural: Tensor) -> Tensor:
    """SSB per start-of-year fish: maturity x weight x survival to spawning."""
    before = stock["spawning_f_fraction"].values * fishing
    before = before + stock["spawning_m_fraction"].values * natural
    return (stock["maturity"] * stock["spawning_weight"]).values * pt.exp(-before)
