"""Named harvest rules, from a TOML file or a mapping. A list of values sweeps a setting."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

from pilchard.config.model_file import CovariateFraction, HarvestRule
from pilchard.config.sections import validate
from pilchard.errors import bad_input
from pilchard.tables.files import read_toml

MAX_RULES = 500

type RuleSource = Mapping[str, Any] | str | PathLike[str]


@dataclass(frozen=True)
class NamedRule:
    """`rule` is settings or a user's function. If its `family` sweeps one `setting`, it has this `value`."""

    rule: Any
    family: str
    setting: str = ""
    value: float = float("nan")


def read_rules(source: RuleSource, covariate: str | None) -> dict[str, NamedRule]:
    """`covariate` is the only one that a rule's fraction may follow."""
    path = Path("rules" if isinstance(source, Mapping) else source)
    rules: dict[str, NamedRule] = {}
    for family, table in (source if isinstance(source, Mapping) else read_toml(path)).items():
        if callable(table) or isinstance(table, HarvestRule):
            rules[family] = NamedRule(table, family)
            continue
        if not isinstance(table, dict):
            raise bad_input(
                path, f"key {family}", "is not a rule. Start each with a line such as [my-rule]."
            )
        swept = {
            key: values for key, values in table.items() if isinstance(values, list) and values
        }
        for values in product(*swept.values()):
            settings = dict(zip(swept, values, strict=True))
            rule = validate(HarvestRule, table | settings, path, family)
            if (
                isinstance(rule.fraction, CovariateFraction)
                and rule.fraction.covariate != covariate
            ):
                remedy = (
                    f"Use '{covariate}'."
                    if covariate
                    else "The model's own harvest rule must name it."
                )
                raise bad_input(
                    path, f"key {family}.fraction.covariate", f"is not simulated. {remedy}"
                )
            if not all(isinstance(value, int | float) for value in values):
                raise bad_input(
                    path, f"key {family}", "only numbers can be swept. Give each its own rule."
                )
            name = " ".join([family, *(f"{key} {value:.10g}" for key, value in settings.items())])
            rules[name] = NamedRule(
                rule, family, *(next(iter(settings.items())) if len(settings) == 1 else ())
            )
            if len(rules) > MAX_RULES:
                raise bad_input(
                    path,
                    f"key {family}",
                    f"brings the rules to over {MAX_RULES}. Sweep fewer values.",
                )
    if not rules:
        raise bad_input(
            path, "", "has no rule. Add a table such as [my-rule], with fraction = 0.1."
        )
    return rules
