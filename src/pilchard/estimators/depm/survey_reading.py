"""Read and cross-check the tables of an egg survey."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pilchard.config.egg_survey_file import EggSurveyFile
from pilchard.config.sections import validate
from pilchard.errors import suggest
from pilchard.estimators.depm.plausible_values import check_plausible
from pilchard.estimators.depm.survey_tables import EggTables
from pilchard.estimators.depm.survey_units import convert, converted_columns
from pilchard.tables.files import digest, read_toml
from pilchard.tables.layouts import name_key
from pilchard.tables.reading import (
    AMOUNT,
    ANY,
    CV,
    HOW_TO_WRITE_A_CV,
    LARGE_CV,
    POSITIVE,
    PROPORTION,
    Number,
    read_table,
)
from pilchard.tables.sheets import split_sheet_name

WHOLE, HIGH, LOW, LARVAE = "whole", "high", "low", "yolk-sac"
COUNT, MAYBE = Number(whole=True), Number(optional=True)
MAYBE_POSITIVE = Number(positive=True, optional=True)
QUANTITIES = (
    "p0", "mortality", "density_ratio", "empty_tows", "weight", "fecundity", "spawning_fraction",
    "sex_ratio", "specific_fecundity", "female_specific_fecundity",
    "published_biomass", "published_female_biomass", "published_egg_production",
)  # fmt: skip
# Each table's keys, its optional labels, its numbers, and whether its keys identify a row.
LAYOUTS: dict[str, tuple[list[str], list[str], dict[str, Number], bool]] = {
    "strata": (
        ["year", "stratum"],
        [],
        {"area": POSITIVE, "month": Number(1, 12, optional=True, whole=True)},
        True,
    ),
    "tows": (
        ["year", "tow"],
        ["stratum", "net"],
        {
            "temperature": ANY,
            "hour": Number(maximum=24, optional=True),
            "pump": MAYBE,
            "area": MAYBE_POSITIVE,
            "larvae": Number(optional=True, whole=True),
            "retention": Number(maximum=1, positive=True, percent=True, optional=True),
        },
        True,
    ),
    "eggs": (["year", "tow", "stage"], [], {"count": COUNT}, True),
    "development": (["stage"], [], {"temperature": ANY, "hours": POSITIVE}, False),
    "pumps": (["year", "transect"], ["stratum"], {"minutes": POSITIVE, "eggs": AMOUNT}, False),
    "trawls": (
        ["year", "trawl"],
        ["stratum"],
        dict.fromkeys(("mature", "day0", "day1", "fish"), COUNT)
        | {"day2": replace(COUNT, optional=True), "sex_ratio": replace(PROPORTION, optional=True)}
        | dict.fromkeys(("sample_weight", "weight", "fecundity"), MAYBE),
        True,
    ),
    "females": (
        ["year", "trawl"],
        [],
        {
            "weight": POSITIVE,
            "ovary_free_weight": POSITIVE,
            "hydrated": Number(maximum=1, whole=True),
            "fecundity": MAYBE_POSITIVE,
        },
        False,
    ),
    "summaries": (["year", "stratum", "quantity"], ["shared"], {"value": AMOUNT, "cv": CV}, True),
}


def read_egg_tables(path: Path) -> EggTables:
    tables = EggTables(validate(EggSurveyFile, read_toml(path), path), path)
    for name in LAYOUTS:
        tables.frames[name] = _read(tables, name)
    for name in ("tows", "pumps"):
        _assign_strata(tables, name)
    _check_links(tables)
    _check_summaries(tables)
    check_plausible(tables)
    _check_adults(tables)
    return tables


def _read(tables: EggTables, name: str) -> pd.DataFrame:
    keys, labels, numbers, unique = LAYOUTS[name]
    if getattr(tables.config.data, name) is None:
        types: dict[str, type] = dict.fromkeys((*keys, *labels), str)
        types |= dict.fromkeys(numbers, float)
        types |= dict.fromkeys({"row", "year"} & {"row", *keys}, int)
        return pd.DataFrame({column: pd.Series(dtype=kind) for column, kind in types.items()})
    file = split_sheet_name(tables.file(name))[0]
    if not file.is_file():
        problem = f"there is no file {file}. Correct the name, or data.folder."
        raise tables.error(f"data.{name}", problem)
    table = read_table(
        tables.file(name),
        keys,
        numbers,
        labels=labels,
        unique=unique,
        decimal=tables.config.data.decimal or "",
        converted=converted_columns(name),
    )
    convert(table, name)
    tables.notes += table.notes
    tables.digests[tables.file(name).name] = digest(file)
    table.refuse_blanks(*(column for column, kind in numbers.items() if not kind.optional))
    names = [column for column in (*keys, *labels) if column != "year"]
    return table.frame.assign(**{column: table.frame[column].map(name_key) for column in names})


def _assign_strata(tables: EggTables, name: str) -> None:
    frame, threshold = tables[name], tables.config.eggs.pump_threshold
    density = frame["pump"] if name == "tows" else frame["eggs"] / frame["minutes"]
    blank = frame["stratum"] == ""
    if threshold is not None:
        dense = density[blank].dropna() >= threshold
        frame.loc[dense.index, "stratum"] = np.where(dense, HIGH, LOW)
    only = tables["strata"].drop_duplicates("year", keep=False).set_index("year")["stratum"]
    unnamed = frame["stratum"].isin(["", WHOLE])
    frame["stratum"] = frame["stratum"].mask(unnamed, frame["year"].map(only))
    remedy = "Name one of its year's, or give its pump density and set eggs.pump_threshold."
    tables.refuse(name, frame["stratum"].isna(), f"has no stratum. {remedy}")


def _check_links(tables: EggTables) -> None:
    tows, strata, eggs = tables["tows"], tables["strata"], tables["eggs"]
    misnamed = strata.duplicated("year", keep=False) & (strata["stratum"] == WHOLE)
    tables.refuse("strata", misnamed, f"'{WHOLE}' means all strata together. Rename it.")
    months = strata.groupby("year")["month"].transform("nunique")
    tables.refuse("strata", months > 1, "a year's strata differ in month. Give one.")
    for name in ("tows", "pumps", "trawls", "summaries"):
        tables.require_match(name, "strata", ["year"])
        named = ~tables[name]["stratum"].isin(["", WHOLE])
        tables.require_match(name, "strata", ["year", "stratum"], named)
    tables.require_match("eggs", "tows", ["year", "tow"])
    tables.require_match("females", "trawls", ["year", "trawl"])
    for key in ("eggs", "development"):
        if len(tows) and getattr(tables.config.data, key) is None:
            raise tables.error(f"data.{key}", "is needed to read the tows. Add it.")
    tables.require_match("eggs", "development", ["stage"])
    problem = "repeats a year, tow and stage in another spelling. Keep one, or add them up."
    tables.refuse("eggs", eggs.duplicated(["year", "tow", "stage"]), problem)
    ages, keys = tables["development"], ["stage", "temperature"]
    problem = "gives this stage and temperature a second, different age. Keep one."
    conflicting = ages.duplicated(keys) & ~ages.duplicated([*keys, "hours"])
    tables.refuse("development", conflicting, problem)
    problem = "larvae belong in the tows' larvae column. Move them."
    tables.refuse("eggs", eggs["stage"] == LARVAE, problem)
    if tables.config.eggs.spawning_hour is not None:
        problem = "hour is missing. Fill it in, or remove eggs.spawning_hour."
        tables.refuse("tows", tows["hour"].isna(), problem)


def _check_adults(tables: EggTables) -> None:
    trawls, females, nights = tables["trawls"], tables["females"], tables.config.spawning_nights
    problem = "has more mature females than fish. Correct the counts."
    tables.refuse("trawls", trawls["mature"] > trawls["fish"], problem)
    for column, needed in {"day2": nights == 2, "sex_ratio": trawls["fish"] > 0}.items():
        problem = f"{column} is missing. Fill it in, or remove the row."
        tables.refuse("trawls", trawls[column].isna() & needed, problem)
    problem = "ovary_free_weight is above weight. Correct them."
    tables.refuse("females", females["ovary_free_weight"] > females["weight"], problem)
    mature = females.merge(trawls, on=["year", "trawl"], how="left")["mature"]
    problem = "its trawl has no mature females. Remove the row, or correct data.trawls."
    tables.refuse("females", mature == 0, problem)
    spawned = trawls[["day0", "day1", "day2"][: nights + 1]].sum(axis=1)
    problem = (
        "more females spawned than were mature. Give counts of females, not percentages or codes."
    )
    tables.refuse("trawls", spawned > trawls["mature"], problem)


def _check_summaries(tables: EggTables) -> None:
    summaries, strata = tables["summaries"], tables["strata"]
    quantity, value = summaries["quantity"], summaries["value"]
    whole = summaries["stratum"] == WHOLE
    refuse = partial(tables.refuse, "summaries")
    stratified = summaries["year"].isin(strata["year"][strata.duplicated("year")])
    problem = f"this quantity describes a whole survey. Give it for '{WHOLE}', or remove the row."
    refuse(quantity.isin(["mortality", "empty_tows"]) & stratified & ~whole, problem)
    if len(large := summaries["row"][summaries["cv"] >= LARGE_CV]):
        tables.notes.append(
            f"{tables.file('summaries').name}: the CV is {LARGE_CV} or more in row "
            f"{', '.join(map(str, large))}. {HOW_TO_WRITE_A_CV}"
        )
    for name in quantity[~quantity.isin(QUANTITIES)]:
        refuse(quantity == name, f"'{name}' is not a quantity. {suggest(name, QUANTITIES)}")
    shares = quantity.isin(["spawning_fraction", "sex_ratio"])
    refuse(shares & (value > 1), "a proportion is above 1. Write 12% as 0.12.")
    may_be_zero = quantity.str.contains("p0|density_ratio|published")
    refuse(~may_be_zero & (value == 0), "0 is impossible here. Remove the row.")
    shared = summaries["shared"] != ""
    problem = "only the whole area's specific_fecundity can be shared. Leave it blank."
    refuse(shared & ~((quantity == "specific_fecundity") & whole), problem)
    differs = value.groupby(summaries["shared"]).transform("nunique") > 1
    refuse(shared & differs, "rows that share one estimate differ in value. Correct them.")
