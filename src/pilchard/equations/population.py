"""Survival, the catch equation and spawning, for fits, reference points and projections alike.

Rates are per year. Arrays are (row, age), or (season, row, age) where they differ by season. A row is a
year in a fit, where they are PyTensor's, and a draw in advice, where they are NumPy's; `xp` is the
matching namespace. In a model of biomass at age, "numbers" are biomass and "natural" is M less growth.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pilchard.equations.calendar import Calendar
from pilchard.equations.cohorts import follow_cohorts


class Fish(NamedTuple):
    """Numbers in the fished area and outside it."""

    inside: Any
    outside: Any


class Spawning(NamedTuple):
    """`output` is maturity times weight. F and M act for `f_years` and `m_years` of its season first."""

    output: np.ndarray
    f_years: np.ndarray
    m_years: np.ndarray


class Fate(NamedTuple):
    """Shares of the fish at the start of a period that are alive at its end.

    Of those inside, `stays` are still there and `leaves` are outside. Of those outside, `outside`.
    """

    stays: Any
    leaves: Any
    outside: Any

    def survivors(self, fish: Fish) -> Fish:
        return Fish(
            fish.inside * self.stays, fish.inside * self.leaves + fish.outside * self.outside
        )


def mean_survival(rate: Any, xp: Any) -> Any:
    """(1 - exp(-x)) / x: the mean of exp(-x t) over t from 0 to 1."""
    return (1 - xp.exp(-rate)) / rate


@dataclass(frozen=True)
class Rates:
    """`fishing` is by season, and `natural` may be. `emigration` is None with one area."""

    xp: Any
    calendar: Calendar
    fishing: Any
    natural: Any
    emigration: Any = None

    @property
    def loss(self) -> Any:
        """The rate at which fish inside vanish other than by fishing."""
        return self.natural if self.emigration is None else self.natural + self.emigration

    @staticmethod
    def in_season(rate: Any, season: Any) -> Any:
        """A rate that may or may not differ by season."""
        return rate[season] if np.ndim(rate) == 3 else rate

    @property
    def lengths(self) -> np.ndarray:
        return self.calendar.lengths[:, None, None]

    @property
    def f_at_age(self) -> Any:
        """F over the whole year."""
        return (self.fishing * self.lengths).sum(axis=0)

    def fate(self, season: int | slice, years: Any, f_years: Any = None) -> Fate:
        """Over the first `years` of a season, or with F acting for `f_years`. Survival is exp(-Z t), and
        emigrants die at M both before and after they go."""
        xp, natural = self.xp, self.in_season(self.natural, season) * years
        fishing = self.fishing[season] * (years if f_years is None else f_years)
        if self.emigration is None:
            stays = xp.exp(-(fishing + natural))
            return Fate(stays, *[xp.zeros_like(stays)] * 2)
        emigration = self.emigration * years
        lost, outside = fishing + emigration, xp.exp(-natural) * xp.ones_like(fishing)
        leaves = emigration * mean_survival(xp.maximum(lost, 1e-7), xp) * outside
        return Fate(xp.exp(-lost) * outside, leaves, outside)

    @cached_property
    def each_season(self) -> Fate:
        return self.fate(slice(None), self.lengths)

    def population(self, recruits: Fish, initial: Fish | None = None) -> "Population":
        """The years that follow from `initial` numbers; or without them, each row's equilibrium."""
        fate, first, xp = self.each_season, initial or Fish(None, None), self.xp
        inside = follow_cohorts(self.calendar, recruits.inside, first.inside, fate.stays, None, xp)
        if self.emigration is None:
            return Population(self, inside, xp.zeros_like(inside))
        outside = follow_cohorts(
            self.calendar, recruits.outside, first.outside, fate.outside, inside * fate.leaves, xp
        )
        return Population(self, inside, outside)

    def step(self, fish: Fish, recruits: Fish) -> tuple["Population", Fish]:
        """One year, from the fish at its start, and the survivors at the start of the next."""
        calendar, xp, starts = self.calendar, self.xp, []
        for season in range(calendar.count):
            if season == calendar.recruitment:
                areas = zip(recruits, fish, strict=True)
                fish = Fish(*(xp.concatenate([new[:, None], old[:, 1:]], 1) for new, old in areas))
            starts.append(fish)
            fish = Fate(*(each[season] for each in self.each_season)).survivors(fish)
            if calendar.ends_an_age(season):
                fish = Fish(*(calendar.aged(area, xp) for area in fish))
        return Population(self, *map(xp.stack, zip(*starts, strict=True))), fish


@dataclass(frozen=True)
class Population:
    """Numbers at the start of each season."""

    rates: Rates
    inside: Any
    outside: Any

    def at(self, season: int, years: Any, f_years: Any = None) -> Fish:
        """The fish alive this long after the start of a season."""
        fish = Fish(self.inside[season], self.outside[season])
        if f_years is None and not np.any(years):
            return fish
        return self.rates.fate(season, years, f_years).survivors(fish)

    def at_spawning(self, spawning: Spawning) -> Fish:
        return self.at(self.rates.calendar.spawning, spawning.m_years, spawning.f_years)

    def ssb_at_age(self, spawning: Spawning) -> Any:
        """Of both areas."""
        inside, outside = self.at_spawning(spawning)
        return (inside + outside) * spawning.output

    @cached_property
    def mean_inside(self) -> Any:
        """Each season's mean numbers inside: N (1 - exp(-Z t)) / (Z t)."""
        rates = self.rates
        return self.inside * mean_survival((rates.fishing + rates.loss) * rates.lengths, rates.xp)

    def catch(self, f: Any, seasons: np.ndarray | slice = slice(None)) -> Any:
        """Baranov's equation: numbers caught at the rates `f` (fleet, row, age), each in its own season.

        It is linear in `f`, which may thus be a selectivity, or be multiplied by weights.
        """
        return f * self.rates.lengths[seasons] * self.mean_inside[seasons]
