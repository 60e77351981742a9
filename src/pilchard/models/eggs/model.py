"""An egg survey's samples in a PyMC model. The same code serves alone and inside an assessment.

Total egg production is in trillions of eggs a day. Since specific fecundity is eggs per gram,
biomass in tonnes is a million times their ratio.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pilchard.equations.likelihoods import DirichletMultinomial, capped
from pilchard.equations.lognormal import bias, log_sd
from pilchard.estimators.depm.classical import GRAMS_PER_TONNE, SQUARE_METRES, TRILLION
from pilchard.estimators.depm.egg_production import egg_densities
from pilchard.models.eggs.survey import EggSamples
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, dimension, row_dimension

LOG_TONNES = np.log(TRILLION / GRAMS_PER_TONNE)
# The CV of weight among the mature females of one trawl, which only sets how much a small one counts.
WEIGHT_CV = 0.2
KEYS = ["year", "stratum"]


@dataclass(frozen=True)
class Adults:
    """Logs by survey year."""

    specific_fecundity: Tensor
    sex_ratio: Tensor


def effects(parameters: Parameters, name: str, sd: str, dims: str) -> Tensor:
    """Normal effects with the SD `sd`."""
    return parameters.scale(sd, None, parameters.state(pm.Normal(name, dims=dims)), slice(None))


def _pooled(parameters: Parameters, name: str, dims: str, typical: Tensor | None = None) -> Tensor:
    """The log of a quantity that varies about its typical value."""
    centre = pt.log(parameters(name)) if typical is None else typical
    return centre + effects(parameters, f"{name}_effect", f"{name}_sd", dims)


def add_adults(samples: EggSamples, parameters: Parameters) -> Adults:
    """R, S, W and F by year, and the trawls that measure them.

    Years that borrowed one estimate share one value of each, and differ only by a further effect.
    """
    dimension("egg_year", samples.years)
    group_of_year, groups = pd.factorize(samples["surveys"]["group"])
    dims = dimension("egg_adults", groups)
    nights = samples.config.spawning_nights
    odds, weight, relative = (
        _pooled(parameters, name, dims)
        for name in ("spawning_odds", "female_weight", "relative_fecundity")
    )
    share = parameters("female_share")
    sex = -pt.softplus(-_pooled(parameters, "female_share", dims, pt.log(share / (1 - share))))
    # Of the females not spawning on the night of capture, a share p spawned on the nights counted.
    recent = pt.sigmoid(odds)
    spawning = pt.log(recent / (nights + recent))
    size = weight - pt.log(parameters("female_weight"))
    exponent = parameters("fecundity_exponent") if parameters.has("fecundity_exponent") else 1.0
    specific = sex + spawning + relative + (exponent - 1) * size

    def of(rows: pd.DataFrame) -> np.ndarray:
        return np.asarray(group_of_year[np.searchsorted(samples.years, rows["year"])])

    trawls, batches = samples["trawls"], samples["batches"]
    spawned = trawls[["day1", "day2"][:nights]].sum(axis=1)
    _observe_share(
        "egg_spawners",
        trawls,
        spawned,
        trawls["mature"] - trawls["day0"],
        recent[of(trawls)],
        parameters,
        "spawning_concentration",
    )
    _observe_share(
        "egg_females",
        trawls,
        trawls["sex_ratio"] * trawls["fish"],
        trawls["fish"],
        pt.exp(sex)[of(trawls)],
        parameters,
        "sex_concentration",
    )
    if len(weighed := trawls[trawls["weight"].notna()]):
        sd = pt.sqrt(
            parameters("trawl_weight_sd") ** 2 + WEIGHT_CV**2 / weighed["mature"].to_numpy()
        )
        _observe_mean(
            "egg_female_weight", weighed["trawl"], weighed, "weight", weight[of(weighed)], sd
        )
    if len(batches):
        logs = np.log(batches["weight"].to_numpy())
        line = (
            relative[of(batches)]
            + logs
            + (exponent - 1) * (logs - pt.log(parameters("female_weight")))
        )
        sd = parameters("fecundity_sd") / np.sqrt(batches["size"].to_numpy())
        _observe_mean("egg_batch", batches["label"], batches, "fecundity", line, sd)
    rows = samples["summaries"].query("quantity == 'specific_fecundity'")
    _observe_summary("egg_fecundity_estimate", rows, specific[of(rows)])

    by_year = specific[group_of_year]
    if (borrowed := np.flatnonzero(samples["surveys"].duplicated("group", keep=False))).size:
        own_dims = dimension("egg_borrowing_year", np.array(samples.years)[borrowed].tolist())
        own = effects(parameters, "borrowed_fecundity_effect", "borrowed_fecundity_sd", own_dims)
        by_year = by_year + pt.zeros(len(group_of_year))[borrowed].set(own)
    pm.Deterministic("specific_fecundity", pt.exp(by_year), dims="egg_year")
    if len(trawls):
        fecundity = relative + weight + (exponent - 1) * size
        for name, logs in {
            "spawning_fraction": spawning,
            "mature_weight": weight,
            "batch_fecundity": fecundity,
        }.items():
            pm.Deterministic(name, pt.exp(logs)[group_of_year], dims="egg_year")
    return Adults(by_year, sex[group_of_year])


def observe_eggs(
    samples: EggSamples, parameters: Parameters, production: Tensor, adults: Adults
) -> None:
    """Tows and published estimates, given the log of each year's total egg `production`."""
    strata = samples["strata"]
    counts = samples["counts"]
    summaries = samples["summaries"]
    settings = samples.config.eggs
    year_of = np.searchsorted(samples.years, strata["year"])
    mortality = _pooled(parameters, "egg_mortality", "egg_year")
    z = pm.Deterministic("daily_mortality", pt.exp(mortality), dims="egg_year")
    pm.Deterministic("total_egg_production", pt.exp(production), dims="egg_year")
    biomass = production - adults.specific_fecundity + LOG_TONNES
    pm.Deterministic("egg_biomass", pt.exp(biomass), dims="egg_year")
    pm.Deterministic("egg_female_biomass", pt.exp(biomass + adults.sex_ratio), dims="egg_year")

    # Density in each stratum, relative to its year's first, shares the year's eggs out by area.
    relative = pt.zeros(len(strata))
    if (later := np.flatnonzero(strata.duplicated("year"))).size:
        dims = row_dimension("stratum_effect", strata["stratum"][later], strata["year"][later])
        relative = relative[later].set(effects(parameters, "stratum_effect", "stratum_sd", dims))
    unit_areas = strata["area"].to_numpy() * SQUARE_METRES / settings.unit_area / TRILLION
    total = _sum_by(unit_areas * pt.exp(relative), year_of)
    p0 = (production - pt.log(total))[year_of] + relative
    pm.Deterministic("p0", pt.exp(p0), dims=row_dimension("p0", strata["stratum"], strata["year"]))

    def stratum_of(rows: pd.DataFrame) -> np.ndarray:
        positions = pd.Series(range(len(strata)), pd.MultiIndex.from_frame(strata[KEYS]))
        return positions.loc[pd.MultiIndex.from_frame(rows[KEYS])].to_numpy()

    for quantity, logs in {"egg_production": production, "mortality": mortality}.items():
        rows = summaries[summaries["quantity"] == quantity]
        _observe_summary(
            f"egg_{quantity.removeprefix('egg_')}_estimate",
            rows,
            logs[np.searchsorted(samples.years, rows["year"])],
        )
    if len(rows := summaries[summaries["quantity"] == "density_ratio"]):
        densest = [egg_densities(counts[counts["year"] == year]).idxmax() for year in rows["year"]]
        _observe_summary(
            "egg_pump_ratio",
            rows,
            p0[stratum_of(rows)] - p0[stratum_of(rows.assign(stratum=densest))],
        )
    if len(counts):
        at = stratum_of(counts)
        _observe_tows(
            counts,
            parameters,
            counts["exposure"].to_numpy()
            * pt.exp(p0[at] - z[year_of[at]] * counts["age"].to_numpy()),
        )
    if (empty := np.flatnonzero(strata["empty_tows"])).size:
        # Without their times of day, these tows are taken to see every age in the window evenly.
        rate, tows = z[year_of[empty]], strata["empty_tows"].to_numpy()[empty]
        days = (
            pt.exp(-rate * settings.youngest_hours / 24) - pt.exp(-rate * settings.oldest_days)
        ) / rate
        dims = row_dimension("egg_empty_survey", strata["stratum"][empty], strata["year"][empty])
        _observe_count(
            "egg_empty_survey",
            np.zeros(empty.size),
            tows * pt.exp(p0[empty]) * days,
            tows * parameters("egg_patchiness"),
            dims,
        )


