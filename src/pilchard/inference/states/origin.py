"""The states about which a state-space model is linearised, as a function of its parameters.

They are the states' mode at the optimum, moved along the one direction that bends the model most: a larger
stock has a lower F. That ridge is traced by finding the mode at points along it, and fitted by a polynomial.
"""

from typing import NamedTuple, Self

import numpy as np

from pilchard.autodiff.compiling import kernel
from pilchard.autodiff.lanes import every, lanes
from pilchard.autodiff.special import exp
from pilchard.inference.states.laplace import Marginal, Optimum

# In SDs of the stock's size: the steps along the ridge, and the distance at which following it levels off.
STRIDE, STRIDES, REACH = 0.5, 7, 4.0
# The most that such an SD is taken to be, on the log scale.
WIDEST = 0.25
# The ridge ends where a state lands this far from where the last two steps lead.
JUMP = 0.5
POWERS = np.arange(1, 5)[:, None]


class Origin(NamedTuple):
    """The whole vector is `point` + `terms` (size, power) times the powers of its place on the ridge, which
    is tanh(`weights` . the change in the `parameters` from those of `point`)."""

    parameters: np.ndarray
    point: np.ndarray
    weights: np.ndarray
    terms: np.ndarray

    @classmethod
    def traced(cls, marginal: Marginal, optimum: Optimum) -> Self:
        at = optimum.at
        moves = marginal.responses(at)[0]
        slots = marginal.density.slots
        size = moves[:, slots.get("log_numbers", slots.get("log_depletion"))].mean(axis=1)
        sd = max(float(np.linalg.norm(size @ optimum.root)), 1e-12)
        unit = min(sd, WIDEST)
        stride = STRIDE * unit * (optimum.root @ (size @ optimum.root) / sd**2) @ moves
        places, changes = [0.0], [0 * at.point]
        for sign in (1, -1):
            before, last = at.point - sign * stride, at.point
            for count in range(1, STRIDES + 1):
                found = marginal.conditional(guess := 2 * last - before)
                if found is None or np.abs(found.point - guess).max() > JUMP:
                    break
                before, last = last, found.point
                places.append(np.tanh(sign * count * STRIDE / REACH))
                changes.append(last - at.point)
        # Where the ridge ends early on either side, it is not followed at all.
        reached = min(max(places), -min(places)) > 0.4
        design = np.array(places) ** POWERS * reached
        terms = np.linalg.lstsq(design.T, np.array(changes))[0].T.copy()
        terms[marginal.parameters] = 0
        return cls(marginal.parameters, at.point, size / unit / REACH, terms)


@kernel
def place_origin(origin: Origin, vector: np.ndarray, place: np.ndarray) -> None:
    """Fill the states of `vector` (size, lane) from its parameters, and `place` (1, lane)."""
    x, along = lanes(vector), every(0)
    for k, at in enumerate(origin.parameters):
        along += origin.weights[k] * (x[at] - origin.point[at])
    lanes(place)[0] = p = 1 - 2 / (exp(2 * along) + 1)
    k = 0
    for i in range(len(x)):
        if k < len(origin.parameters) and origin.parameters[k] == i:
            k += 1
        else:
            t = origin.terms[i]
            x[i] = origin.point[i] + p * (t[0] + p * (t[1] + p * (t[2] + p * t[3])))


@kernel
def pull_origin(origin: Origin, place: np.ndarray, slopes: np.ndarray) -> None:
    """Add to the `slopes` in the parameters what they owe to those in the states."""
    g, p, along = lanes(slopes), lanes(place)[0], every(0)
    for i in range(len(origin.point)):
        t = origin.terms[i]
        along += g[i] * (t[0] + p * (2 * t[1] + p * (3 * t[2] + p * (4 * t[3]))))
    for k, at in enumerate(origin.parameters):
        g[at] += origin.weights[k] * along * (1 - p * p)
