"""A first guess from the data: a steady stock large enough to have supplied every catch."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pilchard.data.observations import fishing_years, index_weights
from pilchard.data.scale import steady_numbers
from pilchard.data.schema import ModelFile
from pilchard.models.assessment import Assessment
from pilchard.priors.resolve import recruitment_scale


@dataclass(frozen=True)
class Start:
    numbers: np.ndarray
    f: np.ndarray
    parameters: dict[tuple[str, ...], float]


def rough_catch(config: ModelFile, data: xr.Dataset) -> np.ndarray:
    """(fleet, year): landings plus discards and any offset, interpolated where they are unknown."""
    offset = np.array([fleet.offset for fleet in config.fleets.values()])[:, None]
    catch = data["landings"].values + np.nan_to_num(data["discards"].values) + offset
    years = data["year"].values
    for own, fishing in zip(catch, fishing_years(config, data), strict=True):
        known, gaps = own > 0, fishing & ~(own > 0)
        own[gaps] = np.interp(years[gaps], years[known], own[known]) if known.any() else 1.0
    return np.asarray(catch)


def first_guess(assessment: Assessment, enlarged: float) -> Start:
    config, data, priors = assessment.config, assessment.data, assessment.priors
    (scale,) = (priors.get("natural_mortality") or priors["natural_mortality_multiplier"]).values()
    catch, weight = rough_catch(config, data), data["catch_weight"].values
    natural = scale.quantile(0.5) * data["natural_mortality"].values
    numbers = enlarged * steady_numbers(natural, weight, catch)
    level = numbers[0]
    ssb = (data["maturity"] * data["spawning_weight"]).values.mean(axis=0) @ numbers
    name = recruitment_scale(config)
    guesses: dict[tuple[str, ...], float] = {
        (name,): float(ssb if name == "unfished_ssb" else level)
    }
    for year in config.year_list:
        guesses["initial_recruitment", str(year)] = level
    for age, number in zip(config.age_list, numbers, strict=True):
        guesses["initial_numbers", str(age)] = number
    seen = index_weights(config, data) @ numbers
    for survey, index, abundance in zip(config.surveys, data["index"].values, seen, strict=True):
        if (observed := np.isfinite(index)).any():
            guesses["catchability", config.parent(survey)] = np.median(
                index[observed] / abundance[observed]
            )
    return Start(numbers, np.clip(catch / (weight @ numbers + 1e-300), 1e-8, 1), guesses)
