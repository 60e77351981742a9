"""Checks of the keys that go with recruitment deviations by year class. Each raises ValueError."""

from pilchard.config.model_file import ModelFile
from pilchard.config.population import Initial, Recruitment, RecruitmentDeviations
from pilchard.equations.stock_recruit import CURVES
from pilchard.errors import suggest

NEEDS = (
    'needs [recruitment.deviations], with initial.form = "year-classes". Add them, or remove it.'
)


def check_year_classes(config: ModelFile) -> None:
    recruitment, initial = config.recruitment, config.initial
    if (settings := recruitment.deviations) is None:
        dependent = {
            f"{config.key(n)}.known_catch": f.known_catch for n, f in config.fleets.items()
        }
        dependent |= {"recruitment.late": bool(recruitment.late)}
        dependent |= {"initial.form": initial.form == "year-classes"}
        for name in ("fishing", "on_curve", "regime_weight"):
            dependent[f"initial.{name}"] = bool(getattr(initial, name))
        for key in (key for key, given in dependent.items() if given):
            raise ValueError(f"key {key} {NEEDS}")
        return
    if initial.form != "year-classes":
        raise ValueError('key recruitment.deviations needs initial.form = "year-classes". Set it.')
    _check_company(config)
    _check_years(config, settings)
    _check_fishing(config)


def _check_company(config: ModelFile) -> None:
    unused = "first_years", "relative_sd", "mean_deviation_sd", "asap_log_weight", "covariates"
    others = {
        f"recruitment.{name}": getattr(config.recruitment, name) != getattr(Recruitment(), name)
        for name in unused
    }
    others |= {
        f"initial.{name}": getattr(config.initial, name) != getattr(Initial(), name)
        for name in ("penalty_sd", "bias_correction")
    }
    others |= {
        "a state-space option": config.state_space,
        "a second area": bool(config.outside),
        "biomass at age": config.dynamics == "biomass",
        "a birthday after the first season": config.seasons.birthday != 1,
    }
    for what in (what for what, given in others.items() if given):
        raise ValueError(
            f"key recruitment.deviations does not go with {what}. Remove one of the two."
        )
    if config.initial.on_curve and not CURVES[config.recruitment.curve].equilibrium:
        raise ValueError("key initial.on_curve: this curve has no equilibrium. Remove it.")
    calendar = config.calendar
    if config.recruitment_lag == 0 and calendar.recruitment < calendar.spawning:
        raise ValueError("key recruitment.lag: recruits would arrive before spawning. Set lag = 1.")


def _check_years(config: ModelFile, settings: RecruitmentDeviations) -> None:
    key, earliest = "key recruitment.deviations", config.years[0] - config.ages[1]
    first = config.years[0] if settings.from_year is None else settings.from_year
    if not earliest <= first <= config.years[1]:
        problem = (
            f"must be from {earliest}, the oldest fish of the first year, to {config.years[1]}."
        )
        raise ValueError(f"{key}.from_year {problem} Change it.")
    if min(settings.held_by_year, default=first) < first:
        raise ValueError(f"{key}.held has a year before {first}. Remove it, or change from_year.")
    if (summed := settings.sum_to_zero) and (
        summed[0] < first or any(summed[0] <= year <= summed[1] for year in settings.held_by_year)
    ):
        raise ValueError(
            f"{key}.sum_to_zero has years whose deviations are not estimated. Narrow it."
        )
    if settings.limits and not settings.limits[0] < 0 < settings.limits[1]:
        raise ValueError(f"{key}.limits must lie on both sides of 0, as in [-5, 5]. Change them.")
    if (ramp := [year for year, _ in settings.bias_ramp or ()]) != sorted(ramp):
        raise ValueError(f"{key}.bias_ramp: its years run backward. Put them in order.")
    if late := config.recruitment.late:
        years = late.mean_years
        if (late.expected == "mean") != bool(years):
            raise ValueError(
                'key recruitment.late: expected = "mean" goes with mean_years. Give both.'
            )
        if late.from_year < config.years[0] or (
            years and not config.years[0] <= years[0] <= years[1] < late.from_year
        ):
            raise ValueError(
                "key recruitment.late: its years must be in the model, with mean_years before "
                "from_year. Change them."
            )


def _check_fishing(config: ModelFile) -> None:
    every, seen = list(range(1, len(config.seasons.lengths) + 1)), set()
    for each in config.initial.fishing:
        if each.fleet not in config.fleets:
            raise ValueError(
                f"key initial.fishing: no such fleet. {suggest(each.fleet, config.fleets)}"
            )
        seasons = config.fleets[each.fleet].seasons or every
        season = seasons[0] if each.season is None and len(seasons) == 1 else each.season
        if season not in seasons or (each.fleet, season) in seen:
            problem = f"each entry for '{each.fleet}' needs a season of its own, out of {seasons}."
            raise ValueError(f"key initial.fishing: {problem} Correct it.")
        seen.add((each.fleet, season))
    for name, fleet in config.fleets.items():
        if fleet.known_catch and (fleet.offset or fleet.f_restarts):
            raise ValueError(
                f"key {config.key(name)}.known_catch leaves no F to estimate. Remove offset and f_restarts."
            )
