"""Catches, the way that F is found from them, and fishing before the first year."""

from typing import Any

import numpy as np

from pilchard.errors import bad_input, span
from pilchard.importers.draft import fixed
from pilchard.importers.ss3 import files as codes
from pilchard.importers.ss3.data_file import EQUILIBRIUM_YEAR
from pilchard.importers.ss3.drafting import POSITIVE, Drafting, cv_of
from pilchard.importers.ss3.series import Series

POPE = 1
# Stock Synthesis compares 1.1 times the observed catch with the prediction plus 0.1 times the observed.
RELATIVE_OFFSET = 0.1
# The SE of a catch that has none, and of an F's steps where F has no prior.
USUAL_SE, FREE_STEP_SD = 0.01, 100.0


def fleet_settings(on: Drafting, series: Series, name: str, catch: np.ndarray) -> dict[str, Any]:
    """`catch` is (year, season), in the years of the files."""
    control, draft, fleet = on.control, on.draft, series.fleet
    if (catch < 0).any():
        place = (
            f"the catch of {on.label(fleet)} in {span(on.data.first + np.nonzero(catch < 0)[0])}"
        )
        raise bad_input(on.data.path, place, "is negative. Correct it.")
    phase = control.f_phases[fleet]
    known, weight = (
        phase >= 0 and (phase == 99 or not on.files.estimates(phase)),
        control.weight(codes.CATCH, fleet),
    )
    if phase < 0 or control.f_details or not (known or weight):
        on.lacks(
            f"an F that is fixed, set year by year or not fitted to the catch ({on.label(fleet)})"
        )
    rows = [
        {"year": year, "season": season, "fleet": name, "landings": amounts[season]}
        | {
            "cv": cv_of(_se(on, fleet, year, season) / np.sqrt(weight or 1))
            if amounts[season]
            else np.nan
        }
        for year, amounts in zip(draft.years, catch, strict=False)
        for season in series.seasons
    ]
    on.add_rows("landings", rows)
    weights = on.weights(fleet, series.seasons)
    settings: dict[str, Any] = {
        "weight": on.schedule(f"weight_{name}", weights, series.seasons),
        "keep_zero_weights": bool((weights[series.seasons] == 0).any()) or None,
        "landings_in": "numbers" if on.data.fleets[fleet - 1].in_numbers else None,
        "known_catch": known or None,
        "relative_offset": RELATIVE_OFFSET,
        "unfitted_years": draft.years[len(catch) :].tolist() or None,
        "f_ceiling": control.max_f if known and control.f_method != POPE else 10 * control.max_f,
    }
    if not known:
        reason = "F has no prior in Stock Synthesis, so each year's is all but free."
        draft.priors["f_step_sd", name] = fixed(
            1 if settings["unfitted_years"] else FREE_STEP_SD, reason
        )
        draft.assumed.append(
            f"The F of {on.label(fleet)} is a parameter in each year. Its prior here is flat in log F, and "
            "in Stock Synthesis flat in F. That matters only where the catch has a large SE."
        )
    return settings


def _se(on: Drafting, fleet: int, year: int, season: int) -> float:
    rows = on.data.catch
    own = rows[
        (rows[:, 0] == year) & (rows[:, 2] == fleet) & np.isin(rows[:, 1], (0, season + 1)), 4
    ]
    return float(own[-1]) if own.size and own[-1] > 0 else USUAL_SE


def add_fishing(on: Drafting, fleets: dict[int, Series]) -> None:
    """The settings that all fleets share, and the initial Fs."""
    control, draft, equilibrium = on.control, on.draft, on.data.catches(EQUILIBRIUM_YEAR)
    draft.model["catch_iterations"] = max(control.iterations, 6 * (control.f_method == POPE))
    if control.f_method == POPE:
        draft.assumed.append(
            "The control file removes each catch at mid-season, by Pope's approximation. Here F is solved "
            "from the same catch by Baranov's equation, so results differ a little where F is high."
        )
    fishing = []
    for (fleet, season), line in control.initial_f.items():
        if fleet not in fleets or season not in fleets[fleet].seasons:
            on.lacks("an initial F in a season in which its fleet never fishes again", line)
            continue
        name, split = on.names[fleet], len(fleets[fleet].seasons) > 1
        entry: dict[str, Any] = {"fleet": name} | ({"season": season + 1} if split else {})
        if weight := control.weight(codes.EQUILIBRIUM, fleet):
            se = _se(on, fleet, EQUILIBRIUM_YEAR, season) / np.sqrt(weight)
            entry |= {"catch": equilibrium[fleet - 1, season], "cv": cv_of(se)}
        else:
            draft.omitted.append(f"The equilibrium catch of {on.label(fleet)}: its lambda is 0.")
        fishing.append(entry)
        on.prior(
            ("equilibrium_fleet_f", f"{name}_s{season + 1}" if split else name), line, POSITIVE
        )
    draft.model.setdefault("initial", {})["fishing"] = fishing or None
    (f, year), weight = control.ballpark, control.weight(codes.BALLPARK)
    if year in draft.years and weight > 0:
        ages = np.clip(on.files.starter.f_ages or [on.data.oldest // 2] * 2, *draft.ages[[0, -1]])
        draft.model["ballpark_f"] = {
            "year": year,
            "f": f,
            "ages": ages.tolist(),
            "sd": weight**-0.5,
        }
