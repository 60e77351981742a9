"""The transitions of NUTS, for four chains that share each evaluation of the gradient.

This is multinomial NUTS with the U-turn checks across subtrees, as in Stan (Betancourt 2017, "A
conceptual introduction to Hamiltonian Monte Carlo"). A chain builds its tree leaf by leaf, keeping
the finished subtrees on a stack. So it can stop for a gradient after every step, whatever point the
other chains have reached in their own trees.

A leapfrog step of size e kicks by tan(e / 2) and drifts by sin(e), in place of e / 2 and e. It is still
reversible and keeps volume, but on a standard normal it is an exact rotation. So only the posterior's
departure from its whitening limits the step, and not the number of parameters.

No one step suits both the middle of a posterior and a steep wall at its edge. So a step over which the
energy varies too much is taken again as 2, 4, 8 and so on shorter ones, as in WALNUTS (Bou-Rabee, Carpenter,
Kleppe and Liu 2025). That is reversible only if no fewer would have served from the other end; if any would,
the tree stops there. A divergence is still an error in the energy that the shortest steps do not mend.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from pilchard.autodiff.compiling import inlined, kernel
from pilchard.autodiff.lanes import WIDTH

MAX_ENERGY_ERROR = 1000.0
JITTER = 0.1
# A step is halved, up to so many times, while the energy ranges over more than this within it.
MOST_HALVINGS, SMOOTH = 6, 2.0
# Points that a chain keeps: the two ends of its tree, its draw, the growing subtree's draw, and the point
# that the present step starts from.
BACK, FRONT, DRAW, CANDIDATE, ORIGIN = range(5)
# What a gradient leads to: another within the same step, a new leaf, or the end of the tree.
PENDING, ARRIVED, IRREVERSIBLE = range(3)
# Of each point.
POSITION, GRADIENT, MOMENTUM = range(3)
# Of each subtree's momenta.
SUM, FIRST, LAST = range(3)

STATISTICS = np.dtype(
    [
        ("diverging", bool),
        ("energy", float),
        ("n_steps", int),
        ("step_size", float),
        ("tree_depth", int),
        ("reached_max_treedepth", bool),
        ("acceptance_rate", float),
    ],
    align=True,
)
# A step has been halved `halvings` times. While it is `retraced` with fewer, those are `tried`.
_COUNTS = ("done", "end", "leaves", "height", "steps", "halvings", "tried", "retraced", "left")
_MEASURES = (
    "logp",
    "candidate_logp",
    "candidate_energy",
    "first_energy",
    "log_weight",
    "subtree_weight",
    "kick",
    "drift",
    "back_energy",
    "front_energy",
    "origin_energy",
    "origin_logp",
    "lowest",
    "highest",
)
_TREE = np.dtype([(name, int) for name in _COUNTS] + [(name, float) for name in _MEASURES])


class Batch(NamedTuple):
    """Four chains on their way to `draws` (chain, draw, size), with their `gradients` if there is room.

    Momenta are standard normal, and move each coordinate by its `scale`. While `target` acceptance
    is above 0, `tuning` holds the dual averaging of the log step size that the chains share: its first
    value, the transitions seen, their mean shortfall, its current value, its average and its limit.
    """

    points: np.ndarray
    stack: np.ndarray
    trees: np.ndarray
    scale: np.ndarray
    target: float
    tuning: np.ndarray
    draws: np.ndarray
    gradients: np.ndarray
    statistics: np.ndarray

    def wanted(self) -> np.ndarray:
        """The points (chain, size) at which the chains next need a gradient."""
        return np.asarray(self.points[np.arange(WIDTH), self.trees["end"], POSITION])

    @classmethod
    def at(
        cls,
        start: np.ndarray,
        scale: np.ndarray,
        step: float,
        longest: float,
        target: float,
        count: int,
        depth: int,
    ) -> Self:
        size = len(scale)
        points, trees = np.zeros((WIDTH, 5, 3, size)), np.zeros(WIDTH, _TREE)
        points[:, BACK, POSITION] = start
        return cls(
            points,
            np.zeros((WIDTH, depth + 1, 3, size)),
            trees,
            scale,
            target,
            np.log([step, 1, 1, step, step, longest]),
            np.zeros((WIDTH, count, size)),
            np.zeros((WIDTH, count if target else 0, size)),
            np.zeros((WIDTH, count), STATISTICS),
        )


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def _keep(source: np.ndarray, target: np.ndarray) -> None:
    for part in (POSITION, GRADIENT):
        _copy(source[part], target[part])


@inlined
def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@kernel
def _merge(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Join a subtree to the one that it continues, and say whether together they turn back."""
    a = b = c = d = e = f = 0.0
    for i in range(inner.shape[1]):
        whole = inner[SUM, i] + outer[SUM, i]
        early, late = inner[SUM, i] + outer[FIRST, i], outer[SUM, i] + inner[LAST, i]
        a, b = a + whole * inner[FIRST, i], b + whole * outer[LAST, i]
        c, d = c + early * inner[FIRST, i], d + early * outer[FIRST, i]
        e, f = e + late * inner[LAST, i], f + late * outer[LAST, i]
    for i in range(inner.shape[1]):
        inner[SUM, i] += outer[SUM, i]
    _copy(outer[LAST], inner[LAST])
    return min(a, b, c, d, e, f) <= 0


