"""How much each observation, data set and prior moves the results."""

import warnings
from collections.abc import Mapping

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from scipy import special

from pilchard.diagnostics.evidence import ESTIMATE, summarised, surprise
from pilchard.models.assessment import Assessment
from pilchard.models.definitions import definitions
from pilchard.priors.resolve import parameter_label
from pilchard.runs.assessment_run import MANAGED, Fitted, by_row, last_year, reported_year
from pilchard.runs.storage import flat_draws

POWERS = 0.99, 1.01
MAX_PARETO_K = 0.7
# A log likelihood that varies by less than this share is constant but for rounding.
CONSTANT = 1e-9
NO_INFLUENCE = (
    "Its likelihood is the same in every draw, as for a sample of one age, so leaving it out would "
    "change nothing."
)


def shift_table(
    base: Fitted, fits: Mapping[str, xr.Dataset], assessments: Mapping[str, Assessment]
) -> pd.DataFrame:
    """Each refit's terminal-year results, their `change` from the run's, and its `surprise` as `z`.

    Those two are NaN unless the refit ends in the same year, and defines the quantity alike.
    """
    rows = []
    for refit, fit in fits.items():
        for name in (name for name in MANAGED if name in fit and name not in base.unreported):
            ours, theirs = (
                (reported_year(each, name), definitions(each.config)[name])
                for each in (base.assessment, assessments[refit])
            )
            year = theirs[0]
            own, change, z = last_year(fit, name, year), np.nan, np.nan
            if name in base.posterior and ours == theirs:
                full = base.latest(name)
                change = np.median(own) / np.median(full) - 1 if np.median(full) > 0 else np.nan
                if min(own.min(), full.min()) > 0:
                    z = surprise(np.log(own), np.log(full))
            rows.append((refit, name, year, *summarised(own), change, z))
    return pd.DataFrame(rows, columns=["refit", "quantity", "year", *ESTIMATE, "change", "z"])


def loo_table(base: Fitted) -> pd.DataFrame:
    """PSIS-LOO of each index value and composition. A catch sets its own F, so cannot be left out.

    An observation whose likelihood is the same in every draw has no influence, and no Pareto k.
    """
    tables = []
    for kind in (kind for kind in base.observations.values() if kind.informative):
        name = kind.name
        pointwise = base.run["log_likelihood"].to_dataset()[name].sel({f"{name}_row": kind.labels})
        logs = flat_draws(pointwise)
        varies = np.ptp(logs, axis=0) > CONSTANT * (1 + np.abs(logs[0]))
        table = kind.rows[["series", "year"]].assign(data=kind.tag, elpd=logs[0], pareto_k=np.nan)
        table["note"] = np.where(varies, "", NO_INFLUENCE)
        if varies.any():
            groups = {
                "posterior": base.posterior[["ssb"]],
                "log_likelihood": pointwise[..., np.flatnonzero(varies)].to_dataset(),
            }
            with warnings.catch_warnings(action="ignore"):  # of high Pareto k, which is reported
                loo = arviz_stats.loo(xr.DataTree.from_dict(groups), var_name=name, pointwise=True)
            table.loc[varies, ["elpd", "pareto_k"]] = np.c_[loo.elpd_i.values, loo.pareto_k.values]
        tables.append(table)
    columns = ["data", "series", "year", "elpd", "pareto_k", "note"]
    return pd.concat(tables or [pd.DataFrame(columns=columns)], ignore_index=True)[columns]


def _on_prior_scale(base: Fitted, name: str, member: tuple[str, ...]) -> np.ndarray:
    draws = base.parameter(name, *member).ravel()
    return np.log(draws) if base.assessment.priors[name][member].on_log_scale else draws


def _prior_scores(base: Fitted, name: str, member: tuple[str, ...]) -> np.ndarray:
    """The draws, on the scale where their prior is standard normal."""
    law = base.assessment.priors[name][member].frozen()
    values = _on_prior_scale(base, name, member)
    below, above = law.logcdf(values), law.logsf(values)
    return np.clip(np.sign(above - below) * special.ndtri_exp(np.minimum(below, above)), -40, 40)


