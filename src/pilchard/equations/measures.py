"""What is reported of a population: biomass, SSB, recruitment and Fbar, each (row,)."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pilchard.equations.population import Fish, Population, Spawning

# Reported besides, for a stock in two areas.
AREA_SERIES = (
    "biomass_inside",
    "biomass_outside",
    "biomass_total",
    "recruitment_inside",
    "f_whole_stock",
)
SERIES = ("biomass", "ssb", "recruitment", "f")


@dataclass(frozen=True)
class Measures:
    """`weight` is the stock's, (row, age). `biomass_ages` and `f_ages` say which ages count."""

    spawning: Spawning
    weight: np.ndarray
    biomass_ages: np.ndarray
    biomass_time: float
    both_areas: bool
    f_ages: np.ndarray
    f_weighting: str

    def averaged(self, years: slice) -> Self:
        """With the mean biology of the rows at these positions."""
        spawning = Spawning(*(each[years].mean(axis=0) for each in self.spawning))
        return replace(self, spawning=spawning, weight=self.weight[years].mean(axis=0))

    def biomass_by_area(self, population: Population) -> Fish:
        fish = population.at(*population.rates.calendar.locate(self.biomass_time))
        return Fish(*((area * (self.weight * self.biomass_ages)).sum(axis=-1) for area in fish))

    def biomass(self, population: Population) -> Any:
        inside, outside = self.biomass_by_area(population)
        return inside + outside if self.both_areas else inside

    def ssb(self, population: Population) -> Any:
        return population.ssb_at_age(self.spawning).sum(axis=-1)

    def recruitment(self, population: Population) -> Any:
        season = population.rates.calendar.recruitment
        return population.inside[season, :, 0] + population.outside[season, :, 0]

    def f(self, population: Population) -> Any:
        return self.mean_over_ages(population.rates.f_at_age, population.inside[0])

    def mean_over_ages(self, f_at_age: Any, numbers: Any) -> Any:
        by = {
            "none": np.ones_like(self.weight),
            "numbers": numbers,
            "biomass": numbers * self.weight,
        }
        weights = by[self.f_weighting] * self.f_ages
        return (f_at_age * weights).sum(axis=-1) / weights.sum(axis=-1)
