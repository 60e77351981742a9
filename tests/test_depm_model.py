"""The Bayesian egg-survey model, alone and inside an assessment."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from stocks import Evaluated, lognormal

import pilchard


def test_sample_likelihoods_match_scipy():
    model = Evaluated("simulated-eggs")
    model.density.verify(model.tuned)
    eggs, coords = model.assessment.eggs, model.density.model.coords
    p0, z = (
        pd.Series(model["p0"], coords["p0_row"]),
        pd.Series(model["daily_mortality"], coords["egg_year"]),
    )
    counts = eggs["counts"]
    mean = p0[counts["stratum"] + " " + counts["year"].astype(str)].to_numpy() * np.exp(
        -z[counts["year"]].to_numpy() * counts["age"]
    )
    tows, k = counts.assign(mean=mean).groupby(["year", "tow"], sort=False), model["egg_patchiness"]
    np.testing.assert_allclose(
        model.terms["egg_tow"],
        stats.nbinom.logpmf(tows["count"].sum(), k, k / (k + tows["mean"].sum())),
    )
    split = [
        stats.dirichlet_multinomial.logpmf(
            tow["count"],
            model["egg_age_concentration"] * tow["mean"] / tow["mean"].sum(),
            tow["count"].sum(),
        )
        for _, tow in tows
        if tow["count"].any()
    ]
    np.testing.assert_allclose(model.terms["egg_ages"], split)
    np.testing.assert_allclose(
        model["p0"].reshape(-1, 2) @ [20_000, 80_000] * 2e7, model["total_egg_production"] * 1e12
    )
    trawls, size = eggs["trawls"], model["spawning_concentration"]
    fraction = pd.Series(model["spawning_fraction"], coords["egg_year"])[trawls["year"]].to_numpy()
    share = 2 * fraction / (1 - fraction)
    spawners = stats.betabinom.logpmf(
        trawls["day1"] + trawls["day2"],
        trawls["mature"] - trawls["day0"],
        size * share,
        size * (1 - share),
    )
    np.testing.assert_allclose(model.terms["egg_spawners"], spawners)
    female = (
        model["egg_female_biomass"]
        * 1e6
        * model["spawning_fraction"]
        * model["batch_fecundity"]
        / model["mature_weight"]
    )
    np.testing.assert_allclose(female, model["total_egg_production"] * 1e12)
    np.testing.assert_allclose(model["expected_egg_biomass"], model["ssb"][::2], rtol=1e-5)


def test_real_surveys_fall_in_their_seasons_and_share_borrowed_fecundity():
    model = Evaluated("sardine-2006-depm")
    model.set(borrowed_fecundity_effect=0)
    coords, data = model.density.model.coords, model.assessment.data
    expected, fecundity = (
        pd.Series(model[name], coords["egg_year"])
        for name in ("expected_egg_biomass", "specific_fecundity")
    )
    for survey, season, months in (
        (1986, 1986, 1.5),
        (1987, 1987, 0.5),
        (1994, 1993, 9.5),
        (2007, 2006, 9.5),
    ):
        at = season - 1982
        alive = model["numbers"][at] * np.exp(-(model["f_at_age"][at] + 0.4) * months / 12)
        assert expected[survey] == pytest.approx(
            model["egg_coverage"] * alive @ (data["maturity"] * data["weight"])[at].values
        )
    assert expected.index[-1] == 2007
    assert fecundity.loc[1995:2001].nunique() == 1
    assert fecundity.nunique() == len(fecundity) - 7 == len(model.terms["egg_fecundity_estimate"])


def test_index_of_female_spawning_biomass(stock, tmp_path):
    stock.model["surveys"]["trawl"] = {
        "measures": "spawning-biomass",
        "timing": 0.25,
        "females_only": True,
    }
    del stock.model["data"]["survey_at_age"]
    stock.priors |= {"catchability": lognormal(1, 0.1), "survey_sex_ratio": {"fixed": 0.55}}
    model = stock.evaluate(tmp_path)
    np.testing.assert_allclose(model["expected_index"], 0.55 * model["catchability"] * model["ssb"])


def test_samples_in_the_assessment_recover_the_true_ssb(tmp_path):
    run = pilchard.assess("simulated-eggs", tmp_path / "run", draws=1000)
    assert pilchard.summary(run)["converged"]
    assert (
        run["eggs/counts"]
        .to_dataset()
        .to_dataframe()
        .query("year == 2009")["count"]
        .tolist()
        .count(0)
        > 20
    )
    both = pd.read_csv(tmp_path / "run/tables/comparison.csv")
    assert both["comparison"].between(both["lower"], both["upper"]).mean() >= 0.9
    assert np.median(np.abs(both["median"] / both["comparison"] - 1)) < 0.15


def test_real_series_bounds_the_year_with_no_eggs_and_rebuilds_its_report(tmp_path, command):
    done = command("depm", "sardine-1986-2015", "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    assert "2014 (no eggs)" in done.stdout
    table = (
        pd.read_csv(tmp_path / "run/tables/timeseries.csv")
        .query("quantity == 'biomass'")
        .set_index("year")
    )
    bound = json.loads((tmp_path / "run/summary.json").read_text())["biomass_upper_bounds"]["2014"]
    assert table["median"][2014] < bound < table["lower"][2013]
    assert (
        table["classical"]
        .dropna()
        .between(table["lower"].drop(2014), table["upper"].drop(2014))
        .mean()
        > 0.9
    )
    (tmp_path / "copy").mkdir()
    page = pilchard.report(shutil.copy(tmp_path / "run/posterior.nc", tmp_path / "copy"))
    assert page.read_bytes() == (tmp_path / "run/report.html").read_bytes()
    assert "their own inputs do not reproduce" in page.read_text("utf-8")


def test_a_year_with_no_trawls_borrows_and_is_less_certain():
    run = pilchard.depm("simulated-surveys", draws=300)
    spread = np.log(run["posterior"]["specific_fecundity"]).std(("chain", "draw")).to_series()
    assert spread.idxmax() == 2009
    assert spread[2009] > 1.15 * spread.drop(2009).median()
