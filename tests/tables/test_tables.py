"""Tables as people save them give the same values as clean ones, or a located error."""

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pilchard import InputError
from pilchard.tables.reading import AMOUNT, CV, read_table

AMOUNTS = np.array([[1261.5, 0.25, np.nan], [1234567.0, 12.0, 0.0]])


def read(path, **options):
    frame = read_table(path, ["year", "fleet", "age"], {"cv": CV}, AMOUNT, **options).frame
    assert frame["year"].tolist() == [1982] * 3 + [1983] * 3
    assert frame["age"].tolist() == [0, 1, 2] * 2
    assert set(frame["fleet"]) == {"Bahía"}
    np.testing.assert_allclose(frame["cv"], 0.26)
    return frame["value"].to_numpy().reshape(2, 3)


@st.composite
def layouts(draw):
    """The rows of one table, and its delimiter, as any of several people might have typed it."""

    def choose(*options):
        return draw(st.sampled_from(options))

    delimiter, point = choose((",", "."), ("\t", "."), (";", ","), (";", "."), ("\t", ","))
    group = choose("", " ", "." if point == "," else ",")
    missing = choose("", "NA", "---", "-999")

    def number(value):
        written = f"{value:,.2f}".translate({ord(","): group, ord("."): point})
        return missing if np.isnan(value) else written

    years = choose(("1982", "1983"), ("1982-83", "1983-84"), ("1982/1983", "1983/1984"))
    ages = choose(("0", "1", "2+"), ("age_0", "age_1", "age_2"), ("Age 0", "Age 1", "Age 2+"))
    cv = choose("26%", number(0.26))
    if choose("across", "down") == "across":
        rows = [["year", "fleet", "cv", *ages]]
        rows += [
            [year, "Bahía", cv, *map(number, row)] for year, row in zip(years, AMOUNTS, strict=True)
        ]
    else:
        rows = [["year", "fleet", "cv", "age", "thousands"]]
        rows += [
            [years[y], "Bahía", cv, ages[a], number(AMOUNTS[y, a])] for y, a in np.ndindex(2, 3)
        ]
    rows[0] = [choose(name, name.upper(), f" {name.title()} ") for name in rows[0]]
    rows[2:2] = choose([], [[]], [[""] * len(rows[0])])
    return choose([], [["Catch at age, by year"], []]) + rows, delimiter


def as_text(rows, delimiter, newline="\n"):
    quoted = [[f'"{cell}"' if delimiter in cell else cell for cell in row] for row in rows]
    return "".join(delimiter.join(row) + newline for row in quoted)


@given(
    layouts(),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_text_layout_reads_the_same(tmp_path, layout, encoding, newline):
    (tmp_path / "t.csv").write_bytes(as_text(*layout, newline).encode(encoding))
    np.testing.assert_array_equal(read(tmp_path / "t.csv"), AMOUNTS)


@given(layouts(), st.data())
def test_a_lost_or_extra_cell_is_located(tmp_path, layout, data):
    rows, delimiter = layout
    line = data.draw(st.sampled_from([at for at, row in enumerate(rows) if "Bahía" in row]))
    column = data.draw(st.integers(0, len(rows[line]) - 1))
    shifted = (
        rows[line][:column]
        + data.draw(st.sampled_from([[], ["7", rows[line][column]]]))
        + rows[line][column + 1 :]
    )
    (tmp_path / "t.csv").write_text(
        as_text([*rows[:line], shifted, *rows[line + 1 :]], delimiter), "utf-8"
    )
    with pytest.raises(InputError, match=rf"t\.csv, row {line + 1}\b"):
        read(tmp_path / "t.csv")


@given(layouts(), st.floats(0, 1))
def test_a_truncated_file_never_crashes(tmp_path, layout, share):
    text = as_text(*layout)
    (tmp_path / "t.csv").write_text(text[: int(share * len(text))], "utf-8")
    try:
        frame = read_table(tmp_path / "t.csv", ["year", "fleet", "age"], {"cv": CV}, AMOUNT).frame
    except InputError as error:
        assert "t.csv" in str(error)
    else:  # a cut inside the last number leaves a valid table, so only the cells before it are sure
        np.testing.assert_array_equal(frame["value"][:-1], AMOUNTS.ravel()[: len(frame) - 1])


def workbook(path, *extra_sheets, last=0):
    book = openpyxl.Workbook()
    book.active.title = "Catch"
    for row in (["A title"], [], ["Year", "Fleet", "CV", 0, 1, "2+"]):
        book.active.append(row)
    book.active.append([1982, "Bahía", 0.26, 1261.5, 0.25, None])
    book.active.append(["1983-84", "Bahía", "26%", "1,234,567", 12, last])
    for row in extra_sheets:
        book.create_sheet().append(row)
    book.save(path)
    return path


def test_workbook(tmp_path):
    np.testing.assert_array_equal(read(workbook(tmp_path / "t.xlsx")), AMOUNTS)
    np.testing.assert_array_equal(read(workbook(tmp_path / "t.xlsx", ["Read me"])), AMOUNTS)
    with pytest.raises(InputError, match="several sheets"):
        read(workbook(tmp_path / "t.xlsx", ["Mean", 3]))
    np.testing.assert_array_equal(read(tmp_path / "t.xlsx#Catch"), AMOUNTS)
    with pytest.raises(
        InputError, match=r"row 5, column '2\+': has a formula with no stored value"
    ):
        read(workbook(tmp_path / "t.xlsx", last="=1-1"))
    (tmp_path / "t.xlsx").write_bytes(b"PK not a workbook")
    with pytest.raises(InputError, match="not a readable workbook"):
        read(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ('year,value\n1982,"1,261"\n', "row 2, column 'value': '1,261' is ambiguous"),
        ("year;value\n1982;1.261\n", "ambiguous"),
        ("year;value\n1982;1,5\n1983;2.5\n", "row 3.*different decimal marks"),
        ("year,value\n1982,26%\n", "percentage"),
        ("year,value\n1982-85,1\n", "not a year"),
        ("year,value\n1982,1\nLater,1\n", "row 3.*not a year"),
        ("1981,4\nyear,value\n1982,1\n", "row 1: looks like data"),
        ("year,a,b\n1982,1,2\n", "exactly one column"),
        ("year,value\n" + "1,1\n" * 1_000_001, "more than 2,000,000 cells"),
        ("x" * 20_000_001, "limit of 20 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_what_cannot_be_read_safely_is_refused(tmp_path, text, problem):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=problem):
        read_table(tmp_path / "t.csv", ["year"], value=AMOUNT)


@pytest.mark.parametrize(("decimal", "value"), [(".", 1261), (",", 1.261)])
def test_a_stated_decimal_mark_settles_the_doubt(tmp_path, decimal, value):
    (tmp_path / "t.csv").write_text("year;value\n1982;1,261\n")
    assert (
        read_table(tmp_path / "t.csv", ["year"], value=AMOUNT, decimal=decimal).frame["value"][0]
        == value
    )
