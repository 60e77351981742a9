"""Figures of the inputs."""

from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps

from pilchard.models.eggs.survey import survey_times
from pilchard.reports.plotting import BLUE, PALETTE, Plot, from_zero, legend, panels, whole_numbers
from pilchard.reports.results import Results
from pilchard.reports.wording import age_label


def data_figures(results: Results) -> Iterator[Plot]:
    yield _coverage(results)
    yield _landings(results)
    yield _biology(results)


def _coverage(results: Results) -> Plot:
    config, rows = results.config, {}
    for name, table in results.fits.items():
        keys = (
            table["kind"] + " ages"
            if name == "composition"
            else [name.replace("_", " ")] * len(table)
        )
        for (what, source), part in table.groupby([np.array(keys), "source"], sort=False):
            rows[f"{config.label(source)}: {what}"] = part["year"].unique()
    if results.eggs and config.egg_survey:
        rows["Egg survey"] = survey_times(results.eggs, config.egg_survey.first_month)[0]
    figure, (axes,) = panels(1, height=0.27 * len(rows) + 0.3)
    for position, years in enumerate(rows.values()):
        axes.scatter(
            years,
            np.full(len(years), position),
            color=BLUE,
            s=min(30, 1500 / len(config.year_list)),
        )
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
    for index, (name, landings) in enumerate(
        zip(config.fleets, np.nan_to_num(results.data["landings"].values), strict=True)
    ):
        colour, hatch = PALETTE[index % 7], "///" * (index // 7)
        axes.bar(
            config.year_list,
            landings,
            bottom=bottom,
            color=colour,
            hatch=hatch,
            label=config.label(name),
        )
        bottom += landings
    from_zero(axes, f"Landings ({config.units.biomass})")
    axes.set_xlabel("Year")
    legend(figure)
    return Plot(
        "data_landings",
        figure,
        "Stacked bars of landings by year and fleet.",
        "Landings by fleet.",
        shown=len(config.fleets) > 1,
    )


def _biology(results: Results) -> Plot:
    config, data, units = results.config, results.data, results.config.units
    schedules = {
        f"Stock weight\n({units.biomass} per {units.numbers})": data["weight"].values,
        "Proportion mature": data["maturity"].values,
    }
    if config.dynamics == "biomass":
        del schedules[next(iter(schedules))]
    if config.biology.natural_mortality is not None:
        schedules["Natural mortality (per year)"] = data["natural_mortality"].values
    figure, grid = panels(len(schedules), columns=3, height=2.5)
    colours = colormaps["cividis"](np.linspace(0, 0.9, len(config.year_list)))
    for axes, (label, values) in zip(grid, schedules.items(), strict=True):
        for at_age, colour in zip(values, colours, strict=True):
            axes.plot(config.age_list, at_age, color=colour, lw=0.7, alpha=0.5)
        axes.plot(config.age_list, values.mean(axis=0), "o-", color="black", ms=3)
        from_zero(axes, label)
        axes.set_xlabel(f"Age (to {age_label(config, config.ages[1])})")
    return Plot(
        "data_biology",
        figure,
        "Lines of weight and maturity against age.",
        "Biology at age, taken as known. Black is the mean; where years differ, thin lines run from "
        "the first (blue) to the last (yellow).",
    )
