"""Reference points, draw by draw. One that does not exist in a draw is NaN there."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pilchard.advice import long_term
from pilchard.advice.dynamics import solve
from pilchard.advice.posterior_stock import Equilibrium, FittedStock
from pilchard.advice.production import stock_of
from pilchard.config.advising import LongTerm
from pilchard.config.harvest_rules import named_level
from pilchard.diagnostics.evidence import ESTIMATE, summarised
from pilchard.errors import InputError
from pilchard.models.observations.kind import INTERVAL
from pilchard.runs.storage import stored_tables

# Directed F at the most fished age. No point is looked for beyond the last.
GRID = np.append(0, np.geomspace(0.02, 10, 19))
SLOPE_STEP = 1e-4
CURVE_DRAWS = 500
# F40% is the proxy for Fmsy of most US councils.
USUAL_PROXY = 0.4


class Missing(InputError):
    """A reference point that a rule or an option names does not exist."""


def spr_name(share: float) -> str:
    return f"f{100 * share:g}%"


class ReferencePoints:
    """Each F is the run's reported `f`, with that of the fleets that are not directed included.

    Overfishing is judged against Fmsy; or against the F at the SPR `proxy`, if there is one; or against an
    `adopted` Fmsy, which is "agreed" or "stochastic". The names of the points that status is judged by end
    in `suffix`.
    """

    def __init__(self, stock: FittedStock) -> None:
        self.stock, self.conditions = stock, stock.benchmark
        self._multipliers = np.array([self.conditions.multiplier_for(f) for f in GRID])
        # No point exists if the reported F does not answer to the directed catch.
        answers = self.conditions.per_recruit(1.0).f != self.conditions.per_recruit(0.0).f
        self._step = self.conditions.multiplier_for(SLOPE_STEP) * answers
        usual = USUAL_PROXY if stock.recruitment_ignores_ssb else "none"
        advice = stock.config.advice
        simulated = stock.config.follows_ices and not advice.fmsy_proxy
        self.adopted = "agreed" if advice.agreed.fmsy else "stochastic" if simulated else ""
        proxy = "none" if self.adopted else advice.fmsy_proxy or usual
        self.proxy = None if proxy == "none" else float(proxy)
        self.suffix = "_proxy" if self.proxy or self.adopted else ""
        self.status = ["depletion", "f_over_fmsy" + self.suffix]
        self._named: dict[str, np.ndarray] = {}

    @property
    def overfishing_above(self) -> str:
        return spr_name(self.proxy) if self.proxy else f"{self.adopted} fmsy".strip()

    def multiplier_at(self, excess: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The lowest multiplier at which `excess` falls through zero."""
        low, high = np.full((2, self.stock.count), np.nan)
        waiting = (excess(self._multipliers[0]) > 0) & (self._step > 0)
        for before, multiplier in zip(self._multipliers, self._multipliers[1:], strict=False):
            if not waiting.any():
                break
            crossed = waiting & (excess(multiplier) <= 0)
            low[crossed], high[crossed] = before[crossed], multiplier[crossed]
            waiting = waiting & ~crossed
        return solve(excess, low, high)

    def _slope(
        self, curve: Callable[[np.ndarray], np.ndarray], multiplier: np.ndarray
    ) -> np.ndarray:
        low = np.maximum(multiplier - self._step, 0)
        return np.asarray((curve(low + 2 * self._step) - curve(low)) / (2 * SLOPE_STEP))

    def _ypr(self, multiplier: np.ndarray) -> np.ndarray:
        return self.conditions.per_recruit(multiplier).catch

    def multiplier_at_spr(self, share: float) -> np.ndarray:
        return self.multiplier_at(
            lambda multiplier: self.stock.spr(self.conditions.per_recruit(multiplier)) - share
        )

    def multiplier_at_f(self, f: float) -> np.ndarray:
        """0 where the fleets that are not directed reach it by themselves."""
        found = self.multiplier_at(lambda multiplier: f - self.conditions.per_recruit(multiplier).f)
        return np.where(self.conditions.per_recruit(0.0).f >= f, 0, found)

    def spent(self, share: float) -> np.ndarray:
        """Draws in which the fleets that are not directed take SPR to this share by themselves."""
        return self.stock.spr(self.conditions.per_recruit(0.0)) <= share

    @cached_property
    def msy_multiplier(self) -> np.ndarray:
        def rise(multiplier: np.ndarray) -> np.ndarray:
            slope = self._slope(lambda each: self.stock.equilibrium(each).catch, multiplier)
            return np.where(slope == 0, -1.0, slope)  # level only where the stock has collapsed

        return self.multiplier_at(rise)

    @cached_property
    def msy(self) -> Equilibrium:
        with np.errstate(all="ignore"):
            return self.stock.equilibrium(self.msy_multiplier)

    @cached_property
    def collapsed(self) -> np.ndarray:
        """Draws in which the stock dies out even with no directed fishing, so that any is overfishing."""
        return np.asarray(self.stock.equilibrium(0.0).ssb == 0)

    @cached_property
    def threshold(self) -> Equilibrium:
        """The equilibrium at the F above which there is overfishing."""
        with np.errstate(all="ignore"):
            if self.adopted:
                f = self._point("fmsy")
                return replace(self.stock.equilibrium(self.multiplier_at_f(f[0])), f=f)
            return (
                self.stock.equilibrium(self.multiplier_at_spr(self.proxy))
                if self.proxy
                else self.msy
            )

    @cached_property
    def no_room(self) -> np.ndarray:
        """Draws in which any directed catch is overfishing."""
        spent = self.spent(self.proxy) if self.proxy else False
        return np.asarray(self.collapsed & (not self.adopted) | spent)

    def above_fmsy(self, f: np.ndarray, fished: np.ndarray | bool) -> np.ndarray:
        """1 or 0 for each F (..., draw), and NaN in a draw that has no threshold."""
        most = self.threshold.f
        above = np.where(np.isnan(most), np.nan, f > most * (1 + 1e-6))
        return np.where(self.no_room, fished, above)

    @cached_property
    def limit(self) -> np.ndarray:
        """Under the ICES rule it is Blim, and otherwise a share of unfished SSB unless it is stated."""
        config = self.stock.config
        if config.advice.stated_limit or (config.follows_ices and not config.production):
            return self._point("blim")
        return np.asarray(config.advice.limit_depletion * self.stock.unfished.ssb)

    def _per_recruit_point(self, name: str) -> np.ndarray:
        """The multiplier at F0.1, Fmax or such as F40%."""
        if name.endswith("%"):
            return self.multiplier_at_spr(float(name[1:-1]) / 100)
        slope = partial(self._slope, self._ypr)
        least = 0.1 * slope(self._multipliers[0]) if name == "f0.1" else 0
        return self.multiplier_at(lambda each: slope(each) - least)

    def biomass_points(self, settings: LongTerm) -> pd.DataFrame:
        config = self.stock.config
        limit = config.advice.limit_depletion * float(np.median(self.stock.unfished.ssb))
        return long_term.biomass_points(self.stock.fitted, settings, limit)

    def with_noise(self, settings: LongTerm, seed: int) -> pd.DataFrame:
        """Blim, Bpa and the points of long-term simulation, worked out afresh."""
        fitted, biomass = self.stock.fitted, self.biomass_points(settings)
        own = ReferencePoints(stock_of(fitted, long_term.SIMULATIONS, self.stock.window))
        own.noisy = biomass
        blim, trigger = (float(np.median(own._point(name))) for name in ("blim", "btrigger"))
        simulated = long_term.simulated_points(own, settings, blim, trigger, seed)
        return pd.concat([biomass, simulated], ignore_index=True)

    @cached_property
    def noisy(self) -> pd.DataFrame:
        """Those of the points with recruitment noise that are stored in the run, or have been needed."""
        stored = stored_tables(self.stock.fitted.run, "long_term")
        return stored.get("points", pd.DataFrame(columns=long_term.COLUMNS))

    def _noisy(self, name: str) -> float:
        if name not in set(self.noisy["quantity"]):
            settings, seed = self.stock.config.advice.long_term, self.stock.fitted.run.attrs["seed"]
            quick = name in ("segmented_blim", "bpa")
            self.noisy = (
                self.biomass_points(settings) if quick else self.with_noise(settings, int(seed))
            )
        return float(self.noisy.set_index("quantity")["median"][name])

    def _point(self, name: str) -> np.ndarray:
        """One of those that a rule may name: the agreed one, if there is one."""
        if name not in self._named:
            agreed = self.stock.config.advice.agreed.model_dump().get(name.replace("-", "_"))
            with np.errstate(all="ignore"):
                self._named[name] = np.broadcast_to(
                    agreed or self._estimate(name), self.stock.count
                )
        return self._named[name]

    def _estimate(self, name: str) -> Any:
        stock = self.stock
        match name:
            case "b0":
                return stock.unfished.ssb
            case "bmsy":
                return self.threshold.ssb
            case "blim" if stock.config.production and not stock.config.advice.limit_ssb:
                return self.limit
            case "blim":
                return stock.config.advice.limit_ssb or self._noisy("segmented_blim")
            case "btrigger":
                return self._point("bpa")
            case "bpa" | "fp05" | "flim":
                return self._noisy(name)
            case "fpa":
                return self._noisy("fp05")
            case "fmsy" if not self.adopted:
                return np.where(self.collapsed, 0, self.msy.f)
            case "fmsy" | "fmsy-lower" | "fmsy-upper":  # which Fp05 caps
                own = self._noisy("stochastic_" + name.replace("-", "_"))
                return (np.minimum if name == "fmsy-lower" else np.fmin)(own, self._point("fpa"))
        if stock.config.production:
            return np.nan
        if name.startswith("b"):  # SSB per recruit at that SPR, times mean recruitment
            first, last = stock.config.advice.long_term.years or stock.config.years
            years = slice(first - stock.config.years[0], last - stock.config.years[0] + 1)
            recruits = stock.value("recruitment", years).mean(axis=1)
            return float(name[1:-1]) / 100 * stock.no_fishing.ssb * recruits
        multiplier = self._per_recruit_point(name)
        if name.endswith("%"):
            multiplier = np.where(self.spent(float(name[1:-1]) / 100), 0, multiplier)
        return np.where(multiplier == 0, 0, self.conditions.per_recruit(multiplier).f)

    def level(self, setting: float | str, letter: str, in_every_draw: bool = True) -> Any:
        """A number, or by draw the value of such as "0.8 fmsy". `letter` is f for an F and b for an SSB.

        It must exist in every draw, or else in enough of them to have a median.
        """
        if not isinstance(setting, str):
            return setting
        multiple, name = named_level(setting, letter)
        values = self._point(name)
        if (missing := int(np.isnan(values).sum())) > (0 if in_every_draw else len(values) // 2):
            what = "this F" if letter == "f" else "this SSB"
            problem = f"{what} does not exist in {missing} of {len(values)} draws."
            raise Missing(f"{problem} {self.why_missing(name)} Give a number in place of {name}.")
        return multiple * values

    @cached_property
    def by_draw(self) -> pd.DataFrame:
        return self.draws()

    def draws(self, spr: Sequence[float] | None = None) -> pd.DataFrame:
        """A column for each point, and for the terminal year's status against it."""
        names = ["f0.1", "fmax", *map(spr_name, spr or self.stock.config.advice.spr)]
        names = [] if self.stock.config.production else names
        multipliers = {name: self._per_recruit_point(name) for name in names}
        ssb, f = (self.stock.fitted.latest(name)[self.stock.chosen] for name in ("ssb", "f"))
        unfished = np.where(self.stock.unfished.ssb > 0, self.stock.unfished.ssb, np.nan)
        with np.errstate(all="ignore"):
            points = {name: self.conditions.per_recruit(at).f for name, at in multipliers.items()}
            points |= {"fmsy": self.msy.f, "msy": self.msy.catch, "ssb_msy": self.msy.ssb}
            points |= {"unfished_ssb": unfished, "limit": self.limit, "depletion": ssb / unfished}
            points |= {"ssb_over_limit": ssb / self.limit, "ssb_over_ssb_msy": ssb / self.msy.ssb}
            points["f_over_fmsy"] = f / self.msy.f
            if self.suffix:
                at = self.threshold
                points |= {"fmsy_proxy": at.f, "msy_proxy": at.catch, "ssb_msy_proxy": at.ssb}
                points |= {"ssb_over_ssb_msy_proxy": ssb / at.ssb, "f_over_fmsy_proxy": f / at.f}
            return pd.DataFrame(points).replace(np.inf, np.nan)

    def why_missing(self, name: str) -> str:
        if name in ("unfished_ssb", "depletion", "limit", "ssb_over_limit"):
            return "The unfished stock has no equilibrium size under recent biology."
        if not (self.conditions.apical_f > 0).all():
            return "No directed fleet has ever fished, so there is no F at age to scale."
        if not self._step.any():
            return "No directed fleet catches the ages that F is reported for. Change reporting.f_ages."
        if self.stock.config.production and name.endswith(("%", "f0.1", "fmax")):
            return "A surplus production model has no spawning or yield per recruit."
        simulated = name.startswith(("fmsy-", "fp", "flim")) or (name == "fmsy" and self.adopted)
        if simulated or (self.adopted and name.endswith("_proxy")):
            return "No directed F meets its definition."
        if self.stock.config.production:
            return "Yield is still rising at the largest harvest rate that can be taken."
        if name.endswith(("%", "_proxy")):
            return "No directed F brings spawning per recruit to this share."
        flat = f"Yield has no peak: it is still rising at a directed F of {GRID[-1]:g}."
        if name in ("f0.1", "fmax") or not self.collapsed.any():
            return flat
        gone = "The stock would die out even with no directed catch, so any counts as overfishing."
        always = self.collapsed[np.isnan(self.msy.f)].all()
        return gone if always else f"In some: {gone} In others: {flat}"


def summarise(points: ReferencePoints, draws: pd.DataFrame) -> pd.DataFrame:
    """The median and 95% interval over the draws in which each `exists`, and the share of those."""
    table = draws.quantile([0.5, *INTERVAL]).T.set_axis(ESTIMATE, axis=1)
    table["exists"] = draws.notna().mean()
    table["note"] = [
        points.why_missing(name) if share < 1 else "" for name, share in table["exists"].items()
    ]
    table = table.rename_axis("quantity").reset_index().assign(kind="equilibrium")
    config = points.stock.config
    if points.adopted:
        adopted = table["quantity"].isin(["fmsy_proxy", "f_over_fmsy_proxy"])
        table.loc[adopted, "kind"] = "agreed" if points.adopted == "agreed" else long_term.KINDS[1]
    if config.advice.stated_limit or (config.follows_ices and not config.production):
        kind = "agreed" if config.advice.stated_limit else long_term.KINDS[0]
        table.loc[table["quantity"].isin(["limit", "ssb_over_limit"]), "kind"] = kind
    agreed = config.advice.agreed.model_dump(exclude_none=True)
    rows = [
        (f"agreed_{name}", value, np.nan, np.nan, 1.0, "", "agreed")
        for name, value in agreed.items()
    ]
    others = points.noisy, pd.DataFrame(rows, columns=long_term.COLUMNS)
    return pd.concat([table, *filter(len, others)], ignore_index=True)


def equilibrium_curves(stock: FittedStock, highest: float) -> pd.DataFrame:
    """Catch, SSB, yield per recruit and SPR in equilibrium, as directed F rises from zero.

    At each step the draws share their directed F at the most fished age. `f` is their median reported
    F, and runs to `highest`.
    """
    conditions, rows = stock.benchmark, []
    reached = [np.median(conditions.per_recruit(conditions.multiplier_for(f)).f) for f in GRID]
    for f in np.linspace(0, np.interp(highest, reached, GRID), 41):
        equilibrium = stock.equilibrium(conditions.multiplier_for(f))
        for name in ("catch", "ssb", "ypr", "spr"):
            rows.append((name, np.median(equilibrium.f), *summarised(getattr(equilibrium, name))))
    return pd.DataFrame(rows, columns=["quantity", "f", *ESTIMATE])
