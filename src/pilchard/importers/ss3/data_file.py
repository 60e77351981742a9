"""Read a Stock Synthesis data file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pilchard.config.model_file import MAX_AGES, MAX_SOURCES, MAX_YEARS
from pilchard.importers.ss3.tokens import ANY_COUNT, SWITCH, Tokens, UnknownLayout

FISHERY, BYCATCH, SURVEY, PREDATOR = 1, 2, 3, 4
EQUILIBRIUM_YEAR = -999
YEARS, BINS = range(-9998, 9999), range(1001)


class Fleet(NamedTuple):
    """Fisheries and surveys alike. With `instant`, its observations are made at their month."""

    name: str
    kind: int
    instant: bool
    in_numbers: bool
    has_multiplier: bool


class Settings(NamedTuple):
    """How one fleet's compositions are fitted."""

    tail: float
    constant: float
    sexes_pooled: float
    top_pooled: float
    error: float
    parameter: float
    least_size: float


def _none() -> np.ndarray:
    return np.zeros((0, 9))


@dataclass
class DataFile:
    """Its lists keep the columns of the file, in which fleets count from 1. `keys` is (key, mean or SD,
    age), and `index_settings` (fleet, units or error type)."""

    path: Path
    first: int
    last: int
    months: np.ndarray
    subseasons: int
    spawning_month: float
    sex_code: int
    oldest: int
    areas: int
    fleets: list[Fleet] = field(default_factory=list)
    catch: np.ndarray = field(default_factory=_none)
    index_settings: np.ndarray = field(default_factory=_none)
    indices: np.ndarray = field(default_factory=_none)
    discards: np.ndarray = field(default_factory=_none)
    mean_weights: np.ndarray = field(default_factory=_none)
    population_bins: np.ndarray = field(default_factory=lambda: np.zeros(0))
    length_bins: np.ndarray = field(default_factory=lambda: np.zeros(0))
    length_settings: list[Settings] = field(default_factory=list)
    lengths: np.ndarray = field(default_factory=_none)
    age_bins: np.ndarray = field(default_factory=lambda: np.zeros(0))
    keys: np.ndarray = field(default_factory=lambda: np.zeros((0, 2, 1)))
    age_settings: list[Settings] = field(default_factory=list)
    range_method: int = 1
    ages: np.ndarray = field(default_factory=_none)
    sizes_at_age: np.ndarray = field(default_factory=_none)
    environment: np.ndarray = field(default_factory=_none)
    # A feature at which reading had to stop.
    stopped_at: str = ""

    @property
    def sexes(self) -> int:
        return abs(self.sex_code)

    @property
    def numbers(self) -> range:
        return range(1, len(self.fleets) + 1)

    @property
    def dirichlet_count(self) -> int:
        settings = self.length_settings + self.age_settings
        return int(max((each.parameter for each in settings if each.error), default=0))

    def catches(self, year: int) -> np.ndarray:
        """(fleet, season). Rows are summed, and one of season 0 is spread over the seasons."""
        found = np.zeros((len(self.fleets), len(self.months)))
        for _, season, fleet, catch, _ in self.catch[self.catch[:, 0] == year]:
            at = min(int(season), len(self.months)) - 1 if season else slice(None)
            found[int(fleet) - 1, at] += catch if season else catch / len(self.months)
        return found


def read_data(path: Path) -> DataFile:
    file = Tokens(path)
    first = file.code("the first year", range(1, 9000))
    last = file.code("the last year", range(first + 1, first + MAX_YEARS))
    months = file.numbers(
        "the months of a season", file.code("the number of seasons", range(1, 53))
    )
    if not (months > 0).all():
        raise file.error("every season needs some months.")
    data = DataFile(
        path,
        first,
        last,
        months,
        file.code("the number of subseasons", range(2, 53)),
        file.number("the spawning month"),
        file.code("the number of sexes", (-1, 1, 2)),
        file.code("the plus-group age", range(1, MAX_AGES)),
        file.code("the number of areas", range(1, 100)),
    )
    _read_fleets(file, data)
    _read_totals(file, data)
    try:
        _read_lengths(file, data)
        _read_ages(file, data)
        _read_rest(file, data)
    except UnknownLayout as feature:
        data.stopped_at = str(feature)
    return data


