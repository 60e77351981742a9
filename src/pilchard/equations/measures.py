"""What is reported of a population: biomass, SSB, recruitment and Fbar, each (row,)."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pilchard.equations.calendar import Calendar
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


@dataclass(frozen=True)
class NextYear:
    """The start of the year after the terminal one, with its own `weight` and spawning `output` at age.

    Its recruits may already have been `spawned`, and so be estimated.
    """

    calendar: Calendar
    measures: Measures
    weight: np.ndarray
    output: np.ndarray
    spawned: bool

    @property
    def per_fish(self) -> dict[str, np.ndarray]:
        """What a fish adds to each total that needs neither that year's catch nor unknown recruits."""
        calendar, measures = self.calendar, self.measures
        totals = (
            {"biomass": self.weight * measures.biomass_ages} if not measures.biomass_time else {}
        )
        totals |= (
            {"ssb": self.output}
            if not np.any(measures.spawning[1:]) and not calendar.spawning
            else {}
        )
        known = self.spawned or calendar.recruitment > 0
        return {name: each for name, each in totals.items() if known or not each[0]}

    def in_place_of(self, usual: Measures) -> Measures:
        """With this year's biology."""
        return replace(
            usual, weight=self.weight, spawning=usual.spawning._replace(output=self.output)
        )

    def values(self, population: Population, recruits: Any) -> dict[str, Any]:
        """Those totals and its recruitment. `recruits` are None unless they have been `spawned`."""
        calendar, xp = self.calendar, population.rates.xp
        numbers = population.inside[-1, -1] * population.rates.each_season.stays[-1, -1]
        numbers = (
            calendar.aged(numbers, xp) if calendar.ends_an_age(calendar.count - 1) else numbers
        )
        if self.spawned and calendar.recruitment == 0:
            numbers = xp.concatenate([xp.stack([recruits]), numbers[1:]])
        totals = {name: (numbers * each).sum() for name, each in self.per_fish.items()}
        return totals | ({"recruitment": recruits} if self.spawned else {})
