"""Options and output that several commands share."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from pilchard.workflow.folders import unused_folder

BAD_INPUT, NOT_CONVERGED = 2, 3
# Columns that the terminal shows under a plainer heading than their name.
HEADINGS = {"source": "fleet or survey", "member": "for"}

RunFolder = Annotated[Path | None, typer.Option(help="Run folder. Default: a new one in reports/.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same draws.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is in --out.")]
Draws = Annotated[int | None, typer.Option(help="Draws per chain, if not the file's own setting.")]
Tune = Annotated[int | None, typer.Option(help="Warm-up draws per chain, likewise.")]
Decimal = Annotated[
    Literal[".", ","] | None, typer.Option(help="Decimal mark, if the tables leave it in doubt.")
]
Run = Annotated[Path, typer.Argument(help="A run folder, or its posterior.nc.")]
Extend = Annotated[
    str | None,
    typer.Option(
        metavar="FILE.py:NAME", help="A function that adds PyMC terms of your own to the model."
    ),
]
Figures = Annotated[
    list[str] | None, typer.Option(help="svg or pdf: also save each figure so. Repeatable.")
]
Workers = Annotated[int | None, typer.Option(help="Local processes. Default: one for each core.")]
Scheduler = Annotated[str | None, typer.Option(help="Address of a Dask scheduler to refit on.")]


def run_folder(name: str, overwrite: bool) -> Path:
    folder = Path("reports") / name
    return folder if overwrite else unused_folder(folder)


def print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def print_cautions(cautions: list[str]) -> None:
    for caution in cautions:
        print(f"Caution: {caution}\n")


def print_table(table: Any) -> None:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = [Column(HEADINGS.get(name, name), overflow="fold") for name in table.columns]
    shown = Table(*columns, box=None, pad_edge=False)
    for row in table.itertuples(index=False):
        shown.add_row(*(Text(str(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 140).print(shown, "")


def stop_unless_converged(converged: bool) -> None:
    if not converged:
        print("NOT CONVERGED. A run failed its checks: do not use these results for advice.")
        raise typer.Exit(NOT_CONVERGED)


def _summary(folder: Path) -> dict[str, Any]:
    return dict(json.loads((folder / "summary.json").read_text("utf-8")))


def finish(run: Path, chapter: str) -> None:
    """End a command that added a chapter to a run's report."""
    folder = run if run.is_dir() else run.parent
    summary = _summary(folder)
    print_cautions(summary["cautions"])
    print(f"Report: {folder / 'report.html'}#{chapter}")
    stop_unless_converged(summary["converged"])


def conclude(run: Any, page: Path) -> None:
    """End a command that wrote a run's report."""
    from pilchard.reports import wording
    from pilchard.reports.opening import results_of

    results = results_of(run)
    results.summary = _summary(page.parent)  # which would take seconds to work out again
    print(f"\n{results.title}\n{wording.verdict_sentence(results)}\n")
    lines = wording.headlines(results)
    label, value = (max(len(line[key]) for line in lines) for key in ("label", "value"))
    for line in lines:
        print(f"{line['label']:{label}}  {line['value']:{value}}  {line['interval']}")
    print()
    if terms := results.summary.get("own_terms"):
        print(f"With your own terms: {', '.join(term['name'] for term in terms)}\n")
    print_cautions(results.summary["cautions"])
    print(f"Report: {page}" if page.exists() else f"For its report: pilchard report {page.parent}")
    if not results.verdict.converged:
        raise typer.Exit(NOT_CONVERGED)
