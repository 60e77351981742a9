"""Reference points and projections against closed forms, the fitted model and ASAP3."""

import json

import numpy as np
import pandas as pd
import pytest
import tomlkit
from scipy import optimize
from support import numpy_model
from support.stocks import bundled_mode

import pilchard
from pilchard.advice.course import Course
from pilchard.advice.options import parse_option
from pilchard.advice.outcomes import run_option
from pilchard.advice.posterior_stock import FittedStock
from pilchard.advice.reference import ReferencePoints
from pilchard.advice.simulations import Simulations
from pilchard.runs.assessment_run import Fitted

ASAP3 = [
    "atlantic-herring",
    "black-sea-bass-north",
    "bluefish",
    "butterfish",
    "gb-haddock",
    "mackerel",
    "snemayt-2012",
    "snemayt-wham-ex1",
]


def mode(stock, folder):
    return pilchard.assess(stock.write(folder), mode=True)


def long_run_path(stock, option, years=400):
    simulations = Simulations(stock, years, 1)
    simulations.multiplier[:] = 1
    simulations.survival[:] = 1
    return run_option(
        Course(simulations), parse_option(option, ReferencePoints(stock), {}), years
    ).series


@pytest.fixture(scope="module", params=pilchard.bundled_models())
def bundled(request):
    return bundled_mode(request.param)


def test_projecting_the_last_years_returns_the_fitted_numbers(bundled):
    stock, fish = FittedStock(Fitted(bundled)), None
    for position in range(-5, 0):
        if fish is not None:
            if "survival_deviation" in bundled["posterior"]:
                fish.inside[:, 1:] *= np.exp(stock.value("survival_deviation")[:, position])
            np.testing.assert_allclose(
                fish.inside[:, 1:], stock.value("numbers")[:, position, 1:], rtol=1e-9
            )
        year, _, fish = stock.replay(position, fish)
        for name in ("biomass", "ssb", "f"):
            np.testing.assert_allclose(
                getattr(year, name), stock.value(name)[:, position], rtol=1e-9
            )
        config = stock.config
        rows = [
            f"{name} {config.year_list[position]}"
            for name, fleet in config.fleets.items()
            if fleet.directed
        ]
        if "expected_landings" in bundled["posterior"]:
            landings = bundled["posterior"]["expected_landings"].reindex(landings_row=rows).sum()
        else:
            numbers = stock.value("expected_catch_numbers").reshape(-1, len(config.age_list))
            landings = numbers[position] @ config.biology.weight
        assert year.catch == pytest.approx(float(landings))


@pytest.mark.slow
def test_steady_projections_settle_at_the_reference_points(bundled):
    stock = FittedStock(Fitted(bundled))
    points, rested = ReferencePoints(stock), long_run_path(stock, "catch=0")
    assert (rested["catch"] == 0).all()
    level = stock.unfished if stock.conditions.fishing.directed.all() else stock.equilibrium(0.0)
    assert rested["ssb"][-1] == pytest.approx(level.ssb, rel=1e-4)
    if np.isfinite(points.msy.catch):
        fished = long_run_path(stock, "fmsy")
        for name in ("catch", "ssb", "f"):
            assert fished[name][-1] == pytest.approx(getattr(points.msy, name), rel=1e-3)
        assert all(
            stock.equilibrium(points.msy_multiplier * factor).catch < points.msy.catch
            for factor in (0.95, 1.05)
        )


@pytest.mark.slow
def test_every_bundled_model_projects(bundled):
    decisions = pilchard.project(bundled, years=3, futures=50)["decisions"].query(
        "year == year.min()"
    )
    catches = decisions[decisions["option"].str.startswith("catch=") & (decisions["capped"] == 0)]
    np.testing.assert_allclose(catches["catch"], catches["option"].str[6:].astype(float), rtol=1e-6)
    assert len(catches) > 2
    assert catches["biomass_median"].is_monotonic_decreasing


