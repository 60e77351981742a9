"""Give an ICES (Lowestoft) data set a default model. The files hold data only, not a model."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from pilchard.data.rough_size import equilibrium_numbers
from pilchard.errors import ages_and_years, bad_input, span
from pilchard.importers import misread_tables
from pilchard.importers.draft import Draft, keys_for, lognormal
from pilchard.importers.lowestoft import pooling as ages_of
from pilchard.importers.lowestoft.catch import Catch, fleet_catches
from pilchard.importers.lowestoft.choosing_files import Choices, Folder, find_files
from pilchard.importers.lowestoft.roles import BIOLOGY, ROLES
from pilchard.importers.lowestoft.sam_settings import compare_with_sam
from pilchard.importers.lowestoft.surveys import SURVEY_CV, ZEROS, add_survey
from pilchard.importers.lowestoft.tables_by_role import PROPORTIONS, Stock, on, read_stock, refuse
from pilchard.importers.lowestoft.totals import unify_weights, use_totals

FLEET = "fishery"
POOLING = " If the plus group was younger in some years, name that age with --plus-group."
CATCH_CV, DISCARDS_CV = 0.1, 0.3
KEYS = ("weight", "maturity", "natural_mortality", "spawning_f_fraction", "spawning_m_fraction")
ICES_ADVICE = """
# For ICES's advice and table of catch scenarios, remove the # from the lines below, and give the stock's
# own reference points. Without [advice.agreed], Pilchard estimates them. See docs/advice.md.
# [harvest_rule]
# kind = "ices"
# [advice.agreed]
# fmsy =
# blim =
# bpa =
# btrigger =
"""


def draft_lowestoft(
    source: Path,
    files: Choices | None = None,
    plus_group: int | None = None,
    elsewhere: Collection[str] = (),
) -> Draft:
    """The files named `elsewhere` are accounted for by the caller."""
    folder = find_files(source, files or {}, elsewhere)
    stock = read_stock(folder)
    first = next(iter(stock.fleets.values()))["cn"]
    years, ages = _years(stock), ages_of.catch_ages(stock)
    if len(ages) < 2 or len(years) < 2:
        problem = "needs at least two years and two ages. Correct its header."
        raise bad_input(first.path, "", problem)
    catch_ends = ages_of.oldest_recorded(ages_of.total_catch(stock))
    unify_weights(stock, folder)
    last = ages_of.choose_plus_group(stock, plus_group, folder)
    _note_extents(folder, stock, years, ages)
    ages_of.pool(stock, last)
    place = first.path.resolve().parent
    draft = Draft(f"the Lowestoft files in {place.name!r}", years, ages[ages <= last])
    biology = _biology(draft, stock)
    catches = fleet_catches(draft, stock)
    use_totals(draft, stock, catches)
    catches = _with_catch(draft, catches)
    draft.model["title"] = first.title or place.name
    draft.model["biology"] = {
        key: draft.at_age(key, biology[role])
        for role, key in zip(BIOLOGY, KEYS, strict=True)
        if role in biology
    }
    labels = [f"fleet {label}" if label else FLEET for label in catches]
    fallbacks = [f"{at + 1}" for at in range(len(labels))]
    fallbacks += [f"survey_{at + 1}" for at in range(len(stock.surveys))]
    keys = keys_for([*labels, *(survey.name for survey in stock.surveys)], fallbacks)
    for key, catch in zip(keys, catches.values(), strict=False):
        _fleet(draft, key, catch, several=len(catches) > 1)
    for key, survey in zip(keys[len(labels) :], stock.surveys, strict=True):
        add_survey(draft, key, survey, catch_ends)
    _process(draft, biology, list(catches.values()))
    _note_oddities(draft, stock, biology, list(catches.values()))
    draft.sources = keys
    compare_with_sam(draft, place, keys[len(labels) :])
    draft.used[:0] = _files_used(folder, stock, dict(zip(catches, keys, strict=False)))
    draft.add_notes(folder)
    return draft


def _years(stock: Stock) -> np.ndarray:
    """The years of the catch, and one more if a survey and all the biology have it."""
    held = [tables["cn"].values.index for tables in stock.groups if "cn" in tables]
    after = max(years[-1] for years in held) + 1
    surveyed = any(survey.values.reindex([after]).gt(0).any(axis=None) for survey in stock.surveys)
    known = all(
        after in table.values.index
        and table.values.loc[after].count() >= table.values.count(axis=1).get(after - 1, 1)
        for table in stock.biology.values()
    )
    return np.arange(min(years[0] for years in held), after + (surveyed and known))


def _note_extents(folder: Folder, stock: Stock, years: np.ndarray, ages: np.ndarray) -> None:
    """Note each table's years and ages that the model lacks, and any that its one value is lent to."""
    for tables in stock.groups:
        for role, table in tables.items():
            kind = ROLES[role].kind
            for axis, held, wanted, varies in (
                ("years", table.values.index, years, table.by_year),
                ("ages", table.values.columns, ages, table.by_age),
            ):
                spare = held.difference(wanted)
                if kind == "total" and axis == "ages":
                    continue
                if axis == "ages" and kind == "numbers" and (spare > ages[-1]).any():
                    folder.assumed.append(
                        f"{table.name}: ages {span(spare[spare > ages[-1]])} are added into the plus group."
                    )
                    spare = spare[spare < ages[0]]
                if spare.size:
                    folder.omitted.append(
                        f"{table.name}: {axis} {span(spare)}, which the model does not have."
                    )
                if not varies and (lent := np.setdiff1d(wanted, held)).size:
                    folder.assumed.append(
                        f"{table.name} is the same for all its {axis}, and serves for "
                        f"{axis} {span(lent)} too."
                    )


