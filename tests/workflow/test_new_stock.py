"""A new user's own stock: the blank template, a workbook as a scientist lays it out, and a notebook."""

import logging
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from support.stocks import lognormal, simulate

import pilchard

MANUAL = Path(__file__).parents[2] / "docs/data.md"


def workbook(stock, path):
    """Fleets across, a total, units in headers, ages by fleet, and one sheet for a survey and its ages."""
    tables, book = stock.tables, openpyxl.Workbook()
    landings = tables["landings"].pivot(index="year", columns="fleet", values="landings")
    landings = landings.set_axis(["Otter trawl (t)", "Gillnet (tonnes)"], axis=1)
    catch = tables["catch_at_age"].pivot(index=["fleet", "year"], columns="age", values="count")
    survey = tables["survey_at_age"].pivot(index="year", columns="age", values="count")
    index = tables["indices"].set_index("year")[["index", "cv"]]
    sheets = {
        "Landings": landings.assign(**{"Total (t)": landings.sum(axis=1)}),
        "Trawl ages": catch.loc["fleet0"],
        "Gillnet ages": catch.loc["fleet1"],
        "Survey": index.rename(columns={"index": "Index (kg per tow)"}).join(survey),
    }
    for name, table in sheets.items():
        sheet, table = book.create_sheet(name), table.reset_index()
        for row in [[f"Table of {name}"], [], list(table), *table.values.tolist()]:
            sheet.append(row)
    book.save(path)
    return book


@pytest.fixture
def own(tmp_path):
    """The blank template, filled in as its comments say."""
    stock, model = simulate(fleets=2), pilchard.init(tmp_path, "blank")
    book = workbook(stock, tmp_path / "data/stock/stock.xlsx")
    biology = stock.model["biology"]
    answers = iter(
        ["Mine", 2000, 2011, 1, 5, *(str(biology[k])[1:-1] for k in ("weight", "maturity"))]
    )
    answers = iter([*answers, "otter_trawl", 0.05, "trawl", 0.5])
    _, text = model.read_text().split("every other key.")
    text = re.sub(r"^# (?=\[|\w+ = )", "", text, flags=re.M)
    text = re.sub(r"\?", lambda _: str(next(answers)), text)
    for table, sheet in {
        "landings": "Landings",
        "indices": "Survey",
        "survey_at_age": "Survey",
    }.items():
        text = text.replace(f"{table}.csv", f"stock.xlsx#{sheet}")
    (example,) = re.findall(r"catch_at_age = \{.*", MANUAL.read_text("utf-8"))
    text = re.sub(r"catch_at_age = .*", example.replace("trawl =", "otter_trawl ="), text)
    text = text.replace("selectivity =", "composition.sample_size = 100\nselectivity =")
    model.write_text(text + "[fleets.gillnet]\ncv = 0.05\ncomposition.sample_size = 100\n")
    return stock, model, book


def test_the_blank_template_asks_for_everything_that_is_missing_at_once(own, tmp_path):
    with pytest.raises(pilchard.InputError) as caught:
        pilchard.load(pilchard.init(tmp_path / "untouched", "blank"))
    for key in ("title", "years", "ages", "biology.maturity", "fleets"):
        assert f"key {key}: is required" in str(caught.value)
    with pytest.raises(pilchard.InputError) as caught:
        pilchard.load(own[1])
    needed = dict(re.findall(r"key (\w+): needs a prior(.*)", str(caught.value)))
    assert needed.keys() == own[0].priors.keys()
    suggested = re.search(r"about ([\d,]+)", needed["unfished_recruitment"])[1]
    assert 0.3 < float(suggested.replace(",", "")) / own[0].truth["unfished_recruitment"] < 3


def test_a_workbook_gives_what_tidy_tables_do(own, tmp_path):
    stock, model, _ = own
    read, tidy = (
        pilchard.load(model, priors=stock.priors),
        pilchard.load(stock.write(tmp_path / "tidy")),
    )
    for name in ("landings", "index", "index_cv", "catch_at_age", "survey_at_age"):
        np.testing.assert_allclose(read.data[name], tidy.data[name])
    notes = "\n".join(read.notes)
    assert re.findall(r"column '(.*?)' is not used", notes) == ["total_(t)"]
    assert re.findall(r": (.*) is read as it stands", notes) == ["index in 'kg per tow'"]
    assert "every row is of 'trawl'" in notes


