"""A number type for the kernels that holds four values, one for each of four chains.

The processor does arithmetic on all four with one instruction, so four gradients cost little more
than one. In Python such values are the last axis of a float array; `lanes(array)` views it in a
kernel. A comparison gives 1 or 0 in each lane, and a plain number stands for four of itself.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model
from numba.np.arrayobj import populate_array

type Lanes = Any

WIDTH = 4
_DOUBLES, _INTEGERS = (ir.VectorType(each, WIDTH) for each in (ir.DoubleType(), ir.IntType(64)))
# Added to a small whole number, this leaves it in the low bits of the sum.
_SHIFTER = 2.0**52


def zeros(*shape: int) -> np.ndarray:
    """An array (*shape, WIDTH) whose values never straddle two lines of the processor's cache."""
    size = int(np.prod(shape)) * WIDTH
    block = np.zeros(size + WIDTH)
    start = -block.ctypes.data // 8 % WIDTH
    return block[start : start + size].reshape(*shape, WIDTH)


class _LanesType(types.Type):
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.can_convert_from(context, other) else None


_LANES = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


@lower_cast(types.Number, _LanesType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, number: Any) -> Any:
    number, vector = context.cast(builder, number, source, types.float64), _DOUBLES(None)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


@intrinsic
def lanes(context: Any, array: Any) -> Any:
    """View a C-ordered float array (..., WIDTH) as an array (...) of lanes."""
    if array.layout != "C" or array.dtype != types.float64:
        return None
    kind = types.Array(_LANES, array.ndim - 1, "C", aligned=False)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(kind)(context, builder)
        populate_array(
            view,
            data=builder.bitcast(source.data, _DOUBLES.as_pointer()),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=8 * WIDTH,
            meminfo=None,
        )
        return view._getvalue()

    return kind(array), emit


@intrinsic
def every(context: Any, number: Any) -> Any:
    """A number in every lane."""
    return _LANES(_LANES), lambda context, builder, signature, arguments: arguments[0]


def _define(function: Any, count: int, emit: Callable[..., Any], result: Any = _LANES) -> Any:
    """Make `function` of `count` arguments work on lanes, as the instructions that `emit` writes."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            if len(arguments) == count and _LANES in arguments:
                return result(*[_LANES] * count)

    infer_global(function, types.Function(Template))
    lower_builtin(function, *[_LanesType] * count)(
        lambda context, builder, signature, arguments: emit(builder, *arguments)
    )
    return function


def _primitive(count: int, result: Any = _LANES) -> Callable[[Callable[..., Any]], Any]:
    return lambda emit: _define(emit, count, emit, result)


def _call(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, values)

    return emit


def _library(name: str) -> Callable[..., Any]:
    """A function of the C library, which takes one lane at a time."""

    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()])
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        for lane in map(ir.IntType(32), range(WIDTH)):
            result = builder.call(function, [builder.extract_element(vector, lane)])
            vector = builder.insert_element(vector, result, lane)
        return vector

    return emit


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(
        builder.fcmp_ordered(sign, a, b), _DOUBLES([1.0] * WIDTH), _DOUBLES(None)
    )


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), 2, _arithmetic("f" + _name[-3:]))
for _name, _sign in {"lt": "<", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), 2, _comparison(_sign))
_define(operator.neg, 1, lambda builder, a: builder.fneg(a))
_define(abs, 1, _call("fabs"))
sqrt = _primitive(1)(_call("sqrt"))
nearest = _primitive(1)(_call("rint"))
maximum = _primitive(2)(_call("maximum"))
erfc, sin, cos = (_primitive(1)(_library(name)) for name in ("erfc", "sin", "cos"))


@_primitive(3)
def where(builder: Any, test: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_unordered("!=", test, _DOUBLES(None)), a, b)


@_primitive(1, types.boolean)
def any_lane(builder: Any, test: Any) -> Any:
    bits = ir.IntType(WIDTH)
    mask = builder.bitcast(builder.fcmp_unordered("!=", test, _DOUBLES(None)), bits)
    return builder.icmp_unsigned("!=", mask, bits(0))


@_primitive(1)
def power_of_two(builder: Any, k: Any) -> Any:
    """2^k, for whole k from -1022 to 1023."""
    bits = builder.bitcast(builder.fadd(k, _DOUBLES([_SHIFTER + 1023] * WIDTH)), _INTEGERS)
    return builder.bitcast(builder.shl(bits, _INTEGERS([52] * WIDTH)), _DOUBLES)


@_primitive(1)
def binary_exponent(builder: Any, x: Any) -> Any:
    """floor(log2 x), for a positive x that is not subnormal."""
    bits = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS([52] * WIDTH))
    shifted = builder.or_(bits, builder.bitcast(_DOUBLES([_SHIFTER] * WIDTH), _INTEGERS))
    return builder.fsub(builder.bitcast(shifted, _DOUBLES), _DOUBLES([_SHIFTER + 1023] * WIDTH))


@intrinsic
def polynomial(context: Any, x: Any, coefficients: Any) -> Any:
    """From a tuple, lowest power first. Estrin's scheme sums in pairs, so few steps wait on another."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        add, multiply, power = _arithmetic("fadd"), _arithmetic("fmul"), arguments[0]
        terms = [
            _broadcast(context, builder, types.float64, _LANES, each)
            for each in cgutils.unpack_tuple(builder, arguments[1])
        ]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            sums = [add(builder, low, multiply(builder, high, power)) for low, high in pairs]
            terms, power = sums + terms[2 * len(sums) :], multiply(builder, power, power)
        return terms[0]

    return _LANES(_LANES, coefficients), emit
