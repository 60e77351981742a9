"""Each fleet's F multiplier, which is its F at a selectivity of 1. Arrays are (fleet, year)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.data.fished_ages import dead_share, fishing_years, unfitted_landings
from pilchard.equations.variation import Variation
from pilchard.models.processes.f_at_age import FAtAge
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, dimension, pm, pt
from pilchard.priors.resolve import Priors

MAX_REDRAWS = 100_000


class Fishing:
    """Log F is a random walk over each fleet's `active` years, which `starts` from the prior `initial_f`.

    Unlike independent priors on each year's F, a walk says almost nothing about stock size. Each
    year also has the factor exp(-mean over ages of (F at age / ceiling)^4). Without it, once a catch
    takes nearly all the fish of some age, every larger F would fit equally well.

    A fleet in `at_age` has a walk for each group of ages instead. That stands as its selectivity, and its
    multiplier is 1. The F of one whose `catches` are known is `solved` from them, and is no variable.
    """

    def __init__(self, config: ModelFile, data: xr.Dataset) -> None:
        fleets = config.fleets.values()
        self.calendar, self.names = config.calendar, list(config.fleets)
        self.parents = [config.parent(name) for name in self.names]
        self.seasons = np.array([config.season_of(fleet) for fleet in fleets])
        self.directed = np.array([fleet.directed for fleet in fleets])
        self.offsets = np.array([[fleet.offset] for fleet in fleets])
        self.ceilings = np.array([fleet.f_ceiling for fleet in fleets])
        self.active, self.dead_share = fishing_years(config, data), dead_share(config, data)
        self.unfitted, self.released = unfitted_landings(config), data["released"].values
        self.solved = np.array([fleet.known_catch for fleet in fleets])
        self.catches = np.where(self.solved[:, None] & ~self.unfitted, data["landings"].values, 0.0)
        self.iterations = config.catch_iterations
        self.at_age = {
            name: FAtAge(config, name, self.calendar.years[int(active.argmax())])
            for (name, fleet), active in zip(config.fleets.items(), self.active, strict=True)
            if fleet.f_at_age
        }
        self.starts = np.zeros_like(self.active)
        for starts, active, fleet in zip(self.starts, self.active, fleets, strict=True):
            for year in (config.years[0], *fleet.f_restarts):
                starts[np.flatnonzero(active & (data["year"].values >= year))[:1]] = True

    def parameters(self) -> Iterator[tuple[object, ...]]:
        for name, fleet, solved in zip(self.names, self.parents, self.solved, strict=True):
            usual = [] if solved else [("initial_f", fleet), ("f_step_sd", fleet)]
            yield from self.at_age[name].parameters() if name in self.at_age else usual

    def known(self, priors: Priors) -> np.ndarray:
        """F where it is not estimated (zero without fishing, or a fixed `initial_f`), else NaN. One that is
        to be solved is 0."""
        known = np.ones(self.active.shape)
        for at, (name, parent) in enumerate(zip(self.names, self.parents, strict=True)):
            if name not in self.at_age and not self.solved[at]:
                fixed = priors["initial_f"][parent,].fixed
                known[at] = np.where(self.starts[at], np.nan if fixed is None else fixed, np.nan)
        return np.where(self.active & ~self.solved[:, None], known, 0.0)

    def by_season(self, by_fleet: Any, xp: Any) -> Any:
        """The sum over the fleets that fish in each season."""
        seasons = range(self.calendar.count)
        return xp.stack([by_fleet[np.flatnonzero(self.seasons == s)].sum(axis=0) for s in seasons])

    def add(self, parameters: Parameters, selectivity: Tensor, start: np.ndarray) -> Tensor:
        """`selectivity` is (fleet, year, age), and `start` a first guess."""
        known = self.known(parameters.priors)
        multiplier = pt.as_tensor(np.nan_to_num(known))
        if np.isnan(known).any():
            log_f = self._walk(parameters, selectivity, known, start)
            multiplier = multiplier[np.nonzero(np.isnan(known))].set(pt.exp(log_f))
        return multiplier

    def _walk(
        self, parameters: Parameters, selectivity: Tensor, known: np.ndarray, start: np.ndarray
    ) -> Tensor:
        """Log F wherever it is not `known`."""
        fleet_at, year_at = cells = np.nonzero(np.isnan(known))
        fleets, own = np.unique(np.array(self.parents)[fleet_at], return_inverse=True)
        initial = [parameters.priors["initial_f"][name,] for name in fleets]
        centre = np.log([prior.quantile(0.5) for prior in initial])[own]
        initial_sd = np.array([prior.arguments().get("sigma", 1.0) for prior in initial])[own]
        step_sd = parameters.vector("f_step_sd", list(fleets))[own]
        # A walk follows on from the cell before it, unless it starts here or just after a fixed F.
        leg = np.cumsum(self.starts).reshape(known.shape)[cells]
        walk = Variation("random-walk", year_at.tolist(), fresh=np.diff(leg, prepend=0) > 0)
        wall = ((selectivity**2) ** 2).mean(axis=2)[cells] / self.ceilings[fleet_at] ** 4

        def logp(value: Tensor, sd: Tensor, wall: Tensor) -> Tensor:
            return walk.given(sd=sd, xp=pt).logp(value - centre) - pt.sum(wall * pt.exp(4 * value))

        def draw(sd: np.ndarray, wall: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
            """Whole walks, each redrawn until the ceiling accepts it."""
            path, pending = np.empty(len(leg)), np.ones(len(leg), dtype=bool)
            for _ in range(MAX_REDRAWS):
                path[pending] = (centre + walk.given(sd=sd).path(rng.normal(size=len(leg))))[
                    pending
                ]
                cost = np.bincount(leg, wall * np.exp(4 * np.minimum(path, 50)))
                pending &= (cost > rng.exponential(size=len(cost)))[leg]
                if not pending.any():
                    return path
            raise ValueError("The priors on F lie almost wholly above f_ceiling. Raise it.")

        labels = (f"{self.names[g]} {self.calendar.years[y]}" for g, y in zip(*cells, strict=True))
        log_f = pm.CustomDist(
            "log_f",
            pt.where(self.starts[cells], initial_sd, step_sd),
            wall,
            random=draw,
            logp=logp,
            signature="(n),(n)->(n)",
            dims=dimension("fleet_year", labels),
            support_point=lambda *_: pt.as_tensor(np.log(start[cells])),
        )
        return parameters.state(log_f)
