"""When each survey takes place, and which fish it sees."""

import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.equations.population import Population, Spawning
from pilchard.priors.libraries import Tensor, pt


class Surveying:
    def __init__(self, config: ModelFile, data: xr.Dataset) -> None:
        calendar = config.calendar
        self.maturity = dict(zip(config.surveys, data["survey_maturity"].values, strict=True))
        # Each survey's season, or None for the whole year; and the years since it began, or a word.
        self.times: dict[str, tuple[int | None, float | str]] = {}
        for name, survey in config.surveys.items():
            season = config.season_of(survey) if survey.seasons else None
            if isinstance(survey.timing, str):
                self.times[name] = season, survey.timing
            elif season is None:
                self.times[name] = calendar.locate(survey.timing)
            else:
                self.times[name] = season, survey.timing * calendar.lengths[season]

    def seen(
        self, population: Population, selectivity: dict[str, Tensor], spawning: Spawning
    ) -> Tensor:
        """(survey, year, age): numbers inside at survey time, times selectivity or else maturity."""
        seen = []
        for name, (season, time) in self.times.items():
            if time == "spawning":
                numbers = population.at_spawning(spawning).inside
            elif season is None:
                numbers = (population.mean_inside * population.rates.lengths).sum(axis=0)
            elif time == "average":
                numbers = population.mean_inside[season]
            else:
                numbers = population.at(season, time).inside
            seen.append(numbers * selectivity.get(name, self.maturity[name]))
        return pt.stack(seen) if seen else None
