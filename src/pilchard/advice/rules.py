"""What a harvest rule sets for the coming year of a projection. Arrays are (draw,).

In the year of the advice, the rule must give one answer for all draws, since nobody knows which is the true
stock. In later years each simulation's rule sees that simulation's own stock.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from pilchard.advice.course import Course
from pilchard.advice.dynamics import solve
from pilchard.advice.harvest import (
    Rule,
    apply_rule,
    called,
    capped,
    cut_back,
    needs_only_biomass,
    stated_catch,
)
from pilchard.advice.reference import ReferencePoints, spr_name
from pilchard.config.harvest_rules import HarvestRule, SigmaBuffer

TOLERANCE = 1e-6


class Aim(NamedTuple):
    """The year's `quantity`, "catch" or "f", is to be `target`."""

    quantity: str
    target: Any

    def multiplier(self, course: Course) -> np.ndarray:
        return course.multiplier_for(*self)[0]

    def catch(self, course: Course) -> np.ndarray:
        if self.quantity == "catch":
            return np.broadcast_to(self.target, course.simulations.stock.count)
        return course.trial(self.multiplier(course)).catch


class Seen:
    """What a user's function is given: an array, with a value for each simulation, of each of `biomass`,
    `ssb`, `depletion`, `covariate` and `last_catch`; the `year` of the catch; and the reference `points`.

    SSB is that at spawning in the year of the catch, if there were no directed fishing before then.
    """

    def __init__(self, course: Course, points: ReferencePoints, single: bool) -> None:
        self._points, self._single, self.year = points, single, course.year
        biomass, covariate = course.seen()
        ssb = course.trial(0.0).ssb
        self.biomass, self.ssb, self.covariate = map(self._known, (biomass, ssb, covariate))
        self.last_catch = self._known(course.last_catch)
        with np.errstate(all="ignore"):
            self.depletion = self._known(ssb / points.stock.unfished.ssb)

    def _known(self, values: Any) -> np.ndarray:
        values = pd.Series(values).median() if self._single else values
        return np.array(np.broadcast_to(values, self._points.stock.count), dtype=float)

    @cached_property
    def points(self) -> dict[str, np.ndarray]:
        """The columns of `pilchard.reference_points`, and any agreed points under their own names."""
        agreed = self._points.stock.config.advice.agreed.model_dump(exclude_none=True)
        every = dict(self._points.by_draw.items()) | agreed
        return {str(name): self._known(values) for name, values in every.items()}


def decide(rule: Rule, course: Course, points: ReferencePoints, single: bool) -> Aim:
    """With `single`, it is one answer for all draws."""
    if needs_only_biomass(rule):
        biomass, covariate = course.seen()
        biomass = np.full(len(biomass), np.median(biomass)) if single else biomass
        return Aim("catch", apply_rule(rule, biomass, covariate))
    if callable(rule):
        seen = Seen(course, points, single)
        return Aim(*called(rule, (seen,), seen.biomass.copy()))
    if single and (rule.applied_to == "each-draw" or rule.p_star):
        catches = _Ruling(rule, course, points, False).aim().catch(course)
        return Aim("catch", np.quantile(catches, rule.p_star or 0.5))
    return _Ruling(rule, course, points, single).aim()


def rule_catches(rule: HarvestRule, course: Course, points: ReferencePoints) -> np.ndarray:
    """The posterior of the rule's catch, whose median is the advice."""
    each = not rule.p_star and (rule.is_guideline or rule.applied_to == "each-draw")
    return decide(rule, course, points, not each).catch(course)


def within(catch: Any, last: Any, down: float | None, up: float | None) -> Any:
    """No further than these shares from the `last` catch, unless that was zero."""
    lowest, highest = (0 if down is None else 1 - down), (np.inf if up is None else 1 + up)
    return np.where(
        last > 0, np.clip(catch, last * lowest, np.maximum(last, 1e-300) * highest), catch
    )


