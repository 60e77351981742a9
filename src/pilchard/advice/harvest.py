"""The parts of a harvest rule that are only arithmetic, and so the whole of a harvest guideline."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from pilchard.config.harvest_rules import CovariateFraction, HarvestRule
from pilchard.errors import bad_input
from pilchard.models.assessment import ModelSource, load

# A user's function takes arrays of biomass and of the covariate, or else one `Seen`.
type Rule = HarvestRule | Callable[..., Any]


def harvest_fraction(rule: HarvestRule, covariate: Any) -> Any:
    """A fixed fraction; or a polynomial in the covariate, or the rising branch of a quadratic, within its
    limits."""
    fraction = rule.fraction
    if not isinstance(fraction, CovariateFraction):
        return fraction
    covariate = covariate if fraction.value is None else fraction.value
    if fraction.quadratic:
        a, b, c = fraction.quadratic
        if a != 0:
            turning_point = -b / (2 * a)
            covariate = (np.maximum if a > 0 else np.minimum)(covariate, turning_point)
        share = a * covariate**2 + b * covariate + c
    else:
        share = np.polyval(fraction.polynomial or [], covariate)
    return np.clip(share, fraction.minimum, fraction.maximum)


def cut_back(rule: HarvestRule, indicator: Any, level: Callable[[Any], Any] = float) -> Any:
    """The factor on the rule's fishing. `level` gives a setting's value on the scale of the indicator.

    It is (indicator - limit) / (trigger - limit) between those two, and for a ramp in catch, that times
    trigger / indicator.
    """
    factor = 1.0 * (indicator > level(rule.threshold))
    if rule.trigger is None:
        return factor
    trigger, limit = level(rule.trigger), level(rule.limit)
    line = (indicator - limit) / np.maximum(trigger - limit, 1e-300)
    if rule.ramp == "catch":
        line = line * trigger / np.maximum(np.minimum(indicator, trigger), 1e-300)
    return factor * np.clip(line, 0, 1)


def stated_catch(rule: HarvestRule, biomass: Any, covariate: Any) -> Any:
    """A constant, or max(biomass - cutoff, 0) x fraction."""
    if rule.catch is not None:
        return rule.catch + 0 * biomass
    return np.maximum(biomass - rule.cutoff, 0) * harvest_fraction(rule, covariate)


def capped(rule: HarvestRule, catch: Any, indicator: Any, biomass: Any) -> Any:
    catch = np.minimum(catch, rule.cap or np.inf)
    for cap in rule.caps:
        applies = (indicator > cap.above) & (indicator < (cap.below or np.inf))
        applies &= indicator <= (cap.up_to or np.inf)
        most = cap.catch if cap.fraction is None else cap.fraction * biomass
        catch = catch - applies * np.maximum(catch - most, 0)
    return catch


def needs_only_biomass(rule: Rule) -> bool:
    """Whether it is a guideline, or a function of biomass and the covariate."""
    if not callable(rule):
        return rule.is_guideline
    try:
        inspect.signature(rule).bind(0, 0)
    except TypeError:
        return False
    except ValueError:  # it is built in, and has no signature to read
        pass
    return True


def apply_rule(rule: Rule, biomass: Any, covariate: Any) -> Any:
    """The catch of a rule that needs only the biomass, elementwise."""
    if callable(rule):
        biomass = np.asarray(biomass)
        given = biomass.copy(), np.broadcast_to(covariate, biomass.shape).copy()
        return called(rule, given, biomass)[1]
    catch = stated_catch(rule, biomass, covariate) * cut_back(rule, biomass) * rule.distribution
    return capped(rule, catch if rule.buffer is None else catch * rule.buffer, biomass, biomass)


def called(rule: Callable[..., Any], given: tuple, biomass: np.ndarray) -> tuple[str, np.ndarray]:
    """What a user's function sets, "catch" or "f", and its value for each biomass."""
    name = f"rule {getattr(rule, '__name__', rule)}"
    try:
        answer = rule(*given)
        ((quantity, values),) = answer.items() if isinstance(answer, dict) else [("catch", answer)]
        values = np.broadcast_to(np.asarray(values, dtype=float), biomass.shape)
    except Exception as error:
        remedy = "Make it take arrays of biomass and the covariate, and return catches."
        if len(given) == 1:
            remedy = 'Make it take the stock, and return catches, or {"f": values}.'
        raise bad_input(name, "", f"failed ({error!r}). {remedy}") from error
    if quantity not in ("catch", "f")[: 3 - len(given)]:
        problem = f"set '{quantity}'. Make it return catches, or take the stock alone and set 'f'."
        raise bad_input(name, "", problem)
    if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
        problem = f"gave {values[wrong][0]:g} at a biomass of {biomass[wrong][0]:g}. Make it give 0 or more."
        raise bad_input(name, "", problem)
    return quantity, values


def harvest_guideline(model: ModelSource, biomass: Any, covariate: Any = None) -> Any:
    """The guideline that a model's rule gives for a biomass (a number or any array).

    `covariate`, such as temperature, defaults to its value in the terminal year.
    """
    assessment = load(model)
    rule = assessment.config.harvest_rule
    if rule is None:
        raise bad_input(assessment.name, "key harvest_rule", "the model has no rule. Add one.")
    if not rule.is_guideline:
        problem = "its catch depends on more than the biomass. Use pilchard project on a run."
        raise bad_input(assessment.name, "key harvest_rule", problem)
    if covariate is None:
        covariate = assessment.data["harvest_covariate"].values[-1]
    elif isinstance(rule.fraction, CovariateFraction):
        following = rule.fraction.model_copy(update={"value": None})
        rule = rule.model_copy(update={"fraction": following})
    return apply_rule(rule, biomass, covariate)
