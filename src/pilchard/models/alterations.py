"""Assessments with part of their data left out or replaced. They need no files, only a saved run."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
import xarray as xr

from pilchard.config.groups import numbers_in
from pilchard.config.model_file import ModelFile
from pilchard.config.population import RecruitmentDeviations
from pilchard.config.seasons import pooled_parts, split_by_season
from pilchard.config.state_space import Multiplier
from pilchard.data.compositions import SAMPLES, composition_settings
from pilchard.data.data_folder import stepped
from pilchard.errors import span
from pilchard.models.assessment import Assessment, needed_parameters
from pilchard.models.eggs.survey import survey_times


def _altered(base: Assessment, data: xr.Dataset, **changes: Any) -> Assessment:
    """With only the priors that it still needs."""
    new = replace(base, data=data, scenarios={}, saved_rows={}, **changes)
    needed = needed_parameters(new.structure, new.eggs)
    priors = {name: {m: base.priors[name][m] for m in members} for name, members in needed.items()}
    return replace(new, priors=priors)


def _configured(settings: dict[str, Any]) -> ModelFile:
    return split_by_season(ModelFile.model_validate(settings | {"scenarios": {}}))


def _with_years(base: Assessment, config: ModelFile, positions: Any) -> xr.Dataset:
    data = base.data.isel(year=positions).assign_coords(year=config.year_list).copy(deep=True)
    if isinstance(steps := config.recruitment.relative_sd, dict):
        data["recruitment_relative_sd"].values[:] = stepped(steps, config.year_list)
    return data


def without(base: Assessment, kind: str, group: str) -> Assessment:
    """Without one fleet's or survey's observations of one kind. Its others stay."""
    observations, data = base.structure.observations[kind], base.data.copy(deep=True)
    observations.withhold(data, observations.rows["group"] == group)
    return _altered(base, data)


def without_eggs(base: Assessment, after: float = -np.inf) -> Assessment:
    """Without the egg survey's samples, or those of the model's years `after` one."""
    if not (base.eggs and base.config.egg_survey):
        return base
    kept = survey_times(base.eggs, base.config.egg_survey.first_month)[0] <= after
    if not kept.any():
        settings = base.config.written.model_dump(exclude_none=True, exclude={"egg_survey"})
        data = base.data.drop_dims("egg_survey")
        return _altered(base, data, config=_configured(settings), eggs=None)
    years = np.array(base.eggs.years)[kept]
    frames = {
        name: frame[frame["year"].isin(years)].reset_index(drop=True)
        for name, frame in base.eggs.frames.items()
    }
    return _altered(base, base.data.isel(egg_survey=kept), eggs=replace(base.eggs, frames=frames))


def through(base: Assessment, last: int) -> Assessment:
    """The assessment as it would have been with `last` as its terminal year."""
    base = without_eggs(base, after=last)
    config = _configured(_settings_through(base, last))
    data = _with_years(base, config, slice(len(config.year_list)))
    _drop_unfinished_samples(config, data)
    for at, fleet in enumerate(config.fleets):
        if unknown := _unknown_last_years(base, fleet):
            for total, kind in (("landings", "catch"), ("discards", "discards")):
                data[total].values[at, -unknown:] = np.nan
                data[f"{kind}_sample_size"].values[at, -unknown:] = 0
    return _altered(base, data, config=config)


def _unknown_last_years(base: Assessment, fleet: str) -> int:
    """For how many years at the end a fleet's catch is not yet known."""
    return int(np.cumprod(np.isnan(base.data["landings"].sel(fleet=fleet).values[::-1])).sum())


def _settings_through(base: Assessment, last: int) -> dict[str, Any]:
    settings = base.config.written.model_dump(exclude_none=True)
    first = base.config.years[0]
    settings["years"] = first, last
    start, stop = settings["recruitment"].get("reference_years", (first, last))
    if stop > last:
        settings["recruitment"]["reference_years"] = max(first, start - (stop - last)), last
    if settings.get("ballpark_f", {}).get("year", first) > last:
        del settings["ballpark_f"]
    if deviations := settings["recruitment"].get("deviations"):
        _move_eras(deviations, settings["recruitment"].get("late"), base.config.years[1], last)
    for name, source in (settings["fleets"] | settings["surveys"]).items():
        blocks = source["selectivity"]["blocks"]
        blocks[:] = [block for block in blocks if block["first_year"] <= last]
        if name in settings["fleets"]:
            part = next(each for each in base.config.fleets if base.config.parent(each) == name)
            moved = range(last, last - _unknown_last_years(base, part), -1)
            source["f_restarts"] = [year for year in source["f_restarts"] if year <= last]
            if numbers := source.get("numbers_at_age"):
                numbers["multipliers"] = list(_multipliers_through(numbers["multipliers"], last))
            source["unfitted_years"] = sorted(
                {y for y in (*source["unfitted_years"], *moved) if y <= last}
            )
    if base.config.rule_covariate and np.isnan(base.data["harvest_covariate"].sel(year=last)):
        settings.pop("harvest_rule", None)
        del settings["rules"]
    if years := settings["advice"].get("reference_years"):
        years |= {key: [min(year, last) for year in own] for key, own in years.items()}
    return settings


