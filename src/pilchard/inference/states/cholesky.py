"""Cholesky factors of a sparse matrix, their solves and their derivatives, in four lanes.

A matrix is stored by its envelope: row i from column first[i] to the diagonal, so that entry (i, j) is at
base[i] + j. The factor has the same envelope. If states couple only nearby years, time and memory are linear
in the number of years.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from pilchard.autodiff.compiling import inlined, kernel
from pilchard.autodiff.lanes import Lanes, every, lanes, maximum, sqrt, where, zeros
from pilchard.autodiff.special import log


class Envelope(NamedTuple):
    first: np.ndarray
    base: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, columns: np.ndarray, size: int) -> Self:
        """The least that holds these cells, which are on or below the diagonal."""
        first = np.arange(size)
        np.minimum.at(first, rows, columns)
        return cls(first, np.cumsum(np.arange(size) - first + 1) - 1 - np.arange(size))

    @property
    def diagonal(self) -> np.ndarray:
        return self.base + np.arange(len(self.base))

    @property
    def size(self) -> int:
        return int(self.diagonal[-1]) + 1


class Factor(NamedTuple):
    """`entries` holds the matrix, and then L. A pivot is kept at or above its `floor`, so that L always
    exists. `inverse` is 1 / L_ii, and `free` says where the floor was not needed. `slopes` are in `entries`.
    """

    envelope: Envelope
    floor: np.ndarray
    entries: np.ndarray
    slopes: np.ndarray
    inverse: np.ndarray
    free: np.ndarray

    @classmethod
    def empty(cls, envelope: Envelope, floor: np.ndarray) -> Self:
        sizes = (envelope.size,) * 2 + (len(floor),) * 2
        entries, slopes, inverse, free = map(zeros, sizes)
        return cls(envelope, floor, entries, slopes, inverse, free)


@inlined
def _dot(one: Lanes, other: Lanes) -> Any:
    """Over the length of `one`. Two sums run side by side, since each must wait for its last term."""
    even, odd, count = every(0), every(0), len(one)
    for k in range(count // 2):
        even += one[2 * k] * other[2 * k]
        odd += one[2 * k + 1] * other[2 * k + 1]
    if count % 2:
        even += one[count - 1] * other[count - 1]
    return even + odd


@kernel
def decompose(factor: Factor) -> None:
    first, base = factor.envelope
    entries, inverse, free = lanes(factor.entries), lanes(factor.inverse), lanes(factor.free)
    for i in range(len(first)):
        row, pivot = entries[base[i] + first[i] : base[i] + i + 1], every(0)
        for j in range(first[i], i):
            low = max(first[i], first[j])
            ours, theirs = row[low - first[i] :], entries[base[j] + low : base[j] + j]
            row[j - first[i]] = value = (row[j - first[i]] - _dot(theirs, ours)) * inverse[j]
            pivot += value * value
        pivot = row[i - first[i]] - pivot
        free[i] = pivot > factor.floor[i]
        row[i - first[i]] = sqrt(maximum(pivot, factor.floor[i]))
        inverse[i] = 1 / row[i - first[i]]


@kernel
def pull_through(factor: Factor) -> None:
    """Turn `slopes` in L into slopes in the matrix's lower triangle."""
    first, base = factor.envelope
    entries, slopes, inverse = lanes(factor.entries), lanes(factor.slopes), lanes(factor.inverse)
    for i in range(len(first) - 1, -1, -1):
        start, end = base[i] + first[i], base[i] + i
        row, d_row = entries[start:end], slopes[start:end]
        slopes[end] = carried = where(lanes(factor.free)[i], 0.5 * slopes[end] * inverse[i], 0)
        for k in range(len(row)):
            d_row[k] -= 2 * carried * row[k]
        for j in range(i - 1, first[i] - 1, -1):
            low = max(first[i], first[j])
            d_row[j - first[i]] = carried = d_row[j - first[i]] * inverse[j]
            slopes[base[j] + j] -= carried * row[j - first[i]]
            ours, d_ours = row[low - first[i] :], d_row[low - first[i] :]
            theirs = entries[base[j] + low : base[j] + j]
            d_theirs = slopes[base[j] + low : base[j] + j]
            for k in range(len(theirs)):
                d_ours[k] -= carried * theirs[k]
                d_theirs[k] -= carried * ours[k]


@inlined
def solve_lower(factor: Factor, x: Lanes) -> None:
    """x becomes L^-1 x."""
    first, base = factor.envelope
    entries, inverse = lanes(factor.entries), lanes(factor.inverse)
    for i in range(len(first)):
        row, known, total = entries[base[i] + first[i] : base[i] + i], x[first[i] : i], every(0)
        for k in range(len(row)):
            total += row[k] * known[k]
        x[i] = (x[i] - total) * inverse[i]


@inlined
def solve_upper(factor: Factor, x: Lanes) -> None:
    """x becomes L^-T x."""
    first, base = factor.envelope
    entries, inverse = lanes(factor.entries), lanes(factor.inverse)
    for i in range(len(first) - 1, -1, -1):
        row, earlier = entries[base[i] + first[i] : base[i] + i], x[first[i] : i]
        x[i] = value = x[i] * inverse[i]
        for k in range(len(row)):
            earlier[k] -= row[k] * value


@kernel
def place(factor: Factor, pull: np.ndarray, offset: np.ndarray, log_volume: np.ndarray) -> None:
    """With `pull` = g and `offset` = z: they become u = L^-1 g and d = L^-T (z - u), which is normal about
    the Newton step. `log_volume` (1, lane) becomes the log Jacobian of d in z."""
    u, d, total = lanes(pull), lanes(offset), every(0)
    solve_lower(factor, u)
    for i in range(len(d)):
        d[i] -= u[i]
        total += log(lanes(factor.inverse)[i])
    solve_upper(factor, d)
    lanes(log_volume)[0] = total


@kernel
def pull_back(
    factor: Factor, pull: np.ndarray, offset: np.ndarray, d_offset: np.ndarray, d_pull: np.ndarray
) -> None:
    """After `place`, turn the slopes `d_offset` in d into those in z. Fill those in g and in L, which
    include the log Jacobian's."""
    first, base = factor.envelope
    u, d, d_z, d_g = lanes(pull), lanes(offset), lanes(d_offset), lanes(d_pull)
    solve_lower(factor, d_z)
    for i in range(len(d)):
        d_g[i] = -d_z[i]
    solve_upper(factor, d_g)
    for i in range(len(d)):
        row = lanes(factor.slopes)[base[i] + first[i] : base[i] + i + 1]
        z_part, u_part, own, other = d_z[first[i] :], u[first[i] :], d[i], d_g[i]
        for k in range(len(row)):
            row[k] = -(own * z_part[k] + other * u_part[k])
        row[len(row) - 1] -= lanes(factor.inverse)[i]
