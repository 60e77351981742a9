"""Several runs side by side."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from pilchard.diagnostics.evidence import ESTIMATE
from pilchard.diagnostics.influence import MAX_PARETO_K, loo_table
from pilchard.models.definitions import definitions
from pilchard.models.observations.ages import AgeCompositions
from pilchard.priors.resolve import parameter_label
from pilchard.reports.advice_wording import in_percent
from pilchard.reports.chapters import save_figure
from pilchard.reports.colours import line_style
from pilchard.reports.drawing import figure_style
from pilchard.reports.page import render
from pilchard.reports.plotting import Plot, from_zero, panels, shade
from pilchard.reports.results import Results
from pilchard.reports.wording import quantities
from pilchard.runs.assessment_run import MANAGED, SERIES
from pilchard.tables.writing import write_csv

# With more runs than this, their intervals would hide one another.
MOST_BANDS = 3


def comparison_tables(runs: Mapping[str, Results]) -> dict[str, pd.DataFrame]:
    """`timeseries`, the terminal year's `quantities` and `status`, `loo`, and `notes` on differences."""
    last = [
        {"run": label, "quantity": name, "year": run.fitted.year_of(name), **run.summary[name]}
        for label, run in runs.items()
        for name in MANAGED
        if name in run.summary
    ]
    status = [
        {"run": label, "quantity": name, "year": run.fitted.year_of(name)}
        | {key: point[key] for key in (*ESTIMATE, "exists")}
        for label, run in runs.items()
        for name in run.reference.status
        if (point := run.summary["reference_points"][name])["exists"] >= 0.5
    ]
    loo, notes = _loo(runs)
    series = [run.timeseries.assign(run=label) for label, run in runs.items()]
    tables = {
        "timeseries": pd.concat(series, ignore_index=True),
        "quantities": pd.DataFrame(last),
        "status": pd.DataFrame(status, columns=["run", "quantity", "year", *ESTIMATE, "exists"]),
    }
    for table in tables.values():
        table["converged"] = table["run"].map({k: run.verdict.converged for k, run in runs.items()})
    notes = _differences(runs) + notes + _changed_priors(runs)
    return tables | {"loo": loo, "notes": pd.DataFrame({"note": notes}, dtype=str)}


