"""The sparse Hessian of minus a log density in its states, from differences of the exact gradient."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pilchard.inference.density import Density
from pilchard.inference.states.cholesky import Envelope, Factor, decompose, pull_through

STEP, THIRD_STEP = 1e-4, 2e-3
# States are probed so many at a time, to find which others they are coupled to.
PROBES = 64
SMOOTHINGS = 30


class Curvature:
    """`states` are their positions in the vector, in an order that keeps coupled ones near each other.

    A Hessian is held as its values at (`rows`, `columns`), on and below the diagonal. States of one
    `colour` have no neighbour in common, so one pair of gradients gives all of their columns.
    """

    def __init__(self, density: Density) -> None:
        self.density = density
        states = np.concatenate([density.slots[name].ravel() for name in density.built.states])
        pattern = _coupled(density, states)
        order = _narrow_order(pattern)
        self.states, pattern = states[order], pattern[order][:, order]
        self.parameters = np.setdiff1d(np.arange(density.size), states)
        lower = sparse.tril(pattern).tocoo()
        self.rows, self.columns = lower.row.astype(int), lower.col.astype(int)
        self.envelope = Envelope.of(self.rows, self.columns, len(states))
        self.colour = _colours(sparse.csr_array(pattern @ pattern))
        self._probes = np.zeros((self.colour.max() + 1, density.size))
        self._probes[self.colour, self.states] = 1
        self._factor = Factor.empty(self.envelope, np.zeros(len(states)))

    def slopes(self, point: np.ndarray, directions: np.ndarray, jacobian: bool) -> np.ndarray:
        """The whole Hessian times each of `directions` (direction, size)."""
        steps = STEP / np.maximum(np.abs(directions).max(axis=1, keepdims=True), 1e-300)
        moved = np.concatenate([point - steps * directions, point + steps * directions])
        down, up = np.split(self.density.at_each(moved, jacobian)[1], 2)
        return np.asarray((down - up) / (2 * steps))

    def at(self, point: np.ndarray, jacobian: bool) -> np.ndarray:
        found = self.slopes(point, self._probes, jacobian)[:, self.states]
        rows, columns = self.rows, self.columns
        return np.asarray(
            (found[self.colour[columns], rows] + found[self.colour[rows], columns]) / 2
        )

    def banded(self, hessian: np.ndarray) -> np.ndarray:
        """As LAPACK stores a lower band."""
        band = np.zeros((np.max(self.rows - self.columns) + 1, len(self.states)))
        band[self.rows - self.columns, self.columns] = hessian
        return band

    def inverse(self, hessian: np.ndarray) -> np.ndarray:
        """The same cells of its inverse, which are the slopes of its log determinant."""
        factor, cells = self._factor, self.envelope.base[self.rows] + self.columns
        factor.entries[:], factor.slopes[:] = 0, 0
        factor.entries[cells] = hessian[:, None]
        decompose(factor)
        factor.slopes[self.envelope.diagonal] = factor.inverse
        pull_through(factor)
        return np.asarray(factor.slopes[cells, 0] * np.where(self.rows == self.columns, 2, 1))

    def diagonal(self, cells: np.ndarray) -> np.ndarray:
        return np.asarray(self.banded(cells)[0])

    def skew(self, point: np.ndarray) -> np.ndarray:
        """The third derivative in each state."""
        moved = np.concatenate([point + sign * THIRD_STEP * self._probes for sign in (1, -1)])
        total = sum(np.split(self.density.at_each(moved)[1], 2)) - 2 * self.density(point)[1]
        return np.asarray(-total[self.colour, self.states] / THIRD_STEP**2)

    def log_determinant_slopes(
        self, point: np.ndarray, hessian: np.ndarray, jacobian: bool
    ) -> np.ndarray:
        """The gradient of half the log determinant of the Hessian, in the whole vector.

        That is the sum of W_ij times the gradient of H_ij, over two, where W is the inverse of H. For each
        colour, the sum over its columns is one mixed second difference of the gradient.
        """
        halves = self.inverse(hessian) / 2
        weights = np.zeros(self._probes.shape)
        weights[self.colour[self.columns], self.states[self.rows]] = halves
        weights[self.colour[self.rows], self.states[self.columns]] = halves
        scales = np.maximum(np.abs(weights).max(axis=1, keepdims=True), 1e-300)
        total = np.zeros(len(point))
        for one, other in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            moved = point + THIRD_STEP * (one * self._probes + other * weights / scales)
            total -= one * other * (scales * self.density.at_each(moved, jacobian)[1]).sum(axis=0)
        return total / (4 * THIRD_STEP**2)


def _coupled(density: Density, states: np.ndarray) -> sparse.csr_array:
    """Which states' slopes change, by more than rounding, when each state moves from a random point."""
    point = density.start + np.random.default_rng(0).normal(0, 0.05, density.size)
    here, parts = density(point)[1][states], []
    for some in np.array_split(states, -(-len(states) // PROBES)):
        moved = np.tile(point, (len(some), 1))
        moved[np.arange(len(some)), some] += 0.1
        change = np.abs(density.at_each(moved)[1][:, states] - here)
        parts.append(sparse.csr_array(change > 1e-10 * (1 + np.abs(here))))
    pattern = sparse.vstack(parts)
    return sparse.csr_array(pattern + pattern.T + sparse.eye_array(len(states), dtype=bool))


def _narrow_order(pattern: sparse.csr_array) -> np.ndarray:
    """An order whose Cholesky factor is cheap.

    The states are first sorted between the two that lie furthest apart. Each is then moved, over and over, to
    the mean place of those that it is coupled to, and those that reach least far ahead are put first.
    """
    starts, counts = pattern.indptr[:-1], np.diff(pattern.indptr)

    def reach(places: np.ndarray) -> np.ndarray:
        return np.asarray(np.minimum.reduceat(places[pattern.indices], starts))

    def ranks(*keys: np.ndarray) -> np.ndarray:
        return np.argsort(np.lexsort(keys))

    def steps_from(state: Any) -> np.ndarray:
        return np.asarray(
            np.nan_to_num(dijkstra(pattern, indices=state, unweighted=True), posinf=-1)
        )

    from_one_end = steps_from(steps_from(counts.argmax()).argmax())
    places = ranks(from_one_end - steps_from(from_one_end.argmax()))
    found = [places]
    for _ in range(SMOOTHINGS):
        places = ranks(places, pattern.astype(float) @ places / counts)
        for each in (places, len(places) - 1 - places):
            found += [each, ranks(each, -reach(-each))]
    return np.argsort(min(found, key=lambda each: np.sum((each - reach(each)) ** 2)))


def _colours(conflicts: sparse.csr_array) -> np.ndarray:
    """For each state in turn, the first colour that none in conflict with it has."""
    colour = np.full(conflicts.shape[0], -1)
    for state, others in enumerate(np.split(conflicts.indices, conflicts.indptr[1:-1])):
        colour[state] = np.setdiff1d(np.arange(len(others) + 1), colour[others])[0]
    return colour
