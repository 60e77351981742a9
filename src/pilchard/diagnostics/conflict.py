"""Whether an index tells a different story from the other data, and from each other index."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.diagnostics.evidence import summarised, two_sided
from pilchard.models.observations.series import Series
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


class _Yearly:
    """One survey's `table` of a value a year. For one at age that is the geometric mean over ages, after
    each age is scaled to the same mean, and its `sd` is estimated."""

    def __init__(self, base: Fitted, indices: Series, rows: pd.DataFrame) -> None:
        self.indices, self.rows, years = indices, rows, rows.groupby("year").groups
        self._by_year = np.array([rows["year"] == year for year in years], dtype=float).T
        self._by_year /= self._by_year.sum(axis=0)
        logs = np.log(rows["observed"].to_numpy())
        observed = np.exp(self._averaged(logs[None])[0] + logs.mean())
        if "sd" in rows and rows["sd"].all():
            sd = rows["sd"].to_numpy()
            self.has_extra = bool(base.parameter("index_extra_sd", rows["group"].iloc[0]).any())
        else:
            self.has_extra = True
            errors = indices.sd_by_draw(base.parameter, base.predictions(indices).expected)
            sd = np.sqrt(
                [indices.covariance(base.parameter, errors, at).mean() for at in years.values()]
            )
        self.table = pd.DataFrame(
            {"source": rows["source"].iloc[0], "year": list(years), "observed": observed, "sd": sd}
        )

    def _averaged(self, logs: np.ndarray) -> np.ndarray:
        logs = logs.copy()
        for at in self.rows.groupby(self.indices.over_time).indices.values():
            logs[:, at] -= logs[:, at].mean(axis=1, keepdims=True)
        return np.asarray(logs @ self._by_year)

    def residuals(self, fit: xr.Dataset) -> np.ndarray:
        """(draw, year), on the log scale and about their mean."""
        expected = by_row(fit, f"expected_{self.indices.name}", self.indices)[:, self.rows.index]
        return self._averaged(np.log(self.rows["observed"].to_numpy() / expected))


def conflict_tables(
    base: Fitted, without: Mapping[str, xr.Dataset], rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """`without` holds, by survey, the fit that left its index out.

    `index_conflict` sets each index against that fit, and `index_predictions` holds the fit's values,
    scaled to the index. `index_pairs` is the ratio of two indices, less the part that the stock's ages
    and the surveys' timing explain.
    """
    series = {
        str(name): _Yearly(base, indices, part)
        for indices in base.structure.indices
        for name, part in indices.rows.groupby("source", sort=False)
        if part["year"].nunique() >= MIN_YEARS
    }
    alone, predictions, pairs = [], [], []
    for source, own in series.items():
        if (fit := without.get(base.config.parent(source))) is not None:
            table, residuals = own.table, own.residuals(fit)
            trend = drift(table["year"].to_numpy(), residuals, table["sd"].to_numpy(), rng)
            alone.append((source, own.has_extra, *trend))
            median, lower, upper = summarised(table["observed"].to_numpy() * np.exp(-residuals))
            predictions.append(table.assign(median=median, lower=lower, upper=upper))
    fitted = {source: own.residuals(base.posterior) for source, own in series.items()}
    for (first, a), (second, b) in combinations(series.items(), 2):
        both = a.table.reset_index().merge(b.table.reset_index(), on="year")
        if len(both) >= MIN_YEARS:
            residuals = fitted[second][:, both["index_y"]] - fitted[first][:, both["index_x"]]
            sd = np.hypot(both["sd_x"], both["sd_y"]).to_numpy()
            trend = drift(both["year"].to_numpy(), residuals, sd, rng)
            pairs.append((second, first, a.has_extra or b.has_extra, *trend))
    return {
        "index_conflict": pd.DataFrame(alone, columns=["source", "extra_error", *DRIFT]),
        "index_pairs": pd.DataFrame(pairs, columns=["source", "against", "extra_error", *DRIFT]),
        "index_predictions": pd.concat(predictions or [pd.DataFrame()], ignore_index=True),
    }
