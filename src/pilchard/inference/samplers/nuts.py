"""Run NUTS on a whitened density: start the chains, warm them up, and keep their draws."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np

from pilchard.autodiff.lanes import WIDTH
from pilchard.config.model_file import Sampling
from pilchard.inference.coordinates.whitening import Whitening
from pilchard.inference.density import Density
from pilchard.inference.samplers.advancing import advance, advance_following
from pilchard.inference.samplers.transition import Batch, absorb
from pilchard.inference.states.following import Following

MAX_DEPTH = 10
# Half a turn on a normal takes 7 long steps or 15 short ones. The rate of acceptance says little of a
# posterior's tails, where long ones can diverge, so they are for those that are nearly normal.
LONG_STEP, SHORT_STEP = 0.6, 0.27
# A higher target lowers those limits too, so that it always shortens the steps.
USUAL_TARGET = 0.95
# Gradients between two looks at progress and at Ctrl-C.
ROUNDS = 500
START_SPREAD, START_TRIES = 1.5, 40


type Coordinates = Whitening | Following


@dataclass(frozen=True)
class Chains:
    """Tuned vectors (chain, draw, size), statistics (chain, draw), and gradients spent with warm-up."""

    draws: np.ndarray
    statistics: np.ndarray
    gradients: int

    @property
    def flat(self) -> np.ndarray:
        return self.draws.reshape(-1, self.draws.shape[2])


def load_kernels(density: Density) -> None:
    """Compile the sampler's kernels or read them from the cache, so that sampling is timed without it."""
    size = density.size
    zero = np.zeros(size)
    whitening = Whitening(np.arange(size), np.zeros(1), zero, np.eye(size), zero, zero, zero[None])
    transform, work = whitening.transform(), density.new_work()
    batch = Batch.at(np.zeros(size), np.ones(size), 1.0, 1.0, 0.0, 1, 1)
    advance(batch, density.program, transform, work, np.random.default_rng(0), 0)
    density.whitened(transform, batch.draws[0])
    whitening.tuned(batch.draws[0])


def run_nuts(
    density: Density,
    whitening: Coordinates,
    settings: Sampling,
    rng: np.random.Generator,
    depth: int = MAX_DEPTH,
    longest: float = LONG_STEP,
    progress: Callable[[float], None] = lambda draws: None,
) -> Chains:
    """Each four chains run on one thread. `progress` is told of new draws, per chain."""
    groups, stop = -(-settings.chains // WIDTH), Event()
    longest *= min((1 - settings.target_accept) / (1 - USUAL_TARGET), 1) ** 0.5

    def run(rng: np.random.Generator) -> Chains:
        group = _Group(
            density, whitening, rng, depth, longest, lambda n: progress(n / groups), stop
        )
        return group.run(settings)

    with ThreadPoolExecutor(min(groups, os.cpu_count() or 1)) as pool:
        try:
            parts = list(pool.map(run, rng.spawn(groups)))
        finally:
            stop.set()
    draws = parts[0].draws if groups == 1 else np.concatenate([part.draws for part in parts])
    return Chains(
        draws[: settings.chains],
        np.concatenate([part.statistics for part in parts])[: settings.chains],
        sum(part.gradients for part in parts),
    )


def scattered_starts(
    density: Density, whitening: Coordinates, rng: np.random.Generator
) -> np.ndarray:
    """Whitened points (4, size). Chains start apart, and widest apart along the slowest directions."""
    z, gradients_at = (
        rng.uniform(-START_SPREAD, START_SPREAD, (WIDTH, density.size)),
        whitening.gradients(density),
    )
    z[:, : whitening.leaders] *= 1.5
    for _ in range(START_TRIES):
        logp, gradient = gradients_at(z)
        if not (failed := ~np.isfinite(logp + gradient.sum(axis=1))).any():
            break
        z[failed] /= 2
    return z


@dataclass
class _Group:
    """Four chains, which share their step size and the scale of each coordinate."""

    density: Density
    whitening: Coordinates
    rng: np.random.Generator
    depth: int
    longest: float
    progress: Callable[[float], None]
    stop: Event
    gradients: int = 0

    def __post_init__(self) -> None:
        self.gradients_at, self.work = (
            self.whitening.gradients(self.density),
            self.density.new_work(),
        )
        self.map: Any
        if isinstance(self.whitening, Whitening):
            self.kernel, self.map = advance, self.whitening.transform()
        else:
            self.kernel, self.map = advance_following, self.whitening.new_map()
        self.position = scattered_starts(self.density, self.whitening, self.rng)
        self.scale = np.ones(self.density.size)
        self.step = min(self.density.size**-0.25, self.longest)

    def run(self, settings: Sampling) -> Chains:
        """Warm-up reaches the posterior, learns the scales in it, and then the step size for them.

        sqrt(SD of the draws / SD of their gradients) is exact for a normal, from any two draws
        (Seyboldt, Carlson and Carpenter's diagonal metric, as in nutpie).
        """
        first, second = settings.tune // 4, settings.tune // 3
        self._sample(first, settings.target_accept)
        batch = self._sample(second, settings.target_accept)
        with np.errstate(all="ignore"):
            ratio = batch.draws.std(axis=(0, 1)) / batch.gradients.std(axis=(0, 1))
        self.scale = np.sqrt(np.clip(np.nan_to_num(ratio, nan=1), 1e-8, 1e4))
        self._sample(settings.tune - first - second, settings.target_accept)
        batch = self._sample(settings.draws, 0.0)
        for chain in batch.draws:
            chain[:] = self.whitening.tuned(chain)
        return Chains(batch.draws, batch.statistics, self.gradients)

    def _advance(self, batch: Batch) -> None:
        """One kernel does it all, unless PyTensor's terms need Python at each gradient."""
        if not self.density.lacking:
            self.kernel(batch, self.density.program, self.map, self.work, self.rng, ROUNDS)
        else:
            logp, gradient = self.gradients_at(batch.wanted())
            absorb(batch, logp, gradient.T.copy(), self.rng)

    def _sample(self, count: int, target: float) -> Batch:
        batch = Batch.at(
            self.position, self.scale, self.step, self.longest, target, count, self.depth
        )
        done = 0
        while done < WIDTH * count and not self.stop.is_set():
            self._advance(batch)
            before, done = done, int(batch.trees["done"].sum())
            self.progress((done - before) / WIDTH)
        self.position = batch.draws[:, -1]
        self.step = float(np.exp(batch.tuning[4]))
        self.gradients += int(batch.statistics["n_steps"].sum())
        return batch
