"""A fleet's catch at the model's years and ages, split into landings and discards."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pilchard.errors import ages_and_years, span
from pilchard.importers.draft import Draft
from pilchard.importers.lowestoft.roles import ROLES
from pilchard.importers.lowestoft.tables_by_role import ROUNDING, Stock, Tables, on, refuse

# Tables that should agree may differ by this share before it is worth a note.
TOLERANCE = 0.05
NO_VALUE = "has no value. Correct it, or the file's header."


@dataclass
class Catch:
    """Arrays are (year, age). `numbers` are NaN where not recorded, and `landed` is a share.

    `landings` and `discards` are weights by year, NaN where unknown. `unit` times numbers times weight is
    in their unit.
    """

    tables: Tables
    numbers: np.ndarray
    landed: np.ndarray
    weight: np.ndarray
    landed_weight: np.ndarray
    discard_weight: np.ndarray
    unit: float = 1.0

    def __post_init__(self) -> None:
        blank, empty = np.isnan(self.numbers), np.nansum(self.numbers, axis=1) == 0
        # A total can leave out unrecorded ages only in a year that still has a composition.
        self.unknown = ((~blank).sum(axis=1) < 2) | (blank.any(axis=1) & empty)
        self.partly_aged = bool(blank[~self.unknown].any())
        self.discarding = bool((self.landed < 1).any())
        self.landings = self.total(self.landed_weight, self.landed)
        self.discards = self.total(self.discard_weight, 1 - self.landed)

    def total(self, weight: np.ndarray, share: np.ndarray | float = 1.0) -> np.ndarray:
        return np.where(self.unknown, np.nan, np.nansum(self.numbers * share * weight, axis=1))


def fleet_catches(draft: Draft, stock: Stock) -> dict[str, Catch]:
    """By label. A file of all fleets together makes one more fleet, for the years that only it has."""
    fleets = dict(stock.fleets)
    numbers = {label: on(tables["cn"], draft.years, draft.ages) for label, tables in fleets.items()}
    declared = {
        label: np.isin(draft.years, own["cn"].values.index) for label, own in fleets.items()
    }
    split = np.any(list(declared.values()), axis=0)
    if "cn" in stock.overall:
        whole = stock.overall["cn"]
        values = on(whole, draft.years, draft.ages)
        summed = np.nansum(list(numbers.values()), axis=(0, 2)) * split
        _compare(draft, "The fleets' numbers", summed, whole.name, np.nansum(values, axis=1))
        if (alone := np.isin(draft.years, whole.values.index) & ~split).any():
            fleets["all"], numbers["all"], declared["all"] = stock.overall, values, alone
            draft.assumed.append(
                f"In {span(draft.years[alone])} only {whole.name} has the catch, so it is a fleet "
                "of its own in those years."
            )
    fished = np.any(list(declared.values()), axis=0)
    for label, tables in fleets.items():
        idle = fished & ~declared[label]
        numbers[label][idle] = 0
        undeclared_ages = ~np.isin(draft.ages, tables["cn"].values.columns)
        numbers[label][np.ix_(declared[label], undeclared_ages)] = 0
        if label != "all" and (idle := idle & split).any():
            draft.assumed.append(
                f"{tables['cn'].name} has no rows for {span(draft.years[idle])}, so that fleet "
                "caught nothing then. If its catch is unknown, add rows of -1."
            )
    return {label: _catch(draft, tables, numbers[label]) for label, tables in fleets.items()}


def _catch(draft: Draft, tables: Tables, numbers: np.ndarray) -> Catch:
    landed = _landed_share(draft, tables, numbers)
    if not (landed < 1).any():
        weight = _weights(draft, tables, "cw" if "cw" in tables else "lw", numbers)
        spare = [role for role in ("lw", "dw")["cw" not in tables :] if role in tables]
        if names := " and ".join(tables.pop(role).name for role in spare):
            draft.omitted.append(f"{names}: the whole catch is landed, so the catch weights serve.")
        return Catch(tables, numbers, landed, weight, weight, weight)
    kept = _weights(draft, tables, "lw", numbers * landed)
    dropped = _weights(draft, tables, "dw", numbers * (1 - landed))
    weight = landed * kept + (1 - landed) * dropped
    # Catch weights describe landings and discards together only beside numbers that do.
    if stated := "cw" in tables and tables["cn"].path != tables.get("ln", tables["cw"]).path:
        weight = np.where(np.isnan(own := on(tables["cw"], draft.years, draft.ages)), weight, own)
    catch = Catch(tables, numbers, landed, weight, kept, dropped)
    if stated:
        summed, product = catch.landings + catch.discards, catch.total(weight)
        files = f"{tables['cn'].name} times {tables['cw'].name}"
        _compare(draft, "Landings plus discards in weight", summed, files, product)
    return catch


def _compare(draft: Draft, what: str, used: np.ndarray, other: str, stated: np.ndarray) -> None:
    """Note the years in which two sums that should be equal are not."""
    ratio = np.divide(used, stated, out=np.ones_like(used), where=(used > 0) & (stated > 0))
    if (off := np.abs(ratio - 1) > TOLERANCE).any():
        draft.doubts.append(
            f"{what} are {ratios(ratio[off])} times {other} in {span(draft.years[off])}, though the "
            "two should be equal. Check that each file holds what its name says."
        )


def ratios(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (values.min(), values.max())))


def _landed_share(draft: Draft, tables: Tables, numbers: np.ndarray) -> np.ndarray:
    """From the first that the fleet has of the fraction landed, landed numbers and discarded numbers.

    The others fill its gaps, and are compared with it.
    """
    caught = np.where(numbers > 0, numbers, np.nan)
    shares = {
        role: on(tables[role], draft.years, draft.ages) / (1 if role == "lf" else caught)
        for role in ("lf", "ln", "dn")
        if role in tables
    }
    if not shares:
        return np.ones_like(numbers)
    role = next(iter(shares))
    table, catch = tables[role], tables["cn"].name
    problem = (
        "is a proportion above 1. Correct it. Landed numbers belong in ln.dat."
        if role == "lf"
        else f"has more fish than the catch. {catch} must hold landings plus discards; if it holds "
        f"landings only, add --file ln={catch}."
    )
    excess = shares[role] > ROUNDING
    if role != "lf":
        fished = np.nansum(numbers, axis=1, keepdims=True) > 0
        excess |= (numbers == 0) & (on(table, draft.years, draft.ages) > 0.5) & fished
    refuse(table, draft.years, draft.ages, excess, problem)
    if role == "dn":
        draft.assumed.append(
            f"{catch} includes the discards in {table.name}. If it holds landings only, add "
            f"--file ln={catch}."
        )
        if (gaps := np.isnan(shares[role]) & (numbers > 0)).any():
            where = ages_and_years(draft.ages, draft.years, gaps)
            draft.assumed.append(
                f"{table.name} has no value at {where}, so those discards are taken as 0."
            )
            shares[role][gaps] = 0
    if "dn" in shares:
        shares["dn"] = 1 - shares["dn"]
    share = shares.pop(role)
    for other, values in shares.items():
        share = np.where(np.isnan(share), values, share)
        gap = np.nansum(np.abs(values - share) * caught, axis=1)
        if (off := gap > TOLERANCE / 5 * np.nansum(caught, axis=1)).any():
            draft.doubts.append(
                f"{table.name} and {tables[other].name} do not add up to {catch} in "
                f"{span(draft.years[off])}. The catch is split by {table.name}. To take it as "
                "landed plus discarded numbers, add --file cn=none."
            )
    refuse(table, draft.years, draft.ages, np.isnan(share) & (numbers > 0), NO_VALUE)
    share = np.clip(share, 0, 1)
    if np.nanmin(share, initial=1) < 1 and np.isnan(share).any():
        draft.assumed.append(
            "Where no catch is recorded, the share landed is that of the nearest earlier year."
        )
    return pd.DataFrame(share).ffill().bfill().fillna(1).to_numpy()


def _weights(draft: Draft, tables: Tables, role: str, caught: np.ndarray) -> np.ndarray:
    """Weights must be known where fish were caught, if only from another of the fleet's tables.

    Elsewhere a gap takes the age's mean.
    """
    table, *others = (tables[key] for key in dict.fromkeys((role, "cw", "lw")) if key in tables)
    if role not in tables:
        draft.assumed.append(
            f"There is no file of {ROLES[role].meaning}, so the weights in {table.name} serve for them."
        )
    weight = on(table, draft.years, draft.ages)
    for other in others:
        spare = on(other, draft.years, draft.ages)
        if (gaps := np.isnan(weight) & (caught > 0) & (spare > 0)).any():
            weight[gaps] = spare[gaps]
            draft.assumed.append(
                f"{table.name}: weights missing in {span(draft.years[gaps.any(axis=1)])} are those "
                f"of {other.name}."
            )
    refuse(table, draft.years, draft.ages, np.isnan(weight) & (caught > 0), NO_VALUE)
    common = caught > TOLERANCE * np.nansum(caught, axis=1, keepdims=True)
    if (weightless := (weight == 0) & common).any():
        draft.doubts.append(
            f"{table.name} has a weight of 0 at {ages_and_years(draft.ages, draft.years, weightless)}, "
            "where many fish were caught. They add nothing to the catch in weight."
        )
    if (gaps := np.isnan(weight).any(axis=1)).any():
        draft.assumed.append(
            f"{table.name}: weights missing in {span(draft.years[gaps])} (no catch) are the age's mean."
        )
    frame = pd.DataFrame(weight)
    return frame.fillna(frame.mean()).fillna(0).to_numpy()
