"""The default priors of a surplus production model that depend on its tables, and so suit any units."""

from typing import Any

import numpy as np
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.equations.production import SHAPES
from pilchard.priors.declarations import Prior

# JABBA's default for K, in largest catches.
CATCHES_IN_K = 8
USUAL_FMSY = 0.15
# Above an r of 1 a yearly model overshoots K, and above 2 it never settles.
RATES = {"lower": 0.01, "upper": 1.2}


def _lognormal(median: float, log_sd: float, reason: str, **bounds: Any) -> Prior:
    rounded = float(f"{median:.3g}")
    return Prior(
        distribution="lognormal",
        median=rounded,
        log_sd=log_sd,
        reason=f"Default: {reason}",
        **bounds,
    )


def production_default(
    config: ModelFile, data: xr.Dataset, name: str, member: tuple[str, ...]
) -> Prior | None:
    """None if the usual default applies."""
    assert config.production
    capacity = CATCHES_IN_K * float(data["landings"].sum("fleet").max())
    match name:
        case "carrying_capacity":
            return _lognormal(capacity, 1, "within a factor of 7 of eight times the largest catch.")
        case "intrinsic_rate":
            median = USUAL_FMSY * SHAPES.get(config.production.form, SHAPES["schaefer"])
            return _lognormal(
                median, 0.6, "95% of Fmsy between 0.05 and 0.5, which covers most fish.", **RATES
            )
        case "catchability" if not config.surveys[member[0]].catchability_of:
            index = np.exp(np.nanmean(np.log(data["index"].sel(survey=member[0]).values)))
            return _lognormal(2 * index / capacity, 10, "nearly flat on the log scale.")
        case "index_extra_sd":
            return _lognormal(
                0.15, 0.7, "CPUE follows biomass to within 4% to 60%, beyond its own SE."
            )
    return None
