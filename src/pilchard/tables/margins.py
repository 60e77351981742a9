"""What stands around a table's data: row names, a row of units, totals, and years across the top."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from pilchard.errors import span
from pilchard.tables.cells import AGE, MISSING, Cell, is_numeric, is_year, label, parse_age
from pilchard.tables.headers import REMARKS, meaning, split_unit
from pilchard.tables.sheets import Sheet, column_name

OLDEST_FIRST_AGE = 30
AXES = ("year", "age", "true_age")
# What R, readr and pandas call a column of row names, and what people write in a table's corner.
ROW_NAMES = r"|x|\.\.\.1|unnamed:_0|row\.?names?"
CORNER = r"(years?|yr|true_?age|true|ages?)_?[\\/]_?(years?|yr|ages?|read_?age|read)"
SUMMARY = r"(grand_|sub_?)?(totals?|sum|mean|average|avg)(\W.*|_.*)?"
SUMMARY_NOTE = "row {} is a total or a mean, and is not used."


# A row's line in the file, and its cells by their column.
type Record = tuple[int, dict[str, Cell]]


def year_columns(names: Sequence[str]) -> list[str]:
    return [name for name in names if is_year(name.removeprefix("x"))]


def age_columns(names: Sequence[str]) -> list[str]:
    """Beside a column `3`, one headed `3 (se)` is something else."""
    parts = {name: split_unit(name) for name in names}
    return [
        name
        for name, (age, unit) in parts.items()
        if AGE.fullmatch(age) and not (unit and age in parts)
    ]


def has_run_of_ages(names: Sequence[str]) -> bool:
    """Whether a row is more like a header of ages than a row of counts."""
    ages = [parse_age(split_unit(name)[0])[0] for name in age_columns(names)]
    return len(ages) > 1 and min(ages) <= OLDEST_FIRST_AGE and min(ages) + 1 in ages


def has_only_years(names: Sequence[str]) -> bool:
    """Whether a row is more like a header of years than a row of amounts near 2,000."""
    years = year_columns(names)
    return len(years) > 1 and all(name in years for name in names if is_numeric(name))


def _axes(sheet: Sheet, known: Collection[str]) -> list[int]:
    return [at for at, name in enumerate(sheet.header) if meaning(name, known)[0] in AXES]


def with_units_row(sheet: Sheet, known: Collection[str]) -> Sheet:
    """A first row with no number, not even a year, holds the columns' units."""
    if len(sheet.rows) < 2 or not (axes := _axes(sheet, known)) or year_columns(sheet.header):
        return sheet
    units = [column_name(cell).strip("()[]") for cell in sheet.rows[0][1]]
    if any(re.match(r"[-+.]?\d", unit) and not re.match(r"1?000", unit) for unit in units) or any(
        re.search(r"\d", units[at]) for at in axes
    ):
        return sheet
    header = [
        name if unit in (*MISSING, name) or name in ("", *REMARKS) else f"{name}_({unit})"
        for name, unit in zip(sheet.header, units, strict=True)
    ]
    return replace(sheet, header=header, rows=sheet.rows[1:])


def with_named_rows(sheet: Sheet, known: Collection[str]) -> Sheet:
    """Name a first column that has no name of its own, if it holds the years or the true ages."""
    first = sheet.header[0]
    if not sheet.rows or not re.fullmatch(f"{ROW_NAMES}|{CORNER}", first):
        return sheet
    labels = [label(cell) for cell in sheet.column(0) if not _is_summary(cell)]
    absent = set(known) - set(sheet.header)
    if "year" in absent and all(map(is_year, labels)):
        return sheet.renamed(0, "year")
    if "true_age" in absent and age_columns(sheet.header) and all(map(AGE.fullmatch, labels)):
        return sheet.renamed(0, "true_age")
    counts = [[str(n) for n in range(start, start + len(labels))] for start in (0, 1)]
    numbering = labels in counts and len(set(sheet.header) - set(known)) > 1
    return sheet.renamed(0, "") if numbering or year_columns(sheet.header) else sheet


def _is_summary(cell: Cell) -> bool:
    return bool(re.fullmatch(SUMMARY, column_name(cell)))


