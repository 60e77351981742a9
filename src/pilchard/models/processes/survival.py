"""Deviations in survival: each year's numbers are states, lognormal about the last year's survivors.

As in SAM and WHAM, the deviation comes after a year's deaths, and has no bias correction.
"""

import numpy as np

from pilchard.config.model_file import ModelFile
from pilchard.equations.population import Fish, Population, Rates
from pilchard.models.processes.fields import Field
from pilchard.priors.libraries import Tensor, pt


class Survival:
    """Its `field` has the years after the first, and the `ages` that are present when a year starts."""

    def __init__(self, config: ModelFile) -> None:
        assert config.survival is not None
        self.ages, years = config.calendar.initial_ages, config.year_list[1:]
        self.field = Field.of("survival", "log survival", config.survival, years, self.ages)

    def population(
        self, rates: Rates, recruits: Tensor, initial: Tensor, logs: Tensor
    ) -> tuple[Population, Tensor]:
        """From the log numbers of its field's years and ages: the stock, and their deviations."""
        years, absent = len(rates.calendar.years), len(rates.calendar.ages) - len(self.ages)
        numbers = pt.concatenate([initial[None], pt.exp(logs)])
        numbers = pt.concatenate([np.zeros((years, absent)), numbers], axis=1)
        population, survivors = rates.step(
            Fish(numbers, pt.zeros_like(numbers)), Fish(recruits, pt.zeros(years))
        )
        deviations = logs - pt.log(survivors.inside[:-1, absent:])
        return population, pt.specify_shape(deviations, self.field.shape)
