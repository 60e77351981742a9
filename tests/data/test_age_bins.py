"""Tables whose ages are not the model's: an older plus group, and a source's own read ages."""

import numpy as np
import pandas as pd
import pytest
from support import numpy_model
from support.stocks import simulate, tidy

import pilchard
from pilchard.models.alterations import through

YEARS, AGES = list(range(2000, 2012)), [1, 2, 3, 4, 5]
READING = np.array([[9, 1, 0], [1, 8, 1], [0, 2, 8], [0, 1, 9], [0, 0, 10]]) / 10


def counts(stock, name):
    return stock.tables[name]["count"].to_numpy().reshape(12, 5)


def test_a_scenario_alone_gives_a_younger_plus_group(stock, tmp_path):
    weight = np.random.default_rng(0).uniform(1, 1.1, (12, 5)) * stock.model["biology"]["weight"]
    stock.tables["weight"] = tidy(weight, "kg", year=YEARS, age=AGES)
    stock.model["biology"] |= {"weight": "weight.csv", "spawning_m_fraction": [0.25] * 5}
    stock.model["surveys"]["trawl"]["weight"] = "weight.csv"
    stock.model["scenarios"] = {"young": {"model": {"ages": [1, 3]}}}
    young = pilchard.load(stock.write(tmp_path), "young")
    data, caught, seen = young.data, counts(stock, "catch_at_age"), counts(stock, "survey_at_age")
    np.testing.assert_array_equal(
        data["catch_at_age"][0], np.c_[caught[:, :2], caught[:, 2:].sum(axis=1)]
    )
    # The biomass of the catch, of the survey and of the spawners among the catch are all kept.
    for numbers, pooled, by_age in (
        ("catch_at_age", data["catch_weight"], caught * weight),
        ("survey_at_age", data["survey_weight"], seen * weight),
        (
            "catch_at_age",
            data["maturity"] * data["spawning_weight"],
            caught * weight * stock.model["biology"]["maturity"],
        ),
    ):
        np.testing.assert_allclose((data[numbers] * pooled).sum("age")[0], by_age.sum(axis=1))
    notes = "\n".join(young.notes)
    assert "ages 3-5 of 'fleet0' are added up" in notes
    assert (
        "biology.weight: ages 3-5 are averaged as the plus group, weighted each year by the catch"
        in notes
    )


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"plus_group": False}, "age 5 is outside the model's ages.*set plus_group = true"),
        ({"biology": {"weight": [1] * 6, "maturity": 1}}, "has 6 values for 4 ages"),
        (
            {"data": {}, "surveys": {}, "biology": {"weight": "w.csv", "maturity": 1}},
            r"one value for 4\+",
        ),
    ],
)
def test_ages_are_not_pooled_without_grounds(stock, tmp_path, changes, problem):
    stock.tables["w"] = pd.DataFrame({"age": AGES, "weight": AGES})
    stock.model |= {"ages": [1, 4]} | changes
    with pytest.raises(pilchard.InputError, match=problem):
        pilchard.load(stock.write(tmp_path))


@pytest.mark.parametrize("name", ["catch_at_age", "survey_at_age", "weight"])
def test_a_plus_group_that_the_model_lacks_is_refused(stock, tmp_path, name):
    stock.tables["weight"] = pd.DataFrame({"age": AGES, "weight": AGES})
    stock.model["plus_group"], stock.model["biology"]["weight"] = False, "weight.csv"
    pilchard.load(stock.write(tmp_path))
    stock.tables[name]["age"] = stock.tables[name]["age"].astype(str).replace("5", "5+")
    with pytest.raises(
        pilchard.InputError, match=rf"{name}.csv.*age 5\+ is a plus group, but not in"
    ):
        pilchard.load(stock.write(tmp_path))


def misread(tables):
    """A stock whose fleet's fish are read as 1, 2 or 3+, by a matrix for each of some years."""
    stock = simulate()
    fleet = stock.model["fleets"]["fleet0"]
    fleet |= {"ages": [1, 3], "plus_group": True}
    fleet["composition"]["ageing_error"] = "reading.csv"
    frames = [
        pd.DataFrame(matrix, columns=["1", "2", "3+"]).assign(true_age=AGES, year=year)
        for year, matrix in tables.items()
    ]
    stock.tables["reading"] = pd.concat(frames).dropna(axis=1)
    return stock


@pytest.mark.parametrize("by_year", [False, True])
def test_ageing_error_in_a_sources_own_bins(tmp_path, by_year):
    later = (READING + 1 / 3) / 2 if by_year else READING
    model = misread({2000: READING, 2006: later} if by_year else {None: READING}).evaluate(tmp_path)
    catch = numpy_model.baranov(model["numbers"], model["f_at_age"], model["f_at_age"] + 0.3)
    read = np.r_[catch[:6] @ READING, catch[6:] @ later]
    np.testing.assert_allclose(
        model["expected_composition"][:12, :3], read / read.sum(axis=1, keepdims=True)
    )
    peeled = through(model.assessment, 2006).data["catch_ageing_error"]
    assert peeled.shape == ((1, 7, 5, 5) if by_year else (1, 5, 5))


def test_ageing_error_is_pooled_with_the_plus_group(tmp_path):
    stock = misread({None: READING})
    stock.model["ages"] = [1, 4]
    old = counts(stock, "catch_at_age")[:, 3:]
    pooled = pilchard.load(stock.write(tmp_path)).data["catch_ageing_error"][0, :, 3, :3]
    np.testing.assert_allclose(pooled, old @ READING[3:] / old.sum(axis=1, keepdims=True))


@pytest.mark.parametrize(
    ("tables", "fleet", "problem"),
    [
        ({2003: READING}, {}, "year 2000-2002: has samples but no ageing error"),
        ({None: READING}, {"ages": [1, 4]}, r"read age 3\+ is a plus group, but not"),
        ({None: READING * 0.9}, {}, "true age 1: probabilities add up to 0.9"),
    ],
)
def test_ageing_error_that_does_not_cover_the_samples_is_refused(tmp_path, tables, fleet, problem):
    stock = misread(tables)
    stock.model["fleets"]["fleet0"] |= fleet
    with pytest.raises(pilchard.InputError, match=problem):
        pilchard.load(stock.write(tmp_path))
