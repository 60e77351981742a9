"""Run nutpie's NUTS on a whitened density."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import nutpie
import pandas as pd
import xarray as xr
from nutpie.compile_pymc import CompiledPyMCModel

from pilchard.inference import program
from pilchard.inference.compiling import c_function
from pilchard.inference.density import Density


@dataclass(frozen=True)
class Whitening:
    """tuned = centre + factor z, where z should be close to standard normal."""

    centre: np.ndarray
    factor: np.ndarray


@dataclass(frozen=True)
class Chains:
    """Tuned vectors (chain, draw, size), nutpie's statistics, and gradients spent with warm-up."""

    draws: np.ndarray
    stats: xr.Dataset
    gradients: int


@cache
def compiled_functions() -> tuple[Any, Any]:
    return (
        c_function(program.LOGP_SIGNATURE, program.nutpie_logp),
        c_function(program.EXPAND_SIGNATURE, program.nutpie_expand),
    )


def run_nuts(
    density: Density,
    whitening: Whitening,
    start: Callable[[int], np.ndarray],
    seed: int,
    progress: bool,
    **settings: Any,
) -> Chains:
    """`start` gives a chain's first z from a seed. `settings` go to `nutpie.sample`."""
    size = density.size
    logp, expand = compiled_functions()
    compiled = CompiledPyMCModel(
        dims={"tuned": ("coordinate",)},
        compiled_logp_func=logp,
        compiled_expand_func=expand,
        initial_point_func=start,
        shared_data={},
        shared_var_keys={},
        user_data=density.whitened(whitening.centre, whitening.factor),
        n_expanded=size,
        shape_info=(["tuned"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"tuned": (size,)},
        _coords={"coordinate": pd.RangeIndex(size)},
    )
    settings.setdefault("cores", min(settings["chains"], os.cpu_count() or 1))
    trace = nutpie.sample(compiled, seed=seed, progress_bar=progress, **settings)
    stats = trace["sample_stats"].to_dataset()
    steps = stats["n_steps"].sum() + trace["warmup_sample_stats"]["n_steps"].sum()
    return Chains(trace["posterior"]["tuned"].values, stats, int(steps))
