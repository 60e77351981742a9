"""Give eggs and yolk-sac larvae their ages, from stage, temperature and time of day."""

import numpy as np
import pandas as pd

from pilchard.errors import bad_input
from pilchard.estimators.depm.survey_reading import LARVAE, EggTables
from pilchard.estimators.depm.survey_units import celsius

COLUMNS = {
    "year": int,
    "stratum": str,
    "tow": str,
    "group": str,
    "age": float,
    "count": float,
    "exposure": float,
}


def _temperature_remedy(value: float, low: float, high: float) -> str:
    header = "If so, head the column 'temperature (F)'."
    if value > 35 and low - 2 <= celsius(value) <= high + 2:
        return f"Is {value:g} in degrees Fahrenheit? {header}"
    if high > 40 and celsius(low) - 2 <= value <= celsius(high) + 2:
        return f"Is data.development in degrees Fahrenheit? {header}"
    if not -2 < value < 40 or (value in (0, -1) and low > 3):
        return f"If {value:g} stands for a missing value, give the temperature of a tow nearby."
    return f"It is {value:g}. Correct it, or extend data.development."


def stage_ends(tables: EggTables) -> pd.DataFrame:
    """(tow, stage): age in days at the end of each stage, log-linear between listed temperatures."""
    temperature, ends = tables["tows"]["temperature"], {}
    for stage, rows in tables["development"].groupby("stage", sort=False):
        rows = rows.sort_values("temperature")
        low, high = rows["temperature"].iloc[[0, -1]]
        outside = ~temperature.between(low, high)
        for value in temperature[outside]:
            problem = f"its temperature is outside {low:g} to {high:g} for stage {stage}."
            tables.refuse("tows", outside, f"{problem} {_temperature_remedy(value, low, high)}")
        log_days = np.log(rows["hours"] / 24)
        ends[stage] = np.exp(np.interp(temperature, rows["temperature"], log_days))
    table = pd.DataFrame(ends, temperature.index)
    if (table.diff(axis=1) <= 0).any(axis=None) or LARVAE in table.columns[:-1]:
        problem = (
            f"each stage must end later than the one before, with '{LARVAE}' last. Reorder them, "
            "or give the age at which each ends in place of its duration."
        )
        raise bad_input(tables.file("development"), "", problem)
    if LARVAE not in table:
        problem = f"has larvae. Add a stage '{LARVAE}' to data.development."
        tables.refuse("tows", tables["tows"]["larvae"].notna(), problem)
    return table


def counts_by_age(tables: EggTables) -> pd.DataFrame:
    """One row per tow and age group, zeros included. Its expected count is exposure x P0 exp(-z age).

    `exposure` is the area sampled, in unit areas, times the days of spawning that the group spans.
    A tow with a named `net` catches larvae only.
    """
    settings, tows, rows = tables.config.eggs, tables["tows"], []
    ends = stage_ends(tables)
    stages = [stage for stage in ends if stage != LARVAE]
    staged = tables["eggs"].pivot(index=["year", "tow"], columns="stage", values="count")
    every_tow = pd.MultiIndex.from_frame(tows[["year", "tow"]])
    staged = staged.reindex(every_tow, columns=stages).fillna(0).to_numpy(dtype=float)
    problem = "a named net is for larvae only, but it has eggs. Leave net blank."
    tables.refuse("tows", (tows["net"] != "") & staged.any(axis=1), problem)
    for tow, counts, end in zip(tows.to_dict("records"), staged, ends.to_numpy(), strict=True):
        edges = np.append(0, end)
        hatching = edges[len(stages)]
        area = np.nan_to_num(tow["area"] / settings.unit_area, nan=1.0)
        middles, durations = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
        ages, days = middles[: len(stages)], durations[: len(stages)]
        if settings.spawning_hour is not None:
            # Each stage belongs to the night's spawning whose age is nearest to its own.
            nights = np.arange((tow["hour"] - settings.spawning_hour) % 24 / 24 - 1, hatching + 1)
            counts = np.bincount(np.abs(ages[:, None] - nights).argmin(axis=1), counts, len(nights))
            ages, days = nights, np.ones(len(nights))
        kept = (ages > settings.youngest_hours / 24) & (ages <= min(settings.oldest_days, hatching))
        where = tow["year"], tow["stratum"], tow["tow"]
        if not tow["net"]:
            for age, count, span in zip(ages[kept], counts[kept], days[kept], strict=True):
                rows.append((*where, f"day {np.ceil(age):.0f}", age, count, area * span))
        if not np.isnan(tow["larvae"]):
            exposure = area * durations[-1] * np.nan_to_num(tow["retention"], nan=1.0)
            group = f"larvae {tow['net']}".strip()
            rows.append((*where, group, middles[-1], tow["larvae"], exposure))
    table = pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
    if excluded := staged.sum() - table["count"][table["group"].str.startswith("day")].sum():
        by_night = settings.spawning_hour is not None
        hatched = by_night and (ends[stages[-1]] < settings.oldest_days).any()
        tables.notes.append(
            f"{excluded:.0f} of {staged.sum():.0f} eggs are left out, being at most "
            f"{settings.youngest_hours:g} hours or over {settings.oldest_days:g} days old"
            f"{', or from a night whose eggs should have hatched' * bool(hatched)}."
        )
    return table
