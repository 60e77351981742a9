"""The quantities that a run reports. None of them enters the likelihood."""

import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pilchard.data.schema import ModelFile
from pilchard.equations.survival import mean_survival
from pilchard.models.definitions import managed_weight, mean_f
from pilchard.models.population import Population
from pilchard.priors.distributions import Tensor

WHOLE_STOCK_ITERATIONS = 6


def add_reported(config: ModelFile, data: xr.Dataset, population: Population, ssb: Tensor) -> None:
    rates = population.rates
    calendar = population.rates.calendar
    settings = config.reporting
    weight, lengths = data["weight"].values, calendar.lengths[:, None, None]
    managed = managed_weight(config, weight)
    at_time = population.at(*calendar.locate(settings.biomass_time))
    inside, outside = ((numbers * managed).sum(axis=1) for numbers in at_time)
    everywhere = population.inside + population.outside

    fishing = (rates.fishing * lengths).sum(axis=0)
    series = {
        "biomass": inside if settings.biomass_area == "inside" else inside + outside,
        "ssb": ssb,
        "recruitment": everywhere[calendar.recruitment, :, 0],
        "f": mean_f(config, fishing, population.inside[0], weight),
    }
    if config.outside:
        series |= {
            "biomass_inside": inside,
            "biomass_outside": outside,
            "biomass_total": inside + outside,
            "recruitment_inside": population.inside[calendar.recruitment, :, 0],
            "f_whole_stock": mean_f(
                config, _whole_stock_f(population).sum(axis=0), everywhere[0], weight
            ),
        }
        pm.Deterministic("numbers_outside", population.outside[0], dims=("year", "age"))
    for name, values in series.items():
        pm.Deterministic(name, values, dims="year")
    pm.Deterministic("numbers", population.inside[0], dims=("year", "age"))
    pm.Deterministic("f_at_age", fishing, dims=("year", "age"))


def _whole_stock_f(population: Population) -> Tensor:
    """The F per season that would take the same catch from both areas as one stock.

    It solves C = F N (1 - exp(-F - M)) / (F + M), from the F that gives the same survivors.
    """
    rates = population.rates
    lengths = population.rates.calendar.lengths[:, None, None]
    numbers = pt.maximum(population.inside + population.outside, 1e-300)
    exploitation = rates.fishing * lengths * population.mean_inside() / numbers
    fate, share = rates.over_each_season(), population.inside / numbers
    fishing = -pt.log(share * (fate.stays + fate.leaves) / fate.outside + (1 - share))
    for _ in range(WHOLE_STOCK_ITERATIONS):
        fishing = exploitation / mean_survival(fishing + rates.natural * lengths, pt)
    return fishing
