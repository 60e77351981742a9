"""Figures of the deviations in survival, M, F, selectivity and catchability, and of varying parameters."""

from collections.abc import Iterator
from itertools import batched

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pilchard.reports.colours import GREY
from pilchard.reports.plotting import Plot, band, panels, whole_numbers
from pilchard.reports.results import Results

MOST_LABELS = 10


def process_figures(results: Results) -> Iterator[Plot]:
    yield from _deviations(results)
    for number, some in enumerate(batched(results.varying.groupby("parameter", sort=False), 9), 1):
        figure, grid = panels(len(some), 2 if len(some) <= 4 else 3, height=2.2)
        for axes, (parameter, table) in zip(grid, some, strict=True):
            band(axes, table["year"], table, "Mode" if results.at_mode else "Posterior median")
            name, *member = str(parameter).split(".")
            axes.set(title=f"{name.replace('_', ' ')}\n{', '.join(member)}".strip(), xlabel="Year")
            whole_numbers(axes.xaxis, 5)
        yield Plot(
            f"varying_{number}",
            figure,
            "The value by year of each parameter that varies over time.",
            "Parameters that vary over time. Each value and its interval is in tables/varying.csv.",
        )


def _deviations(results: Results) -> Iterator[Plot]:
    if results.deviations.empty:
        return
    for number, some in enumerate(batched(results.deviations.groupby("process", sort=False), 4), 1):
        figure, grid = panels(len(some), 1, height=2.2, sharex=True)
        for axes, (title, table) in zip(grid, some, strict=True):
            if table["ages"].nunique() > 1:
                _by_age(axes, table)
            else:
                axes.axhline(0, color=GREY, lw=0.8)
                band(axes, table["year"], table, "Mode" if results.at_mode else "Posterior median")
                axes.set_ylabel("Log scale")
            axes.set_title(str(title))
            whole_numbers(axes.xaxis, 10)
        grid[-1].set_xlabel("Year")
        yield Plot(
            f"processes_{number}",
            figure,
            "The deviations of each process by year, as colours by age or as a line.",
            "Deviations on the log scale, so 0.1 is about 10% more than expected. Blue is above and red "
            "below. Survival that stays on one side for years may stand for a wrong M, unreported catch or "
            "migration. Each value and its interval is in tables/process_deviations.csv.",
        )


def _by_age(axes: Axes, table: pd.DataFrame) -> None:
    ages = list(table["ages"].unique())
    grid = table.pivot(index="ages", columns="year", values="median").loc[ages]
    reach = max(np.abs(grid.to_numpy()).max(), 1e-6)
    style = {"cmap": "RdBu", "vmin": -reach, "vmax": reach, "shading": "nearest"}
    mesh = axes.pcolormesh(grid.columns, range(len(ages)), grid, **style)  # type: ignore[arg-type]
    every = -(-len(ages) // MOST_LABELS)
    axes.set_yticks(range(0, len(ages), every), ages[::every])
    axes.set_ylabel("Age")
    axes.grid(False)
    axes.figure.colorbar(mesh, ax=axes, pad=0.01, aspect=12)