def _layout(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Row numbers (group, member), padded, and where they are real."""
    member = pd.Series(groups).groupby(groups).cumcount().to_numpy()
    rows = np.full((groups.max() + 1, member.max() + 1), -1)
    rows[groups, member] = np.arange(len(groups))
    return rows, rows >= 0


def _sum_by(values: Tensor, groups: np.ndarray) -> Tensor:
    rows, real = _layout(groups)
    return (values[rows] * real).sum(axis=1)


def _observe_tows(counts: pd.DataFrame, parameters: Parameters, expected: Tensor) -> None:
    """A tow's total is negative binomial, and its split by age Dirichlet-multinomial.

    Each age's count is then overdispersed, and the ages of one tow can share a patch.
    """
    tows = counts[["year", "tow"]].drop_duplicates()
    rows, real = _layout(counts.groupby(["year", "tow"], sort=False).ngroup().to_numpy())
    observed = counts["count"].to_numpy()[rows] * real
    by_age = expected[rows] * real
    totals, mean = observed.sum(axis=1), by_age.sum(axis=1)
    _observe_count(
        "egg_tow",
        totals,
        mean,
        parameters("egg_patchiness"),
        row_dimension("egg_tow", tows["tow"], tows["year"]),
    )
    if (caught := np.flatnonzero((totals > 0) & (real.sum(axis=1) > 1))).size:
        dims = row_dimension("egg_ages", tows["tow"].iloc[caught], tows["year"].iloc[caught])
        shares = by_age[caught] / mean[caught, None]
        _observe_split(
            "egg_ages", observed[caught], shares, parameters("egg_age_concentration"), dims
        )


def _observe_count(name: str, observed: np.ndarray, mean: Tensor, shape: Tensor, dims: str) -> None:
    """Negative binomial, with variance mean + mean^2 / shape."""

    def logp(value: Tensor, mean: Tensor, shape: Tensor) -> Tensor:
        shape = capped(pt, shape, observed.max(initial=0))
        ways = pt.gammaln(value + shape) - pt.gammaln(shape) - pt.gammaln(value + 1)
        return (
            ways
            + shape * pt.log(shape)
            + value * pt.log(mean)
            - (value + shape) * pt.log(mean + shape)
        )

    def draw(mean: Any, shape: Any, rng: Any = None, size: Any = None) -> Any:
        return rng.poisson(np.minimum(rng.gamma(shape, mean / shape, size), 1e15))

    pm.CustomDist(name, mean, shape, logp=logp, random=draw, observed=observed, dims=dims)


def _observe_split(
    name: str, counts: np.ndarray, shares: Tensor, concentration: Tensor, dims: str
) -> None:
    law, size = DirichletMultinomial(), counts.sum(axis=1)
    pm.CustomDist(
        name,
        shares,
        concentration / size,
        logp=lambda value, shares, theta: law.logp(pt, value, shares, theta, size, True),
        random=lambda shares, theta, rng, **_: law.draw(rng, shares, theta, size, shares > 0),
        signature="(a),()->(a)",
        observed=counts / size[:, None],
        dims=(dims, dimension(f"{name}_part", range(counts.shape[1]))),
    )


def _observe_share(
    name: str,
    trawls: pd.DataFrame,
    some: pd.Series,
    out_of: pd.Series,
    share: Tensor,
    parameters: Parameters,
    concentration: str,
) -> None:
    """Beta-binomial: binomial in each trawl, about a share that varies between trawls."""
    if (used := np.flatnonzero(out_of > 0)).size:
        dims = row_dimension(name, trawls["trawl"].iloc[used], trawls["year"].iloc[used])
        shares = pt.stack([share, 1 - share], axis=1)[used]
        _observe_split(
            name,
            np.column_stack([some, out_of - some])[used],
            shares,
            parameters(concentration),
            dims,
        )


def _observe_mean(
    name: str, labels: pd.Series, rows: pd.DataFrame, column: str, log_mean: Tensor, sd: Tensor
) -> None:
    dims = row_dimension(name, labels, rows["year"])
    pm.LogNormal(name, log_mean - bias(sd), sd, observed=rows[column].to_numpy(), dims=dims)


def _observe_summary(name: str, rows: pd.DataFrame, log_median: Tensor) -> None:
    if len(rows):
        dims = row_dimension(name, rows["stratum"], rows["year"])
        pm.LogNormal(
            name,
            log_median,
            log_sd(rows["cv"].to_numpy()),
            observed=rows["value"].to_numpy(),
            dims=dims,
        )
