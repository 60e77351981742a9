"""The state-space processes and observations, against dense multivariate normals from their equations."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import state_space, stocks
from support.state_space import ar1, normal_logp, survivors
from support.stocks import lognormal

import pilchard
from pilchard.errors import InputError
from pilchard.inference.density import UNCOMPILED
from pilchard.models import alterations


@pytest.fixture
def stock():
    return state_space.simulate(years=8)


def observed(stock, key, source=None):
    table = stock.tables[key]
    table = table[table.iloc[:, 0] == source] if source else table
    return table.pivot(index="year", columns="age", values="count").to_numpy()


def total(found):
    return found["f_at_age"] + 0.3


def survival_logp(found, covariance):
    """Recruits are independent about their mean, and the deviations in survival have this covariance."""
    numbers = found["numbers"]
    deviations = np.log(numbers[1:, 1:] / survivors(numbers, total(found))[:-1])
    np.testing.assert_allclose(found["survival_deviation"], deviations, atol=1e-10)
    recruits = stats.norm(np.log(found["mean_recruitment"]), found["recruitment_sd"])
    return recruits.logpdf(np.log(numbers[:, 0])).sum() + normal_logp(
        deviations.ravel(), covariance
    )


@pytest.mark.parametrize("sd_of", ["values", "innovations"])
def test_survival_is_a_field_over_year_and_age(stock, tmp_path, sd_of):
    stock.model["survival"] = {
        "over_years": "ar1",
        "over_ages": "ar1",
        "sd_ages": [2, "3-4"],
        "sd_of": sd_of,
    }
    found = stock.evaluate(tmp_path)
    by_year, by_age = found["survival_autocorrelation"], found["survival_age_correlation"]
    sd = found["survival_sd"][[0, 1, 1]]
    if sd_of == "innovations":
        sd = sd / np.sqrt((1 - by_year**2) * (1 - by_age**2))
    covariance = np.kron(ar1(7, by_year), np.outer(sd, sd) * ar1(3, by_age))
    assert found.terms["log_numbers"] == pytest.approx(survival_logp(found, covariance))


def test_recruitment_can_be_a_random_walk(stock, tmp_path):
    stock.model["recruitment"]["random_walk"] = True
    found = stock.evaluate(tmp_path)
    steps, deviations = np.diff(np.log(found["recruitment"])), found["survival_deviation"]
    expected = stats.norm.logpdf(steps, 0, found["recruitment_sd"]).sum()
    expected += stats.norm.logpdf(deviations, 0, found["survival_sd"]).sum()
    assert found.terms["log_numbers"] == pytest.approx(expected)
    assert found["recruitment"][0] == pytest.approx(found["initial_recruitment"][0])
    assert found["curve_recruits"] == pytest.approx(found["recruitment"].mean())


@pytest.mark.parametrize("over_ages", ["independent", "equal", "ar1"])
def test_f_at_age_takes_steps_that_are_correlated_over_its_groups(stock, tmp_path, over_ages):
    stock.model["fleets"]["trawl"]["f_at_age"] |= {"over_ages": over_ages, "sd_ages": [1, "2-4"]}
    found = stock.evaluate(tmp_path)
    rho = found.values.get("f_at_age_age_correlation", np.zeros(1))[0]
    correlation = ar1(3, rho) if over_ages == "ar1" else rho + (1 - rho) * np.eye(3)
    sd, f = found["f_at_age_sd"][[0, 1, 1]], found["f_at_age"]
    np.testing.assert_allclose(f[:, 2], f[:, 3])
    np.testing.assert_allclose(f[0, :3], found["initial_f_at_age"])
    expected = normal_logp(np.diff(np.log(f[:, :3]), axis=0), np.outer(sd, sd) * correlation)
    assert found.terms["log_f_at_age_trawl"] == pytest.approx(expected)


def test_catches_have_multipliers_weights_and_correlations_across_a_missing_age(stock, tmp_path):
    table = stock.tables["catch_at_age"]
    table.loc[(table["year"] == 2002) & (table["age"] == 2), "count"] = 0
    stock.model["fleets"]["trawl"]["numbers_at_age"] = {
        "sd_ages": [1, "2-4"],
        "correlation_ages": [1, "2-3"],
        "weights": [1, 4, 1, 0.25],
        "multipliers": [{"years": "2003-2004", "ages": "2-4"}],
    }
    found = stock.evaluate(tmp_path)
    assert any("is 0 in 1 cells" in note for note in found.assessment.notes)
    catch = found["numbers"] * found["f_at_age"] / total(found) * -np.expm1(-total(found))
    catch[3:5, 1:] /= found["catch_multiplier"]
    sd = found["observation_sd"][[0, 1, 1, 1]] / np.sqrt([1, 4, 1, 0.25])
    distance = np.cumsum([0, *-np.log(found["observation_correlation"][[0, 1, 1]])])
    covariance = np.outer(sd, sd) * np.exp(-np.abs(np.subtract.outer(distance, distance)))
    expected = 0
    for seen, mean in zip(observed(stock, "catch_at_age"), catch, strict=True):
        at = seen > 0
        expected += (
            normal_logp(np.log(seen[at] / mean[at]), covariance[at][:, at]) - np.log(seen[at]).sum()
        )
    assert found.terms["catch_numbers"].sum() == pytest.approx(expected)


def test_an_index_has_a_power_a_plus_group_a_linked_variance_and_heavy_tails(stock, tmp_path):
    del stock.model["surveys"]["autumn"]
    settings = {"power_ages": "all", "variance_power_ages": "all", "heavy_tails": 0.1}
    stock.model["surveys"]["spring"] |= {
        "ages": [1, 3],
        "plus_group": True,
        "numbers_at_age": settings,
    }
    found = stock.evaluate(tmp_path)

    def pooled(values):
        return np.column_stack([values[:, :2], values[:, 2:].sum(axis=1)])

    logs = np.log(pooled(observed(stock, "survey_at_age", "spring")))
    present = pooled(found["numbers"] * np.exp(-0.25 * total(found)))
    centre = logs.mean(axis=0)
    mu = centre + found["power_at_age"] * (np.log(found["catchability_at_age"] * present) - centre)
    cv = found["observation_sd"][1] * np.exp((mu - logs.mean()) * (found["variance_power"] - 2) / 2)
    sd = np.sqrt(np.log1p(cv**2))
    z = (logs - mu) / sd
    density = (0.9 * stats.norm.pdf(z) + 0.1 * stats.t.pdf(z, 3)) / sd / np.exp(logs)
    np.testing.assert_allclose(found.terms["survey_numbers"], np.log(density).ravel())


@pytest.mark.parametrize("exact_survival", [False, True])
def test_deviations_in_m_and_catchability_act_on_their_own_ages(stock, tmp_path, exact_survival):
    if exact_survival:
        del stock.model["survival"]
    stock.model["mortality"] = {"over_years": "ar1", "ages": ["2-3", 4]}
    stock.model["surveys"]["spring"]["catchability_deviations"] = {"over_years": "random-walk"}
    found = stock.evaluate(tmp_path)
    logs, drift = found["mortality_deviation"], found["catchability_deviation_spring"]
    natural = 0.3 * np.exp(np.column_stack([np.zeros(8), logs[:, [0, 0, 1]]]))
    z, numbers = found["f_at_age"] + natural, found["numbers"]
    index = found["catchability_at_age"][0] * np.exp(drift) * numbers * np.exp(-0.25 * z)
    np.testing.assert_allclose(found["expected_survey_numbers"][:32], index.ravel())
    sd = found["mortality_sd"][0]
    expected = normal_logp(logs.T, sd**2 * ar1(8, found["mortality_autocorrelation"]))
    if exact_survival:  # the variable is then the noise, whose density differs by the Jacobian
        np.testing.assert_allclose(numbers[1:, 1:], survivors(numbers, z)[:-1])
        jacobian = 16 * np.log(sd) + 7 * np.log(1 - found["mortality_autocorrelation"] ** 2)
        assert found.terms["mortality_deviation_step"] - jacobian == pytest.approx(expected)
    else:
        assert found.terms["mortality_deviation"] == pytest.approx(expected)


def test_selectivity_can_be_a_field_over_year_and_age(tmp_path):
    stock = stocks.simulate(years=6, ages=4)
    stock.model["survival"] = {}
    stock.model["fleets"]["fleet0"]["selectivity"] = {
        "form": "flat",
        "deviations": "ar1",
        "over_ages": "ar1",
    }
    found = stock.evaluate(tmp_path)
    logs = found["selectivity_deviation_fleet0"]
    np.testing.assert_allclose(
        found["selectivity"][0], np.exp(logs) / np.exp(logs).mean(axis=1)[:, None]
    )
    by_year, by_age = (
        found["selectivity_autocorrelation"][0],
        found["selectivity_age_correlation"][0],
    )
    covariance = found["selectivity_deviation_sd"][0] ** 2 * np.kron(
        ar1(6, by_year), ar1(4, by_age)
    )
    assert found.terms["selectivity_deviation_fleet0"] == pytest.approx(
        normal_logp(logs.ravel(), covariance)
    )


@pytest.mark.slow
@pytest.mark.parametrize("seasons", [{}, {"birthday": 2}, {"recruitment": 2}])
def test_with_no_deviations_the_states_give_the_stock_of_exact_survival(tmp_path, seasons):
    stock = stocks.in_seasons(stocks.simulate(years=6), [0.4, 0.6], **seasons)
    exact = stock.evaluate(tmp_path / "exact")
    stock.model["survival"] = {}
    found = stock.evaluate(tmp_path / "states")
    ages = len(found.assessment.structure.survival.ages)
    shared = {name: exact.natural[at] for name, at in exact.density.slots.items()}
    logs = np.append(shared.pop("log_recruitment"), np.log(exact["numbers"][1:, -ages:]))
    found.set(**shared, log_numbers=logs)
    np.testing.assert_allclose(found["survival_deviation"], 0, atol=1e-10)
    for name in ("ssb", "expected_index", "expected_composition", "recruitment_deviation"):
        np.testing.assert_allclose(found[name], exact[name], atol=1e-10)


def test_groups_with_one_name_share_a_parameter_across_surveys(stock, tmp_path):
    for survey in stock.model["surveys"].values():
        survey["numbers_at_age"]["sd_ages"] = [1, "old: 2-4"]
    stock.priors["observation_sd"] = {"old": {"fixed": 0.2}, "spring": {"1": lognormal(0.5, 0.1)}}
    priors = pilchard.load(stock.write(tmp_path)).priors["observation_sd"]
    assert list(priors) == [("trawl", "1-4"), ("spring", "1"), ("old",), ("autumn", "1")]
    assert (priors["old",].fixed, priors["spring", "1"].median) == (0.2, 0.5)


@pytest.mark.slow
def test_forward_draws_have_the_stated_deviations_and_errors(stock, tmp_path):
    stock = state_space.informative(stock)
    stock.model["recruitment"] = {"curve": "beverton-holt"}
    stock.model["survival"] = {"over_ages": "equal"}
    stock.model["fleets"]["trawl"]["numbers_at_age"] = {"correlation_ages": "all"}
    stock.priors |= {
        "unfished_recruitment": lognormal(1e5, 0.3),
        "initial_recruitment": lognormal(1e5, 0.3),
    }
    values = {"survival_sd": 0.3, "survival_age_correlation": 0.6, "recruitment_sd": 0.5}
    values |= {"observation_sd": 0.2, "observation_correlation": 0.8}
    stock.priors |= {name: {"fixed": value} for name, value in values.items()}
    model = pilchard.build_model(stock.write(tmp_path))
    names = [
        "survival_deviation",
        "recruitment_deviation",
        "catch_numbers",
        "expected_catch_numbers",
    ]
    drawn = pm.draw([model[name] for name in names], 40, random_seed=1, mode=UNCOMPILED)
    np.testing.assert_allclose(
        np.cov(drawn[0].reshape(-1, 3).T) / 0.09, 0.6 + 0.4 * np.eye(3), atol=0.22
    )
    assert drawn[1].std() == pytest.approx(0.5, abs=0.06)
    errors = np.log(drawn[2] / drawn[3]).reshape(-1, 4)
    np.testing.assert_allclose(np.cov(errors.T) / 0.04, ar1(4, 0.8), atol=0.22)


FLEET, SURVEY = ("fleets", "trawl"), ("surveys", "spring")


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (("survival", "sd_ages"), ["1-4"], r"survival.sd_ages: age 1 is not among .* 2-4"),
        (("survival", "sd_ages"), [2, 3], "age 4 is in no group"),
        (("survival", "sd_ages"), ["2-3", "3-4"], "age 3 is in more than one group"),
        (("survival", "sd_ages"), ["4-2"], "runs backward"),
        (("survival", "sd_ages"), ["two"], "'two' is not a number or a range"),
        (("survival", "sd_ages"), "2-4", 'must be "all", "each" or a list'),
        (("recruitment",), {"random_walk": True}, 'needs curve = "mean"'),
        (("outside",), {}, "one area"),
        ((*FLEET, "f_at_age", "sd_ages"), ["1-3", 4], "must share its SD"),
        ((*FLEET, "selectivity"), {"form": "logistic"}, "f_at_age takes its place"),
        (
            (*FLEET, "numbers_at_age", "multipliers"),
            [{"years": 2001}, {"years": "2001-2002"}],
            "overlaps",
        ),
        ((*FLEET, "numbers_at_age", "multipliers"), [{"years": 2030}], "outside the fleet's years"),
        ((*FLEET, "f_ceiling"), 0.5, "does not apply to f_at_age"),
        ((*SURVEY, "composition"), {"sample_size": 10}, "cannot go with a composition"),
        ((*SURVEY, "catchability_walk"), True, "catchability_deviations"),
    ],
)
def test_a_wrong_setting_is_named_with_its_remedy(stock, tmp_path, place, value, message):
    table = stock.model
    for key in place[:-1]:
        table = table[key]
    table[place[-1]] = value
    with pytest.raises(InputError, match=f"model.toml.*{message}"):
        pilchard.load(stock.write(tmp_path))


def test_proportions_are_not_taken_for_numbers(stock, tmp_path):
    table = stock.tables["catch_at_age"]
    table["count"] /= table.groupby("year")["count"].transform("sum")
    with pytest.raises(InputError, match=r"catch_at_age.csv.*holds proportions"):
        pilchard.load(stock.write(tmp_path))


def test_a_catch_at_age_in_a_year_with_no_landings_is_refused(stock, tmp_path):
    landings = stock.tables["landings"]
    stock.tables["landings"] = pd.concat([landings[:-1], landings[-1:].assign(landings=0)])
    with pytest.raises(InputError, match="catch at age in 2007 cannot be predicted"):
        pilchard.load(stock.write(tmp_path))


def test_a_power_on_some_of_the_ages_that_share_a_catchability_is_not_on_it(stock, tmp_path):
    stock.model["surveys"]["spring"]["numbers_at_age"]["power_ages"] = [1]
    found = stock.evaluate(tmp_path)
    present = found["numbers"] * np.exp(-0.25 * total(found))
    index = found["catchability_at_age"][0] * present ** [found["power_at_age"][0], 1, 1, 1]
    np.testing.assert_allclose(found["expected_survey_numbers"][:32], index.ravel())


def test_numbers_in_the_wrong_unit_are_noted(stock, tmp_path):
    stock.tables["catch_at_age"]["count"] *= 1000
    assert "about 1e+03 times the landings" in " ".join(pilchard.load(stock.write(tmp_path)).notes)


def test_a_peel_shortens_a_multiplier_and_keeps_its_prior(stock, tmp_path):
    multipliers = [{"years": "2004-2006"}, {"years": 2007}]
    stock.model["fleets"]["trawl"]["numbers_at_age"]["multipliers"] = multipliers
    stock.priors["catch_multiplier"] = {"trawl": {"2004-2006": {"fixed": 2}}}
    path = stock.write(tmp_path)
    assert "true removals" in " ".join(
        pilchard.summary(pilchard.assess(path, mode=True))["cautions"]
    )
    priors = alterations.through(pilchard.load(path), 2005).priors["catch_multiplier"]
    assert {member: prior.fixed for member, prior in priors.items()} == {("trawl", "2004-2006"): 2}


def test_an_impossible_equal_correlation_is_refused(stock, tmp_path):
    stock.model["survival"] = {"over_ages": "equal"}
    stock.priors["survival_age_correlation"] = {"fixed": -0.6}
    with pytest.raises(InputError, match=r"survival_age_correlation.*below -0.5"):
        pilchard.load(stock.write(tmp_path))


@pytest.mark.slow
def test_any_model_can_ask_for_its_marginal_optimum(tmp_path):
    stock = stocks.simulate(years=30)
    stock.priors["recruitment_sd"] = lognormal(1.5, 2)
    stock.model["marginal_optimum"] = True
    run = pilchard.assess(stock.write(tmp_path), mode=True)
    estimate, error = (
        run[group]["recruitment_sd"].item() for group in ("posterior", "standard_errors")
    )
    assert error == pytest.approx(estimate / np.sqrt(2 * 29), rel=0.2)
    assert abs(estimate - stock.truth["recruitment_sd"]) < 2.5 * error
