"""Write a run's tables as CSV."""

from pathlib import Path

import pandas as pd

from pilchard.reports.egg_results import EggResults, egg_estimates
from pilchard.reports.own_terms import term_estimates
from pilchard.reports.results import Results
from pilchard.tables.writing import write_csv


def _egg_tables(results: Results | EggResults, estimates: bool) -> dict[str, pd.DataFrame]:
    """An egg survey's classical and published `estimates`, or else its samples."""
    frames = results.eggs.frames if results.eggs else {}
    names = [name for name in frames if (name in ("classical", "published")) == estimates]
    return {f"egg_{name}": frames[name] for name in names if len(frames[name])}


def input_tables(results: Results | EggResults) -> dict[str, pd.DataFrame]:
    """The inputs as the model saw them, gathered by the dimensions they share."""
    tables = _egg_tables(results, estimates=False)
    if isinstance(results, EggResults):
        return tables
    data = results.data
    groups = {
        "biology": ("year", "age"),
        "fleets": ("fleet", "year"),
        "fleets_at_age": ("fleet", "year", "age"),
        "surveys": ("survey", "year"),
        "surveys_at_age": ("survey", "year", "age"),
        "covariates": ("covariate", "year"),
        "years": ("year",),
    }
    for name, dims in groups.items():
        if results.config.production and ("age" in dims or name == "years"):
            continue
        variables = [key for key, variable in data.data_vars.items() if variable.dims == dims]
        table = data[variables].to_dataframe(dims).dropna(axis=1, how="all")
        if not table.empty:
            tables[name] = table.reset_index()
    return tables


def result_tables(results: Results | EggResults) -> dict[str, pd.DataFrame]:
    tables = {"timeseries": results.timeseries, "parameters": results.parameters}
    if isinstance(results, Results):
        tables |= {"summary": results.by_year.summary, "status": results.by_year.status}
        if not results.config.production:
            tables["selectivity"] = results.selectivity
            tables |= {name: results.table(name) for name in ("numbers", "f_at_age")}
        tables["fleet_f"] = results.table("fleet_f")
        tables |= {"prior_effects": results.prior_effects} if len(results.prior_effects) else {}
        tables |= {"process_deviations": results.deviations} if len(results.deviations) else {}
        tables |= {"varying": results.varying} if len(results.varying) else {}
        tables |= {f"fit_{name}": table for name, table in results.fits.items()}
        tables |= {"comparison": results.comparison} if results.config.comparison else {}
        tables |= {"egg_survey": egg_estimates(results)} if results.eggs else {}
        tables |= {"own_terms": own} if len(own := term_estimates(results)) else {}
        tables["reference_points"] = results.reference_points
        tables |= {f"advice_{name}": table for name, table in results.advice.items()}
        tables |= {f"review_{name}": each for name, each in results.review.items() if each.shape[1]}
    tables |= _egg_tables(results, estimates=True)
    if "convergence" in results.run:
        tables["convergence"] = results.run["convergence"].to_dataset().to_dataframe().reset_index()
    for name in (name for name in tables if name.startswith("advice_")):
        if results.at_mode and name != "advice_settings":
            tables[name] = tables[name].assign(warning="MODE ONLY: risks are misstated")
    if not results.verdict.converged:
        tables = {name: table.assign(warning="NOT CONVERGED") for name, table in tables.items()}
    return tables


def write_tables(results: Results | EggResults, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    inputs = {f"input_{name}": table for name, table in input_tables(results).items()}
    for name, table in (result_tables(results) | inputs).items():
        write_csv(table, folder / f"{name}.csv")
