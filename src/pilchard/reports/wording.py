"""Numbers and headline results in words, for the page and the terminal."""

import math
from typing import Any

from pilchard.data.schema import ModelFile
from pilchard.reports.results import SERIES, Results


def rounded(value: float | None, digits: int = 3) -> str:
    """To a few significant digits, with thousands separators."""
    if value is None or not math.isfinite(value):
        return ""
    if value != 0 and not 1e-4 <= abs(value) < 1e13:
        return f"{value:.{digits - 1}e}"
    value = float(f"{value:.{digits}g}")
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{max(decimals, 0)}f}"


def percent(probability: float) -> str:
    if probability < 0.001:
        return "below 0.1%"
    if probability > 0.999:
        return "above 99.9%"
    return f"{probability:.0%}" if 0.1 <= probability <= 0.9 else f"{probability:.1%}"


def age_label(config: ModelFile, age: int) -> str:
    return f"{age}+" if config.plus_group and age == config.ages[1] else str(age)


def quantities(config: ModelFile) -> dict[str, tuple[str, str]]:
    """The name and unit of each reported series."""
    youngest = config.reporting.biomass_from_age or config.ages[0]
    first, last = config.reporting.f_ages or config.ages
    f_ages = f"age {first}" if first == last else f"ages {first}\u2013{age_label(config, last)}"
    biomass, unit, per_year = f"Age {youngest}+ biomass", config.units.biomass, "per year"
    recruits = f"Recruitment at age {config.ages[0]}", numbers_unit(config)
    names = {
        "biomass": (biomass, unit),
        "ssb": ("Spawning biomass", unit),
        "recruitment": recruits,
        "f": (f"Fishing mortality, {f_ages}", per_year),
    }
    if not config.outside:
        return names
    areas = {"inside": "inside", "outside": "outside", "total": "in both areas"}
    names |= {f"biomass_{area}": (f"{biomass} {where}", unit) for area, where in areas.items()}
    return names | {
        "biomass": names[f"biomass_{config.reporting.biomass_area}"],
        "ssb": ("Spawning biomass in both areas", unit),
        "recruitment": ("Recruitment in both areas", recruits[1]),
        "recruitment_inside": ("Recruitment inside", recruits[1]),
        "f": (f"Fishing mortality inside, {f_ages}", per_year),
        "f_whole_stock": (f"Whole-stock fishing mortality, {f_ages}", per_year),
    }


def numbers_unit(config: ModelFile) -> str:
    return config.units.biomass if config.dynamics == "biomass" else config.units.numbers


def headlines(results: Results) -> list[dict[str, str]]:
    """The main results, each as a `label`, a `value` and its `interval`."""
    config, summary = results.config, results.summary
    year, unit = config.years[1], config.units.biomass

    def line(label: str, estimate: dict[str, Any], unit: str) -> dict[str, str]:
        lower, upper = rounded(estimate["lower"]), rounded(estimate["upper"])
        interval = "mode; no interval" if results.at_mode else f"95% interval {lower} to {upper}"
        return {
            "label": label,
            "value": f"{rounded(estimate['median'])} {unit}",
            "interval": interval,
        }

    lines = {
        name: line(f"{label}, {year}", summary[name], own_unit)
        for name, (label, own_unit) in quantities(config).items()
        if name in SERIES
    }
    if not (rule := config.harvest_rule):
        return list(lines.values())
    advice = [line(f"Harvest guideline for {year + 1}", summary["harvest_guideline"], unit)]
    advice += [
        line(f"Share of it for {name}", share, unit)
        for name, share in summary["allocation"].items()
    ]
    if not results.at_mode:
        low, high = summary["probability_below_cutoff_interval"]
        advice.append(
            {
                "label": f"Probability below the {rule.cutoff:,.0f} {unit} cutoff",
                "value": percent(summary["probability_below_cutoff"]),
                "interval": f"Monte Carlo interval {low:.2%} to {high:.2%}",
            }
        )
    return [lines.pop("biomass"), *advice, *lines.values()]


def verdict_sentence(results: Results) -> str:
    verdict = results.verdict
    if not verdict.converged:
        failed = (
            "The search for the mode failed" if results.at_mode else "The sampler failed its checks"
        )
        return f"NOT CONVERGED. {failed}: do not use these results for advice."
    if results.at_mode:
        return "The mode was found. It is one point, and says nothing of uncertainty."
    return (
        f"Converged. Largest R-hat {verdict.max_rhat:.3f}, smallest effective sample size "
        f"{verdict.min_ess_bulk:,.0f} (bulk) and {verdict.min_ess_tail:,.0f} (tail), no divergences."
    )


def comparison_sentence(results: Results) -> str:
    """Where another assessment's last biomass (or else SSB) falls in this posterior."""
    config = results.config
    for name in ("biomass", "ssb"):
        label, unit = quantities(config)[name]
        theirs = results.data["comparison"].sel(quantity=name).dropna("year")
        if config.comparison and theirs.size and (value := float(theirs[-1])) > 0:
            year = int(theirs["year"][-1])
            ours = results.posterior[name].sel(year=year)
            change = float(ours.median()) / value - 1
            sentence = (
                f"{config.comparison.label} put {label.lower()} in {year} at {value:,.0f} {unit}. "
                f"The {'mode' if results.at_mode else 'median'} here is {abs(change):.0%} "
                f"{'higher' if change > 0 else 'lower'}"
            )
            if results.at_mode:
                return f"{sentence}."
            chance = percent(float((ours < value).mean()))
            return f"{sentence}, and the probability of a value below theirs is {chance}."
    return ""
