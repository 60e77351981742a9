"""Read ageing error: the probability of each read age, given the true age."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pilchard.config.sources import Composition, Source
from pilchard.data.data_folder import DataFolder
from pilchard.data.plus_group import (
    check_ages,
    oldest_age,
    refuse_absent_plus_group,
    shares_of_plus_group,
)
from pilchard.errors import bad_input, span
from pilchard.tables.reading import ANY, POSITIVE, PROPORTION, Number, Table

ROUNDING = 0.011
# A smaller probability of a misreading is taken as none, which saves work in every gradient.
NEGLIGIBLE = 1e-12

type Schedule = Callable[[DataFolder, str, Any, Number, int], np.ndarray]


def normal_ageing_error(
    folder: DataFolder, key: str, setting: Composition, season: int, schedule: Schedule
) -> np.ndarray:
    """(year, true age, read age). A reading from a up to a + 1 is age a, and both ends are open."""
    from scipy.special import ndtr

    ages = np.array(folder.config.age_list)
    mean = (ages + 0.5).tolist() if setting.ageing_mean is None else setting.ageing_mean
    mean = schedule(folder, f"{key}.ageing_mean", mean, ANY, season)
    sd = schedule(folder, f"{key}.ageing_sd", setting.ageing_sd, POSITIVE, season)
    below = ndtr((ages[1:] - mean[..., None]) / sd[..., None])
    shares = np.diff(below, prepend=0, append=1)
    return np.where(shares > NEGLIGIBLE, shares, 0.0)


def read_ageing_error(
    folder: DataFolder, key: str, file: str, source: Source, samples: pd.DataFrame
) -> np.ndarray:
    """(year, true age, read age) on the model's ages, for a fleet or survey with these rows of `samples`.

    The table needs only its own read ages. A year's matrix holds until the next is given.
    """
    config = folder.config
    key, axes = f"{key}.ageing_error", ["true_age", "age"]
    table = folder.table(key, file, axes, any_year=True, value=PROPORTION, optional_keys=["year"])
    for column, mark in (("age", "plus"), ("true_age", "true_plus")):
        check_ages(folder, table, column)
        refuse_absent_plus_group(folder, table, column, mark)
    years, rows = np.array(config.year_list), table.frame
    if "year" not in rows:
        matrices = np.tile(_matrix(folder, table, source, ""), (len(years), 1, 1))
    else:
        given = {
            year: _matrix(folder, Table(table.path, own), source, f"year {year}")
            for year, own in rows.groupby("year")
        }
        starts, sampled = list(given), samples["year"][samples["value"] > 0]
        if (early := sampled[sampled < starts[0]]).size:
            problem = "has samples but no ageing error. Add a matrix for the first of these years."
            raise bad_input(table.path, f"year {span(early)}", problem)
        if (between := sampled[~sampled.isin(starts)]).size:
            folder.note(f"{file}: there is no matrix for {span(between)}, so the one before holds.")
        if len({matrix.shape for matrix in given.values()}) > 1:
            problem = "its years differ in their true ages. Give the same in each."
            raise bad_input(table.path, "", problem)
        latest = np.maximum(np.searchsorted(starts, years, side="right") - 1, 0)
        matrices = np.array(list(given.values()))[latest]
    last = len(config.age_list) - 1
    if matrices.shape[1] > last + 1:
        oldest = config.ages[0] + matrices.shape[1] - 1
        ages = f"true ages {config.ages[1]}-{oldest}"
        if (shares := shares_of_plus_group(folder, samples, oldest)) is None:
            problem = "are all in the model's plus group, and no sample tells their shares."
            raise bad_input(table.path, ages, f"{problem} Pool them.")
        matrices[:, last] = np.einsum("yt,ytr->yr", shares, matrices[:, last:])
        folder.note(
            f"{file}: {ages} are averaged as the plus group, weighted by the samples at age."
        )
    return matrices[:, : last + 1]


def _matrix(folder: DataFolder, table: Table, source: Source, year: str) -> np.ndarray:
    """(true age, read age). True ages past the model's last are kept; read ones are added to it."""
    config, rows = folder.config, table.frame
    (youngest, oldest), (first, last) = config.ages, source.ages or config.ages
    rows = rows[rows["value"].notna()]
    for row, age in rows.loc[rows["plus"] & (rows["age"] < oldest), ["row", "age"]].to_numpy():
        if age < last or not source.plus_group:
            problem = "is a plus group, but not in the model for this fleet or survey."
            remedy = f"Split it, or set ages = [{first}, {age}] and plus_group = true."
            raise table.error(row, f"read age {age}+ {problem} {remedy}")
    grid = rows.pivot(index="true_age", columns="age", values="value")
    true_ages = range(youngest, max(oldest, oldest_age(rows, "true_age")) + 1)
    if len(grid) and rows["true_plus"][rows["true_age"] == grid.index[-1]].all():
        older = range(grid.index[-1] + 1, true_ages.stop)
        grid = grid.reindex([*grid.index, *older], method="ffill")
    low, high = config.ages if source.selectivity.fleet else config.selected_ages(source)
    needed = range(low, true_ages.stop if high == oldest else high + 1)
    absent = {*needed} - {*grid.index} or {*range(first, last + 1)} - {*grid}
    if absent or grid.isna().any(axis=None):
        problem = f"needs a probability for every true age in {span(needed)} and read age in {first}-{last}."
        raise bad_input(table.path, year, f"{problem} Complete it.")
    # Fish that are read as an age which is not counted are left out of the samples.
    every_age = grid.columns[0] == youngest and (source.plus_group or grid.columns[-1] >= oldest)
    totals = grid.sum(axis=1)
    whole = (totals - 1).abs() <= ROUNDING
    counted = (totals.index >= first) & (totals.index <= config.counted_ages(source)[1])
    wrong = ~whole & ((totals > 1) | every_age | (counted & (totals == 0)))
    for age, total in totals[wrong].items():
        problem = f"probabilities add up to {total:g}, not 1. Is the table transposed?"
        raise bad_input(table.path, f"{year}, true age {age}".removeprefix(", "), problem)
    grid = grid.div(totals.where(whole, 1), axis=0)
    grid = grid.T.groupby(np.minimum(grid.columns, oldest)).sum().T
    return grid.reindex(true_ages, columns=config.age_list, fill_value=0).to_numpy(dtype=float)
