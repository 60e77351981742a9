"""Give an ICES (Lowestoft) data set a default model. The files hold data only, not a model."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pilchard.data.folder import span
from pilchard.data.importers.draft import Draft, keys_for, lognormal
from pilchard.data.importers.lowestoft_file import TuningSeries, read_matrix, read_tuning
from pilchard.data.importers.lowestoft_folder import find_files
from pilchard.data.scale import steady_numbers
from pilchard.errors import bad_input

FLEET = "fishery"
CATCH_CV, SURVEY_CV = 0.1, 0.1
BIOLOGY = ("sw", "mo", "nm", "pf", "pm")
PROPORTIONS = ("mo", "pf", "pm", "lf")


class _Tables:
    def __init__(self, files: dict[str, Path]) -> None:
        self.files, self.notes = files, list[str]()
        self.frames: dict[str, pd.DataFrame] = {}
        for role, path in files.items():
            if role != "survey":
                self.frames[role], title, notes = read_matrix(path)
                self.notes += notes
                if role == "cn":
                    self.title = title or path.parent.name

    def on(self, role: str, years: Any, ages: Any, needed: Any = True) -> np.ndarray:
        """A table at the model's years and ages. A gap where it is `needed` is an error."""
        values = self.frames[role].reindex(years, columns=ages).to_numpy()
        checks = {"has no value": np.isnan(values) & needed}
        checks["is a proportion above 1"] = (values > 1) & (role in PROPORTIONS)
        checks["has a natural mortality of 0"] = (values == 0) & (role == "nm")
        for problem, wrong in checks.items():
            if wrong.any():
                place = (
                    f"year {span(years[wrong.any(axis=1)])}, age {span(ages[wrong.any(axis=0)])}"
                )
                raise bad_input(
                    self.files[role], place, f"{problem}. Correct it, or the file's header."
                )
        return np.asarray(values)


def draft_lowestoft(source: Path) -> Draft:
    files, others = find_files(source)
    tables = _Tables(files)
    surveys, notes = read_tuning(files["survey"]) if "survey" in files else ([], [])
    years = tables.frames["cn"].index.to_numpy()
    ages = tables.frames["cn"].columns.to_numpy()
    after = years[-1] + 1
    surveyed = any(survey.values.reindex([after]).gt(0).any(axis=None) for survey in surveys)
    known = all(
        tables.frames[role].reindex([after]).notna().all(axis=None)
        for role in BIOLOGY
        if role in files
    )
    origin = f"the Lowestoft files in {files['cn'].resolve().parent.name!r}"
    draft = Draft(origin, np.append(years, after) if surveyed and known else years, ages)
    draft.omitted += tables.notes + notes
    if others:
        draft.omitted.append(
            f"Files that were not read: {', '.join(path.name for path in others)}."
        )
    for role, frame in tables.frames.items():
        for axis, held, wanted in (
            ("years", frame.index, draft.years),
            ("ages", frame.columns, ages),
        ):
            if (spare := held.difference(wanted)).size and (role, axis) != ("la", "ages"):
                draft.omitted.append(
                    f"{files[role].name}: {axis} {span(spare)}, which the model does not have."
                )
    draft.model |= {"title": tables.title, "biology": _biology(draft, tables), "surveys": {}}
    draft.model["fleets"] = {FLEET: _fishery(draft, tables)}
    names = [FLEET, *(survey.name for survey in surveys)]
    keys = keys_for(names, [f"survey_{number}" for number in range(len(names))])
    for key, survey in zip(keys[1:], surveys, strict=True):
        _survey(draft, key, survey)
    _process(draft, tables)
    return draft


def _biology(draft: Draft, tables: _Tables) -> dict[str, Any]:
    keys = ("weight", "maturity", "natural_mortality", "spawning_f_fraction", "spawning_m_fraction")
    biology = {}
    for role, key in zip(BIOLOGY, keys, strict=True):
        if role in tables.frames:
            biology[key] = draft.at_age(key, tables.on(role, draft.years, draft.ages))
        else:
            draft.assumed.append(
                f"There is no {role}.dat, so {key} is 0: spawning is at the start of the year."
            )
    return biology


def _weights(draft: Draft, tables: _Tables, role: str, caught: np.ndarray) -> np.ndarray:
    """Weights must be known where fish were caught. Elsewhere a gap takes the age's mean."""
    role = role if role in tables.frames else "cw"
    weight = pd.DataFrame(tables.on(role, draft.years, draft.ages, needed=caught > 0))
    name = tables.files[role].name
    if (gaps := weight.isna().any(axis=1).to_numpy()).any():
        note = (
            f"{name}: weights missing in {span(draft.years[gaps])} (no catch) are the age's mean."
        )
        draft.assumed += [note] if note not in draft.assumed else []
    return weight.fillna(weight.mean()).fillna(0).to_numpy()


