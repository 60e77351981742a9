"""Tables whose ages run past the model's last age, or end in a plus group that the model lacks."""

import numpy as np
import pandas as pd

from pilchard.data.data_folder import DataFolder
from pilchard.tables.reading import Table


def check_ages(folder: DataFolder, table: Table, column: str = "age") -> None:
    """Ages must be the model's, or run on without a gap from its plus group, which takes them in."""
    config, rows = folder.config, table.frame
    first, last = config.ages
    reach, present = last, set(rows[column])
    while config.plus_group and reach + 1 in present:
        reach += 1
    outside = rows[~rows[column].between(first, reach) & rows["value"].notna()]
    for row, age in zip(outside["row"], outside[column], strict=True):
        remedy = "Remove it, or change the key ages."
        if age > last and config.plus_group:
            remedy = (
                f"It cannot join the plus group, as the table has no age {reach + 1}. Correct it."
            )
        elif age > last:
            remedy = "Remove it, change the key ages, or set plus_group = true to pool it."
        problem = f"age {age} is outside the model's ages, {first} to {last}."
        raise table.error(row, f"{problem} {remedy}")


def refuse_absent_plus_group(
    folder: DataFolder, table: Table, column: str = "age", mark: str = "plus"
) -> None:
    last, rows = folder.config.ages[1], table.frame
    if not folder.config.plus_group:
        table.refuse(
            rows[mark] & (rows[column] == last) & rows["value"].notna(),
            f"age {last}+ is a plus group, but not in the model. Set plus_group = true at the top "
            f"of the model file, or remove the + if it holds fish of age {last} alone.",
        )


def oldest_age(rows: pd.DataFrame, column: str = "age") -> int:
    """The oldest age that has a value, or -1."""
    return int(rows[column][rows["value"].notna()].to_numpy().max(initial=-1))


def shares_of_plus_group(folder: DataFolder, rows: pd.DataFrame, oldest: int) -> np.ndarray | None:
    """(year, age): how compositions divide the model's plus group among its ages, up to `oldest`.

    A year with no such fish takes the mean of the others. None if the compositions do not tell.
    """
    config = folder.config
    last = config.ages[1]
    if oldest_age(rows) < oldest:
        return None
    older = rows[rows["age"] >= last]
    numbers = older.groupby(["year", older["age"].clip(upper=oldest)])["value"].sum(min_count=1)
    grid = numbers.unstack().reindex(config.year_list, columns=range(last, oldest + 1))
    shares = grid.div(grid.sum(axis=1), axis=0).dropna()
    if shares.empty:
        return None
    return shares.reindex(config.year_list).fillna(shares.mean()).to_numpy(dtype=float)
