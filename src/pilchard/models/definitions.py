"""What the reported biomass and F count. Arrays, of NumPy or PyTensor, have age on their last axis."""

from typing import Any

import numpy as np

from pilchard.data.observations import age_mask
from pilchard.data.schema import ModelFile


def managed_weight(config: ModelFile, weight: np.ndarray) -> np.ndarray:
    return np.asarray(
        weight * age_mask(config, (config.reporting.biomass_from_age or 0, config.ages[1]))
    )


def mean_f(config: ModelFile, at_age: Any, numbers: Any, weight: np.ndarray) -> Any:
    by = {"none": np.ones_like(weight), "numbers": numbers, "biomass": numbers * weight}
    weights = by[config.reporting.f_weighting] * age_mask(
        config, config.reporting.f_ages or config.ages
    )
    return (at_age * weights).sum(axis=-1) / weights.sum(axis=-1)
