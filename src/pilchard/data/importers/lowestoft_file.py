"""Read the files of an ICES (Lowestoft) data set: tables by year and age, and the tuning file."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pilchard.data.files import read_text
from pilchard.data.folder import span
from pilchard.data.schema import MAX_AGES, MAX_SOURCES, MAX_YEARS
from pilchard.errors import InputError, bad_input

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d{1,2})?", re.ASCII)
MISSING = ("na", "nan")


@dataclass(frozen=True)
class TuningSeries:
    """One series of the tuning file: catch per unit of effort, NaN where missing.

    A biomass index has the single column -1. `timing` is the middle of its period of the year.
    """

    name: str
    values: pd.DataFrame
    timing: float
    plus_group: bool


class _Lines:
    """The lines after the title that are not blank. Words after a line's numbers are a comment."""

    def __init__(self, path: Path) -> None:
        self.path, self.position = path, 0
        self.title, *rest = read_text(path).split("\n")
        self.lines = [
            (at, text.strip())
            for at, text in enumerate(rest, 2)
            if text.strip(" \t,")[:1] not in "#"
        ]
        self.notes: list[str] = []

    def error(self, problem: str) -> InputError:
        line = self.lines[self.position - 1][0] if self.position else 1
        return bad_input(self.path, f"line {line}", problem)

    def text(self, what: str) -> str:
        if self.position == len(self.lines):
            raise self.error(
                f"the file ends before {what}. It is cut short, or a header declares too much."
            )
        self.position += 1
        return self.lines[self.position - 1][1]

    def numbers(self, what: str, least: int = 1) -> list[float]:
        values, text = [], self.text(what).strip(",")
        if re.search(r"\d,\d", text) and re.search(r"\d\s+[-\d]", text):
            raise self.error(
                "numbers here contain commas. Use decimal points, and no thousands separators."
            )
        for token in re.split(r"[\s,]+", text):
            if token.lower() in MISSING:
                values.append(math.nan)
            elif NUMBER.fullmatch(number := token.removesuffix("+")):
                values.append(float(number.lower().replace("d", "e")))
            elif token[:1].isdigit():
                raise self.error(f"'{token[:30]}' in {what} is not a number. Correct it.")
            else:
                break
        if len(values) < least:
            raise self.error(
                f"expected {least} numbers for {what}, but found {len(values)}. Check the header."
            )
        return values

    def span(self, what: str, most: int, values: list[float] | None = None) -> range:
        first, last = (values or self.numbers(what, 2))[:2]
        if not (0 <= first <= last < min(first + most, 10_000) and first % 1 == last % 1 == 0):
            raise self.error(
                f"{first:g} to {last:g} cannot be {what}. Give the first and last, at most {most} apart."
            )
        return range(int(first), int(last) + 1)

    def rows(self, what: str, years: range, width: int, spare_ages: bool = False) -> np.ndarray:
        """A row may wrap over lines, or have spare columns, but all rows must be laid out alike.

        Only a tuning file may have `spare_ages` with real values: that is how ages are left out.
        """
        rows, layouts, count = [], [], len(years)
        for row in range(count):
            values: list[float] = []
            layout = []
            while len(values) < width:
                values += self.numbers(f"row {row + 1} of {what}")
                layout.append(len(values))
            layouts.append(layout)
            # Spare columns are believed only if several whole lines agree on them.
            doubtful = len(values) > width and (len(layout) > 1 or count == 1)
            if layout != layouts[0] or doubtful:
                raise self.error(
                    f"this row of {what}, or one just above it, does not have the {width} numbers that "
                    "its header declares. Add the missing ones (-1 if unknown), or remove the extra ones."
                )
            rows.append(values)
        table = np.array(rows)
        if table.shape[1] > width and np.array_equal(table[:, 0], years):
            table = table[:, 1:]  # the rows are labelled with their years
        if (table[:, width:] > 0).any():
            if not spare_ages:
                raise self.error(
                    f"each row has more than the {width} values declared. Correct the ages, or the rows."
                )
            self.notes.append(
                f"{self.path.name}: columns of {what} beyond the ages that its header declares."
            )
        table = table[:, :width]
        return np.where(table < 0, np.nan, table)

    def finish(self, remedy: str) -> None:
        while self.position < len(self.lines):
            if NUMBER.fullmatch(re.split(r"[\s,]+", self.text("its end"))[0]):
                raise self.error(f"there is more data than the header declares. {remedy}")


def read_matrix(path: Path) -> tuple[pd.DataFrame, str, list[str]]:
    """Values by year and age (NaN where negative or NA), the title, and what was set aside."""
    lines = _Lines(path)
    lines.numbers("the sex and file codes", 2)
    years = lines.span("the years", MAX_YEARS)
    ages = lines.span("the ages", MAX_AGES)
    shapes = {1: (years, len(ages)), 2: (years[:1], len(ages)), 3: (years[:1], 1), 5: (years, 1)}
    layout = lines.numbers("the layout code")[0]
    if layout not in shapes:
        raise lines.error(
            f"layout code {layout:g} is unknown. Use 1 (table), 2 (by age), 3 (one value) or 5 (by year)."
        )
    values = lines.rows("the table", *shapes[int(layout)])
    lines.finish("Correct the years or the layout code, or delete the extra rows.")
    table = pd.DataFrame(np.broadcast_to(values, (len(years), len(ages))), years, ages)
    return table, " ".join(lines.title.split()), lines.notes


def read_tuning(path: Path) -> tuple[list[TuningSeries], list[str]]:
    lines = _Lines(path)
    declared = lines.numbers("the number of fleets")[0]
    if declared - 100 not in range(MAX_SOURCES + 1):
        raise lines.error(f"{declared:g} should be 100 plus the number of fleets. Correct it.")
    fleets = [_fleet(lines) for _ in range(int(declared) - 100)]
    lines.finish("Correct the number of fleets on line 2, or the last fleet's years.")
    return fleets, lines.notes


def _fleet(lines: _Lines) -> TuningSeries:
    name = " ".join(lines.text("a fleet's name").strip(",").split())
    if len(words := re.split(r"[\s,]+", name)) > 1 and all(map(NUMBER.fullmatch, words)):
        raise lines.error(
            "expected a fleet's name, but found numbers. Check the years of the fleet above."
        )
    years = lines.span(f"the years of '{name}'", MAX_YEARS)
    start, end = lines.numbers(f"the codes and timing of '{name}'", 4)[2:4]
    if not 0 <= start <= end <= 1:
        raise lines.error(
            f"{start:g} to {end:g} is not a period of the year. Give two fractions from 0 to 1."
        )
    declared = lines.numbers(f"the ages of '{name}'", 2)
    plus_group = bool(re.search(r"\d\+", lines.lines[lines.position - 1][1]))
    ages = (
        lines.span(f"the ages of '{name}'", MAX_AGES, declared)
        if declared[0] >= 0
        else range(-1, 0)
    )
    rows = lines.rows(f"'{name}'", years, 1 + len(ages), spare_ages=True)
    effort = np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
    if (lost := np.isnan(effort[:, 0]) & (rows[:, 1:] > 0).any(axis=1)).any():
        lines.notes.append(
            f"'{name}' in {span(np.array(years)[lost])}: its effort is zero or missing."
        )
    return TuningSeries(
        name, pd.DataFrame(rows[:, 1:] / effort, years, ages), (start + end) / 2, plus_group
    )
