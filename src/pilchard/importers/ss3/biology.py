"""Weights, spawning output and natural mortality."""

from typing import Any

import numpy as np

from pilchard.errors import bad_input
from pilchard.importers.draft import fixed
from pilchard.importers.ss3.drafting import POSITIVE, Drafting
from pilchard.importers.ss3.time_variation import add_parameter, fixed_by_year
from pilchard.importers.ss3.value_files import SPAWNING_OUTPUT, STOCK_WEIGHT


def add_biology(on: Drafting) -> None:
    files, draft, calendar = on.files, on.draft, on.files.calendar
    if not 0 <= calendar.spawning_time < 1:
        raise bad_input(
            on.data.path, "the spawning month", "must be from 1 to below 13. Correct it."
        )
    years = len(calendar.years) + 1
    known = np.isfinite(
        files.weights[STOCK_WEIGHT][0, -1] + files.weights[SPAWNING_OUTPUT][calendar.spawning, -1]
    )
    ahead = len(draft.years) < years and known.all()
    years = years if ahead else len(draft.years)
    output = on.weights(SPAWNING_OUTPUT, [calendar.spawning], years) * _female_share(on)
    if not files.lag and files.settlement[0] <= calendar.spawning:
        output[:, 1:, 0] = 0  # recruits are added after their parents are counted
    draft.model["biology"] = {
        "weight": on.schedule("stock_weight", on.weights(STOCK_WEIGHT, [0], years)),
        "maturity": on.schedule("maturity", 1.0 * (output > 0), [calendar.spawning]),
        "spawning_weight": on.schedule("spawning_output", output, [calendar.spawning]),
        "spawning_time": calendar.spawning_time,
    } | _mortality(on)
    draft.model["reporting"] = {"next_year": True} if ahead else {}
    draft.used.append(
        "wtatage.ss: the weights of the stock and of each fleet, and spawning output per fish. That already "
        "includes maturity, so `maturity` is only 1 or 0."
    )
    if on.control.seasonal_effects.any():
        on.lacks("seasonal effects on biology")
    for line in on.control.multipliers:
        if not (files.is_constant(line) and line.value == 1):
            on.lacks("a catch multiplier", line)


def _female_share(on: Drafting) -> float:
    if on.data.sex_code != -1:
        return 1.0
    line = on.control.female_share
    if not on.files.is_constant(line):
        on.lacks("a female fraction that is estimated or varies", line)
    on.draft.used.append(f"SSB is of females: spawning output is multiplied by {line.value:g}.")
    return line.value


def _since_settlement(on: Drafting) -> np.ndarray:
    """(season, age): each age in years at the start of each season."""
    calendar, (season, since) = on.files.calendar, on.files.settlement
    return np.add.outer(calendar.starts - calendar.starts[season] - since, calendar.ages)


def _mortality(on: Drafting) -> dict[str, Any]:
    control, ages = on.control, _since_settlement(on)
    option, inputs, lines = control.mortality_option, control.mortality_inputs, control.mortality
    every = np.ones((len(ages), len(on.draft.years), 1))
    if option in (3, 4):
        table = np.interp(ages, range(len(inputs)), inputs)[:, None] if option == 4 else inputs
        return _table(on, table * every)
    if option == 1:
        values = [fixed_by_year(on, line) for line in lines]
        if any(line.varies for line in lines) and all(each is not None for each in values):
            by_year = [np.interp(ages, inputs, year) for year in np.array(values).T]
            return _table(on, np.stack(by_year, axis=1))
        breaks = (inputs + on.files.settlement[1]).round(6).tolist()
        for age, line in zip(breaks, lines, strict=True):
            key = "natural_mortality_at_break", f"{age:g}".replace(".", "_")
            add_parameter(on, key, line, POSITIVE)
        return {"natural_mortality_breaks": breaks}
    add_parameter(on, ("natural_mortality",), lines[0], POSITIVE)
    return {"lorenzen": _lorenzen(on, every)} if option else {}


def _table(on: Drafting, values: np.ndarray) -> dict[str, Any]:
    on.draft.priors["natural_mortality_multiplier",] = fixed(
        1, "M is as the control file gives it."
    )
    return {"natural_mortality": on.schedule("natural_mortality", values, range(len(values)))}


def _lorenzen(on: Drafting, every: np.ndarray) -> dict[str, Any]:
    control = on.control
    curve = control.growth[:3]
    if control.growth_option != 1 or not all(map(on.files.is_constant, curve)):
        on.lacks("Lorenzen's M from growth that is not one fixed von Bertalanffy curve", curve[0])
        return {}
    (young, old, rate), (first, second) = (line.value for line in curve), control.growth_ages
    if rate <= 0 or second <= first:
        raise on.error(
            curve[2], "Lorenzen's M needs a K above 0, and a second age above the first."
        )
    longest = old if second == 999 else young + (old - young) / -np.expm1(-rate * (second - first))
    lengths = _mid_season_lengths(on, young, longest, rate)
    reference = np.clip(control.mortality_inputs[[0, -1]].astype(int), *on.draft.ages[[0, -1]])
    on.draft.used.append("The growth curve sets the lengths behind Lorenzen's M, and nothing else.")
    return {
        "length": on.schedule("length", lengths[:, None] * every, range(len(lengths))),
        "asymptotic_length": float(longest),
        "growth_rate": rate,
        "reference_ages": reference.tolist(),
        "each_season": control.mortality_option == 6,
    }


def _mid_season_lengths(on: Drafting, young: float, longest: float, rate: float) -> np.ndarray:
    """(season, age). Growth is linear up to its first age, and the plus group is a mean over older fish."""
    calendar, first, decay = on.files.calendar, on.control.growth_ages[0], on.control.plus_decay
    smallest, oldest = [*on.data.population_bins, 0.0][0], on.data.oldest

    def length(age: Any) -> Any:
        linear = smallest + (young - smallest) * age / max(first, 1e-9)
        return np.where(
            age < first, linear, longest + (young - longest) * np.exp(-rate * (age - first))
        )

    ages = _since_settlement(on)
    plus = length(ages[0, -1])
    if decay == -999:
        older = np.arange(oldest + 1)
        plus = np.average(plus + older / oldest * (longest - plus), weights=np.exp(-0.2 * older))
    elif decay > 0:
        older = np.arange(2 * oldest + 1)
        plus = np.average(length(ages[0, -1] + older), weights=np.exp(-decay * older))
    lengths = length(np.maximum(ages + calendar.lengths[:, None] / 2, 0))
    lengths[:, -1] = longest + (plus - longest) * np.exp(
        -rate * (calendar.starts + calendar.lengths / 2)
    )
    lengths[: on.files.settlement[0], 0] = lengths[on.files.settlement[0], 0]
    return np.asarray(lengths)


def settling_mortality(on: Drafting) -> float:
    """The M that recruits suffer between the start of their season and their month, at its first values."""
    control, since = on.control, on.files.settlement[1]
    option, inputs, age = control.mortality_option, control.mortality_inputs, on.files.first_age
    values = [line.value for line in control.mortality]
    if not since or option in (0, 3, 4):
        return since * float(inputs[age] if option in (3, 4) else values[0])
    if option == 1:
        return since * float(np.interp(age, inputs, values))
    on.lacks("Lorenzen's M with recruits that settle within a season")
    return 0.0
