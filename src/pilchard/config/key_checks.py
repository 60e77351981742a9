"""Checks between the keys of a model file. Each raises ValueError, naming the key and the remedy."""

from itertools import pairwise
from typing import Any

from pilchard.config.advice_checks import check_advice
from pilchard.config.groups import check_groups
from pilchard.config.model_file import MAX_AGES, MAX_MODEL_CELLS, MAX_YEARS, ModelFile
from pilchard.config.sources import Composition, Fleet, Selectivity, Source, Survey
from pilchard.config.state_space_checks import check_deviations, check_state_space
from pilchard.config.stock_units import weight_factor
from pilchard.config.year_class_checks import check_year_classes
from pilchard.errors import suggest
from pilchard.tables.layouts import name_key
from pilchard.tables.units import KILOGRAMS


def check_settings(config: ModelFile) -> None:
    _check_size(config)
    (_check_production if config.production else _check_population)(config)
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
        _check_mirror(config, name)
        _check_formula(config, f"{config.key(name)}.selectivity", source)
        _check_composition(config, f"{config.key(name)}.composition", source.composition, source)
        if isinstance(source, Survey):
            _check_index(config, name, source)
        elif isinstance(source, Fleet) and source.discards:
            key = f"{config.key(name)}.discards.composition"
            _check_composition(config, key, source.discards.composition, source)
    check_state_space(config)
    if not config.production:
        check_year_classes(config)
    _check_varying(config)
    check_advice(config)


def _within(key: str, values: Any, bounds: tuple[int, int]) -> None:
    low, high = bounds
    for value in [values] if isinstance(values, int) else values or ():
        if not low <= value <= high:
            raise ValueError(f"key {key}: {value} is outside the range {low} to {high}. Change it.")


def _check_size(config: ModelFile) -> None:
    years, ages = (last - first + 1 for first, last in (config.years, config.ages))
    if not 2 <= years <= MAX_YEARS or not (config.production or 2 <= ages <= MAX_AGES):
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


def _check_production(config: ModelFile) -> None:
    assert config.production
    highest = config.production.max_depletion
    steps = highest if isinstance(highest, dict) else {config.years[0]: highest}
    if highest is not None and (
        isinstance(highest, str) or min(steps) > config.years[0] or min(steps.values()) <= 0
    ):
        raise ValueError(
            f"key production.max_depletion: give a number above 0, or steps from {config.years[0]} on."
        )
    for name, survey in config.surveys.items():
        if survey.timing in ("total", "spawning"):
            raise ValueError(f'key {config.key(name)}.timing: give 0 to 1, or "average".')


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
    _check_mortality(config)
    if config.ballpark_f:
        _within("ballpark_f.year", config.ballpark_f.year, config.years)
        _within("ballpark_f.ages", config.ballpark_f.ages, config.ages)
    if config.reporting.next_year and (config.outside or config.survival):
        raise ValueError(
            "key reporting.next_year does not go with [outside] or [survival]. Remove it, and use "
            "pilchard project."
        )
    if config.dynamics == "numbers" and biology.weight is None:
        raise ValueError("key biology.weight: is required. Add it.")
    if config.dynamics == "biomass":
        counts = any(survey.measures == "numbers" for survey in config.surveys.values())
        if biology.weight is not None or config.units.weight or counts:
            raise ValueError(
                "key dynamics: a model of biomass at age has no numbers or weights of fish. Remove "
                'biology.weight, units.weight and any survey with measures = "numbers".'
            )


def _rising(key: str, values: Any) -> None:
    if any(first >= second for first, second in pairwise(values or ())):
        raise ValueError(f"key {key}: each must be above the one before. Put them in order.")


def _check_mortality(config: ModelFile) -> None:
    biology = config.biology
    forms = "natural_mortality", "natural_mortality_breaks", "lorenzen"
    if len(given := [form for form in forms if getattr(biology, form) is not None]) > 1:
        raise ValueError(f"keys biology.{given[0]} and biology.{given[1]} both set M. Remove one.")
    if biology.natural_mortality_breaks == []:
        raise ValueError("key biology.natural_mortality_breaks is empty. Give ages, or remove it.")
    if biology.natural_mortality_breaks and config.dynamics == "biomass":
        raise ValueError("key biology.natural_mortality_breaks is for numbers at age. Remove it.")
    _rising("biology.natural_mortality_breaks", biology.natural_mortality_breaks)
    if biology.lorenzen:
        _within("biology.lorenzen.reference_ages", biology.lorenzen.reference_ages, config.ages)


def _check_varying(config: ModelFile) -> None:
    keys = [each.parameter for each in config.varying.values()]
    for name, each in config.varying.items():
        if keys.count(each.parameter) > 1:
            raise ValueError(f"key varying.{name}: {each.parameter} varies twice. Join the tables.")
        if not (each.blocks or each.trend or each.covariate or each.deviations):
            raise ValueError(f"key varying.{name}: add blocks, a trend, a covariate or deviations.")
        if each.blocks and each.trend:
            raise ValueError(f"key varying.{name} has both blocks and a trend. Remove one.")
        if any(first[1] >= second[0] for first, second in pairwise(each.blocks)):
            raise ValueError(
                f"key varying.{name}.blocks overlap or are out of order. Correct them."
            )


