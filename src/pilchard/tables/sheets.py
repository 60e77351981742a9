"""Find the header and rows of a table saved as delimited text or as an Excel workbook."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from pathlib import Path

from pilchard.errors import InputError, bad_input, span
from pilchard.tables.cells import AGE, Cell, Row, Unreadable, is_numeric, is_year, label
from pilchard.tables.files import INVISIBLE, MAX_CELLS, read_text, too_many_cells

MAX_TITLE_ROWS = 30

type Score = Callable[[list[str]], int]


@dataclass(frozen=True)
class Sheet:
    """Cells as the file gives them. Rows carry their line number; only workbooks hold floats.

    `units` are those that headers state. A sheet is `transposed` if the file has its years across.
    """

    path: Path
    header: list[str]
    header_line: int
    rows: list[Row]
    delimiter: str = ""
    units: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    transposed: bool = False

    def error(self, problem: str, line: int = 0) -> InputError:
        """An error at this line, or else at the header."""
        return bad_input(self.path, f"row {line or self.header_line}", problem)

    def noting(self, *notes: str) -> "Sheet":
        return replace(self, notes=(*self.notes, *(f"{self.path.name}: {note}" for note in notes)))

    def column(self, at: int) -> list[Cell]:
        return [cells[at] for _, cells in self.rows]

    def renamed(self, at: int, name: str) -> "Sheet":
        return replace(self, header=[*self.header[:at], name, *self.header[at + 1 :]])


def read_sheet(path: Path, score: Score) -> Sheet:
    """The table in `path` (`book.xlsx#name` picks a sheet).

    Its header is the first row that scores highest among the top rows; `score` counts the
    expected column names in a row. If it finds any, every row is as long as the header.
    """
    file, sheet_name = split_sheet_name(path)
    if file.suffix.lower() in (".xls", ".xlsb", ".ods", ".numbers"):
        raise bad_input(path, "", "this spreadsheet format is not read. Save it as .xlsx or CSV.")
    if file.suffix.lower() in (".xlsx", ".xlsm"):
        from pilchard.tables.workbooks import workbook_rows  # openpyxl is slow to import

        text, delimiter, (rows, notes) = "", "", workbook_rows(file, sheet_name)
    else:
        text, notes = read_text(file).translate(INVISIBLE), []
        delimiter = _delimiter(text, score)
        rows = _text_rows(path, text, delimiter)
    if not rows:
        raise bad_input(path, "", "is empty. It needs a header row and the data below it.")
    first, last, header = _find_header(rows[:MAX_TITLE_ROWS], score)
    body = [
        (line, cells)
        for line, cells in rows[last + 1 :]
        if not _is_comment(cells) and (cells != rows[last][1] or all(map(is_numeric, cells)))
    ]
    sheet = Sheet(path, header, rows[last][0], body, delimiter).noting(*notes)
    for cell in rows[last][1]:
        if isinstance(cell, Unreadable) and not is_numeric(cell):
            raise sheet.error(cell.problem)
    if not score(header):
        return sheet
    return _rectangular(_with_row_names(_without_footnotes(sheet), text), above=rows[:first])


def split_sheet_name(path: Path) -> tuple[Path, str]:
    found = re.fullmatch(r"(.*\.xls[xm])#(.+)", path.name, flags=re.IGNORECASE)
    return (path.with_name(found[1]), found[2]) if found else (path, "")


def column_name(cell: Cell) -> str:
    text = f"{cell:g}" if isinstance(cell, float) else unicodedata.normalize("NFKC", cell)
    if re.fullmatch(r"\d(\.\d+)?e\+0\d", text, re.IGNORECASE):
        text = label(text)
    return re.sub(r"\s+", "_", text.strip().casefold())


def _find_header(rows: list[Row], score: Score) -> tuple[int, int, list[str]]:
    """The positions of the header's first and last row, and its names.

    It has two rows where `Year` and `Age` stand above a row of ages.
    """
    names = [[column_name(cell) for cell in cells] for _, cells in rows]

    def rank(at: int) -> tuple[float, bool]:
        """A comment may list the columns, and a title may read `Year:`, `2006`."""
        filled = [name for name in names[at] if name]
        entry = len(filled) == 2 and filled[0].endswith(":") and not filled[1].endswith(":")
        return score(names[at]) * (0.6 if entry or _is_comment(rows[at][1]) else 1), len(filled) > 1

    top = max(range(len(rows)), key=rank)
    for first in (at for at in (top, top - 1) if 0 <= at < len(rows) - 1):
        pairs = list(zip_longest(names[first], names[first + 1], fillvalue=""))
        both = [lower or upper for upper, lower in pairs]
        kept = [upper for upper, lower in pairs if not lower or lower == upper]
        added = [lower for upper, lower in pairs if lower and not upper]
        if added and score(kept) and score(both) > max(score(kept), score(names[first + 1])):
            return first, first + 1, both
    return top, top, names[top]


def _is_comment(cells: list[Cell]) -> bool:
    """A line that starts with # and holds no number that could be data."""
    return str(cells[0]).startswith("#") and not any(is_numeric(cell) for cell in cells[1:])


