"""Figures of a review."""

from collections.abc import Callable, Iterator
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from pilchard.diagnostics.calibration import BINS, RANKS, uniformity
from pilchard.diagnostics.influence import MAX_PARETO_K
from pilchard.diagnostics.retrospective import mase
from pilchard.diagnostics.scorecard import MAX_SENSITIVITY, series_label
from pilchard.reports.colours import BLACK, BLUE, GREY, ORANGE, RED, SKY, line_style
from pilchard.reports.plotting import (
    Plot,
    band,
    dots,
    from_zero,
    panels,
    plain_numbers,
    whole_numbers,
)
from pilchard.reports.results import Results
from pilchard.reports.wording import quantities
from pilchard.runs.assessment_run import STATUS

SHOWN_YEARS, MOST_BARS = 15, 18
OVERLAID = {"without": "each data set left out", "scenario": "each scenario"}


def figures(chapter: str, results: Results) -> Iterator[Plot]:
    """A check that was not made, or could not be worked out, has no rows and so no figure."""
    for name, plot in CHAPTERS[chapter].items():
        if len(_refits(results, name) if name in OVERLAID else results.review.get(name, ())):
            yield plot(results)


def _refits(results: Results, kind: str) -> pd.DataFrame:
    return results.review["trajectories"].merge(results.review["refits"].query("kind == @kind"))


def _overlaid(results: Results, kind: str, since: int = 0) -> Figure:
    figure, grid = panels(len(results.config.series), height=2.8)
    for axes, name in zip(grid, results.config.series, strict=True):
        full = results.history.query("quantity == @name and year >= @since")
        band(axes, full["year"], full, "Full run", BLACK)
        refits = _refits(results, kind).query("quantity == @name and year >= @since")
        fits = refits.groupby("label", sort=False)
        for number, (label, fit) in enumerate(fits):
            style = line_style(number)
            if kind == "peel":
                style = {"color": colormaps["viridis"](0.85 * number / len(fits))}
                label = f"To {fit['year'].max()}"
                at = results.fitted.year_of(name) - results.config.years[1] - 1
                axes.plot(fit["year"].iloc[at], fit["median"].iloc[at], "o", ms=4, **style)
            axes.plot(fit["year"], fit["median"], lw=1.3, label=label, **style)
        title, unit = quantities(results.config)[name]
        from_zero(axes, unit, title)
    return figure


def _refitted(kind: str, results: Results) -> Plot:
    alt = f"The main time series, with {OVERLAID[kind]}."
    caption = f"Posterior medians with {OVERLAID[kind]}, against the full run and its 95% interval."
    return Plot(f"review_{kind}", _overlaid(results, kind), alt, caption, legend_columns=3)


def _peels(results: Results) -> Plot:
    peels = results.review["peels"]
    since = min(results.config.years[1] - SHOWN_YEARS, peels["year"].min() - 2)
    figure = _overlaid(results, "peel", since)
    for axes, name in zip(figure.axes, results.config.series, strict=True):
        axes.set_title(f"rho {peels['bias'][peels['quantity'] == name].mean():+.2f}", loc="right")
    return Plot(
        "review_peels",
        figure,
        "The last years of the main time series, refitted with years of data removed.",
        "The assessment as it would have stood in earlier years. Mohn's rho is the mean relative distance "
        "of the dots from the black line. Dots that all lie on one side mean a lasting bias.",
    )


def _index_axes(results: Results, axes: Axes, source: str, note: str = "") -> None:
    axes.set(title=fill(results.config.label(source) + note, 44), xlabel="Year", yscale="log")
    axes.set_ylabel("Index (log scale)")
    plain_numbers(axes.yaxis)
    whole_numbers(axes.xaxis, 5)


def _predicted(axes: Axes, x: Any, rows: pd.DataFrame, interval: str, median: str) -> None:
    """Medians as dashes on bars for their intervals, with these labels."""
    axes.vlines(x, rows["lower"], rows["upper"], color=SKY, alpha=0.6, lw=6, label=interval)
    axes.plot(x, rows["median"], "_", color=BLUE, ms=12, mew=2, label=median)


