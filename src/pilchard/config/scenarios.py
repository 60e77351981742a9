"""A model file's settings with a scenario's changes."""

import re
from copy import deepcopy
from typing import Any

from pilchard.config.model_file import Scenario
from pilchard.errors import InputError, suggest


def scenario_settings(settings: dict[str, Any], name: str, scenario: Scenario) -> dict[str, Any]:
    if not re.fullmatch(r"\w[\w-]{0,59}", name):
        raise InputError("its name also names files. Use up to 60 letters, digits, - and _.")
    if "scenarios" in scenario.model:
        raise InputError("a scenario cannot have scenarios. Remove model.scenarios.")
    settings = deepcopy({key: value for key, value in settings.items() if key != "scenarios"})
    for key in scenario.remove:
        table, (*parents, last) = settings, key.split(".")
        for part in parents:
            table = table[part] if isinstance(table.get(part), dict) else {}
        if last not in table:
            raise InputError(f"the file has no key {key} to remove. {suggest(last, table)}")
        del table[last]
    changed, tables = scenario.model.get("data"), settings.get("data", {})
    for key, value in changed.items() if isinstance(changed, dict) else ():
        if isinstance(value, dict) and isinstance(tables.get(key), str):
            raise InputError(
                f"model.data.{key} would replace {tables[key]} for every fleet or survey. If that is "
                f'meant, add remove = ["data.{key}"], and name a table for each that keeps its data.'
            )
    settings["title"] = f"{settings.get('title')}: {scenario.label or name}"
    return _merged(settings, scenario.model)


def _merged(table: Any, changes: Any) -> Any:
    """Tables are merged key by key, but steps by year, like any other value, are replaced whole."""
    both_tables = isinstance(table, dict) and isinstance(changes, dict)
    if not both_tables or any(map(str.isdecimal, changes)):
        return changes
    return table | {key: _merged(table.get(key), value) for key, value in changes.items()}
