"""Indices from logbooks, and catch at age from port samples."""

import numpy as np
import pandas as pd
import pytest
from support.logbooks import logbooks
from support.stocks import simulate

import pilchard


def error(index, truth):
    logs = np.log(np.asarray(index) / truth)
    return logs - logs.mean()


@pytest.mark.parametrize("family", ["lognormal", "gamma", "poisson", "presence"])
def test_trend_is_recovered_where_the_raw_mean_fails(tmp_path, family):
    truth = logbooks(tmp_path / "log.csv")
    table = pilchard.standardise_index(tmp_path / "log.csv", family=family)
    errors = error(table["index"], truth["presence" if family == "presence" else "delta"])
    assert np.abs(errors).max() < 0.15
    assert 0.4 < np.std(errors / table["cv"]) < 1.8
    assert np.abs(error(truth["raw"], truth["delta"])).max() > 0.5


@pytest.mark.slow
def test_command_writes_a_table_that_an_assessment_reads(tmp_path, command):
    logbooks(tmp_path / "log.csv", size=1500)
    model = simulate().write(tmp_path)
    arguments = (
        "index",
        tmp_path / "log.csv",
        "--out",
        tmp_path / "indices.csv",
        "--survey",
        "trawl",
        "--formula",
        "year + region + log(effort)",
    )
    assert command(*arguments).returncode == 2
    assert command(*arguments, "--overwrite").returncode == 0
    np.testing.assert_allclose(
        pilchard.load(model).data["index"][0], pd.read_csv(tmp_path / "indices.csv")["index"]
    )


def test_empty_years_and_confounded_effects(tmp_path):
    logbooks(tmp_path / "log.csv", size=1500)
    table = pd.read_csv(tmp_path / "log.csv")
    table.assign(
        catch=table["catch"].mask(table["year"] == 2003, 0).mask(table["year"] == 2005, 1)
    ).to_csv(tmp_path / "log.csv", index=False)
    index = pilchard.standardise_index(tmp_path / "log.csv")
    assert 2003 not in index["year"].values
    assert "year 2003" in index.attrs["notes"][0]
    assert index["cv"].between(0.01, 0.5).all()
    table.assign(observer=table["year"] > 2005).to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(pilchard.InputError, match="cannot tell the effects apart"):
        pilchard.standardise_index(tmp_path / "log.csv")
    with pytest.raises(pilchard.InputError, match="no column 'depth'"):
        pilchard.standardise_index(tmp_path / "log.csv", formula="year + depth")


def test_formula_decides_which_variables_are_factors(tmp_path):
    file = tmp_path / "log.csv"
    logbooks(file, size=1500)
    table = pd.read_csv(file).rename(columns={"observer": "depth_zone"})
    table.loc[0, "region"] = "nort"
    table.assign(depth=np.linspace(10, 90, 1500), catch=table["catch"] + 1).to_csv(
        file, index=False
    )
    index = pilchard.standardise_index(
        file, formula="Year + Region + bs(depth, df=4) + C( depth_zone )"
    )
    notes = " ".join(index.attrs["notes"])
    assert "depth is fitted as a number" in notes
    assert "depth_zone is fitted as a number" not in notes
    assert "Fewer than 5 records have region 'nort'" in notes
    for formula, problem in (("yearday + region", "year among"), ("year | region", "only fixed")):
        with pytest.raises(pilchard.InputError, match=problem):
            pilchard.standardise_index(file, formula=formula)


def test_presence_allows_for_growing_effort(tmp_path):
    rng = np.random.default_rng(0)
    year = rng.integers(4, size=8000)
    effort = rng.lognormal(0.4 * year, 0.6)
    table = pd.DataFrame({"year": 2000 + year, "effort": effort, "catch": rng.poisson(effort / 4)})
    table.to_csv(tmp_path / "log.csv", index=False)
    index = pilchard.standardise_index(tmp_path / "log.csv", family="presence")["index"]
    raw = (table["catch"] > 0).groupby(year).mean()
    assert index.max() / index.min() < 1.2 < 2 < raw.max() / raw.min()


def test_monthly_raising_by_hand(tmp_path, command):
    (tmp_path / "fish.csv").write_text(
        "year,month,fleet,age,weight\n2000,12,Seine,1,0.05\n2000,12,seine,1,0.07\n2000,12,seine,2,0.08\n2001,2,seine,2,0.1\n2001,2,seine,4,0.2\n"
    )
    (tmp_path / "landed.csv").write_text(
        "year,month,fleet,landings\n2000,12,seine,100\n2001,1,seine,50\n2001,2,seine,30\n2001,6,seine,60\n2001,7,seine,9\n"
    )
    done = command(
        "catch-at-age",
        tmp_path / "fish.csv",
        tmp_path / "landed.csv",
        "--out",
        tmp_path,
        "--first-month",
        7,
        "--plus-group",
        3,
    )
    numbers, landings, weight = (
        pd.read_csv(tmp_path / f"{name}.csv")
        for name in ("catch_at_age", "landings", "catch_weight")
    )
    december = np.array([1000, 500, 0])
    january = np.array([200, 200, 100])
    february_and_june = np.array([0, 300, 300])
    np.testing.assert_allclose(numbers["number"], december + january + february_and_june)
    assert landings[["year", "landings"]].values.tolist() == [[2000, 240], [2001, 9]]
    assert numbers["number"] @ weight["weight"] == pytest.approx(240)
    for note in (
        "Jan 2001 took the samples of the adjacent",
        "Jun 2001 took the samples of the nearest",
        "2001: there are no samples",
        "start in Dec 2000, so the totals of 2000 may be of part of a year",
        "end in Jul 2001, so the totals of 2001 may be",
    ):
        assert note in done.stderr


def test_port_samples_may_name_months_and_a_plus_group(tmp_path):
    fish, landed = tmp_path / "fish.csv", tmp_path / "landed.csv"
    fish.write_text("year,month,fleet,age,weight\n2000,Sept.,a,4,0.1\n2000,09,a,5+,0.3\n")
    landed.write_text("year,month,fleet,landings\n2000,september,a,40\n")
    table = pilchard.catch_at_age(fish, landed)["catch_at_age"]
    assert table[["age", "number"]].values.tolist() == [[4, 100], [5, 100]]
    with pytest.raises(pilchard.InputError, match=r"row 3: age 5\+ cannot be split"):
        pilchard.catch_at_age(fish, landed, plus_group=6)
    fish.write_text("year;month;fleet;age;weight\n2000;9,0;a;4,0;0,1\n2000;9,0;a;5,0;0,3\n")
    assert pilchard.catch_at_age(fish, landed)["catch_at_age"].equals(table)
    landed.write_text("year,month,fleet,landings\n2000,Ju,a,40\n")
    with pytest.raises(pilchard.InputError, match="row 2, column 'month'"):
        pilchard.catch_at_age(fish, landed)
