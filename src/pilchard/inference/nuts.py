"""Run nutpie's NUTS on a whitened density."""

import os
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
from pilchard.inference.memory import pack
from pilchard.inference.whitening import Whitening


@dataclass(frozen=True)
class Chains:
    """Tuned vectors (chain, draw, size), nutpie's statistics, and gradients spent with warm-up."""

    draws: np.ndarray
    stats: xr.Dataset
    gradients: int

    @property
    def flat(self) -> np.ndarray:
        return self.draws.reshape(-1, self.draws.shape[2])


@cache
def compiled_functions() -> tuple[Any, Any]:
    return (
        c_function(program.LOGP_SIGNATURE, program.nutpie_logp),
        c_function(program.EXPAND_SIGNATURE, program.nutpie_expand),
    )


def run_nuts(
    density: Density, whitening: Whitening, seed: int, progress: bool, **settings: Any
) -> Chains:
    """`settings` go to `nutpie.sample`."""
    size = density.size

    def start(chain_seed: int) -> np.ndarray:
        """Chains start apart, and widest apart along the directions that mix slowest."""
        rng = np.random.default_rng(chain_seed)
        z = rng.uniform(-1.5, 1.5, size)
        z[: whitening.leaders] *= 1.5
        return z

    logp, expand = compiled_functions()
    compiled = CompiledPyMCModel(
        dims={"tuned": ("coordinate",)},
        compiled_logp_func=logp,
        compiled_expand_func=expand,
        initial_point_func=start,
        shared_data={},
        shared_var_keys={},
        user_data=pack(density.parts | whitening.parts()),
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
