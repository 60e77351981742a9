"""Find codes for a missing value, such as 9999, among numbers that are otherwise data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

NINES = np.array([99, 999, 9999, 99999, 999999, 9999999, 99.9, 99.99, 999.9, 999.99, 9999.9])
CODES = np.array([*NINES, *-NINES, -9, -9.9, -9.99])
FEWEST_TO_COMPARE = 4


def likely_codes(frame: pd.DataFrame, column: str, series: Sequence[str]) -> pd.DataFrame:
    """The rows whose value looks like a code beside the others that share its `series` keys."""
    nines = frame[column].isin(CODES)
    found: list[int] = []
    if nines.any():
        for _, part in frame.groupby(list(series) or np.zeros(len(frame))):
            others = part[column][~nines[part.index]].dropna()
            if len(others) < FEWEST_TO_COMPARE:
                others = frame[column][~nines].dropna()
            for _, same in part[nines[part.index]].groupby(column):
                if _stands_out(same[column].iloc[0], same["row"].nunique(), others.to_numpy()):
                    found += list(same.index)
    return frame.loc[sorted(found)]


def _stands_out(code: float, count: int, others: np.ndarray) -> bool:
    """Far beyond the other values, or too much of a coincidence among them."""
    if len(others) < FEWEST_TO_COMPARE:
        return False
    if abs(code) > 3 * np.abs(others).max() or 0 < code < others.min() / 10:
        return True
    fractional = (others % 1 > 0).mean() > 0.7 and code % 1 == 0
    common = count > 1 and count > len(others) / 50
    return bool((fractional and (common or abs(code) > 1000)) or (common and abs(code) > 900))
