"""Find the header and rows of a table saved as delimited text or as an Excel workbook."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pilchard.data.files import read_bytes, read_text
from pilchard.errors import InputError, bad_input, suggest

MAX_CELLS = 2_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_TITLE_ROWS = 30


class Percentage(float):
    """A workbook's number that is shown as a percentage: 0.26 for 26%."""


type Cell = str | float
type Row = tuple[int, list[Cell]]


@dataclass(frozen=True)
class Sheet:
    """Cells as the file gives them. Rows carry their line number; only workbooks hold floats."""

    path: Path
    header: list[str]
    header_line: int
    rows: list[Row]
    delimiter: str = ""
    units: dict[str, str] = field(default_factory=dict)


def read_sheet(path: Path, score: Callable[[list[str]], int]) -> Sheet:
    """The table in `path` (`book.xlsx#name` picks a sheet).

    Its header is the first row that scores highest among the top rows; `score` counts the
    expected column names in a row.
    """
    file, sheet_name = split_sheet_name(path)
    if file.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise bad_input(path, "", "this spreadsheet format is not read. Save it as .xlsx or CSV.")
    if file.suffix.lower() in (".xlsx", ".xlsm"):
        delimiter, rows = "", _workbook_rows(file, sheet_name)
    else:
        text = read_text(file)

        def fit(delimiter: str) -> int:
            top = csv.reader(
                [line[:10_000] for line in text.split("\n", 200)[:200]], delimiter=delimiter
            )
            return max((score([column_name(cell) for cell in row]) for row in top), default=0)

        delimiter = max(",;\t|", key=fit)
        rows = _text_rows(path, text, delimiter)
    rows = [(line, cells) for line, cells in rows if any(cell != "" for cell in cells)]
    if not rows:
        raise bad_input(path, "", "is empty. It needs a header row and the data below it.")
    names = [[column_name(cell) for cell in cells] for _, cells in rows[:MAX_TITLE_ROWS]]
    top = max(range(len(names)), key=lambda row: score(names[row]))
    header, header_line = names[top], rows[top][0]
    body = [row for row in rows[top + 1 :] if not _is_comment(row[1])]
    sheet = Sheet(path, header, header_line, body, delimiter)
    if score(header):
        _check_shape(sheet, above=rows[:top])
    return sheet


def split_sheet_name(path: Path) -> tuple[Path, str]:
    found = re.fullmatch(r"(.*\.xls[xm])#(.+)", path.name, flags=re.IGNORECASE)
    return (path.with_name(found[1]), found[2]) if found else (path, "")


def column_name(cell: Cell) -> str:
    text = f"{cell:g}" if isinstance(cell, float) else cell
    return re.sub(r"\s+", "_", text.strip().casefold())


def _is_comment(cells: list[Cell]) -> bool:
    """A line that starts with # and holds no number that could be data."""
    return str(cells[0]).startswith("#") and not any(_is_numeric(cell) for cell in cells[1:])


def _is_footnote(cells: list[Cell]) -> bool:
    """Words in the first cell, and nothing beside them."""
    return bool(re.match(r"[^\W\d]+\W+\w", str(cells[0]))) and all(cell == "" for cell in cells[1:])


def _is_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(re.fullmatch(r"-?\d[\d.,]*", cell))


def _check_shape(sheet: Sheet, above: list[Row]) -> None:
    named = [name for name in sheet.header if name]
    for name in named:
        if named.count(name) > 1:
            raise bad_input(
                sheet.path, f"row {sheet.header_line}", f"two columns are named '{name}'. Keep one."
            )
    for line, cells in above:
        if len(cells) == len(sheet.header) and sum(map(_is_numeric, cells)) > 1:
            problem = "looks like data, but stands above the header. Move or delete it."
            raise bad_input(sheet.path, f"row {line}", problem)
    last_named = max(column for column, name in enumerate(sheet.header) if name)
    for line, cells in sheet.rows:
        if last_named and _is_footnote(cells):
            problem = "looks like a footnote, and not data. Start it with #, or delete it."
            raise bad_input(sheet.path, f"row {line}", problem)
        if len(cells) <= last_named or any(cell != "" for cell in cells[len(sheet.header) :]):
            problem = (
                f"has {len(cells)} cells, but the header has {last_named + 1}. Look for a lost "
                "or stray separator, such as an unquoted comma in a number."
            )
            raise bad_input(sheet.path, f"row {line}", problem)
        # A nameless first column holds the row labels that R and pandas write.
        for column, name in enumerate(sheet.header[1 : len(cells)], start=1):
            if not name and cells[column] != "":
                problem = f"column {column + 1} holds data but has no name. Name or delete it."
                raise bad_input(sheet.path, f"row {line}", problem)


def _too_large(path: Path) -> InputError:
    return bad_input(path, "", f"has more than {MAX_CELLS:,} cells. Is it the right file?")


def _text_rows(path: Path, text: str, delimiter: str) -> list[Row]:
    if text.count(delimiter) + text.count("\n") > MAX_CELLS:
        raise _too_large(path)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[Row] = []
    try:
        for cells in reader:
            rows.append((reader.line_num, [cell.strip() for cell in cells]))
    except csv.Error as error:
        line = rows[-1][0] + 1 if rows else 1
        raise bad_input(path, f"row {line}", f"{error}. Check its quotation marks.") from None
    return rows


def _workbook_rows(path: Path, sheet_name: str) -> list[Row]:
    import openpyxl

    raw = io.BytesIO(read_bytes(path))
    try:
        if sum(member.file_size for member in zipfile.ZipFile(raw).infolist()) > MAX_UNPACKED_BYTES:
            raise _too_large(path)
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            values, formulas = (
                openpyxl.load_workbook(raw, read_only=True, data_only=computed)
                for computed in (True, False)
            )
            name = _choose_sheet(path, values, sheet_name)
            rows = list(_worksheet_rows(path, values[name], formulas[name]))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise bad_input(
            path, "", f"is not a readable workbook ({error}). Save it again as .xlsx or CSV."
        ) from None
    width = max((len(cells) for _, cells in rows), default=0)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _choose_sheet(path: Path, book: Any, name: str) -> str:
    if name:
        if name not in book.sheetnames:
            raise bad_input(path, "", f"has no sheet '{name}'. {suggest(name, book.sheetnames)}")
        return name
    filled = [sheet.title for sheet in book.worksheets if any(any(row) for row in sheet.values)]
    if len(filled) > 1:
        remedy = f'Name one in the model file, as "{path.name}#{filled[0]}".'
        raise bad_input(path, "", f"has several sheets ({', '.join(filled)}). {remedy}")
    return str((filled or book.sheetnames)[0])


def _worksheet_rows(path: Path, values: Any, formulas: Any) -> Iterator[Row]:
    values.reset_dimensions()  # some programs write a wrong extent
    formulas.reset_dimensions()
    count = 0
    for line, (row, written) in enumerate(zip(values.rows, formulas.values, strict=True), 1):
        count += len(row) + 1
        if count > MAX_CELLS:
            raise _too_large(path)
        cells: list[Cell] = []
        for cell, formula in zip(row, written, strict=True):
            value = cell.value
            if value is None and formula is not None:
                problem = "has a formula with no stored value. Save the file from a spreadsheet."
                raise bad_input(path, f"row {line}", problem)
            if isinstance(value, int | float) and not isinstance(value, bool):
                cells.append((Percentage if "%" in cell.number_format else float)(value))
            else:
                cells.append("" if value is None else str(value).strip())
        yield line, cells
