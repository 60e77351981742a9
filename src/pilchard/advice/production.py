"""A surplus production stock, as reference points and projections need it. Arrays are (draw,).

It is one class of fish, whose SSB is its biomass and whose F is its harvest rate.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pilchard.advice.dynamics import Year
from pilchard.advice.posterior_stock import Equilibrium, FittedStock
from pilchard.equations.population import Fish
from pilchard.equations.production import equilibrium_depletion, floored, growth
from pilchard.models.processes.production import REALISED
from pilchard.runs.assessment_run import Fitted

# A projected catch is capped where all fleets together would take this share of the biomass.
MOST_HARVEST = 0.9


@dataclass(frozen=True)
class Harvesting:
    """It stands for `Conditions`. `apical_f` is the directed fleets' harvest rate at a multiplier of 1, and
    `other` that of the rest. A year's population is its biomass."""

    r: np.ndarray
    capacity: np.ndarray
    shape: np.ndarray
    apical_f: np.ndarray
    other: np.ndarray

    def multiplier_for(self, harvest: Any) -> np.ndarray:
        possible = np.minimum(harvest, np.maximum(MOST_HARVEST - self.other, 0))
        return np.asarray(possible / np.where(self.apical_f > 0, self.apical_f, np.inf))

    def step(self, fish: Fish, multiplier: Any, recruits: None = None) -> tuple[np.ndarray, Fish]:
        biomass = np.maximum(fish.inside[:, 0], 1e-30 * self.capacity)
        gain = growth(np.log(biomass / self.capacity), self.r, self.shape, np)
        left = biomass * floored(1 + gain - self.per_recruit(multiplier).f, np)
        return biomass, fish._replace(inside=left[:, None])

    def measure(self, biomass: np.ndarray, multiplier: Any) -> Year:
        directed = multiplier * self.apical_f
        return Year(biomass, biomass, np.nan * biomass, directed + self.other, directed * biomass)

    def solved(self, quantity: str, target: np.ndarray, fish: Fish, recruits: None) -> np.ndarray:
        harvest = (
            target - self.other
            if quantity == "f"
            else target / np.maximum(fish.inside[:, 0], 1e-100)
        )
        return np.asarray(np.maximum(harvest, 0) / np.maximum(self.apical_f, 1e-100))

    def discards(self, biomass: np.ndarray, multiplier: Any) -> np.ndarray:
        return 0 * biomass

    def per_recruit(self, multiplier: Any) -> Year:
        """For each unit of biomass."""
        return self.measure(np.ones(len(self.r)), multiplier)


class ProductionStock(FittedStock):
    ssb_lag, recruitment_ignores_ssb = 1, False

    def _conditions(self, years: Any, fleet_years: Any = None, before_closure: Any = None) -> Any:
        harvest, directed = self.value("fleet_f"), self.fitted.structure.fishing.directed
        recent = fleet_years or years
        own = harvest[:, directed].sum(axis=1)[
            :, recent if before_closure is None else before_closure
        ]
        other = harvest[:, ~directed].sum(axis=1)[:, recent]
        r, capacity, shape = map(self.realised, REALISED[:3])
        return Harvesting(r, capacity, shape, own.mean(axis=1), other.mean(axis=1))

    def fish_in(self, position: int) -> Fish:
        biomass = self.value("biomass")[:, position, None]
        return Fish(biomass, 0 * biomass)

    def recruits_in(self, position: int) -> Any:
        return None

    @cached_property
    def start(self) -> Fish:
        biomass = self.value("next_biomass")[:, None]
        return Fish(biomass, 0 * biomass)

    @cached_property
    def unfished(self) -> Equilibrium:
        return self._equilibrium(Year(*np.zeros((len(Year._fields), self.count))))

    def _equilibrium(self, one: Year) -> Equilibrium:
        r, capacity, shape = map(self.realised, REALISED[:3])
        biomass = capacity * equilibrium_depletion(one.f, r, shape)
        return Equilibrium(one.f, np.nan * r, np.nan * r, one.catch * biomass, biomass, biomass)


def stock_of(fitted: Fitted, *settings: Any, **options: Any) -> FittedStock:
    """The arguments are those of `FittedStock`."""
    kind = ProductionStock if fitted.config.production else FittedStock
    return kind(fitted, *settings, **options)
