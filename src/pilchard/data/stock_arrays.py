"""Gather everything a model file names into one dataset on its years, ages, fleets and surveys."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pilchard.config.model_file import Discards
from pilchard.config.stock_units import weight_factor
from pilchard.data.compositions import SAMPLES, read_compositions
from pilchard.data.data_folder import DataFolder
from pilchard.data.fished_ages import unfitted_landings
from pilchard.data.plausibility import note_implausible
from pilchard.data.schedules import at_age
from pilchard.data.source_tables import source_path, source_tables
from pilchard.data.survey_names import check_survey_names
from pilchard.errors import attempt_all, bad_input, span
from pilchard.tables.reading import (
    AMOUNT,
    CV,
    HOW_TO_WRITE_A_CV,
    LARGE_CV,
    POSITIVE,
    PROPORTION,
    Number,
)

COMPARED = (
    "biomass", "ssb", "recruitment", "f", "biomass_inside", "biomass_total", "recruitment_inside"
)  # fmt: skip
INDEX = Number(
    positive=True,
    if_zero="an index of 0 cannot be fitted, as its error is lognormal and needs a value above 0. If "
    "the survey found no fish, give a small value, such as half its lowest, with a large CV, or leave "
    "the year out. If there was no survey, leave the cell blank.",
)
type Reader = Callable[[DataFolder], dict[str, tuple]]

YEAR_AGE = ("year", "age")
FLEET_YEAR_AGE = ("fleet", "year", "age")


def read_stock(folder: DataFolder, others: Sequence[Reader] = ()) -> xr.Dataset:
    """The model's inputs as dense arrays. An observation that was not made is NaN."""
    config = folder.config
    readers: list[Reader] = [
        _biology,
        _outside,
        _fleets,
        _surveys,
    ]
    readers += [partial(read_compositions, kind=kind) for kind in SAMPLES]
    readers += [_recruitment, _harvest_covariate, _comparison, *others]
    parts = attempt_all(partial(read, folder) for read in readers)
    check_survey_names(folder)
    variables = {name: variable for part in parts for name, variable in part.items()}
    names: dict[str, Any] = {
        "fleet": config.fleets,
        "survey": config.surveys,
        "covariate": config.recruitment.covariates,
        "quantity": COMPARED,
    }
    coords = {dim: np.array(list(labels), dtype=str) for dim, labels in names.items()}
    ages = config.age_list
    data = xr.Dataset(variables, {"year": config.year_list, "age": ages, "true_age": ages} | coords)
    note_implausible(folder, data)
    return data


def _weight(folder: DataFolder, season: int, *choices: tuple[str, Any]) -> np.ndarray:
    """The first of these (key, setting) that is set, or else the stock's weight, in biomass units."""
    stock = ("biology.weight", folder.config.biology.weight), ("", 1.0)
    key, setting = next(choice for choice in (*choices, *stock) if choice[1] is not None)
    return at_age(folder, key, setting, AMOUNT, season) * weight_factor(folder.config.units)


def _biology(folder: DataFolder) -> dict[str, tuple]:
    config = folder.config
    biology, calendar = config.biology, config.calendar
    spawning, _ = calendar.locate(biology.spawning_time)
    arrays = {
        "weight": _weight(folder, calendar.locate(config.reporting.biomass_time)[0]),
        "spawning_weight": _weight(
            folder, spawning, ("biology.spawning_weight", biology.spawning_weight)
        ),
        "maturity": at_age(folder, "biology.maturity", biology.maturity, PROPORTION, spawning),
    }
    elapsed = biology.spawning_time - calendar.starts[spawning]
    for name, kind, default in (
        ("spawning_f_fraction", PROPORTION, max(elapsed, 0)),
        ("spawning_m_fraction", PROPORTION, max(elapsed, 0)),
        ("natural_mortality", POSITIVE, 1.0),
    ):
        setting = getattr(biology, name)
        arrays[name] = at_age(
            folder, f"biology.{name}", default if setting is None else setting, kind
        )
    return {name: (YEAR_AGE, values) for name, values in arrays.items()}


