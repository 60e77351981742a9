"""Write a run's tables as CSV."""

from pathlib import Path

import pandas as pd

from pilchard.reports.results import Results

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def input_tables(results: Results) -> dict[str, pd.DataFrame]:
    """The inputs as the model saw them, gathered by the dimensions they share."""
    data = results.data
    groups = {
        "biology": ("year", "age"),
        "fleets": ("fleet", "year"),
        "fleets_at_age": ("fleet", "year", "age"),
        "surveys": ("survey", "year"),
        "surveys_at_age": ("survey", "year", "age"),
        "covariates": ("covariate", "year"),
        "years": ("year",),
    }
    tables = {}
    for name, dims in groups.items():
        variables = [key for key, variable in data.data_vars.items() if variable.dims == dims]
        table = data[variables].to_dataframe(dims).dropna(axis=1, how="all")
        if not table.empty:
            tables[name] = table.reset_index()
    return tables


def result_tables(results: Results) -> dict[str, pd.DataFrame]:
    tables = {
        "timeseries": results.timeseries,
        "parameters": results.parameters,
        "selectivity": results.selectivity,
        **{name: results.table(name) for name in ("numbers", "f_at_age", "fleet_f")},
        **{f"fit_{name}": table for name, table in results.fits.items()},
    }
    if results.config.comparison:
        tables["comparison"] = results.comparison
    if "convergence" in results.run:
        tables["convergence"] = results.run["convergence"].to_dataset().to_dataframe().reset_index()
    if not results.verdict.converged:
        tables = {name: table.assign(warning="NOT CONVERGED") for name, table in tables.items()}
    return tables


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS)
        return f"'{cell}" if is_formula else cell

    text = table.select_dtypes(exclude="number").columns
    safe = table.assign(**{name: table[name].map(as_text) for name in text})
    # Excel reads names outside ASCII correctly only after a byte-order mark.
    content = safe.to_csv(index=False, float_format="%.10g", lineterminator="\n")
    path.write_text(content, encoding="utf-8" if content.isascii() else "utf-8-sig")


def write_tables(results: Results, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    inputs = {f"input_{name}": table for name, table in input_tables(results).items()}
    for name, table in (result_tables(results) | inputs).items():
        write_csv(table, folder / f"{name}.csv")
