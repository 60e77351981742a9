"""Turn a sheet into a typed, tidy table whose rows remember where they came from."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pilchard.errors import InputError, bad_input, span
from pilchard.tables import layouts, margins
from pilchard.tables.cells import (
    MISSING,
    Cell,
    Merged,
    Percentage,
    Unreadable,
    decimal_mark,
    is_year,
    label,
    parse_age,
    parse_month,
    parse_number,
    parse_year,
)
from pilchard.tables.codes import likely_codes
from pilchard.tables.headers import (
    PROPORTION_UNITS,
    REMARKS,
    advice_on,
    meaning,
    split_unit,
    with_known_names,
)
from pilchard.tables.layouts import SEASON_NAMES, Sources, name_key
from pilchard.tables.sheets import Sheet, read_sheet
from pilchard.tables.units import KILOGRAMS, standard_unit

IF_MISSING = "If it stands for a missing value, leave the cell blank or write NA."


@dataclass(frozen=True)
class Number:
    """What a numeric column may hold. `if_zero` says why a `positive` one cannot be 0, and what to do."""

    minimum: float = 0.0
    maximum: float = math.inf
    positive: bool = False
    percent: bool = False
    optional: bool = False
    whole: bool = False
    if_zero: str = ""

    def check(self, value: float) -> float:
        if value == 0 and self.if_zero:
            raise ValueError(self.if_zero)
        if value < self.minimum or (self.positive and value <= 0):
            bound = "above 0" if self.positive else f"at least {self.minimum:g}"
        elif self.whole and value % 1 > 0:
            raise ValueError(f"{value:g} is not a whole number. Give the count itself.")
        elif value > self.maximum:
            bound = f"at most {self.maximum:g}"
        else:
            return value
        raise ValueError(f"{value:g} is impossible: it must be {bound}. Correct it.")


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
    notes: list[str] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def error(self, row: Any, problem: str) -> InputError:
        return bad_input(self.path, f"row {int(row)}", problem)

    def refuse(self, wrong: Any, problem: str) -> None:
        """Stop at the first row that is `wrong`."""
        for row in self.frame["row"][wrong]:
            raise self.error(row, problem)

    def refuse_blanks(self, *columns: str) -> None:
        for name in columns:
            problem = f"{name} is missing. Fill it in, or remove the row."
            self.refuse(self.frame[name].isna(), problem)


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
    may_be_empty: bool = False,
) -> Table:
    """Read a table with one row for each combination of `keys`, or any number if not `unique`.

    `labels` are optional columns of text, and `numbers` are numeric columns known by name.
    With `value`, the table has one more numeric column,
    of any name, which is returned as `value`. If `age` is a key, ages may instead run across
    the columns; `plus` then marks an age written as a plus group. Years may run across too.

    A unit in a header is noted as read as it stands, except in the columns that the caller has
    `converted` or checked by `Table.units`. Proportions headed (%) are divided by 100 here.
    """
    numbers = dict(numbers or {})
    known = [*keys, *optional_keys, *labels, *numbers]

    sheet = _laid_out(path, [*keys, *optional_keys], known, numbers, value is not None, sources)
    ages = margins.age_columns(sheet.header) if value and "age" in keys else []
    ages = [] if "age" in sheet.header else ages
    others = [name for name in sheet.header if name and name not in (*known, *ages, *REMARKS)]
    needed = [name for name, kind in numbers.items() if not kind.optional]
    for name in (*keys, *needed):
        if name not in sheet.header and not (name == "age" and ages):
            raise _no_column(sheet, name, sources)
    kinds = {name: kind for name, kind in numbers.items() if name in sheet.header}
    values = ages
    if value is not None:
        values = ages or [_value_column(sheet, others)]
        others = [name for name in others if name not in values]
        kinds |= dict.fromkeys(values, value)
    if not sheet.rows and not may_be_empty:
        raise sheet.error("has a header but no data. Add the rows, or do without the table.")
    sheet = sheet.noting(*_unit_notes(sheet, numbers, sources, converted))
    units = sheet.units | _value_unit(sheet, values)
    decimal = decimal or _decimal_mark(sheet, list(kinds))
    percentages = [[name] for name in kinds if name in numbers and units.get(name) == "%"]
    for columns in percentages + [values] * (units.get("value") == "%"):
        if columns and kinds[columns[0]].percent:
            sheet = _as_percentages(sheet, columns, decimal)
    present = [name for name in (*keys, *optional_keys) if name in sheet.header]
    frame = _frame(sheet, present, labels, kinds, decimal)
    frame = frame.assign(**{name: "" for name in labels if name not in sheet.header})
    frame = frame.assign(**{name: math.nan for name in numbers if name not in kinds})
    frame = _tidy(frame, ages, values)
    identity = [key for key in (*keys, *optional_keys) if key in frame]
    series = [key for key in identity if key != "year"] if unique else []
    for name in [*numbers, *["value"] * bool(values)]:
        if len(coded := likely_codes(frame, name, series)):
            sheet = sheet.noting(
                f"{coded[name].iloc[0]:.10g} in row {span(coded['row'])} is unlike the values beside "
                f"it, but is read as data. {IF_MISSING}"
            )
    absent = set(known) - set(sheet.header)
    unused = {
        name: f"{path.name}: column '{name}' is not used. {advice_on(name, known, absent)}"
        for name in others
    }
    table = Table(path, frame, [*sheet.notes, *unused.values()], unused, units)
    if unique:
        _refuse_repeats(table, identity, undated="year" in absent)
    return table


def _laid_out(
    path: Path,
    keys: list[str],
    known: list[str],
    numbers: Collection[str],
    has_value: bool,
    sources: Sources | None,
) -> Sheet:
    """The sheet with a row for each year, and its columns under their known names."""
    expected = [*known, *SEASON_NAMES]
    expected += ["value", sources.other_name] if sources and sources.other_name else []

    def score(names: list[str]) -> int:
        """The columns recognised. Among rows that tie, exact names count for more."""
        ages = "age" in keys and margins.has_run_of_ages(names)
        years = "year" in keys and margins.has_only_years(names)
        meant = {meaning(name, expected)[0] for name in names} - {""}
        return 100 * (len(meant) + (ages or years)) + len(set(names) & set(expected))

    sheet = read_sheet(path, score)
    if not score(sheet.header):
        raise _no_column(sheet, next(key for key in ("age", *keys, *known) if key in known), None)
    sheet = with_known_names(margins.with_units_row(sheet, known), known)
    sheet = layouts.name_seasons(sheet, known)
    sheet = margins.without_summaries(margins.with_named_rows(sheet, known), known)
    if "year" in keys:
        values = "value" if has_value else (sources and sources.values) or ""
        sheet = margins.with_years_down(sheet, keys, numbers, values)
    if "covariate" in keys:
        sheet = layouts.with_series_down(sheet, "covariate", known)
    return layouts.with_sources(sheet, sources, known) if sources else sheet


def _no_column(sheet: Sheet, name: str, sources: Sources | None) -> InputError:
    found = [each for each in sheet.header if each]
    listed = ", ".join(each[:40] for each in found[:20]) + ", ..." * (len(found) > 20)
    problem = f"has no column '{name}' (found: {listed}). Add or rename it."
    if sources and name == sources.dim:
        each = ", ".join(f'{source} = "..."' for source in sources.names[:2])
        problem += f" Or name a table for each {name} under [data], as in {{ {each} }}."
    return sheet.error(problem)


def _tidy(frame: pd.DataFrame, ages: list[str], values: list[str]) -> pd.DataFrame:
    """With one column `value`, and each age split from its mark as a plus group."""
    if ages:
        frame = frame.melt([name for name in frame if name not in ages], ages, "age", "value")
        frame["age"] = [parse_age(split_unit(name)[0]) for name in frame["age"]]
    elif values:
        frame = frame.rename(columns={values[0]: "value"})
    for age, mark in (("age", "plus"), ("true_age", "true_plus")):
        if age in frame and all(isinstance(each, tuple) for each in frame[age]):
            frame[mark] = pd.Series([plus for _, plus in frame[age]], dtype=bool)
            frame[age] = pd.Series([years for years, _ in frame[age]], dtype=int)
    return frame.sort_values("row", kind="stable", ignore_index=True)


def _value_unit(sheet: Sheet, values: list[str]) -> dict[str, str]:
    stated = sorted({split_unit(name)[1] for name in values} - {""})
    if len(stated) > 1:
        problem = f"the ages are in different units ({', '.join(stated)})."
        raise sheet.error(f"{problem} Convert them to one.")
    return {"value": stated[0]} if stated else {}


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
                f"{name} in '{stated}' is read as it stands. Check that the model has the same unit."
            )
        if problem:
            raise sheet.error(problem)
    return notes


def _as_percentages(sheet: Sheet, names: list[str], decimal: str) -> Sheet:
    """Under a header marked (%), 26 is 26%. A cell that is itself marked is left as it is."""
    plain = {}
    for at in map(sheet.header.index, names):
        for row, cell in enumerate(sheet.column(at)):
            with suppress(ValueError):  # reported when the cell is read
                if not isinstance(cell, Percentage):
                    plain[row, at] = parse_number(cell, decimal)
    plain = {place: value for place, value in plain.items() if value > 0}
    if plain and max(plain.values()) <= 1 and (names != ["cv"] or min(plain.values()) < 1):
        return sheet.noting(
            f"'{names[0]}' is headed as a percentage, but has no value above 1, so 0.5 is read as "
            "50%. If it means 0.5%, write the % in each cell."
        )
    rows = [(line, list(cells)) for line, cells in sheet.rows]
    for (row, at), value in plain.items():
        rows[row][1][at] = value / 100
    return replace(sheet, rows=rows)


def _value_column(sheet: Sheet, candidates: list[str]) -> str:
    """The one that is named `value`, or else the only one that is not all words."""
    if "value" in candidates:
        return "value"

    def is_words(name: str) -> bool:
        cells = {str(cell).casefold() for cell in sheet.column(sheet.header.index(name))} - MISSING
        return bool(cells) and all(cell[0].isalpha() for cell in cells)

    numeric = [name for name in candidates if not is_words(name)] or candidates
    if len(numeric) == 1 and numeric[0] != "row":
        return numeric[0]
    for name in numeric if "year" not in sheet.header and sheet.rows else ():
        if all(is_year(label(cell)) for cell in sheet.column(sheet.header.index(name))):
            raise sheet.error(f"has no column 'year'. If '{name}' holds the years, rename it.")
    found = ", ".join(numeric) or "none"
    raise sheet.error(f"needs exactly one column of values (found: {found}). Name it 'value'.")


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
        raise sheet.error(f"{problem} Write all numbers one way.", line)
    if proofs:
        return next(iter(proofs))
    # Semicolons come from locales where 1.261 may mean 1261; elsewhere it is a plain decimal.
    plain = sheet.delimiter != ";" and not any("," in str(cell) for _, cell in cells)
    return "." if plain else ""


def _frame(
    sheet: Sheet, keys: list[str], labels: Sequence[str], kinds: dict[str, Number], decimal: str
) -> pd.DataFrame:
    records, names = [], (*keys, *kinds, *labels)
    positions = {name: sheet.header.index(name) for name in names if name in sheet.header}
    for line, cells in sheet.rows:
        record: dict[str, Any] = {"row": line}
        for name, position in positions.items():
            cell = cells[position]
            try:
                if isinstance(cell, Unreadable):
                    raise ValueError(cell.problem)
                if name in labels:
                    record[name] = _text(cell)
                elif name in kinds:
                    record[name] = _number(name, cell, kinds[name], decimal)
                else:
                    record[name] = _key(name, cell)
            except ValueError as error:
                place = f"row {line}, column '{name}'"
                if sheet.transposed and "year" in record:
                    place = f"row {line}, {name} in {record['year']}"
                raise bad_input(sheet.path, place, str(error)) from None
        records.append(record)
    frame = pd.DataFrame(records, columns=["row", *positions])
    return frame if records else frame.astype(dict.fromkeys(kinds, float))


def _number(name: str, cell: Cell, kind: Number, decimal: str) -> float:
    if isinstance(cell, Merged) and name not in ("cv", "sample_size"):
        raise ValueError("is merged with the cell above. Give each row its own number.")
    value = parse_number(cell, decimal, kind.percent)
    try:
        return kind.check(value)
    except ValueError as error:
        coded = value < 0 or set(f"{value:g}") <= set("9.")
        raise ValueError(f"{error} {IF_MISSING}" if coded else error) from None


def _key(name: str, cell: Cell) -> Any:
    if name == "year":
        return parse_year(cell)
    if name == "month":
        return parse_month(cell)
    if name in ("age", "true_age"):
        return parse_age(cell)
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


def _refuse_repeats(table: Table, keys: list[str], undated: bool) -> None:
    labels = table.frame[keys].map(lambda key: name_key(key) if isinstance(key, str) else key)
    repeated = labels.duplicated()
    if repeated.any():
        same = labels[repeated].iloc[0]
        first, second = table.frame["row"][(labels == same).all(axis=1)].iloc[:2]
        which = ", ".join(f"{key} {same[key]}" for key in keys)
        remedy = "Keep one, or add them up."
        if undated:
            remedy = "The table has no column 'year'. If its rows are years, add or rename one."
        raise table.error(second, f"repeats {which} of row {first}. {remedy}")
