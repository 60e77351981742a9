"""The command that hands a run on."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import pilchard
from pilchard.cli.common import Overwrite, Run, stop_unless_converged

app = typer.Typer()


@app.command()
def export(
    run: Run,
    to: Annotated[
        Literal["draws", "flr", "sag"],
        typer.Argument(help="Draws as CSV, FLR's table for an FLStock, or ICES standard graphs."),
    ],
    out: Annotated[
        Path | None, typer.Option(help="The file to write. Default: in the run's exports/.")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(help="How many. Default: all, or 100 for FLR.")
    ] = None,
    variable: Annotated[
        list[str] | None,
        typer.Option(help="For draws: a quantity to write, such as numbers. Repeatable."),
    ] = None,
    stock_code: Annotated[str | None, typer.Option(help="For sag: such as pok.27.3a46.")] = None,
    contact: Annotated[str | None, typer.Option(help="For sag: an email address.")] = None,
    assessment_year: Annotated[
        int | None, typer.Option(help="For sag. Default: the year after the last catch.")
    ] = None,
    category: Annotated[
        str | None, typer.Option(help="For sag. Default: 1, or 2 for surplus production.")
    ] = None,
    purpose: Annotated[
        str | None, typer.Option(help="For sag: Advice, Bench or InitAdvice.")
    ] = None,
    model_type: Annotated[str | None, typer.Option(help="For sag. Default: A.")] = None,
    model_name: Annotated[str | None, typer.Option(help="For sag. Default: Pilchard.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a run's draws, its FLStock table or its ICES standard graphs file."""
    settings = {key: value for key, value in locals().items() if key != "variable"}
    from pilchard.runs.storage import has_converged

    print(f"Written: {pilchard.export(variables=variable or (), **settings)}")
    stop_unless_converged(has_converged(run))
