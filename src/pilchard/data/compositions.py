"""Read age compositions and their sample sizes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pilchard.config.model_file import ModelFile
from pilchard.config.seasons import pooled_parts
from pilchard.config.sources import Composition, Source
from pilchard.data.ageing_error import Schedule, normal_ageing_error, read_ageing_error
from pilchard.data.data_folder import DataFolder
from pilchard.data.plus_group import check_ages, oldest_age, refuse_absent_plus_group
from pilchard.data.source_tables import source_tables
from pilchard.equations.likelihoods import LIKELIHOODS
from pilchard.errors import bad_input, span
from pilchard.tables.reading import AMOUNT, Number, Table

SAMPLE_SIZE = Number(optional=True)
COUNT = Number(percent=True)
# What is aged: the key of its table under [data], and the dimension of its fleets or surveys.
SAMPLES = {
    "catch": ("catch_at_age", "fleet"),
    "discards": ("discards_at_age", "fleet"),
    "survey": ("survey_at_age", "survey"),
}


def sample_name(kind: str, source: str) -> str:
    """The name that a series of compositions goes by in priors and results."""
    return f"{source} discards" if kind == "discards" else source


def composition_settings(config: ModelFile, kind: str) -> dict[str, tuple[str, Composition]]:
    """The composition settings of each fleet or survey for one kind of sample, and their key."""
    if kind == "discards":
        return {
            name: (f"{config.key(name)}.discards.composition", fleet.discards.composition)
            for name, fleet in config.fleets.items()
            if fleet.discards
        }
    names = config.surveys if kind == "survey" else config.fleets
    return {n: (f"{config.key(n)}.composition", config.sources[n].composition) for n in names}


def composition_tables(folder: DataFolder, kind: str) -> dict[str, Table]:
    """Each fleet's or survey's rows of one kind of sample, with the ages that the file gives."""
    key, dim = SAMPLES[kind]
    names = list(composition_settings(folder.config, kind))
    tables = source_tables(folder, key, dim, names, {"sample_size": SAMPLE_SIZE}, COUNT)
    for table in tables.values():
        check_ages(folder, table)
    return tables


def read_compositions(folder: DataFolder, kind: str, schedule: Schedule) -> dict[str, tuple]:
    """Dataset variables for one kind of sample.

    `*_at_age` is NaN at ages that are not fitted, and `*_sample_size` is 0 in unsampled years.
    A sample that is `*_pooled` over seasons is held by the first of them.
    `*_ageing_error` is (fleet or survey, true age, read age), with the year second if it differs by year.
    `schedule` reads an *At age* setting.
    """
    config = folder.config
    key, dim = SAMPLES[kind]
    sources: Mapping[str, Source] = config.surveys if dim == "survey" else config.fleets
    shape = (len(sources), len(config.year_list), len(config.age_list))
    at_age, sizes = np.full(shape, np.nan), np.zeros(shape[:2])
    pooled = np.zeros(shape[:2], dtype=np.int8)
    ageing = {}
    settings = composition_settings(config, kind)
    for name, table in composition_tables(folder, kind).items():
        if (rows := table.frame).empty:
            continue
        index, (setting_key, setting) = list(sources).index(name), settings[name]
        if kind != "discards" and sources[name].numbers_at_age:
            at_age[index] = _numbers(folder, table, name, sources[name])
            continue
        at_age[index] = _proportions(folder, table, name, sources[name], setting.bins)
        sizes[index] = _sample_sizes(folder, table, name, at_age[index], setting_key, setting)
        parts = pooled_parts(config, name, setting)
        runs_on = any(later for _, later in parts)
        if len(parts) > 1 or runs_on:
            pooled[index] = folder.along_years(rows, "pooled") == 1
        if pooled[index, -1] and sizes[index, -1] and runs_on:
            problem = "this pooled sample runs past the terminal year. Remove it."
            table.refuse(rows["year"] == config.years[1], problem)
        if setting.ageing_error:
            ageing[index] = read_ageing_error(
                folder, setting_key, setting.ageing_error, sources[name], rows
            )
        elif setting.ageing_sd is not None:
            ageing[index] = normal_ageing_error(
                folder, setting_key, setting, config.season_of(sources[name]), schedule
            )
    return {
        key: ((dim, "year", "age"), at_age),
        f"{kind}_sample_size": ((dim, "year"), sizes),
        f"{kind}_pooled": ((dim, "year"), pooled),
        f"{kind}_ageing_error": _stacked(ageing, dim, shape),
    }


def _stacked(ageing: dict[int, np.ndarray], dim: str, shape: tuple[int, int, int]) -> tuple:
    """The variable for all fleets or surveys, from the ageing errors (year, true age, age) of some."""
    sources, years, ages = shape
    by_year = any(np.ptp(matrices, axis=0).any() for matrices in ageing.values())
    stacked = np.tile(np.eye(ages), (sources, years if by_year else 1, 1, 1))
    for index, matrices in ageing.items():
        stacked[index] = matrices[: stacked.shape[1]]
    if by_year:
        return (dim, "year", "true_age", "age"), stacked
    return (dim, "true_age", "age"), stacked[:, 0]


def _grid(folder: DataFolder, table: Table, name: str, source: Source) -> pd.DataFrame:
    config, rows, file = folder.config, table.frame, table.path.name
    first, last = source.ages or config.ages
    oldest = config.counted_ages(source)[1]
    if oldest == config.ages[1]:
        refuse_absent_plus_group(folder, table)
        if oldest_age(rows) > oldest:
            oldest = oldest_age(rows)
            folder.note(f"{file}: ages {last}-{oldest} of '{name}' are added up as the plus group.")
    for row, age in rows.loc[rows["plus"] & rows["value"].notna(), ["row", "age"]].to_numpy():
        if age < config.ages[1] and (age < last or (age == last and not source.plus_group)):
            remedy = f"For '{name}', set ages = [{first}, {age}] and plus_group = true."
            raise table.error(row, f"age {age}+ is a plus group, but not in the model. {remedy}")
    for year, ages in rows.groupby("year")["age"]:
        if absent := set(range(first, last + 1)) - set(ages):
            problem = (
                f"'{name}' has no entry at age {span(list(absent))} in {year}. Add 0 if none were "
                "found, a blank if the age was not recorded, or narrow its ages in the model file."
            )
            raise table.error(rows["row"][ages.index[0]], problem)
    counted = rows["age"].between(first, oldest)
    if (ignored := rows["age"][~counted & (rows["value"] > 0)]).size:
        folder.note(f"{file}: age {span(ignored)} is outside the ages of '{name}' and not fitted.")
    pooled = rows[counted].groupby(["year", rows["age"].clip(upper=last)])["value"].sum(min_count=1)
    grid = pooled.unstack().reindex(config.year_list, columns=config.age_list)
    blank = rows["year"][(rows["age"] == last) & rows["value"].isna()]
    if (short := blank[blank.isin(grid.index[grid[last].notna()])]).size:
        folder.note(
            f"{file}: '{name}' is blank at age {last} in {span(short)}, which its plus group counts as 0."
        )
    return grid


def _numbers(folder: DataFolder, table: Table, name: str, source: Source) -> np.ndarray:
    """For a fleet or survey whose numbers at age are fitted as they stand."""
    config, rows, file = folder.config, table.frame, table.path.name
    if len(config.parts(name)) > 1:
        table.refuse(
            rows["pooled"], "numbers at age cannot be pooled over seasons. Give its season."
        )
    numbers = _grid(folder, table, name, source).to_numpy(dtype=float)
    totals = np.nansum(numbers, axis=1)
    if (totals > 0).sum() > 2 and any(
        np.allclose(totals[totals > 0], n, rtol=0.02) for n in (1, 100)
    ):
        problem = f"holds proportions, but {config.key(name)}.numbers_at_age needs numbers of fish."
        raise bad_input(table.path, f"'{name}'", f"{problem} Give those, or remove that key.")
    if (zeros := (numbers == 0) & (totals > 0)[:, None]).any():
        folder.note(
            f"{file}: '{name}' is 0 in {zeros.sum()} cells, at age "
            f"{span(np.array(config.age_list)[zeros.any(axis=0)])}. A lognormal error cannot give 0, "
            "so they are not fitted, as in SAM."
        )
    return numbers


def _binned(folder: DataFolder, table: Table, name: str, bins: list[int]) -> pd.DataFrame:
    """Each bin's value stands at its youngest age."""
    config, rows = folder.config, table.frame[table.frame["value"].notna()]
    problem = (
        f"'{name}' has bins that start at age {span(bins)}. Give a value for each, and no others."
    )
    Table(table.path, rows).refuse(~rows["age"].isin(bins), problem)
    Table(table.path, rows).refuse(
        rows.groupby("year")["age"].transform("size") < len(bins), problem
    )
    grid = rows.pivot(index="year", columns="age", values="value")
    return grid.reindex(config.year_list, columns=config.age_list)


