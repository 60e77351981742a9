"""The equilibrium before the first year, under some fleets' F and a regime of recruitment."""

from collections.abc import Iterator

import numpy as np

from pilchard.config.model_file import ModelFile
from pilchard.equations.lognormal import log_sd
from pilchard.equations.population import Fish, Rates, Spawning
from pilchard.equations.stock_recruit import CURVES
from pilchard.models.processes.fishing import Fishing
from pilchard.models.processes.recruitment import Curve
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, dimension, pm, pt

# An F that would leave no stock leaves this share of unfished recruitment.
REMNANT = 1e-6


class FishedEquilibrium:
    """It has the selectivity, M and weights of the first year."""

    def __init__(self, config: ModelFile, fishing: Fishing) -> None:
        initial, self.fishing = config.initial, fishing
        self.fleets = {config.part(each.fleet, each.season): each for each in initial.fishing}
        self.offsets = {name: config.fleets[name].relative_offset for name in self.fleets}
        self.replacement = (
            CURVES[config.recruitment.curve].equilibrium if initial.on_curve else None
        )
        self.regime_weight = initial.regime_weight
        self.middle_age = max(config.ages[1] // 2 - config.ages[0], 0)

    def parameters(self) -> Iterator[tuple[object, ...]]:
        yield from (("equilibrium_fleet_f", name) for name in self.fleets)

    def add(
        self,
        parameters: Parameters,
        curve: Curve,
        natural: Tensor,
        spawning: Spawning,
        kills: Tensor,
        lands: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """Its recruitment, and its numbers at the start of the year. The arrays are by year, and the last
        two, which are at an F of 1, first by fleet."""
        fishing, natural = self.fishing, natural[..., :1, :]
        f = parameters.each(
            "equilibrium_fleet_f", [(n,) if n in self.fleets else None for n in fishing.names]
        )[:, None, None]
        rates = Rates(pt, fishing.calendar, fishing.by_season(f * kills[:, :1], pt), natural)
        one, recruits = rates.population(Fish(pt.ones(1), None)), curve.recruits
        if self.replacement:
            ssb = one.ssb_at_age(Spawning(*(each[:1] for each in spawning))).sum()
            share = self.replacement(ssb * curve.recruits / curve.ssb, curve.steepness, pt)
            recruits = recruits * pt.maximum(share, REMNANT)
        regime = parameters.before_first_year("recruitment_regime")
        recruits = recruits * pt.exp(regime)
        if self.regime_weight:
            ages = 1 / Rates.in_season(natural, 0)[0, self.middle_age] - 0.5
            pm.Potential(
                "initial_regime", -self.regime_weight * (regime * ages / curve.sd) ** 2 / 2
            )
        self._fit_catches(recruits * one.catch(f * lands[:, :1], fishing.seasons).sum(axis=(1, 2)))
        return recruits, recruits * one.inside[0, 0]

    def _fit_catches(self, by_fleet: Tensor) -> None:
        fitted = {name: each for name, each in self.fleets.items() if each.catch}
        if not fitted:
            return
        expected = by_fleet[np.array([self.fishing.names.index(name) for name in fitted])]
        pm.Deterministic("equilibrium_catch", expected, dims=dimension("equilibrium_fleet", fitted))
        observed, cv = np.array([(each.catch, each.cv) for each in fitted.values()]).T
        offset = observed * [self.offsets[name] for name in fitted]
        errors = pt.log((observed + offset) / (expected + offset)) / log_sd(cv)
        pm.Potential("equilibrium_catch_fit", -(errors**2).sum() / 2)
