"""The sampler and its arithmetic against closed forms and libraries, and its cache of compiled code."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from arviz_stats.base import array_stats
from scipy import signal, special, stats
from support.stocks import simulate

from pilchard.autodiff import interpreter
from pilchard.autodiff.compiling import CACHE
from pilchard.autodiff.tape import Recorder, run_tape
from pilchard.config.model_file import Sampling
from pilchard.diagnostics.mixing import measure
from pilchard.inference.coordinates import preconditioning
from pilchard.inference.coordinates.whitening import Whitening
from pilchard.inference.density import Density
from pilchard.inference.modes.optimum import find_mode
from pilchard.inference.samplers.nuts import run_nuts
from pilchard.models.built import finish
from pilchard.priors.distributions import Parameters

WIDE = np.exp(np.random.default_rng(0).uniform(-744, 709, 5000))
NEAR = np.random.default_rng(0).uniform(0, 20, 5000)
ODD = np.array([0, np.inf, -np.inf, np.nan, -1, 1, 5e-324, 1.7e308, 800, -800])


@pytest.mark.parametrize(
    ("op", "reference", "x", "floor"),
    [
        ("EXP", np.exp, [np.log(WIDE), NEAR - 10, ODD], 1e-320),
        ("LOG", np.log, [WIDE, NEAR, 1 + NEAR * 1e-9, ODD], 0),
        ("SOFTPLUS", lambda x: np.logaddexp(0, x), [np.log(WIDE), NEAR - 10], 1e-320),
        ("LOG_GAMMA", special.gammaln, [WIDE[abs(np.log(WIDE)) < 600], NEAR, [0]], 1e-13),
    ],
)
def test_special_functions_match_the_libraries(op, reference, x, floor):
    recorder, x = Recorder(1), np.concatenate(x)
    tape, (at,), _ = recorder.finish([recorder.apply(getattr(interpreter, op), np.arange(1))])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(run_tape(tape, x[:, None], at)[:, 0], reference(x), 2e-15, floor)


def test_a_lane_does_not_depend_on_its_neighbours(tmp_path):
    model = simulate(fleets=2).evaluate(tmp_path)
    density, points = model.density, np.tile(model.tuned, (4, 1))
    points[1], points[2] = np.nan, points[2] - 2
    logp, gradient, _ = density.at_each(points)
    assert logp[0] == density(model.tuned)[0]
    np.testing.assert_array_equal(gradient[3], density(model.tuned)[1])


def sample(model, **settings):
    density = Density(finish(model, Parameters({}, {})))
    whitening = Whitening.from_normal(np.zeros(density.size), np.eye(density.size), [], [])
    chains = run_nuts(density, whitening, Sampling(**settings), np.random.default_rng(1))
    return density.values(density.natural(chains.flat)), chains.statistics


@pytest.mark.slow
@pytest.mark.parametrize("target", [0.6, 0.95])
def test_nuts_draws_from_known_distributions(target):
    """Large steps make the weights along a trajectory matter."""
    with pm.Model() as model:
        pm.Gamma("skewed", 3, 2)
        pm.Beta("bounded", 2, 5)
        first = pm.Normal("first", 1, 3)
        pm.Normal("second", first, 0.3)
    values, statistics = sample(model, chains=6, draws=20_000, tune=300, target_accept=target)
    assert statistics.shape == (6, 20_000)
    assert statistics["acceptance_rate"].mean() == pytest.approx(target, abs=(1 - target) / 2)
    values["gap"] = values["second"] - values["first"]
    laws = {"skewed": stats.gamma(3, scale=0.5), "bounded": stats.beta(2, 5)}
    for name, law in (laws | {"first": stats.norm(1, 3), "gap": stats.norm(0, 0.3)}).items():
        for share in (0.025, 0.5, 0.975):
            below = (values[name] < law.ppf(share)).reshape(6, -1).astype(float)
            assert abs(below.mean() - share) < 4 * array_stats.mcse(below, method="mean"), name


def test_a_standard_normal_is_integrated_exactly():
    with pm.Model() as model:
        pm.Normal("x", shape=2000)
    values, statistics = sample(model, draws=200, tune=40)
    assert statistics["acceptance_rate"].min() > 1 - 1e-6
    assert statistics["n_steps"].mean() < 8
    assert values["x"].var() == pytest.approx(1, abs=0.01)


def test_the_bend_adds_little_noise_to_many_coordinates():
    """A normal posterior needs none. What a short pilot makes up is a wall around each leader."""
    with pm.Model() as model:
        pm.Normal("x", 0, 1.2, shape=1000)
    density = Density(finish(model, Parameters({}, {})))
    straight = Whitening.from_normal(np.zeros(1000), np.eye(1000), [], [0, 1, 2, 3])
    draws = np.random.default_rng(0).normal(0, 1.2, (160, 1000))
    curvature = (preconditioning._bend(density, straight, draws).bend[1:, 4:] ** 2).sum(axis=1)
    assert curvature.max() < 0.15  # against the leader's own 1; least squares alone adds 0.9


def test_halved_steps_reach_the_neck_of_a_funnel_and_the_foot_of_a_wall():
    """With one size of step, NUTS diverges at both, and misses the neck."""
    with pm.Model() as model:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("log_sd", 0, 1.2)), shape=3)
        pm.Potential("wall", -pm.math.exp(25 * pm.Normal("walled") - 12))
    values, statistics = sample(model, draws=30_000, tune=300, target_accept=0.7)
    assert not statistics["diverging"].any()
    grid = np.linspace(-6, 1, 70_001)
    walled = np.cumsum(np.exp(-(grid**2) / 2 - np.exp(25 * grid - 12)))
    for share in (0.005, 0.025, 0.5, 0.975):
        ends = {
            "log_sd": stats.norm(0, 1.2).ppf(share),
            "walled": np.interp(share, walled / walled[-1], grid),
        }
        for name, end in ends.items():
            below = (values[name] < end).reshape(4, -1).astype(float)
            assert abs(below.mean() - share) < 4 * array_stats.mcse(below, method="mean"), name


def test_nuts_reports_divergences_at_a_cliff():
    with pm.Model() as model:
        pm.Potential("cliff", -1e5 * (pm.Normal("x") > 2))
    assert sample(model, draws=1000, target_accept=0.6)[1]["diverging"].sum() > 0


def test_a_thinned_factor_still_whitens(tmp_path):
    density = simulate(years=60, ages=6, fleets=2, drift=0.15).evaluate(tmp_path).density
    whitening = preconditioning.at_mode(density, find_mode(density, density.start).point)
    assert np.count_nonzero(whitening.factor) < 0.3 * density.size**2
    assert preconditioning.misfit(density, whitening, np.random.default_rng(0)) < 0.1


@pytest.mark.parametrize("count", [10, 301, 1000])
def test_convergence_measures_are_those_of_arviz(count):
    noise = np.random.default_rng(0).normal(size=(4, count))
    walk, swings = noise.cumsum(axis=1), signal.lfilter([1], [1, 0.6], noise)
    quantities = [
        noise,
        walk,
        walk.round(),
        swings,
        signal.lfilter([1], [1, -0.7], noise),
        noise > 1,
    ]
    for draws, found in zip(quantities, measure(quantities), strict=True):
        tail = array_stats.ess(1.0 * draws, method="tail", prob=(0.05, 0.95))
        theirs = [array_stats.rhat(1.0 * draws), array_stats.ess(1.0 * draws), tail]
        np.testing.assert_allclose(found, theirs)


FIT = """
import sys, pilchard
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    for model in sys.argv[1:]:
        print(float(pilchard.assess(model, draws=10, tune=20)["posterior"]["ssb"].sum()))
