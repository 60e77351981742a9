"""Lay the tables and schedules that a model file names onto its years and ages."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pilchard.config.model_file import ModelFile
from pilchard.errors import InputError, bad_input, span, suggest
from pilchard.tables.files import digest
from pilchard.tables.headers import meaning
from pilchard.tables.layouts import name_key
from pilchard.tables.reading import ANY, Number, Table, read_table
from pilchard.tables.sheets import column_name, split_sheet_name


def stepped(steps: dict[Any, float], years: list[int]) -> list[float]:
    """Each year's value, from steps that start in a year, or in `last` less a number of years."""
    starts = {
        key if isinstance(key, int) else years[-1] + int(key.removeprefix("last") or 0): value
        for key, value in steps.items()
    }
    return [starts[max(start for start in starts if start <= year)] for year in years]


@dataclass
class DataFolder:
    """Reads on behalf of one model file, keeping the files' hashes and what a user should know.

    The files may still hold the surveys that a scenario has `removed`. `survey_tables` are those that
    surveys share, by their key under [data].
    """

    config: ModelFile
    model_path: Path
    removed: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    digests: dict[str, str] = field(default_factory=dict)
    unused_surveys: set[str] = field(default_factory=set)
    survey_tables: dict[str, Table] = field(default_factory=dict)
    _tables: dict[str, Table] = field(default_factory=dict)

    def error(self, key: str, problem: str) -> InputError:
        return bad_input(self.model_path, f"key {key}", problem)

    def note(self, *texts: str) -> None:
        self.notes.extend(text for text in texts if text not in self.notes)

    def path(self, name: str) -> Path:
        return self.model_path.parent / self.config.data.folder / name

    def table(
        self, key: str, name: str, keys: Sequence[str], any_year: bool = False, **layout: Any
    ) -> Table:
        """The table named by `key`, less its rows outside the model's years unless `any_year` is set.

        `keys` and `layout` are as for `read_table`.
        """
        path = self.path(name)
        file = split_sheet_name(path)[0]
        if not file.is_file():
            raise self.error(key, f"there is no file {file}. Correct the name, or data.folder.")
        table = self._read(path, keys, layout)
        if "season" in table.frame:
            count = len(self.config.seasons.lengths)
            problem = f"there is no such season: the model has {count}."
            table.refuse(table.frame["season"] > count, f"{problem} See the key seasons.lengths.")
        self.digests[name] = digest(file)
        frame = table.frame
        if frame.empty:
            self.note(f"{name}: there are no rows, so nothing is sampled. {key} can do without it.")
        if "year" in frame and not any_year:
            inside = frame["year"].between(*self.config.years)
            ahead = self.config.reporting.next_year and key.startswith("biology.")
            if (
                unused := ~frame["year"].between(self.config.years[0], self.config.years[1] + ahead)
            ).any():
                years = span(frame["year"][unused])
                self.note(f"{name}: rows for {years} are outside the model's years and not used.")
            frame = frame[inside]
        return Table(path, frame, units=table.units)

    def _read(self, path: Path, keys: Sequence[str], layout: dict[str, Any]) -> Table:
        """A sheet may serve many keys, and a column is unused only if all of them say so."""
        request = repr((path, keys, layout))
        if request not in self._tables:
            decimal = self.config.data.decimal or ""
            self._tables[request] = read_table(path, keys, decimal=decimal, **layout)
            self.note(*self._tables[request].notes)
            unused = [each.unused for each in self._tables.values() if each.path == path]
            kept = {note for name, note in unused[0].items() if all(name in of for of in unused)}
            stale = {note for each in unused for note in each.values()} - kept
            self.notes[:] = [note for note in self.notes if note not in stale]
        return self._tables[request]

    def by_name(self, table: Table, column: str, names: Sequence[str]) -> dict[str, pd.DataFrame]:
        """The table's rows for each of `names`. A fleet that the model lacks is an error."""
        keys = table.frame[column].map(name_key)
        strangers = table.frame[~keys.isin([name_key(name) for name in names])]
        for name, rows in strangers.groupby(column, sort=False):
            problem = f"{column} '{name}' is not in {self.model_path.name}"
            if column != "survey":
                raise table.error(rows["row"].iloc[0], f"{problem}. {suggest(str(name), names)}")
            self.note(f"{table.path.name}: {problem}, so {len(rows)} rows are not used.")
            self.unused_surveys.add(str(name))
        return {name: table.frame[keys == name_key(name)] for name in names}

    def covariate(self, key: str, name: str, years: Any, needed: Any = slice(None)) -> np.ndarray:
        """Its value in each of `years`. A gap in `years[needed]` is an error."""
        file = self.config.data.covariates
        if file is None:
            raise self.error(key, "needs a table of covariates. Name it in data.covariates.")
        table = self.table("data.covariates", file, ["year", "covariate"], value=ANY, any_year=True)
        written = table.frame["covariate"]
        rows = table.frame[written.map(name_key) == name_key(name)]
        if rows.empty:  # it may head a column, as `Pier temperature (C)`
            headed = [each for each in written.unique() if meaning(each, [column_name(name)])[0]]
            rows = table.frame[written.isin(headed if len(headed) == 1 else [])]
        if rows.empty:
            remedy = suggest(name, table.frame["covariate"].unique())
            raise self.error(key, f"'{name}' is not in {file}. {remedy}")
        values = rows.set_index("year")["value"].reindex(years)
        if (missing := values.index[needed][values.iloc[needed].isna()]).size:
            problem = f"the value is missing. Add it, or remove the key {key}, which needs it."
            raise bad_input(table.path, f"'{name}' in {span(missing)}", problem)
        return values.to_numpy(dtype=float)

    def along_years(self, rows: pd.DataFrame, column: str) -> np.ndarray:
        """One column by model year, NaN where there is no row."""
        series = rows.groupby("year")[column].first().reindex(self.config.year_list)
        return series.to_numpy(dtype=float, copy=True)

    def by_year(self, key: str, setting: Any, kind: Number) -> np.ndarray:
        """A number, steps from given years on, or a table by year, as (year,)."""
        years = self.config.year_list
        if isinstance(setting, str):
            return self.along_years(self.table(key, setting, ["year"], value=kind).frame, "value")
        steps = setting if isinstance(setting, dict) else {years[0]: setting}
        if (first := min(year for year in steps if isinstance(year, int))) > years[0]:
            raise self.error(key, f"starts in {first}. Give a value from {years[0]} on.")
        return self.checked(key, stepped(steps, years), kind)

    def checked(self, key: str, values: Any, kind: Number) -> np.ndarray:
        try:
            return np.array([kind.check(value) for value in np.atleast_1d(values)], dtype=float)
        except ValueError as error:
            raise self.error(key, str(error)) from None