def test_a_footnote_and_a_fleet_that_the_model_lacks_are_named_together(own, tmp_path):
    stock, model, book = own
    book["Trawl ages"].insert_rows(15)
    book["Trawl ages"]["A15"] = "Source: port samples, 2011 preliminary"
    book["Landings"]["D3"] = "Longline"
    book.save(tmp_path / "data/stock/stock.xlsx")
    with pytest.raises(
        pilchard.InputError,
        match=r"row 3: column 'longline' is not.*\n.*row 15: looks like a footnote",
    ):
        pilchard.load(model, priors=stock.priors)


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        (r"gillnet = ", "gilnet = ", r"data.catch_at_age.gilnet: .*Did you mean 'gillnet'"),
        (r"catch_at_age = .*", 'catch_at_age = ["a", "b"]', "or one for each fleet or survey"),
        (r"catch_at_age = .*", 'catch_at_age = "stock.xlsx#Trawl ages"', r"as in \{ otter_trawl ="),
        (r"#Gillnet ages", "#Trawl ages", "has no column 'fleet'"),
        (r'biomass = "t"', 'biomass = "kt"', "row 3: otter_trawl is in t, but units.biomass is kt"),
    ],
)
def test_a_sheet_that_cannot_be_placed_or_is_in_another_unit_is_refused(own, old, new, problem):
    stock, model, _ = own
    model.write_text(re.sub(old, new, model.read_text()))
    with pytest.raises(pilchard.InputError, match=problem):
        pilchard.load(model, priors=stock.priors)


@pytest.mark.parametrize(("median", "noted"), [(2e4, False), (1e7, True), (1, True)])
def test_a_prior_on_the_wrong_scale_is_noted(stock, tmp_path, median, noted):
    changed = pilchard.load(
        stock.write(tmp_path), priors={"unfished_recruitment": lognormal(median, 1)}
    )
    assert changed.priors["unfished_recruitment"][()].median == median
    assert any("check the prior of unfished_recruitment" in note for note in changed.notes) == noted


@pytest.mark.parametrize(("median", "noted"), [(1e8, True), (0.1, False)])
def test_a_stock_may_start_small_but_not_huge(stock, tmp_path, median, noted):
    notes = pilchard.load(
        stock.write(tmp_path), priors={"initial_numbers": lognormal(median, 1)}
    ).notes
    assert any("check the prior of initial_numbers" in note for note in notes) == noted


@pytest.mark.slow
@pytest.mark.parametrize("name", pilchard.bundled_models())
def test_no_bundled_prior_is_on_the_wrong_scale(name):
    assert not any("check the prior" in note for note in pilchard.load(name).notes)


@pytest.mark.slow
def test_python_shows_its_progress_marks_a_failure_and_saves_a_run(
    stock, tmp_path, capsys, caplog, no_figures
):
    run = pilchard.assess(stock.write(tmp_path), draws=10, tune=20, progress=True)
    assert "Sampling 4 chains" in capsys.readouterr().err
    assert logging.getLogger("pilchard").handlers == []
    for function in (pilchard.timeseries, pilchard.reference_points):
        caplog.clear()
        function(run)
        assert "NOT CONVERGE" in caplog.text
    pilchard.report(run, tmp_path / "saved")
    assert not (tmp_path / "saved/posterior.nc").exists()
    pilchard.report(run, tmp_path / "saved", save=True)
    assert pilchard.summary(tmp_path / "saved") == pilchard.summary(run)
    with pytest.raises(pilchard.InputError, match="already holds this run"):
        pilchard.report(run, tmp_path / "saved", save=True)
    with pytest.raises(pilchard.InputError, match="is a model file"):
        pilchard.review(tmp_path / "model.toml")
