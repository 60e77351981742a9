"""Rewrite the layouts that people use as the one that is read. Each adds to `notes` what it assumed."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from pilchard.data.sheets import Sheet

SEASON_NAMES = ("season", "semester", "quarter")
REMARKS = ("note", "notes", "source", "comment", "comments", "remark", "remarks")


class Sources(NamedTuple):
    """The `names` that a table's column `dim` may hold, and the column of `values` if it has just one."""

    dim: str
    names: Sequence[str]
    values: str | None


def folded(name: str) -> str:
    """In lower case, with single spaces."""
    return " ".join(name.casefold().split())


def name_key(name: str) -> str:
    """Names in tables match those in the model file whatever their case, spaces and underscores."""
    return folded(name.replace("_", " "))


def name_seasons(sheet: Sheet, known: Collection[str]) -> Sheet:
    """A column of seasons such as 1982-83 is the year; one of semesters or quarters is the season."""
    header = list(sheet.header)
    for column, name in enumerate(header):
        if name in SEASON_NAMES and sheet.rows:
            holds_years = re.match(r"\d{4}", str(sheet.rows[0][1][column]))
            if (
                (meaning := "year" if holds_years else "season") in known
                and meaning not in header
                and (holds_years or name != "season")
            ):
                header[column] = meaning
    return replace(sheet, header=header)


def without_units(sheet: Sheet, wanted: Collection[str], notes: list[str]) -> Sheet:
    """`Landings (t)` is `landings`. A percentage is no unit, and two such columns are no answer."""
    header = list(sheet.header)
    for name in wanted:
        pattern = rf"{re.escape(name)}_?[(\[]([^%]+)[)\]]"
        found = [match for each in header if (match := re.fullmatch(pattern, each))]
        if name not in header and len(found) == 1:
            header[header.index(found[0][0])] = name
            notes.append(
                f"{sheet.path.name}: {name} in '{found[0][1].replace('_', ' ')}' is read as it "
                "stands. Check that the model has the same unit."
            )
    return replace(sheet, header=header)


def with_sources(sheet: Sheet, sources: Sources, known: Collection[str], notes: list[str]) -> Sheet:
    """Supply the column of fleets or surveys, if they run across the sheet or there is only one."""
    dim, names, values = sources
    if dim in sheet.header:
        return sheet
    keys = set(map(name_key, names))
    if values and values not in sheet.header and keys & set(map(name_key, sheet.header)):
        kept = [
            at
            for at, name in enumerate(sheet.header)
            if name in (*known, *REMARKS, "", "total") and name_key(name) not in keys
        ]
        rows = [
            (line, [*(cells[each] if each < len(cells) else "" for each in kept), name, cells[at]])
            for line, cells in sheet.rows
            for at, name in enumerate(sheet.header)
            if at not in kept
        ]
        return replace(sheet, header=[*(sheet.header[at] for at in kept), dim, values], rows=rows)
    if len(names) > 1:
        return sheet
    only = names[0] if names else dim
    notes.append(f"{sheet.path.name}: there is no {dim} column, so every row is of '{only}'.")
    rows = [(line, [only, *cells]) for line, cells in sheet.rows]
    return replace(sheet, header=[dim, *sheet.header], rows=rows)
