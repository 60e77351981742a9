"""Read the files of an ICES (Lowestoft) data set: tables by year and age, and the tuning file."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pilchard.config.model_file import MAX_AGES, MAX_SOURCES, MAX_YEARS
from pilchard.errors import InputError, span
from pilchard.importers.draft import Notes
from pilchard.importers.lowestoft.lines import Lines
from pilchard.importers.lowestoft.rows import CALENDAR, Spare, read_rows, starts_series

# Lines of text that may stand above a file's header.
MOST_TITLES = 20
Form = Literal["table", "tuning", "numbers", "text"]


@dataclass
class Table:
    """Values by year and age, NaN where missing. `by_year` and `by_age` say what the layout varies."""

    path: Path
    title: str
    values: pd.DataFrame
    by_year: bool
    by_age: bool

    @property
    def name(self) -> str:
        return self.path.name


@dataclass(frozen=True)
class TuningSeries:
    """One series of the tuning file: catch per unit of effort, NaN where missing.

    A biomass index has the single column -1. `period` is its start and end within the year.
    """

    name: str
    values: pd.DataFrame
    period: tuple[float, float]
    plus_group: bool


def peek(path: Path) -> tuple[Form, int | None]:
    """What a file's header makes it, and a table's type code. A damaged one is just `numbers`."""
    try:
        lines = Lines(path, Notes())
    except InputError:
        return "text", None
    if any(starts_series(lines, steps) and not _is_table(lines, steps) for steps in range(6)):
        return "tuning", None
    first = [lines.ahead(steps) for steps in range(MOST_TITLES)]
    code = _skip_to_years(lines)
    if _is_table(lines, 0):
        return "table", code
    return "numbers" if sum(map(bool, first)) > 2 else "text", None


def _is_table(lines: Lines, steps: int) -> bool:
    """Whether years, ages and a layout code lie ahead, starting at or just above `steps`."""
    counts = [len(lines.ahead(at)) for at in range(steps + 3)]
    return any(counts[at : at + 3] == [2, 2, 1] for at in range(steps + 1))


def _skip_to_years(lines: Lines) -> int | None:
    """Pass any further titles, and the line of sex and type codes if it is there. Returns the type."""
    titles = next((at for at in range(MOST_TITLES) if len(lines.ahead(at)) > 1), 0)
    lines.position += titles
    codes = lines.ahead()
    if len(codes) < 2 or codes[0] >= CALENDAR[0] or len(lines.ahead(2)) == 1:
        return None
    lines.position += 1
    return int(codes[1]) if codes[1] % 1 == 0 else None


def read_table(lines: Lines, fish: bool = False) -> Table:
    """If it counts `fish`, columns beyond its declared ages must be empty."""
    _skip_to_years(lines)
    years = lines.span("the years", MAX_YEARS)
    header = lines.lines[lines.position - 1].text
    ages = lines.span("the ages", MAX_AGES)
    layout = lines.numbers("the layout code")[0]
    if layout not in (1, 2, 3, 5):
        raise lines.error(
            f"layout code {layout:g} is unknown. Use 1 (table), 2 (by age), 3 (one value) or 5 (by year)."
        )
    by_year, by_age = layout in (1, 5), layout in (1, 2)
    width = len(ages) if by_age else 1
    labelled = len(lines.ahead()) == 2 and lines.ahead()[0] == years[0]
    lines.settle_commas(one_column=width == 1 and "," not in header and not labelled)
    spare: Spare = "copies" if not by_age else "no fish" if fish else "ages"
    values = read_rows(lines, "the table", years if by_year else None, width, spare)
    for line in (remarks := lines.lines[lines.position :]):
        numbers, word = lines.split(line)
        if len(numbers) >= width and not word:
            lines.doubt(
                f"the numbers from line {line.number} on stand below a remark, and are not read. "
                "The table above the remark is used."
            )
            break
    lines.set_aside(remarks)
    frame = pd.DataFrame(np.broadcast_to(values, (len(years), len(ages))).copy(), years, ages)
    return Table(lines.path, lines.title, frame, by_year, by_age)


def read_tuning(lines: Lines) -> list[TuningSeries]:
    """Every series in the file, whatever number of them line 2 declares."""
    declared = None
    for steps in range(MOST_TITLES):
        if starts_series(lines, steps + 1) and (steps or not lines.ahead()):
            break
        if lines.ahead(steps) and lines.ahead(steps)[0] >= 100 and len(lines.ahead(steps)) == 1:
            declared = lines.ahead(steps)[0]
            lines.position += steps + 1
            break
    lines.settle_commas()
    series: list[TuningSeries] = []
    while (name := _next_name(lines)) is not None:
        if len(series) == MAX_SOURCES:
            raise lines.error(f"there are more than {MAX_SOURCES} series. Remove some.")
        series.append(_series(lines, name))
    if not series and declared != 100:
        raise lines.error("the file ends before any series. Complete it, or leave the file out.")
    if declared is not None and declared != 100 + len(series):
        lines.doubt(
            f"its header has {declared:g} where 100 plus the number of series "
            f"would be {100 + len(series)}. Every series in the file is read, as in SAM; FLR and "
            "XSA read only the declared number."
        )
    return series


def _next_name(lines: Lines) -> str | None:
    """Move to the years of the next series, and give its name. None if only remarks are left."""
    passed = []
    while not lines.ended and not starts_series(lines):
        numbers, word = lines.split(lines.lines[lines.position])
        if len(numbers) > 1 and (not word or len(lines.ahead(1)) > 1):
            break  # a damaged header, which reading it will explain
        passed.append(lines.take("a series"))
    if lines.ended:
        lines.set_aside(passed)
        return None
    if passed:
        lines.set_aside(passed[:-1])
        return passed[-1].words
    # SAM takes a line that starts with # as a name.
    above = lines.every[lines.lines[lines.position].number - 2]
    return "" if above.text.strip() else above.words.strip("# ")


def _series(lines: Lines, name: str) -> TuningSeries:
    years = lines.span(f"the years of '{name}'", MAX_YEARS)
    start, end = lines.numbers(f"the codes and timing of '{name}'", 4)[2:4]
    timing = lines.lines[lines.position - 1]
    first = lines.ahead()[:1]
    biomass = bool(first) and not first[0] >= 0  # FLR writes NA
    declared = lines.numbers(f"the ages of '{name}'", 1 if biomass else 2)
    plus_group = bool(re.search(r"\d\+", lines.lines[lines.position - 1].text))
    if not (0 <= start <= end <= 1 or (biomass and math.isnan(start + end))):
        problem = f"{start:g} to {end:g} is not a period of the year."
        raise lines.error(f"{problem} Give two fractions from 0 to 1.", timing)
    ages = range(-1, 0) if biomass else lines.span(f"the ages of '{name}'", MAX_AGES, declared)
    rows = read_rows(lines, f"'{name}'", years, 1 + len(ages), "ages", effort=True)
    effort = np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
    if (lost := np.isnan(effort[:, 0]) & (rows[:, 1:] > 0).any(axis=1)).any():
        when = span(np.array(years)[lost])
        lines.notes.omitted.append(f"'{name}' in {when}: its effort is zero or missing.")
    values = pd.DataFrame(rows[:, 1:] / effort, years, ages)
    return TuningSeries(name, values, (start, end), plus_group)
