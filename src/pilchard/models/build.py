"""Assemble the one PyMC model from an assessment's settings, data and priors."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pilchard.data.observations import (
    age_mask,
    aged_share,
    catch_share,
    killed_share,
    unfitted_landings,
)
from pilchard.data.schema import ModelFile
from pilchard.models.assessment import Assessment, ModelSource, load
from pilchard.models.compositions import observe_compositions
from pilchard.models.fishing import add_fishing_effort, known_f, observe_total, penalise_high_f
from pilchard.models.population import Population, spawning_output
from pilchard.models.recruitment import add_initial_numbers, add_numbers, add_recruitment_process
from pilchard.models.selectivity import add_selectivity
from pilchard.models.start import first_guess, rough_catch
from pilchard.models.surveys import available_numbers, observe_indices
from pilchard.priors.distributions import Parameters, Scaled, Tensor, dimension

TOTALS = {"catch": "landings", "discards": "discards"}
UNKNOWN_CATCH_CV = 0.5


@dataclass(frozen=True)
class CatchEquation:
    """What it takes to solve each year's F from its catch. None of it depends on F.

    `death` and `catch` are (fleet, year, age): mortality, and weight caught per fish present, at
    F = 1. `observed`, `sd` and `known_f` are (fleet, year); F is estimated where `known_f` is NaN.
    """

    recruits: Tensor
    initial: Tensor
    natural: Tensor
    death: Tensor
    catch: Tensor
    observed: np.ndarray
    sd: np.ndarray
    known_f: np.ndarray
    plus_group: bool


@dataclass(frozen=True)
class Built:
    """The model, with what the tuned sampler needs to know about it."""

    model: pm.Model
    catch_equation: CatchEquation
    process_sds: list[str]
    scaled: list[Scaled]
    start: dict[str, np.ndarray]


def build_model(model: ModelSource) -> pm.Model:
    """The assessment as an ordinary PyMC model, in its natural parameters."""
    return build(load(model)).model


def build(assessment: Assessment) -> Built:
    config, stock = assessment.config, assessment.data
    start = first_guess(assessment)
    coords = {"year": config.year_list, "age": config.age_list, "fleet": list(config.fleets)}
    if config.surveys:
        coords["survey"] = list(config.surveys)
    with pm.Model(coords=coords) as model:
        parameters = Parameters(assessment.priors, start.parameters)
        scale = "natural_mortality" + ("" if parameters.has("natural_mortality") else "_multiplier")
        natural = parameters(scale) * stock["natural_mortality"].values
        selectivity = add_selectivity(config, stock, parameters)
        gear = pt.stack([selectivity[name] for name in config.fleets])
        effort = add_fishing_effort(config, stock, parameters, gear, start.f)
        death = gear * sum(killed_share(config, stock, kind) for kind in TOTALS)
        fishing = (effort[:, :, None] * death).sum(axis=0)

        process = add_recruitment_process(config, stock, parameters, natural)
        initial = add_initial_numbers(config, parameters, process.level, natural, start.numbers[1:])
        output = spawning_output(stock, fishing, natural)
        recruits, numbers = add_numbers(
            config, parameters, process, initial, fishing + natural, output, start.numbers[0]
        )
        population = Population(numbers, fishing, natural)

        # Baranov: catch at age is F times the year's mean numbers.
        present = population.at("average")
        sampled, catch = {}, {}
        for kind, total in TOTALS.items():
            sampled[kind] = gear * present * aged_share(config, stock, kind)
            catch[kind] = catch_share(config, stock, kind) * stock[f"{kind}_weight"].values
            per_effort = (gear * present * catch[kind]).sum(axis=2)
            observe_total(config, stock, total, effort * per_effort)
        if config.surveys:
            sampled["survey"] = available_numbers(config, stock, population, selectivity)
            observe_indices(config, stock, parameters, sampled["survey"])
        observe_compositions(config, stock, parameters, sampled)

        fleet_f = pm.Deterministic("fleet_f", effort * gear.max(axis=2), dims=("fleet", "year"))
        penalise_high_f(config, fleet_f)
        _add_reported(config, stock, population, output, selectivity)

    discarded = stock["discards"].values
    cv = np.where(unfitted_landings(config), UNKNOWN_CATCH_CV, stock["landings_cv"].values)
    fitted_catch = catch["catch"] + catch["discards"] * (discarded > 0)[:, :, None]
    equation = CatchEquation(
        recruits,
        initial,
        natural,
        death,
        gear * fitted_catch,
        observed=rough_catch(config, stock),
        sd=np.fmin(cv, UNKNOWN_CATCH_CV),
        known_f=known_f(config, stock, assessment.priors),
        plus_group=config.plus_group,
    )
    # PyMC's model transforms, such as pm.do, refuse a model that carries initial values.
    initial_values = model.rvs_to_initial_values
    guess = {rv.name: value for rv, value in initial_values.items() if value is not None}
    initial_values.update(dict.fromkeys(initial_values))
    return Built(model, equation, parameters.process_sds, parameters.scaled, guess)


def _add_reported(
    config: ModelFile,
    stock: xr.Dataset,
    population: Population,
    output: Tensor,
    selectivity: dict[str, Tensor],
) -> None:
    numbers, weight, settings = population.numbers, stock["weight"].values, config.reporting
    managed = age_mask(config, (settings.biomass_from_age or 0, config.ages[1]))
    by_numbers = {"none": np.ones_like(weight), "numbers": numbers, "biomass": numbers * weight}
    weights = by_numbers[settings.f_weighting] * age_mask(config, settings.f_ages or config.ages)
    series = {
        "biomass": (numbers * weight * managed).sum(axis=1),
        "ssb": (numbers * output).sum(axis=1),
        "recruitment": numbers[:, 0],
        "f": (population.fishing * weights).sum(axis=1) / weights.sum(axis=1),
    }
    for name, values in series.items():
        pm.Deterministic(name, values, dims="year")
    pm.Deterministic("numbers", numbers, dims=("year", "age"))
    pm.Deterministic("f_at_age", population.fishing, dims=("year", "age"))
    dims = dimension("source", list(selectivity)), "year", "age"
    pm.Deterministic("selectivity", pt.stack(list(selectivity.values())), dims=dims)
