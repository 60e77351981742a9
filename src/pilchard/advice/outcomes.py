"""Project a stock under one option, and count its risks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pilchard.advice.course import Course
from pilchard.advice.dynamics import Year
from pilchard.advice.reference import ReferencePoints

BISECTIONS = 11

# Gives a year's multiplier in each draw, and where that falls short of what was asked.
type Fishing = Callable[[Course], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Outcome:
    """Arrays (year, draw) of each field of a `Year` and of `discards`, and of where the catch was `capped`.
    `before` is the year before the first."""

    first_year: int
    series: dict[str, np.ndarray]
    capped: np.ndarray
    before: Year

    def ssb_before(self, lag: int) -> np.ndarray:
        """(year, draw): at the spawning before the one that shows the effect of each year's catch."""
        return np.vstack([self.before.ssb, self.series["ssb"]])[lag : lag + len(self.capped) - 1]


def run_option(start: Course, steps: Sequence[Fishing], years: int) -> Outcome:
    course, done, capped = start.fork(), len(start.years), []
    for year in range(years):
        multiplier, short = steps[min(year, len(steps) - 1)](course)
        course.advance(multiplier)
        capped.append(short)
    series = dict(zip(Year._fields, np.swapaxes(course.years[done:], 0, 1), strict=True))
    series["discards"] = np.array(course.discards[done:])
    return Outcome(start.year, series, np.array(capped), start.last)


def ssb_after(outcome: Outcome, points: ReferencePoints) -> np.ndarray:
    """(year, draw): at the first spawning that follows at least half of each year's fishing."""
    return outcome.series["ssb"][1:] if points.stock.ssb_lag else outcome.series["ssb"][:-1]


def events(outcome: Outcome, points: ReferencePoints) -> dict[str, np.ndarray]:
    """(year, draw): 1 where a year's catch leads to each risk, and NaN where that is not defined.

    F is that of the year itself and biomass that of the year after, so the last year has no row.
    """
    stock, series, rule = points.stock, outcome.series, points.stock.config.harvest_rule
    ssb, cutoff = ssb_after(outcome, points), rule.closure if rule else 0
    gaps = {
        "below-cutoff": (cutoff or np.nan) - series["biomass"][1:],
        "below-limit": points.limit - ssb,
        "above-fmsy": points.above_fmsy(series["f"][:-1], series["catch"][:-1] > 0),
        "decline": stock.value("ssb", -1) - ssb,
    }
    return {name: np.where(np.isnan(gap), np.nan, gap > 0) for name, gap in gaps.items()}


def probability(happened: np.ndarray) -> float:
    known = happened[np.isfinite(happened)]
    return float(known.mean()) if known.size else np.nan


def overfishing_limit(start: Course, points: ReferencePoints) -> np.ndarray:
    """The OFL: each draw's catch at its own Fmsy or proxy, or NaN if it has none."""
    f = np.where(points.no_room, 0, points.threshold.f)
    catch = start.trial(start.multiplier_for("f", np.nan_to_num(f))[0]).catch
    return np.where(np.isnan(f), np.nan, catch)


def largest_catch(
    start: Course, points: ReferencePoints, risk: str, level: float, years: int
) -> tuple[float, str]:
    """The largest catch that, taken for `years`, keeps the probability of `risk` in any of them at
    `level`, which is P*. For one year and the risk of overfishing, this catch is the ABC.

    If there is none, it returns NaN and the reason. If a draw cannot supply the catch, that draw counts
    towards the risk.
    """

    def share(catch: float) -> float:
        outcome = run_option(start, [lambda at: at.multiplier_for("catch", catch)], years + 1)
        happened = np.maximum(events(outcome, points)[risk], outcome.capped[:-1])
        return probability(happened.max(axis=0))

    if np.isnan(at_zero := share(0)):
        if risk == "below-cutoff":
            return np.nan, "The model has no cutoff."
        point = "limit" if risk == "below-limit" else "fmsy" + points.suffix
        return np.nan, points.why_missing(point)
    if at_zero > level:
        return np.nan, f"Even with no directed catch, the probability is {at_zero:.0%}."
    low = 0.0
    high = 1.01 * float(np.quantile(start.trial(start.most).catch, level, method="higher"))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if share(middle) <= level else (low, middle)
    return low, ""
