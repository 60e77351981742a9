"""Figures of an egg survey."""

from collections.abc import Iterator

import numpy as np

from pilchard.diagnostics.evidence import summarised
from pilchard.equations.lognormal import log_sd
from pilchard.reports.colours import BLACK, BLUE, GREY, ORANGE, SKY
from pilchard.reports.draws import Draws
from pilchard.reports.egg_results import egg_estimates
from pilchard.reports.plotting import Plot, panels, plain_numbers, shade, whole_numbers
from pilchard.reports.wording import EGG_QUANTITIES

SAMPLES = {
    "egg_tow": "Eggs per tow",
    "egg_spawners": "Share of females that just spawned",
    "egg_female_weight": "Mean female weight (g)",
    "egg_batch": "Batch fecundity (eggs)",
}


def egg_figures(results: Draws) -> Iterator[Plot]:
    if results.eggs:
        yield _estimates(results)
        if names := [name for name in SAMPLES if name in results.run["observed_data"]]:
            yield _samples(results, names)


def _estimates(results: Draws) -> Plot:
    table = egg_estimates(results)
    figure, grid = panels(len(EGG_QUANTITIES), height=2.7)
    for axes, (name, (label, unit)) in zip(grid, EGG_QUANTITIES.items(), strict=True):
        rows = table[table["quantity"] == name]
        axes.vlines(rows["year"] - 0.15, rows["lower"], rows["upper"], color=BLUE)
        axes.plot(rows["year"] - 0.15, rows["median"], "o", color=BLUE, ms=3.5, label="Bayesian")
        rows = rows[rows["classical"] > 0]
        reach = np.exp(1.96 * log_sd(rows["classical_cv"].to_numpy()))
        years, classical = rows["year"] + 0.15, rows["classical"]
        axes.vlines(years, classical / reach, classical * reach, color=ORANGE)
        axes.plot(years, classical, "s", color=ORANGE, ms=3.5, label="Classical")
        if name == "biomass" and "expected_egg_biomass" in results.posterior:
            stock = results.table("expected_egg_biomass").set_index("egg_year")["median"]
            axes.plot(stock, color=BLACK, lw=1, label="Expected from the stock")
        axes.set(title=label, xlabel="Survey year", ylabel=f"{unit} (log scale)", yscale="log")
        axes.set_xlim(table["year"].min() - 1, table["year"].max() + 1)
        plain_numbers(axes.yaxis)
        whole_numbers(axes.xaxis)
    return Plot(
        "egg_estimates",
        figure,
        "Bayesian and classical estimates by year of biomass, egg production, fecundity and egg mortality.",
        "Estimates in the survey area, with 95% intervals. In a year with no eggs, only the upper "
        "end of the Bayesian interval comes from the data.",
    )


def _samples(results: Draws, names: list[str]) -> Plot:
    figure, grid = panels(len(names), height=2.4)
    for axes, name in zip(grid, names, strict=True):
        observed = results.run["observed_data"].to_dataset()[name].values
        drawn = results.run["posterior_predictive"].to_dataset()[name].values
        if observed.ndim == 2:
            observed, drawn = observed[:, 0], drawn[..., 0]
        thinning = max(drawn.shape[1] // 250, 1)
        ordered = np.sort(drawn.reshape(-1, len(observed))[::thinning], axis=1)
        rank = 100 * (np.arange(len(observed)) + 0.5) / len(observed)
        median, *ends = summarised(ordered)
        shade(axes, rank, ends, SKY, 0.5, "95% of replicates")
        axes.plot(rank, median, color=GREY, lw=1, label="Median replicate")
        axes.plot(rank, np.sort(observed), ".", color=BLACK, ms=3, label="Observed")
        axes.set(title=SAMPLES[name], xlabel="Percentile")
        if name == "egg_tow":
            axes.set_yscale("function", functions=(np.arcsinh, np.sinh))
            axes.set_yticks([0, *10.0 ** np.arange(np.log10(max(axes.get_ylim()[1], 2)))])
            axes.set_ylim(bottom=-0.2)
        plain_numbers(axes.yaxis)
    return Plot(
        "egg_samples",
        figure,
        "Sorted observations against the band of sorted replicates, for each kind of sample.",
        "The samples in order of size, against surveys replicated by the fitted model. Dots outside "
        "the band mean that the model has the wrong spread.",
    )
