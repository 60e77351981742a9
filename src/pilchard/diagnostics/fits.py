"""Each observation beside its fitted value and its posterior predictive interval."""

import numpy as np
import pandas as pd

from pilchard.data.observations import composition_rows, total_rows
from pilchard.inference.fitted import Fitted

INTERVAL = (0.025, 0.975)


def _summarise(observed: np.ndarray, expected: np.ndarray, replicated: np.ndarray) -> dict:
    lower, median, upper = np.quantile(expected, (INTERVAL[0], 0.5, INTERVAL[1]), axis=0)
    low, high = np.quantile(replicated, INTERVAL, axis=0)
    columns = {"observed": observed, "median": median, "lower": lower, "upper": upper}
    return columns | {"predictive_lower": low, "predictive_upper": high}


def _standardise(observed: np.ndarray, replicated: np.ndarray) -> np.ndarray:
    spread = replicated.std(axis=0)
    return np.asarray((observed - replicated.mean(axis=0)) / np.where(spread > 0, spread, np.nan))


def total_fits(fitted: Fitted, name: str) -> pd.DataFrame:
    """For `landings`, `discards` or `index`. The residual is on the log scale, in predictive SDs."""
    rows = total_rows(fitted.config, fitted.data, name)
    observed, offset = rows["observed"].to_numpy(), rows["offset"].to_numpy()
    replicated = fitted.draws(name, "posterior_predictive")
    columns = _summarise(observed, fitted.draws(f"expected_{name}"), replicated)
    logs = np.log(np.maximum(replicated + offset, 1e-300))
    residual = _standardise(np.log(observed + offset), logs)
    return rows[["source", "year", "sd"]].assign(**columns, residual=residual)


def composition_fits(fitted: Fitted) -> pd.DataFrame:
    """Proportions at age. The residual is observed less predictive mean, in predictive SDs.

    The logistic-normal pools an age with no fish into another, so that age has no residual.
    """
    rows, observed = composition_rows(fitted.config, fitted.data)
    replicated = fitted.draws("composition", "posterior_predictive")
    columns = _summarise(observed, fitted.draws("expected_composition"), replicated)
    pooled = (observed == 0) & ~rows[["counts"]].to_numpy()
    columns["residual"] = np.where(pooled, np.nan, _standardise(observed, replicated))
    ages = fitted.config.age_list
    table = rows.loc[rows.index.repeat(len(ages)), ["kind", "source", "series", "year", "size"]]
    table = table.assign(age=np.tile(ages, len(rows)), **{k: v.ravel() for k, v in columns.items()})
    return table.dropna(subset="observed").reset_index(drop=True)
