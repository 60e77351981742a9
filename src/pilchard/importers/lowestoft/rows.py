"""Read a block of rows, and settle what any rows and columns beyond its header's are."""

import math
import re
from typing import Literal

import numpy as np

from pilchard.errors import span
from pilchard.importers.lowestoft.lines import Line, Lines

# What columns beyond the declared ones may hold: ages to set aside; nothing, since fish would be
# lost; or only copies of the row's one value.
Spare = Literal["ages", "no fish", "copies"]
CALENDAR = (1800, 2200)


def read_rows(
    lines: Lines, what: str, years: range | None, width: int, spare: Spare, effort: bool = False
) -> np.ndarray:
    """A row for each of `years`, or one for all years. Negative values become NaN.

    A row may wrap over lines, or have spare columns, but all rows must be laid out alike.
    With `effort`, the first column is a tuning series' effort.
    """
    count = len(years) if years else 1
    if not lines.ahead() and len(lines.ahead(1)) >= width and lines.ahead(count):
        lines.set_aside([lines.take(what)])  # column headings
    start = lines.position
    rows = _cells(lines, what, count, width) or _wrapped(lines, what, count, width)
    step = (lines.position - start) // count
    rows += _further_rows(lines, what, rows, lines.lines[start : lines.position], width)
    source = lines.lines[start : lines.position : step]
    table, labels = np.array(rows), None
    if years:
        table, labels = _year_labels(lines, what, table, source, years, width, effort)
    table = _declared_rows(lines, what, table, source, years, labels)
    table = _declared_columns(lines, what, table, source, width, spare)
    return np.where(table < 0, np.nan, table)


def _cells(lines: Lines, what: str, count: int, width: int) -> list[list[float]]:
    """Rows from a spreadsheet in which some cells are blank. Empty unless they are all like that."""
    block = lines.lines[lines.position : lines.position + count]
    if len(block) < count or all(len(lines.split(line)[0]) >= width for line in block):
        return []
    marks = r"[\t;,]" if lines.comma == "separator" else r"[\t;]"
    rows = []
    for line in block:
        cells = [cell.strip(' "') for cell in re.split(marks, line.text)]
        values = [lines.value(cell) if cell else math.nan for cell in cells[:width]]
        if len(cells) < width or any(cells[width:]) or None in values:
            return []
        rows.append([value for value in values if value is not None])
    lines.position += count
    lines.omit(f"blank cells in {what}, which are taken as missing.")
    return rows


def _wrapped(lines: Lines, what: str, count: int, width: int) -> list[list[float]]:
    rows, layouts = [], []
    for row in range(count):
        values: list[float] = []
        layout = []
        while len(values) < width:
            more, word = lines.split(lines.take(f"row {row + 1} of the {count} in {what}"))
            values += more
            layout.append(len(values))
            if word and len(values) < width:
                raise lines.error(
                    f"expected {width} numbers in row {row + 1} of the {count} in {what}, but found "
                    f"{word[:30]!r}. Write a number (-1 if unknown), or correct the header."
                )
        layouts.append(layout)
        # Spare values at the end of a wrapped row may be the start of the next.
        if layout != layouts[0] or (len(values) > width and len(layout) > 1 and count > 1):
            raise lines.error(
                f"this row of {what}, or one just above it, does not have the {width} numbers that "
                "its header declares. Add the missing ones (-1 if unknown), or remove the extra ones "
                "and any spaces within numbers."
            )
        rows.append(values)
    return rows


