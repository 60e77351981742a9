"""Checks of the keys on advice, made before any sampling. Each raises ValueError."""

from pilchard.config.harvest_rules import HarvestRule
from pilchard.config.model_file import ModelFile
from pilchard.config.steps import can_name_a_rule, read_steps


def check_advice(config: ModelFile) -> None:
    for name in (name for name in config.rules if not can_name_a_rule(name)):
        raise ValueError(
            f"key rules.{name}: an option could not name it. Rename it, with no , or =."
        )
    for name, rule in config.named_rules.items():
        key = "harvest_rule" if name == "rule" else f"rules.{name}"
        if rule.covariate not in (None, config.rule_covariate):
            problem = "all rules must follow the same covariate."
            raise ValueError(
                f"key {key}.fraction.covariate: {problem} Use '{config.rule_covariate}'."
            )
        if config.production and _needs_ages(rule):
            raise ValueError(
                f"key {key}: a surplus production model has no spawning per recruit. Use such as "
                'f = "fmsy" and trigger = "0.5 bmsy".'
            )
    advice, (first, last) = config.advice, config.years
    try:
        read_steps(config.intermediate, [*config.named_rules, "none"])
    except ValueError as error:
        raise ValueError(f"key advice.intermediate: {error}") from None
    periods = {"long_term.years": advice.long_term.years}
    periods |= {f"reference_years.{key}": years for key, years in advice.reference_years or ()}
    for key, years in periods.items():
        if years and not first <= years[0] <= years[1] <= last:
            raise ValueError(f"key advice.{key}: must lie within {first} to {last}. Change it.")
    if config.production and (advice.fmsy_proxy or any(periods.values()) or advice.long_term.curve):
        raise ValueError(
            "key advice: fmsy_proxy, reference_years, long_term.curve and long_term.years need ages. "
            "Remove them."
        )


def _needs_ages(rule: HarvestRule) -> bool:
    named = (value for _, value in rule if isinstance(value, str))
    return bool(rule.spr) or any(name.endswith(("%", "f0.1", "fmax")) for name in named)
