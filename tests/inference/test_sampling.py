"""Real sampling: recovery of a known truth, reproducibility, and honest failure."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.stocks import simulate
from typer.testing import CliRunner

import pilchard
from pilchard.cli import app
from pilchard.diagnostics.convergence import check_convergence


def test_sardine_converges_by_default(sardine):
    result = json.loads((sardine / "summary.json").read_text())
    assert result["converged"]
    assert result["max_rhat"] <= 1.01
    assert min(result["min_ess_bulk"], result["min_ess_tail"]) >= 400
    assert result["divergences"] == 0
    assert set(result["seconds"]) == {"compile", "sampling", "sampling_cpu", "total"}
    assert result["biomass"]["lower"] < 1_319_072 < result["biomass"]["upper"]


def test_simulated_truth_is_recovered(tmp_path):
    stock = simulate(3, years=25, fleets=2, drift=0.15, size=200)
    run = pilchard.assess(stock.write(tmp_path), draws=1000)
    assert pilchard.summary(run)["converged"]
    for name, truth in stock.truth.items():
        lower, median, upper = (
            run["posterior"][name].quantile([0.005, 0.5, 0.995], ("chain", "draw")).values
        )
        assert np.mean((lower < truth) & (truth < upper)) >= 0.9, name
        if name in ("ssb", "recruitment", "f"):
            assert np.median(np.abs(median / truth - 1)) < 0.15, name
            assert np.median(upper / lower) < 2.5, name


@pytest.mark.slow
def test_a_seed_reproduces_the_draws(stock, tmp_path):
    model = pilchard.load(stock.write(tmp_path))
    first, again, other = (
        pilchard.assess(model, seed=seed, draws=20, tune=20) for seed in (5, 5, 6)
    )
    for group in ("posterior", "posterior_predictive"):
        xr.testing.assert_equal(first[group].to_dataset(), again[group].to_dataset())
    assert not np.allclose(first["posterior"]["ssb"], other["posterior"]["ssb"])


@pytest.mark.slow
def test_failure_is_retried_once_then_marked_everywhere(stock, tmp_path, command, no_figures):
    out = tmp_path / "run"
    done = command("assess", stock.write(tmp_path), "--out", out, "--draws", 15, "--tune", 20)
    assert done.returncode == 3
    assert done.stderr.count("Trying once more") == 1
    assert "Worst: " in done.stderr
    assert "Run longer" in done.stderr
    assert "NOT CONVERGED" in done.stdout
    result = json.loads((out / "summary.json").read_text())
    assert not result["converged"]
    assert [attempt["draws"] for attempt in result["attempts"]] == [15, 30]
    assert pilchard.open_run(out).attrs["converged"] == 0
    assert "<title>NOT CONVERGED" in (out / "report.html").read_text("utf-8")
    for table in (out / "tables").glob("[!i]*.csv"):
        assert (pd.read_csv(table)["warning"] == "NOT CONVERGED").all()
    assert CliRunner().invoke(app, ["report", str(out)]).exit_code == 3


def independent_draws(chains=4):
    rng = np.random.default_rng(0)
    dims, shape = ("chain", "draw"), (chains, 1000)
    posterior = {"a": (dims, rng.normal(size=shape)), "held": (dims, np.ones(shape))}
    stats = {"energy": (dims, rng.normal(size=shape)), "diverging": (dims, np.zeros(shape, bool))}
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset(posterior, attrs={"parameters": "a"}),
            "sample_stats": xr.Dataset(stats),
        }
    )


def test_fixed_quantities_are_left_out_by_name():
    verdict, table = check_convergence(independent_draws())
    assert verdict.converged
    assert verdict.fixed == {"held": 1}
    assert list(table.index) == ["a"]


@pytest.mark.parametrize(
    ("group", "name", "spoil", "problem"),
    [
        ("posterior", "a", lambda a: a + 0.2 * np.arange(4)[:, None], "R-hat"),
        ("posterior", "a", lambda a: a[:, ::20].repeat(20, axis=1), "Bulk ESS"),
        ("posterior", "a", lambda a: 0 * a, "undefined"),
        ("posterior", "held", lambda a: np.nan * a, "undefined"),
        ("sample_stats", "diverging", lambda a: np.arange(4000).reshape(4, -1) == 7, "1 of 4000"),
        ("sample_stats", "energy", lambda a: a.cumsum(axis=1), "BFMI"),
    ],
)
def test_each_check_can_fail(group, name, spoil, problem):
    run = independent_draws()
    run[group][name].values = spoil(run[group][name].values)
    verdict, _ = check_convergence(run)
    assert not verdict.converged
    assert problem in " ".join(verdict.problems)
    assert verdict.advice


def test_fewer_than_four_chains_never_converge():
    assert not check_convergence(independent_draws(chains=2))[0].converged