def _hindcasts(results: Results) -> Plot:
    sources = list(results.review["hindcasts"].groupby("source", sort=False))
    figure, grid = panels(len(sources), height=2.5)
    for axes, (source, rows) in zip(grid, sources, strict=True):
        _predicted(axes, rows["year"], rows, "95% predictive interval", "Predicted")
        axes.plot(rows["year"], rows["naive"], "x", color=ORANGE, label="Previous value")
        dots(axes, rows["year"], rows["observed"], 4)
        _index_axes(results, axes, source, f": MASE {mase(rows):.2f}")
    return Plot(
        "review_hindcasts",
        figure,
        "Predicted and observed values of each index in its last years.",
        "Each index predicted from earlier years' data and that year's catch. A mean absolute scaled "
        "error (MASE) below 1 means that the model did better than repeating the previous value.",
    )


def _histogram(axes: Axes, shares: np.ndarray, bins: int) -> None:
    low, high = stats.binom.ppf((0.025, 0.975), len(shares), 1 / bins)
    axes.axhspan(low, high, color=GREY, alpha=0.2, lw=0, label="95% range if the model is right")
    axes.hist(shares, bins, range=(0, 1), color=BLUE, alpha=0.6, rwidth=0.92)
    axes.set_xticks([0, 0.5, 1])
    whole_numbers(axes.yaxis, 4)


def _pit(results: Results) -> Plot:
    series = list(results.review["pit"].groupby(["data", "series"], sort=False))
    figure, grid = panels(len(series), columns=3, height=1.8)
    for axes, ((kind, name), rows) in zip(grid, series, strict=True):
        _histogram(axes, rows["pit"].to_numpy(), 5 if len(rows) < 50 else 10)
        axes.set_title(fill(f"{series_label(results.config, name)} {kind}", 28))
    figure.supxlabel("Share of the predictive distribution below the observation (PIT)")
    figure.supylabel("Observations")
    return Plot(
        "review_pit",
        figure,
        "A histogram of PIT values for each series.",
        "Where observations fall in their predictive distributions; each age is taken given the younger "
        "ones. Level bars are right. A U means too much weight on a series, and a hump too little.",
    )


def _conflict(results: Results) -> Plot:
    sources = list(results.review["index_predictions"].groupby("source", sort=False))
    figure, grid = panels(len(sources), height=3)
    for axes, (source, rows) in zip(grid, sources, strict=True):
        band(axes, rows["year"], rows, "Implied by the other data")
        observed, reach = rows["observed"], np.exp(1.96 * rows["sd"])
        axes.vlines(rows["year"], observed / reach, observed * reach, color=BLACK, lw=0.7)
        dots(axes, rows["year"], observed, 3.5, "Observed, with its stated error")
        _index_axes(results, axes, source)
    return Plot(
        "review_conflict",
        figure,
        "Each index against the values implied by a fit that left it out.",
        "Each index against a fit that never saw it, scaled to the same mean. Dots above the band at one "
        "end and below it at the other mean that this index and the other data disagree on the trend.",
    )


def _pareto(results: Results) -> Plot:
    figure, (axes,) = panels(1, height=2.5)
    series = results.review["loo"].groupby(["data", "series"], sort=False)
    for number, ((kind, name), rows) in enumerate(series):
        label = f"{series_label(results.config, name)} {kind}"
        mark, colour = "o" if kind == "index" else "^", line_style(number)["color"]
        axes.plot(rows["year"], rows["pareto_k"], mark, ms=4, color=colour, label=label)
    axes.axhline(MAX_PARETO_K, color=RED, ls=":")
    axes.set(xlabel="Year", ylabel="Pareto k")
    whole_numbers(axes.xaxis, 10)
    return Plot(
        "review_pareto",
        figure,
        "Pareto k by year for each series.",
        f"The influence of each observation. Above {MAX_PARETO_K}, leaving it out would change the fit too "
        "much to estimate without refitting. That is "
        "common for age compositions under time-varying selectivity.",
        legend_columns=3,
    )


