"""Run an assessment, or rebuild the report of a saved run."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import xarray as xr

from pilchard.errors import bad_input
from pilchard.models.assessment import ModelSource, load
from pilchard.models.own_terms import Extension, own_terms
from pilchard.runs.storage import (
    RUN_FILE,
    RunSource,
    open_run,
    run_file,
    save_run,
)
from pilchard.workflow import folders
from pilchard.workflow.attempts import figure_formats, fit_and_save


def assess(
    model: ModelSource,
    out: str | PathLike[str] | None = None,
    *,
    seed: int = 1,
    mode: bool = False,
    overwrite: bool = False,
    draws: int | None = None,
    tune: int | None = None,
    progress: bool = False,
    scenario: str | None = None,
    extend: Extension | None = None,
    sampler: str | None = None,
    figures: str | Sequence[str] = (),
    report: bool = True,
) -> xr.DataTree:
    """Sample the posterior, or with `mode` find only its mode, and return the run.

    With `out`, also write the run folder, with its `report` unless that is false.
    `draws`, `tune` and `sampler` ("pilchard" or
    "nutpie") replace the model file's settings. `extend` is a function, or "FILE.py:NAME", that is given
    the `pm.Model` in its context, to add terms to it. `figures` adds "svg" or "pdf" to the PNGs.
    A run that fails its checks is still returned and
    written: see `summary(run)["converged"]`.
    """
    assessment = load(model, scenario)
    if extend is not None:
        assessment = replace(assessment, own_terms=own_terms(extend))
    if mode and sampler:
        raise bad_input("options", "key sampler", "a mode needs no sampler. Leave out one of them.")
    if figures and not report:
        raise bad_input("options", "key figures", "there are none without a report. Leave it out.")
    formats = figure_formats(None, figures) if report else None
    return fit_and_save(
        assessment, out, seed, mode, overwrite, draws, tune, progress, sampler, formats
    )


def report(
    run: RunSource,
    out: str | PathLike[str] | None = None,
    *,
    save: bool = False,
    figures: str | Sequence[str] = (),
) -> Path:
    """Rebuild the report, tables and figures from a run, beside it or in `out`. Returns the page.

    With `save`, write the run itself there too, so that it can be opened again. `figures` adds "svg" or
    "pdf" to the PNGs.
    """
    from pilchard.reports.opening import results_of
    from pilchard.reports.page import write_report

    if out is None:
        if isinstance(run, xr.DataTree):
            raise bad_input("options", "key out", "a run in memory has no folder. Name one.")
        out = run_file(run).parent
    results, folder = results_of(run), Path(out)
    if folder.exists() and not folder.is_dir():
        raise bad_input(folder, "", "is a file. Name a folder.")
    if (folder / RUN_FILE).exists() and open_run(folder).attrs != results.run.attrs:
        raise bad_input(folder, "", "holds a different run. Name another folder.")
    if (folder / RUN_FILE).exists() and save:
        problem = "already holds this run, perhaps with other results. Name another folder."
        raise bad_input(folder, "", problem)
    folders.check_writable(folder / "report.html")
    with folders.staging(folder / "report") as draft:
        if save:
            save_run(results.run, draft / RUN_FILE)
        write_report(results, draft, figure_formats(folder, figures))
        folders.move_into(draft, folder)
    return folder / "report.html"
