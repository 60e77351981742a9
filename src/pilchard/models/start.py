"""A first guess from the data: an equilibrium stock large enough to have supplied every catch."""

from dataclasses import dataclass

import numpy as np

from pilchard.data.fished_ages import weight_per_unit_landed
from pilchard.data.rough_size import equilibrium_numbers
from pilchard.models.assessment import Assessment
from pilchard.models.observations.indices import Indices
from pilchard.models.observations.numbers import SurveyNumbers


@dataclass(frozen=True)
class Start:
    """`catch` (fleet, year) is landings plus discards and any offset, interpolated where unknown."""

    numbers: np.ndarray
    catch: np.ndarray
    f: np.ndarray
    parameters: dict[tuple[str, ...], float]


def first_guess(assessment: Assessment, enlarged: float) -> Start:
    structure, data = assessment.structure, assessment.data
    calendar, fishing, mortality = structure.calendar, structure.fishing, structure.mortality
    catch = data["landings"].values + np.nan_to_num(data["discards"].values) + fishing.offsets
    for own, active in zip(catch, fishing.active, strict=True):
        (known,), (gaps,) = np.nonzero(own > 0), np.nonzero(active & ~(own > 0))
        own[gaps] = np.interp(gaps, known, own[known]) if known.size else 1.0
    weight = data["catch_weight"].values
    by_weight = catch * weight_per_unit_landed(assessment.config, data)
    numbers = enlarged * equilibrium_numbers(
        mortality.typical(assessment.priors), weight, by_weight
    )
    ssb, scale = (
        structure.measures.spawning.output.mean(axis=0) @ numbers,
        structure.recruitment.scale,
    )
    guesses: dict[tuple[str, ...], float] = {
        (scale,): ssb if scale == "unfished_ssb" else numbers[0]
    }
    guesses |= {("initial_recruitment", str(year)): numbers[0] for year in calendar.years}
    guesses |= {("initial_numbers", str(a)): n for a, n in zip(calendar.ages, numbers, strict=True)}
    indices = structure[Indices]
    rows = indices.rows.assign(q=indices.observed / (indices.per_fish[indices.cells] @ numbers))
    for (survey, _), own in rows.groupby(["group", "source"], sort=False):
        guesses["catchability", str(survey)] = own["q"].median()
    guesses |= structure[SurveyNumbers].catchabilities(numbers)
    f = np.clip(by_weight / (weight @ numbers + 1e-300), 1e-8, 1)
    for name, walk in fishing.at_age.items():
        typical = f[fishing.names.index(name)].mean()
        guesses |= dict.fromkeys(walk.parameters(), typical)
    return Start(numbers, catch, f, guesses)
