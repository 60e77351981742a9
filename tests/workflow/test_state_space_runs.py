"""What follows a state-space fit: its report, review, projections and closed loop."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support import state_space

import pilchard
from pilchard.advice.course import Course
from pilchard.advice.posterior_stock import FittedStock
from pilchard.advice.simulations import Simulations
from pilchard.runs.assessment_run import Fitted
from pilchard.runs.storage import flat_draws

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def stock():
    stock = state_space.informative(state_space.simulate(2, years=12))
    stock.model["survival"] = {"over_years": "ar1", "over_ages": "ar1"}
    stock.model["mortality"] = {"over_years": "ar1", "ages": "all"}
    stock.model["recruitment"]["random_walk"] = True
    stock.priors["initial_recruitment"] = stock.priors.pop("mean_recruitment")
    stock.model["surveys"]["spring"]["numbers_at_age"]["correlation_ages"] = "all"
    stock.model["surveys"]["autumn"]["catchability_deviations"] = {"over_years": "random-walk"}
    stock.model["sampling"] = {"draws": 1000}
    return stock


@pytest.fixture(scope="module")
def folder(stock, tmp_path_factory):
    place = tmp_path_factory.mktemp("state-space")
    pilchard.assess(stock.write(place / "inputs"), place / "run")
    return place / "run"


@pytest.fixture(scope="module")
def run(folder):
    return pilchard.open_run(folder)


def test_it_converges_and_reports_its_deviations_and_residuals(stock, folder, run):
    assert run.attrs["converged"]
    ssb = pilchard.timeseries(run).query("quantity == 'ssb'")
    assert ((ssb["lower"] < stock.truth["ssb"]) & (stock.truth["ssb"] < ssb["upper"])).sum() >= 11
    page = (folder / "report.html").read_text("utf-8")
    assert "SD of the deviations in log survival" in page
    assert "One-step-ahead residuals of the catch at age" in page
    table = pd.read_csv(folder / "tables" / "process_deviations.csv").groupby("process").size()
    assert table.to_dict() == {
        "Deviations in log survival": 33,
        "Deviations in log M": 12,
        "Steps in log F of trawl": 33,
        "Deviations in log catchability of autumn": 12,
    }
    fits = pd.read_csv(folder / "tables" / "fit_catch_numbers.csv")
    np.testing.assert_allclose(fits["residual"], run["one_step_ahead"]["catch_numbers"], rtol=1e-4)


def test_the_optimum_has_standard_errors_near_the_posteriors_sds(stock, run, tmp_path):
    pilchard.assess(stock.write(tmp_path / "inputs"), tmp_path / "run", mode=True)
    table = pd.read_csv(tmp_path / "run" / "tables" / "timeseries.csv").query("quantity == 'ssb'")
    np.testing.assert_allclose(
        table["standard_error"], flat_draws(run["posterior"]["ssb"]).std(axis=0), rtol=0.3
    )
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["ssb"]["upper"] == pytest.approx(table["upper"].iloc[-1], rel=1e-4)
    assert f"{summary['negative_log_likelihood']:.4f}" in (
        tmp_path / "run" / "report.html"
    ).read_text("utf-8")
    assert not pd.read_csv(tmp_path / "run" / "tables" / "parameters.csv")["held"].any()


def test_stepping_with_the_fitted_deviations_gives_the_fitted_numbers(run):
    stock = FittedStock(Fitted(run), 20)
    for year in (0, 5, 10):
        stepped = stock.replay(year)[2].inside[:, 1:] * np.exp(
            stock.value("survival_deviation")[:, year]
        )
        np.testing.assert_allclose(stepped, stock.value("numbers")[:, year + 1, 1:], rtol=1e-5)


def test_projections_continue_each_process(run):
    stock = FittedStock(Fitted(run))
    course = Course(Simulations(stock, 2, 1, walk=True))

    def standard_normal(values, expected, sd):
        z = (values - expected) / sd
        assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.05)

    def ar1(name, values):
        rho, sd = stock.value(f"{name}_autocorrelation")[:, None], stock.value(f"{name}_sd")
        standard_normal(
            values, rho * stock.value(f"{name}_deviation")[:, -1], sd * np.sqrt(1 - rho**2)
        )

    ar1("survival", np.log(course.fish.inside[:, 1:] / stock.start.inside[:, 1:]))
    ar1("mortality", np.log(course.conditions.natural[:, :1] / 0.3))
    shape = np.log(course.conditions.killed[0] / stock.conditions.killed[0])
    spread = stock.value("f_at_age_sd") * np.sqrt(2 - 2 * stock.value("f_at_age_age_correlation"))
    standard_normal(shape[:, :1], shape[:, 1:2], spread)
    recruits = [
        stock.value("recruitment")[:, -1],
        *(course.advance(1.0).recruitment for _ in range(2)),
    ]
    standard_normal(np.diff(np.log(recruits), axis=0), 0, stock.value("recruitment_sd"))


@pytest.mark.long
def test_every_check_of_a_review_works(folder, tmp_path):
    shutil.copy(folder / "posterior.nc", tmp_path)
    tables = pilchard.review(
        tmp_path, peels=1, hindcasts=1, self_tests=1, calibrations=1, workers=1
    )
    assert tables["refits"]["converged"].all()
    assert len(tables["refits"]) == 6
    card = tables["scorecard"].set_index("check")
    assert "failed" not in set(card["figure"])
    for check in (
        "Hindcast (spring)",
        "Catch at age residuals (runs)",
        "Index against the rest (trend)",
    ):
        assert card.loc[check, "status"] in ("pass", "note")
    ahead = pilchard.open_run(tmp_path)["one_step_ahead"]["catch_numbers"].dropna(
        "catch_numbers_row"
    )
    np.testing.assert_allclose(
        tables["pit"].query("data == 'catch at age'")["residual"], ahead, atol=1e-3
    )


@pytest.mark.long
def test_a_closed_loop_follows_the_truth(run):
    rules = {"tenth": {"fraction": 0.1}}
    found = pilchard.mse(run, rules, years=3, futures=3, closed_loop=True, workers=1)["performance"]
    assert found["failed_refits"].max() == 0
    assert abs(found["assessment_bias"].iloc[0]) < 0.3
    assert found["assessment_sd"].iloc[0] < 0.4
