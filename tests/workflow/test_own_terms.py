"""A user's own PyMC terms, and the second sampler."""

import json
import logging

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy import special, stats
from support.stocks import simulate, without_figures

import pilchard
from pilchard.inference.extending import extended_density
from pilchard.models.build import build
from pilchard.models.own_terms import own_terms

pytestmark = pytest.mark.slow

STOCK = simulate()
COVARIANCE = 0.15**2 * np.array([[1, 0.6], [0.6, 1]])
SEEN = np.log(STOCK.truth["ssb"][-2:]) + 0.25
QUICK = {"peels": 1, "hindcasts": 1, "self_tests": 1, "draws": 600, "workers": 1}


def acoustic(model):
    pm.MvNormal("acoustic", pt.log(model["ssb"][-2:]), COVARIANCE, observed=SEEN)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return STOCK.write(tmp_path_factory.mktemp("stock"))


@pytest.fixture(scope="module")
def plain(path):
    return pilchard.assess(path, draws=4000)


@pytest.fixture(scope="module")
def folder(path):
    with without_figures():
        pilchard.assess(path, path.parent / "run", extend=acoustic)
    return path.parent / "run"


def compared(run):
    """Draws (quantity, chain, draw) of log SSB and F in every year, steepness and the SD of recruitment."""
    names = ["ssb", "f", "steepness", "recruitment_sd"]
    posterior = np.log(run["posterior"].to_dataset()[names])
    return posterior.to_stacked_array("all", ["chain", "draw"]).transpose("all", ...).values


def assert_is_reweighted(run, plain, log_likelihood):
    """By Bayes's rule, the plain posterior weighted by the term's likelihood is the extended one."""
    weights = special.softmax(log_likelihood).ravel()
    before, after = compared(plain).reshape(-1, weights.size), compared(run)
    expected, sd = before @ weights, after.std(axis=(1, 2))
    assert run.attrs["converged"]
    assert np.abs((before.mean(axis=1) - expected) / sd).max() > 0.5  # the term matters
    np.testing.assert_allclose(after.mean(axis=(1, 2)) / sd, expected / sd, atol=0.15)
    spread = np.sqrt((before - expected[:, None]) ** 2 @ weights)
    np.testing.assert_allclose(sd, spread, rtol=0.12)


def test_an_added_observation_reweights_the_posterior(folder, plain):
    logs = np.log(plain["posterior"]["ssb"].values[..., -2:])
    run, law = pilchard.open_run(folder), stats.multivariate_normal(SEEN, COVARIANCE)
    assert_is_reweighted(run, plain, law.logpdf(logs))
    own = np.log(run["posterior"]["ssb"].values[..., -2:])
    np.testing.assert_allclose(run["log_likelihood"]["acoustic"], law.logpdf(own))
    errors = (run["posterior_predictive"]["acoustic"].values - own).reshape(-1, 2)
    np.testing.assert_allclose(np.cov(errors.T), COVARIANCE, rtol=0.1)


def test_both_samplers_converge_and_agree(path, folder):
    ours, theirs = (
        pilchard.open_run(folder),
        pilchard.assess(path, extend=acoustic, sampler="nutpie"),
    )
    assert ours.attrs["converged"] and theirs.attrs["converged"]
    assert pilchard.summary(theirs)["attempts"][-1]["sampler"] == "nutpie"
    a, b = compared(ours), compared(theirs)
    for method, measure in (("mean", np.mean), ("sd", np.std)):
        error = np.hypot(*(array_stats.mcse(each, method=method) for each in (a, b)))
        gaps = (measure(a, axis=(1, 2)) - measure(b, axis=(1, 2))) / error
        assert 0 < np.abs(gaps).max() < 4


def test_nutpie_is_seeded_and_can_be_set_in_the_model_file(tmp_path):
    stock = simulate(years=8, ages=3)
    stock.model["sampling"] = {"sampler": "nutpie", "draws": 20, "tune": 30}
    first, second = (pilchard.assess(stock.write(tmp_path)) for _ in range(2))
    xr.testing.assert_equal(first["posterior"], second["posterior"])
    assert pilchard.summary(first)["attempts"][0]["sampler"] == "nutpie"
    with pytest.raises(pilchard.InputError, match=r"key sampler.*nutpie"):
        pilchard.assess(stock.write(tmp_path), sampler="stan")


def test_pytensor_takes_a_term_that_the_tape_cannot(path, plain, caplog):
    def angle(model):
        pm.Normal("angle", pt.arctan(4 * model["f"][-1]), 0.06, observed=0.95)

    with caplog.at_level(logging.WARNING, "pilchard"):
        run = pilchard.assess(path, extend=angle)
    assert "lacks ArcTan, which angle uses" in caplog.text
    predicted = np.arctan(4 * plain["posterior"]["f"].values[..., -1])
    assert_is_reweighted(run, plain, stats.norm.logpdf(0.95, predicted, 0.06))


