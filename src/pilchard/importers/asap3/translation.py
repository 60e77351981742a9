"""Express an ASAP3 input file as a Pilchard model."""

from pathlib import Path
from typing import Any

import numpy as np

from pilchard.data.rough_size import equilibrium_numbers
from pilchard.errors import span
from pilchard.importers.asap3 import parameter_priors as priors
from pilchard.importers.asap3.account import account_for
from pilchard.importers.asap3.reader import MISALIGNED, Asap3, read_asap3
from pilchard.importers.draft import Draft, fixed, keys_for, lognormal

CATCH_OFFSET = 1e-5
# An index is worth turning into numbers at age if this share of its years have ages.
MOSTLY_AGED = 0.9
# ASAP3 samples under a penalty of 10,000 times the squared mean recruitment deviation. With
# steepness estimated, that is a curved ridge too thin for NUTS, and a looser one gives the same mode.
MEAN_SD, LOOSE_MEAN_SD = 20_000**-0.5, 0.05


def draft_asap3(path: Path) -> Draft:
    file = read_asap3(path)
    years = file["first year"] + np.arange(file["Y"])
    ages = np.arange(1, file["A"] + 1)
    draft = Draft(f"the ASAP3 file {path.name!r}", years, ages)
    fallbacks = [f"fleet_{g + 1}" for g in range(file["G"])]
    fallbacks += [f"index_{k + 1}" for k in range(file["K"])]
    keys = keys_for(file.fleet_names + file.index_names, fallbacks)
    fleets, indices = keys[: file["G"]], keys[file["G"] :]
    draft.model |= {"title": file.title, "biology": _biology(draft, file)}
    _recruitment(draft, file)
    _initial_numbers(draft, file)
    for at, name in enumerate(fleets):
        _fleet(draft, file, at, name)
    for at, name in enumerate(indices):
        _index(draft, file, at, name, fleets)
    draft.model["reporting"] = {
        "f_ages": _age_range(file, "F report ages", (), *file["F report ages"]),
        "f_weighting": ("none", "numbers", "biomass")[file["F report weighting"] - 1],
    }
    draft.model["advice"] = {"averaging_years": 1}
    account_for(draft, file, fleets, indices)
    return draft


def _weight(draft: Draft, file: Asap3, pointer: int) -> Any:
    weight = file["weights"][pointer - 1]
    for cell in np.argwhere(weight < 0):
        raise file.error("weights", (pointer - 1, *cell), "a weight is negative. Correct it.")
    return draft.at_age(f"weight_{pointer}", weight)


def _age_range(file: Asap3, field: str, at: Any, first: int, last: int) -> list[int]:
    if not 1 <= first <= last <= file["A"]:
        problem = f"ages {first} to {last} are not a range within 1 to {file['A']}."
        raise file.error(field, at, f"{problem} {MISALIGNED}")
    return [first, last]


def _biology(draft: Draft, file: Asap3) -> dict[str, Any]:
    spawning, january = file["weight pointers"][-2:]
    if (zero := file["natural mortality"] == 0).any():
        raise file.error("natural mortality", zero, "M is 0. Make it positive.")
    biology = {
        "weight": _weight(draft, file, january),
        "spawning_time": file["spawning time"],
        "natural_mortality": draft.at_age("natural_mortality", file["natural mortality"]),
    }
    if file["fecundity option"] == 1 or file["maturity"].max() > 1:
        weight = 1 if file["fecundity option"] == 1 else file["weights"][spawning - 1]
        output = file["maturity"] * weight
        draft.assumed.append(
            "The maturity table holds fecundity, so it is written as spawning_weight."
        )
        return biology | {"maturity": 1, "spawning_weight": draft.at_age("fecundity", output)}
    maturity = draft.at_age("maturity", file["maturity"])
    return biology | {"maturity": maturity, "spawning_weight": _weight(draft, file, spawning)}


def _equilibrium_numbers(file: Asap3) -> np.ndarray:
    weights = file["weights"][file["weight pointers"][: 2 * file["G"] : 2] - 1]
    return equilibrium_numbers(file["natural mortality"], weights, file["catch"][:, :, -1])


def _scaler_prior(file: Asap3) -> dict[str, Any]:
    """With steepness estimated, a straight line through the origin fits any large enough scaler."""
    prior = priors.level_prior(file, "scaler")
    if prior["reason"] != priors.ADDED or not priors.estimated(file, "steepness"):
        return prior
    equilibrium, output = _equilibrium_numbers(file), file["maturity"][-1]
    if file["fecundity option"] != 1:
        output = output * file["weights"][file["weight pointers"][-2] - 1, -1]
    centre = equilibrium[0] if file["scaler kind"] == 1 else equilibrium @ output
    reason = "Added on import: within a factor of 20 of a stock that could supply the catches."
    return lognormal(float(f"{centre:.2g}"), 1.5, reason)


