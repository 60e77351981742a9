"""Random recruitment and process deviations for projections, shared by all catch options."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pilchard.advice.dynamics import Year, seasons_first
from pilchard.advice.future_selectivity import future_conditions
from pilchard.advice.posterior_stock import FittedStock
from pilchard.errors import bad_option, suggest

# A mode is one draw, which is given so many simulations.
SIMULATIONS_OF_A_MODE = 1000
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
    A `steady` stock has no deviations but those of recruitment, and the biology of its reference points.
    There is one year more than was asked for, so that a rule can look past its last catch.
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
        steady: bool = False,
    ) -> None:
        self.stock, self.years, self.start = stock, years + 1, stock.start
        self.config, self.data = stock.config, stock.fitted.data
        self.first_year, self.expected_recruits = self.config.years[1] + 1, stock.expected_recruits
        self.recruitment = stock.fitted.structure.recruitment
        # One stream for each purpose, so that a longer projection begins as a shorter one does.
        deviations, history, steps, others = np.random.default_rng(seed).spawn(4)
        self.covariates = self._covariates(covariates or {}, history if cycle else None)
        self.conditions = [stock.benchmark if steady else stock.conditions] * self.years
        self.survival: np.ndarray = np.ones((self.years + 1, 1, 1))
        self.fitted_ssb, self.coming = stock.value("ssb").T, np.zeros((0, stock.count))
        if self.config.production:
            self._add_process_error(deviations, period)
            return
        self.fixed = None if period is None else self._redrawn(period, deviations)
        self.multiplier = np.exp(self._deviations(deviations) + (0 if steady else self._effects()))
        if steady:
            return
        if walk or settle:
            self.conditions = future_conditions(stock, self.years, steps if walk else None)
        self._continue(others)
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
        if self.recruitment.walks and period is None and years > WALK_YEARS:
            logging.getLogger("pilchard").warning(LONG_WALK)

    def _add_process_error(self, rng: np.random.Generator, period: tuple[int, int] | None) -> None:
        """That of the first year is already in the posterior."""
        if period:
            problem = "a surplus production model has no recruits. Leave it out."
            raise bad_option("recruitment_years", problem)
        noise = rng.normal(size=(self.years, self.stock.count))
        logs = np.vstack([0 * noise[0], noise]) * self.stock.realised("future_process_sd")
        self.survival = np.exp(logs)[..., None]

    def from_terminal_year(self) -> None:
        """Start a year earlier, so that a terminal year whose catch is unknown can be fished afresh. It keeps
        its own biology, its fitted recruits and its numbers at the start."""
        stock = self.stock
        self.first_year, self.start = self.config.years[1], stock.fish_in(-1)
        self.conditions = [stock.with_biology(slice(-1, None)), *self.conditions]
        self.coming = np.vstack([stock.recruits_in(-1), self.coming])
        self.fitted_ssb = self.fitted_ssb[:-1]
        self.survival = np.concatenate([np.ones_like(self.survival[:1]), self.survival])
        self.multiplier = np.vstack([self.multiplier[:1], self.multiplier])
        self.fixed = None if self.fixed is None else np.vstack([self.fixed[:1], self.fixed])

    @cached_property
    def before(self) -> Year:
        """The fitted year before the first, with the catch as it was reported."""
        stock, position = self.stock, self.first_year - 1 - self.config.years[0]
        year = stock.replay(position)[0]
        own = {name: stock.value(name, position) for name in ("biomass", "ssb")}
        return year._replace(**own, catch=stock.reported_catch(position, year.catch))

    def recruits(self, years: Sequence[Year]) -> Any:
        """Those of the year that follows `years`. At a lag of 0, they are a function of its own SSB."""
        step, lag = len(years), self.config.recruitment_lag
        if self.config.production:
            return None
        if step < len(self.coming):
            return self.coming[step]
        if self.fixed is not None:
            return self.fixed[step]

        def spawned(ssb: np.ndarray) -> np.ndarray:
            return np.asarray(self.expected_recruits(ssb) * self.multiplier[step])

        if lag == 0:
            return spawned
        return spawned(years[step - lag].ssb if step >= lag else self.fitted_ssb[step - lag])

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
        step += self.first_year - 1 - self.config.years[1]
        return own[0][step - 1] if own and step > 0 else np.full(self.stock.count, last)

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
