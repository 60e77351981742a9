"""Landings and dead discards, in weight."""

from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.data.fished_ages import catch_share, in_numbers, unfitted_landings
from pilchard.models.observations.kind import Sampled
from pilchard.models.observations.series import Series
from pilchard.priors.libraries import Tensor
from pilchard.priors.resolve import Priors


class Catch(Series):
    """`per_fish` (fleet, year, age) is the weight that each fish caught adds to this part of the catch."""

    informative = optional = False
    part: ClassVar[str]

    def __init__(
        self, config: ModelFile, data: xr.Dataset, saved: pd.DataFrame | None = None
    ) -> None:
        self.share = catch_share(config, data, self.part)
        counted = in_numbers(config)[:, None, None] & (self.part == "catch")
        self.per_fish = self.share * np.where(counted, 1.0, data[f"{self.part}_weight"].values)
        self.known = np.array([fleet.known_catch for fleet in config.fleets.values()])
        super().__init__(config, data, saved)

    def offsets(self, config: ModelFile, data: xr.Dataset) -> np.ndarray:
        """What a fleet's numbers at age already count is not fitted again."""
        offsets = [
            [np.nan if fleet.counted_at_age(self.part) else fleet.offset]
            for fleet in config.fleets.values()
        ]
        shares = np.array([[fleet.relative_offset] for fleet in config.fleets.values()])
        return np.where(self.share.any(axis=2), offsets + shares * data[self.name].values, np.nan)

    def predict(self, sampled: Sampled) -> Tensor:
        return (sampled.multiplier * (sampled.caught * self.per_fish).sum(axis=2))[self.cells]

    def unit(self, config: ModelFile, priors: Priors, source: str) -> str:
        counted = self.part == "catch" and config.fleets[source].landings_in == "numbers"
        return f"{self.title} ({config.units.numbers if counted else config.units.biomass})"


class Landings(Catch):
    name, tag, title, part = "landings", "landings", "Landings", "catch"

    def offsets(self, config: ModelFile, data: xr.Dataset) -> np.ndarray:
        exact = self.known[:, None] & bool(config.production)
        return np.where(unfitted_landings(config) | exact, np.nan, super().offsets(config, data))

    def replace(self, data: xr.Dataset, drawn: np.ndarray) -> None:
        """A known catch has no error to simulate."""
        super().replace(data, np.where(self.known[self.cells[0]], self.observed, drawn))


class Discards(Catch):
    name, tag, title, part = "discards", "discards", "Discards", "discards"
