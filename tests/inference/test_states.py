"""Laplace's method and the sampler's coordinates, against dense algebra and finite differences."""

import numpy as np
import pytest
from scipy import linalg
from support import state_space, stocks

import pilchard
from pilchard.inference.states.estimation import StateSpaceFit
from pilchard.inference.states.following import Following


def fitted(stock, folder):
    return StateSpaceFit(pilchard.load(stock.write(folder)), 1, sampling=False)


def at_age():
    stock = state_space.simulate(years=7)
    stock.model["survival"] = {"over_years": "ar1", "over_ages": "ar1"}
    stock.model["surveys"]["spring"]["numbers_at_age"] |= {
        "correlation_ages": "all",
        "heavy_tails": 0.1,
    }
    stock.model["surveys"]["autumn"]["catchability_deviations"] = {"over_years": "random-walk"}
    return stock


def with_compositions(years=7):
    stock = stocks.simulate(years=years, ages=4, drift=0.1)
    stock.model |= {"survival": {}, "mortality": {"ages": "all"}}
    return stock


@pytest.fixture(scope="module", params=[at_age, with_compositions])
def start(request, tmp_path_factory):
    return fitted(request.param(), tmp_path_factory.mktemp("states")).start


def differences(function, point, step=1e-5):
    return np.array(
        [function(point + h) - function(point - h) for h in step * np.eye(len(point))]
    ) / (2 * step)


def test_the_marginal_is_laplaces_formula_with_the_dense_hessian(start):
    marginal, optimum = start
    point, states = optimum.at.point, marginal.states
    logp, gradient = marginal.density(point)
    hessian = -differences(lambda x: marginal.density(x)[1], point)[states][:, states]
    np.testing.assert_allclose(gradient[states], 0, atol=1e-3)
    expected = -logp + np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2
    assert optimum.converged
    assert optimum.at.loss == pytest.approx(expected, abs=1e-4)


def test_the_marginals_gradient_is_that_of_its_values(start):
    marginal, optimum = start

    def at(parameters):
        point = optimum.at.point.copy()
        point[marginal.parameters] = parameters
        return marginal.conditional(point)

    away = optimum.at.point[marginal.parameters] + 0.1
    expected = differences(lambda x: at(x).loss, away, 1e-3)
    np.testing.assert_allclose(marginal.gradient(at(away)), expected, rtol=2e-3, atol=1e-2)


def test_the_following_whitening_keeps_the_posterior_exactly(start):
    """Its density is the model's times the determinant of the whole map, and its gradient is exact."""
    following, density = Following(*start), start[0].density
    at, z = following.gradients(density), np.random.default_rng(0).normal(size=(3, density.size))
    gaps = []
    for point, logp, gradient in zip(z, *at(z), strict=True):
        slopes = differences(lambda x: following.tuned(x[None])[0], point)
        gaps.append(
            logp - density(following.tuned(point[None])[0])[0] - np.linalg.slogdet(slopes)[1]
        )
        np.testing.assert_allclose(
            gradient, differences(lambda x: at(x[None])[0][0], point), atol=1e-4, rtol=1e-5
        )
    np.testing.assert_allclose(gaps, -np.linalg.slogdet(following.root)[1], atol=1e-5)


def test_one_step_ahead_residuals_are_those_of_conditioning_on_earlier_observations(tmp_path):
    """For the model linearised at its mode, by the covariance of all the observations."""
    stock = state_space.simulate(years=7)
    stock.model["surveys"]["spring"]["numbers_at_age"]["correlation_ages"] = "all"
    fit = fitted(stock, tmp_path)
    run, mode = fit.mode()
    density, states, kinds = fit.density, fit.curvature.states, fit.inputs.structure.observations
    years = np.concatenate([kind.rows["year"] for kind in kinds.values()])
    order = np.argsort(years, kind="stable")

    def errors(point):
        return np.hstack(list(density.errors(point[None]).values()))[0, order]

    slopes = differences(errors, mode.point)[states].T
    prior = np.linalg.inv(density.normal_terms(states, mode.point)[1].toarray() - slopes.T @ slopes)
    z = errors(mode.point)
    covariance = np.eye(len(z)) + slopes @ prior @ slopes.T
    expected = linalg.solve_triangular(np.linalg.cholesky(covariance), covariance @ z, lower=True)
    found = np.concatenate([run["one_step_ahead"][name] for name in kinds])[order]
    assert np.isnan(found[years[order] < 2002]).all()
    np.testing.assert_allclose(
        found[years[order] >= 2002], expected[years[order] >= 2002], atol=2e-3
    )


def test_the_factor_grows_in_proportion_to_the_years(tmp_path):
    short, long = (
        fitted(state_space.simulate(years=years), tmp_path / str(years)).curvature
        for years in (10, 40)
    )
    assert long.envelope.size < 4.6 * short.envelope.size
    assert long.colour.max() < 1.3 * short.colour.max()


def test_the_optimum_recovers_a_long_simulated_stock_and_its_sds(tmp_path):
    stock = state_space.simulate(1, years=60, ages=6)
    run = pilchard.assess(stock.write(tmp_path), mode=True)
    for name in ("ssb", *state_space.SDS):
        estimate, error = run["posterior"][name].values[0, 0], run["standard_errors"][name].values
        z = np.log(estimate / stock.truth[name]) * estimate / error
        assert np.sqrt(np.mean(z**2)) < (1.5 if name == "ssb" else 2.5), name
    residuals = run["one_step_ahead"]["survey_numbers"].dropna("survey_numbers_row").values
    assert residuals.std() == pytest.approx(1, abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("exact_survival", [False, True])
def test_models_with_compositions_converge_on_the_truth(exact_survival, tmp_path):
    stock = with_compositions(years=12)
    if exact_survival:
        del stock.model["survival"]
    run = pilchard.assess(stock.write(tmp_path))
    assert run.attrs["converged"]
    lower, upper = run["posterior"]["ssb"].quantile((0.025, 0.975), ("chain", "draw")).values
    assert ((lower < stock.truth["ssb"]) & (stock.truth["ssb"] < upper)).sum() >= 11
