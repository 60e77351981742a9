"""The harvest guideline: a share of the biomass above a cutoff."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pilchard.config.advising import CovariateFraction, HarvestRule
from pilchard.errors import bad_input
from pilchard.models.assessment import ModelSource, load

# A user's rule takes arrays of biomass and of the covariate, and gives the catch for each.
type Rule = HarvestRule | Callable[[np.ndarray, np.ndarray], Any]


def harvest_fraction(rule: HarvestRule, covariate: Any) -> Any:
    """A fixed fraction, or the rising branch of a quadratic in the covariate, within its limits."""
    fraction = rule.fraction
    if not isinstance(fraction, CovariateFraction):
        return fraction
    a, b, c = fraction.quadratic
    if a != 0:
        turning_point = -b / (2 * a)
        covariate = (np.maximum if a > 0 else np.minimum)(covariate, turning_point)
    return np.clip(a * covariate**2 + b * covariate + c, fraction.minimum, fraction.maximum)


def apply_rule(rule: Rule, biomass: Any, covariate: Any) -> Any:
    """min(cap, max(biomass - cutoff, 0) x fraction x distribution), elementwise; or a user's function."""
    if callable(rule):
        return _checked(rule, np.asarray(biomass), covariate)
    surplus = np.maximum(biomass - rule.cutoff, 0) * (biomass > rule.threshold)
    catch = surplus * harvest_fraction(rule, covariate) * rule.distribution
    return np.minimum(catch, rule.cap or np.inf)


def _checked(rule: Callable[..., Any], biomass: np.ndarray, covariate: Any) -> np.ndarray:
    name = f"rule {getattr(rule, '__name__', rule)}"
    try:
        given = biomass.copy(), np.broadcast_to(covariate, biomass.shape).copy()
        catch = np.broadcast_to(np.asarray(rule(*given), dtype=float), biomass.shape)
    except Exception as error:
        problem = f"failed ({error!r}). Make it take arrays of biomass and the covariate, and return catches."
        raise bad_input(name, "", problem) from error
    if (wrong := ~(np.isfinite(catch) & (catch >= 0))).any():
        problem = f"gave {catch[wrong][0]:g} at a biomass of {biomass[wrong][0]:g}. Make it give 0 or more."
        raise bad_input(name, "", problem)
    return catch


def harvest_guideline(model: ModelSource, biomass: Any, covariate: Any = None) -> Any:
    """The guideline that a model's rule gives for a biomass (a number or any array).

    `covariate`, such as temperature, defaults to its value in the terminal year.
    """
    assessment = load(model)
    rule = assessment.config.harvest_rule
    if rule is None:
        raise bad_input(assessment.name, "key harvest_rule", "the model has no rule. Add one.")
    if covariate is None:
        covariate = assessment.data["harvest_covariate"].values[-1]
    return apply_rule(rule, biomass, covariate)
