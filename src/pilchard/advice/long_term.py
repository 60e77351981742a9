"""Reference points that allow for recruitment noise, in the manner of ICES's EqSim.

Unlike EqSim, each simulation is one posterior draw, so the assessment's own uncertainty is carried.
"""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq, minimize_scalar

from pilchard.advice.course import Course
from pilchard.advice.production import stock_of
from pilchard.advice.segmented import Segmented, fit_pairs
from pilchard.advice.simulations import Simulations
from pilchard.config.advising import LongTerm
from pilchard.diagnostics.evidence import ESTIMATE, summarised
from pilchard.equations.variation import Variation
from pilchard.runs.assessment_run import Fitted

if TYPE_CHECKING:
    from pilchard.advice.reference import ReferencePoints

SIMULATIONS, YEARS, POOLED_YEARS = 400, 200, 50
# Bpa is Blim exp(Z sigma), where sigma is the SD of the last log SSB, or this if that is less.
Z_95, LEAST_SIGMA = 1.645, 0.2
RANGE_SHARE, RISK = 0.95, 0.05
# Yield is first found at these shares of the largest F.
GRID = np.geomspace(0.004, 1, 13)
KINDS = "segmented regression", "long-term simulation"
COLUMNS = ["quantity", *ESTIMATE, "exists", "note", "kind"]


def precautionary(blim: float, sigma: float) -> float:
    return float(blim * np.exp(Z_95 * max(sigma, LEAST_SIGMA)))


class Pooled(NamedTuple):
    """The last years of all simulations."""

    catch: np.ndarray
    ssb: np.ndarray


class LongRun:
    """The same simulations, fished at any F. `points` are those of their own draws."""

    def __init__(
        self, points: "ReferencePoints", settings: LongTerm, curve: Segmented | None, seed: int
    ) -> None:
        self.points, stock = points, points.stock
        self.simulations = Simulations(stock, YEARS, seed, steady=True)
        own, advice = np.random.default_rng([seed, 2]).spawn(2)
        if curve:
            self.simulations.expected_recruits = curve.expected
            self.simulations.multiplier = curve.noise(YEARS + 1, own)
        rho = settings.advice_autocorrelation
        error = Variation("ar1", range(YEARS), sd=settings.advice_sd, rho=rho, sd_of="innovations")
        self.error = np.exp(error.path(advice.normal(size=(YEARS, stock.count))))
        self.most = Course(self.simulations).most
        self.highest = float(np.median(points.conditions.per_recruit(self.most).f))
        self.at = cache(self._at)

    def _at(self, f: float, error: bool, trigger: float = 0.0) -> Pooled:
        """Below a `trigger`, F falls in proportion to the year before's SSB."""
        course, multiplier = Course(self.simulations), self.points.multiplier_at_f(f)
        multiplier = np.where(np.isnan(multiplier), self.most, multiplier)
        for year in range(YEARS):
            cut = np.minimum(course.last.ssb / trigger, 1) if trigger else 1.0
            taken = multiplier * cut * (self.error[year] if error else 1.0)
            course.advance(np.minimum(taken, self.most))
        last = course.years[-POOLED_YEARS:]
        return Pooled(
            np.array([each.catch for each in last]), np.array([each.ssb for each in last])
        )

    def median_yield(self, f: float) -> float:
        return float(np.median(self.at(f, True).catch))

    def fmsy(self) -> float:
        """NaN if yield is still rising at the largest F."""
        grid = self.highest * GRID
        best = int(np.argmax([self.median_yield(f) for f in grid]))
        if best in (0, len(grid) - 1):
            return np.nan
        bounds, options = (grid[best - 1], grid[best + 1]), {"xatol": 0.004 * grid[best]}
        found = minimize_scalar(lambda f: -self.median_yield(f), bounds=bounds, options=options)
        return float(found.x)

    def root(self, excess: Callable[[float], float], low: float = 0.0, high: float = 0.0) -> float:
        """The F between these at which `excess` changes sign, or NaN."""
        high = high or self.highest
        if not np.isfinite(low + high) or excess(low) * excess(high) >= 0:
            return np.nan
        return float(brentq(excess, low, high, rtol=2e-3))


def biomass_points(fitted: Fitted, settings: LongTerm, limit: float) -> pd.DataFrame:
    """Blim and Bpa. `limit` stands for Blim in a stock that has no recruits to fit."""
    stated, rows = fitted.config.advice.stated_limit, []
    if not fitted.config.production:
        curve = fit_pairs(stock_of(fitted), settings.years)
        rows.append(("segmented_blim", *summarised(curve.breakpoint), 1, curve.note, KINDS[0]))
        limit = float(np.median(curve.breakpoint))
    sigma = _last_sigma(fitted)
    note = f"From {'the stated' if stated else 'this'} Blim, and a sigma of {max(sigma, LEAST_SIGMA):.2f}."
    if fitted.config.production and not stated:
        note = note.replace("this Blim", "the limit")
    rows.append(
        ("bpa", precautionary(stated or limit, sigma), np.nan, np.nan, 1, note, "from Blim")
    )
    return pd.DataFrame(rows, columns=COLUMNS)


def _last_sigma(fitted: Fitted) -> float:
    ssb = fitted.latest("ssb")
    if "standard_errors" in fitted.run:
        errors = fitted.run["standard_errors"].to_dataset()["ssb"]
        return float(errors.values[-1] / ssb[0])
    return float(np.log(ssb).std())


def simulated_points(
    points: "ReferencePoints", settings: LongTerm, blim: float, trigger: float, seed: int
) -> pd.DataFrame:
    """`points` are those of SIMULATIONS draws."""
    stock, curve = points.stock, None
    segmented = settings.curve == "segmented" or (
        not settings.curve and stock.recruitment_ignores_ssb
    )
    if segmented:
        curve = fit_pairs(stock, settings.years, stock.config.advice.stated_limit)
    run = LongRun(points, settings, curve, seed)
    fmsy = run.fmsy()
    msy = run.median_yield(fmsy) if np.isfinite(fmsy) else np.nan

    def short_of_range(f: float) -> float:
        return run.median_yield(f) - RANGE_SHARE * msy

    def risk(f: float) -> float:
        return float(np.quantile(run.at(f, True, trigger).ssb, RISK) - blim)

    no_peak = f"Median yield has no peak below an F of {run.highest:.2g}."
    recruits = "a segmented regression" if segmented else "the model's own curve"
    noise = "process error" if stock.config.production else f"recruits from {recruits}"
    found = {
        "stochastic_fmsy": (fmsy, no_peak),
        "stochastic_fmsy_lower": (run.root(short_of_range, high=fmsy), no_peak),
        "stochastic_fmsy_upper": (run.root(short_of_range, low=fmsy), "Yield never falls so far."),
        "stochastic_msy": (msy, no_peak),
        "fp05": (run.root(risk), "No F up to the largest gives a risk of exactly 5%."),
        "flim": (
            run.root(lambda f: float(np.median(run.at(f, False).ssb)) - blim),
            "No F up to the largest brings the median SSB to Blim.",
        ),
    }
    if risk(0.0) <= 0:
        found["fp05"] = 0.0, ""
    rows = [
        (
            name,
            value,
            np.nan,
            np.nan,
            float(np.isfinite(value)),
            why * bool(np.isnan(value)),
            KINDS[1],
        )
        for name, (value, why) in found.items()
    ]
    table = pd.DataFrame(rows, columns=COLUMNS)
    table.loc[0, "note"] = f"{table['note'][0]} Simulated with {noise}.".strip()
    return table
