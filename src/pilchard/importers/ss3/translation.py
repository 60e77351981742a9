"""A Stock Synthesis model as Pilchard's own."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pilchard.errors import bad_input, span
from pilchard.importers.draft import Draft, keys_for
from pilchard.importers.ss3 import files as codes
from pilchard.importers.ss3.ages import Compositions
from pilchard.importers.ss3.biology import add_biology
from pilchard.importers.ss3.drafting import Drafting
from pilchard.importers.ss3.files import Files
from pilchard.importers.ss3.fleets import add_fishing, fleet_settings
from pilchard.importers.ss3.recruitment import add_recruitment
from pilchard.importers.ss3.refusals import refusal, unsupported
from pilchard.importers.ss3.selectivity import Selectivities
from pilchard.importers.ss3.series import EFFORT, Series, Sorting
from pilchard.importers.ss3.surveys import survey_settings, units_of

# Hard bounds and selectivity that is rescaled by its maximum need short steps, or a few transitions diverge.
TARGET_ACCEPT = 0.99
UNFITTED = (
    "Stock Synthesis does not fit a row that is empty, out of its years or of a negative fleet"
)


def draft_ss3(source: Path) -> Draft:
    files = Files(source)
    if features := unsupported(files):
        raise refusal(files, features)
    if files.starter.from_par:
        files.take_par_values()
    return translate(files)


def translate(files: Files) -> Draft:
    if files.first_age > (0 if files.settlement[0] else 1) or files.first_age >= files.data.oldest:
        raise refusal(files, ["recruits that settle after the start of age 1"])
    sorting = Sorting(files)
    if sorting.last_year > files.data.last + 1:
        raise refusal(
            files, [*sorting.lacking, "observations more than a year after the last catch"]
        )
    on = Drafting(files, sorting.last_year)
    on.lacking += sorting.lacking
    if files.control.weight(codes.PRIORS) not in (0, 1):
        on.lacks("a lambda on the priors other than 0 or 1")
    draft = on.draft
    draft.model |= {"title": files.folder.resolve().name, "units": {"numbers": "thousand fish"}}
    if on.seasonal:
        draft.model["seasons"] = {
            "lengths": on.data.months.tolist(),
            "recruitment": files.settlement[0] + 1,
        }
    draft.model["sampling"] = {"target_accept": TARGET_ACCEPT}
    draft.used += _files_used(files)
    add_biology(on)
    add_recruitment(on)
    _add_sources(on, sorting)
    _add_reporting(on)
    if on.lacking:
        raise refusal(files, on.lacking)
    draft.omitted += _left_out(on, sorting)
    return draft


def _files_used(files: Files) -> Iterator[str]:
    yield (
        f"{files.data.path.name} and {files.control.path.name}. Each SE on the log scale is written as the "
        "CV that goes with it. Each prior names its line in the control file."
    )
    if files.starter.from_par:
        yield f"{files.par_path.name}: the starting and fixed values, as starter.ss asks."
    if files.starter.last_phase <= 0:
        yield "The last phase in starter.ss is 0. Here all with a phase of 0 or more is estimated."


def _names(on: Drafting, every: list[Series]) -> list[str]:
    """A fleet's first series has its name, and any other says what it holds."""
    wanted, seen = [], set()
    for series in every:
        suffix = "" if series.fleet not in seen else "_index" if series.indices else "_ages"
        wanted.append(on.names[series.fleet][: 40 - len(suffix)] + suffix)
        seen.add(series.fleet)
    return keys_for(wanted, (str(at) for at in range(len(every))))


def _add_sources(on: Drafting, sorting: Sorting) -> None:
    every = sorted(sorting.series, key=lambda series: not series.is_fleet)
    fleets = {series.fleet: series for series in every if series.is_fleet}
    if not fleets:
        raise bad_input(
            on.data.path, "the catches", "there are none in the model's years. Add them."
        )
    names = _names(on, every)
    on.names |= {s.fleet: name for s, name in zip(every[::-1], names[::-1], strict=True)}
    indices = {
        series.fleet: name for series, name in zip(every, names, strict=True) if series.indices
    }
    curves, compositions = Selectivities(on), Compositions(on)
    for series, name in zip(every, names, strict=True):
        label, own_name = on.label(series.fleet), name == on.names[series.fleet]
        settings: dict[str, Any] = {
            "label": label if own_name else f"{label}, {name.rsplit('_')[-1]}"
        }
        settings |= {"seasons": [season + 1 for season in series.seasons]} if on.seasonal else {}
        if series.is_fleet:
            settings |= fleet_settings(on, series, name, sorting.catch[series.fleet - 1])
        else:
            settings |= survey_settings(on, series, name, indices)
        if units_of(on, series) == EFFORT:
            settings["selectivity"] = {"fleet": on.names[series.fleet]}
        elif units_of(on, series) < EFFORT:
            settings["selectivity"] = curves.of(series.fleet, name)
        settings["composition"] = compositions.of(series, name)
        on.draft.model["fleets" if series.is_fleet else "surveys"][name] = settings
        if not own_name:
            on.draft.used.append(
                f"Observations of {label} that are not of its catch are the survey `{name}`."
            )
    _check_unsettled(on, every, names, curves)
    add_fishing(on, fleets)


