"""The command line. Exit status: 0 done, 2 bad input, 3 finished but not converged."""

import gc
import sys
from pathlib import Path
from typing import Annotated

import typer

import pilchard
from pilchard.cli import advising, exporting, importing, reviewing, surveys
from pilchard.cli.common import (
    BAD_INPUT,
    Draws,
    Extend,
    Figures,
    Overwrite,
    Run,
    RunFolder,
    Seed,
    Tune,
    conclude,
    print_table,
    run_folder,
)
from pilchard.errors import InputError
from pilchard.inference.progress import stages_shown

app = typer.Typer(
    help="Bayesian age-structured fish stock assessment.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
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


@app.command()
def assess(
    model: Model,
    out: RunFolder = None,
    seed: Seed = 1,
    mode: Annotated[bool, typer.Option("--mode", help="Find only the posterior mode.")] = False,
    overwrite: Overwrite = False,
    draws: Draws = None,
    tune: Tune = None,
    scenario: Annotated[
        str | None, typer.Option(help="Fit this scenario of the model file.")
    ] = None,
    extend: Extend = None,
    sampler: Annotated[
        str | None, typer.Option(help="pilchard, the default; or nutpie, for a second opinion.")
    ] = None,
    figures: Figures = None,
    report: Annotated[
        bool, typer.Option(help="Without it, write only posterior.nc and summary.json.")
    ] = True,
) -> None:
    """Sample the posterior, check convergence, and write the run and its report."""
    assessment = pilchard.load(model, scenario)
    out = out or run_folder(assessment.name + "-mode" * mode, overwrite)
    run = pilchard.assess(
        assessment,
        out,
        seed=seed,
        mode=mode,
        overwrite=overwrite,
        draws=draws,
        tune=tune,
        progress=True,
        extend=extend,
        sampler=sampler,
        figures=figures or (),
        report=report,
    )
    conclude(run, out / "report.html")


@app.command()
def check(model: Model) -> None:
    """Validate and summarise the inputs, without sampling."""
    assessment = pilchard.load(model)
    config, tables = assessment.config, pilchard.check(assessment)
    ages = f"{config.ages[0]}-{config.ages[1]}{'+' * config.plus_group}"
    kind = "surplus production" if config.production else f"ages {ages}"
    print(f"{config.title}\nYears {config.years[0]}-{config.years[1]}, {kind}\n")
    print_table(tables["observations"])
    priors = tables["priors"]
    default = priors.pop("reason").str.startswith("Default:")
    print_table(
        priors.assign(prior=priors["prior"].where(~default, priors["prior"] + " [default]"))
    )
    for note in tables["notes"]["note"]:
        print(f"Note: {note}")
    if config.scenarios:
        print(f"Scenarios: {', '.join(config.scenarios)}")
    print("The inputs are valid.")


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(help="Where to put the new assessment.")],
    template: Annotated[
        str,
        typer.Option(
            "--from",
            help="blank or surplus-production, for a stock of your own; or a bundled model to copy.",
        ),
    ] = "sardine-2006",
) -> None:
    """Start a commented assessment folder."""
    model = pilchard.init(folder, template)
    if model.parent.name == "depm":
        print(f"Edit {model} and its data. Then:\n  pilchard depm {model}")
        return
    if template == "surplus-production":
        print(f"Put your own data in place of the invented ones in {folder / 'data'}. Then:")
        print(f"  pilchard assess {model}")
        return
    if template != "blank":
        print(f"Every value is that of {template}. For a stock of your own, add: --from blank")
    print(
        f"Edit {model}, its priors and its data. Then:\n  pilchard check {model}\n  pilchard assess {model}"
    )


@app.command()
def report(
    run: Run,
    out: Annotated[
        Path | None, typer.Option(help="Where to write. Default: beside the run.")
    ] = None,
    figures: Figures = None,
) -> None:
    """Rebuild the report, tables and figures from a saved run."""
    conclude(run, pilchard.report(run, out, figures=figures or ()))


app.add_typer(reviewing.app)
app.add_typer(advising.app)
app.add_typer(exporting.app)
app.add_typer(importing.app, name="import")
app.add_typer(surveys.app)


def main() -> None:
    gc.set_threshold(200_000)  # imports and graphs make millions of objects, and little garbage
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a Windows code page cannot hold every name
    try:
        with stages_shown(True):
            app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    finally:
        gc.freeze()  # which spares a last search for garbage among them
