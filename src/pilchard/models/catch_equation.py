"""What it takes to solve each season's F from its catch, laid out along successive time steps."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pilchard.data.observations import unfitted_landings
from pilchard.data.seasons import fleet_seasons
from pilchard.models.assessment import Assessment
from pilchard.models.fishing import known_f
from pilchard.models.start import rough_catch
from pilchard.models.stock import Stock
from pilchard.priors.distributions import Tensor

UNKNOWN_CATCH_CV = 0.5


@dataclass(frozen=True)
class CatchEquation:
    """A slot holds one of the fleets that fish in a step. Nothing here depends on F.

    `inputs` are recruits (step,), initial numbers (age,), and loss other than fishing (step, age);
    then, at F = 1, deaths and weight caught per fish present (slot, step, age). The others are
    (slot, step): F is element `cell` of `log_f`, or where that is -1, `known_f`. After a step that
    is `last_of_age`, fish become a year older.
    """

    inputs: list[Tensor]
    cell: np.ndarray
    known_f: np.ndarray
    observed: np.ndarray
    sd: np.ndarray
    last_of_age: np.ndarray
    plus_group: bool

    @classmethod
    def none(cls) -> "CatchEquation":
        """For a model with no fishery: one step, with one age and nothing to solve."""
        cell = np.ones((1, 1))
        return cls(
            [pt.ones((1,) * dims) for dims in (1, 1, 2, 3, 3)],
            -cell.astype(int),
            0 * cell,
            cell,
            cell,
            np.ones(1, dtype=bool),
            False,
        )


def catch_equation(
    assessment: Assessment, fish: Stock, death: Tensor, catch: Tensor
) -> CatchEquation:
    """`death` and `catch` are (fleet, year, age), per year at F = 1."""
    config = assessment.config
    data = assessment.data
    rates = fish.population.rates
    calendar, seasons = rates.calendar, fleet_seasons(config)
    year, season = np.divmod(np.arange(calendar.years * calendar.count), calendar.count)
    fleets = np.full((np.bincount(seasons).max(), calendar.count), -1)
    for fleet, own in enumerate(seasons):
        fleets[np.count_nonzero(seasons[:fleet] == own), own] = fleet
    cells = (fleets[:, season], year)
    used = fleets[:, season] >= 0
    length = calendar.lengths[season, None]

    known = known_f(config, data, assessment.priors)
    numbered = np.where(np.isnan(known), np.isnan(known).cumsum().reshape(known.shape) - 1, -1)
    cv = np.where(unfitted_landings(config), UNKNOWN_CATCH_CV, data["landings_cv"].values)
    inputs = [
        fish.recruits[year] * (season == calendar.recruitment),
        pt.concatenate([np.zeros(int(not calendar.starts_with_first_age)), fish.initial]),
        rates.loss[year] * length,
        death[cells] * length,
        catch[cells] * length,
    ]
    return CatchEquation(
        inputs,
        cell=np.where(used, numbered[cells], -1),
        known_f=np.where(used, known[cells], 0.0),
        observed=rough_catch(config, data)[cells],
        sd=np.fmin(cv, UNKNOWN_CATCH_CV)[cells],
        last_of_age=(season + 1) % calendar.count == calendar.birthday,
        plus_group=config.plus_group,
    )
