"""A simulated state-space stock, and SAM's joint density written out from its equations."""

import numpy as np
from scipy import signal, stats

from support.stocks import Stock, lognormal, tidy

SDS = {"recruitment_sd": 0.5, "survival_sd": 0.15, "f_at_age_sd": 0.15}
AGE_CORRELATION = 0.7


def survivors(numbers, total):
    """(year, age above the first), with a plus group."""
    alive = numbers * np.exp(-total)
    return np.concatenate([alive[..., :-2], alive[..., -2:].sum(axis=-1, keepdims=True)], axis=-1)


def ar1(count, rho):
    return rho ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))


def simulate(seed=0, years=14, ages=4, first=2000, memory=1.0):
    """One fleet and two surveys. The last two ages have one F, and M is 0.3.

    Log F keeps this `memory` of its departures. Below 1, it stays plausible over centuries.
    """
    rng = np.random.default_rng(seed)
    year, age = list(range(first, first + years)), np.arange(1, ages + 1)
    weight, maturity = (0.25 * age**1.3).round(3), (1 / (1 + np.exp(2.5 - age) ** 2)).round(3)
    covariance = SDS["f_at_age_sd"] ** 2 * ar1(ages - 1, AGE_CORRELATION)
    steps = rng.multivariate_normal(np.zeros(ages - 1), covariance, years, method="cholesky")
    walk = (
        0.4
        / (1 + np.exp(1.5 - age[:-1]) ** 2)
        * np.exp(signal.lfilter([1], [1, -memory], steps, axis=0))
    )
    fishing = np.column_stack([walk, walk[:, -1]])
    total, numbers = fishing + 0.3, np.zeros((years, ages))
    numbers[0] = 100_000 * np.exp(-0.55 * (age - 1))
    numbers[:, 0] = 100_000 * rng.lognormal(0, SDS["recruitment_sd"], years)
    for y in range(1, years):
        noise = rng.lognormal(0, SDS["survival_sd"], ages - 1)
        numbers[y, 1:] = survivors(numbers[y - 1], total[y - 1]) * noise
    catch = numbers * fishing / total * -np.expm1(-total) * rng.lognormal(0, 0.15, numbers.shape)
    timings = {"spring": 0.25, "autumn": 0.75}
    seen = [
        0.002 * numbers * np.exp(-time * total) * rng.lognormal(0, 0.3, numbers.shape)
        for time in timings.values()
    ]
    tied = [*range(1, ages - 1), f"{ages - 1}-{ages}"]
    model = {
        "title": "A simulated state-space stock",
        "years": [year[0], year[-1]],
        "ages": [1, ages],
        "priors": "priors.toml",
        "data": {name: f"{name}.csv" for name in ("catch_at_age", "survey_at_age")},
        "biology": {"weight": weight.tolist(), "maturity": maturity.tolist()},
        "recruitment": {"curve": "mean", "bias_correction": False},
        "survival": {},
        "fleets": {"trawl": {"f_at_age": {"ages": tied}, "numbers_at_age": {}}},
        "surveys": {
            name: {"timing": time, "numbers_at_age": {"catchability_ages": "all"}}
            for name, time in timings.items()
        },
    }
    priors = {
        "natural_mortality": {"fixed": 0.3},
        "mean_recruitment": lognormal(100_000, 2),
        "initial_recruitment": lognormal(100_000, 2),
        "initial_numbers": lognormal(30_000, 2),
    }
    tables = {
        "landings": tidy(catch @ weight, "landings", fleet=["trawl"], year=year),
        "catch_at_age": tidy(catch, "count", fleet=["trawl"], year=year, age=age),
        "survey_at_age": tidy(seen, "count", survey=list(timings), year=year, age=age),
    }
    truth = {"ssb": numbers @ (maturity * weight), "recruitment": numbers[:, 0], "numbers": numbers}
    return Stock(model, priors, tables, truth | SDS | {"f": fishing.mean(axis=1)})


def informative(stock):
    """With priors from which whole stocks can be drawn, for calibration."""
    stock.priors |= {
        "mean_recruitment": lognormal(100_000, 0.5),
        "initial_numbers": lognormal(40_000, 0.5),
        "initial_f_at_age": lognormal(0.3, 0.3),
        "f_at_age_sd": lognormal(0.12, 0.3),
        "observation_sd": lognormal(0.25, 0.4),
        "catchability_at_age": lognormal(0.002, 0.3),
    }
    del stock.priors["initial_recruitment"]
    return stock


def normal_logp(values, covariance):
    return np.sum(stats.multivariate_normal(cov=covariance).logpdf(values))
