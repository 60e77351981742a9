"""Selectivity that varies in some years only, or about its curve: in the fit and in projections."""

import numpy as np
import pytest
from support.stocks import simulate

import pilchard
from pilchard.advice.posterior_stock import FittedStock
from pilchard.advice.simulations import Simulations
from pilchard.config.harvest_rules import HarvestRule
from pilchard.inference.density import Density
from pilchard.inference.observing import true_vector
from pilchard.models.build import build
from pilchard.runs.assessment_run import Fitted
from pilchard.workflow.closed_loop import Loop

YEARS = np.arange(2000, 2012)
RHO, SD = 0.6, 0.4


def centred_logs(values):
    logs = np.log(values)
    return logs - logs.mean(axis=-1, keepdims=True)


def varying(stock, **settings):
    stock.model["fleets"]["fleet0"]["selectivity"] = {"form": "flat"} | settings
    stock.priors |= {
        "selectivity_step_sd": {"fixed": SD},
        "selectivity_deviation_sd": {"fixed": SD},
        "selectivity_autocorrelation": {"fixed": RHO},
    }
    return stock


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["random-walk", "independent", "ar1"])
def test_deviations_have_the_covariance_of_their_kind_and_only_in_their_years(kind, tmp_path):
    """The deviations are linear in the standard normal effects, so their covariance is J J'."""
    stock = varying(simulate(ages=3), deviations=kind, walk_from=2003, walk_until=2009)
    stock.tables["landings"].loc[5, "landings"] = 0  # a gap of two years, from 2004 to 2006
    stock.tables["catch_at_age"] = stock.tables["catch_at_age"].query("year != 2005")
    model, columns = stock.evaluate(tmp_path), []
    for effects in np.eye(model["selectivity_step"].size):
        model.set(selectivity_step=effects)
        columns.append(centred_logs(model["selectivity"][0])[:, 0])
    fished = YEARS != 2005
    jacobian, years = np.transpose(columns)[fished], YEARS[fished]
    inside = np.outer(*[(years >= 2003) & (years <= 2009)] * 2)
    expected = {
        "random-walk": np.minimum.outer(*[np.clip(years, 2002, 2009) - 2002] * 2),
        "independent": np.eye(11) * inside,
        "ar1": RHO ** np.abs(np.subtract.outer(years, years)) * inside,
    }[kind]
    np.testing.assert_allclose(jacobian @ jacobian.T, SD**2 * (2 / 3) * expected, atol=1e-12)


@pytest.fixture(scope="module")
def ar1(tmp_path_factory):
    stock = varying(simulate(drift=0.2), deviations="ar1")
    return Fitted(pilchard.assess(stock.write(tmp_path_factory.mktemp("ar1")), mode=True))


def test_a_projection_continues_an_ar1_back_toward_its_curve(ar1):
    latest = centred_logs(ar1.posterior["selectivity"].values[0, 0, 0, -1])
    assert np.abs(latest).max() > 0.3
    conditions = Simulations(FittedStock(ar1, 20_000), 3, 1, walk=True).conditions
    for ahead, year in enumerate(conditions, 1):
        logs = centred_logs(year.killed[0])
        np.testing.assert_allclose(logs.mean(axis=0), RHO**ahead * latest, atol=0.01)
        spread = SD * np.sqrt((1 - RHO ** (2 * ahead)) * 4 / 5)
        np.testing.assert_allclose(logs.std(axis=0), spread, rtol=0.02)


def test_a_closed_loops_truth_is_the_fitted_ar1_with_no_new_deviations(ar1):
    loop = Loop(Simulations(FittedStock(ar1, 1, 1, forecast_f=True), 3, 1, settle=True))
    for fraction in (0.1, 0, 0.2):
        loop.fish(HarvestRule(fraction=fraction), np.ones(1))
    density = Density(build(loop.assessments[0]))
    values = density.values(true_vector(density, loop.truths[0])[None])
    projected = [year.ssb[0] for year in loop.world.course.years]
    np.testing.assert_allclose(values["ssb"][0, -3:], projected, rtol=1e-6)


def test_a_walk_that_has_ended_does_not_go_on_in_a_projection(stock, tmp_path):
    varying(stock, walk_every=1, walk_until=2006)
    many = FittedStock(Fitted(pilchard.assess(stock.write(tmp_path), mode=True)), 10)
    ahead = Simulations(many, 2, 1, walk=True).conditions[-1]
    np.testing.assert_allclose(ahead.killed, many.conditions.killed)


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"walk_from": 2005}, "walk_from needs walk_every or deviations"),
        ({"walk_every": 1, "walk_from": 2020}, "2020 is outside"),
        ({"walk_every": 1, "walk_from": 2008, "walk_until": 2005}, "later than walk_until"),
        ({"walk_every": 2, "deviations": "ar1"}, "deviations are yearly"),
        ({"scale": "maximum"}, "scale is for surveys"),
        ({"counts": "landed"}, "needs the key fleet"),
    ],
)
def test_settings_that_would_do_nothing_are_refused(stock, settings, problem, tmp_path):
    with pytest.raises(pilchard.InputError, match=problem):
        pilchard.load(varying(stock, **settings).write(tmp_path))
