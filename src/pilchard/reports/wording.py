"""Numbers and headline results in words, for the page and the terminal."""

from typing import Any

from pilchard.config.model_file import ModelFile
from pilchard.config.stock_units import FISH
from pilchard.diagnostics.evidence import ESTIMATE
from pilchard.reports.advice_wording import in_percent, whole_percent
from pilchard.reports.draws import Draws
from pilchard.reports.egg_results import EggResults
from pilchard.reports.results import Results
from pilchard.runs.assessment_run import STATUS
from pilchard.tables.writing import rounded, with_interval


def percent(probability: float) -> str:
    if probability < 0.001:
        return "below 0.1%"
    if probability > 0.999:
        return "above 99.9%"
    return f"{probability:.0%}" if 0.01 <= probability <= 0.99 else f"{probability:.1%}"


def age_label(config: ModelFile, age: int, source: str | None = None) -> str:
    """With a + for the model's plus group, or for that of a fleet or survey; or as a range, for a bin."""
    own = (config.written.sources | config.sources)[source] if source else None
    if own and (bins := own.composition.bins) and age in bins:
        last = [*bins, None][bins.index(age) + 1]
        return (
            f"{age}+" if last is None else str(age) if last == age + 1 else f"{age}\u2013{last - 1}"
        )
    oldest = (own.ages or config.ages)[1] if own and own.plus_group else config.ages[1]
    pooled = age == oldest and (config.plus_group or oldest < config.ages[1])
    return f"{age}+" if pooled else str(age)


def quantities(config: ModelFile) -> dict[str, tuple[str, str]]:
    """The name and unit of each reported series."""
    youngest = config.reporting.biomass_from_age or config.ages[0]
    first, last = config.reporting.f_ages or config.ages
    f_ages = f"age {first}" if first == last else f"ages {first}\u2013{age_label(config, last)}"
    biomass = f"Age {youngest}+ biomass"
    unit = config.units.biomass
    recruits = f"Recruitment at age {config.ages[0]}", numbers_unit(config)
    names = {
        "biomass": (biomass, unit),
        "ssb": ("Spawning biomass", unit),
        "recruitment": recruits,
        "f": (f"Fishing mortality, {f_ages}", "per year"),
        "harvest_guideline": ("Harvest guideline", unit),
    }
    names |= {name: (STATUS[name], "%" if name == "depletion" else "ratio") for name in STATUS}
    if config.production:
        return names | {
            "biomass": ("Biomass", unit),
            "ssb": ("Biomass", unit),
            "f": ("Harvest rate", "catch / biomass"),
            "depletion": ("Depletion, B/K", "%"),
            "f_over_fmsy": ("Harvest rate, F/Fmsy", "ratio"),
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
        "f": (f"Fishing mortality inside, {f_ages}", "per year"),
        "f_whole_stock": (f"Whole-stock fishing mortality, {f_ages}", "per year"),
    }


def numbers_unit(config: ModelFile) -> str:
    return config.units.biomass if config.dynamics == "biomass" else config.units.numbers


EGG_QUANTITIES = {
    "biomass": ("Spawning biomass", "t"),
    "egg_production": ("Total egg production", "trillion eggs a day"),
    "specific_fecundity": ("Daily specific fecundity", "eggs per g a day"),
    "mortality": ("Egg mortality", "per day"),
}


