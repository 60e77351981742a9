"""Estimate spawning biomass from an egg survey alone."""

from os import PathLike

import pandas as pd
import xarray as xr

from pilchard.models.eggs.survey import load_survey
from pilchard.workflow.attempts import fit_and_save


def depm(
    survey: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    seed: int = 1,
    overwrite: bool = False,
    draws: int | None = None,
    tune: int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Sample the posterior of an egg-survey file, or a bundled survey. Arguments are as for `assess`."""
    return fit_and_save(load_survey(survey), out, seed, False, overwrite, draws, tune, progress)


def depm_classical(survey: str | PathLike[str]) -> pd.DataFrame:
    """The classical estimates: `year, stratum, quantity, value, cv, note`. Biomass is in tonnes.

    `attrs["notes"]` holds what was set aside on reading.
    """
    loaded = load_survey(survey)
    estimates = loaded.samples["classical"]
    estimates.attrs["notes"] = loaded.notes
    return estimates
