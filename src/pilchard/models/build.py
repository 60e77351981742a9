"""Assemble the one PyMC model from an assessment's processes, observations and priors."""

import pymc as pm
import pytensor.tensor as pt

from pilchard.equations.population import Fish, Population, Rates
from pilchard.models.assessment import Assessment, ModelSource, load
from pilchard.models.built import Built, finish
from pilchard.models.catch_equation import catch_equation
from pilchard.models.eggs.build import observe_egg_survey
from pilchard.models.observations.ages import AgeCompositions
from pilchard.models.observations.kind import Sampled
from pilchard.models.reported import add_reported
from pilchard.models.start import first_guess
from pilchard.models.structure import Structure
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor


def build_model(model: ModelSource) -> pm.Model:
    """The assessment as an ordinary PyMC model, in its natural parameters."""
    return build(load(model), natural=True).model


def build(assessment: Assessment, start_scale: float = 1, natural: bool = False) -> Built:
    """`start_scale` enlarges the stock that fitting starts from. For `natural`, see `Parameters`."""
    structure, start = assessment.structure, first_guess(assessment, start_scale)
    calendar, fishing, surveying = structure.calendar, structure.fishing, structure.surveying
    coords = {"year": calendar.years, "age": calendar.ages, "fleet": fishing.names}
    coords |= {"survey": list(surveying.times)} if surveying.times else {}
    with pm.Model(coords=coords) as model:
        parameters = Parameters(assessment.priors, start.parameters, natural)
        selectivity = structure.selectivity.add(parameters)
        by_fleet = pt.stack([selectivity[name] for name in fishing.names])
        multiplier = fishing.add(parameters, by_fleet, start.f)
        f_at_age = multiplier[:, :, None] * (by_fleet * fishing.dead_share)
        rates = structure.mortality.add(parameters, fishing.by_season(f_at_age, pt))
        population, recruits, initial = _add_population(structure, parameters, rates, start.numbers)

        seen = surveying.seen(population, selectivity, structure.measures.spawning)
        sampled = Sampled(parameters, population.catch(by_fleet, fishing.seasons), multiplier, seen)
        for observations in structure.observations.values():
            observations.observe(sampled)
        # Time-varying selectivity can fit each age composition exactly, so that SD has no useful mode.
        for series in structure[AgeCompositions].series:
            names = list(surveying.times) if series.kind == "survey" else fishing.names
            if structure.selectivity.varies(parameters, names[series.parts[0][0]]):
                parameters.hold("composition_sd", series.rows["group"].iloc[0])
        if assessment.eggs:
            observe_egg_survey(assessment, parameters, population)
        structure.penalties.add(population)
        add_reported(structure.measures, population)
    equation = catch_equation(assessment, rates, by_fleet, recruits, initial, start.catch)
    return finish(model, parameters, equation)


def _add_population(
    structure: Structure, parameters: Parameters, rates: Rates, start: Tensor
) -> tuple[Population, Tensor, Tensor]:
    """The stock through time, with the recruits (year,) and first-year numbers that are inside."""
    recruitment, spawning = structure.recruitment, structure.measures.spawning
    curve = recruitment.add_curve(parameters, rates, spawning)
    initial = structure.first_year.add(parameters, rates, curve.recruits, start)
    early = parameters.vector("initial_recruitment") if recruitment.early_years else pt.zeros(0)
    inputs = [early, initial, rates.fishing, rates.natural]
    if second_area := structure.mortality.add_second_area(parameters):
        inputs += [rates.emigration, *second_area]

    # The density of recruitment needs the SSB that it leads to, as a function of these inputs alone.
    def project(
        logs: Tensor, early: Tensor, initial: Tensor, *others: Tensor
    ) -> tuple[Population, Tensor]:
        share, ratio = others[3:] or (0.0, 0.0)
        total = pt.concatenate([early, pt.exp(logs)])
        recruits = Fish(total * (1 - share), total * share)
        own = Rates(pt, rates.calendar, *others[:3])
        return own.population(recruits, Fish(initial, initial * ratio)), recruits.inside

    logs = recruitment.add(
        parameters, curve, lambda *given: project(*given)[0].ssb_at_age(spawning), inputs, start[0]
    )
    return *project(logs, *inputs), initial
