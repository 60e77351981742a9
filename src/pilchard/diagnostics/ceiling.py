"""Whether the prior's ceiling on F, which is meant to trim a tail, moves the result."""

import numpy as np

from pilchard.errors import span
from pilchard.runs.assessment_run import Fitted
from pilchard.runs.storage import flat_draws

# The log prior density that a fleet's ceiling may take from a typical draw. A mode is allowed less,
# since it cannot show what that does to biomass.
MAX_COST, MAX_COST_AT_MODE = 0.5, 0.1
MAX_SHIFT = 0.05
# The F of a known catch is noted if it is above this share of its ceiling in more than this share of draws.
NEAR, MOST_DRAWS_NEAR = 0.9, 0.05
HIGH_HARVEST = 0.8


def _at_ceiling(fitted: Fitted, name: str) -> list[str]:
    """The ceiling is on F at a selectivity of 1."""
    peak = flat_draws(fitted.posterior["selectivity"].sel(source=name)).max(axis=2)
    f = flat_draws(fitted.posterior["fleet_f"].sel(fleet=name)) / np.maximum(peak, 1e-300)
    met = (f > NEAR * fitted.config.fleets[name].f_ceiling).mean(axis=0) > MOST_DRAWS_NEAR
    if not met.any():
        return []
    return [
        f"In {span(np.array(fitted.config.year_list)[met])} the F of {fitted.config.label(name)} meets its "
        f"ceiling, which holds biomass up. Raise {fitted.config.key(name)}.f_ceiling and compare."
    ]


def _nearly_all_caught(fitted: Fitted) -> list[str]:
    met = (fitted.draws("f") > HIGH_HARVEST).mean(axis=0) > MOST_DRAWS_NEAR
    if not met.any():
        return []
    return [
        f"In {span(np.array(fitted.config.year_list)[met])} the catch may have been over {HIGH_HARVEST:.0%} "
        "of the biomass, which a yearly surplus production model describes poorly. Check those catches, "
        "and the priors on r and K."
    ]


def ceiling_cautions(fitted: Fitted) -> list[str]:
    """To first order, lifting a ceiling moves log biomass by its covariance with the ceiling's cost."""
    config, posterior, cautions = fitted.config, fitted.posterior, []
    if config.production:
        return _nearly_all_caught(fitted)
    biomass = np.log(np.maximum(fitted.draws("biomass")[:, -1], 1e-300))
    for name, fleet in config.fleets.items():
        if fleet.known_catch:
            cautions += _at_ceiling(fitted, name)
        if fleet.f_at_age or fleet.known_catch:
            continue
        selectivity = flat_draws(posterior["selectivity"].sel(source=name))
        f = flat_draws(posterior["fleet_f"].sel(fleet=name))
        relative = selectivity / selectivity.max(axis=2, keepdims=True)
        shape = np.square(np.square(relative)).mean(axis=2)
        cost = (shape * (f / fleet.f_ceiling) ** 4).sum(axis=1)
        shift = np.mean(cost * (biomass - biomass.mean()))
        most = MAX_COST_AT_MODE if fitted.at_mode else MAX_COST
        if np.median(cost) > most or -shift > MAX_SHIFT:
            cautions.append(
                f"The F of {config.label(name)} is near its prior's ceiling, which lowers F and "
                f"raises biomass. Raise {config.key(name)}.f_ceiling and compare."
            )
    return cautions
