"""Whether the sampler can be trusted, over every parameter and reported quantity."""

import re
from dataclasses import asdict, dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.diagnostics.mixing import measure
from pilchard.runs.storage import recorded

MAX_RHAT, MIN_ESS, MIN_BFMI, MIN_CHAINS = 1.01, 400, 0.3, 4
MAX_MISSED_WEIGHT = 0.01
MEASURES = ("rhat", "ess_bulk", "ess_tail")


@dataclass(frozen=True)
class Verdict:
    """`problems` say what failed and `advice` what to change. Measures that do not apply are None.

    `fixed` counts, by variable, the elements left out because they are the same in every draw.
    `remarks` are whole sentences on what does not fail the run, but belongs beside the verdict.
    `modes` is how many the search found, and `missed_weight` the share of the posterior that lies
    around modes that give other results and were not sampled.
    """

    converged: bool
    problems: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    max_rhat: float | None = None
    min_ess_bulk: float | None = None
    min_ess_tail: float | None = None
    divergences: int | None = None
    min_bfmi: float | None = None
    fixed: dict[str, int] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    modes: int | None = None
    missed_weight: float | None = None

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def with_earlier_attempts(verdict: Verdict, attempts: list[dict[str, Any]]) -> Verdict:
    """Remark on attempts that diverged before the last, unless the verdict already does.

    Shorter steps can end divergences without reaching the region that caused them.
    """
    remarks = [
        f"In attempt {number}, {found[0]}; those draws were set aside and the run was repeated with "
        "shorter steps. Part of the posterior is hard to reach, so treat its far tails with care."
        for number, attempt in enumerate(attempts[:-1], 1)
        if (found := re.search(r"\d+ of \d+ transitions diverged", " ".join(attempt["problems"])))
    ]
    return replace(verdict, remarks=list(dict.fromkeys([*verdict.remarks, *remarks])))


def verdict_of(run: xr.DataTree) -> Verdict:
    """A saved run's verdict, with its remarks even if the run was saved without them."""
    return with_earlier_attempts(Verdict(**recorded(run, "verdict")), recorded(run, "attempts"))


def element_names(variable: xr.DataArray) -> list[str]:
    dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    labels = map(", ".join, product(*(variable[dim].values.astype(str) for dim in dims)))
    return [f"{variable.name}[{each}]" if dims else str(variable.name) for each in labels]


def convergence_table(posterior: xr.Dataset) -> tuple[pd.DataFrame, dict[str, int]]:
    """R-hat and ESS of each element that varies, and how many of each variable's do not.

    A sampled parameter never counts as fixed: if it does not vary, the chains are stuck.
    """
    sampled = posterior.attrs.get("parameters", "").split()
    distinct: dict[int, np.ndarray] = {}
    rows, fixed = {}, {}
    for name, variable in posterior.data_vars.items():
        flat = variable.transpose("chain", "draw", ...).values.reshape(*_samples(posterior), -1)
        noise = 8 * np.finfo(flat.dtype).eps * np.abs(flat[0, 0])
        constant = (np.ptp(flat, axis=(0, 1)) <= noise) & (name not in sampled)
        if constant.any():
            fixed[str(name)] = int(constant.sum())
        labels = element_names(variable)
        for at in np.flatnonzero(~constant):
            # Selectivity repeats from year to year, so many elements are the same draws.
            rows[labels[at]] = key = hash(flat[..., at].tobytes())
            distinct.setdefault(key, flat[..., at])
    measured = pd.DataFrame(measure(list(distinct.values())), list(distinct), list(MEASURES))
    table = measured.loc[list(rows.values())].set_axis(list(rows))
    return table.rename_axis("element"), fixed


def _samples(posterior: xr.Dataset) -> tuple[int, int]:
    return posterior.sizes["chain"], posterior.sizes["draw"]


def check_convergence(run: xr.DataTree) -> tuple[Verdict, pd.DataFrame]:
    from arviz_stats import bfmi

    posterior, stats = run["posterior"].to_dataset(), run["sample_stats"]
    table, fixed = convergence_table(posterior)
    divergences = int(stats["diverging"].sum())
    energy = bfmi(run)["energy"].values
    chains, draws = _samples(posterior)
    problems, advice = [], []
    failing = {
        "rhat": (f"R-hat is above {MAX_RHAT}", ~(table["rhat"] <= MAX_RHAT), "{:.3f}"),
        "ess_bulk": (f"Bulk ESS is below {MIN_ESS}", ~(table["ess_bulk"] >= MIN_ESS), "{:.0f}"),
        "ess_tail": (f"Tail ESS is below {MIN_ESS}", ~(table["ess_tail"] >= MIN_ESS), "{:.0f}"),
    }
    for name, (statement, fails, form) in failing.items():
        if fails.any():
            values = table[name][fails]
            worst = values.sort_values(ascending=name != "rhat", na_position="first")
            named = "; ".join(
                f"{element} {'undefined' if np.isnan(value) else form.format(value)}"
                for element, value in worst.head(3).items()
            )
            count = f"{fails.sum()} of {len(table)} quantities"
            problems.append(f"{statement} for {count}. Worst: {named}.")
    if problems:
        advice.append(
            "The chains disagree. Look at the trace plots: the data may support two different "
            "answers. Give the quantities named a more informative prior, or fix them."
            if table["rhat"].max() > 1.1 and draws >= 200
            else f"Run longer, with draws = {max(4 * draws, 1000)} under [sampling] in the model file."
        )
    if divergences:
        problems.append(f"{divergences} of {chains * draws} transitions diverged.")
        advice.append(
            "Take smaller steps, with target_accept = 0.995 under [sampling]. If divergences remain, "
            "simplify selectivity, lower f_ceiling, or tighten the priors of poorly informed parameters."
        )
    if not (energy >= MIN_BFMI).all():
        problems.append(f"BFMI is below {MIN_BFMI} in {np.sum(~(energy >= MIN_BFMI))} chains.")
        advice.append("Fix the standard deviations that are estimated, or tighten their priors.")
    if chains < MIN_CHAINS:
        problems.append(f"The checks need {MIN_CHAINS} chains, and this run has {chains}.")
        advice.append(f"Set chains = {MIN_CHAINS} under [sampling].")
    extremes = table["rhat"].max(), table["ess_bulk"].min(), table["ess_tail"].min(), energy.min()
    rhat, bulk, tail, lowest = (float(value) if np.isfinite(value) else None for value in extremes)
    verdict = Verdict(not problems, problems, advice, rhat, bulk, tail, divergences, lowest, fixed)
    return verdict, table