def _biology(draft: Draft, stock: Stock) -> dict[str, np.ndarray]:
    biology = {}
    for role, key in zip(BIOLOGY, KEYS, strict=True):
        if role not in stock.biology:
            draft.assumed.append(
                f"There is no {role}.dat, so {key} is 0: spawning is at the start of the year."
            )
            continue
        table = stock.biology[role]
        values = biology[role] = on(table, draft.years, draft.ages)
        pooling = ""
        if np.isnan(values[:, -1]).any() and not np.isnan(values[:, :2]).any():
            pooling = POOLING
        for wrong, problem in (
            (np.isnan(values), "has no value"),
            ((values > 1) & (role in PROPORTIONS), "is a proportion above 1"),
            ((values == 0) & (role == "nm"), "has a natural mortality of 0"),
        ):
            remedy = f"Correct it, or the file's header.{pooling}"
            refuse(table, draft.years, draft.ages, wrong, f"{problem}. {remedy}")
    return biology


def _with_catch(draft: Draft, catches: dict[str, Catch]) -> dict[str, Catch]:
    kept = {label: catch for label, catch in catches.items() if (catch.numbers > 0).any()}
    for label, catch in catches.items():
        if label not in kept:
            table = catch.tables["cn"]
            if not kept:
                raise bad_input(table.path, "", "has no catch in any year. Is it the right file?")
            draft.omitted.append(f"{table.name}: that fleet has no catch in any year.")
    return kept


