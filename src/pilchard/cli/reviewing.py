"""The commands that examine saved runs."""

from pathlib import Path
from typing import Annotated

import typer

import pilchard
from pilchard.cli.common import (
    NOT_CONVERGED,
    Extend,
    Overwrite,
    Run,
    Scheduler,
    Workers,
    finish,
    print_notes,
    print_table,
    run_folder,
    stop_unless_converged,
)

app = typer.Typer()


@app.command()
def review(
    run: Run,
    peels: Annotated[int, typer.Option(help="Years to remove in the retrospective.")] = 5,
    hindcasts: Annotated[int, typer.Option(help="Years of the indices to predict.")] = 5,
    leave_out: Annotated[
        bool, typer.Option(help="Refit without each index and series of ages.")
    ] = True,
    scenarios: Annotated[bool, typer.Option(help="Refit the model file's scenarios.")] = True,
    self_tests: Annotated[int, typer.Option(help="Data sets to simulate from the posterior.")] = 5,
    calibrations: Annotated[int, typer.Option(help="Data sets to simulate from the priors.")] = 0,
    draws: Annotated[
        int | None, typer.Option(help="Draws per chain. Default: as in the run.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    extend: Extend = None,
) -> None:
    """Run a review panel's checks, and add them to the run's report."""
    tables = pilchard.review(
        run,
        peels=peels,
        hindcasts=hindcasts,
        leave_out=leave_out,
        scenarios=scenarios,
        self_tests=self_tests,
        calibrations=calibrations,
        draws=draws,
        workers=workers,
        scheduler=scheduler,
        progress=True,
        extend=extend,
    )
    print_table(tables["scorecard"][["check", "status", "figure"]])
    finish(run, "review")
    if failed := int((tables["refits"]["converged"] == 0).sum()):
        print(
            f"{failed} of {len(tables['refits'])} refits did not converge, so some checks are incomplete."
        )
        raise typer.Exit(NOT_CONVERGED)


@app.command()
def compare(
    runs: Annotated[list[Path], typer.Argument(help="Two or more run folders.")],
    out: Annotated[
        Path | None, typer.Option(help="Where to write. Default: a new folder in reports/.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Set runs side by side: trajectories, the last year's results, and LOO if the data are the same."""
    from pilchard.reports.comparing import last_year
    from pilchard.tables.writing import with_interval

    out = out or run_folder("comparison", overwrite)
    tables = pilchard.compare(runs, out, overwrite=overwrite)
    last = last_year(tables)
    cells = [with_interval(row) for row in last.to_dict("records")]
    shown = last.assign(estimate=[f"{m} ({low} to {high})" if low else m for m, low, high in cells])
    shown = shown.sort_values("quantity", kind="stable", key=lambda names: names.factorize()[0])
    print_table(shown[["quantity", "year", "run", "estimate"]])
    print_notes(list(tables["notes"]["note"]))
    print(f"Report: {out / 'comparison.html'}")
    stop_unless_converged(tables["quantities"]["converged"].all())
