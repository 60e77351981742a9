"""Workbooks, with their cells as Excel, XlsxWriter and openpyxl store them."""

import datetime
import re
import tracemalloc
import zipfile

import openpyxl
import pytest

from pilchard import InputError
from pilchard.tables.reading import AMOUNT, read_table

EXCEL = '<calcPr calcId="191029"/>'
RECALCULATING = '<calcPr calcId="191029" fullCalcOnLoad="1"/>'
XLSXWRITER = '<calcPr calcId="124519" fullCalcOnLoad="1"/>'
ZERO, SUM = "><f>1200+345</f><v>0</v>", "><f>3+4</f><v>7</v>"


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in (["year", "fleet", "catch", "total"], [2001, "a", 5, 5], [2002, "a", 6, 6]):
        book.active.append(row)
    return book


def read(book, folder, calculation=EXCEL, **cells):
    """With the XML of some cells replaced."""
    book.save(folder / "plain.xlsx")
    with (
        zipfile.ZipFile(folder / "plain.xlsx") as old,
        zipfile.ZipFile(folder / "t.xlsx", "w") as new,
    ):
        for name in old.namelist():
            text = re.sub("<calcPr.*?/>", calculation, old.read(name).decode())
            for cell, xml in cells.items():
                text = re.sub(f'<c r="{cell}".*?</c>', f'<c r="{cell}"{xml}</c>', text)
            new.writestr(name, text)
    table = read_table(folder / "t.xlsx", ["year", "fleet"], {"catch": AMOUNT})
    notes = [note for note in table.notes if note not in table.unused.values()]
    return table.frame["catch"].fillna(-1).tolist(), " ".join(notes)


@pytest.mark.parametrize(
    ("calculation", "cells", "catches", "note"),
    [
        (EXCEL, {"C2": ' t="str"><f>IFERROR(1/0,"")</f><v></v>'}, [-1, 6], "^$"),
        (EXCEL, {"C2": ' t="e"><f>NA()</f><v>#N/A</v>'}, [-1, 6], "^$"),
        (EXCEL, {"C2": "><f>1-1</f><v>0</v>", "C3": SUM}, [0, 7], "^$"),
        (RECALCULATING, {"C2": "><f>1-1</f><v>0</v>", "C3": SUM}, [0, 7], "row 2 are stored as 0"),
        (EXCEL, {"C2": ZERO}, [0, 6], "row 2 are stored as 0"),
        (XLSXWRITER, {"C3": SUM}, [5, 7], "^$"),
        (XLSXWRITER, {"D2": ZERO, "D3": "><f>C3</f><v/>"}, [5, 6], "^$"),  # in a column not read
    ],
)
def test_a_formula_gives_its_stored_result(book, tmp_path, calculation, cells, catches, note):
    found, notes = read(book, tmp_path, calculation, **cells)
    assert found == catches
    assert re.search(note, notes)


@pytest.mark.parametrize(
    ("calculation", "cells", "problem"),
    [
        (XLSXWRITER, {"C2": ZERO}, r"=1200\+345, whose stored 0 was never calculated"),
        (XLSXWRITER, {"C2": ZERO, "C3": SUM}, "never calculated"),
        (RECALCULATING, {"C2": ZERO}, "never calculated"),
        (XLSXWRITER, {"A2": ZERO}, "never calculated"),
        (XLSXWRITER, {"C2": "><f>1200+345</f><v/>"}, "no stored value"),
        (EXCEL, {"C2": ' t="e"><f>1/0</f><v>#DIV/0!</v>'}, "spreadsheet's error"),
        (EXCEL, {"C2": ' t="e"><f>#REF!</f><v>#REF!</v>'}, "spreadsheet's error"),
        (EXCEL, {"C2": ' t="b"><v>1</v>'}, "'True' is not a number"),
    ],
)
def test_a_cell_with_no_true_number_is_refused(book, tmp_path, calculation, cells, problem):
    with pytest.raises(InputError, match=f"row 2, column .*{problem}"):
        read(book, tmp_path, calculation, **cells)


def test_a_stray_format_costs_nothing(book, tmp_path):
    for cell in ("IV1048576", *(f"XFD{row}" for row in range(1, 500))):
        book.active[cell].number_format = "0.00"
    tracemalloc.start()
    try:
        assert read(book, tmp_path) == ([5, 6], "")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_season_that_became_a_date_is_its_year_but_a_number_is_lost(book, tmp_path):
    book.active["A2"] = datetime.datetime(2001, 2, 1)
    assert read(book, tmp_path) == ([5, 6], "")
    book.active["C2"] = datetime.datetime(2024, 5, 1)
    with pytest.raises(InputError, match="It is a date"):
        read(book, tmp_path)


def test_a_merged_label_holds_for_each_row_but_a_number_does_not(book, tmp_path):
    book.active.merge_cells("B2:B3")
    assert read(book, tmp_path) == ([5, 6], "")
    book.active.merge_cells("C2:C3")
    with pytest.raises(InputError, match="row 3, column 'catch': is merged"):
        read(book, tmp_path)


def test_hidden_rows_are_read_and_noted(book, tmp_path):
    book.active.row_dimensions[3].hidden = True
    catches, notes = read(book, tmp_path)
    assert catches == [5, 6]
    assert "row 3 is hidden, but is read" in notes
