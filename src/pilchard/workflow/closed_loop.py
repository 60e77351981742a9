"""A closed loop: each year of each simulation is observed, and assessed again at the mode."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from pilchard.advice.harvest import Rule, apply_rule, needs_only_biomass
from pilchard.advice.simulations import Simulations
from pilchard.advice.strategies import History, RunWorld
from pilchard.models.alterations import with_next_year, with_observations
from pilchard.models.population import numbers_labels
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
        stock, self.world = simulations.stock, RunWorld(simulations)
        self.fitted, self.count = stock.fitted, stock.count
        posterior = self.fitted.posterior
        fields = [each.name for each in self.fitted.structure.fields if each.name in posterior]
        own = posterior[list(dict.fromkeys([*posterior.attrs["parameters"].split(), *fields]))]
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
        biomass, covariate = course.seen()
        if needs_only_biomass(rule):
            wanted = apply_rule(rule, self.estimates, covariate) * implementation
        else:  # it sees the true ages, at the estimated size
            wanted = self.world.advised(rule, self.estimates / biomass) * implementation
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
        states = self._states(now, factor, conditions.caught, year.recruitment)
        for at in range(self.count):
            self.assessments[at] = with_next_year(
                self.assessments[at], landings[at], discards[at], sampling
            )
            for name, (labels, values) in states.items():
                if name in self.truths[at]:
                    self.truths[at] = _extended(self.truths[at], name, values[at], labels)

    def _states(
        self, now: int, factor: np.ndarray, caught: np.ndarray, recruits: np.ndarray
    ) -> dict[str, tuple[list, np.ndarray]]:
        """The new labels, and the values (simulation, label, ...), of each state that a model may have.

        `factor` (fleet, simulation) scales the fleets' F at age, `caught`.
        """
        structure, course = self.fitted.structure, self.world.course
        simulations, step, fishing = course.simulations, len(self.years) - 1, structure.fishing
        ages, logs = structure.calendar.initial_ages, np.log(recruits[:, None])
        older = np.log(np.maximum(course.population.inside[0][:, -len(ages) :], 1e-300))
        log_f = np.log(np.maximum(self.recent_f * factor.T, 1e-12))
        states: dict[str, tuple[list, np.ndarray]] = {
            "log_f": ([f"{name} {now}" for name in fishing.names], log_f),
            "log_recruitment": ([now], logs),
            "log_numbers": (numbers_labels([now], [now], ages), np.hstack([logs, older])),
        }
        fields = {name: values[step] for name, values in simulations.continued.items()}
        for name, own in structure.selectivity.own.items():
            if own.field and name in self.fitted.varying_sources:
                fields[own.field.name] = own.field.onward(
                    simulations.stock.realised, step + 1, None
                )[-1]
        for at, name in enumerate(fishing.names):
            if walk := fishing.at_age.get(name):
                f = (caught[at] * factor[at, :, None])[
                    :, walk.field.spread(structure.calendar).argmax(axis=1)
                ]
                # A closed fishery makes no observations, so any F will do for it.
                fields[walk.field.name] = np.log(
                    np.where(f > 0, f, caught[at].max(axis=1, keepdims=True))
                )
        return states | {name: ([now], values[:, None]) for name, values in fields.items()}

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
    dim, *others = truth[name].dims
    added = xr.DataArray(values, {dim: labels} | {other: truth[other] for other in others})
    longer = xr.concat([truth[name], added], dim)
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
