"""The design of a catch-rate regression, and what is wrong where the records cannot support it."""

from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix
from formulaic.errors import FormulaicError
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from pilchard.errors import InputError, bad_input
from pilchard.estimators.catch_rates.effects import terms_of, without
from pilchard.estimators.catch_rates.regression import FIXED, SLOPE, Design
from pilchard.tables.suspects import listed, rows_of

# A factor is random if it has this many levels, and a quarter of them have this few records.
MANY_LEVELS, THIN = 8, 20


@dataclass(frozen=True)
class Records:
    """`frame` has each record's factors, covariates, `rate` and `row`. `written` spells the levels."""

    path: Path
    frame: pd.DataFrame
    formula: str
    written: dict[str, dict[str, str]]

    @property
    def factors(self) -> list[str]:
        return list(self.frame.select_dtypes("category"))

    def level(self, name: str, level: Any) -> str:
        return str(self.written.get(name, {}).get(level, level))

    def error(self, problem: str) -> InputError:
        return bad_input(self.path, "", problem)


def random_factors(records: Records, informative: pd.Series) -> list[str]:
    """Factors in no interaction that have too many levels for their `informative` records."""
    terms = terms_of(records.formula).values()
    counts = {name: records.frame[name][informative].value_counts() for name in records.factors}
    return [
        name
        for name, count in counts.items()
        if name != "year"
        and [term for term in terms if name in term] == [(name,)]
        and len(count) >= MANY_LEVELS
        and count.quantile(0.25) < THIN
    ]


def build_design(
    records: Records, used: pd.Series, random: list[str], grid: pd.DataFrame
) -> tuple[Design, sparse.csr_array]:
    """The design of the `used` records, and the matrix (cell, effect) that predicts the `grid`.

    Levels of a random factor need not be alike over time, as when better vessels replace worse.
    So a level's effect is a slope on its mean year, plus a random effect of each year in
    proportion to its records there, plus its own random effect (after Mundlak 1978).
    """
    frame = records.frame
    matrix, cells = _matrices(records, without(records.formula, random), frame[used], grid)
    fixed = matrix.to_numpy(dtype=float)
    bases, groups = [sparse.eye_array(fixed.shape[1])], [FIXED] * fixed.shape[1]
    estimable = fixed
    for name in random:
        shares = pd.crosstab(frame[name], frame["year"], normalize="index").to_numpy()
        shares = shares - shares.mean(axis=0)
        when = shares @ np.linspace(-1, 1, shares.shape[1])[:, None]
        with_slope = np.hstack([estimable, when[frame[name][used].cat.codes]])
        if np.ptp(when) > 1e-9 and _is_estimable(with_slope):
            estimable = with_slope
        else:
            when = when[:, :0]
        over_time = sparse.csr_array(np.hstack([when, shares]))
        bases.append(sparse.hstack([over_time, sparse.eye_array(len(when))]))
        last = max(*groups, SLOPE)
        groups += [SLOPE] * when.shape[1] + [last + 1] * shares.shape[1] + [last + 2] * len(when)
    if not _is_estimable(fixed):
        raise _explain(records, frame[used], matrix)

    def whole(columns: np.ndarray, rows: pd.DataFrame) -> sparse.csr_array:
        factors = [rows[name].cat for name in random]
        levels = [
            sparse.eye_array(len(f.categories), format="csr")[f.codes.to_numpy()] for f in factors
        ]
        return sparse.hstack([sparse.csr_array(columns), *levels], format="csr")

    basis = sparse.block_diag(bases, format="csr")
    design = Design(whole(fixed, frame[used]), basis, np.array(groups), fixed.shape[1])
    return design, whole(cells, grid)


def separate_years(records: Records, name: str) -> list[int]:
    """The years that no chain of shared levels of `name` links to the bulk of the records."""
    return [year for kind, year in _cut_off(records.frame, "year", name) if kind == "year"]


def _is_estimable(matrix: np.ndarray) -> bool:
    return len(matrix) > matrix.shape[1] == np.linalg.matrix_rank(matrix)


