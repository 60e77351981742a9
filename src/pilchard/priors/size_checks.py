"""Priors on the size of a stock, set against the size that its catches suggest."""

import math
from collections.abc import Mapping

import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.data.rough_size import equilibrium_numbers
from pilchard.priors.declarations import Prior
from pilchard.tables.writing import rounded

# Used for M, since the priors have yet to be read.
TYPICAL_M = 0.3
# A prior is noted if its whole 95% interval is so many times larger or smaller.
FAR = 20


def _rough_sizes(config: ModelFile, data: xr.Dataset) -> dict[str, float]:
    if config.production:
        return {"carrying_capacity": 5 * float(data["landings"].sum("fleet").max())}
    natural = data["natural_mortality"].values
    if config.biology.natural_mortality is None:
        natural = TYPICAL_M * natural
    numbers = equilibrium_numbers(natural, data["catch_weight"].values, data["landings"].values)
    output = (data["maturity"] * data["spawning_weight"]).values.mean(axis=0)
    recruits = ("unfished_recruitment", "mean_recruitment", "initial_recruitment")
    return dict.fromkeys(recruits, numbers[0]) | {
        "unfished_ssb": output @ numbers,
        "initial_numbers": numbers[1:].mean(),
    }


def _centre(prior: Prior) -> float:
    return prior.median or prior.mode or prior.fixed or 0


def _suggestion(size: float) -> str:
    return f"If the largest catch took a fifth of the stock, it would be about {rounded(size, 1)}."


def hints(config: ModelFile, data: xr.Dataset) -> dict[str, str]:
    return {name: " " + _suggestion(size) for name, size in _rough_sizes(config, data).items()}


def notes(
    config: ModelFile, data: xr.Dataset, priors: Mapping[str, Mapping[tuple, Prior]]
) -> list[str]:
    """A prior in the wrong unit, or left over from another stock, still fits, but ruins MSY and depletion."""
    found = []
    for name, size in _rough_sizes(config, data).items():
        sized = [each for each in priors.get(name, {}).values() if _centre(each)]
        if not sized:
            continue
        prior = max(sized, key=_centre)
        gap = math.log(_centre(prior) / size)
        spread = prior.arguments()["sigma"] if prior.distribution == "lognormal" else 0
        # A stock may start from almost nothing.
        if (gap if name.startswith("initial") else abs(gap)) - 2 * spread > math.log(FAR):
            near = rounded(_centre(prior), 2)
            found.append(f"check the prior of {name}, which is near {near}. {_suggestion(size)}")
    return found
