"""A table or a column for each fleet or survey, with seasons and scenarios."""

import numpy as np
import pytest
from support.stocks import lognormal, simulate

import pilchard


@pytest.fixture
def two():
    """Two fleets, and a second survey that has no ages."""
    stock = simulate(fleets=2)
    surveys = stock.model["surveys"]
    surveys["Egg survey"] = {key: surveys["trawl"][key] for key in ("timing", "selectivity")}
    stock.priors["catchability"] = lognormal(0.3, 1) | {"Egg survey": lognormal(0.5, 1)}
    wide = stock.tables["indices"][["year", "index", "cv"]].set_axis(
        ["year", "trawl", "trawl cv"], axis=1
    )
    stock.tables["indices"] = wide.assign(**{"Egg survey (t)": 7.0, "Egg survey CV": 0.9})
    return stock


def load(stock, folder, **extra):
    model = stock.write(folder)
    for name, table in extra.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return pilchard.load(model)


def test_a_fleets_own_table_holds_no_other(two, tmp_path):
    two.model["data"]["landings"] = {"fleet0": "landings.csv"}
    with pytest.raises(pilchard.InputError, match=r"is of 'fleet1', but data\.landings gives"):
        load(two, tmp_path)


def test_a_misspelt_survey_is_refused(two, tmp_path):
    two.model["data"]["survey_at_age"] = {"trall": "survey_at_age.csv"}
    with pytest.raises(pilchard.InputError, match=r"no such survey\. Did you mean 'trawl'"):
        load(two, tmp_path)


@pytest.mark.parametrize("own_tables", [False, True])
def test_a_scenario_removes_a_survey_from_either_layout(two, tmp_path, own_tables):
    two.model["scenarios"] = {"less": {"remove": ["surveys.Egg survey"]}}
    if own_tables:
        two.model["data"]["indices"] = {"trawl": "a.csv", "Egg survey": "b.csv"}
    wide = two.tables["indices"]
    base = load(two, tmp_path, a=wide.iloc[:, :3], b=wide.iloc[:, [0, 3, 4]])
    assert (base.data["index_cv"].sel(survey="Egg survey") == 0.9).all()
    np.testing.assert_allclose(base.scenarios["less"].data["index"], [wide["trawl"]])


def test_a_scenario_cannot_drop_a_shared_table_unawares(two, tmp_path):
    ages = two.tables["catch_at_age"].query("fleet == 'fleet0'")
    scenario = {"model": {"data": {"catch_at_age": {"fleet0": "new.csv"}}}}
    two.model["scenarios"] = {"new": scenario}
    with pytest.raises(pilchard.InputError, match=r"would replace catch_at_age\.csv for every"):
        load(two, tmp_path, new=ages)
    scenario["remove"] = ["data.catch_at_age"]
    sizes = load(two, tmp_path).scenarios["new"].data["catch_sample_size"]
    assert list(sizes.any("year")) == [True, False]


def test_a_fleet_is_blank_in_the_season_that_it_does_not_fish(two, tmp_path):
    two.model["seasons"] = {"lengths": [0.5, 0.5]}
    for season, fleet in enumerate(two.model["fleets"].values(), 1):
        fleet["seasons"] = [season]
    tidy = two.tables["landings"]
    expected = load(two, tmp_path).data["landings"]
    seasonal = tidy.assign(season=tidy["fleet"].map({"fleet0": 1, "fleet1": 2}))
    wide = seasonal.pivot(index=["year", "season"], columns="fleet", values="landings")
    two.tables["landings"] = wide.reset_index()
    assert load(two, tmp_path).data["landings"].equals(expected)


def test_an_index_named_after_its_survey_shares_a_sheet_with_its_ages(stock, tmp_path):
    expected = load(stock, tmp_path).data
    ages = stock.tables["survey_at_age"].pivot(index="year", columns="age", values="count")
    index = stock.tables["indices"].set_index("year")[["index", "cv"]]
    stock.model["data"] |= {key: {"trawl": "both.csv"} for key in ("indices", "survey_at_age")}
    both = ages.join(index.rename(columns={"index": "trawl"})).reset_index()
    read = load(stock, tmp_path, both=both)
    assert read.data.equals(expected)
    assert not any("both.csv" in note for note in read.notes)
