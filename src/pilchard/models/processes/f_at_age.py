"""One fleet's F at age as a random walk, whose steps are correlated over age."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pilchard.config.model_file import ModelFile
from pilchard.models.processes.fields import Field, variable_name
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, pt


class FAtAge:
    """Its `field` is log F in the years after the fleet's `first`, which has the prior `initial_f_at_age`."""

    def __init__(self, config: ModelFile, name: str, first: int) -> None:
        fleet, self.calendar = config.fleets[name], config.calendar
        assert fleet.f_at_age is not None
        years = range(min(first + 1, config.years[1]), config.years[1] + 1)
        ages, title = config.recorded_ages(fleet), f"log F of {config.label(name)}"
        field = Field.of("f_at_age", title, fleet.f_at_age, years, ages, config.parent(name))
        field = replace(field, name=variable_name("log_f_at_age", name))
        self.field = field.lent(range(ages[-1], config.counted_ages(fleet)[1] + 1))
        self.initial = [(name, ages.replace(" ", "")) for ages in field.columns]

    def parameters(self) -> Iterator[tuple[str, ...]]:
        return (("initial_f_at_age", *member) for member in self.initial)

    def add(self, parameters: Parameters) -> Tensor:
        """(year, age). Before the fleet starts, it has its first year's values."""
        first = pt.log(parameters.each("initial_f_at_age", self.initial))
        logs = pt.concatenate([first[None], self.field.add(parameters, first)])
        taken = np.searchsorted(self.field.variation.years, self.calendar.years, side="right")
        return pt.exp(logs)[taken] @ self.field.spread(self.calendar)
