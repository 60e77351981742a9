"""The 1993 anchovy and 1997 sardine assessments, against their reports."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support.stocks import Evaluated, bundled_mode

import pilchard


def test_published_anchovy_mode_matches_table_4():
    run = bundled_mode("anchovy-1993-published")
    ssb = run["posterior"]["ssb"].squeeze().sel(year=slice(1966, None))
    published = run["constant_data"]["comparison"].sel(quantity="ssb", year=ssb["year"])
    assert pilchard.summary(run)["converged"]
    assert published[-1] == 282
    np.testing.assert_allclose(ssb, published, rtol=0.05)


def test_anchovy_follows_equations_1_to_7():
    model = Evaluated("anchovy-1993")
    data, biomass = model.assessment.data, model["numbers"]
    net = model["f"] + model["natural_mortality"] - model["growth_rate"]
    np.testing.assert_allclose(biomass[1:, 1:4], (biomass * np.exp(-net)[:, None])[:-1, :3])
    np.testing.assert_allclose(
        model["expected_landings"], model["f"] / net * biomass.sum(axis=1) * (1 - np.exp(-net))
    )
    february, cold = biomass * np.exp(-0.625 * net)[:, None], 1971 - 1963  # 12.8 degrees
    mature = expit(-33.4 + 2.44 * 12.8)
    assert expit(-17.51 + 1.21 * 12.8) > mature
    assert model["ssb"][cold] == pytest.approx(february[cold] @ [0, mature, 1, 1, 1])
    eggs = data["survey_weight"].sel(survey="hep", age=1)
    assert eggs.sel(year=[1971, 1992]).values == pytest.approx(
        0.27 * np.array([mature, expit(-17.51 + 1.21 * 15.4)])
    )


@pytest.mark.slow
def test_anchovy_converges_and_shows_its_cvs_beside_the_bootstrap(tmp_path):
    assert pilchard.summary(pilchard.assess("anchovy-1993", tmp_path / "run"))["converged"]
    last = pd.read_csv(tmp_path / "run/tables/comparison.csv").query("quantity == 'ssb'").iloc[-1]
    assert last["comparison_cv"] == 0.31
    assert last["lower"] < 282 < last["upper"]
    assert "Posterior CV" in (tmp_path / "run/report.html").read_text("utf-8")


@pytest.mark.slow
def test_sardine_1997_converges_and_splits_its_quota():
    result = pilchard.summary(pilchard.assess("sardine-1997"))
    south, north = (share["median"] for share in result["allocation"].values())
    assert result["converged"]
    assert (south, south + north) == pytest.approx(
        (2 * north, result["harvest_guideline"]["median"])
    )
    assert result["biomass_total"]["median"] > result["biomass"]["median"]


def test_california_quota_and_short_tons():
    assessment = pilchard.load("sardine-1997")
    assert pilchard.harvest_guideline(assessment, 464_000) == pytest.approx(48_262)
    assert assessment.data["weight"].sel(year=1990, age=2) == pytest.approx(
        0.147 / 0.90718, rel=1e-5
    )
    assert assessment.notes == []
