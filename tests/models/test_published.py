"""The product's own model against the tables of Hill et al. (2006)."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from pymc.distributions.transforms import ZeroSumTransform
from scipy import special
from support.stocks import Evaluated, bundled_mode

import pilchard
from pilchard.inference.density import UNCOMPILED

TABLES = Path(__file__).parents[1] / "published"


@pytest.fixture(scope="module")
def published():
    """The published configuration at the parameters of Table 13."""
    table = pd.read_csv(TABLES / "table13_parameters.csv")

    def estimates(name):
        return table.loc[table["name"] == name, "estimate"].to_numpy()

    model = Evaluated("sardine-2006-published")
    first = estimates("log_sel_year1").reshape(3, 6)
    curves = np.insert(first, 1, first[0] + estimates("log_sel_devs_vector")[:6], axis=0)
    basis = ZeroSumTransform([-1]).backward(pt.eye(5)).eval(mode=UNCOMPILED)
    level = np.log(np.exp(curves).mean(axis=1))
    log_f = np.column_stack(
        [estimates("log_Fmult_year1"), estimates("log_Fmult_devs").reshape(3, 24)]
    )
    log_f = log_f.cumsum(axis=1) + level[[[0] * 9 + [1] * 16, [2] * 25, [3] * 25]]
    model.set(
        selectivity_contrast=(curves @ basis.T / 5).ravel(),
        log_f=log_f.ravel(),
        log_unfished_ssb=estimates("log_SRR_virgin")[0],
        steepness=special.logit((estimates("SRR_steepness")[0] - 0.2) / 0.8),
        log_catchability=estimates("log_q_year1")
        + np.log(model.assessment.data["index"].mean("year")),
    )
    for _ in range(25):
        gap = estimates("log_recruit_devs") - model["recruitment_deviation"]
        model.set(log_recruitment=model["log_recruitment"] + gap)
    return model


def rows(model, name):
    return model.assessment.structure.observations[name].rows


def test_f_at_age_matches_table_14(published):
    table = pd.read_csv(TABLES / "table14_f_at_age.csv", index_col="year")
    assert np.abs(published["f_at_age"] - table.to_numpy()).max() < 0.001


def test_biomass_and_ssb_match_table_15(published):
    table = pd.read_csv(TABLES / "table15_population.csv")
    np.testing.assert_allclose(published["biomass"], table["biomass_1plus_mt"], rtol=0.005)
    np.testing.assert_allclose(published["ssb"], table["model_ssb_mt"], rtol=0.005)


def half_squares(model, name):
    """Half of each squared standardised residual, recovered from the model's log likelihood."""
    table = rows(model, name)
    constants = np.log(np.sqrt(2 * np.pi) * table["sd"] * (table["observed"] + table["offset"]))
    return table.assign(term=-model.terms[name] - constants)


def test_landings_terms_match_table_12(published):
    terms = half_squares(published, "landings").groupby("source", sort=False)["term"].sum()
    np.testing.assert_allclose(terms, [0.1995, 0.5390, 12.2400], atol=0.2)


def test_index_terms_match_table_12(published):
    table = half_squares(published, "index")
    terms = (table["term"] + np.log(table["sd"]) / 2).groupby(table["source"], sort=False).sum()
    np.testing.assert_allclose(terms, [67.3526, 132.6520], atol=0.2)


def test_composition_term_matches_table_12(published):
    ages = published.assessment.structure.observations["composition"]
    table, observed = ages.rows, ages.observed
    size = table["size"].to_numpy()
    counts = observed * size[:, None]
    perfect = special.gammaln(size + 1) + np.sum(
        special.xlogy(counts, observed) - special.gammaln(counts + 1), axis=1
    )
    assert np.sum(perfect - published.terms["composition"]) == pytest.approx(215.238, abs=0.2)


def test_recruitment_terms_match_table_12(published):
    deviation = published["recruitment_deviation"]
    sd = np.sqrt(np.log1p(np.array([0.5] * 20 + [0.4, 0.3, 0.2, 0.1, 0.05]) ** 2))
    combined = published.assessment.data["recruitment_relative_sd"].values
    both = -published.terms["log_recruitment"] - np.log(np.sqrt(2 * np.pi) * combined).sum()
    assert np.sum(deviation**2) == pytest.approx(15.3656, abs=0.2)
    assert both + np.log(sd).sum() / 2 - np.sum(deviation**2) == pytest.approx(27.5839, abs=0.2)


@pytest.mark.slow
def test_mode_is_near_the_published_biomass():
    result = pilchard.summary(bundled_mode("sardine-2006-published"))
    assert result["converged"]
    assert result["biomass"]["median"] == pytest.approx(1_319_072, rel=0.05)


@pytest.mark.slow
def test_published_configuration_converges_under_nuts():
    result = pilchard.summary(pilchard.assess("sardine-2006-published"))
    assert result["converged"]
    assert result["biomass"]["lower"] < 1_319_072 < result["biomass"]["upper"]
