"""A change of variables from z, close to standard normal, to the tuned vector x.

It has three steps. The Jacobian is included, so the posterior is exact however poor they are.

1. Bend. The first few z are "leaders": the log SDs of random walks, and coordinates along which
   the posterior runs on a curved ridge, such as the size of the stock. Every other z is shifted by
   a quadratic in the leaders, which straightens that ridge.
2. Rescale the walks. Along directions that the data inform, a walk's steps stay put as their SD
   changes; along the others they scale with it. Neither the centred nor the non-centred form suits
   both, so each walk is rotated to its principal axes. When the log SD moves by d, an axis with
   variance c (relative to the prior's) and mean m (in its own SDs) moves as it would under a normal
   likelihood: r = 1 / (1 + c (exp(-2 d) - 1)) and y = sqrt(r) z + (r - 1) m.
3. x = centre + L y, where L L' is the covariance of a normal approximation; the walk's
   non-centred steps are then multiplied by exp(-d).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from pilchard.autodiff.compiling import inlined, kernel
from pilchard.autodiff.lanes import WIDTH, Lanes, every, lanes, sqrt, zeros
from pilchard.autodiff.special import exp, log

# A walk of more than WHOLE steps is rotated in pieces, which keeps L sparse.
WHOLE, PIECE = 160, 48
# Entries of L are dropped, least useful first, until the normal approximation has lost this much
# information per parameter (in nats), or further if more than MAX_ENTRIES per parameter remain.
LOSS, MAX_ENTRIES = 0.002, 256


class Sparse(NamedTuple):
    """A matrix by bands of four rows: band i has `values` (entry, 4) in starts[i]..starts[i + 1]."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> Self:
        bands = _bands(matrix)
        kept = bands.any(axis=2)
        starts = np.append(0, np.cumsum(kept.sum(axis=1))).astype(np.uint64)
        return cls(starts, np.nonzero(kept)[1].astype(np.uint32), bands[kept])


def _bands(matrix: np.ndarray) -> np.ndarray:
    """(band, column, 4)."""
    padded = np.pad(matrix, ((0, -len(matrix) % 4), (0, 0)))
    return padded.reshape(-1, 4, matrix.shape[1]).swapaxes(1, 2)


class Transform(NamedTuple):
    """A whitening as the kernels read it, with room for them to work in."""

    order: np.ndarray
    edges: np.ndarray
    centre: np.ndarray
    factor: Sparse
    shifts: np.ndarray
    variances: np.ndarray
    means: np.ndarray
    bend: Sparse
    terms: np.ndarray
    bent: np.ndarray
    y: np.ndarray
    moved: np.ndarray
    roots: np.ndarray


