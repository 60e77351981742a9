"""Figures of the estimated stock, its fisheries and the advice."""

from collections.abc import Iterator

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from pilchard.config.selectivity_curves import all_curves, has_own_selectivity
from pilchard.diagnostics.evidence import ESTIMATE
from pilchard.reports.advice_wording import suited
from pilchard.reports.colours import BLACK, BLUE, GREY, ORANGE, RED
from pilchard.reports.plotting import Plot, band, from_zero, panels, plain_numbers, whole_numbers
from pilchard.reports.production_figures import production_figure
from pilchard.reports.results import Results
from pilchard.reports.wording import numbers_unit, quantities


def _centre(results: Results) -> str:
    return "Mode" if results.at_mode else "Posterior median"


def stock_figures(results: Results) -> Iterator[Plot]:
    yield _trajectories(results)
    if results.config.outside:
        yield _areas(results)
    if results.config.guideline and not results.at_mode:
        yield _guideline(results)
    yield _status(results)
    if results.config.production:
        yield from production_figure(results, _centre(results))
    else:
        yield _stock_recruit(results)


def fishery_figures(results: Results) -> Iterator[Plot]:
    yield _fleet_f(results)
    shaped = any(curve.form != "flat" for curve in all_curves(results.config).values())
    if shaped or results.fitted.structure.fishing.at_age:
        yield _selectivity(results)


def _series(results: Results, names: tuple[str, ...]) -> Figure:
    config = results.config
    figure, grid = panels(len(names), height=2.9)
    for axes, name in zip(grid, names, strict=True):
        label, unit = quantities(config)[name]
        ours = results.timeseries.query("quantity == @name")
        band(axes, ours["year"], ours, _centre(results))
        theirs = results.comparison.query("quantity == @name").set_index("year")["comparison"]
        if config.comparison and len(theirs):
            axes.plot(theirs, "--", color=BLACK, lw=1.2, label=config.comparison.label)
        if name == "biomass" and config.harvest_rule and config.harvest_rule.closure:
            axes.axhline(config.harvest_rule.closure, color=RED, ls=":", label="Cutoff")
        if (known := results.fitted.year_of(name)) < config.years[1]:
            axes.axvspan(known, config.years[1], color=GREY, alpha=0.2, lw=0, label="Catch unknown")
        from_zero(axes, unit, label)
    return figure


def _status(results: Results) -> Plot:
    config, table, suffix = results.config, results.by_year.status, results.reference.suffix
    titles = {
        "depletion": quantities(config)["depletion"][0],
        "ssb_over_ssb_msy" + suffix: suited(f"SSB over that at {results.fmsy_label}", config),
        "f_over_fmsy" + suffix: f"F over {results.fmsy_label}",
        "spr": "Spawning potential ratio (SPR)",
    }
    rows = {name: table.query("quantity == @name").dropna(subset="median") for name in titles}
    shown = [name for name in titles if len(rows[name])] or ["depletion"]
    figure, grid = panels(len(shown), 3 if len(shown) == 3 else 2, height=2.5)
    for axes, name in zip(grid, shown, strict=True):
        share = name in ("depletion", "spr")
        band(
            axes, rows[name]["year"], rows[name][ESTIMATE] * (100 if share else 1), _centre(results)
        )
        if not share:
            axes.axhline(1, color=RED, ls=":")
        from_zero(axes, "%" if share else "Ratio", titles[name][0].upper() + titles[name][1:])
        whole_numbers(axes.xaxis, 5)
    return Plot(
        "status",
        figure,
        "The stock's status by year, against its reference points.",
        "Every year against today's reference points. Each value and its interval is in tables/status.csv.",
    )


def _trajectories(results: Results) -> Plot:
    if results.config.production:
        return Plot(
            "trajectories",
            _series(results, results.config.series),
            "Two time series: biomass and harvest rate.",
            "The stock through time. Biomass is that of the fish that can be caught, at the start of the "
            "year. The harvest rate is the year's catch over it, and serves as F throughout this report.",
        )
    settings = results.config.reporting
    months = 12 * settings.biomass_time
    when = f"{months:.3g} months into" if months else "at the start of"
    weights = "" if settings.f_weighting == "none" else f" with {settings.f_weighting} as weights"
    return Plot(
        "trajectories",
        _series(results, results.config.series),
        "Four time series: biomass, spawning biomass, recruitment and fishing mortality.",
        f"The stock through time. Biomass is {when} the year and spawning biomass at spawning "
        f"time. Fishing mortality is the total of all fleets, averaged over ages{weights}.",
    )


def _areas(results: Results) -> Plot:
    other = "total" if results.config.reporting.biomass_area == "inside" else "inside"
    names = f"biomass_{other}", "biomass_outside", "recruitment_inside", "f_whole_stock"
    return Plot(
        "areas",
        _series(results, names),
        "Four time series of the stock inside and outside the fished area.",
        "The two areas. No fleet or survey reaches the fish outside, so their biomass follows "
        "from the assumed migration. Whole-stock fishing mortality is the rate that would take the "
        "same catch from both areas as one stock.",
    )


