"""Reference points with recruitment noise, against brute force and an independent simulation."""

import numpy as np
import pandas as pd
import pytest
from support.state_space import survivors

import pilchard
from pilchard.advice.long_term import precautionary
from pilchard.advice.segmented import fit_segmented
from pilchard.runs.storage import flat_draws


def test_the_segmented_regression_finds_the_least_squares_breakpoint():
    rng = np.random.default_rng(0)
    ssb = rng.lognormal(4, 0.6, (30, 25))
    recruits = np.minimum(ssb, rng.uniform(10, 200, (30, 1))) * rng.lognormal(0, 0.3, ssb.shape)
    fit = fit_segmented(ssb, recruits)
    for x, y, residuals in zip(ssb, recruits, fit.residuals, strict=True):
        grid = np.geomspace(x.min(), x.max(), 2000)[:, None]
        squares = np.log(y / np.minimum(x, grid)).var(axis=1) * len(x)
        assert squares.min() - 1e-3 < residuals @ residuals <= squares.min() + 1e-9
    exact = fit_segmented(ssb, 3 * np.minimum(ssb, 60))
    np.testing.assert_allclose(exact.breakpoint, 60)
    np.testing.assert_allclose(exact.expected(np.full(30, 20.0)), 60)
    assert "never levels off" in fit_segmented(ssb, ssb).note


def test_bpa_is_the_saithes():
    assert precautionary(130_090, 0.1) == pytest.approx(180_770, abs=1)
    assert precautionary(100, 0.3) == pytest.approx(100 * np.exp(1.645 * 0.3))


@pytest.mark.slow
def test_without_noise_the_simulated_fmsy_is_the_equilibrium_one(stock, tmp_path):
    run = pilchard.assess(stock.write(tmp_path), mode=True)
    run["realised"]["future_recruitment_sd"] *= 1e-6
    points = pilchard.long_term_points(run, advice_sd=0).set_index("quantity")["median"]
    assert points["stochastic_fmsy"] == pytest.approx(points["fmsy"], rel=0.01)
    assert points["stochastic_msy"] == pytest.approx(points["msy"], rel=1e-3)
    assert points["stochastic_fmsy_lower"] < points["fmsy"] < points["stochastic_fmsy_upper"]


def test_fp05_flim_and_fmsy_hold_in_an_independent_simulation(
    state_space_run, tmp_path, no_figures
):
    run = state_space_run.copy()
    table = pilchard.long_term_points(run).set_index("quantity")
    points, rng, data = table["median"], np.random.default_rng(1), run["constant_data"]
    names = "ssb", "recruitment", "numbers", "f_at_age"
    ssb, recruits, start, f_at_age = (flat_draws(run["posterior"][n]).astype(float) for n in names)
    curve = fit_segmented(ssb[:, :-1], recruits[:, 1:])
    errors, weight = curve.residuals, data["weight"].values[-1]
    sd = np.sqrt((errors**2).sum(axis=1) / 13)
    rho = (errors[:, 1:] * errors[:, :-1]).sum(axis=1) / (errors**2).sum(axis=1)
    pattern = f_at_age[:, -3:].mean(axis=1) / f_at_age[:, -3:].mean(axis=(1, 2))[:, None]

    def simulated(f, advice_sd, trigger=1e-9):
        numbers, spawners, deviation, error, kept = start[:, -1], ssb[:, -1], 0, 0, []
        total = 0.3 + f_at_age[:, -1]
        for _ in range(200):
            deviation = rho * deviation + rng.normal(0, sd * np.sqrt(1 - rho**2))
            error = 0.423 * error + rng.normal(0, advice_sd, len(sd))
            born = curve.expected(spawners) * np.exp(np.clip(deviation, -3 * sd, 3 * sd))
            numbers = np.column_stack([born, survivors(numbers, total)])
            fishing = pattern * (f * np.exp(error) * np.minimum(spawners / trigger, 1))[:, None]
            total = 0.3 + fishing
            spawners = (numbers * np.exp(-0.25 * total)) @ (weight * data["maturity"].values[-1])
            kept.append([(numbers * fishing / total * -np.expm1(-total)) @ weight, spawners])
        return np.swapaxes(kept[-50:], 0, 1)

    blim = points["segmented_blim"]
    assert blim == pytest.approx(np.median(curve.breakpoint))
    risk = np.mean(simulated(points["fp05"], 0.212, points["bpa"])[1] < blim)
    assert risk == pytest.approx(0.05, abs=0.015)
    assert np.mean(simulated(points["flim"], 0)[1] < blim) == pytest.approx(0.5, abs=0.05)
    ends = [
        np.median(simulated(points[f"stochastic_fmsy{e}"], 0.212)[0])
        for e in ("_lower", "", "_upper")
    ]
    np.testing.assert_allclose(
        np.divide(ends, points["stochastic_msy"]), [0.95, 1, 0.95], atol=0.03
    )

    pilchard.report(run, tmp_path)
    kinds = pd.read_csv(tmp_path / "tables/reference_points.csv").set_index("quantity")["kind"]
    assert list(kinds[["fmsy", "segmented_blim", "fp05"]]) == [
        "equilibrium",
        "segmented regression",
        "long-term simulation",
    ]
    row = pilchard.project(run, ["f=fp05"], years=1)["scenarios"].iloc[0]
    assert row["f"] == pytest.approx(points["fp05"])


