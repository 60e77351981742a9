"""Notes on numbers that are valid, but look like a change of unit or a code for a missing value."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr

from pilchard.data.compositions import SAMPLES
from pilchard.data.data_folder import DataFolder
from pilchard.errors import span

SERIES = {
    "index": "index",
    "landings": "landings",
    "discards": "discards",
    "comparison": "comparison",
    "unlagged_covariate": "covariate",
    "harvest_covariate": "harvest rule's covariate",
    "weight": "stock weight",
    "spawning_weight": "spawning weight",
    "catch_weight": "catch weight",
    "discards_weight": "discard weight",
    "survey_weight": "survey weight",
    "natural_mortality": "natural mortality",
}
# The ratio between two years that is suspect: in a total, at most ages at once, and at any one age.
STEP, STEP_AT_MOST_AGES, STEP_AT_ONE_AGE = 100, 8, 500
# On the log scale, it is also so many times the series' median step. Fisheries open and close.
TIMES_USUAL_STEP, TIMES_USUAL_STEP_OF_CATCH = 5, 10
# So many zeros in a row are suspect at an age that has this share in most of the other samples. A run
# with samples on both sides may be a few weak cohorts, so it must be longer or the age more common.
ZERO_RUN, COMMON_SHARE = 3, 0.02
INNER_ZERO_RUN, INNER_COMMON_SHARE = 5, 0.1

type Jump = tuple[int, int, float]  # the years before and after, and the ratio of their values


def note_implausible(folder: DataFolder, data: xr.Dataset) -> None:
    closed = {name: fleet.incidental_from for name, fleet in folder.config.fleets.items()}
    folder.note(*_steps(data, closed), *_zero_runs(data))


def _steps(data: xr.Dataset, closed: dict[str, int | None]) -> Iterator[str]:
    years, seen = data["year"].values, set()
    for variable, what in SERIES.items():
        array = data[variable]
        dim = next((dim for dim in array.dims if dim not in ("year", "age")), None)
        parts = zip(array[dim].values, array.values, strict=True) if dim else [("", array.values)]
        for name, values in parts:
            if values.tobytes() in seen:  # one table often serves as every weight
                continue
            seen.add(values.tobytes())
            subject = f"{what} of '{name}'" if name else what
            if "age" in array.dims:
                by_age = _jumps_at_age(years, values)
                jumps = [jump for each in by_age for jump in each]
                subject += f" at age {span(data['age'].values[list(map(bool, by_age))])}"
            elif dim == "fleet":
                least = values == np.min(values[values > 0], initial=np.inf)
                # A smallest value that recurs, or is under 1, is a token, given in place of 0.
                values = np.where(least & ((least.sum() > 1) | (values < 1)), 0, values)
                if year := closed[name]:
                    values[
                        (years >= year) & (values < np.nanmax(values[years < year], initial=0))
                    ] = 0
                jumps = _jumps(years, values, STEP, TIMES_USUAL_STEP_OF_CATCH)
            else:
                jumps = _jumps(years, values, STEP)
            if jumps:
                yield f"Check the units of the {subject}: {_described(jumps)}"


def _described(jumps: list[Jump]) -> str:
    before, after, ratio = min(jumps)
    factor = float(f"{max(ratio, 1 / ratio):.2g}")
    text = f"the values {'rise' if ratio > 1 else 'fall'} about {factor:,.0f}-fold from {before} to {after}"
    if later := {year for _, year, _ in jumps} - {after}:
        text += f", and jump again in {span(later)}"
    return f"{text}. A series needs one unit in all years."


def _jumps(
    years: np.ndarray, values: np.ndarray, limit: float, times_usual: float = TIMES_USUAL_STEP
) -> list[Jump]:
    (at,) = np.nonzero(values > 0)
    if len(at) < 2 or (values < 0).any():  # an anomaly passes through zero
        return []
    steps = np.diff(np.log(values[at]))
    large = np.abs(steps) > np.log(limit)
    if large.any() and not large.all():
        large &= np.abs(steps) > times_usual * np.median(np.abs(steps[~large]))
    factors = np.exp(np.clip(steps, -700, 700))
    return [(years[at[i]], years[at[i + 1]], factors[i]) for i in np.flatnonzero(large)]


def _jumps_at_age(years: np.ndarray, values: np.ndarray) -> list[list[Jump]]:
    """Each age's jumps in `values` (year, age)."""
    by_age = [_jumps(years, each, STEP_AT_MOST_AGES) for each in values.T]
    ages = Counter(after for each in by_age for _, after, _ in each)
    return [
        [
            (before, after, ratio)
            for before, after, ratio in each
            if ages[after] > len(by_age) / 2 or max(ratio, 1 / ratio) > STEP_AT_ONE_AGE
        ]
        for each in by_age
    ]


def _zero_runs(data: xr.Dataset) -> Iterator[str]:
    for kind, (key, dim) in SAMPLES.items():
        sampled = data[f"{kind}_sample_size"].values > 0
        for name, amounts, used in zip(data[dim].values, data[key].values, sampled, strict=True):
            years, amounts = data["year"].values[used], amounts[used]
            shares = amounts / np.nansum(amounts, axis=1, keepdims=True)
            runs: dict[str, list[int]] = {}
            for age, own in zip(data["age"].values, shares.T, strict=True):
                recorded = np.isfinite(own)
                if (zeros := _suspect_zeros(own[recorded])).any():
                    runs.setdefault(span(years[recorded][zeros]), []).append(age)
            for when, ages in runs.items():
                yield (
                    f"The {kind} at age of '{name}' is 0 at age {span(ages)} in {when}, though such fish are "
                    "common in its other years. A 0 is fitted as none found, whereas SAM takes it as "
                    "missing. If the age was not recorded, leave the cells blank."
                )


def _suspect_zeros(shares: np.ndarray) -> np.ndarray:
    """Whether each of one age's shares, in order of year, is in a run of zeros that is out of character."""
    suspect = np.zeros(len(shares), dtype=bool)
    edges = np.flatnonzero(np.diff(shares == 0, prepend=False, append=False)).reshape(-1, 2)
    found, scattered = shares[shares > 0], sum(stop - start < ZERO_RUN for start, stop in edges)
    if len(found) < ZERO_RUN or scattered > 1 + len(found) / 20:
        return suspect
    usual = np.quantile(found, 0.25)
    for start, stop in edges:
        beside = [shares[at] for at in (start - 1, stop) if 0 <= at < len(shares)]
        telling = len(beside) == 1 or stop - start >= INNER_ZERO_RUN or usual >= INNER_COMMON_SHARE
        common = usual >= COMMON_SHARE and min(beside) >= COMMON_SHARE / 2
        suspect[start:stop] = stop - start >= ZERO_RUN and common and telling
    return suspect
