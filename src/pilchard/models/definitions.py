"""Definitions that fitting and advice share. Arrays, of NumPy or PyTensor, have age on their last axis."""

from typing import Any

import numpy as np
import xarray as xr

from pilchard.data.observations import age_mask
from pilchard.data.schema import ModelFile


def definitions(config: ModelFile) -> dict[str, tuple]:
    """The settings that must agree for two models' values of each quantity to be like for like."""
    reporting = config.reporting
    biology = config.biology
    unit = config.units.biomass
    return {
        "biomass": (
            unit,
            reporting.biomass_from_age or config.ages[0],
            reporting.biomass_time,
            reporting.biomass_area,
        ),
        "ssb": (
            unit,
            biology.spawning_time,
            biology.spawning_f_fraction,
            biology.spawning_m_fraction,
            biology.maturity,
            biology.spawning_weight or biology.weight,
        ),
        "recruitment": (config.units.numbers, config.ages[0], config.dynamics),
        "f": (reporting.f_ages or config.ages, reporting.f_weighting),
        "harvest_guideline": (unit,),
    }


def covariate_centre(config: ModelFile, data: xr.Dataset, name: str) -> float:
    """The value at which a covariate has no effect on recruitment."""
    centre = config.recruitment.covariates[name].centre
    used = data["recruitment_covariate"].sel(covariate=name).values[config.years_before_curve :]
    return float(used.mean()) if centre is None else centre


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
