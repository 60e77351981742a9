"""A run's posterior as a stock that can be taken forward: its last state, and what recruits to it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pilchard.advice.dynamics import Conditions, Year, solve
from pilchard.data.fished_ages import in_numbers, unfitted_landings
from pilchard.equations.population import Fish, Population
from pilchard.equations.stock_recruit import CURVES
from pilchard.runs.assessment_run import Fitted
from pilchard.runs.storage import flat_draws

# At this steepness, recruitment at a twentieth of unfished SSB is still nine tenths of the unfished one.
FLAT_STEEPNESS = 0.98
# An equilibrium is looked for between these multiples of unfished recruitment.
LEAST, MOST = np.exp(-12), np.exp(6)
# The curves whose formula for the equilibrium holds at any SSB. The others' is solved for.
CLOSED_FORMS = ("beverton-holt", "ricker", "mean")


@dataclass(frozen=True)
class Equilibrium:
    """A stock in equilibrium. `spr` is SSB per recruit as a share of the unfished one."""

    f: np.ndarray
    spr: np.ndarray
    ypr: np.ndarray
    catch: np.ndarray
    ssb: np.ndarray
    biomass: np.ndarray


class FittedStock:
    """Every draw of a run, or else `count` of them, evenly spaced and repeated if need be.

    Biology is averaged over the last `window` years, and the fleets over as many years up to the last
    with a known catch, or with `forecast_f`, up to the terminal one. If the directed fishery was
    `closed` in all of those, its F at age is that of the last years in which it fished.
    `fishing_years` are the years that its F at age comes from. Those `conditions` serve projections, and
    are also the `benchmark` of reference points unless the model file names other years.
    """

    def __init__(
        self,
        fitted: Fitted,
        count: int | None = None,
        averaging_years: int | None = None,
        forecast_f: bool = False,
    ) -> None:
        self.fitted, self.config = fitted, fitted.config
        total = fitted.posterior.sizes["chain"] * fitted.posterior.sizes["draw"]
        self.count = count or total
        self.chosen = np.arange(self.count) * total // self.count
        years = np.array(self.config.year_list)
        self.window = min(averaging_years or self.config.advice.averaging_years, len(years))
        end = len(years) if forecast_f else fitted.f_year - years[0] + 1
        recent = slice(max(end - self.window, 0), end)
        fishing = fitted.structure.fishing
        fished = fishing.active[fishing.directed].any(axis=0)
        earlier = np.flatnonzero(fished[:end])[-self.window :]
        self.closed = bool(earlier.size and not fished[recent].any())
        self.fishing_years = years[earlier if self.closed else recent]
        self._fleet_years = recent, earlier if self.closed else None
        self.conditions = self.benchmark = self.with_biology(slice(-self.window, None))
        if stated := self.config.advice.reference_years:
            periods = (slice(first - years[0], last - years[0] + 1) for _, (first, last) in stated)
            self.benchmark = self._conditions(*periods)

    def _conditions(self, *years: Any) -> Conditions:
        """The arguments are the last three of `Conditions.of`."""
        return Conditions.of(self.fitted, self.chosen, *years)

    def with_biology(self, years: slice) -> Conditions:
        """Of the years at these positions, but with the fleets' recent fishing."""
        return self._conditions(years, *self._fleet_years)

    def conditions_in(self, position: int) -> Conditions:
        return self._conditions(slice(position, position + 1 or None))

    @cached_property
    def _curve(self) -> list[np.ndarray]:
        return [self.realised(f"curve_{name}") for name in ("recruits", "ssb", "steepness")]

    def value(self, name: str, position: int | slice = slice(None)) -> np.ndarray:
        """A reported quantity by draw, perhaps only in the year at this position."""
        values = flat_draws(self.fitted.posterior[name])
        return (values[:, position] if values.ndim > 1 else values)[self.chosen].astype(float)

    def realised(self, name: str, **where: Any) -> np.ndarray:
        return self.fitted.realised(name, self.chosen, **where)

    @property
    def recruitment_ignores_ssb(self) -> bool:
        """If so, equilibrium yield is yield per recruit, and Fmsy is Fmax."""
        curve = self.config.recruitment.curve
        if curve != "beverton-holt":
            return curve == "mean"
        return bool(np.median(self._curve[2]) >= FLAT_STEEPNESS)

    @cached_property
    def ssb_lag(self) -> int:
        """Years from a catch to the SSB that shows its effect: the first spawning that follows at least
        half of that year's directed F on the spawners."""
        numbers = self.replay(-1)[1].mean_inside.mean(axis=0)
        return int(np.median(self.conditions.share_before_spawning(numbers)) < 0.5 - 1e-6)

    def expected_recruits(self, ssb: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):  # a mean needs no unfished SSB, and may have none
            recruitment = self.fitted.structure.recruitment
            return np.asarray(recruitment.expected(np.maximum(ssb, 1e-280), self._curve, np))

    def replay(self, position: int, fish: Fish | None = None) -> tuple[Year, Population, Fish]:
        """A fitted year with its own biology, F and recruits, from `fish` or from its fitted numbers;
        and its survivors."""
        conditions, fish = self.conditions_in(position), fish or self.fish_in(position)
        population, survivors = conditions.step(fish, 1.0, self.recruits_in(position))
        return conditions.measure(population, 1.0), population, survivors

    def fish_in(self, position: int) -> Fish:
        """At the start of a fitted year."""
        inside = self.value("numbers", position)
        return Fish(
            inside, self.value("numbers_outside", position) if self.config.outside else 0 * inside
        )

    def recruits_in(self, position: int) -> np.ndarray:
        return self.value("recruitment", position)

    def reported_catch(self, position: int, fitted: np.ndarray) -> np.ndarray:
        """The directed landings of a year; or the `fitted` ones, if they are unknown or not by weight."""
        directed = self.fitted.structure.fishing.directed
        unusable = unfitted_landings(self.config)[:, position] | in_numbers(self.config)
        total = self.fitted.data["landings"].values[directed, position].sum()
        return fitted if unusable[directed].any() or np.isnan(total) else np.full(self.count, total)

    @cached_property
    def start(self) -> Fish:
        """The fish at the start of the year after the terminal one."""
        return self.replay(-1)[2]

    @cached_property
    def no_fishing(self) -> Year:
        return self.benchmark.scaled(np.zeros(1)).per_recruit(0.0)

    def spr(self, per_recruit: Year) -> np.ndarray:
        return np.asarray(per_recruit.ssb / self.no_fishing.ssb)

    @cached_property
    def unfished(self) -> Equilibrium:
        """With no fleet fishing, under the averaged biology."""
        return self._equilibrium(self.no_fishing)

    def equilibrium(self, multiplier: Any) -> Equilibrium:
        return self._equilibrium(self.benchmark.per_recruit(multiplier))

    def _equilibrium(self, one: Year) -> Equilibrium:
        """Where the curve gives the recruits that replace its SSB. With no such place, the stock is gone."""

        def surplus(log_recruits: np.ndarray) -> np.ndarray:
            expected = self.expected_recruits(np.exp(log_recruits) * one.ssb)
            return np.asarray(np.log(np.maximum(expected, 1e-300)) - log_recruits)

        level, unfished_ssb, steepness = self._curve
        if self.config.recruitment.curve in CLOSED_FORMS:
            with np.errstate(all="ignore"):
                relative = CURVES[self.config.recruitment.curve].equilibrium
                share = (
                    relative(one.ssb * level / unfished_ssb, steepness, np) if relative else np.nan
                )
            recruits = np.where((share > LEAST) & (share < MOST) & (one.ssb >= 0), level * share, 0)
        else:
            recruits = np.nan_to_num(
                np.exp(solve(surplus, np.log(LEAST * level), np.log(MOST * level)))
            )
        totals = (recruits * each for each in (one.catch, one.ssb, one.biomass))
        return Equilibrium(one.f, self.spr(one), one.catch, *totals)
