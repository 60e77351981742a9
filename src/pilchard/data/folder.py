"""Lay the tables and schedules that a model file names onto its years and ages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pilchard.data.files import digest
from pilchard.data.layouts import Sources, name_key
from pilchard.data.schema import CovariateSchedule, ModelFile
from pilchard.data.sheets import split_sheet_name
from pilchard.data.tables import ANY, PROPORTION, Number, Table, read_table
from pilchard.errors import InputError, bad_input, suggest


def span(values: Any) -> str:
    """Whole numbers in brief: 1982-1985, 1990."""
    ordered = np.unique(np.asarray(values, dtype=int))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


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

    The files may still hold the surveys that a scenario has `removed`.
    """

    config: ModelFile
    model_path: Path
    removed: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    digests: dict[str, str] = field(default_factory=dict)
    unused_surveys: set[str] = field(default_factory=set)
    _tables: dict[str, Table] = field(default_factory=dict)

    def error(self, key: str, problem: str) -> InputError:
        return bad_input(self.model_path, f"key {key}", problem)

    def note(self, *texts: str) -> None:
        self.notes.extend(text for text in texts if text not in self.notes)

    def path(self, name: str) -> Path:
        return self.model_path.parent / self.config.data.folder / name

    def table(
        self,
        key: str,
        name: str,
        keys: Sequence[str],
        numbers: Mapping[str, Number] | None = None,
        value: Number | None = None,
        optional_keys: Sequence[str] = (),
        any_year: bool = False,
        sources: Sources | None = None,
    ) -> Table:
        """The table named by `key`, less its rows outside the model's years."""
        path = self.path(name)
        file = split_sheet_name(path)[0]
        if not file.is_file():
            raise self.error(key, f"there is no file {file}. Correct the name, or data.folder.")
        table = self._read(path, keys, numbers or {}, value, optional_keys, sources)
        count = len(self.config.seasons.lengths)
        for row in table.frame.query("season > @count")["row"] if "season" in table.frame else ():
            raise table.error(
                row, f"there is no such season: the model has {count}. See the key seasons.lengths."
            )
        self.digests[name] = digest(file)
        frame = table.frame
        if "year" in frame and not any_year:
            inside = frame["year"].between(*self.config.years)
            if not inside.all():
                years = span(frame["year"][~inside])
                self.note(f"{name}: rows for {years} are outside the model's years and not used.")
            frame = frame[inside]
        table = Table(path, frame, [])
        if "age" in frame:
            self._check_ages(table)
        return table

    def _read(
        self,
        path: Path,
        keys: Sequence[str],
        numbers: Mapping[str, Number],
        value: Number | None,
        optional_keys: Sequence[str],
        sources: Sources | None,
    ) -> Table:
        """A sheet may serve many keys, and a column is unused only if all of them say so."""
        request = repr((path, keys, numbers, value, optional_keys, sources))
        if request not in self._tables:
            decimal = self.config.data.decimal or ""
            self._tables[request] = read_table(
                path, keys, numbers, value, optional_keys, decimal, sources=sources
            )
            self.note(*self._tables[request].notes)
            first, *others = (each for each in self._tables.values() if each.path == path)
            kept = {
                first.unused[name]
                for name in first.unused
                if all(name in each.unused for each in others)
            }
            stale = {note for each in (first, *others) for note in each.unused.values()} - kept
            self.notes[:] = [note for note in self.notes if note not in stale]
        return self._tables[request]

    def _check_ages(self, table: Table) -> None:
        first, last = self.config.ages
        outside = table.frame[
            ~table.frame["age"].between(first, last) & table.frame["value"].notna()
        ]
        for row, age in zip(outside["row"], outside["age"], strict=True):
            problem = f"age {age} is outside the model's ages, {first} to {last}."
            raise table.error(row, f"{problem} Pool or remove it, or change the key ages.")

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
        rows = table.frame[table.frame["covariate"].map(name_key) == name_key(name)]
        if rows.empty:
            remedy = suggest(name, table.frame["covariate"].unique())
            raise self.error(key, f"'{name}' is not in {file}. {remedy}")
        values = rows.set_index("year")["value"].reindex(years)
        if (missing := values.index[needed][values.iloc[needed].isna()]).size:
            raise bad_input(
                table.path,
                f"'{name}' in {span(missing)}",
                f"the value is missing. Add it, or remove the key {key}, which needs it.",
            )
        return values.to_numpy(dtype=float)

    def along_years(self, rows: pd.DataFrame, column: str) -> np.ndarray:
        """One column by model year, NaN where there is no row."""
        series = rows.groupby("year")[column].first().reindex(self.config.year_list)
        return series.to_numpy(dtype=float, copy=True)

    def at_age(self, key: str, setting: Any, kind: Number, season: int | None = None) -> np.ndarray:
        """An *At age* setting as (year, age). A table may also differ by `season`, counted from 0."""
        years, ages = self.config.year_list, self.config.age_list
        if isinstance(setting, CovariateSchedule):
            return self._from_covariate(key, setting, kind, season)
        if not isinstance(setting, str):
            if isinstance(setting, list) and len(setting) != len(ages):
                problem = f"has {len(setting)} values for {len(ages)} ages. Give one for each."
                raise self.error(key, problem)
            return np.broadcast_to(
                self._checked(key, setting, kind), (len(years), len(ages))
            ).copy()
        table = self.table(key, setting, ["age"], value=kind, optional_keys=["year", "season"])
        frame = table.frame
        if "season" in frame and frame["season"].any():
            if season is None or not frame["season"].all():
                problem = (
                    f"{key} cannot differ by season"
                    if season is None
                    else "some rows have no season"
                )
                raise bad_input(
                    table.path, "column 'season'", f"{problem}. Remove the column, or complete it."
                )
            frame = frame[frame["season"] == season + 1]
        for row, age in frame.loc[frame["value"].isna(), ["row", "age"]].to_numpy():
            if age in ages:
                raise table.error(row, f"has no value at age {age}. Fill it in.")
        if "year" not in frame:
            frame = frame.merge(pd.DataFrame({"year": years}), how="cross")
        grid = frame.pivot(index="year", columns="age", values="value").reindex(years, columns=ages)
        gaps = grid.isna()
        if gaps.any(axis=None):
            in_years = grid.index[gaps.any(axis=1)]
            at_ages = grid.columns[gaps.any(axis=0)]
            place = f"year {span(in_years)}, age {span(at_ages)}"
            place += f", season {season + 1}" if "season" in frame and season is not None else ""
            raise bad_input(table.path, place, "values are missing. Add them.")
        return grid.to_numpy(dtype=float, copy=True)

    def _from_covariate(
        self, key: str, setting: CovariateSchedule, kind: Number, season: int | None
    ) -> np.ndarray:
        config = self.config
        if setting.age not in config.age_list:
            raise self.error(f"{key}.age", f"must be one of {span(config.age_list)}. Change it.")
        values = self.at_age(f"{key}.values", setting.values, kind)
        column = setting.age - config.ages[0]
        covariate = self.covariate(f"{key}.covariate", setting.covariate, config.year_list)
        factor = (1 + np.tanh((setting.intercept + setting.slope * covariate) / 2)) / 2
        if setting.at_most_mature and key != "biology.maturity":
            maturity = self.at_age("biology.maturity", config.biology.maturity, PROPORTION, season)
            factor = np.minimum(factor, maturity[:, column])
        values[:, column] *= factor
        return values

    def by_year(self, key: str, setting: Any, kind: Number) -> np.ndarray:
        """A number, steps from given years on, or a table by year, as (year,)."""
        years = self.config.year_list
        if isinstance(setting, str):
            return self.along_years(self.table(key, setting, ["year"], value=kind).frame, "value")
        steps = setting if isinstance(setting, dict) else {years[0]: setting}
        if (first := min(year for year in steps if isinstance(year, int))) > years[0]:
            raise self.error(key, f"starts in {first}. Give a value from {years[0]} on.")
        return self._checked(key, stepped(steps, years), kind)

    def _checked(self, key: str, values: Any, kind: Number) -> np.ndarray:
        try:
            return np.array([kind.check(value) for value in np.atleast_1d(values)], dtype=float)
        except ValueError as error:
            raise self.error(key, str(error)) from None
