"""Abundance indices, and egg-survey estimates of spawning biomass."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pilchard.data.observations import index_weights, total_rows
from pilchard.data.schema import ModelFile
from pilchard.models.labels import row_dimension
from pilchard.models.population import Population
from pilchard.priors.distributions import Parameters, Tensor


def available_numbers(
    config: ModelFile, data: xr.Dataset, population: Population, selectivity: dict[str, Tensor]
) -> Tensor:
    """(survey, year, age): numbers inside at survey time, times selectivity or else maturity."""
    calendar, available = population.rates.calendar, []
    for (name, survey), maturity in zip(
        config.surveys.items(), data["survey_maturity"].values, strict=True
    ):
        season = calendar.season_of(survey)
        if survey.timing == "average":
            means = population.mean_inside()
            numbers = (
                means[season]
                if survey.seasons
                else (means * calendar.lengths[:, None, None]).sum(axis=0)
            )
        elif survey.timing == "spawning":
            numbers = population.inside[season] * population.rates.until_spawning(data).stays
        elif survey.seasons:
            numbers, _ = population.at(season, survey.timing * calendar.lengths[season])
        else:
            numbers, _ = population.at(*calendar.locate(survey.timing))
        available.append(numbers * selectivity.get(name, maturity))
    return pt.stack(available)


def observe_indices(
    config: ModelFile, data: xr.Dataset, parameters: Parameters, available: Tensor
) -> None:
    """log I ~ Normal(log E, sqrt(ln(1 + CV^2) + extra^2)), with E = G (q B / G)^power.

    B is the abundance that the survey sees and G the geometric mean of its observations, which
    keeps q's meaning and scale whatever the power. Values that a refit withholds are predicted,
    but not fitted.
    """
    rows = total_rows(config, data, "index")
    if rows.empty:
        return
    rows["parent"] = rows["source"].map(config.parent)
    dims = row_dimension("index", rows["source"], rows["year"])
    cells = rows["source_at"].to_numpy(), rows["year_at"].to_numpy()
    fitted = (
        ~data["index_withheld"].values[cells]
        if "index_withheld" in data
        else np.ones(len(rows), bool)
    )
    abundance = (available[cells] * index_weights(config, data)[cells]).sum(axis=1)
    q, power, extra = (
        parameters.vector(name, list(rows["parent"]))
        for name in ("catchability", "index_power", "index_extra_sd")
    )
    shares = {
        name: parameters("survey_sex_ratio", name)
        for name in set(rows["parent"])
        if parameters.has("survey_sex_ratio", name)
    }
    if shares:
        abundance = abundance * pt.stack([shares.get(name, 1.0) for name in rows["parent"]])
    typical = np.log(rows["observed"][fitted]).groupby(rows["parent"]).mean()
    centre = (
        rows["parent"]
        .map(typical)
        .fillna(np.log(rows["observed"]).groupby(rows["parent"]).transform("mean"))
    )
    seen = pt.log(_drift(rows, parameters, q) * abundance)
    log_expected = centre.to_numpy() + power * (seen - centre.to_numpy())
    pm.Deterministic("expected_index", pt.exp(log_expected), dims=dims)
    sd = pt.sqrt(rows["sd"].to_numpy() ** 2 + extra**2)
    observed = rows["observed"].to_numpy()
    if not fitted.all():
        at = np.flatnonzero(fitted)
        log_expected, sd, observed = log_expected[at], sd[at], observed[at]
        dims = row_dimension("fitted_index", rows["source"][fitted], rows["year"][fitted])
    if fitted.any():
        pm.LogNormal("index", log_expected, sd, observed=observed, dims=dims)


def _drift(rows: pd.DataFrame, parameters: Parameters, q: Tensor) -> Tensor:
    """Catchability at each observation. A survey has one walk, through all its seasons."""
    order = np.lexsort([rows["source_at"], rows["year"], pd.factorize(rows["parent"])[0]])
    rows = rows.iloc[order]
    walking = [not parameters.is_zero("catchability_step_sd", name) for name in rows["parent"]]
    stepping = np.flatnonzero(rows["parent"].duplicated() & np.array(walking))
    if not stepping.size:
        return q
    stepped = rows.iloc[stepping]
    dims = row_dimension("catchability_step", stepped["source"], stepped["year"])
    steps = pm.Normal("catchability_step", dims=dims)
    scaled = [
        parameters.scale("catchability_step_sd", str(name), steps, slice(at[0], at[-1] + 1))
        for name, at in stepped.groupby("parent", sort=False).indices.items()
    ]
    walked = pt.cumsum(pt.zeros(len(rows))[stepping].set(pt.concatenate(scaled)))
    survey = pd.factorize(rows["parent"])[0]
    drift = (walked - walked[np.searchsorted(survey, survey)])[np.argsort(order)]
    return pm.Deterministic("index_catchability", q * pt.exp(drift), dims="index_row")
