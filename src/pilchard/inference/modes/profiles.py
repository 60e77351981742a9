"""Which parameters with a flat prior the data do not hold, by their profile likelihoods."""

import numpy as np
from scipy.special import expit, logit

from pilchard.inference.density import Density
from pilchard.inference.modes.optimum import Mode, natural_mode
from pilchard.inference.modes.search import climb_held, normal_root
from pilchard.inference.modes.starts import Start

# A parameter is loose if it can move this share of the way between its bounds, while the log density falls by
# less than this much. That is, its 95% profile interval reaches so far from its estimate.
REACH, DROP = 1 / 3, 1.92
# So is one whose density has fallen by less than this much near a bound that is further off still. Such a
# plateau is low but wide: at a fall of 6 one held 2% of a posterior, and at 9 it would hold about 0.1%.
NEAR_BOUND, PLATEAU = 0.02, 9.0
STEPS = 150


def loose_parameters(density: Density, centre: Mode, positions: list[int]) -> dict[int, float]:
    """The loose ones among these uniform variables, each with its mode as a share of its range.

    `centre` is the mode on the scales that are sampled.
    """
    top = natural_mode(density, centre.point)
    shares = expit(top.point)
    trials = [
        (at, share, drop)
        for at in positions
        for reached, end in ((shares[at] - REACH, NEAR_BOUND), (shares[at] + REACH, 1 - NEAR_BOUND))
        for share, drop in ((reached, DROP), (end, PLATEAU))
        if NEAR_BOUND < reached < 1 - NEAR_BOUND
    ]
    if not trials:
        return {}
    starts = [
        Start(np.array([at]), logit(share) - centre.point[[at]], True) for at, share, _ in trials
    ]
    with np.errstate(all="ignore"):
        root = normal_root(density, centre.point)
        heights = climb_held(density, centre, root, starts, STEPS, jacobian=False)[1]
    fallen = zip(trials, top.logp - heights, strict=True)
    return {at: float(shares[at]) for (at, _, most), drop in fallen if drop < most}