def test_the_gradient_of_a_term_left_to_pytensor_passes_through_the_catch_solver(path):
    def awkward(model):
        level = pm.HalfNormal("level", 2)
        pm.Potential("direct", pt.arctan(model["log_f"] * level).sum())
        pm.Uniform("within", 0, 1 + pt.arctan(model["ssb"][3] / 2000))

    density = extended_density(build(pilchard.load(path)), own_terms(awkward))
    assert set(density.lacking) == {"direct", "within"}
    point = density.start + np.random.default_rng(0).normal(0, 0.1, density.size)
    density.verify(point)
    for jacobian in (True, False):
        steps = 1e-5 * np.eye(density.size)
        up, down = (density.at_each(point + each, jacobian)[0] for each in (steps, -steps))
        np.testing.assert_allclose(density(point, jacobian)[1], (up - down) / 2e-5, 1e-4, 1e-4)


def test_terms_of_many_kinds_are_fitted_saved_and_listed(path, tmp_path, no_figures):
    def many(model):
        model.add_coord("boat", ["<b>Ada</b>", "Bo", "Cy"])
        sd = pm.HalfNormal("boat_sd", 0.3)
        boats = pm.Normal("boat_effect", 0, sd, dims="boat")
        rates = pm.Data("rates", np.tile([[0.9], [1.3], [0.7]], 4) * STOCK.truth["ssb"][:4])
        pm.LogNormal("boat_rate", pt.log(model["ssb"][:4]) + boats[:, None], 0.1, observed=rates)
        shares = pm.Dirichlet("shares", np.ones(3))
        pm.Multinomial("counted", 30, shares, observed=[5, 10, 15])
        pm.Binomial("recaptured", 40, 0.5 * (1 - pt.exp(-model["f"][5])), observed=4)
        pm.Censored("at_least", pm.Normal.dist(model["f"][-1], 0.1), None, 0.2, observed=0.2)
        pm.CustomDist("bare", model["f"][2], logp=lambda x, f: -((x - f) ** 2), observed=0.1)
        pm.Potential("smooth", -(pt.diff(pt.log(model["f"])) ** 2))
        pm.Deterministic("fell", model["ssb"][-1] < model["ssb"][0])

    pilchard.assess(path, tmp_path, extend=many, overwrite=True)
    run = pilchard.open_run(tmp_path)
    np.testing.assert_allclose(  # the Dirichlet's closed form
        run["posterior"]["shares"].mean(("chain", "draw")), np.array([6, 11, 16]) / 33, atol=0.01
    )
    assert run["posterior_predictive"]["boat_rate"].shape[2:] == (3, 4)
    assert run["posterior_predictive"]["at_least"].max() == 0.2
    terms = pd.DataFrame(pilchard.summary(run)["own_terms"]).set_index("name")
    assert terms.loc["recaptured"].tolist() == ["observation", "Binomial", "f in 2005"]
    assert terms.loc["fell"].tolist() == ["derived quantity", "", "ssb in 2000, 2011"]
    assert terms.loc["smooth", "kind"] == "potential" and len(terms) == 10
    table = pd.read_csv(tmp_path / "tables/own_terms.csv").set_index("element")
    assert table.loc["recaptured", "lower"] <= table.loc["recaptured", "observed"] == 4
    assert np.isnan(table.loc["bare", "median"])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;b&gt;Ada" in page and "<b>Ada" not in page and "def many(model):" in page

    assert len(pilchard.compare({"one": run, "again": run})["loo"]) == 2

    mode = pilchard.summary(pilchard.assess(path, mode=True, extend=many))
    assert mode["converged"] and mode["own_terms"][0]["kind"] == "parameter, held at its start"


def test_a_saved_run_is_reported_and_projected_without_its_function(folder, plain, no_figures):
    assert "terms of your own" in pilchard.report(folder).read_text("utf-8")
    ours, theirs = (pilchard.project(run, [0], years=1)["projections"] for run in (folder, plain))
    assert (ours["median"] != theirs["median"]).any()
    for refit in (pilchard.review, lambda run: pilchard.mse(run, closed_loop=True)):
        with pytest.raises(pilchard.InputError, match=r"from acoustic.*name that function again"):
            refit(folder)


def test_a_refit_refuses_another_function(folder, plain):
    def other_data(model):
        pm.MvNormal("acoustic", pt.log(model["ssb"][-2:]), COVARIANCE, observed=SEEN + 0.01)

    def one_more(model):
        acoustic(model)
        pm.Normal("spare")

    for function, named in ((other_data, "acoustic"), (one_more, "spare")):
        with pytest.raises(pilchard.InputError, match=f"does not give the terms.*see {named}"):
            pilchard.review(folder, extend=function)
    with pytest.raises(pilchard.InputError, match="fitted without terms"):
        pilchard.review(plain, extend=acoustic)
    with pytest.raises(pilchard.InputError, match="because of acoustic"):
        pilchard.review(folder, extend=acoustic, calibrations=1)


