"""A closed loop: each year of each simulation is observed, and assessed again at the mode."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from pilchard.advice.harvest import Rule, apply_rule
from pilchard.advice.simulations import Simulations
from pilchard.advice.strategies import AgeWorld, History
from pilchard.models.alterations import with_next_year, with_observations
from pilchard.workflow.pool import Pool
from pilchard.workflow.refits import Refit, run_refits, seed_for

log = logging.getLogger("pilchard")

# A survey or series of ages goes on if it has a value in so many last years.
ACTIVE_YEARS = 3


class Loop:
    """One rule's simulations, each with its truth, the data seen so far and its latest estimate of biomass.

    The simulations must take F at age from the last year alone, so that the fitted model can express them.
    """

    def __init__(self, simulations: Simulations) -> None:
        stock, self.world = simulations.stock, AgeWorld(simulations)
        self.fitted, self.count = stock.fitted, stock.count
        posterior = self.fitted.posterior
        own = posterior[posterior.attrs["parameters"].split()]
        places = (divmod(int(at), posterior.sizes["draw"]) for at in stock.chosen)
        self.truths = [own.isel(chain=chain, draw=draw, drop=True) for chain, draw in places]
        self.assessments = [self.fitted.assessment] * self.count
        self.estimates = np.full(self.count, float(posterior["biomass"].isel(year=-1).median()))
        selectivity = stock.value("selectivity")[:, : len(self.fitted.config.fleets), -1]
        self.recent_f = stock.conditions.caught.sum(axis=2).T / selectivity.sum(axis=2)
        self.years: list[tuple[np.ndarray, ...]] = []

    def fish(self, rule: Rule, implementation: np.ndarray) -> None:
        """Set the catch from the estimates, take it, and add the year to each simulation's data and truth."""
        course, config = self.world.course, self.fitted.config
        wanted = apply_rule(rule, self.estimates, self.world.seen()[1]) * implementation
        multiplier = course.multiplier_for("catch", wanted)[0]
        conditions, fishing = course.conditions, self.fitted.structure.fishing
        year = course.advance(multiplier)
        self.years.append((wanted, year.catch, year.biomass))
        factor = np.where(fishing.directed[:, None], multiplier, 1)
        landings, discards = (
            (factor * course.population.catch(each, fishing.seasons).sum(axis=2)).T
            for each in (conditions.landed, conditions.discarded)
        )
        now = config.years[1] + len(self.years)
        sampling = self.fitted.data.isel(year=slice(-ACTIVE_YEARS, None))
        for at in range(self.count):
            self.assessments[at] = with_next_year(
                self.assessments[at], landings[at], discards[at], sampling
            )
            log_f = np.log(np.maximum(self.recent_f[at] * factor[:, at], 1e-12))
            self.truths[at] = _extended(
                self.truths[at], "log_f", log_f, [f"{name} {now}" for name in config.fleets]
            )
            self.truths[at] = _extended(
                self.truths[at], "log_recruitment", np.log(year.recruitment[[at]]), [now]
            )

    def learn(self, at: int, fit: xr.Dataset) -> None:
        """If the refit failed, the last estimate stands."""
        drawn = {
            str(name)[6:]: each.values
            for name, each in fit.items()
            if str(name).startswith("drawn_")
        }
        if not drawn:
            raise RuntimeError(
                f"A year of the closed loop could not be simulated. {fit.attrs['problems']}"
            )
        self.assessments[at] = with_observations(self.assessments[at], drawn)
        if fit.attrs["converged"]:
            self.estimates[at] = fit["biomass"].values[0, 0, -1]


def _extended(truth: xr.Dataset, name: str, values: np.ndarray, labels: list) -> xr.Dataset:
    (dim,) = truth[name].dims
    longer = xr.concat([truth[name], xr.DataArray(values, {dim: labels})], dim)
    return truth.drop_dims([dim]).assign({name: longer})


def closed_loops(
    simulations: Simulations,
    rules: Mapping[str, Rule],
    implementation: np.ndarray,
    seed: int,
    pool: Pool,
    store: Path | None,
) -> tuple[dict[str, History], dict[str, dict[str, float]]]:
    """Each rule's history; and its `failed_refits`, and the median and SD of its log error in biomass."""
    loops = {name: Loop(simulations) for name in rules}
    errors: dict[str, list[float]] = {name: [] for name in rules}
    for step, implemented in enumerate(implementation):
        for name, loop in loops.items():
            loop.fish(rules[name], implemented)
        if step == len(implementation) - 1:
            break
        log.info("Assessing year %d of %d", step + 1, len(implementation) - 1)
        places = {
            f"{name}, simulation {at + 1}": (name, at)
            for name in loops
            for at in range(simulations.stock.count)
        }
        refits = {
            key: Refit(
                loops[name].assessments[at],
                None,
                seed_for(seed, f"{at} {step}"),
                loops[name].truths[at],
            )
            for key, (name, at) in places.items()
        }
        for key, fit in run_refits(refits, pool, store).items():
            name, at = places[key]
            loops[name].learn(at, fit)
            error = np.log(loops[name].estimates[at] / loops[name].years[-1][2][at])
            errors[name].append(error if fit.attrs["converged"] else np.nan)
    measured = {}
    for name, own in errors.items():
        found = np.array(own)[np.isfinite(own)]
        spread = (np.median(found), found.std()) if found.size else (np.nan, np.nan)
        measured[name] = {
            "failed_refits": len(own) - len(found),
            "assessment_bias": spread[0],
            "assessment_sd": spread[1],
        }
    return {name: History(*np.swapaxes(loop.years, 0, 1)) for name, loop in loops.items()}, measured
