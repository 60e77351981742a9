"""Search for a posterior's other modes, by climbing from many starts at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pilchard.inference.coordinates.preconditioning import covariance_root
from pilchard.inference.density import Density
from pilchard.inference.modes.climbing import Slopes, climb
from pilchard.inference.modes.optimum import Mode, find_mode, precision
from pilchard.inference.modes.starts import Start, dispersed_starts

# Evaluations of each climber with its start held, and then free.
HELD_STEPS, FREE_STEPS = 20, 300
# A climber within so many posterior SDs of the first mode, and no higher, has returned to it.
NEAR = 2.0
# Two modes are distinct only if the log density dips by this much between them.
VALLEY = 0.5
# The highest climbers that do not return are followed to their modes: a few in any case, since the
# first mode's curvature may have slowed them, and more if they end within DEPTH of the highest mode.
LEAST_FOLLOWED, MOST_FOLLOWED, DEPTH = 2, 8, 30.0


@dataclass(frozen=True, eq=False)
class Peak:
    """A mode, and Laplace's approximation to the log of its probability, up to a shared constant.

    Both are for the process SDs as they are held.
    """

    mode: Mode
    log_mass: float


def normal_root(density: Density, point: np.ndarray) -> np.ndarray:
    """R (size, free), where R R' is the covariance of the normal approximation at a mode."""
    free = ~density.process_sds
    root = np.zeros((density.size, free.sum()))
    root[free] = covariance_root(precision(density, point, free))
    return root


def find_peaks(density: Density, first: Mode) -> list[Peak]:
    """The distinct modes. `first` leads, unless a higher point is found on its own slopes."""

    def peak(mode: Mode, root: np.ndarray) -> Peak:
        return Peak(mode, mode.logp + np.linalg.slogdet(root[~density.process_sds])[1])

    def known(point: np.ndarray, logp: float) -> bool:
        """Kinks and flat directions stop a climber short of the top, but leave no valley."""
        return any(
            logp < each.mode.logp + VALLEY and _joined(density, each.mode.point, point)
            for each in peaks
        )

    root = normal_root(density, first.point)
    peaks, followed = [peak(first, root)], 0
    with np.errstate(all="ignore"):
        starts = dispersed_starts(density, first.point, np.linalg.norm(root, axis=1))
        points, logps = _climb_from(density, first, root, starts)
    for at in np.argsort(-logps):
        deep = logps[at] < max(each.mode.logp for each in peaks) - DEPTH
        if followed >= (LEAST_FOLLOWED if deep else MOST_FOLLOWED):
            break
        if known(points[at], logps[at]):
            continue
        followed += 1
        mode = find_mode(density, points[at])
        if not known(mode.point, mode.logp):
            peaks = [each for each in peaks if not _joined(density, mode.point, each.mode.point)]
            peaks.append(peak(mode, normal_root(density, mode.point)))
    return peaks


def _joined(density: Density, one: np.ndarray, other: np.ndarray) -> bool:
    """Whether the straight path between two points crosses no valley."""
    logp = density.at_each(np.linspace(one, other, 32))[0]
    rim = np.minimum(np.maximum.accumulate(logp), np.maximum.accumulate(logp[::-1])[::-1])
    return bool(np.isfinite(logp).all() and (rim - logp).max() < VALLEY)


def _climb_from(
    density: Density, home: Mode, root: np.ndarray, starts: list[Start]
) -> tuple[np.ndarray, np.ndarray]:
    """Where the climbers end, with their log densities. Those that return `home` are left out."""
    if not starts:
        return np.empty((0, density.size)), np.empty(0)

    def returned(z: np.ndarray, logp: np.ndarray) -> np.ndarray:
        return np.asarray((np.vecdot(z, z) < NEAR**2) & (logp < home.logp + VALLEY))

    z = climb_held(density, home, root, starts, HELD_STEPS, returned)[0]
    z, logps = climb(_slopes(density, home, root), z, FREE_STEPS, returned)
    away = np.isfinite(logps) & ~returned(z, logps)
    return home.point + z[away] @ root.T, logps[away]


def _slopes(density: Density, home: Mode, root: np.ndarray, jacobian: bool = True) -> Slopes:
    def slopes(z: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logp, gradient, _ = density.at_each(home.point + z @ root.T, jacobian)
        return _height(logp, gradient), gradient @ root

    return slopes


def climb_held(
    density: Density,
    home: Mode,
    root: np.ndarray,
    starts: list[Start],
    steps: int,
    arrived: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda _, logp: ~np.isfinite(logp),
    jacobian: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Each start's whitened point, after the other parameters have adjusted to any that it holds; and the
    log densities of those that hold some."""
    free, slopes = ~density.process_sds, _slopes(density, home, root, jacobian)
    shifts, bases = zip(*(_place(density, home, root, start) for start in starts), strict=True)
    held = [at for at, start in enumerate(starts) if start.held]

    def held_slopes(z: np.ndarray, who: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logp, gradients = slopes(z, who)
        for gradient, climber in zip(gradients, who, strict=True):
            basis = bases[held[climber]]
            gradient -= basis @ (gradient @ basis)
        return logp, gradients

    z = np.linalg.solve(root[free], np.array(shifts)[:, free].T).T
    z[held], logps = climb(held_slopes, z[held], steps, arrived)
    return z, logps


def _height(logp: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(logp + gradient.sum(axis=1)), logp, -np.inf)


def _place(
    density: Density, home: Mode, root: np.ndarray, start: Start
) -> tuple[np.ndarray, np.ndarray]:
    """The start's offset from `home`, and a basis (free, moved) of the whitened directions it holds.

    The other parameters either stay or follow their regression on those moved, whichever fits better.
    A start at which the model cannot be evaluated is drawn in towards the mode.
    """
    basis, triangle = np.linalg.qr(root[start.at].T)
    shifts = np.zeros((2, density.size))
    shifts[0, start.at] = start.shift
    shifts[1] = root @ (basis @ np.linalg.solve(triangle.T, start.shift))
    for _ in range(10):
        if (logp := _height(*density.at_each(home.point + shifts)[:2])).max() > -np.inf:
            break
        shifts /= 2
    return shifts[logp.argmax()], basis
