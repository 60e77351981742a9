"""Catch weights at ages where none was measured.

Catch tables often hold a weight of 0 at an age that was absent from the year's catch. The model still
catches fish of that age, so with that weight they would die and add nothing to the yield.
"""

import numpy as np
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.data.fished_ages import fishing_years, killed_share, seen_ages
from pilchard.errors import ages_and_years

NEAREST_YEARS = 3


def fill_catch_weights(config: ModelFile, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The data with each such 0 replaced, and notes on those of years in which the fleet fished."""
    if config.dynamics == "biomass":  # where a weight is a share that counts, and may well be 0
        return data, []
    fishing, filled, notes = fishing_years(config, data), {}, []
    for kind, what in (("catch", "catch"), ("discards", "discard")):
        key = f"{kind}_weight"
        filled[key] = data[key].copy(deep=True)
        for at, (name, fleet) in enumerate(config.fleets.items()):
            weight = filled[key].values[at]
            counts = seen_ages(config, fleet) & (not fleet.keep_zero_weights)
            unknown = (weight == 0) & counts & (killed_share(config, data, kind)[at] > 0)
            never = ~weight.any(axis=0)
            estimate = np.where(never, data["weight"].values, _from_nearest_years(weight))
            weight[unknown] = estimate[unknown]
            for cells, origin in (
                (~never, f"the mean of the {NEAREST_YEARS} nearest years that have one"),
                (never, "the weight in the stock"),
            ):
                changed = unknown & cells & (weight > 0) & fishing[at, :, None]
                if changed.any():
                    where = ages_and_years(data["age"], data["year"], changed)
                    notes.append(
                        f"The {what} weight of '{name}' is 0 at {where}. "
                        f"The fleet can catch such fish, so a 0 is taken as unknown and replaced by "
                        f"{origin}. Give the weights if you know them."
                    )
    return data.assign(filled), notes


def _from_nearest_years(weight: np.ndarray) -> np.ndarray:
    """(year, age): each age's mean over the nearest years in which it is above 0, or else 0."""
    estimate, years = np.zeros_like(weight), np.arange(len(weight))
    for age, values in enumerate(weight.T):
        if (known := np.flatnonzero(values)).size:
            order = np.abs(years[:, None] - known).argsort(axis=1, kind="stable")
            estimate[:, age] = values[known[order[:, :NEAREST_YEARS]]].mean(axis=1)
    return estimate