@dataclass(frozen=True)
class Whitening:
    """All arrays follow `order`: the leaders, then each walk between two `edges`, then the rest.

    `bend` is (term, coordinate), for the terms of `quadratic_terms`.
    """

    order: np.ndarray
    edges: np.ndarray
    centre: np.ndarray
    factor: np.ndarray
    variances: np.ndarray
    means: np.ndarray
    bend: np.ndarray

    @classmethod
    def from_normal(
        cls,
        centre: np.ndarray,
        covariance: np.ndarray,
        walks: list[tuple[int, np.ndarray]],
        leaders: list[int],
    ) -> Self:
        """With no bend. Each walk is its log SD's position and its steps'; SDs lead of themselves."""
        leaders = [sd for sd, _ in walks] + leaders
        groups = [steps for _, steps in walks]
        first = np.concatenate([leaders, *groups]).astype(int)
        order = np.concatenate([first, np.setdiff1d(np.arange(len(centre)), first)])
        edges = len(leaders) + np.cumsum([0, *map(len, groups)])
        centre, covariance, sds = centre[order], covariance[np.ix_(order, order)], len(walks)
        factor = np.diag(np.sqrt(np.diag(covariance)))
        factor[sds:, sds:] = np.linalg.cholesky(covariance[sds:, sds:])
        precisions = np.sum(linalg.lapack.dtrtri(factor, lower=True)[0] ** 2, axis=0)
        variances, means = np.zeros((2, len(order)))
        needed = np.eye(len(order), dtype=bool)
        for start, group in zip(edges, groups, strict=False):
            own = slice(start, start + len(group))
            standard = linalg.solve_triangular(factor[own, own], centre[own], lower=True)
            pieces = 1 if len(group) <= WHOLE else len(group) // PIECE
            for piece in np.array_split(np.arange(len(group)), pieces):
                block = slice(start + piece[0], start + piece[-1] + 1)
                _, lengths, rotation = np.linalg.svd(factor[block, block])
                factor[:, block] = factor[:, block] @ rotation.T
                variances[block] = np.minimum(lengths**2, 1)
                means[block], needed[block, block] = rotation @ standard[piece], True
        bend = quadratic_terms(np.zeros((1, len(leaders)))).T * np.zeros(len(order))
        bend[1 : 1 + len(leaders), : len(leaders)] = np.eye(len(leaders))
        return cls(
            order, edges, centre, _thinned(factor, precisions, needed), variances, means, bend
        )

    @property
    def leaders(self) -> int:
        return int(self.edges[0])

    def bent(self, bend: np.ndarray) -> Self:
        return replace(self, bend=bend)

    def unbent_z(self, tuned: np.ndarray) -> np.ndarray:
        """Undo steps 3 and 2 for each of `tuned` (point, size)."""
        x = tuned[:, self.order]
        r = np.ones_like(x)
        for walk, (start, stop) in enumerate(zip(self.edges, self.edges[1:], strict=False)):
            d = x[:, [walk]] - self.centre[walk]
            x[:, start:stop] *= np.exp(d)
            r[:, start:stop] = 1 / (1 + self.variances[start:stop] * np.expm1(-2 * d))
        y = np.linalg.solve(self.factor, (x - self.centre).T).T
        return np.asarray((y - (r - 1) * self.means) / np.sqrt(r))

    def whiten(self, tuned: np.ndarray) -> np.ndarray:
        """z for each of `tuned` (point, size)."""
        z, count = self.unbent_z(tuned), self.leaders
        spread = self.bend[1 : 1 + count, :count].T
        z[:, :count] = np.linalg.solve(spread, (z[:, :count] - self.bend[0, :count]).T).T
        z[:, count:] -= quadratic_terms(z[:, :count]) @ self.bend[:, count:]
        return z

    @property
    def log_volume(self) -> float:
        """The constant that `unwhiten` leaves out of the log Jacobian."""
        spread = self.bend[1 : 1 + self.leaders, : self.leaders]
        return float(np.linalg.slogdet(self.factor)[1] + np.linalg.slogdet(spread)[1])

    def transform(self) -> Transform:
        return Transform(
            self.order.astype(np.uint32),
            self.edges.astype(np.int64),
            self.centre,
            Sparse.of(self.factor),
            np.diag(self.factor)[: len(self.edges) - 1].copy(),
            self.variances,
            self.means,
            Sparse.of(self.bend.T),
            zeros(len(self.bend)),
            *(zeros(len(self.order) + 3) for _ in range(4)),
        )

    def gradients(self, density: Any) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """A `Density` and its gradient at whitened points (point, size), for one thread."""
        return partial(density.whitened, self.transform(), work=density.new_work())

    def tuned(self, z: np.ndarray) -> np.ndarray:
        """x for each of `z` (point, size)."""
        x = np.empty(z.shape)
        _unwhiten_each(self.transform(), np.ascontiguousarray(z), zeros(2, z.shape[1]), x)
        return x


