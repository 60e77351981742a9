"""A PyMC model, with what inference needs to know about it."""

from dataclasses import dataclass, field

import numpy as np
import pymc as pm

from pilchard.models.catch_equation import CatchEquation
from pilchard.models.own_terms import Term
from pilchard.priors.distributions import Parameters, Scaled
from pilchard.priors.libraries import Tensor


@dataclass(frozen=True)
class Built:
    """`states` are the variables that are random effects, and `process_sds` the elements that are their
    spreads. `realised` names the schedules that later stages read, and `stated` the variables that have
    priors of their own. `errors` are those of each lognormal kind of observation, standardised. The
    `bounded` variables lie between two limits. `places` holds the variable and element of each estimated
    parameter. The last two are a user's own terms."""

    model: pm.Model
    catch_equation: CatchEquation
    states: list[str]
    process_sds: list[tuple[str, int | slice]]
    scaled: list[Scaled]
    start: dict[str, np.ndarray]
    realised: list[str]
    stated: list[str]
    errors: dict[str, Tensor]
    bounded: list[str]
    places: dict[tuple[str, ...], tuple[str, int]]
    added: dict[str, Term] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)

    @property
    def all_normal(self) -> bool:
        """Whether every observation is lognormal, and the user has added no term."""
        return not self.added and all(each.name in self.errors for each in self.model.observed_RVs)


def finish(model: pm.Model, parameters: Parameters, equation: CatchEquation | None = None) -> Built:
    return Built(
        model,
        equation or CatchEquation.none(),
        parameters.states,
        [*parameters.process_sds],
        parameters.scaled,
        take_initial_values(model),
        parameters.realised,
        parameters.stated,
        parameters.errors,
        parameters.bounded,
        parameters.places,
    )


def take_initial_values(model: pm.Model) -> dict[str, np.ndarray]:
    """PyMC's model transforms, such as pm.do, refuse a model that carries them."""
    initial_values = model.rvs_to_initial_values
    taken = {rv.name: value for rv, value in initial_values.items() if value is not None}
    initial_values.update(dict.fromkeys(initial_values))
    return taken
