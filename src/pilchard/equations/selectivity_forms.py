"""Selectivity curves that are a formula in age. `xp` is NumPy or PyTensor's tensor module.

A curve takes its parameters by name. Each is (row, 1), or (row, place) if it has one value for each age or
knot. The result is (row, age), where a row is a year.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

type Values = Mapping[str, Any]


class Axis(NamedTuple):
    """The `ages` at which a curve is wanted, a spline's `knots`, and the `ends` that have a parameter."""

    ages: np.ndarray
    knots: tuple[float, ...] = ()
    ends: tuple[str, ...] = ()


class Formula(NamedTuple):
    """Its `single` parameters have one value, and that of `each` has one for each age or knot.

    `at_ends` is the name of those that belong to its first and last age, with a gap for the end.
    """

    curve: Callable[[Values, Axis, Any], Any]
    single: tuple[str, ...] = ()
    each: str = ""
    at_ends: str = ""

    def singles(self, ends: tuple[str, ...]) -> list[str]:
        return [*self.single, *(self.at_ends.format(end) for end in ends if self.at_ends)]


def expit(x: Any, xp: Any) -> Any:
    """1 / (1 + exp(-x)), without overflow."""
    return np.exp(-np.logaddexp(0, -x)) if xp is np else xp.sigmoid(x)


def _peak(values: Any) -> Any:
    return values.max(axis=-1, keepdims=True)


def logistic_95(p: Values, axis: Axis, xp: Any) -> Any:
    """1 / (1 + exp(-ln 19 (a - midpoint) / rise)), which is 0.95 at midpoint + rise."""
    return expit(math.log(19) * (axis.ages - p["selectivity_midpoint"]) / p["selectivity_rise"], xp)


def increments(p: Values, axis: Axis, xp: Any) -> Any:
    """exp(v - max(0, v)), where v at each age is the sum of the increments up to it."""
    logs = xp.cumsum(p["selectivity_increment"], axis=-1)
    return xp.exp(logs - xp.maximum(_peak(logs), 0))


def logit_by_age(p: Values, axis: Axis, xp: Any) -> Any:
    """The logits are shifted so that the largest is 9."""
    return expit(p["selectivity_logit"] + 9 - _peak(p["selectivity_logit"]), xp)


def double_logistic_slopes(p: Values, axis: Axis, xp: Any) -> Any:
    """A rising logistic times a falling one, scaled to a maximum of 1."""
    rise = p["selectivity_midpoint"]
    fall = p["selectivity_falling_midpoint"] + rise * p["selectivity_falling_shift"]
    values = expit(p["selectivity_slope"] * (axis.ages - rise), xp)
    values = values * expit(p["selectivity_falling_slope"] * (fall - axis.ages), xp)
    return values / _peak(values)


def double_normal(p: Values, axis: Axis, xp: Any) -> Any:
    """Half a normal curve up to the peak, a plateau, and half a normal curve down, joined smoothly.

    An end with a parameter has that logit of selectivity, at age 0 or at the last age.
    """
    x, last, peak = axis.ages, float(axis.ages[-1]), p["selectivity_peak"]
    top = peak + 1 + (0.99 * last - peak - 1) * expit(p["selectivity_plateau"], xp)

    def rising(age: Any) -> Any:
        return xp.exp(-((age - peak) ** 2) / xp.exp(p["selectivity_log_width"]))

    def falling(age: Any) -> Any:
        return xp.exp(-((age - top) ** 2) / xp.exp(p["selectivity_falling_log_width"]))

    def past(age: Any) -> Any:
        return expit(20 * (x - age) / (1 + abs(x - age)), xp)

    up, down = rising(x), falling(x)
    if "first" in axis.ends:
        first = expit(p["selectivity_first_logit"], xp)
        up = first + (1 - first) * (up - rising(0.0)) / (1 - rising(0.0))
    if "last" in axis.ends:
        down = 1 + (expit(p["selectivity_last_logit"], xp) - 1) * (down - 1) / (falling(last) - 1)
    return up * (1 - past(peak)) + past(peak) * (1 - past(top) + down * past(top))


def spline(p: Values, axis: Axis, xp: Any) -> Any:
    """A cubic spline of log selectivity, flat from the first age past its last knot, with a maximum of 1.

    An end with a parameter has that slope, and any other has no curvature.
    """
    from scipy.interpolate import CubicSpline

    count, beyond = len(axis.knots), axis.ages[axis.ages > axis.knots[-1]]
    ages, unit = np.minimum(axis.ages, beyond.min(initial=axis.ages[-1])), np.eye(count + 2)
    ends = tuple(
        (1, unit[count + at]) if end in axis.ends else (2, np.zeros(count + 2))
        for at, end in enumerate(("first", "last"))
    )
    basis = CubicSpline(axis.knots, unit[:count], bc_type=ends)(ages).T
    logs = p["selectivity_at_knot"] @ basis[:count]
    for end, row in zip(("first", "last"), basis[count:], strict=True):
        logs = logs + p[f"selectivity_{end}_slope"] * row if end in axis.ends else logs
    return xp.exp(logs - _peak(logs))


FORMULAS = {
    "logistic-95": Formula(logistic_95, ("selectivity_midpoint", "selectivity_rise")),
    "increments": Formula(increments, each="selectivity_increment"),
    "logit-by-age": Formula(logit_by_age, each="selectivity_logit"),
    "double-logistic-slopes": Formula(
        double_logistic_slopes,
        (
            "selectivity_midpoint",
            "selectivity_slope",
            "selectivity_falling_midpoint",
            "selectivity_falling_slope",
            "selectivity_falling_shift",
        ),
    ),
    "double-normal": Formula(
        double_normal,
        (
            "selectivity_peak",
            "selectivity_plateau",
            "selectivity_log_width",
            "selectivity_falling_log_width",
        ),
        at_ends="selectivity_{}_logit",
    ),
    "spline": Formula(spline, each="selectivity_at_knot", at_ends="selectivity_{}_slope"),
}
