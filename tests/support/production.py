"""Stocks with only catches and CPUE, simulated in plain loops."""

import numpy as np
import pandas as pd
import tomlkit

import pilchard


def surplus(biomass, r, capacity, shape):
    if np.all(shape == 1):
        return -r * biomass * np.log(biomass / capacity)
    return r / (shape - 1) * biomass * (1 - (biomass / capacity) ** (shape - 1))


def simulate(seed=0, r=0.4, capacity=100_000.0, shape=2, years=40, peak=1.6, series=2, sd=0.06):
    """The harvest rate rises to `peak` times Fmsy and eases. Returns the two tables and the biomass."""
    rng = np.random.default_rng(seed)
    rate = r / shape * np.interp(range(years), [0, 0.6 * years, years], [0.05, peak, 0.6 * peak])
    rate *= rng.lognormal(0, 0.12, years)
    biomass = [capacity * 0.95]
    for harvest in rate[:-1]:
        now = biomass[-1]
        biomass.append(
            (now + surplus(now, r, capacity, shape) - harvest * now) * rng.lognormal(0, sd)
        )
    biomass, year = np.array(biomass), np.arange(2025 - years, 2025)
    indices = []
    for number, name in enumerate(["longline", "trawl", "gillnet"][:series]):
        own = slice((number + 1) * years // 5, None)
        values = 10.0 ** (-4 + 2 * number) * biomass[own] * rng.lognormal(0, 0.18, len(year[own]))
        indices.append(
            pd.DataFrame({"year": year[own], "index": name, "value": values, "log_se": 0.1})
        )
    return pd.DataFrame({"year": year, "catch": rate * biomass}), pd.concat(indices), biomass


def write(folder, catch=None, index=None, priors=None, **settings):
    """The template, with these tables, priors and keys in place of its own."""
    model = pilchard.init(folder, "surplus-production")
    for name, table in {"catch": catch, "index": index}.items():
        if table is not None:
            text = table if isinstance(table, str) else table.to_csv(index=False)
            (folder / f"data/{name}.csv").write_text(text)
    if settings:
        model.write_text(tomlkit.dumps(tomlkit.loads(model.read_text()).unwrap() | settings))
    if priors:
        (folder / "priors/stock.toml").write_text(tomlkit.dumps(priors))
    return model


def lognormal(median, log_sd, **keys):
    return {"distribution": "lognormal", "median": float(median), "log_sd": log_sd} | keys


def inverse_gamma(shape, scale):
    return {"distribution": "inverse-gamma", "shape": shape, "scale": scale}


# The settings of Meyer and Millar (1999), and of JABBA 1.1's base case.
PUBLISHED = {
    "south-atlantic-albacore": {
        "priors": {
            "carrying_capacity": lognormal(np.exp(5.042905), 3.7603664**-0.5),
            "intrinsic_rate": lognormal(np.exp(-1.38), 3.845**-0.5),
            "initial_depletion": {"fixed": 1},
            "process_sd": inverse_gamma(3.785518, 0.010223),
            "index_extra_sd": inverse_gamma(1.708603, 0.008613854),
        }
    },
    "south-atlantic-swordfish": {
        "production": {
            "form": "pella-tomlinson",
            "fixed_index_sd": 0.2,
            "early": {"until": 1988, "sd": 0.01},
            "min_depletion": 0.02,
            "max_depletion": {"1950": 1.1, "1951": 1.0},
        },
        "priors": {
            "production_shape": {"fixed": 1.188},
            "carrying_capacity": lognormal(200_000, 0.8326),
            "intrinsic_rate": lognormal(0.42, 0.37),
            "initial_depletion": lognormal(1, 0.2462),
            "catchability": {"distribution": "uniform", "lower": 0, "upper": 100},
            "process_sd": inverse_gamma(4, 0.01),
            "index_extra_sd": inverse_gamma(0.001, 0.001),
        },
    },
}


def reference(stocks, name, folder, **settings):
    tables = (
        (stocks / "production" / name / f"{each}.csv").read_text() for each in ("catch", "index")
    )
    return write(folder, *tables, **settings)
