"""Simulated stocks with one thing wrong, and the check that should notice."""

import numpy as np
import pandas as pd

from support.stocks import lognormal, simulate

YEARS = 25


def clean(seed):
    """Well observed, with a second survey of the same fish."""
    stock = simulate(seed, years=YEARS, size=200)
    error = np.random.default_rng([seed, 1]).lognormal(0, 0.15, YEARS)
    second = stock.tables["indices"].assign(survey="eggs", index=stock.truth["ssb"] * error)
    stock.tables["indices"] = pd.concat([stock.tables["indices"], second], ignore_index=True)
    stock.model["surveys"]["eggs"] = {"timing": 0.25, "measures": "spawning-biomass"}
    stock.model["fleets"]["fleet0"]["selectivity"] = {"form": "logistic"}
    stock.priors |= {
        "catchability": {"eggs": lognormal(1, 1)},
        "natural_mortality": lognormal(0.3, 0.1),
        "steepness": {"fixed": 0.7},
        "selectivity_midpoint": {"distribution": "normal", "mean": 1.8, "sd": 0.5},
        "selectivity_width": lognormal(0.6, 0.3),
    }
    return stock


def unreported_catch(seed):
    """Only a third of the last six years' catch is reported."""
    stock = clean(seed)
    stock.tables["landings"].loc[YEARS - 6 :, "landings"] /= 3
    return stock


def drifting_catchability(seed):
    """The trawl becomes 4% more efficient each year."""
    stock = clean(seed)
    stock.tables["indices"].loc[: YEARS - 1, "index"] *= 1.04 ** np.arange(YEARS)
    return stock


def wrong_prior(seed):
    """The egg survey sees the whole stock, but its prior says 40%, give or take a fifth."""
    stock = clean(seed)
    stock.priors["catchability"]["eggs"] = lognormal(0.4, 0.2)
    return stock


MATCHING = {
    unreported_catch: "Retrospective",
    drifting_catchability: "Index against",
    wrong_prior: "Priors against",
}
