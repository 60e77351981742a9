"""The results of a saved run of either kind."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from pilchard.reports.egg_results import EggResults
from pilchard.reports.results import Results
from pilchard.runs.storage import RunSource, open_run, warn_unless_converged


def results_of(run: RunSource) -> Results | EggResults:
    tree = open_run(run)
    return EggResults(tree) if tree.attrs["kind"] == "depm" else Results(tree)


def write_summary(results: Results | EggResults, folder: Path) -> None:
    (folder / "summary.json").write_text(json.dumps(results.summary, indent=2) + "\n", "utf-8")


def timeseries(run: RunSource) -> pd.DataFrame:
    """Biomass, SSB, recruitment and F by year: `quantity, year, median, lower, upper` (95%)."""
    results = results_of(run)
    warn_unless_converged(results.run)
    return results.timeseries


def summary(run: RunSource) -> dict[str, Any]:
    """The convergence verdict and the terminal year's results, as in summary.json."""
    return results_of(run).summary