def _read_fleets(file: Tokens, data: DataFile) -> None:
    for _ in range(file.code("the number of fleets", range(1, MAX_SOURCES + 1))):
        kind, timing = file.code("a fleet's type", range(1, 5)), file.number("a fleet's timing")
        file.code("a fleet's area", range(1, data.areas + 1))
        unit = file.code("a fleet's catch unit", range(4))
        multiplier = file.code("a fleet's switch for a catch multiplier", SWITCH)
        name = file.word("a fleet's name")
        data.fleets.append(
            Fleet(name, kind, kind == SURVEY or timing >= 0, unit == 2, bool(multiplier))
        )
    for _ in (fleet for fleet in data.fleets if fleet.kind == BYCATCH):
        file.row("a bycatch fleet's settings", 6)
    seasons = "season", range(53)
    data.catch = file.rows(
        "catches", 5, {0: ("year", YEARS), 1: seasons, 2: ("fleet", data.numbers)}
    )


def _observations(file: Tokens, data: DataFile, what: str, width: int) -> np.ndarray:
    """Rows that start with a year, a month and a fleet, each of which may be negative."""
    fleets = [sign * number for sign in (-1, 1) for number in data.numbers]
    months = [
        sign * (base + month) for sign in (-1, 1) for base in (0, 1000) for month in range(14)
    ]
    checks = {0: ("year", YEARS), 1: ("month", months), 2: ("fleet", fleets)}
    return file.rows(what, width, checks)


def _read_totals(file: Tokens, data: DataFile) -> None:
    data.index_settings = np.array(
        [file.row("a fleet's index settings", 4)[1:3] for _ in data.fleets]
    )
    data.indices = _observations(file, data, "indices", 5)
    if count := file.code("the number of fleets with discards", range(len(data.fleets) + 1)):
        for _ in range(count):
            file.row("a fleet's discard settings", 3)
        data.discards = _observations(file, data, "discards", 5)
    if file.code("the switch for mean weights", SWITCH):
        file.number("the degrees of freedom of mean weights")
        data.mean_weights = _observations(file, data, "mean weights", 7)


def _settings(file: Tokens, what: str) -> Settings:
    settings = Settings(*file.row(f"a fleet's settings for {what}", 7))
    file.check(f"the error type of {what}", settings.error, range(4))
    file.check("the number of its Dirichlet parameter", settings.parameter, range(200))
    return settings


def _read_lengths(file: Tokens, data: DataFile) -> None:
    method = file.code("the method for population length bins", range(1, 4))
    if method == 2:
        width, low, high = file.numbers("the population length bins", 3)
        if not (width > 0 and 0 <= (high - low) / width < len(BINS) * 10):
            raise file.error("these are not a bin width, a smallest length and a largest.")
        data.population_bins = np.arange(low, high + width / 2, width)
    elif method == 3:
        count = file.code("the number of population length bins", BINS)
        data.population_bins = file.numbers("a population length bin", count)
    if switch := file.code("the switch for length compositions", range(3)):
        if switch == 1:
            data.length_settings = [_settings(file, "lengths") for _ in data.fleets]
        else:
            data.length_settings = [Settings(*row[2:]) for row in file.rows("length settings", 9)]
        data.length_bins = file.numbers(
            "a length bin", file.code("the number of length bins", BINS)
        )
        data.lengths = _observations(file, data, "lengths", 6 + data.sexes * len(data.length_bins))
    if method == 1:
        data.population_bins = data.length_bins


def _read_ages(file: Tokens, data: DataFile) -> None:
    if bins := file.code("the number of age bins", BINS):
        data.age_bins = file.row("the list of age bins", bins)
        if (np.diff(data.age_bins) <= 0).any():
            raise file.error("the age bins should rise.")
        count = file.code("the number of ageing keys", BINS)
        rows = [file.row("a row of an ageing key", data.oldest + 1) for _ in range(2 * count)]
        data.keys = np.reshape(rows, (count, 2, data.oldest + 1))
        data.age_settings = [_settings(file, "ages") for _ in data.fleets]
        data.range_method = file.code("the method for length ranges", range(1, 4))
        data.ages = _observations(file, data, "ages", 9 + data.sexes * bins)
    if file.code("the switch for size at age", SWITCH):
        data.sizes_at_age = _observations(file, data, "sizes at age", 7 + 2 * data.sexes * bins)


def _read_rest(file: Tokens, data: DataFile) -> None:
    if file.code("the number of environmental series", ANY_COUNT):
        data.environment = file.rows("environmental data", 3, {0: ("year", YEARS)})
    for feature, valid in (
        ("generalised size compositions", range(-1, 20)),
        ("tags", range(3)),
        ("morph compositions", SWITCH),
        ("priors on selectivity at age", SWITCH),
    ):
        if file.code(f"the switch for {feature}", valid):
            raise UnknownLayout(feature)
    file.close()
