"""Assemble the one PyMC model from an assessment's settings, data and priors."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pilchard.data.compositions import KINDS
from pilchard.data.observations import aged_share, catch_share, dead_share, sample_name
from pilchard.data.schema import ModelFile
from pilchard.data.seasons import Calendar, fleet_seasons
from pilchard.data.selectivity import selectivity_owner
from pilchard.models.assessment import Assessment, ModelSource, load
from pilchard.models.built import Built, finish
from pilchard.models.catch_equation import catch_equation
from pilchard.models.compositions import observe_compositions
from pilchard.models.eggs.build import observe_egg_survey
from pilchard.models.fishing import add_fishing_effort, observe_total, penalise_high_f
from pilchard.models.population import Rates
from pilchard.models.reported import add_reported
from pilchard.models.selectivity import add_selectivity
from pilchard.models.start import first_guess
from pilchard.models.stock import add_stock
from pilchard.models.surveys import available_numbers, observe_indices
from pilchard.priors.distributions import Parameters, Tensor, dimension

TOTALS = {"catch": "landings", "discards": "discards"}


def build_model(model: ModelSource) -> pm.Model:
    """The assessment as an ordinary PyMC model, in its natural parameters."""
    return build(load(model), natural=True).model


def build(assessment: Assessment, start_scale: float = 1, natural: bool = False) -> Built:
    """`start_scale` enlarges the stock that fitting starts from. For `natural`, see `Parameters`."""
    config, data = assessment.config, assessment.data
    start = first_guess(assessment, start_scale)
    coords = {"year": config.year_list, "age": config.age_list, "fleet": list(config.fleets)}
    if config.surveys:
        coords["survey"] = list(config.surveys)
    with pm.Model(coords=coords) as model:
        parameters = Parameters(assessment.priors, start.parameters, natural)
        selectivity = add_selectivity(config, data, parameters)
        gear = pt.stack([selectivity[name] for name in config.fleets])
        effort = add_fishing_effort(config, data, parameters, gear, start.f)
        death = gear * dead_share(config, data)
        rates = _rates(config, data, parameters, effort[:, :, None] * death)
        fish = add_stock(config, data, parameters, rates, start.numbers)

        # Baranov: catch at age is F, times the season's length, times its mean numbers.
        seasons = fleet_seasons(config)
        present = fish.population.mean_inside()[seasons]
        exposure = effort * rates.calendar.lengths[seasons, None]
        sampled, catch = {}, {}
        for kind, total in TOTALS.items():
            sampled[kind] = gear * present * aged_share(config, data, kind), exposure
            catch[kind] = catch_share(config, data, kind) * data[f"{kind}_weight"].values
            observe_total(
                config, data, total, exposure * (gear * present * catch[kind]).sum(axis=2)
            )
        if config.surveys:
            available = available_numbers(config, data, fish.population, selectivity)
            observe_indices(config, data, parameters, available)
            sampled["survey"] = available, pt.ones(data["index"].shape)
        observe_compositions(config, data, parameters, sampled)
        _hold_composition_sds(config, parameters)
        if assessment.eggs:
            observe_egg_survey(config, data, assessment.eggs, parameters, fish.population)

        fleet_f = pm.Deterministic("fleet_f", effort * gear.max(axis=2), dims=("fleet", "year"))
        penalise_high_f(config, fleet_f)
        add_reported(config, data, fish.population, fish.ssb)
        dims = dimension("source", list(selectivity)), "year", "age"
        pm.Deterministic("selectivity", pt.stack(list(selectivity.values())), dims=dims)

    fitted_catch = catch["catch"] + catch["discards"] * (data["discards"].values > 0)[:, :, None]
    return finish(model, parameters, catch_equation(assessment, fish, death, gear * fitted_catch))


def _hold_composition_sds(config: ModelFile, parameters: Parameters) -> None:
    """Time-varying selectivity can fit each age composition exactly, and the joint mode would then
    shrink their SD to nothing."""
    for name in config.sources:
        owner = selectivity_owner(config, name)
        if not parameters.is_zero(config.sources[owner].selectivity.sd_name, config.parent(owner)):
            for kind in KINDS:
                parameters.hold("composition_sd", sample_name(kind, config.parent(name)))


def _rates(config: ModelFile, data: xr.Dataset, parameters: Parameters, by_fleet: Tensor) -> Rates:
    calendar, seasons = Calendar(config), fleet_seasons(config)
    fishing = [
        by_fleet[np.flatnonzero(seasons == season)].sum(axis=0) for season in range(calendar.count)
    ]
    scale = "natural_mortality" + ("" if parameters.has("natural_mortality") else "_multiplier")
    natural = parameters(scale) * data["natural_mortality"].values
    if config.dynamics == "biomass":
        natural = natural - parameters("growth_rate")
    emigration = (
        parameters("emigration_rate") * data["emigration"].values if config.outside else None
    )
    return Rates(calendar, pt.stack(fishing), natural, emigration)
