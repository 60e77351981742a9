"""Numbers in raw records that are probably not measurements: missing-value codes and slips of unit."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from pilchard.errors import bad_input

ROWS_SHOWN = 8
# How many times larger or smaller than every other value a run of nines is: to note, and to refuse.
APART, FAR_APART = 1.5, 5
# How many times larger or smaller than its like a weight is: to note, and to refuse.
UNLIKE, FAR_UNLIKE = 8, 100


def listed(names: Iterable[object]) -> str:
    """The first few names, and the number of the rest."""
    texts = list(map(str, names))
    more = f" and {len(texts) - ROWS_SHOWN} more" * (len(texts) > ROWS_SHOWN)
    return ", ".join(texts[:ROWS_SHOWN]) + more


def rows_of(frame: pd.DataFrame) -> str:
    """Where these records are in their file, as in "rows 4, 9"."""
    return f"row{'s' * (len(frame) > 1)} {listed(frame['row'].astype(int))}"


def _is_nines(value: float) -> bool:
    return abs(value) > 9 and bool(re.fullmatch(r"-?9+(\.9+)?", f"{value:.12g}"))


def check_codes(path: Path, frame: pd.DataFrame, columns: Iterable[str]) -> list[str]:
    """Notes on values such as 99, 999.9 and -9 that stand apart from the rest of their column.

    A run of nines far above all the other values is refused. It is noted if it is otherwise
    outside them, or much commoner than any value near it.
    """
    notes = []
    for column in columns:
        counts = frame[column].value_counts()
        codes = [value for value in counts.index if _is_nines(value) or value in (-1, -9)]
        others = counts.drop(codes)
        values = others.index.to_numpy(dtype=float)
        if not values.any():
            continue
        for code in codes:
            above = abs(code) / np.abs(values).max()
            apart = max(above, values.min() / code if code > 0 else 0)
            near = others[np.abs(values - code) <= 0.2 * abs(code)].to_numpy()
            heaped = counts[code] > max(3 * near.max(initial=0), 2)
            where = rows_of(frame[frame[column] == code])
            problem = (
                f"{column} is {code:g}, which looks like a code for a missing value: the other "
                f"values are from {values.min():g} to {values.max():g}."
            )
            # One count of 99 among small ones may be a real patch.
            unlikely = _is_nines(code) and (abs(code) > 99 or counts[code] > 1)
            if above >= FAR_APART and unlikely and others.sum() >= 3:
                raise bad_input(path, where, f"{problem} Correct it, or remove it.")
            if apart >= APART or heaped or code < 0 < values.min():
                notes.append(f"{path.name}, {where}: {problem} It is used as it stands.")
    return notes


def check_weights(
    path: Path, frame: pd.DataFrame, column: str, typical: pd.Series | float, like: str
) -> list[str]:
    """Note or refuse weights that are many times larger or smaller than the `typical` of their `like`."""
    ratio = frame[column].where(frame[column] > 0) / typical
    times = np.maximum(ratio, 1 / ratio)
    if len(far := frame[times >= FAR_UNLIKE]):
        problem = f"{column} differs {times.max():,.0f}-fold from the median of {like}."
        raise bad_input(path, rows_of(far), f"{problem} Give every row in the same unit.")
    if len(odd := frame[times >= UNLIKE]):
        return [
            f"{path.name}, {rows_of(odd)}: {column} differs {UNLIKE}-fold or more from the median "
            f"of {like}. It is used as it stands, so check its unit and its decimal mark."
        ]
    return []


def check_jumps(path: Path, by_year: pd.Series, what: str, times: float) -> list[str]:
    """Notes on the years in which `what` changes so many times over that its unit may have."""
    by_year = by_year[by_year > 0]
    steps = (by_year / by_year.shift()).dropna()
    return [
        f"{path.name}: {what} {'rises' if step > 1 else 'falls'} {max(step, 1 / step):,.0f}-fold "
        f"in {year}. Check that every year has the same unit."
        for year, step in steps[~steps.between(1 / times, times)].items()
    ]
