"""Tables with a column for each survey, units in their headers, or names spelled another way."""

import math

import pytest

from pilchard import InputError
from pilchard.tables.layouts import Sources
from pilchard.tables.reading import CV, POSITIVE, read_table


def indices(folder, text, surveys=("acoustic", "Egg survey")):
    (folder / "indices.csv").write_text(text)
    table = read_table(
        folder / "indices.csv",
        ["year", "survey"],
        {"index": POSITIVE, "cv": CV},
        sources=Sources("survey", surveys, "index"),
    )
    rows = table.frame[["survey", "index", "cv"]].to_numpy()
    return {name: (index, None if math.isnan(cv) else cv) for name, index, cv in rows}, table.notes


@pytest.mark.parametrize(
    ("text", "cvs"),
    [
        ("year,acoustic,acoustic cv,Egg survey,Egg survey CV\n2000,10,0.1,5,0.9", (0.1, 0.9)),
        ("egg_survey_cv,year,egg_survey,Acoustic (t)\n90%,2000,5,10", (None, 0.9)),
    ],
)
def test_each_survey_across_a_sheet_has_its_own_cv(tmp_path, text, cvs):
    assert indices(tmp_path, text)[0] == {"acoustic": (10, cvs[0]), "Egg survey": (5, cvs[1])}


@pytest.mark.parametrize(
    "header",
    ["acoustic,cv,egg survey", "acoustic,cv,acoustic cv", "acoustic,egg survey,CV (acoustic)"],
)
def test_a_cv_that_could_be_of_either_survey_is_refused(tmp_path, header):
    with pytest.raises(InputError, match=r"row 1: .*Name it as in 'acoustic cv'"):
        indices(tmp_path, f"year,{header}\n2000,1,1,1")


def test_a_lone_survey_takes_the_cv_beside_it(tmp_path):
    assert indices(tmp_path, "year,acoustic,cv\n2000,10,0.1")[0] == {"acoustic": (10, 0.1)}


def test_an_underscore_is_a_space_only_if_nothing_else_has_the_name(tmp_path):
    one = "year,survey,index\n2000,egg_survey,5\n"
    assert indices(tmp_path, one) == (
        {"Egg survey": (5, None)},
        ["indices.csv: 'egg_survey' is read as 'Egg survey'."],
    )
    assert list(indices(tmp_path, one + "2000,egg survey,7")[0]) == ["egg_survey", "egg survey"]
    assert list(indices(tmp_path, one, ["egg survey", "egg_survey"])[0]) == ["egg_survey"]


def test_a_qualified_optional_column_is_noted_and_not_read(tmp_path):
    found, notes = indices(tmp_path, "year,survey,index,cv (reported)\n2000,acoustic,1,n.d.")
    assert found == {"acoustic": (1, None)}
    assert "column 'cv_(reported)' is not used" in notes[0]


def by_year_and_age(folder, text):
    (folder / "t.csv").write_text(text, "utf-8")
    table = read_table(folder / "t.csv", ["age"], value=POSITIVE, optional_keys=["year"])
    return sorted(map(tuple, table.frame[["year", "age", "value"]].to_numpy()))


@pytest.mark.parametrize(
    "text",
    [
        "Yr,1,2+\n2001,0.5,3105.9\n2002,0.6,4",
        '"","1","2"\n"2001",0.5,3105.9\n"2002",0.6,4',  # R's write.csv
        '"X1" "X2"\n"2001" 0.5 3105.9\n"2002" 0.6 4',  # R's write.table
        '"year" "age" "data"\n"1" 2001 1 0.5\n"2" 2001 2 3105.9\n"3" 2002 1 0.6\n"4" 2002 2 4',
        "year   1       2\n2001   0.5  3105.9\n2002   0.6     4\n",
        "age,2001,2002\n1,0.5,0.6\n2+,3105.9,4",
        "age\\year,X2001,X2002,Mean\n1,0.5,0.6,0.55\n2,3105.9,4,1555\nTotal,3106.4,4.6,",
        "Year,Age,\n,1,2\n2001,0.5,3105.9\n2002,0.6,4",
        "Year,1,2\n,kg,kg\n2001,0.5,3105.9\n2002*,0.6,4\n* Provisional, as of May",
        "year,1,2\n2001,0.5,3105.9#revised\n2002,0.6 # low,4",
        "```csv\nyear,1,2\n2001-01-01,\uff10.\uff15,3105.9\n2002,0.6,4\n```\n",
        "# year, age, value\nyear,1,2\n2001,0.5,3105.9\n2002,0.6,4",
    ],
)
def test_a_matrix_as_people_and_r_write_it(tmp_path, text):
    expected = [(2001, 1, 0.5), (2001, 2, 3105.9), (2002, 1, 0.6), (2002, 2, 4)]
    assert by_year_and_age(tmp_path, text) == expected


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("cohort,1,2\n2001,1,2\n2002,1,2", "no column 'year'"),
        ("cohort,age,weight\n2001,1,2\n2002,1,2", "If 'cohort' holds the years"),
        ("length,2001,2002\n10,1,2\n11,1,2", "no column 'age'"),
        ("age,2001,2002\n1,1,2\n2,1,x", "row 3, value in 2002: 'x' is not a number"),
        ("year,age,weight\n2001,1,0,5\n2001,2,1,5", "row 2: has 4 cells"),
        ("year,1,2\n2001-04-15,1,2", "a date, not a year"),
        ("year,1 (g),2 (kg)\n2001,1,2", "different units"),
        ("year,age (months),weight\n2001,6,2", "age is in months"),
    ],
)
def test_a_matrix_that_could_be_something_else_is_refused(tmp_path, text, problem):
    with pytest.raises(InputError, match=problem):
        by_year_and_age(tmp_path, text)
