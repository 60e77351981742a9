"""A whitening of the states whose mean and Cholesky factor follow the parameters.

With x0 the states about which the model is linearised, g and G the gradient and curvature of minus the log
density there for the present parameters, and G = L L',

    x = x0 + s + h(L^-T z - G^-1 g).

So z is nearly standard normal whatever the SDs are, which neither centred nor non-centred states achieve.
The Jacobian is included, so the posterior is exact however rough G is. It is the curvature of the normal
densities (see `autodiff.linearising`), and if there are others, the rest of the Hessian at the optimum.

h bends each state by itself, just enough to cancel the density's third derivative in it. Where F is high and
survival nearly exact, the sampler thus moves in F, to which survival is linear, and elsewhere in log F.
s moves the centre from the states' mode to their mean.
"""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from pilchard.autodiff.compiling import kernel
from pilchard.autodiff.interpreter import Tape, forward, reverse
from pilchard.autodiff.lanes import lanes, sqrt, zeros
from pilchard.autodiff.special import log
from pilchard.inference.density import Density, in_lanes
from pilchard.inference.program import Work
from pilchard.inference.states import cholesky
from pilchard.inference.states.cholesky import Envelope, Factor, decompose, pull_through
from pilchard.inference.states.laplace import Marginal, Optimum
from pilchard.inference.states.origin import Origin, place_origin, pull_origin

# A pivot is kept above this share of its value at the optimum.
PIVOT_FLOOR = 1e-3
# The slope of h stays within this much of 1.
MOST_BEND = 0.8
# A larger shift of any state shows that the first-order formula has failed, and all are scaled down.
MOST_SHIFT = 0.5


class Bends(NamedTuple):
    """For each of the `states`, h(d) = d + a d^2 / (1 + sqrt(1 + (a d / MOST_BEND)^2)), and s."""

    states: np.ndarray
    a: np.ndarray
    shift: np.ndarray