def _check_composition(config: ModelFile, key: str, setting: Composition, source: Source) -> None:
    _within(f"{key}.bins", setting.bins, config.ages)
    _rising(f"{key}.bins", setting.bins)
    if setting.bins is not None and (len(setting.bins) < 2 or source.ages or source.aged_only):
        raise ValueError(
            f"key {key}.bins needs two ages or more, and takes the place of the keys ages and aged_only. "
            "Correct it, or remove those."
        )
    if setting.ageing_sd is None and setting.ageing_mean is not None:
        raise ValueError(f"key {key}.ageing_mean needs ageing_sd beside it. Add it.")
    if setting.ageing_sd is not None and setting.ageing_error:
        raise ValueError(
            f"key {key}: ageing_sd and ageing_error are two ways to one end. Keep one."
        )


def _check_index(config: ModelFile, name: str, survey: Survey) -> None:
    key = config.key(name)
    if (other := survey.catchability_of) is not None:
        lenders = [
            each
            for each, own in config.surveys.items()
            if not (own.catchability_of or own.analytic_catchability or own.numbers_at_age)
        ]
        if other not in lenders:
            problem = "must name another survey that has a catchability of its own."
            raise ValueError(f"key {key}.catchability_of {problem} {suggest(other, lenders)}")
    if survey.analytic_catchability and (other or survey.catchability_walk or survey.power_pivot):
        raise ValueError(
            f"key {key}.analytic_catchability does not go with catchability_of, catchability_walk or "
            "power_pivot. Remove one."
        )
    if survey.measures == "recruitment-deviation" and not config.recruitment.deviations:
        raise ValueError(
            f"key {key}.measures needs [recruitment.deviations]. Add that, or change it."
        )
    if survey.measures == "depletion" and config.recruitment.random_walk:
        raise ValueError(f"key {key}.measures: a random walk has no unfished SSB. Change it.")
    if survey.measures == "effort" and survey.selectivity.fleet not in config.fleets:
        raise ValueError(f"key {key}.selectivity.fleet must say whose effort it is. Name a fleet.")
    seasonal = survey.seasons or len(config.seasons.lengths) == 1
    if survey.timing_by_year and (isinstance(survey.timing, str) or not seasonal):
        raise ValueError(
            f"key {key}.timing_by_year needs a number for timing, and in a seasonal model the key "
            "seasons. Give them."
        )
    of_totals = (
        "analytic_catchability catchability_of power_pivot degrees_of_freedom bias_correction"
    )
    for each in (*of_totals.split(), "extra_sd", "likelihood_weight") * bool(survey.numbers_at_age):
        if getattr(survey, each) != Survey.model_fields[each].default:
            raise ValueError(f"key {key}.{each} is for a total index. Remove it.")


def _check_formula(config: ModelFile, key: str, source: Source) -> None:
    settings, (first, last) = source.selectivity, config.selected_ages(source)
    forms = {block.form or settings.form for block in settings.blocks} or {settings.form}
    for name, needs in (
        ("shared_ages", {"increments", "logit-by-age"}),
        ("knots", {"spline"}),
        ("ends", {"double-normal", "spline"}),
    ):
        if getattr(settings, name) != getattr(Selectivity(), name) and not forms & needs:
            raise ValueError(f"key {key}.{name} is for {' and '.join(sorted(needs))}. Remove it.")
    if "spline" in forms and (len(settings.knots) < 3 or len(forms) > 1):
        raise ValueError(
            f"key {key}.knots: a spline needs three or more, in every block. Add them."
        )
    _rising(f"{key}.knots", settings.knots)
    own = range(first, (last if settings.flat_from is None else settings.flat_from) + 1)
    check_groups(f"{key}.shared_ages", settings.shared_ages, own)
    if field := settings.semi_parametric:
        if settings.varies or settings.by_season:
            raise ValueError(
                f"key {key}.semi_parametric does not go with deviations, walk_every or by_season. "
                "Remove one."
            )
        _within(f"{key}.semi_parametric.years", field.years[0], config.years)
        check_deviations(f"{key}.semi_parametric", field, config.age_list, complete=False)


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


def _check_mirror(config: ModelFile, name: str) -> None:
    key, source = f"{config.key(name)}.selectivity", config.sources[name]
    selectivity, names = source.selectivity, list(config.sources)
    earlier = [each for each in names[: names.index(name)] if not config.sources[each].measures_ssb]
    if selectivity.fleet is None:
        if selectivity.counts:
            raise ValueError(
                f"key {key}.counts needs the key fleet beside it. Add it, or remove it."
            )
    elif selectivity != selectivity.borrowed_from(selectivity.fleet):
        raise ValueError(
            f"key {key}.fleet: only counts and scale may stand beside it. Remove it or the other keys."
        )
    elif selectivity.fleet not in earlier:
        remedy = suggest(selectivity.fleet, earlier)
        raise ValueError(f"key {key}.fleet: no such fleet or survey is listed before it. {remedy}")
    elif (isinstance(source, Fleet) or selectivity.fleet in config.surveys) and (
        selectivity.counts or not config.sources[selectivity.fleet].has_selectivity
    ):
        raise ValueError(
            f"key {key}.fleet: only a survey of a fleet can have the key counts, or mirror an F at "
            "age. Give this one a selectivity of its own."
        )
