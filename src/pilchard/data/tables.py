"""Turn a sheet into a typed, tidy table whose rows remember where they came from."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pilchard.data import layouts
from pilchard.data.cells import AGE, decimal_mark, parse_age, parse_month, parse_number, parse_year
from pilchard.data.headers import PROPORTION_UNITS, advice_on, meaning, split_unit, with_known_names
from pilchard.data.layouts import REMARKS, SEASON_NAMES, Sources, name_key
from pilchard.data.sheets import Cell, Percentage, Sheet, read_sheet
from pilchard.data.units import KILOGRAMS, standard_unit
from pilchard.errors import InputError, bad_input


@dataclass(frozen=True)
class Number:
    """What a numeric column may hold."""

    minimum: float = 0.0
    maximum: float = math.inf
    positive: bool = False
    percent: bool = False
    optional: bool = False
    whole: bool = False

    def check(self, value: float) -> float:
        if value < self.minimum or (self.positive and value <= 0):
            bound = "above 0" if self.positive else f"at least {self.minimum:g}"
            raise ValueError(f"{value:g} is impossible: it must be {bound}. Correct it.")
        if self.whole and value % 1 > 0:
            raise ValueError(f"{value:g} is not a whole number. Give the count itself.")
        if value > self.maximum:
            raise ValueError(
                f"{value:g} is impossible: it must be at most {self.maximum:g}. Correct it."
            )
        return value


AMOUNT = Number()
POSITIVE = Number(positive=True)
PROPORTION = Number(maximum=1, percent=True)
CV = Number(positive=True, percent=True, optional=True)
ANY = Number(minimum=-math.inf)
# A CV as large as this was probably meant as a percentage.
LARGE_CV, HOW_TO_WRITE_A_CV = 3, "A CV of 26% is written 0.26."


@dataclass(frozen=True)
class Table:
    """`frame` has the key and number columns, and `row`: the line in the file.

    `unused` holds those of the `notes` that are about a column which was not read, by its name.
    `units` holds the unit that a column's header states, as {"effort": "hours"} for `Effort (hours)`.
    """

    path: Path
    frame: pd.DataFrame
    notes: list[str]
    unused: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def error(self, row: Any, problem: str) -> InputError:
        return bad_input(self.path, f"row {int(row)}", problem)

    def refuse_blanks(self, *columns: str) -> None:
        for column in columns:
            for row in self.frame["row"][self.frame[column].isna()]:
                raise self.error(row, f"{column} is missing. Fill it in, or remove the row.")


def read_table(
    path: Path,
    keys: Sequence[str],
    numbers: Mapping[str, Number] | None = None,
    value: Number | None = None,
    optional_keys: Sequence[str] = (),
    decimal: str = "",
    labels: Sequence[str] = (),
    unique: bool = True,
    sources: Sources | None = None,
    converted: Collection[str] = (),
) -> Table:
    """Read a table with one row for each combination of `keys`, or any number if not `unique`.

    `labels` are optional columns of text, and `numbers` are numeric columns known by name.
    With `value`, the table has one more numeric column,
    of any name, which is returned as `value`. If `age` is a key, ages may instead run across
    the columns; `plus` then marks an age written as a plus group.

    A unit in a header is noted as read as it stands, except in the columns that the caller has
    `converted` or checked by `Table.units`. Proportions headed (%) are divided by 100 here.
    """
    numbers = dict(numbers or {})
    known = [*keys, *optional_keys, *labels, *numbers]

    def score(names: list[str]) -> int:
        across = "age" in keys and len(_age_columns(names)) > 1
        return len({meaning(name, [*known, *SEASON_NAMES])[0] for name in names} - {""}) + across

    notes: list[str] = []
    sheet = layouts.name_seasons(with_known_names(read_sheet(path, score), known), known)
    needed = [name for name, kind in numbers.items() if not kind.optional]
    written = sheet.header
    if sources:
        sheet = layouts.with_sources(sheet, sources, known, notes)
    notes += _unit_notes(sheet, numbers, sources, converted)
    header = f"row {sheet.header_line}"
    by_age = value is not None and "age" in keys and "age" not in sheet.header
    ages = _age_columns(sheet.header) if by_age else []
    others = [name for name in sheet.header if name and name not in (*known, *ages, *REMARKS)]
    for name in (*keys, *needed):
        if name not in sheet.header and not (name == "age" and ages):
            found = ", ".join(name for name in written if name)
            problem = f"has no column '{name}' (found: {found}). Add or rename it."
            if sources and name == sources.dim:
                each = ", ".join(f'{source} = "..."' for source in sources.names[:2])
                problem += f" Or name a table for each {name} under [data], as in {{ {each} }}."
            raise bad_input(path, header, problem)
    kinds = {name: kind for name, kind in numbers.items() if name in sheet.header}
    values = ages
    if value is not None:
        if not ages:
            values, others = [_value_column(sheet, others)], []
        kinds |= dict.fromkeys(values, value)
    if not sheet.rows:
        raise bad_input(path, header, "has a header but no data. Add the rows.")
    units = dict(sheet.units)
    if values and not ages and (unit := split_unit(values[0])[1]):
        units["value"] = unit
    absent = set(known) - set(sheet.header)
    unused = {
        name: f"{path.name}: column '{name}' is not used. {advice_on(name, known, absent)}"
        for name in others
    }
    present = [key for key in (*keys, *optional_keys) if key in sheet.header]
    decimal = decimal or _decimal_mark(sheet, list(kinds))
    for name, kind in kinds.items():
        if kind.percent and units.get(name if name in numbers else "value") == "%":
            sheet = _as_percentages(sheet, name, decimal, notes)
    records = _records(sheet, present, kinds, decimal)
    frame = pd.DataFrame(records)
    for name in labels:
        frame[name] = (
            [_text(cells[sheet.header.index(name)]) for _, cells in sheet.rows]
            if name in sheet.header
            else ""
        )
    if ages:
        frame = frame.melt([name for name in frame if name not in ages], ages, "age", "value")
        frame["age"] = frame["age"].map({name: parse_age(name) for name in ages})
    elif values:
        frame = frame.rename(columns={values[0]: "value"})
    if "age" in keys:
        frame["plus"] = [plus for _, plus in frame["age"]]
        frame["age"] = [age for age, _ in frame["age"]]
    frame = frame.assign(**{name: math.nan for name in numbers if name not in kinds})
    frame = frame.sort_values("row", kind="stable", ignore_index=True)
    table = Table(path, frame, [*notes, *unused.values()], unused, units)
    if unique:
        _refuse_repeats(table, [key for key in (*keys, *optional_keys) if key in frame])
    return table


def _unit_notes(
    sheet: Sheet, numbers: Mapping[str, Number], sources: Sources | None, converted: Collection[str]
) -> list[str]:
    """Notes on the units that headers state. One that cannot be right is an error."""
    notes, expected = [], standard_unit(sources.unit if sources else "")
    for name, stated in sheet.units.items():
        kind, problem = numbers.get(name, AMOUNT), ""
        if name in converted or stated == expected or (kind.percent and stated in PROPORTION_UNITS):
            continue
        if name in ("age", "true_age") and stated in ("months", "days", "quarters"):
            problem = f"{name} is in {stated}. Give it in whole years."
        elif stated == "%" and kind.minimum >= 0:
            problem = f"{name} is a percentage. Give the amount itself."
        elif {stated, expected} <= KILOGRAMS.keys():
            problem = f"{name} is in {stated}, but units.biomass is {expected}. Convert the column."
        elif name in numbers or name not in sheet.header:  # the latter is a fleet's or a survey's
            notes.append(
                f"{sheet.path.name}: {name} in '{stated}' is read as it stands. Check that the "
                "model has the same unit."
            )
        if problem:
            raise bad_input(sheet.path, f"row {sheet.header_line}", problem)
    return notes


def _as_percentages(sheet: Sheet, name: str, decimal: str, notes: list[str]) -> Sheet:
    """Under a header marked (%), 26 is 26%. A cell that is itself marked is left as it is."""
    at, plain = sheet.header.index(name), {}
    for row, (_, cells) in enumerate(sheet.rows):
        with suppress(ValueError):  # reported when the cell is read
            if not isinstance(cells[at], Percentage):
                plain[row] = parse_number(cells[at], decimal)
    values = {value for value in plain.values() if value > 0}
    if values and max(values) <= 1 and (name != "cv" or values != {1}):
        notes.append(
            f"{sheet.path.name}: '{name}' is headed as a percentage, but has no value above 1, so "
            "0.5 is read as 50%. If it means 0.5%, write the % in each cell."
        )
        return sheet
    rows = [
        (line, [*cells[:at], plain[row] / 100, *cells[at + 1 :]] if row in plain else cells)
        for row, (line, cells) in enumerate(sheet.rows)
    ]
    return replace(sheet, rows=rows)


def _age_columns(names: list[str]) -> list[str]:
    return [name for name in names if AGE.fullmatch(name)]


def _value_column(sheet: Sheet, candidates: list[str]) -> str:
    if len(candidates) != 1 or candidates[0] == "row":
        found = ", ".join(candidates) or "none"
        problem = f"needs exactly one column of values (found: {found}). Keep one, named 'value'."
        raise bad_input(sheet.path, f"row {sheet.header_line}", problem)
    return candidates[0]


def _decimal_mark(sheet: Sheet, columns: list[str]) -> str:
    """The mark that the table's own numbers prove, or "" if a cell such as 1,261 is in doubt."""
    positions = [sheet.header.index(name) for name in columns]
    cells = [(line, row[column]) for line, row in sheet.rows for column in positions]
    proofs: dict[str, tuple[int, Cell]] = {}
    for line, cell in cells:
        if mark := decimal_mark(cell):
            proofs.setdefault(mark, (line, cell))
    if len(proofs) > 1:
        (first_line, first), (line, cell) = proofs.values()
        problem = f"'{cell}' and '{first}' (row {first_line}) use different decimal marks."
        raise bad_input(sheet.path, f"row {line}", f"{problem} Write all numbers one way.")
    if proofs:
        return next(iter(proofs))
    # Semicolons come from locales where 1.261 may mean 1261; elsewhere it is a plain decimal.
    plain = sheet.delimiter != ";" and not any("," in str(cell) for _, cell in cells)
    return "." if plain else ""


