"""Express the series of a tuning file as surveys."""

from typing import Any

import numpy as np
import pandas as pd

from pilchard.errors import span
from pilchard.importers.draft import Draft, lognormal
from pilchard.importers.lowestoft.pooling import oldest_recorded
from pilchard.importers.lowestoft.reader import TuningSeries
from pilchard.importers.misread_tables import suspect_zeros

SURVEY_CV = 0.1
ZEROS = "SAM would treat them as missing. If they were not recorded, write -1 there."


def add_survey(draft: Draft, key: str, survey: TuningSeries, catch_ends: pd.Series) -> None:
    """`catch_ends` is the oldest age of each year's catch, before any pooling."""
    values, biomass = survey.values, survey.values.columns[0] < 0
    if (outside := values.dropna(how="all").index.difference(draft.years)).size:
        draft.omitted.append(
            f"Survey {key} in {span(outside)}, outside the years that have catch or biology."
        )
    values = values.reindex(draft.years)
    if not biomass:
        values = _at_model_ages(draft, key, survey, values, catch_ends)
        draft.numbers[key] = values.reindex(columns=draft.ages).to_numpy()
    total, recorded = values.sum(axis=1), values.notna().sum(axis=1)
    usable = ((total > 0) & (recorded >= min(2, values.shape[1]))).to_numpy()
    if (lost := (recorded > 0).to_numpy() & ~usable).any():
        draft.omitted.append(
            f"Survey {key} in {span(draft.years[lost])}: it found no fish, or recorded one age only."
        )
    if not usable.any():
        draft.omitted.append(f"Survey {key}: it has no usable observation.")
        return
    draft.add_rows("indices", usable, key, index=total.to_numpy())
    settings: dict[str, Any] = {"label": survey.name or None, "cv": SURVEY_CV}
    draft.model["surveys"][key] = settings
    if biomass:
        settings |= _biomass_index(draft, key, survey)
        return
    ages = [values.columns[0], values.columns[-1]]
    draft.used.append(
        f"Series '{survey.name}': survey {key}, at age {span(values.columns)} in {span(draft.years[usable])}."
    )
    plus_group = survey.plus_group and ages[1] == min(survey.values.columns[-1], draft.ages[-1])
    settings |= {
        "timing": sum(survey.period) / 2,
        "measures": "numbers",
        "ages": ages,
        "plus_group": True if plus_group else None,
    }
    if ages[1] > ages[0]:
        at_age = values.reindex(columns=draft.ages).to_numpy()
        draft.add_rows("survey_at_age", usable, key, at_age=at_age)
        settings["composition"] = {"likelihood": "logistic-normal"}
        settings["aged_only"] = True if (recorded[usable] <= ages[1] - ages[0]).any() else None
        if ages[1] < draft.ages[-1] and not plus_group:
            draft.assumed.append(
                f"Survey {key}: age {ages[1]} is a true age. If it is a plus group, set plus_group = true."
            )
        _note_zeros(draft, key, at_age[usable], draft.years[usable])


def _at_model_ages(
    draft: Draft, key: str, survey: TuningSeries, values: pd.DataFrame, catch_ends: pd.Series
) -> pd.DataFrame:
    first, last = draft.ages[[0, -1]]
    oldest = values.columns[-1]
    if (young := values.columns[values.columns < first]).size:
        draft.omitted.append(f"Survey {key} at age {span(young)}, below the ages of the catch.")
    if last <= oldest < catch_ends.max() and not survey.plus_group:
        draft.doubts.append(
            f"Survey {key} ends at age {oldest}, but is compared with all fish of age {last} and over. "
            f"If {oldest} is not its plus group, end its ages at {last - 1}."
        )
    if oldest > last:
        draft.assumed.append(f"Survey {key}: ages {last} and over are added into the plus group.")
        old = values.loc[:, last:]
        ends = oldest_recorded(old).reindex(values.index)
        # A row that stops where that year's catch does has the same plus group.
        complete = old.notna().sum(axis=1) == ends - old.columns[0] + 1
        whole = complete & ((ends == ends.max()) | (ends == catch_ends.reindex(values.index)))
        if (partial := ends.notna() & ~whole).any():
            draft.omitted.append(
                f"Survey {key} at age {last} and over in {span(values.index[partial])}: some of "
                "those ages are missing, so the plus group is left blank."
            )
        values = values.assign(plus=old.sum(axis=1).where(whole))
        values = values.drop(columns=old.columns).rename(columns={"plus": last})
    kept = [age for age in values.columns if first <= age <= last]
    return values[kept].dropna(axis=1, how="all")


def _note_zeros(draft: Draft, key: str, at_age: np.ndarray, years: np.ndarray) -> None:
    if places := suspect_zeros(years, draft.ages, at_age):
        draft.assumed.append(
            f"Survey {key} has zeros at {places}, though such fish are otherwise common. They are "
            f"fitted as real zeros; {ZEROS}"
        )
    if (never := draft.ages[(at_age == 0).any(axis=0) & ~(at_age > 0).any(axis=0)]).size:
        draft.assumed.append(
            f"Survey {key} has only zeros at age {span(never)}. They are fitted as real zeros; {ZEROS}"
        )


def _biomass_index(draft: Draft, key: str, survey: TuningSeries) -> dict[str, Any]:
    draft.used.append(f"Series '{survey.name}': survey {key}, an index of biomass.")
    reason = "Added on import: the index is relative."
    draft.priors["catchability", key] = lognormal(0.01, 10, reason)
    name, fleet = next(iter(draft.model["fleets"].items()))
    counts = ', counts = "landed"' if "discards" in fleet else ""
    middle = sum(survey.period) / 2
    draft.timings[key] = float(np.nan_to_num(middle))
    timing = '"average"' if survey.period == (0, 1) or np.isnan(middle) else f"{middle:.4g}"
    draft.assumed.append(
        f"Survey {key} has no age compositions, and is taken as a relative index of spawning biomass. "
        "As in SAM, it is taken at spawning, and the timing in its header is not used. If it is a "
        "commercial catch rate (CPUE) or another index of exploitable biomass, set "
        f'measures = "biomass", selectivity = {{ fleet = "{name}"{counts} }} and timing = {timing}.'
    )
    return {"measures": "spawning-biomass", "timing": "spawning"}