def _sensitivity(results: Results) -> Plot:
    table = results.review["sensitivity"]
    present = set(table["quantity"])
    names = [name for name in ("biomass", *STATUS, "ssb", "f") if name in present][:3]
    ranked = table[table["quantity"].isin(names)].sort_values("sensitivity", ascending=False)
    shown = ranked[["kind", "name"]].drop_duplicates().head(MOST_BARS)
    labels = [
        f"Prior: {name.replace('_', ' ')}"
        if kind == "prior"
        else f"{series_label(results.config, name)} {kind}"
        for kind, name in shown.to_numpy()
    ]
    figure, grid = panels(3, columns=3, height=0.22 * len(shown) + 0.7, sharey=True, sharex=True)
    for axes, name in zip(grid, names, strict=True):
        rows = shown.merge(table.query("quantity == @name"))
        colours = np.where(rows["kind"] == "prior", ORANGE, BLUE)
        axes.barh(range(len(rows)), rows["sensitivity"] * rows["direction"], color=colours)
        axes.axvspan(-MAX_SENSITIVITY, MAX_SENSITIVITY, color=GREY, alpha=0.15, lw=0)
        axes.set_title(fill(quantities(results.config)[name][0], 22))
    grid[0].set_yticks(range(len(shown)), labels)
    grid[0].invert_yaxis()
    figure.supxlabel("Sensitivity of the terminal year's value")
    return Plot(
        "review_sensitivity",
        figure,
        "Bars of power-scaling sensitivity for the priors and data that matter most.",
        "What would happen if one prior (orange) or one series (blue) had more weight. A bar to the right "
        "would raise the result, and one inside the grey band hardly matters. Long bars on opposite sides "
        "pull against each other.",
    )


def _self_tests(results: Results) -> Plot:
    figure, grid = panels(2, height=2.4)
    for axes, name in zip(grid, ("ssb", "f"), strict=True):
        rows = results.review["self_tests"].query("quantity == @name")
        at = np.arange(1, len(rows) + 1)
        title, unit = quantities(results.config)[name]
        _predicted(axes, at, rows, "95% interval", "Estimate")
        dots(axes, at, rows["truth"], 4, "Truth")
        from_zero(axes, unit, f"{title}, {results.config.years[1]}", "Simulated data set")
    return Plot(
        "review_self_tests",
        figure,
        "True and estimated spawning biomass and fishing mortality in each self-test.",
        "Data simulated from the fitted model, and fitted again. This tests the method, not whether the "
        "model suits the real stock.",
    )


def _ranks(results: Results) -> Plot:
    ranks = list(results.review["calibration"].groupby("quantity", sort=False)["rank"])
    figure, grid = panels(len(ranks), columns=4, height=1.6, sharex=True, sharey=True)
    for axes, (name, rank) in zip(grid, ranks, strict=True):
        _histogram(axes, (rank.to_numpy() + 0.5) / RANKS, BINS)
        title = fill(name.replace("_", " "), 26)
        axes.set_title(f"{title}\np = {uniformity(rank):.2f}", fontsize=8.5)
    figure.supxlabel("Share of the posterior below the truth")
    figure.supylabel("Replicates")
    return Plot(
        "review_ranks",
        figure,
        "A histogram of the truth's rank for each quantity.",
        "Simulation-based calibration: stocks drawn from the priors, with their data, and then fitted. Level "
        "bars are right. A slope means bias, a U intervals that are too narrow, and a hump too wide.",
    )


# Each chapter's figures, by the table of the review, or the kind of refit, that they show.
CHAPTERS: dict[str, dict[str, Callable[[Results], Plot]]] = {
    "retrospective": {"peels": _peels, "hindcasts": _hindcasts},
    "residuals": {"pit": _pit},
    "influence": {
        "index_predictions": _conflict,
        **{kind: partial(_refitted, kind) for kind in OVERLAID},
        "loo": _pareto,
        "sensitivity": _sensitivity,
    },
    "calibration": {"self_tests": _self_tests, "calibration": _ranks},
}
