"""The look that all figures share."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, MaxNLocator

# Okabe and Ito's palette, which stays distinct with any common colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, BLACK = PALETTE = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000"
)  # fmt: skip
GREY = "#777777"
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

    One that would repeat another is saved, but not `shown` on the page.
    """

    name: str
    figure: Figure
    alt: str
    caption: str
    shown: bool = True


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


def line_style(number: int) -> dict[str, Any]:
    """Six colours that show on white, then the same with broken lines."""
    return {"color": PALETTE[number % 6], "ls": ("-", "--", ":", "-.")[number // 6 % 4]}


def legend(figure: Figure, columns: int = 4) -> None:
    """One legend above all panels."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    above: Any = "outside upper center"
    figure.legend(entries.values(), entries, loc=above, ncols=min(len(entries), columns))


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
        if high / low < 30:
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


def band(axes: Axes, x: Any, table: Any, label: str, colour: str = BLUE) -> None:
    """A median with its 95% interval, where there is one."""
    axes.plot(x, table["median"], color=colour, label=label)
    if np.isfinite(table["lower"]).any():
        axes.fill_between(
            x, table["lower"], table["upper"], color=colour, alpha=0.22, lw=0, label="95% interval"
        )


def from_zero(axes: Axes, label: str) -> None:
    axes.set_ylim(bottom=0)
    axes.set_ylabel(label)
    plain_numbers(axes.yaxis)
    whole_numbers(axes.xaxis)
