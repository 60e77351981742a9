"""Which cells of a stock's arrays are fitted, as one row per observation."""

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.data.compositions import KINDS, composition_settings
from pilchard.data.schema import ModelFile, Source
from pilchard.equations.likelihoods import LIKELIHOODS
from pilchard.equations.lognormal import log_sd


def age_mask(config: ModelFile, ages: tuple[int, int]) -> np.ndarray:
    every = np.array(config.age_list)
    return (every >= ages[0]) & (every <= ages[1])


def unfitted_landings(config: ModelFile) -> np.ndarray:
    """(fleet, year): where the model file says that the landings are not to be fitted."""
    return np.array([np.isin(config.year_list, f.unfitted_years) for f in config.fleets.values()])


def fishing_years(config: ModelFile, data: xr.Dataset) -> np.ndarray:
    """(fleet, year): whether F is estimated, or else exactly zero."""
    offset = np.array([fleet.offset for fleet in config.fleets.values()])[:, None]
    caught = (data["landings"].values + offset > 0) | (data["discards"].values > 0)
    return np.asarray(caught | unfitted_landings(config))


def last_catch_year(config: ModelFile, data: xr.Dataset) -> int:
    """The terminal year, unless its catch is wholly unknown and its F only a forecast."""
    unfitted = unfitted_landings(config)
    known = ((data["landings"].values > 0) & ~unfitted).any(axis=0) | ~unfitted.any(axis=0)
    return int(data["year"].values[known][-1]) if known.any() else config.years[1]


def counted(config: ModelFile, source: Source, at_age: np.ndarray) -> np.ndarray:
    """(year, age): whether fish count in a source's total, given its compositions."""
    ages = np.tile(age_mask(config, config.counted_ages(source)), (len(at_age), 1))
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


def total_rows(config: ModelFile, data: xr.Dataset, name: str) -> pd.DataFrame:
    """The fitted `landings`, `discards` or `index`: source, year, observed, sd and offset.

    `source_at` and `year_at` are positions in the stock's arrays.
    """
    observed = data[name]
    sources = observed[observed.dims[0]].values
    offset = np.array([getattr(config.sources[source], "offset", 0.0) for source in sources])
    fitted = observed.values + offset[:, None] > 0
    if name != "index":
        kind = "catch" if name == "landings" else name
        fitted &= catch_share(config, data, kind).any(axis=2)
    if name == "landings":
        fitted &= ~unfitted_landings(config)
    source_at, year_at = np.nonzero(fitted)
    return pd.DataFrame(
        {
            "source": sources[source_at],
            "year": data["year"].values[year_at],
            "observed": observed.values[fitted],
            "sd": log_sd(data[f"{name}_cv"].values[fitted]),
            "offset": offset[source_at],
            "source_at": source_at,
            "year_at": year_at,
        }
    )


def sample_name(kind: str, source: str) -> str:
    """The name that a series of compositions goes by in priors and results."""
    return f"{source} discards" if kind == "discards" else source


def composition_rows(config: ModelFile, data: xr.Dataset) -> tuple[pd.DataFrame, np.ndarray]:
    """The fitted compositions, and their proportions (row, age): NaN at ages left out.

    A `series` is one source's samples of one kind in one season; its `group` spans the seasons.
    """
    rows, proportions = [], []
    for kind, (key, dim) in KINDS.items():
        settings = composition_settings(config, kind)
        sizes = data[f"{kind}_sample_size"].values
        is_pooled = data[f"{kind}_pooled"].values
        for source_at, year_at in sorted(
            np.argwhere(sizes > 0), key=lambda at: (at[0], is_pooled[*at])
        ):
            source = str(data[dim].values[source_at])
            at_age = data[key].values[source_at, year_at]
            proportions.append(at_age / np.nansum(at_age))
            year, size = data["year"].values[year_at], sizes[source_at, year_at]
            likelihood = settings[source][1].likelihood
            pooled = bool(is_pooled[source_at, year_at])
            shown = config.parent(source) if pooled else source
            series = sample_name(kind, shown)
            group = sample_name(kind, config.parent(source))
            rows.append(
                (kind, shown, series, group, year, size, likelihood, pooled, source_at, year_at)
            )
    columns = [
        "kind",
        "source",
        "series",
        "group",
        "year",
        "size",
        "likelihood",
        "pooled",
        "source_at",
        "year_at",
    ]
    table = pd.DataFrame(rows, columns=columns)
    table["counts"] = np.array(
        [LIKELIHOODS[name].counts for name in table["likelihood"]], dtype=bool
    )
    return table, np.reshape(proportions, (-1, data.sizes["age"]))


def index_weights(config: ModelFile, data: xr.Dataset) -> np.ndarray:
    """(survey, year, age): what one available fish adds to an index."""
    weights = data["survey_weight"].values.copy()
    for index, survey in enumerate(config.surveys.values()):
        if survey.measures == "numbers":
            weights[index] = 1
        weights[index] *= counted(config, survey, data["survey_at_age"].values[index])
    return weights
