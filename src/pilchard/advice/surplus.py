"""Hannesson and Herrick's surplus-growth model, in "Catch strategies for the Pacific sardine".

    S' = max(floor, S + r S (1 - S / K) + U g(S) - catch),    U = k + m U_before + V.

g(S) is a S - b S^2 in the quadratic model, and exp(a) S^b in the logarithmic one.
"""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from scipy import optimize, stats

from pilchard.equations.lognormal import bias
from pilchard.equations.variation import Variation
from pilchard.errors import bad_input, span
from pilchard.tables.reading import AMOUNT, POSITIVE, Table, read_table

# The paper's a, b, k and m for each form of the model.
PUBLISHED = {
    "quadratic": (0.295, 5.6733e-5, 0.1709, 0.2677),
    "logarithmic": (0.1633, 0.6914, 0.0658, 0.3334),
}
FORMS = tuple(PUBLISHED)
MIN_YEARS = 15
# Above this r, the logistic has no stable equilibrium.
MAX_GROWTH = 2


@dataclass(frozen=True)
class Surplus:
    """V has mean 0 and SD `sd`. It is a shifted lognormal of `log_sd`, or normal if that is 0.

    The stock begins at `start`, with a disturbance of `disturbance` in the year before.
    """

    form: str
    r: float
    capacity: float
    a: float
    b: float
    k: float
    m: float
    sd: float
    log_sd: float
    floor: float
    start: float
    disturbance: float

    @classmethod
    def published(cls, form: str) -> Self:
        """Tables 1 and 2, in thousands of tonnes. The paper says only that V is about lognormal:
        its SD is what Table 2's p-values imply, and its `log_sd` is assumed."""
        a, b, k, m = PUBLISHED[form]
        growth = {"r": 0.2337, "capacity": 3121, "a": a, "b": b, "k": k, "m": m}
        return cls(form, **growth, sd=1.8, log_sd=0.2, floor=5, start=4000, disturbance=k / (1 - m))

    def spread(self, biomass: np.ndarray) -> np.ndarray:
        if self.form == "quadratic":
            return self.a * biomass - self.b * biomass**2
        return np.asarray(np.exp(self.a) * biomass**self.b)

    def growth(self, biomass: np.ndarray, disturbance: np.ndarray | float) -> np.ndarray:
        return self.r * biomass * (1 - biomass / self.capacity) + disturbance * self.spread(biomass)

    def disturbances(self, years: int, simulations: int, rng: np.random.Generator) -> np.ndarray:
        """U (1 + year, simulation), from the year before the first."""
        noise = rng.normal(size=(years, simulations))
        if self.log_sd:
            sd = np.sqrt(np.expm1(self.log_sd**2))
            noise = np.expm1(self.log_sd * noise - bias(self.log_sd)) / sd
        variation = Variation("ar1", sd=self.sd, rho=self.m, sd_of="innovations")
        mean = self.k / (1 - self.m)
        before = np.full((1, simulations), self.disturbance - mean)
        return mean + np.concatenate([before, variation.onward(before[0], noise)])


def estimate(form: str, path: Path, catch_share: float, decimal: str) -> tuple[Surplus, list[str]]:
    """By the paper's least squares (equations 1-6), from a table of year, biomass and catch.

    Surplus growth is the change in biomass plus `catch_share` of the catch. Returns notes too.
    """
    table = read_table(path, ["year"], {"biomass": POSITIVE, "catch": AMOUNT}, decimal=decimal)
    rows, error = table.frame.sort_values("year"), partial(bad_input, path, "")
    for column, needed in (("biomass", rows), ("catch", rows[:-1])):  # the last catch is never used
        problem = f"{column} is missing. Fill it in, or start the series after this year."
        Table(path, needed).refuse(needed[column].isna(), problem)
    if (count := len(rows)) < MIN_YEARS:
        raise error(f"has {count} years, too few for seven parameters. Give {MIN_YEARS} or more.")
    if missing := set(range(rows["year"].min(), rows["year"].max())) - set(rows["year"]):
        raise bad_input(path, f"year {span(missing)}", "is missing. Give every year.")
    every, catch = rows["biomass"].to_numpy(), rows["catch"].to_numpy()
    biomass, growth = every[:-1], np.diff(every) + catch_share * catch[:-1]
    powers = np.column_stack([biomass / every.max(), -((biomass / every.max()) ** 2)])
    units = np.array([every.max(), every.max() ** 2])
    r, crowding = np.linalg.lstsq(powers, growth)[0] / units
    deviation = growth - r * biomass + crowding * biomass**2
    if min(r, crowding) <= 0 or not np.abs(deviation).min() > 0:
        problem = "its growth does not rise and then fall with biomass, so gives no r and K."
        raise error(f"{problem} Use a longer series.")
    if r > MAX_GROWTH:
        raise error(
            f"gives a growth rate of {r:.3g} a year. Put biomass and catch in the same unit."
        )
    if form == "quadratic":
        a, b = np.linalg.lstsq(powers, np.abs(deviation))[0] / units
    else:
        b, a = np.polyfit(np.log(biomass), np.log(np.abs(deviation)), 1)
    model = Surplus(form, r, r / crowding, a, b, 0, 0, 0, 0, every.min(), every[-1], 0)
    if (model.spread(biomass) <= 0).any():
        problem = "its quadratic spread falls to zero within the series."
        raise error(f"{problem} Use the logarithmic model.")
    u = deviation / model.spread(biomass)
    m, k = np.polyfit(u[:-1], u[1:], 1)
    if abs(m) >= 1:
        problem = f"its disturbances have a serial correlation of {m:.2f}, so never settle."
        raise error(f"{problem} Use a longer series.")
    v = u[1:] - k - m * u[:-1]
    skew, log_sd = float(stats.skew(v)), 0.0
    if skew > 0.01:
        log_sd = optimize.brentq(lambda s: stats.lognorm.stats(s, moments="s") - skew, 1e-4, 3)
    return replace(model, k=k, m=m, sd=v.std(ddof=2), log_sd=log_sd, disturbance=u[-1]), table.notes
