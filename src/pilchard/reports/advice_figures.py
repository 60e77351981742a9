"""Figures of stock status, reference points and projections."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pilchard.advice.production import stock_of
from pilchard.advice.reference import CURVE_DRAWS, equilibrium_curves
from pilchard.reports.advice_wording import option_label, suited
from pilchard.reports.colours import BLACK, BLUE, GREEN, GREY, ORANGE, RED, YELLOW, line_style
from pilchard.reports.plotting import (
    Plot,
    band,
    from_zero,
    panels,
    plain_numbers,
    shade,
    whole_numbers,
)
from pilchard.reports.results import Results
from pilchard.reports.wording import numbers_unit, percent, quantities

RECENT_YEARS, MOST_OPTIONS = 12, 12
# By (stock below SSBmsy, F above Fmsy).
QUADRANTS = {(False, False): GREEN, (False, True): ORANGE, (True, False): YELLOW, (True, True): RED}
RISK_TITLES = {
    "below_cutoff": "Biomass below the cutoff",
    "below_limit": "Spawning biomass below the limit",
    "above_fmsy": "Overfishing",
    "decline": "Spawning biomass smaller than now",
}


def status_figures(results: Results) -> Iterator[Plot]:
    if results.points["ssb_over_ssb_msy" + results.reference.suffix].notna().mean() >= 0.5:
        yield _kobe(results)


def projection_figures(results: Results) -> Iterator[Plot]:
    if results.advice:
        yield _projections(results)
        yield _risks(results)


def reference_figures(results: Results) -> Iterator[Plot]:
    rates = results.points.filter(regex=r"^f(?!_over|max)").median().dropna()
    if len(rates) and not results.config.production:
        yield _curves(results, 2 * max(rates.max(), results.summary["f"]["median"]))


def _kobe(results: Results) -> Plot:
    suffix, fmsy = results.reference.suffix, results.fmsy_label
    exists = results.points["ssb_over_ssb_msy" + suffix].notna().to_numpy()
    points, years = (
        results.points[exists],
        range(results.config.years[0], results.fitted.f_year + 1),
    )
    x, y = (
        results.draws(name)[exists, : len(years)] / points[[point + suffix]].to_numpy()
        for name, point in (("ssb", "ssb_msy"), ("f", "fmsy"))
    )
    path = np.median(x, axis=0), np.median(y, axis=0)
    right, top = (
        max(2, 1.08 * line.max(), np.quantile(each[:, -1], 0.98))
        for line, each in zip(path, (x, y), strict=True)
    )
    figure, (axes,) = panels(1, height=4.2)
    for (low, high), colour in QUADRANTS.items():
        across, up = (0, 1) if low else (1, right), (1, top) if high else (0, 1)
        share = np.mean(((x[:, -1] < 1) == low) & ((y[:, -1] > 1) == high))
        label = f"{'Smaller' if low else 'Larger'} stock, {'' if high else 'no '}overfishing"
        shade(axes, across, up, colour, 0.25, label + f": {percent(share)}" * (not results.at_mode))
    some = slice(None, None, max(1, len(x) // 1000))
    axes.scatter(x[some, -1], y[some, -1], 4, color=GREY, alpha=0.4, lw=0)
    axes.plot(*path, "o-", color=BLACK, ms=2.5, lw=0.9)
    axes.plot(path[0][-1], path[1][-1], "o", color=BLUE, mec="white", ms=10)
    for at in (0, -1):
        place = path[0][at], path[1][at]
        axes.annotate(str(years[at]), place, (6, 6), textcoords="offset points", weight="bold")
    labels = (
        f"Spawning biomass, relative to that at {fmsy}",
        f"Fishing mortality, relative to {fmsy}",
    )
    xlabel, ylabel = (suited(each, results.config) for each in labels)
    axes.set(xlim=(0, right), ylim=(0, top), xlabel=xlabel, ylabel=ylabel)
    axes.grid(False)
    alt = "The stock's path through four quadrants of spawning biomass and fishing mortality."
    caption = f"The stock's path from {years[0]} to {years[-1]}, known as a Kobe plot. Lower right is safest."
    if not results.at_mode:
        caption += (
            f" The grey dots are other possibilities for {years[-1]}, and the key gives the probability "
            "of each colour."
        )
    return Plot("kobe", figure, suited(alt, results.config), caption, legend_columns=2)


def _by_option(results: Results, table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The label and the rows of as many options as a figure can show."""
    unit, groups = results.config.units.biomass, table.groupby("option", sort=False)
    return [(option_label(str(option), unit)[:30], rows) for option, rows in groups][:MOST_OPTIONS]


