"""Weights, maturity and the other *At age* settings, on the model's years and ages."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pilchard.config.stock_units import implied_weight_unit
from pilchard.config.values import CovariateSchedule
from pilchard.data.compositions import SAMPLES, composition_settings, composition_tables
from pilchard.data.data_folder import DataFolder
from pilchard.data.plus_group import (
    check_ages,
    oldest_age,
    refuse_absent_plus_group,
    shares_of_plus_group,
)
from pilchard.errors import bad_input, span
from pilchard.tables.reading import AMOUNT, PROPORTION, Number, Table
from pilchard.tables.units import KILOGRAMS


def at_age(
    folder: DataFolder, key: str, setting: Any, kind: Number, season: int | None = None
) -> np.ndarray:
    """An *At age* setting as (year, age). A table may also differ by `season`, counted from 0."""
    values = _as_given(folder, key, setting, kind, season)
    last = len(folder.config.age_list) - 1
    if values.shape[1] > last + 1:
        values[:, last] = _plus_group_mean(folder, key, values[:, last:], season)
    return values[:, : last + 1]


def _as_given(
    folder: DataFolder, key: str, setting: Any, kind: Number, season: int | None
) -> np.ndarray:
    """(year, age), with any ages past the model's last."""
    config = folder.config
    if isinstance(setting, CovariateSchedule):
        return _from_covariate(folder, key, setting, kind, season)
    if isinstance(setting, str):
        return _from_table(folder, key, setting, kind, season)
    count = len(config.age_list)
    if isinstance(setting, list) and len(setting) != count:
        # A longer list is a mistake, unless it has the ages of a table of compositions.
        oldest = config.ages[0] + len(setting) - 1
        longer = config.plus_group and len(setting) > count
        if not (longer and any(oldest_age(rows) == oldest for _, rows in _samples(folder, key))):
            problem = f"has {len(setting)} values for {count} ages. Give one for each."
            raise folder.error(key, problem)
        count = len(setting)
    return np.full((len(config.year_list), count), folder.checked(key, setting, kind))


def _from_table(
    folder: DataFolder, key: str, file: str, kind: Number, season: int | None
) -> np.ndarray:
    config = folder.config
    table = folder.table(key, file, ["age"], value=kind, optional_keys=["year", "season"])
    check_ages(folder, table)
    refuse_absent_plus_group(folder, table)
    if key.endswith("weight"):
        _check_weight_unit(folder, table)
    frame = table.frame
    if "season" in frame and frame["season"].any():
        if season is None or not frame["season"].all():
            cause = "some rows have no season"
            if season is None:
                cause = f"{key} cannot differ by season"
            problem = f"{cause}. Remove the column, or complete it."
            raise bad_input(table.path, "column 'season'", problem)
        frame = frame[frame["season"] == season + 1]
    years = config.year_list
    ages = range(config.ages[0], max(config.ages[1], oldest_age(frame)) + 1)
    for row, age in frame.loc[frame["value"].isna(), ["row", "age"]].to_numpy():
        if age in ages:
            raise table.error(row, f"has no value at age {age}. Fill it in.")
    if "year" not in frame:
        frame = frame.merge(pd.DataFrame({"year": years}), how="cross")
    grid = frame.pivot(index="year", columns="age", values="value").reindex(years, columns=ages)
    gaps = grid.isna()
    if gaps.any(axis=None):
        place = f"year {span(grid.index[gaps.any(axis=1)])}, age {span(grid.columns[gaps.any()])}"
        place += f", season {season + 1}" if "season" in frame and season is not None else ""
        raise bad_input(table.path, place, "values are missing. Add them.")
    return grid.to_numpy(dtype=float, copy=True)


def _check_weight_unit(folder: DataFolder, table: Table) -> None:
    units, stated = folder.config.units, table.units.get("value")
    if stated not in KILOGRAMS or stated == (units.weight or implied_weight_unit(units) or stated):
        return
    if units.weight:
        problem = f"its weights are in {stated}, but units.weight is {units.weight}. Change one of the two."
        raise bad_input(table.path, "", problem)
    folder.note(
        f"{table.path.name}: its weights are in {stated}, which times {units.numbers} is not "
        f"{units.biomass}. They are read as they stand. Set units.weight to have them converted."
    )


def _from_covariate(
    folder: DataFolder, key: str, setting: CovariateSchedule, kind: Number, season: int | None
) -> np.ndarray:
    config = folder.config
    if setting.age not in config.age_list:
        raise folder.error(f"{key}.age", f"must be one of {span(config.age_list)}. Change it.")
    values = _as_given(folder, f"{key}.values", setting.values, kind, None)
    column = setting.age - config.ages[0]
    covariate = folder.covariate(f"{key}.covariate", setting.covariate, config.year_list)
    factor = (1 + np.tanh((setting.intercept + setting.slope * covariate) / 2)) / 2
    if setting.at_most_mature and key != "biology.maturity":
        maturity = at_age(folder, "biology.maturity", config.biology.maturity, PROPORTION, season)
        factor = np.minimum(factor, maturity[:, column])
    values[:, column] *= factor
    return values


def _samples(folder: DataFolder, key: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """The compositions in numbers that may weight the ages of the setting `key`, the fittest first."""
    config, rows = folder.config, {}
    for kind in SAMPLES:
        settings = composition_settings(config, kind)
        for name, table in composition_tables(folder, kind).items():
            if settings[name][1].units == "numbers" and len(table.frame):
                rows[kind, name] = table.frame
    owner = key.removesuffix(".values").removesuffix(".weight")
    for (kind, name), own in rows.items():
        if owner == config.key(name) + ".discards" * (kind == "discards"):
            parts = [rows[kind, part] for part in config.parts(name) if (kind, part) in rows]
            yield f"the {kind} at age of '{config.parent(name)}'", pd.concat(parts or [own])
    for kind in ("catch", "survey"):
        if parts := [each for (of, _), each in rows.items() if of == kind]:
            reach = max(map(oldest_age, parts))
            yield f"the {kind} at age", pd.concat(p for p in parts if oldest_age(p) == reach)


def _plus_group_mean(
    folder: DataFolder, key: str, values: np.ndarray, season: int | None
) -> np.ndarray:
    """(year,): sum(n v) / sum(n) over the ages (year, age) of the plus group, with n their numbers.

    The numbers are those sampled, which are in proportion to the stock's if these ages are selected
    alike. Maturity is weighted by numbers times weight, so that spawning biomass is kept.
    """
    config = folder.config
    last, oldest = config.ages[1], config.ages[1] + values.shape[1] - 1
    ages = f"ages {last}-{oldest}"
    if not np.ptp(values, axis=1).any():
        folder.note(f"{key}: {ages} have one value, which is that of the plus group.")
        return values[:, 0]
    for samples, rows in _samples(folder, key):
        if (shares := shares_of_plus_group(folder, rows, oldest)) is None:
            continue
        if key == "biology.maturity":
            name = "weight" if config.biology.spawning_weight is None else "spawning_weight"
            setting = getattr(config.biology, name) or 1
            weight = _as_given(folder, f"biology.{name}", setting, AMOUNT, season)
            weight = weight[:, len(config.age_list) - 1 :]
            if weight.shape == shares.shape and weight.all():
                shares, samples = shares * weight, f"{samples} times weight"
        folder.note(
            f"{key}: {ages} are averaged as the plus group, weighted each year by {samples}."
        )
        return np.asarray(np.average(values, axis=1, weights=shares))
    raise folder.error(
        key,
        f"{ages} are all in the model's plus group, but no age composition tells their shares. "
        f"Give one value for {last}+, or change the key ages.",
    )
