"""Reference points, options and risks in words that a manager can read."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from pilchard.config.model_file import ModelFile
from pilchard.config.steps import Step, read_steps
from pilchard.diagnostics.evidence import ESTIMATE
from pilchard.tables.writing import rounded

POINTS = {
    "f0.1": ("F0.1", "F at which yield per recruit rises a tenth as fast as it first did", "f"),
    "fmax": ("Fmax", "F that gives the most yield per recruit", "f"),
    "fmsy": ("Fmsy", "F that gives the largest long-run catch", "f"),
    "msy": ("MSY", "That catch, by the directed fleets", "biomass"),
    "ssb_msy": ("SSBmsy", "Spawning biomass at Fmsy", "biomass"),
    "unfished_ssb": ("Unfished SSB", "SSB0, or B0: spawning biomass with no fishing", "biomass"),
    "limit": ("Limit", "Blim: the spawning biomass to stay above", "biomass"),
    "depletion": ("Depletion", "SSB/SSB0: the terminal year's SSB as a share of unfished SSB", "%"),
    "ssb_over_limit": ("SSB / limit", "The terminal year's SSB over the limit", ""),
    "ssb_over_ssb_msy": ("SSB / SSBmsy", "The terminal year's SSB over SSBmsy", ""),
    "f_over_fmsy": ("F / Fmsy", "F in the last year with a known catch, over Fmsy", ""),
    "fmsy_proxy": ("Fmsy proxy", "The F that overfishing is judged against, in place of Fmsy", "f"),
    "msy_proxy": ("MSY proxy", "The long-run catch at that F", "biomass"),
    "ssb_msy_proxy": ("SSBmsy proxy", "Spawning biomass at that F", "biomass"),
    "ssb_over_ssb_msy_proxy": ("SSB / SSBmsy proxy", "The terminal year's SSB over that", ""),
    "f_over_fmsy_proxy": (
        "F / Fmsy proxy",
        "F in the last year with a known catch, over the proxy",
        "",
    ),
    "segmented_blim": ("Blim", "The SSB below which recruitment falls", "biomass"),
    "bpa": ("Bpa", "Blim x exp(1.645 sigma), which also serves as MSY Btrigger", "biomass"),
    "stochastic_fmsy": (
        "Stochastic Fmsy",
        "F that gives the largest median catch, with advice error",
        "f",
    ),
    "stochastic_fmsy_lower": ("Its lower bound", "The lowest F that gives 95% of that catch", "f"),
    "stochastic_fmsy_upper": ("Its upper bound", "The highest F that gives 95% of that catch", "f"),
    "stochastic_msy": ("Stochastic MSY", "That median catch", "biomass"),
    "fp05": ("Fp05", "Fpa: F at which the ICES rule leaves SSB below Blim in 5% of years", "f"),
    "flim": ("Flim", "F at which the median SSB is Blim", "f"),
}
# Of the points that a rule or an option may name.
NAMES = {
    "b0": "B0",
    "btrigger": "MSY Btrigger",
    "fmsy-lower": "Fmsy lower",
    "fmsy-upper": "Fmsy upper",
}
# A stock without ages has no spawning biomass, and its F is a harvest rate.
WITHOUT_AGES = {
    "Unfished SSB": "K",
    "SSB0, or B0: spawning biomass": "Carrying capacity: biomass",
    "SSB/SSB0": "B/K",
    "unfished SSB": "K",
    "SSBmsy": "Bmsy",
    "SSB / ": "B / ",
    "SSB": "biomass",
    "Spawning biomass": "Biomass",
    "spawning biomass": "biomass",
    "Fishing mortality": "Harvest rate",
    "fishing mortality": "harvest rate",
}
MODE_RISKS = (
    "This run is a mode, a single best fit. It leaves out all uncertainty about the stock today, so "
    "its risks and largest catches are misstated. For advice, assess the model without --mode."
)
RISKS = {
    "below-cutoff": "biomass falling below the cutoff",
    "below-limit": "spawning biomass falling below the limit",
    "above-fmsy": "overfishing",
    "decline": "spawning biomass being smaller than now",
}


def suited(text: str, config: ModelFile) -> str:
    """One of Pilchard's own phrases, in the terms of this kind of model."""
    for old, new in WITHOUT_AGES.items() if config.production else ():
        text = text.replace(old, new)
    return text


def point_name(name: str) -> str:
    """Such as "Blim" or "0.8 Fmsy", from how a rule or an option writes it."""
    return " ".join(
        NAMES.get(word, word.capitalize()) for word in name.lower().replace("_", "-").split()
    )


def fmsy_label(overfishing_above: str) -> str:
    *kind, name = overfishing_above.split()
    return " ".join([*kind, point_name(name)])


def point_label(name: str, unit: str) -> tuple[str, str]:
    """A reference point's name with its unit, and its meaning."""
    usual = name.upper(), f"F that leaves {name[1:]} of unfished spawning per recruit", "f"
    if (agreed := name.removeprefix("agreed_")) != name:
        usual = (
            f"Agreed {point_name(agreed)}",
            "As given in the model file",
            "f" if agreed[0] == "f" else "biomass",
        )
    label, meaning, kind = POINTS.get(name, usual)
    units = {"f": " (per year)", "biomass": f" ({unit})", "%": " (%)", "": ""}
    return label + units[kind], meaning


