"""Fit an assessment or an egg survey: its mode, or draws from its posterior, as an ArviZ DataTree."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from pilchard.data.schema import Sampling
from pilchard.errors import bad_input
from pilchard.inference import preconditioning
from pilchard.inference.density import Density
from pilchard.inference.draws import draws_tree
from pilchard.inference.mode import Mode, find_mode
from pilchard.inference.nuts import LONG_STEP, SHORT_STEP, load_kernels, run_nuts
from pilchard.inference.progress import progress_bar
from pilchard.inference.transition import STATISTICS
from pilchard.inference.whitening import Whitening
from pilchard.models.assessment import Assessment
from pilchard.models.build import build
from pilchard.models.eggs.build import build_survey
from pilchard.models.eggs.survey import EggSurvey

log = logging.getLogger("pilchard")

# Each pilot run improves the next one's whitening.
PILOTS = (
    Sampling(tune=40, draws=40, target_accept=0.8),
    Sampling(tune=40, draws=150, target_accept=0.8),
)
PILOT_DEPTH, PILOT_STEP = 7, 0.5
# Below this misfit, the noise of a pilot run would spoil more than it mends.
NEARLY_NORMAL = 0.035
START_SCALES = (1, 3, 20)


def _startable_density(inputs: Assessment | EggSurvey) -> Density:
    """A long run of catches can wipe out the first guess at a stock, so larger ones are tried."""
    builds = (
        (build(inputs, scale) for scale in START_SCALES)
        if isinstance(inputs, Assessment)
        else [build_survey(inputs)]
    )
    for built in builds:
        density = Density(built)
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

    def __init__(
        self,
        inputs: Assessment | EggSurvey,
        seed: int,
        sampling: bool = True,
        progress: bool = False,
        predictive: bool = True,
    ) -> None:
        self.progress, self.predictive = progress, predictive
        self.seconds = {"compile": 0.0, "sampling": 0.0, "sampling_cpu": 0.0}
        self.gradients = 0
        self._rng = np.random.default_rng(seed)
        self._last_draws: np.ndarray | None = None
        self._longest = LONG_STEP
        started = time.perf_counter()
        log.info("Building the model (the first run on a machine also compiles for a minute)")
        self.density = _startable_density(inputs)
        if sampling:
            load_kernels(self.density)
        self.density.verify(self.density.start)
        self.seconds["compile"] = time.perf_counter() - started

    @contextmanager
    def _timed(self) -> Iterator[None]:
        wall, cpu = time.perf_counter(), time.process_time()
        with threadpool_limits(1):  # so that the draws do not depend on the number of cores
            yield
        self.seconds["sampling"] += time.perf_counter() - wall
        self.seconds["sampling_cpu"] += time.process_time() - cpu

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
        with self._timed():
            if self._last_draws is None:
                whitening = self._first_whitening()
            else:
                whitening = preconditioning.from_draws(self.density, self._last_draws)
            log.info("Sampling %d chains of %d draws", settings.chains, settings.draws)
            with progress_bar("Sampling", settings.tune + settings.draws, self.progress) as advance:
                chains = run_nuts(
                    self.density,
                    whitening,
                    settings,
                    self._rng,
                    longest=self._longest,
                    progress=advance,
                )
            self.gradients += chains.gradients
            del whitening
        self._last_draws = chains.flat[:: max(1, len(chains.flat) // 2000)].copy()
        tree = self._tree(chains.draws)
        tree["sample_stats"] = xr.Dataset(
            {
                name: (("chain", "draw"), chains.statistics[name].copy())
                for name in STATISTICS.names or ()
            },
            {dim: tree["posterior"][dim] for dim in ("chain", "draw")},
        )
        return tree

    def _first_whitening(self) -> Whitening:
        """Choose the coordinates of F that are nearer to normal at the mode, and refine by pilot runs."""
        solved, mode, choices = self.density, self._centre.point, []
        for density, point in (
            (solved, mode),
            (solved.with_free_f(), solved.natural(mode[None])[0]),
        ):
            whitening = preconditioning.at_mode(density, point)
            choices.append(
                (preconditioning.misfit(density, whitening, self._rng), density, whitening)
            )
        misfit, self.density, whitening = min(choices, key=lambda choice: choice[0])
        del choices
        if misfit > NEARLY_NORMAL or self.density.process_sds.any():
            log.info("Learning the shape of the posterior")
            self._longest = SHORT_STEP
            for stage in PILOTS:
                pilot = run_nuts(self.density, whitening, stage, self._rng, PILOT_DEPTH, PILOT_STEP)
                self.gradients += pilot.gradients
                whitening = preconditioning.from_draws(self.density, pilot.flat)
        return whitening

    def _tree(self, tuned: np.ndarray) -> xr.DataTree:
        self.density.verify(tuned[-1, -1])
        return draws_tree(self.density, tuned, self._rng if self.predictive else None)
