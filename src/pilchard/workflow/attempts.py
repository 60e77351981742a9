"""Fit a model, check it, try again if need be, and save the run with its report."""

import logging
import time
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from pilchard.advice.harvest import harvest_guideline
from pilchard.config.model_file import Sampling
from pilchard.config.sections import with_options
from pilchard.errors import bad_input, bad_option, suggest
from pilchard.inference.progress import stages_shown
from pilchard.models.assessment import Assessment
from pilchard.models.eggs.survey import EggSurvey
from pilchard.runs.assessment_run import current_biomass
from pilchard.runs.storage import (
    FIGURE_RECORD,
    RUN_FILE,
    describe_run,
    record,
    save_group,
    save_run,
    store_terms,
)
from pilchard.workflow import folders

if TYPE_CHECKING:
    from pilchard.diagnostics.convergence import Verdict
    from pilchard.inference.estimation import Fit

log = logging.getLogger("pilchard")

RUN_ENTRIES = (RUN_FILE, "summary.json", "report.html", "tables", "figures", FIGURE_RECORD)
RETRY_ACCEPTANCE = 0.99
FIGURE_FORMATS = ("svg", "pdf")


def figure_formats(folder: Path | None, asked: str | Sequence[str] = ()) -> list[str]:
    """Besides PNG: those `asked` for, and any that `folder` has, which would otherwise go stale."""
    names = [name.lower() for name in ([asked] if isinstance(asked, str) else asked)]
    for name in set(names) - {"png", *FIGURE_FORMATS}:
        raise bad_option("figures", f"'{name}' is not a format. {suggest(name, FIGURE_FORMATS)}")
    return [
        name
        for name in FIGURE_FORMATS
        if name in names or (folder and (folder / f"figures/trajectories.{name}").exists())
    ]


def fit_and_save(
    inputs: Assessment | EggSurvey,
    out: str | PathLike[str] | None,
    seed: int,
    mode: bool,
    overwrite: bool,
    draws: int | None,
    tune: int | None,
    progress: bool,
    sampler: str | None = None,
    formats: Sequence[str] | None = (),
) -> xr.DataTree:
    """`formats` are those of the figures besides PNG, or None for no report."""
    started = time.perf_counter()
    settings = with_options(inputs.config.sampling, draws=draws, tune=tune, sampler=sampler)
    if not 0 <= seed < 2**63:
        raise bad_input("options", "key seed", "must be from 0 to 2^63 - 1. Choose another.")
    if out is not None:
        folders.check_new(Path(out), RUN_FILE, "run", overwrite)

    for note in inputs.notes:
        log.warning("Note: %s", note)

    # Slow to import, so only once the input is known good.
    from pilchard.inference.states.estimation import fit_for

    with stages_shown(progress):
        fit = fit_for(inputs, seed, not mode, progress)
        for term, operations in fit.density.lacking.items():
            log.warning(
                "Note: Pilchard's fast gradient lacks %s, which %s uses. That term is left to "
                "PyTensor's own gradient, which is slower but gives the same posterior.",
                " and ".join(operations),
                term,
            )
        run, verdict, attempts = checked_fit(fit, inputs, None if mode else settings)
        describe_run(run, inputs, seed, "mode" if mode else "nuts")
        if isinstance(inputs, Assessment) and inputs.own_terms:
            store_terms(run, inputs.own_terms, fit.density.built.added)
        seconds = fit.seconds | {"total": time.perf_counter() - started}
        record(run, verdict=verdict.as_dict(), attempts=attempts, seconds=seconds)
        run.attrs |= {"converged": int(verdict.converged), "gradients": fit.gradients}
        if verdict.converged:
            log.info("The checks passed")
        else:
            log.warning("NOT CONVERGED. %s", " ".join(verdict.problems + verdict.advice))
        for remark in verdict.remarks if mode else ():  # a retry has been announced already
            log.warning("Note: %s", remark)
        if out is not None:
            _write_run(run, Path(out), overwrite, formats)
    return run