def _guideline(results: Results) -> Plot:
    config, rule = results.config, results.config.harvest_rule
    assert rule is not None
    label, unit = quantities(config)["biomass"]
    figure, (left, right) = panels(2)
    biomass = results.fitted.current_biomass.values.ravel()
    top = max(np.quantile(biomass, 0.995), 1.1 * rule.closure)
    for axes, draws, limit in (left, biomass, top), (right, results.draws("harvest_guideline"), 0):
        bins = np.linspace(0, limit or min(rule.cap or np.inf, np.quantile(draws, 0.995)) or 1, 41)
        weights = np.full(len(draws), 100 / len(draws))
        axes.hist(draws, bins.tolist(), weights=weights, color=BLUE, alpha=0.6)
        axes.axvline(float(np.median(draws)), color=BLACK, label="Median")
        axes.set_ylabel("Probability (%)")
        plain_numbers(axes.xaxis, 4)
    left.axvline(rule.closure, color=RED, ls=":", label="Cutoff")
    left.set(title=f"{label}, {results.fitted.biomass_year}", xlabel=unit)
    right.set(title=f"Harvest guideline for {config.years[1] + 1}", xlabel=unit)
    return Plot(
        "guideline",
        figure,
        "Histograms of the latest biomass and of the harvest guideline.",
        "The rule is applied to each posterior draw of biomass, which gives the guideline its "
        "distribution. Draws at the cap, if any, fall in the last bar. Up to 0.5% of draws lie "
        "beyond the right edge.",
    )


def _stock_recruit(results: Results) -> Plot:
    config, lag = results.config, results.config.recruitment_lag
    figure, (left, right) = panels(2, height=3.2)
    ssb = results.estimate(results.draws("ssb"))[:, : len(config.year_list) - lag]
    recruits = results.estimate(results.draws("recruitment"))[:, lag:]
    spawners = np.linspace(0, 1.15 * ssb[0].max(), 101)[1:]
    curve = config.recruitment.curve
    expected = results.estimate(results.stock.expected_recruits(spawners[:, None]).T)
    band(left, spawners, dict(zip(ESTIMATE, expected, strict=True)), _centre(results))
    left.vlines(ssb[0], recruits[1], recruits[2], color=GREY, lw=0.6)
    left.plot(ssb[0], recruits[0], "o", color=ORANGE, mec=BLACK, mew=0.5, ms=5, label="Year class")
    for at in np.argsort(recruits[0])[-2:]:
        year = str(config.year_list[lag + at] - config.ages[0])
        left.annotate(year, (ssb[0, at], recruits[0, at]), (5, 3), textcoords="offset points")
    from_zero(left, f"Recruits ({numbers_unit(config)})")
    left.set(title=f"Stock and recruitment ({curve.title()})", xlim=(0, None))
    left.set_xlabel(f"Spawning biomass ({config.units.biomass})")
    plain_numbers(left.xaxis, 4)
    deviation = results.table("recruitment_deviation")
    right.axhline(0, color=GREY, lw=0.8)
    band(right, deviation["recruitment_year"], deviation, _centre(results))
    right.set(title="Recruitment deviations", xlabel="Year of recruitment", ylabel="Log scale")
    whole_numbers(right.xaxis)
    return Plot(
        "stock_recruit",
        figure,
        "Recruits against spawning biomass with the fitted curve, and the deviations by year.",
        f"Left: each year class, named by its year at age 0, against the spawning biomass that "
        f"produced it (lag {lag}), with the expected recruitment"
        + (" at average covariates" if config.recruitment.covariates else "")
        + (
            ", which for a random walk is the mean of the past"
            if config.recruitment.random_walk
            else ""
        )
        + ". Right: runs of one sign mean that productivity has changed in a way the curve misses.",
    )


def _fleet_f(results: Results) -> Plot:
    config, table = results.config, results.table("fleet_f")
    figure, grid = panels(len(config.fleets), 2 if len(config.fleets) == 4 else 3, height=2.4)
    for axes, (fleet, part) in zip(grid, table.groupby("fleet", sort=False), strict=True):
        band(axes, part["year"], part, _centre(results))
        from_zero(axes, "F (per year)", config.label(fleet))
        whole_numbers(axes.xaxis, 5)
    return Plot(
        "fleet_f",
        figure,
        "Fishing mortality by year, one panel for each fleet.",
        "Each fleet's harvest rate."
        if config.production
        else "Each fleet's fishing mortality at its most selected age, before any release"
        + (", as a yearly rate during its season." if len(config.seasons.lengths) > 1 else "."),
        shown=len(config.fleets) > 1,
    )


def _selectivity(results: Results) -> Plot:
    config = results.config
    own = [name for name, source in config.sources.items() if has_own_selectivity(source)]
    own += results.fitted.structure.fishing.at_age
    table = results.selectivity
    sources = list(table[table["source"].isin(own)].groupby("source", sort=False))
    figure, grid = panels(len(sources), 2 if len(sources) <= 4 else 3, height=2.4, sharey=True)
    years, varies = ScalarMappable(Normalize(*config.years), "cividis"), False
    for axes, (source, table) in zip(grid, sources, strict=True):
        if source in config.fleets:
            fished = results.posterior["fleet_f"].sel(fleet=source).values[0, 0] > 0
            table = table[table["year"].isin(np.array(config.year_list)[fished])]
        curves = table.pivot(index="year", columns="age", values="median").drop_duplicates()
        for year, curve in curves.iterrows() if len(curves) > 1 else ():
            axes.plot(curve, color=years.to_rgba(year), lw=0.9)
            varies = True
        last = table[table["year"] == table["year"].max()]
        band(axes, last["age"], last, "Latest year", RED)
        seasonal = config.sources[source].selectivity.by_season
        title = config.label(source if seasonal else config.parent(source))
        axes.set(title=title, xlabel="Age", ylim=(0, 1.05))
        whole_numbers(axes.xaxis)
    figure.supylabel("Selectivity")
    if varies:
        whole_numbers(figure.colorbar(years, ax=grid, label="Year", aspect=35).ax.yaxis)
    return Plot(
        "selectivity",
        figure,
        "Selectivity against age for each fleet and survey, with a line for each year that differs.",
        "Selectivity, scaled to a maximum of 1 in each draw; a median peaks below 1 where the most "
        "selected age is uncertain. Each thin line is coloured by the year in which it took effect.",
    )
