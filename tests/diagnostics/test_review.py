"""The review's statistics against independent answers, and its checks against planted faults."""

import filecmp
import shutil
from itertools import combinations

import arviz_stats
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import faults
from support.stocks import lognormal, simulate, without_figures

import pilchard
from pilchard.diagnostics import calibration, conflict, influence, residuals, retrospective
from pilchard.diagnostics.calibration import uniformity
from pilchard.diagnostics.conflict import drift
from pilchard.diagnostics.influence import power_scaling
from pilchard.diagnostics.residuals import runs_test
from pilchard.diagnostics.retrospective import mase
from pilchard.diagnostics.scorecard import scorecard
from pilchard.equations.likelihoods import LIKELIHOODS, effective_sizes
from pilchard.reports import chapters
from pilchard.runs.storage import assessment_of, stored_tables

NO_REFITS = {"peels": 0, "hindcasts": 0, "leave_out": False, "scenarios": False, "self_tests": 0}


def test_runs_test_matches_a_count_of_all_orders():
    def runs(ups):
        return 1 + np.count_nonzero(np.diff(np.isin(np.arange(11), ups)))

    every = np.array([runs(ups) for ups in combinations(range(11), 4)])
    for ups in ([0, 1, 2, 3], [2, 3, 4, 5], [0, 1, 6, 7], [1, 3, 7, 8]):
        found = runs_test(np.where(np.isin(np.arange(11), ups), 1, -1))
        assert found == pytest.approx((runs(ups), np.mean(every <= runs(ups))))


@pytest.mark.slow
@pytest.mark.parametrize("name", LIKELIHOODS)
def test_composition_pit_is_uniform_and_independent_only_if_the_model_is_right(name):
    rng, likelihood = np.random.default_rng(0), LIKELIHOODS[name]
    expected = np.tile([0.15, 0.4, 0.3, 0.15], (6000, 1))
    size = np.full(6000, 60.0)
    spread = np.full(6000, 0.4)
    observed = likelihood.draw(rng, expected, spread, size, expected > 0)
    given = np.tile(expected, (200, 1, 1)), np.tile(spread, (200, 1))
    pit = (
        pd.DataFrame(likelihood.pit(rng, observed, *given, size)).dropna(axis=1, how="all").dropna()
    )
    assert pit.shape[1] == 3  # the total fixes the fourth
    assert stats.kstest(pit.to_numpy().ravel(), "uniform").pvalue > 0.01
    assert np.abs(pit.corr().to_numpy() - np.eye(3)).max() < 0.045
    overconfident = likelihood.pit(
        rng, observed, given[0], given[1] / (2 if "normal" in name else 1), 4 * size
    )
    assert stats.kstest(overconfident[np.isfinite(overconfident)], "uniform").pvalue < 1e-6


def test_effective_sizes_recover_the_size_sampled():
    expected = np.tile([0.1, 0.4, 0.3, 0.2], (5000, 1))
    observed = np.random.default_rng(0).multinomial(25, expected) / 25
    assert effective_sizes(observed, expected, np.full(5000, 400.0)) == pytest.approx(
        (25, 25), rel=0.05
    )


def test_drift_is_a_regression_when_the_stock_is_known():
    rng, years = np.random.default_rng(0), np.arange(2000, 2020)
    residuals = 0.03 * (years - 2000) + rng.normal(0, 0.3, 20)
    _, slope, lower, _, _, scatter, _ = drift(
        years, np.tile(residuals, (40_000, 1)), np.full(20, 0.1), rng
    )
    line = stats.linregress(years, residuals)
    assert np.log1p([slope, lower]) == pytest.approx(
        [line.slope, line.slope - stats.t.ppf(0.975, 18) * line.stderr], abs=5e-4
    )
    assert scatter == pytest.approx(np.std(residuals - line.slope * years, ddof=2) / 0.1, rel=0.02)


def test_power_scaling_is_that_of_arviz():
    draws = np.random.default_rng(0).normal(1, 0.5, (4, 1000))
    groups = {"posterior": draws, "log_prior": stats.norm.logpdf(draws)}
    tree = xr.DataTree.from_dict(
        {name: xr.Dataset({"x": (("chain", "draw"), values)}) for name, values in groups.items()}
    )
    expected = float(arviz_stats.psense(tree)["x"])
    assert power_scaling(draws.ravel(), groups["log_prior"].ravel()) == pytest.approx(
        expected, rel=0.03
    )