def _recruitment(draft: Draft, file: Asap3) -> None:
    scale = "recruitment" if file["scaler kind"] == 1 else "ssb"
    sd, reason = priors.step_sd(file, "recruitment")
    if (typical := float(np.median(sd))) == 0:
        raise file.error("recruitment CV", (), "these CVs are as good as 0. Make them larger.")
    counted = file["likelihood constants"] == 1 and priors.estimated(file, "recruitment")
    draft.model["recruitment"] = {
        "curve": "beverton-holt",
        "lag": 1,
        "first_years": "own-ssb",
        "scale": scale,
        "reference_years": [draft.years[-1]] * 2,
        "bias_correction": False,
        "relative_sd": draft.by_year(sd / typical),
        "mean_deviation_sd": LOOSE_MEAN_SD if priors.estimated(file, "steepness") else MEAN_SD,
        "asap_log_weight": file["recruitment lambda"] if counted else None,
    }
    steepness = priors.guess(file, "steepness")
    phase = 1 if priors.estimated(file, "steepness") else -1
    if phase < 0 and not 0.2 < steepness <= 1:
        problem = f"{steepness:g} must be above 0.2 and at most 1. Change it."
        raise file.error("steepness guess", (), problem)
    setting = steepness, phase, file["steepness lambda"], file["steepness CV"]
    draft.priors[("steepness",)] = priors.bounded_prior(setting, 0.2, 1.0)
    draft.priors[(f"unfished_{scale}",)] = _scaler_prior(file)
    draft.priors[("recruitment_sd",)] = fixed(typical, reason)


def _initial_numbers(draft: Draft, file: Asap3) -> None:
    name = "initial_numbers"
    if not priors.estimated(file, name):
        older = [priors.guess(file, name, age) for age in range(1, file["A"])]
        draft.priors[(name,)] = fixed(older, priors.HELD)
        return
    # Unpenalised guesses are often orders of magnitude out, so they make a poor centre.
    equilibrium = _equilibrium_numbers(file)
    draft.priors[(name,)] = {
        "distribution": "loguniform",
        "lower": [float(f"{number / 1e5:.2g}") for number in equilibrium[1:]],
        "upper": [float(f"{number * 1e3:.2g}") for number in equilibrium[1:]],
        "reason": "Added on import: flat over eight orders of magnitude, about an equilibrium stock that "
        "could supply the catches.",
    }
    if weight := file[f"{name} lambda"]:
        initial = {"penalty_sd": priors.weighted_sd(file[f"{name} CV"], weight)}
        draft.model["initial"] = initial
        if file[f"{name} option"] == 1:
            initial["asap_log_weight"] = weight
        else:
            initial["penalty_centre"] = [priors.guess(file, name, age) for age in range(file["A"])]


