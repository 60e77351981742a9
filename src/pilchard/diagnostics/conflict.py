"""Whether an index tells a different story from the other data, and from each other index."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.diagnostics.evidence import summarised, two_sided
from pilchard.models.observations.indices import Indices
from pilchard.runs.assessment_run import Fitted, by_row

MIN_YEARS = 5
DRIFT = ["years", "drift", "lower", "upper", "drift_p", "scatter", "scatter_p"]


def drift(
    years: np.ndarray, residuals: np.ndarray, sd: np.ndarray, rng: np.random.Generator
) -> tuple:
    """The trend in log `residuals` (draw, year), and their scatter about it, as the columns DRIFT.

    The trend is a share per year. Its interval allows for the draws, and for errors of the stated
    `sd` or of the scatter seen, whichever is larger. `scatter` is the ratio of these two.
    """
    free, draws = len(years) - 2, len(residuals)
    centred = years - np.average(years, weights=sd**-2)
    design = np.column_stack([np.ones(len(years)), centred]) / sd[:, None]
    projection = np.linalg.pinv(design)
    off_line = np.eye(len(years)) - design @ projection
    standard, mean = residuals / sd, residuals.mean(axis=0) / sd
    # What the draws disagree on is uncertainty about the stock, and adds to the scatter to be expected.
    seen = np.sum((off_line @ mean) ** 2)
    noise = np.sum(((standard - mean + rng.normal(size=standard.shape)) @ off_line) ** 2, axis=1)
    variance = np.maximum(1, seen / rng.chisquare(free, draws)) / np.sum(design[:, 1] ** 2)
    slopes = standard @ projection[1] + rng.normal(0, np.sqrt(variance))
    trend = *np.expm1(summarised(slopes)), two_sided(slopes > 0)
    scatter = np.sqrt(seen / noise.mean()), (np.sum(noise > seen) + 1) / (draws + 1)
    return len(years), *trend, *scatter


def conflict_tables(
    base: Fitted, without: Mapping[str, xr.Dataset], rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """`without` holds, by survey, the fit that left its index out.

    `index_conflict` sets each index against that fit, and `index_predictions` holds the fit's values,
    scaled to the index. `index_pairs` is the ratio of two indices, less the part that the stock's ages
    and the surveys' timing explain.
    """
    indices = base.structure[Indices]
    rows = indices.rows
    series = {
        name: part for name, part in rows.groupby("source", sort=False) if len(part) >= MIN_YEARS
    }
    alone, predictions, pairs = [], [], []

    def has_extra(source: str) -> bool:
        return bool(base.parameter("index_extra_sd", base.config.parent(source)).any())

    for source, part in series.items():
        if (fit := without.get(base.config.parent(source))) is not None:
            observed, sd = part["observed"].to_numpy(), part["sd"].to_numpy()
            residuals = np.log(observed / by_row(fit, "expected_index", indices)[:, part.index])
            residuals -= residuals.mean(axis=1, keepdims=True)
            trend = drift(part["year"].to_numpy(), residuals, sd, rng)
            alone.append((source, has_extra(source), *trend))
            median, lower, upper = summarised(observed * np.exp(-residuals))
            own = part[["source", "year", "observed", "sd"]]
            predictions.append(own.assign(median=median, lower=lower, upper=upper))
    for (first, a), (second, b) in combinations(series.items(), 2):
        both = a.reset_index().merge(b.reset_index(), on="year")
        if len(both) >= MIN_YEARS:
            expected = by_row(base.posterior, "expected_index", indices)
            ratio = (both["observed_y"] / both["observed_x"]).to_numpy()
            residuals = np.log(ratio * expected[:, both["index_x"]] / expected[:, both["index_y"]])
            sd = np.hypot(both["sd_x"], both["sd_y"]).to_numpy()
            trend = drift(both["year"].to_numpy(), residuals, sd, rng)
            pairs.append((second, first, has_extra(first) or has_extra(second), *trend))
    return {
        "index_conflict": pd.DataFrame(alone, columns=["source", "extra_error", *DRIFT]),
        "index_pairs": pd.DataFrame(pairs, columns=["source", "against", "extra_error", *DRIFT]),
        "index_predictions": pd.concat(predictions or [pd.DataFrame()], ignore_index=True),
    }
