"""Say what became of each section of an ASAP3 file, and where its tables disagree."""

import numpy as np

from pilchard.errors import span
from pilchard.importers import misread_tables
from pilchard.importers.asap3.reader import Asap3
from pilchard.importers.draft import Draft

TABLES = {
    "landings": "total catch",
    "catch_at_age": "catch at age",
    "discards": "total discards",
    "discards_at_age": "discards at age",
    "indices": "values",
    "survey_at_age": "age compositions",
}
# A year is suspect if its sum of products, over its total, is this many times the usual ratio.
FAR = 3.0


def account_for(draft: Draft, file: Asap3, fleets: list[str], indices: list[str]) -> None:
    draft.doubts += file.doubts
    draft.used.append(
        "Natural mortality, maturity and the time of spawning: the biology. Selectivity blocks, "
        "guesses, phases, lambdas and CVs: the curves and the priors."
    )
    _list_weights(draft, file, fleets, indices)
    for at, name in enumerate(fleets):
        _list_rows(draft, f"Fleet {at + 1}", "fleet", name)
        for field, key in (("catch", "catch_at_age"), ("discards", "discards_at_age")):
            _list_unfitted(draft, key, "fleet", name, file[field][at, :, :-1])
        _check_products(draft, file, at, name)
        if file["catch lambda"][at] == 0:
            draft.omitted.append(f"The total catch of {name} is not fitted: its lambda is 0.")
    for at, name in enumerate(indices):
        if file["use index"][at] == 1:
            _list_rows(draft, f"Index {at + 1}", "survey", name)
            table = file["index data"][at]
            by_year = [table[table[:, 0] == year, 3:-1].clip(0).sum(axis=0) for year in draft.years]
            _list_unfitted(draft, "survey_at_age", "survey", name, np.array(by_year))
    if (idle := np.setdiff1d(np.arange(1, file["B"] + 1), file["block in force"])).size:
        draft.omitted.append(f"Selectivity block {span(idle)}: no fleet uses it in any year.")
    _check_biology(draft, file)
    _list_differences(draft, file)


def _years_of(draft: Draft, key: str, column: str, name: str) -> np.ndarray:
    table = draft.tables.get(f"{key}.csv")
    if table is None or column not in table:
        return np.array([], dtype=int)
    return np.asarray(table["year"][table[column] == name])


def _list_rows(draft: Draft, source: str, column: str, name: str) -> None:
    years = {what: _years_of(draft, key, column, name) for key, what in TABLES.items()}
    if parts := [f"{what} in {span(held)}" for what, held in years.items() if held.size]:
        draft.used.append(f"{source}, as {name}: {'; '.join(parts)}.")


def _list_unfitted(draft: Draft, key: str, column: str, name: str, amounts: np.ndarray) -> None:
    held = draft.years[(amounts > 0).sum(axis=1) > 1]
    if (lost := np.setdiff1d(held, _years_of(draft, key, column, name))).size:
        draft.omitted.append(
            f"The {TABLES[key]} of {name} in {span(lost)}, which ASAP3 does not fit either: the "
            "sample size or the total is not above 0, or the file switches them off."
        )


def _list_weights(draft: Draft, file: Asap3, fleets: list[str], indices: list[str]) -> None:
    pointers = file["weight pointers"]
    uses = [(pointers[-1], "the stock on 1 January")]
    uses += [(pointers[-2], "spawners")] * int(file["fecundity option"] != 1)
    for at, name in enumerate(fleets):
        uses.append((pointers[2 * at], f"the catch of {name}"))
        if "discards" in draft.model["fleets"][name]:
            uses.append((pointers[2 * at + 1], f"the discards of {name}"))
    for pointer, name in zip(file["index weight pointer"], indices, strict=True):
        if draft.model["surveys"].get(name, {}).get("weight") is not None:
            uses.append((pointer, name))
    numbers = sorted({pointer for pointer, _ in uses})
    for number in numbers:
        own = ", ".join(what for pointer, what in uses if pointer == number)
        draft.used.append(f"Weight table {number}: {own}.")
    if (idle := np.setdiff1d(np.arange(1, file["W"] + 1), numbers)).size:
        draft.omitted.append(f"Weight table {span(idle)}: nothing that is fitted points to it.")


def _check_biology(draft: Draft, file: Asap3) -> None:
    draft.doubts += misread_tables.odd_mortality("the file", file["natural mortality"])
    if file["fecundity option"] != 1 and file["maturity"].max() <= 1:
        draft.doubts += misread_tables.odd_maturity("the file", file["maturity"])
    for number in sorted({*file["weight pointers"][-2:]}):
        draft.doubts += misread_tables.odd_weights(f"table {number}", file["weights"][number - 1])


def _check_products(draft: Draft, file: Asap3, at: int, name: str) -> None:
    """Catch at age may be in any unit, so its sum of products is judged only if it is mostly steady."""
    catch, weight = file["catch"][at], file["weights"][file["weight pointers"][2 * at] - 1]
    amounts, total = catch[:, :-1].clip(0), catch[:, -1]
    summed = (amounts * weight).sum(axis=1)
    both = (summed > 0) & (total > 0)
    counted = amounts.sum(axis=1)[both]
    if not both.any() or np.allclose(counted, counted[0], rtol=0.05):
        return
    ratio = summed[both] / total[both]
    departure = np.abs(np.log(ratio / np.median(ratio)))
    if np.mean(departure < 0.1) > 0.75 and (far := departure > np.log(FAR)).any():
        draft.doubts.append(
            f"For {name}, catch at age times weight is about {np.median(ratio):.3g} times the total "
            f"catch in most years, but {np.median(ratio[far]):.3g} times in "
            f"{span(draft.years[both][far])}. Check those totals."
        )


def _list_differences(draft: Draft, file: Asap3) -> None:
    added = {key[0] for key, prior in draft.priors.items() if prior["reason"].startswith("Added")}
    if added:
        names = ", ".join(sorted(added))
        draft.assumed.append(
            f"Priors where ASAP3 has no penalty, each marked in the priors file: {names}."
        )
    draft.assumed.append(
        "Ages are ASAP3's classes, numbered from 1. Lambdas are folded into CVs and SDs. Units are "
        "labelled as tonnes and thousands of fish: change [units] if they differ."
    )
    if any(draft.model.get(key, {}).get("asap_log_weight") for key in ("recruitment", "initial")):
        draft.assumed.append(
            "asap_log_weight keeps a term that ASAP3 means as a constant, but which moves its "
            "estimates. Remove it once you have compared the two programs."
        )
    draft.omitted.append(
        "Projection, MCMC and output settings; the all-fleet weights that ASAP3 uses for yield; "
        "the order of phases; and bounds on parameters other than selectivity and steepness."
    )
    if file["ignore guesses"]:
        draft.omitted.append(
            "The switch to ignore guesses: values are taken from the guesses, not from a .pin file."
        )
