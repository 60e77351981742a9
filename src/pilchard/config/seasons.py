"""Fleets and surveys as one part for each of their seasons."""

from pilchard.config.model_file import ModelFile
from pilchard.config.sources import Block, Composition, Fleet, Selectivity, Source


def split_by_season(config: ModelFile) -> ModelFile:
    """The same model with each fleet, and each seasonal survey, as one part per season.

    The parts share their parameters, which go by the name of the whole. They also share
    selectivity, through the first part, unless it is `by_season`.
    """
    every = list(range(1, len(config.seasons.lengths) + 1))
    if len(every) == 1:
        return config
    parts: dict[str, Source] = {}
    parents = {}
    for name, source in config.sources.items():
        seasons = sorted(source.seasons or (every if isinstance(source, Fleet) else []))
        if len(seasons) < 2:
            parts[name] = source
        for season in seasons if len(seasons) > 1 else ():
            part = f"{name}_s{season}"
            if part in config.sources:
                problem = f"'{part}' is needed as the name of a season of '{name}'."
                raise ValueError(f"{problem} Rename it.")
            changes = {
                "seasons": [season],
                "label": f"{config.label(name)}, season {season}",
                "selectivity": _selectivity(config, name, season, seasons[0]),
            }
            parts[part], parents[part] = source.model_copy(update=changes), name
    for name, source in parts.items():
        if (fleet := source.selectivity.fleet) in parents.values():
            own = [part for part, parent in parents.items() if parent == fleet]
            nearest = f"{fleet}_s{config.season_of(source) + 1}"
            link = source.selectivity.borrowed_from(nearest if nearest in own else own[0])
            parts[name] = source.model_copy(update={"selectivity": link})
    fleets = {name: part for name, part in parts.items() if isinstance(part, Fleet)}
    surveys = {name: part for name, part in parts.items() if name not in fleets}
    split = config.model_copy(update={"fleets": fleets, "surveys": surveys})
    split._written, split._parents = config, parents
    return split


def _selectivity(config: ModelFile, name: str, season: int, first_season: int) -> Selectivity:
    source = config.sources[name]
    selectivity = source.selectivity
    if selectivity.fleet or not source.has_selectivity:
        return selectivity
    if season != first_season and not selectivity.by_season:
        first = f"{name}_s{first_season}"
        return Selectivity(fleet=first, ages=selectivity.ages, scale=selectivity.scale)
    suffix = f"_s{season}" if selectivity.by_season else ""
    blocks = [
        block.model_copy(update={"name": (block.name or f"{name}_{block.first_year}") + suffix})
        for block in selectivity.blocks or [Block(first_year=config.years[0], name=name)]
    ]
    return selectivity.model_copy(update={"blocks": blocks})


def pooled_parts(config: ModelFile, source: str, setting: Composition) -> list[tuple[str, int]]:
    """The parts in a pooled sample, each with how many years after the sample's year it falls."""
    return [
        (part, int(config.season_of(config.sources[part]) + 1 < setting.pooled_from))
        for part in config.parts(source)
    ]