@inlined
def _begin_tree(batch: Batch, chain: int, rng: np.random.Generator) -> None:
    points, tree = batch.points[chain], batch.trees[chain]
    statistics, kinetic = batch.statistics[chain, tree.done], 0.0
    for i in range(len(batch.scale)):
        momentum = batch.stack[chain, 0, SUM, i] = rng.standard_normal()
        points[BACK, MOMENTUM, i] = points[FRONT, MOMENTUM, i] = momentum
        kinetic += momentum**2 / 2
    for end in (BACK, FRONT):
        _keep(points[DRAW], points[end])
    statistics.energy = tree.first_energy = kinetic - tree.logp
    tree.back_energy = tree.front_energy = tree.first_energy
    statistics.step_size = math.exp(batch.tuning[3]) * (1 + JITTER * (2 * rng.random() - 1))
    tree.log_weight, tree.leaves, tree.steps = 0.0, 0, 0


@inlined
def _move(source: np.ndarray, target: np.ndarray) -> None:
    _keep(source, target)
    _copy(source[MOMENTUM], target[MOMENTUM])


@inlined
def _leap(batch: Batch, chain: int) -> None:
    """The first half of a leapfrog step."""
    tree = batch.trees[chain]
    point, kick, drift = batch.points[chain, tree.end], tree.kick, tree.drift
    for i in range(len(batch.scale)):
        point[MOMENTUM, i] += kick * batch.scale[i] * point[GRADIENT, i]
        point[POSITION, i] += drift * batch.scale[i] * point[MOMENTUM, i]


@kernel
def _set_out(batch: Batch, chain: int, halvings: int) -> None:
    """From the origin, in steps that have been halved so many times. A step is retraced backward."""
    tree = batch.trees[chain]
    step = (
        batch.statistics[chain, tree.done].step_size * (2 * tree.end - 1) * (1 - 2 * tree.retraced)
    )
    tree.left = 1 << halvings
    tree.kick, tree.drift = math.tan(step / tree.left / 2), math.sin(step / tree.left)
    tree.lowest = tree.highest = tree.origin_energy
    _leap(batch, chain)


@inlined
def _step(batch: Batch, chain: int, rng: np.random.Generator) -> None:
    """Begin a step, from a random end if it is a subtree's first."""
    points, tree = batch.points[chain], batch.trees[chain]
    if tree.leaves == 0:
        tree.end = FRONT if rng.random() < 0.5 else BACK
        tree.height, tree.subtree_weight = 1, -math.inf
        _copy(points[1 - tree.end, MOMENTUM], batch.stack[chain, 0, FIRST])
        _copy(points[tree.end, MOMENTUM], batch.stack[chain, 0, LAST])
    _move(points[tree.end], points[ORIGIN])
    tree.origin_energy = tree.front_energy if tree.end == FRONT else tree.back_energy
    tree.halvings = tree.retraced = 0
    _set_out(batch, chain, 0)


@kernel
def _land(batch: Batch, chain: int, logp: float) -> int:
    """Finish a leapfrog step, and begin the next if it is `PENDING`. Once the whole step has `ARRIVED`, its
    log density and energy are the origin's."""
    points, tree = batch.points[chain], batch.trees[chain]
    point, kick, energy = points[tree.end], tree.kick, -logp
    for i in range(len(batch.scale)):
        point[MOMENTUM, i] += kick * batch.scale[i] * point[GRADIENT, i]
        energy += point[MOMENTUM, i] ** 2 / 2
    batch.statistics[chain, tree.done].n_steps += 1
    tree.left, tree.lowest, tree.highest = (
        tree.left - 1,
        min(tree.lowest, energy),
        max(tree.highest, energy),
    )
    shortest = tree.halvings == MOST_HALVINGS and not tree.retraced
    smooth = math.isfinite(energy) and tree.highest - tree.lowest <= (
        MAX_ENERGY_ERROR if shortest else SMOOTH
    )
    if smooth and tree.left:
        _leap(batch, chain)
        return PENDING
    if tree.retraced:
        if smooth:
            return IRREVERSIBLE
        _move(points[ORIGIN], point)
        tree.tried += 1
    elif smooth or shortest:
        tree.origin_logp, tree.origin_energy = logp, energy if smooth else math.inf
        if not (smooth and tree.halvings):
            return ARRIVED
        _move(point, points[ORIGIN])
        tree.retraced, tree.tried = 1, 0
    else:
        _move(points[ORIGIN], point)
        tree.halvings += 1
    if tree.retraced and tree.tried == tree.halvings:
        return ARRIVED
    _set_out(batch, chain, tree.tried if tree.retraced else tree.halvings)
    return PENDING


