"""Special functions of lanes. The C library's take one value at a time, at four times the cost."""

import math

from pilchard.autodiff.compiling import inlined
from pilchard.autodiff.lanes import (
    Lanes,
    any_lane,
    binary_exponent,
    every,
    nearest,
    polynomial,
    power_of_two,
    where,
)

# ln 2 in two parts, the first so short that its whole multiples are exact.
LN2_HIGH, LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
EXP_SERIES = tuple(1 / math.factorial(n) for n in range(14))
ATANH_SERIES = tuple(2 / n for n in range(1, 20, 2))
STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
DIGAMMA_SERIES = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760)
# Below this, the gamma function is reached by recurrence from where its series is accurate.
RECURRENCE = 8


@inlined
def exp(x: Lanes) -> Lanes:
    k = nearest(x * (1 / math.log(2)))
    series = polynomial(x - k * LN2_HIGH - k * LN2_LOW, EXP_SERIES)
    if not any_lane(abs(x) > 700):
        return series * power_of_two(k)
    half = nearest(0.5 * k)
    result = series * power_of_two(half) * power_of_two(k - half)
    return where(x > 710, math.inf, where(x < -746, 0, result))


@inlined
def log(x: Lanes) -> Lanes:
    """With x = 2^k m and m near 1, log m = 2 atanh((m - 1) / (m + 1))."""
    k = binary_exponent(x * math.sqrt(2))
    m = x * power_of_two(-k)
    if any_lane(abs(k) > 1000):  # beyond the reach of `power_of_two`, or not positive
        shift = where(x < 1, 64, -64)
        scaled = x * power_of_two(shift)
        k = binary_exponent(scaled * math.sqrt(2))
        m, k = scaled * power_of_two(-k), k - shift
        odd = where(x == 0, -math.inf, where(x > 0, x, math.nan))
        usual = (x > 0) * (x < math.inf)
        m, k = where(usual, m, 1), where(usual, k, odd)
    f = (m - 1) / (m + 1)
    return k * LN2_HIGH + (f * polynomial(f * f, ATANH_SERIES) + k * LN2_LOW)


@inlined
def softplus(x: Lanes) -> Lanes:
    small = exp(-abs(x))
    whole = 1 + small
    return where(x < 0, 0, x) + log(whole) + (small - (whole - 1)) / whole


@inlined
def _rising(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """x + n, x (x + 1) ... (x + n - 1) and its derivative; n is RECURRENCE for small x, or else 0."""
    product, slope = x, every(1)
    for step in range(1, RECURRENCE):
        product, slope = product * (x + step), slope * (x + step) + product
    small = x < RECURRENCE
    return (
        where(x < 0, math.nan, x + small * RECURRENCE),
        where(small, product, 1),
        where(small, slope, 0),
    )


@inlined
def log_gamma(x: Lanes) -> Lanes:
    """For x >= 0."""
    x, product, _ = _rising(x)
    r = 1 / x
    stirling = (x - 0.5) * log(x) - x + 0.5 * math.log(2 * math.pi)
    return stirling + r * polynomial(r * r, STIRLING_SERIES) - log(product)


@inlined
def digamma(x: Lanes) -> Lanes:
    """For x >= 0."""
    x, product, slope = _rising(x)
    r = 1 / x
    return log(x) - r * (0.5 + r * polynomial(r * r, DIGAMMA_SERIES)) - slope / product
