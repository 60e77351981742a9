"""The compiled model against plain NumPy and finite differences, over random shapes and options."""

import numpy as np
import pytest
from scipy import stats
from support import numpy_model
from support.numpy_model import differences
from support.stocks import lognormal, simulate, tidy

import pilchard
from pilchard.inference.coordinates import preconditioning
from pilchard.inference.draws import draws_tree
from pilchard.inference.modes.optimum import find_mode
from pilchard.inference.observing import true_vector

LIKELIHOODS = ["multinomial", "dirichlet-multinomial", "logistic-normal"]
CURVES = ["beverton-holt", "ricker", "mean"]


@pytest.fixture(scope="module", params=range(6))
def case(request, tmp_path_factory):
    seed = request.param
    rng = np.random.default_rng(seed)
    years, ages, fleets = (int(n) for n in rng.integers([4, 2, 1], [20, 9, 4]))
    stock = simulate(seed, years, ages, fleets, 0.1 * (seed % 2), LIKELIHOODS[seed % 3], size=30)
    axes = {"year": range(2000, 2000 + years), "age": range(1, ages + 1)}
    schedules = {
        name: rng.uniform(0.2, 0.7, (years, ages))
        for name in ("weight", "maturity", "natural_mortality")
    }
    for name, values in schedules.items():
        stock.tables[name] = tidy(values, "value", **axes)
        stock.model["biology"][name] = f"{name}.csv"
    stock.model["plus_group"] = seed != 4
    stock.model["recruitment"] = {
        "curve": CURVES[seed // 2],
        "autocorrelated": True,
        "lag": 1 + seed % 2,
    }
    stock.model["surveys"]["trawl"]["timing"] = "average" if seed % 2 else 0.3
    stock.priors |= {
        "natural_mortality_multiplier": lognormal(1, 0.2),
        "mean_recruitment": lognormal(900, 1),
    }
    if fleets > 1:  # a year with no fishing
        stock.tables["landings"].loc[1, "landings"] = 0
        stock.tables["catch_at_age"] = stock.tables["catch_at_age"].query(
            "fleet != 'fleet0' or year != 2001"
        )
    return stock, schedules, stock.evaluate(tmp_path_factory.mktemp("case"))


def test_model_matches_plain_numpy(case):
    stock, biology, model = case
    fleets, plus_group = len(stock.model["fleets"]), stock.model["plus_group"]
    weight = biology["weight"]
    natural = biology["natural_mortality"] * model["natural_mortality_multiplier"]
    landings = stock.tables["landings"]["landings"].to_numpy().reshape(fleets, -1)
    effort = np.zeros_like(landings)
    effort[landings > 0] = np.exp(model["log_f"])
    fishing = effort[:, :, None] * model["selectivity"][:fleets]
    total = natural + fishing.sum(axis=0)
    recruits = np.concatenate(
        [model.values.get("initial_recruitment", []), np.exp(model["log_recruitment"])]
    )
    numbers = numpy_model.project(
        recruits, model["initial_numbers"], natural, total - natural, plus_group
    )
    ssb = np.sum(numbers * np.exp(-0.25 * total) * biology["maturity"] * weight, axis=1)
    np.testing.assert_allclose(model["numbers"], numbers)
    np.testing.assert_allclose(model["ssb"], ssb)
    np.testing.assert_allclose(model["biomass"], np.sum(numbers * weight, axis=1))
    np.testing.assert_allclose(model["f"], (total - natural).mean(axis=1))

    catch = numpy_model.baranov(numbers, fishing, total)
    landed = np.sum(catch * weight, axis=2)[landings > 0]
    np.testing.assert_allclose(
        model.terms["landings"], numpy_model.lognormal_logpdf(landings[landings > 0], landed, 0.05)
    )
    at_survey = (
        numpy_model.baranov(numbers, 1, total)
        if stock.model["surveys"]["trawl"]["timing"] == "average"
        else numbers * np.exp(-0.3 * total)
    )
    seen = at_survey * model["selectivity"][-1]
    index = model["catchability"] * np.sum(seen * weight, axis=1)
    np.testing.assert_allclose(
        model.terms["index"],
        numpy_model.lognormal_logpdf(
            stock.tables["indices"]["index"], index, 0.15, model["index_extra_sd"]
        ),
    )

    likelihood = stock.model["fleets"]["fleet0"]["composition"]["likelihood"]
    amounts = np.concatenate([catch[landings > 0], seen])
    counts = np.concatenate(
        [stock.tables[name]["count"] for name in ("catch_at_age", "survey_at_age")]
    )
    spreads = model.values.get(
        "composition_theta", model.values.get("composition_sd", np.zeros(fleets + 1))
    )
    spreads = np.repeat(spreads, [*(landings > 0).sum(axis=1), len(seen)])
    expected = [
        numpy_model.composition_logpdf(likelihood, observed, amount / amount.sum(), spread)
        for observed, amount, spread in zip(
            counts.reshape(amounts.shape), amounts, spreads, strict=True
        )
    ]
    np.testing.assert_allclose(model.terms["composition"], expected, atol=1e-7)

    curve, lag = (stock.model["recruitment"][key] for key in ("curve", "lag"))
    if curve == "mean":
        mean = np.full(len(ssb), model["mean_recruitment"])
    else:
        output = np.mean(biology["maturity"] * weight * np.exp(-0.25 * natural), axis=0)
        per_recruit = numpy_model.ssb_per_recruit(natural.mean(axis=0), output, 0, plus_group)
        steepness = model["ricker_steepness" if curve == "ricker" else "steepness"]
        mean = numpy_model.expected_recruits(
            curve, ssb[:-lag], model["unfished_recruitment"], per_recruit, steepness
        )
    sd, steps = model["recruitment_sd"], np.arange(len(mean))
    covariance = sd**2 * model["recruitment_autocorrelation"] ** np.abs(steps - steps[:, None])
    density = stats.multivariate_normal.logpdf(
        model["log_recruitment"], np.log(mean) - sd**2 / 2, covariance
    )
    assert model.terms["log_recruitment"] == pytest.approx(density)

    walk = 0
    for own, gear in zip(effort, model["selectivity"][:fleets], strict=True):
        logs = np.log(own[own > 0])
        walk += (
            stats.norm.logpdf(logs[0], np.log(0.05), 5)
            + stats.norm.logpdf(np.diff(logs), 0, 2).sum()
        )
        walk -= np.mean((own[:, None] * gear / 3) ** 4, axis=1).sum()
    assert model.terms["log_f"] == pytest.approx(walk)


@pytest.mark.parametrize("jacobian", [True, False])
def test_gradient_matches_finite_differences(case, jacobian):
    density, point = case[2].density, case[2].tuned
    numerical = differences(lambda x: density(x, jacobian)[0], point)
    np.testing.assert_allclose(density(point, jacobian)[1], numerical, rtol=1e-4, atol=1e-4)


def test_tape_agrees_with_pytensor_and_a_wrong_tape_is_caught(case, monkeypatch):
    density, point = case[2].density, case[2].tuned
    density.verify(point)
    tape = density.program.tape
    wrong = density.program._replace(tape=tape._replace(scale=tape.scale * 1.001))
    monkeypatch.setattr(density, "program", wrong)
    with pytest.raises(RuntimeError, match="differs from PyMC"):
        density.verify(point)


def test_solving_f_from_catch_has_a_constant_jacobian(case):
    density, point = case[2].density, case[2].tuned
    expected = density.slots["log_f"].size * np.log(0.05)
    for x in (point, point - 0.4):
        jacobian = differences(lambda x: density.natural(x[None])[0], x)
        assert np.linalg.slogdet(jacobian)[1] == pytest.approx(expected, abs=1e-4)


def test_solved_f_takes_the_catch(stock, tmp_path):
    model = stock.evaluate(tmp_path)
    model.move(model.density.natural(model.density.start[None])[0])
    np.testing.assert_allclose(
        model["expected_landings"], stock.tables["landings"]["landings"], rtol=1e-3
    )


def test_whitening_keeps_the_posterior_exact(tmp_path):
    """Its stated Jacobian and its gradient are right, with a bend and two rescaled walks."""
    density = simulate(1, years=6, ages=3, fleets=2, drift=0.2).evaluate(tmp_path).density
    rng = np.random.default_rng(0)
    draws = find_mode(density, density.start).point + rng.normal(0, 0.1, (200, density.size))
    whitening = preconditioning.from_draws(density, draws)
    whitening = whitening.bent(np.clip(whitening.bend, -0.3, 0.3))
    assert len(whitening.edges) == 3
    assert whitening.leaders > 2
    transform, gaps = whitening.transform(), []
    for z in rng.normal(0, 0.5, (3, density.size)):
        (logp,), (gradient,) = density.whitened(transform, z[None])
        stated = logp - density(whitening.tuned(z[None])[0])[0]
        gaps.append(
            stated - np.linalg.slogdet(differences(lambda z: whitening.tuned(z[None])[0], z))[1]
        )
        numerical = differences(lambda z: density.whitened(transform, z[None])[0][0], z)
        np.testing.assert_allclose(gradient, numerical, rtol=1e-4, atol=1e-4)
    assert np.ptp(gaps) < 1e-4


def test_an_estimated_spread_of_the_first_year_keeps_its_density_and_its_draws(stock, tmp_path):
    """The sampler sees those numbers standardised, which a saved run knows nothing of."""
    stock.model["initial"] = {"form": "equilibrium"}
    del stock.priors["initial_numbers"]
    stock.priors |= {"initial_sd": lognormal(0.3, 1), "equilibrium_f": {"fixed": 0.1}}
    model = stock.evaluate(tmp_path)
    density, centre = model.density, model["unfished_recruitment"] * np.exp(-0.4 * np.arange(1, 5))
    centre[-1] /= 1 - np.exp(-0.4)
    centre *= np.exp(-(model["initial_sd"] ** 2) / 2)
    standard = np.log(model["initial_numbers"] / centre) / model["initial_sd"]
    np.testing.assert_allclose(model.terms["log_initial_numbers"], stats.norm.logpdf(standard))
    draw = draws_tree(density, model.tuned[None, None], None)["posterior"].to_dataset()
    truth = draw.isel(chain=0, draw=0, drop=True)
    np.testing.assert_allclose(true_vector(density, truth), model.natural, atol=1e-9)
    assert "log_initial_numbers" in pilchard.build_model(stock.write(tmp_path)).initial_point()
