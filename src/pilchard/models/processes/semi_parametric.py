"""Semi-parametric selectivity: deviations from a curve by year and age (Xu and others 2019)."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pilchard.config.model_file import ModelFile
from pilchard.equations.calendar import Calendar
from pilchard.models.processes.fields import Field
from pilchard.priors.libraries import Tensor


@dataclass(frozen=True)
class SemiParametric(Field):
    """`before` and `after` say what the years outside its own have."""

    before: str = "none"
    after: str = "none"

    @classmethod
    def of_source(cls, config: ModelFile, name: str) -> Self:
        settings = config.sources[name].selectivity.semi_parametric
        assert settings is not None
        years = range(settings.years[0], min(settings.years[1], config.years[1]) + 1)
        parent = config.parent(name)
        title = f"log selectivity of {config.label(parent)}"
        field = cls.of("semi_parametric", title, settings, years, config.age_list, parent)
        return replace(field, before=settings.before, after=settings.after)

    def on(self, values: Any, calendar: Calendar) -> Tensor:
        own, years = np.array(self.variation.years), np.array(calendar.years)
        shares = 1.0 * np.equal.outer(years, own)
        for rule, outside, end in (
            (self.before, years < own[0], 0),
            (self.after, years > own[-1], -1),
        ):
            shares[outside] = {"none": 0, "nearest": own == own[end], "mean": 1 / len(own)}[rule]
        return shares @ values @ self.spread(calendar)
