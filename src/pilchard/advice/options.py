"""Turn a catch option's steps into the fishing of each year."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pilchard.advice.course import Course
from pilchard.advice.harvest import Rule
from pilchard.advice.outcomes import Fishing, Outcome, events, probability, run_option, ssb_after
from pilchard.advice.reference import Missing, ReferencePoints, spr_name
from pilchard.advice.rules import Aim, decide, within
from pilchard.advice.simulations import Simulations
from pilchard.config.steps import RISKS, Step, read_steps
from pilchard.errors import InputError, bad_input
from pilchard.tables.writing import rounded

TOLERANCE = 1e-6


class OutOfReach(InputError):
    """No catch meets an option's target."""


def parse_option(text: str, points: ReferencePoints, rules: Mapping[str, Rule]) -> list[Fishing]:
    """The fishing of successive years, from such as "catch=50000, f=0.2, spr=0.4". The last carries on."""
    years: list[Fishing] = []
    try:
        for step in reversed(read_steps(text, rules)):
            years.insert(0, _fishing(step, points, rules, years[:1]))
    except ValueError as error:
        raise bad_input("options", f"option '{text}'", str(error)) from None
    return years


def _fishing(
    step: Step, points: ReferencePoints, rules: Mapping[str, Rule], then: list[Fishing]
) -> Fishing:
    if step.kind == "recent":
        multiplier = np.full(points.stock.count, 0.0 if points.stock.closed else 1.0)
        fishing: Fishing = lambda _: (multiplier, np.zeros(len(multiplier), dtype=bool))  # noqa: E731
    else:
        aim = _aim(step, points, rules, then)
        fishing = lambda course: course.multiplier_for(*aim(course))  # noqa: E731
    return _limited(fishing, *step.within) if step.within else fishing


def _aim(
    step: Step, points: ReferencePoints, rules: Mapping[str, Rule], then: list[Fishing]
) -> Callable[[Course], Aim]:
    kind, value = step.kind, step.value
    if value is None and kind in rules:
        return lambda course: decide(rules[kind], course, points, course.deciding)
    if kind == "change":
        return lambda course: Aim(
            "catch", _known(course, course.last_catch) * (1 + float(value or 0))
        )
    if kind == "f" and value == "last":
        return lambda course: Aim("f", _known(course, course.last.f))
    if kind in ("ssb", *RISKS):
        return _Target(step, points, then)
    if kind == "catch":
        return lambda _: Aim("catch", value)
    # A point is an F, whatever multiplier that takes once selectivity has moved.
    f = points.level(
        spr_name(float(value or 0)) if kind == "spr" else kind if value is None else value, "f"
    )
    return lambda _: Aim("f", f)


def _known(course: Course, values: np.ndarray) -> np.ndarray:
    return np.median(values) if course.deciding else values


def _limited(fishing: Fishing, down: float, up: float) -> Fishing:
    def limited(course: Course) -> tuple[np.ndarray, np.ndarray]:
        free = fishing(course)
        catch = _known(course, course.trial(free[0]).catch)
        allowed = within(catch, _known(course, course.last_catch), down, up)
        return free if np.array_equal(allowed, catch) else course.multiplier_for("catch", allowed)

    return limited


def constant_catch(catch: float) -> Fishing:
    return lambda course: course.multiplier_for("catch", catch)


@dataclass
class _Target:
    """The one catch that gives a median SSB or a risk. It is found in the step's first year, with the next
    step to follow it, and then carries on. So the same catch, given as a number, has the same outcome."""

    step: Step
    points: ReferencePoints
    then: Sequence[Fishing]
    catch: float | None = None

    def __call__(self, course: Course) -> Aim:
        if self.catch is None:
            self.catch = self._solve(course)
        return Aim("catch", self.catch)

    def _solve(self, course: Course) -> float:
        kind, value, points = self.step.kind, self.step.value, self.points

        def excess(catch: float) -> float:
            """It rises with the catch."""
            outcome = run_option(course, [constant_catch(catch), *self.then], 2)
            if kind != "ssb":
                return probability(events(outcome, points)[kind][0]) - float(value or 0)
            return self._wanted_ssb(outcome) - float(np.median(ssb_after(outcome, points)[0]))

        if np.isnan(at_zero := excess(0.0)):
            raise OutOfReach("This risk is not defined for this stock.")
        if at_zero > 0:
            if kind == "ssb":
                raise OutOfReach(f"Even with no catch, SSB falls short by {rounded(at_zero)}.")
            raise OutOfReach(
                f"Even with no catch, the probability is {at_zero + float(value or 0):.0%}."
            )
        most = float(course.trial(course.most).catch.max())
        if excess(most) < 0:
            raise OutOfReach("No catch up to the largest F, advice.max_f, goes so far.")
        return float(brentq(excess, 0, most, xtol=1e-12 * most, rtol=TOLERANCE))

    def _wanted_ssb(self, outcome: Outcome) -> float:
        if self.step.value == "last":
            return float(np.median(outcome.ssb_before(self.points.stock.ssb_lag)[0]))
        return float(np.nanmedian(self.points.level(self.step.value or 0.0, "b", False)))


def opening(
    simulations: Simulations, intermediate: str, points: ReferencePoints, rules: Mapping[str, Rule]
) -> Course:
    """The stock at the start of the year of the advice, after any `intermediate` years."""
    steps = [] if intermediate == "none" else parse_option(intermediate, points, rules)
    if steps and simulations.stock.fitted.f_year < simulations.config.years[1]:
        simulations.from_terminal_year()
    course = Course(simulations)
    course.intermediate = len(steps)
    for step in steps:
        try:
            multiplier, capped = step(course)
        except (OutOfReach, Missing) as error:
            raise bad_input("options", "key intermediate", f"{error} Give another step.") from None
        course.capped.append(capped)
        course.advance(multiplier)
    return course


def intermediate_years(intermediate: str) -> int:
    return 0 if intermediate == "none" else len(intermediate.split(","))
