"""Figures of how the model fits the observations."""

from collections.abc import Iterator
from itertools import batched
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pilchard.models.observations.numbers import NumbersAtAge
from pilchard.models.observations.series import Series
from pilchard.reports.colours import BLUE, GREY, ORANGE, SKY
from pilchard.reports.plotting import Plot, dots, panels, plain_numbers, whole_numbers
from pilchard.reports.results import Results
from pilchard.reports.wording import age_label

TITLE_WIDTH = 76
# By the sign of the residual.
BUBBLES: dict[int, Any] = {1: {"color": BLUE}, -1: {"facecolor": "none", "edgecolor": ORANGE}}
PREDICTIVE = "Bars hold 95% of the observations that the fitted model would produce"
READING = (
    "area is proportional to size, up to 5 SDs. A diagonal of one sign points to a misfitted year class, "
    "and a row to misfitted"
)
AHEAD = "Each is the error in predicting an observation from those before it. The first two years have none."


def fit_figures(results: Results) -> Iterator[Plot]:
    """Each series has the same figures, and age compositions have their own."""
    for name, table in results.fits.items():
        kind = results.fitted.observations[name]
        if isinstance(kind, NumbersAtAge):
            yield from _numbers(results, kind, table)
        elif isinstance(kind, Series):
            yield _series(results, kind, table)
            if kind.informative:
                yield _residuals(results, kind, table)
    if "composition" in results.fits:
        series = [part for _, part in results.fits["composition"].groupby("series", sort=False)]
        for number, table in enumerate(series, 1):
            yield _composition(results, number, table)
        for start in range(0, len(series), 4):
            some = {_series_label(results, each): each for each in series[start : start + 4]}
            yield Plot(
                f"residuals_ages_{start // 4 + 1}",
                _bubbles(results, some),
                "Bubbles of composition residuals by year and age.",
                f"Composition residuals; {READING} selectivity.",
            )


def _fit(axes: Axes, table: pd.DataFrame, span: float) -> None:
    """`span` is roughly how many years fit across the full page."""
    width = float(np.clip(330 / span, 1, 7))
    axes.vlines(
        table["year"], table["predictive_lower"], table["predictive_upper"],
        color=SKY, alpha=0.55, lw=width, label="95% predictive interval",
    )  # fmt: skip
    every_year = range(table["year"].min(), table["year"].max() + 1)
    fitted = table.set_index("year")["median"].reindex(every_year)
    axes.plot(fitted, color=BLUE, marker="_", ms=width, lw=1.2, label="Fitted")
    dots(axes, table["year"], table["observed"], min(3.5, 1 + width / 2))
    whole_numbers(axes.xaxis, 5)


def _coverage(table: pd.DataFrame) -> str:
    table = table[table["residual"].notna()]
    slack = 1e-6 * table["observed"]
    low, high = table["predictive_lower"] - slack, table["predictive_upper"] + slack
    inside = table["observed"].between(low, high)
    return f"{inside.sum()} of {len(table)} observations are inside them."


