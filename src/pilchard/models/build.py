"""Assemble the one PyMC model from an assessment's processes, observations and priors."""

import pymc as pm
import pytensor.tensor as pt

from pilchard.models.assessment import Assessment, ModelSource, load
from pilchard.models.built import Built, finish
from pilchard.models.catch_equation import catch_equation
from pilchard.models.eggs.build import observe_egg_survey
from pilchard.models.observations.ages import AgeCompositions
from pilchard.models.observations.kind import Sampled
from pilchard.models.population import add_population
from pilchard.models.reported import add_next_year, add_reported
from pilchard.models.start import first_guess
from pilchard.models.stepping import Stepper
from pilchard.priors.distributions import Parameters

# As in SAM, Laplace's method integrates these out with the states that follow from them.
FIRST_STATES = ("initial_numbers", "initial_recruitment", "initial_f_at_age")


def build_model(model: ModelSource) -> pm.Model:
    """The assessment as an ordinary PyMC model, in its natural parameters."""
    return build(load(model), natural=True).model


def build(
    assessment: Assessment,
    start_scale: float = 1,
    natural: bool = False,
    centred: bool = False,
    at_mode: bool = False,
) -> Built:
    """`start_scale` enlarges the stock that fitting starts from. For the others, see `Parameters`."""
    if assessment.config.production:
        return _build_production(assessment, at_mode)
    structure, start = assessment.structure, first_guess(assessment, start_scale)
    calendar, fishing, surveying = structure.calendar, structure.fishing, structure.surveying
    coords = {"year": calendar.years, "age": calendar.ages, "fleet": fishing.names}
    coords |= {"survey": list(surveying.times)} if surveying.times else {}
    with pm.Model(coords=coords) as model:
        parameters = Parameters(
            assessment.priors,
            start.parameters,
            natural or assessment.config.state_space,
            centred or bool(structure.survival),
            at_mode,
        )
        structure.varying.add(parameters)
        walks = {name: each.add(parameters) for name, each in fishing.at_age.items()}
        selectivity = structure.selectivity.add(parameters, walks)
        by_fleet = pt.stack([selectivity[name] for name in fishing.names])
        multiplier = fishing.add(parameters, by_fleet, start.f)
        f_at_age = multiplier[:, :, None] * (by_fleet * fishing.dead_share)
        rates = structure.mortality.add(parameters, fishing.by_season(f_at_age, pt))
        if structure.year_classes:
            stepper = Stepper(structure, parameters, rates, by_fleet)
            population, multiplier = stepper.add(multiplier)
            unsolved = (
                None if fishing.solved.all() else stepper.if_all_known(start.catch * fishing.active)
            )
        else:
            population, recruits, initial = add_population(
                structure, parameters, rates, start.numbers
            )
            unsolved = rates, recruits, initial
        pm.Deterministic("fleet_f", multiplier * by_fleet.max(axis=2), dims=("fleet", "year"))

        seen = surveying.seen(parameters, population, selectivity, structure.measures.spawning)
        sampled = Sampled(parameters, population.catch(by_fleet, fishing.seasons), multiplier, seen)
        for observations in structure.observations.values():
            observations.observe(sampled)
        # Time-varying selectivity can fit each age composition exactly, so that SD has no useful mode.
        for series in structure[AgeCompositions].series:
            names = list(surveying.times) if series.kind == "survey" else fishing.names
            if structure.selectivity.varies(parameters, names[series.parts[0][0]]):
                parameters.hold("composition_sd", series.member)
        if assessment.eggs:
            observe_egg_survey(assessment, parameters, population)
        structure.penalties.add(population)
        for name in FIRST_STATES if assessment.config.state_space else ():
            parameters.starting_states(name)
        parameters.add_soft_bounds()
        add_reported(structure.measures, population)
        if structure.next_year:
            add_next_year(structure.next_year, population)
    equation = unsolved and catch_equation(assessment, by_fleet, start.catch, *unsolved)
    return finish(model, parameters, equation)


def _build_production(assessment: Assessment, at_mode: bool) -> Built:
    structure, config = assessment.structure, assessment.config
    assert structure.production
    coords = {
        "year": config.year_list,
        "fleet": list(config.fleets),
        "survey": list(config.surveys),
    }
    with pm.Model(coords=coords) as model:
        parameters = Parameters(assessment.priors, {}, natural=True, at_mode=at_mode)
        sampled = structure.production.add(parameters)
        for observations in structure.observations.values():
            observations.observe(sampled)
        parameters.add_soft_bounds()
    return finish(model, parameters)