def _further_rows(
    lines: Lines, what: str, rows: list[list[float]], block: list[Line], width: int
) -> list[list[float]]:
    """The rows that follow the declared ones, up to a remark or the next series."""
    further, length = [], len(rows[0])
    words = {lines.split(line)[1] for line in block}
    while not lines.ended and not starts_series(lines) and not starts_series(lines, 1, named=True):
        values, word = lines.split(lines.lines[lines.position])
        if not values or (word and len(values) < width + (width == 1 and word not in words)):
            break
        line = lines.take(what)
        for _ in range(len(block) // len(rows) - 1):
            values += lines.numbers(f"the rest of an undeclared row of {what}")
        if not any(value > 0 for value in values):
            values = [math.nan] * length
        elif len(values) != length:
            raise lines.error(
                f"there is more data in {what} than its header declares. Correct the header, or "
                "start this line with # if it is a remark.",
                line,
            )
        further.append(values)
    return further


def starts_series(lines: Lines, steps: int = 0, named: bool = False) -> bool:
    """Whether the years of a tuning series are `steps` ahead. If `named`, a name must be next."""
    years = lines.ahead(steps)
    if len(years) != 2 or not 0 <= years[0] <= years[1] or (named and len(lines.ahead()) > 1):
        return False
    return len(lines.ahead(steps + 1)) >= 4 and len(lines.ahead(steps + 2)) in (1, 2, 3)


def _is_calendar(column: np.ndarray) -> bool:
    inside = (column >= CALENDAR[0]) & (column <= CALENDAR[1]) & (column % 1 == 0)
    return len(column) > 1 and bool(inside.all()) and len(set(column)) == len(column)


def _year_labels(
    lines: Lines,
    what: str,
    table: np.ndarray,
    source: list[Line],
    years: range,
    width: int,
    effort: bool,
) -> tuple[np.ndarray, np.ndarray | None]:
    """The table without any column of years, and the year that each row is marked with."""
    for at in (0, -1) if table.shape[1] > width else ():
        column = table[:, at]
        if np.array_equal(column, years) or _is_calendar(column):
            if not set(years) <= set(column):
                problem = f"are marked {span(column)}, but its header declares {span(years)}."
                raise lines.error(f"the rows of {what} {problem} Make them agree.", source[0])
            return np.delete(table, at, axis=1), column
    if len(years) > 2 and np.array_equal(table[: len(years), 0], years):
        if not effort:
            problem = f"each row of {what} starts with its year, and is then one value short."
            raise lines.error(f"{problem} Correct the rows, or the ages in the header.", source[0])
        lines.doubt(f"{what} has years in place of effort, so its effort is taken as 1.")
        return np.column_stack([np.ones(len(table)), table[:, 1:]]), table[:, 0]
    marks = [re.match(r"\s*(\d{4})\b", line.comment) for line in source]
    column = np.array([float(mark[1]) if mark else math.nan for mark in marks])
    if len(column) == len(table) and _is_calendar(column):
        if (np.diff(column) == 1).all() and set(years) <= set(column):
            return table, column
        lines.doubt(
            f"the comments in {what} mark its rows {column[0]:g} to "
            f"{column[-1]:g}, which is not {span(years)} in order. The header's years are used."
        )
    return table, None


def _declared_rows(
    lines: Lines,
    what: str,
    table: np.ndarray,
    source: list[Line],
    years: range | None,
    labels: np.ndarray | None,
) -> np.ndarray:
    """Spare rows could belong at either end, so they go only if the choice is clear or is no matter."""
    count = len(years) if years else 1
    if years and labels is not None:
        kept = table[[labels.tolist().index(year) for year in years]]
        why = "they are of other years"
    elif not (table[count:] > 0).any():
        kept, why = table[:count], "they are empty"
    elif np.array_equal(table, np.broadcast_to(table[0], table.shape), equal_nan=True):
        kept, why = table[:count], "all the rows are equal"
    else:
        remedy = (
            f"If they start in {years[0]}, make its last year {years[0] + len(table) - 1}"
            if years
            else "If they are years, make the layout code 1 (by year and age) or 5 (by year)"
        )
        raise lines.error(
            f"there is more data than the header declares: {what} has {len(table)} rows, not "
            f"{count}. {remedy}; or else delete the extra rows.",
            source[min(count, len(source) - 1)],
        )
    if len(table) > count:
        lines.omit(
            f"{what} has {len(table)} rows, and its header declares {count}. "
            f"The extra rows are left out, since {why}."
        )
    return kept


def _declared_columns(
    lines: Lines, what: str, table: np.ndarray, source: list[Line], width: int, spare: Spare
) -> np.ndarray:
    kept, extra = table[:, :width], table[:, width:]
    if not extra.size:
        return kept
    for line in source:
        # Only a group of thousands starts with a zero, or follows a space inside a cell.
        cells = re.split(r"[\t;]| {2,}", line.text.strip())
        grouped = len(cells) >= width > 1 and any(
            re.fullmatch(r"\d{1,3}( \d{3})+([.,]\d+)?", cell) for cell in cells[1:]
        )
        if grouped or re.search(r"\d\s0\d\d\b", line.text):
            raise lines.error("numbers here seem to contain spaces. Remove them.", line)
    if not (extra > 0).any() or (spare == "copies" and (extra == kept).all()):
        return kept
    total = np.fmax(kept, 0).sum(axis=1, keepdims=True)
    if width > 1 and extra.shape[1] == 1 and np.allclose(np.fmax(extra, 0), total, rtol=0.005):
        lines.omit(f"the last column of {what}, which is the row's total.")
    elif spare == "ages":
        lines.omit(
            f"columns of {what} beyond the ages that its header declares. The "
            "first columns are used."
        )
    else:
        remedy = (
            "Correct the layout code, or remove any spaces within numbers."
            if spare == "copies"
            else "Those fish would be lost: declare all the ages, and pool them with --plus-group."
        )
        problem = f"each row has more than the {width} values declared."
        raise lines.error(f"{problem} {remedy}", source[0])
    return kept
