"""The fitted dynamics, a year at a time, for many draws at once. Arrays are (draw, age) or (draw,).

A `multiplier` scales the directed fleets' F at age, so 1 is fishing as in the years averaged.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize.elementwise import find_root

from pilchard.data.catch_weights import fill_catch_weights
from pilchard.data.fished_ages import killed_share
from pilchard.equations.measures import Measures
from pilchard.equations.population import Fish, Population, Rates, mean_survival
from pilchard.models.processes.fishing import Fishing
from pilchard.runs.assessment_run import Fitted
from pilchard.runs.storage import flat_draws

BEYOND_ANY_F = 50


class Year(NamedTuple):
    """`catch` is the directed fleets' landings."""

    biomass: np.ndarray
    ssb: np.ndarray
    recruitment: np.ndarray
    f: np.ndarray
    catch: np.ndarray


@dataclass(frozen=True)
class Conditions:
    """Biology and fishing, averaged over some years. Rates are per year, within a fleet's season.

    `caught` is each fleet's F before any release, `killed` its F, and `landed` and `discarded` its
    weights per fish present; all are (fleet, draw, age). `natural` may first be by season.
    `emigration` is None with one area.
    """

    fishing: Fishing
    measures: Measures
    natural: np.ndarray
    emigration: np.ndarray | None
    share_outside: np.ndarray
    caught: np.ndarray
    killed: np.ndarray
    landed: np.ndarray
    discarded: np.ndarray

    @classmethod
    def of(
        cls,
        fitted: Fitted,
        draws: np.ndarray,
        years: slice,
        fleet_years: slice | None = None,
        before_closure: np.ndarray | None = None,
    ) -> Self:
        """For the draws with these numbers, over the years at these positions.

        The fleets may be averaged over other years than the biology. If the directed fleets did not fish
        in those, their F at age is its mean over the years `before_closure`.
        """
        config, structure, fleet_years = fitted.config, fitted.structure, fleet_years or years
        caught, directed = _f_before_release(fitted, draws, fleet_years), structure.fishing.directed
        if before_closure is not None:
            earlier = _f_before_release(fitted, draws, before_closure).mean(axis=2, keepdims=True)
            caught[:, directed] = earlier[:, directed]

        def by_fleet(per_fish: np.ndarray) -> np.ndarray:
            return np.einsum("dgya,gya->gda", caught, per_fish[:, fleet_years]) / caught.shape[2]

        def mean(name: str) -> np.ndarray:
            return seasons_first(fitted.realised(name, draws, year=years).mean(axis=1))

        # A future catch is of all a fleet's ages, whichever of them went unrecorded in these years.
        counts = [[config.calendar.among(config.counted_ages(x))] for x in config.fleets.values()]
        data, two_areas = fill_catch_weights(config, fitted.data)[0], structure.mortality.two_areas
        return cls(
            structure.fishing,
            structure.measures.averaged(years),
            mean("natural_mortality_at_age"),
            mean("emigration_at_age") if two_areas else None,
            mean("share_outside") if two_areas else np.zeros(len(draws)),
            caught.mean(axis=2).swapaxes(0, 1),
            by_fleet(structure.fishing.dead_share),
            *(
                by_fleet(killed_share(config, data, part) * counts * data[f"{part}_weight"].values)
                for part in ("catch", "discards")
            ),
        )

    def scaled(self, factor: np.ndarray) -> Self:
        """With each fleet's fishing multiplied by `factor` (fleet, draw, age)."""
        names = "caught", "killed", "landed", "discarded"
        return replace(self, **{name: getattr(self, name) * factor for name in names})

    @cached_property
    def _by_season(self) -> list[np.ndarray]:
        """Directed F, other F and directed landings per fish, each (season, draw, age)."""
        directed = self.fishing.directed[:, None, None]
        parts = self.killed * directed, self.killed * ~directed, self.landed * directed
        return [self.fishing.by_season(part, np) for part in parts]

    @cached_property
    def _directed(self) -> Rates:
        return Rates(np, self.fishing.calendar, self._by_season[0], self.natural)

    @cached_property
    def apical_f(self) -> np.ndarray:
        """The year's directed F at its most fished age, at a multiplier of 1."""
        return np.asarray(self._directed.f_at_age.max(axis=1))

    def share_before_spawning(self, numbers: np.ndarray) -> np.ndarray:
        """The share of the year's directed F that acts before spawning, among these fish's spawners."""
        rates, spawning = self._directed, self.measures.spawning
        season = self.fishing.calendar.spawning
        before = (rates.fishing * rates.lengths)[:season].sum(axis=0)
        before += rates.fishing[season] * spawning.f_years
        early, whole = ((f * numbers) @ spawning.output for f in (before, rates.f_at_age))
        return np.asarray(early / np.where(whole > 0, whole, np.inf))

    def multiplier_for(self, apical_f: Any) -> np.ndarray:
        """Zero in a draw with no directed fishing to scale."""
        return np.asarray(apical_f / np.where(self.apical_f > 0, self.apical_f, np.inf))

    def _rates(self, multiplier: Any) -> Rates:
        fishing = self._by_season[0] * np.reshape(multiplier, (-1, 1)) + self._by_season[1]
        return Rates(np, self.fishing.calendar, fishing, self.natural, self.emigration)

    def _settled(self, recruits: Any) -> Fish:
        return Fish(recruits * (1 - self.share_outside), recruits * self.share_outside)

    def step(
        self, fish: Fish, multiplier: Any, recruits: np.ndarray | Callable[[np.ndarray], np.ndarray]
    ) -> tuple[Population, Fish]:
        """A year and its survivors. `recruits` may be a function of its own SSB, which they do not add to."""
        rates = self._rates(multiplier)
        if callable(recruits):
            recruits = recruits(self.measures.ssb(rates.step(fish, self._settled(0))[0]))
        return rates.step(fish, self._settled(recruits))

    def measure(self, population: Population, multiplier: Any) -> Year:
        with np.errstate(invalid="ignore"):  # where there are no fish to weight F by
            series = [getattr(self.measures, name)(population) for name in Year._fields[:-1]]
        catch = multiplier * population.catch(self._by_season[2]).sum(axis=(0, 2))
        return Year._make([*series, catch])

    def solved(
        self, quantity: str, target: np.ndarray, fish: Fish, recruits: Any
    ) -> np.ndarray | None:
        """The multiplier that gives this `catch` or `f`, where that needs no trial of the whole year. It is 0
        if no directed fishing is needed, and very large if no amount would do."""
        directed, other, landed = self._by_season
        if quantity == "f" and self.measures.f_weighting == "none":
            own, rest = (
                self.measures.mean_over_ages(self._yearly(f), 1.0) for f in (directed, other)
            )
            return np.where(target > rest, (target - rest) / np.maximum(own, 1e-300), 0)
        if quantity == "f" or len(directed) > 1 or callable(recruits):
            return None
        numbers = np.column_stack([self._settled(recruits).inside, fish.inside[:, 1:]])
        rates = self._rates(0.0)
        return _newton(numbers * landed[0], directed[0], (rates.fishing + rates.loss)[0], target)

    def _yearly(self, by_season: np.ndarray) -> np.ndarray:
        return Rates(np, self.fishing.calendar, by_season, self.natural).f_at_age

    def discards(self, population: Population, multiplier: Any) -> np.ndarray:
        """The directed fleets' dead discards."""
        if not self.discarded.any():
            return np.zeros(len(self.share_outside))
        caught = population.catch(self.discarded, self.fishing.seasons)[self.fishing.directed]
        return np.asarray(multiplier * caught.sum(axis=(0, 2)))

    def equilibrium(self, multiplier: Any) -> Population:
        """A year of the equilibrium that one recruit a year leads to."""
        return self._rates(multiplier).population(self._settled(1))

    def per_recruit(self, multiplier: Any) -> Year:
        return self.measure(self.equilibrium(multiplier), multiplier)