def without_summaries(sheet: Sheet, known: Collection[str]) -> Sheet:
    """Leave out totals and means: rows that say so in place of a year or an age."""
    axes = _axes(sheet, known)

    def summarises(cells: list[Cell]) -> bool:
        return any(
            isinstance(cells[at], str)
            and (_is_summary(cells[at]) or (cells[at] == "" and any(map(_is_summary, cells))))
            for at in axes
        )

    if not (lines := {line for line, cells in sheet.rows if summarises(cells)}):
        return sheet
    rows = [row for row in sheet.rows if row[0] not in lines]
    return replace(sheet, rows=rows).noting(SUMMARY_NOTE.format(span(lines)))


def with_years_down(
    sheet: Sheet, keys: Sequence[str], numbers: Collection[str], values: str
) -> Sheet:
    """Where years run across, make a row of each cell, with its number in the column `values`.

    Rows are labelled by one of the `keys`. One that is labelled as one of the `numbers`, such as
    `sample_size`, `cv` or `acoustic cv`, becomes a column.
    """
    years = year_columns(sheet.header)
    if len(years) < 2 or not sheet.rows:
        return sheet
    if "year" in sheet.header:
        if any(is_year(label(cell)) for cell in sheet.column(sheet.header.index("year"))):
            return sheet
        sheet = sheet.renamed(sheet.header.index("year"), "")
    beside = [name for name in sheet.header if name not in years]
    labelled = next((name for name in ("", "age", *keys, *beside) if name in beside), None)
    records = [(line, dict(zip(sheet.header, cells, strict=True))) for line, cells in sheet.rows]
    groups = [name for name in beside if name in keys and name != labelled]
    own: list[Record] = []
    attributes: dict[tuple, dict[str, Cell]] = {}
    units = dict(sheet.units)
    for line, row in records:
        written = column_name(row[labelled]) if labelled is not None else ""
        name, unit = meaning(written, numbers)
        owner = ""
        if not name and "cv" in numbers and written.endswith("_cv"):
            name, owner = "cv", written.removesuffix("_cv")
        if not name:
            own.append((line, row))
        elif attributes.setdefault((name, owner, *map(row.get, groups)), row) is not row:
            raise sheet.error(f"is a second row of {name}. Keep one.", line)
        elif unit:
            units[name] = unit
    added = list(dict.fromkeys(name for name, *_ in attributes))
    if labelled is not None and labelled not in keys:
        sheet, beside, own = _with_labels(sheet, keys, beside, own, labelled)
    if not own:  # every row is a column
        first = {tuple(map(row.get, groups)): (line, row) for line, row in reversed(records)}
        own, beside, values = list(reversed(first.values())), groups, ""
    elif "cv" in added and len(own) > 1 and not groups and ("cv", "") in attributes:
        raise sheet.error("it is unclear what the row 'cv' is for. Name it as in 'acoustic cv'.")
    elif not values or values in added:
        problem = f"is none of {', '.join(numbers)}, in a table with years across."
        raise sheet.error(f"{problem} Rename or delete it.", own[0][0])

    def attribute(name: str, row: dict[str, Cell], year: str) -> Cell:
        owners = column_name(row.get(labelled or "", "")), ""
        found = (attributes.get((name, owner, *map(row.get, groups))) for owner in owners)
        return next((each[year] for each in found if each), "")

    def cells(row: dict[str, Cell], year: str) -> list[Cell]:
        numbers = [attribute(name, row, year) for name in added] + ([row[year]] if values else [])
        return [year.removeprefix("x"), *(row[name] for name in beside), *numbers]

    rows = [(line, cells(row, year)) for line, row in own for year in years]
    header = ["year", *beside, *added, *([values] if values else [])]
    return replace(sheet, header=header, rows=rows, units=units, transposed=True)


def _with_labels(
    sheet: Sheet, keys: Sequence[str], beside: list[str], rows: list[Record], labelled: str
) -> tuple[Sheet, list[str], list[Record]]:
    """Name the column that labels the rows after the key that is missing: the age, if it holds ages."""
    absent = [key for key in keys if key not in (*beside, "year", "season")]
    totals = [line for line, row in rows if _is_summary(row[labelled])]
    if totals and len(totals) < len(rows):
        sheet = sheet.noting(SUMMARY_NOTE.format(span(totals)))
        rows = [(line, row) for line, row in rows if line not in totals]
    if labelled and any(is_numeric(row[labelled]) for _, row in rows):
        return sheet, beside, rows  # they may be lengths, or anything else
    others = [name for name in beside if name != labelled]
    if not absent:
        return sheet, others, rows
    name = "age" if "age" in absent else absent[0]
    return sheet, [*others, name], [(line, row | {name: row[labelled]}) for line, row in rows]