def _fleet(draft: Draft, key: str, catch: Catch, several: bool) -> None:
    suffix = f"_{key}" if several else ""
    of_fleet = f" by {key}" if several else ""
    first, last = _fished_ages(draft, catch, several, of_fleet)
    flat = last - 1 if len(draft.ages) > 3 and first + 1 < last == draft.ages[-1] else None
    fleet: dict[str, Any] = {
        "ages": [first, last] if last - first + 1 < len(draft.ages) else None,
        "weight": draft.at_age(f"catch_weight{suffix}", catch.landed_weight),
        "cv": CATCH_CV,
        "aged_only": True if catch.partly_aged else None,
        "selectivity": {"form": "free", "flat_from": flat, "walk_every": 1},
        "composition": {"likelihood": "logistic-normal"},
    }
    draft.model["fleets"][key], draft.numbers[key] = fleet, catch.numbers * catch.unit
    draft.catch_weights[key] = catch.weight
    if flat:
        draft.assumed.append(
            f"The selectivity of {key} is the same at ages {flat} and {last}+ (flat_from). If age "
            f"{flat} is not fully selected, that biases the size of the stock."
        )
    if catch.discarding:
        draft.add_rows("discards", catch.discards > 0, key, discards=catch.discards)
        fleet["discards"] = {
            "released": draft.at_age(f"released{suffix}", 1 - catch.landed),
            "weight": draft.at_age(f"discard_weight{suffix}", catch.discard_weight),
            "cv": DISCARDS_CV,
        }
        fleet["ages_include_discards"] = True
        draft.assumed.append(
            f"All discarded fish die. Their total weight has a CV of {DISCARDS_CV}."
        )
    if (unknown := np.isnan(catch.landings)).any():
        fleet["unfitted_years"] = draft.years[unknown].tolist()
        draft.assumed.append(
            f"The catch{of_fleet} in {span(draft.years[unknown])} is unknown, so F there "
            "follows its random walk."
        )
    draft.add_rows("landings", np.ones_like(unknown), key, landings=catch.landings)
    sampled = ~catch.unknown & (np.nansum(catch.numbers, axis=1) > 0)
    draft.add_rows("catch_at_age", sampled, key, at_age=catch.numbers)
    _note_gaps(draft, catch, sampled)


def _fished_ages(draft: Draft, catch: Catch, several: bool, of_fleet: str) -> tuple[int, int]:
    """A lone fleet keeps its oldest ages, since some fleet must be able to take them."""
    first, last = draft.ages[np.flatnonzero((catch.numbers > 0).any(axis=0))[[0, -1]]]
    if not several:
        first, last = first if first < draft.ages[-2] else draft.ages[0], draft.ages[-1]
    elif first == last:  # a composition needs two ages
        first, last = (first - 1, last) if last == draft.ages[-1] else (first, last + 1)
    for side, age, end in (("under", first, draft.ages[0]), ("over", last, draft.ages[-1])):
        if age != end:
            draft.assumed.append(
                f"No fish {side} age {age} was ever caught{of_fleet}, so F is 0 there."
            )
    return first, last


def _note_gaps(draft: Draft, catch: Catch, sampled: np.ndarray) -> None:
    table = catch.tables["cn"]
    zeros = table.values.index[(table.values == 0).all(axis=1)]
    if (closed := np.isin(draft.years, zeros) & (catch.landings == 0)).any():
        draft.assumed.append(
            f"{table.name} has only zeros in {span(draft.years[closed])}. That is taken as a closure, "
            "with F = 0, where SAM would treat the catch as missing. If it is unknown, write -1 there."
        )
    if places := misread_tables.suspect_zeros(draft.years, draft.ages, catch.numbers):
        draft.assumed.append(
            f"{table.name} has zeros at {places}, though such fish are otherwise common. They are "
            f"fitted as real zeros; {ZEROS}"
            + (POOLING if (catch.numbers[sampled, -1] == 0).any() else "")
        )
    if (blank := np.isnan(catch.numbers) & sampled[:, None]).any():
        draft.assumed.append(
            f"{table.name} has no value at {ages_and_years(draft.ages, draft.years, blank)}. Each such "
            "year's total covers its other ages." + (POOLING if blank[:, -1].any() else "")
        )
    if (lone := catch.unknown & (catch.numbers > 0).any(axis=1)).any():
        draft.omitted.append(f"{table.name} in {span(draft.years[lone])}: it has one age only.")


