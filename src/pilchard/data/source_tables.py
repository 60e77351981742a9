"""Find the rows of each fleet or survey, in one table for all or in tables of their own."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pilchard.data.data_folder import DataFolder
from pilchard.errors import span, suggest
from pilchard.tables.layouts import Sources, name_key
from pilchard.tables.reading import Number, Table

# With no discards or ages to confuse them with, a surplus production model knows these headings too.
OTHER_NAMES = {"landings": "catch", "index": "cpue"}


def source_tables(
    folder: DataFolder,
    key: str,
    dim: str,
    names: Sequence[str],
    numbers: Mapping[str, Number],
    at_age: Number | None = None,
    unit: str = "",
) -> dict[str, Table]:
    """What `data.<key>` holds for each of `names`, which are fleets or surveys season by season.

    A table `at_age` may have rows with no season. They go to the first season, marked `pooled`.
    """
    config = folder.config
    parents = list(dict.fromkeys(map(config.parent, names)))
    keys = ["year", dim, *(["age"] if at_age else [])]
    values = None if at_age else next(iter(numbers))
    layout: dict[str, Any] = {"numbers": numbers, "value": at_age, "optional_keys": ["season"]}
    assigned = isinstance(getattr(config.data, key), dict)
    found: dict[str, Table] = {}
    for file, owners in _files(folder, key, dim, parents).items():
        other_name = OTHER_NAMES.get(values or "", "") if config.production else ""
        sources = Sources(dim, owners, values, unit, assigned, other_name)
        table = folder.table(
            f"data.{key}", file, keys, sources=sources, may_be_empty=bool(at_age), **layout
        )
        if dim == "survey" and not assigned:
            folder.survey_tables[key] = table
        if assigned:
            strangers = table.frame[~table.frame[dim].map(name_key).isin(map(name_key, owners))]
            for row, name in zip(strangers["row"], strangers[dim], strict=True):
                problem = f"is of '{name}', but data.{key} gives this table to {', '.join(owners)}."
                raise table.error(row, f"{problem} Change one of the two.")
        wanted = [name for name in owners if name in parents]
        for parent, rows in folder.by_name(table, dim, wanted).items():
            found |= _by_season(folder, Table(table.path, rows), parent, values)
    return found


def source_path(folder: DataFolder, key: str, name: str) -> Path:
    """The file that holds, or should hold, this fleet's or survey's part of `data.<key>`."""
    file = folder.config.table_of(key, name)
    return folder.path(file) if file else folder.model_path


def _files(folder: DataFolder, key: str, dim: str, parents: list[str]) -> dict[str, list[str]]:
    """Each table to read, and the fleets or surveys that it may hold."""
    setting, written = getattr(folder.config.data, key), folder.config.written
    removed = folder.removed if dim == "survey" else []
    if not isinstance(setting, dict):
        every = [*(written.fleets if dim == "fleet" else written.surveys), *removed]
        return {setting: every} if setting else {}
    files: dict[str, list[str]] = {}
    for name, file in setting.items():
        if name not in (*parents, *removed):
            problem = f"the model has no such {dim}{' with discards' * ('discards' in key)}."
            raise folder.error(f"data.{key}.{name}", f"{problem} {suggest(name, parents)}")
        files.setdefault(file, []).append(name)
    return files


def _by_season(
    folder: DataFolder, table: Table, parent: str, values: str | None
) -> dict[str, Table]:
    """`values` is the column of a series. Ages have none, and may be pooled over seasons."""
    config, rows, pooling = folder.config, table.frame, values is None
    parts = config.parts(parent)
    seasons = [config.season_of(config.sources[part]) + 1 for part in parts]
    stated: pd.Series = rows.get("season", 0 * rows["row"])
    if len(parts) > 1 and not pooling:
        problem = f"'{parent}' operates in several seasons. Say which, in a season column."
        table.refuse(stated == 0, problem)
    caught = pooling or rows[values].fillna(0) > 0
    problem = f"'{parent}' operates only in season {span(seasons)}. Change one of the two."
    table.refuse(~stated.isin([0, *seasons]) & caught, problem)
    problem = "this year also has a row with no season. Keep one or the other."
    table.refuse(rows["year"].isin(rows["year"][stated == 0]) & (stated > 0), problem)
    rows = rows.assign(pooled=stated == 0)
    return {
        part: Table(table.path, rows[stated.replace(0, seasons[0]) == season])
        for part, season in zip(parts, seasons, strict=True)
    }
