"""Each option against its closed form. Every test would fail if its option did nothing."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import numpy_model
from support.stocks import lognormal, simulate, tidy

YEARS, AGES = np.arange(2000, 2012), np.arange(1, 6)


def total_z(model):
    return model["f_at_age"] + 0.3


def shares(amounts):
    return amounts / amounts.sum(axis=-1, keepdims=True)


def weights(stock):
    return np.array(stock.model["biology"]["weight"])


def test_selectivity_forms_in_shared_blocks(stock, tmp_path):
    stock.model["fleets"]["fleet0"]["selectivity"] = {
        "form": "logistic",
        "blocks": [
            {"first_year": 2000, "name": "old"},
            {"first_year": 2003, "name": "dome", "form": "double-logistic"},
            {"first_year": 2006, "name": "old"},
            {"first_year": 2009, "form": "by-age"},
        ],
    }
    stock.model["surveys"]["trawl"]["selectivity"] = {"fleet": "fleet0"}
    stock.priors |= {
        "selectivity_midpoint": {"fixed": 2, "dome": {"fixed": 1.5}},
        "selectivity_width": {"fixed": 0.5},
        "selectivity_falling_midpoint": {"fixed": 4},
        "selectivity_falling_width": {"fixed": 0.8},
        "selectivity_at_age": {"fleet0_2009": {"fixed": [0.1, 0.2, 0.6, 0.7, 0.4]}},
    }
    rising = numpy_model.logistic(AGES, 2, 0.5)
    dome = numpy_model.logistic(AGES, 1.5, 0.5) * (1 - numpy_model.logistic(AGES, 4, 0.8))
    curves = [
        rising / rising.max(),
        dome / dome.max(),
        rising / rising.max(),
        [0.1, 0.2, 0.6, 0.7, 0.4],
    ]
    for selectivity in stock.evaluate(tmp_path)["selectivity"]:
        np.testing.assert_allclose(selectivity, np.repeat(curves, 3, axis=0))


def test_walk_every_third_year_with_a_flat_top_and_curvature(stock, tmp_path):
    stock.model["fleets"]["fleet0"]["selectivity"] = {
        "walk_every": 3, "ages": [2, 5], "flat_from": 4, "age_curvature_sd": 0.5, "year_curvature_sd": 0.2
    }  # fmt: skip
    stock.model["fleets"]["fleet0"]["ages"] = [2, 5]
    model = stock.evaluate(tmp_path)
    selectivity = model["selectivity"][0]
    assert (selectivity[:, 0] == 0).all()
    np.testing.assert_allclose(selectivity[:, 3], selectivity[:, 4])
    np.testing.assert_allclose(selectivity[:, 1:].mean(axis=1), 1)
    logs = np.log(selectivity[:, 1:])
    steps = np.diff(logs[:, :3] - logs[:, :3].mean(axis=1, keepdims=True), axis=0)
    assert YEARS[1:][np.abs(steps).sum(axis=1) > 1e-9].tolist() == [2003, 2006, 2009]
    scale = 3 * model["selectivity_step_sd"][0] ** 2
    assert np.sum(steps**2) == pytest.approx(scale * np.sum(model["selectivity_step"] ** 2))
    penalty = np.sum((np.diff(logs, 2, axis=1) / 0.5) ** 2) + np.sum(
        (np.diff(logs, 2, axis=0) / 0.2) ** 2
    )
    assert model.terms["selectivity_curvature"] == pytest.approx(-penalty / 2)


@pytest.mark.parametrize("together", [False, True])
def test_discards_with_release_mortality_and_an_age_range(stock, tmp_path, together):
    released = np.array([0.9, 0.6, 0.3, 0.1, 0.05])
    light = np.linspace(0.1, 0.5, 5)
    stock.model["fleets"]["fleet0"] |= {
        "ages": [2, 5],
        "selectivity": {"ages": [1, 5]},
        "weight": 0.7,
        "ages_include_discards": together,
        "discards": {
            "released": released.tolist(),
            "release_mortality": 0.4,
            "weight": light.tolist(),
            "cv": 0.3,
            "composition": {"sample_size": 20},
        },
    }
    stock.model["data"] |= {"discards": "discards.csv", "discards_at_age": "catch_at_age.csv"}
    stock.tables["discards"] = tidy(np.full(12, 5.0), "discards", fleet=["fleet0"], year=YEARS)
    model = stock.evaluate(tmp_path)
    caught = np.exp(model["log_f"])[:, None] * model["selectivity"][0]
    np.testing.assert_allclose(model["f_at_age"], caught * (1 - released + 0.4 * released))
    landed, dead = (
        numpy_model.baranov(model["numbers"], caught * share, total_z(model))[:, 1:]
        for share in (1 - released, 0.4 * released)
    )
    np.testing.assert_allclose(model["expected_landings"], 0.7 * landed.sum(axis=1))
    np.testing.assert_allclose(
        model.terms["discards"], numpy_model.lognormal_logpdf(5, dead @ light[1:], 0.3)
    )
    expected = np.concatenate([shares(landed + together * dead), shares(dead)])
    np.testing.assert_allclose(model["expected_composition"][:24, 1:], expected)


def test_index_in_numbers_with_a_plus_group_a_blank_age_and_biomass_ages(stock, tmp_path):
    survey = stock.model["surveys"]["trawl"]
    survey |= {"measures": "numbers", "ages": [2, 4], "plus_group": True, "aged_only": True}
    survey |= {"weight": [1, 2, 3, 4, 5]}
    survey["composition"]["units"] = "biomass"
    ages = stock.tables["survey_at_age"]
    stock.tables["survey_at_age"] = ages.assign(
        count=ages["count"].mask((ages["year"] == 2000) & (ages["age"] == 2))
    )
    model = stock.evaluate(tmp_path)
    seen = model["numbers"] * np.exp(-0.5 * total_z(model)) * model["selectivity"][1]
    seen[:, 0] = seen[0, 1] = 0
    np.testing.assert_allclose(model["expected_index"], model["catchability"] * seen.sum(axis=1))
    pooled = np.add.reduceat(seen * AGES, [0, 1, 2, 3], axis=1)
    np.testing.assert_allclose(model["expected_composition"][12:, :4], shares(pooled))


def test_egg_survey_sees_spawning_biomass_at_its_own_time(stock, tmp_path):
    stock.model["biology"] |= {
        "spawning_weight": 2,
        "spawning_f_fraction": 0.1,
        "spawning_m_fraction": 0.6,
    }
    stock.model["surveys"]["trawl"] = {"measures": "spawning-biomass", "timing": 0.8}
    del stock.model["data"]["survey_at_age"]
    stock.priors["catchability"] = {"fixed": 0.9}
    model = stock.evaluate(tmp_path)
    spawners = model["numbers"] * 2 * stock.model["biology"]["maturity"]
    np.testing.assert_allclose(
        model["expected_index"], 0.9 * np.sum(spawners * np.exp(-0.8 * total_z(model)), axis=1)
    )
    np.testing.assert_allclose(
        model["ssb"], np.sum(spawners * np.exp(-0.1 * model["f_at_age"] - 0.6 * 0.3), axis=1)
    )


@pytest.mark.parametrize("f_fraction", [0.67, [0.9, 0.7, 0.5, 0.3, 0.1]])
def test_an_index_taken_at_spawning_is_proportional_to_ssb(stock, tmp_path, f_fraction):
    stock.model["biology"] |= {"spawning_f_fraction": f_fraction, "spawning_m_fraction": 0.4}
    stock.model["surveys"]["trawl"] = {"measures": "spawning-biomass", "timing": "spawning"}
    del stock.model["data"]["survey_at_age"]
    stock.priors["catchability"] = {"fixed": 0.9}
    model = stock.evaluate(tmp_path)
    alive = model["numbers"] * np.exp(-model["f_at_age"] * f_fraction - 0.4 * 0.3)
    ssb = alive @ (weights(stock) * stock.model["biology"]["maturity"])
    np.testing.assert_allclose(model["expected_index"], 0.9 * ssb)
    np.testing.assert_allclose(model["ssb"], ssb)


@pytest.mark.parametrize("counts", ["caught", "landed"])
def test_a_cpue_counts_the_fish_caught_or_only_those_landed(stock, tmp_path, counts):
    released = np.array([0.9, 0.6, 0.3, 0.1, 0.05])
    stock.model["fleets"]["fleet0"]["discards"] = {"released": released.tolist()}
    stock.model["surveys"]["trawl"] |= {
        "timing": "average",
        "selectivity": {"fleet": "fleet0", "counts": counts},
    }
    model = stock.evaluate(tmp_path)
    caught = numpy_model.baranov(model["numbers"], model["f_at_age"], total_z(model))
    catch = caught * (1 - released * (counts == "landed")) @ weights(stock)
    effort = np.exp(model["log_f"])
    np.testing.assert_allclose(model["expected_index"], model["catchability"] * catch / effort)


def test_catchability_can_be_that_of_the_fully_selected_age(stock, tmp_path):
    stock.model["surveys"]["trawl"]["selectivity"] = {"scale": "maximum", "walk_every": 1}
    stock.priors["catchability"] = {"fixed": 0.4}
    model = stock.evaluate(tmp_path)
    selectivity = model["selectivity"][1]
    np.testing.assert_allclose(selectivity.max(axis=1), 1)
    assert selectivity.min() < 0.8
    seen = model["numbers"] * np.exp(-0.5 * total_z(model)) * selectivity
    np.testing.assert_allclose(model["expected_index"], 0.4 * seen @ weights(stock))


def test_saturating_index_with_drifting_catchability(stock, tmp_path):
    stock.model["surveys"]["trawl"]["catchability_walk"] = True
    stock.priors["index_power"] = {"fixed": 0.5}
    model = stock.evaluate(tmp_path)
    drift = np.append(0, np.cumsum(model["catchability_step"])) * model["catchability_step_sd"]
    seen = (model["numbers"] * np.exp(-0.5 * total_z(model)) * model["selectivity"][1]) @ weights(
        stock
    )
    typical = stats.gmean(stock.tables["indices"]["index"])
    np.testing.assert_allclose(
        model["expected_index"], np.sqrt(typical * model["catchability"] * np.exp(drift) * seen)
    )


def test_ageing_error(stock, tmp_path):
    reading = shares(np.eye(5) + 0.3 * np.eye(5, k=1) + 0.1 * np.eye(5, k=-1))
    stock.tables["reading"] = pd.DataFrame(reading, columns=AGES).assign(true_age=AGES)
    stock.model["fleets"]["fleet0"]["composition"]["ageing_error"] = "reading.csv"
    model = stock.evaluate(tmp_path)
    catch = numpy_model.baranov(model["numbers"], model["f_at_age"], total_z(model))
    np.testing.assert_allclose(model["expected_composition"][:12], shares(catch @ reading))


def test_logistic_normal_error_shrinks_with_sample_size(tmp_path):
    stock = simulate(likelihood="logistic-normal", size=10)
    stock.model["fleets"]["fleet0"]["composition"]["sample_size"] = {"2000": 10, "2006": 40}
    stock.priors["composition_sd"] = {"fixed": 0.3}
    model = stock.evaluate(tmp_path)
    counts = stock.tables["catch_at_age"]["count"].to_numpy().reshape(12, 5)
    assert (counts == 0).any()
    for year, size in ((0, 10), (11, 40)):
        expected = model["expected_composition"][year]
        density = numpy_model.composition_logpdf(
            "logistic-normal", counts[year], expected, 0.3 * (25 / size) ** 0.5
        )
        assert model.terms["composition"][year] == pytest.approx(density)


@pytest.mark.parametrize("centre", [None, 15.0])
def test_covariate_in_recruitment(stock, tmp_path, centre):
    temperature = np.random.default_rng(0).normal(17, 1, 14)
    stock.tables["sea"] = tidy(temperature, "value", covariate=["sst"], year=range(1998, 2012))
    stock.model["data"]["covariates"] = "sea.csv"
    effect = {"lag": 2} | ({"centre": centre} if centre else {})
    stock.model["recruitment"] = {"curve": "mean", "covariates": {"sst": effect}}
    stock.priors |= {"mean_recruitment": {"fixed": 900}, "recruitment_effect": {"fixed": 0.4}}
    expected = 900 * np.exp(0.4 * (temperature[:12] - (centre or temperature[:12].mean())))
    np.testing.assert_allclose(stock.evaluate(tmp_path)["expected_recruitment"], expected)


@pytest.mark.parametrize("centre", [None, [900, 500, 300, 200, 100]])
def test_asap3s_recruitment_and_penalties(stock, tmp_path, centre):
    stock.model["recruitment"] = {
        "first_years": "own-ssb",
        "bias_correction": False,
        "mean_deviation_sd": 20_000**-0.5,
        "asap_log_weight": 2,
    }
    stock.model["initial"] = {"penalty_sd": 0.4, "asap_log_weight": 3} | (
        {"penalty_centre": centre} if centre else {}
    )
    stock.model["fleets"]["fleet0"]["max_f"] = 0.05
    model = stock.evaluate(tmp_path)
    output = weights(stock) * stock.model["biology"]["maturity"]
    z = total_z(model)[0]
    older = np.sum((model["numbers"][0] * output * np.exp(-0.25 * z))[1:])
    per_recruit = numpy_model.ssb_per_recruit(np.full(5, 0.3), output, 0.25)
    curve = numpy_model.expected_recruits(
        "beverton-holt",
        np.append(older, model["ssb"][:-1]),
        model["unfished_recruitment"],
        per_recruit,
        model["steepness"],
    )
    deviation = np.log(model["recruitment"] / curve)
    np.testing.assert_allclose(model["recruitment_deviation"], deviation)
    assert model.terms["mean_deviation"] == pytest.approx(-10_000 * deviation.mean() ** 2)
    assert model.terms["asap_recruitment"] == pytest.approx(-2 * np.log(curve).sum())
    equilibrium = curve[0] * np.exp(z - z.cumsum()) / np.append(np.ones(4), 1 - np.exp(-z[-1]))
    logs = np.log(centre or equilibrium)
    penalty = np.sum((np.log(model["numbers"][0]) - logs) ** 2) / (2 * 0.4**2) + 3 * logs.sum()
    assert model.terms["initial_penalty"] == pytest.approx(-penalty)
    excess = np.maximum(model["f_at_age"].max(axis=1) - 0.05, 0)
    assert model.terms["max_f"] == pytest.approx(-1000 * np.sum(excess**2))
    assert excess.any()


def test_first_year_near_equilibrium(stock, tmp_path):
    stock.model["initial"] = {"form": "equilibrium"}
    stock.priors |= {"equilibrium_f": {"fixed": 0.2}, "initial_sd": {"fixed": 0.3}}
    model = stock.evaluate(tmp_path)
    centre = (
        model["unfished_recruitment"] * np.exp(-0.5 * np.arange(1, 5)) / [1, 1, 1, 1 - np.exp(-0.5)]
    )
    density = stats.norm.logpdf(np.log(model["numbers"][0, 1:]), np.log(centre) - 0.3**2 / 2, 0.3)
    np.testing.assert_allclose(model.terms["log_initial_numbers"], density)


def test_f_walks_through_unknown_landings_and_restarts(stock, tmp_path):
    stock.tables["landings"].loc[4, "landings"] = np.nan
    stock.model["fleets"]["fleet0"] |= {
        "unfitted_years": [2004],
        "f_restarts": [2008],
        "f_ceiling": 1e6,
    }
    stock.priors |= {"f_step_sd": lognormal(0.3, 0.5), "initial_f": lognormal(0.2, 1)}
    model = stock.evaluate(tmp_path)
    assert len(model.terms["landings"]) == 11
    assert model["f"][4] > 0
    legs = np.split(model["log_f"], [8])
    steps = sum(stats.norm.logpdf(np.diff(leg), 0, model["f_step_sd"]).sum() for leg in legs)
    starts = sum(stats.norm.logpdf(leg[0], np.log(0.2), 1) for leg in legs)
    assert model.terms["log_f"] == pytest.approx(steps + starts)


@pytest.mark.parametrize("weighting", ["none", "numbers", "biomass"])
def test_reported_f_and_biomass(stock, tmp_path, weighting):
    stock.model["reporting"] = {"f_ages": [2, 4], "f_weighting": weighting, "biomass_from_age": 3}
    model = stock.evaluate(tmp_path)
    biomass = model["numbers"] * weights(stock)
    by = {"none": np.ones((12, 5)), "numbers": model["numbers"], "biomass": biomass}[weighting]
    np.testing.assert_allclose(
        model["f"], np.average(model["f_at_age"][:, 1:4], axis=1, weights=by[:, 1:4])
    )
    np.testing.assert_allclose(model["biomass"], biomass[:, 2:].sum(axis=1))
