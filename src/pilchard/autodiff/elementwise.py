"""PyTensor's scalar operations, in terms of the tape's few."""

import math
from functools import reduce

import numpy as np

from pilchard.autodiff import interpreter as ops
from pilchard.autodiff.tape import Recorder, Registers

# Whole powers up to this are products, which hold for a base of zero or less.
WHOLE_POWERS = 16
# Beyond this, exp(x^2) erfc(x) is taken from its asymptotic series.
ERFCX_REACH = 25.0


class Arithmetic:
    """Each method is named as PyTensor's class is, in lower case. Truth is 1 and falsehood 0."""

    def __init__(self, recorder: Recorder) -> None:
        self._apply, self._number = recorder.apply, recorder.constant
        self._known, self._zero, self._one = recorder.values, recorder.zero, recorder.one

    def add(self, *terms: Registers) -> Registers:
        return reduce(lambda a, b: self._apply(ops.ADD, a, b), terms)

    def mul(self, *factors: Registers) -> Registers:
        return reduce(lambda a, b: self._apply(ops.MULTIPLY, a, b), factors)

    def _times(self, a: Registers, factor: float) -> Registers:
        return self.mul(a, self._number(factor))

    def neg(self, a: Registers) -> Registers:
        return self._times(a, -1.0)

    def sub(self, a: Registers, b: Registers) -> Registers:
        return self.add(a, self.neg(b))

    def truediv(self, a: Registers, b: Registers) -> Registers:
        return self._apply(ops.DIVIDE, a, b)

    def reciprocal(self, a: Registers) -> Registers:
        return self.truediv(self._one, a)

    def sqr(self, a: Registers) -> Registers:
        return self.mul(a, a)

    def sqrt(self, a: Registers) -> Registers:
        return self._apply(ops.SQRT, a)

    def pow(self, a: Registers, b: Registers) -> Registers:
        general = self.exp(self.mul(b, self.log(a)))
        if (exponents := self._known(b)) is None:
            return general
        for whole in np.intersect1d(exponents, np.arange(-WHOLE_POWERS, WHOLE_POWERS + 1)):
            product = self.mul(self._one, *[a] * int(abs(whole)))
            power = self.reciprocal(product) if whole < 0 else product
            general = np.where(exponents == whole, power, general)
        return general

    def exp(self, a: Registers) -> Registers:
        return self._apply(ops.EXP, a)

    def expm1(self, a: Registers) -> Registers:
        return self.sub(self.exp(a), self._one)

    def log(self, a: Registers) -> Registers:
        return self._apply(ops.LOG, a)

    def log1p(self, a: Registers) -> Registers:
        return self.log(self.add(self._one, a))

    def log2(self, a: Registers) -> Registers:
        return self._times(self.log(a), 1 / math.log(2))

    def log10(self, a: Registers) -> Registers:
        return self._times(self.log(a), 1 / math.log(10))

    def log1mexp(self, a: Registers) -> Registers:
        return self.log(self.neg(self.expm1(a)))

    def softplus(self, a: Registers) -> Registers:
        return self._apply(ops.SOFTPLUS, a)

    def sigmoid(self, a: Registers) -> Registers:
        return self.exp(self.neg(self.softplus(self.neg(a))))

    def tanh(self, a: Registers) -> Registers:
        return self.sub(self._times(self.sigmoid(self._times(a, 2)), 2), self._one)

    def arctanh(self, a: Registers) -> Registers:
        return self._times(self.sub(self.log1p(a), self.log1p(self.neg(a))), 0.5)

    def sinh(self, a: Registers) -> Registers:
        return self._times(self.sub(self.exp(a), self.exp(self.neg(a))), 0.5)

    def cosh(self, a: Registers) -> Registers:
        return self._times(self.add(self.exp(a), self.exp(self.neg(a))), 0.5)

    def sin(self, a: Registers) -> Registers:
        return self._apply(ops.SIN, a)

    def cos(self, a: Registers) -> Registers:
        return self.sin(self.add(a, self._number(math.pi / 2)))

    def gammaln(self, a: Registers) -> Registers:
        return self._apply(ops.LOG_GAMMA, a)

    def erfc(self, a: Registers) -> Registers:
        return self._apply(ops.ERFC, a)

    def erf(self, a: Registers) -> Registers:
        return self.sub(self._one, self.erfc(a))

    def erfcx(self, a: Registers) -> Registers:
        """exp(x^2) erfc(x). It is held at its value for -26, below which it would overflow."""
        reach = self._number(ERFCX_REACH)
        near, far = self.clip(a, self._number(-26.0), reach), self.maximum(a, reach)
        step, series = self._times(self.reciprocal(self.sqr(far)), -0.5), self._one
        for odd in (9, 7, 5, 3, 1):
            series = self.add(self._one, self._times(self.mul(step, series), odd))
        return self.switch(
            self.lt(a, reach),
            self.mul(self.exp(self.sqr(near)), self.erfc(near)),
            self.truediv(series, self._times(far, math.sqrt(math.pi))),
        )

    def maximum(self, a: Registers, b: Registers) -> Registers:
        return self._apply(ops.MAXIMUM, a, b)

    def minimum(self, a: Registers, b: Registers) -> Registers:
        return self.neg(self.maximum(self.neg(a), self.neg(b)))

    def clip(self, a: Registers, low: Registers, high: Registers) -> Registers:
        return self.minimum(self.maximum(a, low), high)

    def abs(self, a: Registers) -> Registers:
        return self.maximum(a, self.neg(a))

    def sign(self, a: Registers) -> Registers:
        return self.sub(self.gt(a, self._zero), self.lt(a, self._zero))

    def lt(self, a: Registers, b: Registers) -> Registers:
        return self._apply(ops.LESS, a, b)

    def gt(self, a: Registers, b: Registers) -> Registers:
        return self.lt(b, a)

    def le(self, a: Registers, b: Registers) -> Registers:
        return self.invert(self.lt(b, a))

    def ge(self, a: Registers, b: Registers) -> Registers:
        return self.invert(self.lt(a, b))

    def eq(self, a: Registers, b: Registers) -> Registers:
        return self._apply(ops.EQUAL, a, b)

    def neq(self, a: Registers, b: Registers) -> Registers:
        return self.invert(self.eq(a, b))

    def isnan(self, a: Registers) -> Registers:
        return self.neq(a, a)

    def isinf(self, a: Registers) -> Registers:
        return self.eq(self.abs(a), self._number(math.inf))

    def invert(self, a: Registers) -> Registers:
        return self.sub(self._one, a)

    def switch(self, test: Registers, a: Registers, b: Registers) -> Registers:
        otherwise = self._apply(ops.GATE, self.eq(test, self._zero), b)
        return self.add(self._apply(ops.GATE, test, a), otherwise)

    def second(self, a: Registers, b: Registers) -> Registers:
        return b

    def identity(self, a: Registers) -> Registers:
        return a
