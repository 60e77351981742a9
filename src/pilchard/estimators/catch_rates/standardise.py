"""A delta model of catch rates: the probability of a catch, times its size where there is one."""

from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from pilchard.errors import InputError, bad_input, bad_option, span, suggest
from pilchard.estimators.catch_rates.designs import (
    Records,
    build_design,
    random_factors,
    separate_years,
)
from pilchard.estimators.catch_rates.effects import FACTORS, parse_effects
from pilchard.estimators.catch_rates.regression import fit_positives, fit_presence
from pilchard.tables.cells import MISSING
from pilchard.tables.layouts import name_key
from pilchard.tables.reading import AMOUNT, ANY, LARGE_CV, Number, Table, read_table
from pilchard.tables.suspects import check_codes, check_jumps, listed, rows_of

FAMILIES = ("lognormal", "gamma", "poisson", "presence")
MAX_GRID, FEW_RECORDS = 200_000, 5
EFFORT = Number(positive=True, optional=True)
UNKNOWN_LEVELS = {*MISSING, "?", "unknown", "-1", "-9", "-99", "-999"}
# Changes between years, in the median record, that suggest a change of unit.
JUMPS = {"effort": 8, "catch": 50}


@dataclass(frozen=True)
class _Part:
    """One regression at every cell of the grid.

    `mean` is its prediction. Errors are taken about `centre`, whose log changes by `slope` for
    each unit of the linear predictor.
    """

    mean: np.ndarray
    centre: np.ndarray
    slope: np.ndarray
    design: sparse.csr_array
    covariance: np.ndarray


def standardise(path: Path, family: str, formula: str | None, decimal: str) -> pd.DataFrame:
    """Each year's prediction, averaged evenly over the other factors, with a delta-method CV."""
    if family not in FAMILIES:
        raise bad_option("family", f"no such family. {suggest(family, FAMILIES)}")
    records, notes = _read(path, formula, family, decimal)
    sized = random_factors(records, records.frame["rate"] > 0)
    records = _without_empty_levels(records, sized, notes)
    caught = records.frame["rate"] > 0
    if records.frame["year"].nunique() < 2:
        raise records.error("fewer than two years have a catch. An index needs more.")
    grid, parts, random = _grid(records), [], set(sized)
    try:
        if family != "presence":
            parts.append(_positives(records, caught, sized, grid, family))
        if family == "presence" or not caught.all():
            random |= {*random_factors(records, ~caught)}
            parts.append(_presence(records, caught, sorted(random), grid))
    except np.linalg.LinAlgError:
        raise records.error(
            "the regression does not converge. Look for extreme catch rates, drop an effect from "
            "the formula, or try another family."
        ) from None
    notes += _note_levels(records, random)
    with np.errstate(over="ignore"):
        table = _by_year(grid, parts)
    remedy = "Drop an effect from the formula, group its levels, or leave out the thin years."
    if len(lost := table["year"][~np.isfinite(table[["index", "cv"]]).all(axis=1)]):
        raise records.error(f"the records are too few to give an index for {span(lost)}. {remedy}")
    if len(vague := table["year"][table["cv"] >= LARGE_CV]):
        notes.append(
            f"The CV of {span(vague)} is {LARGE_CV} or more, so the index says little there. {remedy}"
        )
    fitted = f"Fitted {len(caught)} records, {caught.sum()} with a catch, to: {records.formula}"
    table.attrs["notes"] = [*notes, fitted]
    return table


def _by_year(grid: pd.DataFrame, parts: list[_Part]) -> pd.DataFrame:
    means = np.prod([part.mean for part in parts], axis=0)
    centres, rows = np.prod([part.centre for part in parts], axis=0), []
    for year, at in grid.groupby("year", observed=True).indices.items():
        variance = 0.0
        for part in parts:
            slope = (centres[at] * part.slope[at]) @ part.design[at] / centres[at].sum()
            variance += slope @ part.covariance @ slope
        rows.append((int(year), means[at].mean(), np.sqrt(np.expm1(variance))))
    return pd.DataFrame(rows, columns=["year", "index", "cv"])


