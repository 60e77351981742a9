"""The Bayesian egg-survey model, alone and inside an assessment."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from egg_surveys import simulate_survey, write_with_file
from scipy import stats
from support.stocks import Evaluated, in_seasons, lognormal, simulate, tidy

import pilchard
from pilchard.models.eggs.survey import load_survey


def test_sample_likelihoods_match_scipy():
    model = Evaluated("simulated-eggs")
    model.density.verify(model.tuned)
    eggs, coords = model.assessment.eggs, model.density.model.coords
    p0 = pd.Series(model["p0"], coords["p0_row"])
    z = pd.Series(model["daily_mortality"], coords["egg_year"])
    counts = eggs["counts"]
    mean = p0[counts["stratum"] + " " + counts["year"].astype(str)].to_numpy() * np.exp(
        -z[counts["year"]].to_numpy() * counts["age"]
    )
    tows = counts.assign(mean=mean).groupby(["year", "tow"], sort=False)
    k = model["egg_patchiness"]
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


@pytest.mark.slow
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
    # The ends of the intervals have a Monte Carlo error of about half a per cent.
    assert both["comparison"].between(0.99 * both["lower"], 1.01 * both["upper"]).mean() >= 0.9
    assert np.median(np.abs(both["median"] / both["comparison"] - 1)) < 0.15


@pytest.mark.slow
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
    assert table["median"][2014] < bound < table["median"][2013]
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


@pytest.mark.slow
def test_a_year_with_no_trawls_borrows_and_is_less_certain():
    run = pilchard.depm("simulated-surveys", draws=300)
    spread = np.log(run["posterior"]["specific_fecundity"]).std(("chain", "draw")).to_series()
    assert spread.idxmax() == 2009
    assert spread[2009] > 1.15 * spread.drop(2009).median()


def survey_without_egg_counts(folder, stated=np.nan, summary=None):
    """Two years; no female of 2000 had her batch counted."""
    first, second = (simulate_survey(np.random.default_rng(y), y, 1e5) for y in (2000, 2001))
    first["females"]["fecundity"], first["trawls"]["fecundity"] = np.nan, stated
    file = write_with_file(folder, [first, second])
    if summary:
        (folder / "summaries.csv").write_text(f"year,stratum,quantity,value,cv\n{summary}\n")
        file.write_text(file.read_text().replace("[data]", '[data]\nsummaries = "summaries.csv"'))
    return file


@pytest.mark.slow
def test_published_fecundity_is_fitted_where_the_trawls_have_none(tmp_path):
    file = survey_without_egg_counts(tmp_path, summary="2000,whole,specific_fecundity,60,0.02")
    fitted = pilchard.depm(file, draws=200, tune=100)["posterior"]["specific_fecundity"]
    assert fitted.sel(egg_year=2000).median() == pytest.approx(60, rel=0.03)


def test_trawls_own_fecundity_comes_before_other_years_regression(tmp_path):
    samples = load_survey(survey_without_egg_counts(tmp_path, stated=90_000)).samples
    classical = samples["classical"].set_index(["year", "stratum", "quantity"])["value"]
    assert classical[2000, "whole", "fecundity"] == pytest.approx(90_000)
    assert samples["batches"].query("year == 2000")["fecundity"].tolist() == [90_000] * 12


def test_summaries_that_cannot_be_fitted_are_named(tmp_path):
    survey = load_survey(survey_without_egg_counts(tmp_path, summary="2001,whole,weight,99,18"))
    assert "published weight of 2001 is not in the Bayesian fit" in " ".join(survey.notes)
    assert "CV is 3 or more in row 2" in " ".join(survey.notes)
    with pytest.raises(pilchard.InputError, match="row 2: this quantity describes a whole survey"):
        load_survey(survey_without_egg_counts(tmp_path, summary="2001,low,empty_tows,60,"))


def test_egg_survey_takes_the_weights_of_its_own_season(tmp_path):
    stock = simulate()
    write_with_file(tmp_path / "eggs", [simulate_survey(np.random.default_rng(0), 2003, 1e3)])
    in_seasons(stock, (0.5, 0.5))
    weight = np.outer([1, 2], np.arange(1, 6))
    stock.tables["weight"] = tidy(weight, "kg", season=[1, 2], age=np.arange(1, 6))
    stock.model["biology"] |= {"weight": "weight.csv", "maturity": 1, "spawning_time": 0.75}
    stock.model["egg_survey"] = {"file": "eggs/survey.toml"}
    stock.priors["egg_coverage"] = {"fixed": 1}
    model = stock.evaluate(tmp_path)
    april = np.exp(model["log_f"][3]) * model["selectivity"][0, 3] + 0.3
    alive = model["numbers"][3] * np.exp(-april * 3.5 / 12)
    assert model["expected_egg_biomass"] == pytest.approx(alive @ weight[0])