@pytest.mark.long
def test_a_review_never_ties_an_observation_to_another_year(path, tmp_path, command):
    (tmp_path / "tags.py").write_text("EARLY, LATE = 0.2, 0.3\n")
    (tmp_path / "mine.py").write_text(
        "import pymc as pm\n"
        "from tags import EARLY, LATE\n"
        "open('executed', 'a').write('x')\n"
        "def tagging(model):\n"
        "    pm.LogNormal('early', pm.math.log(model['f'][3]), 0.1, observed=EARLY)\n"
        "    pm.LogNormal('late', pm.math.log(model['f'][-1]), 0.1, observed=LATE)\n"
    )
    extend = "--extend", "mine.py:tagging"
    done = command("assess", path, "--out", "run", "--draws", 600, *extend, cwd=tmp_path)
    assert done.returncode == 0 and "With your own terms: early, late" in done.stdout, done.stderr
    assert command("review", "run", cwd=tmp_path).returncode == 2
    options = [f"--{key.replace('_', '-')}={value}" for key, value in QUICK.items()]
    done = command("review", "run", *options, *extend, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "executed").read_text() == "xx"
    refits = pd.read_csv(tmp_path / "run/tables/review_refits.csv", index_col="refit")
    left_out = refits["left_out"].dropna().to_dict()
    assert left_out == {"peel 2010": "late", "hindcast 2011": "late"}
    shifts = pd.read_csv(tmp_path / "run/tables/review_shifts.csv", index_col=["refit", "quantity"])
    assert shifts.loc[("without own terms", "f"), "change"] > 0.1
    assert "late: the peel to 2010" in (tmp_path / "run/report.html").read_text("utf-8")
    assert len(json.loads((tmp_path / "run/summary.json").read_text())["own_terms"]) == 2


def test_a_closed_loop_keeps_a_term_that_names_its_year(path):
    def pinned(model):
        at = model.coords["year"].index(2011)
        pm.LogNormal("census", pt.log(model["biomass"][at]), 0.01, observed=2500.0)

    run = pilchard.assess(path, mode=True, extend=pinned)
    options = {"closed_loop": True, "simulations": 2, "years": 2, "workers": 1}
    tables = pilchard.mse(run, {"rate": {"fraction": 0.1}}, extend=pinned, **options)
    assert pilchard.summary(run)["biomass"]["median"] == pytest.approx(2500, rel=0.01)
    assert tables["performance"]["failed_refits"].item() == 0
    assert abs(tables["performance"]["assessment_bias"].item()) < 0.15


def random_scan(model):
    step = lambda f: f * model["steepness"]  # noqa: E731
    pm.Potential("x", pytensor.scan(step, model["f"], return_updates=False))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda m: None, "added nothing"),
        (lambda m: m["sbb"], r"test_own_terms.py, line \d+.*Did you mean 'ssb'"),
        (lambda m: m["natural_mortality"], "does not estimate natural_mortality"),
        (lambda m: 1 / 0, "line.*ZeroDivisionError"),
        (lambda m: pm.Normal("ssb"), "already exists"),
        (lambda m: pm.Normal("natural_mortality"), "keeps for itself"),
        (lambda m: pm.Normal("my term"), "Use only letters"),
        (lambda m: pm.Poisson("x", 3), "discrete and unknown"),
        (lambda m: pm.do(m, {"steepness": 0.5}), "returned another model"),
        (lambda m: pm.Potential("x", pm.Normal.dist()), "draw random numbers"),
        (random_scan, "non_sequences"),
        (lambda m: pm.Normal("x", m["f"][40], observed=1), "cannot be evaluated.*positions"),
        (lambda m: pm.Normal("x", m["f"], observed=[1, 2]), "cannot be evaluated.*shapes"),
        (lambda m: pm.Deterministic("x", m["f"][1:], dims="year"), "11 values along 'year'"),
        (lambda m: pm.LogNormal("x", m["f"][0], observed=-1), "x cannot be evaluated at the start"),
        (
            lambda m: pm.Normal("x", m["f"][0], -1.0, observed=1),
            "x cannot be evaluated at the start",
        ),
        (3, "must be a function"),
        ("mine.py", "Write it as FILE.py:NAME"),
        ("absent.py:f", "absent.py: there is no such file"),
        ("mine.py:taging", "Did you mean 'tagging'"),
        ("broken.py:f", "broken.py, line 2: raised SyntaxError"),
    ],
)
def test_a_faulty_function_is_explained(path, tmp_path, monkeypatch, function, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("def tagging(model): pass\n")
    (tmp_path / "broken.py").write_text("\ndef f(:\n")
    with pytest.raises(pilchard.InputError, match=message):
        pilchard.assess(path, mode=True, extend=function)


def test_a_model_or_draws_made_elsewhere_point_to_extend(path):
    with pytest.raises(pilchard.InputError, match=r"is a Model.*extend=function"):
        pilchard.assess(pilchard.build_model(path))
    draws = xr.DataTree.from_dict({"posterior": xr.Dataset({"ssb": ("draw", [1.0])})})
    for read in (
        pilchard.timeseries,
        pilchard.reference_points,
        pilchard.project,
        pilchard.summary,
    ):
        with pytest.raises(pilchard.InputError, match="extend=function"):
            read(draws)