def _series(results: Results, kind: Series, table: pd.DataFrame) -> Plot:
    config, sources = results.config, list(table.groupby("source", sort=False))
    columns = min(len(sources), 2 if kind.informative or len(sources) == 4 else 3)
    figure, grid = panels(len(sources), columns, height=2.7 if len(sources) < 5 else 2.1)
    for axes, (source, part) in zip(grid, sources, strict=True):
        _fit(axes, part, columns * (np.ptp(part["year"]) + 1))
        axes.set(title=fill(config.label(source), TITLE_WIDTH // columns), xlabel="Year")
        unit = kind.unit(config, results.inputs.priors, source)
        if kind.informative:
            axes.set(yscale="log", ylabel=f"{unit} (log scale)")
        else:
            axes.set(ylim=(0, None), ylabel=unit)
        plain_numbers(axes.yaxis)
    what = "the abundance indices" if kind.name == "index" else kind.title.lower()
    return Plot(
        f"fit_{kind.name}",
        figure,
        f"Observed and fitted values of {what} by year.",
        f"Fit to {what}. {PREDICTIVE}; {_coverage(table)}",
    )


def _residuals(results: Results, kind: Series, table: pd.DataFrame) -> Plot:
    sources = list(table.groupby("source", sort=False))
    columns = 2 if len(sources) < 5 else 3
    figure, grid = panels(len(sources), columns, height=1.9, sharey=True)
    for axes, (source, part) in zip(grid, sources, strict=True):
        axes.axhspan(-2, 2, color=GREY, alpha=0.1, lw=0)
        axes.bar(part["year"], part["residual"], color=np.where(part["residual"] > 0, BLUE, ORANGE))
        axes.set(title=fill(results.config.label(source), TITLE_WIDTH // columns), xlabel="Year")
        whole_numbers(axes.xaxis, 5)
    figure.supylabel("Residual (SDs)")
    return Plot(
        f"residuals_{kind.name}",
        figure,
        f"Bars of standardised {kind.title.lower()} residuals by year.",
        f"{kind.title} residuals on the log scale, in standard deviations of the predictive distribution. "
        "About 95% should be in the grey band, with no long runs of one sign."
        + f" {AHEAD}"
        * results.config.state_space,
    )


def _series_label(results: Results, table: pd.DataFrame) -> str:
    kind, source = table[["kind", "source"]].iloc[0]
    suffix = {"catch": " landings", "discards": " discards", "survey": ""}[kind]
    return results.config.label(source) + suffix


def _composition(results: Results, number: int, table: pd.DataFrame) -> Plot:
    ages, label = list(table.groupby("age")), _series_label(results, table)
    columns = 3 if len(ages) <= 9 else 4
    figure, grid = panels(len(ages), columns, height=1.7 if len(ages) <= 16 else 1.3, sharex=True)
    for axes, (age, part) in zip(grid, ages, strict=True):
        _fit(axes, part, columns * (np.ptp(table["year"]) + 1))
        name = age_label(results.config, age, part["source"].iloc[0])
        axes.set(title=f"Age {name}", ylim=(0, None))
        whole_numbers(axes.xaxis, 4)
    figure.supxlabel(f"{label}, by year")
    figure.supylabel("Proportion")
    return Plot(
        f"fit_ages_{number}",
        figure,
        f"Observed and fitted proportions by year in {label}, one panel for each age.",
        f"Fit to the age composition of {label}. {PREDICTIVE}; {_coverage(table)}",
    )


def _numbers(results: Results, kind: NumbersAtAge, table: pd.DataFrame) -> Iterator[Plot]:
    config, sources = results.config, list(table.groupby("source", sort=False))
    for number, (source, own) in enumerate(sources, 1):
        ages, label = list(own.groupby("age")), config.label(source)
        columns = 3 if len(ages) <= 9 else 4
        figure, grid = panels(len(ages), columns, 1.7 if len(ages) > 3 else 2.4, sharex=True)
        for axes, (age, part) in zip(grid, ages, strict=True):
            _fit(axes, part, columns * (np.ptp(own["year"]) + 1))
            axes.set(title=f"Age {age_label(config, age, source)}", yscale="log")
            plain_numbers(axes.yaxis)
            whole_numbers(axes.xaxis, 4)
        figure.supxlabel(f"{label}, by year")
        figure.supylabel(f"{kind.unit(config, results.inputs.priors, source)}, log scale")
        yield Plot(
            f"fit_{kind.name}_{number}",
            figure,
            f"Observed and fitted values of {label} by year, one panel for each age.",
            f"Fit to the {kind.tag} of {label}. {PREDICTIVE}; {_coverage(own.fillna({'residual': 0}))}",
        )
    for number, some in enumerate(batched(sources, 4), 1):
        yield Plot(
            f"residuals_{kind.name}_{number}",
            _bubbles(results, {config.label(source): own for source, own in some}),
            f"Bubbles of the residuals of the {kind.tag}, by year and age.",
            f"One-step-ahead residuals of the {kind.tag}; {READING} "
            f"{'catchability' if kind.optional else 'F'}. {AHEAD} "
            "They are independent if the model is right.",
        )


def _bubbles(results: Results, series: dict[str, pd.DataFrame]) -> Figure:
    config = results.config
    height = float(np.clip(0.22 * len(config.age_list) + 0.7, 1.8, 4.5))
    figure, grid = panels(len(series), 1, height, sharex=True)
    pitch = min(560 / len(config.year_list), 55 * height / len(config.age_list))
    area = min(pitch**2 / 2.5, 80)
    for axes, (title, table) in zip(grid, series.items(), strict=True):
        for sign, style in BUBBLES.items():
            part = table[sign * table["residual"] > 0]
            sizes = area * part["residual"].abs().clip(upper=5)
            axes.scatter(part["year"], part["age"], sizes, **style)
        axes.set(title=title, ylabel="Age")
        axes.set_ylim(config.ages[0] - 0.7, config.ages[1] + 0.7)
        whole_numbers(axes.xaxis, 10)
        whole_numbers(axes.yaxis)
    for size in (1, 2):
        grid[0].scatter([], [], area * size, label=f"{size} SD more than fitted", **BUBBLES[1])
        grid[0].scatter([], [], area * size, label=f"{size} SD fewer", **BUBBLES[-1])
    grid[-1].set_xlabel("Year")
    return figure
