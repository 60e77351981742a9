"""Refit data that the model itself made, and see where the truth falls in each posterior."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from pilchard.errors import bad_input
from pilchard.models.alterations import with_observations
from pilchard.models.assessment import Assessment
from pilchard.priors.resolve import parameter_label
from pilchard.runs.assessment_run import Fitted, last_year
from pilchard.runs.storage import parameter_draws, terms_of

# The truth is ranked among so many evenly spaced draws, which are then nearly independent.
RANKS = 100
BINS = 10


@dataclass(frozen=True)
class Replicate:
    """An assessment of simulated data, and the one draw that made them."""

    assessment: Assessment
    truth: xr.Dataset


def _replicate(
    base: Fitted, truths: xr.Dataset, drawn: xr.Dataset, chain: int, draw: int
) -> Replicate:
    observations = {
        str(name): values.values[chain, draw].astype(float) for name, values in drawn.items()
    }
    return Replicate(
        with_observations(base.assessment, observations), truths.isel(chain=[chain], draw=[draw])
    )


def self_tests(base: Fitted, count: int, seed: int) -> list[Replicate]:
    """From posterior draws. An egg survey's samples, and a user's own terms, stay as observed."""
    drawn = base.run["posterior_predictive"].to_dataset()
    draws = base.posterior.sizes["draw"]
    order = np.random.default_rng(seed).permutation(base.posterior.sizes["chain"] * draws)
    return [_replicate(base, base.posterior, drawn, *divmod(at, draws)) for at in order[:count]]


def from_prior(base: Fitted, count: int, seed: int) -> list[Replicate]:
    """For simulation-based calibration, from PyMC's own forward draws."""
    if not count:
        return []
    import pymc as pm

    from pilchard.inference.density import UNCOMPILED
    from pilchard.models.build import build_model

    model = build_model(base.assessment)
    blocked = [each.name for each in model.potentials] + list(terms_of(base.run))
    if blocked := blocked + ["egg_survey"] * bool(base.assessment.eggs):
        problem = (
            f"cannot simulate from these priors, because of {', '.join(blocked)}. Use self-tests."
        )
        raise bad_input("options", "key calibrations", problem)
    drawn = pm.sample_prior_predictive(
        count, model=model, random_seed=seed, compile_kwargs={"mode": UNCOMPILED}
    )
    truths = drawn["prior"].to_dataset()
    observations = drawn["prior_predictive"].to_dataset()
    return [_replicate(base, truths, observations, 0, draw) for draw in range(count)]


def rank_table(
    base: Fitted, replicates: Mapping[str, Replicate], fits: Mapping[str, xr.Dataset]
) -> pd.DataFrame:
    """For the last year's SSB and F and each parameter: the truth, its estimate and its rank."""

    def quantities(fit: xr.Dataset) -> dict[str, np.ndarray]:
        return {name: last_year(fit, name) for name in ("ssb", "f")} | {
            parameter_label(name, member): parameter_draws(fit, base.assessment, name, *member)
            for name, member in base.estimated()
        }

    rows = []
    for refit, fit in fits.items():
        truths = quantities(replicates[refit].truth)
        for name, draws in quantities(fit).items():
            if np.ptp(draws) > 0:
                (truth,) = truths[name]
                spaced = np.linspace(0, len(draws) - 1, RANKS - 1).astype(int)
                estimate = np.quantile(draws, (0.5, 0.025, 0.975))
                rows.append((refit, name, truth, *estimate, int(np.sum(draws[spaced] < truth))))
    return pd.DataFrame(
        rows, columns=["refit", "quantity", "truth", "median", "lower", "upper", "rank"]
    )


def uniformity(ranks: pd.Series) -> float:
    """Twice the lower p-value of two tests that ranks are uniform.

    One is chi-squared, over BINS bins. That is slow to see a bias, so the other is of the mean rank.
    """
    shape = stats.chisquare(np.bincount(ranks * BINS // RANKS, minlength=BINS)).pvalue
    z = (ranks.mean() - (RANKS - 1) / 2) / np.sqrt((RANKS**2 - 1) / 12 / len(ranks))
    return float(min(1, 2 * min(shape, 2 * stats.norm.sf(abs(z)))))
