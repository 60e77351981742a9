"""Set the stated totals of a Lowestoft folder beside the sums of products: numbers times weight."""

import re
from dataclasses import replace

import numpy as np

from pilchard.errors import span
from pilchard.importers.draft import Draft, Notes
from pilchard.importers.lowestoft.catch import Catch, ratios
from pilchard.importers.lowestoft.reader import Table
from pilchard.importers.lowestoft.roles import ROLES
from pilchard.importers.lowestoft.tables_by_role import Stock, Tables, on

# A total within this factor of its sum of products is of the same fish, in the same units.
SAME_UNITS = 2.0
# A year whose ratio is further than this from 1 is worth a note.
TOLERANCE = 0.15
# Few stocks have an age whose mean weight is above the first, in kg, and none above the second.
HEAVY, HEAVIEST = 50.0, 700.0
# No stock has yielded this many tonnes in a year.
LARGEST_CATCH = 2e7
GRAMS = re.compile(r"(?i)(?<![a-z])(grams?|grammes?)\b|[(:]\s*g\s*\)|\bin g\b")
# A table of totals: its role, itself, its values by year, and the sums of products that they should equal.
type Pair = tuple[str, Table, np.ndarray, np.ndarray]


def _power(ratio: np.ndarray) -> int:
    """The power of 1,000 that is nearest to the median ratio."""
    return round(float(np.median(np.log10(ratio))) / 3)


def thousands(ratio: np.ndarray) -> int:
    """The power of 1,000 that most of the ratios are near, or else 0."""
    mostly = ratio.size and np.mean(_near(ratio / 1000.0 ** _power(ratio))) > 0.75
    return _power(ratio) if mostly else 0


def _near(ratio: np.ndarray) -> np.ndarray:
    return np.asarray((ratio > 1 / SAME_UNITS) & (ratio < SAME_UNITS))


