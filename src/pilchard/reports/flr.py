"""The long table that FLR turns into an FLStock, with `as(table, "FLStock")`."""

import numpy as np
import pandas as pd

from pilchard.advice.dynamics import Conditions
from pilchard.advice.posterior_stock import FittedStock
from pilchard.equations.population import Population
from pilchard.errors import bad_input
from pilchard.runs.assessment_run import Fitted

COLUMNS = ["slot", "age", "year", "unit", "season", "area", "iter", "data"]


def _refuse_others(fitted: Fitted) -> None:
    config, calendar = fitted.config, fitted.config.calendar
    obstacles = {
        "has no numbers at age": config.production or config.dynamics == "biomass",
        "has two areas": config.outside,
        "ages its fish, or recruits them, partway through the year": calendar.birthday
        or calendar.recruitment,
        "has spawners of no weight": (
            (fitted.data["weight"] == 0).values & _output(fitted).astype(bool)
        ).any(),
    }
    for what in (what for what, found in obstacles.items() if found):
        problem = f"{what}, which a yearly FLStock cannot hold. Export its draws instead."
        raise bad_input(fitted.assessment.name, "", problem)


def _output(fitted: Fitted) -> np.ndarray:
    return fitted.structure.measures.spawning.output


def _ratio(part: np.ndarray, whole: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1), otherwise)


def _year(conditions: Conditions, population: Population, position: int) -> dict[str, np.ndarray]:
    """Each slot (draw, age). FLR's own equations then give the run's SSB and survivors."""
    rates, fishing, spawning = population.rates, conditions.fishing, conditions.measures.spawning
    natural = np.broadcast_to(rates.natural, rates.fishing.shape)
    weight, season = conditions.measures.weight, fishing.calendar.spawning
    slots = {
        "stock.n": population.inside[0],
        "stock.wt": weight,
        "mat": _ratio(spawning.output, weight, 0),
    }
    for name, rate, years in (
        ("harvest", rates.fishing, spawning.f_years),
        ("m", natural, spawning.m_years),
    ):
        slots[name] = (rate * rates.lengths).sum(axis=0)
        before = (rate * rates.lengths)[:season].sum(axis=0) + rate[season] * years
        slots[f"{name}.spwn"] = _ratio(before, slots[name], 0)
    released = conditions.caught * fishing.released[:, position, None]
    landed = conditions.caught - released
    parts = {
        "landings": (landed, conditions.landed),
        "discards": (conditions.killed - landed, conditions.discarded),
    }
    parts["catch"] = conditions.killed, conditions.landed + conditions.discarded
    for name, rates_of in parts.items():
        numbers, mass = (population.catch(each, fishing.seasons).sum(axis=0) for each in rates_of)
        numbers = np.where(numbers > 1e-12 * population.inside[0], numbers, 0)
        slots |= {f"{name}.n": numbers, f"{name}.wt": _ratio(mass, numbers, weight)}
    return dict(zip(slots, np.broadcast_arrays(*slots.values()), strict=True))


def flstock_table(fitted: Fitted, count: int) -> pd.DataFrame:
    """For `count` evenly spaced draws, in the run's own units. Catches are the fitted ones."""
    _refuse_others(fitted)
    stock, config, years = FittedStock(fitted, count), fitted.config, []
    for position in range(len(config.year_list)):
        years.append(_year(stock.conditions_in(position), stock.replay(position)[1], position))
    slots = {name: np.stack([year[name] for year in years], axis=1) for name in years[0]}
    for name in ("landings", "discards", "catch", "stock"):
        slots[name] = (slots[f"{name}.n"] * slots[f"{name}.wt"]).sum(axis=2, keepdims=True)
    tables = []
    for name, values in slots.items():
        ages = config.age_list if values.shape[2] > 1 else ["all"]
        index = pd.MultiIndex.from_product([range(1, count + 1), config.year_list, ages])
        rows = index.to_frame(index=False, name=["iter", "year", "age"])
        tables.append(rows.assign(slot=name, data=values.ravel()))
    return pd.concat(tables).assign(unit="unique", season="all", area="unique")[COLUMNS]