def _matrices(
    records: Records, formula: Any, rows: pd.DataFrame, grid: pd.DataFrame
) -> tuple[Any, np.ndarray]:
    try:
        with np.errstate(all="ignore"):
            matrix = model_matrix(formula, rows, na_action="ignore")
            values = matrix.to_numpy(dtype=float)
            cells = matrix.model_spec.get_model_matrix(grid).to_numpy(dtype=float)
    except (FormulaicError, ValueError) as error:
        problem = f"the formula cannot be applied to it ({error}). Correct the formula."
        raise records.error(problem) from None
    for column in np.flatnonzero(~np.isfinite(values).all(axis=0)):
        problem = (
            f"{matrix.columns[column]} has no finite value, as with the log of 0. Correct the "
            "records, or the formula."
        )
        raise bad_input(records.path, rows_of(rows[~np.isfinite(values[:, column])]), problem)
    return matrix, cells


def _explain(records: Records, rows: pd.DataFrame, matrix: Any) -> InputError:
    """Why the effects cannot be estimated from these `rows`."""
    terms = terms_of(records.formula)
    for term, names in terms.items():
        if len(names) > 1 and (gaps := _empty_cells(records, rows, names)):
            return records.error(
                f"{gaps}, so the interaction {term} cannot be estimated. Drop the interaction, "
                "group its levels, or leave out the records of those levels."
            )
    which = "records" if len(rows) == len(records.frame) else "records with a catch"
    values = matrix.to_numpy(dtype=float)
    if len(values) <= values.shape[1]:
        return records.error(
            f"{len(values)} {which} are too few to estimate {values.shape[1]} coefficients and "
            "their errors. Add records, drop an effect from the formula, or group its levels."
        )
    scaled = values / np.abs(values).max(axis=0).clip(1e-300)
    tangled = np.abs(linalg.null_space(scaled.T @ scaled, rcond=1e-12)).sum(axis=1) > 1e-6
    culprits = [
        str(term)
        for term, columns in matrix.model_spec.term_indices.items()
        if tangled[list(columns)].any() and str(term) != "1"
    ]
    involved = sorted({name for term in culprits for name in terms.get(term, ())})
    cause = f"{' and '.join(culprits)} vary together"
    if len(culprits) == 1:
        cause = f"{culprits[0]} does not vary enough"
    for first, second in combinations([name for name in records.factors if name in involved], 2):
        if cut := _cut_off(rows, first, second):
            one, other = (
                f"{name} {listed(records.level(name, level) for kind, level in cut if kind == name)}"
                for name in (first, second)
            )
            cause = f"{one} and {other} occur only with each other"
    return records.error(
        f"the {which} cannot tell the effects apart, because {cause}. Drop an effect from the "
        "formula, or group its levels."
    )


def _empty_cells(records: Records, rows: pd.DataFrame, names: tuple[str, ...]) -> str:
    """The combinations of these factors that have no records, and those that have none in `rows`."""
    factors = [name for name in records.factors if name in names]
    if len(factors) < 2:
        return ""
    fished, used = (each.groupby(factors, observed=False).size() for each in (records.frame, rows))
    gaps = {"there are no records": fished == 0, "nothing was caught": (fished > 0) & (used == 0)}

    def cell(levels: tuple) -> str:
        pairs = zip(factors, levels, strict=True)
        named = [f"{name} {records.level(name, at)}" for name, at in pairs]
        return " in ".join(reversed(named)).replace(" in year ", " in ")

    return ", and ".join(
        f"{what} for {listed(map(cell, empty.index[empty]))} "
        f"({empty.sum()} of {len(empty)} combinations)"
        for what, empty in gaps.items()
        if empty.any()
    )


def _cut_off(rows: pd.DataFrame, first: str, second: str) -> list[tuple[str, Any]]:
    """The levels of two factors that share no record, directly or not, with the largest group."""
    links = pd.crosstab(rows[first], rows[second])
    graph = sparse.csr_array(links.to_numpy())
    _, group = connected_components(sparse.block_array([[None, graph], [graph.T, None]]))
    largest = np.bincount(group[: len(links)], links.sum(axis=1)).argmax()
    levels = [(first, level) for level in links.index] + [(second, level) for level in links]
    return [level for level, own in zip(levels, group, strict=True) if own != largest]
