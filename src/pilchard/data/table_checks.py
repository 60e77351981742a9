"""Checks across tables: inputs that are each valid, but cannot be true together."""

import numpy as np
import xarray as xr

from pilchard.config.seasons import pooled_parts
from pilchard.data.data_folder import DataFolder
from pilchard.data.fished_ages import (
    catch_share,
    fishing_years,
    has_index,
    seen_ages,
    unfitted_landings,
)
from pilchard.data.source_tables import source_path
from pilchard.errors import ages_and_years, bad_input, span

UNIT_TOLERANCE = 2.0


def check_consistency(folder: DataFolder, data: xr.Dataset) -> None:
    if not folder.config.production:
        _check_biology(folder, data)
    _check_catches(folder, data)
    _check_surveys(folder, data)
    _check_units(folder, data)


def _years(data: xr.Dataset, mask: np.ndarray) -> str:
    return span(data["year"].values[mask])


def _check_biology(folder: DataFolder, data: xr.Dataset) -> None:
    config = folder.config
    output = (data["maturity"] * data["spawning_weight"]).values
    if (barren := ~output[:, 1:].any(axis=1)).any():
        problem = f"no fish above the first age spawn in {_years(data, barren)}."
        raise folder.error("biology.maturity", f"{problem} Check maturity and weights.")
    _note_weightless_fish(folder, data)
    calendar = config.calendar
    spawning = calendar.spawning
    grown = calendar.recruitment < calendar.birthday <= spawning
    # The first year's parents may include the youngest fish of the initial equilibrium.
    later = output[1:] if config.recruitment.deviations else output
    parents = calendar.recruitment <= spawning and (grown or later[:, 0].any())
    if config.recruitment_lag == 0 and config.recruitment.curve != "mean" and parents:
        raise folder.error(
            "recruitment.lag",
            "at a lag of 0, mature recruits would be their own parents. Set lag = 1, or make "
            "the first age immature.",
        )


def _note_weightless_fish(folder: DataFolder, data: xr.Dataset) -> None:
    """A stock weight of 0 in every year is usual for an age that has yet to hatch on 1 January."""
    biology, stock = folder.config.biology, data["weight"]
    mature = (data["maturity"] > 0) & (data["spawning_weight"] == 0)
    gaps = (stock == 0) & (stock > 0).any("year")
    landed = (data["catch_at_age"] > 0) & (data["released"] < 1) & (data["catch_weight"] == 0)
    spawning = "biology.spawning_weight"
    if biology.spawning_weight is None:
        spawning, gaps = "The stock weight", gaps & ~mature
    found = [
        ("The catch weight", landed.any("fleet"), "landed fish add nothing to the landings"),
        (spawning, mature, "mature fish add nothing to SSB"),
        ("The stock weight", gaps, "those fish add nothing to biomass"),
    ]
    for what, cells, effect in found:
        if cells.any():
            where = ages_and_years(data["age"], data["year"], cells.values)
            folder.note(
                f"{what} is 0 at {where}, so {effect}. If 0 stands for a "
                "weight that was not measured, replace it by an estimate."
            )


def _check_catches(folder: DataFolder, data: xr.Dataset) -> None:
    config = folder.config
    fishing = fishing_years(config, data)
    for index, (name, fleet) in enumerate(config.fleets.items()):
        key = config.key(name)
        if not fishing[index].any():
            remedy = "Remove it and its rows, or narrow its seasons."
            raise folder.error(key, f"'{name}' has no catch in any year. {remedy}")
        for total, kind in (("landings", "catch"), ("discards", "discards")):
            if fleet.counted_at_age(kind):
                continue
            unfitted = unfitted_landings(config)[index] & (total == "landings")
            observed = np.where(unfitted, np.nan, data[total].values[index])
            per_fish = catch_share(config, data, kind)[index] * data[f"{kind}_weight"].values[index]
            possible = per_fish[:, config.calendar.among(config.selected_ages(fleet))].any(axis=1)
            if (wrong := (observed > 0) & ~possible).any():
                problem = f"{total} in {_years(data, wrong)} cannot be predicted."
                raise folder.error(key, f"{problem} Check its ages, weights and share released.")
            if fleet.offset == 0 and (wrong := (observed == 0) & possible & fishing[index]).any():
                problem = f"{total} are 0 in {_years(data, wrong)}, though the fleet was fishing."
                raise folder.error(key, f"{problem} Change the share released, or set an offset.")
            sampled = data[f"{kind}_sample_size"].values[index] > 0
            pooled = data[f"{kind}_pooled"].values[index] > 0
            wrong = sampled & ~pooled & ((observed == 0) | ~possible)
            if kind == "catch" and fleet.ages_include_discards:
                wrong &= ~(data["discards"].values[index] > 0)
            if kind == "catch":
                wrong |= sampled & pooled & (_pooled_landings(folder, data, name).values == 0)
            if wrong.any():
                path = source_path(folder, f"{kind}_at_age", name)
                problem = f"has an age composition but no {total}. Correct the {total}, or remove these rows."
                raise bad_input(path, f"'{name}' in {_years(data, wrong)}", problem)


