"""Reference points, draw by draw. One that does not exist in a draw is NaN there."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pilchard.advice.dynamics import solve
from pilchard.advice.posterior_stock import Equilibrium, FittedStock
from pilchard.diagnostics.evidence import ESTIMATE, summarised
from pilchard.models.observations.kind import INTERVAL

# Directed F at the most fished age. No point is looked for beyond the last.
GRID = np.append(0, np.geomspace(0.02, 10, 19))
SLOPE_STEP = 1e-4
CURVE_DRAWS = 500
# F40% is the proxy for Fmsy of most US councils.
USUAL_PROXY = 0.4


def spr_name(share: float) -> str:
    return f"f{100 * share:g}%"


class ReferencePoints:
    """Each F is the run's reported `f`, with that of the fleets that are not directed included.

    Overfishing is judged against Fmsy, or against the F at the SPR `proxy` if there is one. The names of
    the points that status is judged by end in `suffix`.
    """

    def __init__(self, stock: FittedStock) -> None:
        self.stock, self.conditions = stock, stock.conditions
        self._multipliers = np.array([self.conditions.multiplier_for(f) for f in GRID])
        # No point exists if the reported F does not answer to the directed catch.
        answers = self.conditions.per_recruit(1.0).f != self.conditions.per_recruit(0.0).f
        self._step = self.conditions.multiplier_for(SLOPE_STEP) * answers
        usual = USUAL_PROXY if stock.recruitment_ignores_ssb else "none"
        proxy = stock.config.advice.fmsy_proxy or usual
        self.proxy = None if proxy == "none" else float(proxy)
        self.suffix = "_proxy" if self.proxy else ""
        self.status = ["depletion", "f_over_fmsy" + self.suffix]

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
        if not self.proxy:
            return self.msy
        with np.errstate(all="ignore"):
            return self.stock.equilibrium(self.multiplier_at_spr(self.proxy))

    @cached_property
    def no_room(self) -> np.ndarray:
        """Draws in which any directed catch is overfishing."""
        return self.collapsed | (self.spent(self.proxy) if self.proxy else False)

    def above_fmsy(self, f: np.ndarray, fished: np.ndarray | bool) -> np.ndarray:
        """1 or 0 for each F (..., draw), and NaN in a draw that has no threshold."""
        most = self.threshold.f
        above = np.where(np.isnan(most), np.nan, f > most * (1 + 1e-6))
        return np.where(self.no_room, fished, above)

    @cached_property
    def limit(self) -> np.ndarray:
        advice = self.stock.config.advice
        share = advice.limit_depletion * self.stock.unfished.ssb
        return np.full(self.stock.count, advice.limit_ssb) if advice.limit_ssb else share

    def draws(self, spr: Sequence[float] | None = None) -> pd.DataFrame:
        """A column for each point, and for the terminal year's status against it."""
        slope = partial(self._slope, self._ypr)
        tenth = 0.1 * slope(self._multipliers[0])
        multipliers = {"f0.1": self.multiplier_at(lambda each: slope(each) - tenth)}
        multipliers["fmax"] = self.multiplier_at(slope)
        for share in spr or self.stock.config.advice.spr:
            multipliers[spr_name(share)] = self.multiplier_at_spr(share)
        ssb, f = (self.stock.fitted.latest(name)[self.stock.chosen] for name in ("ssb", "f"))
        unfished = np.where(self.stock.unfished.ssb > 0, self.stock.unfished.ssb, np.nan)
        with np.errstate(all="ignore"):
            points = {name: self.conditions.per_recruit(at).f for name, at in multipliers.items()}
            points |= {"fmsy": self.msy.f, "msy": self.msy.catch, "ssb_msy": self.msy.ssb}
            points |= {"unfished_ssb": unfished, "limit": self.limit, "depletion": ssb / unfished}
            points |= {"ssb_over_limit": ssb / self.limit, "ssb_over_ssb_msy": ssb / self.msy.ssb}
            points["f_over_fmsy"] = f / self.msy.f
            if self.proxy:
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
    return table.rename_axis("quantity").reset_index()


def equilibrium_curves(stock: FittedStock, highest: float) -> pd.DataFrame:
    """Catch, SSB, yield per recruit and SPR in equilibrium, as directed F rises from zero.

    At each step the draws share their directed F at the most fished age. `f` is their median reported
    F, and runs to `highest`.
    """
    conditions, rows = stock.conditions, []
    reached = [np.median(conditions.per_recruit(conditions.multiplier_for(f)).f) for f in GRID]
    for f in np.linspace(0, np.interp(highest, reached, GRID), 41):
        equilibrium = stock.equilibrium(conditions.multiplier_for(f))
        for name in ("catch", "ssb", "ypr", "spr"):
            rows.append((name, np.median(equilibrium.f), *summarised(getattr(equilibrium, name))))
    return pd.DataFrame(rows, columns=["quantity", "f", *ESTIMATE])
