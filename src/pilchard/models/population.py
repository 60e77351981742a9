"""Survival of cohorts through years and seasons, inside the fished area and outside it.

Rates are per year. Arrays are (year, age), or (season, year, age) where they differ by season.
In biomass dynamics, "numbers" are biomass and "natural" is mortality less growth.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from pilchard.data.seasons import Calendar
from pilchard.equations.survival import Fate, mean_survival
from pilchard.priors.distributions import Tensor


@dataclass(frozen=True)
class Rates:
    """`fishing` is by season. `emigration` is None with one area."""

    calendar: Calendar
    fishing: Tensor
    natural: Tensor
    emigration: Tensor | None

    @property
    def loss(self) -> Tensor:
        """The rate at which fish inside vanish other than by fishing."""
        return self.natural if self.emigration is None else self.natural + self.emigration

    def fate(self, fishing: Tensor, years: Tensor) -> Fate:
        emigration = None if self.emigration is None else self.emigration * years
        return Fate.under(fishing * years, self.natural * years, emigration, pt)

    def over_each_season(self) -> Fate:
        return self.fate(self.fishing, self.calendar.lengths[:, None, None])

    def until_spawning(self, data: xr.Dataset) -> Fate:
        """From the start of the spawning season, under the parts of F and M that act before it."""
        f_years, m_years = (data[f"spawning_{rate}_fraction"].values for rate in "fm")
        emigration = None if self.emigration is None else self.emigration * m_years
        fishing = self.fishing[self.calendar.spawning]
        return Fate.under(fishing * f_years, self.natural * m_years, emigration, pt)

    def spawning_output(self, data: xr.Dataset) -> tuple[Tensor, Tensor]:
        """SSB per fish inside, and per fish outside, at the start of the spawning season."""
        fate = self.until_spawning(data)
        output = (data["maturity"] * data["spawning_weight"]).values
        return output * (fate.stays + fate.leaves), output * fate.outside


@dataclass(frozen=True)
class Population:
    """Numbers at the start of each season."""

    rates: Rates
    inside: Tensor
    outside: Tensor

    def at(self, season: int, years: float) -> tuple[Tensor, Tensor]:
        """Numbers inside and outside, this long after the start of a season."""
        fate = self.rates.fate(self.rates.fishing[season], years)
        return fate.survivors(self.inside[season], self.outside[season])

    def mean_inside(self) -> Tensor:
        """Each season's mean numbers inside."""
        lengths = self.rates.calendar.lengths[:, None, None]
        return self.inside * mean_survival((self.rates.fishing + self.rates.loss) * lengths, pt)


def seasonal_numbers(
    calendar: Calendar,
    plus_group: bool,
    ages: int,
    recruits: Tensor,
    initial: Tensor,
    survival: Tensor,
    arrivals: Tensor | None = None,
) -> Tensor:
    """Numbers at the start of each season, given its `survival` and the `arrivals` at its end.

    `recruits` is (year,), and `initial` holds the calendar's `initial_ages`. The seasons are
    regrouped into cycles from birthday to birthday, padded at both ends with steps of no time.
    """
    seasons, birthday = calendar.count, calendar.birthday
    cycles, before = calendar.years + (birthday > 0), -birthday % seasons
    present = np.ones((seasons, 1, ages))
    present[:, 0, 0] = [calendar.has_first_age(season) for season in range(seasons)]

    def by_cycle(values: Tensor, padding: float) -> Tensor:
        steps = values.swapaxes(0, 1).reshape((-1, ages))
        ends = [np.full((count, ages), padding) for count in (before, birthday)]
        return pt.concatenate([ends[0], steps, ends[1]]).reshape((cycles, seasons, ages))

    if calendar.starts_with_first_age:
        recruits, initial = pt.concatenate([initial[:1], recruits]), initial[1:]
    elif birthday:
        recruits = pt.concatenate([recruits, np.zeros(1)])
    # Recruits are carried unharmed from the birthday, and hidden until their season.
    kept = by_cycle(survival * present + (1 - present), 1.0)
    gained = by_cycle(pt.zeros_like(survival) if arrivals is None else arrivals, 0.0)
    over_cycle, added = kept[:, 0], gained[:, 0]
    for step in range(1, seasons):
        over_cycle = over_cycle * kept[:, step]
        added = added * kept[:, step] + gained[:, step]

    columns = [recruits]
    for age in range(ages - 1):
        survivors = columns[-1][:-1] * over_cycle[:-1, age] + added[:-1, age]
        columns.append(pt.concatenate([initial[age : age + 1], survivors]))
    if plus_group:
        inflow = columns[-1] + pt.concatenate([np.zeros(1), added[:-1, -1]])
        columns[-1] = _accumulate(inflow, over_cycle[:-1, -1], cycles)
    steps = [pt.stack(columns, axis=1)]
    for step in range(seasons - 1):
        steps.append(steps[-1] * kept[:, step] + gained[:, step])
    in_order = pt.stack(steps, axis=1).reshape((-1, ages))[
        before : before + calendar.years * seasons
    ]
    return in_order.reshape((calendar.years, seasons, ages)).swapaxes(0, 1) * present


def _accumulate(inflow: Tensor, kept: Tensor, length: int) -> Tensor:
    """x[t] = inflow[t] + kept[t - 1] x[t - 1], in log2(length) vector steps and with no scan."""
    reach = 1
    while reach < length:
        inflow = pt.concatenate([inflow[:reach], inflow[reach:] + kept * inflow[:-reach]])
        kept = kept[reach:] * kept[:-reach]
        reach *= 2
    return inflow


def survivorship(calendar: Calendar, plus_group: bool, total: Tensor, season: int = 0) -> Tensor:
    """Equilibrium numbers per recruit (age,) at the start of a season, under Z at age."""
    recruited, now = (
        calendar.since_birthday(calendar.starts[s]) for s in (calendar.recruitment, season)
    )
    alive = pt.exp(
        total[0] * recruited - pt.concatenate([np.zeros(1), pt.cumsum(total[:-1])]) - total * now
    )
    last = alive[-1:] / (1 - pt.exp(-total[-1:])) if plus_group else alive[-1:]
    return pt.concatenate([alive[:1] * float(calendar.has_first_age(season)), alive[1:-1], last])
