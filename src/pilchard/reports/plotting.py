"""The look that all figures share."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pilchard.reports.colours import BLACK, BLUE, PALETTE

WIDTH = 9.0
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titley": 1.0,  # which spares a slow search for its place
    "figure.labelsize": 10,
    "grid.color": "#e8e8e8",
    "font.size": 9.5,
    "legend.frameon": False,
    "savefig.dpi": 130,
    "text.parse_math": False,  # a $ in a fleet's name is only text
    "axes.formatter.use_mathtext": False,
}


@dataclass(frozen=True)
class Plot:
    """`name` is its file's stem; `alt` says what is drawn, and `caption` how to read it.

    One that would repeat another is saved, but not `shown` on the page. Whatever has a label in any
    panel is listed in one legend above them all, of up to `legend_columns`. With 0 there is none.
    """

    name: str
    figure: Figure
    alt: str
    caption: str
    shown: bool = True
    legend_columns: int = 4

    def __post_init__(self) -> None:
        entries: dict[str, Any] = {}
        for axes in self.figure.axes:
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if columns := min(len(entries), self.legend_columns):
            above: Any = "outside upper center"
            self.figure.legend(entries.values(), entries, loc=above, ncols=columns)


def panels(
    count: int, columns: int = 2, height: float = 2.7, **shared: Any
) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(WIDTH, height * rows + 0.5), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for spare in grid[count:]:
        spare.remove()
    for axes in grid[max(count - columns, 0) : count]:
        axes.tick_params(labelbottom=True)
    return figure, grid[:count]


def _plain(value: float, _: Any) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"


def brief(value: float) -> str:
    """For a narrow axis: 14k, 1.4M."""
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.3g}{suffix}"
    return f"{value:.3g}"


def plain_numbers(axis: Any, most: int | None = None) -> None:
    axis.set_major_formatter(FuncFormatter(_plain))
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        if high / low < 100:
            steps = (1, 2, 5) if high / low > 5 else (1, 1.5, 2, 3, 4, 5, 6, 8)
            decades = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)))
            ticks = [tick for tick in np.outer(decades, steps).ravel() if low <= tick <= high]
            axis.set_ticks(ticks if len(ticks) > 1 else [float(f"{v:.3g}") for v in (low, high)])
        axis.set_ticks([], minor=True)
    elif most:
        axis.set_major_locator(MaxNLocator(most))


def whole_numbers(axis: Any, most: int = 6) -> None:
    axis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter("{x:.0f}")


def shade(axes: Axes, x: Any, ends: Any, colour: str, alpha: float, label: str = "") -> None:
    """Fill between the lower and upper `ends`."""
    axes.fill_between(x, *ends, color=colour, alpha=alpha, lw=0, label=label)


def dots(axes: Axes, x: Any, y: Any, size: float, label: str = "Observed") -> None:
    axes.plot(x, y, "o", color=BLACK, ms=size, label=label)


def band(axes: Axes, x: Any, table: Any, label: str, colour: str = BLUE) -> None:
    """A median with its 95% interval, where there is one."""
    axes.plot(x, table["median"], color=colour, label=label)
    if np.isfinite(table["lower"]).any():
        shade(axes, x, (table["lower"], table["upper"]), colour, 0.22, "95% interval")


def from_zero(axes: Axes, label: str, title: str = "", xlabel: str = "Year") -> None:
    """Finish a panel of amounts, by default over years."""
    axes.set(title=title, xlabel=xlabel, ylabel=label, ylim=(0, None))
    plain_numbers(axes.yaxis)
    whole_numbers(axes.xaxis)