def test_reference_points_match_a_cohort_followed_by_hand(stock, tmp_path):
    stock.model["advice"] = {"averaging_years": 1}
    run = mode(stock, tmp_path)
    fit = run["posterior"].to_dataset().squeeze(["chain", "draw"])
    biology = stock.model["biology"]
    shape = (fit["f_at_age"][-1] / fit["f"][-1]).values
    weight, old = np.array(biology["weight"]), np.minimum(np.arange(300), 4)

    def spr(f):
        return numpy_model.ssb_per_recruit(0.3 + f * shape, weight * biology["maturity"], 0.25)

    def ypr(f):
        total = (0.3 + f * shape)[old]
        return (
            numpy_model.baranov(np.exp(total - total.cumsum()), f * shape[old], total) @ weight[old]
        )

    def recruits(f):
        h, level = float(fit["steepness"]), float(fit["unfished_recruitment"])
        return level * (4 * h - (1 - h) * spr(0) / spr(f)) / (5 * h - 1)

    best = optimize.minimize_scalar(
        lambda f: -recruits(f) * ypr(f), bounds=(0, 1), options={"xatol": 1e-8}
    )
    expected = {
        "f40%": optimize.brentq(lambda f: spr(f) / spr(0) - 0.4, 0, 5),
        "f0.1": optimize.brentq(lambda f: ypr(f + 1e-7) - ypr(f) - 0.1 * ypr(1e-7), 0, 5),
        "fmsy": best.x,
        "msy": -best.fun,
        "ssb_msy": recruits(best.x) * spr(best.x),
        "depletion": float(fit["ssb"][-1] / fit["unfished_ssb"]),
    }
    assert pilchard.reference_points(run).iloc[0][list(expected)].to_dict() == pytest.approx(
        expected, rel=2e-3
    )


def test_a_point_that_does_not_exist_is_missing_and_explained(stock, tmp_path, no_figures):
    stock.model["biology"]["weight"] = 1  # with no growth, it is always best to fish harder
    stock.model["recruitment"] = {"curve": "mean"}
    stock.priors["mean_recruitment"] = stock.priors.pop("unfished_recruitment")
    run = mode(stock, tmp_path)
    points = pilchard.summary(run)["reference_points"]
    assert [points[name]["median"] for name in ("fmax", "fmsy", "msy")] == [None] * 3
    assert (points["fmax"]["exists"], points["f40%"]["exists"]) == (0, 1)
    assert "(MSY) does not exist" in pilchard.report(run, tmp_path / "out").read_text("utf-8")
    with pytest.raises(pilchard.InputError, match="does not exist in"):
        pilchard.project(run, "fmsy")


def test_simulated_recruitment_has_the_stated_mean_spread_and_memory(stock, tmp_path):
    stock.model["recruitment"] = {"autocorrelated": True}
    stock.priors |= {
        "recruitment_sd": {"fixed": 0.7},
        "recruitment_autocorrelation": {"fixed": 0.6},
    }
    many = FittedStock(Fitted(mode(stock, tmp_path)), 20_000)
    series = run_option(Course(Simulations(many, 20, 1)), [lambda path: (1.0, False)], 20).series
    ratio = series["recruitment"][1:] / [many.expected_recruits(ssb) for ssb in series["ssb"][:-1]]
    assert ratio[-5:].mean() == pytest.approx(1, abs=0.015)
    assert np.log(ratio[-1]).std() == pytest.approx(0.7, rel=0.02)
    assert np.corrcoef(np.log(ratio[-2:]))[0, 1] == pytest.approx(0.6, abs=0.02)
    first = (
        np.log(series["recruitment"][0] / many.expected_recruits(many.value("ssb")[:, -1]))
        + 0.7**2 / 2
    )
    assert first.mean() == pytest.approx(
        0.6 * many.value("recruitment_deviation")[0, -1], abs=0.015
    )
    redrawn = Simulations(many, 3, 1, period=(2003, 2005)).fixed
    assert set(redrawn.ravel()) == set(many.value("recruitment")[0, 3:6])


def test_a_covariate_moves_recruitment_by_its_fitted_effect():
    stock = FittedStock(Fitted(bundled_mode("sardine-2006-sst")))
    (name,) = stock.config.recruitment.covariates
    cold, warm = (
        Simulations(stock, 2, 1, covariates={name: value}).multiplier for value in (17, [17, 18])
    )
    np.testing.assert_allclose(
        np.log(warm / cold).ravel(),
        np.multiply([0, 1, 1], stock.fitted.parameter("recruitment_effect", name).item()),
        atol=1e-12,
    )


def test_options_meet_their_targets_and_an_impossible_catch_is_capped(sardine_run):
    run = sardine_run.copy()
    options = ["catch=1e9", "catch=50000, f=0.2, spr=0.5", "rule", "half"]
    tables = pilchard.project(
        run, options, years=3, rules={"half": lambda biomass, _: 0.05 * biomass}
    )
    table = tables["decisions"].set_index(["option", "year"])
    biomass = pilchard.summary(run)["biomass"]["median"]
    assert table.loc[("catch=1e9", 2007), "capped"] == 1
    assert table.loc[("catch=1e9", 2007), "catch"] < 2 * biomass
    assert table.loc[(options[1], 2007), "catch"] == pytest.approx(50_000)
    assert table.loc[(options[1], 2008), "f"] == pytest.approx(0.2)
    assert table.loc[("rule", 2007), "catch"] == pytest.approx(
        pilchard.harvest_guideline("sardine-2006", biomass), rel=1e-3
    )
    assert table.loc[("half", 2007), "catch"] == pytest.approx(0.05 * biomass, rel=1e-3)


