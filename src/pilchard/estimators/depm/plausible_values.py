"""Refuse or note values that no fish or sea could have given, which point to a unit or a code."""

import pandas as pd

from pilchard.estimators.depm.survey_tables import EggTables
from pilchard.tables.suspects import check_codes, check_weights

MEASURED = {
    "tows": ["area", "pump", "larvae", "temperature"],
    "eggs": ["count"],
    "pumps": ["minutes", "eggs"],
    "trawls": ["sample_weight", "weight", "fecundity", "mature", "fish"],
    "females": ["weight", "ovary_free_weight", "fecundity"],
}
# Eggs in a batch per gram of female. Mackerel have about 50, sardine 300 and anchovy 500.
USUAL_FECUNDITY, POSSIBLE_FECUNDITY = (20, 2500), (3, 10_000)
FECUNDITY_REMEDY = (
    "Weights must be in grams, and fecundity in eggs per batch. Convert them, or state the unit in "
    "the header, as in 'weight (kg)' or 'fecundity (thousands)'."
)
# The range of each published quantity that passes with no note, and its unit.
PUBLISHED = {
    "mortality": (0.03, 8, "per day"),
    "weight": (0.5, 300_000, "in grams"),
    "spawning_fraction": (0.005, 1, "a proportion"),
    "sex_ratio": (0.1, 1, "a proportion"),
    "density_ratio": (0, 2, "a ratio, and not a percentage"),
}
LARGEST_AREA = 2e7  # km2: more than the Arctic Ocean


def check_plausible(tables: EggTables) -> None:
    for name, columns in MEASURED.items():
        if len(tables[name]):
            tables.notes += check_codes(tables.file(name), tables[name], columns)
    problem = (
        "the area is larger than any survey's. Give it in km2, or head the column 'area (m2)'."
    )
    tables.refuse("strata", tables["strata"]["area"] > LARGEST_AREA, problem)
    _check_settings(tables)
    _check_tows(tables)
    _check_adults(tables)
    _check_published(tables)


def check_fecundity(tables: EggTables, name: str, per_gram: pd.Series) -> None:
    """`per_gram` is batch fecundity over weight, for each row of the table."""
    per_gram = per_gram.where(per_gram > 0)
    for (low, high), act in ((POSSIBLE_FECUNDITY, tables.refuse), (USUAL_FECUNDITY, tables.note)):
        if (odd := (per_gram < low) | (per_gram > high)).any():
            value = per_gram[odd].iloc[0]
            problem = (
                f"fecundity over weight is {value:,.{0 if value > 10 else 2}f} eggs a gram, but "
                f"most fish have {USUAL_FECUNDITY[0]} to {USUAL_FECUNDITY[1]:,}."
            )
            act(name, odd, f"{problem} {FECUNDITY_REMEDY}")


def _check_settings(tables: EggTables) -> None:
    settings = tables.config.eggs
    if len(tables["tows"]) and settings.youngest_hours >= 24 * settings.oldest_days:
        problem = "leaves out every egg, being beyond eggs.oldest_days. Lower it."
        raise tables.error("eggs.youngest_hours", problem)
    doubts = {
        "unit_area": (settings.unit_area > 100, "It must be in square metres."),
        "bias_correction": (
            not 0.7 < settings.bias_correction < 1.5,
            "It multiplies egg production, so a correction of 4% is written 1.04.",
        ),
        "oldest_days": (settings.oldest_days >= 24, "It is in days, not hours."),
    }
    tables.notes += [
        f"{tables.path.name}: eggs.{key} is {getattr(settings, key):g}. {hint}"
        for key, (doubtful, hint) in doubts.items()
        if doubtful
    ]


def _check_tows(tables: EggTables) -> None:
    tows, hours = tables["tows"], tables["development"]["hours"]
    if len(tows):
        tables.refuse(
            "development",
            (hours == hours.max()) & ~hours.between(10, 5000),
            f"development ends after {hours.max():g} hours, which is true of no fish. Give ages in "
            "hours, or state their unit in the header, as in 'hours (days)'.",
        )
    if tables.config.eggs.spawning_hour is not None:
        by_year = tows.groupby("year")["hour"]
        tables.refuse(
            "tows",
            (by_year.transform("max") <= 1) & (by_year.transform("nunique") > 5),
            "every hour of this year is between 0 and 1, as a spreadsheet stores times of day. "
            "Give hours from 0 to 24.",
        )
    tables.note(
        "tows",
        tows["area"] > 100,
        "the area sampled is over 100 m2. It must be the sea surface in m2, which is the volume "
        "filtered over the depth of the tow.",
    )
    defaults = {"area": tables.config.eggs.unit_area, "retention": 1.0}
    for column, default in defaults.items():
        usual = tows.groupby("net")[column].transform("median") / default
        needed = tows["larvae"].notna() | (column == "area")
        tables.note(
            "tows",
            tows[column].isna() & needed & ((usual < 0.8) | (usual > 1.25)),
            f"{column} is blank and is taken as {default:g}, which is unlike that of the other "
            "tows with this net. Fill it in.",
        )


def _check_adults(tables: EggTables) -> None:
    trawls = tables["trawls"]
    for name in ("trawls", "females"):
        if (frame := tables[name])["weight"].gt(0).any():
            weight = frame["weight"].where(frame["weight"] > 0)
            check_fecundity(tables, name, frame["fecundity"] / weight)
            typical = weight.median()
            tables.notes += check_weights(tables.file(name), frame, "weight", typical, "the table")
            remark = f"a mature female weighs about {typical:g} g. Check that weights are in grams."
            tables.note(name, weight.notna() & (typical < PUBLISHED["weight"][0]), remark)
    females = tables["females"]
    tables.note(
        "females",
        females["ovary_free_weight"] < 0.4 * females["weight"],
        "ovary_free_weight is less than 40% of weight. It must be the weight of the fish without "
        "its ovaries, in the same unit.",
    )
    problem = "its fish have a sample_weight of 0. Correct it, or leave it blank."
    tables.refuse("trawls", (trawls["sample_weight"] == 0) & (trawls["fish"] > 0), problem)
    tables.note(
        "trawls",
        (trawls["sex_ratio"] == 0) & (trawls["mature"] > 0),
        "sex_ratio is 0 although there were mature females. It is used as it stands, so check "
        "that it does not stand for a missing value.",
    )


def _check_published(tables: EggTables) -> None:
    summaries = tables["summaries"]
    quantity, value = summaries["quantity"], summaries["value"]
    for name, rows in summaries.groupby("quantity"):
        if not str(name).startswith("published_"):
            named = rows.assign(**{str(name): rows["value"]})
            tables.notes += check_codes(tables.file("summaries"), named, [str(name)])
    for name, (low, high, unit) in PUBLISHED.items():
        remark = f"{name} is outside {low:g} to {high:g}. Check that it is {unit}."
        tables.note("summaries", (quantity == name) & ~value.between(low, high), remark)
    impossible = quantity.str.endswith("specific_fecundity") & ~value.between(0.1, 3000)
    problem = "no fish has such a specific fecundity. Give it in eggs per gram per day."
    tables.refuse("summaries", impossible, problem)
    weights = value.where(quantity == "weight").groupby([summaries["year"], summaries["stratum"]])
    per_gram = value.where(quantity == "fecundity") / weights.transform("max")
    check_fecundity(tables, "summaries", per_gram)