def test_mase_and_rank_test():
    assert mase(
        pd.DataFrame({"observed": [4, 1], "median": [2, 2], "naive": [1, 4]})
    ) == pytest.approx(0.5)
    assert uniformity(pd.Series(np.arange(200) % 100)) == pytest.approx(1)
    assert uniformity(pd.Series(np.arange(200) % 70)) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("fault", faults.MATCHING, ids=lambda fault: fault.__name__)
def test_a_planted_fault_raises_its_flag(fault, tmp_path):
    run = pilchard.assess(fault(1).write(tmp_path), draws=1000)
    card = pilchard.review(
        run, **NO_REFITS | {"peels": 3 * (fault is faults.unreported_catch)}, workers=1
    )["scorecard"]
    assert card.query("status == 'flag'")["check"].str.startswith(faults.MATCHING[fault]).any()


@pytest.mark.slow
def test_the_stated_effect_of_moving_a_prior_is_what_a_refit_finds(tmp_path):
    def fitted(shift):
        stock = faults.clean(1)
        stock.priors["natural_mortality"] = lognormal(0.3 * np.exp(0.1 * shift), 0.1)
        return pilchard.assess(stock.write(tmp_path / str(shift)), draws=2000)

    base, moved = fitted(0), fitted(1)
    stated = pilchard.review(base, **NO_REFITS)["prior_shifts"].set_index(["name", "quantity"])
    before, after = (
        np.log(pilchard.reference_points(run)["f_over_fmsy"]).mean() for run in (base, moved)
    )
    assert abs(after - before) > 0.05
    assert stated["change"]["natural_mortality", "f_over_fmsy"] == pytest.approx(
        np.expm1(after - before), abs=0.02
    )


@pytest.fixture(scope="module")
def reviewed(tmp_path_factory, command):
    folder, stock = tmp_path_factory.mktemp("reviewed"), faults.clean(1)
    stock.model["scenarios"] = {
        "low-m": {"label": "<b>Low</b> M", "priors": {"natural_mortality": {"fixed": 0.27}}}
    }
    with without_figures():
        pilchard.assess(stock.write(folder / "inputs"), folder / "run", draws=1000)
    shutil.rmtree(folder / "inputs")
    done = command(
        "review", folder / "run", "--peels", 1, "--hindcasts", 1, "--self-tests", 1, "--workers", 1
    )
    assert done.returncode == 0, done.stderr
    return folder / "run"


def test_a_clean_stock_is_not_flagged_for_any_planted_fault(reviewed):
    card = pd.read_csv(reviewed / "tables/review_scorecard.csv")
    assert len(card) > 18
    flags = card["check"][card["status"] == "flag"]
    assert len(flags) <= 1  # each check has up to a 5% chance of one
    assert not flags.str.startswith(tuple(faults.MATCHING.values())).any()
    page = (reviewed / "report.html").read_text("utf-8")
    assert f"raised {len(flags) or 'no'} flag" in page
    assert "&lt;b&gt;Low&lt;/b&gt; M" in page
    assert "<b>Low" not in page


def test_mohns_rho_follows_from_the_saved_trajectories(reviewed):
    peel = pd.read_csv(reviewed / "tables/review_trajectories.csv").query(
        "refit == 'peel 2023' and quantity == 'ssb'"
    )
    full = (
        pilchard.timeseries(reviewed).query("quantity == 'ssb' and year == 2023")["median"].item()
    )
    assert peel["year"].max() == 2023
    bias = (
        pd.read_csv(reviewed / "tables/review_peels.csv").query("quantity == 'ssb'")["bias"].item()
    )
    assert bias == pytest.approx(peel["median"].iloc[-1] / full - 1, abs=1e-6)


def test_the_posterior_alone_rebuilds_the_review(reviewed, tmp_path):
    shutil.copy(reviewed / "posterior.nc", tmp_path)
    assert filecmp.cmp(pilchard.report(tmp_path), reviewed / "report.html", shallow=False)


