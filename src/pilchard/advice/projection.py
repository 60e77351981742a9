"""Project a stock under options for its catch, and count the risks of each."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from pilchard.advice.harvest import Rule, apply_rule
from pilchard.advice.reference import ReferencePoints
from pilchard.advice.simulations import Course, Simulations
from pilchard.errors import bad_input, suggest
from pilchard.runs.assessment_run import SERIES

PROJECTED = ("catch", *SERIES)
Risk = Literal["below-cutoff", "below-limit", "above-fmsy", "decline"]
RISKS = get_args(Risk)
QUANTILES = {
    "median": 0.5,
    "lower": 0.025,
    "upper": 0.975,
    "q10": 0.1,
    "q25": 0.25,
    "q75": 0.75,
    "q90": 0.9,
}
BISECTIONS = 11

# Gives a year's multiplier in each draw, and where that falls short of what was asked.
type Step = Callable[[Course], tuple[np.ndarray, np.ndarray]]


def _aiming_at(quantity: str, target: Any) -> Step:
    return lambda course: course.multiplier_for(quantity, target)


def parse_option(text: str, points: ReferencePoints, rules: Mapping[str, Rule]) -> list[Step]:
    """Steps for successive years, such as "catch=50000, f=0.2, spr=0.4". The last one carries on."""

    def error(problem: str) -> Exception:
        return bad_input("options", f"option '{text}'", problem)

    def at_multiplier(multiplier: np.ndarray, name: str) -> Step:
        if np.isnan(multiplier).any():
            share = f"{np.isnan(multiplier).sum()} of {len(multiplier)} draws"
            remedy = f"{points.why_missing(name)} Give f or catch."
            raise error(f"this F does not exist in {share}. {remedy}")
        # The point is an F, whatever multiplier that takes once selectivity has moved.
        f = points.conditions.per_recruit(multiplier).f
        return _aiming_at("f", np.where(multiplier > 0, f, 0))

    def following(rule: Rule) -> Step:
        def take(course: Course) -> tuple[np.ndarray, np.ndarray]:
            biomass, covariate = course.seen()
            if not course.years:
                # The first catch is one number, set from today's estimate, whatever the stock really is.
                biomass = np.full(len(biomass), np.median(biomass))
            return course.multiplier_for("catch", apply_rule(rule, biomass, covariate))

        return take

    def named(kind: str) -> Step:
        if kind in rules:
            return following(rules[kind])
        if kind == "fmsy":
            return at_multiplier(np.where(points.collapsed, 0, points.msy_multiplier), "fmsy")
        if kind == "recent":
            multiplier = np.full(points.stock.count, 0.0 if points.stock.closed else 1.0)
            return lambda _: (multiplier, np.zeros(len(multiplier), dtype=bool))
        if kind == "rule":
            remedy = "Add one and assess again, or give a file of rules."
            raise error(f"the model has no [harvest_rule]. {remedy}")
        remedy = suggest(kind, ["recent", "fmsy", *rules])
        raise error(f"'{kind}' is no step. Write catch=, f= or spr= and a number. {remedy}")

    def step(kind: str, _: str, value: str) -> Step:
        if not value:
            return named(kind)
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not 0 <= number < {"catch": math.inf, "f": math.inf, "spr": 1}.get(kind, 0):
            remedy = "Write catch= or f= and 0 or more, or spr= and 0 to 1."
            raise error(f"cannot read '{kind}={value}'. {remedy}")
        if kind == "spr":
            multiplier = np.where(points.spent(number), 0, points.multiplier_at_spr(number))
            return at_multiplier(multiplier, "%")
        return _aiming_at(kind, number)

    return [step(*map(str.strip, part.partition("="))) for part in text.split(",")]


@dataclass(frozen=True)
class Outcome:
    """Arrays (year, draw) of PROJECTED, and of where the catch was `capped`."""

    series: dict[str, np.ndarray]
    capped: np.ndarray


def run_option(simulations: Simulations, steps: Sequence[Step], years: int) -> Outcome:
    course, capped = Course(simulations), []
    for year in range(years):
        multiplier, short = steps[min(year, len(steps) - 1)](course)
        course.advance(multiplier)
        capped.append(short)
    series = {name: np.array([getattr(year, name) for year in course.years]) for name in PROJECTED}
    return Outcome(series, np.array(capped))


def events(outcome: Outcome, points: ReferencePoints) -> dict[str, np.ndarray]:
    """(year, draw): 1 where a year's catch leads to each risk, and NaN where that is not defined.

    F is that of the year itself and biomass that of the year after, so the last year has no row. SSB is
    at the first spawning that follows at least half of the year's fishing.
    """
    stock, series, rule = points.stock, outcome.series, points.stock.config.harvest_rule
    ssb = series["ssb"][1:] if stock.ssb_lag else series["ssb"][:-1]
    cutoff = rule.closure if rule else 0
    gaps = {
        "below-cutoff": (cutoff or np.nan) - series["biomass"][1:],
        "below-limit": points.limit - ssb,
        "above-fmsy": points.above_fmsy(series["f"][:-1], series["catch"][:-1] > 0),
        "decline": stock.value("ssb")[:, -1] - ssb,
    }
    return {name: np.where(np.isnan(gap), np.nan, gap > 0) for name, gap in gaps.items()}


def _probability(happened: np.ndarray) -> float:
    known = happened[np.isfinite(happened)]
    return float(known.mean()) if known.size else np.nan


def option_tables(
    outcomes: Mapping[str, Outcome], points: ReferencePoints
) -> dict[str, pd.DataFrame]:
    """`projections`, with QUANTILES by year; and `decisions`, with what follows from each year's catch."""
    first, projections, decisions = points.stock.config.years[1] + 1, [], []
    for option, outcome in outcomes.items():
        spread = {
            name: np.quantile(draws, list(QUANTILES.values()), axis=1).T
            for name, draws in outcome.series.items()
        }
        for name, rows in spread.items():
            projections += [(option, name, first + at, *row) for at, row in enumerate(rows)]
        risks = events(outcome, points)
        for at in range(len(outcome.capped) - 1):
            events_so_far = ((risk[at], risk[: at + 1].max(axis=0)) for risk in risks.values())
            probabilities = [_probability(each) for pair in events_so_far for each in pair]
            own = spread["catch"][at, 0], spread["f"][at, 0], *spread["biomass"][at + 1]
            capped = outcome.capped[: at + 1].any(axis=0).mean()
            decisions.append((option, first + at, *own, *probabilities, capped))
    columns = ["option", "year", "catch", "f", *(f"biomass_{name}" for name in QUANTILES)]
    columns += [risk.replace("-", "_") + ever for risk in RISKS for ever in ("", "_ever")]
    return {
        "decisions": pd.DataFrame(decisions, columns=[*columns, "capped"]),
        "projections": pd.DataFrame(
            projections, columns=["option", "quantity", "year", *QUANTILES]
        ),
    }


