"""Classical estimates of daily egg production (Lo et al. 1996, 2001)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Estimate:
    """NaN stands for unknown, and `why` then says what is lacking."""

    value: float = np.nan
    cv: float = np.nan
    why: str = ""

    def __bool__(self) -> bool:
        return bool(np.isfinite(self.value))

    @property
    def variance(self) -> float:
        return (self.value * self.cv) ** 2 if self.value else 0.0

    @classmethod
    def with_variance(cls, value: float, variance: float) -> "Estimate":
        return cls(value, np.sqrt(variance) / value if value and variance >= 0 else np.nan)


def egg_densities(counts: pd.DataFrame) -> pd.Series:
    """Each stratum's count over its exposure in one year, which ranks the strata.

    Larvae are far fewer than eggs for their exposure, so they count only where no egg was caught.
    """
    eggs = counts[counts["group"].str.startswith("day")]
    used = eggs if eggs["count"].any() else counts
    totals = used.groupby("stratum")[["count", "exposure"]].sum()
    return totals["count"] / totals["exposure"]


def mortality_curve(counts: pd.DataFrame, correction: float) -> tuple[Estimate, Estimate]:
    """P0 and z of P0 exp(-z t), by least squares with weights 1 / SD of each age group.

    P0 is multiplied by `correction`, and its CV includes that bias.
    """
    density = counts["count"] / counts["exposure"]
    age = counts["age"].to_numpy()
    sd = density.groupby(counts["group"]).transform("std")
    if len(counts) < 3 or counts["group"][density > 0].nunique() < 2 or not (sd > 0).any():
        few = "eggs of fewer than two days' spawning were caught"
        unknown = Estimate(why=few if density.any() else "no tow caught eggs")
        return unknown, unknown
    from scipy.optimize import least_squares  # slow to import, and needed only with tows

    scale = np.sqrt(sd.where(sd > 0, sd[sd > 0].min())).to_numpy()
    observed = density.to_numpy()
    fit = least_squares(
        lambda p: (p[0] * np.exp(-p[1] * age) - observed) / scale, [observed.mean(), 0.3]
    )
    variances = np.diag(np.linalg.pinv(fit.jac.T @ fit.jac)) * 2 * fit.cost / (len(counts) - 2)
    if not fit.success or fit.x[0] <= 0:
        unknown = Estimate(why="the mortality curve could not be fitted")
        return unknown, Estimate(why="the curve could not be fitted")
    p0, z = fit.x
    error = np.sqrt(variances[0] * correction**2 + (p0 * (correction - 1)) ** 2)
    mortality = Estimate(z, np.sqrt(variances[1]) / abs(z))
    return Estimate(p0 * correction, error / (p0 * correction)), mortality


def ratio(values: pd.Series, sizes: pd.Series) -> Estimate:
    """The mean of `values` weighted by `sizes`, with the variance of a cluster sample."""
    mean, count = np.average(values, weights=sizes), len(values)
    spread = np.sum((sizes * (values - mean)) ** 2) / sizes.sum() ** 2
    return Estimate.with_variance(mean, spread * count / (count - 1) if count > 1 else np.nan)


def density_ratio(pumps: pd.DataFrame, low: str, high: str) -> Estimate:
    """q: eggs per minute in `low` over that in `high`, on the transects that cross both."""
    totals = pumps.groupby(["stratum", "transect"])[["eggs", "minutes"]].sum()
    rates = (totals["eggs"] / totals["minutes"]).unstack("stratum").reindex(columns=[low, high])
    rates = rates[rates[high] > 0].dropna()
    if rates.empty:
        lacking = f"no pump transect crosses {low} and has eggs in {high}"
        return Estimate(why=f"no tows, and {lacking if len(pumps) else 'no pump samples'}")
    return ratio(rates[low] / rates[high], pumps.groupby("transect")["minutes"].sum()[rates.index])


def catch_ratio(pump: pd.Series, eggs: pd.Series) -> Estimate:
    """E: mean eggs per minute at the pump over mean eggs per tow."""
    if len(pump) < 2 or not eggs.sum():
        return Estimate()
    value = pump.mean() / eggs.mean()
    return Estimate.with_variance(value, (pump - value * eggs).var() / len(pump) / eggs.mean() ** 2)


def at_known_mortality(counts: pd.DataFrame, z: float) -> Estimate:
    """P0 of a stratum that is too sparse for a curve of its own."""
    tows = counts.assign(exposure=counts["exposure"] * np.exp(-z * counts["age"]))
    totals = tows.groupby("tow")[["count", "exposure"]].sum()
    return ratio(totals["count"] / totals["exposure"], totals["exposure"])


def product(first: Estimate, second: Estimate) -> Estimate:
    """With Goodman's unbiased variance for independent estimates."""
    variance = first.value**2 * second.variance + second.value**2 * first.variance
    variance -= first.variance * second.variance
    return Estimate.with_variance(first.value * second.value, variance)
