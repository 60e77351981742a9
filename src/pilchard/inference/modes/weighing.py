"""Weigh other modes against the one that was sampled, from a short run started at each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.special import expit, softmax

from pilchard.inference.coordinates import preconditioning
from pilchard.inference.density import Density
from pilchard.inference.modes.search import normal_root

# A short run is kept apart by its mode if a boundary leaves this much more of it beyond than of
# the main run. One of four chains that stays is enough.
APART = 0.2
BRIDGE_DRAWS = 1000

# A mode's tuned vector, and the draws (chain, draw, size) of chains that started there.
type Started = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Rival:
    """Another mode: each variable's value there, and its share of the posterior and of the run's draws.

    Without sampling, the `weight` is Laplace's approximation, or NaN if process SDs were held.
    """

    values: xr.Dataset
    weight: float
    visited: float


class Share(NamedTuple):
    """Which `trial` stayed apart, its `draws` that did, and their region's shares as in `Rival`."""

    trial: int
    draws: np.ndarray
    weight: float
    visited: float


def shares(
    density: Density, main: Started, trials: list[Started], rng: np.random.Generator
) -> list[Share]:
    """A trial whose chains leave for the main run's region, or mingle with its draws, has no share."""
    centre, draws = main[0], main[1].reshape(-1, density.size)
    sides = {}
    for at, (point, chains) in enumerate(trials):
        own = chains.reshape(-1, density.size)
        if (side := _boundary(density, centre, point, draws, own)) is not None:
            sides[at] = side, own[side.holds(own)]
    if not sides:
        return []
    # Every mass is taken relative to the main run's, through the part of it that is nearest home.
    found, odds = [], []
    for at, (side, own) in sides.items():
        beyond = side.holds(draws)
        near = log_mass(density, draws[~beyond], side.opposite(), rng) - np.log1p(-beyond.mean())
        odds.append(log_mass(density, own, side, rng) - near)
        found.append((at, own, beyond.mean()))
    unvisited = max(1 - sum(visited for *_, visited in found), 1 / len(draws))
    weights = softmax([np.log(unvisited), *odds])[1:]
    return [
        Share(at, own, weight, visited)
        for (at, own, visited), weight in zip(found, weights, strict=True)
    ]


class Side(NamedTuple):
    """The tuned vectors x with x . `direction` > `level`."""

    direction: np.ndarray
    level: float

    def holds(self, tuned: np.ndarray) -> np.ndarray:
        return np.asarray(tuned @ self.direction > self.level)

    def opposite(self) -> "Side":
        return Side(-self.direction, -self.level)


def _boundary(
    density: Density, centre: np.ndarray, point: np.ndarray, main: np.ndarray, trial: np.ndarray
) -> Side | None:
    """The trial's side of the plane that best parts its draws from the main run's, if any does.

    The plane's direction is Fisher's discriminant between the normal approximations at the modes.
    """
    free = ~density.process_sds
    roots = np.hstack([normal_root(density, each)[free] for each in (centre, point)])
    direction = np.zeros(density.size)
    direction[free] = np.linalg.solve(roots @ roots.T, (point - centre)[free])
    ours, theirs = np.sort(main @ direction), np.sort(trial @ direction)
    both = np.sort(np.append(ours, theirs))
    levels = (both[1:] + both[:-1]) / 2
    gap = np.searchsorted(ours, levels) / len(ours) - np.searchsorted(theirs, levels) / len(theirs)
    return Side(direction, levels[gap.argmax()]) if gap.max() > APART else None


def log_mass(density: Density, draws: np.ndarray, side: Side, rng: np.random.Generator) -> float:
    """The log of the density's integral over `side`, from `draws` (point, size) that lie there.

    This is bridge sampling (Meng and Wong 1996), with a whitening learnt from half of the draws as
    the proposal. Unlike Laplace's approximation, it allows for skew and integrates over process SDs.
    """
    half = len(draws) // 2
    whitening = preconditioning.from_draws(density, draws[:half])
    transform = whitening.transform()
    drawn = whitening.whiten(draws[half :: -(-(len(draws) - half) // BRIDGE_DRAWS)])
    proposed = rng.normal(size=drawn.shape)

    def log_ratio(z: np.ndarray) -> np.ndarray:
        normal = -(np.vecdot(z, z) + density.size * np.log(2 * np.pi)) / 2
        ratio = density.whitened(transform, z)[0] + whitening.log_volume - normal
        return np.where(np.isfinite(ratio), ratio, -np.inf)

    at_drawn = log_ratio(drawn)
    at_proposed = np.where(side.holds(whitening.tuned(proposed)), log_ratio(proposed), -np.inf)

    def imbalance(guess: float) -> float:
        return float(expit(at_proposed - guess).sum() - expit(guess - at_drawn).sum())

    finite = np.append(at_drawn, at_proposed)
    finite = finite[np.isfinite(finite)]
    low, high = finite.min() - 50, finite.max() + 50
    return float(brentq(imbalance, low, high, maxiter=1000) if imbalance(low) > 0 else low)
