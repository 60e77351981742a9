"""Figures of priors against posteriors, and ArviZ's pictures of the sampler."""

import math
import textwrap
import warnings
from collections.abc import Iterator
from itertools import batched

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.diagnostics.convergence import MEASURES, element_names
from pilchard.priors.resolve import parameter_label
from pilchard.reports.colours import BLACK, BLUE, ORANGE
from pilchard.reports.draws import Draws
from pilchard.reports.plotting import WIDTH, Plot, brief, panels, plain_numbers, whole_numbers

PANELS_PER_FIGURE = 24
SAMPLER_PLOTS: dict[str, tuple[str, str, str]] = {
    "trace": (
        "plot_trace",
        "Draws in order",
        "Traces of the terminal year's results and of the three quantities that mixed worst, with one "
        "colour for each chain. The chains should overlap without drifting.",
    ),
    "rank": (
        "plot_rank",
        "Rank distributions",
        "Ranks of each chain among all draws, as departures from a uniform distribution. A p below "
        "0.01 suggests that the chains disagree, but is weak evidence for the quantities that mixed "
        "worst, which were picked from many.",
    ),
    "ess": (
        "plot_ess_evolution",
        "Effective sample size",
        "Bulk (blue) and tail (orange) effective sample size as draws accumulate. Both should rise "
        "steadily past 400, the broken line.",
    ),
    "energy": (
        "plot_energy",
        "Energy distributions",
        "Left: each chain's BFMI, which should pass 0.3. Right: the energy and its change between "
        "draws; similar widths mean that the sampler can reach the tails.",
    ),
}


def prior_figures(results: Draws) -> Iterator[Plot]:
    estimated = [
        (parameter_label(name, member).replace("_", " "), prior, draws)
        for name, members in results.inputs.priors.items()
        for member, prior in members.items()
        if (draws := results.parameter_draws(name, member)) is not None
    ]
    if results.at_mode or not estimated:
        return
    # Figures of about equal size, in whole rows of four.
    size = 4 * math.ceil(len(estimated) / math.ceil(len(estimated) / PANELS_PER_FIGURE) / 4)
    for number, page in enumerate(batched(estimated, size), 1):
        figure, grid = panels(len(page), columns=4, height=1.6)
        for axes, (label, prior, draws) in zip(grid, page, strict=True):
            back = np.exp if prior.on_log_scale else np.asarray
            values = np.log(draws) if prior.on_log_scale else draws
            low, high = np.quantile(values, (0.001, 0.999))
            reach, law = high - low or 1e-6, prior.frozen()
            heights, edges = np.histogram(values, np.linspace(low, low + reach, 31), density=True)
            axes.stairs(heights, back(edges), fill=True, color=BLUE, alpha=0.5, label="Posterior")
            left = min(low, max(law.ppf(0.005), low - reach))
            x = np.linspace(left, max(high, min(law.ppf(0.995), high + reach)), 200)
            axes.plot(back(x), law.pdf(x), color=ORANGE, label="Prior")
            axes.set(xscale="log" if prior.on_log_scale else "linear", yticks=[])
            axes.set_title(textwrap.fill(label, 26), fontsize=8.5)
            axes.tick_params(labelsize=8)
            axes.spines["left"].set_visible(False)
            if prior.on_log_scale:
                ticks = np.exp(np.quantile(x, (0.12, 0.5, 0.88)))
                axes.set_xticks([float(f"{tick:.2g}") for tick in ticks])
                axes.set_xticks([], minor=True)
                axes.xaxis.set_major_formatter(lambda value, _: brief(value))
            else:
                plain_numbers(axes.xaxis, 4)
        yield Plot(
            f"priors_{number}",
            figure,
            "A histogram of each parameter's posterior, with its prior as a curve.",
            "Priors against posteriors; a lognormal prior is drawn on a log axis. Where the two "
            "coincide, the data have added nothing and the result rests on the prior. Where they "
            "barely overlap, prior and data disagree.",
        )


def distinct_convergence(results: Draws) -> pd.DataFrame:
    """The convergence table, with one of each set that has the same ranks, such as x and log x."""
    table = results.run["convergence"].to_dataset().to_dataframe()
    repeated = table[["ess_bulk", "ess_tail"]].round(3).duplicated() & table["ess_bulk"].notna()
    return pd.DataFrame(table[~repeated | table.index.isin(results.watched)])


def _watched(results: Draws) -> xr.DataTree:
    """The terminal year's results, and the elements that mixed worst."""
    posterior = results.posterior
    table = distinct_convergence(results)
    names = [name for name in results.watched if name in table.index]
    for measure in MEASURES:
        others = table[measure].drop(names, errors="ignore")
        names.append(others.sort_values(ascending=measure != "rhat").index[0])
    variables = {}
    for name in names:
        variable = posterior[name.split("[")[0]]
        at = element_names(variable).index(name)
        draws = variable.values.reshape(*variable.shape[:2], -1)[..., at]
        label = textwrap.fill(name.replace("/", "\u2215").replace("[", " ["), 30)
        variables[label] = ("chain", "draw"), draws.astype(float)
    watched = xr.Dataset(variables, {dim: posterior[dim] for dim in ("chain", "draw")})
    return xr.DataTree.from_dict(
        {"posterior": watched, "sample_stats": results.run["sample_stats"].to_dataset()}
    )


def sampler_figures(results: Draws) -> Iterator[Plot]:
    if results.at_mode:
        return
    import arviz_plots  # which is slow to import, and needed only when these are drawn
    from matplotlib import pyplot

    watched = _watched(results)
    for name, (function, subject, caption) in SAMPLER_PLOTS.items():
        plot = getattr(arviz_plots, function)
        height, options = (2.8, {}) if name == "energy" else (4.6, {"col_wrap": 3})
        layout = {"figsize": (WIDTH, height), "layout": "constrained"}
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            try:
                collection = plot(watched, backend="matplotlib", figure_kwargs=layout, **options)
                figure = collection.viz["figure"].item()
            except (ValueError, IndexError, ZeroDivisionError, OverflowError) as error:
                if results.verdict.converged:
                    raise
                # Stuck or very short chains defeat ArviZ's estimators; the report must still appear.
                figure, (axes,) = panels(1, height=0.4)
                axes.axis("off")
                axes.text(0, 0.5, f"ArviZ could not draw these chains: {error}", color=BLACK)
        pyplot.close(figure)
        for axes in figure.axes:
            axes.set_title(axes.get_title("left") or axes.get_title(), fontsize=9)
            if name == "trace":
                pyplot.setp(axes.lines, linewidth=0.4, alpha=0.7)
                plain_numbers(axes.yaxis)
        if name == "energy":
            whole_numbers(figure.axes[0].yaxis)
        alt = f"{subject} for each chain of the sampler."
        yield Plot(f"sampler_{name}", figure, alt, caption, legend_columns=0)
