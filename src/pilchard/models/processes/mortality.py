"""Natural mortality, growth in a model of biomass at age, and movement to a second area."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.equations.calendar import Calendar
from pilchard.equations.population import Rates
from pilchard.models.processes.fields import Field
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, dimension, pt
from pilchard.priors.resolve import Priors


class Mortality:
    """M (year, age) is the parameter `scale` times a table, which is all ones if M is one number. A
    `field` holds any deviations of log M. With breakpoints, it is a sum of such `terms`, one for each. If
    the tables differ by season, so does M, and the season is its first axis."""

    def __init__(self, config: ModelFile, data: xr.Dataset) -> None:
        from_table = config.biology.natural_mortality is not None
        self.calendar = config.calendar
        self.scale = "natural_mortality_multiplier" if from_table else "natural_mortality"
        table = data.get("seasonal_mortality", data["natural_mortality"]).values
        self.terms: dict[tuple[str, ...], np.ndarray] = {(self.scale,): table}
        if breaks := config.biology.natural_mortality_breaks:
            self.terms = _breakpoints(self.calendar, breaks)
        self.grows, self.two_areas = config.dynamics == "biomass", bool(config.outside)
        self.field = config.mortality and Field.of(
            "mortality", "log M", config.mortality, config.year_list, config.age_list
        )
        if self.two_areas:
            self.emigration = data["emigration"].values
            self.settling = data["outside_recruitment"].values

    def parameters(self) -> Iterator[tuple[object, ...]]:
        yield from self.terms
        if self.grows:
            yield ("growth_rate",)
        if self.two_areas:
            yield from [("emigration_rate",), ("outside_recruitment",), ("initial_outside",)]

    def typical(self, priors: Priors) -> np.ndarray:
        """(year, age): M at the medians of its priors."""
        natural = sum(
            priors[key[0]][key[1:]].quantile(0.5) * table for key, table in self.terms.items()
        )
        return np.asarray(natural if np.ndim(natural) == 2 else np.mean(natural, axis=0))

    def natural(self, parameters: Parameters) -> Tensor:
        """M with no deviations, less any growth."""
        terms = [parameters.by_year(*key)[..., None] * table for key, table in self.terms.items()]
        natural = sum(terms[1:], terms[0])
        return natural - parameters("growth_rate") if self.grows else natural

    def add(self, parameters: Parameters, fishing: Tensor) -> Rates:
        """All the rates, given total F (season, year, age)."""
        natural, emigration = self.natural(parameters), None
        if field := self.field:
            self._realise(parameters, "usual_mortality", natural)
            natural = natural * pt.exp(field.on(field.add(parameters), self.calendar))
        self._realise(parameters, "natural_mortality_at_age", natural)
        if self.two_areas:
            emigration = parameters("emigration_rate") * self.emigration
            parameters.realise("emigration_at_age", emigration, "year", "age")
        return Rates(pt, self.calendar, fishing, natural, emigration)

    def _realise(self, parameters: Parameters, name: str, natural: Tensor) -> None:
        if natural.ndim == 2:
            parameters.realise(name, natural, "year", "age")
        else:
            seasons = dimension("season", range(1, self.calendar.count + 1))
            parameters.realise(name, natural.swapaxes(0, 1), "year", seasons, "age")

    def add_second_area(self, parameters: Parameters) -> list[Tensor]:
        """The share of recruits that settle outside, by year; and first-year fish there per fish inside."""
        if not self.two_areas:
            return []
        share = parameters("outside_recruitment") * self.settling
        return [parameters.realise("share_outside", share, "year"), parameters("initial_outside")]


def _breakpoints(calendar: Calendar, breaks: list[float]) -> dict[tuple[str, ...], np.ndarray]:
    """Each breakpoint's share of M at every age."""
    since = (calendar.starts - calendar.starts[calendar.birthday]) % 1
    ages = np.add.outer(since - since[calendar.recruitment], calendar.ages)
    ages = ages[0] if calendar.count == 1 else ages[:, None]
    years = np.ones((len(calendar.years), 1))
    return {
        ("natural_mortality_at_break", f"{age:g}".replace(".", "_")): np.interp(ages, breaks, unit)
        * years
        for age, unit in zip(breaks, np.eye(len(breaks)), strict=True)
    }