def checked_fit(
    fit: "Fit", inputs: Assessment | EggSurvey, settings: Sampling | None, unattended: bool = False
) -> tuple[xr.DataTree, "Verdict", list[dict[str, Any]]]:
    """The run, its verdict and the attempts made. With no `settings`, the mode.

    An `unattended` fit gets a third attempt, since nobody is at hand to change its settings, and
    does not announce its retries.
    """
    from pilchard.diagnostics.convergence import with_earlier_attempts
    from pilchard.diagnostics.rival_modes import with_rivals

    run, verdict, attempts = (
        _sample(fit, inputs, settings, unattended) if settings else _find_mode(fit, inputs)
    )
    # A rival mode is no reason to try again, since longer chains would miss it too.
    verdict = with_rivals(verdict, run["posterior"].to_dataset(), fit.rivals, fit.modes_found)
    return run, with_earlier_attempts(verdict, attempts), attempts


def _add_advice(run: xr.DataTree, inputs: Assessment | EggSurvey) -> xr.DataTree:
    if isinstance(inputs, Assessment) and inputs.config.guideline:
        biomass = current_biomass(run["posterior"])
        run["posterior"]["harvest_guideline"] = harvest_guideline(inputs, biomass)
    return run


def _find_mode(
    fit: "Fit", inputs: Assessment | EggSurvey
) -> tuple[xr.DataTree, "Verdict", list[dict[str, Any]]]:
    from pilchard.diagnostics.convergence import Verdict

    run, mode = fit.mode()
    verdict = Verdict(True)
    if not mode.converged:
        problem = f"The search stopped where the log posterior could still rise, by about {mode.gain:.2g}."
        verdict = Verdict(
            False, [problem], ["Give poorly informed parameters a start or a tighter prior."]
        )
    return _add_advice(run, inputs), verdict, []


def _sample(
    fit: "Fit", inputs: Assessment | EggSurvey, settings: Sampling, unattended: bool
) -> tuple[xr.DataTree, "Verdict", list[dict[str, Any]]]:
    from pilchard.diagnostics.convergence import MIN_CHAINS, check_convergence

    attempts: list[dict[str, Any]] = []
    while True:
        run = _add_advice(fit.sample(settings), inputs)
        log.info("Checking convergence")
        verdict, table = check_convergence(run)
        attempts.append(settings.model_dump() | {"problems": verdict.problems})
        if verdict.converged or len(attempts) == (3 if unattended else 2):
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
        log.log(
            logging.DEBUG if unattended else logging.WARNING,
            "The checks failed. %s Trying once more, with %d draws and a target acceptance of %g.",
            " ".join(verdict.problems),
            settings.draws,
            settings.target_accept,
        )


def update_run(run: xr.DataTree, group: str, folder: Path) -> None:
    """Write a run that has gained a `group` over its earlier self. All files change, or none."""
    from pilchard.reports.opening import results_of
    from pilchard.reports.page import write_report

    log.info("Adding the results to the run and its report")
    with folders.staging(folder / "update") as draft:
        save_group(run, group, folder / RUN_FILE, draft / RUN_FILE)
        write_report(results_of(run), draft, figure_formats(folder), earlier=folder)
        folders.move_into(draft, folder, stale=["figures/review_*.*", "tables/review_*.csv"])


def _write_run(
    run: xr.DataTree, folder: Path, overwrite: bool, formats: Sequence[str] | None
) -> None:
    from pilchard.reports.opening import results_of, write_summary

    log.info("Writing the run" + " and its report" * (formats is not None))
    with folders.staging(folder) as draft:
        save_run(run, draft / RUN_FILE)
        try:
            if formats is None:
                write_summary(results_of(run), draft)
            else:
                from pilchard.reports.page import write_report

                write_report(results_of(run), draft, formats)
            # Another process may have got there first.
            folders.check_new(folder, RUN_FILE, "run", overwrite)
            folders.publish(draft, folder, RUN_ENTRIES)
        except Exception:
            if draft.exists():
                kept = folders.unused_folder(
                    folder.resolve().with_name(f"{folder.name}-unfinished")
                )
                draft.rename(kept)
                log.error("The run could not be finished. Its posterior is kept in %s.", kept)
            raise
