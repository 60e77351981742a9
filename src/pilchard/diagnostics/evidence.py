"""Summaries of draws, and of how surprising a result is if the model is right."""

import numpy as np

from pilchard.models.observations.kind import INTERVAL

ESTIMATE = ["median", "lower", "upper"]


def summarised(draws: np.ndarray, axis: int = 0) -> np.ndarray:
    """The median and the ends of the 95% interval, along a new first axis."""
    return np.asarray(np.quantile(draws, (0.5, *INTERVAL), axis=axis))


def surprise(fewer: np.ndarray, more: np.ndarray) -> float:
    """How far a posterior mean moved when data were added, in SDs of the move to be expected.

    If the model is right, that move has mean zero, and its variance is the variance that the data
    removed. That is taken to be at least a fifth of what remains, since it is itself uncertain.
    """
    removed = max(fewer.var() - more.var(), 0.2 * more.var())
    return float((fewer.mean() - more.mean()) / np.sqrt(removed)) if removed > 0 else np.nan


def two_sided(exceeds: np.ndarray) -> float:
    """The p-value of a comparison that was made in each draw."""
    count = min(exceeds.sum(), (~exceeds).sum())
    return float(min(1, 2 * (count + 1) / (len(exceeds) + 1)))
