"""Fit a model, check it, and save the run with its report."""

import logging
import time
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from pilchard.advice.harvest import harvest_guideline
from pilchard.data.files import validate
from pilchard.data.schema import Sampling
from pilchard.errors import bad_input
from pilchard.inference.run import (
    RUN_FILE,
    RunSource,
    describe_run,
    open_run,
    record,
    run_file,
    save_run,
)
from pilchard.models.assessment import Assessment, ModelSource, load
from pilchard.workflow import folders

if TYPE_CHECKING:
    from pilchard.diagnostics.convergence import Verdict
    from pilchard.inference.fit import Fit

log = logging.getLogger("pilchard")

RUN_ENTRIES = (RUN_FILE, "summary.json", "report.html", "tables", "figures")
RETRY_ACCEPTANCE = 0.99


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
) -> xr.DataTree:
    """Sample the posterior, or with `mode` find only its mode, and return the run.

    With `out`, also write the run folder and its report. `draws` and `tune` replace the model
    file's settings. A run that fails its checks is still returned and written: see
    `summary(run)["converged"]`.
    """
    started = time.perf_counter()
    assessment = load(model)
    given = {
        key: value for key, value in {"draws": draws, "tune": tune}.items() if value is not None
    }
    settings = validate(Sampling, assessment.config.sampling.model_dump() | given, Path("options"))
    if not 0 <= seed < 2**63:
        raise bad_input("options", "key seed", "must be from 0 to 2^63 - 1. Choose another.")
    if out is not None:
        _check_destination(Path(out), overwrite)

    from pilchard.inference.fit import Fit  # slow to import, so only once the input is known good

    fit = Fit(assessment, seed, progress)
    run, verdict, attempts = _find_mode(fit) if mode else _sample(fit, settings)
    describe_run(run, assessment, seed, "mode" if mode else "nuts")
    seconds = fit.seconds | {"total": time.perf_counter() - started}
    record(run, verdict=verdict.as_dict(), attempts=attempts, seconds=seconds)
    run.attrs |= {"converged": int(verdict.converged), "gradients": fit.gradients}
    if not verdict.converged:
        log.warning("NOT CONVERGED. %s", " ".join(verdict.problems + verdict.advice))
    if out is not None:
        _write_run(run, Path(out), overwrite)
    return run


def report(run: RunSource, out: str | PathLike[str] | None = None) -> Path:
    """Rebuild the report, tables and figures from a run, beside it or in `out`. Returns the page."""
    from pilchard.reports.page import write_report
    from pilchard.reports.results import Results

    if out is None:
        if isinstance(run, xr.DataTree):
            raise bad_input("options", "key out", "a run in memory has no folder. Name one.")
        out = run_file(run).parent
    results, folder = Results(open_run(run)), Path(out)
    if folder.exists() and not folder.is_dir():
        raise bad_input(folder, "", "is a file. Name a folder.")
    if (folder / RUN_FILE).exists() and open_run(folder).attrs != results.run.attrs:
        raise bad_input(folder, "", "holds a different run. Name another folder.")
    folders.check_writable(folder / "report.html")
    with folders.staging(folder / "report") as draft:
        write_report(results, draft)
        folders.move_into(draft, folder)
    return folder / "report.html"


def _add_advice(run: xr.DataTree, assessment: Assessment) -> xr.DataTree:
    if assessment.config.harvest_rule:
        biomass = run["posterior"]["biomass"].isel(year=-1, drop=True)
        run["posterior"]["harvest_guideline"] = harvest_guideline(assessment, biomass)
    return run


def _find_mode(fit: "Fit") -> tuple[xr.DataTree, "Verdict", list[dict[str, Any]]]:
    from pilchard.diagnostics.convergence import Verdict

    run, mode = fit.mode()
    verdict = Verdict(True)
    if not mode.converged:
        problem = f"The search stopped where the log posterior could still rise, by about {mode.gain:.2g}."
        verdict = Verdict(
            False, [problem], ["Give poorly informed parameters a start or a tighter prior."]
        )
    return _add_advice(run, fit.assessment), verdict, []


def _sample(fit: "Fit", settings: Sampling) -> tuple[xr.DataTree, "Verdict", list[dict[str, Any]]]:
    from pilchard.diagnostics.convergence import MIN_CHAINS, check_convergence

    attempts: list[dict[str, Any]] = []
    while True:
        run = _add_advice(fit.sample(settings), fit.assessment)
        log.info("Checking convergence")
        verdict, table = check_convergence(run)
        attempts.append(settings.model_dump() | {"problems": verdict.problems})
        if verdict.converged or len(attempts) == 2:
            run["convergence"] = table.to_xarray()
            return run, verdict, attempts
        del run
        changes: dict[str, Any] = {
            "chains": max(settings.chains, MIN_CHAINS),
            "tune": 2 * settings.tune,
        }
        if verdict.divergences:
            changes["target_accept"] = max(RETRY_ACCEPTANCE, (1 + settings.target_accept) / 2)
        if len(verdict.problems) > bool(verdict.divergences):
            changes["draws"] = 2 * settings.draws
        settings = settings.model_copy(update=changes)
        log.warning(
            "The checks failed. %s Trying once more, with %d draws and a target acceptance of %g.",
            " ".join(verdict.problems),
            settings.draws,
            settings.target_accept,
        )


def _check_destination(folder: Path, overwrite: bool) -> None:
    if folders.is_occupied(folder):
        if not (folder / RUN_FILE).is_file():
            raise bad_input(folder, "", "exists and is not a run. Name a new or empty folder.")
        if not overwrite:
            raise bad_input(
                folder, "", "already holds a run. Name another folder, or add --overwrite."
            )
    folders.check_writable(folder)


def _write_run(run: xr.DataTree, folder: Path, overwrite: bool) -> None:
    from pilchard.reports.page import write_report
    from pilchard.reports.results import Results

    log.info("Writing the run and its report")
    with folders.staging(folder) as draft:
        save_run(run, draft / RUN_FILE)
        try:
            write_report(Results(run), draft)
            _check_destination(folder, overwrite)  # another process may have got there first
            folders.publish(draft, folder, RUN_ENTRIES)
        except Exception:
            if draft.exists():
                kept = folders.unused_folder(
                    folder.resolve().with_name(f"{folder.name}-unfinished")
                )
                draft.rename(kept)
                log.error("The run could not be finished. Its posterior is kept in %s.", kept)
            raise
