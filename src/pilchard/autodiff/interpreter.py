"""Run a tape of scalar operations forward, and in reverse for its gradient, in four lanes at once.

These kernels are compiled once for all models.
"""

import math
from typing import NamedTuple

import numpy as np

from pilchard.autodiff.compiling import inlined, kernel
from pilchard.autodiff.lanes import WIDTH, Lanes, cos, erfc, lanes, maximum, sin, sqrt, where, zeros
from pilchard.autodiff.special import digamma, exp, log, log_gamma, softplus

(
    COPY, ADD, MULTIPLY, MULTIPLY_ADD, DIVIDE, MAXIMUM, GATE, LESS, EQUAL,
    EXP, LOG, SQRT, SOFTPLUS, LOG_GAMMA, ERFC, SIN,
) = range(16)  # fmt: skip


class Tape(NamedTuple):
    """For each of `runs` (opcode, start, stop), register i in start..stop becomes the operation applied
    to x = scale[i] v[a[i]] + offset[i] and v[b[i]]. So arithmetic with constants costs no registers.

    Registers hold the inputs first, then the `constants`, then one result per operation. GATE passes b
    where x is true and gives 0 elsewhere. MULTIPLY_ADD adds v[c[i]] to the product.
    """

    runs: np.ndarray
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    scale: np.ndarray
    offset: np.ndarray
    constants: np.ndarray

    def registers(self) -> np.ndarray:
        values = zeros(len(self.a))
        values[: len(self.constants)] = self.constants[:, None]
        return values


@inlined
def _x(tape: Tape, v: Lanes, i: int) -> Lanes:
    return v[tape.a[i]] * tape.scale[i] + tape.offset[i]


@inlined
def _take(g: Lanes, i: int) -> Lanes:
    carried, g[i] = g[i], 0
    return carried


@kernel
def forward(tape: Tape, first: int, last: int, values: np.ndarray) -> None:
    """Fill the registers of the runs first..last."""
    runs, b, v = tape.runs, tape.b, lanes(values)
    for run in range(first, last):
        op, span = runs[run, 0], range(runs[run, 1], runs[run, 2])
        if op == MULTIPLY:
            for i in span:
                v[i] = _x(tape, v, i) * v[b[i]]
        elif op == ADD:
            for i in span:
                v[i] = _x(tape, v, i) + v[b[i]]
        elif op == MULTIPLY_ADD:
            for i in span:
                v[i] = _x(tape, v, i) * v[b[i]] + v[tape.c[i]]
        elif op == COPY:
            for i in span:
                v[i] = _x(tape, v, i)
        elif op == DIVIDE:
            for i in span:
                v[i] = _x(tape, v, i) / v[b[i]]
        elif op == EXP:
            for i in span:
                v[i] = exp(_x(tape, v, i))
        elif op == LOG:
            for i in span:
                v[i] = log(_x(tape, v, i))
        elif op == LOG_GAMMA:
            for i in span:
                v[i] = log_gamma(_x(tape, v, i))
        else:
            for i in span:
                x = _x(tape, v, i)
                if op == SQRT:
                    v[i] = sqrt(x)
                elif op == SOFTPLUS:
                    v[i] = softplus(x)
                elif op == ERFC:
                    v[i] = erfc(x)
                elif op == SIN:
                    v[i] = sin(x)
                elif op == MAXIMUM:
                    v[i] = maximum(x, v[b[i]])
                elif op == GATE:
                    v[i] = where(x, v[b[i]], 0)
                else:
                    v[i] = x < v[b[i]] if op == LESS else x == v[b[i]]


@kernel
def reverse(tape: Tape, first: int, last: int, values: np.ndarray, slopes: np.ndarray) -> None:
    """Carry the derivatives of one output back to each register's operands, and clear them."""
    runs, a, b, scale, v, g = tape.runs, tape.a, tape.b, tape.scale, lanes(values), lanes(slopes)
    for run in range(last - 1, first - 1, -1):
        op, span = runs[run, 0], range(runs[run, 1], runs[run, 2])
        if op == MULTIPLY:
            for i in span:
                carried = _take(g, i)
                g[a[i]] += carried * scale[i] * v[b[i]]
                g[b[i]] += carried * _x(tape, v, i)
        elif op == ADD:
            for i in span:
                carried = _take(g, i)
                g[a[i]] += carried * scale[i]
                g[b[i]] += carried
        elif op == MULTIPLY_ADD:
            for i in span:
                carried = _take(g, i)
                g[a[i]] += carried * scale[i] * v[b[i]]
                g[b[i]] += carried * _x(tape, v, i)
                g[tape.c[i]] += carried
        elif op == COPY:
            for i in span:
                g[a[i]] += _take(g, i) * scale[i]
        elif op == DIVIDE:
            for i in span:
                carried = _take(g, i) / v[b[i]]
                g[a[i]] += carried * scale[i]
                g[b[i]] -= carried * v[i]
        elif op == EXP:
            for i in span:
                g[a[i]] += _take(g, i) * scale[i] * v[i]
        elif op == LOG:
            for i in span:
                carried = _take(g, i)  # none, on a branch not taken, where x may well be 0
                g[a[i]] += where(carried, carried * scale[i] / _x(tape, v, i), 0)
        elif op == LOG_GAMMA:
            for i in span:
                g[a[i]] += _take(g, i) * scale[i] * digamma(_x(tape, v, i))
        else:
            for i in span:
                carried, x = _take(g, i), _x(tape, v, i)
                if op == SQRT:
                    g[a[i]] += where(carried, 0.5 * carried * scale[i] / v[i], 0)
                elif op == SOFTPLUS:
                    g[a[i]] += carried * scale[i] * exp(x - v[i])
                elif op == ERFC:
                    g[a[i]] -= carried * scale[i] * exp(-x * x) * (2 / math.sqrt(math.pi))
                elif op == SIN:
                    g[a[i]] += carried * scale[i] * cos(x)
                elif op == MAXIMUM:
                    g[a[i]] += where(x >= v[b[i]], carried * scale[i], 0)
                    g[b[i]] += where(x >= v[b[i]], 0, carried)
                elif op == GATE:
                    g[b[i]] += where(x, carried, 0)


@kernel
def evaluate(
    tape: Tape, values: np.ndarray, points: np.ndarray, outputs: np.ndarray, results: np.ndarray
) -> None:
    """Fill `results` (point, output) at each of `points` (point, input)."""
    for start in range(0, len(points), WIDTH):
        count = min(WIDTH, len(points) - start)
        for lane in range(count):
            for i in range(points.shape[1]):
                values[i, lane] = points[start + lane, i]
        forward(tape, 0, len(tape.runs), values)
        for lane in range(count):
            for i in range(len(outputs)):
                results[start + lane, i] = values[outputs[i], lane]
