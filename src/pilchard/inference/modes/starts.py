"""Where a search for other modes starts: with each kind of parameter at the ends of its prior."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pilchard.inference.density import Density

# A prior ends where its log density is this far below its peak: 2.4 SDs out, for a normal.
PRIOR_DROP = 3.0
# Offsets from the mode at which a prior is looked at. The last is as far as any start goes.
OFFSETS = np.sinh(np.linspace(-1, 1, 121) * np.arcsinh(200))
# A vague prior on a logarithm is followed only as far as a factor of 12.
LOG_REACH = 2.5
MOST_SPLITS = 3
# All parameters move at once: so many times within their priors, and by these numbers of posterior SDs.
SCATTERED, SPREADS = 8, (4, 12, 40, 120)


class Start(NamedTuple):
    """The tuned vector's entries `at` are moved by `shift`. If `held`, the rest first adjust to them."""

    at: np.ndarray
    shift: np.ndarray
    held: bool


def dispersed_starts(density: Density, mode: np.ndarray, sd: np.ndarray) -> list[Start]:
    """Each variable in turn is pushed to extremes, and then all at once to random values.

    The elements of a variable go all down, all up, and opposite ways. That makes the stock small
    and large, selectivity domed and flat, and each index trusted while another is not. `sd` is the
    posterior's, about `mode`. The starts do not depend on the run's seed, so neither does the mode.
    """
    ranges = list(_prior_ranges(density, mode))
    starts = [
        Start(at, np.where(up, high, low), held=True)
        for at, low, high, _ in ranges
        for up in _patterns(len(at))
    ]
    if ranges:
        at, low, high, reach = map(np.concatenate, zip(*ranges, strict=True))
        rng = np.random.default_rng(0)
        within = rng.uniform(low, high, (SCATTERED, len(at)))
        wide = np.outer(SPREADS, sd[at]) * rng.choice((-1, 1), (len(SPREADS), len(at)))
        shifts = np.clip(np.vstack([within, wide, -wide]), -reach, reach)
        starts += [Start(at, shift, held=False) for shift in shifts]
    return starts


def _patterns(count: int) -> Iterator[np.ndarray]:
    """Which elements go up. Of up to eight, every two are set against each other both ways round."""
    splits = min((count - 1).bit_length(), MOST_SPLITS)
    parts = np.arange(count) * 2**splits // count
    for up in (np.ones(count, dtype=bool), *(parts >> bit & 1 == 1 for bit in range(splits))):
        yield from (up, ~up)


def _prior_ranges(density: Density, mode: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Each variable's positions, their priors' ends as offsets from the mode, and the furthest move."""
    natural = density.natural(mode[None])[0]
    for name, slots in density.slots.items():
        at = slots.ravel()
        if density.process_sds[at].any() or name in density.built.states:
            continue  # the first are held, and the second follow where the parameters lead
        points = np.tile(natural, (len(OFFSETS), 1))
        points[:, at] += OFFSETS[:, None]
        prior = density.log_terms(points, [name])[name].reshape(len(OFFSETS), -1)
        if prior.shape[1] != len(at):  # a multivariate prior
            prior = prior.sum(axis=1, keepdims=True)
        prior = np.broadcast_to(np.nan_to_num(prior, nan=-np.inf), (len(OFFSETS), len(at)))
        likely = prior >= prior.max(axis=0) - PRIOR_DROP
        first, last = likely.argmax(axis=0), len(OFFSETS) - 1 - likely[::-1].argmax(axis=0)
        reach = np.full(len(at), LOG_REACH if name.startswith("log_") else OFFSETS[-1])
        yield at, *np.clip([OFFSETS[first], OFFSETS[last]], -reach, reach), reach
