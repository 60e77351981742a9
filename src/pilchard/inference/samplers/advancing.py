"""Run chains for many gradients without returning to Python, in either kind of coordinates."""

import numpy as np

from pilchard.autodiff.compiling import inlined, kernel
from pilchard.autodiff.lanes import WIDTH
from pilchard.inference.coordinates.whitening import Transform
from pilchard.inference.program import Program, Work, log_density, whitened_log_density
from pilchard.inference.samplers.transition import POSITION, Batch, absorb
from pilchard.inference.states.following import Map, place, pull_back


@inlined
def _fetch(batch: Batch, work: Work) -> None:
    for chain in range(WIDTH):
        for i in range(len(batch.scale)):
            work.point[i, chain] = batch.points[chain, batch.trees[chain].end, POSITION, i]


@kernel
def advance(
    batch: Batch,
    program: Program,
    transform: Transform,
    work: Work,
    rng: np.random.Generator,
    rounds: int,
) -> None:
    """Go on for so many gradients, or until every chain has all its draws."""
    for _ in range(rounds):
        _fetch(batch, work)
        whitened_log_density(program, transform, work)
        if not absorb(batch, work.logp[0], work.gradient, rng):
            return


@kernel
def advance_following(
    batch: Batch, program: Program, own: Map, work: Work, rng: np.random.Generator, rounds: int
) -> None:
    """Likewise, where the states' whitening follows the parameters."""
    for _ in range(rounds):
        _fetch(batch, work)
        place(own, work.point, work.tuned)
        log_density(program, work, 1.0)
        pull_back(own, work)
        if not absorb(batch, work.logp[0], work.gradient, rng):
            return
