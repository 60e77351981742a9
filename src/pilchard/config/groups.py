"""Groups of ages that share a parameter, as a model file writes them."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import PlainValidator

from pilchard.errors import span

GROUP = re.compile(r"(?:\s*([^\W\d][\w-]*)\s*:)?((?:\s*\d{1,4}\s*(?:-\s*\d{1,4}\s*)?(?:,|$))+)")
HOW = 'such as [1, "2-3", "4-9"]'


def numbers_in(text: str | int) -> list[int]:
    """The ages or years of a group, such as "2-4, 6" or "old: 7-9"."""
    if not (found := GROUP.fullmatch(str(text))):
        raise ValueError(
            f'\'{text}\' is not a number or a range. Write it as 3, "3-6" or "1, 3-6".'
        )
    ends = [[int(end) for end in part.split("-")] for part in found[2].split(",") if part.strip()]
    if any(each[0] > each[-1] for each in ends):
        raise ValueError(f"'{text}' runs backward. Put the lower number first.")
    return [number for each in ends for number in range(each[0], each[-1] + 1)]


def _groups(value: Any) -> Any:
    if value in (None, "all", "each"):
        return value
    if not (isinstance(value, list) and value):
        raise ValueError(f'must be "all", "each" or a list of groups of ages, {HOW}.')
    ages = [age for group in value for age in numbers_in(group)]
    if twice := {age for age in ages if ages.count(age) > 1}:
        raise ValueError(f"age {span(twice)} is in more than one group. List each age once.")
    return value


def _numbers(value: Any) -> Any:
    return value if value is None or numbers_in(value) else None


AgeGroups = Annotated[Any, PlainValidator(_groups)]
Numbers = Annotated[Any, PlainValidator(_numbers)]


def members(setting: Any, ages: Sequence[int], *owner: str) -> dict[int, tuple[str, ...]]:
    """The name that each grouped age's parameter goes by in the priors file, in the order listed.

    It is the fleet or survey and the ages, unless the group has a name of its own, which others may share.
    """
    groups = [span(ages)] if setting == "all" else ages if setting == "each" else setting
    found: dict[int, tuple[str, ...]] = {}
    for group in groups if ages and groups else ():
        name, own = str(group).rpartition(":")[0].strip(), numbers_in(group)
        found |= dict.fromkeys(own, (name,) if name else (*owner, span(own).replace(" ", "")))
    return found


def check_groups(key: str, setting: Any, ages: Sequence[int], complete: bool = True) -> None:
    listed = set(members(setting, ages))
    if strangers := listed - set(ages):
        raise ValueError(
            f"key {key}: age {span(strangers)} is not among the ages that it applies to, "
            f"{span(ages)}. Remove it."
        )
    if complete and (absent := set(ages) - listed):
        raise ValueError(f"key {key}: age {span(absent)} is in no group. Add it.")
