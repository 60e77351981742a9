"""The stock through time: its first year, its recruits and their survivors."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pilchard.data.schema import ModelFile
from pilchard.equations import lognormal
from pilchard.models.population import Population, Rates, seasonal_numbers, survivorship
from pilchard.models.recruitment import add_log_recruitment, add_recruitment_process
from pilchard.priors.distributions import Parameters, Tensor, dimension


@dataclass(frozen=True)
class Stock:
    """`recruits` (year,) and `initial` numbers are those inside; `ssb` (year,) is of both areas."""

    population: Population
    recruits: Tensor
    initial: Tensor
    ssb: Tensor


def add_stock(
    config: ModelFile, data: xr.Dataset, parameters: Parameters, rates: Rates, start: np.ndarray
) -> Stock:
    """`start` is a first guess of numbers at age."""
    calendar, ages = rates.calendar, len(config.age_list)
    spawning = calendar.spawning
    process = add_recruitment_process(config, data, parameters, rates)
    initial = _initial_numbers(config, parameters, rates, process.level, start)
    early = parameters.vector("initial_recruitment") if config.years_before_curve else pt.zeros(0)
    fate = rates.over_each_season()
    outputs = rates.spawning_output(data)
    inputs = [early, initial, fate.stays, outputs[0]]
    if config.outside:
        share = parameters("outside_recruitment") * data["outside_recruitment"].values
        inputs += [share, parameters("initial_outside"), fate.leaves, fate.outside, outputs[1]]

    def project(
        logs: Tensor,
        early: Tensor,
        initial: Tensor,
        stays: Tensor,
        output: Tensor,
        *second_area: Tensor,
    ) -> tuple[Tensor, ...]:
        """Recruits inside, numbers inside and outside, and SSB at age."""
        share = second_area[0] if second_area else 0.0
        recruits = pt.concatenate([early, pt.exp(logs)])
        shape = calendar, config.plus_group, ages
        inside = seasonal_numbers(*shape, recruits * (1 - share), initial, stays)
        outside, ssb = pt.zeros_like(inside), inside[spawning] * output
        if second_area:
            _, ratio, leaves, survival, output = second_area
            outside = seasonal_numbers(
                *shape, recruits * share, initial * ratio, survival, inside * leaves
            )
            ssb = ssb + outside[spawning] * output
        return recruits * (1 - share), inside, outside, ssb

    logs, curve = add_log_recruitment(
        config, process, lambda *given: project(*given)[-1], inputs, start[0]
    )
    recruits, inside, outside, ssb = project(logs, *inputs)
    if config.initial.penalty_sd is not None:
        level = pt.log(recruits[0]) if config.years_before_curve else curve[0]
        _penalise_first_year(config, rates, level, inside[0, 0])
    return Stock(Population(rates, inside, outside), recruits, initial, ssb.sum(axis=1))


def _initial_numbers(
    config: ModelFile, parameters: Parameters, rates: Rates, level: Tensor, start: np.ndarray
) -> Tensor:
    """By age from their priors; or lognormal about an equilibrium, which is their mean as the curve
    is the mean of recruitment."""
    if config.initial.form == "by-age":
        return parameters.vector("initial_numbers")
    ages = rates.calendar.initial_ages
    total = rates.loss[0] + parameters("equilibrium_f")
    per_recruit = survivorship(rates.calendar, config.plus_group, total)[-len(ages) :]
    dims = dimension("initial_numbers_age", [str(age) for age in ages])
    centre, guess = pt.log(level * per_recruit), np.log(start[-len(ages) :])
    if config.recruitment.bias_correction and config.initial.bias_correction:
        centre = centre - lognormal.bias(parameters("initial_sd"))
    logs = parameters.normal("log_initial_numbers", centre, "initial_sd", dims=dims, initval=guess)
    return pm.Deterministic("initial_numbers", pt.exp(logs), dims=dims)


def _penalise_first_year(
    config: ModelFile, rates: Rates, log_level: Tensor, numbers: Tensor
) -> None:
    settings, total = config.initial, rates.fishing[0, 0] + rates.natural[0]
    centre = log_level + pt.log(survivorship(rates.calendar, config.plus_group, total))
    if settings.penalty_centre:
        centre = pt.log(np.array(settings.penalty_centre))
    distance = (pt.log(numbers) - centre) / settings.penalty_sd
    pm.Potential("initial_penalty", -pt.sum(distance**2 / 2 + settings.asap_log_weight * centre))
