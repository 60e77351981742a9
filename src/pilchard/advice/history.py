"""What follows from each fitted year, and the stock in the year after the last. Arrays are (draw, year)."""

import numpy as np

from pilchard.advice.course import Course
from pilchard.advice.options import intermediate_years, opening
from pilchard.advice.posterior_stock import FittedStock
from pilchard.advice.reference import ReferencePoints
from pilchard.advice.simulations import Simulations


def fishery_by_year(stock: FittedStock) -> dict[str, np.ndarray]:
    """All fleets' fitted `landings` and dead `discards` in weight; and `spr`, the share of unfished SSB per
    recruit that the year's F at age would leave in equilibrium, under that year's biology."""
    if stock.config.production:
        landings = stock.value("f") * stock.value("biomass")
        return {"landings": landings, "discards": 0 * landings}
    years = []
    for position in range(len(stock.config.year_list)):
        conditions = stock.conditions_in(position)
        population = conditions.step(stock.fish_in(position), 1.0, stock.recruits_in(position))[0]
        catches = (
            population.catch(each, conditions.fishing.seasons).sum(axis=(0, 2))
            for each in (conditions.landed, conditions.discarded)
        )
        with np.errstate(all="ignore"):
            spr = (
                conditions.per_recruit(1.0).ssb
                / conditions.scaled(np.zeros(1)).per_recruit(0.0).ssb
            )
        years.append((*catches, spr))
    return dict(zip(("landings", "discards", "spr"), np.transpose(years, (1, 2, 0)), strict=True))


def forecast(points: ReferencePoints, seed: int) -> tuple[Course, dict[str, np.ndarray]]:
    """The stock at the start of the year of the advice, as a projection with default settings has it; and
    its biomass, SSB and recruits in the year after the terminal one. Any of that year's fishing that comes
    first is the intermediate year's, or else at the recent F."""
    stock, config = points.stock, points.stock.config
    simulations = Simulations(stock, 2 + intermediate_years(config.intermediate), seed, walk=True)
    start = opening(simulations, config.intermediate, points, config.named_rules)
    at = config.years[1] + 1 - simulations.first_year
    year = start.years[at] if at < len(start.years) else start.trial(0.0 if stock.closed else 1.0)
    return start, {name: getattr(year, name) for name in config.series if name != "f"}
