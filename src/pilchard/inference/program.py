"""The log posterior and its gradient at four points at once.

A program is a tape in two parts, with the catch solver between them. Since the model is data to
these kernels, no model is compiled.
"""

from typing import NamedTuple, Self

import numpy as np

from pilchard.autodiff.compiling import kernel
from pilchard.autodiff.interpreter import Tape, forward, reverse
from pilchard.autodiff.lanes import lanes, zeros
from pilchard.inference.coordinates.catch_solver import Catches, Solution, pull_back, solve
from pilchard.inference.coordinates.whitening import Transform, unwhiten, whiten_gradient


class Program(NamedTuple):
    """The solver comes after `split` runs, if F is `solved`. `logp` and `jacobian` are registers."""

    tape: Tape
    split: int
    logp: int
    jacobian: int
    catches: Catches
    solved: bool = True


class Work(NamedTuple):
    """One thread's memory. `point` and `gradient` are (size, lane), and `logp` is (1, lane).

    `remainder` (1, lane) is the part of the log density that is not on the tape.
    """

    point: np.ndarray
    gradient: np.ndarray
    logp: np.ndarray
    remainder: np.ndarray
    tuned: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    solution: Solution

    @classmethod
    def empty(cls, program: Program, size: int) -> Self:
        values, solution = program.tape.registers(), Solution.empty(program.catches)
        point, gradient, tuned, logp, remainder = map(zeros, (size, size, size, 1, 1))
        return cls(point, gradient, logp, remainder, tuned, values, zeros(len(values)), solution)


@kernel
def log_density(program: Program, work: Work, jacobian: float) -> None:
    """The log density at `tuned`, with `jacobian` (0 or 1) times the log Jacobian of PyMC's transforms.

    Fills `logp`. The first `slopes` are then its gradient, and the first `values` the natural vector.
    """
    tape, split, runs = program.tape, program.split, len(program.tape.runs)
    x, v, g = lanes(work.tuned), lanes(work.values), lanes(work.slopes)
    for i in range(len(x)):
        v[i], g[i] = x[i], 0
    forward(tape, 0, split, work.values)
    if program.solved:
        solve(program.catches, work.values, work.solution)
    forward(tape, split, runs, work.values)
    taped = v[program.logp] + (jacobian - 1) * v[program.jacobian]
    lanes(work.logp)[0] = taped + lanes(work.remainder)[0]
    g[program.logp] += 1
    g[program.jacobian] += jacobian - 1
    reverse(tape, split, runs, work.values, work.slopes)
    if program.solved:
        pull_back(program.catches, work.values, work.slopes, work.solution)
    reverse(tape, 0, split, work.values, work.slopes)


@kernel
def whitened_log_density(program: Program, transform: Transform, work: Work) -> None:
    """Fill `logp` and `gradient` at the whitened `point`."""
    log_jacobian = unwhiten(transform, work.point, work.tuned)
    log_density(program, work, 1.0)
    whiten_gradient(transform, work.point, work.tuned, work.slopes, work.gradient)
    lanes(work.logp)[0] += log_jacobian
