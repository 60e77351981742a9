"""The kinds of observation, one to a module. A kind that is listed here is fitted, checked and reported."""

from pilchard.models.observations.ages import AgeCompositions
from pilchard.models.observations.catches import Discards, Landings
from pilchard.models.observations.indices import Indices
from pilchard.models.observations.kind import Observations
from pilchard.models.observations.mean_weights import MeanWeights
from pilchard.models.observations.numbers import CatchNumbers, SurveyNumbers

KINDS: list[type[Observations]] = [
    Landings,
    Discards,
    Indices,
    AgeCompositions,
    MeanWeights,
    CatchNumbers,
    SurveyNumbers,
]
