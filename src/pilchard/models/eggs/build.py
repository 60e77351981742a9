"""What explains an egg survey's production: a prior over years, or an assessment's spawners."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pilchard.equations.population import Population
from pilchard.equations.variation import Variation
from pilchard.models.assessment import Assessment
from pilchard.models.built import Built, finish
from pilchard.models.eggs.model import LOG_TONNES, add_adults, effects, observe_eggs
from pilchard.models.eggs.survey import EggSurvey, survey_times
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import dimension
from pilchard.tables.units import KILOGRAMS


def build_survey(survey: EggSurvey) -> Built:
    """Log production is independent between years about a typical level, or is a random walk."""
    samples, years = survey.samples, np.array(survey.samples.years)
    with pm.Model() as model:
        known = samples["classical"].query("quantity == 'egg_production' and value > 0")["value"]
        parameters = Parameters(
            survey.priors, {("egg_production",): known.median()} if len(known) else {}
        )
        adults = add_adults(samples, parameters)
        production = pt.log(parameters("egg_production")) * np.ones(len(years))
        if len(years) > 1 and survey.config.eggs.time_series:
            dims = dimension("egg_later_year", years[1:].tolist())
            steps = effects(parameters, "egg_production_effect", "egg_production_sd", dims)
            walk = Variation.over("random-walk", samples.years, None, None).given(xp=pt)
            production += walk.by_year(walk.path(steps), samples.years)
        elif len(years) > 1:
            production += effects(
                parameters, "egg_production_effect", "egg_production_sd", "egg_year"
            )
        observe_eggs(samples, parameters, production, adults)
    return finish(model, parameters)


def observe_egg_survey(
    assessment: Assessment, parameters: Parameters, population: Population
) -> None:
    """Production is spawning biomass inside at survey time, times coverage and specific fecundity."""
    config, data, samples = assessment.config, assessment.data, assessment.eggs
    assert config.egg_survey is not None and samples is not None
    years, times = survey_times(samples, config.egg_survey.first_month)
    calendar = population.rates.calendar
    by_time = {time: population.at(*calendar.locate(time))[0] for time in set(times)}
    alive = pt.stack(
        [by_time[time][year - config.years[0]] for year, time in zip(years, times, strict=True)]
    )
    spawners = (alive * data["egg_spawning_output"].values).sum(axis=1)
    adults = add_adults(samples, parameters)
    tonnes = (
        parameters("egg_coverage") * spawners * KILOGRAMS[config.units.biomass] / KILOGRAMS["t"]
    )
    pm.Deterministic("expected_egg_biomass", tonnes, dims="egg_year")
    production = pt.log(tonnes) + adults.specific_fecundity - LOG_TONNES
    if not parameters.is_zero("egg_extra_sd"):
        production += effects(parameters, "egg_extra_effect", "egg_extra_sd", "egg_year")
    observe_eggs(samples, parameters, production, adults)