def _fleet(draft: Draft, file: Asap3, at: int, name: str) -> None:
    catch, discards = file["catch"][at], file["discards"][at]
    totals = {
        "catch": catch[:, -1],
        "discards": discards[:, -1] * (file["discards lambda"][at] > 0),
    }
    for field, total in totals.items():
        for year in np.flatnonzero(total < 0):
            problem = "the total is negative. ASAP3 has no code for a missing catch: give a weight."
            raise file.error(field, (at, year, -1), problem)
    first, last = file["fleet first age"][at], file["fleet last age"][at]
    ages = _age_range(file, "fleet first age", at, first, last)
    fleet = draft.model["fleets"][name] = {
        "label": file.fleet_names[at] or None,
        "ages": ages,
        "weight": _weight(draft, file, file["weight pointers"][2 * at]),
        "selectivity": {"ages": [1, file["A"]], "blocks": _blocks(draft, file, at)},
        "composition": {"likelihood": "multinomial"},
        "directed": None if file["directed fleet"][at] == 1 else False,
        "max_f": file["maximum F"] or None,
        "f_ceiling": max(2 * file["maximum F"], 3.0),
    }
    draft.priors["initial_f", name] = priors.level_prior(file, "initial_f", at)
    sd, reason = priors.step_sd(file, "f_steps", at)
    draft.priors["f_step_sd", name] = fixed(sd, reason)
    released = file["proportion released"][at]
    cv = priors.weighted_cv(file["catch CV"][:, at], file["catch lambda"][at] or 1)
    draft.add_rows("landings", np.ones(file["Y"], dtype=bool), name, landings=catch[:, -1], cv=cv)
    size = file["catch sample size"][:, at] * (catch[:, -1] > 0)
    _composition(draft, "catch_at_age", name, catch[:, :-1], size, ages)
    if file["catch lambda"][at] == 0:
        fleet["unfitted_years"] = draft.years.tolist()
    # A zero catch is F = 0, unless a penalty or the fleet's other catch pulls F up from there.
    needs_offset = reason != priors.ADDED and (catch[:, -1] == 0).any()
    needs_offset |= draft.priors["initial_f", name]["reason"] != priors.ADDED and catch[0, -1] == 0
    dying = released[:, ages[0] - 1 : ages[1]].any(axis=1) & (file["release mortality"][at] > 0)
    fitted = dying & (file["discards lambda"][at] > 0)
    if released.any():
        fleet["discards"] = {
            "released": draft.at_age(f"released_{name}", released),
            "release_mortality": file["release mortality"][at],
            "weight": _weight(draft, file, file["weight pointers"][2 * at + 1]),
            "composition": {"likelihood": "multinomial"},
        }
        cv = priors.weighted_cv(file["discards CV"][:, at], file["discards lambda"][at] or 1)
        draft.add_rows("discards", fitted, name, discards=discards[:, -1], cv=cv)
        size = file["discards sample size"][:, at] * (discards[:, -1] > 0) * dying
        _composition(draft, "discards_at_age", name, discards[:, :-1], size, ages, released > 0)
        needs_offset |= (fitted & ((discards[:, -1] == 0) != (catch[:, -1] == 0))).any()
    if (unfitted := (discards[:, -1] > 0) & ~fitted).any():
        why = "their lambda is 0, or no released fish die"
        draft.omitted.append(f"Total discards of {name} in {span(draft.years[unfitted])}: {why}.")
    if needs_offset:
        fleet["offset"] = CATCH_OFFSET
    if not released.any() and file["catch lambda"][at] > 0:
        weight = draft.values(fleet["weight"])
        _note_numbers(draft, "catch_at_age", name, catch[:, -1], 1.0, weight, 1.0)


def _blocks(draft: Draft, file: Asap3, fleet: int) -> list[dict[str, Any]]:
    in_force, blocks = file["block in force"][fleet], []
    for year in np.flatnonzero(np.diff(in_force, prepend=0)):
        at, name = in_force[year] - 1, f"block_{in_force[year]}"
        kind = file["block type"][at]
        priors.add_curve(draft, file, "block parameters", at, kind, name, draft.ages)
        blocks.append({"first_year": draft.years[year], "name": name, "form": priors.FORMS[kind]})
    return blocks


def _composition(
    draft: Draft,
    key: str,
    name: str,
    amounts: np.ndarray,
    size: np.ndarray,
    ages: list[int],
    counted: Any = True,
) -> bool:
    """Ages that are not `counted` leave the sample, and take their share of its size with them."""
    inside = (draft.ages >= ages[0]) & (draft.ages <= ages[1])
    total = np.where(inside, amounts, 0).sum(axis=1)
    wanted, what = (size > 0) & (ages[1] > ages[0]), f"{key} of {name}"
    sampled = wanted & (total > 0)
    if years := span(draft.years[wanted & ~sampled & (amounts[:, inside] > 0).any(axis=1)]):
        draft.omitted.append(f"{what} in {years}: a negative sum, which ASAP3 skips.")
    if years := span(draft.years[sampled & (amounts[:, inside] < 0).any(axis=1)]):
        draft.omitted.append(f"Negative entries in {what} in {years}: those ages are left blank.")
    if (amounts[sampled][:, ~inside] > 0).any():
        draft.omitted.append(f"Entries in {what} outside its ages, which ASAP3 also ignores.")
    kept = np.where(inside & counted & (amounts >= 0), amounts, np.nan)
    size = size * np.minimum(np.nansum(kept, axis=1) / np.where(total > 0, total, 1), 1).round(12)
    draft.add_rows(key, sampled, name, sample_size=size, at_age=kept)
    return bool(sampled.any())


def _note_numbers(
    draft: Draft,
    key: str,
    name: str,
    total: np.ndarray,
    aged_as: Any,
    totalled_as: Any,
    needed: float,
) -> None:
    """Raise its compositions to its totals, if the `needed` share of the years with a total have one.

    One fish is `aged_as` so much of a composition, and `totalled_as` so much of a total.
    """
    if (table := draft.tables.get(f"{key}.csv")) is None:
        return
    rows = (
        table[table.iloc[:, 1] == name].set_index("year").filter(like="age_").reindex(draft.years)
    )
    shares = rows.to_numpy(dtype=float) / np.where(aged_as > 0, aged_as, np.nan)
    sums = np.nansum(shares * totalled_as, axis=1)
    if (total > 0).any() and np.mean(sums[total > 0] > 0) >= needed:
        draft.numbers[name] = shares * (total / np.where(sums > 0, sums, np.nan))[:, None]


