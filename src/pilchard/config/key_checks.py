"""Checks between the keys of a model file. Each raises ValueError, naming the key and the remedy."""

from typing import Any

from pilchard.config.model_file import MAX_AGES, MAX_MODEL_CELLS, MAX_YEARS, ModelFile
from pilchard.config.sources import Fleet, Selectivity, Source, Survey
from pilchard.config.state_space_checks import check_state_space
from pilchard.config.stock_units import weight_factor
from pilchard.errors import suggest
from pilchard.tables.layouts import name_key
from pilchard.tables.units import KILOGRAMS


def check_settings(config: ModelFile) -> None:
    _check_size(config)
    _check_population(config)
    weight_factor(config.units)
    if config.egg_survey and config.units.biomass not in KILOGRAMS:
        remedy = suggest(config.units.biomass, KILOGRAMS)
        raise ValueError(f"key units.biomass: an egg survey needs a known unit. {remedy}")
    _within("recruitment.reference_years", config.recruitment.reference_years, config.years)
    _within("reporting.f_ages", config.reporting.f_ages, config.ages)
    _within("reporting.biomass_from_age", config.reporting.biomass_from_age, config.ages)
    names = [name_key(name) for name in (*config.fleets, *config.surveys)]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"two fleets or surveys are named '{name}'. Rename one.")
    for name, source in config.sources.items():
        _check_source(config, name, source)
        _check_selectivity(config, f"{config.key(name)}.selectivity", source)
    check_state_space(config)


def _within(key: str, values: Any, bounds: tuple[int, int]) -> None:
    low, high = bounds
    for value in [values] if isinstance(values, int) else values or ():
        if not low <= value <= high:
            raise ValueError(f"key {key}: {value} is outside the range {low} to {high}. Change it.")


def _check_size(config: ModelFile) -> None:
    years, ages = (last - first + 1 for first, last in (config.years, config.ages))
    if not 2 <= years <= MAX_YEARS or not 2 <= ages <= MAX_AGES:
        raise ValueError(
            f"keys years and ages give {years} years and {ages} ages. Use 2 to {MAX_YEARS} "
            f"years and 2 to {MAX_AGES} ages."
        )
    if years * len(config.seasons.lengths) * ages * len(config.sources) > MAX_MODEL_CELLS:
        raise ValueError(
            f"years x seasons x ages x (fleets + surveys) is above the limit of {MAX_MODEL_CELLS:,}. "
            "Pool ages or fleets."
        )
    if config.recruitment_lag >= years:
        raise ValueError("key recruitment.lag leaves no year to the curve. Shorten it.")


def _check_population(config: ModelFile) -> None:
    initial, biology = config.initial, config.biology
    seasons = (1, len(config.seasons.lengths))
    _within("seasons.birthday", config.seasons.birthday, seasons)
    _within("seasons.recruitment", config.seasons.recruitment, seasons)
    if initial.penalty_sd is None and (initial.penalty_centre or initial.asap_log_weight):
        raise ValueError("key initial.penalty_sd is needed by the keys beside it. Add it.")
    if initial.penalty_centre and len(initial.penalty_centre) != len(config.age_list):
        raise ValueError("key initial.penalty_centre: give one value for each age.")
    annual_only = {
        "initial.penalty_sd": initial.penalty_sd,
        "biology.spawning_f_fraction": biology.spawning_f_fraction,
        "biology.spawning_m_fraction": biology.spawning_m_fraction,
    }
    for key, value in annual_only.items():
        if value is not None and (seasons[1] > 1 or config.outside):
            raise ValueError(f"key {key} is for models with one season and one area. Remove it.")
    if config.dynamics == "numbers" and biology.weight is None:
        raise ValueError("key biology.weight: is required. Add it.")
    if config.dynamics == "biomass":
        counts = any(survey.measures == "numbers" for survey in config.surveys.values())
        if biology.weight is not None or config.units.weight or counts:
            raise ValueError(
                "key dynamics: a model of biomass at age has no numbers or weights of fish. Remove "
                'biology.weight, units.weight and any survey with measures = "numbers".'
            )


def _check_source(config: ModelFile, name: str, source: Source) -> None:
    key, seasons = config.key(name), (1, len(config.seasons.lengths))
    _within(f"{key}.ages", source.ages, config.ages)
    _within(f"{key}.seasons", source.seasons, seasons)
    if source.seasons and len(set(source.seasons)) < len(source.seasons):
        raise ValueError(f"key {key}.seasons: a season is repeated. List each once.")
    _within(f"{key}.composition.pooled_from", source.composition.pooled_from, seasons)
    aged = config.table_of("catch_at_age" if isinstance(source, Fleet) else "survey_at_age", name)
    if config.dynamics == "biomass" and aged and source.composition.units == "numbers":
        raise ValueError(f'key {key}.composition.units: biomass at age needs "biomass". Set it.')
    if isinstance(source, Fleet):
        _within(f"{key}.f_restarts", source.f_restarts, config.years)
        _within(f"{key}.unfitted_years", source.unfitted_years, config.years)
    if isinstance(source, Survey) and source.timing == "spawning" and source.seasons:
        raise ValueError(f"key {key}.seasons: the time of spawning sets the season. Remove it.")
    if source.measures_ssb and (source.selectivity != Selectivity() or source.weight is not None):
        raise ValueError(
            f"key {key}: spawning biomass is defined by [biology]. Remove this survey's "
            'selectivity and weight, or set measures = "biomass".'
        )


def _check_selectivity(config: ModelFile, key: str, source: Source) -> None:
    selectivity = source.selectivity
    _within(f"{key}.ages", selectivity.ages, config.ages)
    _within(f"{key}.flat_from", selectivity.flat_from, config.selected_ages(source))
    starts = [block.first_year for block in selectivity.blocks]
    _within(f"{key}.blocks", starts, config.years)
    if starts and (starts != sorted(set(starts)) or starts[0] != config.years[0]):
        raise ValueError(f"key {key}.blocks: start them in {config.years[0]}, in order of year.")
    for name in ("walk_from", "walk_until"):
        _within(f"{key}.{name}", getattr(selectivity, name), config.years)
    for name in ("walk_from", "walk_until", "over_ages"):
        if getattr(selectivity, name) is not None and not selectivity.varies:
            raise ValueError(f"key {key}.{name} needs walk_every or deviations beside it. Add one.")
    if (selectivity.walk_from or 0) > (selectivity.walk_until or config.years[1]):
        raise ValueError(f"key {key}.walk_from is later than walk_until. Swap them.")
    if selectivity.deviations in ("independent", "ar1") and (selectivity.walk_every or 1) > 1:
        raise ValueError(
            f"key {key}.walk_every: {selectivity.deviations} deviations are yearly. Remove it."
        )
    if selectivity.scale and isinstance(source, Fleet):
        raise ValueError(
            f"key {key}.scale is for surveys. A fleet's F is always reported at its most selected "
            "age, so remove it."
        )
    if selectivity.fleet is None:
        if selectivity.counts:
            raise ValueError(
                f"key {key}.counts needs the key fleet beside it. Add it, or remove it."
            )
    elif isinstance(source, Fleet) or selectivity != selectivity.borrowed_from(selectivity.fleet):
        raise ValueError(
            f"key {key}.fleet is for surveys, and only counts and scale may stand beside it. "
            "Remove it or the other keys."
        )
    elif selectivity.fleet not in config.fleets:
        remedy = suggest(selectivity.fleet, config.fleets)
        raise ValueError(f"key {key}.fleet: no such fleet. {remedy}")
