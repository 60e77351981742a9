"""The harvest guideline: a share of the biomass above a cutoff."""

from typing import Any

import numpy as np

from pilchard.data.schema import CovariateFraction, HarvestRule
from pilchard.errors import bad_input
from pilchard.models.assessment import ModelSource, load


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


def apply_rule(rule: HarvestRule, biomass: Any, covariate: Any) -> Any:
    """min(cap, max(biomass - cutoff, 0) x fraction x distribution), elementwise."""
    surplus = np.maximum(biomass - rule.cutoff, 0)
    return np.minimum(
        surplus * harvest_fraction(rule, covariate) * rule.distribution, rule.cap or np.inf
    )


def harvest_guideline(model: ModelSource, biomass: Any, covariate: Any = None) -> Any:
    """The guideline that a model's rule gives for a biomass (a number or any array).

    `covariate`, such as temperature, defaults to its value in the model's last year.
    """
    assessment = load(model)
    rule = assessment.config.harvest_rule
    if rule is None:
        raise bad_input(assessment.name, "key harvest_rule", "the model has no rule. Add one.")
    if covariate is None:
        covariate = assessment.data["harvest_covariate"].values[-1]
    return apply_rule(rule, biomass, covariate)
