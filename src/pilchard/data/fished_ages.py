"""Which years each fleet and survey is active in, and which of its fish count in its totals."""

import numpy as np
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.config.sources import Source


def unfitted_landings(config: ModelFile) -> np.ndarray:
    """(fleet, year): where the model file says that the landings are not to be fitted."""
    return np.array([np.isin(config.year_list, f.unfitted_years) for f in config.fleets.values()])


def fishing_years(config: ModelFile, data: xr.Dataset) -> np.ndarray:
    """(fleet, year): whether F is estimated, or else exactly zero."""
    offset = np.array([fleet.offset for fleet in config.fleets.values()])[:, None]
    caught = (data["landings"].values + offset > 0) | (data["discards"].values > 0)
    return np.asarray(caught | unfitted_landings(config))


def active_years(config: ModelFile, data: xr.Dataset, name: str) -> list[int]:
    """When a fleet fishes or a survey is made, in any season that has its selectivity."""
    active = np.zeros(len(config.year_list), dtype=bool)
    for part in config.parts(name):
        if name not in (part, config.sources[part].selectivity.fleet):
            continue
        if part in config.fleets:
            active |= fishing_years(config, data)[list(config.fleets).index(part)]
        else:
            own = data.sel(survey=part)
            active |= np.isfinite(own["index"].values) | (own["survey_sample_size"].values > 0)
            if config.sources[part].numbers_at_age:
                active |= (own["survey_at_age"].values > 0).any(axis=1)
    return list(data["year"].values[active].tolist())


def has_index(config: ModelFile, data: xr.Dataset) -> bool:
    """Whether anything measures abundance."""
    at_age = any(survey.numbers_at_age for survey in config.surveys.values())
    return bool(at_age or config.egg_survey or np.isfinite(data["index"].values).any())


def last_catch_year(config: ModelFile, data: xr.Dataset) -> int:
    """The terminal year, unless its catch is wholly unknown and its F only a forecast."""
    unfitted = unfitted_landings(config)
    known = ((data["landings"].values > 0) & ~unfitted).any(axis=0) | ~unfitted.any(axis=0)
    return int(data["year"].values[known][-1]) if known.any() else config.years[1]


def seen_ages(config: ModelFile, source: Source) -> np.ndarray:
    """Whether a fleet or survey both selects and counts each age."""
    among = config.calendar.among
    return np.asarray(among(config.selected_ages(source)) & among(config.counted_ages(source)))


def counted(config: ModelFile, source: Source, at_age: np.ndarray) -> np.ndarray:
    """(year, age): whether fish count in a fleet's or survey's total, given its compositions."""
    ages = np.tile(config.calendar.among(config.counted_ages(source)), (len(at_age), 1))
    if source.aged_only:
        last = (source.ages or config.ages)[1] - config.ages[0]
        blank = np.isnan(at_age[:, np.minimum(np.arange(at_age.shape[1]), last)])
        ages &= ~blank | blank.all(axis=1, keepdims=True)
    return ages


def killed_share(config: ModelFile, data: xr.Dataset, kind: str) -> np.ndarray:
    """(fleet, year, age): share of the fish caught that are landed ("catch") or die as discards."""
    released = data["released"].values
    if kind == "catch":
        return 1 - released
    dying = [f.discards.release_mortality if f.discards else 0 for f in config.fleets.values()]
    return released * np.array(dying)[:, None, None]


def dead_share(config: ModelFile, data: xr.Dataset) -> np.ndarray:
    """(fleet, year, age): share of the fish caught that die, whether landed or not."""
    return np.asarray(killed_share(config, data, "catch") + killed_share(config, data, "discards"))


def aged_share(config: ModelFile, data: xr.Dataset, kind: str) -> np.ndarray:
    """`killed_share` of the fish that a fleet's compositions of this kind describe."""
    both = [kind == "catch" and fleet.ages_include_discards for fleet in config.fleets.values()]
    extra = killed_share(config, data, "discards") * np.reshape(both, (-1, 1, 1))
    return np.asarray(killed_share(config, data, kind) + extra)


def catch_share(config: ModelFile, data: xr.Dataset, kind: str) -> np.ndarray:
    """`killed_share` at the ages that count in each fleet's total, and zero at the others."""
    fleets = zip(config.fleets.values(), data["catch_at_age"].values, strict=True)
    return killed_share(config, data, kind) * [counted(config, *fleet) for fleet in fleets]


def in_numbers(config: ModelFile) -> np.ndarray:
    """(fleet,): whether its landings are stated in numbers of fish."""
    return np.array([fleet.landings_in == "numbers" for fleet in config.fleets.values()])


def weight_per_unit_landed(config: ModelFile, data: xr.Dataset) -> np.ndarray:
    """(fleet, year): 1, or for landings in numbers a rough weight of a fish. It is for first guesses."""
    return np.where(in_numbers(config)[:, None], data["catch_weight"].values.mean(axis=2), 1.0)


def index_weights(config: ModelFile, data: xr.Dataset) -> np.ndarray:
    """(survey, year, age): what one available fish adds to an index."""
    weights = data["survey_weight"].values.copy()
    for index, survey in enumerate(config.surveys.values()):
        if survey.measures == "numbers":
            weights[index] = 1
        weights[index] *= counted(config, survey, data["survey_at_age"].values[index])
    return weights
