"""Whether another mode of the posterior undoes a run's verdict, and what differs there."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.diagnostics.convergence import MAX_MISSED_WEIGHT, Verdict, element_names
from pilchard.inference.modes.weighing import Rival
from pilchard.runs.assessment_run import SERIES
from pilchard.tables.writing import rounded

# What advice and its reference points rest on. Of a model with none of them, every parameter counts.
RESULTS = (
    *SERIES,
    "f_at_age",
    "unfished_ssb",
    "carrying_capacity",
    "steepness",
    "natural_mortality",
    "natural_mortality_multiplier",
)
# Results differ if one moves by so many posterior SDs. A mode alone has none, so this CV stands in.
DIFFERENT, NOMINAL_CV = 0.5, 0.2
# The chains have missed a mode if it holds this many times their share of draws there.
SHORTFALL = 3.0
REMEDY = (
    "The data support more than one answer, and longer chains will not join them. Decide between "
    "them with priors on the parameters named, or fit each as a scenario and report both."
)


def with_rivals(
    verdict: Verdict, posterior: xr.Dataset, rivals: list[Rival], modes: int
) -> Verdict:
    """Missed modes that give other results fail a sampled run. A run of the mode alone tells of them."""
    if posterior.sizes["draw"] == 1:
        return _beside_a_mode(replace(verdict, modes=modes), posterior, rivals)
    missed = [rival for rival in rivals if rival.weight > SHORTFALL * rival.visited]
    missed.sort(key=lambda rival: -rival.weight)
    differing = [rival for rival in missed if _results_differ(posterior, rival)]
    weight = float(sum(rival.weight - rival.visited for rival in differing))
    verdict = replace(verdict, modes=modes, missed_weight=weight)
    if weight > MAX_MISSED_WEIGHT:
        found = _describe(posterior, differing, "the chains missed")
        problems, advice = [*verdict.problems, found], [*verdict.advice, REMEDY]
        return replace(verdict, converged=False, problems=problems, advice=advice)
    if sum(rival.weight for rival in missed) - weight > MAX_MISSED_WEIGHT:
        alike = [rival for rival in missed if not _results_differ(posterior, rival)]
        found = _describe(posterior, alike, "the chains missed")
        remark = f"{found} Biomass, recruitment and F are much the same there."
        return replace(verdict, remarks=[*verdict.remarks, remark])
    return verdict


def _beside_a_mode(verdict: Verdict, posterior: xr.Dataset, rivals: list[Rival]) -> Verdict:
    rivals = sorted(rivals, key=lambda rival: -rival.weight)
    weighty = [rival for rival in rivals if not rival.weight <= MAX_MISSED_WEIGHT]
    differing = [rival for rival in weighty if _results_differ(posterior, rival)]
    if not differing:
        return verdict
    found = _describe(posterior, differing, "is not shown")
    return replace(verdict, remarks=[f"{found} Sample the posterior before relying on this one."])


def _compare(posterior: xr.Dataset, rival: Rival, names: list[str]) -> pd.DataFrame:
    """Each element's median `here`, its value `there` and the `gap` in SDs, with the widest first."""
    tables = []
    for name in names:
        draws = posterior[name].values.reshape(-1, rival.values[name].size).astype(float)
        here, there = np.median(draws, axis=0), rival.values[name].values.ravel()
        size = np.maximum(np.abs(here), np.abs(there))
        spread = draws.std(axis=0) if len(draws) > 1 else NOMINAL_CV * np.maximum(size, size.mean())
        gap = np.abs(there - here) / (spread + 1e-6 * size + 1e-300)
        columns = {"here": here, "there": there, "gap": gap}
        tables.append(pd.DataFrame(columns, element_names(posterior[name])))
    return pd.concat(tables).sort_values("gap", ascending=False)


def _parameters(posterior: xr.Dataset) -> list[str]:
    """Those that are sampled, but for random effects, on the scales that their priors are stated on."""
    states = posterior.attrs["states"].split()
    sampled = [name for name in posterior.attrs["parameters"].split() if name not in states]
    stated = {name: name.removeprefix("log_").removeprefix("unit_") for name in sampled}
    return [own if own in posterior else name for name, own in stated.items()]


def _results_differ(posterior: xr.Dataset, rival: Rival) -> bool:
    names = [name for name in RESULTS if name in posterior] or _parameters(posterior)
    return bool(_compare(posterior, rival, names)["gap"].max() > DIFFERENT)


def _describe(posterior: xr.Dataset, rivals: list[Rival], fate: str) -> str:
    rival, share = rivals[0], sum(rival.weight for rival in rivals)
    percent = "nearly all" if share > 0.99 else f"about {share:.0%}" if share > 0 else "some"
    modes = f"Another mode, which {fate}, holds"
    if len(rivals) > 1:
        modes = f"{len(rivals)} other modes, which {fate.replace('is ', 'are ')}, hold"
    text = f"{modes} {percent} of the posterior probability."
    where = "There" if len(rivals) == 1 else "At the largest"
    name = "ssb" if "ssb" in posterior else "biomass"
    size = "biomass" if "log_depletion" in posterior else "spawning biomass"
    if name in posterior and "year" in posterior[name].dims:
        here, there = posterior[name].isel(year=-1), rival.values[name].isel(year=-1)
        text += (
            f" {where}, {size} in {here['year'].item()} is {rounded(float(there))}, "
            f"against {rounded(float(here.median()))} in this run."
        )
    widest = _compare(posterior, rival, _parameters(posterior))
    named = "; ".join(
        f"{element} ({rounded(row['there'])} against {rounded(row['here'])})"
        for element, row in widest.head(max(min((widest["gap"] > 1).sum(), 3), 1)).iterrows()
    )
    return f"{text} The parameters that differ most: {named}."