class Following:
    """A whitened vector holds the parameters, as `centre` + `root` w, and then z."""

    leaders = 0

    def __init__(self, marginal: Marginal, optimum: Optimum) -> None:
        curvature, at = marginal.curvature, optimum.at
        self.states, self.parameters = marginal.states, marginal.parameters
        self.centre, self.root = at.point[self.parameters], optimum.root
        self.origin = Origin.traced(marginal, optimum)
        linear = marginal.density.linearised(self.states)
        self.tape, (self.pulls, self.entries), _ = linear.recorder.finish(
            [linear.gradient, linear.curvature]
        )
        rows = np.append(curvature.rows, linear.rows)
        columns = np.append(curvature.columns, linear.columns)
        self.envelope = envelope = Envelope.of(rows, columns, len(self.states))
        self.cells = envelope.base[linear.rows] + linear.columns
        self.floor = PIVOT_FLOOR * at.factor[0] ** 2
        # What the tape leaves out stays as it is at the optimum, where the whole gradient is zero.
        values = self.tape.registers()
        values[: len(at.point)] = at.point[:, None]
        forward(self.tape, 0, len(self.tape.runs), values)
        self.fixed_pull, self.fixed = -values[self.pulls, 0], np.zeros(envelope.size)
        if not marginal.density.built.all_normal:
            self.fixed[envelope.base[curvature.rows] + curvature.columns] = at.hessian
            self.fixed[self.cells] -= values[self.entries, 0]
        bend = np.clip(-curvature.skew(at.point) / (3 * curvature.diagonal(at.hessian)), -1, 1)
        # To first order, the states' mean is their mode less H^-1 times the slope of half ln det H.
        volume = curvature.log_determinant_slopes(at.point, at.hessian, True)[self.states]
        from_bend = bend * curvature.diagonal(curvature.inverse(at.hessian)) / 2
        shift = -at.solve(volume) - from_bend
        shift /= max(1, np.abs(shift).max() / MOST_SHIFT)
        self.bends = Bends(self.states, bend, shift)

    def refined(self, draws: np.ndarray) -> Self:
        """With the parameters' mean and covariance moved towards those of `draws` (point, size)."""
        new, own = copy(self), draws[:, self.parameters]
        weight = len(own) / (len(own) + 8 * own.shape[1])
        covariance = (1 - weight) * self.root @ self.root.T + weight * np.cov(own.T)
        new.centre, new.root = own.mean(axis=0), np.linalg.cholesky(covariance)
        return new

    def new_map(self) -> "Map":
        """With memory of its own, for one thread."""
        count, registers = len(self.states), self.tape.registers()
        constants = (
            self.centre,
            np.ascontiguousarray(self.root),
            self.origin,
            self.bends,
            self.tape,
        )
        linear = self.fixed, self.entries, self.cells, self.pulls, self.fixed_pull
        memory = registers, zeros(len(registers)), *map(zeros, (count, count, count, count, 1, 1))
        return Map(*constants, *linear, Factor.empty(self.envelope, self.floor), *memory)

    def gradients(self, density: Density) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """The log density and its gradient at up to four whitened points, for one thread."""
        own, work = self.new_map(), density.new_work()

        def at(whitened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            count = len(whitened)
            work.point[:] = whitened[in_lanes(count)[0]].T
            place(own, work.point, work.tuned)
            density.evaluate(work)
            pull_back(own, work)
            return work.logp[0, :count].copy(), work.gradient.T[:count].copy()

        return at

    def tuned(self, whitened: np.ndarray) -> np.ndarray:
        """The density's own vector for each of `whitened` (point, size)."""
        own, vectors = self.new_map(), np.empty(whitened.shape)
        point, vector = zeros(whitened.shape[1]), zeros(whitened.shape[1])
        for rows in in_lanes(len(whitened)):
            point[:] = whitened[rows].T
            place(own, point, vector)
            vectors[rows] = vector.T
        return vectors


class Map(NamedTuple):
    """A `Following` as kernels need it. From `factor` on, it is the memory for four points."""

    centre: np.ndarray
    root: np.ndarray
    origin: Origin
    bends: Bends
    tape: Tape
    fixed: np.ndarray
    entries: np.ndarray
    cells: np.ndarray
    pulls: np.ndarray
    fixed_pull: np.ndarray
    factor: Factor
    values: np.ndarray
    slopes: np.ndarray
    pull: np.ndarray
    offset: np.ndarray
    d_pull: np.ndarray
    d_offset: np.ndarray
    on_ridge: np.ndarray
    log_volume: np.ndarray


@kernel
def place(own: Map, whitened: np.ndarray, vector: np.ndarray) -> None:
    """Fill `vector` from `whitened`, both (size, lane)."""
    w, x, v, count = lanes(whitened), lanes(vector), lanes(own.values), len(own.centre)
    for i, at in enumerate(own.origin.parameters):
        x[at] = own.centre[i]
        for j in range(count):
            x[at] += own.root[i, j] * w[j]
    place_origin(own.origin, vector, own.on_ridge)
    for i in range(len(x)):
        v[i] = x[i]
    forward(own.tape, 0, len(own.tape.runs), own.values)
    matrix = lanes(own.factor.entries)
    for i in range(len(matrix)):
        matrix[i] = own.fixed[i]
    for i in range(len(own.cells)):
        matrix[own.cells[i]] += v[own.entries[i]]
    decompose(own.factor)
    for i in range(len(own.pulls)):
        lanes(own.pull)[i], lanes(own.offset)[i] = v[own.pulls[i]] + own.fixed_pull[i], w[count + i]
    cholesky.place(own.factor, own.pull, own.offset, own.log_volume)
    _bend(own.bends, own.offset, vector, own.log_volume)


@kernel
def pull_back(own: Map, work: Work) -> None:
    """Turn the log density and slopes of `work`, which are in the vector, into the whitened point's."""
    g, gradient, count = lanes(own.slopes), lanes(work.gradient), len(own.centre)
    lanes(work.logp)[0] += lanes(own.log_volume)[0]
    _unbend(own.bends, own.offset, work.slopes, own.d_offset)
    cholesky.pull_back(own.factor, own.pull, own.offset, own.d_offset, own.d_pull)
    pull_through(own.factor)
    for i in range(len(gradient)):
        g[i] = lanes(work.slopes)[i]
    for i in range(len(own.cells)):
        g[own.entries[i]] += lanes(own.factor.slopes)[own.cells[i]]
    for i in range(len(own.pulls)):
        g[own.pulls[i]] += lanes(own.d_pull)[i]
        gradient[count + i] = lanes(own.d_offset)[i]
    reverse(own.tape, 0, len(own.tape.runs), own.values, own.slopes)
    pull_origin(own.origin, own.on_ridge, own.slopes)
    for j in range(count):
        gradient[j] = 0
    for i, at in enumerate(own.origin.parameters):
        for j in range(count):
            gradient[j] += own.root[i, j] * g[at]


@kernel
def _bend(bends: Bends, offset: np.ndarray, vector: np.ndarray, log_volume: np.ndarray) -> None:
    """Add s + h(`offset`) to the states in `vector`, and its log Jacobian to `log_volume`."""
    d, x, volume = lanes(offset), lanes(vector), lanes(log_volume)
    for i in range(len(d)):
        bent = bends.a[i] * d[i]
        root = sqrt(1 + bent * bent * MOST_BEND**-2)
        x[bends.states[i]] += d[i] + bent * d[i] / (1 + root) + bends.shift[i]
        volume[0] += log(1 + bent / root)


@kernel
def _unbend(bends: Bends, offset: np.ndarray, slopes: np.ndarray, d_offset: np.ndarray) -> None:
    """Fill the slopes in `offset` from those in the vector. They include the log Jacobian's."""
    d, outer, inner = lanes(offset), lanes(slopes), lanes(d_offset)
    for i in range(len(d)):
        bent = bends.a[i] * d[i]
        root = sqrt(1 + bent * bent * MOST_BEND**-2)
        slope = 1 + bent / root
        inner[i] = outer[bends.states[i]] * slope + bends.a[i] / (root * root * root * slope)