def _thinned(factor: np.ndarray, precisions: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Dropping L_ij costs a Kullback-Leibler divergence of about L_ij^2 P_ii / 2, for a precision P."""
    cost = _bands(np.where(needed, np.inf, factor**2 * precisions[:, None] / 2)).sum(axis=2)
    ranked, size = np.sort(cost, axis=None), len(factor)
    dropped = max(
        int(np.searchsorted(np.cumsum(ranked), LOSS * size)), len(ranked) - MAX_ENTRIES * size // 4
    )
    return np.asarray(factor * (cost >= ranked[dropped]).repeat(4, axis=0)[:size])


def quadratic_terms(leaders: np.ndarray) -> np.ndarray:
    """(point, term): 1, each leader, then each product of two."""
    i, j = np.tril_indices(leaders.shape[1])
    return np.column_stack([np.ones(len(leaders)), leaders, leaders[:, i] * leaders[:, j]])


@inlined
def _multiply(matrix: Sparse, y: Lanes, product: Lanes) -> None:
    starts, columns, values = matrix
    for band in range(len(starts) - 1):
        first = second = third = fourth = every(0)
        for entry in range(starts[band], starts[band + 1]):
            each = y[columns[entry]]
            first += each * values[entry, 0]
            second += each * values[entry, 1]
            third += each * values[entry, 2]
            fourth += each * values[entry, 3]
        product[4 * band], product[4 * band + 1] = first, second
        product[4 * band + 2], product[4 * band + 3] = third, fourth


@inlined
def _multiply_transposed(matrix: Sparse, x: Lanes, product: Lanes) -> None:
    starts, columns, values = matrix
    for i in range(len(product)):
        product[i] = 0
    for band in range(len(starts) - 1):
        first, second, third, fourth = (
            x[4 * band],
            x[4 * band + 1],
            x[4 * band + 2],
            x[4 * band + 3],
        )
        for entry in range(starts[band], starts[band + 1]):
            total = product[columns[entry]] + first * values[entry, 0] + second * values[entry, 1]
            product[columns[entry]] = total + third * values[entry, 2] + fourth * values[entry, 3]


@inlined
def unwhiten(transform: Transform, whitened: np.ndarray, tuned: np.ndarray) -> Lanes:
    """Fill x from z, and return the log Jacobian up to a constant."""
    order, edges, z, x = transform.order, transform.edges, lanes(whitened), lanes(tuned)
    terms, bent, y = lanes(transform.terms), lanes(transform.bent), lanes(transform.y)
    moved, roots, leaders = lanes(transform.moved), lanes(transform.roots), edges[0]
    terms[0] = 1
    for i in range(leaders):
        terms[1 + i] = z[i]
        for j in range(i + 1):
            terms[1 + leaders + i * (i + 1) // 2 + j] = z[i] * z[j]
    _multiply(transform.bend, terms, bent)
    for i in range(len(order)):
        if i >= leaders:
            bent[i] += z[i]
        y[i] = bent[i]

    log_jacobian = every(0)
    for walk in range(len(edges) - 1):
        d = transform.shifts[walk] * bent[walk]
        tighter = exp(-2 * d) - 1
        for i in range(edges[walk], edges[walk + 1]):
            r = 1 / (1 + transform.variances[i] * tighter)
            roots[i] = sqrt(r)
            y[i] = roots[i] * bent[i] + (r - 1) * transform.means[i]
            log_jacobian += log(roots[i]) - d

    _multiply(transform.factor, y, moved)
    for i in range(len(order)):
        x[order[i]] = transform.centre[i] + moved[i]
    for walk in range(len(edges) - 1):
        shrink = exp(-transform.shifts[walk] * bent[walk])
        for i in range(edges[walk], edges[walk + 1]):
            x[order[i]] *= shrink
    return log_jacobian


@inlined
def whiten_gradient(
    transform: Transform,
    whitened: np.ndarray,
    tuned: np.ndarray,
    slopes: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """After `unwhiten`, fill the `gradient` in z from the `slopes` in x, adding the log Jacobian's."""
    order, edges, variances = transform.order, transform.edges, transform.variances
    z, x, d_x, d_z = lanes(whitened), lanes(tuned), lanes(slopes), lanes(gradient)
    d_terms, bent, d_y = lanes(transform.terms), lanes(transform.bent), lanes(transform.y)
    d_moved, roots, leaders = lanes(transform.moved), lanes(transform.roots), edges[0]
    for i in range(len(d_moved)):
        d_moved[i] = d_x[order[i]] if i < len(order) else 0.0
    for walk in range(len(edges) - 1):
        shrink = exp(-transform.shifts[walk] * bent[walk])
        for i in range(edges[walk], edges[walk + 1]):
            d_moved[walk] -= d_moved[i] * x[order[i]] + 1
            d_moved[i] *= shrink
    _multiply_transposed(transform.factor, d_moved, d_y)

    for walk in range(len(edges) - 1):
        shift, slope = transform.shifts[walk], every(0)
        for i in range(edges[walk], edges[walk + 1]):
            r = roots[i] * roots[i]
            slope += (
                (d_y[i] * (bent[i] * roots[i] + 2 * r * transform.means[i]) + 1) * r * variances[i]
            )
            d_y[i] *= roots[i]
        d_y[walk] += shift * slope * exp(-2 * shift * bent[walk])

    _multiply_transposed(transform.bend, d_y, d_terms)
    for i in range(len(order)):
        d_z[i] = d_y[i] if i >= leaders else d_terms[1 + i]
    for i in range(leaders):
        for j in range(i + 1):
            d_term = d_terms[1 + leaders + i * (i + 1) // 2 + j]
            d_z[i] += d_term * z[j]
            d_z[j] += d_term * z[i]


@kernel
def _unwhiten_each(transform: Transform, z: np.ndarray, work: np.ndarray, x: np.ndarray) -> None:
    for start in range(0, len(z), WIDTH):
        for lane in range(WIDTH):
            for i in range(z.shape[1]):
                work[0, i, lane] = z[min(start + lane, len(z) - 1), i]
        unwhiten(transform, work[0], work[1])
        for lane in range(min(WIDTH, len(z) - start)):
            for i in range(z.shape[1]):
                x[start + lane, i] = work[1, i, lane]