def test_the_largest_catch_has_the_stated_risk(sardine_run):
    """P* also counts a capped catch. At this level, nearly all of those are below the limit too."""
    run = sardine_run.copy()
    settings = {"years": 4, "draws": 2000, "risk": "below-limit", "p_star": 0.2}
    largest = pilchard.project(run, 0, **settings)["p_star"].set_index("years")["catch"]
    assert largest[4] < largest[1]
    table = pilchard.project(run, [largest[4], 1.05 * largest[4]], **settings)["decisions"].query(
        "year == 2010"
    )
    within, beyond = table["below_limit_ever"]
    assert 0.19 < within <= 0.2 < beyond


@pytest.mark.slow
def test_the_command_adds_advice_to_the_report(stock, tmp_path, command, no_figures):
    pilchard.assess(stock.write(tmp_path / "inputs"), tmp_path / "run", mode=True)
    (tmp_path / "rule.py").write_text("def tenth(biomass, covariate):\n    return biomass / 10\n")
    done = command(
        "project", tmp_path / "run", "--function", f"{tmp_path}/rule.py:tenth", "--years", 2
    )
    assert done.returncode == 0, done.stderr
    assert "tenth" in set(pd.read_csv(tmp_path / "run/tables/advice_decisions.csv")["option"])
    assert "The same option kept for 2 years" in (tmp_path / "run/report.html").read_text("utf-8")
    assert (
        json.loads((tmp_path / "run/summary.json").read_text())["reference_points"]["fmsy"][
            "median"
        ]
        > 0
    )
    for option in ("catch=-1", "spr=40", "f=", "rule", "catch=1,000"):
        with pytest.raises(pilchard.InputError, match="option"):
            pilchard.project(tmp_path / "run", option)


@pytest.mark.parametrize("name", ASAP3)
def test_reference_points_match_asap3(name, reference_stocks, tmp_path):
    folder = reference_stocks / "asap3" / name
    model = pilchard.import_asap3(folder / "input.dat", tmp_path)
    if name == "atlantic-herring":  # ASAP3 has no prior here, and the importer's lowers Fmsy by 2%
        priors = tomlkit.parse((file := tmp_path / "priors/imported.toml").read_text())
        priors["unfished_ssb"]["log_sd"] = 10
        file.write_text(tomlkit.dumps(priors))
    ours = pilchard.reference_points(pilchard.assess(model, mode=True))
    theirs = pd.read_csv(folder / "asap3_refpoints.csv", index_col="quantity")["value"]
    names = {"f0.1": "F0.1", "f30%": "F30%SPR", "f40%": "F40%SPR"}
    names |= {"fmsy": "Fmsy", "msy": "MSY"} if name == "atlantic-herring" else {}
    assert ours[list(names)].iloc[0].to_numpy() == pytest.approx(
        theirs[list(names.values())].to_numpy(), rel=0.02
    )


def test_fishing_at_fmsy_is_not_overfishing_however_selectivity_moves(sardine_run):
    decisions = pilchard.project(sardine_run.copy(), "fmsy", years=3, draws=300)["decisions"]
    assert (decisions["above_fmsy_ever"] == 0).all()


def test_any_catch_overfishes_a_stock_that_other_fleets_would_wipe_out(sardine_run):
    run = sardine_run.copy(deep=True)
    run["posterior"]["fleet_f"].loc[{"fleet": "ensenada"}] *= 8
    doomed = ReferencePoints(FittedStock(Fitted(run), 300)).collapsed.mean()
    none, little = pilchard.project(run, [0, 1], years=1, draws=300)["decisions"]["above_fmsy"]
    assert doomed > 0.1
    assert little - none == pytest.approx(doomed, abs=0.02)


def test_a_lagged_covariate_is_used_up_before_it_is_held(stock, tmp_path):
    years = np.arange(1998, 2012)
    stock.tables["covariates"] = pd.DataFrame(
        {"year": years, "covariate": "sst", "value": years - 2000}
    )
    stock.model["data"]["covariates"] = "covariates.csv"
    stock.model["recruitment"] = {"covariates": {"sst": {"lag": 2}}}
    stock.priors["recruitment_effect"] = {"fixed": 0.01}
    simulations = Simulations(FittedStock(Fitted(mode(stock, tmp_path))), 4, 1)
    assert list(simulations.covariates["recruitment", "sst"].ravel()) == [10, 11, 11, 11, 11]
