"""The page of a strategy evaluation."""

from collections.abc import Iterator
from pathlib import Path
from textwrap import fill

import pandas as pd

from pilchard.reports.chapters import save_figure
from pilchard.reports.colours import line_style
from pilchard.reports.drawing import figure_style
from pilchard.reports.page import render
from pilchard.reports.plotting import Plot, band, panels, plain_numbers, whole_numbers
from pilchard.tables.writing import write_csv

MOST_SWEEPS, MOST_PATHS = 8, 6


def write_strategies(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    settings, performance = tables["settings"].iloc[0], tables["performance"]
    for name, table in tables.items():
        marked = table if settings["converged"] else table.assign(warning="NOT CONVERGED")
        write_csv(marked, folder / f"{name}.csv")
    best = performance.loc[performance.groupby("family", sort=False)["catch"].idxmax()]
    with figure_style():
        plots = _plots(performance, best, tables["trajectories"], settings["unit"])
        figures = [save_figure(plot, folder, settings["converged"]) for plot in plots]
    content = {
        "used": settings.to_dict(),
        "best": best.to_dict("records"),
        "every": performance.to_dict("records"),
        "figures": {"all": figures},
        "results": {"at_mode": False},
    }
    (folder / "mse.html").write_text(render("mse.html", content), "utf-8")


def _measures(unit: str) -> dict[str, tuple[str, int]]:
    """Each one's label, and its factor."""
    return {
        "catch": (f"Mean catch ({unit})", 1),
        "catch_sd": (f"SD of catch between years ({unit})", 1),
        "closed": ("Years closed (%)", 100),
        "low": ("Years at low biomass (%)", 100),
    }


def _plots(
    performance: pd.DataFrame, best: pd.DataFrame, paths: pd.DataFrame, unit: str
) -> Iterator[Plot]:
    yield _trade_offs(performance, unit)
    if len(swept := performance[performance["setting"] != ""]):
        yield _sweeps(swept, unit)
    yield _paths(paths[paths["rule"].isin(best["rule"][:MOST_PATHS])], unit)


def _trade_offs(performance: pd.DataFrame, unit: str) -> Plot:
    (_, (catch, _)), *costs = _measures(unit).items()
    figure, grid = panels(3, columns=3, height=3.2, sharey=True)
    for axes, (name, (label, factor)) in zip(grid, costs, strict=True):
        for number, (family, rows) in enumerate(performance.groupby("family", sort=False)):
            style = line_style(number)
            style["ls"] = style["ls"] if rows["setting"].all() else "none"
            axes.errorbar(
                factor * rows[name], rows["catch"], 2 * rows["catch_se"], 2 * factor * rows[f"{name}_se"],
                marker="o", ms=3.5 if len(rows) > 1 else 7, lw=1, label=family, **style,
            )  # fmt: skip
        axes.set_xlabel(fill(label, 30))
        plain_numbers(axes.xaxis, 4)
    grid[0].set(ylabel=catch, ylim=(0, None))
    plain_numbers(grid[0].yaxis)
    return Plot(
        "trade_offs",
        figure,
        "Mean catch against its variability, years closed and years at low biomass, for each rule.",
        "What more catch costs. Up and to the left is better. A line joins the settings of one kind of "
        "rule, and the bars are two Monte Carlo errors.",
        shown=len(performance) > 1,
    )


def _sweeps(swept: pd.DataFrame, unit: str) -> Plot:
    families = list(swept.groupby("family", sort=False))[:MOST_SWEEPS]
    figure, grid = panels(2 * len(families), height=2.2)
    for (family, rows), amounts, shares in zip(families, grid[::2], grid[1::2], strict=True):
        for number, (name, (label, factor)) in enumerate(_measures(unit).items()):
            axes = amounts if factor == 1 else shares
            axes.errorbar(
                rows["value"], factor * rows[name], 2 * factor * rows[f"{name}_se"],
                marker=".", label=label.split(" (")[0], **line_style(number),
            )  # fmt: skip
        setting = rows["setting"].iloc[0].capitalize()
        for axes, label in ((amounts, unit), (shares, "Years (%)")):
            axes.set(title=family, xlabel=setting, ylabel=label, ylim=(0, None))
            plain_numbers(axes.xaxis, 4)
            plain_numbers(axes.yaxis)
    alt = "Catch, closures and low biomass against each rule's setting."
    return Plot("sweeps", figure, alt, "Each kind of rule over the range of its setting.")


def _paths(paths: pd.DataFrame, unit: str) -> Plot:
    cells = list(paths.groupby(["rule", "quantity"], sort=False))
    figure, grid = panels(len(cells), height=1.7, sharex=True, sharey="col")
    for axes, ((rule, quantity), rows) in zip(grid, cells, strict=True):
        band(axes, rows["year"], rows, "Median")
        axes.set_title(f"{quantity.capitalize()}: {rule}")
        plain_numbers(axes.yaxis)
        whole_numbers(axes.xaxis)
    for axes in grid[:2]:
        axes.set_ylim(bottom=0)
    figure.supxlabel("Year")
    figure.supylabel(unit)
    caption = "The range of simulations at the best setting of each kind of rule. Any one is far less smooth."
    return Plot("futures", figure, "Biomass and catch by year under each rule.", caption)
