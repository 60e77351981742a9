"""Small-matrix algebra on the tape, element by element. Nothing pivots, so order never depends on values."""

from typing import Any

import numpy as np

from pilchard.autodiff import interpreter as ops
from pilchard.autodiff.elementwise import Arithmetic
from pilchard.autodiff.tape import Recorder, Registers, Untranslated

# Past so many multiplications in one operation, a linear algebra library is the faster.
MOST_PRODUCTS = 200_000


class Matrices:
    """Each public method is named as PyTensor's class is, in lower case, and is given that `op`."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._math = recorder, Arithmetic(recorder)

    def _product(self, a: Registers, b: Registers) -> Registers:
        terms = self._math.mul(a.T[:, :, None], b[:, None, :])
        return self._recorder.reduce(ops.ADD, terms, self._recorder.zero)

    def dot(self, op: Any, a: Registers, b: Registers) -> Registers:
        _small(a.size * b.shape[1])
        return self._product(a, b)

    def cholesky(self, op: Any, a: Registers) -> Registers:
        return self._lower_factor(a) if op.lower else self._lower_factor(a.T).T

    def _lower_factor(self, a: Registers) -> Registers:
        _small(len(a) ** 3 // 6)
        factor = np.full(a.shape, self._recorder.zero)
        for j in range(len(a)):
            known = self._product(factor[j:, :j], factor[j : j + 1, :j].T)
            column = self._math.sub(a[j:, j], known[:, 0])
            factor[j, j] = self._math.sqrt(column[0])
            factor[j + 1 :, j] = self._math.truediv(column[1:], factor[j, j])
        return factor

    def _substitute(self, a: Registers, b: Registers, lower: bool) -> Registers:
        """x in a x = b, for a triangular a."""
        _small(len(a) * b.size // 2)
        order = slice(None, None, 1 if lower else -1)
        a, x = a[order, order], b.reshape(len(b), -1)[order].copy()
        for i in range(len(a)):
            x[i] = self._math.truediv(x[i], a[i, i])
            x[i + 1 :] = self._math.sub(x[i + 1 :], self._math.mul(a[i + 1 :, [i]], x[i]))
        return x[order].reshape(b.shape)

    def solvetriangular(self, op: Any, a: Registers, b: Registers) -> Registers:
        if op.unit_diagonal:
            a = np.where(np.eye(len(a), dtype=bool), self._recorder.one, a)
        return self._substitute(a, b, op.lower)

    def _solve_factored(self, lower: Registers, b: Registers) -> Registers:
        return self._substitute(lower.T, self._substitute(lower, b, True), False)

    def choleskysolve(self, op: Any, factor: Registers, b: Registers) -> Registers:
        return self._solve_factored(factor if op.lower else factor.T, b)

    def solve(self, op: Any, a: Registers, b: Registers) -> Registers:
        """For a matrix that is positive definite, or constant. Any other needs pivoting."""
        if op.assume_a == "pos":
            return self._solve_factored(self._lower_factor(a if op.lower else a.T), b)
        if op.assume_a != "gen" or (known := self._recorder.values(a)) is None:
            raise Untranslated
        inverse = self._recorder.constant(np.linalg.inv(known))
        return self.dot(op, inverse, b.reshape(len(b), -1)).reshape(b.shape)


def _small(products: int) -> None:
    if products > MOST_PRODUCTS:
        raise Untranslated
