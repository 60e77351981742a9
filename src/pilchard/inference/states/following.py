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
from pilchard.autodiff.lanes import WIDTH, lanes, sqrt, zeros
from pilchard.autodiff.special import log
from pilchard.inference.density import Density, in_lanes
from pilchard.inference.states import cholesky
from pilchard.inference.states.cholesky import Envelope, Factor, decompose, pull_through
from pilchard.inference.states.laplace import Marginal, Optimum
from pilchard.inference.states.origin import Origin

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
        self.origin = Origin(marginal, optimum)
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
        self.fixed_pull, self.fixed = -values[self.pulls, :1], np.zeros(envelope.size)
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

    def gradients(self, density: Density) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """The log density and its gradient at up to four whitened points, for one thread."""
        lanes, work = _Lanes(self), density.new_work()

        def at(whitened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            count = len(whitened)
            with np.errstate(all="ignore"):  # on a diverging path
                lanes.place(
                    whitened if count == WIDTH else whitened[in_lanes(count)[0]], work.tuned
                )
                density.evaluate(work)
                return (work.logp + lanes.log_volume)[0, :count], lanes.pull_back(work.slopes)[
                    :count
                ]

        return at

    def tuned(self, whitened: np.ndarray) -> np.ndarray:
        """The density's own vector for each of `whitened` (point, size)."""
        lanes, vectors, some = _Lanes(self), np.empty(whitened.shape), zeros(whitened.shape[1])
        for rows in in_lanes(len(whitened)):
            lanes.place(whitened[rows], some)
            vectors[rows] = some.T
        return vectors


class _Lanes:
    """The memory for four points."""

    def __init__(self, following: Following) -> None:
        self.own, count = following, len(following.states)
        self.values, self.slopes = following.tape.registers(), zeros(len(following.tape.a))
        self.factor = Factor.empty(following.envelope, following.floor)
        self.pull, self.offset, self.d_offset, self.d_pull = (zeros(count) for _ in range(4))
        self.log_volume = zeros(1)

    def place(self, whitened: np.ndarray, vector: np.ndarray) -> None:
        """Fill `vector` (size, lane) from `whitened` (lane, size)."""
        own, count = self.own, len(self.own.parameters)
        self.parameters = own.centre[:, None] + own.root @ whitened[:, :count].T
        self.values[: len(vector)] = vector[:] = own.origin.at(self.parameters)
        _assemble(own.tape, self.values, own.fixed, own.entries, own.cells, self.factor)
        self.pull[:] = self.values.take(own.pulls, axis=0) + own.fixed_pull
        self.offset[:] = whitened[:, count:].T
        cholesky.place(self.factor, self.pull, self.offset, self.log_volume)
        _bend(own.bends, self.offset, vector, self.log_volume)

    def pull_back(self, slopes: np.ndarray) -> np.ndarray:
        """The gradient (lane, size) in the whitened point, from the `slopes` in the vector."""
        own, count = self.own, len(self.own.parameters)
        size = count + len(own.states)
        _unbend(own.bends, self.offset, slopes, self.d_offset)
        cholesky.pull_back(self.factor, self.pull, self.offset, self.d_offset, self.d_pull)
        self.slopes[:size] = slopes[:size]
        _gather(
            own.tape,
            self.values,
            self.slopes,
            own.entries,
            own.cells,
            self.factor,
            own.pulls,
            self.d_pull,
        )
        gradient = np.empty((WIDTH, size))
        gradient[:, :count] = own.origin.pull_back(self.parameters, self.slopes[:size]).T @ own.root
        gradient[:, count:] = self.d_offset.T
        return gradient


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


@kernel
def _assemble(
    tape: Tape,
    values: np.ndarray,
    fixed: np.ndarray,
    registers: np.ndarray,
    cells: np.ndarray,
    factor: Factor,
) -> None:
    forward(tape, 0, len(tape.runs), values)
    entries, v = lanes(factor.entries), lanes(values)
    for i in range(len(entries)):
        entries[i] = fixed[i]
    for i in range(len(cells)):
        entries[cells[i]] += v[registers[i]]
    decompose(factor)


@kernel
def _gather(
    tape: Tape,
    values: np.ndarray,
    slopes: np.ndarray,
    registers: np.ndarray,
    cells: np.ndarray,
    factor: Factor,
    pulls: np.ndarray,
    d_pull: np.ndarray,
) -> None:
    pull_through(factor)
    g = lanes(slopes)
    for i in range(len(cells)):
        g[registers[i]] += lanes(factor.slopes)[cells[i]]
    for i in range(len(pulls)):
        g[pulls[i]] += lanes(d_pull)[i]
    reverse(tape, 0, len(tape.runs), values, slopes)
