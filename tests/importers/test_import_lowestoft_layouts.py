"""One stock in many Lowestoft layouts gives one model, and a damaged file never gives a traceback."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.damage import damage
from support.lowestoft_sample import (
    BIOLOGY,
    CATCH_WEIGHT,
    DISCARDED,
    DISCARDS,
    LANDED,
    LANDINGS,
    MATURITY,
    NUMBERS,
    STOCK_WEIGHT,
    SURVEY,
    TABLES,
    YEARS,
    load,
    notes,
    rows_text,
    series,
    stock_files,
    stock_table,
    tuning,
    write,
)

import pilchard
from pilchard.importers.lowestoft.translation import draft_lowestoft

SUITE = {"lw": "wela", "dn": "dinum", "dw": "wedi", "diton": "diton"}
CATCHES = [
    ("cn", "cw", "lf", "lw", "dw"),
    ("cn", "cw", "ln", "lw", "dw"),
    ("cn", "cw", "dn", "lw", "dw", "la"),
    ("ln", "dn", "lw", "dw"),
    ("cn", "cw", "ln", "dn", "lw", "dw", "la", "diton", "caton", "f", "n"),
    "two fleets",
]


class Writer:
    """Writes files in a style drawn from `seed`."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def restyle(self):
        self.separator, self.decimal = self.pick(
            (" ", "."), ("\t", "."), ("    ", "."), (",", "."), (", ", "."), (";", ","), ("\t", ",")
        )
        self.form = self.pick("{:.10g}", "{:.6f}", "{:.9E}")
        self.indent = self.pick("", "", "  ")
        self.padding = self.pick("", "", self.separator * 3)

    def line(self, values, form="{:g}", comment=""):
        cells = [form.format(value).replace(".", self.decimal) for value in values]
        return self.indent + self.separator.join(cells) + (comment or self.padding)

    def body(self, rows, years=None):
        mark = self.pick("", "", "column", "comment", "word") if years is not None else ""
        if rows.shape[1] == 1 and mark == "column":
            mark = "comment"
        wrap = (
            rows.shape[1] == 5 and not mark and not self.padding and self.pick(False, False, True)
        )
        for at, row in enumerate(rows):
            comment = {"comment": f" #{2001 + at}", "word": " checked"}.get(mark, "")
            if wrap:
                yield self.line(row[:3], self.form)
                yield self.line(row[3:], self.form)
            else:
                label = f"{years[at]}{self.separator}" if mark == "column" else ""
                yield label + self.line(row, self.form, comment)

    def table(self, role, values, code):
        self.restyle()
        full = np.broadcast_to(values, (8, 5))
        layouts = [[1, 2, 3, 5], [1, 2], [1]][np.ndim(values)]
        layout = 5 if np.shape(values) == (8, 1) else self.pick(*layouts)
        rows = full[: 8 if layout in (1, 5) else 1, : 5 if layout < 3 else 1]
        if layout < 3 and self.pick(False, False, True):
            spare = 0 if role in ("cn", "ln", "dn") else 0.75
            rows = np.pad(rows, ((0, 0), (0, 2)), constant_values=spare)
        years = YEARS if layout in (1, 5) else None
        if np.ndim(values) < 2 and self.pick(False, False, True):
            rows, years = np.vstack([rows, rows[:2]]), None
        codes = self.line([1, code])
        if not self.coded:
            codes = self.pick(codes, self.line([1, 2]), "kg", "", f"2009 revision\n{codes}")
        header = [self.line([2001, 2008]), self.line([1, 5]), self.line([layout])]
        return self.encode(["Færøsk torsk, 2009", codes, *header, *self.body(rows, years)])

    def tuning(self):
        self.restyle()
        lines = ["Surveys", self.pick("102", "101", "666", "")]
        for name, ages, values in (
            ("Acoustic", [1, 5], SURVEY),
            ("4X eggs", [-1, -1], SURVEY[:, :1]),
        ):
            effort = self.rng.choice([1, 2, 0.5], (8, 1))
            rows = np.hstack([effort, values * effort, *[effort] * self.pick(0, 0, 2)])
            lines += [name, self.line([2001, 2008]), self.line([1, 1, 0.25, 0.75]), self.line(ages)]
            lines += [*self.body(rows, YEARS), self.pick("", "2007 was revised", "# checked")]
        return self.encode(lines)

    def encode(self, lines):
        lines += self.pick(
            [], [""], ["", "2007 was revised in May"], ["Source: WG 2009", "# 1 2 3"]
        )
        ending = self.pick("\n", "\r\n", "\r", "\n\n")
        return ending.join(lines).encode(self.pick("utf-8", "utf-8-sig", "cp1252", "utf-16"))

    def folder(self):
        """The files by name, and the index to import, if any."""
        catch = self.pick(*CATCHES)
        self.coded = self.pick(False, True)
        tables = {
            (role, ""): TABLES[role]
            for role in (*BIOLOGY, *(catch if catch != CATCHES[-1] else ()))
        }
        if catch == CATCHES[-1]:
            for label, numbers, weights in (("_A", "ln", "lw"), ("_B", "dn", "dw")):
                tables["cn", label] = TABLES[numbers][0], 2, "CANUM"
                tables["cw", label] = TABLES[weights][0], 3, "WECA"
        names = self.pick("sam", "flr", "suite")
        pattern = self.pick(
            "{}.dat",
            "{}.txt",
            "toy-{}.txt",
            "COD7{}.DAT",
            "cod{}.dat",
            "west_cod_{}_2009.low",
            "{}",
        )
        files = {pattern.format(self.pick("survey", "fleet", "tun")): self.tuning()}
        for (role, label), (values, code, flr) in tables.items():
            name = {"sam": role, "flr": flr, "suite": SUITE.get(role, flr.lower())}[names]
            files[pattern.format(name + label)] = self.table(role, values, code)
        if not self.coded:
            return files, ""
        place = self.pick("", "C:\\vpa\\cod\\", "data/")
        listed = [place + name for name in self.rng.permutation(list(files))]
        return files | {"cod.ind": self.encode(["Cod", "1", *listed])}, self.pick("", "cod.ind")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_every_layout_gives_the_same_arrays(tmp_path, seed):
    files, index = Writer(seed).folder()
    data = load(tmp_path, files, index).data
    if data.sizes["fleet"] == 2:
        assert_allclose(data["landings"], [LANDINGS, DISCARDS])
        assert_allclose(data["catch_at_age"].fillna(0), [LANDED, DISCARDED])
    else:
        assert_allclose([data["landings"][0], data["discards"][0]], [LANDINGS, DISCARDS])
        assert_allclose(data["catch_at_age"][0], NUMBERS)
    assert_allclose(data["weight"], STOCK_WEIGHT)
    assert_allclose(data["maturity"], np.tile(MATURITY, (8, 1)))
    for name, value in (
        ("natural_mortality", 0.3),
        ("spawning_f_fraction", 0.1),
        ("spawning_m_fraction", 0.25),
    ):
        assert_allclose(data[name], value)
    assert_allclose(data["survey_at_age"].sel(survey="acoustic"), SURVEY)
    assert_allclose(data["index"], [SURVEY.sum(axis=1), SURVEY[:, 0]])
    assert all(name in notes(tmp_path) for name in set(files) - {index})


