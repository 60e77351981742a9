"""Record array arithmetic as a tape of scalar operations.

Values are arrays of register numbers, so indexing and reshaping cost nothing when the tape runs.
Recording folds constants and merges repeated operations; `finish` drops unused ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pilchard.inference.interpreter import (
    ADD,
    DIVIDE,
    EXP,
    GATE,
    LOG,
    MULTIPLY,
    SUBTRACT,
    evaluate,
    forward,
)

type Registers = np.ndarray


class Tape(NamedTuple):
    """Registers hold the inputs first, then the constants, then one result per operation."""

    runs: np.ndarray
    a: np.ndarray
    b: np.ndarray
    registers: np.ndarray

    def __call__(self, points: np.ndarray, outputs: Registers) -> np.ndarray:
        """The registers `outputs` at each of `points` (point, input)."""
        results = np.empty((len(points), outputs.size))
        evaluate(*self, np.ascontiguousarray(points, dtype=float), outputs.ravel(), results)
        return results.reshape(len(points), *outputs.shape)


class Recorder:
    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.runs: list[tuple[int, int, int]] = []
        self._size = inputs
        self._op, self._a, self._b = np.full((3, 2 * inputs + 1024), -1)
        self._value = np.zeros(len(self._a))
        self._is_constant = np.zeros(len(self._a), dtype=bool)
        self._constants: dict[bytes, int] = {}
        self._recorded: dict[int, dict[int, int]] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def constant(self, values: np.ndarray | float) -> Registers:
        unique, inverse = np.unique(np.asarray(values, dtype=float), return_inverse=True)
        numbers = []
        for value in unique + 0.0:  # which also turns -0.0 into 0.0
            if (key := value.tobytes()) not in self._constants:
                self._constants[key] = register = self._allocate(1)
                self._value[register], self._is_constant[register] = value, True
            numbers.append(self._constants[key])
        return np.array(numbers, dtype=int)[inverse].reshape(np.shape(values))

    def values(self, registers: Registers) -> np.ndarray | None:
        """Their values, if all are constants."""
        return self._value[registers] if self._is_constant[registers].all() else None

    def apply(self, op: int, a: Registers, b: Registers | None = None) -> Registers:
        """The elementwise result of an operation, with broadcasting."""
        a, b = np.broadcast_arrays(a, self.zero if b is None else b)
        shape, a, b = a.shape, a.ravel(), b.ravel()
        if op in (ADD, MULTIPLY):
            a, b = np.minimum(a, b), np.maximum(a, b)
        result = self._simplify(op, a, b)
        fold = (result < 0) & self._is_constant[a] & self._is_constant[b]
        if fold.any():
            result[fold] = self.constant(_compute(op, self._value[a[fold]], self._value[b[fold]]))
        if (rest := result < 0).any():
            result[rest] = self._record(op, a[rest], b[rest])
        return result.reshape(shape)

    def reduce(self, op: int, values: Registers, empty: Registers) -> Registers:
        """Combine along the first axis, in pairs."""
        if not len(values):
            return np.full(values.shape[1:], empty)
        while len(values) > 1:
            half = len(values) // 2
            pairs = self.apply(op, values[:half], values[half : 2 * half])
            values = np.concatenate([pairs, values[2 * half :]])
        return np.asarray(values[0])

    def finish(self, outputs: Sequence[Registers]) -> tuple[Tape, list[Registers], np.ndarray]:
        """The tape that computes `outputs`, their registers on it, and which runs it keeps."""
        live = np.zeros(self._size, dtype=bool)
        for registers in outputs:
            live[registers] = True
        for _, start, stop in reversed(self.runs):
            used = start + np.flatnonzero(live[start:stop])
            live[self._a[used]] = live[self._b[used]] = True
        computed = np.flatnonzero(live & (self._op[: self._size] >= 0))
        constants = np.flatnonzero(live & self._is_constant[: self._size])
        order = np.concatenate([np.arange(self.inputs), constants, computed])
        renumbered = np.zeros(self._size, dtype=np.uint32)
        renumbered[order] = np.arange(len(order))
        runs = np.array(self.runs, dtype=np.uint64).reshape(-1, 3)
        runs[:, 1:] = len(order) - len(computed) + np.searchsorted(computed, runs[:, 1:])
        kept = runs[:, 2] > runs[:, 1]
        operands = renumbered[self._a[order]], renumbered[self._b[order]]
        tape = Tape(runs[kept], *operands, self._value[order])
        return tape, [np.asarray(renumbered[registers]) for registers in outputs], kept

    def _simplify(self, op: int, a: Registers, b: Registers) -> Registers:
        """Results that need no operation, and -1 for the others."""
        zero, one = self.zero, self.one
        rules = []
        if op == ADD:
            rules = [(a == zero, b), (b == zero, a)]
        elif op == SUBTRACT:
            rules = [(b == zero, a)]
        elif op == MULTIPLY:
            rules = [((a == zero) | (b == zero), zero), (a == one, b), (b == one, a)]
        elif op == DIVIDE:
            rules = [(b == one, a), ((a == zero) & ~self._is_constant[b], zero)]
        elif op == GATE:
            rules = [((a == zero) | (b == zero), zero), (self._is_constant[a], b)]
        elif op == LOG:
            rules = [(self._op[a] == EXP, self._a[a])]
        result = np.full(len(a), -1)
        for applies, outcome in reversed(rules):
            result = np.where(applies, outcome, result)
        return result

    def _record(self, op: int, a: Registers, b: Registers) -> Registers:
        seen = self._recorded.setdefault(op, {})
        keys = ((a << 32) | b).tolist()
        if fresh := [key for key in dict.fromkeys(keys) if key not in seen]:
            start = self._allocate(len(fresh))
            span, operands = slice(start, self._size), np.array(fresh)
            seen.update(zip(fresh, range(start, self._size), strict=True))
            self._op[span], self._a[span], self._b[span] = op, operands >> 32, operands & 0xFFFFFFFF
            self.runs.append((op, start, self._size))
        return np.array([seen[key] for key in keys])

    def _allocate(self, count: int) -> int:
        start, self._size = self._size, self._size + count
        if self._size > len(self._a):
            self._op, self._a, self._b = (
                np.pad(array, (0, self._size), constant_values=-1)
                for array in (self._op, self._a, self._b)
            )
            self._value = np.pad(self._value, (0, self._size))
            self._is_constant = np.pad(self._is_constant, (0, self._size))
        return start


def _compute(op: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    size = len(a)
    values = np.concatenate([a, b, np.empty(size)])
    left = np.tile(np.arange(size, dtype=np.uint32), 3)
    forward(np.array([[op, 2 * size, 3 * size]], dtype=np.uint64), left, left + size, values)
    return values[2 * size :]
