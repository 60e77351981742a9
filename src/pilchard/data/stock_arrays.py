"""Gather everything a model file names into one dataset on its years, ages, fleets and surveys."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.config.sources import Discards, Fleet, Source
from pilchard.config.stock_units import weight_factor
from pilchard.data.compositions import SAMPLES, read_compositions
from pilchard.data.data_folder import DataFolder
from pilchard.data.fished_ages import in_numbers, unfitted_landings
from pilchard.data.mortality import read_mortality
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
    Table,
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
LOG_SE = Number(maximum=5, positive=True, optional=True)
type Reader = Callable[[DataFolder], dict[str, tuple]]

YEAR_AGE = ("year", "age")


def read_stock(folder: DataFolder, others: Sequence[Reader] = ()) -> xr.Dataset:
    """The model's inputs as dense arrays. An observation that was not made is NaN."""
    config = folder.config
    readers: list[Reader] = [
        _biology,
        read_mortality,
        _next_year,
        _varying,
        _outside,
        _fleets,
        _surveys,
    ]
    readers += [partial(read_compositions, kind=kind, schedule=at_age) for kind in SAMPLES]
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


def _spawners(folder: DataFolder, season: int) -> tuple[np.ndarray, np.ndarray]:
    """Spawning weight and maturity in a season."""
    biology = folder.config.biology
    weight = _weight(folder, season, ("biology.spawning_weight", biology.spawning_weight))
    return weight, at_age(folder, "biology.maturity", biology.maturity, PROPORTION, season)


def _biology(folder: DataFolder) -> dict[str, tuple]:
    config = folder.config
    biology, calendar = config.biology, config.calendar
    spawning, _ = calendar.locate(biology.spawning_time)
    arrays = {"weight": _weight(folder, calendar.locate(config.reporting.biomass_time)[0])}
    arrays["spawning_weight"], arrays["maturity"] = _spawners(folder, spawning)
    elapsed = biology.spawning_time - calendar.starts[spawning]
    for name, kind, default in (
        ("spawning_f_fraction", PROPORTION, max(elapsed, 0)),
        ("spawning_m_fraction", PROPORTION, max(elapsed, 0)),
    ):
        setting = default if getattr(biology, name) is None else getattr(biology, name)
        arrays[name] = at_age(folder, f"biology.{name}", setting, kind)
    return {name: (YEAR_AGE, values) for name, values in arrays.items()}


def _next_year(folder: DataFolder) -> dict[str, tuple]:
    """Each year holds the biology of the year after it, so that a retrospective keeps it."""
    config = folder.config
    if not config.reporting.next_year:
        return {}
    longer = config.model_copy(update={"years": (config.years[0], config.years[1] + 1)})
    arrays = _biology(replace(folder, config=longer))
    names = "weight", "spawning_weight", "maturity"
    return {f"next_{name}": (YEAR_AGE, arrays[name][1][1:]) for name in names}


def _varying(folder: DataFolder) -> dict[str, tuple]:
    years, varying = folder.config.year_list, folder.config.varying.items()
    values = {
        name: folder.covariate(f"varying.{name}.covariate", each.covariate, years)
        for name, each in varying
        if each.covariate
    }
    if not values:
        return {}
    return {
        "varying": (("varying",), np.array(list(values), dtype=str)),
        "varying_covariate": (("varying", "year"), np.array(list(values.values()))),
    }


