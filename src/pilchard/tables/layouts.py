"""Rewrite the layouts that people use as the one that is read. Each notes what it assumed."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from pilchard.errors import suggest
from pilchard.tables.cells import AGE, Cell, is_numeric
from pilchard.tables.headers import REMARKS, split_unit, with_known_names
from pilchard.tables.sheets import Sheet, column_name

SEASON_NAMES = ("season", "semester", "quarter")


class Sources(NamedTuple):
    """The `names` that a table's column `dim` may hold, and the column of `values` if it has just one.

    Those values must be in `unit`, if any. The table is `assigned` if the model file gives it to them.
    The values may go by an `other_name`.
    """

    dim: str
    names: Sequence[str]
    values: str | None
    unit: str = ""
    assigned: bool = False
    other_name: str = ""


def name_key(name: str) -> str:
    """Names in tables match those in the model file whatever their case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def name_seasons(sheet: Sheet, known: Collection[str]) -> Sheet:
    """A column of seasons such as 1982-83 is the year; one of semesters or quarters is the season."""
    header = list(sheet.header)
    for column, name in enumerate(header):
        if name in SEASON_NAMES and sheet.rows:
            meaning = "year" if re.match(r"\d{4}", str(sheet.rows[0][1][column])) else "season"
            if meaning in known and meaning not in header:
                header[column] = meaning
    return replace(sheet, header=header)


def with_sources(sheet: Sheet, sources: Sources, known: Collection[str]) -> Sheet:
    """Supply the column of fleets or surveys, if they run across the sheet or there is only one."""
    dim, names, values, _, assigned, _ = sources
    sheet = _with_values_named(sheet, sources)
    if dim in sheet.header:
        return _respelled(sheet, sources)
    for at, name in enumerate(sheet.header):  # such as `gear` or `fishery`
        written = {name_key(str(cell)) for cell in sheet.column(at)}
        named = written and written <= set(map(name_key, names))
        if named and name not in known and len(names) > 1 and not any(map(is_numeric, written)):
            return sheet.renamed(at, dim).noting(f"column '{name}' is read as the {dim}.")
    if values and values not in sheet.header:
        headings = list(map(column_name, names))
        sheet = with_known_names(sheet, headings)
        if set(headings) & set(sheet.header):
            stacked = _stacked(sheet, dim, values, headings, known)
            return replace(_respelled(stacked, sources), notes=sheet.notes)
    if len(names) > 1:
        return sheet
    only = names[0] if names else dim
    if not assigned:
        sheet = sheet.noting(f"there is no {dim} column, so every row is of '{only}'.")
    rows = [(line, [only, *cells]) for line, cells in sheet.rows]
    return replace(sheet, header=[dim, *sheet.header], rows=rows)


def _with_values_named(sheet: Sheet, sources: Sources) -> Sheet:
    """Where it is allowed, values may be headed `value`. A column `index` beside that names the series."""
    if not (sources.other_name and sources.values):
        return sheet
    sheet = with_known_names(sheet, ["value", sources.other_name])
    if {"index", "value"} <= set(sheet.header) and sources.dim not in sheet.header:
        sheet = sheet.renamed(sheet.header.index("index"), sources.dim)
    for name in (sources.other_name, "value"):
        if name in sheet.header and sources.values not in sheet.header:
            units = {
                sources.values if key == name else key: unit for key, unit in sheet.units.items()
            }
            sheet = replace(sheet.renamed(sheet.header.index(name), sources.values), units=units)
    return sheet


def with_series_down(sheet: Sheet, key: str, known: Collection[str]) -> Sheet:
    """If there is no column `key`, each column of values is a series that its header names."""
    across = [name for name in sheet.header if name not in (*known, *REMARKS, "", "value")]
    if key in sheet.header or "value" in sheet.header or not across:
        return sheet
    return _stacked(sheet, key, "value", across, known)


def _stacked(
    sheet: Sheet, dim: str, values: str, headings: Collection[str], known: Collection[str]
) -> Sheet:
    """A row for the cell of each fleet or survey. `egg cv` holds the CVs of `egg`."""
    header = sheet.header
    bare = {name: split_unit(name)[0] for name in header}
    aside = [n for n in header if bare[n] in ("sample_size", "total") or AGE.fullmatch(bare[n])]
    shared = [n for n in header if n in (*known, *REMARKS, *aside, "") and n not in headings]
    others = [name for name in header if name not in shared]
    cvs = {name: cv for name in others if (cv := f"{name}_cv") in others and cv not in headings}
    across = [name for name in others if name not in cvs.values()]
    example = f"Name it as in '{next(name for name in across if name in headings)} cv'"
    if "cv" in shared and (len(across) > 1 or cvs):
        raise sheet.error(f"it is unclear which {dim} the column 'cv' is for. {example}.")
    for name in (name for name in across if name not in headings):
        if re.search(r"(^|[\W_])cv($|[\W_])", name):
            remedy = f"{example}, and write 26% as 0.26."
            raise sheet.error(f"column '{name}' is not the CV of any other. {remedy}")
        if dim == "fleet":
            problem = f"column '{name}' is not one of this table's fleets."
            raise sheet.error(f"{problem} {suggest(name, headings)}")
    rows = []
    for line, cells in sheet.rows:
        row: dict[str | None, Cell] = dict(zip(header, cells, strict=False))
        for name in across:
            own = [name, row[name], *([row.get(cvs.get(name), "")] if cvs else [])]
            rows.append((line, [*(row.get(each, "") for each in shared), *own]))
    return replace(sheet, header=[*shared, dim, values, *(["cv"] if cvs else [])], rows=rows)


def _respelled(sheet: Sheet, sources: Sources) -> Sheet:
    """`Otter trawl` is the model's `otter_trawl`, unless the table or the model has both."""
    at = sheet.header.index(sources.dim)
    written = {name_key(str(cells[at])) for _, cells in sheet.rows}
    names = {name_key(name): name for name in sources.names}
    absent = {column_name(name): name for key, name in names.items() if key not in written}
    strangers = sorted(written - set(names))
    meant = {name: absent[column_name(name)] for name in strangers if column_name(name) in absent}
    meant |= {name: names[bare] for name in strangers if (bare := name.rstrip(".,;:")) in names}
    sheet = sheet.noting(*(f"'{old}' is read as '{new}'." for old, new in meant.items()))
    rows = [
        (line, [*cells[:at], meant.get(name_key(str(cells[at])), cells[at]), *cells[at + 1 :]])
        for line, cells in sheet.rows
    ]
    return replace(sheet, rows=rows)
