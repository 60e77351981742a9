"""A PyMC model, with what the tuned sampler needs to know about it."""

from dataclasses import dataclass

import numpy as np
import pymc as pm

from pilchard.models.catch_equation import CatchEquation
from pilchard.priors.distributions import Parameters, Scaled


@dataclass(frozen=True)
class Built:
    model: pm.Model
    catch_equation: CatchEquation
    process_sds: list[tuple[str, int]]
    scaled: list[Scaled]
    start: dict[str, np.ndarray]
    realised: list[str]


def finish(model: pm.Model, parameters: Parameters, equation: CatchEquation | None = None) -> Built:
    # PyMC's model transforms, such as pm.do, refuse a model that carries initial values.
    initial_values = model.rvs_to_initial_values
    guess = {rv.name: value for rv, value in initial_values.items() if value is not None}
    initial_values.update(dict.fromkeys(initial_values))
    return Built(
        model,
        equation or CatchEquation.none(),
        parameters.process_sds,
        parameters.scaled,
        guess,
        parameters.realised,
    )