def _records(
    sheet: Sheet, keys: list[str], kinds: dict[str, Number], decimal: str
) -> list[dict[str, Any]]:
    records = []
    positions = {name: sheet.header.index(name) for name in (*keys, *kinds)}
    for line, cells in sheet.rows:
        record: dict[str, Any] = {"row": line}
        for name, position in positions.items():
            cell = cells[position]
            try:
                if name in kinds:
                    kind = kinds[name]
                    record[name] = kind.check(parse_number(cell, decimal, kind.percent))
                else:
                    record[name] = _key(name, cell)
            except ValueError as error:
                raise bad_input(sheet.path, f"row {line}, column '{name}'", str(error)) from None
        records.append(record)
    return records


def _key(name: str, cell: Cell) -> Any:
    if name == "year":
        return parse_year(cell)
    if name == "month":
        return parse_month(cell)
    if name == "age":
        return parse_age(cell)
    if name == "true_age":
        return parse_age(cell)[0]
    if name == "season":  # 0 stands for the whole year
        season = parse_number(cell, ".") if str(cell).casefold() not in ("all", "annual") else 0
        if season % 1 > 0 or season < 0:
            raise ValueError(f"{season:g} is not a season. Number them from 1.")
        return 0 if math.isnan(season) else int(season)
    if cell == "":
        raise ValueError(f"is blank. Give the {name} on every row.")
    return _text(cell)


def _text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def _refuse_repeats(table: Table, keys: list[str]) -> None:
    labels = table.frame[keys].map(lambda key: name_key(key) if isinstance(key, str) else key)
    repeated = labels.duplicated()
    if repeated.any():
        label = labels[repeated].iloc[0]
        first, second = table.frame["row"][(labels == label).all(axis=1)].iloc[:2]
        which = ", ".join(f"{key} {label[key]}" for key in keys)
        raise table.error(second, f"repeats {which} of row {first}. Keep one, or add them up.")
