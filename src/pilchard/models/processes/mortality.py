"""Natural mortality, growth in a model of biomass at age, and movement to a second area."""

from collections.abc import Iterator

import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.equations.population import Rates
from pilchard.models.processes.fields import Field
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, pt


class Mortality:
    """M (year, age) is the parameter `scale` times a table, which is all ones if M is one number. A
    `field` holds any deviations of log M."""

    def __init__(self, config: ModelFile, data: xr.Dataset) -> None:
        from_table = config.biology.natural_mortality is not None
        self.calendar, self.table = config.calendar, data["natural_mortality"].values
        self.scale = "natural_mortality_multiplier" if from_table else "natural_mortality"
        self.grows, self.two_areas = config.dynamics == "biomass", bool(config.outside)
        self.field = config.mortality and Field.of(
            "mortality", "log M", config.mortality, config.year_list, config.age_list
        )
        if self.two_areas:
            self.emigration = data["emigration"].values
            self.settling = data["outside_recruitment"].values

    def parameters(self) -> Iterator[tuple[object, ...]]:
        yield (self.scale,)
        if self.grows:
            yield ("growth_rate",)
        if self.two_areas:
            yield from [("emigration_rate",), ("outside_recruitment",), ("initial_outside",)]

    def natural(self, parameters: Parameters) -> Tensor:
        """M with no deviations, less any growth."""
        natural = parameters(self.scale) * self.table
        return natural - parameters("growth_rate") if self.grows else natural

    def add(self, parameters: Parameters, fishing: Tensor) -> Rates:
        """All the rates, given total F (season, year, age)."""
        natural, emigration = self.natural(parameters), None
        if field := self.field:
            usual = parameters.realise("usual_mortality", natural, "year", "age")
            natural = usual * pt.exp(field.on(field.add(parameters), self.calendar))
        parameters.realise("natural_mortality_at_age", natural, "year", "age")
        if self.two_areas:
            emigration = parameters("emigration_rate") * self.emigration
            parameters.realise("emigration_at_age", emigration, "year", "age")
        return Rates(pt, self.calendar, fishing, natural, emigration)

    def add_second_area(self, parameters: Parameters) -> list[Tensor]:
        """The share of recruits that settle outside, by year; and first-year fish there per fish inside."""
        if not self.two_areas:
            return []
        share = parameters("outside_recruitment") * self.settling
        return [parameters.realise("share_outside", share, "year"), parameters("initial_outside")]
