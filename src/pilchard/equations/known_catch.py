"""The F that takes a known catch in one season, by the hybrid method of Methot and Wetzel (2013).

Pope's approximation gives a first F, which Baranov's equation then corrects a set number of times. Where the
stock cannot supply the catch, F levels off smoothly at a ceiling, and the catch falls short.
"""

from typing import Any, NamedTuple

from pilchard.equations.population import mean_survival
from pilchard.equations.selectivity_forms import expit

# F levels off from this share of its ceiling, and Pope's exploitation rate from this value.
SHOULDER, SHARPNESS = 0.95, 30.0
# Keeps a ratio finite when there are no fish.
TINY = 1e-4


class Fleets(NamedTuple):
    """At an F of 1, the rate at which each kills fish and lands catch per fish, both (fleet, age); and
    each one's `catch` and `ceiling`."""

    kills: Any
    lands: Any
    catch: Any
    ceiling: Any


def _levelled(value: Any, shoulder: Any, most: Any, xp: Any) -> Any:
    below = expit(SHARPNESS * (shoulder - value), xp)
    return below * value + (1 - below) * most


def solve_f(
    numbers: Any, other: Any, fleets: Fleets, length: float, iterations: int, xp: Any
) -> Any:
    """F (fleet,) per year, in a season of this `length`. `other` is the rest of Z at age."""
    kills, lands, catch, ceiling = fleets
    exposed = lands * numbers

    def caught_per_f(total: Any) -> Any:
        return (exposed * (length * mean_survival(total * length, xp))).sum(axis=1)

    share = catch / ((exposed * xp.exp(-other * length / 2)).sum(axis=1) + 0.1 * catch + 1e-300)
    f = -xp.log(1 - _levelled(share, SHOULDER, SHOULDER, xp)) / length * (catch > 0)
    for _ in range(iterations - 1):
        fishing = (f[:, None] * kills).sum(axis=0)
        shortfall = catch.sum() / ((f * caught_per_f(other + fishing)).sum() + TINY)
        wanted = catch / (caught_per_f(other + fishing * shortfall) + TINY)
        f = _levelled(wanted, SHOULDER * ceiling, ceiling, xp) * (catch > 0)
    return f
