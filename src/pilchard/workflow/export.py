"""Hand a run on to another program."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import xarray as xr
from pydantic import Field

from pilchard.config.sections import Section, validate
from pilchard.errors import bad_input, bad_option
from pilchard.reports.draw_table import draw_table
from pilchard.reports.flr import flstock_table
from pilchard.reports.results import Results
from pilchard.reports.standard_graphs import Submission, standard_graphs
from pilchard.runs.storage import RunSource, run_file
from pilchard.tables.writing import write_csv
from pilchard.workflow import folders
from pilchard.workflow.saved import open_assessment

FILES = {"draws": "draws.csv", "flr": "flstock.csv", "sag": "standard_graphs.xml"}
FLR_DRAWS = 100


class _Settings(Section):
    to: Literal["draws", "flr", "sag"]
    draws: Annotated[int, Field(ge=1)] | None


def export(
    run: RunSource,
    to: str,
    out: str | PathLike[str] | None = None,
    *,
    draws: int | None = None,
    variables: Sequence[str] = (),
    overwrite: bool = False,
    **submission: Any,
) -> Path:
    """Write one file, by default in the run's folder `exports`, and return its path.

    `to` is "draws", for a CSV of all the draws or of so many `draws`, with the usual quantities or these
    `variables`; "flr", for the long table of an FLStock, by default of 100 draws; or "sag", for ICES's
    standard graphs. That needs a `stock_code` and a `contact`, and may have an `assessment_year`, `category`,
    `purpose`, `model_type` and `model_name`.
    """
    to = validate(_Settings, {"to": to, "draws": draws}, Path("options")).to
    submission = {key: value for key, value in submission.items() if value is not None}
    unused = dict.fromkeys(submission, "sag") | ({"variables": "draws"} if variables else {})
    for key, kind in (unused | ({"draws": "draws or flr"} if draws else {})).items():
        if to not in kind.split():
            raise bad_option(key, f"is for an export to {kind}. Leave it out.")
    results = Results(open_assessment(run))
    path = _destination(run, to, out, results.verdict.converged)
    if path.is_dir() or (path.exists() and not overwrite):
        remedy = "Name another file" + ", or add --overwrite." if path.is_file() else "Name a file."
        raise bad_input(path, "", f"already exists. {remedy}")
    total = results.stock.count
    if (draws or 0) > total:
        raise bad_option("draws", f"the run has only {total}. Ask for fewer.")
    folders.check_writable(path)
    if to == "sag":
        content = standard_graphs(results, validate(Submission, submission, Path("options")))
    elif to == "flr":
        table = flstock_table(results.fitted, draws or min(total, FLR_DRAWS))
    else:
        table = draw_table(
            results, [variables] if isinstance(variables, str) else variables, draws or total
        )
        table = table if results.verdict.converged else table.assign(warning="NOT CONVERGED")
    with folders.staging(path) as draft:
        if to == "sag":
            (draft / path.name).write_bytes(content)
        else:
            write_csv(table, draft / path.name)
        folders.move_into(draft, path.parent)
    return path


def _destination(run: RunSource, to: str, out: str | PathLike[str] | None, converged: bool) -> Path:
    if out is not None:
        return Path(out)
    if isinstance(run, xr.DataTree):
        raise bad_option("out", "a run in memory has no folder. Name a file.")
    return run_file(run).parent / "exports" / ("NOT-CONVERGED-" * (not converged) + FILES[to])