def spawning_output(folder: DataFolder, years: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(survey, age): maturity times spawning weight, in the season of each year and time."""
    config, output = folder.config, {}
    seasons = [config.calendar.locate(time)[0] for time in times]
    for season in set(seasons):
        weight = _weight(
            folder, season, ("biology.spawning_weight", config.biology.spawning_weight)
        )
        maturity = at_age(folder, "biology.maturity", config.biology.maturity, PROPORTION, season)
        output[season] = maturity * weight
    return np.array([output[s][y] for s, y in zip(seasons, years - config.years[0], strict=True)])


def _complete_by_year(
    folder: DataFolder, key: str, setting: Any, kind: Number, start: int = 0
) -> np.ndarray:
    values = folder.by_year(key, setting, kind)
    if (missing := np.array(folder.config.year_list)[start:][np.isnan(values[start:])]).size:
        raise folder.error(key, f"its table has no value for {span(missing)}. Add them.")
    return values


def _outside(folder: DataFolder) -> dict[str, tuple]:
    if not (outside := folder.config.outside):
        return {}
    by_year = _complete_by_year(
        folder, "outside.emigration_by_year", outside.emigration_by_year, AMOUNT
    )
    share = _complete_by_year(
        folder, "outside.recruitment_by_year", outside.recruitment_by_year, PROPORTION
    )
    emigration = by_year[:, None] * at_age(folder, "outside.emigration", outside.emigration, AMOUNT)
    return {"emigration": (YEAR_AGE, emigration), "outside_recruitment": (("year",), share)}


def _fleets(folder: DataFolder) -> dict[str, tuple]:
    config = folder.config
    weights, discard_weights, released = [], [], []
    for name, fleet in config.fleets.items():
        key, season = config.key(name), config.season_of(fleet)
        discards = fleet.discards or Discards(released=0)
        own = (f"{key}.weight", fleet.weight)
        weights.append(_weight(folder, season, own))
        discard_weights.append(
            _weight(folder, season, (f"{key}.discards.weight", discards.weight), own)
        )
        released.append(
            at_age(folder, f"{key}.discards.released", discards.released, PROPORTION, season)
        )
    landing = {name: (config.key(name), fleet.cv) for name, fleet in config.fleets.items()}
    discarding = {
        name: (f"{config.key(name)}.discards", fleet.discards.cv)
        for name, fleet in config.fleets.items()
        if fleet.discards
    }
    totals = read_series(
        folder, "landings", "landings", "fleet", AMOUNT, config.units.biomass, landing
    )
    gaps = np.isnan(totals["landings"][1]) & ~unfitted_landings(config)
    for name, gap in zip(config.fleets, gaps, strict=True):
        if (missing := np.array(config.year_list)[gap]).size:
            problem = (
                "landings are missing. Give every year, with 0 where nothing was landed, or list "
                f"years that are unknown in {config.key(name)}.unfitted_years."
            )
            raise bad_input(
                source_path(folder, "landings", name), f"'{name}' in {span(missing)}", problem
            )
    return {
        **totals,
        **read_series(
            folder, "discards", "discards", "fleet", AMOUNT, config.units.biomass, discarding
        ),
        "catch_weight": (FLEET_YEAR_AGE, np.array(weights)),
        "discards_weight": (FLEET_YEAR_AGE, np.array(discard_weights)),
        "released": (FLEET_YEAR_AGE, np.array(released)),
    }


def _surveys(folder: DataFolder) -> dict[str, tuple]:
    config, weights, maturity = folder.config, [], []
    for name, survey in config.surveys.items():
        season = config.season_of(survey)
        own = f"{config.key(name)}.weight", survey.weight
        eggs = survey.measures == "spawning-biomass"
        if eggs:
            own = "biology.spawning_weight", config.biology.spawning_weight
        weights.append(_weight(folder, season, own))
        maturity.append(
            at_age(
                folder,
                "biology.maturity",
                config.biology.maturity if eggs else 1,
                PROPORTION,
                season,
            )
        )
    cvs = {name: (config.key(name), survey.cv) for name, survey in config.surveys.items()}
    dims = ("survey", *YEAR_AGE)
    shape = (-1, len(config.year_list), len(config.age_list))
    return {
        **read_series(folder, "indices", "index", "survey", INDEX, cv_settings=cvs),
        "survey_weight": (dims, np.reshape(weights, shape)),
        "survey_maturity": (dims, np.reshape(maturity, shape)),
    }


def read_series(
    folder: DataFolder,
    key: str,
    column: str,
    dim: str,
    kind: Number,
    unit: str = "",
    cv_settings: Mapping[str, tuple[str, Any]] | None = None,
) -> dict[str, tuple]:
    """The `column` of the table `data.<key>` by fleet or survey and year, in `unit`, with its CVs.

    `cv_settings` holds the sources to read, each with the key and value of any CV in the model file.
    """
    config = folder.config
    names = list(config.fleets if dim == "fleet" else config.surveys)
    cv_settings = dict.fromkeys(names, ("", None)) if cv_settings is None else cv_settings
    years = np.array(config.year_list)
    values, cvs = np.full((2, len(names), len(years)), np.nan)
    tables = source_tables(folder, key, dim, list(cv_settings), {column: kind, "cv": CV}, unit=unit)
    for name, table in tables.items():
        index, rows, file = names.index(name), table.frame, table.path.name
        source_key, setting = cv_settings[name]
        values[index] = folder.along_years(rows, column)
        if setting is None:
            cvs[index] = folder.along_years(rows, "cv")
        else:
            cvs[index] = folder.by_year(f"{source_key}.cv", setting, CV)
            if rows["cv"].notna().any():
                folder.note(f"{file}: the CVs of '{name}' are replaced by {source_key}.cv.")
        offset = config.fleets[name].offset if dim == "fleet" else 0
        fitted = values[index] + offset > 0
        if (unknown := years[fitted & np.isnan(cvs[index])]).size:
            problem = (
                "the CV is missing. Fill in a cv column"
                + f", or set {source_key}.cv" * bool(source_key)
                + "."
            )
            raise bad_input(table.path, f"'{name}' in {span(unknown)}", problem)
        if (large := years[fitted & (cvs[index] >= LARGE_CV)]).size:
            folder.note(
                f"{file}: '{name}' has a CV of {LARGE_CV} or more in {span(large)}, which gives it "
                f"little weight. {HOW_TO_WRITE_A_CV}"
            )
    return {column: ((dim, "year"), values), f"{column}_cv": ((dim, "year"), cvs)}


def _recruitment(folder: DataFolder) -> dict[str, tuple]:
    config = folder.config
    years, start = np.array(config.year_list), config.years_before_curve
    covariates = [
        folder.covariate("recruitment.covariates", name, years - effect.lag, slice(start, None))
        for name, effect in config.recruitment.covariates.items()
    ]
    # Its last values act on the recruits of a projection.
    unlagged = [
        folder.covariate("recruitment.covariates", name, years, slice(0))
        for name in config.recruitment.covariates
    ]
    sd = _complete_by_year(
        folder, "recruitment.relative_sd", config.recruitment.relative_sd, POSITIVE, start
    )
    return {
        "recruitment_covariate": (("covariate", "year"), np.reshape(covariates, (-1, len(years)))),
        "unlagged_covariate": (("covariate", "year"), np.reshape(unlagged, (-1, len(years)))),
        "recruitment_relative_sd": (("year",), sd),
    }


def _harvest_covariate(folder: DataFolder) -> dict[str, tuple]:
    years = folder.config.year_list
    values = np.full(len(years), np.nan)
    if name := folder.config.rule_covariate:
        values = folder.covariate("harvest_rule.fraction.covariate", name, years, slice(-1, None))
    return {"harvest_covariate": (("year",), values)}


def _comparison(folder: DataFolder) -> dict[str, tuple]:
    config = folder.config
    values, cvs = np.full((2, len(COMPARED), len(config.year_list)), np.nan)
    if config.comparison:
        table = folder.table(
            "comparison.file", config.comparison.file, ["year", "quantity"], {"cv": CV}, AMOUNT
        )
        for index, rows in enumerate(folder.by_name(table, "quantity", COMPARED).values()):
            values[index], cvs[index] = (
                folder.along_years(rows, column) for column in ("value", "cv")
            )
    return {
        "comparison": (("quantity", "year"), values),
        "comparison_cv": (("quantity", "year"), cvs),
    }
