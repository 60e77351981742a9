"""Run a tape of scalar operations forward, and in reverse for its gradient.

A tape is `runs` (opcode, start, stop): for each i in start..stop, register i becomes the
operation applied to registers a[i] and b[i]. These kernels are compiled once for all models.
"""

import math

import numpy as np

from pilchard.inference.compiling import kernel

(
    ADD, SUBTRACT, MULTIPLY, DIVIDE, MAXIMUM, GATE, LESS, EQUAL,
    EXP, LOG, SQRT, SOFTPLUS, LOG_GAMMA,
) = range(13)  # fmt: skip


@kernel
def digamma(x: float) -> float:
    """For x > 0: recur upward, then use the asymptotic series."""
    if not x > 0:
        return math.nan
    numerator, denominator = 0.0, 1.0
    while x < 8:
        numerator, denominator = numerator * x + denominator, denominator * x
        x += 1
    r = 1 / (x * x)
    tail = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r * (1 / 132)))))
    return math.log(x) - 0.5 / x - tail - numerator / denominator


@kernel
def forward(runs: np.ndarray, a: np.ndarray, b: np.ndarray, v: np.ndarray) -> None:
    """Fill the registers `v`. GATE passes b where a is true and gives 0 elsewhere."""
    for run in range(len(runs)):
        op, span = runs[run, 0], range(runs[run, 1], runs[run, 2])
        if op == ADD:
            for i in span:
                v[i] = v[a[i]] + v[b[i]]
        elif op == MULTIPLY:
            for i in span:
                v[i] = v[a[i]] * v[b[i]]
        elif op == SUBTRACT:
            for i in span:
                v[i] = v[a[i]] - v[b[i]]
        elif op == DIVIDE:
            for i in span:
                v[i] = v[a[i]] / v[b[i]]
        elif op == EXP:
            for i in span:
                v[i] = math.exp(v[a[i]])
        elif op == LOG:
            for i in span:
                v[i] = math.log(v[a[i]])
        elif op == LOG_GAMMA:
            for i in span:
                v[i] = math.lgamma(v[a[i]])
        elif op == SQRT:
            for i in span:
                v[i] = np.sqrt(v[a[i]])
        elif op == SOFTPLUS:
            for i in span:
                v[i] = max(v[a[i]], 0.0) + math.log1p(math.exp(-abs(v[a[i]])))
        elif op == MAXIMUM:
            for i in span:
                v[i] = np.maximum(v[a[i]], v[b[i]])
        elif op == GATE:
            for i in span:
                v[i] = v[b[i]] if v[a[i]] != 0 else 0.0
        elif op == LESS:
            for i in span:
                v[i] = v[a[i]] < v[b[i]]
        elif op == EQUAL:
            for i in span:
                v[i] = v[a[i]] == v[b[i]]


@kernel
def reverse(runs: np.ndarray, a: np.ndarray, b: np.ndarray, v: np.ndarray, g: np.ndarray) -> None:
    """Carry the derivatives `g` of one output back from each register to its operands."""
    for run in range(len(runs) - 1, -1, -1):
        op, span = runs[run, 0], range(runs[run, 1], runs[run, 2])
        if op == ADD:
            for i in span:
                carried = g[i]
                g[a[i]] += carried
                g[b[i]] += carried
        elif op == MULTIPLY:
            for i in span:
                carried = g[i]
                g[a[i]] += carried * v[b[i]]
                g[b[i]] += carried * v[a[i]]
        elif op == SUBTRACT:
            for i in span:
                carried = g[i]
                g[a[i]] += carried
                g[b[i]] -= carried
        elif op == DIVIDE:
            for i in span:
                carried = g[i] / v[b[i]]
                g[a[i]] += carried
                g[b[i]] -= carried * v[i]
        elif op == EXP:
            for i in span:
                g[a[i]] += g[i] * v[i]
        elif op == LOG:
            for i in span:
                g[a[i]] += g[i] / v[a[i]]
        elif op == LOG_GAMMA:
            for i in span:
                g[a[i]] += g[i] * digamma(v[a[i]])
        elif op == SQRT:
            for i in span:
                g[a[i]] += 0.5 * g[i] / v[i]
        elif op == SOFTPLUS:
            for i in span:
                g[a[i]] += g[i] * math.exp(v[a[i]] - v[i])
        elif op == MAXIMUM:
            for i in span:
                g[a[i] if v[a[i]] >= v[b[i]] else b[i]] += g[i]
        elif op == GATE:
            for i in span:
                if v[a[i]] != 0:
                    g[b[i]] += g[i]


@kernel
def evaluate(
    runs: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    registers: np.ndarray,
    points: np.ndarray,
    outputs: np.ndarray,
    results: np.ndarray,
) -> None:
    """Fill `results` (point, output) at each of `points` (point, input)."""
    v = registers.copy()
    for point in range(len(points)):
        for i in range(points.shape[1]):
            v[i] = points[point, i]
        forward(runs, a, b, v)
        for i in range(len(outputs)):
            results[point, i] = v[outputs[i]]