def _newton(
    exposed: np.ndarray, f: np.ndarray, other: np.ndarray, catch: np.ndarray
) -> np.ndarray | None:
    """The multiplier m at which Baranov's equation, m sum(exposed (1 - exp(-Z)) / Z), gives `catch`.

    That rises ever more slowly, so Newton's steps approach the root from below. Where M is net of growth it
    may not, and None is returned.
    """
    if (other <= 0).any():
        return None
    multiplier, at = np.zeros(len(catch)), np.flatnonzero(catch > 0)
    while at.size:
        total = other[at] + multiplier[at, None] * f[at]
        mean = mean_survival(total, np)
        per_f = np.vecdot(exposed[at], mean)
        bend = np.vecdot(exposed[at] * f[at], (1 - mean) / total - mean)
        slope = np.maximum(per_f + multiplier[at] * bend, 1e-200)
        step = (catch[at] - multiplier[at] * per_f) / slope
        multiplier[at] += step
        at = at[
            (step > 1e-6 * multiplier[at]) & (multiplier[at] * f[at].max(axis=1) < BEYOND_ANY_F)
        ]
        at = at[f[at].any(axis=1)]
    return multiplier


def seasons_first(values: np.ndarray) -> np.ndarray:
    """A rate (draw, season, age) as `Rates` wants it. One that has no seasons is left as it is."""
    return values.swapaxes(0, 1) if values.ndim == 3 else values


def _f_before_release(fitted: Fitted, draws: np.ndarray, years: slice | np.ndarray) -> np.ndarray:
    """(draw, fleet, year, age)."""
    posterior = fitted.posterior[["selectivity", "fleet_f"]].isel(year=years)
    selectivity = posterior["selectivity"].sel(source=fitted.structure.fishing.names)
    shape = flat_draws(selectivity)[draws].astype(float)
    shape /= np.maximum(shape.max(axis=-1, keepdims=True), 1e-300)
    return np.asarray(shape * flat_draws(posterior["fleet_f"])[draws, ..., None])


def solve(
    excess: Callable[[np.ndarray], np.ndarray], low: Any, high: np.ndarray, tolerance: float = 1e-8
) -> np.ndarray:
    """Each draw's root of `excess` between `low` and `high`, or NaN if it has one sign at both."""
    trial, draws = np.nan_to_num(np.array(high, dtype=float)), np.arange(len(high))

    def some(x: np.ndarray, at: np.ndarray) -> np.ndarray:
        trial[at.astype(int)] = x
        return excess(trial)[at.astype(int)]

    with np.errstate(all="ignore"):
        found = find_root(some, (low, high), args=(draws,), tolerances={"xrtol": tolerance})
    return np.where(found.success, found.x, np.nan)