def _is_footnote(cells: list[Cell]) -> bool:
    """Words in the first cell that is filled, and nothing beside them."""
    first, *others = (cell for cell in cells if cell != "")
    words = re.match(r"([*\u2020\u2021]+|\(?\d\)|[^\W\d]+\W)\W*\w", str(first))
    return bool(words) and not others and not isinstance(first, Unreadable)


def _without_footnotes(sheet: Sheet) -> Sheet:
    """Text below the last row of data. Among the rows it could be a heading that matters."""
    end = len(sheet.rows)
    while end and sum(map(bool, sheet.header)) > 1:
        cells = sheet.rows[end - 1][1]
        # In a text file, a comma in a sentence starts a new cell.
        headed = re.match(r"(sources?|notes?)\s*:|\*+\s*[^\W\d]", str(cells[0]), re.IGNORECASE)
        if not (headed or _is_footnote(cells)):
            break
        end -= 1
    if lines := [line for line, _ in sheet.rows[end:]]:
        sheet = sheet.noting(f"row {span(lines)} is taken as a footnote, and not read.")
    return replace(sheet, rows=sheet.rows[:end])


def _with_row_names(sheet: Sheet, text: str) -> Sheet:
    """R's write.table gives its row names no header, not even an empty one.

    A decimal comma also adds a cell to each row, so the names must be quoted, or the header be of
    nothing but ages or years.
    """
    if not sheet.rows or any(len(cells) != len(sheet.header) + 1 for _, cells in sheet.rows):
        return sheet
    lines = text.split("\n")
    quoted = all(lines[line - 1].startswith('"') and cells[-1] for line, cells in sheet.rows)
    matrix = all(AGE.fullmatch(name) or is_year(name) for name in sheet.header)
    return replace(sheet, header=["", *sheet.header]) if quoted or matrix else sheet


def _rectangular(sheet: Sheet, above: list[Row]) -> Sheet:
    named = [name for name in sheet.header if name]
    if len(set(named)) < len(named):
        name = next(name for name in named if named.count(name) > 1)
        raise sheet.error(f"two columns are named '{name}'. Keep one.")
    for line, cells in above:
        if len(cells) == len(sheet.header) and sum(map(is_numeric, cells)) > 1:
            problem = "looks like data, but stands above the header. Move or delete it."
            raise sheet.error(problem, line)
    width = 1 + max(column for column, name in enumerate(sheet.header) if name)
    # A workbook's table may start in any column.
    start = 0
    while not sheet.header[start] and all(row[start : start + 1] == [""] for _, row in sheet.rows):
        start += 1
    for line, cells in sheet.rows:
        if len(named) > 1 and _is_footnote(cells):
            problem = "looks like a footnote, and not data. Start it with #, or delete it."
            raise sheet.error(problem, line)
        beyond = [cell for cell in cells[len(sheet.header) :] if cell != ""]
        if len(cells) < width or (beyond and not _is_comment(beyond)):
            problem = (
                f"has {len(cells)} cells, but the header has {width}. Look for a lost "
                "or stray separator, such as an unquoted comma in a number."
            )
            raise sheet.error(problem, line)
        # A nameless first column holds the row labels that R and pandas write.
        for column, name in enumerate(sheet.header[start + 1 : len(cells)], start=start + 1):
            if not name and cells[column] != "" and not _is_comment([cells[column]]):
                problem = f"column {column + 1} holds data but has no name. Name or delete it."
                raise sheet.error(problem, line)
    rows = [(line, cells[start:width]) for line, cells in sheet.rows]
    return replace(sheet, header=sheet.header[start:width], rows=rows)


def _delimiter(text: str, score: Score) -> str:
    lines = [line[:10_000] for line in text.split("\n", 200)[:200]]

    def fit(delimiter: str) -> int:
        rows = (next(csv.reader([line], delimiter=delimiter), []) for line in lines)
        return max((score([column_name(cell) for cell in row]) for row in rows), default=0)

    # Titles have spaces too, so they separate cells only where the last rows have nothing else.
    last = [line for line in lines if re.search(r"\d", line) and not line.startswith("#")][-2:]
    spaced = last and all(" " in line.strip() and not re.search(r"[,;\t|]", line) for line in last)
    return max(",;\t|" + " " * bool(spaced), key=fit)


def _text_rows(path: Path, text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    if text.count(delimiter) + text.count("\n") > MAX_CELLS:
        raise too_many_cells(path)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[Row] = []
    try:
        for cells in reader:
            rows.append((reader.line_num, [cell.strip() for cell in cells]))
    except csv.Error as error:
        line = rows[-1][0] + 1 if rows else 1
        raise bad_input(path, f"row {line}", f"{error}. Check its quotation marks.") from None
    return [(line, cells) for line, cells in rows if any(cell != "" for cell in cells)]
