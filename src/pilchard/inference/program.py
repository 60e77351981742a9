"""The log posterior as one compiled function of a block of memory that describes the model.

A program is a tape in two parts, with the catch solver between them, behind a linear change of
variables x = centre + factor z. Since the model is data to these kernels, no model is compiled.
"""

import math
from typing import Any

import numba
import numpy as np

from pilchard.inference.catch_solver import pull_back, solve
from pilchard.inference.compiling import kernel, vectorised_kernel
from pilchard.inference.interpreter import forward, reverse

PARTS = (
    RUNS, A, B, REGISTERS, SETTINGS, SOLVER_INPUTS, F_REGISTERS, OBSERVED, SD, KNOWN, CENTRE, FACTOR
) = range(12)  # fmt: skip
HEADER_BYTES = 8 * (1 + 2 * len(PARTS))


def pack(parts: dict[int, np.ndarray]) -> np.ndarray:
    """One byte array: its length, where each part starts and stops, then the parts."""
    header, chunks, at = [0], [], HEADER_BYTES
    for part in PARTS:
        raw = parts[part].tobytes()
        header += [at, at + len(raw)]
        chunks.append(raw + bytes(-len(raw) % 8))
        at += len(chunks[-1])
    header[0] = at
    return np.frombuffer(np.array(header, dtype=np.int64).tobytes() + b"".join(chunks), np.uint8).copy()


@kernel
def _part(program: np.ndarray, part: int) -> np.ndarray:
    header = program[:HEADER_BYTES].view(np.int64)
    return program[header[1 + 2 * part] : header[2 + 2 * part]]


@kernel
def log_density(
    program: np.ndarray, x: np.ndarray, jacobian: float, gradient: np.ndarray, natural: np.ndarray
) -> float:
    """The log density at x, with `jacobian` (0 or 1) times the log Jacobian of PyMC's transforms.

    Fills `gradient`, and `natural`: x with log F in place of its offsets from the solved F.
    """
    runs = _part(program, RUNS).view(np.uint64).reshape((-1, 3))
    a, b = _part(program, A).view(np.uint32), _part(program, B).view(np.uint32)
    settings = _part(program, SETTINGS).view(np.int64)
    split, logp_at, jacobian_at = settings[0], settings[1], settings[2]
    fleets, ages, plus_group = settings[3], settings[4], settings[5] != 0
    solver_at = _part(program, SOLVER_INPUTS).view(np.uint32)
    f_at = _part(program, F_REGISTERS).view(np.int64).reshape((fleets, -1))
    observed = _part(program, OBSERVED).view(np.float64).reshape((fleets, -1))
    sd = _part(program, SD).view(np.float64).reshape((fleets, -1))
    known = _part(program, KNOWN).view(np.float64).reshape((fleets, -1))
    constants = _part(program, REGISTERS).view(np.float64)

    v, g = np.empty(len(a)), np.zeros(len(a))
    for i in range(len(constants)):
        v[i] = constants[i]
    for i in range(len(x)):
        v[i] = x[i]
    forward(runs[:split], a, b, v)
    inputs, log_f = np.empty(len(solver_at)), np.zeros(f_at.shape)
    for i in range(len(inputs)):
        inputs[i] = v[solver_at[i]]
    for fleet, year in np.ndindex(f_at.shape):
        if f_at[fleet, year] >= 0:
            log_f[fleet, year] = sd[fleet, year] * x[f_at[fleet, year]]
    state = solve(inputs, observed, known, ages, plus_group, log_f)
    for fleet, year in np.ndindex(f_at.shape):
        if f_at[fleet, year] >= 0:
            v[f_at[fleet, year]] = log_f[fleet, year]
    forward(runs[split:], a, b, v)

    g[logp_at] += 1.0
    g[jacobian_at] += jacobian - 1.0
    reverse(runs[split:], a, b, v, g)
    for fleet, year in np.ndindex(f_at.shape):
        log_f[fleet, year] = g[f_at[fleet, year]] if f_at[fleet, year] >= 0 else 0.0
    d_inputs = pull_back(inputs, known, plus_group, state, log_f)
    for i in range(len(inputs)):
        g[solver_at[i]] += d_inputs[i]
    for fleet, year in np.ndindex(f_at.shape):
        if f_at[fleet, year] >= 0:
            g[f_at[fleet, year]] = sd[fleet, year] * log_f[fleet, year]
    reverse(runs[:split], a, b, v, g)
    for i in range(len(x)):
        gradient[i], natural[i] = g[i], v[i]
    return v[logp_at] + (jacobian - 1.0) * v[jacobian_at]


@vectorised_kernel
def unwhiten(program: np.ndarray, z: np.ndarray, x: np.ndarray) -> None:
    """x = centre + factor z. The factor is lower triangular, stored row by row."""
    centre, factor = _part(program, CENTRE).view(np.float64), _part(program, FACTOR).view(np.float32)
    start = 0
    for i in range(len(z)):
        row, total = factor[start : start + i + 1], 0.0
        for j in range(i + 1):
            total += row[j] * z[j]
        x[i] = centre[i] + total
        start += i + 1


@vectorised_kernel
def _whiten_gradient(program: np.ndarray, gradient: np.ndarray, whitened: np.ndarray) -> None:
    factor = _part(program, FACTOR).view(np.float32)
    start = 0
    for i in range(len(gradient)):
        row, weight = factor[start : start + i + 1], gradient[i]
        whitened[i] = 0.0
        for j in range(i + 1):
            whitened[j] += row[j] * weight
        start += i + 1


@kernel
def whitened_log_density(program: np.ndarray, z: np.ndarray, gradient: np.ndarray) -> float:
    x, d_x, natural = np.empty(len(z)), np.empty(len(z)), np.empty(len(z))
    unwhiten(program, z, x)
    logp = log_density(program, x, 1.0, d_x, natural)
    _whiten_gradient(program, d_x, gradient)
    return logp


_doubles = numba.types.CPointer(numba.types.double)
_size = numba.types.uint64
LOGP_SIGNATURE = numba.types.int64(_size, _doubles, _doubles, _doubles, numba.types.voidptr)
EXPAND_SIGNATURE = numba.types.int64(_size, _size, _doubles, _doubles, numba.types.voidptr)


def nutpie_logp(size: int, position: Any, gradient: Any, logp: Any, memory: Any) -> int:
    """nutpie's C interface. Status 3 marks a point where the density is not finite."""
    program = numba.carray(memory, numba.carray(memory, 1, np.int64)[0], np.uint8)
    slope = numba.carray(gradient, size)
    logp[0] = total = whitened_log_density(program, numba.carray(position, size), slope)
    for value in slope:
        total += value
    return 0 if math.isfinite(total) else 3


def nutpie_expand(size: int, expanded: int, position: Any, out: Any, memory: Any) -> int:
    """nutpie stores x for each draw."""
    program = numba.carray(memory, numba.carray(memory, 1, np.int64)[0], np.uint8)
    unwhiten(program, numba.carray(position, size), numba.carray(out, expanded))
    return 0
