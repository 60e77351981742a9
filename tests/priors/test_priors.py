import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats
from support.stocks import lognormal

import pilchard
from pilchard.diagnostics.ceiling import ceiling_cautions
from pilchard.inference.density import UNCOMPILED
from pilchard.priors.transforms import Walled
from pilchard.runs.assessment_run import Fitted

# What the user writes, and the same distribution in SciPy.
FAMILIES = [
    (
        {"distribution": "normal", "mean": 0.3, "sd": 0.2, "lower": 0},
        stats.truncnorm(-1.5, np.inf, 0.3, 0.2),
    ),
    (
        {"distribution": "lognormal", "median": 0.3, "cv": 0.5},
        stats.lognorm(np.log(1.25) ** 0.5, scale=0.3),
    ),
    ({"distribution": "halfnormal", "scale": 0.4}, stats.halfnorm(scale=0.4)),
    ({"distribution": "gamma", "mean": 0.4, "sd": 0.2}, stats.gamma(4, scale=0.1)),
    (
        {"distribution": "beta", "mean": 0.3, "sd": 0.2 / 5**0.5, "lower": 0.1, "upper": 0.5},
        stats.beta(2, 2, 0.1, 0.4),
    ),
    ({"distribution": "uniform", "lower": 0.1, "upper": 0.6}, stats.uniform(0.1, 0.5)),
    ({"distribution": "loguniform", "lower": 0.1, "upper": 0.6}, stats.loguniform(0.1, 0.6)),
]


@pytest.mark.slow
@pytest.mark.parametrize(("written", "law"), FAMILIES)
def test_one_edit_gives_natural_mortality_a_prior(stock, tmp_path, written, law):
    stock.priors["natural_mortality"] = written
    model = stock.evaluate(tmp_path)
    model.density.verify(model.tuned)
    variable = model.density.model["natural_mortality"]
    assert (
        stats.kstest(pm.draw(variable, 1000, random_seed=1, mode=UNCOMPILED), law.cdf).pvalue
        > 0.001
    )
    assert model.assessment.priors["natural_mortality"][()].quantile(0.2) == pytest.approx(
        law.ppf(0.2)
    )
    survival = model["numbers"][1, 1] / model["numbers"][0, 0]
    assert -np.log(survival) - model["f_at_age"][0, 0] == pytest.approx(model["natural_mortality"])


def test_members_of_one_parameter_can_differ(stock, tmp_path):
    stock.priors["initial_numbers"] = lognormal(500, 1) | {
        "3": {"fixed": 123},
        "4": {"distribution": "uniform", "lower": 10, "upper": 20},
        "5": lognormal(500, 1) | {"upper": 5},
    }
    model = stock.evaluate(tmp_path)
    model.density.verify(model.tuned)
    second, third, fourth, fifth = model["numbers"][0, 1:]
    assert second > 20
    assert third == 123
    assert 10 < fourth < 20
    assert fifth < 5


def test_every_parameter_can_be_fixed(stock, tmp_path):
    stock.model["fleets"]["fleet0"] |= {
        "selectivity": {"walk_every": 1},
        "composition": {"sample_size": 50},
    }
    priors = stock.evaluate(tmp_path).assessment.priors
    stock.priors = {
        name: {"fixed": next(iter(members.values())).quantile(0.5)}
        for name, members in priors.items()
    }
    model = stock.evaluate(tmp_path)
    assert set(model.density.slots) == {
        "selectivity_contrast",
        "selectivity_step",
        "log_f",
        "log_recruitment",
    }
    assert model["f"][0] == pytest.approx(0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("ceiling", "cautions"), [(3, 0), (0.4, 1)])
def test_a_ceiling_on_f_that_binds_is_pointed_out(stock, tmp_path, ceiling, cautions):
    stock.model["fleets"]["fleet0"]["f_ceiling"] = ceiling
    result = pilchard.summary(pilchard.assess(stock.write(tmp_path), mode=True))
    assert len(result["cautions"]) == cautions


@pytest.mark.slow
def test_the_caution_comes_before_a_ceiling_moves_the_mode_by_a_tenth(tmp_path):
    model = pilchard.init(tmp_path, "sardine-2006-published")
    lines = model.read_text().splitlines()
    model.write_text("\n".join(line for line in lines if "f_ceiling" not in line))
    result = pilchard.summary(pilchard.assess(pilchard.load(model, "ignore-depm"), mode=True))
    assert result["biomass"]["median"] == pytest.approx(1.1 * 246_595, rel=0.03)  # Table 16
    assert "pacific_northwest.f_ceiling" in result["cautions"][0]


def test_a_ceiling_that_trims_a_wide_posterior_is_pointed_out(sardine_run):
    """No typical draw is near it, but the small stocks are."""
    fitted = Fitted(sardine_run.copy(deep=True))
    assert ceiling_cautions(fitted) == []
    biomass = fitted.posterior["biomass"].isel(year=-1)
    small = (biomass < biomass.quantile(0.1)).values
    fitted.posterior["fleet_f"].values[small, 0, -1] = 2
    assert "California" in ceiling_cautions(fitted)[0]


def test_the_straight_scale_of_a_bounded_parameter_leaves_a_uniform_prior_uniform():
    scale, seen = Walled(-7.0, 9.0), np.linspace(-6, 6, 4801)
    value, log_slope = scale.backward(seen), scale.log_jac_det(seen)
    value, slope, back = (
        each.eval(mode=UNCOMPILED) for each in (value, np.exp(log_slope), scale.forward(value))
    )
    assert value.min() >= -7 and value.max() <= 9
    np.testing.assert_allclose(
        -7 + integrate.cumulative_trapezoid(slope, seen), value[1:], atol=1e-4
    )
    np.testing.assert_allclose(back[800:-800], seen[800:-800], atol=1e-7)
    np.testing.assert_allclose(slope[np.abs(seen) < 1], 4, rtol=0.003)
