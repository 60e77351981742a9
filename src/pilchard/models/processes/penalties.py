"""Penalties that exist only to reproduce other programs. No other module knows of them."""

import numpy as np

from pilchard.config.model_file import ModelFile
from pilchard.equations.population import Population
from pilchard.models.processes.first_year import per_recruit
from pilchard.priors.libraries import pm, pt

MAX_F_WEIGHT = 1000.0


class Penalties:
    def __init__(self, config: ModelFile) -> None:
        self.recruitment, self.initial = config.recruitment, config.initial
        self.first_is_on_curve = not config.years_before_curve
        self.ballpark = config.ballpark_f
        fleets = enumerate(config.fleets.values())
        self.max_f = {at: fleet.max_f for at, fleet in fleets if fleet.max_f is not None}

    def add(self, population: Population) -> None:
        model, initial, rates = pm.modelcontext(None), self.initial, population.rates
        expected, numbers = pt.log(model["expected_recruitment"]), population.inside[0, 0]
        if sd := self.recruitment.mean_deviation_sd:
            pm.Potential("mean_deviation", -0.5 * (model["recruitment_deviation"].mean() / sd) ** 2)
        if weight := self.recruitment.asap_log_weight:
            pm.Potential("asap_recruitment", -weight * expected.sum())
        if initial.penalty_sd is not None:
            equilibrium = per_recruit(rates.calendar, rates.fishing[0, 0] + rates.natural[0])
            level = expected[0] if self.first_is_on_curve else pt.log(numbers[0])
            centre = level + pt.log(equilibrium.inside[0, 0])
            if initial.penalty_centre:
                centre = np.log(initial.penalty_centre)
            distance = (pt.log(numbers) - centre) / initial.penalty_sd
            pm.Potential(
                "initial_penalty", -pt.sum(distance**2 / 2 + initial.asap_log_weight * centre)
            )
        if ballpark := self.ballpark:
            f = rates.f_at_age[rates.calendar.years.index(ballpark.year)]
            f = f[np.flatnonzero(rates.calendar.among(ballpark.ages))].mean()
            pm.Potential("ballpark_f", -0.5 * (pt.log(f / ballpark.f) / ballpark.sd) ** 2)
        if self.max_f:
            excess = [pt.maximum(model["fleet_f"][at] - most, 0) for at, most in self.max_f.items()]
            pm.Potential("max_f", -MAX_F_WEIGHT * pt.sum(pt.stack(excess) ** 2))