class _Ruling:
    """With `single`, the rule reads the median of each quantity."""

    def __init__(
        self, rule: HarvestRule, course: Course, points: ReferencePoints, single: bool
    ) -> None:
        self.rule, self.course, self.points, self.single = rule, course, points, single
        self.biomass, self.covariate = map(self.known, course.seen())

    def known(self, values: Any) -> Any:
        return pd.Series(values).median() if self.single else values

    def level(self, setting: Any) -> Any:
        """On the scale of the indicator."""
        if not isinstance(setting, str):
            return setting
        return self.known(self._scaled(self.points.level(setting, "b", not self.single)))

    def _scaled(self, ssb: np.ndarray) -> np.ndarray:
        if self.rule.reads != "depletion":
            return ssb
        return np.asarray(ssb / np.maximum(self.points.stock.unfished.ssb, 1e-300))

    def indicator(self, multiplier: Any) -> Any:
        if self.rule.reads == "biomass":
            return self.biomass
        before = self.rule.ssb_year == "before"
        return self.known(
            self._scaled(self.course.last_ssb if before else self.course.trial(multiplier).ssb)
        )

    def aim(self) -> Aim:
        aim = self._ramped(self._full())
        if self.rule.escapement is not None:
            aim = self._escaping(aim)
        return self._adjusted(aim)

    def _full(self) -> Aim:
        """The fishing of a stock that is above every level."""
        rule, course = self.rule, self.course
        if rule.fraction is not None or rule.catch is not None:
            return Aim("catch", stated_catch(rule, self.biomass, self.covariate))
        f = spr_name(rule.spr) if rule.spr else rule.f
        if f is None:
            return Aim("f", self.known(course.trial(course.most).f))
        return Aim("f", self.known(self.points.level(f, "f", not self.single)))

    def _ramped(self, full: Aim) -> Aim:
        """Where fishing comes before spawning, the SSB and the cut that it calls for are solved together."""
        rule, course = self.rule, self.course

        def factor(multiplier: Any) -> Any:
            return cut_back(rule, self.indicator(multiplier), self.level)

        most = factor(0.0)
        if np.array_equal(most, factor(full.multiplier(course))):
            return Aim(full.quantity, full.target * most)
        return self._share_of(full, lambda share, multiplier: factor(multiplier) - share)

    def _escaping(self, aim: Aim) -> Aim:
        least = self.known(self.points.level(self.rule.escapement, "b", not self.single))
        return self._share_of(
            aim, lambda _, multiplier: self.known(self.course.ssb_after(multiplier)) - least
        )

    def _share_of(self, aim: Aim, room: Callable[[Any, np.ndarray], Any]) -> Aim:
        """The largest share of `aim` that leaves `room`, a falling function of that share and of its
        multiplier, at 0 or more."""

        def left(share: Any) -> Any:
            return room(share, Aim(aim.quantity, aim.target * share).multiplier(self.course))

        if np.all((whole := left(1.0)) >= 0):
            return aim
        if self.single:
            share = brentq(left, 0, 1, xtol=TOLERANCE) if left(0.0) > 0 else 0.0
        else:
            share = np.where(
                whole >= 0, 1, np.nan_to_num(solve(left, 0, np.ones(len(whole)), 1e-4))
            )
        return Aim(aim.quantity, aim.target * share)

    def _adjusted(self, aim: Aim) -> Aim:
        """With the buffer, the caps and the limits on change. If none has an effect, an F stays an F."""
        rule, course, buffer = self.rule, self.course, self.rule.buffer
        limits = rule.max_decrease, rule.max_increase
        if (buffer, rule.cap, rule.caps, *limits, rule.distribution) == (
            None,
            None,
            [],
            None,
            None,
            1,
        ):
            return aim
        if isinstance(buffer, SigmaBuffer):
            buffer = buffer.factor(course.year - course.simulations.stock.fitted.f_year - 1)
        plain, indicator = self.known(aim.catch(course)), self.indicator(aim.multiplier(course))
        catch = plain * rule.distribution * (1 if buffer is None else buffer)
        limited = within(catch, self.known(course.last_catch), *limits)
        catch = np.where(indicator > self.level(rule.limited_above or 0), limited, catch)
        catch = capped(rule, catch, indicator, self.biomass)
        return aim if np.array_equal(catch, plain) else Aim("catch", catch)
