"""Slips that leave every number valid: a change of unit, a code, a run of zeros, a misspelt survey."""

import re

import numpy as np
import pandas as pd
import pytest
from support.stocks import tidy

import pilchard

SUSPECT = "-fold from|is unlike the values|is 0 at age .* common"


def suspicions(stock, folder):
    return [note for note in pilchard.load(stock.write(folder)).notes if re.search(SUSPECT, note)]


@pytest.mark.parametrize(
    ("name", "column", "subject"),
    [
        ("indices", "index", "index of 'trawl'"),
        ("landings", "landings", "landings of 'fleet0'"),
        ("weight", "value", "stock weight at age 1-5"),
    ],
)
@pytest.mark.parametrize("years", [range(2008, 2012), [2008]])
def test_a_change_of_unit_is_noted(stock, tmp_path, name, column, subject, years):
    weight = np.tile(stock.model["biology"]["weight"], 12)
    stock.tables["weight"] = tidy(weight, "value", year=range(2000, 2012), age=range(1, 6))
    stock.model["biology"]["weight"] = "weight.csv"
    table = stock.tables[name]
    table.loc[table["year"].isin(years), column] *= 1000
    (note,) = suspicions(stock, tmp_path)
    assert re.search(f"{subject}: the values rise about [\\d,]+-fold from 2007 to 2008", note)


@pytest.mark.parametrize(
    ("name", "column", "code"),
    [("indices", "index", 9999), ("catch_at_age", "count", 999), ("landings", "landings", 99999)],
)
def test_a_code_among_the_data_is_noted(stock, tmp_path, name, column, code):
    stock.tables[name].loc[4, column] = code
    assert f"{name}.csv: {code} in row 6 is unlike" in suspicions(stock, tmp_path)[0]


def test_99_among_its_like_is_data(stock, tmp_path):
    stock.tables["indices"]["index"] = [80, 99, 120, 91, 140, 75, 102, 66, 88, 93, 71, 60]
    assert suspicions(stock, tmp_path) == []


@pytest.mark.parametrize(("last", "noted"), [(2005, True), (2001, False)])
def test_a_run_of_zeros_at_a_common_age_is_noted(stock, tmp_path, last, noted):
    ages = stock.tables["survey_at_age"]
    ages.loc[(ages["year"] <= last) & (ages["age"] <= 2), "count"] = 0
    notes = suspicions(stock, tmp_path)
    assert ["'trawl' is 0 at age 1-2 in 2000-2005" in note for note in notes] == [True] * noted


@pytest.mark.slow
@pytest.mark.parametrize("name", pilchard.bundled_models())
def test_no_bundled_stock_is_suspect(name):
    assert not [note for note in pilchard.load(name).notes if re.search(SUSPECT, note)]


@pytest.mark.parametrize(
    ("tables", "rows", "written"),
    [
        (["indices"], slice(None), "trwal"),
        (["indices"], slice(None), "autumn"),  # it has just the years of the survey's ages
        (["indices"], slice(3, 3), "trawll"),
        (["survey_at_age"], slice(None), "traw"),
        (["indices", "survey_at_age"], slice(None), "trawls"),
    ],
)
def test_a_misspelt_survey_is_refused(stock, tmp_path, tables, rows, written):
    for name in tables:
        stock.tables[name].loc[rows, "survey"] = written
    with pytest.raises(pilchard.InputError, match=f"'{written}' is not in .*Did you mean 'trawl'"):
        pilchard.load(stock.write(tmp_path))


@pytest.mark.parametrize("extra", ["trawl2", "trawl b", "trawls", "acoustic"])
def test_a_table_may_hold_a_survey_that_the_model_leaves_out(stock, tmp_path, extra):
    index = stock.tables["indices"]
    stock.tables["indices"] = pd.concat([index, index.assign(survey=extra)])
    stock.tables["survey_at_age"]["survey"] = extra
    read = pilchard.load(stock.write(tmp_path))
    np.testing.assert_allclose(read.data["index"], [index["index"]])
    assert any(f"'{extra}' is not in model.toml" in note for note in read.notes)


def test_a_composition_table_with_no_rows_is_unsampled(stock, tmp_path):
    stock.tables["survey_at_age"] = stock.tables["survey_at_age"][:0]
    empty = pilchard.load(stock.write(tmp_path))
    del stock.model["data"]["survey_at_age"]
    assert empty.data.equals(pilchard.load(stock.write(tmp_path)).data)
    assert any("there are no rows" in note for note in empty.notes)


def test_weights_headed_with_another_unit_are_noted_or_refused(stock, tmp_path):
    stock.tables["weight"] = pd.DataFrame({"age": range(1, 6), "Weight (g)": range(1, 6)})
    stock.model["biology"]["weight"] = "weight.csv"
    assert any("weights are in g" in note for note in pilchard.load(stock.write(tmp_path)).notes)
    stock.model["units"] = {"weight": "kg"}
    with pytest.raises(pilchard.InputError, match=r"in g, but units\.weight is kg"):
        pilchard.load(stock.write(tmp_path))
