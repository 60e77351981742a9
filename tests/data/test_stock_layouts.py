"""One stock, written in many layouts, gives the same arrays from each."""

import csv
import io
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support.stocks import simulate, tidy

import pilchard

YEARS, AGES = list(range(2000, 2006)), [1, 2, 3, 4]
# Each table's column of fleets, surveys or covariates, its values, and the column beside them.
TABLES = {
    "landings": ("fleet", "landings", None),
    "indices": ("survey", "index", "cv"),
    "catch_at_age": ("fleet", "count", "sample_size"),
    "survey_at_age": ("survey", "count", "sample_size"),
    "weight": (None, "weight", None),
    "covariates": ("covariate", "value", None),
}
SPELLINGS = {
    "year": ["year", "Year", "Yr", "YEAR"],
    "age": ["age", "Age", "Age (years)"],
    "landings": ["landings", "Landings (t)", "landings_tonnes"],
    "sample_size": ["sample_size", "Sample size", "sample.size", "Nsamp"],
    "cv": ["cv", "CV", "C.V."],
}


def clean_stock():
    stock, rng = simulate(years=6, ages=4, fleets=2), np.random.default_rng(1)
    tables = stock.tables
    tables["weight"] = tidy(rng.uniform(1, 1.2, (6, 4)) * AGES, "weight", year=YEARS, age=AGES)
    tables["covariates"] = tidy(rng.normal(size=12), "value", covariate=["sst", "wind"], year=YEARS)
    tables["landings"]["landings"] *= 10
    tables["catch_at_age"] = tables["catch_at_age"].astype({"count": float})
    tables["catch_at_age"].loc[5, "count"] = np.nan
    for name in ("catch_at_age", "survey_at_age"):
        tables[name]["sample_size"] = tables[name]["year"] - 1950
    for source in (*stock.model["fleets"].values(), *stock.model["surveys"].values()):
        del source["composition"]["sample_size"]
    stock.tables = {name: table.round(2) for name, table in tables.items()}
    stock.model["data"]["covariates"] = "covariates.csv"
    stock.model["biology"]["weight"] = "weight.csv"
    stock.model["recruitment"]["covariates"] = {"wind": {}}
    stock.priors["recruitment_effect"] = {"fixed": 0.1}
    return stock


def arranged(rng, table, dim, values, beside):
    """Long, with ages or series across, or with years across."""
    dims = [dim] if dim in table else []
    rows = [*dims, *["age"] * ("age" in table)]
    shape = rng.choice(["long", "wide", "years across"])
    if shape == "years across":
        across = (
            table.pivot(index=rows, columns="year", values=values)
            if rows
            else table.set_index("year")[[values]].T
        )
        across = across.reset_index(names=rows or ["year"])
        for _, part in (table.groupby(dims) if dims else [("", table)]) if beside else ():
            names = {name: part[name].iloc[0] for name in dims}
            label = (
                {"age": beside}
                if "age" in rows
                else {dim: f"{names[dim]} cv"}
                if dims
                else {"year": beside}
            )
            extra = names | label | part.groupby("year")[beside].first().to_dict()
            across = pd.concat([across, pd.DataFrame([extra])])
        return across
    if shape == "wide" and "age" in table:
        index = ["year", *dims, *[beside] * bool(beside)]
        table = table.pivot(index=index, columns="age", values=values).reset_index()
        style = rng.choice(["{}", "age_{}", "Age {}", "X{}"])
        table = table.rename(columns={age: style.format(age) + "+" * (age == 4) for age in AGES})
    elif shape == "wide" and dims:
        cvs = (
            table.pivot(index="year", columns=dim, values=beside).add_suffix(" cv")
            if beside
            else None
        )
        table = pd.concat(
            [table.pivot(index="year", columns=dim, values=values), cvs], axis=1
        ).reset_index()
    return table.sample(frac=1, random_state=rng.randrange(99))[
        rng.sample(list(table), table.shape[1])
    ]


def decorated(rng, table):
    """As rows, with what people add around a table."""
    header, rows = list(table), table.astype(object).to_numpy().tolist()
    if "year" in header and 2000 not in header:
        at, style = header.index("year"), rng.choice(["{0}", "{0}-{1:02}", "{0}/20{1:02}"])
        for row in rows:
            row[at] = style.format(int(row[at]), int(row[at]) - 1999)
        rows += rng.choice([[], [["Total" if name == "year" else "" for name in header]]])
        rows[:0] = rng.choice([[], [["" if name == "year" else "-" for name in header]]])
    header = [rng.choice(SPELLINGS.get(name, [name])) for name in header]
    rows.insert(rng.randrange(len(rows)), rng.choice([[], ["# revised in May"], header]))
    titles = rng.choice([[], [["Table 3. Data by year, as agreed"], []], [["Year:", "2006"]]])
    return [*titles, header, *rows, *rng.choice([[], [["Source: the working group"]]])]


def saved(rng, rows, folder, name, book):
    missing = rng.choice(["", "NA", "-", "-999"])
    rows = [[missing if cell != cell else cell for cell in row] for row in rows]
    if rng.random() < 0.3:
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        return f"book.xlsx#{name}"
    delimiter, point = rng.choice([",.", "\t.", ";,", ";.", "|.", "\t,"])
    group = rng.choice(["", " ", "." if point == "," else ","])

    def written(cell):
        if isinstance(cell, float) and cell % 1:
            return f"{cell:,.2f}".translate({ord(","): group, ord("."): point})
        return int(cell) if isinstance(cell, float) else cell

    text = io.StringIO()
    quoting, newline = (
        rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        rng.choice(["\n", "\r\n", "\r"]),
    )
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=newline)
    writer.writerows([written(cell) for cell in row] for row in rows)
    (folder / f"{name}.txt").write_bytes(
        text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    )
    return f"{name}.txt"


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return pilchard.load(clean_stock().write(tmp_path_factory.mktemp("clean"))).data


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_every_layout_gives_the_same_arrays(tmp_path, expected, seed):
    rng, stock, book = random.Random(seed), clean_stock(), openpyxl.Workbook()

    def write(name, table, columns):
        return saved(rng, decorated(rng, arranged(rng, table, *columns)), tmp_path, name, book)

    for name, columns in TABLES.items():
        table, dim = stock.tables.pop(name), columns[0]
        if dim in ("fleet", "survey") and rng.random() < 0.4:
            parts = table.groupby(dim)
            files = {
                own: write(f"{name}-{own}", rows.drop(columns=dim), columns) for own, rows in parts
            }
        else:
            files = write(name, table, columns)
        stock.model["biology" if name == "weight" else "data"][name] = files
    book.save(tmp_path / "book.xlsx")
    assert pilchard.load(stock.write(tmp_path)).data.equals(expected)
