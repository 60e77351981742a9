"""The commands that start from survey and port samples."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import pilchard
from pilchard.cli.common import (
    Decimal,
    Draws,
    Overwrite,
    RunFolder,
    Seed,
    Tune,
    conclude,
    print_notes,
    print_table,
    run_folder,
)
from pilchard.errors import bad_input
from pilchard.workflow.folders import check_writable

app = typer.Typer()


def _save(tables: dict[Path, Any], overwrite: bool) -> None:
    from pilchard.tables.writing import write_csv

    for path in tables:
        if path.is_dir() or (path.exists() and not overwrite):
            raise bad_input(path, "", "already exists. Name another file, or add --overwrite.")
        check_writable(path)
    for path, table in tables.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_csv(table, path)
        print(f"Written: {path}")


@app.command()
def depm(
    survey: Annotated[
        str, typer.Argument(help="An egg-survey file, or a bundled name such as sardine-1986-2015.")
    ],
    out: RunFolder = None,
    classical: Annotated[
        bool, typer.Option("--classical", help="Only the classical estimates, with no sampling.")
    ] = False,
    seed: Seed = 1,
    overwrite: Overwrite = False,
    draws: Draws = None,
    tune: Tune = None,
) -> None:
    """Estimate spawning biomass by the daily egg production method, classical and Bayesian."""
    from pilchard.tables.writing import rounded

    estimates = pilchard.depm_classical(survey)
    out = out or run_folder(f"depm-{Path(survey).stem}" + "-classical" * classical, overwrite)
    if classical:
        print_notes(estimates.attrs["notes"])
        whole = estimates[estimates["stratum"] == "whole"].drop(columns="stratum")
        shown = whole.query("quantity in ('biomass', 'stratified_biomass')")
        value, cv = shown["value"].map(rounded), shown["cv"].map(lambda cv: rounded(cv, 2))
        print_table(shown.assign(value=value, cv=cv))
        _save({out / "egg_classical.csv": estimates}, overwrite)
        return
    run = pilchard.depm(
        survey, out, seed=seed, overwrite=overwrite, draws=draws, tune=tune, progress=True
    )
    conclude(run, out / "report.html")


@app.command()
def index(
    records: Annotated[
        Path,
        typer.Argument(help="Table of year, catch, and any effort, region, season and observer."),
    ],
    out: Annotated[Path, typer.Option(help="The CSV file to write, for data.indices.")],
    survey: Annotated[
        str | None, typer.Option(help="The index's name. Default: that of the records' file.")
    ] = None,
    family: Annotated[
        Literal["lognormal", "gamma", "poisson", "presence"],
        typer.Option(help="Model of positive records, or presence alone."),
    ] = "lognormal",
    formula: Annotated[
        str | None, typer.Option(help='Effects, such as "year + region + log(depth)".')
    ] = None,
    decimal: Decimal = None,
    overwrite: Overwrite = False,
) -> None:
    """Standardise logbook or tow records into an abundance index."""
    table = pilchard.standardise_index(
        records, survey=survey, family=family, formula=formula, decimal=decimal
    )
    print_notes(table.attrs["notes"])
    print_table(table.round({"cv": 3}).assign(index=table["index"].map("{:.4g}".format)))
    _save({out: table}, overwrite)


@app.command()
def catch_at_age(
    samples: Annotated[
        Path, typer.Argument(help="Table of aged fish: year, month, fleet, age, weight.")
    ],
    landings: Annotated[Path, typer.Argument(help="Table of year, month, fleet, landings.")],
    out: Annotated[Path, typer.Option(help="Folder for the three tables.")],
    plus_group: Annotated[
        int | None, typer.Option(help="Pool this age and older. Default: the oldest seen.")
    ] = None,
    first_month: Annotated[
        int, typer.Option(min=1, max=12, help="Month in which the model's year starts.")
    ] = 1,
    decimal: Decimal = None,
    overwrite: Overwrite = False,
) -> None:
    """Raise monthly port samples to catch at age."""
    tables = pilchard.catch_at_age(
        samples, landings, plus_group=plus_group, first_month=first_month, decimal=decimal
    )
    print_notes(tables["catch_at_age"].attrs["notes"])
    _save({out / f"{name}.csv": table for name, table in tables.items()}, overwrite)
