"""Write everything in a run folder that derives from posterior.nc."""

import base64
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from pilchard.diagnostics import convergence
from pilchard.diagnostics.scorecard import series_label
from pilchard.errors import span
from pilchard.priors.resolve import parameter_label
from pilchard.reports import advice_figures, advice_wording, review_figures, wording
from pilchard.reports.colours import RED
from pilchard.reports.data_figures import data_figures
from pilchard.reports.draws import Draws
from pilchard.reports.egg_figures import egg_figures
from pilchard.reports.egg_results import EggResults, egg_estimates
from pilchard.reports.export import input_tables, write_tables
from pilchard.reports.fit_figures import fit_figures
from pilchard.reports.own_terms import own_content
from pilchard.reports.plotting import STYLE, Plot
from pilchard.reports.posterior_figures import distinct_convergence, prior_figures, sampler_figures
from pilchard.reports.process_figures import process_figures
from pilchard.reports.results import Results
from pilchard.reports.stock_figures import fishery_figures, stock_figures
from pilchard.runs.storage import recorded
from pilchard.tables.writing import csv_text, rounded, with_interval

type Chapters = dict[str, Callable[[Any], Iterator[Plot]]]

COMMON_CHAPTERS: Chapters = {
    "eggs": egg_figures,
    "priors": prior_figures,
    "sampler": sampler_figures,
}
STOCK_CHAPTERS: Chapters = {
    "status": advice_figures.status_figures,
    "projection": advice_figures.projection_figures,
    "reference": advice_figures.reference_figures,
    "data": data_figures,
    "stock": stock_figures,
    "fishery": fishery_figures,
    "processes": process_figures,
    "fit": fit_figures,
}
REVIEW_CHAPTERS: Chapters = {
    chapter: partial(review_figures.figures, chapter) for chapter in review_figures.CHAPTERS
}
USUAL_REFITS = {
    "peel": "a retrospective",
    "hindcast": "hindcasts",
    "without": "leaving out data",
    "self-test": "self-tests",
}
# A published value counts as reproduced within this share, which allows for its inputs' rounding.
REPRODUCED = 0.02


def write_report(results: Results | EggResults, folder: Path, formats: Sequence[str] = ()) -> None:
    """summary.json, tables/, figures/ and report.html. Each figure is a PNG, and in these `formats` too."""
    (folder / "summary.json").write_text(json.dumps(results.summary, indent=2) + "\n", "utf-8")
    write_tables(results, folder / "tables")
    (folder / "figures").mkdir(exist_ok=True)
    content = _content(results) | _egg_content(results)
    chapters = COMMON_CHAPTERS
    template = "depm.html"
    if isinstance(results, Results):
        content = content | _stock_content(results)
        chapters = STOCK_CHAPTERS | chapters
        template = "assessment.html"
        if results.review:
            content = content | _review_content(results)
            chapters = chapters | REVIEW_CHAPTERS
    converged = results.verdict.converged
    with figure_style():
        figures = {
            name: [
                save_figure(plot, folder / "figures", converged, formats)
                for plot in chapter(results)
            ]
            for name, chapter in chapters.items()
        }
    (folder / "report.html").write_text(render(template, content | {"figures": figures}), "utf-8")


def figure_style() -> AbstractContextManager:
    backend: dict[Any, Any] = {"backend": matplotlib.get_backend()}
    return matplotlib.rc_context(matplotlib.rcParamsDefault | STYLE | backend)