def _landed_share(draft: Draft, tables: _Tables, numbers: np.ndarray) -> np.ndarray:
    role = next((role for role in ("lf", "ln", "dn") if role in tables.frames), None)
    if role is None:
        return np.ones_like(numbers)
    share = tables.on(role, draft.years, draft.ages, needed=numbers > 0)
    if role != "lf":
        share = share / np.where(numbers > 0, numbers, np.nan)
        if (wrong := (share > 1.01).any(axis=1)).any():
            problem = "has more fish than the catch. cn.dat must hold landings plus discards."
            raise bad_input(tables.files[role], f"year {span(draft.years[wrong])}", problem)
        share = np.minimum(share, 1) if role == "ln" else 1 - np.minimum(share, 1)
    if np.nanmin(share, initial=1) < 1 and np.isnan(share).any():
        draft.assumed.append(
            "Where no catch is recorded, the share landed is that of the nearest earlier year."
        )
    return pd.DataFrame(share).ffill().bfill().fillna(1).to_numpy()


def _fishery(draft: Draft, tables: _Tables) -> dict[str, Any]:
    numbers = tables.on("cn", draft.years, draft.ages, needed=False)
    # A total can leave out unrecorded ages only in a year that still has a composition.
    unknown = (np.isfinite(numbers).sum(axis=1) < 2) | (
        np.isnan(numbers).any(axis=1) & (np.nansum(numbers, axis=1) == 0)
    )
    landed = _landed_share(draft, tables, numbers)
    discarding = (landed < 1).any()
    weight = _weights(draft, tables, "lw" if discarding else "cw", numbers * landed)
    landings = np.where(unknown, np.nan, np.nansum(numbers * landed * weight, axis=1))
    fleet: dict[str, Any] = {
        "weight": draft.at_age("catch_weight", weight),
        "cv": CATCH_CV,
        "aged_only": True if np.isnan(numbers[~unknown]).any() else None,
        "selectivity": {
            "form": "free",
            "flat_from": draft.ages[-2] if len(draft.ages) > 3 else None,
            "walk_every": 1,
        },
        "composition": {"likelihood": "logistic-normal"},
    }
    unfished = int(np.argmax(np.nansum(numbers, axis=0) > 0))
    if 0 < unfished < len(draft.ages) - 2:
        fleet["ages"] = [draft.ages[unfished], draft.ages[-1]]
        draft.assumed.append(
            f"No fish under age {draft.ages[unfished]} was ever caught, so F is 0 there."
        )
    if discarding:
        weight = _weights(draft, tables, "dw", numbers * (1 - landed))
        discards = np.nansum(numbers * (1 - landed) * weight, axis=1)
        draft.add_rows("discards", discards > 0, fleet=FLEET, discards=discards)
        released = draft.at_age("released", 1 - landed)
        fleet["discards"] = {
            "released": released,
            "weight": draft.at_age("discard_weight", weight),
            "cv": 0.3,
        }
        fleet["ages_include_discards"] = True
        draft.assumed.append("All discarded fish die. Their total weight has a CV of 0.3.")
    elif spare := [tables.files[role].name for role in ("lw", "dw") if role in tables.files]:
        draft.omitted.append(
            f"{' and '.join(spare)}: the whole catch is landed, so the catch weights serve."
        )
    if "la" in tables.frames:
        landings = _reported_landings(
            draft, tables, landings, usable=not discarding and not fleet["aged_only"]
        )
    if np.isnan(landings).any():
        fleet["unfitted_years"] = draft.years[np.isnan(landings)].tolist()
        draft.assumed.append(
            f"The catch in {span(fleet['unfitted_years'])} is unknown, so F there follows its random walk."
        )
    draft.add_rows("landings", np.ones(len(landings), dtype=bool), fleet=FLEET, landings=landings)
    draft.add_rows(
        "catch_at_age", ~unknown & (np.nansum(numbers, axis=1) > 0), fleet=FLEET, at_age=numbers
    )
    return fleet


def _reported_landings(
    draft: Draft, tables: _Tables, summed: np.ndarray, usable: bool
) -> np.ndarray:
    """The file of total landings, unless its units or contents differ from numbers times weight."""
    reported = tables.frames["la"].iloc[:, 0].reindex(draft.years).to_numpy()
    name = tables.files["la"].name
    both = (reported > 0) & (summed > 0)
    ratio = reported[both] / summed[both]
    if not ratio.size:
        draft.omitted.append(f"{name}: it has no landings in the years of the catch.")
        return summed
    compared = f"{ratio.min():.3g} to {ratio.max():.3g} times the sum of numbers times weight"
    if usable and ratio.min() > 0.5 and ratio.max() < 2:
        draft.assumed.append(
            f"Total landings are from {name} where it has them. They are {compared}."
        )
        return np.where(reported > 0, reported, summed)
    draft.omitted.append(f"{name}, whose totals are {compared}. That sum is used instead.")
    return summed


