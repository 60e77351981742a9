"""Age compositions of landings, discards and surveys, stacked as (sample, age)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pilchard.data.compositions import composition_settings
from pilchard.data.observations import composition_rows
from pilchard.data.schema import ModelFile
from pilchard.data.seasons import pooled_parts
from pilchard.equations.likelihoods import LIKELIHOODS
from pilchard.models.labels import row_dimension
from pilchard.priors.distributions import Parameters, Tensor


def observe_compositions(
    config: ModelFile,
    data: xr.Dataset,
    parameters: Parameters,
    sampled: dict[str, tuple[Tensor, Tensor]],
) -> None:
    """`sampled` holds, for each kind of sample, numbers per unit of effort (source, year, true age)
    and that effort (source, year)."""
    rows, observed = composition_rows(config, data)
    if rows.empty:
        return
    dims = row_dimension("composition", rows["series"], rows["year"]), "age"
    series = [part for _, part in rows.groupby(["kind", "source"], sort=False)]
    fitted, size = np.isfinite(observed), rows["size"].to_numpy(dtype=float)
    as_read = pt.concatenate([_as_read(config, data, part, sampled) for part in series]) * fitted
    expected = pm.Deterministic(
        "expected_composition", as_read / as_read.sum(axis=1, keepdims=True), dims=dims
    )
    groups = [
        (LIKELIHOODS[str(name)], part.index.to_numpy()) for name, part in rows.groupby("likelihood")
    ]

    def logp(value: Tensor, expected: Tensor, spread: Tensor) -> Tensor:
        parts = [
            likelihood.logp(pt, value[at], expected[at], spread[at], size[at], fitted[at])
            for likelihood, at in groups
        ]
        return pt.concatenate(parts)[np.argsort(np.concatenate([at for _, at in groups]))]

    def draw(expected: Any, spread: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        shares, stated = np.empty(observed.shape), rows["size"].to_numpy(dtype=float)
        for likelihood, at in groups:
            shares[at] = likelihood.draw(rng, expected[at], spread[at], stated[at], fitted[at])
        return shares

    pm.CustomDist(
        "composition",
        expected,
        pt.concatenate([spread_of(parameters, part) for part in series]),
        logp=logp,
        random=draw,
        signature="(a),()->(a)",
        observed=np.nan_to_num(observed),
        dims=dims,
    )


def _as_read(
    config: ModelFile,
    data: xr.Dataset,
    rows: pd.DataFrame,
    sampled: dict[str, tuple[Tensor, Tensor]],
) -> Tensor:
    """One series' amounts by the age recorded: after ageing error and any pooling of old fish."""
    kind, at, pooled = rows[["kind", "source_at", "pooled"]].iloc[0]
    names = list(config.surveys if kind == "survey" else config.fleets)
    setting = composition_settings(config, kind)[names[at]][1]
    years = rows["year_at"].to_numpy()
    per_effort, effort = sampled[kind]
    if setting.units == "biomass":
        per_effort = per_effort * data[f"{kind}_weight"].values
    amounts = per_effort[at, years]
    if pooled:
        cells = [
            (names.index(part), years + later)
            for part, later in pooled_parts(config, names[at], setting)
        ]
        amounts = sum(per_effort[cell] * effort[cell][:, None] for cell in cells)
    source = config.sources[names[at]]
    reading = data[f"{kind}_ageing_error"].values[at].copy()
    reading = reading[years] if reading.ndim == 3 else reading  # ([sample,] true age, read age)
    if source.plus_group:
        last = (source.ages or config.ages)[1] - config.ages[0]
        reading[..., last] = reading[..., last:].sum(axis=-1)
    if (reading == np.eye(reading.shape[-1])).all():
        return amounts
    return (amounts[:, :, None] * reading).sum(axis=1)


def spread_of(parameter: Callable[[str, str], Tensor], rows: pd.DataFrame) -> Tensor:
    """The likelihood's own parameter for each row of one series, from `parameter(name, member)`."""
    likelihood = LIKELIHOODS[rows["likelihood"].iloc[0]]
    series = rows["group"].iloc[0]
    value = parameter(likelihood.parameter.name, series) if likelihood.parameter else 0.0
    return value * likelihood.relative_spread(rows["size"].to_numpy(dtype=float))
