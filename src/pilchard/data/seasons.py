"""The seasons of the year, and fleets and surveys as one part for each of their seasons."""

import numpy as np

from pilchard.data.schema import Block, Composition, Fleet, ModelFile, Selectivity, Source, Survey


class Calendar:
    """Seasons count from 0 here. `lengths` and `starts` are fractions of the year."""

    def __init__(self, config: ModelFile) -> None:
        seasons = config.seasons
        self.count, self.years = len(seasons.lengths), len(config.year_list)
        self.lengths = np.array(seasons.lengths) / sum(seasons.lengths)
        self.starts = np.cumsum(self.lengths) - self.lengths
        self.birthday = seasons.birthday - 1
        self.recruitment = (seasons.recruitment or seasons.birthday) - 1
        # The first age is already there when the model starts if it recruited the year before.
        self.starts_with_first_age = 0 < self.birthday <= self.recruitment
        self.initial_ages = config.age_list[not self.starts_with_first_age :]
        self.spawning, _ = self.locate(config.biology.spawning_time)

    def locate(self, time: float) -> tuple[int, float]:
        """The season that holds a time of year, and the years since that season began."""
        season = max(int(np.searchsorted(self.starts, time + 1e-9)) - 1, 0)
        return season, time - self.starts[season]

    def season_of(self, source: Source) -> int:
        """For a survey of the year's mean abundance, the season at mid-year."""
        if source.seasons:
            return source.seasons[0] - 1
        timing = getattr(source, "timing", 0.0)
        if timing == "spawning":
            return self.spawning
        return self.locate(0.5 if timing == "average" else timing)[0]

    def since_birthday(self, time: float) -> float:
        elapsed = time - self.starts[self.birthday]
        return float(elapsed + 1 if elapsed < -1e-9 else elapsed)

    def has_first_age(self, season: int) -> bool:
        """The first age is empty from the birthday until the recruits arrive."""
        return (season - self.birthday) % self.count >= (
            self.recruitment - self.birthday
        ) % self.count


def fleet_seasons(config: ModelFile) -> np.ndarray:
    """The season, from 0, of each fleet of a model that has been split by season."""
    return np.array([Calendar(config).season_of(fleet) for fleet in config.fleets.values()])


def split_by_season(config: ModelFile) -> ModelFile:
    """The same model with each fleet, and each seasonal survey, as one source per season.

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
                raise ValueError(
                    f"'{part}' is needed as the name of a season of '{name}'. Rename it."
                )
            changes = {
                "seasons": [season],
                "label": f"{config.label(name)}, season {season}",
                "selectivity": _selectivity(config, name, season, seasons[0]),
            }
            parts[part], parents[part] = source.model_copy(update=changes), name
    calendar = Calendar(config)
    for name, source in parts.items():
        if (fleet := source.selectivity.fleet) in parents.values():
            own = [part for part, parent in parents.items() if parent == fleet]
            nearest = f"{fleet}_s{calendar.season_of(source) + 1}"
            link = source.selectivity.borrowed_from(nearest if nearest in own else own[0])
            parts[name] = source.model_copy(update={"selectivity": link})
    split = config.model_copy(
        update={
            "fleets": {name: part for name, part in parts.items() if isinstance(part, Fleet)},
            "surveys": {name: part for name, part in parts.items() if isinstance(part, Survey)},
        }
    )
    split._written, split._parents = config, parents
    return split


def _selectivity(config: ModelFile, name: str, season: int, first_season: int) -> Selectivity:
    source = config.sources[name]
    selectivity = source.selectivity
    if selectivity.fleet or getattr(source, "measures", "") == "spawning-biomass":
        return selectivity
    if season != first_season and not selectivity.by_season:
        return Selectivity(
            fleet=f"{name}_s{first_season}", ages=selectivity.ages, scale=selectivity.scale
        )
    suffix = f"_s{season}" if selectivity.by_season else ""
    blocks = [
        block.model_copy(update={"name": (block.name or f"{name}_{block.first_year}") + suffix})
        for block in selectivity.blocks or [Block(first_year=config.years[0], name=name)]
    ]
    return selectivity.model_copy(update={"blocks": blocks})


def pooled_parts(config: ModelFile, source: str, setting: Composition) -> list[tuple[str, int]]:
    """The parts in a pooled sample, each with how many years after the sample's year it falls."""
    calendar = Calendar(config)
    return [
        (part, int(calendar.season_of(config.sources[part]) + 1 < setting.pooled_from))
        for part in config.parts(source)
    ]
