"""Run nutpie's NUTS on a whitened density. It asks for one gradient at a time, and so is the slower."""

from collections.abc import Callable
from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from pilchard.config.model_file import Sampling
from pilchard.inference.density import Density
from pilchard.inference.samplers.nuts import MAX_DEPTH, Chains, Coordinates, scattered_starts
from pilchard.inference.samplers.transition import STATISTICS

# Those of nutpie's statistics that ArviZ names otherwise.
ITS_NAMES = {
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    "acceptance_rate": "mean_tree_accept",
}


def run_nutpie(
    density: Density,
    whitening: Coordinates,
    settings: Sampling,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> Chains:
    """`progress` is told of new draws, per chain."""

    def gradient_function() -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        gradients_at = whitening.gradients(density)

        def at(z: np.ndarray) -> tuple[float, np.ndarray]:
            logp, gradient = gradients_at(z[None])
            return float(logp[0]), gradient[0]

        return at

    def keep(z: np.ndarray) -> dict[str, np.ndarray]:
        progress(1 / settings.chains)
        return {"z": z.copy()}

    model = from_pyfunc(
        density.size,
        gradient_function,
        lambda *seeds: keep,
        [np.dtype(float)],
        [(density.size,)],
        ["z"],
        make_initial_point_fn=lambda seed: scattered_starts(
            density, whitening, np.random.default_rng(seed)
        )[0].copy(),
    )
    options: dict[str, Any] = settings.model_dump(exclude={"sampler"})
    seed = int(rng.integers(2**63))
    trace = nutpie.sample(model, **options, seed=seed, maxdepth=MAX_DEPTH, progress_bar=False)
    z, reported = trace["posterior"]["z"].values, trace["sample_stats"]
    if z.shape[1] < settings.draws or not np.isfinite(z).all():
        raise KeyboardInterrupt  # which nutpie catches, to return the draws that it has
    statistics = np.zeros(z.shape[:2], STATISTICS)
    for name in STATISTICS.names or ():
        statistics[name] = reported[ITS_NAMES.get(name, name)].values
    gradients = reported["n_steps"].sum() + trace["warmup_sample_stats"]["n_steps"].sum()
    return Chains(np.array([whitening.tuned(chain) for chain in z]), statistics, int(gradients))