def headlines(results: Results | EggResults) -> list[dict[str, str]]:
    """The main results, each as a `label`, a `value` and its `interval`."""
    summary = results.summary

    def line(label: str, estimate: dict[str, Any], unit: str) -> dict[str, str]:
        if unit in FISH:  # 7.2 billion fish, not 7,200,000 thousand
            count = estimate["median"] * FISH[unit]
            larger = [name for name, size in FISH.items() if size <= max(count, 1)][-1]
            factor, unit = FISH[unit] / FISH[larger], larger
            estimate = {key: value and value * factor for key, value in estimate.items()}
        median, lower, upper = with_interval(estimate)
        if unit == "%":
            median, lower, upper = (f"{each}%" for each in with_interval(in_percent(estimate)))
        interval = f"{'approximate ' * results.at_mode}95% interval {lower} to {upper}"
        if estimate["lower"] == estimate["upper"]:
            interval = "the same in at least 95% of draws"
        if results.at_mode and "standard_error" not in estimate:
            interval = "mode; no interval"
        value = median if unit in ("%", "ratio", "catch / biomass") else f"{median} {unit}"
        return {"label": label, "value": value, "interval": interval}

    if isinstance(results, EggResults):
        bounds = [
            {
                "label": f"Spawning biomass, {year} (no eggs)",
                "value": f"below {rounded(bound, 2)} t",
                "interval": "with a probability of 95%",
            }
            for year, bound in summary["biomass_upper_bounds"].items()
        ]
        last = [
            line(f"{label}, {results.year}", summary[name], unit)
            for name, (label, unit) in EGG_QUANTITIES.items()
        ]
        return last + bounds
    config = results.config
    year, unit = config.years[1], config.units.biomass
    lines = {
        name: line(f"{label}, {results.fitted.year_of(name)}", summary[name], own_unit)
        for name, (label, own_unit) in quantities(config).items()
        if name in config.series
    }
    against_fmsy = f"{quantities(config)['f'][0].partition(',')[0]}, F/{results.fmsy_label}"
    of_bmsy = [("ssb_over_ssb_msy", "B/Bmsy", "below_ssb_msy", "below Bmsy")]
    for name, label, event, past in (
        ("depletion", quantities(config)["depletion"][0], "below_limit", "below the limit"),
        *(of_bmsy if config.production and not results.reference.suffix else []),
        (results.reference.status[1], against_fmsy, "above_fmsy", "of overfishing"),
    ):
        if (point := summary["reference_points"][name])["exists"] >= 0.5:
            own_unit = "%" if name == "depletion" else "ratio"
            lines[name] = line(f"{label}, {results.fitted.year_of(name)}", point, own_unit)
            if not results.at_mode:
                probability = whole_percent(summary["status"][event])
                lines[name]["interval"] += f"; probability {past} {probability}"
            if point["exists"] < 0.995:
                lines[name]["interval"] += f"; exists in {whole_percent(point['exists'])} of draws"
    if config.production and (msy := summary["reference_points"]["msy"])["exists"] >= 0.5:
        lines["msy"] = line("Maximum sustainable yield", msy, unit)
    ruled = [
        line(
            (f"{results.catch_word} under the harvest rule" if name == "rule" else name)
            + f" for {each['year']}",
            {key: each[key] for key in ESTIMATE},
            unit,
        )
        for name, each in summary.get("rules", {}).items()
    ]
    ahead = [
        line(
            f"{quantities(config)[name][0]}, start of {year + 1}", summary["next_year"][name], unit
        )
        for name in results.fitted.ahead
        if name != "recruitment"
    ]
    for each in () if results.at_mode else summary.get("biomass_thresholds", ()):
        label = f"Probability below {each['biomass']:,.0f} {unit} in {each['year']}"
        ahead.append(
            _probability(label, each["probability_below"], each["probability_below_interval"])
        )
    if not (rule := config.guideline):
        first, last = (ahead, []) if results.fitted.ahead and not config.production else ([], ahead)
        return [*first, *ruled, *lines.values(), *last]
    advice = [line(f"Harvest guideline for {year + 1}", summary["harvest_guideline"], unit)]
    advice += [
        line(f"Share of it for {name}", share, unit)
        for name, share in summary["allocation"].items()
    ]
    if not results.at_mode:
        label, key = (
            f"Probability below the {rule.closure:,.0f} {unit} cutoff",
            "probability_below_cutoff",
        )
        advice.append(_probability(label, summary[key], summary[f"{key}_interval"]))
    first = ahead if "biomass" in results.fitted.ahead else [lines.pop("biomass"), *ahead]
    return [*first, *ruled, *advice, *lines.values()]


def _probability(label: str, value: float, interval: list[float]) -> dict[str, str]:
    monte_carlo = f"Monte Carlo interval {interval[0]:.2%} to {interval[1]:.2%}"
    return {"label": label, "value": percent(value), "interval": monte_carlo}


def verdict_sentence(results: Draws) -> str:
    return " ".join([_verdict(results), *results.verdict.remarks])


def _verdict(results: Draws) -> str:
    verdict = results.verdict
    if not verdict.converged:
        failed = (
            "The search for the mode failed" if results.at_mode else "The sampler failed its checks"
        )
        return f"NOT CONVERGED. {failed}: do not use these results for advice."
    if results.errors:
        return (
            "The marginal optimum was found, with the states integrated out by Laplace's method. Its "
            f"negative log likelihood is {results.run.attrs['negative_log_likelihood']:.4f}. The intervals "
            "are normal approximations: sample the posterior for advice."
        )
    if results.at_mode:
        return "The mode was found. It is one point, and says nothing of uncertainty."
    return (
        f"Converged. Largest R-hat {verdict.max_rhat:.3f}, smallest effective sample size "
        f"{verdict.min_ess_bulk:,.0f} (bulk) and {verdict.min_ess_tail:,.0f} (tail), no divergences."
    )


def comparison_sentence(results: Results) -> str:
    """Where another assessment's latest biomass (or else SSB) falls in this posterior."""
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
            below = percent(float((ours < value).mean()))
            return f"{sentence}, and the probability of a value below theirs is {below}."
    return ""
