"""A delta model of catch rates: the chance of a catch, times its size where there is one."""

import warnings
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from formulaic import model_matrix
from formulaic.errors import FormulaicError
from scipy.special import expit

from pilchard.data.effects import FACTORS, parse_effects
from pilchard.data.folder import span
from pilchard.data.layouts import name_key
from pilchard.data.tables import AMOUNT, ANY, Number, read_table
from pilchard.errors import InputError, bad_input, suggest

FAMILIES = ("lognormal", "gamma", "poisson", "presence")
MAX_GRID, FEW_RECORDS = 200_000, 5
EFFORT = Number(positive=True, optional=True)


@dataclass(frozen=True)
class _Part:
    """One model's mean prediction and its design, at every cell of the grid."""

    mean: np.ndarray
    slope: np.ndarray
    design: np.ndarray
    covariance: np.ndarray


def standardise(path: Path, family: str, formula: str | None, decimal: str) -> pd.DataFrame:
    """Each year's prediction, averaged evenly over the other factors, with a delta-method CV."""
    if family not in FAMILIES:
        raise bad_input("options", "key family", f"no such family. {suggest(family, FAMILIES)}")
    records, formula, notes = _read(path, formula, family, decimal)
    caught = records["rate"] > 0
    for name in records.select_dtypes("category"):
        empty = ~caught.groupby(records[name], observed=True).transform("any")
        if empty.any():
            levels = records[name][empty].unique()
            shown = span(levels) if name == "year" else ", ".join(map(str, levels))
            notes.append(
                f"Nothing was caught in {name} {shown}, so its {empty.sum()} records are left out."
            )
            records, caught = records[~empty], caught[~empty]
    if records["year"].nunique() < 2:
        raise bad_input(path, "", "fewer than two years have a catch. An index needs more.")
    for name in records.select_dtypes("category"):
        records[name] = records[name].cat.remove_unused_categories()
    grid = _grid(path, records.drop(columns="rate"))
    parts = (
        []
        if caught.all() and family != "presence"
        else [_fit(path, records, formula, grid, "presence")]
    )
    if family != "presence":
        parts.append(_fit(path, records[caught], formula, grid, family))
    cells, rows = np.prod([part.mean for part in parts], axis=0), []
    for year, at in grid.groupby("year", observed=True).indices.items():
        slopes = [
            (cells[at] * part.slope[at]) @ part.design[at] / cells[at].sum() for part in parts
        ]
        variance = sum(
            slope @ part.covariance @ slope for slope, part in zip(slopes, parts, strict=True)
        )
        rows.append((int(year), cells[at].mean(), np.sqrt(np.expm1(variance))))
    table = pd.DataFrame(rows, columns=["year", "index", "cv"])
    table.attrs["notes"] = [
        *notes,
        f"Fitted {len(records)} records, {caught.sum()} with a catch, to: {formula}",
    ]
    return table


def _read(
    path: Path, formula: str | None, family: str, decimal: str
) -> tuple[pd.DataFrame, str, list[str]]:
    """The records with their `rate`, the formula to fit, and notes."""
    effects = parse_effects(formula or " + ".join(["year", *FACTORS]))
    factors, covariates = effects.factors, effects.covariates
    numbers = dict.fromkeys(covariates, ANY) | {"catch": AMOUNT, "effort": EFFORT}
    try:
        table = read_table(path, ["year"], numbers, labels=factors, decimal=decimal, unique=False)
    except InputError as error:
        for name in (name for name in covariates if f", column '{name}'" in str(error)):
            raise InputError(f"{error} If it names groups, write C({name}).") from None
        raise
    frame, notes = table.frame, list(table.notes)
    for name in factors:
        frame[name] = frame[name].map(name_key).replace("", None)
    frame["effort"] = frame["effort"] if frame["effort"].notna().any() else 1.0
    uneven = family == "presence" and frame["effort"].nunique() > 1 and "effort" not in covariates
    if formula:
        formula = effects.formula
        notes += [f"{name} is fitted as a number, not as groups: C({name})." for name in covariates]
        notes += ["Effort varies, but the formula has no log(effort) to allow for it."] * uneven
    else:
        factors = [name for name in factors if frame[name].notna().any()]
        covariates = ["effort"] * uneven
        formula = " + ".join(["year", *factors, *["log(effort)"] * uneven])
    table.refuse_blanks(*numbers, *factors)
    for name in factors:
        if len(rare := frame[name].value_counts().loc[lambda count: count < FEW_RECORDS]):
            notes.append(
                f"Fewer than {FEW_RECORDS} records have {name} {', '.join(map(repr, rare.index))}, "
                "yet each level counts equally in the index. Check the spelling, or group them."
            )
    records = frame[["year", *factors, *covariates]].astype(
        dict.fromkeys(["year", *factors], "category")
    )
    return records.assign(rate=frame["catch"] / frame["effort"]), formula, notes


def _grid(path: Path, records: pd.DataFrame) -> pd.DataFrame:
    factors = records.select_dtypes("category")
    if factors.nunique().astype(float).prod() > MAX_GRID:
        raise bad_input(
            path, "", f"its factors have over {MAX_GRID:,} combinations. Group some levels."
        )
    grid = pd.DataFrame(
        product(*(factors[name].cat.categories for name in factors)), columns=factors.columns
    )
    return grid.astype(factors.dtypes).assign(**records.drop(columns=factors.columns).median())


def _fit(path: Path, records: pd.DataFrame, formula: str, grid: pd.DataFrame, family: str) -> _Part:
    try:
        matrix = model_matrix(formula, records, na_action="raise")
        design = matrix.to_numpy(dtype=float)
        cells = matrix.model_spec.get_model_matrix(grid).to_numpy(dtype=float)
    except (FormulaicError, ValueError) as error:
        raise bad_input(
            path, "", f"the formula cannot be applied to it ({error}). Correct the formula."
        ) from None
    if (
        not np.isfinite(design).all()
        or len(design) <= design.shape[1]
        or np.linalg.matrix_rank(design) < design.shape[1]
    ):
        problem = (
            "the records cannot tell the effects apart, as when a year has an observer to itself."
        )
        raise bad_input(
            path, "", f"{problem} Drop an effect from the formula, or group its levels."
        )
    rate, links = records["rate"].to_numpy(), sm.families.links
    if family != "presence" and np.ptp(rate) == 0:
        problem = "all its positive catch rates are equal. Use the family 'presence'."
        raise bad_input(path, "", problem)
    fit: Any
    with warnings.catch_warnings(action="ignore"):
        if family == "presence":
            # Half a success and half a failure for each coefficient keep a year with no blanks finite.
            added = design.shape[1] / len(design)
            share = ((rate > 0) + added / 2) / (1 + added)
            weights = np.full(len(design), 1 + added)
            fit = sm.GLM(share, design, sm.families.Binomial(), var_weights=weights).fit()
            mean = expit(cells @ fit.params)
            return _Part(mean, 1 - mean, cells, fit.cov_params())
        if family == "lognormal":
            fit = sm.OLS(np.log(rate), design).fit()
        else:
            law = sm.families.Gamma(links.Log()) if family == "gamma" else sm.families.Poisson()
            fit = sm.GLM(rate, design, law).fit(scale="X2")
    mean = np.exp(cells @ fit.params + (fit.scale / 2 if family == "lognormal" else 0))
    return _Part(mean, np.ones(len(mean)), cells, fit.cov_params())
