"""Which selectivity curve each fleet and survey uses in each year, and when it takes a step."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pilchard.data.observations import fishing_years
from pilchard.data.schema import Block, ModelFile, Source, Survey


@dataclass(frozen=True)
class SelectivityCurve:
    """`ages` have their own values; ages above them, up to `last_age`, share the last value."""

    name: str
    form: str
    ages: tuple[int, ...]
    last_age: int


def has_own_selectivity(source: Source) -> bool:
    egg_survey = isinstance(source, Survey) and source.measures == "spawning-biomass"
    return not egg_survey and source.selectivity.fleet is None


def selectivity_owner(config: ModelFile, name: str) -> str:
    """The fleet whose selectivity this one borrows, or else itself."""
    while fleet := config.sources[name].selectivity.fleet:
        name = fleet
    return name


def curves_by_year(config: ModelFile, name: str) -> list[SelectivityCurve]:
    source = config.sources[name]
    selectivity = source.selectivity
    first, last = config.selected_ages(source)
    flat_from = last if selectivity.flat_from is None else selectivity.flat_from
    ages = tuple(range(first, flat_from + 1))
    curves: list[SelectivityCurve] = []
    for block in selectivity.blocks or [Block(first_year=config.years[0], name=name)]:
        label = block.name or f"{name}_{block.first_year}"
        curve = SelectivityCurve(label, block.form or selectivity.form, ages, last)
        start = block.first_year - config.years[0]
        curves[start:] = [curve] * (len(config.year_list) - start)
    return curves


def all_curves(config: ModelFile) -> dict[str, SelectivityCurve]:
    """Every curve by name. Raises ValueError if two with one name differ."""
    curves: dict[str, SelectivityCurve] = {}
    for name, source in config.sources.items():
        for curve in curves_by_year(config, name) if has_own_selectivity(source) else ():
            if curves.setdefault(curve.name, curve) != curve:
                raise ValueError(
                    f"two selectivity curves named '{curve.name}' differ in form or ages. Rename "
                    "one, or make them alike."
                )
    return curves


def walk_steps(config: ModelFile, data: xr.Dataset, name: str) -> dict[int, int]:
    """Year of each step of a selectivity walk, and the years elapsed since the one before.

    A source steps only in years when it is active: the others change no prediction. A random walk
    starts from its curve, whereas deviations about the curve have a value in the first year too.
    """
    selectivity = config.sources[name].selectivity
    if not selectivity.varies:
        return {}
    every = selectivity.walk_every or 1
    active = np.zeros(len(config.year_list), dtype=bool)
    for part in config.parts(name):
        if name not in (part, config.sources[part].selectivity.fleet):
            continue
        if part in config.fleets:
            active |= fishing_years(config, data)[list(config.fleets).index(part)]
        else:
            own = data.sel(survey=part)
            active |= np.isfinite(own["index"].values) | (own["survey_sample_size"].values > 0)
    active &= data["year"].values <= (selectivity.walk_until or config.years[1])
    years = data["year"].values[active].tolist()
    steps, previous = {}, min(years, default=0) - selectivity.stationary
    previous = max(previous, (selectivity.walk_from or 0) - every)
    for year in years:
        if year - previous >= every:
            steps[year], previous = year - previous, year
    return steps
