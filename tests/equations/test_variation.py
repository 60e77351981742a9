"""Each kind of variation against the multivariate normal that it should be."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats

from pilchard.equations.variation import Variation
from pilchard.inference.density import UNCOMPILED

YEARS, AGES, SD, RHO, AGE_RHO = np.array([2001, 2002, 2005, 2006, 2008]), 3, 0.4, -0.6, 0.7
KINDS = ["independent", "random-walk", "ar1"]


def covariance(kind, years, age_rho, sd_of):
    """Of the values in order of year and then age. A random walk is zero in 2000."""
    apart = np.abs(np.subtract.outer(years, years))
    over_years = {
        "independent": apart == 0,
        "random-walk": np.minimum.outer(years, years) - 2000,
        "ar1": RHO**apart,
    }[kind]
    variance = SD**2
    if sd_of == "innovations" and kind != "random-walk":  # as WHAM states it
        variance /= (1 - RHO**2 * (kind == "ar1")) * (1 - age_rho**2)
    over_ages = age_rho ** np.abs(np.subtract.outer(range(AGES), range(AGES)))
    return variance * np.kron(over_years, over_ages)


@pytest.fixture(params=[(None, "values"), (AGE_RHO, "values"), (AGE_RHO, "innovations")])
def settings(request):
    return dict(zip(("age_rho", "sd_of"), request.param, strict=True))


def make(kind, settings):
    variation = Variation.over(kind, [1999, *YEARS], 2001, None)
    assert variation.years == list(YEARS)
    return variation.given(sd=SD, rho=RHO, **settings)


def linear_map(function, shape):
    basis = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.transpose([function(each).ravel() for each in basis])


@pytest.mark.parametrize("kind", KINDS)
def test_its_simulation_and_its_density_are_that_normal(kind, settings):
    variation = make(kind, settings)
    expected = covariance(kind, YEARS, settings["age_rho"] or 0, settings["sd_of"])
    root = linear_map(variation.path, (len(YEARS), AGES))
    np.testing.assert_allclose(root @ root.T, expected, atol=1e-12)
    noise = np.random.default_rng(0).normal(size=(len(YEARS), AGES))
    density = stats.multivariate_normal.logpdf(noise.ravel(), cov=expected)
    assert variation.logp(noise) == pytest.approx(density)

    symbolic = variation.given(xp=pt, rho=pt.as_tensor(RHO), sd=pt.as_tensor(SD))
    path, logp = (each(pt.as_tensor(noise)) for each in (symbolic.path, symbolic.logp))
    np.testing.assert_allclose(path.eval(mode=UNCOMPILED), variation.path(noise))
    assert logp.eval(mode=UNCOMPILED) == pytest.approx(density)


@pytest.mark.parametrize("kind", KINDS)
def test_its_continuation_is_the_conditional_of_the_longer_series(kind, settings):
    variation, state = make(kind, settings), np.array([0.3, -0.5, 0.2])
    joint = covariance(
        kind, np.array([2008, 2010, 2011]), settings["age_rho"] or 0, settings["sd_of"]
    )
    slope = np.linalg.solve(joint[:AGES, :AGES], joint[:AGES, AGES:]).T
    mean = variation.onward(state, np.zeros((2, AGES)), gap=2)
    np.testing.assert_allclose(mean.ravel(), slope @ state, atol=1e-12)
    root = linear_map(lambda noise: variation.onward(0 * state, noise, gap=2), (2, AGES))
    left = joint[AGES:, AGES:] - slope @ joint[:AGES, AGES:]
    np.testing.assert_allclose(root @ root.T, left, atol=1e-12)


def test_a_random_walk_starts_afresh_where_it_is_told_to():
    sd = np.array([5, 1, 1, 3, 2])
    walk = Variation("random-walk", range(5), fresh=np.arange(5) == 3, sd=sd)
    np.testing.assert_allclose(walk.path(np.ones(5)), [5, 6, 7, 3, 5])
    assert walk.logp(np.array([5.0, 6, 7, 3, 5])) == pytest.approx(
        stats.norm.logpdf(sd, 0, sd).sum()
    )


@pytest.mark.parametrize(("kind", "after"), [("random-walk", 2), ("ar1", 0)])
def test_it_is_zero_before_its_first_year_and_held_through_idle_ones(kind, after):
    variation = Variation.over(kind, [2000, 2001, 2002, 2004, 2005], 2002, 2004)
    by_year = variation.by_year(np.array([1.0, 2.0]), range(2000, 2006))
    assert list(by_year) == [0, 0, 1, 1, 2, after]
