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

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from pilchard.inference.compiling import inner_kernel, kernel
from pilchard.inference.memory import Part, part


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
        variances, means = np.zeros((2, len(order)))
        for start, stop in pairwise(edges):
            block = slice(start, stop)
            axes, lengths, rotation = np.linalg.svd(factor[block, block])
            factor[:, block] = factor[:, block] @ rotation.T
            variances[block] = np.minimum(lengths**2, 1)
            means[block] = centre[block] @ axes / lengths
        bend = quadratic_terms(np.zeros((1, len(leaders)))).T * np.zeros(len(order))
        bend[1 : 1 + len(leaders), : len(leaders)] = np.eye(len(leaders))
        return cls(order, edges, centre, factor, variances, means, bend)

    @property
    def leaders(self) -> int:
        return int(self.edges[0])

    def bent(self, bend: np.ndarray) -> Self:
        return replace(self, bend=bend)

    def unbent_z(self, tuned: np.ndarray) -> np.ndarray:
        """Undo steps 3 and 2 for each of `tuned` (point, size)."""
        x = tuned[:, self.order]
        r = np.ones_like(x)
        for walk, (start, stop) in enumerate(pairwise(self.edges)):
            d = x[:, [walk]] - self.centre[walk]
            x[:, start:stop] *= np.exp(d)
            r[:, start:stop] = 1 / (1 + self.variances[start:stop] * np.expm1(-2 * d))
        y = np.linalg.solve(self.factor, (x - self.centre).T).T
        return np.asarray((y - (r - 1) * self.means) / np.sqrt(r))

    def parts(self) -> dict[Part, np.ndarray]:
        widths = np.arange(1, len(self.order) + 1)
        for start, stop in pairwise(self.edges):
            widths[start:stop] = stop
        stored = np.arange(len(widths)) < widths[:, None]
        return {
            Part.ORDER: self.order.astype(np.int64),
            Part.CENTRE: self.centre,
            Part.FACTOR: self.factor[stored].astype(np.float32),
            Part.WIDTHS: widths.astype(np.int64),
            Part.GROUPS: self.edges.astype(np.int64),
            Part.VARIANCES: self.variances,
            Part.MEANS: self.means,
            Part.BEND: self.bend.astype(np.float32),
        }


def quadratic_terms(leaders: np.ndarray) -> np.ndarray:
    """(point, term): 1, each leader, then each product of two."""
    i, j = np.tril_indices(leaders.shape[1])
    return np.column_stack([np.ones(len(leaders)), leaders, leaders[:, i] * leaders[:, j]])


@inner_kernel
def _multiply(factor: np.ndarray, widths: np.ndarray, y: np.ndarray, product: np.ndarray) -> None:
    """L y, where row i of L is stored up to column widths[i]."""
    start = 0
    for i in range(len(widths)):
        row, total = factor[start : start + widths[i]], 0.0
        for j in range(len(row)):
            total += row[j] * y[j]
        product[i] = total
        start += widths[i]


@inner_kernel
def _add_transposed(
    factor: np.ndarray, widths: np.ndarray, x: np.ndarray, total: np.ndarray
) -> None:
    start = 0
    for i in range(len(widths)):
        row, weight = factor[start : start + widths[i]], x[i]
        for j in range(len(row)):
            total[j] += row[j] * weight
        start += widths[i]


@kernel
def _arrays(program: np.ndarray) -> tuple:
    return (
        part(program, Part.ORDER).view(np.int64),
        part(program, Part.FACTOR).view(np.float32),
        part(program, Part.WIDTHS).view(np.int64),
        part(program, Part.GROUPS).view(np.int64),
        part(program, Part.VARIANCES).view(np.float64),
        part(program, Part.MEANS).view(np.float64),
    )


@kernel
def _shift(factor: np.ndarray, walk: int) -> float:
    """The change in a walk's log SD per unit of its z: the diagonal of L."""
    return factor[walk * (walk + 3) // 2]


@kernel
def _bend_matrix(program: np.ndarray, size: int) -> tuple:
    bend = part(program, Part.BEND).view(np.float32)
    return bend, np.full(len(bend) // size, size)


@kernel
def unwhiten(program: np.ndarray, z: np.ndarray, bent: np.ndarray, x: np.ndarray) -> float:
    """Fill `bent` (after step 1) and x, and return the log Jacobian up to a constant."""
    order, factor, widths, edges, variances, means = _arrays(program)
    centre = part(program, Part.CENTRE).view(np.float64)
    bend, bend_widths = _bend_matrix(program, len(z))
    terms, leaders = np.ones(len(bend_widths)), edges[0]
    for i in range(leaders):
        terms[1 + i] = z[i]
        for j in range(i + 1):
            terms[1 + leaders + i * (i + 1) // 2 + j] = z[i] * z[j]
    for i in range(len(z)):
        bent[i] = z[i] if i >= leaders else 0.0
    _add_transposed(bend, bend_widths, terms, bent)

    y, moved, log_jacobian = bent.copy(), np.empty(len(z)), 0.0
    for walk in range(len(edges) - 1):
        d = _shift(factor, walk) * bent[walk]
        tighter = math.expm1(-2 * d)
        for i in range(edges[walk], edges[walk + 1]):
            r = 1 / (1 + variances[i] * tighter)
            y[i] = math.sqrt(r) * bent[i] + (r - 1) * means[i]
            log_jacobian += math.log(r) / 2 - d

    _multiply(factor, widths, y, moved)
    for i in range(len(z)):
        x[order[i]] = centre[i] + moved[i]
    for walk in range(len(edges) - 1):
        shrink = math.exp(-_shift(factor, walk) * bent[walk])
        for i in range(edges[walk], edges[walk + 1]):
            x[order[i]] *= shrink
    return log_jacobian


@kernel
def whiten_gradient(
    program: np.ndarray,
    z: np.ndarray,
    bent: np.ndarray,
    x: np.ndarray,
    d_x: np.ndarray,
    d_z: np.ndarray,
) -> None:
    """Fill `d_z` from the gradient in x, adding that of the log Jacobian."""
    order, factor, widths, edges, variances, means = _arrays(program)
    d_moved = np.empty(len(z))
    for i in range(len(z)):
        d_moved[i], d_z[i] = d_x[order[i]], 0.0
    for walk in range(len(edges) - 1):
        shrink = math.exp(-_shift(factor, walk) * bent[walk])
        for i in range(edges[walk], edges[walk + 1]):
            d_moved[walk] -= d_moved[i] * x[order[i]] + 1
            d_moved[i] *= shrink
    _add_transposed(factor, widths, d_moved, d_z)

    for walk in range(len(edges) - 1):
        tighter, slope = math.expm1(-2 * _shift(factor, walk) * bent[walk]), 0.0
        for i in range(edges[walk], edges[walk + 1]):
            r = 1 / (1 + variances[i] * tighter)
            root = math.sqrt(r)
            slope += (d_z[i] * (bent[i] * root + 2 * r * means[i]) + 1) * r * variances[i]
            d_z[i] *= root
        d_z[walk] += _shift(factor, walk) * slope * (tighter + 1)

    bend, bend_widths = _bend_matrix(program, len(z))
    d_terms, leaders = np.empty(len(bend_widths)), edges[0]
    _multiply(bend, bend_widths, d_z, d_terms)
    for i in range(leaders):
        d_z[i] = d_terms[1 + i]
        for j in range(i + 1):
            d_term = d_terms[1 + leaders + i * (i + 1) // 2 + j]
            d_z[i] += d_term * z[j]
            d_z[j] += d_term * z[i]
