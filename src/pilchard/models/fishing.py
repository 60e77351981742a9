"""Fishing mortality and the catch it takes. Arrays are (fleet, year) or (fleet, year, age)."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pilchard.data.observations import fishing_years, total_rows
from pilchard.data.schema import ModelFile
from pilchard.models.labels import row_dimension
from pilchard.priors.declarations import Prior
from pilchard.priors.distributions import Parameters, Tensor, dimension
from pilchard.priors.resolve import Priors

MAX_F_WEIGHT = 1000.0
MAX_REDRAWS = 100_000


def walk_starts(config: ModelFile, data: xr.Dataset) -> np.ndarray:
    """Years in which a fleet's F comes from `initial_f`, not from its last year of fishing."""
    fishing = fishing_years(config, data)
    starts = np.zeros_like(fishing)
    for index, fleet in enumerate(config.fleets.values()):
        for year in (config.years[0], *fleet.f_restarts):
            later = np.flatnonzero(fishing[index] & (data["year"].values >= year))
            starts[index, later[:1]] = True
    return starts


def _initial_f(config: ModelFile, priors: Priors) -> list[Prior]:
    return [priors["initial_f"][(config.parent(fleet),)] for fleet in config.fleets]


def known_f(config: ModelFile, data: xr.Dataset, priors: Priors) -> np.ndarray:
    """F where it is not estimated (zero without fishing, or a fixed `initial_f`), else NaN."""
    fixed = np.array([prior.fixed for prior in _initial_f(config, priors)], dtype=float)
    known = np.where(walk_starts(config, data), fixed[:, None], np.nan)
    return np.where(fishing_years(config, data), known, 0.0)


def add_fishing_effort(
    config: ModelFile, data: xr.Dataset, parameters: Parameters, gear: Tensor, start: np.ndarray
) -> Tensor:
    """F at selectivity 1: a random walk in log F over each fleet's years of fishing.

    Unlike independent priors on each year's F, a walk says almost nothing about stock size. Each
    year also has the factor exp(-mean over ages of (F at age / ceiling)^4). Without it, once a catch
    takes nearly all the fish of some age, every larger F would fit equally well.
    """
    known = known_f(config, data, parameters.priors)
    fleet_at, year_at = np.nonzero(np.isnan(known))
    initial = _initial_f(config, parameters.priors)
    centre = np.log([prior.quantile(0.5) for prior in initial])[fleet_at]
    first = walk_starts(config, data)[fleet_at, year_at]
    initial_sd = np.array([prior.arguments().get("sigma", 1.0) for prior in initial])[fleet_at]
    sd = pt.where(
        first,
        initial_sd,
        parameters.vector("f_step_sd", list(map(config.parent, config.fleets)))[fleet_at],
    )
    # A walk follows on from the cell before it, unless it starts here or just after a fixed F.
    leg = np.cumsum(walk_starts(config, data)).reshape(known.shape)[fleet_at, year_at]
    follows = np.diff(leg, prepend=0) == 0
    origin = np.searchsorted(leg, leg)

    ceiling = np.array([fleet.f_ceiling for fleet in config.fleets.values()])[fleet_at]
    wall = ((gear**2) ** 2).mean(axis=2)[fleet_at, year_at] / ceiling**4

    def logp(value: Tensor, sd: Tensor, wall: Tensor) -> Tensor:
        previous = pt.where(follows, value[np.arange(len(leg)) - 1], centre)
        return pt.sum(pm.logp(pm.Normal.dist(previous, sd), value) - wall * pt.exp(4 * value))

    def draw(sd: np.ndarray, wall: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        """Whole walks, each redrawn until the ceiling accepts it."""
        path, pending = np.empty(len(leg)), np.ones(len(leg), dtype=bool)
        for _ in range(MAX_REDRAWS):
            steps = rng.normal(0, sd)
            walked = np.cumsum(steps)
            path[pending] = (centre + walked - (walked - steps)[origin])[pending]
            cost = np.bincount(leg, wall * np.exp(4 * np.minimum(path, 50)))
            pending &= (cost > rng.exponential(size=len(cost)))[leg]
            if not pending.any():
                return path
        raise ValueError("The priors on F lie almost wholly above f_ceiling. Raise it.")

    names = [
        f"{data['fleet'].values[g]} {config.year_list[y]}"
        for g, y in zip(fleet_at, year_at, strict=True)
    ]
    log_f = pm.CustomDist(
        "log_f",
        sd,
        wall,
        random=draw,
        logp=logp,
        signature="(n),(n)->(n)",
        dims=dimension("fleet_year", names),
        support_point=lambda *_: pt.as_tensor(np.log(start[fleet_at, year_at])),
    )
    return pt.as_tensor(np.nan_to_num(known))[fleet_at, year_at].set(pt.exp(log_f))


def penalise_high_f(config: ModelFile, fleet_f: Tensor) -> None:
    excess = [
        pt.maximum(fleet_f[index] - fleet.max_f, 0)
        for index, fleet in enumerate(config.fleets.values())
        if fleet.max_f is not None
    ]
    if excess:
        pm.Potential("max_f", -MAX_F_WEIGHT * pt.sum(pt.stack(excess) ** 2))


def observe_total(config: ModelFile, data: xr.Dataset, name: str, predicted: Tensor) -> None:
    """log(observed + offset) ~ Normal(log(predicted + offset), sd), for landings or discards."""
    rows = total_rows(config, data, name)
    if rows.empty:
        return
    dims = row_dimension(name, rows["source"], rows["year"])
    cells = rows["source_at"].to_numpy(), rows["year_at"].to_numpy()
    expected = pm.Deterministic(f"expected_{name}", predicted[cells], dims=dims)
    offset = rows["offset"].to_numpy()
    pm.CustomDist(
        name,
        pt.log(expected + offset),
        rows["sd"].to_numpy(),
        offset,
        random=lambda mu, sd, offset, rng, size: rng.lognormal(mu, sd, size) - offset,
        logp=lambda value, mu, sd, offset: pm.logp(pm.LogNormal.dist(mu, sd), value + offset),
        observed=rows["observed"].to_numpy(),
        dims=dims,
    )
