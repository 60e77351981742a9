"""Fit a state-space model: its marginal optimum, or its posterior starting from there."""

import logging
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import softmax

from pilchard.config.model_file import Sampling
from pilchard.errors import bad_input
from pilchard.inference.estimation import PILOT_DEPTH, PILOT_STEP, Fit
from pilchard.inference.modes.optimum import Mode
from pilchard.inference.samplers.nuts import SHORT_STEP, Chains, Coordinates, run_nuts
from pilchard.inference.states.approximation import (
    likelihood,
    one_step_ahead,
    standard_errors,
)
from pilchard.inference.states.curvature import Curvature
from pilchard.inference.states.following import Following
from pilchard.inference.states.laplace import Marginal, Optimum
from pilchard.models.assessment import Assessment
from pilchard.models.eggs.survey import EggSurvey

log = logging.getLogger("pilchard")

PILOT = Sampling(tune=40, draws=100, target_accept=0.8)
# The tails and R-hat need more effective draws than the checks ask of the centre.
WANTED_ESS, MOST_THINNING = 800, 3


def fit_for(inputs: Assessment | EggSurvey, *settings: Any, **options: Any) -> Fit:
    """The arguments are those of `Fit`."""
    if isinstance(inputs, Assessment) and inputs.config.state_space:
        return StateSpaceFit(inputs, *settings, **options)
    return Fit(inputs, *settings, **options)


class StateSpaceFit(Fit):
    """Where survival or production deviates, each year's states touch only those of nearby years, and
    their whitening can follow the parameters. Otherwise the model is sampled as any other is, from the
    optimum's SDs."""

    def __init__(self, inputs: Assessment, *settings: Any, **options: Any) -> None:
        self.inputs, self.follows = inputs, bool(inputs.config.survival or inputs.config.production)
        super().__init__(inputs, *settings, **options)
        self._free = self.density.with_free_f()
        self.optima: list[Optimum] = []
        self._earlier: np.ndarray | None = None

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self._free)

    @property
    def modes_found(self) -> int:
        return len(self.optima) if self.density is self._free else len(self.peaks)

    def _optimise(self, jacobian: bool) -> tuple[Marginal, Optimum]:
        marginal = Marginal(self.curvature, jacobian)
        counts = len(marginal.parameters), len(marginal.states)
        log.info("Finding the optimum of %d parameters, with %d states integrated out", *counts)
        if not (found := marginal.optima(self._free.start)):
            problem = "the states have no mode at the starting values of the parameters."
            remedy = "Check the units of the data and of the priors on the stock's size."
            raise bad_input(self.inputs.name, "", f"{problem} {remedy}")
        self.optima = found
        return marginal, found[0]

    def _weights(self) -> np.ndarray:
        return np.asarray(softmax([each.log_mass for each in self.optima]))

    def mode(self) -> tuple[xr.DataTree, Mode]:
        """With the groups `standard_errors` and `one_step_ahead`."""
        self.density = self._free
        with self._timed():
            marginal, best = self._optimise(jacobian=False)
        others = zip(self.optima[1:], self._weights()[1:], strict=True)
        self.rivals = [self._rival(each.at.point[None], weight, 0.0) for each, weight in others]
        run = self._tree(best.at.point[None, None])
        if self.predictive:
            run["standard_errors"] = standard_errors(marginal, best, run, self.inputs)
            run["one_step_ahead"] = one_step_ahead(marginal, best.at, self.inputs)
            run.attrs["negative_log_likelihood"] = likelihood(marginal, best.at, self.inputs)
        return run, Mode(best.at.point, -best.at.loss, best.gain, best.converged)

    @cached_property
    def start(self) -> tuple[Marginal, Optimum]:
        """The optimum on the scales that are sampled."""
        with self._timed():
            return self._optimise(jacobian=True)

    def sample(self, settings: Sampling) -> xr.DataTree:
        marginal, best = self.start
        if self.follows:
            self.density, self._longest = self._free, SHORT_STEP
            with self._timed():
                chains = self._thinned(settings)
            self.rivals = [
                self._rival(each.at.point[None], weight, self._share_near(each, chains.flat))
                for each, weight in zip(self.optima[1:], self._weights()[1:], strict=True)
            ]
            run = self._tree(chains.draws, chains.statistics)
        else:
            held = self._solved.process_sds
            self._solved.start[held] = best.at.point[held]
            run = super().sample(settings)
        if self.predictive:
            run["one_step_ahead"] = one_step_ahead(marginal, best.at, self.inputs)
        return run

    def _thinned(self, settings: Sampling) -> Chains:
        """If an earlier attempt mixed slowly, take several transitions for each draw that is kept, so that
        more effective draws need no more memory. A draw counts as divergent if any of its transitions was."""
        every = 1
        if self._earlier is not None:
            ess = array_stats.ess(self._earlier, chain_axis=0, draw_axis=1, method="mean").min()
            expected = ess * settings.chains * settings.draws / np.prod(self._earlier.shape[:2])
            every = int(
                np.clip(np.ceil(WANTED_ESS / np.nan_to_num(expected, nan=1)), 1, MOST_THINNING)
            )
        chains = self._run(settings.model_copy(update={"draws": every * settings.draws}))
        self._earlier = np.ascontiguousarray(chains.draws[:, ::every])
        groups = chains.statistics.reshape(settings.chains, settings.draws, every)
        statistics = groups[..., 0].copy()
        statistics["diverging"] = groups["diverging"].any(axis=2)
        statistics["n_steps"] = groups["n_steps"].sum(axis=2)
        return Chains(self._earlier, statistics, chains.gradients)

    def _share_near(self, optimum: Optimum, draws: np.ndarray) -> float:
        """Of the draws that lie on its side of the point half way between it and the best."""
        at, best = self.curvature.parameters, self.optima[0]
        own, theirs = (
            np.linalg.solve(best.root, (each[..., at] - best.at.point[at]).T)
            for each in (draws, optimum.at.point)
        )
        return float(np.mean(theirs @ own > theirs @ theirs / 2))

    @cached_property
    def _following(self) -> Following:
        return Following(*self.start)

    def _coordinates(self) -> Coordinates:
        if not self.follows:
            return super()._coordinates()
        if (draws := self._last_draws) is None:
            log.info("Learning the shape of the posterior")
            pilot = run_nuts(
                self.density, self._following, PILOT, self._rng, PILOT_DEPTH, PILOT_STEP
            )
            self.gradients, draws = self.gradients + pilot.gradients, pilot.flat
        return self._following.refined(draws)
