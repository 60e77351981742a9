"""Random recruitment and process deviations for projections, shared by all catch options."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pilchard.advice.dynamics import Conditions, Year, seasons_first, solve
from pilchard.advice.future_selectivity import future_conditions
from pilchard.advice.posterior_stock import FittedStock
from pilchard.equations.population import Fish, Population
from pilchard.errors import bad_option, suggest

WALK_YEARS = 6
LONG_WALK = (
    "Note: recruitment is a random walk, so its spread grows without limit over the years ahead. For a long "
    "projection, redraw it from past years with --recruitment-years, as SAM does."
)


class Simulations:
    """Arrays are (year, draw), from the year after the terminal one.

    Recruits follow the curve, or are redrawn from those of the years in `period`. A covariate takes
    its values from `covariates`, the last of them holding on. Otherwise it stays at its last value, or
    with `cycle` replays its history from a random year. Selectivity stays at its recent mean. With
    `walk` it stays time-varying, and with `settle` it follows its expected path. Deviations in survival,
    M and catchability always continue, and `continued` holds them by name, as (year, draw, column).
    Recruits that are `coming` were spawned in the fitted years, and have been estimated with them.
    """

    def __init__(
        self,
        stock: FittedStock,
        years: int,
        seed: int,
        period: tuple[int, int] | None = None,
        covariates: Mapping[str, float | Sequence[float]] | None = None,
        cycle: bool = False,
        walk: bool = False,
        settle: bool = False,
    ) -> None:
        self.stock, self.years = stock, years
        self.config, self.data = stock.config, stock.fitted.data
        self.recruitment = stock.fitted.structure.recruitment
        # One stream for each purpose, so that a longer projection begins as a shorter one does.
        deviations, history, steps, others = np.random.default_rng(seed).spawn(4)
        self.covariates = self._covariates(covariates or {}, history if cycle else None)
        self.fixed = None if period is None else self._redrawn(period, deviations)
        self.multiplier = np.exp(self._deviations(deviations) + self._effects())
        self.conditions = [stock.conditions] * years
        if walk or settle:
            self.conditions = future_conditions(stock, years, steps if walk else None)
        self._continue(others)
        self.coming = np.zeros((0, stock.count))
        if (structure := stock.fitted.structure).year_classes:
            self.multiplier *= np.exp(stock.realised("future_regime"))
            self.coming = (
                stock.realised("coming_recruits").T if self.recruitment.lag else self.coming
            )
        if structure.next_year:
            self.conditions[0] = replace(
                self.conditions[0],
                measures=structure.next_year.in_place_of(stock.conditions.measures),
            )
        self.fitted_ssb = stock.value("ssb").T
        if self.recruitment.walks and period is None and years > WALK_YEARS:
            logging.getLogger("pilchard").warning(LONG_WALK)

    def _continue(self, rng: np.random.Generator) -> None:
        """`survival` (year, draw, age) multiplies the numbers at the start of each year."""
        stock, structure = self.stock, self.stock.fitted.structure
        survival, mortality = (
            structure.survival and structure.survival.field,
            structure.mortality.field,
        )
        fields = [
            each for each in (survival, mortality, *structure.surveying.fields.values()) if each
        ]
        self.continued = {
            field.name: field.onward(stock.realised, self.years + 1, own)
            for field, own in zip(fields, rng.spawn(len(fields)), strict=True)
        }
        self.survival = np.ones(self.years + 1)
        if survival:
            self.survival = np.exp(
                self.continued[survival.name] @ survival.spread(structure.calendar)
            )
        if mortality:
            usual = stock.realised("usual_mortality", year=slice(-stock.window, None)).mean(axis=1)
            factors = np.exp(self.continued[mortality.name] @ mortality.spread(structure.calendar))
            self.conditions = [
                replace(each, natural=seasons_first(usual) * factor)
                for each, factor in zip(self.conditions, factors, strict=False)
            ]

    def _covariates(
        self, given: Mapping[str, Any], rng: np.random.Generator | None
    ) -> dict[tuple[str, str], np.ndarray]:
        """By use and name. One that acts with a lag is given for the year of the recruits that it acts on."""
        data = self.data
        past = {
            ("recruitment", name): data["recruitment_covariate"].sel(covariate=name).values
            for name in self.config.recruitment.covariates
        }
        if name := self.config.rule_covariate:
            past["rule", name] = data["harvest_covariate"].values
        for name in given.keys() - {name for _, name in past}:
            remedy = suggest(name, dict.fromkeys(name for _, name in past))
            raise bad_option("covariates", f"the model does not use '{name}'. {remedy}")
        ahead = np.arange(self.years)[:, None] + np.zeros(self.stock.count, dtype=int)
        at = np.full_like(ahead, -1)
        if rng:
            histories = [np.zeros(data.sizes["year"]), *past.values()]
            known = np.flatnonzero(np.isfinite(histories).all(axis=0))
            at = known[(ahead + rng.integers(len(known), size=self.stock.count)) % len(known)]
        values = {key: history[at] for key, history in past.items()}
        for name, effect in self.config.recruitment.covariates.items():
            # Values that are already known but yet to act. A run saved without them has none.
            coming: Any = (
                data["unlagged_covariate"].sel(covariate=name).values[::-1][: effect.lag][::-1]
                if "unlagged_covariate" in data
                else []
            )
            for step, value in enumerate(coming):
                if np.isfinite(value):
                    values["recruitment", name][step : step + 1 if rng else None] = value
        for key in (key for key in past if key[1] in given):
            series = np.atleast_1d(np.array(given[key[1]], dtype=float))
            if not (series.ndim == 1 and series.size and np.isfinite(series).all()):
                raise bad_option(
                    "covariates", f"'{key[1]}' needs a number for each year. Give them."
                )
            values[key] = series[np.minimum(ahead, len(series) - 1)]
        return values

    def rule_covariate(self, step: int) -> np.ndarray:
        """What the rule sees when it sets the catch of year `step`: the value of the year before."""
        own = [values for (use, _), values in self.covariates.items() if use == "rule"]
        last = self.data["harvest_covariate"].values[-1]
        return own[0][step - 1] if own and step else np.full(self.stock.count, last)

    def _effects(self) -> Any:
        return sum(
            self.stock.realised("curve_effect", covariate=name)
            * (self.covariates["recruitment", name] - centre)
            for name, centre in self.recruitment.centres.items()
        )

    def _deviations(self, rng: np.random.Generator) -> np.ndarray:
        names = "future_recruitment_sd", "future_recruitment_rho", "recruitment_state"
        sd, rho, state = map(self.stock.realised, names)
        variation = self.recruitment.variation.given(sd=sd, rho=rho)
        noise = rng.normal(size=(self.years, self.stock.count))
        if self.recruitment.walks:
            return np.asarray(state + np.cumsum(sd * noise - self.recruitment.bias(sd), axis=0))
        return np.asarray(variation.onward(state, noise) - self.recruitment.bias(sd))

    def _redrawn(self, period: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        first, last = self.config.years
        if not first <= period[0] <= period[1] <= last:
            problem = f"must run forward within {first} to {last}. Change it."
            raise bad_option("recruitment_years", problem)
        years = rng.integers(period[0], period[1] + 1, (self.years, self.stock.count)) - first
        return np.asarray(self.stock.value("recruitment")[np.arange(self.stock.count), years])


class Course:
    """The stock on its way through the simulations. `years` holds each year so far."""

    def __init__(self, simulations: Simulations) -> None:
        self.simulations = simulations
        self.years: list[Year] = []
        self.fish = self._deviated(simulations.stock.start)

    def _deviated(self, survivors: Fish) -> Fish:
        factor = self.simulations.survival[len(self.years)]
        return survivors._replace(inside=survivors.inside * factor)

    @property
    def conditions(self) -> Conditions:
        return self.simulations.conditions[len(self.years)]

    def seen(self) -> tuple[np.ndarray, np.ndarray]:
        """The biomass and the covariate of the year before, from which a rule sets this year's catch. If
        the assessment reports the biomass at the start of the next year, it is this year's."""
        stock, step = self.simulations.stock, len(self.years)
        if "biomass" in stock.fitted.ahead:
            biomass = self.trial(0.0).biomass
        else:
            biomass = self.years[-1].biomass if step else stock.value("biomass")[:, -1]
        return biomass, self.simulations.rule_covariate(step)

    def trial(self, multiplier: Any) -> Year:
        return self.conditions.measure(self._step(multiplier)[0], multiplier)

    def _step(self, multiplier: Any) -> tuple[Population, Fish]:
        simulations, step = self.simulations, len(self.years)
        lag = simulations.config.recruitment_lag

        def recruits(ssb: np.ndarray) -> np.ndarray:
            return simulations.stock.expected_recruits(ssb) * simulations.multiplier[step]

        if step < len(simulations.coming):
            return self.conditions.step(self.fish, multiplier, simulations.coming[step])
        if simulations.fixed is not None:
            return self.conditions.step(self.fish, multiplier, simulations.fixed[step])
        if lag == 0:
            return self.conditions.step(self.fish, multiplier, recruits)
        parents = self.years[step - lag].ssb if step >= lag else simulations.fitted_ssb[step - lag]
        return self.conditions.step(self.fish, multiplier, recruits(parents))

    def multiplier_for(self, quantity: str, target: Any) -> tuple[np.ndarray, np.ndarray]:
        """The multiplier that gives this `catch` or `f`, and where the cap on F keeps it short of that."""
        most = self.conditions.multiplier_for(self.simulations.config.advice.max_f)
        target = np.broadcast_to(target, most.shape)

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
        self.years.append(self.conditions.measure(self.population, multiplier))
        self.fish = self._deviated(survivors)
        return self.years[-1]
