"""Try harvest rules on the same simulations, and measure how each performs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from pilchard.advice.course import Course
from pilchard.advice.harvest import Rule, apply_rule, needs_only_biomass
from pilchard.advice.reference import ReferencePoints
from pilchard.advice.rules import decide
from pilchard.advice.simulations import Simulations
from pilchard.advice.surplus import Surplus
from pilchard.diagnostics.evidence import ESTIMATE, summarised
from pilchard.equations.lognormal import bias, log_sd
from pilchard.equations.variation import Variation

MEASURES = ("catch", "catch_sd", "closed", "low", "biomass", "capped")


class World(Protocol):
    """An operating model under one rule. Arrays are (simulation,)."""

    def advised(self, rule: Rule, error: np.ndarray) -> np.ndarray:
        """This year's catch, if the assessed size of the stock is `error` times the true one."""

    def take(self, catch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Go on a year. Returns the catch that could be taken, and the year's biomass."""


class RunWorld:
    """A run's own stock. A rule knows each simulation's true reference points."""

    def __init__(self, simulations: Simulations, points: ReferencePoints | None = None) -> None:
        self.course, self.points = Course(simulations), points or ReferencePoints(simulations.stock)

    def advised(self, rule: Rule, error: np.ndarray) -> np.ndarray:
        if needs_only_biomass(rule):
            biomass, covariate = self.course.seen()
            return np.asarray(apply_rule(rule, biomass * error, covariate))
        assessed = self.course.misjudged(error)
        return decide(rule, assessed, self.points, single=False).catch(assessed)

    def take(self, catch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        year = self.course.advance(self.course.multiplier_for("catch", catch)[0])
        return year.catch, year.biomass


class SurplusWorld:
    """A year's catch is set from the stock at its start, and the mean of its disturbance and the last."""

    def __init__(self, model: Surplus, disturbances: np.ndarray) -> None:
        self.model, self.disturbances = model, disturbances
        self.biomass = np.full(disturbances.shape[1], float(model.start))

    def advised(self, rule: Rule, error: np.ndarray) -> np.ndarray:
        return np.asarray(
            apply_rule(rule, self.biomass * error, self.disturbances[:2].mean(axis=0))
        )

    def take(self, catch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model, start = self.model, self.biomass
        self.disturbances = self.disturbances[1:]
        spare = np.maximum(start + model.growth(start, self.disturbances[0]) - model.floor, 0)
        taken = np.minimum(catch, spare)
        self.biomass = model.floor + spare - taken
        return taken, start


@dataclass(frozen=True)
class Errors:
    """Factors (year, simulation) on the biomass that is assessed, and on the catch that is set."""

    assessment: np.ndarray
    implementation: np.ndarray

    @classmethod
    def draw(
        cls, shape: tuple[int, int], cvs: tuple[float, float], rho: float, rng: np.random.Generator
    ) -> "Errors":
        """Both are lognormal with mean 1. The first is a stationary AR(1) with correlation `rho`."""
        first, second = (each.normal(size=shape) for each in rng.spawn(2))
        first = Variation("ar1", range(len(first)), rho=rho).path(first)
        sds = log_sd(np.array(cvs))
        return cls(*(np.exp(sd * z - bias(sd)) for sd, z in zip(sds, (first, second), strict=True)))


class History(NamedTuple):
    """(year, simulation): the catch that was `wanted`, the `catch` taken and the `biomass`."""

    wanted: np.ndarray
    catch: np.ndarray
    biomass: np.ndarray


def follow(world: World, rule: Rule, errors: Errors) -> History:
    years = []
    for assessed, implemented in zip(errors.assessment, errors.implementation, strict=True):
        wanted = world.advised(rule, assessed) * implemented
        years.append((wanted, *world.take(wanted)))
    return History(*np.swapaxes(years, 0, 1))


def performance(
    histories: Mapping[str, History], low: np.ndarray | float, burn_in: int
) -> pd.DataFrame:
    """Each of MEASURES as its mean over simulations, with that mean's Monte Carlo error as `*_se`.

    `closed`, `low` and `capped` are shares of years. `catch_gap` is from the rule with the most catch: the
    simulations are shared, so it is known better than either catch.
    """
    by_simulation = {}
    for name, history in histories.items():
        wanted, catch, biomass = (each[burn_in:] for each in history)
        shares = wanted == 0, biomass < low, biomass, catch < wanted * (1 - 1e-5)
        values = catch.mean(axis=0), catch.std(axis=0), *(each.mean(axis=0) for each in shares)
        by_simulation[name] = pd.DataFrame(dict(zip(MEASURES, values, strict=True)))
    best = max((table["catch"] for table in by_simulation.values()), key=lambda catch: catch.mean())
    rows: list[dict[str, Any]] = []
    for name, table in by_simulation.items():
        table["catch_gap"] = table["catch"] - best
        rows.append({"rule": name})
        for key in table:
            rows[-1] |= {key: table[key].mean(), f"{key}_se": table[key].sem()}
    return pd.DataFrame(rows)


def trajectories(histories: Mapping[str, History], first_year: int) -> pd.DataFrame:
    rows = [
        (name, quantity, first_year + at, *estimate)
        for name, history in histories.items()
        for quantity in ("biomass", "catch")
        for at, estimate in enumerate(summarised(getattr(history, quantity), axis=1).T)
    ]
    return pd.DataFrame(rows, columns=["rule", "quantity", "year", *ESTIMATE])
