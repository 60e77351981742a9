"""Numbers at age in the first year."""

from collections.abc import Iterator

import numpy as np

from pilchard.config.model_file import ModelFile
from pilchard.equations import lognormal
from pilchard.equations.calendar import Calendar
from pilchard.equations.population import Fish, Population, Rates
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, dimension, pm, pt


def per_recruit(calendar: Calendar, total: Tensor) -> Population:
    """The equilibrium of one recruit a year in one area, under Z by age and any season. It has one row."""
    rates = Rates(pt, calendar, np.zeros((calendar.count, 1, 1)), total[..., None, :])
    return rates.population(Fish(pt.ones(1), None))


class FirstYear:
    """Each age has its own prior, or is lognormal about an equilibrium of unfished recruitment."""

    def __init__(self, config: ModelFile) -> None:
        self.ages = config.calendar.initial_ages
        self.are_states = config.state_space
        self.about_equilibrium = config.initial.form == "equilibrium"
        self.bias_correction = config.recruitment.bias_correction and config.initial.bias_correction

    def parameters(self) -> Iterator[tuple[object, ...]]:
        if self.about_equilibrium:
            yield from [("equilibrium_f",), ("initial_sd",)]
        else:
            yield from (("initial_numbers", age) for age in self.ages)

    def add(
        self, parameters: Parameters, rates: Rates, recruits: Tensor, start: np.ndarray
    ) -> Tensor:
        """Numbers at `ages`, for unfished `recruits`. `start` is a first guess at all ages."""
        if not self.about_equilibrium:
            return parameters.vector("initial_numbers")
        own = slice(-len(self.ages), None)
        equilibrium = per_recruit(
            rates.calendar, rates.loss[..., 0, :] + parameters("equilibrium_f")
        )
        centre = pt.log(recruits * equilibrium.inside[0, 0, own])
        if self.bias_correction:
            centre = centre - lognormal.bias(parameters("initial_sd"))
        dims, guess = dimension("initial_numbers_age", map(str, self.ages)), np.log(start[own])
        logs = parameters.normal(
            "log_initial_numbers", centre, "initial_sd", dims=dims, initval=guess
        )
        if self.are_states:
            parameters.state(logs)
        return pm.Deterministic("initial_numbers", pt.exp(logs), dims=dims)
