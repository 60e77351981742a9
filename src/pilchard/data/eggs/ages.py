"""Give eggs and yolk-sac larvae their ages, from stage, temperature and time of day."""

import numpy as np
import pandas as pd

from pilchard.data.eggs.read import LARVAE, EggTables
from pilchard.errors import bad_input

COLUMNS = {
    "year": int,
    "stratum": str,
    "tow": str,
    "group": str,
    "age": float,
    "count": float,
    "exposure": float,
}


def stage_ends(tables: EggTables) -> pd.DataFrame:
    """(tow, stage): age in days at the end of each stage, log-linear between listed temperatures."""
    temperature, ends = tables["tows"]["temperature"], {}
    for stage, rows in tables["development"].groupby("stage", sort=False):
        rows = rows.sort_values("temperature")
        low, high = rows["temperature"].iloc[[0, -1]]
        problem = (
            f"its temperature is outside {low:g} to {high:g} for stage {stage}. "
            "Extend data.development."
        )
        tables.refuse("tows", ~temperature.between(low, high), problem)
        ends[stage] = np.exp(
            np.interp(temperature, rows["temperature"], np.log(rows["hours"] / 24))
        )
    table = pd.DataFrame(ends, temperature.index)
    if (table.diff(axis=1) <= 0).any(axis=None) or LARVAE in table.columns[:-1]:
        problem = (
            f"each stage must end later than the one before, with '{LARVAE}' last. Reorder them."
        )
        raise bad_input(tables.file("development"), "", problem)
    if LARVAE not in table:
        tables.refuse(
            "tows",
            tables["tows"]["larvae"].notna(),
            f"has larvae. Add a stage '{LARVAE}' to data.development.",
        )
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
    staged = (
        staged.reindex(pd.MultiIndex.from_frame(tows[["year", "tow"]]), columns=stages)
        .fillna(0)
        .to_numpy(dtype=float)
    )
    tables.refuse(
        "tows",
        (tows["net"] != "") & staged.any(axis=1),
        "a named net is for larvae only, but it has eggs. Leave net blank.",
    )
    for tow, counts, end in zip(tows.to_dict("records"), staged, ends.to_numpy(), strict=True):
        edges = np.append(0, end)
        area = np.nan_to_num(tow["area"] / settings.unit_area, nan=1.0)
        middles, durations = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
        ages, days = middles[: len(stages)], durations[: len(stages)]
        if settings.spawning_hour is not None:
            # Each stage belongs to the night's spawning whose age is nearest to its own.
            nights = np.arange(
                (tow["hour"] - settings.spawning_hour) % 24 / 24 - 1, edges[len(stages)] + 1
            )
            counts = np.bincount(np.abs(ages[:, None] - nights).argmin(axis=1), counts, len(nights))
            ages, days = nights, np.ones(len(nights))
        kept = (ages > settings.youngest_hours / 24) & (
            ages <= min(settings.oldest_days, edges[len(stages)])
        )
        where = tow["year"], tow["stratum"], tow["tow"]
        if not tow["net"]:
            groups = zip(ages[kept], counts[kept], days[kept], strict=True)
            rows += [
                (*where, f"day {np.ceil(age):.0f}", age, count, area * span)
                for age, count, span in groups
            ]
        if not np.isnan(tow["larvae"]):
            exposure = area * durations[-1] * np.nan_to_num(tow["retention"], nan=1.0)
            rows.append(
                (*where, f"larvae {tow['net']}".strip(), middles[-1], tow["larvae"], exposure)
            )
    table = pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
    if excluded := staged.sum() - table["count"][table["group"].str.startswith("day")].sum():
        tables.notes.append(
            f"{excluded:.0f} of {staged.sum():.0f} eggs are left out, being at most "
            f"{settings.youngest_hours:g} hours or over {settings.oldest_days:g} days old."
        )
    return table
