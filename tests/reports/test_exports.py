"""What is handed on: the summary table, draws, figures, FLR's table and ICES's standard graphs."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from support import numpy_model
from support.stocks import bundled_mode, in_seasons, simulate

import pilchard
from pilchard.runs.storage import flat_draws


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place, stock = tmp_path_factory.mktemp("exports"), simulate()
    stock.model["units"] = {"biomass": "kt", "numbers": "million fish"}
    stock.model["advice"] = {"agreed": {"fmsy": 0.3, "blim": 200, "btrigger": 300}}
    pilchard.assess(stock.write(place), place / "run", figures="svg")
    return place / "run"


@pytest.fixture(scope="module")
def run(folder):
    return pilchard.open_run(folder)


def test_the_summary_table_has_each_year_and_the_next(folder, run):
    table = pd.read_csv(folder / "tables/summary.csv").set_index("year")
    series = pilchard.timeseries(run).set_index(["quantity", "year"])
    for name in ("recruitment", "ssb", "f"):
        np.testing.assert_allclose(
            table[[name, f"{name}_lower", f"{name}_upper"]][:-1], series.loc[name]
        )
    np.testing.assert_allclose(table["catch"][:-1], run["constant_data"]["landings"][0])
    np.testing.assert_allclose(table["fitted_catch"][:-1], table["catch"][:-1], rtol=0.03)
    np.testing.assert_allclose(table["f_over_fmsy_proxy"], table["f"] / 0.3)
    ahead = pilchard.project(run.copy(), ["recent"], years=1)["projections"].query("year == 2012")
    expected = ahead.set_index("quantity").loc["ssb", ["median", "lower", "upper"]]
    assert list(table.loc[2012, ["ssb", "ssb_lower", "ssb_upper"]]) == pytest.approx(list(expected))
    assert table.loc[2012, "ssb_over_limit"] == pytest.approx(table.loc[2012, "ssb"] / 200)
    assert table.loc[2012, "basis"].startswith("forecast")
    assert table.loc[2012, ["catch", "f"]].isna().all()


def test_spr_by_year_is_that_of_each_years_f_at_age(tmp_path, stock, no_figures):
    run = pilchard.assess(stock.write(tmp_path), tmp_path / "run", mode=True)
    biology = stock.model["biology"]
    output = np.multiply(biology["weight"], biology["maturity"])
    fished = [
        numpy_model.ssb_per_recruit(0.3 + f, output, 0.25)
        for f in run["posterior"]["f_at_age"].values[0, 0]
    ]
    status = pd.read_csv(tmp_path / "run/tables/status.csv").set_index("quantity")["median"]
    unfished = numpy_model.ssb_per_recruit(np.full(5, 0.3), output, 0.25)
    np.testing.assert_allclose(status["spr"], np.divide(fished, unfished), rtol=1e-6)
    np.testing.assert_allclose(
        status["recruitment_deviation"], run["posterior"]["recruitment_deviation"][0, 0]
    )


@pytest.mark.slow
def test_draws_are_one_row_each(folder, run, command):
    assert command("export", folder, "draws").returncode == 0
    table = pd.read_csv(folder / "exports/draws.csv")
    np.testing.assert_allclose(table["ssb[2011]"], flat_draws(run["posterior"]["ssb"])[:, -1])
    np.testing.assert_allclose(table["fmsy"], pilchard.reference_points(run)["fmsy"])
    assert "steepness" in table
    assert "add --overwrite" in command("export", folder, "draws").stderr
    some = pd.read_csv(
        pilchard.export(run, "draws", folder / "n.csv", draws=8, variables=["numbers"])
    )
    chain, draw = some.iloc[5, :2].astype(int)
    assert some["numbers[2000, 2]"][5] == pytest.approx(
        run["posterior"]["numbers"][chain, draw, 0, 1].item()
    )


@pytest.mark.slow
def test_figures_in_another_format_are_kept_up_to_date(folder, tmp_path):
    assert ElementTree.parse(folder / "figures/kobe.svg").getroot().tag.endswith("svg")
    pilchard.project(folder, [0], years=1, simulations=20)
    assert {p.stem for p in folder.glob("figures/*.svg")} == {
        p.stem for p in folder.glob("figures/*.png")
    }
    with pytest.raises(pilchard.InputError, match="'eps' is not a format"):
        pilchard.report(folder, figures="eps")
    pilchard.report(bundled_mode("anchovy-1993"), tmp_path, figures=["pdf"])
    assert (tmp_path / "figures/trajectories.pdf").read_bytes().startswith(b"%PDF")


def slots(path):
    table = pd.read_csv(path, dtype={"age": str})
    assert list(table) == ["slot", "age", "year", "unit", "season", "area", "iter", "data"]
    shape = table["iter"].max(), table["year"].nunique(), -1
    return {name: rows["data"].to_numpy().reshape(shape) for name, rows in table.groupby("slot")}


def flr_ssb(x):
    before = x["harvest"] * x["harvest.spwn"] + x["m"] * x["m.spwn"]
    return (x["stock.n"] * np.exp(-before) * x["stock.wt"] * x["mat"]).sum(axis=2)


def test_flrs_own_equations_give_the_runs_ssb_survivors_and_catch(folder, run):
    x = slots(pilchard.export(folder, "flr", draws=4))
    assert len(x) == 17
    np.testing.assert_allclose(flr_ssb(x), run["posterior"]["ssb"][:, 0], rtol=1e-5)
    total = x["harvest"] + x["m"]
    np.testing.assert_allclose(
        (x["stock.n"] * np.exp(-total))[:, :-1, :-2], x["stock.n"][:, 1:, 1:-1], rtol=1e-5
    )
    np.testing.assert_allclose(
        x["catch.n"], numpy_model.baranov(x["stock.n"], x["harvest"], total), rtol=1e-6
    )
    np.testing.assert_allclose(
        x["landings"][..., 0], run["posterior"]["expected_landings"][:, 0], rtol=1e-5
    )


@pytest.mark.slow
def test_seasons_and_discards_add_up_in_flrs_table(stock, tmp_path):
    stock = in_seasons(stock, [0.2, 0.8])
    stock.model["fleets"]["fleet0"]["discards"] = {
        "released": [0.8, 0.3, 0, 0, 0],
        "release_mortality": 0.5,
    }
    run = pilchard.assess(stock.write(tmp_path), mode=True)
    x = slots(pilchard.export(run, "flr", tmp_path / "stock.csv"))
    np.testing.assert_allclose(flr_ssb(x), run["posterior"]["ssb"][0], rtol=1e-6)
    np.testing.assert_allclose(x["catch"], x["landings"] + x["discards"], rtol=1e-6)
    np.testing.assert_allclose(
        x["discards.n"][0, 0] / x["landings.n"][0, 0], [2, 0.15 / 0.7, 0, 0, 0], rtol=1e-6
    )
    with pytest.raises(pilchard.InputError, match="has two areas"):
        pilchard.export(bundled_mode("sardine-1997"), "flr", tmp_path / "other.csv")


def test_the_standard_graphs_file_is_in_tonnes_and_thousands_in_icess_order(folder):
    with pytest.raises(pilchard.InputError, match="stock_code: is required"):
        pilchard.export(folder, "sag", contact="a@example.org")
    with pytest.raises(pilchard.InputError, match="is for an export to sag"):
        pilchard.export(folder, "flr", stock_code="x")
    path = pilchard.export(folder, "sag", stock_code="cod.<27>&4", contact="a@example.org")
    root, table = ElementTree.parse(path).getroot(), pd.read_csv(folder / "tables/summary.csv")
    fields = {each.tag: each.text for each in root if each.tag != "Fish_Data"}
    assert list(fields)[:7] == [
        "StockCode",
        "AssessmentYear",
        "StockCategory",
        "MSYBtrigger",
        "FMSY",
        "Blim",
        "Fage",
    ]
    assert [fields[key] for key in ("StockCode", "AssessmentYear", "Blim", "Fage")] == [
        "cod.<27>&4",
        "2012",
        "200000",
        "1-5",
    ]
    years = pd.DataFrame(
        [{each.tag: float(each.text) for each in year} for year in root.iter("Fish_Data")]
    )
    assert list(years)[:4] == ["Year", "Low_Recruitment", "Recruitment", "High_Recruitment"]
    theirs = years[["Recruitment", "High_StockSize", "Catches", "Low_FishingPressure"]] / [
        1e3,
        1e3,
        1e3,
        1,
    ]
    np.testing.assert_allclose(
        theirs, table[["recruitment", "ssb_upper", "catch", "f_lower"]], rtol=1e-6
    )
