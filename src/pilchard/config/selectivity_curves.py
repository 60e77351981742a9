"""Which selectivity curve each fleet and survey uses in each year."""

from dataclasses import dataclass, replace

from pilchard.config.groups import members
from pilchard.config.model_file import ModelFile
from pilchard.config.sources import Block, Source
from pilchard.equations.selectivity_forms import FORMULAS


@dataclass(frozen=True)
class SelectivityCurve:
    """`ages` have their own values; ages above them, up to `last_age`, share the last value."""

    name: str
    form: str
    ages: tuple[int, ...]
    last_age: int
    # A formula's members for its parameter at each age or knot, and its other settings.
    places: tuple[tuple[str, ...], ...] = ()
    knots: tuple[float, ...] = ()
    ends: tuple[str, ...] = ()


def has_own_selectivity(source: Source) -> bool:
    return source.has_selectivity and source.selectivity.fleet is None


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
        if curve.form in FORMULAS:
            shared, knots = members(selectivity.shared_ages, ages, label), tuple(selectivity.knots)
            places: list[tuple[str, ...]] = [(label, str(at + 1)) for at in range(len(knots))] or [
                shared[a] for a in ages
            ]
            curve = replace(curve, places=tuple(places), knots=knots, ends=tuple(selectivity.ends))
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