def _move_eras(
    deviations: dict[str, Any], late: dict[str, Any] | None, terminal: int, last: int
) -> None:
    """What applies to the last year classes, which the data say little about, moves back with them."""
    back, held = terminal - last, RecruitmentDeviations(**deviations).held_by_year
    recent = list(takewhile(held.__contains__, range(terminal, 0, -1)))
    held = {year: value for year, value in held.items() if year not in recent} | {
        year - back: held[year] for year in recent
    }
    deviations["held"] = {str(year): value for year, value in held.items()}
    if summed := deviations.get("sum_to_zero"):
        deviations["sum_to_zero"] = summed[0], max(summed[0], min(summed[1], terminal) - back)
    if ramp := deviations.get("bias_ramp"):
        top = max(share for _, share in ramp)
        fall = max(at for at, (_, share) in enumerate(ramp) if share == top)
        moved = [(year - back, share) for year, share in ramp[fall:]]
        deviations["bias_ramp"] = [point for point in ramp[:fall] if point[0] < moved[0][0]] + moved
    if late:
        late["from_year"] -= back
        if years := late.get("mean_years"):
            late["mean_years"] = [min(year, late["from_year"] - 1) for year in years]


def _multipliers_through(multipliers: list[dict[str, Any]], last: int) -> Iterator[dict[str, Any]]:
    """Each keeps its name, and so its prior."""
    for each in multipliers:
        if years := [year for year in numbers_in(each["years"]) if year <= last]:
            yield each | {"years": span(years), "name": Multiplier(**each).label}


def withholding(base: Assessment, after: int) -> Assessment:
    """With only the catch fitted in the years `after` one."""
    data = base.data.copy(deep=True)
    for observations in base.structure.observations.values():
        if observations.optional:
            observations.withhold(data, observations.rows["year"] > after)
    return _altered(base, data)


def predicting(base: Assessment, year: int) -> Assessment:
    """Through `year`, of which only the catch is fitted: its indices are left to be predicted."""
    cut = withholding(through(without_eggs(base, after=year - 1), year), year - 1)
    data = cut.data.copy(deep=True)
    _drop_unfinished_samples(cut.config, data, -2)
    return _altered(cut, data, own_terms=base.own_terms and replace(base.own_terms, unseen=year))


def with_observations(base: Assessment, drawn: Mapping[str, np.ndarray]) -> Assessment:
    """With simulated values, row by row, for each kind of observation."""
    data = base.data.copy(deep=True)
    for name, observations in base.structure.observations.items():
        observations.replace(data, drawn[name])
    return _altered(base, data)


def with_next_year(
    base: Assessment, landings: np.ndarray, discards: np.ndarray, recent: xr.Dataset
) -> Assessment:
    """One year longer, with these catches by fleet, and with the terminal year's biology and covariates.

    Each other series that has a value in the years of `recent` gets a copy of its latest, to be replaced
    by `with_observations`.
    """
    (first, last), settings = base.config.years, base.config.written.model_dump(exclude_none=True)
    config = _configured(settings | {"years": (first, last + 1)})
    data = _with_years(base, config, [*range(last + 1 - first), -1])
    for cvs in data["landings_cv"].values:  # a fishery that reopens has the CV that it last had
        cvs[-1:] = cvs[np.isfinite(cvs)][-1:] if np.isfinite(cvs).any() else np.nan
    data["landings"].values[:, -1] = landings
    data["discards"].values[:, -1] = np.where(data["discards"][:, -1].isnull(), np.nan, discards)
    for observations in base.structure.observations.values():
        if observations.informative:
            observations.renew(data, recent)
    _drop_unfinished_samples(config, data)
    return _altered(base, data, config=config)


def _drop_unfinished_samples(config: ModelFile, data: xr.Dataset, year: int = -1) -> None:
    """Those of the year at this position that are pooled over seasons of the year after."""
    for kind, (_, dim) in SAMPLES.items():
        for name, (_, setting) in composition_settings(config, kind).items():
            at = list(data[dim].values).index(name)
            if any(later for _, later in pooled_parts(config, name, setting)):
                pooled = data[f"{kind}_pooled"].values[at, year]
                data[f"{kind}_sample_size"].values[at, year] *= 1 - pooled
