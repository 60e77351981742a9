"""The quantities that a run reports. None of them enters the likelihood."""

import pymc as pm
import pytensor.tensor as pt

from pilchard.equations.measures import SERIES, Measures, NextYear
from pilchard.equations.population import Population, mean_survival
from pilchard.priors.libraries import Tensor

WHOLE_STOCK_ITERATIONS = 6


def add_reported(measures: Measures, population: Population) -> None:
    rates = population.rates
    series = {name: getattr(measures, name)(population) for name in SERIES}
    if rates.emigration is not None:
        inside, outside = measures.biomass_by_area(population)
        everywhere = population.inside[0] + population.outside[0]
        series |= {
            "biomass_inside": inside,
            "biomass_outside": outside,
            "biomass_total": inside + outside,
            "recruitment_inside": population.inside[rates.calendar.recruitment, :, 0],
            "f_whole_stock": measures.mean_over_ages(_whole_stock_f(population), everywhere),
        }
        pm.Deterministic("numbers_outside", population.outside[0], dims=("year", "age"))
    for name, values in series.items():
        pm.Deterministic(name, values, dims="year")
    pm.Deterministic("numbers", population.inside[0], dims=("year", "age"))
    pm.Deterministic("f_at_age", rates.f_at_age, dims=("year", "age"))


def add_next_year(next_year: NextYear, population: Population) -> None:
    recruits = pm.modelcontext(None)["coming_recruits"][0] if next_year.spawned else None
    for name, value in next_year.values(population, recruits).items():
        pm.Deterministic(f"next_{name}", value)


def _whole_stock_f(population: Population) -> Tensor:
    """The year's F that would take the same catch from both areas as one stock.

    Each season's is solved from the catch equation, starting at the F that gives the same survivors.
    """
    rates, numbers = population.rates, pt.maximum(population.inside + population.outside, 1e-300)
    exploitation = population.catch(rates.fishing) / numbers
    fate, share = rates.each_season, population.inside / numbers
    fishing = -pt.log(share * (fate.stays + fate.leaves) / fate.outside + (1 - share))
    for _ in range(WHOLE_STOCK_ITERATIONS):
        fishing = exploitation / mean_survival(fishing + rates.natural * rates.lengths, pt)
    return fishing.sum(axis=0)
