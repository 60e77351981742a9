"""Choose the plus group of a Lowestoft data set, and pool the older ages of each table into it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pilchard.errors import bad_input, span
from pilchard.importers.draft import Notes
from pilchard.importers.lowestoft.reader import Table
from pilchard.importers.lowestoft.roles import ROLES
from pilchard.importers.lowestoft.tables_by_role import Stock, Tables, on


def catch_ages(stock: Stock) -> np.ndarray:
    held = [tables["cn"].values.columns for tables in stock.fleets.values()]
    return np.arange(min(ages[0] for ages in held), max(ages[-1] for ages in held) + 1)


def total_catch(stock: Stock) -> pd.DataFrame:
    """Numbers by year and age over all fleets, NaN where no fleet has a value."""
    catches = pd.concat([tables["cn"].values for tables in stock.fleets.values()])
    return catches.groupby(level=0).sum(min_count=1).reindex(columns=catch_ages(stock))


def oldest_recorded(values: pd.DataFrame) -> pd.Series:
    """The last age with a value, in each year that has one."""
    return values.dropna(how="all").notna().iloc[:, ::-1].idxmax(axis=1)


def choose_plus_group(stock: Stock, asked: int | None, notes: Notes) -> int:
    """The age asked for, or else the oldest that every table has in every year."""
    ages = catch_ages(stock)
    if asked is not None:
        if asked not in ages[1:]:
            problem = f"must be an age of the catch above the first: {span(ages[1:])}. Change it."
            raise bad_input("--plus-group", "", f"{asked!r} {problem}")
        if asked < ages[-1]:
            notes.assumed.append(_pooled(int(asked), ages, "As asked"))
        return int(asked)
    limits = [(age, why) for age, why in _limits(stock, ages) if ages[1:2] < age < ages[-1]]
    if not limits:
        return int(ages[-1])
    age, why = min(limits)
    notes.assumed.append(f"{_pooled(age, ages, why)} To choose another age, use --plus-group.")
    return age


def _pooled(age: int, ages: np.ndarray, why: str) -> str:
    return (
        f"{why}, ages {age} to {ages[-1]} are pooled into the plus group {age}+. Its numbers are "
        "added, and its weights and other values are averaged by catch numbers."
    )


def _limits(stock: Stock, ages: np.ndarray) -> list[tuple[int, str]]:
    """Each age at which a table ends, in all years or in some, with the reason in words."""
    catch = total_catch(stock).dropna(how="all")
    tables = [*stock.biology.values()]
    for own in stock.fleets.values():
        if own["cn"].values.columns[-1] == ages[-1]:
            discarding = "dn" in own or "lf" in own or "cw" not in own
            roles = ("cw", "ln", "lf", "lw") if discarding else ("cw", "ln")
            tables += [own[role] for role in roles if role in own]
    ends = [(int(table.values.columns[-1]), table.name) for table in tables if table.by_age]
    limits = [(age, f"Since {name} ends at age {age}") for age, name in ends]
    if not (caught := ages[(catch > 0).any()]).size:
        return limits
    limits.append((int(caught[-1]), f"Since no fish over age {caught[-1]} was ever caught"))
    weight = pd.DataFrame(on(stock.biology["sw"], catch.index, ages), catch.index, ages)
    # A plus group that moved leaves the older ages missing, or else zero in catch and weight alike.
    absent = catch.isna() | ((catch == 0) & ~(weight > 0))
    oldest = oldest_recorded(catch.mask(absent)).loc[lambda age: age > ages[0] + 1]
    short = oldest < ages[-1]
    unweighed = oldest_recorded(weight).reindex(oldest.index) <= oldest
    moved = oldest[short & (unweighed | _at_an_end(short))]
    if moved.size:
        years = span(moved.index[moved == moved.min()])
        limits.append((int(moved.min()), f"Since the catch ends at age {moved.min()} in {years}"))
    return limits


def _at_an_end(marked: pd.Series) -> pd.Series:
    """The marked years that make an unbroken run, of two or more, from the first year or the last."""
    runs = [marked.cummin(), marked[::-1].cummin()[::-1]]
    return (runs[0] & (runs[0].sum() > 1)) | (runs[1] & (runs[1].sum() > 1))


def pool(stock: Stock, last: int) -> None:
    """Pool each table's ages from `last` on. A table without those ages is left as it is."""
    catch = total_catch(stock)
    for role, table in stock.biology.items():
        stock.biology[role] = _averaged(table, catch, last, unsplit=True)
    for tables in (*stock.fleets.values(), stock.overall):
        counts = _counts(tables) if "cn" in tables else {}
        for role, table in tables.items():
            if ROLES[role].kind == "numbers":
                tables[role] = replace(table, values=added(table.values, last))
            elif role in counts:
                tables[role] = _averaged(table, counts[role], last)


def _counts(tables: Tables) -> dict[str, pd.DataFrame]:
    """The fish that each of a fleet's weights and fractions describes."""
    caught = landed = tables["cn"].values
    if "lf" in tables:
        landed = caught * on(tables["lf"], caught.index, caught.columns)
    elif "ln" in tables:
        landed = tables["ln"].values
    elif "dn" in tables:
        landed = caught.sub(tables["dn"].values, fill_value=0)
    discarded = tables["dn"].values if "dn" in tables else caught - landed
    return {"cw": caught, "lf": caught, "lw": landed, "dw": discarded}


def added(numbers: pd.DataFrame, last: int) -> pd.DataFrame:
    """Numbers with the ages from `last` on added up, as far as they are recorded."""
    if numbers.columns[-1] <= last:
        return numbers
    pooled = numbers.loc[:, : last - 1].copy()
    pooled[last] = numbers.loc[:, last:].sum(axis=1, min_count=1)
    return pooled


def _averaged(table: Table, numbers: pd.DataFrame, last: int, unsplit: bool = False) -> Table:
    """The table with its ages from `last` on averaged by `numbers`.

    A year with no such fish takes the mean shares of the other years. With `unsplit`, so does a
    year whose catch does not tell the older ages apart.
    """
    first, oldest = table.values.columns[0], min(table.values.columns[-1], numbers.columns[-1])
    if not table.by_age or not first <= last < oldest:
        return table
    years = table.values.index if table.by_year else table.values.index.union(numbers.index)
    ages = np.arange(first, oldest + 1)
    values, old = on(table, years, ages), ages >= last
    counts = added(numbers, ages[-1]).reindex(years, columns=ages[old]).to_numpy()
    lumped = np.isnan(counts[:, 1:]).all(axis=1) & unsplit
    counts = np.where(lumped[:, None], 0, np.fmax(counts, 0))
    if unsplit:  # the table's own plus group may be younger than the catch's
        counts[np.isnan(values[:, old])] = 0
    totals = counts.sum(axis=1, keepdims=True)
    usual = (counts / np.where(totals > 0, totals, 1)).sum(axis=0) + 1e-12
    counts = np.where(totals > 0, counts, usual * (values[:, old] > 0))
    totals = counts.sum(axis=1)
    weighted = np.where(counts > 0, counts * values[:, old], 0).sum(axis=1)
    mean = weighted / np.where(totals > 0, totals, 1)
    pooled = pd.DataFrame(values[:, ~old], years, ages[~old])
    pooled[last] = np.where(totals > 0, mean.round(12), values[:, old][:, 0])
    return replace(table, values=pooled, by_year=True)
