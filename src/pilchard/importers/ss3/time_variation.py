"""A parameter's blocks, trend, environmental link and deviations, as a `[varying]` table."""

import math
from typing import Any

import numpy as np
import pandas as pd

from pilchard.errors import span
from pilchard.importers.ss3 import files as codes
from pilchard.importers.ss3.drafting import PLAIN, POSITIVE, Drafting, Scale
from pilchard.importers.ss3.parameter_lines import ADD, GENERATE, MULTIPLY, REPLACE, STEP, Line

EFFECTS = {MULTIPLY: "multiply", ADD: "add", REPLACE: "replace", STEP: "step"}
CORRELATION = Scale(domain=(-1, 1))


def add_parameter(on: Drafting, key: tuple[str, ...], line: Line, scale: Scale = PLAIN) -> None:
    """Its prior, and any variation over time."""
    on.prior(key, line, scale)
    name = "_".join((*key[1:], key[0].removeprefix("selectivity_"))).replace("-", "_")
    settings = _blocks(on, name, line, scale) | _trend(on, name, line, scale)
    settings |= _environment(on, name, line, key) | _deviations(on, name, line)
    if settings:
        settings |= {"parameter": ".".join(key)} | ({"scale": "log"} if scale.log else {})
        on.draft.model.setdefault("varying", {})[name] = settings


def block_years(on: Drafting, line: Line) -> list[tuple[int, int, Line]]:
    """Of the blocks that begin by the terminal year. A last year of -2 stands for the forecast's last."""
    ends = {-1: on.data.last, -2: on.data.last + on.files.forecast.years}
    design = on.control.designs[line.design - 1].tolist() if line.design > 0 else []
    years = [(max(first, 0), ends.get(last, last)) for first, last in design]
    blocks = [(*each, own) for each, own in zip(years, line.blocks, strict=False)]
    if any(first > last for first, last in years):
        raise on.error(line, "a block of its design ends before it starts. Correct the design.")
    return [block for block in blocks if block[0] <= on.draft.years[-1]]


def fixed_by_year(on: Drafting, line: Line) -> np.ndarray | None:
    """Its value in each year, if nothing about it is estimated and it varies at most in blocks."""
    estimated = any(on.files.estimates(each.phase) for each in (line, *line.blocks))
    if estimated or line.link or line.environment or line.design < 0:
        return None
    values, level = np.full(len(on.draft.years), line.value), line.value
    for first, last, block in block_years(on, line):
        base = {MULTIPLY: 0, ADD: line.value, REPLACE: 0, STEP: level}[line.effect]
        level = (
            line.value * math.exp(block.value) if line.effect == MULTIPLY else base + block.value
        )
        values[(on.draft.years >= first) & (on.draft.years <= last)] = level
    return values


def _blocks(on: Drafting, name: str, line: Line, scale: Scale) -> dict[str, Any]:
    if not (blocks := block_years(on, line)):
        return {}
    for first, last, block in blocks:
        own = scale if line.effect == REPLACE else Scale(soft=scale.soft)
        on.prior(("block_value", name, span(range(first, last + 1))), block, own)
    years = [[first, last] for first, last, _ in blocks]
    years = years if line.effect == STEP else sorted(years)
    if (np.ravel(years)[2::2] <= np.ravel(years)[1:-1:2]).any():
        on.lacks("time blocks that overlap", line)
    return {"blocks": years, "block_effect": EFFECTS[line.effect]}


def _trend(on: Drafting, name: str, line: Line, scale: Scale) -> dict[str, Any]:
    if line.design >= 0:
        return {}
    if line.design == -1 or any(each.low == GENERATE for each in line.blocks):
        on.lacks("a trend given as logit offsets, or one whose lines are generated", line)
        return {}
    (end, year, width), when = line.blocks, PLAIN
    if line.design == -3:  # as shares of the bounds and of the years
        scale = scale._replace(times=line.high - line.low, plus=line.low)
        when = Scale(times=on.data.last - on.data.first, plus=on.data.first)
    on.prior(("trend_end", name), end, scale)
    on.prior(("trend_year", name), year, when)
    on.prior(("trend_width", name), width, POSITIVE)
    return {"trend": True}


def _environment(on: Drafting, name: str, line: Line, key: tuple[str, ...]) -> dict[str, Any]:
    if not line.environment:
        return {}
    kind, series = divmod(line.environment, 100)
    rows = on.data.environment[on.data.environment[:, 1] == series]
    dated = rows[rows[:, 0] > 0]
    if kind not in (1, 2):
        on.lacks("an environmental link that neither adds nor multiplies", line)
        return {}
    if not dated.size:
        raise on.error(line, f"the data file has no environmental series {series}. Add it.")
    values, mean = dated[:, 2], dated[:, 2].mean()
    if (rows[:, 0] == -1).any():
        values = (values - mean) / np.sqrt((values**2).sum() / (len(values) - 1) - mean**2)
    elif (rows[:, 0] == -2).any():
        values = values - mean
    by_year = dict(zip(dated[:, 0].astype(int), values, strict=True))
    if key == ("recruitment_regime",) and by_year.get(on.data.first - 1):
        on.lacks("an environmental effect on the initial equilibrium", line)
    draft, covariate = on.draft, f"environment_{series}"
    if gaps := [year for year in draft.years if year not in by_year]:
        draft.assumed.append(
            f"{covariate} is 0 in {span(gaps)}, where it has no row, as in Stock Synthesis."
        )
    if covariate not in set(draft.tables.get("covariates.csv", {}).get("covariate", ())):
        own = [by_year.get(year, 0.0) for year in draft.years]
        draft.add_table(
            "covariates", pd.DataFrame({"year": draft.years, "covariate": covariate, "value": own})
        )
    on.prior(("covariate_slope", name), line.slopes[0])
    return {"covariate": covariate, "covariate_effect": "multiply" if kind == 1 else "add"}


def _deviations(on: Drafting, name: str, line: Line) -> dict[str, Any]:
    first, last, link = (
        max(line.first, on.data.first),
        min(line.last, on.draft.years[-1]),
        line.link % 20,
    )
    if not link or first > last:
        return {}
    if not on.files.estimates(line.deviation_phase):
        if on.files.starter.from_par:
            on.lacks("parameter deviations that are fixed at the values of a .par file", line)
        return {}
    if link > 5 or on.control.weight(codes.DEVIATIONS) != 1:
        on.lacks("parameter deviations with link 6 or 7, or with a lambda other than 1", line)
    sd, rho = line.spreads
    settings: dict[str, Any] = {"years": [first, last]}
    settings |= {1: {"effect": "multiply"}, 3: {"over_years": "random-walk"}}.get(link, {})
    settings |= {"within": [line.low, line.high]} if link == 5 else {}
    settings |= {"persist": True} if line.link > 20 else {}
    on.prior(("parameter_deviation_sd", name), sd, POSITIVE)
    if link >= 4 and (rho.value or on.files.estimates(rho.phase)):
        settings["over_years"] = "twice-ar1"
        on.prior(("parameter_deviation_autocorrelation", name), rho, CORRELATION)
    return {"deviations": settings}
