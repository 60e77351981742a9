"""A log density's gradient and curvature in some of its inputs, as a tape of their own.

The curvature is Gauss and Newton's. Wherever the log density holds a square u^2, as a normal density does,
it gains w (du/dx)(du/dx)', where -w/2 is the derivative of the log density in that square.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pilchard.autodiff import interpreter as ops
from pilchard.autodiff.elementwise import Arithmetic
from pilchard.autodiff.tape import CONSTANT, Recorder, Registers


class Linearised(NamedTuple):
    """Registers of a new `recorder`. Positions count along the held inputs.

    `gradient` is of minus the log density. The curvature is the sum of `curvature` at (`rows`, `columns`),
    which lie on or below the diagonal.
    """

    recorder: Recorder
    gradient: Registers
    rows: np.ndarray
    columns: np.ndarray
    curvature: Registers


def spans(start: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every position in the ranges start..start + count, after the number of the range that it is in."""
    which = np.repeat(np.arange(len(count)), count)
    return which, np.arange(count.sum()) - (np.cumsum(count) - count)[which] + start[which]


class _Squares(NamedTuple):
    """Registers of each square's u and w, and the `slopes` of the u of square `which` in `columns`."""

    gradient: Registers
    roots: Registers
    weights: Registers
    which: np.ndarray
    columns: np.ndarray
    slopes: Registers


def linearise(old: Recorder, logp: int, held: np.ndarray) -> Linearised:
    """In the inputs at the positions `held`. The new tape has the same inputs as the old."""
    new = Recorder(old.inputs)
    math, inputs = Arithmetic(new), np.arange(old.inputs)
    gradient, _, weights, which, columns, slopes = _squares(old, new, logp, held, inputs)
    count = np.bincount(which, minlength=len(weights))
    first = (np.cumsum(count) - count)[which]
    one, other = spans(first, np.arange(len(which)) - first + 1)
    weighted = math.mul(slopes, weights[which])
    cells = columns[one] * len(held) + columns[other]
    cells, curvature = new.sum_by(cells, math.mul(weighted[one], slopes[other]))
    return Linearised(new, gradient, *np.divmod(cells, len(held)), curvature)


def squares_at(
    old: Recorder, logp: int, held: np.ndarray, point: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array]:
    """The gradient and the curvature of the squares alone, as numbers, with every input at `point`."""
    new = Recorder(1)
    _, roots, weights, which, columns, slopes = _squares(old, new, logp, held, new.constant(point))
    jacobian = sparse.csr_array((new.values(slopes), (which, columns)), (len(weights), len(held)))
    weighted = jacobian.T @ sparse.diags_array(new.values(weights))
    return weighted @ new.values(roots), sparse.csr_array(weighted @ jacobian)


def _squares(
    old: Recorder, new: Recorder, logp: int, held: np.ndarray, inputs: Registers
) -> _Squares:
    """`inputs` are the registers of `new` that stand for those of `old`."""
    table = old.table
    math, runs = Arithmetic(new), _live_runs(old, np.array([logp]))
    values, varies = np.full(len(table), new.zero), np.zeros(len(table), dtype=bool)
    constants = np.flatnonzero(table["op"] == CONSTANT)
    values[constants] = new.constant(table["offset"][constants])
    values[: old.inputs], varies[held] = inputs, True
    partials = np.full((2, len(table)), new.zero)
    for op, at in runs:
        a, b = table["a"][at], table["b"][at]
        if op == ops.COPY:
            partials[0, at] = new.constant(table["scale"][at])
            shift = new.constant(table["offset"][at])
            values[at], b = math.add(math.mul(values[a], partials[0, at]), shift), a
        else:
            values[at] = new.apply(op, values[a], values[b])
            partials[:, at] = _partials(new, op, values[a], values[b], values[at])
        varies[at] = (varies[a] | varies[b]) & (op not in (ops.LESS, ops.EQUAL))
    operands = np.stack([table["a"], table["b"]])
    partials[~varies[operands]] = new.zero

    adjoint = np.full(len(table), new.zero)
    adjoint[logp] = new.constant(-1.0)
    for _, at in reversed(runs):
        carried = math.mul(adjoint[at], partials[:, at])
        targets, sums = new.sum_by(operands[:, at].ravel(), carried.ravel())
        adjoint[targets] = math.add(adjoint[targets], sums)

    squared = (table["op"] == ops.MULTIPLY) & (table["a"] == table["b"])
    squares = np.flatnonzero(squared & varies & (adjoint != new.zero))
    jacobian = _jacobian(old, new, held, table["a"][squares], operands, partials)
    weights = math.mul(adjoint[squares], new.constant(2.0))
    return _Squares(adjoint[held], values[table["a"][squares]], weights, *jacobian)


