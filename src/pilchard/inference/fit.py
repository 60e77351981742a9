"""Fit an assessment or an egg survey: its mode, or draws from its posterior, as an ArviZ DataTree."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from pilchard.data.schema import Sampling
from pilchard.errors import bad_input
from pilchard.inference import preconditioning
from pilchard.inference.density import UNCOMPILED, Density
from pilchard.inference.mode import Mode, find_mode
from pilchard.inference.nuts import Chains, compiled_functions, run_nuts
from pilchard.inference.whitening import Whitening
from pilchard.models.assessment import Assessment
from pilchard.models.build import build
from pilchard.models.eggs.build import build_survey
from pilchard.models.eggs.survey import EggSurvey

log = logging.getLogger("pilchard")

# (warm-up, draws) per chain of the pilot runs, each of which improves the next one's whitening.
PILOTS = ((50, 40), (50, 150))
PILOT_DEPTH = 7
REPLICATES_AT_MODE = 500
# nutpie's statistics, under the names that ArviZ looks for.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "mean_tree_accept": "acceptance_rate",
}
START_SCALES = (1, 3, 20)
# Large arrays of results that lose nothing that matters in single precision.
SINGLE_PRECISION = ("numbers", "f_at_age", "selectivity", "expected_composition", "composition")


def _startable_density(inputs: Assessment | EggSurvey) -> Density:
    """A long run of catches can wipe out the first guess at a stock, so larger ones are tried."""
    for scale in START_SCALES:
        density = Density(
            build(inputs, scale) if isinstance(inputs, Assessment) else build_survey(inputs)
        )
        logp, gradient = density(density.start)
        if np.isfinite(logp) and np.isfinite(gradient).all():
            return density
    terms = density.log_terms(density.natural(density.start[None]))
    failing = [name for name, term in terms.items() if not np.isfinite(term).all()]
    raise bad_input(
        inputs.name,
        "",
        f"the model cannot be evaluated at its starting values ({', '.join(failing)}). "
        "Check for a fleet or survey whose selectivity is fixed at 0 wherever it has fish, "
        "and that fixed values are in the units of the data.",
    )


class Fit:
    """Holds the compiled density, so that a second attempt builds on the first."""

    def __init__(self, inputs: Assessment | EggSurvey, seed: int, progress: bool = False) -> None:
        self.name, self.progress = inputs.name, progress
        self.seconds = {"compile": 0.0, "sampling": 0.0, "sampling_cpu": 0.0}
        self.gradients = 0
        self._rng = np.random.default_rng(seed)
        self._last_draws: np.ndarray | None = None
        started = time.perf_counter()
        log.info("Building the model (the first run on a machine also compiles for a minute)")
        self.density = _startable_density(inputs)
        self.density.verify(self.density.start)
        self.seconds["compile"] = time.perf_counter() - started

    @contextmanager
    def _timed(self) -> Iterator[None]:
        wall, cpu = time.perf_counter(), time.process_time()
        with threadpool_limits(1):  # so that the draws do not depend on the number of cores
            yield
        self.seconds["sampling"] += time.perf_counter() - wall
        self.seconds["sampling_cpu"] += time.process_time() - cpu

    def _seed(self) -> int:
        return int(self._rng.integers(2**31))

    @cached_property
    def _centre(self) -> Mode:
        log.info("Finding the mode of %d parameters", self.density.size)
        return find_mode(self.density, self.density.start)

    def mode(self) -> tuple[xr.DataTree, Mode]:
        """The mode on the scales that the priors are stated on, as a posterior of one draw."""
        with self._timed():
            mode = find_mode(self.density, self._centre.point, jacobian=False)
        return self._tree(mode.point[None, None]), mode

    def sample(self, settings: Sampling) -> xr.DataTree:
        """A second call learns its whitening from the draws of the first."""
        started = time.perf_counter()
        compiled_functions()
        self.seconds["compile"] += time.perf_counter() - started
        with self._timed():
            if self._last_draws is None:
                whitening = preconditioning.at_mode(self.density, self._centre.point)
                log.info("Learning the shape of the posterior")
                for tune, draws in PILOTS:
                    pilot = self._run(
                        whitening, False, chains=4, tune=tune, draws=draws, maxdepth=PILOT_DEPTH
                    )
                    whitening = preconditioning.from_draws(self.density, pilot.flat)
            else:
                whitening = preconditioning.from_draws(self.density, self._last_draws)
            log.info("Sampling %d chains of %d draws", settings.chains, settings.draws)
            chains = self._run(whitening, self.progress, **settings.model_dump())
        self._last_draws = chains.flat[:: max(1, len(chains.flat) // 4000)]
        tree = self._tree(chains.draws)
        tree["sample_stats"] = chains.stats[list(STATISTICS)].rename(STATISTICS)
        return tree

    def _run(self, whitening: Whitening, progress: bool, **settings: Any) -> Chains:
        chains = run_nuts(self.density, whitening, self._seed(), progress, **settings)
        self.gradients += chains.gradients
        return chains

    def _tree(self, tuned: np.ndarray) -> xr.DataTree:
        density, model = self.density, self.density.model
        density.verify(tuned[-1, -1])
        natural = density.natural(tuned.reshape(-1, density.size))
        observed = {
            rv.name: model.rvs_to_values[rv].eval(mode=UNCOMPILED) for rv in model.observed_RVs
        }
        posterior = self._dataset(density.values(natural), tuned.shape[:2])
        posterior.attrs["parameters"] = " ".join(density.slots)
        # At the mode there is one point, so its observations are replicated many times over.
        at_mode = len(natural) == 1
        replicated = natural.repeat(REPLICATES_AT_MODE, axis=0) if at_mode else natural
        predictive = density.replicate(replicated, np.random.default_rng(self._seed()))
        groups = {
            "posterior": posterior,
            "posterior_predictive": self._dataset(
                predictive, (len(tuned), len(replicated) // len(tuned))
            ),
            "log_likelihood": self._dataset(
                density.log_terms(natural, list(observed)), tuned.shape[:2]
            ),
            "observed_data": self._dataset(observed, ()),
        }
        return xr.DataTree.from_dict(groups)

    def _dataset(self, arrays: dict[str, np.ndarray], samples: tuple[int, ...]) -> xr.Dataset:
        model, variables = self.density.model, {}
        leading = ("chain", "draw")[: len(samples)]
        for name, values in arrays.items():
            shape = values.shape[1:] if samples else values.shape
            dims = (*leading, *model.named_vars_to_dims.get(name, ())[: len(shape)])
            small = samples and name in SINGLE_PRECISION and len(shape) > 1 and samples != (1, 1)
            variables[name] = (
                dims,
                values.reshape((*samples, *shape)).astype("f4" if small else "f8"),
            )
        dataset = xr.Dataset(variables)
        labels = model.coords | {
            dim: range(size) for dim, size in zip(leading, samples, strict=True)
        }
        return dataset.assign_coords({dim: list(labels[dim]) for dim in dataset.dims})
