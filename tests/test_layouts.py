"""Tables with a column for each survey, units in their headers, or names spelled another way."""

import math

import pytest

from pilchard import InputError
from pilchard.data.layouts import Sources
from pilchard.data.tables import CV, POSITIVE, read_table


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
