"""Lognormal errors, for the fitted model and for projections alike."""

from typing import Any

import numpy as np


def log_sd(cv: Any) -> Any:
    """SD of the log of a lognormal variable with this CV."""
    return np.sqrt(np.log1p(np.square(cv)))


def bias(sd: Any) -> Any:
    """The log of the mean over the median."""
    return sd**2 / 2


def autoregress(before: Any, noise: Any, rho: Any, xp: Any) -> Any:
    """One step of a stationary AR(1), whose SD is that of `noise`. `xp` is NumPy or PyTensor."""
    return rho * before + xp.sqrt(1 - rho**2) * noise


def autocorrelated(before: np.ndarray, noise: np.ndarray, rho: Any) -> np.ndarray:
    """An AR(1) of SD 1 that follows the values `before`, from standard normal `noise` (year, ...)."""
    values = [before]
    for step in noise:
        values.append(autoregress(values[-1], step, rho, np))
    return np.array(values)[1:]
