"""Checks of a state-space model's keys. Each raises ValueError, naming the key and the remedy."""

from collections.abc import Sequence

from pilchard.config.groups import check_groups, members, numbers_in
from pilchard.config.model_file import ModelFile
from pilchard.config.sources import Composition, Fleet, Selectivity, Source, Survey
from pilchard.config.state_space import Deviations
from pilchard.errors import span


def check_state_space(config: ModelFile) -> None:
    recruitment = config.recruitment
    if recruitment.random_walk and (
        recruitment.curve != "mean" or recruitment.autocorrelated or recruitment.covariates
    ):
        raise ValueError(
            'key recruitment.random_walk needs curve = "mean", with no autocorrelation or '
            "covariates. Change those, or remove it."
        )
    if config.survival:
        if config.outside:
            raise ValueError("key survival is for models with one area. Remove it, or [outside].")
        check_deviations("survival", config.survival, config.calendar.initial_ages)
    if config.mortality:
        if config.dynamics == "biomass":
            raise ValueError("key mortality is for models of numbers at age. Remove it.")
        check_deviations("mortality", config.mortality, config.age_list, complete=False)
    for name, source in config.sources.items():
        key, ages = config.key(name), config.recorded_ages(source)
        if not source.has_selectivity and source.selectivity != Selectivity():
            other = "f_at_age" if isinstance(source, Fleet) else "numbers_at_age"
            raise ValueError(
                f"key {key}.selectivity: {other} takes its place. Remove one of the two."
            )
        if isinstance(source, Fleet) and source.f_at_age:
            check_deviations(f"{key}.f_at_age", source.f_at_age, ages)
            for unused in ("f_restarts", "f_ceiling", "max_f"):
                if getattr(source, unused) != getattr(Fleet(), unused):
                    raise ValueError(f"key {key}.{unused} does not apply to f_at_age. Remove it.")
        if isinstance(source, Survey) and (settings := source.catchability_deviations):
            check_deviations(f"{key}.catchability_deviations", settings, ages, complete=False)
        if (
            isinstance(source, Survey)
            and source.catchability_walk
            and (config.survival or source.numbers_at_age)
        ):
            raise ValueError(
                f"key {key}.catchability_walk does not go with survival or numbers_at_age. Write "
                'catchability_deviations = { over_years = "random-walk" } in its place.'
            )
        if source.numbers_at_age:
            _check_numbers(config, key, source)


def check_deviations(
    key: str, settings: Deviations, ages: Sequence[int], complete: bool = True
) -> None:
    check_groups(f"{key}.ages", settings.ages, ages, complete)
    columns = members(settings.ages, ages)
    check_groups(f"{key}.sd_ages", settings.sd_ages, sorted(columns))
    sds = members(settings.sd_ages, sorted(columns))
    if len({(columns[age], sds[age]) for age in columns}) > len(set(columns.values())):
        raise ValueError(
            f"key {key}.sd_ages: ages that share one deviation must share its SD. Group them alike, or "
            'set sd_ages = "all".'
        )


def _check_numbers(config: ModelFile, key: str, source: Source) -> None:
    settings, ages = source.numbers_at_age, config.recorded_ages(source)
    assert settings is not None
    if source.composition != Composition() or source.measures_ssb or config.dynamics == "biomass":
        raise ValueError(
            f"key {key}.numbers_at_age cannot go with a composition, an index of spawning biomass or "
            "a model of biomass at age. Remove one of the two."
        )
    if isinstance(source, Survey) and source.females_only:
        raise ValueError(f"key {key}.females_only is for a total index. Remove it.")
    for name, setting in settings:
        if name.endswith("_ages"):
            complete = name in ("sd_ages", "catchability_ages")
            check_groups(f"{key}.numbers_at_age.{name}", setting, ages, complete)
    cells: set[tuple[int, int]] = set()
    for each in getattr(settings, "multipliers", ()):
        years, own = (
            numbers_in(each.years or 0),
            ages if each.ages is None else numbers_in(each.ages),
        )
        new = {(year, age) for year in years for age in own}
        if set(years) - set(config.year_list) or set(own) - set(ages) or new & cells:
            raise ValueError(
                f"key {key}.numbers_at_age.multipliers: the one for {span(years)} overlaps another, or "
                "lies outside the fleet's years and ages. Correct it."
            )
        cells |= new
