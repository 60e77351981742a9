"""ASAP3's phases and penalties as priors. A lambda L on a CV is a log-scale SD of sigma / sqrt(L)."""

from typing import Any

import numpy as np

from pilchard.equations.lognormal import log_sd
from pilchard.importers.asap3.reader import Asap3
from pilchard.importers.draft import Draft, fixed, lognormal

FORMS = {1: "by-age", 2: "logistic", 3: "double-logistic"}
CURVE_PARAMETERS = ("midpoint", "width", "falling_midpoint", "falling_width")
# Log-scale SDs of the priors that stand in for no penalty at all.
WEAK = {
    "initial_f": 5.0,
    "f_steps": 3.0,
    "recruitment": 5.0,
    "q": 10.0,
    "q_steps": 1.0,
    "scaler": 10.0,
}
# And of steps that ASAP3 holds at zero, which a density cannot do exactly.
HELD_SD = 0.001
PENALTY = "ASAP3's penalty."
ADDED = "Added on import: ASAP3 leaves this unpenalised."
HELD = "Not estimated in the ASAP3 file."


def weighted_sd(cv: Any, weight: Any) -> Any:
    """ASAP3 reads a CV of zero or less as 100."""
    return log_sd(np.where(np.asarray(cv) > 0, cv, 100.0))[()] / np.sqrt(weight)


def weighted_cv(cv: np.ndarray, weight: float) -> np.ndarray:
    if weight == 1:
        return np.where(cv > 0, cv, 100.0)
    return np.sqrt(np.expm1(np.minimum(weighted_sd(cv, weight), 20) ** 2))


def estimated(file: Asap3, name: str) -> bool:
    if file["phases"][name] == 0:
        problem = "a phase of 0 is ambiguous. Make it positive to estimate, or negative to fix."
        raise file.error("phases", (), problem)
    return bool(file["phases"][name] > 0)


def guess(file: Asap3, name: str, at: Any = ()) -> float:
    value = float(np.asarray(file[f"{name} guess"])[at])
    if value <= 0:
        raise file.error(f"{name} guess", at, f"{value:g} has no logarithm. Make it positive.")
    return value


def level_prior(file: Asap3, name: str, at: Any = ()) -> dict[str, Any]:
    """For first-year F, catchability or the stock-recruit scaler."""
    value, weight = guess(file, name, at), np.asarray(file[f"{name} lambda"])[at]
    if not estimated(file, name):
        return fixed(value, HELD)
    if weight > 0:
        return lognormal(value, weighted_sd(np.asarray(file[f"{name} CV"])[at], weight), PENALTY)
    return lognormal(value, WEAK[name], ADDED)


def step_sd(file: Asap3, name: str, at: Any = ()) -> tuple[Any, str]:
    """The SD of F steps, catchability steps or recruitment deviations, and its reason."""
    weight, cv = (np.asarray(file[f"{name} {field}"])[at] for field in ("lambda", "CV"))
    if not estimated(file, name):
        reason = "Added on import: stands in for ASAP3's deviations of zero."
        return np.full_like(cv, HELD_SD)[()], reason
    if weight > 0:
        return weighted_sd(cv, weight), PENALTY
    return np.full_like(cv, WEAK[name])[()], ADDED


def bounded_prior(setting: Any, lower: float, upper: float) -> dict[str, Any]:
    """From a starting value, phase, lambda and CV, for a parameter that ASAP3 bounds."""
    value, phase, weight, cv = setting
    if phase < 0:
        return fixed(value, HELD)
    margin = 0.05 * (upper - lower)
    start = float(np.clip(value, lower + margin, upper - margin))
    bounds = {"lower": lower, "upper": upper, "start": start}
    if weight > 0:
        reason = "ASAP3's penalty, within its bounds."
        return lognormal(value, weighted_sd(cv, weight), reason, **bounds)
    reason = "Added on import: flat between ASAP3's bounds."
    return {"distribution": "uniform", **bounds, "reason": reason}


def add_curve(
    draft: Draft, file: Asap3, field: str, at: int, kind: int, name: str, ages: Any
) -> None:
    """The priors of one selectivity curve. `ages` are those that a by-age curve needs."""
    count = file["A"]
    rows: dict[tuple[str, ...], int]
    if kind == 1:
        rows = {("selectivity_at_age", name, str(age)): age - 1 for age in ages}
    else:
        parameters = enumerate(CURVE_PARAMETERS[: 2 * (kind - 1)], count + 2 * (kind - 2))
        rows = {(f"selectivity_{parameter}", name): row for row, parameter in parameters}
    for key, row in rows.items():
        value, phase, weight, _ = setting = file[field][at, row]
        needs_positive = (phase > 0 and weight > 0) or (phase < 0 and key[0].endswith("width"))
        if phase == 0 or weight < 0 or (value <= 0 and needs_positive) or (value < 0 and kind == 1):
            needs = "a positive starting value, a phase other than 0, and a lambda of 0 or more"
            raise file.error(field, (at, row), f"this selectivity parameter needs {needs}.")
        prior = bounded_prior(setting, 0.0, 1.0 if kind == 1 else float(count))
        if key[0].endswith("width") and prior.get("distribution") == "uniform":
            reason = "Added on import: weak, but away from zero, where every knife edge fits alike."
            prior = lognormal(0.7, 0.9, reason, upper=float(count), start=prior["start"])
        draft.priors[key] = prior
