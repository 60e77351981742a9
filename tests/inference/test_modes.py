"""Posteriors with more than one mode, against weights that are known."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import special, stats
from support.stocks import Evaluated, simulate, tidy

import pilchard
from pilchard.config.model_file import Sampling
from pilchard.diagnostics.convergence import Verdict, verdict_of
from pilchard.diagnostics.rival_modes import with_rivals
from pilchard.inference import estimation as fitting
from pilchard.inference.density import Density
from pilchard.inference.modes import weighing
from pilchard.inference.modes.optimum import find_mode
from pilchard.inference.modes.search import find_peaks
from pilchard.models.built import finish
from pilchard.priors.declarations import Prior
from pilchard.priors.distributions import Parameters
from pilchard.runs.storage import record
from pilchard.workflow.attempts import checked_fit


def mixture(*parts, prior_sd=10.0):
    """Normal parts (weight, mean, SD) in x, and y about x. The search starts in the first part.

    The prior is divided out, so that the weights are exact.
    """
    with pm.Model() as model:
        x = pm.Normal("x", 0, prior_sd, initval=parts[0][1])
        pm.Normal("y", x, 1)
        terms = [np.log(w) + pm.logp(pm.Normal.dist(mean, sd), x) for w, mean, sd in parts]
        top = pt.max(pt.stack(terms))
        total = top + pt.log(sum(pt.exp(term - top) for term in terms))
        pm.Potential("data", total - pm.logp(pm.Normal.dist(0, prior_sd), x))
    return Density(finish(model, Parameters({}, {})))


@pytest.fixture
def fitted(monkeypatch):
    def run(density, seed=1, mode=False):
        monkeypatch.setattr(fitting, "_startable_density", lambda *_: density)
        fit = fitting.Fit(None, seed, predictive=False)
        run, verdict, _ = checked_fit(fit, None, None if mode else Sampling())
        return run["posterior"]["x"].values, verdict

    return run


def test_the_larger_mode_is_sampled_and_the_smaller_fails_the_run(fitted):
    density = mixture((0.2, -4, 0.5), (0.8, 4, 0.5))
    for seed in range(10):
        x, verdict = fitted(density, seed)
        assert np.median(x) == pytest.approx(4, abs=0.1)
        assert (verdict.converged, verdict.modes) == (False, 2)
        assert verdict.missed_weight == pytest.approx(0.2, abs=0.01)
        assert "Another mode, which the chains missed, holds about 20%" in verdict.problems[0]
        assert "scenario" in verdict.advice[0]


@pytest.mark.parametrize(
    "parts",
    [
        [(0.999, -4, 2), (0.001, 12, 0.0005), (1e-6, 12, 1)],
        [(0.001, 12, 0.0005), (0.999, -4, 2)],
    ],
    ids=["beside a spike", "started on a spike"],
)
def test_a_high_narrow_mode_of_no_weight_does_not_fail_the_run(fitted, parts):
    x, verdict = fitted(mixture(*parts))
    assert (verdict.converged, verdict.modes, verdict.remarks) == (True, 2, [])
    assert verdict.missed_weight == pytest.approx(0.001, rel=0.2)
    assert x.mean() == pytest.approx(-4, abs=0.2)


def test_modes_that_the_chains_move_between_do_not_fail_the_run(fitted):
    density = mixture((0.4, -1.8, 1), (0.6, 1.8, 1))
    for seed in range(3):
        x, verdict = fitted(density, seed)
        assert (verdict.converged, verdict.modes, verdict.missed_weight) == (True, 2, 0)
        assert (x > 0).mean() == pytest.approx(0.6, abs=0.07)


def test_a_mode_is_found_in_ten_dimensions_with_no_prior_to_go_by(fitted):
    with pm.Model(coords={"axis": range(10)}) as model:
        x = pm.Flat("x", dims="axis", initval=np.full(10, -3.0))
        near, far = (-pt.sum(((x - mean) / 0.2) ** 2) / 2 for mean in (-3, 3))
        pm.Potential("data", far + np.log(4) + pt.softplus(near - far - np.log(4)))
    x, verdict = fitted(Density(finish(model, Parameters({}, {}))))
    assert x.mean() == pytest.approx(3, abs=0.05)
    assert verdict.missed_weight == pytest.approx(0.2, abs=0.02)


def test_a_mode_that_laplace_underrates_is_still_the_one_sampled(fitted):
    """The right-hand mode is a sharp tip on a broad base, which its curvature does not show."""
    x, verdict = fitted(mixture((0.25, -8, 0.5), (0.7, 8, 1), (0.05, 8, 0.12)))
    assert np.median(x) == pytest.approx(8, abs=0.2)
    assert verdict.missed_weight == pytest.approx(0.25, abs=0.04)


def test_kinks_and_flat_directions_are_not_modes(fitted):
    with pm.Model(coords={"axis": range(3)}) as model:
        x = pm.Normal("x", 0, 10, dims="axis", initval=[1, 2, 3])
        pm.Potential("kinks", -5 * pt.maximum(x[0] - 1, 1 - x[0]) - 3 * pt.maximum(x[1], -2 * x[1]))
        pm.Potential(
            "plateau", -(pt.maximum(pt.maximum(x[2], -x[2]) - 5, 0) ** 2) + x[2] ** 2 / 200
        )
    assert fitted(Density(finish(model, Parameters({}, {}))), mode=True)[1].modes == 1


def test_the_mode_is_the_highest_and_tells_of_its_rival(fitted):
    x, verdict = fitted(mixture((0.2, -4, 0.5), (0.8, 4, 0.5)), mode=True)
    assert x.item() == pytest.approx(4, abs=1e-3)
    assert verdict.converged
    assert "holds about 20%" in verdict.remarks[0]
    assert "x (-4" in verdict.remarks[0]


def test_bridge_sampling_integrates_over_a_process_sd():
    """Effects with an estimated SD, observed with noise: the integral is a quadrature over that SD."""
    data = np.random.default_rng(0).normal(0, 1.2, 30)
    parameters = Parameters(
        {"recruitment_sd": {(): Prior(distribution="lognormal", median=1, log_sd=0.5)}}, {}
    )
    with pm.Model() as model:
        effects = pm.Normal("effects", shape=30)
        mean = parameters.scale("recruitment_sd", None, effects, slice(None))
        pm.Normal("data", mean, 0.7, observed=data)
    density = Density(finish(model, parameters))
    rng, log_sd = np.random.default_rng(1), np.linspace(-4, 3, 2001)
    spread = np.hypot(np.exp(log_sd), 0.7)[:, None]
    joint = stats.norm(0, spread).logpdf(data).sum(axis=1) + stats.norm(0, 0.5).logpdf(log_sd)
    whitening = fitting.preconditioning.at_mode(density, find_mode(density, density.start).point)
    draws = fitting.run_nuts(density, whitening, Sampling(draws=500), rng).flat
    at = density.slots["log_recruitment_sd"]
    for level in (-4, 0):
        side = weighing.Side(np.eye(density.size)[at], level)
        exact = special.logsumexp(joint[log_sd > level]) + np.log(log_sd[1] - log_sd[0])
        found = weighing.log_mass(density, draws[side.holds(draws)], side, rng)
        assert found == pytest.approx(exact, abs=0.15)


def test_a_mode_that_needs_a_larger_process_sd_than_is_held_is_still_weighed(fitted):
    """Near x = 4 the effects must explain data of SD 3, and are held at an SD of 1."""
    data = np.random.default_rng(0).normal(0, 3, 30)
    prior = Prior(distribution="lognormal", median=1, log_sd=0.5)
    parameters, log_sd = Parameters({"recruitment_sd": {(): prior}}, {}), np.linspace(-4, 3, 2001)

    def log_evidence(observed):
        law = stats.norm(0, np.hypot(np.exp(log_sd), 0.3)[:, None])
        return special.logsumexp(
            law.logpdf(observed).sum(axis=1) + stats.norm(0, 0.5).logpdf(log_sd)
        )

    tilt = log_evidence(data / 3) - log_evidence(data) + np.log(0.3 / 0.7)
    with pm.Model(coords={"year": range(30)}) as model:
        x = pm.Normal("x", 0, 10, initval=-4)
        pm.Potential("wells", -((x**2 - 16) ** 2))
        right = pt.sigmoid(5 * x)
        effects = parameters.scale("recruitment_sd", None, pm.Normal("u", dims="year"), slice(None))
        gap = effects - data * (1 + 2 * right) / 3
        pm.Potential("data", tilt * right - pt.sum((gap / 0.3) ** 2) / 2)
    density = Density(finish(model, parameters))
    first, second = find_peaks(density, find_mode(density, density.start))
    assert first.log_mass - second.log_mass > 30
    verdict = fitted(density)[1]
    assert not verdict.converged
    assert verdict.missed_weight == pytest.approx(0.3, abs=0.05)
    assert "holds some of the posterior" in fitted(density, mode=True)[1].remarks[0]


def conflicting_indices(folder):
    """One precise index rises and another falls, and each has an estimated extra SD."""
    stock = simulate(years=20, ages=4)
    years = np.arange(2000, 2020)
    trend = np.exp(np.outer([0.06, -0.06], years - 2010))
    index = 500 * trend * np.random.default_rng(0).lognormal(0, 0.03, trend.shape)
    stock.model["surveys"] = {
        name: {"timing": 0.5, "selectivity": {"fleet": "fleet0"}} for name in ("up", "down")
    }
    stock.model["fleets"]["fleet0"]["composition"]["sample_size"] = 5
    table = tidy(index, "index", survey=["up", "down"], year=years)
    stock.tables["indices"] = table.assign(cv=0.05)
    stock.tables["catch_at_age"] = stock.tables["catch_at_age"].query("year % 5 == 0")
    del stock.tables["survey_at_age"], stock.model["data"]["survey_at_age"]
    return stock.write(folder)


@pytest.mark.slow
def test_two_indices_that_conflict_give_two_answers(tmp_path, no_figures):
    model = conflicting_indices(tmp_path)
    pilchard.assess(model, tmp_path / "run", draws=300, tune=150)
    result = pilchard.summary(tmp_path / "run")
    assert (result["converged"], result["modes"]) == (False, 2)
    assert 0.03 < result["missed_weight"] <= 0.5
    for expected in ("spawning biomass in 2019", "index_extra_sd[up]", "index_extra_sd[down]"):
        assert expected in result["problems"][-1]
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert "Another mode, which the chains missed" in page
    assert f">{result['missed_weight']:.1%}<" in page
    (remark,) = pilchard.summary(pilchard.assess(model, mode=True))["remarks"]
    assert "index_extra_sd[up]" in remark


@pytest.mark.slow
@pytest.mark.parametrize("egg_survey", [False, True])
def test_rounding_error_makes_no_mode_at_a_huge_concentration(egg_survey, tmp_path):
    stock = simulate(likelihood="dirichlet-multinomial")
    model = Evaluated("simulated-eggs") if egg_survey else stock.evaluate(tmp_path)
    kinds = ("_theta", "_concentration", "_patchiness")
    names = [name for name in model.density.slots if name.endswith(kinds)]
    observed = [variable.name for variable in model.density.model.observed_RVs]
    assert len(names) >= (3 if egg_survey else 1)
    fits = []
    for log_value in (17, 25, 32, 39, 60):
        model.set(**dict.fromkeys(names, log_value))
        fits.append(sum(model.terms[name].sum() for name in observed))
    np.testing.assert_allclose(fits, fits[0], rtol=0, atol=0.1)


def test_the_search_changes_no_draw_of_a_posterior_with_one_mode(stock, tmp_path, monkeypatch):
    model, settings = pilchard.load(stock.write(tmp_path)), Sampling(draws=20, tune=20)
    searched = fitting.Fit(model, 1).sample(settings)
    monkeypatch.setattr(fitting, "find_peaks", lambda _, first: [fitting.Peak(first, 0.0)])
    assert searched.equals(fitting.Fit(model, 1).sample(settings))


def test_a_rival_that_gives_the_same_results_is_only_remarked_on():
    rng, dims = np.random.default_rng(0), ("chain", "draw")
    posterior = xr.Dataset(
        {
            "ssb": ((*dims, "year"), rng.normal(1000, 100, (4, 500, 1))),
            "width": (dims, rng.normal(2, 0.1, (4, 500))),
        },
        {"year": [2020]},
        {"parameters": "width", "states": ""},
    )

    def judged(ssb, visited=0.0):
        values = xr.Dataset({"ssb": ("year", [ssb]), "width": 5.0}, {"year": [2020]})
        return with_rivals(Verdict(True), posterior, [weighing.Rival(values, 0.3, visited)], 2)

    assert judged(1010).converged
    assert "width (5" in judged(1010).remarks[0]
    assert not judged(1300).converged
    assert not judged(1300, visited=0.01).converged
    assert judged(1300, visited=0.25) == Verdict(True, modes=2, missed_weight=0)


def test_an_earlier_attempt_that_diverged_is_remarked_on_even_if_the_run_was_saved_without():
    attempts = [{"problems": ["BFMI is low.", "7 of 6000 transitions diverged."]}, {"problems": []}]
    run = xr.DataTree()
    record(run, verdict={"converged": True}, attempts=attempts)
    verdict = verdict_of(run)
    (remark,) = verdict.remarks
    assert "attempt 1, 7 of 6000 transitions diverged" in remark
    record(run, verdict=verdict.as_dict())
    assert verdict_of(run) == verdict
    record(run, verdict={"converged": False}, attempts=attempts[:1])
    assert verdict_of(run).remarks == []


def test_yearly_effects_are_states_and_the_shape_of_selectivity_is_not(tmp_path):
    """The search for other modes pushes every variable but the states to the ends of its prior."""
    built = simulate(drift=0.1).evaluate(tmp_path).density.built
    assert set(built.states) == {"log_f", "log_recruitment", "selectivity_step"}
    assert "selectivity_contrast" in built.model.named_vars
