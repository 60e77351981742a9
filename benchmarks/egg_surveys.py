"""Simulated patchy egg surveys: `make depm-study` measures both estimators on them.

With the argument `example`, it rewrites the data of the bundled model simulated-eggs instead.
The simulator is not the fitted model: its patches are lognormal by tow and gamma by night, eggs
develop at uneven speeds, and adults are individual fish.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import pilchard

AREAS = {"high": 20_000.0, "low": 80_000.0}
LOW_DENSITY = 0.08
# Made up: eight stages of ten hours at 14 degrees, 10% faster for each degree warmer.
STAGES = np.arange(1, 9)
SURVEY_FILE = """title = "A simulated survey"
[data]
tows = "tows.csv"
eggs = "eggs.csv"
development = "development.csv"
trawls = "trawls.csv"
females = "females.csv"
[eggs]
spawning_hour = 21
"""


def stage_ends(temperature):
    return 10 * STAGES * np.exp(-0.1 * (temperature - 14))


def simulate_adults(rng, year, count):
    """Trawls, females, and the true specific fecundity."""
    share, spawning = rng.normal(0.53, 0.04), rng.lognormal(np.log(0.12), 0.2)
    mean_weight = rng.lognormal(np.log(120), 0.15)
    relative = rng.lognormal(np.log(300), 0.08)
    trawls, females = [], []
    for trawl in range(1, count + 1):
        mature = rng.integers(12, 26)
        own = spawning * rng.gamma(10, 0.1)
        day0, day1, day2, _ = rng.multinomial(
            mature,
            np.array([1.5 * own, own, own, max(1 - 3 * own, 0)])
            / (1.5 * own + max(1 - own, 2 * own)),
        )
        sex_ratio = rng.binomial(50, rng.beta(30 * share, 30 * (1 - share))) / 50
        trawls.append((year, trawl, mature, day0, day1, day2, 50, sex_ratio, 6.0))
        weights = mean_weight * rng.lognormal(-0.005, 0.1) * rng.lognormal(-0.02, 0.2, mature)
        for number, weight in enumerate(weights):
            hydrated = number < day0
            batch = round(relative * weight * rng.lognormal(-0.02, 0.2)) if hydrated else np.nan
            females.append(
                (
                    year,
                    trawl,
                    round(weight * (1 + 0.12 * hydrated), 1),
                    round(0.94 * weight, 1),
                    int(hydrated),
                    batch,
                )
            )
    tables = {
        "trawls": pd.DataFrame(
            trawls,
            columns=[
                "year",
                "trawl",
                "mature",
                "day0",
                "day1",
                "day2",
                "fish",
                "sex_ratio",
                "sample_weight",
            ],
        ),
        "females": pd.DataFrame(
            females,
            columns=["year", "trawl", "weight", "ovary_free_weight", "hydrated", "fecundity"],
        ),
    }
    return tables, share * spawning * relative


def simulate_tows(rng, year, production, counts):
    """`production` is eggs per day in the whole area; `counts` are tows in each stratum."""
    high = production / (2e7 * (AREAS["high"] + LOW_DENSITY * AREAS["low"]))
    mortality, tows, eggs = rng.lognormal(np.log(0.35), 0.3), [], []
    for stratum, p0, count in zip(AREAS, (high, LOW_DENSITY * high), counts, strict=True):
        for _ in range(count):
            tow = len(tows) + 1
            hour = round(rng.uniform(0, 24), 1)
            temperature = round(rng.uniform(12, 16), 1)
            ages = (hour - 21) % 24 + 24 * np.arange(5)
            patches = rng.lognormal(-0.5, 1) * rng.gamma(0.6, 1 / 0.6, len(ages))
            caught = np.repeat(ages, rng.poisson(p0 * np.exp(-mortality * ages / 24) * patches))
            stages = (
                np.searchsorted(
                    stage_ends(temperature), caught * rng.lognormal(0, 0.04, len(caught))
                )
                + 1
            )
            eggs += [(year, tow, stage, n) for stage in STAGES if (n := np.sum(stages == stage))]
            tows.append((year, tow, stratum, hour, temperature))
    return {
        "strata": pd.DataFrame(
            {"year": year, "stratum": list(AREAS), "area": AREAS.values(), "month": 4}
        ),
        "tows": pd.DataFrame(tows, columns=["year", "tow", "stratum", "hour", "temperature"]),
        "eggs": pd.DataFrame(eggs, columns=["year", "tow", "stage", "count"]),
    }


def simulate_survey(rng, year, biomass, tows=(80, 40), trawls=12):
    adults, specific = simulate_adults(rng, year, trawls)
    return adults | simulate_tows(rng, year, biomass * 1e6 * specific, tows)


def write(folder, surveys):
    folder.mkdir(parents=True, exist_ok=True)
    for name in surveys[0]:
        pd.concat(s[name] for s in surveys if len(s[name])).to_csv(
            folder / f"{name}.csv", index=False, float_format="%g"
        )
    curve = [(stage, t, round(stage_ends(t)[stage - 1], 2)) for stage in STAGES for t in (10, 18)]
    pd.DataFrame(curve, columns=["stage", "temperature", "hours"]).to_csv(
        folder / "development.csv", index=False
    )


def write_with_file(folder, surveys):
    write(folder, surveys)
    (folder / "survey.toml").write_text(SURVEY_FILE)
    return folder / "survey.toml"


def example(folder):
    """A stock that collapses and recovers. In its worst year, a cut-down survey finds no eggs."""
    rng = np.random.default_rng(1)
    years = np.arange(2001, 2016)
    ages = np.arange(1, 7)
    weight = 0.2 * (1 - np.exp(-0.5 * ages))
    maturity = np.array([0.5, 0.9, 1, 1, 1, 1])
    gear = np.array([0.3, 0.7, 1, 1, 1, 1])
    effort = np.interp(years, [2001, 2006, 2009, 2015], [0.2, 0.7, 0.2, 0.15])
    recruits = 6e5 * np.exp(
        np.interp(years, [2001, 2004, 2007, 2009, 2012], [0, -0.5, -2.5, -2.5, 0])
        + rng.normal(0, 0.3, len(years))
    )
    numbers, rows, surveys = 6e5 * np.exp(-0.5 * (ages - 1)), [], []
    for year, f, recruited in zip(years, effort, recruits, strict=True):
        numbers[0], z = recruited, 0.4 + f * gear
        catch = numbers * f * gear / z * (1 - np.exp(-z))
        ssb = np.sum(numbers * np.exp(-z * 3.5 / 12) * maturity * weight)
        rows.append(
            (
                year,
                ssb,
                catch @ weight * rng.lognormal(0, 0.05),
                rng.multinomial(100, catch / catch.sum()),
            )
        )
        if year % 2:
            effort_at_sea = (
                {"tows": (6, 6), "trawls": 0} if year == 2009 else {"tows": (50, 20), "trawls": 6}
            )
            surveys.append(simulate_survey(rng, year, ssb, **effort_at_sea))
            while year == 2009 and len(surveys[-1]["eggs"]):
                surveys[-1] = simulate_survey(rng, year, ssb, **effort_at_sea)
        survivors = numbers * np.exp(-z)
        numbers = np.concatenate([[0], survivors[:-2], [survivors[-2:].sum()]])
    write(folder / "depm-simulated", surveys)
    _, ssb, landings, aged = map(np.array, zip(*rows, strict=True))
    tables = {
        "landings": pd.DataFrame({"year": years, "fleet": "fishery", "landings": landings.round()}),
        "catch_at_age": pd.DataFrame(
            {"year": years, "fleet": "fishery"} | dict(zip(ages, aged.T, strict=True))
        ),
        "truth": pd.DataFrame({"year": years, "quantity": "ssb", "value": ssb.round()}),
        "weight": pd.DataFrame({"age": ages, "kg": weight.round(6)}),
    }
    for name, table in tables.items():
        table.to_csv(folder / "simulated-eggs" / f"{name}.csv", index=False)


def study(replicates=100):
    rows = []
    for seed in range(replicates):
        rng = np.random.default_rng(seed)
        truth = rng.lognormal(np.log(1e5), 0.5)
        with tempfile.TemporaryDirectory() as folder:
            survey = write_with_file(Path(folder), [simulate_survey(rng, 2000, truth)])
            run = pilchard.depm(survey, draws=500, tune=100)
            classical = pilchard.depm_classical(survey)
        lower, median, upper = np.quantile(run["posterior"]["egg_biomass"], (0.05, 0.5, 0.95))
        value, cv = classical.query("stratum == 'whole' and quantity == 'biomass'")[
            ["value", "cv"]
        ].iloc[0]
        reach = np.exp(1.645 * np.sqrt(np.log1p(cv**2)))
        rows.append(
            ("Bayesian", median / truth - 1, lower < truth < upper, int(run.attrs["converged"]))
        )
        rows.append(
            (
                "classical",
                value / truth - 1,
                value / reach < truth < value * reach,
                int(np.isfinite(value)),
            )
        )
    table = pd.DataFrame(rows, columns=["estimator", "error", "covered", "finished"])
    table["absolute_error"] = table["error"].abs()
    measures = {"error": "median", "absolute_error": "median", "covered": "mean", "finished": "sum"}
    print(table.groupby("estimator").agg(measures).round(3))


if __name__ == "__main__":
    example(Path(__file__).parents[1] / "data") if sys.argv[1:] == ["example"] else study()