def _note_oddities(
    draft: Draft, stock: Stock, biology: dict[str, np.ndarray], catches: list[Catch]
) -> None:
    names = {role: table.name for role, table in stock.biology.items()}
    draft.doubts += misread_tables.odd_mortality(names["nm"], biology["nm"])
    draft.doubts += misread_tables.odd_maturity(names["mo"], biology["mo"])
    draft.doubts += misread_tables.odd_weights(names["sw"], biology["sw"])
    for catch in catches:
        name = catch.tables["lw" if "lw" in catch.tables else "cw"].name
        weight = np.where(catch.numbers * catch.landed > 0, catch.landed_weight, np.nan)
        if len(catches) == 1:
            draft.doubts += misread_tables.odd_weights(name, weight)
            draft.doubts += misread_tables.unlike_weights(name, weight, names["sw"], biology["sw"])
        if np.allclose(np.nansum(catch.numbers, axis=1)[~catch.unknown], 1, atol=0.02):
            draft.doubts.append(
                f"Each row of {catch.tables['cn'].name} adds up to 1, as proportions would, but is "
                "taken as numbers of fish."
            )


def _files_used(folder: Folder, stock: Stock, keys: dict[str, str]) -> list[str]:
    """Each file that was read, and what it was taken to hold."""
    owners = [*((keys.get(label), tables) for label, tables in stock.fleets.items())]
    owners += [(keys.get("all", "all fleets"), stock.overall), ("", stock.biology)]
    used: dict[Path, str] = {}
    for owner, tables in owners:
        for role, table in tables.items() if owner is not None else ():
            whose = f" of {owner}" if owner and len(stock.fleets) > 1 else ""
            shared = table.path in used and role not in ("cn", "ln")
            if role != "cn" or folder.roles[table.path] == "cn":
                used[table.path] = ROLES[role].meaning + ("" if shared else whose)
    used |= dict.fromkeys(folder.surveys, "surveys, with each value divided by its effort")
    return [f"{path.name}: {meaning}." for path, meaning in used.items()]


def _process(draft: Draft, biology: dict[str, np.ndarray], catches: list[Catch]) -> None:
    """Recruitment, first-year numbers, reporting, and the priors that need the stock's scale."""
    ages, weight = draft.ages, biology["sw"]
    caught = np.nansum([catch.numbers * catch.weight for catch in catches], axis=0)
    equilibrium = equilibrium_numbers(biology["nm"], weight[None], caught.sum(axis=1)[None])
    level = float(f"{equilibrium[0]:.2g}")
    mature_recruits = (biology["mo"] * weight)[:, 0].any()
    lag = max(ages[0], int(mature_recruits))
    draft.model["recruitment"] = {"curve": "beverton-holt", "lag": lag, "autocorrelated": True}
    draft.model["initial"] = {"form": "equilibrium"}
    by_age = np.cumsum(caught.sum(axis=0))
    f_ages = ages[np.searchsorted(by_age, np.array([0.2, 0.8]) * by_age[-1])].tolist()
    draft.model["reporting"], draft.footer = {"f_ages": f_ages}, ICES_ADVICE
    reason = (
        "Added on import: within a factor of 50 of a recruitment that could supply the catches."
    )
    for name in ("unfished_recruitment", "initial_recruitment")[: 1 + (lag > 0)]:
        draft.priors[(name,)] = lognormal(level, 2, reason)
    reason = "Added on import: F changes gradually, by an estimated amount."
    draft.priors[("f_step_sd",)] = lognormal(0.3, 0.5, reason)
    draft.assumed += [
        f"The model is a default: Beverton-Holt recruitment with a lag of {lag} and AR(1) deviations, "
        "a plus group at the last age, random walks in F and the fishery's selectivity, and "
        "logistic-normal age compositions. Review it.",
        f"The total catch has a CV of {CATCH_CV}. A survey's has {SURVEY_CV}, plus an estimated error.",
        f"F is reported for ages {f_ages[0]} to {f_ages[1]}, which give most of the catch. Set "
        "reporting.f_ages to the stock's usual range.",
    ]
