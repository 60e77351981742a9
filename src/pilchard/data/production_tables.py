"""A surplus production model takes its years, fleets and surveys from its two tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.config.model_file import Data
from pilchard.config.production import FLEET, Production, as_one_class, check_production_keys
from pilchard.config.sections import validate
from pilchard.data.data_folder import DataFolder
from pilchard.data.source_tables import OTHER_NAMES
from pilchard.data.stock_arrays import INDEX, series_columns
from pilchard.errors import bad_input, suggest
from pilchard.tables.headers import REMARKS, meaning
from pilchard.tables.layouts import Sources, name_key
from pilchard.tables.reading import AMOUNT, Number, read_table
from pilchard.tables.sheets import read_sheet, split_sheet_name

# The name of a series of CPUE that its table does not name.
SURVEY = "cpue"
MIN_INDEX_YEARS = 3


def completed_settings(path: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """Those of the model file at `path`, with all that it leaves to its tables."""
    try:
        check_production_keys(settings)
    except ValueError as error:
        raise bad_input(path, "", str(error)) from None
    data = validate(Data, settings.get("data", {}), path, "data")
    leave_out = validate(Production, settings["production"], path, "production").leave_out
    if not data.indices:
        raise bad_input(path, "key data.indices", "is required. Name the table of CPUE.")
    catches = _rows(path, data, "landings", "fleet", AMOUNT, settings.get("fleets") or [FLEET])
    indices = _rows(path, data, "indices", "survey", INDEX, settings.get("surveys") or [SURVEY])
    found = list(indices["survey"].unique())
    for name in (name for name in leave_out if name_key(name) not in map(name_key, found)):
        problem = f"the table has no series '{name}'. {suggest(name, found)}"
        raise bad_input(path, "key production.leave_out", problem)
    # A blank first catch counts, so that it is refused and not dropped.
    years = int(catches["year"].min()), int(catches["year"].max())
    return as_one_class(
        settings,
        years,
        _others(list(catches["fleet"]), settings.get("fleets")),
        _others(found, leave_out, settings.get("surveys")),
    )


def _others(names: list[str], *listed: Any) -> list[str]:
    """Each of `names` once, unless it is in one of the `listed` tables or lists."""
    known = {name_key(name) for each in listed if isinstance(each, dict | list) for name in each}
    first = {name_key(name): name for name in reversed(names)}
    return [first[key] for key in dict.fromkeys(map(name_key, names)) if key not in known]


def _rows(path: Path, data: Data, key: str, dim: str, kind: Number, names: Any) -> pd.DataFrame:
    """The `year` and the fleet or survey of each value in `data.<key>`."""
    column, setting = key.replace("indices", "index"), getattr(data, key)
    own = isinstance(setting, dict)
    listed = list(names) if isinstance(names, dict | list) else []
    files = [([name], file) for name, file in setting.items()] if own else [(listed, setting)]
    frames = []
    for owners, file in files:
        table = path.parent / data.folder / file
        if not split_sheet_name(table)[0].is_file():
            problem = f"there is no file {table}. Correct the name, or data.folder."
            raise bad_input(path, f"key data.{key}", problem)
        across = [] if own else _series_across(table, (dim, column, "value", OTHER_NAMES[column]))
        sources = Sources(dim, across or owners, column, other_name=OTHER_NAMES[column])
        numbers, decimal = series_columns(column, kind), data.decimal or ""
        frame = read_table(table, ["year", dim], numbers, decimal=decimal, sources=sources).frame
        if frame[column].isna().all():
            raise bad_input(table, "", f"has no value of {column}. Fill them in.")
        late = frame["year"] > frame.dropna(subset=column)["year"].max()
        frames.append(frame.dropna(subset=column) if key == "indices" else frame[~late])
    return pd.concat(frames)


def _series_across(table: Path, usual: Sequence[str]) -> list[str]:
    """The headings, if the table has a column for each series and none of the `usual` ones."""

    def meant(names: list[str]) -> set[str]:
        return {meaning(name, ["year", "cv", "log_se", *usual])[0] for name in names} - {""}

    header = read_sheet(table, lambda names: len(meant(names))).header
    if meant(header) != {"year"}:
        return []
    others = (name for name in header if name not in (*REMARKS, "") and not meant([name]))
    return [name for name in others if not name.endswith("_cv")]


def check_production_data(folder: DataFolder, data: xr.Dataset) -> None:
    config = folder.config
    if (years := int(data["index"].notnull().any("survey").sum())) < MIN_INDEX_YEARS:
        problem = f"has an index in {years} of the years with a catch, which cannot show a trend."
        raise folder.error("data.indices", f"{problem} Give {MIN_INDEX_YEARS} or more.")
    for name, count in data["index"].count("year").to_series().items():
        if count == 1:
            folder.note(
                f"The series '{name}' has one value, which shows no trend. Check the spelling of its name."
            )
    for name, fleet in config.fleets.items():
        if fleet.known_catch and np.isfinite(data["landings_cv"].sel(fleet=name)).any():
            folder.note(
                f"The catch of '{name}' is taken as exact, so its CV is not used. To use it, set "
                f"{config.key(name)}.known_catch = false."
            )
