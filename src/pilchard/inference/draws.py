"""Turn the sampler's vectors into ArviZ's groups, with named variables and labelled dimensions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.inference.density import UNCOMPILED, Density

REPLICATES_AT_MODE = 500
# Draws are worked on so many at a time, which bounds the memory needed beyond the results.
CHUNK = 200
# Large arrays of results that lose nothing that matters in single precision.
SINGLE_PRECISION = ("numbers", "f_at_age", "selectivity", "expected_composition", "composition")


def draws_tree(
    density: Density,
    tuned: np.ndarray,
    rng: np.random.Generator | None,
    statistics: np.ndarray | None = None,
) -> xr.DataTree:
    """From tuned vectors (chain, draw, size). A mode is one draw, and is replicated many times over.

    Without `rng`, there are no replicates, log likelihood or log prior. `statistics` are the sampler's.
    """
    model = density.model
    logp, natural = np.empty(tuned.shape[:2]), np.empty(tuned.shape)
    for at, chain in enumerate(tuned):
        logp[at], _, natural[at] = density.at_each(chain)
    replicated = natural.repeat(REPLICATES_AT_MODE, axis=1) if natural.shape[1] == 1 else natural
    observed = {rv.name: model.rvs_to_values[rv].eval(mode=UNCOMPILED) for rv in model.observed_RVs}
    groups = {"posterior": _by_draw(natural, density.values)}
    if rng:
        groups["posterior_predictive"] = _by_draw(replicated, lambda at: density.replicate(at, rng))
        groups["log_likelihood"] = _by_draw(
            natural, lambda at: density.log_terms(at, list(observed))
        )
        groups["log_prior"] = _by_draw(natural, density.log_priors)
    if statistics is not None:
        measures = {name: statistics[name].copy() for name in statistics.dtype.names or ()}
        groups["sample_stats"] = measures | {"lp": logp}
    tree = {name: _dataset(model, arrays, ("chain", "draw")) for name, arrays in groups.items()}
    tree["observed_data"] = _dataset(model, {k: v.astype(float) for k, v in observed.items()}, ())
    if realised := density.built.realised:
        tree["realised"] = tree["posterior"][realised].map(_once_if_constant)
        others = {k: v for k, v in groups["posterior"].items() if k not in realised}
        tree["posterior"] = _dataset(model, others, ("chain", "draw"))
    names = {"parameters": density.slots, "states": density.built.states}
    tree["posterior"].attrs = {key: " ".join(each) for key, each in names.items()}
    return xr.DataTree.from_dict(tree)


def _once_if_constant(variable: xr.DataArray) -> xr.DataArray:
    first = variable.isel(chain=0, draw=0, drop=True)
    if (variable.values == first.values).all():
        return first.copy(deep=True)
    return variable.astype("f4") if first.ndim > 1 else variable


def _by_draw(
    natural: np.ndarray, compute: Callable[[np.ndarray], dict[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    flat, arrays = natural.reshape(-1, natural.shape[2]), {}
    for start in range(0, len(flat), CHUNK):
        for name, values in compute(flat[start : start + CHUNK]).items():
            if name not in arrays:
                small = name in SINGLE_PRECISION and values.ndim > 2 and len(flat) > 1
                arrays[name] = np.empty((len(flat), *values.shape[1:]), "f4" if small else "f8")
            arrays[name][start : start + CHUNK] = values
    return {
        name: each.reshape(*natural.shape[:2], *each.shape[1:]) for name, each in arrays.items()
    }


def _dataset(model: Any, arrays: dict[str, np.ndarray], leading: tuple[str, ...]) -> xr.Dataset:
    """A user's term may lack dimensions or labels. They are then numbered, as ArviZ does."""

    def dims(name: str, count: int) -> list[str]:
        named = dict(enumerate(model.named_vars_to_dims.get(name, ())))
        return [
            *leading,
            *(named.get(at) or f"{name}_dim_{at}" for at in range(count - len(leading))),
        ]

    dataset = xr.Dataset({name: (dims(name, each.ndim), each) for name, each in arrays.items()})
    labels = {dim: pd.Index(model.coords.get(dim) or range(n)) for dim, n in dataset.sizes.items()}
    return dataset.assign_coords(
        {dim: list(map(str, own) if own.dtype == object else own) for dim, own in labels.items()}
    )
