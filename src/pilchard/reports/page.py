"""Write everything in a run folder that derives from posterior.nc."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from pilchard.diagnostics import convergence
from pilchard.diagnostics.scorecard import series_label
from pilchard.errors import span
from pilchard.priors.resolve import parameter_label
from pilchard.reports import advice_wording, wording
from pilchard.reports.chapters import Figures
from pilchard.reports.drawing import easel
from pilchard.reports.draws import Draws
from pilchard.reports.egg_results import EggResults, egg_estimates
from pilchard.reports.export import input_tables, write_tables
from pilchard.reports.opening import write_summary
from pilchard.reports.own_terms import own_content
from pilchard.reports.posterior_figures import distinct_convergence
from pilchard.reports.results import Results
from pilchard.runs.storage import recorded
from pilchard.tables.writing import csv_text, rounded, with_interval

USUAL_REFITS = {
    "peel": "a retrospective",
    "hindcast": "hindcasts",
    "without": "leaving out data",
    "self-test": "self-tests",
}
# A published value counts as reproduced within this share, which allows for its inputs' rounding.
REPRODUCED = 0.02
# So few chapters are drawn before a second process would have started.
FEW_CHAPTERS = 4


def write_report(
    results: Results | EggResults,
    folder: Path,
    formats: Sequence[str] = (),
    earlier: Path | None = None,
) -> None:
    """summary.json, tables/, figures/ and report.html. Each figure is a PNG, and in these `formats` too.

    Figures that are up to date in the run folder `earlier` are not drawn again.
    """
    figures = Figures(results, folder / "figures", formats, earlier and earlier / "figures")
    with easel(shared=len(figures.pending) > FEW_CHAPTERS) as opened:
        write_summary(results, folder)
        figures.draw(opened)
        write_tables(results, folder / "tables")
        content, template = _content(results) | _egg_content(results), "depm.html"
        if isinstance(results, Results):
            content, template = content | _stock_content(results), "assessment.html"
            content |= _review_content(results) if results.review else {}
    page = render(template, content | {"figures": figures.for_page()})
    (folder / "report.html").write_text(page, "utf-8")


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