def terminal_year(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([tables[name] for name in ("quantities", "status") if len(tables[name])])


def _differences(runs: Mapping[str, Results]) -> list[str]:
    (first, base), *others = runs.items()
    notes = [f"{name} did NOT CONVERGE." for name in runs if not runs[name].verdict.converged]
    notes += [f"{name} is a mode, not a posterior median." for name in runs if runs[name].at_mode]
    notes += [
        f"{label}: {quantities(run.config)[name][0]} exists in only {exists:.0%} of the draws."
        for label, run in runs.items()
        for name in run.reference.status
        if (exists := run.summary["reference_points"][name]["exists"]) < 0.99
    ]
    for label, run in others:
        year, f_year = run.config.years[1], run.fitted.f_year
        if year != base.config.years[1]:
            notes.append(f"{label} ends in {year}, and {first} in {base.config.years[1]}.")
        elif f_year != base.fitted.f_year:
            notes.append(f"{label} has F for {f_year}, and {first} for {base.fitted.f_year}.")
        if run.fmsy_label != base.fmsy_label:
            notes.append(
                f"{label} judges overfishing against {run.fmsy_label}, and {first} against "
                f"{base.fmsy_label}."
            )
        ours, theirs = definitions(base.config), definitions(run.config)
        if unlike := [name for name in ours if ours[name] != theirs[name]]:
            notes.append(f"{label} differs from {first} in how it defines {', '.join(unlike)}.")
    return notes


def _changed_priors(runs: Mapping[str, Results]) -> list[str]:
    """For each parameter that a run shares with the first, the first of its priors that differs."""
    (first, base), *others = runs.items()
    changes: dict[tuple[str, str], str] = {}
    for label, run in others:
        for name, members in run.inputs.priors.items():
            for member, prior in members.items():
                own = prior.describe()
                theirs = base.inputs.priors.get(name, {}).get(member, prior).describe()
                if theirs != own:
                    note = f"{label} has {parameter_label(name, member)} {own}, against {theirs} in {first}."
                    changes.setdefault((label, name), note)
    return list(changes.values())


def _observations(run: Results) -> tuple:
    """Log scores compare only for the same values, and for compositions, as the same counts or shares."""
    ages = run.fitted.structure[AgeCompositions]
    rows, shares = ages.rows, ages.observed
    measure = np.where(rows["counts"], rows["size"], 0.0)
    observed = run.run["observed_data"].to_dataset()
    values = [
        (name, [each[dim].values.tolist() for dim in each.dims], each.values.tolist())
        for name, each in sorted(observed.items())
    ]
    return repr(values), measure.tobytes(), np.isnan(shares).tobytes()


def _loo(runs: Mapping[str, Results]) -> tuple[pd.DataFrame, list[str]]:
    groups: dict[tuple, list[str]] = {}
    for label, run in runs.items():
        if not run.at_mode and run.verdict.converged:
            groups.setdefault(_observations(run), []).append(label)
    rows = []
    for number, labels in enumerate((group for group in groups.values() if len(group) > 1), 1):
        loos = {label: loo_table(runs[label].fitted) for label in labels}
        best = max(loos.values(), key=lambda loo: loo["elpd"].sum())
        for label, loo in loos.items() if len(best) else ():
            gap = (loo["elpd"] - best["elpd"]).to_numpy()
            unreliable = int((loo["pareto_k"] > MAX_PARETO_K).sum())
            score = loo["elpd"].sum(), gap.sum(), gap.std() * len(gap) ** 0.5
            rows.append((number, label, *score, unreliable, len(gap)))
    table = pd.DataFrame(
        rows, columns=["group", "run", "elpd", "difference", "se", "unreliable", "observations"]
    )
    alone = [label for label in runs if label not in set(table["run"])]
    reason = "it needs converged posteriors that were fitted to exactly the same observations"
    return table, [f"No LOO for {', '.join(alone)}: {reason}."] if alone else []


def _trajectories(runs: Mapping[str, Results]) -> Plot:
    names = [name for name in SERIES if any(name in run.series for run in runs.values())]
    figure, grid = panels(len(names), height=2.9)
    for axes, name in zip(grid, names, strict=True):
        for number, (label, run) in enumerate(runs.items()):
            rows, style = run.timeseries.query("quantity == @name"), line_style(number)
            label += "" if run.verdict.converged else " (NOT CONVERGED)"
            axes.plot(rows["year"], rows["median"], label=label, **style)
            if number == 0 or len(runs) <= MOST_BANDS:
                shade(axes, rows["year"], (rows["lower"], rows["upper"]), style["color"], 0.15)
        title, unit = quantities(next(iter(runs.values())).config)[name]
        from_zero(axes, unit, title)
    bands = "their 95% intervals" if len(runs) <= MOST_BANDS else "the first run's 95% interval"
    alt = "The main time series, with a line for each run."
    return Plot("trajectories", figure, alt, f"Medians, with {bands}.", legend_columns=3)


def write_comparison(
    runs: Mapping[str, Results], tables: dict[str, pd.DataFrame], folder: Path
) -> None:
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    with figure_style():
        figure = save_figure(_trajectories(runs), folder, converged=True)
    first = next(iter(runs.values()))
    last = terminal_year(tables).set_index(["run", "quantity"]).to_dict("index")
    changed = _changed_priors(runs)
    content = {
        "runs": runs,
        "results": first,
        "figures": {"trajectories": [figure]},
        "quantities": {name: quantities(first.config)[name] for _, name in last},
        "last": {
            key: in_percent(row) if key[1] == "depletion" else row for key, row in last.items()
        },
        "loo": tables["loo"].to_dict("records"),
        "notes": [note for note in tables["notes"]["note"] if note not in changed],
        "changed_priors": changed,
    }
    (folder / "comparison.html").write_text(render("comparison.html", content), "utf-8")