print(len(compiled.buffer))
"""


@pytest.mark.slow
def test_compiled_code_serves_every_model_and_is_rebuilt_if_damaged(tmp_path):
    def fit(*models):
        done = subprocess.run(
            [sys.executable, "-c", FIT, *models],
            env=os.environ | {"PILCHARD_CACHE": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
            check=True,
        )
        return done.stdout.split()

    stock = simulate(years=6, ages=3)
    first = stock.write(tmp_path / "first")
    stock.model["years"][1] -= 1
    stock.model["surveys"] = {}
    stock.priors["natural_mortality"] = {"fixed": 0.25}
    stock.tables["landings"].loc[0, "landings"] *= 2
    subprocess.run([sys.executable, "-c", FIT, first], capture_output=True, check=True)
    cache = shutil.copytree(CACHE, tmp_path / "cache" / CACHE.name)
    result, _, compilations = fit(first, stock.write(tmp_path / "changed"))
    assert compilations == "0"

    damaged = {file: bytearray(file.read_bytes()) for file in cache.rglob("*_unwhiten_each*.nbc")}
    for file, content in damaged.items():
        content[len(content) // 2] ^= 1
        file.write_bytes(content)
    for file in cache.rglob("*evaluate*.nbc"):
        file.write_bytes(b"cut short")
    again, compilations = fit(first)
    assert (again, compilations != "0") == (result, True)
    assert any(file.read_bytes() != content for file, content in damaged.items())
