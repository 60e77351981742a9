"""The log posterior as one compiled function of a block of memory that describes the model.

A program is a tape in two parts, with the catch solver between them, behind a whitening change
of variables. Since the model is data to these kernels, no model is compiled.
"""

import math
from typing import Any

import numba
import numpy as np

from pilchard.inference.catch_solver import pull_back, solve
from pilchard.inference.compiling import kernel
from pilchard.inference.interpreter import forward, reverse
from pilchard.inference.memory import Part, part
from pilchard.inference.whitening import unwhiten, whiten_gradient


@kernel
def log_density(
    program: np.ndarray, x: np.ndarray, jacobian: float, gradient: np.ndarray, natural: np.ndarray
) -> float:
    """The log density at x, with `jacobian` (0 or 1) times the log Jacobian of PyMC's transforms.

    Fills `gradient`, and `natural`: x with log F in place of its offsets from the solved F.
    """
    runs = part(program, Part.RUNS).view(np.uint64).reshape((-1, 3))
    a, b = part(program, Part.A).view(np.uint32), part(program, Part.B).view(np.uint32)
    settings = part(program, Part.SETTINGS).view(np.int64)
    split, logp_at, jacobian_at = settings[0], settings[1], settings[2]
    fleets = settings[3]
    solver_at = part(program, Part.SOLVER_INPUTS).view(np.uint32)
    f_at = part(program, Part.F_REGISTERS).view(np.int64).reshape((fleets, -1))
    observed = part(program, Part.OBSERVED).view(np.float64).reshape((fleets, -1))
    sd = part(program, Part.SD).view(np.float64).reshape((fleets, -1))
    known = part(program, Part.KNOWN).view(np.float64).reshape((fleets, -1))
    next_age = part(program, Part.NEXT_AGE).view(np.int64).reshape((f_at.shape[1], -1))
    constants = part(program, Part.REGISTERS).view(np.float64)

    v, g = np.empty(len(a)), np.zeros(len(a))
    for i in range(len(constants)):
        v[i] = constants[i]
    for i in range(len(x)):
        v[i] = x[i]
    forward(runs[:split], a, b, v)
    inputs, log_f = np.empty(len(solver_at)), np.zeros(f_at.shape)
    for i in range(len(inputs)):
        inputs[i] = v[solver_at[i]]
    for fleet, step in np.ndindex(f_at.shape):
        if f_at[fleet, step] >= 0:
            log_f[fleet, step] = sd[fleet, step] * x[f_at[fleet, step]]
    state = solve(inputs, observed, known, next_age, log_f)
    for fleet, step in np.ndindex(f_at.shape):
        if f_at[fleet, step] >= 0:
            v[f_at[fleet, step]] = log_f[fleet, step]
    forward(runs[split:], a, b, v)

    g[logp_at] += 1.0
    g[jacobian_at] += jacobian - 1.0
    reverse(runs[split:], a, b, v, g)
    for fleet, step in np.ndindex(f_at.shape):
        log_f[fleet, step] = g[f_at[fleet, step]] if f_at[fleet, step] >= 0 else 0.0
    d_inputs = pull_back(inputs, known, next_age, state, log_f)
    for i in range(len(inputs)):
        g[solver_at[i]] += d_inputs[i]
    for fleet, step in np.ndindex(f_at.shape):
        if f_at[fleet, step] >= 0:
            g[f_at[fleet, step]] = sd[fleet, step] * log_f[fleet, step]
    reverse(runs[:split], a, b, v, g)
    for i in range(len(x)):
        gradient[i], natural[i] = g[i], v[i]
    return v[logp_at] + (jacobian - 1.0) * v[jacobian_at]


@kernel
def whitened_log_density(program: np.ndarray, z: np.ndarray, gradient: np.ndarray) -> float:
    bent, x, d_x, natural = np.empty(len(z)), np.empty(len(z)), np.empty(len(z)), np.empty(len(z))
    log_jacobian = unwhiten(program, z, bent, x)
    logp = log_density(program, x, 1.0, d_x, natural)
    whiten_gradient(program, z, bent, x, d_x, gradient)
    return logp + log_jacobian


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
    unwhiten(program, numba.carray(position, size), np.empty(size), numba.carray(out, expanded))
    return 0
