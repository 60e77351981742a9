"""Which year and instant each status and risk describes, what it is judged against, and its cautions."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize
from support import numpy_model
from support.stocks import simulate, tidy
from typer.testing import CliRunner

import pilchard
from pilchard.advice.posterior_stock import FittedStock
from pilchard.cli import app
from pilchard.reports import wording
from pilchard.reports.fit_figures import _composition
from pilchard.reports.results import Results
from pilchard.runs.assessment_run import Fitted

YEARS, AGES = np.arange(2000, 2012), np.arange(1, 6)


def mode(stock, folder):
    return pilchard.assess(stock.write(folder), mode=True)


def cautions(run):
    return "\n".join(pilchard.summary(run)["cautions"])


def f_at_spr(stock, shape, share):
    output = np.multiply(*(stock.model["biology"][key] for key in ("weight", "maturity")))

    def spr(f):
        return numpy_model.ssb_per_recruit(0.3 + f * shape, output, 0.25)

    return optimize.brentq(lambda f: spr(f) / spr(0) - share, 0, 5)


def f_shape(run, year):
    fit = run["posterior"].to_dataset().squeeze(["chain", "draw"]).sel(year=year)
    return (fit["f_at_age"] / fit["f"]).values


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return mode(simulate(), tmp_path_factory.mktemp("plain"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("time", "fraction", "lag"), [(0, 0.67, 0), (0.67, 0.67, 0), (0.67, 0.2, 1), (0, 0.2, 1)]
)
def test_risk_is_at_the_first_spawning_after_half_of_the_fishing(time, fraction, lag, tmp_path):
    stock = simulate(years=8, ages=3)
    stock.model["biology"] |= {"spawning_time": time, "spawning_f_fraction": fraction}
    run = mode(stock, tmp_path)
    catch = 0.7 * stock.tables["landings"]["landings"].iloc[-1]
    paths = pilchard.project(run, catch, years=1, futures=2001)["projections"]
    ssb = paths.query("quantity == 'ssb'").set_index("year").loc[2008 + lag]
    # With the limit at that year's lower quartile, a quarter of the simulations must fall below it.
    run.attrs["model"] = run.attrs["model"].replace(
        '"limit_depletion"', f'"limit_ssb":{ssb["q25"]},"limit_depletion"'
    )
    tables = pilchard.project(run, catch, years=1, futures=2001)
    assert tables["decisions"]["below_limit"].item() == pytest.approx(0.25, abs=0.001)
    assert tables["settings"]["ssb_lag"].item() == lag


@pytest.mark.parametrize(("season", "lag"), [(1, 0), (2, 1)])
def test_a_seasonal_fishery_counts_against_the_spawning_that_follows_it(season, lag, tmp_path):
    stock = simulate(years=8, ages=3)
    stock.model["seasons"] = {"lengths": [4, 8]}
    stock.model["biology"]["spawning_time"] = 0.4 if season == 1 else 0.55
    stock.model["fleets"]["fleet0"]["seasons"] = [season]
    assert FittedStock(Fitted(mode(stock, tmp_path))).ssb_lag == lag


def test_f_is_reported_for_the_last_year_with_a_catch(stock, tmp_path):
    stock.model["fleets"]["fleet0"] |= {"unfitted_years": [2011], "selectivity": {"walk_every": 1}}
    stock.model["advice"] = {"averaging_years": 1}
    stock.tables["catch_at_age"] = stock.tables["catch_at_age"].query("year < 2011")
    run = mode(stock, tmp_path)
    run["posterior"]["f"].values[..., -1] *= 10  # a forecast, which no status may depend on
    run["posterior"]["selectivity"].values[..., -1, :] = 1
    result, f = pilchard.summary(run), float(run["posterior"]["f"].sel(year=2010).squeeze())
    assert (result["year"], result["f_year"], result["f"]["median"]) == (2011, 2010, f)
    points = {name: point["median"] for name, point in result["reference_points"].items()}
    assert points["f_over_fmsy"] == pytest.approx(f / points["fmsy"])
    assert points["f40%"] == pytest.approx(f_at_spr(stock, f_shape(run, 2010), 0.4), rel=1e-5)
    assert "catch of 2011 is unknown" in cautions(run)
    labels = [line["label"] for line in wording.headlines(Results(run))]
    assert [label[-4:] for label in labels] == ["2011", "2011", "2011", "2010", "2011", "2010"]
    compared = pilchard.compare({"a": run, "b": run})
    assert set(compared["quantities"].query("quantity == 'f'")["year"]) == {2010}


def test_one_fleets_unknown_catch_is_a_caution(tmp_path):
    stock = simulate(years=8, ages=3, fleets=2)
    stock.model["fleets"]["fleet1"]["unfitted_years"] = [2007]
    run = mode(stock, tmp_path)
    assert pilchard.summary(run)["f_year"] == 2007
    assert "The catch of fleet1 in 2007 is unknown" in cautions(run)


@pytest.mark.slow
def test_a_closed_fishery_has_the_points_of_its_last_years_fished(stock, tmp_path):
    stock.tables["landings"].loc[8:, "landings"] = 0
    stock.tables["catch_at_age"] = stock.tables["catch_at_age"].query("year < 2008")
    run = mode(stock, tmp_path)
    points = pilchard.reference_points(run).iloc[0]
    assert points["f40%"] == pytest.approx(f_at_spr(stock, f_shape(run, 2007), 0.4), rel=1e-5)
    assert points["f_over_fmsy"] == 0
    decisions = pilchard.project(run, [0, 50, "recent"], years=1, futures=20)["decisions"]
    assert list(decisions["catch"]) == pytest.approx([0, 50, 0])
    loop = pilchard.mse(
        run, {"r": {"fraction": 0.1}}, futures=2, years=2, closed_loop=True, workers=1
    )
    assert loop["performance"]["failed_refits"].item() == 0
    assert loop["performance"]["catch"].item() > 0


def test_ages_missing_from_recent_catches_still_add_to_the_yield(stock, plain, tmp_path):
    """Whether their weights are written as 0, or their numbers were not recorded."""
    expected = pilchard.reference_points(plain).iloc[0][["fmsy", "msy"]].to_numpy()
    weight = np.tile(stock.model["biology"]["weight"], (12, 1))
    weight[9:, 3:] = 0
    stock.tables["catch_weight"] = tidy(weight, "kg", year=YEARS, age=AGES)
    stock.model["fleets"]["fleet0"]["weight"] = "catch_weight.csv"
    stored, unrecorded = plain.copy(deep=True), plain.copy(deep=True)
    stored["constant_data"]["catch_weight"].values[0] = weight  # as an earlier release kept them
    unrecorded.attrs["model"] = plain.attrs["model"].replace(
        '"aged_only":false', '"aged_only":true'
    )
    unrecorded["constant_data"]["catch_at_age"].values[0, 9:, 3:] = np.nan
    for run in (mode(stock, tmp_path), stored, unrecorded):
        found = pilchard.reference_points(run).iloc[0][["fmsy", "msy"]].to_numpy()
        np.testing.assert_allclose(found, expected, rtol=1e-5)
    assert "catch weights of 0" in cautions(stored)


def test_a_stored_run_whose_f_ages_are_unfished_has_no_f_points(plain):
    run = plain.copy(deep=True)
    run.attrs["model"] = run.attrs["model"].replace('"f_weighting"', '"f_ages":[1,2],"f_weighting"')
    run["posterior"]["selectivity"].values[..., :2] = 0
    assert "reporting.f_ages" in pilchard.summary(run)["reference_points"]["fmsy"]["note"]
    assert pilchard.project(run, 100, years=1, futures=20)["decisions"]["above_fmsy"].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("proxy", [None, 0.3, "none"])
def test_with_a_steepness_of_one_overfishing_is_judged_against_an_spr_proxy(stock, proxy, tmp_path):
    stock.priors["steepness"] = {"fixed": 1}
    stock.model["advice"] = {"fmsy_proxy": proxy} if proxy else {}
    run = mode(stock, tmp_path)
    points, result = pilchard.reference_points(run).iloc[0], pilchard.summary(run)
    assert points["fmsy"] == pytest.approx(points["fmax"], rel=1e-4)
    most = points["fmsy"]
    if proxy != "none":
        most = f_at_spr(stock, f_shape(run, 2011), proxy or 0.4)
        assert points["f_over_fmsy_proxy"] == pytest.approx(result["f"]["median"] / most, rel=1e-5)
        assert most < 0.8 * points["fmsy"]
    name = {None: "F40%", 0.3: "F30%", "none": "Fmsy"}[proxy]
    assert result["overfishing_above"] == name.lower()
    assert wording.headlines(Results(run))[-1]["label"] == f"Fishing mortality, F/{name}, 2011"
    assert ("Fmsy is only Fmax" in cautions(run)) == (proxy is None)
    options = [f"f={0.99 * most}", f"f={1.01 * most}"]
    decisions = pilchard.project(run, options, years=1, futures=20)["decisions"]
    assert list(decisions["above_fmsy"]) == [0, 1]


def test_icelandic_herring_is_overfishing_by_its_proxy(reference_stocks, tmp_path):
    (source,) = (reference_stocks / "hard/icelandic-herring").glob("*.dat")
    run = pilchard.assess(pilchard.import_asap3(source, tmp_path), mode=True)
    points = pilchard.reference_points(run).iloc[0]
    assert points["f_over_fmsy"] < 0.5
    assert points["f_over_fmsy_proxy"] == pytest.approx(1.9, abs=0.05)


@pytest.mark.parametrize(
    ("factor", "words"), [(8, "times the largest"), (0.1, "of the median SSB")]
)
def test_an_unfished_ssb_far_from_any_seen_is_a_caution(plain, factor, words):
    run = plain.copy(deep=True)
    assert cautions(run) == ""
    for name in ("curve_recruits", "curve_ssb"):
        run["realised"][name].values *= factor
    assert words in cautions(run)


@pytest.mark.slow
def test_a_result_that_rests_on_a_default_prior_is_a_caution(tmp_path):
    """Ten years at one level of SSB say little of steepness, which sets Fmsy."""
    stock = simulate(years=10, ages=4)
    run = pilchard.assess(stock.write(tmp_path), draws=700)
    assert "rest on default priors" in cautions(run)
    assert "steepness (" in cautions(run)
    run.attrs["priors"] = run.attrs["priors"].replace("Default: broad", "Ours: broad")
    assert "steepness" not in cautions(run)


def test_a_fit_that_follows_its_ages_exactly_does_not_lose_their_sd_at_the_mode(tmp_path):
    stock = simulate(years=12, ages=4, drift=0.05, likelihood="logistic-normal", size=1000)
    run = mode(stock, tmp_path)
    table = Results(run).parameters.query("parameter == 'composition_sd'").set_index("member")
    assert list(table["held"]) == [True, False]
    assert 0.03 < table["median"]["trawl"] < 0.2  # counts of about 250 have a log SD near 0.06
    assert table["median"]["fleet0"] == pytest.approx(0.5)
    assert pilchard.summary(run)["converged"]
    ssb = pilchard.summary(run)["ssb"]["median"]
    assert ssb == pytest.approx(stock.truth["ssb"][-1], rel=0.25)
    run["posterior"]["composition_sd"].values[..., 0] = 5e-7
    assert "composition_sd of 'fleet0' is 5e-07" in cautions(run)


def test_the_conventional_q_reproduces_the_fitted_index(stock, tmp_path):
    stock.model["surveys"]["trawl"]["selectivity"] = {"form": "free"}
    results = Results(mode(stock, tmp_path))
    q = results.parameters.set_index("parameter")["median"]
    selectivity = results.selectivity.query("source == 'trawl'")["median"].to_numpy()
    alive = results.draws("numbers")[0] * np.exp(-0.5 * (results.draws("f_at_age")[0] + 0.3))
    seen = (alive * selectivity.reshape(12, 5)) @ stock.model["biology"]["weight"]
    fitted = results.fits["index"]["median"]
    np.testing.assert_allclose(q["catchability_at_full_selectivity"] * seen, fitted)
    assert q["catchability_at_full_selectivity"] > 1.1 * q["catchability"]


def test_the_first_years_numbers_have_the_equilibrium_as_their_prior_mean(stock, tmp_path):
    stock.model["initial"] = {"form": "equilibrium"}
    stock.priors |= {"equilibrium_f": {"fixed": 0}, "unfished_recruitment": {"fixed": 1000}}
    unfished = 1000 * np.exp(-0.3 * np.arange(1, 5)) / [1, 1, 1, 1 - np.exp(-0.3)]
    for section, ratio in ((None, 1), ("initial", np.exp(0.5)), ("recruitment", np.exp(0.5))):
        for name in ("initial", "recruitment"):
            stock.model[name]["bias_correction"] = name != section
        logs = pilchard.build_model(stock.write(tmp_path))["log_initial_numbers"]
        numbers = np.exp(pm.draw(logs, 5000, random_seed=1, mode="FAST_COMPILE"))
        assert (numbers / unfished).mean() == pytest.approx(ratio, rel=0.03)


def test_a_threshold_closes_the_fishery_as_a_cutoff_does(sardine_run):
    run = sardine_run.copy()
    median = float(run["posterior"]["biomass"].isel(year=-1).median())
    run.attrs["model"] = run.attrs["model"].replace('"threshold":0.0', f'"threshold":{median}')
    assert pilchard.summary(run)["probability_below_cutoff"] == pytest.approx(0.5, abs=0.001)


def test_a_fleets_own_plus_group_is_labelled(stock, tmp_path):
    stock.model["fleets"]["fleet0"] |= {"ages": [1, 4], "plus_group": True}
    stock.model["surveys"]["trawl"] |= {"ages": [1, 4]}
    results = Results(mode(stock, tmp_path))
    titles = [
        _composition(results, 1, table).figure.axes[3].get_title()
        for _, table in results.fits["composition"].groupby("series")
    ]
    assert titles == ["Age 4+", "Age 4"]


def test_an_earlier_attempts_divergences_stand_beside_the_verdict(sardine_run):
    run = sardine_run.copy()
    attempts = [{"problems": ["12 of 6000 transitions diverged."]}, {"problems": []}]
    run.attrs["attempts"] = json.dumps(attempts)
    sentence = wording.verdict_sentence(Results(run))
    assert sentence.startswith("Converged.")
    assert "In attempt 1, 12 of 6000 transitions diverged" in sentence


@pytest.mark.slow
def test_risks_from_a_mode_carry_a_warning_everywhere(plain, tmp_path, no_figures, caplog):
    pilchard.report(plain, tmp_path, save=True)
    pilchard.project(plain.copy(), 10, years=1, futures=20)
    assert "misstated" in caplog.text
    project = ["project", str(tmp_path), "--catch", "10", "--years", "1", "--futures", "20"]
    mse = ["mse", str(tmp_path), "--assessment-cv", "0.2", "--futures", "5", "--years", "3"]
    for command in (project, [*mse, "--out", str(tmp_path / "mse")]):
        assert "misstated" in CliRunner().invoke(app, command, catch_exceptions=False).stdout
    for name in ("decisions", "p_star"):
        table = pd.read_csv(tmp_path / f"tables/advice_{name}.csv")
        assert table["warning"].str.startswith("MODE").all()
