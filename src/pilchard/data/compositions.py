"""Read age compositions, their sample sizes and their ageing error."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pilchard.data.folder import DataFolder, span
from pilchard.data.schema import Composition, ModelFile, Source
from pilchard.data.seasons import pooled_parts
from pilchard.data.source_tables import source_tables
from pilchard.data.tables import AMOUNT, PROPORTION, Number, Table
from pilchard.equations.likelihoods import LIKELIHOODS
from pilchard.errors import bad_input

SAMPLE_SIZE = Number(optional=True)
COUNT = Number(percent=True)
# What is aged: the key of its table under [data], and the dimension that its sources run along.
KINDS = {
    "catch": ("catch_at_age", "fleet"),
    "discards": ("discards_at_age", "fleet"),
    "survey": ("survey_at_age", "survey"),
}


def composition_settings(config: ModelFile, kind: str) -> dict[str, tuple[str, Composition]]:
    """Each source's composition settings for one kind of sample, and their key."""
    if kind == "discards":
        return {
            name: (f"{config.key(name)}.discards.composition", fleet.discards.composition)
            for name, fleet in config.fleets.items()
            if fleet.discards
        }
    names = config.surveys if kind == "survey" else config.fleets
    return {n: (f"{config.key(n)}.composition", config.sources[n].composition) for n in names}


def read_compositions(folder: DataFolder, kind: str) -> dict[str, tuple]:
    """Dataset variables for one kind of sample.

    `*_at_age` is NaN at ages that are not fitted, and `*_sample_size` is 0 in unsampled years.
    A sample that is `*_pooled` over seasons is held by its source's first season.
    """
    config = folder.config
    key, dim = KINDS[kind]
    sources: Mapping[str, Source] = config.surveys if dim == "survey" else config.fleets
    shape = (len(sources), len(config.year_list), len(config.age_list))
    at_age, sizes = np.full(shape, np.nan), np.zeros(shape[:2])
    pooled = np.zeros(shape[:2], dtype=np.int8)
    ageing = np.tile(np.eye(shape[2]), (shape[0], 1, 1))
    settings = composition_settings(config, kind)
    tables = source_tables(folder, key, dim, list(settings), {"sample_size": SAMPLE_SIZE}, COUNT)
    for name, table in tables.items():
        if (rows := table.frame).empty:
            continue
        index, (setting_key, setting) = list(sources).index(name), settings[name]
        at_age[index] = _grid(folder, table, name, sources[name])
        sizes[index] = _sample_sizes(folder, table, name, at_age[index], setting_key, setting)
        parts = pooled_parts(config, name, setting)
        runs_on = any(later for _, later in parts)
        if len(parts) > 1 or runs_on:
            pooled[index] = folder.along_years(rows, "pooled") == 1
        if pooled[index, -1] and sizes[index, -1] and runs_on:
            row = rows["row"][rows["year"] == config.years[1]].iloc[0]
            raise table.error(row, "this pooled sample runs past the model's last year. Remove it.")
        if setting.ageing_error:
            ageing[index] = _ageing_error(folder, setting_key, setting.ageing_error)
    return {
        key: ((dim, "year", "age"), at_age),
        f"{kind}_sample_size": ((dim, "year"), sizes),
        f"{kind}_pooled": ((dim, "year"), pooled),
        f"{kind}_ageing_error": ((dim, "true_age", "age"), ageing),
    }


def _grid(folder: DataFolder, table: Table, name: str, source: Source) -> np.ndarray:
    config, rows, file = folder.config, table.frame, table.path.name
    first, last = source.ages or config.ages
    oldest = config.counted_ages(source)[1]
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
    years, rows = np.array(folder.config.year_list), table.frame
    if setting.sample_size is not None:
        sizes = folder.by_year(f"{key}.sample_size", setting.sample_size, AMOUNT)
        if rows["sample_size"].notna().any():
            folder.note(
                f"{table.path.name}: the sample sizes of '{name}' are replaced by {key}.sample_size."
            )
    else:
        stated = rows.dropna(subset="sample_size")
        differs = stated["sample_size"] != stated.groupby("year")["sample_size"].transform("first")
        for row in stated["row"][differs]:
            raise table.error(row, "sample_size differs between ages. Give one value for the year.")
        sizes = folder.along_years(stated, "sample_size")
    sampled = np.isfinite(at_age).any(axis=1)
    if not LIKELIHOODS[setting.likelihood].counts and np.isnan(sizes).all():
        sizes = np.ones(len(years))
    if (unknown := years[sampled & np.isnan(sizes)]).size:
        problem = f"sample size is missing. Add or rename a column as sample_size, or set {key}.sample_size."
        raise bad_input(table.path, f"'{name}' in {span(unknown)}", problem)
    if (left_out := years[sampled & (sizes == 0)]).size:
        folder.note(
            f"{table.path.name}: '{name}' has sample size 0 in {span(left_out)}; not fitted."
        )
    return np.where(sampled, sizes, 0.0)


def _ageing_error(folder: DataFolder, key: str, file: str) -> np.ndarray:
    ages = folder.config.age_list
    table = folder.table(f"{key}.ageing_error", file, ["true_age", "age"], value=PROPORTION)
    grid: pd.DataFrame = table.frame.pivot(index="true_age", columns="age", values="value")
    if list(grid.index) != ages or list(grid.columns) != ages or grid.isna().any(axis=None):
        problem = f"needs a probability for every true and read age in {span(ages)}. Complete it."
        raise bad_input(table.path, "", problem)
    totals = grid.sum(axis=1)
    for age, total in totals[(totals - 1).abs() > 0.011].items():
        problem = f"probabilities add up to {total:g}, not 1. Is the table transposed?"
        raise bad_input(table.path, f"true age {age}", problem)
    return grid.div(totals, axis=0).to_numpy(dtype=float)
