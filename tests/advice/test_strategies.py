"""Strategy evaluation against Hannesson and Herrick's Table 4, known truths and the fitted model."""

import numpy as np
import pandas as pd
import pytest
from support.stocks import bundled_mode, simulate

import pilchard
from pilchard.advice import surplus
from pilchard.advice.posterior_stock import FittedStock
from pilchard.advice.simulations import Simulations
from pilchard.advice.strategies import Errors
from pilchard.config.harvest_rules import HarvestRule
from pilchard.inference.density import Density
from pilchard.inference.observing import true_vector
from pilchard.models.build import build
from pilchard.runs.assessment_run import Fitted
from pilchard.workflow.closed_loop import Loop

TABLE_4 = {
    "quadratic": {
        "escapement cutoff 1600": 210,
        "adjustable 0.06": 185,
        "hybrid fraction 0.1": 158,
        "constant-rate fraction 0.1": 144,
    },
    "logarithmic": {
        "escapement cutoff 1400": 170,
        "adjustable 0.04": 163,
        "hybrid fraction 0.1": 137,
        "constant-rate fraction 0.1": 132,
    },
}


@pytest.mark.parametrize("form", TABLE_4)
def test_published_strategies_match_table_4(form):
    table = pilchard.mse(form)["performance"].set_index("rule")
    catches = table["catch"][list(TABLE_4[form])]
    assert catches.to_dict() == pytest.approx(TABLE_4[form], rel=0.3)
    if form == "quadratic":
        assert catches.is_monotonic_decreasing
        rates = table.query("family == 'constant-rate'").set_index("value")
        assert 0.08 <= rates["catch"].idxmax() <= 0.15


def test_rules_share_their_futures_and_errors_are_honest():
    rules = {
        "settings": {"cutoff": 150, "fraction": 0.1},
        "function": lambda b, _: 0.1 * np.maximum(b - 150, 0),
    }
    runs = [
        pilchard.mse("logarithmic", rules, futures=100, years=30, assessment_cv=0.3, seed=seed)[
            "performance"
        ]
        for seed in range(40)
    ]
    assert runs[0]["catch"][0] == pytest.approx(runs[0]["catch"][1], rel=1e-12)
    first = pd.concat(runs).query("rule == 'settings'")
    assert first["catch"].std() == pytest.approx(first["catch_se"].mean(), rel=0.3)


def test_errors_have_the_stated_size_and_memory():
    errors = Errors.draw((3, 100_000), (0.4, 0.1), 0.7, np.random.default_rng(0))
    assert [
        errors.assessment.mean(),
        errors.assessment[-1].std(),
        errors.implementation.std(),
    ] == pytest.approx([1, 0.4, 0.1], rel=0.02)
    assert np.corrcoef(np.log(errors.assessment))[1, 2] == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize("form", surplus.FORMS)
def test_surplus_parameters_are_recovered_from_a_series(form, tmp_path):
    rng, biomass, u, rows = np.random.default_rng(0), 500.0, 0.0, []
    for year in range(1000, 3000):
        catch, u = rng.choice([0, 0.3]) * biomass, 0.4 * u + rng.normal(0, 0.3)
        rows.append((year, biomass, catch))
        biomass += 0.5 * biomass * (1 - biomass / 1000) + 0.1 * u * biomass - 0.8 * catch
    pd.DataFrame(rows, columns=["year", "biomass", "catch"]).to_csv(
        tmp_path / "series.csv", index=False
    )
    used = pilchard.mse(form, series=tmp_path / "series.csv", catch_share=0.8, futures=2, years=2)[
        "settings"
    ].iloc[0]
    # Least squares is a little biased, since biomass depends on disturbances that persist.
    assert [used["r"], used["capacity"]] == pytest.approx([0.5, 1000], rel=0.07)
    assert used["m"] == pytest.approx(0.4, abs=0.06)
    model, _ = surplus.estimate(form, tmp_path / "series.csv", 0.8, "")
    assert model.sd * model.spread(np.array(700.0)) == pytest.approx(0.1 * 0.3 * 700, rel=0.08)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"a": {"fraction": 1.5}}, "key a.fraction"),
        ({"fraction": 0.1}, "is not a rule"),
        ({"a": {"fraction": {"covariate": "sst", "quadratic": [0, 1, 0]}}}, "environment"),
        ({"a": lambda biomass, covariate: -biomass}, "0 or more"),
        ({"a": lambda biomass, covariate: max(biomass, 0)}, "arrays"),
    ],
)
def test_a_bad_rule_is_refused(rules, message):
    with pytest.raises(pilchard.InputError, match=message):
        pilchard.mse("quadratic", rules, futures=5, years=5)


def test_rules_on_the_posterior_trade_catch_for_biomass(sardine, tmp_path, command):
    (tmp_path / "rules.toml").write_text('["=rate"]\nfraction = [0, 0.1, 0.4]\n')
    done = command(
        "mse",
        sardine,
        "--rules",
        tmp_path / "rules.toml",
        "--futures",
        200,
        "--years",
        30,
        "--out",
        tmp_path / "out",
    )
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "out/performance.csv")
    assert table["rule"].str.startswith("'=rate").all()
    assert (table["catch"][0], table["closed"][0]) == (0, 1)
    assert table["biomass"].is_monotonic_decreasing
    assert table["low"].is_monotonic_increasing


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sardine-2006", "sardine-1997", "anchovy-1993"])
def test_the_closed_loops_truth_is_the_fitted_model_run_on(name):
    loop = Loop(Simulations(FittedStock(Fitted(bundled_mode(name)), 1, 1), 3, 1))
    for fraction in (0.1, 0, 0.05):
        loop.fish(HarvestRule(fraction=fraction), np.ones(1))
    density = Density(build(loop.assessments[0]))
    values = density.values(true_vector(density, loop.truths[0])[None])
    for quantity in ("biomass", "ssb", "f"):
        projected = [getattr(year, quantity)[0] for year in loop.world.course.years]
        np.testing.assert_allclose(values[quantity][0, -3:], projected, rtol=1e-6, atol=1e-10)


@pytest.mark.slow
def test_a_closed_loop_tracks_its_stock(tmp_path, no_figures):
    pilchard.assess(
        simulate(2, years=20, size=400).write(tmp_path / "inputs"), tmp_path / "run", mode=True
    )
    options = {"futures": 2, "years": 3, "closed_loop": True, "workers": 1}
    first = pilchard.mse(
        tmp_path / "run", {"tenth": {"fraction": 0.1}}, tmp_path / "out", **options
    )["performance"]
    assert first["failed_refits"].item() == 0
    assert abs(first["assessment_bias"].item()) < 0.25
    assert 0 < first["assessment_sd"].item() < 0.25
    assert len(list((tmp_path / "run/refits").iterdir())) == 4
    again = pilchard.mse(tmp_path / "run", {"tenth": {"fraction": 0.1}}, **options)["performance"]
    pd.testing.assert_frame_equal(first, again)
