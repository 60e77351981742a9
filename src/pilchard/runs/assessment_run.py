"""An assessment's run, as checks and advice read it."""

from typing import Any, cast

import numpy as np
import xarray as xr

from pilchard.data.fished_ages import last_catch_year
from pilchard.equations.measures import SERIES
from pilchard.models.assessment import Assessment
from pilchard.models.observations.kind import Draws, Observations
from pilchard.runs.storage import assessment_of, flat_draws, parameter_draws

# The last year's values of these are what advice rests on.
MANAGED = (*SERIES, "harvest_guideline")
# The last year against its reference points.
STATUS = {
    "depletion": "Depletion, SSB/SSB0",
    "f_over_fmsy": "Fishing mortality, F/Fmsy",
    "f_over_fmsy_proxy": "Fishing mortality, F/Fmsy proxy",
}


class Fitted:
    def __init__(self, run: xr.DataTree) -> None:
        self.run, self.assessment = run, assessment_of(run)
        self.config, self.data = self.assessment.config, self.assessment.data
        self.posterior = run["posterior"].to_dataset()
        self.at_mode = run.attrs["method"] == "mode"
        self.structure = self.assessment.structure
        self.observations = self.structure.observations
        self._realised = run["realised"].to_dataset()
        self.varying_sources = list(self._realised.indexes.get("varying_source", ()))
        self.f_year = last_catch_year(self.config, self.data)
        # The series that are also reported at the start of the year after the terminal one.
        self.ahead = [name for name in self.config.series if f"next_{name}" in self.posterior]
        self.unreported = [name for name in SERIES if name not in self.config.series]
        self.managed = [n for n in MANAGED if n in self.posterior and n not in self.unreported]
        self.current_biomass = current_biomass(self.posterior)
        self.biomass_year = self.config.years[1] + ("biomass" in self.ahead)

    def year_of(self, name: str) -> int:
        return reported_year(self.assessment, name)

    def latest(self, name: str) -> np.ndarray:
        """Draws of a quantity in the year for which it is reported."""
        return last_year(self.posterior, name, self.year_of(name))

    def draws(self, name: str, group: str = "posterior") -> np.ndarray:
        return flat_draws(self.run[group].to_dataset()[name]).astype(float)

    def realised(self, name: str, draws: np.ndarray, **where: Any) -> np.ndarray:
        """(draw, ...): what the model realised in these draws, at a label or at a slice of positions."""
        variable = self._realised[name]
        for dim, at in where.items():
            variable = (
                variable.isel({dim: at}) if isinstance(at, slice) else variable.sel({dim: at})
            )
        if "draw" not in variable.dims:  # it is the same in all, and is saved once
            return np.broadcast_to(variable.values, (len(draws), *variable.shape))
        return flat_draws(variable)[draws].astype(float)

    def predictions(self, observations: Observations) -> Draws:
        expected = by_row(self.posterior, f"expected_{observations.name}", observations)
        drawn = by_row(
            self.run["posterior_predictive"].to_dataset(), observations.name, observations
        )
        ahead = None
        if "one_step_ahead" in self.run and observations.name in self.run["one_step_ahead"]:
            own = self.run["one_step_ahead"].to_dataset()[observations.name]
            ahead = own.sel({f"{observations.name}_row": observations.labels}).values
        return Draws(expected, drawn, self.parameter, ahead)

    def parameter(self, name: str, *member: str) -> np.ndarray:
        """(draw, 1), to broadcast against years."""
        return parameter_draws(self.posterior, self.assessment, name, *member)[:, None]

    def estimated(self) -> list[tuple[str, tuple[str, ...]]]:
        return [
            (name, member)
            for name, members in self.assessment.priors.items()
            for member, prior in members.items()
            if prior.fixed is None and name in self.posterior
        ]


def current_biomass(posterior: Any) -> xr.DataArray:
    """(chain, draw): the latest biomass, which is the one that a harvest rule acts on."""
    if "next_biomass" in posterior:
        return cast(xr.DataArray, posterior["next_biomass"])
    return cast(xr.DataArray, posterior["biomass"].isel(year=-1, drop=True))


def by_row(group: xr.Dataset, name: str, observations: Observations) -> np.ndarray:
    """(draw, row, ...): a variable's values for these observations, matched by their labels."""
    rows = {f"{observations.name}_row": observations.labels}
    return flat_draws(group[name].sel(rows)).astype(float)


def reported_year(assessment: Assessment, name: str) -> int:
    """The terminal year; but for F and its status, the last year with a catch to estimate it from."""
    if name == "f" or name.startswith("f_"):
        return last_catch_year(assessment.config, assessment.data)
    return assessment.config.years[1]


def last_year(posterior: xr.Dataset, name: str, year: Any = None) -> np.ndarray:
    """Draws of a quantity in `year`, by default the fit's last."""
    variable = posterior[name]
    if "year" in variable.dims:
        variable = variable.isel(year=-1) if year is None else variable.sel(year=year)
    return variable.values.ravel()
