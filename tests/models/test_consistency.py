"""Settings, data and priors that are each valid, but give a wrong answer together."""

import numpy as np
import pytest
from support.stocks import lognormal, simulate, tidy

import pilchard

YEARS, AGES = np.arange(2000, 2012), np.arange(1, 6)


def notes(stock, folder):
    return "\n".join(pilchard.load(stock.write(folder)).notes)


def test_a_sound_model_has_no_notes(stock, tmp_path):
    assert notes(stock, tmp_path) == ""


@pytest.mark.parametrize("how", ["ages", "fixed at zero", "released alive", "another fleet"])
def test_f_ages_that_the_advised_catch_cannot_move_are_refused(how, tmp_path):
    stock = simulate(fleets=1 + (how == "another fleet"))
    fleet = stock.model["fleets"]["fleet0"]
    stock.model["reporting"] = {"f_ages": [1, 2]}
    if how == "fixed at zero":
        fleet["selectivity"] = {"form": "by-age"}
        stock.priors["selectivity_at_age"] = {"fixed": [0, 0, 1, 1, 1]}
    elif how == "released alive":
        fleet["discards"] = {"released": [1, 1, 0, 0, 0], "release_mortality": 0}
    else:
        fleet["selectivity"] = {"ages": [3, 5]}
        stock.model["fleets"].get("fleet1", {})["directed"] = False
    with pytest.raises(pilchard.InputError, match=r"f_ages: no .*age 1-2.*are fished: 3-5"):
        notes(stock, tmp_path)
    stock.model["reporting"] = {"f_ages": [2, 3]}
    pilchard.load(stock.write(tmp_path))


@pytest.mark.parametrize("source", ["fleet0", "trawl"])
def test_fish_that_the_model_cannot_catch_are_noted_with_their_share(stock, source, tmp_path):
    settings = (stock.model["fleets"] | stock.model["surveys"])[source]
    settings["selectivity"] = {"ages": [3, 5]}
    table = stock.tables["catch_at_age" if source == "fleet0" else "survey_at_age"]
    share = table.query("age < 3")["count"].sum() / table["count"].sum()
    assert f"cannot catch: {100 * share:.2g}% of them are of age 1-2" in notes(stock, tmp_path)
    settings["ages"] = [3, 5]
    assert "cannot catch" not in notes(stock, tmp_path)


def test_ageing_error_can_explain_fish_below_the_selected_ages(stock, tmp_path):
    fleet = stock.model["fleets"]["fleet0"]
    fleet["selectivity"] = {"ages": [2, 5]}
    assert "of age 1," in notes(stock, tmp_path)
    reading = 0.8 * np.eye(5) + 0.2 * np.eye(5, k=-1)
    reading[0, 0] = 1
    stock.tables["reading"] = tidy(reading, "p", true_age=AGES, age=AGES)
    fleet["composition"]["ageing_error"] = "reading.csv"
    assert "cannot catch" not in notes(stock, tmp_path)


def test_selectivity_with_no_ages_behind_it_is_noted(stock, tmp_path):
    del stock.model["data"]["catch_at_age"], stock.model["data"]["survey_at_age"]
    found = notes(stock, tmp_path)
    assert all(f"selectivity of '{name}' is estimated" in found for name in ("fleet0", "trawl"))
    stock.model["fleets"]["fleet0"]["selectivity"] = {"form": "flat"}
    stock.priors["selectivity_midpoint"] = {"distribution": "normal", "mean": 1.5, "sd": 0.2}
    assert notes(stock, tmp_path) == ""


def test_a_surveys_ages_inform_the_fleet_whose_selectivity_it_has(stock, tmp_path):
    del stock.model["data"]["catch_at_age"]
    stock.model["surveys"]["trawl"]["selectivity"] = {"fleet": "fleet0"}
    assert notes(stock, tmp_path) == ""


def test_an_informative_prior_on_q_must_say_which_scale_it_is_on(stock, tmp_path):
    selectivity = stock.model["surveys"]["trawl"]["selectivity"]
    stock.priors["catchability"] = lognormal(0.5, 0.3)
    assert notes(stock, tmp_path) == ""  # a logistic curve has a maximum of 1
    selectivity["form"] = "free"
    assert 'surveys.trawl.selectivity.scale = "maximum"' in notes(stock, tmp_path)
    selectivity["scale"] = "maximum"
    assert notes(stock, tmp_path) == ""