def test_compare_gives_loo_only_for_the_same_data(reviewed, tmp_path):
    stock = faults.clean(1)
    stock.priors["index_extra_sd"] = {"fixed": 1}
    runs = {"base": reviewed, "vague": pilchard.assess(stock.write(tmp_path / "a"), draws=1000)}
    runs["other"] = pilchard.assess(faults.clean(2).write(tmp_path / "b"), draws=1000)
    tables = pilchard.compare(runs, tmp_path / "out")
    loo = tables["loo"].set_index("run")
    assert list(loo.index) == ["base", "vague"]
    assert loo.loc["vague", "difference"] < -5 * loo.loc["vague", "se"] < 0
    page = (tmp_path / "out/comparison.html").read_text("utf-8")
    assert "No LOO for other" in page
    assert "vague has index_extra_sd trawl fixed at 1, against halfnormal" in page
    assert "depletion" in set(tables["status"]["quantity"])
    assert (
        tables["quantities"].query("run == 'base' and quantity == 'ssb'")["median"].item()
        == pilchard.summary(reviewed)["ssb"]["median"]
    )
    with pytest.raises(pilchard.InputError, match="--overwrite"):
        pilchard.compare(runs, tmp_path / "out")


def test_what_cannot_be_reviewed_is_refused(reviewed, tmp_path):
    with pytest.raises(pilchard.InputError, match="without --mode"):
        pilchard.review(pilchard.assess(simulate().write(tmp_path), mode=True))
    with pytest.raises(pilchard.InputError, match="at most 20"):
        pilchard.review(reviewed, peels=21)


def test_a_check_cannot_pass_without_its_refits(reviewed):
    run = pilchard.open_run(reviewed)
    tables = stored_tables(run, "review")
    tables["refits"].loc[tables["refits"]["refit"] == "without trawl index", "converged"] = 0
    card = scorecard(assessment_of(run).config, tables)
    affected = card[card["check"].str.startswith(("Leaving out", "Index against the rest"))]
    assert (affected["status"] == "unknown").sum() == 2
    assert "pass" not in set(affected["status"])


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """One survey sample has a single age, and the terminal year's catch is unknown."""
    stock = simulate(years=10, ages=3, likelihood="logistic-normal")
    ages = stock.tables["survey_at_age"]
    ages.loc[(ages["year"] == 2002) & (ages["age"] != 2), "count"] = 0
    stock.model["fleets"]["fleet0"]["unfitted_years"] = [2009]
    stock.priors["f_step_sd"] = {"fixed": 0.3}
    return pilchard.assess(stock.write(tmp_path_factory.mktemp("awkward")), draws=700)


def test_a_sample_of_one_age_has_no_influence(awkward):
    loo = pilchard.review(awkward.copy(), **NO_REFITS)["loo"]
    (lone,) = loo[loo["pareto_k"].isna()].itertuples()
    assert (lone.series, lone.data, lone.year, lone.elpd) == (
        "trawl",
        "ages",
        2002,
        pytest.approx(0),
    )
    assert "same in every draw" in lone.note
    assert (loo["note"] != "").sum() == 1


@pytest.mark.slow
def test_a_peel_is_judged_on_the_f_that_it_would_report(awkward):
    peels = pilchard.review(awkward.copy(), **NO_REFITS | {"peels": 1, "workers": 1})["peels"]
    assert dict(peels[["quantity", "year"]].to_numpy()) == {
        "ssb": 2008, "recruitment": 2008, "f": 2007, "biomass": 2008
    }  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("working", [None, "loo_table"])
def test_no_check_costs_the_user_the_others(awkward, working, tmp_path, monkeypatch):
    def fail(*_):
        raise ValueError("All tail values are the same")

    for module in (calibration, conflict, influence, residuals, retrospective):
        for name in dir(module):
            if name.endswith(("_table", "_tables")) and name != working:
                monkeypatch.setattr(module, name, fail)
    run = awkward.copy()
    card = pilchard.review(run, **NO_REFITS)["scorecard"].set_index("check")
    assert (card["status"] == "unknown").sum() == 12 - bool(working)
    assert "All tail values" in card["meaning"]["Residuals"]
    review_chapters = dict(chapters.REVIEW_CHAPTERS)
    with without_figures():
        chapters.REVIEW_CHAPTERS.update(review_chapters)
        assert "could not be worked out" in pilchard.report(run, tmp_path).read_text("utf-8")


@pytest.mark.slow
def test_a_prior_that_sets_status_but_not_biomass_is_noted(tmp_path):
    """A short series that never nears the unfished stock cannot tell how large that is."""
    stock = simulate(years=10, ages=4, size=200)
    stock.priors |= {"unfished_recruitment": lognormal(100_000, 0.7)}
    card = pilchard.review(pilchard.assess(stock.write(tmp_path), draws=500), **NO_REFITS)[
        "scorecard"
    ]
    status = card.set_index("check").loc["Sensitivity to priors (stock status)"]
    assert status["status"] == "note"
    assert "unfished recruitment" in status["meaning"]