def largest_catch(
    simulations: Simulations, points: ReferencePoints, risk: str, level: float, years: int
) -> tuple[float, str]:
    """The largest catch that, taken for `years`, keeps the probability of `risk` in any of them at
    `level`, which is P*. For one year and the risk of overfishing, this catch is the ABC.

    If there is none, it returns NaN and the reason. If a draw cannot supply the catch, that draw counts
    towards the risk.
    """

    def probability(catch: float) -> float:
        outcome = run_option(simulations, [_aiming_at("catch", catch)], years + 1)
        happened = np.maximum(events(outcome, points)[risk], outcome.capped[:-1])
        return _probability(happened.max(axis=0))

    if np.isnan(at_zero := probability(0)):
        if risk == "below-cutoff":
            return np.nan, "The model has no cutoff."
        point = "limit" if risk == "below-limit" else "fmsy" + points.suffix
        return np.nan, points.why_missing(point)
    if at_zero > level:
        return np.nan, f"Even with no directed catch, the probability is {at_zero:.0%}."
    most = simulations.conditions[0].multiplier_for(simulations.config.advice.max_f)
    low = 0.0
    high = 1.01 * float(np.quantile(Course(simulations).trial(most).catch, level, method="higher"))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if probability(middle) <= level else (low, middle)
    return low, ""
