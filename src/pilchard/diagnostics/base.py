"""The run under review, as its checks read it."""

from typing import Any

import numpy as np
import xarray as xr

from pilchard.inference.run import assessment_of, flat_draws, parameter_draws

# The last year's values of these are what advice rests on.
MANAGED = ("biomass", "ssb", "recruitment", "f", "harvest_guideline")


class Base:
    def __init__(self, run: xr.DataTree) -> None:
        self.run, self.assessment = run, assessment_of(run)
        self.config, self.data = self.assessment.config, self.assessment.data
        self.posterior = run["posterior"].to_dataset()

    def draws(self, name: str, group: str = "posterior") -> np.ndarray:
        return flat_draws(self.run[group].to_dataset()[name]).astype(float)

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


def last_year(posterior: xr.Dataset, name: str, year: Any = None) -> np.ndarray:
    """Draws of a quantity in `year`, by default the fit's last."""
    variable = posterior[name]
    if "year" in variable.dims:
        variable = variable.isel(year=-1) if year is None else variable.sel(year=year)
    return variable.values.ravel()


def surprise(fewer: np.ndarray, more: np.ndarray) -> float:
    """How far a posterior mean moved when data were added, in SDs of the move to be expected.

    If the model is right, that move has mean zero, and its variance is the variance that the data
    removed. That is taken to be at least a fifth of what remains, since it is itself uncertain.
    """
    removed = max(fewer.var() - more.var(), 0.2 * more.var())
    return float((fewer.mean() - more.mean()) / np.sqrt(removed)) if removed > 0 else np.nan


def two_sided(exceeds: np.ndarray) -> float:
    """The p-value of a comparison that was made in each draw."""
    count = min(exceeds.sum(), (~exceeds).sum())
    return float(min(1, 2 * (count + 1) / (len(exceeds) + 1)))