def _results(base: Fitted, status: pd.DataFrame) -> dict[str, np.ndarray]:
    results = {name: base.latest(name) for name in base.managed}
    return results | {
        str(name): each.to_numpy() for name, each in status.items() if each.notna().mean() >= 0.5
    }


def prior_shift_table(base: Fitted, status: pd.DataFrame) -> pd.DataFrame:
    """The relative `change` in each result if one prior were moved up by its own SD, to first order.

    Moving the prior of a standard normal score z by d weights each draw by exp(d z), so
    d E[log result] / d d = Cov(log result, z).
    """
    rows, results = [], _results(base, status)
    for key in base.estimated():
        scores = _prior_scores(base, *key)
        for name, values in results.items():
            if (known := np.isfinite(values) & (values > 0)).mean() >= 0.5:
                slope = np.cov(np.log(values[known]), scores[known])[0, 1]
                rows.append((parameter_label(*key), name, np.expm1(slope)))
    return pd.DataFrame(rows, columns=["name", "quantity", "change"])


def sensitivity_table(base: Fitted, status: pd.DataFrame) -> pd.DataFrame:
    """Power-scaling: how far each result moves when one prior, or one series' likelihood, is raised
    to a power. `direction` is the sign of the move in its mean as that power grows. `status` holds
    more results by draw, with NaN where they do not exist."""
    terms = {}
    for name, member in base.estimated():
        law = base.assessment.priors[name][member].frozen()
        draws = _on_prior_scale(base, name, member)
        terms["prior", parameter_label(name, member)] = law.logpdf(draws)
    for name in map(str, base.run["log_likelihood"].data_vars):
        if kind := base.observations.get(name):
            pointwise = by_row(base.run["log_likelihood"].to_dataset(), name, kind)
            for series, at in kind.rows.groupby("series", sort=False).indices.items():
                terms[kind.tag, str(series)] = pointwise[:, at].sum(axis=1)
        else:
            key = ("eggs", "egg survey") if name.startswith("egg_") else ("term", name)
            pointwise = base.draws(name, "log_likelihood")
            terms[key] = terms.get(key, 0) + pointwise.reshape(len(pointwise), -1).sum(axis=1)
    results = _results(base, status)
    rows = []
    for key, whole in terms.items():
        for name, every in results.items():
            term, values = whole[np.isfinite(every)], every[np.isfinite(every)]
            varies = np.ptp(term) > 0 and np.ptp(values) > 0
            direction = np.sign(np.cov(term, values)[0, 1]) if varies else 0
            rows.append((*key, name, power_scaling(values, term) if varies else 0.0, direction))
    return pd.DataFrame(rows, columns=["kind", "name", "quantity", "sensitivity", "direction"])


def power_scaling(values: np.ndarray, log_density: np.ndarray) -> float:
    """ArviZ's measure. Powers so near 1 give weights that need no smoothing."""
    lower, upper = [special.softmax((power - 1) * log_density)[None] for power in POWERS]
    return float(array_stats.power_scale_sense(values[None], lower, upper, *POWERS))


def prior_conflict_table(base: Fitted) -> pd.DataFrame:
    """How surprising each posterior is under its prior, on the scale where that is standard normal.

    There, the posterior mean should lie about zero, with the variance that the data removed. That
    is taken to be at least a quarter, since a skewed likelihood can move a prior without narrowing it.
    """
    rows = []
    for name, member in base.estimated():
        scores = _prior_scores(base, name, member)
        z = scores.mean() / np.sqrt(max(1 - scores.var(), 0.25))
        quantile, p = special.ndtr(np.median(scores)), 2 * special.ndtr(-abs(z))
        rows.append((parameter_label(name, member), quantile, z, p))
    return pd.DataFrame(rows, columns=["name", "prior_quantile", "z", "p"])
