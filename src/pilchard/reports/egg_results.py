"""An egg survey's results as tables, whether it was fitted alone or in an assessment."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.reports.draws import Draws
from pilchard.runs.storage import survey_of

# Variables of the model, by the classical estimator's names for them.
QUANTITIES = {
    "biomass": "egg_biomass",
    "female_biomass": "egg_female_biomass",
    "egg_production": "total_egg_production",
    "specific_fecundity": "specific_fecundity",
    "mortality": "daily_mortality",
}


def egg_estimates(results: Draws) -> pd.DataFrame:
    """By quantity and survey year: the posterior, and the classical whole-area estimate."""
    assert results.eggs is not None
    tables = [
        results.table(variable).rename(columns={"egg_year": "year"}).assign(quantity=quantity)
        for quantity, variable in QUANTITIES.items()
    ]
    classical = results.eggs["classical"].query("stratum == 'whole'").drop(columns="stratum")
    classical = classical.rename(columns={"value": "classical", "cv": "classical_cv"})
    table = pd.concat(tables).merge(classical, how="left")
    return table[["quantity", *table.columns.drop("quantity")]]


def years_without_eggs(results: Draws) -> list[int]:
    assert results.eggs is not None
    totals = results.eggs["counts"].groupby("year")["count"].sum()
    strata = results.eggs["strata"]
    return sorted({*totals.index[totals == 0], *strata["year"][strata["empty_tows"] > 0]})


class EggResults(Draws):
    """The results of a survey that was fitted alone."""

    def __init__(self, run: xr.DataTree) -> None:
        self.survey = survey_of(run)
        self.config = self.survey.config
        self.year = int(self.survey.samples.years[-1])
        super().__init__(run, self.survey, self.config.title, self.survey.samples)
        watched = "egg_biomass", "specific_fecundity", "daily_mortality"
        self.watched = [f"{name}[{self.year}]" for name in watched]

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        return egg_estimates(self)

    @cached_property
    def summary(self) -> dict[str, Any]:
        last = {
            name: self.named_estimate(self.draws(variable)[:, -1])
            for name, variable in QUANTITIES.items()
        }
        bounds = {
            str(year): float(np.quantile(self.posterior["egg_biomass"].sel(egg_year=year), 0.95))
            for year in years_without_eggs(self)
        }
        own = {"year": self.year, "cautions": [], **last, "biomass_upper_bounds": bounds}
        return self.overview() | own