def _proportions(
    folder: DataFolder, table: Table, name: str, source: Source, bins: list[int] | None
) -> np.ndarray:
    grid = _binned(folder, table, name, bins) if bins else _grid(folder, table, name, source)
    rows, file = table.frame, table.path.name
    first, last = (1, len(bins)) if bins else source.ages or folder.config.ages
    recorded = grid.notna().sum(axis=1)
    unsampled = (grid.sum(axis=1) == 0) | (recorded < 2)
    if (empty := grid.index[unsampled & grid.index.isin(rows["year"])]).size:
        folder.note(f"{file}: '{name}' has no composition in {span(empty)}; taken as unsampled.")
    if (partial := grid.index[~unsampled & (recorded <= last - first)]).size:
        folder.note(f"{file}: '{name}' has blank ages in {span(partial)}; the rest are fitted.")
    grid.loc[unsampled] = np.nan
    return grid.to_numpy(dtype=float)


def _sample_sizes(
    folder: DataFolder, table: Table, name: str, at_age: np.ndarray, key: str, setting: Composition
) -> np.ndarray:
    years, rows, file = np.array(folder.config.year_list), table.frame, table.path.name
    if setting.sample_size is not None:
        sizes = folder.by_year(f"{key}.sample_size", setting.sample_size, AMOUNT)
        if rows["sample_size"].notna().any():
            folder.note(f"{file}: the sample sizes of '{name}' are replaced by {key}.sample_size.")
    else:
        stated = rows.dropna(subset="sample_size")
        differs = stated["sample_size"] != stated.groupby("year")["sample_size"].transform("first")
        problem = "sample_size differs between ages. Give one value for the year."
        Table(table.path, stated).refuse(differs, problem)
        sizes = folder.along_years(stated, "sample_size")
    sampled = np.isfinite(at_age).any(axis=1)
    if not LIKELIHOODS[setting.likelihood].counts and np.isnan(sizes).all():
        sizes = np.ones(len(years))
    if (unknown := years[sampled & np.isnan(sizes)]).size:
        problem = f"sample size is missing. Add or rename a column as sample_size, or set {key}.sample_size."
        raise bad_input(table.path, f"'{name}' in {span(unknown)}", problem)
    if (left_out := years[sampled & (sizes == 0)]).size:
        folder.note(f"{file}: '{name}' has sample size 0 in {span(left_out)}; not fitted.")
    return np.where(sampled, sizes, 0.0)
