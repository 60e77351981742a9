"""The fitted dynamics, a year at a time, for many draws at once. Arrays are (draw, age) or (draw,).

`effort` multiplies the directed fleets' F at age, so 1 is fishing as in the years averaged.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize.elementwise import find_root

from pilchard.data.catch_weights import fill_catch_weights
from pilchard.data.observations import age_mask, dead_share, killed_share
from pilchard.data.schema import ModelFile
from pilchard.data.seasons import Calendar, fleet_seasons
from pilchard.equations.survival import Fate, mean_survival
from pilchard.inference.fitted import Fitted
from pilchard.inference.run import flat_draws
from pilchard.models.definitions import managed_weight, mean_f


class Fish(NamedTuple):
    """Numbers at the start of a year, before its recruits arrive."""

    inside: np.ndarray
    outside: np.ndarray


class Year(NamedTuple):
    """`catch` is the directed fleets' landings, and `present` each season's mean numbers inside."""

    biomass: np.ndarray
    ssb: np.ndarray
    recruitment: np.ndarray
    f: np.ndarray
    catch: np.ndarray
    present: np.ndarray
    survivors: Fish


@dataclass(frozen=True)
class Conditions:
    """Biology and fishing, averaged over some years. Rates are per year, within a fleet's season.

    `caught` is each fleet's F before any release, `killed` its F, and `landed` and `discarded` its
    weights per fish present; all are (fleet, draw, age). `emigration` is None with one area.
    """

    config: ModelFile
    biology: dict[str, np.ndarray]
    natural: np.ndarray
    emigration: np.ndarray | None
    settles_outside: np.ndarray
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
        fishing: slice | None = None,
        before_closure: np.ndarray | None = None,
    ) -> Self:
        """For the draws with these numbers, over the years at these positions.

        The fleets may be averaged over other years, `fishing`, than the biology. If the directed fleets
        did not fish in those, their F at age is its mean over the years `before_closure`.
        """
        config, data = fitted.config, fitted.data.isel(year=years)
        fishing = fishing or years
        caught = _f_before_release(fitted, draws, fishing)
        if before_closure is not None:
            directed = [fleet.directed for fleet in config.fleets.values()]
            earlier = _f_before_release(fitted, draws, before_closure).mean(axis=2, keepdims=True)
            caught[:, directed] = earlier[:, directed]

        def by_fleet(per_fish: np.ndarray) -> np.ndarray:
            return np.einsum("dgya,gya->gda", caught, per_fish[:, fishing]) / caught.shape[2]

        # A future catch is of all a fleet's ages, whichever of them went unrecorded in these years.
        counts = [[age_mask(config, config.counted_ages(each))] for each in config.fleets.values()]
        weights = fill_catch_weights(config, fitted.data)[0]

        def parameter(name: str) -> np.ndarray:
            return (
                fitted.parameter(name)[draws]
                if name in fitted.assessment.priors
                else np.zeros((len(draws), 1))
            )

        mean = data.drop_dims(["fleet", "survey"]).mean("year")
        mean["output"] = (data["maturity"] * data["spawning_weight"]).mean("year")
        scale = parameter("natural_mortality") + parameter("natural_mortality_multiplier")
        return cls(
            config,
            {
                name: mean[name].values
                for name in ("weight", "output", "spawning_f_fraction", "spawning_m_fraction")
            },
            scale * mean["natural_mortality"].values - parameter("growth_rate"),
            parameter("emigration_rate") * mean["emigration"].values if config.outside else None,
            parameter("outside_recruitment")[:, 0] * float(mean.get("outside_recruitment", 0)),
            caught.mean(axis=2).swapaxes(0, 1),
            by_fleet(dead_share(config, fitted.data)),
            *(
                by_fleet(
                    killed_share(config, fitted.data, kind)
                    * counts
                    * weights[f"{kind}_weight"].values
                )
                for kind in ("catch", "discards")
            ),
        )

    def scaled(self, factor: np.ndarray) -> Self:
        """With each fleet's fishing multiplied by `factor` (fleet, draw, age)."""
        return replace(
            self,
            caught=self.caught * factor,
            killed=self.killed * factor,
            landed=self.landed * factor,
            discarded=self.discarded * factor,
        )

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.config)

    @cached_property
    def directed(self) -> np.ndarray:
        return np.array([fleet.directed for fleet in self.config.fleets.values()])

    @cached_property
    def _by_season(self) -> list[np.ndarray]:
        """Directed F, other F and directed landings per fish, each (season, draw, age)."""
        own = fleet_seasons(self.config) == np.arange(self.calendar.count)[:, None]
        parts = (
            (self.directed, self.killed),
            (~self.directed, self.killed),
            (self.directed, self.landed),
        )
        return [np.einsum("sg,gda->sda", 1.0 * (own & which), values) for which, values in parts]

    @cached_property
    def apical_f(self) -> np.ndarray:
        """The year's directed F at its most fished age, at an effort of 1."""
        return np.asarray(np.tensordot(self.calendar.lengths, self._by_season[0], 1).max(axis=1))

    def share_before_spawning(self, numbers: np.ndarray) -> np.ndarray:
        """The share of the year's directed F that acts before spawning, among these fish's spawners."""
        calendar, rates = self.calendar, self._by_season[0]
        elapsed = np.where(np.arange(calendar.count) < calendar.spawning, calendar.lengths, 0)
        before = np.tensordot(elapsed, rates, 1)
        before += rates[calendar.spawning] * self.biology["spawning_f_fraction"]
        early, whole = (
            (f * numbers) @ self.biology["output"]
            for f in (before, np.tensordot(calendar.lengths, rates, 1))
        )
        return np.asarray(early / np.where(whole > 0, whole, np.inf))

    def effort_for(self, apical_f: Any) -> np.ndarray:
        """Zero in a draw with no directed fishing to scale."""
        return np.asarray(apical_f / np.where(self.apical_f > 0, self.apical_f, np.inf))

    def _fishing(self, effort: Any) -> np.ndarray:
        return np.asarray(self._by_season[0] * np.reshape(effort, (-1, 1)) + self._by_season[1])

    def _fate(self, fishing: np.ndarray, years: Any, f_years: Any = None) -> Fate:
        emigration = None if self.emigration is None else self.emigration * years
        return Fate.under(
            fishing * (years if f_years is None else f_years), self.natural * years, emigration, np
        )

    def _with_recruits(self, fish: Fish, recruits: Any) -> Fish:
        inside, outside = fish.inside.copy(), fish.outside.copy()
        inside[:, 0] = recruits * (1 - self.settles_outside)
        outside[:, 0] = recruits * self.settles_outside
        return Fish(inside, outside)

    def _aged(self, numbers: np.ndarray) -> np.ndarray:
        older = np.zeros_like(numbers)
        older[:, 1:] = numbers[:, :-1]
        older[:, -1] += numbers[:, -1] * self.config.plus_group
        return older

    def year(
        self, fish: Fish, effort: Any, recruits: np.ndarray | Callable[[np.ndarray], np.ndarray]
    ) -> Year:
        """`recruits` may be a function of this same year's SSB, which they do not add to."""
        if callable(recruits):
            recruits = recruits(self.year(fish, effort, np.zeros(len(fish.inside))).ssb)
        config = self.config
        calendar = self.calendar
        biology = self.biology
        fishing = self._fishing(effort)
        loss = self.natural + (0 if self.emigration is None else self.emigration)
        starts = []
        for season, length in enumerate(calendar.lengths):
            starts.append(
                self._with_recruits(fish, recruits) if season == calendar.recruitment else fish
            )
            fish = Fish(*self._fate(fishing[season], length).survivors(*starts[-1]))
            if (season + 1) % calendar.count == calendar.birthday:
                fish = Fish(*map(self._aged, fish))
        lengths = calendar.lengths[:, None, None]
        present = np.stack([each.inside for each in starts]) * mean_survival(
            (fishing + loss) * lengths, np
        )
        season = calendar.spawning
        spawning = self._fate(
            fishing[season], biology["spawning_m_fraction"], biology["spawning_f_fraction"]
        )
        ssb = sum(spawning.survivors(*starts[season])) @ biology["output"]
        season, elapsed = calendar.locate(config.reporting.biomass_time)
        inside, outside = (
            self._fate(fishing[season], elapsed).survivors(*starts[season])
            if elapsed
            else starts[season]
        )
        counted = inside if config.reporting.biomass_area == "inside" else inside + outside
        with np.errstate(invalid="ignore"):  # where there are no fish to weight F by
            f = mean_f(config, (fishing * lengths).sum(axis=0), starts[0].inside, biology["weight"])
        catch = effort * np.einsum("sda,sda,s->d", present, self._by_season[2], calendar.lengths)
        return Year(
            counted @ managed_weight(config, biology["weight"]),
            ssb,
            recruits,
            f,
            catch,
            present,
            fish,
        )

    def per_recruit(self, effort: Any) -> Year:
        """A year of the steady stock that one recruit a year leads to."""
        calendar = self.calendar
        fishing = self._fishing(effort)
        (draws, ages) = self.natural.shape
        cycle = (calendar.birthday + np.arange(calendar.count)) % calendar.count
        fates = [
            self._fate(fishing[season], calendar.lengths[season])
            for season in range(calendar.count)
        ]

        def through(seasons: np.ndarray, fish: Fish, recruits: float) -> Fish:
            for season in seasons:
                start = (
                    self._with_recruits(fish, recruits)
                    if season == calendar.recruitment and recruits
                    else fish
                )
                fish = Fish(*fates[season].survivors(*start))
            return fish

        # From birthday to birthday: the recruits' survivors, and the shares of other fish that survive.
        ones, zeros = np.ones((draws, ages)), np.zeros((draws, ages))
        young = through(cycle, Fish(zeros, zeros), 1)
        (stays, leaves) = through(cycle, Fish(ones, zeros), 0)
        lasts = through(cycle, Fish(zeros, ones), 0).outside
        inside, outside = zeros.copy(), zeros.copy()
        inside[:, 1], outside[:, 1] = young.inside[:, 0], young.outside[:, 0]
        for age in range(1, ages - 1):
            fate = Fate(stays[:, age], leaves[:, age], lasts[:, age])
            inside[:, age + 1], outside[:, age + 1] = fate.survivors(
                inside[:, age], outside[:, age]
            )
        if self.config.plus_group:  # which has no steady size if it grows faster than it dies
            inside[:, -1] /= np.where(stays[:, -1] < 1, 1 - stays[:, -1], np.nan)
            outside[:, -1] += inside[:, -1] * leaves[:, -1]
            outside[:, -1] /= np.where(lasts[:, -1] < 1, 1 - lasts[:, -1], np.nan)
        first = through(cycle[: -calendar.birthday % calendar.count], Fish(inside, outside), 1)
        return self.year(first, effort, np.ones(draws))


def _f_before_release(fitted: Fitted, draws: np.ndarray, years: slice | np.ndarray) -> np.ndarray:
    """(draw, fleet, year, age)."""
    posterior = fitted.posterior[["selectivity", "fleet_f"]].isel(year=years)
    selectivity = posterior["selectivity"].sel(source=list(fitted.config.fleets))
    shape = flat_draws(selectivity)[draws].astype(float)
    shape /= np.maximum(shape.max(axis=-1, keepdims=True), 1e-300)
    return np.asarray(shape * flat_draws(posterior["fleet_f"])[draws, ..., None])


def solve(excess: Callable[[np.ndarray], np.ndarray], low: Any, high: np.ndarray) -> np.ndarray:
    """Each draw's root of `excess` between `low` and `high`, or NaN if it has one sign at both."""
    trial = np.nan_to_num(np.array(high, dtype=float))

    def some(x: np.ndarray, at: np.ndarray) -> np.ndarray:
        trial[at.astype(int)] = x
        return excess(trial)[at.astype(int)]

    with np.errstate(all="ignore"):
        found = find_root(
            some, (low, high), args=(np.arange(len(trial)),), tolerances={"xrtol": 1e-8}
        )
    return np.where(found.success, found.x, np.nan)
