"""A segmented regression of recruits on SSB, fitted on the log scale to each draw's own pairs.

log R = plateau + min(log SSB - log breakpoint, 0) + error
"""

from dataclasses import dataclass

import numpy as np

from pilchard.advice.posterior_stock import FittedStock
from pilchard.equations.variation import Variation
from pilchard.errors import bad_input

MIN_PAIRS = 5
# As in EqSim, a deviation is clipped at so many SDs.
CLIP = 3.0
# A breakpoint is noted if it is at one end of the SSBs in this share of the draws.
NOTED_SHARE = 0.25


@dataclass(frozen=True)
class Segmented:
    """`ssb` and `residuals` are (draw, pair), in order of year. The others are (draw,)."""

    breakpoint: np.ndarray
    plateau: np.ndarray
    ssb: np.ndarray
    residuals: np.ndarray

    def expected(self, ssb: np.ndarray) -> np.ndarray:
        """The median, since there is no bias correction."""
        return np.asarray(np.exp(self.plateau) * np.minimum(ssb / self.breakpoint, 1))

    def noise(self, years: int, rng: np.random.Generator) -> np.ndarray:
        """(year, draw): AR(1) factors on recruitment, with the residuals' SD and correlation."""
        errors = self.residuals
        squares = np.maximum((errors**2).sum(axis=1), 1e-300)
        sd = np.sqrt(squares / (errors.shape[1] - 2))
        rho = (errors[:, 1:] * errors[:, :-1]).sum(axis=1) / squares
        steps = rng.normal(size=(years, len(sd)))
        logs = Variation("ar1", sd=sd, rho=rho).onward(errors[:, -1], steps)
        return np.asarray(np.exp(np.clip(logs, -CLIP * sd, CLIP * sd)))

    @property
    def note(self) -> str:
        ends = {
            "lowest SSB, since recruitment shows no fall": self.ssb.min(axis=1),
            "highest SSB, since recruitment never levels off": self.ssb.max(axis=1),
        }
        return " ".join(
            f"In {share:.0%} of the draws it is the {where}. The data may not define Blim."
            for where, end in ends.items()
            if (share := np.isclose(self.breakpoint, end).mean()) >= NOTED_SHARE
        )


def fit_segmented(
    ssb: np.ndarray, recruits: np.ndarray, breakpoint: float | None = None
) -> Segmented:
    """By least squares, with the breakpoint within the range of `ssb` unless it is given."""
    x, y = np.log(ssb), np.log(recruits)
    knee = _best_knee(x, y) if breakpoint is None else np.full(len(x), np.log(breakpoint))
    levelled = y - np.minimum(x - knee[:, None], 0)
    plateau = levelled.mean(axis=1)
    return Segmented(np.exp(knee), plateau, ssb, levelled - plateau[:, None])


def _best_knee(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Between each two neighbouring x the sum of squares is a parabola, so the best point there is exact."""
    order = np.argsort(x, axis=1)
    x, y = (np.take_along_axis(each, order, axis=1) for each in (x, y))
    count, below = x.shape[1], np.arange(1, x.shape[1])

    def split(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sums over the pairs that are below each gap, and over those above it."""
        return values.cumsum(axis=1)[:, :-1], values[:, ::-1].cumsum(axis=1)[:, -2::-1]

    rising, flat = split(y - x)[0], split(y)[1]
    knee = np.clip(flat / (count - below) - rising / below, x[:, :-1], x[:, 1:])
    squares = split((y - x) ** 2)[0] + split(y**2)[1] + 2 * knee * rising + below * knee**2
    loss = squares - (rising + below * knee + flat) ** 2 / count
    return np.asarray(knee[np.arange(len(x)), loss.argmin(axis=1)])


def fit_pairs(
    stock: FittedStock, years: tuple[int, int] | None, breakpoint: float | None = None
) -> Segmented:
    """To the recruits of these years and the SSB that spawned them."""
    config, lag = stock.config, stock.config.recruitment_lag
    first, last = years or config.years
    at = np.arange(max(first - config.years[0], lag), last - config.years[0] + 1)
    if len(at) < MIN_PAIRS:
        problem = f"a segmented regression needs {MIN_PAIRS} pairs of SSB and recruits, and has {len(at)}."
        raise bad_input(
            stock.fitted.assessment.name,
            "key advice.long_term.years",
            f"{problem} Give more years.",
        )
    return fit_segmented(
        stock.value("ssb")[:, at - lag], stock.value("recruitment")[:, at], breakpoint
    )
