"""Translate a PyTensor graph onto a tape.

PyTensor's own backends compile each new graph for a minute or more. A tape is recorded in about
a second and runs as fast. What follows from an operation that it lacks is left to PyTensor: see `remainder`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.random.op import RNGConsumerOp

from pilchard.autodiff import interpreter as ops
from pilchard.autodiff.elementwise import Arithmetic
from pilchard.autodiff.loops import unroll
from pilchard.autodiff.matrices import Matrices
from pilchard.autodiff.tape import Recorder, Registers, Untranslated

# Operations that only move values about, and which of their inputs hold those values.
REARRANGING = {
    "AdvancedIncSubtensor": slice(2),
    "AdvancedSubtensor": slice(1),
    "Alloc": slice(1),
    "DimShuffle": slice(1),
    "ExtractDiag": slice(1),
    "IncSubtensor": slice(2),
    "Join": slice(None),
    "JoinDims": slice(1),
    "MakeVector": slice(None),
    "Reshape": slice(1),
    "SpecifyShape": slice(1),
    "Split": slice(1),
    "SplitDims": slice(1),
    "Subtensor": slice(1),
}
# The tape's operation for each that combines many values, and the result of combining none.
COMBINING = {
    "add": (ops.ADD, 0.0),
    "mul": (ops.MULTIPLY, 1.0),
    "maximum": (ops.MAXIMUM, -np.inf),
    "and": (ops.MULTIPLY, 1.0),
    "or": (ops.MAXIMUM, 0.0),
}


class Traced:
    """An array that depends on the inputs. A constant is held as its plain value."""

    def __init__(self, registers: Registers) -> None:
        self.registers = np.asarray(registers)


@dataclass(frozen=True)
class Beyond:
    """An array that depends on these operations, which the tape lacks."""

    operations: frozenset[str]


class Tracer:
    """`known` holds each variable met so far. Unless `checked`, PyMC's checks of parameters are
    skipped, which suits a model whose parameters are valid by construction."""

    def __init__(self, recorder: Recorder, inputs: Mapping[Any, Registers]) -> None:
        self.recorder, self.checked = recorder, False
        self.known: dict[Any, Any] = {variable: Traced(at) for variable, at in inputs.items()}
        self._math, self._matrices = Arithmetic(recorder), Matrices(recorder)
        self._loops: dict[tuple, list[Registers]] = {}

    def __call__(self, outputs: Sequence[Any]) -> list[Any]:
        """Each output's registers, or why it is `Beyond` the tape."""
        values = self._graph(outputs, self.known)
        return [each if isinstance(each, Beyond) else self._registers(each) for each in values]

    def _registers(self, value: Any) -> Registers:
        return value.registers if isinstance(value, Traced) else self.recorder.constant(value)

    def _graph(self, outputs: Sequence[Any], known: dict[Any, Any]) -> list[Any]:
        def look_up(variable: Any) -> Any:
            if isinstance(variable, SharedVariable):  # data, or the length of a dimension
                return variable.get_value()
            return variable.data if isinstance(variable, Constant) else known[variable]

        for node in toposort(outputs, blockers=list(known)):
            inputs = [look_up(variable) for variable in node.inputs]
            lacking = [
                name for each in inputs if isinstance(each, Beyond) for name in each.operations
            ]
            if not lacking:
                try:
                    known.update(zip(node.outputs, self._node(node, inputs), strict=True))
                    continue
                except Untranslated:
                    lacking = [type(_core(node.op)).__name__]
            known.update(dict.fromkeys(node.outputs, Beyond(frozenset(lacking))))
        return [look_up(variable) for variable in outputs]

    def _node(self, node: Any, inputs: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, CheckAndRaise) and self.checked and _varies(inputs[1:]):
            value, *conditions = map(self._registers, inputs)
            return [Traced(self._math.add(value, self._math.log(self._math.mul(*conditions))))]
        if isinstance(op, CheckAndRaise) and self.checked and not np.all(inputs[1:]):
            raise Untranslated  # so that PyTensor says what is wrong
        if isinstance(op, CheckAndRaise | ViewOp) or name in (
            "ScalarFromTensor",
            "TensorFromScalar",
        ):
            return inputs[:1]
        if isinstance(op, OpFromGraph) and not isinstance(op, RNGConsumerOp):
            inner = self._graph(op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
            if any(isinstance(value, Beyond) for value in inner):
                raise Untranslated
            return inner
        if name == "Scan" and not _varies(inputs[:1]):
            return [Traced(each) for each in self._scan(op, inputs)]
        if isinstance(op, RNGConsumerOp | HasInnerGraph):
            raise Untranslated
        if name == "AllocEmpty" and not _varies(inputs):  # the buffer of a scan
            return [np.zeros(inputs, dtype=node.outputs[0].dtype)]
        if not _varies(inputs):
            return _perform(node, inputs)
        if name in ("Shape", "Shape_i"):
            return _perform(node, [inputs[0].registers])
        if name in REARRANGING:
            return [Traced(each) for each in self._rearranged(node, inputs, REARRANGING[name])]
        return [Traced(self._computed(node, [self._registers(value) for value in inputs]))]

    def _scan(self, op: Any, inputs: list[Any]) -> list[Registers]:
        """Copies of one graph are common, and each would take as long to unroll as the first."""
        if any(getattr(each.type, "dtype", None) != "float64" for each in op.inner_inputs):
            raise Untranslated

        def step(given: list[Registers]) -> list[Registers]:
            known = dict(zip(op.inner_inputs, map(Traced, given), strict=True))
            outputs = self._graph(op.inner_outputs, known)
            if any(isinstance(value, Beyond) for value in outputs):
                raise Untranslated
            return [self._registers(value) for value in outputs]

        steps, given = int(inputs[0]), [self._registers(value) for value in inputs[1:]]
        key = op, steps, *(each.tobytes() for each in given)
        if key not in self._loops:
            self._loops[key] = unroll(op, steps, given, step)
        return self._loops[key]

    def _rearranged(self, node: Any, inputs: list[Any], moved: slice) -> list[Registers]:
        """The operation itself moves the numbers of the registers, as floats."""
        if _varies(inputs[moved.stop or len(inputs) :]):
            raise Untranslated  # an index that depends on the inputs
        if not getattr(node.op, "set_instead_of_inc", True):
            return [self._incremented(node, inputs)]
        inputs[moved] = [self._registers(value).astype(float) for value in inputs[moved]]
        if type(node.op).__name__ == "MakeVector":  # which would round them to its own type
            return [np.array(inputs, dtype=int)]
        if node.outputs[0].dtype != "float64" and type(node.op).__name__ in ("Alloc", "Join"):
            floats = [each.astype("float64") for each in node.inputs[moved]]
            node = node.op.make_node(*floats, *node.inputs[len(floats) :])
        return [np.asarray(part, dtype=int) for part in _perform(node, inputs)]

    def _incremented(self, node: Any, inputs: list[Any]) -> Registers:
        base, values = map(self._registers, inputs[:2])
        hits, placed = (
            _perform(node, [np.zeros(base.shape), np.asarray(each, dtype=float), *inputs[2:]])[0]
            for each in (np.ones(values.shape), values)
        )
        if (hits > 1).any():
            raise Untranslated
        return self._math.add(base, np.where(hits, placed.astype(int), self.recorder.zero))

    def _computed(self, node: Any, arrays: list[Registers]) -> Registers:
        op, name = node.op, type(_core(node.op)).__name__.lower()
        logical = all(each.type.dtype == "bool" for each in node.inputs)
        if name in ("and", "or", "invert") and not logical:
            raise Untranslated  # of the bits of integers
        if node.outputs[0].type.dtype == "bool":
            name = {"add": "or"}.get(name, name)
        if name == "cast" and (logical or node.outputs[0].dtype == "float64"):
            return arrays[0]
        name = {"and": "mul", "or": "maximum"}.get(name, name) if isinstance(op, Elemwise) else name
        if isinstance(op, Elemwise) and hasattr(self._math, name):
            shape = np.broadcast_shapes(*map(np.shape, arrays))
            return np.broadcast_to(getattr(self._math, name)(*arrays), shape)
        if isinstance(op, CAReduce) and name in COMBINING:
            return self._reduce(*COMBINING[name], arrays[0], op.axis)
        if isinstance(op, CumOp):
            return self._accumulate(COMBINING[op.mode][0], arrays[0], op.axis)
        if hasattr(self._matrices, name):
            function = partial(getattr(self._matrices, name), _core(op))
            batched = isinstance(op, Blockwise)
            return (np.vectorize(function, signature=op.signature) if batched else function)(
                *arrays
            )
        raise Untranslated

    def _reduce(
        self, op: int, empty: float, values: Registers, axis: Sequence[int] | None
    ) -> Registers:
        axes = list(range(values.ndim) if axis is None else axis)
        moved = np.moveaxis(values, axes, range(len(axes)))
        rows = moved.reshape(int(np.prod(moved.shape[: len(axes)])), *moved.shape[len(axes) :])
        return self.recorder.reduce(op, rows, self.recorder.constant(empty))

    def _accumulate(self, op: int, values: Registers, axis: int) -> Registers:
        running = np.moveaxis(values, axis, 0).copy()
        for step in range(1, len(running)):
            running[step] = self.recorder.apply(op, running[step - 1], running[step])
        return np.moveaxis(running, 0, axis)


def _core(op: Any) -> Any:
    """What an operation does to one element, or to one matrix of a batch."""
    return getattr(op, "scalar_op", None) or getattr(op, "core_op", op)


def _varies(values: Sequence[Any]) -> bool:
    return any(isinstance(value, Traced) for value in values)


def _perform(node: Any, inputs: list[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, inputs, storage)
    return [cell[0] for cell in storage]
