"""The filled cells of an Excel workbook.

openpyxl finds the sheets, strings and styles. The cells are read here, because it pads every row to
its last formatted cell, and cannot tell a formula's empty result from one that was never computed.
"""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.cell.text import Text
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import is_date_format
from openpyxl.utils import coordinate_to_tuple, get_column_letter, range_boundaries
from openpyxl.utils.datetime import from_excel
from openpyxl.xml.functions import fromstring, iterparse

from pilchard.errors import InputError, bad_input, span, suggest
from pilchard.tables.cells import Cell, Merged, Percentage, Row, Unreadable, is_numeric
from pilchard.tables.files import MAX_CELLS, read_bytes, too_many_cells

MAX_UNPACKED_BYTES = 200_000_000
XLSXWRITER_CALCULATION_ID = "124519"
RECALCULATE = "Open the workbook in a spreadsheet, recalculate it and save it."


@dataclass
class _Grid:
    """Rows and columns count from 1. `formulas` holds the text of those with a stored value."""

    cells: dict[int, dict[int, Cell]] = field(default_factory=dict)
    formulas: dict[tuple[int, int], str] = field(default_factory=dict)
    merged: list[str] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)

    def holds_a_table(self) -> bool:
        return any(
            len(row) > 1
            and any(is_numeric(cell) or isinstance(cell, Unreadable) for cell in row.values())
            for row in self.cells.values()
        )


def workbook_rows(path: Path, sheet_name: str) -> tuple[list[Row], list[str]]:
    """The rows of a sheet that hold anything, all of one length, and notes on them."""
    raw = io.BytesIO(read_bytes(path))
    try:
        if sum(member.file_size for member in zipfile.ZipFile(raw).infolist()) > MAX_UNPACKED_BYTES:
            raise too_many_cells(path)
        with warnings.catch_warnings(action="ignore"):  # about features that are not read
            book = _Workbook(path, raw)
            grid, notes = _choose_sheet(book, sheet_name)
        width = max((max(row) for row in grid.cells.values()), default=0)
        if width * len(grid.cells) > MAX_CELLS:
            raise too_many_cells(path)
        notes += _mark_placeholders(grid, book.calculation()) + _hidden(grid)
        _spread_merged(grid, width)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        problem = f"is not a readable workbook ({error}). Save it again as .xlsx or CSV."
        raise bad_input(path, "", problem) from None
    return [
        (line, [row.get(column, "") for column in range(1, width + 1)])
        for line, row in sorted(grid.cells.items())
    ], notes


class _Workbook:
    def __init__(self, path: Path, raw: io.BytesIO) -> None:
        self.path, self.reader = path, ExcelReader(raw, read_only=True, keep_links=False)
        self.reader.read()
        worksheets = {sheet.title for sheet in self.reader.wb.worksheets}
        self.parts: dict[str, str] = {
            sheet.name: link.target
            for sheet, link in self.reader.parser.find_sheets()
            if sheet.name in worksheets
        }
        self._formats: dict[int, str] = {}

    def calculation(self) -> dict[str, str]:
        """The settings as written. openpyxl reports fullCalcOnLoad even where it is not."""
        root = fromstring(self.reader.archive.read(self.reader.parser.workbook_part_name))
        settings = root.find("{*}calcPr")
        return {} if settings is None else dict(settings.attrib)

    def grid(self, name: str) -> _Grid:
        grid, line, count = _Grid(), 0, 0
        with self.reader.archive.open(self.parts[name]) as source:
            for _, element in iterparse(source):
                tag, hidden = element.tag.rpartition("}")[2], _is_true(element.get("hidden"))
                if tag == "row":
                    line = int(float(element.get("r", line + 1)))
                    count += self._read_row(grid, line, element)
                    if hidden and line in grid.cells:
                        grid.hidden_rows.add(line)
                    if count > MAX_CELLS:
                        raise too_many_cells(self.path)
                    element.clear()
                elif tag == "col" and hidden:
                    first, last = int(element.get("min")), int(element.get("max"))
                    grid.hidden_columns.append(range(first, last + 1))
                elif tag == "mergeCell":
                    grid.merged.append(element.get("ref"))
        return grid

    def _read_row(self, grid: _Grid, line: int, row: Any) -> int:
        """Add its filled cells to the grid, and count them."""
        column, cells = 0, {}
        for element in row.iterfind("{*}c"):
            column = coordinate_to_tuple(element.get("r"))[1] if element.get("r") else column + 1
            if not len(element):
                continue
            cell, formula = self._value(element), element.findtext("{*}f")
            if formula is not None and cell != "":
                grid.formulas[line, column] = f"={formula}"
            elif formula is not None and element.get("t") not in ("str", "s", "inlineStr"):
                problem = f"has a formula with no stored value. {RECALCULATE}"
                cell = Unreadable(f"={formula}", problem)
            if cell != "":
                cells[column] = cell
        if cells:
            grid.cells[line] = cells
        return len(cells)

    def _value(self, element: Any) -> Cell:
        kind, stored = element.get("t", "n"), element.findtext("{*}v") or ""
        if (inline := element.find("{*}is")) is not None:
            return str(Text.from_tree(inline).content).strip()
        if not stored or kind not in ("s", "b", "n"):
            return stored.strip()
        if kind == "s":
            return str(self.reader.shared_strings[int(stored)]).strip()
        if kind == "b":
            return str(_is_true(stored))
        shown = self._format(int(element.get("s") or 0))
        if is_date_format(shown):
            try:
                return str(from_excel(float(stored), self.reader.wb.epoch))
            except (OverflowError, ValueError):
                return Unreadable(stored, "is formatted as a date. Format it as a number.")
        # A % in quotes or after a backslash is only a label, and does not scale the number.
        scaled = "%" in re.sub(r'"[^"]*"|\\.', "", shown)
        return Percentage(stored) if scaled else float(stored)

    def _format(self, style: int) -> str:
        if style not in self._formats:
            cell = ReadOnlyCell(self.reader.wb.worksheets[0], 1, 1, None, style_id=style)
            try:
                self._formats[style] = cell.number_format
            except IndexError:  # a style that the workbook does not define
                self._formats[style] = "General"
        return self._formats[style]