def _check_unsettled(
    on: Drafting, every: list[Series], names: list[str], curves: Selectivities
) -> None:
    """Stock Synthesis hides recruits from an observation whose subseason starts before they settle."""
    (season, since), parts = on.files.settlement, on.data.subseasons
    share = since / on.files.calendar.lengths[season]
    sources = on.draft.model["fleets"] | on.draft.model["surveys"]
    for series, name in zip(every, names, strict=True):
        times = [
            series.times[cell] for cell in (*series.indices, *series.ages) if cell[1] == season
        ]
        early = [
            int(parts * (0.5 if time is None else time)) / parts < share - 1e-6 for time in times
        ]
        if not any(early) or units_of(on, series) >= EFFORT:
            continue
        root = curves.root(series.fleet)
        own = sources[curves.owners[root]]["selectivity"]
        first, last = own.get("ages", on.draft.ages[[0, -1]].tolist())
        alone = sum(curves.root(each.fleet) == root for each in every) == 1 and not series.is_fleet
        simple = (
            own.get("form") in ("flat", "logistic-95") and series.seasons == [season] and all(early)
        )
        if first == 0 and alone and simple:
            own["ages"] = [1, last]
        elif first == 0:
            on.lacks(f"observations that select age 0 before it settles ({name})")


def _add_reporting(on: Drafting) -> None:
    starter, draft = on.files.starter, on.draft
    first, last = draft.ages[[0, -1]].tolist()
    summary = min(max(starter.summary_age, first), last)
    reporting = draft.model["reporting"]
    reporting |= {
        "biomass_from_age": summary,
        "f_ages": np.clip(starter.f_ages or [summary, last], first, last).tolist(),
    }
    reporting["f_weighting"] = {2: "numbers", 4: "numbers", 5: "none"}.get(
        starter.f_units, "biomass"
    )
    if not starter.f_ages:
        draft.assumed.append(
            f"The reported F is the mean over ages {summary}-{last}, weighted by {reporting['f_weighting']}. "
            "Stock Synthesis reports an exploitation rate or a sum of F here. `reporting.f_ages` changes it."
        )
    if draft.years[-1] > on.data.last:
        draft.assumed.append(
            f"There are observations in {draft.years[-1]}, after the last catch, so that is the terminal "
            "year here. Its F is that of the year before, and not the forecast file's."
        )


def _left_out(on: Drafting, sorting: Sorting) -> Iterator[str]:
    data = on.data
    for what, rows, component in (
        ("index", data.indices, codes.INDEX),
        ("ages", data.ages, codes.AGES),
        ("lengths", data.lengths, codes.LENGTHS),
        ("sizes at age", data.sizes_at_age, codes.SIZE_AT_AGE),
        ("mean weights", data.mean_weights, codes.MEAN_WEIGHT),
        ("discards", data.discards, codes.DISCARDS),
    ):
        fitted = on.files.fitted(rows, component)
        fitted = fitted[fitted[:, 9:].any(axis=1)] if component == codes.AGES else fitted
        for fleet in data.numbers:
            if count := np.sum(abs(rows[:, 2]) == fleet) - np.sum(fitted[:, 2] == fleet):
                why = "its lambda is 0" if not on.control.weight(component, fleet) else UNFITTED
                yield f"{count} of the rows of the {what} of {on.label(fleet)}: {why}."
    years = data.catch[data.catch[:, 3] != 0, 0]
    if outside := [year for year in years if year not in (-999, *on.files.calendar.years)]:
        yield f"The catches of {span(outside)}: they are outside the model's years."
    for fleet in set(data.numbers) - {series.fleet for series in sorting.series}:
        yield f"{on.label(fleet)}: it has no catch, and no observation that is fitted."
    yield "The benchmarks and forecasts of forecast.ss. `pilchard project` and `[advice]` take their place."
