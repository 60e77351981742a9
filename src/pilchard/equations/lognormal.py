"""Lognormal errors, for the fitted model and for projections alike."""

from typing import Any

import numpy as np


def log_sd(cv: Any) -> Any:
    """SD of the log of a lognormal variable with this CV."""
    return np.sqrt(np.log1p(np.square(cv)))


def bias(sd: Any) -> Any:
    """The log of the mean over the median."""
    return sd**2 / 2
