"""Sort a model's observations into Pilchard's fleets and surveys, each with one row a year and season.

Stock Synthesis lets any fleet have any observation at any month. What a fleet of Pilchard's cannot hold, such
as its CPUE or a sample from a season with no catch, goes to a survey that mirrors its selectivity.
"""

from dataclasses import dataclass, field

import numpy as np

from pilchard.importers.ss3 import files as codes
from pilchard.importers.ss3.data_file import FISHERY
from pilchard.importers.ss3.files import Files

SPAWNING_BIOMASS, DEVIATION, RECRUITS, DEPLETION, EFFORT = 30, 31, 33, 34, 2
INSTANT = 1000

type Cell = tuple[int, int]  # a year and a season


@dataclass
class Series:
    """`times` is the share of the season that had passed, or None for a total over the season."""

    fleet: int
    is_fleet: bool = False
    times: dict[Cell, float | None] = field(default_factory=dict)
    indices: dict[Cell, np.ndarray] = field(default_factory=dict)
    ages: dict[Cell, np.ndarray] = field(default_factory=dict)

    @property
    def seasons(self) -> list[int]:
        return sorted({season for _, season in self.times})

    def suits(self, cell: Cell, time: float | None) -> bool:
        """A survey cannot mix totals and instants."""
        alike = (time is None) == (next(iter(self.times.values()), time) is None)
        return alike and self.times.get(cell, time) == time


class Sorting:
    """`lacking` lists what no series can hold. `catch` is (fleet, year, season)."""

    def __init__(self, files: Files) -> None:
        self.files, self.data = files, files.data
        self.catch = np.stack([self.data.catches(year) for year in files.calendar.years], axis=1)
        self.lacking: list[str] = []
        self.series: list[Series] = []
        self._first_read: dict[tuple[int, ...], float] = {}
        indices = files.fitted(self.data.indices, codes.INDEX)
        ages = files.fitted(self.data.ages, codes.AGES)
        for row in (*self.data.indices, *self.data.lengths, *self.data.ages):
            self._when(row)
        for number, fleet in enumerate(self.data.fleets, 1):
            own = [Series(number, is_fleet=True)] if fleet.kind == FISHERY else []
            for year, season in np.argwhere(self.catch[number - 1] > 0).tolist() if own else ():
                own[0].times[self.data.first + year, season] = None
            index = self._index(number, indices[indices[:, 2] == number])
            special = self.data.index_settings[number - 1, 0] > 1
            own += [] if special else [index]
            self._ages(own, number, ages[(ages[:, 2] == number) & ages[:, 9:].any(axis=1)])
            self.series += [each for each in (*own, *[index] * bool(special)) if each.times]
            for rows, fitted in ((self.data.indices, indices), (self.data.ages, ages)):
                if number in fitted[:, 2] and (rows[abs(rows[:, 2]) == number, 1] < 0).any():
                    self.lacking.append(f"super-periods ({fleet.name})")

    def _when(self, row: np.ndarray) -> tuple[Cell, float | None]:
        """A fleet has one time in each subseason, which is the first that was read."""
        calendar, fleet, month = self.files.calendar, int(abs(row[2])), abs(row[1])
        season, since = calendar.locate(min(max((month % INSTANT - 1) / 12, 0), 1 - 1e-9))
        cell, share = (int(row[0]), season), round(float(since / calendar.lengths[season]), 9)
        if not (self.data.fleets[fleet - 1].instant or month > INSTANT):
            return cell, None
        key = fleet, *cell, int(share * self.data.subseasons + 1e-6)
        return cell, self._first_read.setdefault(key, max(share, 0.0))

    def _index(self, fleet: int, rows: np.ndarray) -> Series:
        files, series, units = self.files, Series(fleet), self.data.index_settings[fleet - 1, 0]
        name = self.data.fleets[fleet - 1].name
        for row in rows:
            (year, season), time = self._when(row)
            if units in (SPAWNING_BIOMASS, DEPLETION, RECRUITS):  # of the latest spawning
                year, season, time = year - (season < files.calendar.spawning), 0, 0.0
            if year < self.data.first:
                self.lacking.append(f"an index of the spawning before the first year ({name})")
            if units in (RECRUITS, DEVIATION):
                year, season, time = year + files.lag, files.settlement[0], 0.0
            if (year, season) in series.indices or not series.suits((year, season), time):
                self.lacking.append(f"an index with several timings in a season ({name})")
            series.indices[year, season], series.times[year, season] = row, time
        return series

    def _ages(self, own: list[Series], fleet: int, rows: np.ndarray) -> None:
        for row in rows:
            cell, time = self._when(row)
            free = (s for s in own if cell not in s.ages and (cell in s.times or not s.is_fleet))
            if (series := next((each for each in free if each.suits(cell, time)), None)) is None:
                own.append(series := Series(fleet))
            series.ages[cell], series.times[cell] = row, time

    @property
    def last_year(self) -> int:
        """Observations may follow the last catch."""
        return max([self.data.last, *(year for each in self.series for year, _ in each.times)])
