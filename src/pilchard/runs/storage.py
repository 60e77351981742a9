"""The saved run: one DataTree that holds the results and everything that produced them."""

import errno
import io
import json
import logging
import platform
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.config.egg_survey_file import EggSurveyFile
from pilchard.config.model_file import ModelFile
from pilchard.config.seasons import split_by_season
from pilchard.errors import bad_input
from pilchard.models.assessment import Assessment
from pilchard.models.eggs.survey import EggSamples, EggSurvey
from pilchard.models.inputs import Inputs
from pilchard.models.own_terms import OwnTerms, Term
from pilchard.priors.declarations import Prior

FORMAT_VERSION = 2
RUN_FILE = "posterior.nc"
# What each chapter of figures was drawn from, and its captions.
FIGURE_RECORD = ".figures.json"
LIBRARIES = (
    "pilchard",
    "pymc",
    "pytensor",
    "nutpie",
    "arviz",
    "numba",
    "numpy",
    "scipy",
    "pandas",
    "xarray",
)
GROUPS = ("posterior", "posterior_predictive", "log_likelihood", "observed_data")

type RunSource = xr.DataTree | str | PathLike[str]


def describe_run(run: xr.DataTree, inputs: Assessment | EggSurvey, seed: int, method: str) -> None:
    """Attach the inputs, the resolved model and priors, the seed and the library versions."""
    run.attrs |= {
        "format_version": FORMAT_VERSION,
        "kind": "assessment" if isinstance(inputs, Assessment) else "depm",
        "name": inputs.name,
        "method": method,
        "seed": seed,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    versions = {"python": platform.python_version()} | {name: version(name) for name in LIBRARIES}
    record(run, versions=versions)
    store_inputs(run, inputs)
    if isinstance(inputs, Assessment):
        store_rows(run, inputs)


def store_terms(run: xr.DataTree, own: OwnTerms, terms: dict[str, Term]) -> None:
    listed = [asdict(term) for term in terms.values()]
    record(run, own_terms={"function": own.name, "source": own.source, "terms": listed})


def terms_of(run: xr.DataTree) -> dict[str, Term]:
    """The user's own terms that the run was fitted with, by name."""
    listed = recorded(run, "own_terms")["terms"] if "own_terms" in run.attrs else []
    return {term["name"]: Term(**term) for term in listed}


def store_rows(run: xr.DataTree, assessment: Assessment) -> None:
    kinds = assessment.structure.observations.items()
    store_tables(run, "observations", {name: kind.rows for name, kind in kinds})


def store_inputs(run: xr.DataTree, inputs: Assessment | EggSurvey) -> None:
    if isinstance(inputs, Assessment):
        run["constant_data"] = inputs.data
        run.attrs["model"] = inputs.config.written.model_dump_json(exclude_none=True)
        for name, scenario in inputs.scenarios.items():
            run[f"scenarios/{name}"] = xr.Dataset(attrs={"name": scenario.name})
            store_inputs(_group(run, f"scenarios/{name}"), scenario)
    if eggs := inputs.eggs if isinstance(inputs, Assessment) else inputs.samples:
        run.attrs["egg_survey"] = eggs.config.model_dump_json(exclude_none=True)
        store_tables(run, "eggs", eggs.frames)
        record(run, egg_columns={name: list(frame) for name, frame in eggs.frames.items()})
    priors = [
        [name, member, prior.model_dump(exclude_none=True)]
        for name, members in inputs.priors.items()
        for member, prior in members.items()
    ]
    record(run, priors=priors, notes=inputs.notes, texts=inputs.texts, digests=inputs.digests)


def _group(run: xr.DataTree, path: str) -> xr.DataTree:
    return cast(xr.DataTree, run[path])


def store_tables(run: xr.DataTree, group: str, tables: dict[str, pd.DataFrame]) -> None:
    """Replace a group of the run by these tables."""
    run[group] = xr.DataTree.from_dict(
        {
            name: xr.Dataset(
                {column: ("record", _storable(table[column])) for column in table},
                attrs={"columns": json.dumps(list(table))},
            )
            for name, table in tables.items()
        }
    )


def stored_tables(run: xr.DataTree, group: str) -> dict[str, pd.DataFrame]:
    """Empty if the run has no such group."""
    tables = _group(run, group).children if group in run else {}
    return {name: _table(table, recorded(table, "columns")) for name, table in tables.items()}


def _table(stored: xr.DataTree, columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame({column: stored.to_dataset()[column].values for column in columns})


def _storable(column: pd.Series) -> np.ndarray:
    return np.asarray(
        column.to_numpy() if pd.api.types.is_numeric_dtype(column) else column.to_numpy(dtype=str)
    )


def record(run: xr.DataTree, **entries: Any) -> None:
    """Keep structured values as JSON attributes, which netCDF can hold."""
    run.attrs |= {name: json.dumps(value, allow_nan=False) for name, value in entries.items()}


def recorded(run: xr.DataTree, name: str) -> Any:
    return json.loads(run.attrs[name])


def _inputs(run: xr.DataTree) -> list[Any]:
    priors: dict = {}
    for name, member, prior in recorded(run, "priors"):
        priors.setdefault(name, {})[tuple(member)] = Prior.model_validate(prior)
    return [
        run.attrs["name"],
        priors,
        *(recorded(run, name) for name in ("notes", "texts", "digests")),
    ]


def _egg_samples(run: xr.DataTree) -> EggSamples:
    columns = recorded(run, "egg_columns")
    frames = {name: _table(_group(run, f"eggs/{name}"), columns[name]) for name in columns}
    return EggSamples(EggSurveyFile.model_validate(recorded(run, "egg_survey")), frames)


def assessment_of(run: xr.DataTree) -> Assessment:
    """The assessment that was fitted, from the run alone."""
    config = split_by_season(ModelFile.model_validate(recorded(run, "model")))
    return Assessment(
        *_inputs(run),
        config=config,
        scenarios={
            name: assessment_of(_group(run, f"scenarios/{name}")) for name in config.scenarios
        },
        data=run["constant_data"].to_dataset(),
        saved_rows=stored_tables(run, "observations"),
        eggs=_egg_samples(run) if "egg_survey" in run.attrs else None,
    )


def parameter_draws(posterior: xr.Dataset, inputs: Inputs, name: str, *member: str) -> np.ndarray:
    """One member's draws, chain after chain, whether it is estimated or fixed."""
    members = inputs.priors[name]
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    if (fixed := members[member].fixed) is not None:
        return np.full(count, fixed)
    return np.asarray(posterior[name].values.reshape(count, -1)[:, list(members).index(member)])


def flat_draws(variable: xr.DataArray) -> np.ndarray:
    """(draw, ...), chain after chain."""
    return variable.values.reshape(-1, *variable.shape[2:])


def survey_of(run: xr.DataTree) -> EggSurvey:
    return EggSurvey(*_inputs(run), samples=_egg_samples(run))


def save_run(run: xr.DataTree, path: Path) -> None:
    packed = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    encoding = (
        {"/posterior": {"selectivity": packed}} if "selectivity" in run["posterior"] else None
    )
    write_netcdf(run, path, encoding)


def write_netcdf(data: xr.DataTree | xr.Dataset, path: Path, encoding: Any = None) -> None:
    """The file is made in memory, since HDF5 crashes the process if the disk fills while it writes."""
    content = io.BytesIO()
    data.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    # Not as a memoryview, which crashes Python 3.12 if an error's traceback keeps it.
    path.write_bytes(content.getvalue())


def save_group(run: xr.DataTree, group: str, earlier: Path, path: Path) -> None:
    """Write the run, which differs from the file `earlier` only in this group of tables."""
    import h5py

    content = io.BytesIO(earlier.read_bytes())
    with h5py.File(content, "r+") as file:
        current = int(np.ravel(file.attrs["format_version"])[0]) == FORMAT_VERSION
        file.pop(group, None)
    if not current:
        return save_run(run, path)
    for name, table in _group(run, group).children.items():
        table.to_dataset().to_netcdf(content, "a", engine="h5netcdf", group=f"{group}/{name}")
    path.write_bytes(content.getvalue())


def run_file(run: str | PathLike[str]) -> Path:
    path = Path(run)
    return path / RUN_FILE if path.is_dir() else path


def open_run(run: RunSource) -> xr.DataTree:
    """Load a run from its folder or its posterior.nc."""
    if isinstance(run, xr.DataTree):
        if "format_version" not in run.attrs:
            raise bad_input(
                "options",
                "key run",
                "these draws were not made by pilchard.assess, so they lack the model and its data. To "
                "add PyMC terms and keep the report and advice, use pilchard.assess(..., extend=function).",
            )
        return _migrated(run)
    path = run_file(run)
    if not path.is_file():
        raise bad_input(
            path, "", "there is no such file. Name a folder written by pilchard assess."
        )
    if path.suffix == ".toml":
        raise bad_input(
            path, "", "is a model file. Name the run folder that pilchard assess wrote."
        )
    damaged = "Restore it from a copy, or run pilchard assess again."
    try:
        with xr.open_datatree(path, engine="h5netcdf") as stored:
            tree = stored.load()
    except Exception as error:  # HDF5 reports damage through many exception types
        problem = _obstacle(error) or f"is damaged, or not netCDF ({error}). {damaged}"
        raise bad_input(path, "", problem) from None
    if (found := tree.attrs.get("format_version", 0)) > FORMAT_VERSION:
        problem = f"has format {found}, but this release reads {FORMAT_VERSION}. Upgrade Pilchard."
        raise bad_input(path, "", problem)
    if not found or any(group not in tree for group in GROUPS):
        raise bad_input(path, "", f"is not a whole Pilchard run. {damaged}")
    return _migrated(tree)


def has_converged(run: str | PathLike[str]) -> bool:
    """Of a run that is known to open, without loading its draws."""
    with xr.open_dataset(run_file(run), engine="h5netcdf") as root:
        return bool(root.attrs["converged"])


def _migrated(run: xr.DataTree) -> xr.DataTree:
    if run.attrs.get("format_version") == 1:
        from pilchard.runs.migrations import from_format_1

        from_format_1(run := run.copy())
        run.attrs["format_version"] = FORMAT_VERSION
    return run


def _obstacle(error: Exception) -> str | None:
    """Why a file that may well be sound could not be opened, and the remedy."""
    text, number = str(error).lower(), getattr(error, "errno", None)
    if "unable to lock" in text and number not in (None, errno.EAGAIN, errno.EACCES):
        return (
            "is on a disk that does not support file locks. Copy it to a local disk, or set the "
            "environment variable HDF5_USE_FILE_LOCKING to FALSE."
        )
    if "unable to lock" in text or "already open" in text:
        return "is locked by another program, which has it open. Close it there, and try again."
    if isinstance(error, PermissionError):
        return "cannot be read. Close it in any other program, and check that you have permission."
    if isinstance(error, MemoryError):
        return "does not fit in the free memory. Close other programs, and try again."
    return None


def warn_unless_converged(run: xr.DataTree) -> None:
    """For results that are handed over as bare tables."""
    if not run.attrs["converged"]:
        logging.getLogger("pilchard").warning(
            "%s did NOT CONVERGE: do not use these results for advice.", run.attrs["name"]
        )
