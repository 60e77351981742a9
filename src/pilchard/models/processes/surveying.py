"""When each survey takes place, and which fish it sees."""

from typing import Any

import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.data.fished_ages import active_years
from pilchard.equations.population import Population, Spawning
from pilchard.models.processes.fields import Field
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, pt


class Surveying:
    def __init__(self, config: ModelFile, data: xr.Dataset) -> None:
        calendar = self.calendar = config.calendar
        self.parents = {name: config.parent(name) for name in config.surveys}
        self.fields: dict[str, Field] = {}
        for name, survey in config.written.surveys.items():
            if settings := survey.catchability_deviations:
                seen = [
                    year for part in config.parts(name) for year in active_years(config, data, part)
                ]
                years = range(min(seen, default=config.years[1]), config.years[1] + 1)
                last = config.counted_ages(survey)[1]
                title = f"log catchability of {config.label(name)}"
                ages = config.recorded_ages(survey)
                field = Field.of("catchability_deviation", title, settings, years, ages, name)
                self.fields[name] = field.lent(range(ages[-1], last + 1))
        self.maturity = dict(zip(config.surveys, data["survey_maturity"].values, strict=True))
        # Each survey's season, or None for the whole year; and the years since it began, or a word.
        # The years may differ by year, as (year, 1).
        self.times: dict[str, tuple[int | None, Any]] = {}
        for name, survey in config.surveys.items():
            season = config.season_of(survey) if survey.seasons else None
            if isinstance(survey.timing, str):
                self.times[name] = season, survey.timing
            elif survey.timing_by_year:
                shares = data["survey_timing"].sel(survey=name).values[:, None]
                self.times[name] = season or 0, shares * calendar.lengths[season or 0]
            elif season is None:
                self.times[name] = calendar.locate(survey.timing)
            else:
                self.times[name] = season, survey.timing * calendar.lengths[season]

    def seen(
        self,
        parameters: Parameters,
        population: Population,
        selectivity: dict[str, Tensor],
        spawning: Spawning,
    ) -> Tensor:
        """(survey, year, age): numbers inside at survey time, times selectivity or else maturity, and
        times any deviations in catchability."""
        seen, fields = [], self.fields.items()
        factors = {name: pt.exp(own.on(own.add(parameters), self.calendar)) for name, own in fields}
        for name, (season, time) in self.times.items():
            if not isinstance(time, str):
                numbers = population.at(season or 0, time).inside
            elif time == "spawning":
                numbers = population.at_spawning(spawning).inside
            elif season is None:
                numbers = (population.mean_inside * population.rates.lengths).sum(axis=0)
            else:
                length = self.calendar.lengths[season] if time == "total" else 1.0
                numbers = population.mean_inside[season] * length
            if self.parents[name] in factors:
                numbers = numbers * factors[self.parents[name]]
            seen.append(numbers * selectivity.get(name, self.maturity[name]))
        return pt.stack(seen) if seen else None
