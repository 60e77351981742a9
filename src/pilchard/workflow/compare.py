"""Compare saved runs."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from pilchard.errors import bad_input, bad_option
from pilchard.reports.results import Results
from pilchard.runs.storage import RunSource, run_file
from pilchard.workflow import folders
from pilchard.workflow.saved import open_assessment


def compare(
    runs: Sequence[RunSource] | Mapping[str, RunSource],
    out: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
) -> dict[str, pd.DataFrame]:
    """Tables of `timeseries`, the terminal year's `quantities` and `status`, `loo` and `notes`.

    Runs are named by their folders, or by a mapping's keys. With `out`, also write a page there.
    """
    from pilchard.reports.comparing import comparison_tables, write_comparison

    if isinstance(runs, str | PathLike | xr.DataTree) or len(runs) < 2:
        raise bad_option("runs", "there is nothing to compare. Give a list of two runs or more.")
    if out is not None:
        folders.check_new(Path(out), "comparison.html", "comparison", overwrite)
    opened: dict[str, Results] = {}
    for label, run in (runs if isinstance(runs, Mapping) else _named(runs)).items():
        opened[label] = results = Results(open_assessment(run))
        first, base = next(iter(opened.items()))
        if (unit := results.config.units.biomass) != base.config.units.biomass:
            problem = f"is in {unit}, but {first} is in {base.config.units.biomass}. Use one unit."
            raise bad_input(label, "", problem)
    tables = comparison_tables(opened)
    if out is not None:
        with folders.staging(Path(out)) as draft:
            write_comparison(opened, tables, draft)
            folders.move_into(draft, Path(out))
    return tables


def _named(runs: Sequence[RunSource]) -> dict[str, RunSource]:
    names = [
        run.attrs["name"] if isinstance(run, xr.DataTree) else run_file(run).resolve().parent.name
        for run in runs
    ]
    return {
        f"{name} ({number})" if names.count(name) > 1 else name: run
        for number, (name, run) in enumerate(zip(names, runs, strict=True), 1)
    }
