"""Abundance indices: what each measures, when, and with what catchability and error."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pilchard.errors import bad_input
from pilchard.importers.draft import fixed
from pilchard.importers.ss3 import files as codes
from pilchard.importers.ss3.control_file import Catchability
from pilchard.importers.ss3.drafting import LOG, POSITIVE, Drafting, Scale, cv_of
from pilchard.importers.ss3.parameter_lines import Line
from pilchard.importers.ss3.series import (
    DEPLETION,
    DEVIATION,
    EFFORT,
    RECRUITS,
    SPAWNING_BIOMASS,
    Series,
)
from pilchard.importers.ss3.time_variation import add_parameter

MEASURES = {
    0: "numbers",
    1: "biomass",
    EFFORT: "effort",
    SPAWNING_BIOMASS: "spawning-biomass",
    DEVIATION: "recruitment-deviation",
    RECRUITS: "numbers",
    DEPLETION: "depletion",
}
MIRROR, POWER, OFFSET_MIRROR = 2, 3, 4
# The power of an index is 1 more than its parameter.
EXPONENT = Scale(plus=1, domain=(0, np.inf))


def units_of(on: Drafting, series: Series) -> int:
    return int(on.data.index_settings[series.fleet - 1, 0]) if series.indices else 0


def survey_settings(
    on: Drafting, series: Series, name: str, indices: dict[int, str]
) -> dict[str, Any]:
    """All but its selectivity and ages. `indices` names the survey that holds each fleet's index."""
    units, label = units_of(on, series), on.label(series.fleet)
    if units not in MEASURES:
        on.lacks(f"an index in units {units} ({label})")
    settings: dict[str, Any] = {"measures": MEASURES.get(units)}
    if units in (SPAWNING_BIOMASS, DEPLETION):
        settings |= {"timing": "spawning", "seasons": None}
    else:
        settings |= _timing(on, series, name)
    if units == 1:
        weights = on.weights(series.fleet, series.seasons)
        settings["weight"] = on.schedule(f"weight_{name}", weights, series.seasons)
    if units in (RECRUITS, DEVIATION):
        settings["selectivity"] = {"form": "flat", "ages": [on.files.first_age] * 2}
        if units == RECRUITS and on.files.settlement[1]:
            on.lacks(f"an index of recruits that settle within a season ({label})")
    if any(cell[0] != row[0] for cell, row in series.indices.items()):
        on.draft.used.append(
            f"The index of {label} is dated by the year of the spawning or the recruits that it measures."
        )
    if not series.indices:
        return settings
    if series.fleet not in on.control.catchabilities:
        problem = f"{label} has an index but no row here. Add one."
        raise bad_input(on.control.path, "the catchability settings", problem)
    own = on.control.catchabilities[series.fleet]
    return settings | _errors(on, series, name, own) | _catchability(on, series, name, indices)


def _timing(on: Drafting, series: Series, name: str) -> dict[str, Any]:
    usual = Counter(series.times.values()).most_common(1)[0][0]
    settings: dict[str, Any] = {"timing": "total" if usual is None else usual}
    rows = [
        (year, season + 1, time) for (year, season), time in series.times.items() if time != usual
    ]
    if rows:
        table = pd.DataFrame(sorted(rows), columns=["year", "season", "timing"])
        file = settings["timing_by_year"] = f"timing_{name}.csv"
        on.draft.tables[file] = table if on.seasonal else table.drop(columns="season")
    return settings