def _ratio(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    both = (one > 0) & (other > 0)
    return np.asarray(one[both] / other[both])


def unify_weights(stock: Stock, notes: Notes) -> None:
    """Where some tables of weights are in grams and others in kilograms, make them all kilograms."""
    weights = [(stock.biology, "sw")]
    for tables in stock.groups:
        weights += [(tables, role) for role in tables if ROLES[role].kind == "weights"]
    base = stock.biology["sw"].values
    powers = []
    for tables, role in weights:
        ratio = _ratio(on(tables[role], base.index, base.columns), base.to_numpy())
        powers.append(_power(ratio) if ratio.size else None)
    lightest = min((power for power in powers if power is not None), default=0)
    for (tables, role), power in zip(weights, powers, strict=True):
        if power == lightest + 1:
            tables[role] = replace(tables[role], values=tables[role].values / 1000)
            notes.doubts.append(
                f"The weights in {tables[role].name} are about 1,000 times those in other files. "
                "They are taken as grams beside kilograms, and divided by 1,000."
            )


def use_totals(draft: Draft, stock: Stock, catches: dict[str, Catch]) -> None:
    """Settle the units, and put the stated landings in place of the sums where they can serve."""
    groups = [(catch.tables, [catch]) for label, catch in catches.items() if label != "all"]
    groups += [(stock.overall, list(catches.values()))] * bool(stock.overall)
    pairs = [pair for tables, own in groups for pair in _pairs(draft, tables, own)]
    factor = _units(draft, list(catches.values()), pairs)
    for catch in catches.values():
        catch.landings *= factor
        catch.discards *= factor
        catch.unit = factor
    for tables, own in groups:
        adopted = _adopt(draft, tables, own[0]) if tables is not stock.overall else []
        for role, table, stated, summed in _pairs(draft, tables, own):
            if role not in adopted:
                _compare(draft, role, table, stated, summed)
        for role in adopted:
            _fill(draft, role, tables[role], own[0])


def _stated(draft: Draft, table: Table) -> np.ndarray:
    return np.asarray(table.values.iloc[:, 0].reindex(draft.years).to_numpy(dtype=float))


def _pairs(draft: Draft, tables: Tables, catches: list[Catch]) -> list[Pair]:
    landings = np.sum([catch.landings for catch in catches], axis=0)
    discards = np.sum([catch.discards for catch in catches], axis=0)
    pairs = []
    for role, sums in (
        ("la", [landings]),
        ("diton", [discards]),
        ("caton", [landings + discards, landings]),  # the Lowestoft suite keeps landings there
    ):
        if role in tables:
            stated = _stated(draft, tables[role])
            pairs.append((role, tables[role], stated, min(sums, key=lambda s: _misfit(stated, s))))
    return pairs


def _misfit(stated: np.ndarray, summed: np.ndarray) -> float:
    ratio = _ratio(stated, summed)
    misfit = np.abs(np.log(ratio / 1000.0 ** thousands(ratio)))
    return float(misfit.mean()) if ratio.size else np.inf


def _units(draft: Draft, catches: list[Catch], pairs: list[Pair]) -> float:
    """Set [units] where the files show them. Returns the tonnes in a unit of numbers times weight."""
    heaviest = max(catch.weight.max() for catch in catches)
    largest = np.nansum([catch.landings for catch in catches], axis=0).max()
    tables = catches[0].tables
    grams = heaviest > HEAVY or bool(GRAMS.search(tables["cw" if "cw" in tables else "lw"].title))
    powers = {table.name: thousands(r) for _, table, *both in pairs if (r := _ratio(*both)).size}
    name, power = min(powers.items(), key=lambda entry: abs(entry[1]), default=("", 0))
    evidence = f"The totals in {name} are about {1000.0**power:g} times numbers times weight"
    numbers = None
    if power in (-1, -2) and grams:
        numbers, weight = ("thousand fish", "fish")[-1 - power], "g"
    elif power == -1 and largest > LARGEST_CATCH:
        numbers, weight = "fish", "kg"
    elif power == 1 and not grams and "million" in tables["cn"].title.lower():
        numbers, weight = "million fish", "kg"
    if numbers:
        draft.model["units"] = {"numbers": numbers, "weight": weight}
        draft.assumed.append(
            f'{evidence}, so the units differ. With totals in tonnes, units.weight is set to "{weight}" '
            f'and units.numbers to "{numbers}". Change [units] if that is wrong.'
        )
        return 1000.0**power
    draft.assumed.append(
        "Units are labelled as tonnes and thousands of fish: change [units] if they differ."
    )
    if power:
        causes = {
            -1: "Either the weights are in grams, the numbers in single fish, or the totals in kilotonnes",
            1: "Either the numbers are in millions, or the totals in kilograms",
        }
        draft.doubts.append(
            f"{evidence}, so the units differ. {causes.get(power, 'Check the unit of each file')}. "
            "Landings and biomass here are numbers times weight, labelled as tonnes. Unless the "
            "totals are the odd ones, put their values in landings.csv, and set units.weight and "
            "units.numbers."
        )
    elif heaviest > HEAVIEST or (grams and heaviest < HEAVY) or largest > LARGEST_CATCH:
        remedy = (
            "The totals agree with them, so the numbers may be in millions: set "
            'units.numbers = "million fish".'
            if powers
            else "If they are in grams, or the numbers in single fish, biomass is in kg: set "
            'units.biomass = "kg".'
        )
        draft.doubts.append(
            f"Weights reach {heaviest:.3g}, and the catch {largest:,.0f}, which do not look like "
            f"kilograms and tonnes. {remedy}"
        )
    return 1.0


def _adopt(draft: Draft, tables: Tables, catch: Catch) -> list[str]:
    """The roles of the totals that can stand for this fleet's sums of products."""
    pairs = {role: both for role, _, *both in _pairs(draft, tables, [catch])}
    usable = [role for role in pairs if (r := _ratio(*pairs[role])).size and _near(r).all()]
    landings = [
        role
        for role in usable
        if role != "diton" and np.array_equal(pairs[role][1], catch.landings, True)
    ]
    best = sorted(landings, key=lambda role: _misfit(*pairs[role]))[:1]
    return best + [role for role in usable if role == "diton"]


def _fill(draft: Draft, role: str, table: Table, catch: Catch) -> None:
    """Stated totals replace sums that are of the whole catch, and otherwise only fill their gaps."""
    summed = catch.discards if role == "diton" else catch.landings
    stated, what = _stated(draft, table), "discards" if role == "diton" else "landings"
    compared = f"{ratios(_ratio(stated, summed))} times the sum of numbers times weight"
    _note_outliers(draft, table, stated, summed)
    if not catch.discarding and not catch.partly_aged:
        taken = stated > 0
        draft.assumed.append(
            f"Total landings are from {table.name} where it has them. They are {compared}."
        )
    elif (taken := (stated > 0) & ~(np.nansum(catch.numbers, axis=1) * ~catch.unknown > 0)).any():
        draft.assumed.append(
            f"Total {what} in {span(draft.years[taken])}, which have no age compositions, are from "
            f"{table.name}. In other years its totals are {compared}, and that sum is used."
        )
    else:
        draft.omitted.append(f"{table.name} serves only as a check: its totals are {compared}.")
    summed[taken] = stated[taken]


def _compare(draft: Draft, role: str, table: Table, stated: np.ndarray, summed: np.ndarray) -> None:
    ratio = _ratio(stated, summed)
    if ratio.size:
        draft.omitted.append(
            f"{table.name} serves only as a check: its totals are {ratios(ratio)} times the sum of "
            "numbers times weight."
        )
        _note_outliers(draft, table, stated / 1000.0 ** thousands(ratio), summed)
    elif role == "diton" and (stated > 0).any():
        draft.doubts.append(
            f"{table.name} has discards in {span(draft.years[stated > 0])}, but no file gives them "
            "at age, so the model has none."
        )
    else:
        draft.omitted.append(
            f"{table.name}: it has no totals in the years that have such fish at age."
        )


def _note_outliers(draft: Draft, table: Table, stated: np.ndarray, summed: np.ndarray) -> None:
    ratio = np.divide(stated, summed, out=np.ones_like(stated), where=(stated > 0) & (summed > 0))
    if (off := np.abs(ratio - 1) > TOLERANCE).any():
        draft.doubts.append(
            f"In {span(draft.years[off])}, the totals in {table.name} are {ratios(ratio[off])} times "
            "the sum of numbers times weight. Check those years in all three files."
        )