def test_a_cpue_of_a_fleet_that_releases_fish_must_say_what_it_counts(stock, tmp_path):
    stock.model["fleets"]["fleet0"]["discards"] = {"released": [0.9, 0.5, 0, 0, 0]}
    selectivity = stock.model["surveys"]["trawl"]["selectivity"] = {"fleet": "fleet0"}
    assert "also counts the fish that this fleet releases" in notes(stock, tmp_path)
    selectivity["counts"] = "caught"
    assert "releases" not in notes(stock, tmp_path)


def test_an_index_of_mature_biomass_that_is_not_ssb_is_noted(stock, tmp_path):
    stock.model["biology"] |= {"spawning_f_fraction": 0.67, "spawning_m_fraction": 0.67}
    del stock.model["data"]["survey_at_age"]
    stock.priors["catchability"] = {"fixed": 1}
    for timing, noted in ((0, True), (0.67, False), ("spawning", False)):
        stock.model["surveys"]["trawl"] = {"measures": "spawning-biomass", "timing": timing}
        assert ('timing = "spawning"' in notes(stock, tmp_path)) == noted


def test_a_weight_of_zero_is_named_by_its_own_key(stock, tmp_path):
    stock.model["biology"]["spawning_weight"] = [0, 1, 1, 1, 1]
    assert notes(stock, tmp_path).startswith("biology.spawning_weight is 0 at age 1 in 2000-2011")
    del stock.model["biology"]["spawning_weight"]
    stock.model["biology"]["weight"][0] = 0
    assert "The stock weight is 0 at age 1" in notes(stock, tmp_path)


def test_a_catch_weight_of_zero_is_taken_from_the_nearest_years(stock, tmp_path):
    weight = np.outer(1 + np.arange(12) / 10, AGES)
    written = weight.copy()
    written[9:, 4] = written[4, 3] = written[:, 0] = 0
    stock.tables["catch_weight"] = tidy(written, "kg", year=YEARS, age=AGES)
    stock.model["fleets"]["fleet0"]["weight"] = "catch_weight.csv"
    assessment = pilchard.load(stock.write(tmp_path))
    weight[9:, 4], weight[4, 3] = weight[6:9, 4].mean(), weight[[2, 3, 5], 3].mean()
    weight[:, 0] = stock.model["biology"]["weight"][0]
    np.testing.assert_allclose(assessment.data["catch_weight"][0], weight)
    found = "\n".join(assessment.notes)
    assert "is 0 at age 4-5 in 2004, 2009-2011" in found
    assert "replaced by the weight in the stock" in found


@pytest.fixture
def in_weight(stock):
    """Biomass at age, with a plus group and a Beverton-Holt curve."""
    stock.model["dynamics"] = "biomass"
    del stock.model["biology"]["weight"]
    stock.model["data"] = {"indices": "indices.csv"}
    for source in (stock.model["fleets"] | stock.model["surveys"]).values():
        source["selectivity"] = {"form": "flat"}
    return stock


@pytest.mark.parametrize("growth", [{"fixed": 0.35}, {"fixed": 0.3}, lognormal(0.4, 0.2)])
def test_growth_above_m_is_refused_where_the_plus_group_needs_an_equilibrium(
    in_weight, growth, tmp_path
):
    in_weight.priors["growth_rate"] = growth
    with pytest.raises(
        pilchard.InputError, match=r"growth_rate: .* must be below natural mortality"
    ):
        notes(in_weight, tmp_path)
    in_weight.model["plus_group"] = False
    assert "growth_rate" not in notes(in_weight, tmp_path)


def test_a_prior_that_lets_growth_pass_m_is_cut_off_there(in_weight, tmp_path):
    in_weight.priors["growth_rate"] = lognormal(0.3 * np.exp(-0.2), 0.2)
    assert "probability of 16% that growth_rate is above" in notes(in_weight, tmp_path)
    model = in_weight.evaluate(tmp_path)
    for growth, possible in ((0.29, True), (0.35, False), (3, False)):
        model.set(log_growth_rate=np.log(growth))
        assert np.isfinite(model.terms["log_recruitment"]) == possible
