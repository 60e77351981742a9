"""Gather everything a model file names into one dataset on its years, ages, fleets and surveys."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pilchard.data.compositions import KINDS, read_compositions
from pilchard.data.folder import DataFolder, span
from pilchard.data.observations import unfitted_landings
from pilchard.data.tables import AMOUNT, ANY, CV, POSITIVE, PROPORTION, Number, name_key
from pilchard.errors import bad_input, suggest

COMPARED = ("biomass", "ssb", "recruitment", "f")
YEAR_AGE = ("year", "age")
FLEET_YEAR_AGE = ("fleet", "year", "age")


def read_stock(folder: DataFolder) -> xr.Dataset:
    """The model's inputs as dense arrays. An observation that was not made is NaN."""
    config = folder.config
    variables = _biology(folder)
    variables |= _fleets(folder, variables["weight"][1])
    variables |= _surveys(folder, variables["weight"][1])
    for kind in KINDS:
        variables |= read_compositions(folder, kind)
    variables |= _recruitment(folder) | _harvest_covariate(folder) | _comparison(folder)
    names: dict[str, Any] = {
        "fleet": config.fleets,
        "survey": config.surveys,
        "covariate": config.recruitment.covariates,
        "quantity": COMPARED,
    }
    coords = {dim: np.array(list(labels), dtype=str) for dim, labels in names.items()}
    ages = config.age_list
    return xr.Dataset(variables, {"year": config.year_list, "age": ages, "true_age": ages} | coords)


def _biology(folder: DataFolder) -> dict[str, tuple]:
    biology = folder.config.biology
    weight = folder.at_age("biology.weight", biology.weight, AMOUNT)
    spawning_time = np.full_like(weight, biology.spawning_time)
    schedules = {
        "maturity": (PROPORTION, None),
        "spawning_weight": (AMOUNT, weight),
        "spawning_f_fraction": (PROPORTION, spawning_time),
        "spawning_m_fraction": (PROPORTION, spawning_time),
        "natural_mortality": (POSITIVE, np.ones_like(weight)),
    }
    return {"weight": (YEAR_AGE, weight)} | {
        name: (YEAR_AGE, folder.at_age(f"biology.{name}", getattr(biology, name), kind, default))
        for name, (kind, default) in schedules.items()
    }


def _fleets(folder: DataFolder, stock_weight: np.ndarray) -> dict[str, tuple]:
    config = folder.config
    weights, discard_weights, released = [], [], []
    for name, fleet in config.fleets.items():
        key, discards = f"fleets.{name}", fleet.discards
        weight = folder.at_age(f"{key}.weight", fleet.weight, AMOUNT, stock_weight)
        weights.append(weight)
        released.append(
            folder.at_age(
                f"{key}.discards.released", discards and discards.released, PROPORTION, 0 * weight
            )
        )
        discard_weights.append(
            folder.at_age(f"{key}.discards.weight", discards and discards.weight, AMOUNT, weight)
        )
    landing = {name: (f"fleets.{name}", fleet.cv) for name, fleet in config.fleets.items()}
    discarding = {
        name: (f"fleets.{name}.discards", fleet.discards.cv)
        for name, fleet in config.fleets.items()
        if fleet.discards
    }
    totals = _totals(folder, "landings", "landings", "fleet", AMOUNT, landing)
    gaps = np.isnan(totals["landings"][1]) & ~unfitted_landings(config)
    for name, gap in zip(config.fleets, gaps, strict=True):
        if (missing := np.array(config.year_list)[gap]).size:
            problem = (
                "landings are missing. Give every year, with 0 where nothing was landed, or list "
                f"years that are unknown in fleets.{name}.unfitted_years."
            )
            raise bad_input(
                folder.path(config.data.landings), f"'{name}' in {span(missing)}", problem
            )
    return {
        **totals,
        **_totals(folder, "discards", "discards", "fleet", AMOUNT, discarding),
        "catch_weight": (FLEET_YEAR_AGE, np.array(weights)),
        "discards_weight": (FLEET_YEAR_AGE, np.array(discard_weights)),
        "released": (FLEET_YEAR_AGE, np.array(released)),
    }


