"""Figures of a surplus production model."""

from collections.abc import Iterator

import numpy as np

from pilchard.diagnostics.evidence import ESTIMATE
from pilchard.equations.production import growth
from pilchard.models.processes.production import REALISED
from pilchard.reports.colours import BLACK, GREY, ORANGE
from pilchard.reports.plotting import Plot, band, from_zero, panels, plain_numbers, whole_numbers
from pilchard.reports.results import Results


def production_figure(results: Results, centre: str) -> Iterator[Plot]:
    unit, years = results.config.units.biomass, results.config.year_list
    r, capacity, shape = map(results.stock.realised, REALISED[:3])
    depletion = np.linspace(0, 1, 101)[1:, None]
    curve = results.estimate((capacity * depletion * growth(np.log(depletion), r, shape, np)).T)
    figure, (left, right) = panels(2, height=3.2)
    band(left, 100 * depletion.ravel(), dict(zip(ESTIMATE, curve, strict=True)), centre)
    path = 100 * np.median(results.draws("biomass") / capacity[:, None], axis=0)
    catch = np.median(results.by_year.fishery["landings"], axis=0)
    left.plot(path, catch, "o-", color=ORANGE, mec=BLACK, mew=0.4, ms=4, lw=0.8, label="Catch")
    for at in (0, -1):
        left.annotate(str(years[at]), (path[at], catch[at]), (5, 3), textcoords="offset points")
    from_zero(left, unit, "Surplus production and catch", "Biomass (% of K)")
    plain_numbers(left.xaxis, 6)
    right.axhline(0, color=GREY, lw=0.8)
    band(right, years, results.table("process_deviation"), centre)
    right.set(title="Process deviations", xlabel="Year", ylabel="Log scale")
    whole_numbers(right.xaxis)
    yield Plot(
        "production",
        figure,
        "The surplus production curve with each year's catch, and the process deviations by year.",
        "Left: what the stock is expected to produce in a year at each size. A catch above the curve makes "
        "it smaller. Right: each year's biomass against what was expected from the year before. Runs of one "
        "sign mean that productivity has changed, or that the CPUE does not follow the biomass.",
    )
