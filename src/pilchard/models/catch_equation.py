"""What it takes to solve each season's F from its catch, laid out along successive time steps."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pilchard.equations.population import Rates
from pilchard.models.assessment import Assessment
from pilchard.models.observations.catches import Discards, Landings
from pilchard.priors.libraries import Tensor

UNKNOWN_CATCH_CV = 0.5


@dataclass(frozen=True)
class CatchEquation:
    """A slot holds one of the fleets that fish in a step. Nothing here depends on F.

    `inputs` are recruits (step,), initial numbers (age,), and loss other than fishing (step, age);
    then, at F = 1, deaths and weight caught per fish present (slot, step, age). The others are
    (slot, step): F is element `cell` of `variable`, or where that is -1, `known_f`. `next_age` (step, age)
    is the age of survivors at the next step, or -1 if they leave the model.
    """

    inputs: list[Tensor]
    cell: np.ndarray
    known_f: np.ndarray
    observed: np.ndarray
    sd: np.ndarray
    next_age: np.ndarray
    variable: str = "log_f"

    @classmethod
    def none(cls) -> "CatchEquation":
        """For a model with no fishery: one step, with one age and nothing to solve."""
        ones, none = np.ones((1, 1)), np.full((1, 1), -1)
        return cls([pt.ones((1,) * n) for n in (1, 1, 2, 3, 3)], none, 0 * ones, ones, ones, none)


def catch_equation(
    assessment: Assessment,
    selectivity: Tensor,
    catch: np.ndarray,
    rates: Rates,
    recruits: Tensor,
    initial: Tensor,
) -> CatchEquation:
    """`selectivity` is (fleet, year, age), and `catch` (fleet, year) is what F is to take."""
    structure, data, calendar = assessment.structure, assessment.data, rates.calendar
    fishing, seasons = structure.fishing, structure.fishing.seasons
    year, season = np.divmod(np.arange(len(calendar.years) * calendar.count), calendar.count)
    fleets = np.full((np.bincount(seasons).max(), calendar.count), -1)
    for fleet, own in enumerate(seasons):
        fleets[np.count_nonzero(seasons[:fleet] == own), own] = fleet
    cells, used = (fleets[:, season], year), fleets[:, season] >= 0
    length, known = calendar.lengths[season, None], fishing.known(assessment.priors)
    numbered = np.where(np.isnan(known), np.isnan(known).cumsum().reshape(known.shape) - 1, -1)
    discarding = (data["discards"].values > 0)[..., None]
    weight = structure[Landings].per_fish + structure[Discards].per_fish * discarding
    cv = np.where(fishing.unfitted, UNKNOWN_CATCH_CV, data["landings_cv"].values)
    inputs = [
        recruits[year] * (season == calendar.recruitment),
        pt.concatenate([np.zeros(int(not calendar.starts_with_first_age)), initial]),
        (rates.loss[season, year] if rates.loss.ndim == 3 else rates.loss[year]) * length,
        (selectivity * fishing.dead_share)[cells] * length,
        (selectivity * weight)[cells] * length,
    ]
    same_age = np.arange(len(calendar.ages))
    return CatchEquation(
        inputs,
        cell=np.where(used, numbered[cells], -1),
        known_f=np.where(used, known[cells], 0.0),
        observed=catch[cells],
        sd=np.fmin(cv, UNKNOWN_CATCH_CV)[cells],
        next_age=np.where(calendar.ends_an_age(season[:, None]), calendar.next_age, same_age),
    )
