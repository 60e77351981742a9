"""Simulated logbooks, with their true trend."""

import numpy as np
import pandas as pd
from scipy.special import expit

YEARS = np.arange(2000, 2012)
TREND = np.linspace(0, -0.8, 12)


def logbooks(path, seed=0, size=6000):
    """The stock declines while effort moves to the richer region."""
    rng = np.random.default_rng(seed)
    year = rng.integers(12, size=size)
    season = rng.integers(2, size=size)
    observer = rng.integers(4, size=size)
    rich = rng.random(size) < np.linspace(0.1, 0.9, 12)[year]
    effort = rng.uniform(1, 3, size)
    present = rng.random(size) < expit(TREND[year] + rich + 0.3 * season)
    rate = present * rng.gamma(2, 0.5, size) * np.exp(TREND[year] + 1.5 * rich + 0.2 * observer)
    table = pd.DataFrame(
        {
            "year": YEARS[year],
            "region": np.where(rich, "south", "north"),
            "season": np.array(["spring", "fall"])[season],
        }
    )
    table.assign(observer=observer, effort=effort, catch=rate * effort).to_csv(path, index=False)
    chance = expit(TREND[:, None, None] + np.array([0, 1])[:, None] + [0, 0.3])
    truth = (chance * np.exp(TREND[:, None, None] + np.array([0, 1.5])[:, None])).mean(axis=(1, 2))
    return {
        "delta": truth,
        "presence": chance.mean(axis=(1, 2)),
        "raw": pd.Series(rate).groupby(year).mean(),
    }
