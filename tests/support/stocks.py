"""Simulated stocks, written to files as a user would have them."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
import tomlkit

import pilchard
from pilchard.inference.density import Density
from pilchard.models.build import build
from support import numpy_model


def without_figures():
    """For tests of what is done with a report. Drawing takes most of its time, and other tests do that."""
    from pilchard.reports import chapters as own

    stack = ExitStack()
    # So that a later command does not keep these empty chapters as up to date.
    stack.enter_context(patch.object(own, "code_digest", lambda: "without figures"))
    for chapters in (own.COMMON_CHAPTERS, own.STOCK_CHAPTERS, own.REVIEW_CHAPTERS):
        stack.enter_context(patch.dict(chapters, dict.fromkeys(chapters, lambda _: ())))
    return stack


@cache
def _mode(name):
    return pilchard.assess(name, mode=True)


def bundled_mode(name):
    return _mode(name).copy(deep=True)


def lognormal(median, log_sd):
    return {"distribution": "lognormal", "median": float(median), "log_sd": log_sd}


def tidy(values, name, **axes):
    index = pd.MultiIndex.from_product(axes.values(), names=list(axes))
    return pd.DataFrame({name: np.ravel(values)}, index).reset_index()


@dataclass
class Stock:
    model: dict
    priors: dict
    tables: dict
    truth: dict = field(default_factory=dict)

    def write(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in self.tables.items():
            table.to_csv(folder / f"{name}.csv", index=False)
        (folder / "priors.toml").write_text(tomlkit.dumps(self.priors), "utf-8")
        (folder / "model.toml").write_text(tomlkit.dumps(self.model), "utf-8")
        return folder / "model.toml"

    def evaluate(self, folder):
        return Evaluated(self.write(folder))


class Evaluated:
    """The product's model, at a seeded point near its starting values."""

    def __init__(self, path):
        self.assessment = pilchard.load(path)
        self.density = density = Density(build(self.assessment))
        self.tuned = density.start + np.random.default_rng(0).normal(0, 0.2, density.size)
        self.move(density.natural(self.tuned[None])[0])

    def move(self, natural):
        self.natural = natural
        self.values = {k: v[0] for k, v in self.density.values(natural[None]).items()}
        self.terms = {k: v[0] for k, v in self.density.log_terms(natural[None]).items()}

    def set(self, **unconstrained):
        natural = self.natural.copy()
        for name, value in unconstrained.items():
            natural[self.density.slots[name]] = value
        self.move(natural)

    def __getitem__(self, name):
        return self.values[name]


def simulate(seed=0, years=12, ages=5, fleets=1, drift=0.0, likelihood="multinomial", size=100):
    """A Beverton-Holt stock with one survey; `drift` is the SD of its selectivity walks."""
    rng = np.random.default_rng(seed)
    year, age = list(range(2000, 2000 + years)), np.arange(1, ages + 1)
    names = [f"fleet{g}" for g in range(fleets)]
    weight, maturity = 0.2 * age**1.2, numpy_model.logistic(age, 2, 0.6)
    natural = np.full((years, ages), 0.3)
    unfished = 1000.0
    steepness = 0.7
    sd = 0.5
    per_recruit = numpy_model.ssb_per_recruit(natural[0], maturity * weight, 0.25)
    steps = rng.normal(0, drift, (fleets, years, ages)) * (np.arange(years) > 0)[:, None]
    selectivity = numpy_model.logistic(age, rng.uniform(1.5, 2.5, (fleets, 1, 1)), 0.7)
    selectivity = selectivity * np.exp(steps.cumsum(axis=1))
    selectivity /= selectivity.max(axis=2, keepdims=True)
    effort = np.linspace(0.1, 0.5, years) * rng.lognormal(0, 0.2, (fleets, years)) / fleets
    fishing = effort[:, :, None] * selectivity
    total = natural + fishing.sum(axis=0)
    initial = unfished * np.exp(-0.4 * (age[1:] - 1))
    recruits = np.full(years, 800.0)
    for y in range(years):
        numbers = numpy_model.project(recruits, initial, natural, total - natural)
        ssb = (numbers * np.exp(-0.25 * total)) @ (maturity * weight)
        mean = numpy_model.expected_recruits(
            "beverton-holt", ssb[y], unfished, per_recruit, steepness
        )
        recruits[y + 1 : y + 2] = mean * rng.lognormal(-(sd**2) / 2, sd)
    catch = numpy_model.baranov(numbers, fishing, total)
    seen = numbers * np.exp(-0.5 * total) * numpy_model.logistic(age, 1.5, 0.5)

    def aged(amounts):
        return rng.multinomial(size, amounts / amounts.sum(axis=-1, keepdims=True))

    composition = {"likelihood": likelihood, "sample_size": size}
    gear = {"form": "free"} | ({"walk_every": 1} if drift else {})
    model = {
        "title": "A simulated stock",
        "years": [year[0], year[-1]],
        "ages": [1, ages],
        "priors": "priors.toml",
        "data": {name: f"{name}.csv" for name in ("catch_at_age", "indices", "survey_at_age")},
        "biology": {
            "weight": weight.tolist(),
            "maturity": maturity.tolist(),
            "spawning_time": 0.25,
        },
        "recruitment": {},
        "fleets": {
            name: {"cv": 0.05, "selectivity": dict(gear), "composition": dict(composition)}
            for name in names
        },
        "surveys": {
            "trawl": {
                "timing": 0.5,
                "selectivity": {"form": "logistic"},
                "composition": dict(composition),
            }
        },
    }
    priors = {
        "natural_mortality": {"fixed": 0.3},
        "unfished_recruitment": lognormal(2000, 1.5),
        "initial_recruitment": lognormal(2000, 1.5),
        "initial_numbers": lognormal(500, 2),
    }
    landings = catch @ weight * rng.lognormal(0, 0.05, (fleets, years))
    index = 0.4 * seen @ weight * rng.lognormal(0, 0.15, years)
    tables = {
        "landings": tidy(landings, "landings", fleet=names, year=year),
        "catch_at_age": tidy(aged(catch), "count", fleet=names, year=year, age=age),
        "indices": tidy(index, "index", survey=["trawl"], year=year).assign(cv=0.15),
        "survey_at_age": tidy(aged(seen), "count", survey=["trawl"], year=year, age=age),
    }
    truth = {"ssb": ssb, "recruitment": recruits, "f": (total - natural).mean(axis=1)}
    truth |= {"catchability": 0.4, "steepness": steepness, "recruitment_sd": sd}
    truth |= {"unfished_recruitment": unfished, "selectivity_step_sd": drift}
    return Stock(model, priors, tables, truth)


def in_seasons(stock, lengths, **settings):
    stock.model["seasons"] = {"lengths": list(lengths)} | settings
    landings = stock.tables["landings"]
    stock.tables["landings"] = pd.concat(
        landings.assign(season=season, landings=landings["landings"] * length)
        for season, length in enumerate(lengths, 1)
    )
    return stock


def with_outside(stock, rate=0.5, share=0.3):
    stock.model["outside"] = {
        "emigration": [0, 0.25, 0.5, 0.75, 1],
        "recruitment_by_year": {"2000": 0.5, "2006": 1},
    }
    stock.priors |= {"emigration_rate": {"fixed": rate}, "outside_recruitment": {"fixed": share}}
    return stock