def _is_true(flag: str | None) -> bool:
    return flag in ("1", "true")


def _choose_sheet(book: _Workbook, name: str) -> tuple[_Grid, list[str]]:
    if name:
        for title in book.parts:
            if title.casefold().strip() == name.casefold().strip():
                return book.grid(title), []
        raise bad_input(book.path, "", f"has no sheet '{name}'. {suggest(name, book.parts)}")
    filled = {title: grid for title in book.parts if (grid := book.grid(title)).cells}
    if len(filled) < 2:
        return next(iter(filled.values()), _Grid()), []
    tables = [title for title, grid in filled.items() if grid.holds_a_table()]
    if len(tables) == 1:
        note = f"sheet '{tables[0]}' is read, as no other holds a table of numbers."
        return filled[tables[0]], [note]
    remedy = f'Name one in the model file, as "{book.path.name}#{next(iter(tables or filled))}".'
    raise bad_input(book.path, "", f"has several sheets ({', '.join(filled)}). {remedy}")


def _mark_placeholders(grid: _Grid, calculation: dict[str, str]) -> list[str]:
    """Programs that cannot calculate store 0 for a formula, and ask for a recalculation on opening.

    Others ask for one too, but keep true results, which shows in formulas that are not 0. That proves
    nothing in XlsxWriter's files, where each result is supplied, or not, by the script.
    """
    zeros = [(line, column) for line, column in grid.formulas if grid.cells[line][column] == 0]
    asked = _is_true(calculation.get("fullCalcOnLoad"))
    only_zeros = len(zeros) == len(grid.formulas)
    if asked and (only_zeros or calculation.get("calcId") == XLSXWRITER_CALCULATION_ID):
        for line, column in zeros:
            formula = grid.formulas[line, column]
            problem = f"has a formula, {formula}, whose stored 0 was never calculated."
            grid.cells[line][column] = Unreadable(formula, f"{problem} {RECALCULATE}")
    elif zeros and (asked or only_zeros):
        doubt = f"the formulas in row {span(line for line, _ in zeros)} are stored as 0."
        return [f"{doubt} If that is wrong, recalculate the sheet."]
    return []


def _hidden(grid: _Grid) -> list[str]:
    filled = sorted({column for row in grid.cells.values() for column in row})
    columns = [get_column_letter(c) for c in filled if any(c in run for run in grid.hidden_columns)]
    places = {"row": span(list(grid.hidden_rows)), "column": ", ".join(columns)}
    return [
        f"{kind} {which} is hidden, but is read. Delete it if it should not be."
        for kind, which in places.items()
        if which
    ]


def _spread_merged(grid: _Grid, width: int) -> None:
    """A label that is merged down several rows holds for each. A number cannot be shared out."""
    lines = sorted(grid.cells)
    for extent in grid.merged:
        left, top, right, bottom = range_boundaries(extent)
        value = grid.cells.get(top, {}).get(left, "")
        if isinstance(value, float) and left < min(right, width):
            problem = f"is one number merged over the cells {extent}. Give each column its own."
            grid.cells[top][left] = Unreadable(f"{value:g}", problem)
        elif value != "":
            for line in lines[bisect_left(lines, top + 1) : bisect_right(lines, bottom)]:
                grid.cells[line][left] = Merged(value) if isinstance(value, float) else value
