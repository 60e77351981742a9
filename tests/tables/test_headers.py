"""A column is known by its header, whatever its unit, punctuation or usual other name."""

import openpyxl
import pytest

from pilchard import InputError
from pilchard.tables.reading import AMOUNT, CV, PROPORTION, Number, read_table

NUMBERS = {"catch": AMOUNT, "effort": Number(optional=True), "cv": CV}


def read(folder, text, **options):
    (folder / "t.csv").write_text(text, "utf-8")
    return read_table(folder / "t.csv", ["year"], NUMBERS, labels=["depth"], **options)


@pytest.mark.parametrize(
    "header",
    ["Effort (hours)", "effort[hours]", "effort_hours", "Effort in hours", "Effort..hours."],
)
def test_an_optional_column_with_a_unit_is_read(tmp_path, header):
    text = f"Yr,Catch (kilograms),{header},Depth (m)\n2000,30,4,50"
    table = read(tmp_path, text)
    assert table.frame.loc[0, ["year", "catch", "effort", "depth"]].tolist() == [2000, 30, 4, "50"]
    assert table.units == {"catch": "kg", "effort": "hours", "depth": "m"}
    assert len(table.notes) == 2
    assert read(tmp_path, text, converted=["catch", "effort"]).notes == []


@pytest.mark.parametrize(
    ("header", "problem"),
    [
        ("effort (hours),effort (days)", "could each be the effort"),
        ("effort (%),note", "effort is a percentage"),
    ],
)
def test_a_header_that_leaves_doubt_is_refused(tmp_path, header, problem):
    with pytest.raises(InputError, match=f"row 1: .*{problem}"):
        read(tmp_path, f"year,catch,{header}\n2000,30,4,5")


@pytest.mark.parametrize("header", ["CV (%)", "CV%", "cv_pct"])
@pytest.mark.parametrize(("cell", "noted"), [("26", False), ("26%", False), ("0.26", True)])
def test_a_percentage_is_divided_by_100_once(tmp_path, header, cell, noted):
    table = read(tmp_path, f"year,catch,{header}\n2000,30,{cell}")
    assert table.frame["cv"][0] == 0.26
    assert bool(table.notes) == noted


def test_a_workbook_shows_its_percentages_by_their_format(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Age (years)", "Mature (%)"], [1, 0.26], [2, 90]):
        book.active.append(row)
    book.active["B2"].number_format = "0%"
    book.save(tmp_path / "t.xlsx")
    table = read_table(tmp_path / "t.xlsx", ["age"], value=PROPORTION)
    assert table.frame["value"].tolist() == [0.26, 0.9]


def test_a_standard_error_is_not_taken_for_a_cv(tmp_path):
    table = read(tmp_path, "year,catch,SE\n2000,30,4")
    assert table.frame["cv"].isna().all()
    assert "the standard error over the estimate" in table.notes[0]
