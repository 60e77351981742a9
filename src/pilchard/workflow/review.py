"""Review a saved run: plan its refits, run them, and judge the results."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from pilchard.advice.production import stock_of
from pilchard.advice.reference import ReferencePoints
from pilchard.config.model_file import Sampling
from pilchard.config.sections import Section, validate, with_options
from pilchard.diagnostics import calibration, conflict, influence, residuals, retrospective
from pilchard.diagnostics.scorecard import Tables, scorecard, series_label, survived
from pilchard.errors import bad_input
from pilchard.inference.progress import stages_shown
from pilchard.models import alterations
from pilchard.models.assessment import Assessment
from pilchard.models.observations.kind import INTERVAL
from pilchard.models.own_terms import Extension
from pilchard.runs.assessment_run import SERIES, Fitted
from pilchard.runs.storage import RunSource, flat_draws, recorded
from pilchard.workflow.pool import open_pool
from pilchard.workflow.refits import Refit, run_refits, seed_for
from pilchard.workflow.repeating_terms import with_terms_again
from pilchard.workflow.saved import SavedRun

log = logging.getLogger("pilchard")

# A peel keeps at least so many years.
MIN_YEARS = 5
Count = Annotated[int, Field(ge=0, le=10_000)]


class _Counts(Section):
    peels: Count
    hindcasts: Count
    self_tests: Count
    calibrations: Count


@dataclass(frozen=True)
class _Planned:
    kind: str
    label: str
    assessment: Assessment


def review(
    run: RunSource,
    *,
    peels: int = 5,
    hindcasts: int = 5,
    leave_out: bool = True,
    scenarios: bool = True,
    self_tests: int = 5,
    calibrations: int = 0,
    draws: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    extend: Extension | None = None,
) -> dict[str, pd.DataFrame]:
    """Run a review panel's checks, and return their tables, of which `scorecard` is the summary.

    The tables are added to the run, and if it is in a folder, to its report. Finished refits are kept
    there too, and are not repeated. They run on `workers` local processes, or on the Dask cluster
    whose `scheduler` has this address. A run with terms of your own needs their function again, as `extend`.
    """
    saved = SavedRun(run)
    base, seed = Fitted(saved.run), int(saved.run.attrs["seed"])
    if base.at_mode:
        problem = "holds only a mode. Run pilchard assess without --mode, then review that."
        raise bad_input(saved.name, "", problem)
    given = {"peels": peels, "hindcasts": hindcasts, "self_tests": self_tests}
    counts = validate(_Counts, given | {"calibrations": calibrations}, Path("options"))
    last_attempt = recorded(saved.run, "attempts")[-1]
    del last_attempt["problems"]
    sampling = with_options(Sampling(**last_attempt), draws=draws)

    base.assessment = with_terms_again(base, extend)
    plan = _shorter(base, counts) | (_left_out(base) if leave_out else {})
    for name, scenario in base.assessment.scenarios.items() if scenarios else ():
        if (settings := base.config.scenarios[name]).reviewed:
            plan[f"scenario {name}"] = _Planned("scenario", settings.label or name, scenario)
    replicates = {}
    for kind, simulate, count in (
        ("self-test", calibration.self_tests, counts.self_tests),
        ("calibration", calibration.from_prior, counts.calibrations),
    ):
        for number, replicate in enumerate(simulate(base, count, seed_for(seed, kind)), 1):
            name = f"{kind} {number}"
            replicates[name] = replicate
            plan[name] = _Planned(kind, name, replicate.assessment)

    refits = {
        name: Refit(each.assessment, sampling, seed_for(seed, name)) for name, each in plan.items()
    }
    with stages_shown(progress), open_pool(scheduler, workers) as pool:
        log.info("Reviewing %s with %d refits", base.assessment.name, len(plan))
        fits = run_refits(refits, pool, saved.refits, progress)
    tables = _tables(base, plan, fits, replicates, np.random.default_rng(seed))
    return saved.add("review", tables)


def _shorter(base: Fitted, counts: _Counts) -> dict[str, _Planned]:
    assessment, (first, last) = base.assessment, base.config.years
    earliest = first + max(MIN_YEARS, base.config.recruitment_lag + 2) - 1
    if counts.peels > max(last - earliest, 0):
        problem = (
            f"a peel must end in {earliest} or later. Ask for at most {max(last - earliest, 0)}."
        )
        raise bad_input("options", "key peels", problem)
    plan = {
        f"peel {year}": _Planned(
            "peel", f"the peel to {year}", alterations.through(assessment, year)
        )
        for year in range(last - 1, last - 1 - counts.peels, -1)
    }
    years = {
        int(year)
        for each in base.structure.indices
        for year in each.rows["year"][each.rows.duplicated(each.over_time)]
        if year > earliest
    }
    for year in sorted(years, reverse=True)[: counts.hindcasts]:
        plan[f"hindcast {year}"] = _Planned(
            "hindcast", f"the hindcast of {year}", alterations.predicting(assessment, year)
        )
    return plan


def _left_out(base: Fitted) -> dict[str, _Planned]:
    plan = {}
    for kind in (each for each in base.observations.values() if each.optional):
        for group in kind.rows["group"].unique():
            label = f"Without {series_label(base.config, group)} {kind.tag}".removesuffix(" index")
            altered = alterations.without(base.assessment, kind.name, group)
            plan[f"without {group} {kind.tag}"] = _Planned("without", label, altered)
    if base.assessment.eggs:
        altered = alterations.without_eggs(base.assessment)
        plan["without eggs"] = _Planned("without", "Without the egg survey", altered)
    if base.assessment.own_terms:
        altered = replace(base.assessment, own_terms=None, scenarios={})
        plan["without own terms"] = _Planned("without", "Without your own terms", altered)
    return plan


def _tables(
    base: Fitted,
    plan: dict[str, _Planned],
    fits: dict[str, xr.Dataset],
    replicates: dict[str, calibration.Replicate],
    rng: np.random.Generator,
) -> Tables:
    def converged(*kinds: str) -> dict[str, xr.Dataset]:
        return {
            name: fit
            for name, fit in fits.items()
            if plan[name].kind in kinds and fit.attrs["converged"]
        }

    outcomes = ["converged", "attempts", "problems"] + ["left_out"] * bool(
        base.assessment.own_terms
    )
    refits = [
        (name, each.kind, each.label, *map(fits[name].attrs.get, outcomes))
        for name, each in plan.items()
    ]
    left_out = converged("without")
    without = {
        s: left_out[name]
        for s in base.config.written.surveys
        for kind in base.structure.indices
        if (name := f"without {s} {kind.tag}") in left_out
    }
    # Calibration keeps unconverged fits: leaving out the hard cases would flatter it.
    calibrated = {
        name: fit for name, fit in fits.items() if plan[name].kind == "calibration" and "ssb" in fit
    }
    hindcasts = [(plan[name].assessment, fit) for name, fit in converged("hindcast").items()]
    assessments = {name: each.assessment for name, each in plan.items()}

    @cache
    def status() -> pd.DataFrame:
        points = ReferencePoints(stock_of(base))
        return points.draws()[points.status]

    # The tables behind each line of the scorecard.
    checks: dict[tuple[str, ...], Callable[[], Tables]] = {
        ("Retrospective",): lambda: {"peels": retrospective.peel_table(base, converged("peel"))},
        ("Hindcast",): lambda: {"hindcasts": retrospective.hindcast_table(hindcasts)},
        ("Residuals",): lambda: residuals.residual_tables(base, rng),
        ("Conflict between indices",): lambda: conflict.conflict_tables(base, without, rng),
        ("Leaving out a data set", "Scenarios"): lambda: {
            "shifts": influence.shift_table(base, converged("without", "scenario"), assessments)
        },
        ("Influential observations",): lambda: {"loo": influence.loo_table(base)},
        ("Sensitivity to priors",): lambda: {
            "sensitivity": influence.sensitivity_table(base, status())
        },
        ("Moving a prior by its SD",): lambda: {
            "prior_shifts": influence.prior_shift_table(base, status())
        },
        ("Priors against the data",): lambda: {
            "prior_conflict": influence.prior_conflict_table(base)
        },
        ("Self-tests",): lambda: {
            "self_tests": calibration.rank_table(base, replicates, converged("self-test"))
        },
        ("Calibration",): lambda: {
            "calibration": calibration.rank_table(base, replicates, calibrated)
        },
    }
    tables = {
        "refits": pd.DataFrame(refits, columns=["refit", "kind", "label", *outcomes]),
        "trajectories": _trajectories(converged("peel", "without", "scenario")),
    }
    failures: dict[str, str] = {}
    for names, work_out in checks.items():
        with survived(failures, *names):
            tables |= work_out()
    return {"scorecard": scorecard(base.config, tables, failures)} | tables


def _trajectories(fits: dict[str, xr.Dataset]) -> pd.DataFrame:
    rows = [
        (refit, name, year, *estimate)
        for refit, fit in fits.items()
        for name in SERIES
        if name in fit
        for year, estimate in zip(
            fit["year"].values,
            np.quantile(flat_draws(fit[name]), (0.5, *INTERVAL), axis=0).T,
            strict=True,
        )
    ]
    return pd.DataFrame(rows, columns=["refit", "quantity", "year", "median", "lower", "upper"])
