"""Deviations over year and age, of survival, M, F, selectivity or catchability alike."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pilchard.config.groups import members
from pilchard.config.state_space import Deviations
from pilchard.equations.calendar import Calendar
from pilchard.equations.variation import Variation, standard_draws
from pilchard.errors import span
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, dimension, pm, pt, signature

type Key = tuple[str, ...]

# What a projection continues a field from. The first two are by column.
CONTINUED = ("state", "sd", "rho", "age_rho")


def variable_name(name: str, source: str) -> str:
    return f"{name}_{re.sub(r'\W', '_', source)}" if source else name


@dataclass(frozen=True)
class Field:
    """Its variable `name` is (year, column). `columns` holds the ages that share each, by label.

    `sds` has the key of each column's SD, and `rho` and `age_rho` are those of its correlations, if any.
    `title` says what deviates.
    """

    name: str
    title: str
    variation: Variation
    columns: dict[str, tuple[int, ...]]
    sds: Sequence[Key]
    rho: Key | None
    age_rho: Key | None

    @classmethod
    def of(
        cls,
        process: str,
        title: str,
        settings: Deviations,
        years: Sequence[int],
        ages: Sequence[int],
        *owner: str,
    ) -> Self:
        """Its parameters go by the name of the `process`, and of the fleet or survey that is its `owner`."""
        grouped = members(settings.ages, ages)
        groups = [
            tuple(age for age in grouped if grouped[age] == group)
            for group in dict.fromkeys(grouped.values())
        ]
        sds = members(settings.sd_ages, sorted(grouped), *owner)
        variation = Variation(
            settings.over_years,
            list(years),
            equal_ages=settings.over_ages == "equal",
            heavy_tails=settings.heavy_tails,
            sd_of=settings.sd_of,
        )
        correlated = settings.over_ages != "independent" and len(groups) > 1
        return cls(
            variable_name(f"{process.removesuffix('_deviation')}_deviation", "".join(owner)),
            title,
            variation,
            {span(group): group for group in groups},
            [(f"{process}_sd", *sds[group[0]]) for group in groups],
            (f"{process}_autocorrelation", *owner) if settings.over_years == "ar1" else None,
            (f"{process}_age_correlation", *owner) if correlated else None,
        )

    def lent(self, ages: Sequence[int]) -> Self:
        """With all of `ages` in the column of the first of them, as for a fleet's or survey's plus group."""
        columns = self.columns.items()
        return replace(
            self, columns={k: (*own, *(ages[1:] if ages[0] in own else ())) for k, own in columns}
        )

    def parameters(self) -> Iterator[Key]:
        yield from filter(None, [*self.sds, self.rho, self.age_rho])

    def on(self, values: Any, calendar: Calendar) -> Tensor:
        """From (its years, column) to (year, age), with zero where it has no value."""
        return self.variation.given(xp=pt).by_year(values, calendar.years) @ self.spread(calendar)

    def spread(self, calendar: Calendar) -> np.ndarray:
        """(column, age): 1 where an age is in a column."""
        return np.array(
            [np.isin(calendar.ages, ages) for ages in self.columns.values()], dtype=float
        )

    def arguments(self, parameters: Parameters) -> list[Tensor]:
        """The SD of each column, and the correlations between years and between ages."""
        correlations = (
            parameters(*key) if key else pt.zeros(()) for key in (self.rho, self.age_rho)
        )
        return [pt.stack([parameters(*key) for key in self.sds]), *correlations]

    def given(self, sd: Any, rho: Any, age_rho: Any, xp: Any = pt) -> Variation:
        return self.variation.given(
            sd=sd, rho=rho, age_rho=age_rho if self.age_rho else None, xp=xp
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.variation.years), len(self.columns)

    def dims(self) -> tuple[str, str]:
        years = dimension(f"{self.name}_year", self.variation.years)
        return years, dimension(f"{self.name}_ages", self.columns)

    def add(self, parameters: Parameters, origin: Tensor = 0.0) -> Tensor:
        """Its values, which deviate from an `origin` by column."""
        arguments, dims = self.arguments(parameters), self.dims()
        variation = self.given(*arguments)
        if parameters.centred:
            values = parameters.state(centred_variable(self.name, variation, dims, origin))
        else:
            plain = Variation("independent", variation.years, heavy_tails=variation.heavy_tails)
            noise = parameters.state(centred_variable(f"{self.name}_step", plain, dims))
            cells = np.arange(np.prod(self.shape)).reshape(self.shape)
            for sd, at in zip(self.sds, cells.T, strict=True):
                parameters.note_scaled(sd, noise, at)
            path = variation.path(pt.specify_shape(noise, self.shape))
            values = pm.Deterministic(self.name, origin + path, dims=dims)
        self.realise(parameters, values, arguments)
        return values

    def draw(self, arguments: Sequence[Tensor]) -> Tensor:
        """Random values, as a graph."""
        noise = pm.Normal.dist(shape=self.shape)
        if share := self.variation.heavy_tails:
            heavy = pm.StudentT.dist(3, shape=self.shape)
            noise = pt.where(pm.Bernoulli.dist(share, shape=self.shape), heavy, noise)
        return self.given(*arguments).path(noise)

    def realise(self, parameters: Parameters, values: Tensor, arguments: Sequence[Tensor]) -> None:
        for key, value in zip(CONTINUED, (values[-1], *arguments), strict=True):
            dims = [f"{self.name}_ages"][: value.ndim]
            parameters.realise(f"future_{self.name}_{key}", value, *dims)

    def onward(
        self, realised: Callable[[str], np.ndarray], years: int, rng: np.random.Generator | None
    ) -> np.ndarray:
        """(year, draw, column): its values in the years after the last. Without `rng`, the expected ones."""
        state, sd, rho, age_rho = (realised(f"future_{self.name}_{key}") for key in CONTINUED)
        shape = years, *state.shape
        noise = standard_draws(rng, shape, self.variation.heavy_tails) if rng else np.zeros(shape)
        return self.given(sd, rho[:, None], age_rho[:, None], np).onward(state, noise)


def centred_variable(
    name: str, variation: Variation, dims: Sequence[str], origin: Tensor = 0.0
) -> Tensor:
    """A random variable that is `origin` plus the values of a `variation`, whose parameters are tensors."""
    shape = tuple(len(pm.modelcontext(None).coords[dim]) for dim in dims)
    keys = ["sd", "rho", *["age_rho"] * (variation.age_rho is not None)]
    given = [origin + pt.zeros(shape), *(pt.as_tensor(getattr(variation, key)) for key in keys)]

    def logp(value: Tensor, origin: Tensor, *own: Tensor) -> Tensor:
        deviations = pt.specify_shape(value - origin, shape)
        return variation.given(xp=pt, **dict(zip(keys, own, strict=True))).logp(deviations)

    def draw(origin: np.ndarray, *own: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        noise = standard_draws(rng, shape, variation.heavy_tails)
        return np.asarray(
            origin + variation.given(xp=np, **dict(zip(keys, own, strict=True))).path(noise)
        )

    return pm.CustomDist(
        name,
        *given,
        logp=logp,
        random=draw,
        signature=signature(given),
        dims=tuple(dims),
        support_point=lambda _, size, origin, *own: origin,
    )
