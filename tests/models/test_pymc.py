"""The model object, used as any other PyMC model."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support.stocks import simulate

import pilchard
from pilchard.runs.storage import save_run

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Numba will use object mode")]


@pytest.mark.long
def test_pm_sample_agrees_with_the_tuned_sampler(tmp_path):
    """PyMC's own compiler and coordinates check the tape, the catch solver and the whitening."""
    stock = simulate(2, years=8, ages=3, drift=0.15)
    stock.model["fleets"]["fleet0"]["cv"] = 0.15
    path = stock.write(tmp_path)
    plain = pm.sample(
        1500, tune=1000, chains=2, model=pilchard.build_model(path), random_seed=1,
        target_accept=0.9, progressbar=False,
    )  # fmt: skip
    tuned = pilchard.assess(path)
    for name in ("ssb", "recruitment", "f", "steepness", "recruitment_sd", "selectivity_step_sd"):
        ours, theirs = (np.log(run["posterior"].to_dataset()[[name]]) for run in (tuned, plain))
        for statistic, method in (("mean", "mean"), ("std", "sd")):
            gap = getattr(ours, statistic)(("chain", "draw")) - getattr(theirs, statistic)(
                ("chain", "draw")
            )
            error = np.hypot(
                az.mcse(ours, method=method)[name], az.mcse(theirs, method=method)[name]
            )
            assert (np.abs(gap[name]) < 4.5 * error).all(), (name, statistic)


def test_prior_predictive_draws_follow_the_stated_process(tmp_path):
    stock = simulate(years=8, ages=3)
    stock.model["recruitment"] = {"autocorrelated": True}
    stock.priors |= {
        "recruitment_sd": {"fixed": 0.8},
        "recruitment_autocorrelation": {"fixed": 0.6},
    }
    stock.priors |= {"initial_f": {"fixed": 0.01}, "f_step_sd": {"fixed": 0.3}}
    drawn = pm.sample_prior_predictive(
        3000, model=pilchard.build_model(stock.write(tmp_path)), random_seed=1
    )
    prior = drawn["prior"].to_dataset().squeeze("chain")
    deviation = prior["recruitment_deviation"].values
    assert deviation.std(axis=0) == pytest.approx(0.8, rel=0.06)
    assert np.corrcoef(deviation.T)[3, 4] == pytest.approx(0.6, abs=0.05)
    ratio = prior["recruitment"].values[:, 1:] / prior["expected_recruitment"].values
    assert ratio.mean() == pytest.approx(1, abs=0.04)  # the bias correction
    assert prior["log_f"].values.mean(axis=0) == pytest.approx(np.log(0.01), abs=0.06)
    assert prior["log_f"].values.std(axis=0) == pytest.approx(
        0.3 * np.sqrt(np.arange(1, 8)), rel=0.06
    )
    assert np.allclose(drawn["prior_predictive"]["composition"].sum("age"), 1)


def test_sardine_prior_predictive_is_finite():
    drawn = pm.sample_prior_predictive(
        100, model=pilchard.build_model("sardine-2006"), random_seed=1
    )
    for variable in drawn["prior_predictive"].data_vars.values():
        assert np.isfinite(variable).all()


def test_saved_run_serves_pymc_and_arviz(sardine):
    run = az.from_netcdf(sardine / "posterior.nc")
    assert az.summary(run, var_names=["steepness"])["r_hat"].astype(float).max() <= 1.01
    assert np.isfinite(az.loo(run, var_name="index").elpd)
    model = pilchard.build_model("sardine-2006")
    some = run["posterior"].to_dataset().isel(draw=slice(250))
    drawn = pm.sample_posterior_predictive(some, model=model, random_seed=1, progressbar=False)
    for name, theirs in drawn["posterior_predictive"].data_vars.items():
        ours, over = run["posterior_predictive"][name], ("chain", "draw")
        if name != "composition":
            ours, theirs = np.log(ours), np.log(theirs)
        assert (np.abs(ours.mean(over) - theirs.mean(over)) < 0.2 * ours.std(over)).all(), name


def test_a_saved_run_has_the_log_prior_and_log_posterior_that_arviz_expects(tmp_path):
    stock = simulate(years=8, ages=3)
    stock.priors["steepness"] = {
        "distribution": "beta",
        "mean": 0.7,
        "sd": 0.1,
        "lower": 0.2,
        "upper": 1,
    }
    stock.priors["index_extra_sd"] = {"distribution": "halfnormal", "scale": 0.3}
    save_run(pilchard.assess(stock.write(tmp_path), draws=500), tmp_path / "posterior.nc")
    run = az.from_netcdf(tmp_path / "posterior.nc")
    extra = run["posterior"]["index_extra_sd"].values[..., 0]
    prior = run["log_prior"].to_dataset()
    np.testing.assert_allclose(prior["index_extra_sd"], stats.halfnorm(0, 0.3).logpdf(extra))

    # As in PyMC, `lp` is of the unconstrained values.
    share = run["posterior"]["unit_steepness"].values
    jacobian = np.log(extra * share * (1 - share))
    terms = [*prior.values(), *run["log_likelihood"].to_dataset().values()]
    total = sum(term.values.reshape(*extra.shape, -1).sum(axis=2) for term in terms)
    np.testing.assert_allclose(run["sample_stats"]["lp"], total + jacobian)

    sensitivity = az.psense_summary(
        run, var_names=["steepness"], prior_var_names=["unit_steepness"]
    )
    assert sensitivity.loc["steepness", "prior"] > sensitivity.loc["steepness", "likelihood"]
    assert len(az.psense_summary(run, var_names=["ssb"])) == 8