def in_percent(estimate: Mapping[str, Any]) -> dict[str, Any]:
    """A share's median and interval, as percentages."""
    return {key: estimate[key] and 100 * estimate[key] for key in ESTIMATE}


def option_label(option: str, unit: str) -> str:
    return ", then ".join(_step_label(step, unit) for step in read_steps(option, None))


def _step_label(step: Step, unit: str) -> str:
    kind, value, within = step
    if value is None:
        label = {"recent": "Recent F", "fmsy": "Fmsy", "rule": "Harvest rule"}.get(kind, kind)
    elif value == "last":
        label = f"{kind.upper()} unchanged"
    elif isinstance(value, str):
        label = f"{'SSB to ' * (kind == 'ssb')}{point_name(value)}"
    else:
        label = {
            "catch": f"{value:,.10g} {unit}" if value else "No catch",
            "f": f"F of {value:g}",
            "spr": f"SPR of {100 * value:g}%",
            "ssb": f"SSB to {value:,.10g} {unit}",
            "change": f"Last catch {100 * value:+g}%" if value else "Last catch",
        }.get(kind) or f"{100 * value:g}% risk of {RISKS[kind]}"
    return label + (f", within -{100 * within[0]:g}% and +{100 * within[1]:g}%" if within else "")


def ices_figures(value: float) -> str:
    """As ICES rounds an F or a percentage: to two digits, or three if the first is 1."""
    return rounded(value, 3 if f"{abs(value):e}".startswith("1") else 2) if value else "0"


def change(share: float) -> str:
    """Such as "+12%", or nothing if it is not defined."""
    if not math.isfinite(share):
        return ""
    return "0%" if abs(share) < 5e-4 else f"{'+' * (share > 0)}{ices_figures(100 * share)}%"


def amount(value: float) -> str:
    """In whole units, as advice tables have them, unless it is small."""
    return f"{value:,.0f}" if value >= 100 or value == 0 else rounded(value)


def rule_words(definition: str) -> str:
    """From a rule's settings as JSON, or the name of a function."""
    if not definition.startswith("{"):
        return definition
    settings = json.loads(definition)
    settings.pop("allocation", None)
    return ", ".join(f"{key} {_setting(value)}" for key, value in settings.items()).replace(
        "_", " "
    )


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        if "covariate" in value or "value" in value:
            return f"by {value['covariate']}" if "covariate" in value else "by a formula"
        return f"({', '.join(f'{key} {_setting(each)}' for key, each in value.items())})"
    if isinstance(value, list):
        return " and ".join(map(_setting, value))
    return value if isinstance(value, str) else f"{value:,.10g}"


def whole_percent(probability: float | None) -> str:
    """A probability in whole per cent, which is all that a few thousand simulations can tell."""
    if probability is None or not rounded(probability):
        return "not defined"
    return (
        "<1%" if probability <= 0.005 else ">99%" if probability >= 0.995 else f"{probability:.0%}"
    )


def has_own_limits(names: Iterable[str]) -> bool:
    """Whether one of these rules is the OFL or the ABC, so that no other catch may go by those names."""
    return any(name.upper() in ("OFL", "ABC") for name in names)


def round_down(catch: float) -> float:
    """To three digits, so that a largest catch is never overstated."""
    step = 10 ** (math.floor(math.log10(catch)) - 2) if catch > 0 else 1
    return float(math.floor(catch / step) * step)


def scenario_cells(tables: Mapping[str, pd.DataFrame], unit: str, size: str) -> pd.DataFrame:
    """The table of catch scenarios as text, for the page and the terminal. `size` names the SSB."""
    table = tables["scenarios"]
    discards = bool((table["discards"] > 0).any())
    columns: dict[str, tuple[str, Any]] = {
        "total_catch": (f"Total catch ({unit})", amount),
        "catch": (f"{'Landings' if discards else 'Catch'} ({unit})", amount),
        "f": ("F", ices_figures),
        "ssb": (f"{size} in {table['ssb_year'].iloc[0]} ({unit})", amount),
        "ssb_change": (f"{size} change", change),
        "catch_change": (f"{'Landings' if discards else 'Catch'} change", change),
        "f_change": ("F change", change),
        "tac_change": ("TAC change", change),
        "advice_change": ("Advice change", change),
        "above_fmsy": ("Overfishing", whole_percent),
        "below_cutoff": ("Below the cutoff", whole_percent),
        "below_limit": ("Below the limit", whole_percent),
        "decline": ("Smaller than now", whole_percent),
        "capped": ("Catch not reached", whole_percent),
    }
    repeats = {"total_catch": not discards, "catch_change": table["tac_change"].notna().any()}
    repeats["capped"] = not (table["capped"] > 0).any()
    cells = {"Option": [option_label(each, unit).replace("SSB", size) for each in table["option"]]}
    for name, (heading, form) in columns.items():
        if table[name].notna().any() and not repeats.get(name):
            cells[heading] = ["" if pd.isna(value) else form(value) for value in table[name]]
    return pd.DataFrame(cells)