def _read(path: Path, formula: str | None, family: str, decimal: str) -> tuple[Records, list[str]]:
    effects = parse_effects(formula or " + ".join(["year", *FACTORS]))
    factors, covariates = effects.factors, effects.covariates
    numbers = dict.fromkeys(covariates, ANY) | {"catch": AMOUNT, "effort": EFFORT}
    try:
        table = read_table(
            path,
            ["year"],
            numbers,
            labels=factors,
            decimal=decimal,
            unique=False,
            converted=numbers,
        )
    except InputError as error:
        for name in (name for name in covariates if f", column '{name}'" in str(error)):
            raise InputError(f"{error} If it names groups, write C({name}).") from None
        raise
    frame, notes, written = table.frame, list(table.notes), {}
    for name in factors:
        keys = frame[name].map(name_key)
        written[name] = dict(zip(keys, frame[name], strict=True))
        frame[name] = keys.mask(keys == "")
    if frame["effort"].isna().all():
        frame["effort"] = 1.0
        notes += [
            f"{path.name} gives no effort, so the index is of catch per record."
            + " If an unused column holds the effort, name it 'effort'." * bool(table.unused)
        ] * (family != "presence" or bool(table.unused))
    if table.units.keys() & {"catch", "effort"} and family != "presence":
        catch, effort = (table.units.get(name, "an unstated unit") for name in ("catch", "effort"))
        has_effort = "effort" in table.units or frame["effort"].ne(1).any()
        per = f"effort in {effort}" if has_effort else "record"
        notes.append(f"The index is catch in {catch} per {per}.")
    uneven = family == "presence" and frame["effort"].nunique() > 1 and "effort" not in covariates
    if formula:
        formula = effects.formula
        notes += [f"{name} is fitted as a number, not as groups: C({name})." for name in covariates]
        notes += ["Effort varies, but the formula has no log(effort) to allow for it."] * uneven
        for name in (name for name in factors if frame[name].isna().all()):
            problem = f"the formula has {name}, but no record gives it."
            raise bad_input(path, "", f"{problem} Add that column, or drop it.")
    else:
        factors = [name for name in factors if frame[name].notna().any()]
        covariates = ["effort"] * uneven
        formula = " + ".join(["year", *factors, *["log(effort)"] * uneven])
    table.refuse_blanks(*numbers, *factors)
    notes += _note_suspects(table, list(numbers), factors)
    categories = dict.fromkeys(["year", *factors], "category")
    kept = frame[["row", "year", *factors, *covariates]].astype(categories)
    kept["rate"] = frame["catch"] / frame["effort"]
    return Records(path, kept, formula, written), notes


def _note_suspects(table: Table, numbers: list[str], factors: list[str]) -> list[str]:
    frame = table.frame
    notes = check_codes(table.path, frame, numbers)
    for name, times in JUMPS.items():
        medians = frame[frame[name] > 0].groupby("year")[name].median()
        notes += check_jumps(table.path, medians, f"the median {name}", times)
    for name in factors:
        for level, rows in frame[frame[name].isin(UNKNOWN_LEVELS)].groupby(name):
            notes.append(
                f"{table.path.name}, {rows_of(rows)}: {name} '{level}' is fitted as one more "
                f"{name}. If it means that the {name} is unknown, consider removing these records."
            )
    return notes


def _without_empty_levels(records: Records, random: list[str], notes: list[str]) -> Records:
    """A fixed effect with no catch is minus infinity. A random one is finite, so its records stay."""
    frame = records.frame
    for name in (name for name in records.factors if name not in random):
        empty = ~(frame["rate"] > 0).groupby(frame[name], observed=True).transform("any")
        if empty.any():
            levels = frame[name][empty].unique()
            named = (records.level(name, at) for at in levels)
            shown = span(levels) if name == "year" else listed(named)
            notes.append(
                f"Nothing was caught in {name} {shown}, so its {empty.sum()} records are left out."
            )
            frame = frame[~empty]
    present = {name: frame[name].cat.remove_unused_categories() for name in records.factors}
    return replace(records, frame=frame.assign(**present))


def _note_levels(records: Records, random: set[str]) -> list[str]:
    notes = []
    for name in records.factors[1:]:
        counts = records.frame[name].value_counts()
        if name in random:
            notes.append(
                f"{name} has {len(counts)} levels, many with few catches or few zeros, so it is "
                "fitted as a random effect."
            )
            if years := separate_years(records, name):
                notes.append(
                    f"No {name} links {span(years)} to the other years, so the index assumes "
                    f"that the levels of {name} there are like the rest. The records cannot test that."
                )
        elif len(rare := counts.index[counts < FEW_RECORDS]):
            shown = listed(repr(records.level(name, level)) for level in rare)
            notes.append(
                f"Fewer than {FEW_RECORDS} records have {name} {shown}, "
                "yet each level counts equally in the index. Check the spelling, or group them."
            )
    return notes


def _grid(records: Records) -> pd.DataFrame:
    factors = records.frame[records.factors]
    if factors.nunique().astype(float).prod() > MAX_GRID:
        raise records.error(f"its factors have over {MAX_GRID:,} combinations. Group some levels.")
    levels = [factors[name].cat.categories for name in factors]
    grid = pd.DataFrame(product(*levels), columns=factors.columns)
    covariates = records.frame.drop(columns=[*factors, "row", "rate"])
    return grid.astype(factors.dtypes).assign(**covariates.median())


def _presence(records: Records, caught: pd.Series, random: list[str], grid: pd.DataFrame) -> _Part:
    design, cells = build_design(records, caught | True, random, grid)
    plain, guarded = fit_presence(design, caught.to_numpy())
    centre = expit(cells @ guarded.effects)
    return _Part(expit(cells @ plain.effects), centre, 1 - centre, cells, guarded.covariance)


def _positives(
    records: Records, caught: pd.Series, random: list[str], grid: pd.DataFrame, family: str
) -> _Part:
    design, cells = build_design(records, caught, random, grid)
    rate = records.frame["rate"][caught].to_numpy()
    if np.ptp(rate) == 0:
        raise records.error("all its positive catch rates are equal. Use the family 'presence'.")
    fit = fit_positives(design, rate, family)
    mean = np.exp(cells @ fit.effects + (fit.scale / 2 if family == "lognormal" else 0))
    return _Part(mean, mean, np.ones(len(mean)), cells, fit.covariance)
