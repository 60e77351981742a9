"""Which parameters with a flat prior the data do not hold, by their profile likelihoods."""

import numpy as np
from scipy.special import expit, logit

from pilchard.inference.density import Density
from pilchard.inference.modes.optimum import Mode, find_mode
from pilchard.inference.modes.search import climb_held, normal_root
from pilchard.inference.modes.starts import Start

# A parameter is loose if it can move this share of the way between its bounds, while the log density falls by
# less than this much. That is, its 95% profile interval reaches so far from its estimate.
REACH, DROP = 1 / 3, 1.92
STEPS = 150


def loose_parameters(density: Density, centre: Mode, positions: list[int]) -> dict[int, float]:
    """The loose ones among these uniform variables, each with its mode as a share of its range.

    `centre` is the mode on the scales that are sampled.
    """
    top = find_mode(density, centre.point, jacobian=False)
    shares = expit(top.point)
    starts = [
        Start(np.array([at]), logit(share) - centre.point[[at]], held=True)
        for at in positions
        for share in (shares[at] - REACH, shares[at] + REACH)
        if 0 < share < 1
    ]
    if not starts:
        return {}
    with np.errstate(all="ignore"):
        root = normal_root(density, centre.point)
        heights = climb_held(density, centre, root, starts, STEPS, jacobian=False)[1]
    loose = (
        start.at[0]
        for start, height in zip(starts, heights, strict=True)
        if height > top.logp - DROP
    )
    return {int(at): float(shares[at]) for at in loose}
