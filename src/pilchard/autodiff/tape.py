"""Record array arithmetic as a tape of scalar operations.

Values are arrays of register numbers, so indexing and reshaping cost nothing when the tape runs.
Recording folds constants and merges repeated operations. Constant factors and terms are carried
outward as a COPY, s x + o, until `finish` absorbs that into the operation that uses it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pilchard.autodiff.interpreter import (
    ADD,
    COPY,
    DIVIDE,
    EXP,
    GATE,
    LOG,
    MULTIPLY,
    MULTIPLY_ADD,
    Tape,
    evaluate,
)

type Registers = np.ndarray

INPUT, CONSTANT = -1, -2
# A constant's value is its offset.
OPERATION = np.dtype([("op", int), ("a", int), ("b", int), ("scale", float), ("offset", float)])


class Untranslated(Exception):
    """The tape cannot do this operation."""


def run_tape(tape: Tape, points: np.ndarray, outputs: Registers) -> np.ndarray:
    """The registers `outputs` at each of `points` (point, input)."""
    results = np.empty((len(points), outputs.size))
    points = np.array(points, dtype=float, order="C")
    evaluate(tape, tape.registers(), points, outputs.ravel(), results)
    return results.reshape(len(points), *outputs.shape)


class Recorder:
    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.runs: list[tuple[int, int]] = []
        self._size, self._table = inputs, np.zeros(2 * inputs + 1024, OPERATION)
        self._table["op"] = INPUT
        self._recorded: dict[bytes, int] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    @property
    def table(self) -> np.ndarray:
        """The operation of each register."""
        return self._table[: self._size]

    def constant(self, values: Any) -> Registers:
        return self._record(CONSTANT, 0, 0, 0, values)

    def values(self, registers: Registers) -> np.ndarray | None:
        """Their values, if all are constants."""
        rows = self._table[registers]
        return np.asarray(rows["offset"]) if np.all(rows["op"] == CONSTANT) else None

    def copies(self, registers: Registers) -> Registers:
        """Results of operations of their own, with the same values."""
        return self._record(COPY, registers, 0)

    def apply(self, op: int, a: Registers, b: Registers | None = None) -> Registers:
        """The elementwise result of an operation, with broadcasting."""
        a, b = np.broadcast_arrays(a, self.zero if b is None else b)
        shape, a, b = a.shape, a.ravel(), b.ravel()
        if op in (ADD, MULTIPLY):
            swap = self._table["op"][a] == CONSTANT
            a, b = np.where(swap, b, a), np.where(swap, a, b)
        first, second, result = self._table[a], self._table[b], np.full(len(a), -1)
        known, value = second["op"] == CONSTANT, second["offset"]
        plain = known & np.isfinite(value)

        def rule(applies: Any, outcome: Any) -> None:
            if (at := np.flatnonzero(applies & (result < 0))).size:
                result[at] = outcome(at)

        if op in (MULTIPLY, GATE):
            rule((a == self.zero) | (b == self.zero), lambda at: self.zero)
        rule(
            known & (first["op"] == CONSTANT),
            lambda at: self.constant(_compute(op, first["offset"][at], value[at])),
        )
        if op == ADD:
            rule(plain, lambda at: self._affine(a[at], 1, value[at]))
            rule(~known, lambda at: self._sum(a[at], b[at]))
        elif op in (MULTIPLY, DIVIDE):
            power = 1 if op == MULTIPLY else -1
            rule(plain & (value != 0), lambda at: self._affine(a[at], value[at] ** power, 0))
            rule(a == self.zero, lambda at: self.zero)
            rule(~known, lambda at: self._product(op, a[at], b[at], power))
        elif op == GATE:
            rule(first["op"] == CONSTANT, lambda at: b[at])
        elif op == LOG:
            x, scale = self._factor(a)
            rule(
                (self._table["op"][x] == EXP) & (scale > 0),
                lambda at: self._affine(self._table["a"][x[at]], 1, np.log(scale[at])),
            )
        rule(True, lambda at: self._record(op, a[at], b[at]))
        return result.reshape(shape)

    def reduce(self, op: int, values: Registers, empty: Registers) -> Registers:
        """Combine along the first axis: in pairs, but a short one in turn, which joins more products."""
        if not len(values):
            return np.full(values.shape[1:], empty)
        while len(values) > 1:
            half = 1 if values[0].size > len(values) else len(values) // 2
            pairs = self.apply(op, values[:half], values[half : 2 * half])
            values = np.concatenate([pairs, values[2 * half :]])
        return np.asarray(values[0])

    def sum_by(self, keys: np.ndarray, registers: Registers) -> tuple[np.ndarray, Registers]:
        """The distinct keys of the registers that are not zero, in order, and the sum for each."""
        keys, registers = keys[registers != self.zero], registers[registers != self.zero]
        x, scale, offset = self._parts(registers)
        constant = self._table["op"][x] == CONSTANT
        offset = np.where(constant, self._table["offset"][x], offset)
        distinct, group = np.unique(keys, return_inverse=True)
        # Multiples of one register are added as numbers.
        terms, term = np.unique((group * self._size + x)[~constant], return_inverse=True)
        owner, x = np.divmod(terms, self._size)
        x = self.apply(MULTIPLY, x, self.constant(np.bincount(term, scale[~constant], len(x))))
        while (pairs := np.flatnonzero(owner[1:] == owner[:-1])).size:
            pairs = pairs[(pairs - np.searchsorted(owner, owner[pairs])) % 2 == 0]
            x[pairs] = self.apply(ADD, x[pairs], x[pairs + 1])
            owner, x = np.delete(owner, pairs + 1), np.delete(x, pairs + 1)
        sums = self.constant(np.bincount(group, offset, len(distinct)))
        sums[owner] = self.apply(ADD, x, sums[owner])
        return distinct, sums

    def finish(
        self, outputs: Sequence[Registers], cut: int = 0
    ) -> tuple[Tape, list[Registers], int]:
        """The tape that computes `outputs`, their registers on it, and how many of its runs stand
        for the first `cut` that were recorded."""
        op, a, b, scale, offset = (self.table[name].copy() for name in OPERATION.names or ())
        swap = (op == MULTIPLY) & (op[b] == COPY)
        a[swap], b[swap] = b[swap], a[swap]
        at = np.flatnonzero((op > COPY) & (op[a] == COPY))
        a[at], scale[at], offset[at] = a[a[at]], scale[a[at]], offset[a[at]]

        uses, run, c = np.zeros((3, self._size), dtype=int)
        for registers in outputs:
            uses[registers] = 2
        for number, (start, stop) in reversed(list(enumerate(self.runs))):
            used, run[start:stop] = start + np.flatnonzero(uses[start:stop]), number
            np.add.at(uses, np.concatenate([a[used], b[used]]), 1)
        # A product that only one sum uses is joined to it.
        swap = (op == ADD) & (scale == 1) & (op[b] == MULTIPLY) & (uses[b] == 1)
        a[swap], b[swap] = b[swap], a[swap]
        at = np.flatnonzero(
            (op == ADD) & (uses > 0) & (op[a] == MULTIPLY) & (uses[a] == 1) & (offset == 0)
        )
        joined = a[at]
        op[at] = MULTIPLY_ADD
        c[at] = b[at]
        a[at] = a[joined]
        b[at] = b[joined]
        uses[joined] = 0
        scale[at], offset[at] = scale[at] * scale[joined], scale[at] * offset[joined]

        computed = np.flatnonzero((uses > 0) & (op >= 0))
        computed = computed[np.lexsort([op[computed], run[computed]])]
        given = np.flatnonzero((op == INPUT) | ((uses > 0) & (op == CONSTANT)))
        order = np.concatenate([given, computed])
        renumbered = np.zeros(self._size, dtype=np.uint32)
        renumbered[order] = np.arange(len(order))
        starts = np.flatnonzero(
            np.diff(run[computed], prepend=-1) | np.diff(op[computed], prepend=-1)
        )
        edges = len(given) + np.append(starts, len(computed))
        runs = np.column_stack([op[computed[starts]], edges[:-1], edges[1:]]).astype(np.uint64)
        a, b, c = (renumbered[each[order]] for each in (a, b, c))
        tape = Tape(runs, a, b, c, scale[order], offset[order], offset[given])
        found = [np.asarray(renumbered[registers]) for registers in outputs]
        return tape, found, int(np.sum(run[computed[starts]] < cut))

    def _parts(self, registers: Registers) -> tuple[Registers, np.ndarray, np.ndarray]:
        """x, s and o of each register s x + o."""
        rows = self._table[registers]
        copy = rows["op"] == COPY
        return (
            np.where(copy, rows["a"], registers),
            np.where(copy, rows["scale"], 1),
            np.where(copy, rows["offset"], 0),
        )

    def _factor(self, registers: Registers) -> tuple[Registers, np.ndarray]:
        x, scale, offset = self._parts(registers)
        return np.where(offset == 0, x, registers), np.where(offset == 0, scale, 1)

    def _affine(self, registers: Registers, scale: Any, offset: Any) -> Registers:
        x, inner_scale, inner_offset = self._parts(registers)
        scale, offset = scale * inner_scale, scale * inner_offset + offset
        changed = (scale != 1) | (offset != 0)
        x[changed] = self._record(COPY, x[changed], 0, scale[changed], offset[changed])
        return x

    def _sum(self, a: Registers, b: Registers) -> Registers:
        """s x + t y = t (s / t x + y), where y is whichever has no factor."""
        s, t = self._parts(a)[1], self._parts(b)[1]
        swap = np.where(s == t, a > b, s == 1)
        (x, s, first) = self._parts(np.where(swap, b, a))
        (y, t, second) = self._parts(np.where(swap, a, b))
        total = self._affine(self._record(ADD, self._affine(x, s / t, 0), y), t, first + second)
        if (same := (x == y) & (s != -t)).any():
            total[same] = self._affine(x[same], (s + t)[same], (first + second)[same])
        return total

    def _product(self, op: int, a: Registers, b: Registers, power: int) -> Registers:
        (x, s), (y, t) = self._factor(a), self._factor(b)
        if op == MULTIPLY:
            x, y = np.minimum(x, y), np.maximum(x, y)
        result = self._affine(self._record(op, x, y), s * t**power, 0)
        return np.where(x == y, self.constant(s / t), result) if op == DIVIDE else result

    def _record(self, op: int, a: Any, b: Any, scale: Any = 1, offset: Any = 0) -> Registers:
        """Registers for these operations, which are new unless they have been recorded before."""
        rows = np.empty(np.broadcast(a, offset).shape, OPERATION)
        rows["op"], rows["a"], rows["b"], rows["scale"] = op, a, b, scale
        rows["offset"] = np.asarray(offset, dtype=float) + 0.0  # which turns -0.0 into 0.0
        keys = rows.ravel().view(f"V{OPERATION.itemsize}").tolist()
        if fresh := [key for key in dict.fromkeys(keys) if key not in self._recorded]:
            start, self._size = self._size, self._size + len(fresh)
            if self._size > len(self._table):
                self._table = np.resize(self._table, 2 * self._size)
            self._table[start : self._size] = np.frombuffer(b"".join(fresh), OPERATION)
            self._recorded.update(zip(fresh, range(start, self._size), strict=True))
            if op != CONSTANT:
                self.runs.append((start, self._size))
        return np.array([self._recorded[key] for key in keys], dtype=int).reshape(rows.shape)


def _compute(op: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    at = np.zeros(3, dtype=np.uint32)
    runs = np.array([[op, 2, 3]], dtype=np.uint64)
    tape = Tape(runs, at, at + 1, at, np.ones(3), np.zeros(3), np.zeros(2))
    return run_tape(tape, np.column_stack([a, b]), at[:1] + 2)[:, 0]
