"""Figures of the inputs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps

from pilchard.models.eggs.survey import survey_times
from pilchard.reports.colours import BLUE, PALETTE
from pilchard.reports.plotting import Plot, from_zero, panels, whole_numbers
from pilchard.reports.results import Results
from pilchard.reports.wording import age_label


def data_figures(results: Results) -> Iterator[Plot]:
    yield _coverage(results)
    yield _landings(results)
    if not results.config.production:
        yield _biology(results)


def _coverage(results: Results) -> Plot:
    config, rows = results.config, {}
    for name, table in results.fits.items():
        data = (
            table["kind"] + " ages"
            if name == "composition"
            else results.fitted.observations[name].title.lower()
        )
        for (what, source), part in table.assign(what=data).groupby(["what", "source"], sort=False):
            rows[f"{config.label(source)}: {what}"] = part["year"].unique()
    if results.eggs and config.egg_survey:
        rows["Egg survey"] = survey_times(results.eggs, config.egg_survey.first_month)[0]
    figure, (axes,) = panels(1, height=0.27 * len(rows) + 0.3)
    size = min(30, 1500 / len(config.year_list))
    for position, years in enumerate(rows.values()):
        axes.scatter(years, np.full(len(years), position), color=BLUE, s=size)
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set(xlabel="Year", ylim=(len(rows) - 0.5, -0.5))
    whole_numbers(axes.xaxis, 10)
    return Plot(
        "data_coverage",
        figure,
        "Dots by year for each series of observations.",
        "The observations that were fitted. Each dot is one year of one series.",
    )


def _landings(results: Results) -> Plot:
    config = results.config
    figure, (axes,) = panels(1, height=2.8)
    bottom = np.zeros(len(config.year_list))
    for index, name in enumerate(config.fleets):
        landings = np.nan_to_num(results.data["landings"].values[index])
        style: dict[str, Any] = {"color": PALETTE[index % 7], "hatch": "///" * (index // 7)}
        axes.bar(config.year_list, landings, bottom=bottom, label=config.label(name), **style)
        bottom += landings
    units = dict.fromkeys(
        getattr(config.units, each.landings_in) for each in config.fleets.values()
    )
    from_zero(axes, f"Landings ({' or '.join(units)})")
    alt = "Stacked bars of landings by year and fleet."
    return Plot(
        "data_landings",
        figure,
        alt,
        "Landings by fleet.",
        shown=len(config.fleets) > 1 or "landings" not in results.fits,
    )


def _biology(results: Results) -> Plot:
    config, data, units = results.config, results.data, results.config.units
    schedules = {}
    if config.dynamics == "numbers":
        schedules[f"Stock weight\n({units.biomass} per {units.numbers})"] = data["weight"].values
    maturity = data["maturity"].values
    if config.biology.spawning_weight is not None and np.isin(maturity, (0, 1)).all():
        schedules["Spawning output per fish"] = maturity * data["spawning_weight"].values
    else:
        schedules["Proportion mature"] = maturity
    if config.biology.natural_mortality is not None:
        schedules["Natural mortality (per year)"] = data["natural_mortality"].values
    figure, grid = panels(len(schedules), columns=3, height=2.5)
    colours = colormaps["cividis"](np.linspace(0, 0.9, len(config.year_list)))
    for axes, (label, values) in zip(grid, schedules.items(), strict=True):
        for at_age, colour in zip(values, colours, strict=True):
            axes.plot(config.age_list, at_age, color=colour, lw=0.7, alpha=0.5)
        axes.plot(config.age_list, values.mean(axis=0), "o-", color="black", ms=3)
        from_zero(axes, label, xlabel=f"Age (to {age_label(config, config.ages[1])})")
    return Plot(
        "data_biology",
        figure,
        "Lines of weight and maturity against age.",
        "Biology at age, taken as known. Black is the mean; where years differ, thin lines run from "
        "the first (blue) to the last (yellow).",
    )
