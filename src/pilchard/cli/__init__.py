"""The command line. Exit status: 0 done, 2 bad input, 3 finished but not converged."""

import logging
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import pilchard
from pilchard.errors import InputError

BAD_INPUT, NOT_CONVERGED = 2, 3

app = typer.Typer(
    help="Bayesian age-structured fish stock assessment.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
Model = Annotated[str, typer.Argument(help="A model file, or a bundled name such as sardine-2006.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pilchard {pilchard.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def _print_table(table: Any) -> None:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    shown = Table(
        *(Column(name, overflow="fold") for name in table.columns), box=None, pad_edge=False
    )
    for row in table.itertuples(index=False):
        shown.add_row(*(Text(str(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 140).print(shown, "")


@app.command()
def assess(
    model: Model,
    out: Annotated[
        Path | None, typer.Option(help="Run folder. Default: a new one in reports/.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same draws.")] = 1,
    mode: Annotated[bool, typer.Option("--mode", help="Find only the posterior mode.")] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the run in --out.")
    ] = False,
    draws: Annotated[
        int | None, typer.Option(help="Draws per chain, if not the model file's.")
    ] = None,
    tune: Annotated[int | None, typer.Option(help="Warm-up draws per chain, likewise.")] = None,
) -> None:
    """Sample the posterior, check convergence, and write the run and its report."""
    from pilchard.workflow.folders import unused_folder

    assessment = pilchard.load(model)
    for note in assessment.notes:
        print(f"Note: {note}", file=sys.stderr)
    if out is None:
        out = Path("reports") / (assessment.name + "-mode" * mode)
        out = out if overwrite else unused_folder(out)
    run = pilchard.assess(
        assessment,
        out,
        seed=seed,
        mode=mode,
        overwrite=overwrite,
        draws=draws,
        tune=tune,
        progress=True,
    )
    _conclude(run, out / "report.html")


def _conclude(run: Any, page: Path) -> None:
    from pilchard.reports import wording
    from pilchard.reports.results import Results

    results = Results(run)
    print(f"\n{results.config.title}\n{wording.verdict_sentence(results)}\n")
    lines = wording.headlines(results)
    label, value = (max(len(line[key]) for line in lines) for key in ("label", "value"))
    for line in lines:
        print(f"{line['label']:{label}}  {line['value']:{value}}  {line['interval']}")
    for caution in results.cautions:
        print(f"\nCaution: {caution}")
    print(f"\nReport: {page}")
    if not results.verdict.converged:
        raise typer.Exit(NOT_CONVERGED)


@app.command()
def check(model: Model) -> None:
    """Validate and summarise the inputs, without sampling."""
    assessment = pilchard.load(model)
    config, tables = assessment.config, pilchard.check(assessment)
    ages = f"{config.ages[0]}-{config.ages[1]}{'+' * config.plus_group}"
    print(f"{config.title}\nYears {config.years[0]}-{config.years[1]}, ages {ages}\n")
    _print_table(tables["observations"])
    priors = tables["priors"]
    default = priors.pop("reason").str.startswith("Default:")
    _print_table(
        priors.assign(prior=priors["prior"].where(~default, priors["prior"] + " [default]"))
    )
    for note in assessment.notes:
        print(f"Note: {note}")
    print("The inputs are valid.")


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(help="Where to put the new assessment.")],
    template: Annotated[
        str, typer.Option("--from", help="The bundled model to start from.")
    ] = "sardine-2006",
) -> None:
    """Start a commented assessment folder."""
    model = pilchard.init(folder, template)
    print(
        f"Edit {model}, its priors and its data. Then:\n  pilchard check {model}\n  pilchard assess {model}"
    )


@app.command()
def report(
    run: Annotated[Path, typer.Argument(help="A run folder, or its posterior.nc.")],
    out: Annotated[
        Path | None, typer.Option(help="Where to write. Default: beside the run.")
    ] = None,
) -> None:
    """Rebuild the report, tables and figures from a saved run."""
    _conclude(run, pilchard.report(run, out))


importers = typer.Typer(
    help="Turn another program's files into an assessment folder.", no_args_is_help=True
)
app.add_typer(importers, name="import")
NewFolder = Annotated[Path, typer.Option("--out", help="Where to put the new assessment.")]


@importers.command()
def asap3(
    source: Annotated[Path, typer.Argument(help="An ASAP3 .dat file.")], out: NewFolder
) -> None:
    """Import an ASAP3 input file as the same model."""
    _imported(pilchard.import_asap3(source, out), out)


@importers.command()
def lowestoft(
    source: Annotated[
        Path, typer.Argument(help="A folder with cn.dat and the rest, or its index file.")
    ],
    out: NewFolder,
) -> None:
    """Import ICES (Lowestoft) data files, with a default model."""
    _imported(pilchard.import_lowestoft(source, out), out)


def _imported(model: Path, folder: Path) -> None:
    print((folder / "data" / model.stem / "README.md").read_text("utf-8"))
    print(f"Next:\n  pilchard assess {model} --mode\n  pilchard assess {model}")


def main() -> None:
    log = logging.getLogger("pilchard")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a Windows code page cannot hold every name
    try:
        app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
