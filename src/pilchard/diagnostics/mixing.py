"""Rank-normalised R-hat and bulk and tail ESS (Vehtari and others 2021), for many quantities at once.

They are ArviZ's numbers, which a test checks. It works through one quantity at a time, and a model has
thousands. Draws are (quantity, chain, draw).
"""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from scipy import fft
from scipy.special import ndtri

# So many draws are worked on at a time, which keeps them in the processor's cache.
CHUNK = 100_000
# Most chains forget their past within so many draws. The others need a Fourier transform.
FEW_LAGS = 16


def measure(quantities: list[np.ndarray]) -> np.ndarray:
    """(quantity, 3): R-hat, bulk ESS and tail ESS, from each one's (chain, draw). They are NaN for one that
    does not vary, or is not finite."""
    if not quantities:
        return np.empty((0, 3))
    size = max(1, CHUNK // quantities[0].size)
    chunks = (quantities[at : at + size] for at in range(0, len(quantities), size))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        return np.concatenate(list(pool.map(_measure, chunks)))


@np.errstate(all="ignore")
def _measure(quantities: list[np.ndarray]) -> np.ndarray:
    draws = np.array(quantities, dtype=float)
    half = draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    bulk, ordered = _normal_scores(split)
    folded = _normal_scores(np.abs(split - _quantile(ordered, 0.5)))[0]
    if draws.shape[2] % 2:
        ordered = np.sort(draws.reshape(len(draws), -1))
    tails = [_ess(1.0 * (split <= _quantile(ordered, share))) for share in (0.05, 0.95)]
    rhat = np.maximum(_rhat(bulk), _rhat(folded)) * (1 if draws.shape[1] > 1 else np.nan)
    usable = np.isfinite(draws).all(axis=(1, 2)) & (ordered[:, -1] > ordered[:, 0])
    return np.where(
        usable[:, None], np.column_stack([rhat, _ess(bulk), np.minimum(*tails)]), np.nan
    )


def _quantile(ordered: np.ndarray, share: float) -> np.ndarray:
    """(quantity, 1, 1), from sorted rows."""
    below, part = divmod(share * (ordered.shape[1] - 1), 1)
    low, high = ordered[:, int(below)], ordered[:, int(below) + 1]
    return np.asarray(low + (high - low) * part)[:, None, None]


@cache
def _score_table(size: int) -> np.ndarray:
    """Blom's normal scores for the ranks 1, 1.5, 2 and so on."""
    return np.asarray(ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4)))


def _normal_scores(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With each quantity's draws in order. Ties share their mean rank."""
    flat = draws.reshape(len(draws), -1)
    size = flat.shape[1]
    order = (flat.argsort(axis=1) + size * np.arange(len(flat))[:, None]).ravel()
    ordered = flat.ravel()[order].reshape(flat.shape)
    new = np.ones(flat.shape, dtype=bool)
    new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    first = np.flatnonzero(new)
    tied = np.diff(first, append=flat.size)
    scores = np.empty(flat.size)
    scores[order] = _score_table(size)[2 * (first % size) + tied - 1].repeat(tied)
    return scores.reshape(draws.shape), ordered


def _rhat(draws: np.ndarray) -> np.ndarray:
    count, within = draws.shape[2], draws.var(axis=2, ddof=1).mean(axis=1)
    return np.asarray(
        np.sqrt(draws.mean(axis=2).var(axis=1, ddof=1) / within + (count - 1) / count)
    )


def _ess(draws: np.ndarray) -> np.ndarray:
    chains, count = draws.shape[1:]
    means = draws.mean(axis=2)
    centred, between = draws - means[..., None], means.var(axis=1, ddof=1)
    pairs = (count - 1) // 2
    lags = range(min(FEW_LAGS, 2 * pairs))
    products = [np.vecdot(centred[..., lag:], centred[..., : count - lag]) for lag in lags]
    time, ended = _autocorrelation_time(np.mean(products, axis=2).T / count, between, count)
    if (slow := np.flatnonzero(~ended)).size:
        length = fft.next_fast_len(2 * count, real=True)
        power = (np.abs(fft.rfft(centred[slow], length)) ** 2).mean(axis=1)
        covariances = fft.irfft(power, length)[:, : 2 * pairs] / count
        time[slow] = _autocorrelation_time(covariances, between[slow], count)[0]
    total = chains * count
    constant = ~centred.any(axis=(1, 2)) & (between == 0)
    return np.where(constant, total, total / np.maximum(time, 1 / np.log10(total)))


def _autocorrelation_time(
    covariances: np.ndarray, between: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """By Geyer's initial monotone sequence; and whether that ended within these lags (quantity, lag)."""
    within = covariances[:, :1] * count / (count - 1)
    rho = 1 - (within - covariances) / (covariances[:, :1] + between[:, None])
    rho[:, 0] = 1
    pairs = rho[:, ::2] + rho[:, 1::2]
    ended, rows = (pairs <= 0).any(axis=1), np.arange(len(rho))
    last = np.where(ended, (pairs <= 0).argmax(axis=1), pairs.shape[1] - 1)
    counted = np.minimum.accumulate(pairs, axis=1) * (np.arange(pairs.shape[1]) < last[:, None])
    even = rho[rows, 2 * last]
    return 2 * counted.sum(axis=1) - 1 + even * ((even > 0) | (pairs[rows, last] >= 0)), ended
