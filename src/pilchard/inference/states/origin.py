"""The states about which a state-space model is linearised, as a function of its parameters.

They are the states' mode at the optimum, moved along the one direction that bends the model most: a larger
stock has a lower F. That ridge is traced by finding the mode at points along it, and fitted by a polynomial.
"""

import numpy as np

from pilchard.inference.states.laplace import Marginal, Optimum

# In SDs of the stock's size: the steps along the ridge, and the distance at which following it levels off.
STRIDE, STRIDES, REACH = 0.5, 7, 4.0
# The most that such an SD is taken to be, on the log scale.
WIDEST = 0.25
# The ridge ends where a state lands this far from where the last two steps lead.
JUMP = 0.5
POWERS = np.arange(1, 5)[:, None]


class Origin:
    """Arrays are (parameter or size, lane). The place on the ridge is tanh(`weights` . change)."""

    def __init__(self, marginal: Marginal, optimum: Optimum) -> None:
        at, self.parameters = optimum.at, marginal.parameters
        self.point, self.centre = at.point[:, None], at.point[self.parameters, None]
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
        self.weights = size / unit / REACH
        # Where the ridge ends early on either side, it is not followed at all.
        reached = min(max(places), -min(places)) > 0.4
        design = np.array(places) ** POWERS * reached
        self.terms = np.linalg.lstsq(design.T, np.array(changes))[0].T.copy()
        self.terms[self.parameters] = 0

    def _place(self, parameters: np.ndarray) -> np.ndarray:
        return np.asarray(np.tanh(self.weights @ (parameters - self.centre)))

    def at(self, parameters: np.ndarray) -> np.ndarray:
        """The whole vector, with these parameters."""
        vector = self.point + self.terms @ self._place(parameters) ** POWERS
        vector[self.parameters] = parameters
        return np.asarray(vector)

    def pull_back(self, parameters: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The slopes in the parameters, from those in the vector."""
        place = self._place(parameters)
        along = (self.terms.T @ slopes * POWERS * place ** (POWERS - 1)).sum(axis=0) * (
            1 - place**2
        )
        return np.asarray(slopes[self.parameters] + self.weights[:, None] * along)
