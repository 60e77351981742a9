"""The mean weight of a landed fish, which tells of a fleet's ages in years when none were aged."""

import pandas as pd
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.config.stock_units import weight_factor
from pilchard.data.data_folder import DataFolder
from pilchard.data.fished_ages import killed_share
from pilchard.data.source_tables import source_path
from pilchard.data.stock_arrays import read_series
from pilchard.errors import bad_input, span
from pilchard.models.observations.kind import Sampled
from pilchard.models.observations.series import Series
from pilchard.priors.libraries import Tensor
from pilchard.priors.resolve import Priors
from pilchard.tables.reading import POSITIVE

# A mean so many times beyond the range of the weights at age is in another unit.
SLACK = 2


class MeanWeights(Series):
    """E = sum_a L_a w_a / sum_a L_a, for numbers landed L and the fleet's weights w in their own unit."""

    name, tag, title = "mean_weight", "mean weight", "Mean weight"

    @classmethod
    def read(cls, folder: DataFolder) -> dict[str, tuple]:
        if not folder.config.data.mean_weights:
            return {}
        return read_series(
            folder, "mean_weights", cls.name, "fleet", POSITIVE, folder.config.units.weight or ""
        )

    @classmethod
    def check(cls, folder: DataFolder, data: xr.Dataset) -> None:
        weights = data["catch_weight"] / weight_factor(folder.config.units)
        for fleet, own in data[cls.name].groupby("fleet") if cls.name in data else ():
            low, high = (getattr(weights.sel(fleet=fleet), end)("age") for end in ("min", "max"))
            if (odd := ((own < low / SLACK) | (own > high * SLACK)).values[0]).any():
                raise bad_input(
                    source_path(folder, "mean_weights", str(fleet)),
                    f"'{fleet}' in {span(data['year'][odd])}",
                    f"no mix of fish that weigh {low.min():.3g} to {high.max():.3g} at age has this mean "
                    "weight. Give it in the unit of the weights at age.",
                )

    def __init__(
        self, config: ModelFile, data: xr.Dataset, saved: pd.DataFrame | None = None
    ) -> None:
        super().__init__(config, data, saved)
        self.landed = killed_share(config, data, "catch")[self.cells]
        self.weights = data["catch_weight"].values[self.cells] / weight_factor(config.units)

    def predict(self, sampled: Sampled) -> Tensor:
        landed = sampled.caught[self.cells] * self.landed
        return (landed * self.weights).sum(axis=1) / landed.sum(axis=1)

    def unit(self, config: ModelFile, priors: Priors, source: str) -> str:
        return config.units.weight or "Weight"
