"""The part of a graph that follows from an operation that the tape lacks, which PyTensor computes.

The tape still does everything before that operation, so the remainder is small and compiles in seconds.
"""

import math
import threading
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors
from pytensor.scalar import ScalarType

from pilchard.autodiff.tape import Recorder, Registers, run_tape
from pilchard.autodiff.tracing import Beyond, Traced, Tracer


def _last_on_tape(tracer: Tracer, outputs: Sequence[Any]) -> tuple[dict[Any, Registers], dict]:
    """The variables from which `outputs` follow: those with registers, and those that proved constant."""
    known = {
        v: value for v, value in tracer.known.items() if isinstance(value, Traced | np.ndarray)
    }
    edge = {v: known[v] for v in ancestors(outputs, blockers=known) if v in known}
    traced = {v: value.registers for v, value in edge.items() if isinstance(value, Traced)}
    return traced, {v: v.type.make_constant(edge[v]) for v in edge if v not in traced}


def _joined(parts: Iterable[Registers]) -> Registers:
    return np.concatenate([np.empty(0, dtype=int), *map(np.ravel, parts)])


def elements_used(output: Any, shapes: Mapping[Any, tuple[int, ...]]) -> dict[Any, np.ndarray]:
    """Which elements `output` depends on, of each of the variables in `shapes` that it uses at all.

    An operation that the tape lacks is taken to use all that it is given.
    """
    inputs, size = {}, 1  # register 0 stands for an operand that is absent
    for variable in (each for each in ancestors([output], blockers=shapes) if each in shapes):
        inputs[variable] = size + np.arange(math.prod(shapes[variable])).reshape(shapes[variable])
        size += inputs[variable].size
    tracer = Tracer(Recorder(size), inputs)
    tracer([output])
    tape, (last,), _ = tracer.recorder.finish(
        [_joined(_last_on_tape(tracer, [output])[0].values())]
    )
    read = _joined([last, tape.a, tape.b, tape.c])
    return {v: used for v, at in inputs.items() if (used := np.isin(at, read)).any()}


class Remainder:
    """`outputs` as functions of one vector, `given`, which holds the values of the tape's `registers`."""

    def __init__(self, tracer: Tracer, outputs: Sequence[Any]) -> None:
        edge, parts = _last_on_tape(tracer, outputs)
        self.given, start = pt.vector(), 0
        for variable, at in edge.items():
            part = self.given[start : start + at.size].reshape(at.shape).astype(variable.type.dtype)
            scalar = isinstance(variable.type, ScalarType)
            parts[variable], start = (
                pt.scalar_from_tensor(part) if scalar else part,
                start + at.size,
            )
        # Copies, since the tape's own inputs cannot be handed slopes from outside.
        self.registers = tracer.recorder.copies(_joined(edge.values()))
        self.outputs = clone_replace(list(outputs), parts)


class Slopes:
    """The remainder of a log density, `logp` + `weight` times `jacobian`, with its gradient."""

    def __init__(self, remainder: Remainder) -> None:
        (logp, jacobian), weight = remainder.outputs, pt.scalar()
        total = logp + weight * jacobian
        gradient = pytensor.grad(total, remainder.given, disconnected_inputs="ignore")
        with warnings.catch_warnings(action="ignore"):  # of operations that stay in Python
            self._function = compile_graph([remainder.given, weight], [total, gradient])
        self._lock = threading.Lock()  # a compiled function has one memory

    def __call__(self, given: np.ndarray, weight: float) -> tuple[np.ndarray, np.ndarray]:
        """At each column of `given` (register, point). Where PyTensor fails, the density is NaN."""
        logp, slopes = np.full(given.shape[1], np.nan), np.zeros(given.shape)
        with self._lock, np.errstate(all="ignore"):
            for at in np.flatnonzero(~np.isnan(given).any(axis=0)):
                try:
                    logp[at], slopes[:, at] = self._function(given[:, at].copy(), weight)
                except (ArithmeticError, ValueError):
                    continue
        return logp, slopes


class Evaluator:
    """Any outputs of a graph at many points: from the tape, and the remainder of them from PyTensor."""

    def __init__(self, tracer: Tracer, outputs: Sequence[Any], seed: int = 0) -> None:
        self._found = tracer(outputs)
        self._taped = [each for each in self._found if not isinstance(each, Beyond)]
        beyond = [v for v, at in zip(outputs, self._found, strict=True) if isinstance(at, Beyond)]
        self._function = None
        if beyond:
            remainder = Remainder(tracer, beyond)
            self._taped.append(remainder.registers)
            options = {"mode": "FAST_COMPILE", "on_unused_input": "ignore", "random_seed": seed}
            self._function = compile_graph([remainder.given], remainder.outputs, **options)
        self._tape, (self._registers,), _ = tracer.recorder.finish([_joined(self._taped)])

    def __call__(self, points: np.ndarray) -> list[np.ndarray]:
        """Each output (point, ...), at `points` (point, input)."""
        ends = np.cumsum([registers.size for registers in self._taped])
        parts = np.split(run_tape(self._tape, points, self._registers), ends[:-1], axis=1)
        with np.errstate(all="ignore"):
            rest = (
                zip(*map(self._function, parts.pop()), strict=True) if self._function else iter(())
            )
        taped = iter(parts)
        return [
            np.array(next(rest), dtype=float)
            if isinstance(each, Beyond)
            else next(taped).reshape(len(points), *each.shape)
            for each in self._found
        ]
