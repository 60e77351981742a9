"""Match a priors file to the parameters that a model has."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import partial, reduce
from pathlib import Path
from typing import Any

import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.config.sections import validate
from pilchard.config.selectivity_curves import all_curves
from pilchard.data.compositions import sample_name
from pilchard.equations.declared import NEGLIGIBLE_PROBABILITY
from pilchard.errors import attempt_all, bad_input, suggest
from pilchard.priors import size_checks
from pilchard.priors.catalogue import CATALOGUE
from pilchard.priors.declarations import Prior
from pilchard.priors.production_defaults import production_default
from pilchard.tables.files import read_toml
from pilchard.tables.reading import HOW_TO_WRITE_A_CV, LARGE_CV

# A member of a parameter is a path of names, such as (), ("depm",) or ("spotter", "3").
type Member = tuple[str, ...]
type Priors = dict[str, dict[Member, Prior]]


def member_label(member: Member) -> str:
    return ", ".join(member)


def parameter_label(name: str, member: Member) -> str:
    return f"{name} {member_label(member)}".strip()


def read_assessment_priors(
    path: Path,
    config: ModelFile,
    data: xr.Dataset,
    unused_surveys: set[str],
    needed: dict[str, list[Member]],
    changes: Sequence[dict[str, Any]],
) -> tuple[Priors, list[str]]:
    known = {*config.written.sources, *all_curves(config), *unused_surveys}
    known |= {sample_name("discards", fleet) for fleet in config.written.fleets}
    default = partial(_default, config, data)
    hints = size_checks.hints(config, data)
    priors, notes = read_priors(path, needed, known, default, changes, hints)
    notes += [f"{path.name}: {note}" for note in size_checks.notes(config, data, priors)]
    return priors, notes


def read_priors(
    path: Path | None,
    needed: dict[str, list[Member]],
    known: Collection[str] = (),
    default: Callable[[str, Member], Prior | None] = lambda name, _: CATALOGUE[name].default,
    changes: Sequence[dict[str, Any]] = (),
    hints: dict[str, str] | None = None,
) -> tuple[Priors, list[str]]:
    """A prior for every member of every parameter, and notes on entries that are not used.

    The most specific entry wins: `[catchability.depm]` over `[catchability]` over the default.
    An entry for one of the `known` names that lacks its parameter is noted, not refused. `changes`
    replace the file's entries, in turn. `hints` are added to the error for a missing prior.
    """
    tables = reduce(_replaced, changes, read_toml(path) if path else {})
    path = path or Path()
    notes = []
    for name, table in tables.items():
        if name not in CATALOGUE:
            raise bad_input(path, f"key {name}", f"no such parameter. {suggest(name, CATALOGUE)}")
        if not isinstance(table, dict):
            problem = f"must be a table. To fix it, write [{name}] and below it fixed = {table!r}."
            raise bad_input(path, f"key {name}", problem)
        unused = _unused(path, name, table, needed[name], known) if name in needed else [name]
        for key in unused:
            notes.append(f"{path.name}: this model has no {key}; that prior is not used.")

    def resolve(name: str, members: list[Member]) -> dict[Member, Prior]:
        table, hint = tables.get(name, {}), (hints or {}).get(name, "")
        return {m: _resolve(path, default, name, table, m, members, hint) for m in members}

    found = attempt_all(partial(resolve, *each) for each in needed.items())
    priors = dict(zip(needed, found, strict=True))
    for name, members in priors.items():
        if any((prior.cv or 0) >= LARGE_CV for prior in members.values()):
            notes.append(f"{path.name}: {name} has a CV of {LARGE_CV} or more. {HOW_TO_WRITE_A_CV}")
    return priors, notes


def _replaced(table: Any, changes: Any) -> Any:
    """A prior's keys are replaced all together, and the priors of members below it one by one."""
    if not (isinstance(table, dict) and isinstance(changes, dict)):
        return changes
    if not all(isinstance(value, dict) for value in changes.values()):
        table = {key: value for key, value in table.items() if isinstance(value, dict)}
    return table | {key: _replaced(table.get(key), value) for key, value in changes.items()}