def _check_surveys(folder: DataFolder, data: xr.Dataset) -> None:
    config = folder.config
    for index, (name, survey) in enumerate(config.surveys.items()):
        if survey.numbers_at_age:
            continue
        observed = data["index"].values[index] > 0
        if not observed.any() and not data["survey_sample_size"].values[index].any():
            remedy = "Check its name and the key data.indices, or remove it."
            raise folder.error(config.key(name), f"'{name}' has no observations. {remedy}")
        weight = data["survey_weight"].values[index] if survey.measures == "biomass" else 1
        if (wrong := observed & ~np.any(weight * seen_ages(config, survey), axis=-1)).any():
            problem = f"the index in {_years(data, wrong)} cannot be predicted."
            raise folder.error(config.key(name), f"{problem} Check its ages and weights.")
        _note_survey_meaning(folder, data, name)
    if not has_index(config, data):
        folder.note("There is no abundance index, so the size of the stock rests on the priors.")


def _note_survey_meaning(folder: DataFolder, data: xr.Dataset, name: str) -> None:
    """Settings that are valid, but may not mean what the survey measured."""
    config = folder.config
    survey, key = config.surveys[name], config.key(name)
    fleet = survey.selectivity.fleet
    releases = fleet in config.fleets and data["released"].sel(fleet=fleet).any()
    if fleet and releases and not survey.selectivity.counts:
        folder.note(
            f"'{config.parent(name)}' has the selectivity of '{config.parent(fleet)}', and so also "
            "counts the fish that this fleet releases. If it is a CPUE from landings, set "
            f'{key}.selectivity.counts = "landed"; if not, set it to "caught".'
        )
    fractions = [f"spawning_{rate}_fraction" for rate in "fm"]
    stated = any(getattr(config.biology, each) is not None for each in fractions)
    if survey.measures_ssb and stated and survey.timing != "spawning":
        time = 0.5 if isinstance(survey.timing, str) else survey.timing
        if not all(np.allclose(data[each], time, atol=0.01) for each in fractions):
            folder.note(
                f"'{name}' is fitted to the mature biomass at its own timing, which differs from SSB "
                "by the F and M that act before spawning. If it is an index of SSB, set "
                f'{key}.timing = "spawning".'
            )


def _pooled_landings(folder: DataFolder, data: xr.Dataset, name: str) -> xr.DataArray:
    parts = [
        data["landings"].sel(fleet=part, drop=True).shift(year=-later)
        for part, later in pooled_parts(folder.config, name, folder.config.fleets[name].composition)
    ]
    return sum(parts[1:], parts[0])


def _check_units(folder: DataFolder, data: xr.Dataset) -> None:
    for name, fleet in folder.config.fleets.items():
        own = data.sel(fleet=name)
        total = own["catch_at_age"].sum("age").values
        sampled = (total if fleet.numbers_at_age else own["catch_sample_size"].values) > 0
        proportions = any(np.allclose(total[sampled], whole, rtol=0.03) for whole in (1, 100))
        if proportions or fleet.composition.units != "numbers" or fleet.landings_in == "numbers":
            continue
        landed = own["catch_at_age"] * (1 - own["released"] * fleet.ages_include_discards)
        pooled = _pooled_landings(folder, data, name)
        landings = own["landings"].where(own["catch_pooled"] == 0, pooled)
        ratio = ((landed * own["catch_weight"]).sum("age") / landings).values
        far = sampled & ((ratio > UNIT_TOLERANCE) | (ratio < 1 / UNIT_TOLERANCE))
        if far.any():
            folder.note(
                f"Check the units: for '{name}' in {_years(data, far)}, catch at age times weight "
                f"is about {np.median(ratio[far]):.3g} times the landings. Numbers times weight "
                "must be in the unit of the landings. Ignore this if the table holds sample counts."
            )
