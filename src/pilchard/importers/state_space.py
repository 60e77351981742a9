"""A state-space model of an imported stock: its data as numbers at age, and the recommended structure."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pilchard.data.rough_size import equilibrium_numbers
from pilchard.errors import span
from pilchard.importers.draft import Draft, Notes, lognormal

KEPT = ("title", "biology", "reporting", "advice", "fleets", "surveys", "data")
FLEET_KEYS = (
    "label",
    "ages",
    "weight",
    "unfitted_years",
    "directed",
    "discards",
    "ages_include_discards",
)
# Kept too by a fleet that is not fitted at age.
TOTALS_KEYS = ("cv", "aged_only", "offset", "composition")
SURVEY_KEYS = ("label", "ages", "plus_group", "timing")


def at_age(imported: Draft) -> Draft:
    """The same stock with F at age as a random walk, survival that deviates, and each fleet and survey that
    has numbers at age fitted as such. Its groups of ages and its recruitment are left to be chosen."""
    model = {key: deepcopy(imported.model[key]) for key in KEPT if key in imported.model}
    notes: dict[str, Any] = vars(Notes())
    draft = replace(
        imported, model=model, tables=dict(imported.tables), name="state-space", **notes
    )
    fleets, surveys = model["fleets"], model["surveys"]
    draft.numbers = {
        name: own for name, own in imported.numbers.items() if name in fleets | surveys
    }
    for name, fleet in fleets.items():
        keys = FLEET_KEYS if name in draft.numbers else FLEET_KEYS + TOTALS_KEYS
        fleets[name] = {key: fleet[key] for key in keys if key in fleet} | {"f_at_age": {}}
    for name in surveys.keys() & draft.numbers.keys():
        surveys[name] = {key: surveys[name].get(key) for key in SURVEY_KEYS}
    for survey in surveys.values():
        if survey.pop("catchability_walk", None):
            survey["catchability_deviations"] = {"over_years": "random-walk"}
    for name, numbers in draft.numbers.items():
        (fleets | surveys)[name]["numbers_at_age"] = {}
        key = "catch_at_age" if name in fleets else "survey_at_age"
        for table in (key, "indices"):
            _remove_rows(draft, table, name)
        draft.add_rows(key, (numbers > 0).any(axis=1), name, at_age=numbers)
        if name in fleets:
            _use_lone_ages(draft, name)
    draft.priors = {
        key: prior
        for key, prior in imported.priors.items()
        if (key[0].startswith("selectivity") or key[0] == "catchability")
        and key[1:2] in [(name,) for name in surveys.keys() - draft.numbers.keys()]
    }
    model["survival"] = {}
    draft.used += [
        "The same data as in ../imported, whose README.md says how each file was read. A change to a table "
        "there does not reach this copy.",
    ]
    for name in fleets | surveys:
        what = "numbers at age" if name in draft.numbers else "its total and any age compositions"
        draft.used.append(f"{name}: {what}.")
    draft.assumed.append("Zeros among numbers at age are not fitted, as in SAM.")
    return draft


def _remove_rows(draft: Draft, key: str, name: str) -> None:
    if (file := draft.model["data"].get(key)) is not None:
        table = draft.tables.pop(file)
        if (kept := table.iloc[:, 1] != name).any():
            draft.tables[file] = table[kept]
        else:
            del draft.model["data"][key]


def _use_lone_ages(draft: Draft, name: str) -> None:
    """A year with one age has no composition, but it has an observation."""
    fleet, numbers = draft.model["fleets"][name], draft.numbers[name]
    unfitted = np.isin(draft.years, fleet.get("unfitted_years", ()))
    lone = unfitted & (numbers > 0).any(axis=1)
    fleet["unfitted_years"] = draft.years[unfitted & ~lone].tolist() or None
    weights = pd.Series(np.nansum(numbers * draft.values(fleet["weight"]), axis=1), draft.years)
    table = draft.tables["landings.csv"] = draft.tables["landings.csv"].copy()
    rows = ((table["fleet"] == name) & table["year"].isin(draft.years[lone])).to_numpy()
    table.loc[rows, "landings"] = weights[lone].to_numpy()


def ages_of(draft: Draft, source: dict[str, Any]) -> range:
    first, last = source.get("ages") or draft.ages[[0, -1]]
    return range(first, last + 1)


def rough_numbers(draft: Draft) -> list[float]:
    """At age and to two figures, of an equilibrium stock that could supply the catches."""
    natural = draft.values(draft.model["biology"]["natural_mortality"])
    landings = draft.tables["landings.csv"].groupby("year")["landings"].sum().to_numpy()
    weight = draft.values(next(iter(draft.model["fleets"].values()))["weight"])
    numbers = equilibrium_numbers(natural, weight[None], landings[None])
    return [float(f"{each:.2g}") for each in numbers]


def add_size_priors(draft: Draft, recruitment: str) -> None:
    numbers = rough_numbers(draft)
    reason = "Added on import: within a factor of 400 of a stock that could supply the catches."
    draft.priors[(recruitment,)] = lognormal(numbers[0], 3, reason)
    draft.priors[("initial_numbers",)] = lognormal(numbers[0], 3, reason) | {"median": numbers[1:]}


def recommended_model(imported: Draft) -> Draft:
    """One set of rules for all stocks."""
    draft = at_age(imported)
    model = draft.model
    model["recruitment"] = {"curve": "mean", "random_walk": True, "bias_correction": False}
    model["survival"] = {"over_years": "ar1", "over_ages": "ar1"}
    add_size_priors(draft, "initial_recruitment")
    for name, source in (model["fleets"] | model["surveys"]).items():
        ages = ages_of(draft, source)
        # Without that tie, fewer old fish and less fishing of them cannot be told apart.
        tied = [*ages[:-2], span(ages[-2:])] if len(ages) > 3 else "each"
        if name in model["fleets"]:
            source["f_at_age"] = {"ages": tied, "over_ages": "ar1"}
        else:
            source["catchability_deviations"] = {"over_years": "random-walk"}
        if name in draft.numbers:
            source["numbers_at_age"] = {"sd_ages": _young_and_old(ages)}
        if name in draft.numbers and name in model["surveys"]:
            source["numbers_at_age"] |= {"catchability_ages": tied, "correlation_ages": "all"}
    draft.assumed.append(
        "The model is the recommended one. Recruitment, F at age and each survey's catchability are random "
        "walks, and the deviations in survival are correlated over years and ages. Review it."
    )
    return draft


def _young_and_old(ages: range) -> Any:
    """The first age and the last two are the least well sampled, so they have SDs of their own."""
    if len(ages) > 4:
        return [ages[0], span(ages[1:-2]), span(ages[-2:])]
    return [ages[0], span(ages[1:])] if len(ages) > 2 else "all"