def _projections(results: Results) -> Plot:
    config = results.config
    rule = config.harvest_rule
    name = "ssb" if rule and rule.reads != "biomass" and not config.production else "biomass"
    options = _by_option(results, results.advice["projections"].query("quantity == @name"))
    past = results.history.query("quantity == @name").tail(RECENT_YEARS)
    if "basis" in results.advice:  # which fills in an intermediate year
        later = results.advice["basis"].query("quantity == @name")
        later = later[later["year"].between(config.years[1] + 1, later["year"].max() - 1)]
        past = pd.concat([past, later])
    columns = 3 if len(options) < 10 else 4
    figure, grid = panels(len(options), columns, height=1.9, sharey=True, sharex=True)
    for axes, (option, rows) in zip(grid, options, strict=True):
        axes.plot(past["year"], past["median"], color=BLACK, label="Estimated")
        shade(axes, rows["year"], (rows["q10"], rows["q90"]), BLUE, 0.18, "80% interval")
        shade(axes, rows["year"], (rows["q25"], rows["q75"]), BLUE, 0.35, "50% interval")
        axes.plot(rows["year"], rows["median"], color=BLUE, label="Median")
        if config.harvest_rule and config.harvest_rule.closure:
            axes.axhline(config.harvest_rule.closure, color=RED, ls=":", label="Cutoff")
        elif name == "ssb" or config.production:
            axes.axhline(results.points["limit"].median(), color=RED, ls=":", label="Limit")
        axes.set_title(option, fontsize=9)
        plain_numbers(axes.yaxis)
        whole_numbers(axes.xaxis, 3)
    grid[0].set_ylim(bottom=0)
    figure.supylabel("{} ({})".format(*quantities(config)[name]))
    return Plot(
        "projections",
        figure,
        "Past and projected biomass, one panel for each option.",
        f"{quantities(config)[name][0]} under each option. Every option is tried on the same "
        "simulations, so their differences come from the catch alone.",
        legend_columns=5,
    )


def _risks(results: Results) -> Plot:
    table = results.advice["decisions"]
    names = [name for name in RISK_TITLES if table[name].notna().any()]
    figure, grid = panels(len(names), height=2.3, sharex=True, sharey=True)
    for axes, name in zip(grid, names, strict=True):
        for number, (option, rows) in enumerate(_by_option(results, table)):
            axes.plot(
                rows["year"], 100 * rows[name], marker=".", label=option, **line_style(number)
            )
        axes.set(title=suited(RISK_TITLES[name], results.config), ylim=(-2, 102))
        axes.set_xlim(table["year"].min() - 0.5, table["year"].max() + 0.5)
        whole_numbers(axes.xaxis)
    figure.supxlabel("Year of the catch")
    figure.supylabel("Probability (%)")
    return Plot(
        "risks",
        figure,
        "The probability of each risk by year, with a line for each option.",
        "The probability of overfishing in each year, and of each other outcome after that year's catch.",
    )


def _curves(results: Results, highest: float) -> Plot:
    config, unit = results.config, results.config.units.biomass
    stock = stock_of(results.fitted, min(results.stock.count, CURVE_DRAWS))
    table = equilibrium_curves(stock, highest)
    if results.at_mode:
        table["lower"] = np.nan
    titles = {
        "catch": ("Long-run directed catch", unit),
        "ssb": ("Long-run spawning biomass", unit),
        "ypr": ("Yield per recruit", f"{unit} per {numbers_unit(config)}"),
        "spr": ("Spawning per recruit (SPR)", "Share of unfished"),
    }
    figure, grid = panels(4, height=2.4, sharex=True)
    marks = {
        f"F in {results.fitted.f_year}": results.summary["f"]["median"],
        results.fmsy_label: results.points["fmsy" + results.reference.suffix].median(),
    }
    for axes, (name, (title, label)) in zip(grid, titles.items(), strict=True):
        rows = table[table["quantity"] == name]
        band(axes, rows["f"], rows, "Mode" if results.at_mode else "Median")
        for (mark, f), colour in zip(marks.items(), (BLACK, RED), strict=True):
            if np.isfinite(f):
                axes.axvline(f, color=colour, ls=":", label=mark)
        from_zero(axes, label, title, xlabel="")
        axes.set_xlim(0, highest)
        plain_numbers(axes.xaxis, 5)
    figure.supxlabel("{} ({})".format(*quantities(config)["f"]))
    return Plot(
        "yield_curves",
        figure,
        "Equilibrium catch, spawning biomass, yield per recruit and SPR against fishing mortality.",
        "Where the stock would settle at each fishing mortality, if recruitment never varied. The curves "
        "start at the F of any fleets that are not directed.",
    )