def _unused(
    path: Path, key: str, table: dict, members: list[Member], known: Collection[str]
) -> list[str]:
    """Entries for real fleets or surveys that lack this parameter. Other strangers are errors."""
    valid = list(dict.fromkeys(member[0] for member in members if member))
    unused = []
    for name, entry in table.items():
        if not isinstance(entry, dict):
            if name not in Prior.model_fields:
                remedy = suggest(name, Prior.model_fields)
                if name in valid:
                    remedy = f"To fix it, write {name} = {{ fixed = {entry!r} }}."
                raise bad_input(path, f"key {key}", f"unknown key '{name}'. {remedy}")
        elif name in valid:
            inner = [member[1:] for member in members if member[0] == name]
            unused += _unused(path, f"{key}.{name}", entry, inner, set())
        elif name in known and valid:
            unused.append(f"{key}.{name}")
        else:
            problem = f"{key} has no separate prior for '{name}'. {suggest(name, valid)}"
            raise bad_input(path, f"key {key}.{name}", problem)
    return unused


def _resolve(
    path: Path,
    default: Callable[[str, Member], Prior | None],
    name: str,
    table: dict,
    member: Member,
    members: list[Member],
    hint: str,
) -> Prior:
    found = None
    for depth in range(len(member) + 1):
        fields = {key: value for key, value in table.items() if not isinstance(value, dict)}
        if fields:
            found = ".".join((name, *member[:depth])), fields
        table = table.get(member[depth], {}) if depth < len(member) else {}
    full_key = name if hint else ".".join((name, *member))
    if found is None:
        if prior := default(name, member):
            return prior
        raise bad_input(
            path,
            f"key {full_key}",
            f"needs a prior ({CATALOGUE[name].meaning}). Add a table [{full_key}] with "
            'fixed = value, or with distribution = "lognormal", median and cv, for example.' + hint,
        )
    key, fields = found
    siblings = [other for other in members if other[:-1] == member[:-1]]
    for field, value in fields.items():
        if isinstance(value, list) and member:
            if len(value) != len(siblings):
                each = ", ".join(other[-1] for other in siblings)
                problem = f"has {len(value)} values. Give one for each of {each}."
                raise bad_input(path, f"key {key}.{field}", problem)
            fields[field] = value[siblings.index(member)]
    prior = validate(Prior, fields, path, key)
    if problem := _outside_domain(name, prior):
        raise bad_input(path, f"key {key}", problem)
    return prior


def _default(config: ModelFile, data: xr.Dataset, name: str, member: Member) -> Prior | None:
    if config.production and (prior := production_default(config, data, name, member)):
        return prior
    if name == "catchability" and config.written.surveys[member[0]].catchability_of:
        return Prior(fixed=1, reason="Default: the two surveys have one catchability.")
    if name == "catchability" and config.written.surveys[member[0]].measures_ssb:
        return None  # an absolute estimate is the scale of the assessment: it must be stated
    if name.endswith("midpoint"):
        first, last = config.ages
        mean = first + (0.75 if "falling" in name else 0.25) * (last - first)
        reason = "Default: anywhere in the range of ages."
        return Prior(distribution="normal", mean=mean, sd=(last - first) / 2, reason=reason)
    return CATALOGUE[name].default


def _outside_domain(name: str, prior: Prior) -> str:
    parameter = CATALOGUE[name]
    lower, upper = parameter.domain
    limits = f"above {lower:g}" if upper == math.inf else f"between {lower:g} and {upper:g}"
    if prior.fixed is not None:
        if lower < prior.fixed < upper or prior.fixed in parameter.attainable:
            return ""
        return f"{prior.fixed:g} is impossible: {name} lies {limits}. Change it."
    stretched = prior.distribution == "beta" and None not in (prior.lower, prior.upper)
    ends = (
        [prior.quantile(p) for p in (NEGLIGIBLE_PROBABILITY, 1 - NEGLIGIBLE_PROBABILITY)]
        if stretched
        else prior.support
    )
    if ends[0] < lower or ends[1] > upper:
        return (
            f"this prior allows impossible values: {name} lies {limits}. Set lower and upper, "
            "or choose another distribution."
        )
    if name == "initial_f" and (prior.distribution, prior.support) != ("lognormal", (0, math.inf)):
        return "F is solved from the catch, which a bound would block. Use an unbounded lognormal."
    return ""