def _surveys(folder: DataFolder, stock_weight: np.ndarray) -> dict[str, tuple]:
    surveys = folder.config.surveys
    weights = [
        folder.at_age(f"surveys.{name}.weight", survey.weight, AMOUNT, stock_weight)
        for name, survey in surveys.items()
    ]
    cvs = {name: (f"surveys.{name}", survey.cv) for name, survey in surveys.items()}
    return {
        **_totals(folder, "indices", "index", "survey", POSITIVE, cvs),
        "survey_weight": (("survey", *YEAR_AGE), np.reshape(weights, (-1, *stock_weight.shape))),
    }


def _totals(
    folder: DataFolder,
    key: str,
    column: str,
    dim: str,
    kind: Number,
    cv_settings: Mapping[str, tuple[str, Any]],
) -> dict[str, tuple]:
    """Landings, discards or indices by source and year, with their CVs."""
    config = folder.config
    names = list(config.fleets if dim == "fleet" else config.surveys)
    years = np.array(config.year_list)
    values, cvs = np.full((2, len(names), len(years)), np.nan)
    if file := getattr(config.data, key):
        table = folder.table(f"data.{key}", file, ["year", dim], {column: kind, "cv": CV})
        for name, rows in folder.by_name(table, dim, list(cv_settings)).items():
            index = names.index(name)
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
                problem = f"the CV is missing. Fill in a cv column, or set {source_key}.cv."
                raise bad_input(table.path, f"'{name}' in {span(unknown)}", problem)
            if (large := years[fitted & (cvs[index] >= 3)]).size:
                folder.note(
                    f"{file}: '{name}' has a CV of 3 or more in {span(large)}, which gives it "
                    "little weight. A CV of 26% is written 0.26 or 26%."
                )
    return {column: ((dim, "year"), values), f"{column}_cv": ((dim, "year"), cvs)}


def _covariate(folder: DataFolder, key: str, name: str, years: np.ndarray) -> np.ndarray:
    file = folder.config.data.covariates
    if file is None:
        raise folder.error(key, "needs a table of covariates. Name it in data.covariates.")
    table = folder.table("data.covariates", file, ["year", "covariate"], value=ANY, any_year=True)
    rows = table.frame[table.frame["covariate"].map(name_key) == name_key(name)]
    if rows.empty:
        remedy = suggest(name, table.frame["covariate"].unique())
        raise folder.error(key, f"'{name}' is not in {file}. {remedy}")
    return rows.set_index("year")["value"].reindex(years).to_numpy(dtype=float)


def _require(folder: DataFolder, name: str, values: np.ndarray, years: np.ndarray) -> None:
    if (missing := years[np.isnan(values)]).size:
        path = folder.path(folder.config.data.covariates or "")
        raise bad_input(path, f"'{name}' in {span(missing)}", "the value is missing. Add it.")


def _recruitment(folder: DataFolder) -> dict[str, tuple]:
    config = folder.config
    years, used = np.array(config.year_list), slice(config.years_before_curve, None)
    covariates = []
    for name, effect in config.recruitment.covariates.items():
        covariates.append(_covariate(folder, "recruitment.covariates", name, years - effect.lag))
        _require(folder, name, covariates[-1][used], years[used] - effect.lag)
    key = "recruitment.relative_sd"
    relative_sd = folder.by_year(key, config.recruitment.relative_sd, POSITIVE)
    if (missing := years[used][np.isnan(relative_sd[used])]).size:
        raise folder.error(key, f"its table has no value for {span(missing)}. Add them.")
    return {
        "recruitment_covariate": (("covariate", "year"), np.reshape(covariates, (-1, len(years)))),
        "recruitment_relative_sd": (("year",), relative_sd),
    }


def _harvest_covariate(folder: DataFolder) -> dict[str, tuple]:
    rule, years = folder.config.harvest_rule, np.array(folder.config.year_list)
    values = np.full(len(years), np.nan)
    if rule and (name := getattr(rule.fraction, "covariate", None)):
        values = _covariate(folder, "harvest_rule.fraction.covariate", name, years)
        _require(folder, name, values[-1:], years[-1:])
    return {"harvest_covariate": (("year",), values)}


def _comparison(folder: DataFolder) -> dict[str, tuple]:
    config = folder.config
    values = np.full((len(COMPARED), len(config.year_list)), np.nan)
    if config.comparison:
        file = config.comparison.file
        table = folder.table("comparison.file", file, ["year", "quantity"], value=AMOUNT)
        for index, rows in enumerate(folder.by_name(table, "quantity", COMPARED).values()):
            values[index] = folder.along_years(rows, "value")
    return {"comparison": (("quantity", "year"), values)}
