"""Translate a PyTensor graph onto a tape.

PyTensor's own backends compile each new graph for a minute or more. A tape is recorded in about
a second and runs as fast, but it knows only the operations that Pilchard's models use.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.extra_ops import CumOp

from pilchard.autodiff import interpreter as ops
from pilchard.autodiff.tape import Recorder, Registers

# Operations that only move values about, and which of their inputs hold those values.
REARRANGING = {
    "AdvancedIncSubtensor": slice(2),
    "AdvancedSubtensor": slice(1),
    "Alloc": slice(1),
    "DimShuffle": slice(1),
    "IncSubtensor": slice(2),
    "Join": slice(None),
    "MakeVector": slice(None),
    "Reshape": slice(1),
    "SpecifyShape": slice(1),
    "Subtensor": slice(1),
}


class Traced:
    """An array that depends on the inputs. Anything else is held as its plain value."""

    def __init__(self, registers: Registers) -> None:
        self.registers = np.asarray(registers)


class Tracer:
    def __init__(self, recorder: Recorder, inputs: Mapping[Any, Registers]) -> None:
        self.recorder = recorder
        self._known: dict[Any, Any] = {variable: Traced(at) for variable, at in inputs.items()}
        self._elementwise = _elementwise(recorder)

    def __call__(self, outputs: Sequence[Any]) -> list[Registers]:
        return [self._registers(value) for value in self._graph(outputs, self._known)]

    def _registers(self, value: Any) -> Registers:
        return value.registers if isinstance(value, Traced) else self.recorder.constant(value)

    def _graph(self, outputs: Sequence[Any], known: dict[Any, Any]) -> list[Any]:
        def look_up(variable: Any) -> Any:
            if isinstance(variable, SharedVariable):  # the length of a dimension
                return variable.get_value()
            return variable.data if isinstance(variable, Constant) else known[variable]

        for node in toposort(outputs, blockers=list(known)):
            results = self._node(node, [look_up(variable) for variable in node.inputs])
            known.update(zip(node.outputs, results, strict=True))
        return [look_up(variable) for variable in outputs]

    def _node(self, node: Any, inputs: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, CheckAndRaise | ViewOp):
            return inputs[:1]  # an invalid parameter gives NaN, which the sampler rejects
        if isinstance(op, OpFromGraph):
            return self._graph(op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
        if not any(isinstance(value, Traced) for value in inputs):
            return _perform(node, inputs)
        if name in ("ScalarFromTensor", "TensorFromScalar"):
            return inputs
        if name in ("Shape", "Shape_i"):
            return _perform(node, [inputs[0].registers])
        if name in REARRANGING and getattr(op, "set_instead_of_inc", True):
            moved = REARRANGING[name]
            if node.outputs[0].dtype == "float64":
                inputs[moved] = [self._registers(value).astype(float) for value in inputs[moved]]
                if not any(isinstance(value, Traced) for value in inputs):
                    return [Traced(np.asarray(part, dtype=int)) for part in _perform(node, inputs)]
            elif name in (
                "DimShuffle",
                "MakeVector",
            ):  # of comparisons, which registers would not fit
                arrays = [self._registers(value) for value in inputs]
                return [
                    Traced(np.stack(arrays) if name == "MakeVector" else _perform(node, arrays)[0])
                ]
        if name.endswith("IncSubtensor") and (added := self._increments(node, inputs)) is not None:
            return [Traced(self.recorder.apply(ops.ADD, self._registers(inputs[0]), added))]
        arrays = [self._registers(value) for value in inputs]
        scalar = type(getattr(op, "scalar_op", None)).__name__
        if isinstance(op, Elemwise) and scalar in self._elementwise:
            result = self._elementwise[scalar](*arrays)
            return [Traced(np.broadcast_to(result, np.broadcast_shapes(*map(np.shape, arrays))))]
        if isinstance(op, CAReduce) and scalar in ("Add", "Maximum", "AND"):
            return [Traced(self._reduce(scalar, arrays[0], op.axis))]
        if isinstance(op, CumOp) and op.mode == "add":
            return [Traced(self._cumulative_sum(arrays[0], op.axis))]
        raise NotImplementedError(f"The tape has no translation of {op}. Use pm.sample instead.")

    def _increments(self, node: Any, inputs: list[Any]) -> Registers | None:
        """What is added to each element, unless one is added to twice."""
        base, values = map(self._registers, inputs[:2])
        hits, placed = (
            _perform(node, [np.zeros(base.shape), np.asarray(each, dtype=float), *inputs[2:]])[0]
            for each in (np.ones(values.shape), values)
        )
        return None if (hits > 1).any() else np.where(hits, placed.astype(int), self.recorder.zero)

    def _reduce(self, scalar: str, values: Registers, axis: Sequence[int] | None) -> Registers:
        axes = list(range(values.ndim) if axis is None else axis)
        moved = np.moveaxis(values, axes, range(len(axes)))
        rows = moved.reshape(int(np.prod(moved.shape[: len(axes)])), *moved.shape[len(axes) :])
        op = {"Add": ops.ADD, "Maximum": ops.MAXIMUM, "AND": ops.MULTIPLY}[scalar]
        return self.recorder.reduce(op, rows, self.recorder.constant(float(scalar == "AND")))

    def _cumulative_sum(self, values: Registers, axis: int) -> Registers:
        sums = np.moveaxis(values, axis, 0).copy()
        for step in range(1, len(sums)):
            sums[step] = self.recorder.apply(ops.ADD, sums[step - 1], sums[step])
        return np.moveaxis(sums, 0, axis)


def _perform(node: Any, inputs: list[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, inputs, storage)
    return [cell[0] for cell in storage]


def _elementwise(recorder: Recorder) -> dict[str, Callable[..., Registers]]:
    """PyTensor's scalar operations, by class name, in terms of the tape's."""
    zero, one = recorder.zero, recorder.one

    def primitive(op: int) -> Callable[..., Registers]:
        return lambda *operands: recorder.apply(op, *operands)

    add, multiply, divide = map(primitive, (ops.ADD, ops.MULTIPLY, ops.DIVIDE))
    exp, log, softplus = map(primitive, (ops.EXP, ops.LOG, ops.SOFTPLUS))
    less, equal, gate, maximum = map(primitive, (ops.LESS, ops.EQUAL, ops.GATE, ops.MAXIMUM))

    def subtract(a: Registers, b: Registers) -> Registers:
        return add(a, multiply(b, recorder.constant(-1.0)))

    def power(a: Registers, b: Registers) -> Registers:
        exponent = recorder.values(b)
        squared = exponent is not None and (exponent == 2).all()
        return multiply(a, a) if squared else exp(multiply(b, log(a)))

    translations: dict[str, Any] = {
        "Add": lambda *terms: reduce(add, terms),
        "Mul": lambda *factors: reduce(multiply, factors),
        "Sub": subtract,
        "TrueDiv": divide,
        "Neg": lambda a: subtract(zero, a),
        "Pow": power,
        "Sqr": lambda a: multiply(a, a),
        "Sqrt": primitive(ops.SQRT),
        "Exp": exp,
        "Log": log,
        "Expm1": lambda a: subtract(exp(a), one),
        "Reciprocal": lambda a: divide(one, a),
        "Log1p": lambda a: log(add(one, a)),
        "Softplus": softplus,
        "Sigmoid": lambda a: exp(subtract(zero, softplus(subtract(zero, a)))),
        "GammaLn": primitive(ops.LOG_GAMMA),
        "Maximum": maximum,
        "LT": less,
        "GT": lambda a, b: less(b, a),
        "LE": lambda a, b: subtract(one, less(b, a)),
        "GE": lambda a, b: subtract(one, less(a, b)),
        "EQ": equal,
        "NEQ": lambda a, b: subtract(one, equal(a, b)),
        "AND": multiply,
        "OR": maximum,
        "Switch": lambda test, a, b: add(gate(test, a), gate(equal(test, zero), b)),
        "Second": lambda a, b: b,
        "Identity": lambda a: a,
    }
    return translations
