"""The tables of a Lowestoft folder by role, with each fleet's catch numbers made whole."""

from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pilchard.config.model_file import MAX_SOURCES, MAX_YEARS
from pilchard.errors import bad_input, span
from pilchard.importers.lowestoft.choosing_files import Folder, missing, rivals
from pilchard.importers.lowestoft.lines import Lines
from pilchard.importers.lowestoft.reader import Table, TuningSeries, read_table, read_tuning
from pilchard.importers.lowestoft.roles import ROLES

type Tables = dict[str, Table]
PROPORTIONS = ("mo", "pf", "pm", "lf")
# How far rounding may take a part above its whole.
ROUNDING = 1.01


@dataclass
class Stock:
    """Every fleet has a table `cn`. `overall` has the tables of all fleets together, if several."""

    biology: Tables
    fleets: dict[str, Tables]
    overall: Tables
    surveys: list[TuningSeries]

    @property
    def groups(self) -> list[Tables]:
        return [self.biology, *self.fleets.values(), self.overall]


def on(table: Table, years: Any, ages: Any) -> np.ndarray:
    """(year, age), NaN where the table has no value. A layout's one value serves every year or age."""
    values = table.values
    rows = values.index.get_indexer(years) if table.by_year else np.zeros(len(years), dtype=int)
    columns = values.columns.get_indexer(ages) if table.by_age else np.zeros(len(ages), dtype=int)
    padded = np.pad(values.to_numpy(dtype=float), (0, 1), constant_values=np.nan)
    return np.asarray(padded[np.ix_(rows, columns)])


def refuse(table: Table, years: Any, ages: Any, wrong: np.ndarray, problem: str) -> None:
    """An error that names the years and ages that are `wrong` (year, age), if any are."""
    if wrong.any():
        place = f"year {span(years[wrong.any(axis=1)])}, age {span(ages[wrong.any(axis=0)])}"
        raise bad_input(table.path, place, problem)


def read_stock(folder: Folder) -> Stock:
    def read(paths: dict[str, Path]) -> Tables:
        tables = {role: _table(folder, role, path) for role, path in paths.items()}
        return {role: table for role, table in tables.items() if table}

    fleets = {label: read(paths) for label, paths in folder.fleets.items()}
    biology = read(folder.biology)
    overall = fleets.pop("") if len(fleets) > 1 else {}
    for tables in (*fleets.values(), *[overall] * bool({"cn", "ln"} & set(overall))):
        _make_whole(folder, tables)
    _check_fleets(folder, fleets)
    surveys = [series for path in folder.surveys for series in read_tuning(Lines(path, folder))]
    return Stock(biology, fleets, overall, surveys)


def _table(folder: Folder, role: str, path: Path) -> Table | None:
    kind = ROLES[role].kind
    table = read_table(Lines(path, folder), fish=kind == "numbers")
    if role not in ("sw", "nm", "mo") and table.values.isna().all(axis=None):
        folder.omitted.append(f"{path.name}: all its values are missing.")
        return None
    if kind == "total" and table.values.where(table.values > 0).nunique(axis=1).max() > 1:
        folder.doubts.append(
            f"{path.name} is not used: it has a value for each age, but is named as "
            f"{ROLES[role].meaning}. If it holds numbers at age, add --file ln={path.name} for "
            "landed fish, or likewise with dn for discards."
        )
        return None
    if role in PROPORTIONS and table.values.max(axis=None) == 100:
        folder.assumed.append(f"{path.name} holds percentages, which are divided by 100.")
        table.values /= 100
    # Numbers and totals belong to the years that the header declares, whatever the layout.
    return replace(table, by_year=True, by_age=True) if kind in ("numbers", "total") else table


def _make_whole(folder: Folder, tables: Tables) -> None:
    """Give the fleet a table `cn` of landed plus discarded fish."""
    if "lf" in tables and "cn" in tables and _holds_numbers(tables["lf"], tables["cn"]):
        table = tables.pop("lf")
        tables.setdefault("ln", table)
        folder.assumed.append(
            f"{table.name} holds landed numbers, not the fraction landed: its values are above 1, "
            f"and within those of {tables['cn'].name}."
        )
    if not {"cn", "ln"} & set(tables):
        raise missing(folder.source, "cn")
    if not {"cw", "lw"} & set(tables):
        raise missing(tables["cn" if "cn" in tables else "ln"].path, "cw")
    if "ln" not in tables:
        return
    landed, whole = tables["ln"], tables["ln"].values
    if "dn" in tables:
        discarded = tables["dn"].values.reindex(whole.index)
        whole = whole.add(discarded.where(discarded > 0), fill_value=0)
        whole.loc[landed.values.isna().all(axis=1)] = np.nan
    parts = " plus ".join(tables[role].name for role in ("ln", "dn") if role in tables)
    if "cn" not in tables:
        tables["cn"] = replace(landed, values=whole)
        if "lf" in tables:
            name = tables.pop("lf").name
            folder.doubts.append(f"{name} is not used: there are no catch numbers for it to split.")
        filled = whole.index[whole.notna().any(axis=1)]
        folder.assumed.append(
            f"The catch in numbers is {parts}."
            + ("" if "dn" in tables else " There are no discards at age, so none are modelled.")
        )
    else:
        catch = tables["cn"].values
        filled = catch.index[catch.isna().all(axis=1)].intersection(whole.dropna(how="all").index)
        if filled.empty or not catch.columns.equals(whole.columns):
            return
        catch.loc[filled] = whole.loc[filled]
        folder.assumed.append(
            f"{tables['cn'].name} has no catch in {span(filled)}, so there it is {parts}."
        )
    # An age with discards and no landed numbers was wholly discarded.
    numbers = landed.values.reindex(columns=whole.columns.union(landed.values.columns))
    discarded_only = numbers.isna() & whole.notna() & numbers.index.isin(filled)[:, None]
    tables["ln"] = replace(landed, values=numbers.mask(discarded_only, 0.0))
    if "dn" in tables and (unknown := filled[discarded.loc[filled].isna().all(axis=1)]).size:
        folder.assumed.append(
            f"{tables['dn'].name} has no discards in {span(unknown)}, so they are taken as 0."
        )


def _holds_numbers(fraction: Table, catch: Table) -> bool:
    """Whether a table meant for the fraction landed has numbers of fish."""
    caught = catch.values.to_numpy()
    values = on(fraction, catch.values.index, catch.values.columns)
    if not (values > 1.5).any():
        return False
    share = np.divide(values, caught, out=np.zeros_like(caught), where=(caught > 0) & (values > 0))
    # Percentages are within large catches too, but no age is then mostly landed.
    return bool(share.max() <= ROUNDING and ((values > 100).any() or share.max() > 0.9))


def _check_fleets(folder: Folder, fleets: dict[str, Tables]) -> None:
    """Two versions of one catch, taken for fleets, would double it."""
    catches = [tables["cn"] for tables in fleets.values()]
    years = [year for table in catches for year in table.values.index[[0, -1]]]
    if len(catches) >= MAX_SOURCES or max(years) - min(years) >= MAX_YEARS:
        problem = f"the catch files exceed {MAX_SOURCES} fleets or {MAX_YEARS} years. Check their headers."
        raise bad_input(folder.source, "", problem)
    for one, other in combinations(catches, 2):
        ratio = pd.Series((one.values / other.values.where(other.values > 0)).to_numpy().ravel())
        alike = ratio[ratio > 0].between(0.9, 1.1).mean() > 0.7
        if alike and not {one.path, other.path} <= folder.named:
            raise rivals(folder.source, "cn", [one.path, other.path])