@pytest.mark.slow
def test_the_ices_rule_estimates_the_points_that_are_not_agreed_and_says_so(stock, tmp_path):
    stock.model["harvest_rule"] = {"kind": "ices"}
    summary = pilchard.summary(pilchard.assess(stock.write(tmp_path), mode=True))
    points = {name: each["median"] for name, each in summary["reference_points"].items()}
    assert points["fmsy_proxy"] == min(points["stochastic_fmsy"], points["fp05"])
    assert points["limit"] == points["segmented_blim"]
    assert (summary["overfishing_above"], summary["rules"]["rule"]["year"]) == (
        "stochastic fmsy",
        2013,
    )
    assert any("No Fmsy is given" in caution for caution in summary["cautions"])


@pytest.mark.slow
def test_the_hakes_benchmarks_are_those_of_stock_synthesis(reference_stocks, tmp_path):
    """It takes them from the first year. Its catch uses F at full selection, and the weights of 2025."""
    from support.ss3_results import write_draft

    from pilchard.advice.posterior_stock import FittedStock
    from pilchard.advice.reference import ReferencePoints
    from pilchard.importers.ss3.translation import draft_ss3
    from pilchard.runs.assessment_run import Fitted

    folder = reference_stocks / "ss3/pacific-hake-2025"
    draft = draft_ss3(folder)
    draft.model["advice"] = {"reference_years": {"biology": [1966] * 2, "fishing": [1966] * 2}}
    stock = FittedStock(Fitted(pilchard.assess(write_draft(draft, tmp_path), mode=True)))
    points = ReferencePoints(stock)
    multipliers = points.multiplier_at_spr(0.4), points.msy_multiplier
    at_40, f_40 = stock.equilibrium(multipliers[0]), multipliers[0] * stock.benchmark.apical_f
    found = [stock.unfished.ssb, at_40.ssb, at_40.catch, points.msy.ssb, points.msy.catch]
    found += [points.msy.spr, f_40, multipliers[1] * stock.benchmark.apical_f]
    published = [2_068_790, 777_200, 302_900, 477_600, 326_750, 0.261, 0.3801, 0.880]
    np.testing.assert_allclose(np.ravel(found), published, rtol=1e-3)
    rows = pd.read_csv(folder / "wtatage.ss", sep=r"\s+", comment="#", skiprows=8, header=None)
    weight = rows[(rows[0] == 2025) & (rows[5] == 1)].iloc[0, 6:27].to_numpy(dtype=float)
    fishing = f_40 * stock.value("selectivity")[0, 0, -5:].mean(axis=0)
    total = fishing + stock.value("natural_mortality")
    catch = (stock.start.inside[0] * fishing / total * -np.expm1(-total)) @ weight
    assert catch == pytest.approx(340_574, rel=1e-3)