def damaged_folder(seed):
    files = stock_files(
        *CATCHES[seed % 5], survey=tuning(series(), series(SURVEY[:, 0], "Eggs", "-1 -1"))
    )
    files["index.txt"] = "Cod\n1\n" + "\n".join(files)
    rng = np.random.default_rng(seed)
    for name in rng.choice(list(files), rng.integers(1, 3)):
        files[name] = damage(files[name], rng)
    return files, "index.txt" * int(rng.integers(2))


@pytest.mark.slow
def test_a_damaged_folder_gives_a_model_or_an_input_error(tmp_path):
    outcomes = set()
    for seed in range(80):
        files, index = damaged_folder(seed)
        try:
            pilchard.import_lowestoft(
                write(tmp_path / f"{seed}", files) / index, tmp_path / f"out{seed}"
            )
            outcomes.add("imported")
        except pilchard.InputError as error:
            assert str(tmp_path) in str(error)
            outcomes.add("refused")
    assert outcomes == {"imported", "refused"}


HEADER = stock_table(STOCK_WEIGHT).split("\n0.")[0] + "\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changed", "note"),
    [
        ({"cw": stock_table(CATCH_WEIGHT).replace("1 2\n", "kg\n", 1)}, "cw.dat: catch weights"),
        ({"mo": np.append(MATURITY, [1, 1, 1])}, "mo.dat: columns of the table beyond"),
        ({"sw": np.hstack([STOCK_WEIGHT, STOCK_WEIGHT])}, "sw.dat: columns of the table beyond"),
        ({"nm": np.full((10, 5), 0.3)}, "has 10 rows, and its header declares 8"),
        ({"nm": stock_table(0.3, years=(2001, 2005))}, "serves for years 2006-2008 too"),
        ({"cn": stock_table(NUMBERS) + "\n2007 was revised in May\n"}, "a remark on line 15"),
        ({"cn": stock_table(NUMBERS) + "Old:\n" + rows_text(NUMBERS * 2)}, "stand below a remark"),
        ({"cn": np.column_stack([NUMBERS, NUMBERS.sum(axis=1)])}, "the row's total"),
        ({"cn": np.vstack([NUMBERS, np.full(5, -1)])}, "since they are empty"),
        (
            {"sw": np.column_stack([range(2008, 1999, -1), [*STOCK_WEIGHT[::-1], MATURITY]])},
            "other years",
        ),
        ({"mo": MATURITY / 0.98 * 100}, "mo.dat holds percentages"),
        ({"survey": tuning(series(), series(name="Other"), count=101)}, "has 101 where"),
        ({"survey": tuning(series(), series(name="Other"), count=666)}, "has 666 where"),
        ({"survey": tuning(series(name="#Acoustic"))}, "survey acoustic"),
        ({"survey": tuning(series()) + "<b>see</b> [this](x)"}, r"\<b>see\</b> [this\](x)"),
    ],
)
def test_spare_rows_ages_and_remarks_are_noted(tmp_path, changed, note):
    data = load(tmp_path, stock_files("cn", "cw", **changed)).data
    assert_allclose(data["landings"][0], LANDINGS + DISCARDS)
    assert_allclose(data["weight"], STOCK_WEIGHT)
    assert_allclose(data["maturity"][0], MATURITY, rtol=0.03 if "percent" in note else 0)
    assert_allclose(data["natural_mortality"], 0.3)
    assert_allclose(data["survey_at_age"], [SURVEY] * (1 + ("where" in note)))
    assert note in notes(tmp_path)