def _survey(draft: Draft, key: str, survey: TuningSeries) -> None:
    values, biomass = survey.values, survey.values.columns[0] < 0
    first, last = draft.ages[[0, -1]]
    if (outside := values.dropna(how="all").index.difference(draft.years)).size:
        draft.omitted.append(
            f"Survey {key} in {span(outside)}, outside the years that have catch or biology."
        )
    values = values.reindex(draft.years)
    settings: dict[str, Any] = {"label": survey.name, "timing": survey.timing, "cv": SURVEY_CV}
    if not biomass:
        if (young := values.columns[values.columns < first]).size:
            draft.omitted.append(f"Survey {key} at age {span(young)}, below the ages of the catch.")
        if values.columns[-1] > last:
            draft.assumed.append(
                f"Survey {key}: ages {last} and over are added into the plus group."
            )
            values[last] = values.loc[:, last:].sum(axis=1, skipna=False)
        values = values.sort_index(axis=1).loc[:, first:last].dropna(axis=1, how="all")
    total, recorded = values.sum(axis=1), values.notna().sum(axis=1)
    usable = ((total > 0) & (recorded >= min(2, values.shape[1]))).to_numpy()
    if (lost := (recorded > 0).to_numpy() & ~usable).any():
        draft.omitted.append(
            f"Survey {key} in {span(draft.years[lost])}: it found no fish, or recorded one age only."
        )
    if not usable.any():
        draft.omitted.append(f"Survey {key}: it has no usable observation.")
        return
    draft.add_rows("indices", usable, survey=key, index=total.to_numpy())
    draft.model["surveys"][key] = settings
    if biomass:
        settings["measures"] = "spawning-biomass"
        draft.priors["catchability", key] = lognormal(
            0.01, 10, "Added on import: the index is relative."
        )
        draft.assumed.append(
            f"Survey {key} has no ages, and is taken as a relative index of spawning biomass."
        )
        return
    ages = [values.columns[0], values.columns[-1]]
    settings |= {"measures": "numbers", "ages": ages, "plus_group": survey.plus_group or None}
    if ages[1] > ages[0]:
        at_age = values.reindex(columns=draft.ages).to_numpy()
        draft.add_rows("survey_at_age", usable, survey=key, at_age=at_age)
        settings["composition"] = {"likelihood": "logistic-normal"}
        settings["aged_only"] = True if (recorded[usable] <= ages[1] - ages[0]).any() else None
        if ages[1] < last and not survey.plus_group:
            draft.assumed.append(
                f"Survey {key}: age {ages[1]} is a true age. If it is a plus group, set plus_group = true."
            )


def _process(draft: Draft, tables: _Tables) -> None:
    """Recruitment, first-year numbers, reporting, and the priors that need the stock's scale."""
    years, ages = draft.years, draft.ages
    numbers = np.nan_to_num(tables.on("cn", years, ages, needed=False))
    caught = numbers * np.nan_to_num(tables.on("cw", years, ages, needed=False))
    weight, natural = tables.on("sw", years, ages), tables.on("nm", years, ages)
    level = float(f"{steady_numbers(natural, weight[None], caught.sum(axis=1)[None])[0]:.2g}")
    mature_recruits = (tables.on("mo", years, ages) * weight)[:, 0].any()
    lag = max(ages[0], int(mature_recruits))
    draft.model["recruitment"] = {"curve": "beverton-holt", "lag": lag, "autocorrelated": True}
    draft.model["initial"] = {"form": "equilibrium"}
    by_age = np.cumsum(caught.sum(axis=0))
    f_ages = ages[np.searchsorted(by_age, np.array([0.2, 0.8]) * by_age[-1])].tolist()
    draft.model["reporting"] = {"f_ages": f_ages}
    reason = (
        "Added on import: within a factor of 50 of a recruitment that could supply the catches."
    )
    for name in ("unfished_recruitment", "initial_recruitment")[: 1 + (lag > 0)]:
        draft.priors[(name,)] = lognormal(level, 2, reason)
    draft.priors[("f_step_sd",)] = lognormal(
        0.3, 0.5, "Added on import: F changes gradually, by an estimated amount."
    )
    draft.assumed += [
        f"The model is a default: Beverton-Holt recruitment with a lag of {lag} and AR(1) deviations, "
        "a plus group at the last age, random walks in F and the fishery's selectivity, and "
        "logistic-normal age compositions. Review it.",
        f"The total catch has a CV of {CATCH_CV}. A survey's has {SURVEY_CV}, plus an estimated error.",
        f"F is reported for ages {f_ages[0]} to {f_ages[1]}, which give most of the catch. Set "
        "reporting.f_ages to the stock's usual range.",
        "Units are labelled as tonnes and thousands of fish: change [units] if they differ.",
    ]