def _live_runs(recorder: Recorder, outputs: Registers) -> list[tuple[int, np.ndarray]]:
    """The operation and the registers of each run, as far as `outputs` depend on it."""
    table, runs = recorder.table, []
    live = np.zeros(len(table), dtype=bool)
    live[outputs] = True
    for start, stop in reversed(recorder.runs):
        if (at := start + np.flatnonzero(live[start:stop])).size:
            live[table["a"][at]] = live[table["b"][at]] = True
            runs.append((int(table["op"][start]), at))
    return runs[::-1]


def _partials(new: Recorder, op: int, a: Registers, b: Registers, value: Registers) -> Registers:
    """In a and in b. Those of the rarer operations are differences, which serve to choose coordinates."""
    math, none, one = Arithmetic(new), np.full(a.shape, new.zero), np.full(a.shape, new.one)

    def difference() -> Registers:
        step = math.mul(math.sqrt(math.add(math.sqr(a), new.constant(1e-8))), new.constant(1e-5))
        up, down = (new.apply(op, moved(a, step)) for moved in (math.add, math.sub))
        return math.truediv(math.sub(up, down), math.add(step, step))

    rules = {
        ops.ADD: lambda: (one, one),
        ops.MULTIPLY: lambda: (b, a),
        ops.DIVIDE: lambda: (math.reciprocal(b), math.neg(math.truediv(value, b))),
        ops.EXP: lambda: (value, none),
        ops.LOG: lambda: (math.reciprocal(a), none),
        ops.MAXIMUM: lambda: (math.ge(a, b), math.lt(a, b)),
        ops.GATE: lambda: (none, math.neq(a, none)),
        ops.LESS: lambda: (none, none),
        ops.EQUAL: lambda: (none, none),
    }
    return np.stack(rules[op]() if op in rules else (difference(), none))


def _jacobian(
    old: Recorder,
    new: Recorder,
    held: np.ndarray,
    outputs: Registers,
    operands: np.ndarray,
    partials: Registers,
) -> tuple[np.ndarray, np.ndarray, Registers]:
    """The row, column and register of each derivative of `outputs` that is not zero, in that order."""
    start, count = np.zeros((2, len(old.table)), dtype=int)
    start[held], count[held] = np.arange(len(held)), 1
    columns, slopes = np.arange(len(held)), np.full(len(held), new.one)
    for _, at in _live_runs(old, outputs):
        sources, factors = operands[:, at].ravel(), partials[:, at].ravel()
        which, entries = spans(start[sources], count[sources] * (factors != new.zero))
        cells = which % len(at) * len(held) + columns[entries]
        cells, sums = new.sum_by(cells, new.apply(ops.MULTIPLY, slopes[entries], factors[which]))
        count[at] = np.bincount(cells // len(held), minlength=len(at))
        start[at] = len(columns) + np.cumsum(count[at]) - count[at]
        columns, slopes = np.append(columns, cells % len(held)), np.append(slopes, sums)
    which, entries = spans(start[outputs], count[outputs])
    return which, columns[entries], slopes[entries]
