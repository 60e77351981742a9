"""Fit many variations of an assessment, check each, and keep what finishes."""

import hashlib
import logging
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from pilchard.config.model_file import Sampling
from pilchard.inference.progress import progress_bar
from pilchard.models.alterations import with_observations
from pilchard.models.assessment import Assessment
from pilchard.runs.assessment_run import MANAGED
from pilchard.runs.code_digest import code_digest
from pilchard.runs.storage import store_inputs, write_netcdf
from pilchard.workflow import folders
from pilchard.workflow.attempts import checked_fit
from pilchard.workflow.pool import Pool

log = logging.getLogger("pilchard")

# Kept beside each estimated parameter.
KEPT = (*MANAGED, "expected_index", "expected_survey_numbers")
# PyTensor's settings and the limit on BLAS threads belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()
# Code in any other part of the package may change a refit, or its verdict.
NOT_FITTING = ("cli", "reports")


def _code_digest() -> str:
    return code_digest(without=NOT_FITTING)


@dataclass(frozen=True)
class Refit:
    """With no `sampling`, only the mode is found. These alone decide the result, wherever it runs.

    With a `truth`, the last year's observations are first simulated from it, and returned as `drawn_*`.
    """

    assessment: Assessment
    sampling: Sampling | None
    seed: int
    truth: xr.Dataset | None = None
    code: str = field(default_factory=_code_digest)

    def digest(self) -> str:
        inputs = xr.DataTree()
        store_inputs(inputs, self.assessment)
        settings = [inputs.attrs.get(key) for key in ("model", "priors", "egg_survey")]
        if own := self.assessment.own_terms:
            settings += [own.source, own.run, own.unseen]
        digest = hashlib.sha256(repr((settings, self.sampling, self.seed, self.code)).encode())
        inputs["truth"] = self.truth or xr.Dataset()
        for group in inputs.subtree:
            for name, variable in sorted(group.variables.items()):
                digest.update(repr((name, variable.values.tolist())).encode())
        return digest.hexdigest()


def seed_for(seed: int, name: str) -> int:
    """A seed of its own for each name, which does not depend on what else is fitted."""
    return int.from_bytes(hashlib.sha256(f"{seed} {name}".encode()).digest()[:7])


def fit_one(refit: Refit) -> xr.Dataset:
    """The draws that are kept, with the attributes `converged`, `problems`, `attempts` and `left_out`."""
    from pilchard.inference.observing import observe_last_year
    from pilchard.inference.states.estimation import fit_for

    if refit.code != _code_digest():
        raise RuntimeError(
            "this worker has a different version of Pilchard. Install the same one on all"
        )
    with _ONE_AT_A_TIME:
        assessment, drawn = refit.assessment, {}
        if refit.truth:
            drawn = observe_last_year(assessment, refit.truth, np.random.default_rng(refit.seed))
            assessment = with_observations(assessment, drawn)
        try:
            fit = fit_for(assessment, refit.seed, bool(refit.sampling), predictive=False)
            run, verdict, attempts = checked_fit(fit, assessment, refit.sampling, unattended=True)
        except Exception as error:
            kept = _failed(error)
        else:
            posterior = run["posterior"].to_dataset()
            kept = posterior[[name for name in (*KEPT, *assessment.priors) if name in posterior]]
            kept.attrs = {
                "converged": int(verdict.converged),
                "problems": " ".join(verdict.problems),
                "attempts": len(attempts),
                "left_out": ", ".join(fit.density.built.left_out),
            }
    for name, values in drawn.items():
        kept[f"drawn_{name}"] = (f"drawn_{name}_row", "age")[: values.ndim], values
    return kept


def _failed(error: Exception) -> xr.Dataset:
    problem = f"Failed: {str(error).rstrip('.') or type(error).__name__}."
    return xr.Dataset(attrs={"converged": 0, "problems": problem, "attempts": 0, "left_out": ""})


def run_refits(
    refits: Mapping[str, Refit], pool: Pool, store: Path | None, progress: bool = False
) -> dict[str, xr.Dataset]:
    """Each refit's draws, from `store` if they are there. One that failed has only the attributes."""
    paths = (
        {name: store / f"{refit.digest()[:24]}.nc" for name, refit in refits.items()}
        if store
        else {}
    )
    done = {name: saved for name, path in paths.items() if (saved := _read(path)) is not None}
    if done:
        log.info("%d of %d refits are already in %s", len(done), len(refits), store)
    pending = {name: refit for name, refit in refits.items() if name not in done}
    with progress_bar("Refitting", len(pending), progress) as advance:
        for name, result in pool(fit_one, pending) if pending else ():
            if isinstance(result, Exception):
                result = _failed(result)
            if store and "ssb" in result:
                with folders.staging(paths[name]) as draft:
                    write_netcdf(result, draft / "refit.nc")
                    (draft / "refit.nc").replace(paths[name])
            done[name] = result
            advance(1)
            if terms := result.attrs["left_out"]:
                log.info("%s: fitted without %s, whose years it lacks or predicts", name, terms)
            count, attempts = f"({len(done)} of {len(refits)})", result.attrs["attempts"]
            if not result.attrs["converged"]:
                log.warning("%s: did not converge %s. %s", name, count, result.attrs["problems"])
            elif refits[name].sampling:
                log.info(
                    "%s: converged%s %s", name, f" at attempt {attempts}" * (attempts > 1), count
                )
    return {name: done[name] for name in refits}


def _read(path: Path) -> xr.Dataset | None:
    with suppress(Exception):  # absent or damaged, and so to be fitted again
        saved = xr.load_dataset(path, engine="h5netcdf")
        if np.isfinite(saved["ssb"]).all():
            return saved
    return None