def render(template: str, content: dict[str, Any]) -> str:
    templates = Environment(
        loader=PackageLoader("pilchard.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "rounded": rounded,
        "with_interval": with_interval,
        "percent": wording.percent,
        "whole_percent": advice_wording.whole_percent,
        "rule_words": advice_wording.rule_words,
    }
    return templates.get_template(template).render(content)


def save_figure(
    plot: Plot, folder: Path, converged: bool, formats: Sequence[str] = ()
) -> dict[str, Any]:
    if not converged:
        style: dict[str, Any] = {"color": RED, "alpha": 0.45, "size": 30, "weight": "bold"}
        plot.figure.text(0.5, 0.5, "NOT CONVERGED", ha="center", va="center", **style)
    path = folder / f"{plot.name}.png"
    if engine := plot.figure.get_layout_engine():  # savefig would first draw it all, to lay it out
        engine.execute(plot.figure)
        plot.figure.set_layout_engine(None)
    for suffix in ("png", *formats):
        plot.figure.savefig(path.with_suffix(f".{suffix}"))
    return {
        "png": base64.b64encode(path.read_bytes()).decode(),
        "alt": plot.alt,
        "caption": plot.caption,
        "shown": plot.shown,
    }


def _content(results: Results | EggResults) -> dict[str, Any]:
    run, worst = results.run, pd.DataFrame()
    if "convergence" in run:
        table = distinct_convergence(results)
        ranked = [
            table.sort_values(name, ascending=name != "rhat", na_position="first").head(3)
            for name in convergence.MEASURES
        ]
        worst = pd.concat(ranked).reset_index().drop_duplicates("element")
    return {
        "results": results,
        "config": results.config,
        "summary": results.summary,
        "verdict": results.verdict,
        "verdict_sentence": wording.verdict_sentence(results),
        "headlines": wording.headlines(results),
        "resting_on_priors": results.parameters.query("rests_on_prior").to_dict("records"),
        "parameters": _grouped(results.parameters, "parameter"),
        "limits": convergence,
        "worst": worst.to_dict("records"),
        "inputs": {name: csv_text(table) for name, table in input_tables(results).items()},
        "versions": recorded(run, "versions"),
        "created": run.attrs["created"],
    }


def _records(tables: dict[str, pd.DataFrame]) -> dict[str, list[dict]]:
    return {name: table.to_dict("records") for name, table in tables.items()}


def _grouped(table: pd.DataFrame, column: str) -> dict[Any, list[dict]]:
    return _records(dict(iter(table.groupby(column, sort=False))))


def _stock_content(results: Results) -> dict[str, Any]:
    fields = results.fitted.structure.fields
    spreads = ["recruitment_sd", *(key[0] for field in fields for key in field.parameters())]
    processes = results.parameters[results.parameters["parameter"].isin(spreads)]
    compared = results.comparison[results.comparison["quantity"].str.startswith(("biomass", "ssb"))]
    return {
        "comparison_sentence": wording.comparison_sentence(results),
        "quantities": wording.quantities(results.config),
        "series": results.config.series,
        "by_year": results.by_year.summary.to_dict("records"),
        "scenarios": _scenarios(results),
        "prior_effects": _prior_effects(results),
        "own_words": partial(advice_wording.suited, config=results.config),
        "advice": _records(results.advice),
        "undirected": [
            results.config.label(name)
            for name, fleet in results.config.written.fleets.items()
            if not fleet.directed
        ],
        "words": advice_wording,
        "fishing_years": span(results.stock.fishing_years),
        "comparison": _grouped(compared, "quantity"),
        "process_parameters": processes.to_dict("records"),
        "own": own_content(results),
        "covariate": float(results.data["harvest_covariate"][-1]),
    }


def _scenarios(results: Results) -> list[dict[Any, Any]]:
    """An earlier release's projection has none."""
    if "scenarios" not in results.advice:
        return []
    config = results.config
    size = "Biomass" if config.production else "SSB"
    return advice_wording.scenario_cells(results.advice, config.units.biomass, size).to_dict(
        "records"
    )


def _prior_effects(results: Results) -> dict[Any, Any]:
    """By prior, for a surplus production model. Those of catchability are nearly flat, and are left out."""
    table, priors = results.prior_effects, results.inputs.priors
    if not results.config.production or table.empty:
        return {}
    flat = [
        parameter_label("catchability", m)
        for m, p in priors["catchability"].items()
        if p.is_default
    ]
    table = table[~table["name"].isin(flat)]
    effects = table.pivot(index="name", columns="quantity", values="change")
    return effects.loc[table["name"].unique()].to_dict("index")


def _review_content(results: Results) -> dict[str, Any]:
    review, tried = results.review, set(results.review["refits"]["kind"])
    shifts = {}
    if "shifts" in review:
        shifts = _grouped(review["shifts"].merge(review["refits"]), "label")
    return {
        # A check that could not be worked out has no table.
        "review": defaultdict(list, _records(review)),
        "shifts": shifts,
        "shifted": [key for key in ("biomass", "f", "harvest_guideline") if key in results.summary],
        "not_tried": [label for kind, label in USUAL_REFITS.items() if kind not in tried],
        "series_label": partial(series_label, results.config),
    }


def _egg_content(results: Draws) -> dict[str, Any]:
    if not results.eggs:
        return {}
    published, classical = results.eggs["published"], results.eggs["classical"]
    stratified = classical.query("quantity == 'stratified_biomass'").set_index("year")
    reproduced = published["difference"].abs() <= REPRODUCED
    return {
        "egg_biomass": egg_estimates(results).query("quantity == 'biomass'").to_dict("records"),
        "stratified": stratified.to_dict("index"),
        "published_count": len(published),
        "unreproduced": published[~reproduced].to_dict("records"),
        "reproduced_within": REPRODUCED,
    }