def _errors(on: Drafting, series: Series, name: str, own: Catchability) -> dict[str, Any]:
    """Writes the index too. Its SE is on the log scale, and becomes the CV that goes with that."""
    control, label, rows = on.control, on.label(series.fleet), []
    for (year, season), row in series.indices.items():
        se = row[4] + control.adjustments.get((1, series.fleet), 0)
        kind = int(on.data.index_settings[series.fleet - 1, 1])
        if kind >= 0 and (row[3] <= 0 or se <= 0):
            problem = "a lognormal index needs a value and an SE above 0. Correct it."
            raise bad_input(on.data.path, f"the index of {label} in {row[0]:g}", problem)
        at = (
            on.files.calendar.spawning
            if units_of(on, series) in (SPAWNING_BIOMASS, DEPLETION)
            else season
        )
        rows.append({"year": year, "season": at, "survey": name, "index": row[3], "cv": cv_of(se)})
    on.add_rows("indices", rows)
    if kind < 0:
        on.lacks(f"an index with normal errors ({label})")
    settings: dict[str, Any] = {"degrees_of_freedom": kind} if kind > 1 else {}
    settings |= {"bias_correction": True} if kind == 1 else {}
    if (weight := control.weight(codes.INDEX, series.fleet)) != 1:
        settings["likelihood_weight"] = weight
    on.draft.priors["index_extra_sd", name] = fixed(0, "The control file adds no extra SD.")
    for line in own.extra_sd:
        settings["extra_sd"] = "added"
        on.constant(("index_extra_sd", name), line, POSITIVE)
        if on.files.estimates(line.phase) and not control.counts_log_sd:
            on.lacks("an estimated extra SD with sd_offset = 0, which is no likelihood", line)
    return settings


def _pivoted(on: Drafting, series: Series, own: Catchability) -> tuple[float, Line]:
    """An abundance of about the stock's size, and the line of the catchability that applies there.

    At an abundance of 1, ln Q and the power lie on a ridge too narrow to sample. A flat prior on ln Q is as
    flat at any other abundance, so only its bounds are affected.
    """
    q, power, units = own.q, own.of_link[0], units_of(on, series)
    lent = any(each.link in (MIRROR, OFFSET_MIRROR) for each in on.control.catchabilities.values())
    flat = not (1 <= q.kind <= 6 or q.varies or lent or own.floats)
    amounts = units in (0, 1, SPAWNING_BIOMASS, RECRUITS)
    if not (flat and amounts and on.files.estimates(q.phase) and on.files.estimates(power.phase)):
        return 1, q
    weight = np.nanmean(on.files.weights[0]) if MEASURES[units] != "numbers" else 1
    pivot = float(f"{np.exp(on.control.recruitment[0].value) * weight:.1g}")
    low, high = sorted(np.log(pivot) * np.array([power.low, power.high]))
    on.draft.assumed.append(
        f"The catchability of {on.label(series.fleet)} is that at an abundance of {pivot:g}, and not of 1, "
        "which makes it far easier to sample beside its power. Its bounds are widened to suit."
    )
    value = q.value + power.value * np.log(pivot)
    return pivot, replace(q, low=q.low + low, high=q.high + high, value=value)


def _catchability(
    on: Drafting, series: Series, name: str, indices: dict[int, str]
) -> dict[str, Any]:
    own = on.control.catchabilities[series.fleet]
    key, settings, line = ("catchability", name), {}, own.q
    if own.link > OFFSET_MIRROR:
        on.lacks("a catchability link with an offset to abundance", own.q)
    if own.link in (MIRROR, OFFSET_MIRROR):
        lender = on.control.catchabilities.get(own.other)
        if (
            own.floats
            or not lender
            or lender.floats
            or lender.link in (2, 4)
            or own.other not in indices
        ):
            on.lacks(
                "a catchability that mirrors one which floats, is a mirror or is not fitted", own.q
            )
        for offset in own.of_link:
            add_parameter(on, key, offset, LOG)
        return {"catchability_of": indices.get(own.other)}
    if own.link == POWER:
        on.constant(("index_power", name), own.of_link[0], EXPONENT)
        pivot, line = _pivoted(on, series, own)
        settings = {} if own.floats else {"power_pivot": pivot}
    if not own.floats:
        add_parameter(on, key, line, LOG)
        return settings
    if own.q.varies or (on.files.estimates(own.q.phase) and 1 <= own.q.kind <= 6):
        on.lacks("a floating catchability that varies or has a prior", own.q)
    elif 1 <= own.q.kind <= 6:
        on.draft.doubts.append(
            f"The floating catchability at {on.place(own.q)} has a prior, which is not used."
        )
    return {"analytic_catchability": "mean" if own.bias else "median"}