def _index_rows(draft: Draft, file: Asap3, at: int) -> np.ndarray:
    """The index's table with one row for each model year, and zeros where it has no observation."""
    table = np.zeros_like(file["index data"][at])
    for position, row in enumerate(file["index data"][at]):
        if row[1] > 0:
            year = int(row[0]) - file["first year"]
            if not 0 <= year < file["Y"] or table[year, 1]:
                problem = f"year {row[0]:g} is outside the model, or repeated. {MISALIGNED}"
                raise file.error("index data", (at, position), problem)
            table[year] = row
    return table


def _index(draft: Draft, file: Asap3, at: int, name: str, fleets: list[str]) -> None:
    if file["use index"][at] != 1:
        draft.omitted.append(f"Index {name}: it is switched off in the file.")
        return
    for field in ("index lambda", "q lambda", "q_steps lambda"):
        if file[field][at] < 0:
            raise file.error(field, at, "a lambda is negative. Make it 0 or more.")
    table = _index_rows(draft, file, at)
    weight = file["index lambda"][at]
    month, pointer = file["index month"][at], file["index weight pointer"][at]
    first, last = file["index first age"][at], file["index last age"][at]
    ages = _age_range(file, "index first age", at, first, last)
    observed = (table[:, 1] > 0) & (weight > 0)
    size = table[:, -1] * (file["fit index composition"][at] == 1)
    aged = _composition(draft, "survey_at_age", name, table[:, 3:-1], size, ages)
    if not observed.any():
        draft.omitted.append(f"The values of index {name}: it has none, or its lambda is 0.")
        if not aged:
            return
    if month != -1 and not 0 <= month <= 13:
        problem = f"{month:g} is not a month. Use 1 to 12, or -1 for the year's mean."
        raise file.error("index month", at, problem)
    if 0 <= month < 1:
        draft.assumed.append(
            f"Index {name} has month {month:g}, which falls before 1 January, as in ASAP3. Is that meant?"
        )
    units = [
        "biomass" if file[field][at] == 1 else "numbers"
        for field in ("index units", "index composition units")
    ]
    survey = draft.model["surveys"][name] = {
        "label": file.index_names[at] or None,
        "ages": ages,
        "measures": units[0],
        "timing": "average" if month == -1 else (month - 1) / 12,
        "weight": _weight(draft, file, pointer) if "biomass" in units else None,
        "selectivity": _index_selectivity(draft, file, at, name, fleets, ages),
        "composition": {"likelihood": "multinomial", "units": units[1]} if aged else None,
    }
    if observed.any():
        per_fish = [draft.values(survey["weight"]) if each == "biomass" else 1.0 for each in units]
        total = table[:, 1] * observed
        _note_numbers(draft, "survey_at_age", name, total, per_fish[1], per_fish[0], MOSTLY_AGED)
        cv = priors.weighted_cv(table[:, 2], weight)
        draft.add_rows("indices", observed, name, index=table[:, 1], cv=cv)
        draft.priors["catchability", name] = priors.level_prior(file, "q", at)
        draft.priors[("index_extra_sd",)] = fixed(
            0, "ASAP3 takes the stated CVs as the whole error."
        )
        if priors.estimated(file, "q_steps") and observed.sum() > 1:
            survey["catchability_walk"] = True
            draft.priors["catchability_step_sd", name] = fixed(*priors.step_sd(file, "q_steps", at))


def _index_selectivity(
    draft: Draft, file: Asap3, at: int, name: str, fleets: list[str], ages: list[int]
) -> dict[str, Any]:
    link, kind = file["index fleet"][at], file["index selectivity type"][at]
    if link > len(fleets):
        problem = f"there is no fleet {link}. Name one of {len(fleets)}, or use -1."
        raise file.error("index fleet", at, problem)
    if link > 0:
        releases = file["proportion released"][link - 1].any()
        return {"fleet": fleets[link - 1], "counts": "caught" if releases else None}
    if kind not in priors.FORMS:
        raise file.error("index selectivity type", at, f"{kind} must be 1, 2 or 3. {MISALIGNED}")
    priors.add_curve(draft, file, "index parameters", at, kind, name, range(ages[0], ages[1] + 1))
    return {"form": priors.FORMS[kind]}
