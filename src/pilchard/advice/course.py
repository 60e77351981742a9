"""A stock on its way through the simulations, a year at a time. Arrays are (draw,)."""

from copy import copy
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pilchard.advice.dynamics import Conditions, Year, solve
from pilchard.equations.population import Fish

if TYPE_CHECKING:
    from pilchard.advice.simulations import Simulations


class Course:
    """`years` holds each year so far, and `discards` the directed fleets' in each. The first `intermediate`
    of them come before the year of the advice, and `capped` says where their catches were not reached."""

    def __init__(self, simulations: "Simulations") -> None:
        self.simulations, self.intermediate = simulations, 0
        self.years: list[Year] = []
        self.discards: list[np.ndarray] = []
        self.capped: list[np.ndarray] = []
        self.fish = self._deviated(simulations.start)
        self._error: Any = 1.0

    def fork(self) -> Self:
        other = copy(self)
        other.years, other.discards = [*self.years], [*self.discards]
        return other

    def misjudged(self, error: np.ndarray) -> Self:
        """The stock as an assessment would see it, if it took its size to be `error` times the truth."""
        other = self.fork()
        other.fish, other._error = Fish(*(area * error[:, None] for area in self.fish)), error
        return other

    def _deviated(self, survivors: Fish) -> Fish:
        factor = self.simulations.survival[len(self.years)]
        return survivors._replace(inside=survivors.inside * factor)

    @property
    def year(self) -> int:
        """That of the coming catch."""
        return self.simulations.first_year + len(self.years)

    @property
    def conditions(self) -> Conditions:
        return self.simulations.conditions[len(self.years)]

    @property
    def most(self) -> np.ndarray:
        """The multiplier at which a catch is capped."""
        return self.conditions.multiplier_for(self.simulations.config.advice.max_f)

    @property
    def deciding(self) -> bool:
        """Whether the coming catch is set from today's estimate, whatever the stock really is."""
        return len(self.years) <= self.intermediate

    @property
    def last(self) -> Year:
        """The year before the coming catch."""
        return self.years[-1] if self.years else self.simulations.before

    @property
    def last_ssb(self) -> np.ndarray:
        return np.asarray(self.last.ssb * self._error)

    @property
    def last_catch(self) -> np.ndarray:
        """What a change is measured from. In the year of the advice, that is any stated TAC."""
        tac = self.simulations.config.advice.last_tac
        stated = tac and len(self.years) == self.intermediate
        return np.full(len(self.last.catch), tac) if stated else self.last.catch

    def seen(self) -> tuple[np.ndarray, np.ndarray]:
        """The biomass and the covariate of the year before, from which a rule sets this year's catch. If
        the assessment reports the biomass at the start of the next year, it is this year's."""
        ahead = "biomass" in self.simulations.stock.fitted.ahead
        biomass = self.trial(0.0).biomass if ahead else self.last.biomass * self._error
        return biomass, self.simulations.rule_covariate(len(self.years))

    def _step(self, multiplier: Any) -> tuple[Any, Fish]:
        return self.conditions.step(self.fish, multiplier, self.simulations.recruits(self.years))

    def trial(self, multiplier: Any) -> Year:
        return self.conditions.measure(self._step(multiplier)[0], multiplier)

    def ssb_after(self, multiplier: Any) -> np.ndarray:
        """At the first spawning that shows the effect of this fishing, which carries on until then."""
        if not self.simulations.stock.ssb_lag:
            return self.trial(multiplier).ssb
        ahead = self.fork()
        ahead.advance(multiplier)
        return ahead.trial(multiplier).ssb

    def multiplier_for(self, quantity: str, target: Any) -> tuple[np.ndarray, np.ndarray]:
        """The multiplier that gives this `catch` or `f`, and where the cap on F keeps it short of that."""
        most = self.most
        target, recruits = (
            np.broadcast_to(target, most.shape),
            self.simulations.recruits(self.years),
        )
        if (wanted := self.conditions.solved(quantity, target, self.fish, recruits)) is not None:
            return np.minimum(wanted, most), wanted > most

        def multiplier(share: np.ndarray) -> np.ndarray:
            return self.conditions.multiplier_for(-np.log1p(-share))

        # Catch is nearly proportional to the share 1 - exp(-F), so its root is found in a few steps.
        highest = -np.expm1(-np.minimum(most * self.conditions.apical_f, 30))
        share = solve(lambda x: getattr(self.trial(multiplier(x)), quantity) - target, 0, highest)
        capped = np.isnan(share) & (target > 0)
        if quantity == "f" and capped.any():  # the other fleets may exceed the target by themselves
            capped &= self.trial(0.0).f < target
        return np.where(capped, most, np.nan_to_num(multiplier(share))), capped

    def advance(self, multiplier: Any) -> Year:
        """Go on a year, which is then `population`."""
        self.population, survivors = self._step(multiplier)
        self.discards.append(self.conditions.discards(self.population, multiplier))
        self.years.append(self.conditions.measure(self.population, multiplier))
        self.fish = self._deviated(survivors)
        return self.years[-1]
