"""Named harvest rules, from a TOML file or a mapping. A list of values sweeps a setting."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

from pilchard.config.harvest_rules import HarvestRule
from pilchard.config.sections import validate
from pilchard.errors import InputError, bad_input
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

    def error(key: str, problem: str) -> InputError:
        return bad_input(path, f"key {key}", problem)

    for family, table in (source if isinstance(source, Mapping) else read_toml(path)).items():
        if callable(table) or isinstance(table, HarvestRule):
            rules[family] = NamedRule(table, family)
            continue
        if not isinstance(table, dict):
            raise error(family, "is not a rule. Start each with a line such as [my-rule].")
        swept = {key: each for key, each in table.items() if isinstance(each, list) and each}
        swept.pop("caps", None)
        for values in product(*swept.values()):
            settings = dict(zip(swept, values, strict=True))
            rule = validate(HarvestRule, table | settings, path, family)
            if rule.covariate not in (None, covariate):
                remedy = "The model's own harvest rule must name it."
                if covariate:
                    remedy = f"Use '{covariate}'."
                raise error(f"{family}.fraction.covariate", f"is not simulated. {remedy}")
            if not all(isinstance(value, int | float) for value in values):
                raise error(family, "only numbers can be swept. Give each its own rule.")
            name = " ".join([family, *(f"{key} {value:.10g}" for key, value in settings.items())])
            sweep = settings.popitem() if len(settings) == 1 else ()
            rules[name] = NamedRule(rule, family, *sweep)
            if len(rules) > MAX_RULES:
                raise error(family, f"brings the rules to over {MAX_RULES}. Sweep fewer values.")
    if not rules:
        remedy = "Add a table such as [my-rule], with fraction = 0.1."
        raise bad_input(path, "", f"has no rule. {remedy}")
    return rules