def spawning_output(folder: DataFolder, years: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(survey, age): maturity times spawning weight, in the season of each year and time."""
    config = folder.config
    seasons = [config.calendar.locate(time)[0] for time in times]
    output = {season: np.multiply(*_spawners(folder, season)) for season in set(seasons)}
    return np.array([output[s][y] for s, y in zip(seasons, years - config.years[0], strict=True)])


def _complete_by_year(folder: DataFolder, key: str, kind: Number, start: int = 0) -> np.ndarray:
    values = folder.by_year(key, attrgetter(key)(folder.config), kind)
    if (missing := np.array(folder.config.year_list)[start:][np.isnan(values[start:])]).size:
        raise folder.error(key, f"its table has no value for {span(missing)}. Add them.")
    return values


def _outside(folder: DataFolder) -> dict[str, tuple]:
    if not (outside := folder.config.outside):
        return {}
    by_year = _complete_by_year(folder, "outside.emigration_by_year", AMOUNT)
    share = _complete_by_year(folder, "outside.recruitment_by_year", PROPORTION)
    emigration = by_year[:, None] * at_age(folder, "outside.emigration", outside.emigration, AMOUNT)
    return {"emigration": (YEAR_AGE, emigration), "outside_recruitment": (("year",), share)}


def _fleets(folder: DataFolder) -> dict[str, tuple]:
    config = folder.config
    shape = len(config.fleets), len(config.year_list), len(config.age_list)
    weights, discard_weights, released = np.zeros((3, *shape))
    landing, discarding = {}, {}
    for at, (name, fleet) in enumerate(config.fleets.items()):
        key, season = config.key(name), config.season_of(fleet)
        own = f"{key}.weight", fleet.weight
        weights[at] = _weight(folder, season, own)
        landing[name] = key, fleet.cv
        key, discards = f"{key}.discards", fleet.discards or Discards(released=0)
        discard_weights[at] = _weight(folder, season, (f"{key}.weight", discards.weight), own)
        released[at] = at_age(folder, f"{key}.released", discards.released, PROPORTION, season)
        if fleet.discards:
            discarding[name] = key, discards.cv
    unit = config.units.biomass
    stated = "" if in_numbers(config).any() else unit
    totals = read_series(folder, "landings", "landings", "fleet", AMOUNT, stated, landing)
    gaps = np.isnan(totals["landings"][1]) & ~unfitted_landings(config)
    for name, gap in zip(config.fleets, gaps, strict=True):
        if (missing := np.array(config.year_list)[gap]).size:
            problem = (
                "landings are missing. Give every year, with 0 where nothing was landed, or list "
                f"years that are unknown in {config.key(name)}.unfitted_years."
            )
            path = source_path(folder, "landings", name)
            raise bad_input(path, f"'{name}' in {span(missing)}", problem)
    totals |= read_series(folder, "discards", "discards", "fleet", AMOUNT, unit, discarding)
    arrays = {"catch_weight": weights, "discards_weight": discard_weights, "released": released}
    return totals | {name: (("fleet", *YEAR_AGE), values) for name, values in arrays.items()}


def _surveys(folder: DataFolder) -> dict[str, tuple]:
    config = folder.config
    shape = len(config.surveys), len(config.year_list), len(config.age_list)
    weights, maturity = np.ones((2, *shape))
    for at, (name, survey) in enumerate(config.surveys.items()):
        season = config.season_of(survey)
        if survey.measures_ssb:
            weights[at], maturity[at] = _spawners(folder, season)
        else:
            weights[at] = _weight(folder, season, (f"{config.key(name)}.weight", survey.weight))
    cvs = {name: (config.key(name), survey.cv) for name, survey in config.surveys.items()}
    return {
        **_survey_timing(folder),
        **read_series(folder, "indices", "index", "survey", INDEX, cv_settings=cvs),
        "survey_weight": (("survey", *YEAR_AGE), weights),
        "survey_maturity": (("survey", *YEAR_AGE), maturity),
    }


def _survey_timing(folder: DataFolder) -> dict[str, tuple]:
    config = folder.config
    timing = np.full((len(config.surveys), len(config.year_list)), np.nan)
    for at, (name, survey) in enumerate(config.surveys.items()):
        if file := survey.timing_by_year:
            key = f"{config.key(name)}.timing_by_year"
            rows = folder.table(
                key, file, ["year"], value=PROPORTION, optional_keys=["season"]
            ).frame
            if "season" in rows:
                rows = rows[rows["season"].isin([0, config.season_of(survey) + 1])]
            timing[at] = np.nan_to_num(folder.along_years(rows, "value"), nan=survey.timing)
    return {"survey_timing": (("survey", "year"), timing)} if np.isfinite(timing).any() else {}


def series_columns(column: str, kind: Number) -> dict[str, Number]:
    """An index may state its error as the SE of its log, in place of a CV."""
    return {column: kind, "cv": CV} | ({"log_se": LOG_SE} if column == "index" else {})


def _stated_cvs(table: Table) -> pd.DataFrame:
    rows = table.frame
    if "log_se" not in rows:
        return rows
    table.refuse(rows["cv"].notna() & rows["log_se"].notna(), "has a cv and a log_se. Keep one.")
    return rows.assign(cv=rows["cv"].fillna(np.sqrt(np.expm1(rows["log_se"] ** 2))))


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

    `cv_settings` holds the fleets or surveys to read, each with the key and value of any CV in the
    model file.
    """
    config = folder.config
    names = list(config.fleets if dim == "fleet" else config.surveys)
    cv_settings = dict.fromkeys(names, ("", None)) if cv_settings is None else cv_settings
    years = np.array(config.year_list)
    values, cvs = np.full((2, len(names), len(years)), np.nan)
    tables = source_tables(
        folder, key, dim, list(cv_settings), series_columns(column, kind), unit=unit
    )
    for name, table in tables.items():
        index, rows, file = names.index(name), _stated_cvs(table), table.path.name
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
        if _fitted_at_age(config.sources[name], column):
            if column == "index" and fitted.any():
                folder.note(
                    f"{file}: '{name}' is fitted as numbers at age, so its total is not used."
                )
            continue
        if config.production and dim == "survey":  # with no stated error, all of it is estimated
            stated = np.nan_to_num(cvs[index]) if np.isnan(cvs[index]).all() else cvs[index]
            cvs[index] = np.sqrt((1 + stated**2) * np.exp(config.production.fixed_index_sd**2) - 1)
        elif config.production and config.fleets[name].known_catch:
            continue
        if (unknown := years[fitted & np.isnan(cvs[index])]).size:
            otherwise = f", or set {source_key}.cv" if source_key else ""
            problem = f"the CV is missing. Fill in a cv column{otherwise}."
            raise bad_input(table.path, f"'{name}' in {span(unknown)}", problem)
        if (large := years[fitted & (cvs[index] >= LARGE_CV)]).size:
            folder.note(
                f"{file}: '{name}' has a CV of {LARGE_CV} or more in {span(large)}, which gives it "
                f"little weight. {HOW_TO_WRITE_A_CV}"
            )
    return {column: ((dim, "year"), values), f"{column}_cv": ((dim, "year"), cvs)}


def _fitted_at_age(source: Source, total: str) -> bool:
    if isinstance(source, Fleet) and total in ("landings", "discards"):
        return source.counted_at_age(total.replace("landings", "catch"))
    return total == "index" and bool(source.numbers_at_age)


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
    sd = _complete_by_year(folder, "recruitment.relative_sd", POSITIVE, start)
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
        file, keys = config.comparison.file, ["year", "quantity"]
        table = folder.table("comparison.file", file, keys, numbers={"cv": CV}, value=AMOUNT)
        for at, rows in enumerate(folder.by_name(table, "quantity", COMPARED).values()):
            values[at], cvs[at] = folder.along_years(rows, "value"), folder.along_years(rows, "cv")
    dims = "quantity", "year"
    return {"comparison": (dims, values), "comparison_cv": (dims, cvs)}
