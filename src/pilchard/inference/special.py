"""Special functions of lanes. The C library's take one value at a time, at four times the cost."""

import math

from pilchard.inference.compiling import inlined
from pilchard.inference.lanes import Lanes, binary_exponent, every, nearest, power_of_two, where

# ln 2 in two parts, the first so short that its whole multiples are exact.
LN2_HIGH, LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
ATANH_SERIES = tuple(1 / n for n in range(19, 0, -2))
STIRLING_SERIES = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
DIGAMMA_SERIES = (-691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12)
# Below this, the gamma function is reached by recurrence from where its series is accurate.
RECURRENCE = 8


@inlined
def _polynomial(x: Lanes, coefficients: tuple) -> Lanes:
    """An even number of coefficients, highest first. Odd and even powers are summed side by side."""
    square, odd, even = x * x, every(coefficients[0]), every(coefficients[1])
    for at in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[at], even * square + coefficients[at + 1]
    return odd * x + even


@inlined
def exp(x: Lanes) -> Lanes:
    x = where(x > 710, 710, where(x < -746, -746, x))
    k = nearest(x * (1 / math.log(2)))
    half = nearest(0.5 * k)
    series = _polynomial(x - k * LN2_HIGH - k * LN2_LOW, EXP_SERIES)
    return series * power_of_two(half) * power_of_two(k - half)


@inlined
def log(x: Lanes) -> Lanes:
    """With x = 2^k m and m near 1, log m = 2 atanh((m - 1) / (m + 1))."""
    shift = where(x < 1, 64, -64)  # which keeps both ends of the range in reach of `power_of_two`
    scaled = x * power_of_two(shift)
    k = binary_exponent(scaled * math.sqrt(2))
    m = scaled * power_of_two(-k)
    f, k = (m - 1) / (m + 1), k - shift
    result = k * LN2_HIGH + (2 * f * _polynomial(f * f, ATANH_SERIES) + k * LN2_LOW)
    return where(x > 0, where(x < math.inf, result, x), where(x == 0, -math.inf, math.nan))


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
    return stirling + r * _polynomial(r * r, STIRLING_SERIES) - log(product)


@inlined
def digamma(x: Lanes) -> Lanes:
    """For x >= 0."""
    x, product, slope = _rising(x)
    r = 1 / x
    return log(x) - r * (0.5 + r * _polynomial(r * r, DIGAMMA_SERIES)) - slope / product
