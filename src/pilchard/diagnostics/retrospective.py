"""What the model would have said with fewer years: retrospective bias, and skill at prediction."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.diagnostics.evidence import surprise
from pilchard.models.assessment import Assessment
from pilchard.models.observations.series import Series
from pilchard.runs.assessment_run import Fitted, by_row, last_year
from pilchard.runs.storage import parameter_draws

PEELED = ("ssb", "recruitment", "f", "biomass")


def peel_table(base: Fitted, peels: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """Each peel against the full run, in the year that the peel would report. Mohn's rho is the mean
    of `bias`."""
    rows = []
    for peel in peels.values():
        for name in (name for name in PEELED if name in base.config.series):
            # Final years whose catch is unknown move back with the peel.
            year = int(peel["year"][-1]) - (base.config.years[1] - base.year_of(name))
            own, full = last_year(peel, name, year), last_year(base.posterior, name, year)
            if full.min() > 0 and own.min() > 0:
                medians = np.median(own), np.median(full)
                z = surprise(np.log(own), np.log(full))
                rows.append((name, year, *medians, medians[0] / medians[1] - 1, z))
    return pd.DataFrame(rows, columns=["quantity", "year", "peel", "full", "bias", "z"])


def hindcast_table(fits: list[tuple[Assessment, xr.Dataset]]) -> pd.DataFrame:
    """Each withheld value against its prediction, and the `naive` one: the value before it.

    `z` is the log error over the predictive SD. The first value of a series has no row. A survey at
    age is taken as its geometric mean over ages.
    """
    rows = [
        row
        for assessment, fit in fits
        for indices in assessment.structure.indices
        for row in _predictions(assessment, indices, fit)
    ]
    columns = ["source", "year", "observed", "naive", "median", "lower", "upper", "z"]
    return pd.DataFrame(rows, columns=columns).sort_values(["source", "year"], ignore_index=True)


def mase(hindcasts: pd.DataFrame) -> float:
    """The mean absolute log error of the predictions, over that of the naive ones."""
    own, naive = (
        np.log(hindcasts["observed"] / hindcasts[name]).abs().mean() for name in ("median", "naive")
    )
    return float(own / naive) if naive > 0 else np.inf


def _predictions(assessment: Assessment, indices: Series, fit: xr.Dataset) -> Iterator[tuple]:
    def parameter(*key: str) -> np.ndarray:
        return parameter_draws(fit, assessment, *key)[:, None]

    table = indices.rows.assign(naive=indices.rows.groupby(indices.over_time)["observed"].shift())
    expected = by_row(fit, f"expected_{indices.name}", indices)
    errors = indices.sd_by_draw(parameter, expected)
    for key, own in table[~table["fitted"]].dropna().groupby(["source", "year"]):
        logs, seen = (
            np.log(expected[:, own.index]).mean(axis=1),
            np.log(own[["observed", "naive"]]).mean(),
        )
        variance = logs.var() + indices.covariance(parameter, errors, own.index).mean()
        centre, sd = np.median(logs), np.sqrt(variance)
        interval = np.exp(centre + np.array([0, -1.96, 1.96]) * sd)
        yield *key, *np.exp(seen), *interval, (seen["observed"] - centre) / sd