@pytest.mark.parametrize("marks", [",.", ".,", "\xa0,"])
def test_thousands_as_a_spreadsheet_groups_them(tmp_path, marks):
    rows = "".join("\t".join(f"{cell:,.1f}" for cell in row) + "\n" for row in NUMBERS)
    text = f"Cod\n1\t2\n2,001\t2,008\n1\t5\n1\n{rows}".translate(str.maketrans(",.", marks))
    assert_allclose(load(tmp_path, stock_files("cw", cn=text)).data["catch_at_age"][0], NUMBERS)


def test_a_blank_cell_from_a_spreadsheet_is_missing(tmp_path):
    text = re.sub(rf"\b{NUMBERS[2, 1]}\b", "", stock_table(NUMBERS).replace(" ", "\t"))
    read = load(tmp_path, stock_files("cw", cn=text)).data["catch_at_age"][0, 2]
    assert_allclose(read, NUMBERS[2] * [1, np.nan, 1, 1, 1])


@pytest.mark.parametrize(
    ("changed", "problem"),
    [
        ({"cn": np.hstack([NUMBERS, NUMBERS])}, "more than the 5 values declared. Those fish"),
        ({"sw": np.vstack([STOCK_WEIGHT, MATURITY])}, "line 14: .* make its last year 2009"),
        ({"nm": stock_table(0.3).replace("0.3", "0.5 0.3 0.2")}, "Correct the layout code"),
        ({"cn": HEADER + "1,200 1,300 900 800 700\n" * 8}, "line 6: .* '1,200' can be read in two"),
        ({"sw": HEADER + "0.1 0.3 0.6 0.9 1,177\n" * 8}, "'1,177' can be read in two ways"),
        (
            {"sw": HEADER + "81 310 612 913 1 077\n" * 8},
            "line 6: numbers here seem to contain spaces",
        ),
        ({"sw": np.column_stack([YEARS + 1, STOCK_WEIGHT])}, "marked 2002-2009"),
        ({"sw": np.column_stack([YEARS, STOCK_WEIGHT[:, 1:]])}, "starts with its year"),
        ({"cn": HEADER + "1 - 3 4 5\n" * 8}, "line 6: .* found '-'"),
        ({"cn": stock_table(NUMBERS, years=(1, 2_000_000_000))}, "line 3: .* at most 500 apart"),
        ({"survey": tuning(series(ages="1 99999999"))}, "line 6: .* at most 150 apart"),
        ({"survey": tuning(series() + "1 2 3 4 5 6\n", series())}, "line 15: there is more data"),
    ],
)
def test_what_could_shift_years_or_ages_is_refused(tmp_path, changed, problem):
    with pytest.raises(pilchard.InputError, match=problem):
        draft_lowestoft(write(tmp_path, stock_files("cn", "cw", **changed)))