@inlined
def _add_leaf(batch: Batch, chain: int, rng: np.random.Generator) -> bool:
    """Add the point that a step has reached to the tree, and say whether the tree is complete."""
    points, stack, tree = batch.points[chain], batch.stack[chain], batch.trees[chain]
    statistics, point = batch.statistics[chain, tree.done], points[tree.end]
    logp, energy = tree.origin_logp, tree.origin_energy
    if tree.end == FRONT:
        tree.front_energy = energy
    else:
        tree.back_energy = energy
    log_weight = tree.first_energy - energy
    if not (math.isfinite(energy) and log_weight > -MAX_ENERGY_ERROR):
        statistics.diverging = True
        return True
    if (
        not tree.halvings
    ):  # one that had to be halved counts as refused, so that tuning shortens the steps
        statistics.acceptance_rate += math.exp(min(log_weight, 0.0))
    tree.subtree_weight = _log_sum(tree.subtree_weight, log_weight)
    if rng.random() < math.exp(log_weight - tree.subtree_weight):
        _keep(point, points[CANDIDATE])
        tree.candidate_logp, tree.candidate_energy = logp, energy

    for part in (SUM, FIRST, LAST):
        _copy(point[MOMENTUM], stack[tree.height, part])
    tree.leaves += 1
    pending = tree.leaves
    while pending % 2 == 0:
        if _merge(stack[tree.height - 1], stack[tree.height]):
            return True
        pending, tree.height = pending // 2, tree.height - 1
    tree.height += 1
    if tree.leaves < 1 << statistics.tree_depth:
        return False

    if rng.random() < math.exp(tree.subtree_weight - tree.log_weight):
        _keep(points[CANDIDATE], points[DRAW])
        tree.logp, statistics.energy = tree.candidate_logp, tree.candidate_energy
    tree.log_weight, tree.leaves = _log_sum(tree.log_weight, tree.subtree_weight), 0
    statistics.tree_depth += 1
    if _merge(stack[0], stack[1]):
        return True
    statistics.reached_max_treedepth = statistics.tree_depth == len(stack) - 1
    return statistics.reached_max_treedepth


@inlined
def _record(batch: Batch, chain: int) -> None:
    """Keep the draw, and while tuning, adapt the step size as Hoffman and Gelman (2014) do."""
    tree, draw, tuning = batch.trees[chain], batch.points[chain, DRAW], batch.tuning
    statistics = batch.statistics[chain, tree.done]
    statistics.acceptance_rate /= tree.steps
    _copy(draw[POSITION], batch.draws[chain, tree.done])
    if batch.target:
        _copy(draw[GRADIENT], batch.gradients[chain, tree.done])
        tuning[1] += 1
        tuning[2] += (batch.target - statistics.acceptance_rate - tuning[2]) / (tuning[1] + 10)
        tuning[3] = min(tuning[0] - math.sqrt(tuning[1]) / 0.15 * tuning[2], tuning[5])
        tuning[4] += (tuning[3] - tuning[4]) * tuning[1] ** -0.75
    tree.done += 1


@kernel
def absorb(
    batch: Batch, logps: np.ndarray, gradients: np.ndarray, rng: np.random.Generator
) -> bool:
    """Take the log densities (chain,) and gradients (size, chain) at the points that the chains wanted,
    and move on to the next. Returns whether any chain needs more draws."""
    count, size = batch.draws.shape[1:]
    running = False
    for chain in range(WIDTH):
        tree, logp, complete = batch.trees[chain], logps[chain], True
        if tree.done == count:
            continue
        point = batch.points[chain, tree.end]
        for i in range(size):
            point[GRADIENT, i] = gradients[i, chain]
        if tree.height == 0:  # the chain's starting point
            _keep(point, batch.points[chain, DRAW])
            tree.logp = logp
        else:
            outcome = _land(batch, chain, logp)
            if outcome == PENDING:
                running = True
                continue
            tree.steps += 1
            if outcome == ARRIVED:
                complete = _add_leaf(batch, chain, rng)
            if complete:
                _record(batch, chain)
        if tree.done < count:
            if complete:
                _begin_tree(batch, chain, rng)
            _step(batch, chain, rng)
            running = True
    return running
