"""Fit an assessment or an egg survey: its mode, or draws from its posterior, as an ArviZ DataTree."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial

import numpy as np
import xarray as xr
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from pilchard.config.model_file import Sampling
from pilchard.errors import bad_input
from pilchard.inference.coordinates import preconditioning
from pilchard.inference.coordinates.whitening import Whitening
from pilchard.inference.density import Density
from pilchard.inference.draws import draws_tree
from pilchard.inference.extending import extended_density
from pilchard.inference.modes.optimum import Mode, find_mode, natural_mode
from pilchard.inference.modes.search import DEPTH, Peak, find_peaks
from pilchard.inference.modes.weighing import Rival, Share, shares
from pilchard.inference.progress import progress_bar
from pilchard.inference.samplers.nuts import (
    LONG_STEP,
    SHORT_STEP,
    Chains,
    Coordinates,
    load_kernels,
    run_nuts,
)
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
# Another mode gets a short run of its own if Laplace's approximation puts its log probability within
# reach of the heaviest. With process SDs held, that can be out by 50 or more: a mode that needs
# a large SD is penalised for it in every year.
TRIAL = Sampling(tune=100, draws=300, target_accept=0.9)
MOST_TRIALS, REACH, REACH_WITH_SDS = 4, 8.0, 200.0
# Modes whose log densities differ by less than this are equally high, and the first found is kept.
TIE = 0.1


def _startable_density(inputs: Assessment | EggSurvey, at_mode: bool) -> Density:
    """A long run of catches can wipe out the first guess at a stock, so larger ones are tried."""
    builds = (
        (build(inputs, scale, at_mode=at_mode) for scale in START_SCALES)
        if isinstance(inputs, Assessment)
        else [build_survey(inputs)]
    )
    own = inputs.own_terms if isinstance(inputs, Assessment) else None
    for built in builds:
        density = extended_density(built, own) if own else Density(built)
        logp, gradient = density(density.start)
        if np.isfinite(logp) and np.isfinite(gradient).all():
            return density
    terms = density.log_terms(density.natural(density.start[None]))
    failing = [name for name, term in terms.items() if not np.isfinite(term).all()]
    if own and set(failing) <= set(density.built.added):
        raise own.error(
            f"{', '.join(failing) or 'the gradient'} cannot be evaluated at the starting values. Check for "
            "the log of zero or less, and for an observation outside its distribution's range. Give a "
            "parameter of yours an initval, and make a hard limit a smooth penalty."
        )
    raise bad_input(
        inputs.name,
        "",
        f"the model cannot be evaluated at its starting values ({', '.join(failing)}). "
        "Check for a fleet or survey whose selectivity is fixed at 0 wherever it has fish, "
        "and that fixed values are in the units of the data.",
    )


class Fit:
    """Holds the compiled density, so that a second attempt builds on the first.

    After `mode` or `sample`, `rivals` holds the other modes that could matter.
    """

    def __init__(
        self,
        inputs: Assessment | EggSurvey,
        seed: int,
        sampling: bool = True,
        progress: bool = False,
        predictive: bool = True,
    ) -> None:
        self.progress, self.predictive = progress, predictive
        self.rivals: list[Rival] = []
        self.seconds = {"compile": 0.0, "sampling": 0.0, "sampling_cpu": 0.0}
        self.gradients = 0
        self._rng = np.random.default_rng(seed)
        self._trial_rng = np.random.default_rng([seed, 1])  # so that trials change no other draws
        self._trials: list[tuple[Peak, np.ndarray]] = []
        self._last_draws: np.ndarray | None = None
        self._longest = LONG_STEP
        started = time.perf_counter()
        log.info("Building the model (the first run on a machine also compiles for a minute)")
        self.density = self._solved = _startable_density(inputs, not sampling)
        if sampling:
            load_kernels(self.density)
        self.density.verify(self.density.start)
        self.seconds["compile"] = time.perf_counter() - started

    @property
    def modes_found(self) -> int:
        return len(self.peaks)

    @contextmanager
    def _timed(self) -> Iterator[None]:
        wall, cpu = time.perf_counter(), time.process_time()
        with threadpool_limits(1):  # so that the draws do not depend on the number of cores
            yield
        self.seconds["sampling"] += time.perf_counter() - wall
        self.seconds["sampling_cpu"] += time.process_time() - cpu

    @cached_property
    def peaks(self) -> list[Peak]:
        """Every mode found, as a tuned vector of the density with its catch solver."""
        log.info("Finding the mode of %d parameters", self._solved.size)
        return find_peaks(self._solved, find_mode(self._solved, self._solved.start))

    @cached_property
    def _centre(self) -> Peak:
        """The mode that is sampled."""
        return max(self.peaks, key=lambda peak: peak.log_mass)

    def mode(self) -> tuple[xr.DataTree, Mode]:
        """The highest mode on the scales that the priors are stated on, as a posterior of one draw."""
        with self._timed():
            top = max(peak.mode.logp for peak in self.peaks)
            weighty = [self._centre, *self._contenders()]
            peaks = [peak for peak in self.peaks if peak.mode.logp > top - DEPTH or peak in weighty]
            modes = [natural_mode(self.density, peak.mode.point) for peak in peaks]
        top = max(mode.logp for mode in modes)
        best = next((mode for mode in modes if mode.logp > top - TIE), modes[0])
        weights = softmax([peak.log_mass for peak in peaks])
        if self.density.process_sds.any():
            weights[:] = np.nan
        self.rivals = [
            self._rival(mode.point[None], weight, 0.0)
            for mode, weight in zip(modes, weights, strict=True)
            if mode is not best and mode.converged and best.converged  # else Laplace says nothing
        ]
        return self._tree(best.point[None, None]), best

    def sample(self, settings: Sampling) -> xr.DataTree:
        """A second call learns its whitening from the draws of the first."""
        with self._timed():
            first = self._last_draws is None
            chains = self._run(settings)
            if first:
                self._trials = [(peak, self._trial(peak)) for peak in self._contenders()]
            found = self._weigh(chains)
            weights = [each.weight - each.visited for each in found]
            if first and found and max(weights) > 1 - sum(weights):
                log.info("Another mode proves to hold more of the posterior")
                heaviest = found[int(np.argmax(weights))].trial
                left = self._centre, chains.draws
                self._centre, draws = self._trials[heaviest]
                self._trials[heaviest], self._last_draws = left, np.concatenate(draws)
                chains = self._run(settings)
                found = self._weigh(chains)
        self.rivals = [self._rival(each.draws, each.weight, each.visited) for each in found]
        return self._tree(chains.draws, chains.statistics)

    def _run(self, settings: Sampling) -> Chains:
        whitening = self._coordinates()
        log.info("Sampling %d chains of %d draws", settings.chains, settings.draws)
        with progress_bar("Sampling", settings.tune + settings.draws, self.progress) as advance:
            sampler: Callable[..., Chains] = partial(run_nuts, longest=self._longest)
            if settings.sampler == "nutpie":
                from pilchard.inference.samplers.nutpie_nuts import run_nutpie as sampler
            chains = sampler(self.density, whitening, settings, self._rng, progress=advance)
        self.gradients += chains.gradients
        self._last_draws = chains.flat[:: max(1, len(chains.flat) // 2000)].copy()
        return chains

    def _coordinates(self) -> Coordinates:
        if self._last_draws is None:
            return self._first_whitening()
        return preconditioning.from_draws(self.density, self._last_draws)

    def _point(self, density: Density, peak: Peak) -> np.ndarray:
        point = peak.mode.point
        return point if density is self._solved else self._solved.natural(point[None])[0]

    def _first_whitening(self) -> Whitening:
        """Choose the coordinates of F that are nearer to normal at the mode, and refine by pilot runs."""
        choices = []
        for density in (self._solved, self._solved.with_free_f()):
            whitening = preconditioning.at_mode(density, self._point(density, self._centre))
            choices.append(
                (preconditioning.misfit(density, whitening, self._rng), density, whitening)
            )
        misfit, self.density, whitening = min(choices, key=lambda choice: choice[0])
        del choices
        if misfit > NEARLY_NORMAL or self.density.process_sds.any():
            log.info("Learning the shape of the posterior")
            self._longest = SHORT_STEP
            whitening = self._piloted(whitening, self._rng)
        return whitening

    def _piloted(self, whitening: Whitening, rng: np.random.Generator) -> Whitening:
        for stage in PILOTS:
            pilot = run_nuts(self.density, whitening, stage, rng, PILOT_DEPTH, PILOT_STEP)
            self.gradients += pilot.gradients
            whitening = preconditioning.from_draws(self.density, pilot.flat)
        return whitening

    def _contenders(self) -> list[Peak]:
        reach = REACH_WITH_SDS if self.density.process_sds.any() else REACH
        ranked = sorted(self.peaks, key=lambda peak: -peak.log_mass)[1 : 1 + MOST_TRIALS]
        return [peak for peak in ranked if peak.log_mass > self._centre.log_mass - reach]

    def _trial(self, peak: Peak) -> np.ndarray:
        """Draws (chain, draw, size) of chains that start at another mode. They may well leave it."""
        log.info("Sampling briefly from another mode, to weigh it")
        whitening = preconditioning.at_mode(self.density, self._point(self.density, peak))
        whitening = self._piloted(whitening, self._trial_rng)
        chains = run_nuts(self.density, whitening, TRIAL, self._trial_rng, PILOT_DEPTH, SHORT_STEP)
        self.gradients += chains.gradients
        return chains.draws

    def _weigh(self, chains: Chains) -> list[Share]:
        main = self._point(self.density, self._centre), chains.draws
        trials = [(self._point(self.density, peak), draws) for peak, draws in self._trials]
        return shares(self.density, main, trials, self._trial_rng)

    def _rival(self, tuned: np.ndarray, weight: float, visited: float) -> Rival:
        posterior = draws_tree(self.density, tuned[None], None)["posterior"].to_dataset()
        return Rival(posterior.median(("chain", "draw")), float(weight), float(visited))

    def _tree(self, tuned: np.ndarray, statistics: np.ndarray | None = None) -> xr.DataTree:
        self.density.verify(tuned[-1, -1])
        return draws_tree(self.density, tuned, self._rng if self.predictive else None, statistics)
