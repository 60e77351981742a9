"""What every kind of observation provides, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.data.data_folder import DataFolder
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor

INTERVAL = (0.025, 0.975)


@dataclass(frozen=True)
class Sampled:
    """The fish that can be observed, each (fleet or survey, year, age).

    `caught` is each fleet's catch in numbers, before any release, at an F multiplier of 1; `multiplier`
    (fleet, year) is its real one. `seen` is the numbers that each survey selects at its time.
    """

    parameters: Parameters
    caught: Tensor
    multiplier: Tensor
    seen: Tensor


class Draws(NamedTuple):
    """A run's draws (draw, row, ...) for one kind. `parameter(name, member)` gives (draw, 1).

    `ahead` (row,) holds the one-step-ahead residuals of a state-space model.
    """

    expected: np.ndarray
    replicated: np.ndarray
    parameter: Callable[..., np.ndarray]
    ahead: np.ndarray | None = None


class Residuals(NamedTuple):
    """Of one series. `pit` has `year`, `age` and `pit`; `misfit` is by draw, for the observed and the
    replicated data; `by_year` is one signed residual a year; `sizes` are effective sample sizes, if any."""

    series: str
    pit: pd.DataFrame
    misfit: list[np.ndarray]
    by_year: np.ndarray
    sizes: tuple[float, ...] | None = None


class Observations(ABC):
    """One kind's observations in one assessment. The constructor resolves all its settings.

    `rows` has one row for each: its `source` and `year`, their positions `source_at` and `year_at` in the
    stock's arrays, the `series` that it is drawn with, and the `group` of series that share parameters.
    They are found once, and saved with the run.
    """

    # The observed variable. Its prediction is `expected_NAME`, and their dimension `NAME_row`.
    name: ClassVar[str]
    # In the review's tables, and at the start of a sentence.
    tag: ClassVar[str]
    title: ClassVar[str]
    # A total catch sets its own F, so it has no residuals worth checking.
    informative: ClassVar[bool] = True
    # No catch can be left out, or be withheld in a hindcast.
    optional: ClassVar[bool] = True

    def __init__(
        self, config: ModelFile, data: xr.Dataset, saved: pd.DataFrame | None = None
    ) -> None:
        self.rows = self.find_rows(config, data) if saved is None else saved
        self.labels = list(map("{} {}".format, self.rows["series"], self.rows["year"]))
        self.cells = self.rows["source_at"].to_numpy(), self.rows["year_at"].to_numpy()

    @classmethod
    def read(cls, folder: DataFolder) -> dict[str, tuple]:
        """Variables to add to the stock's arrays, from tables that only this kind needs."""
        return {}

    @classmethod  # noqa: B027 (most kinds need none)
    def check(cls, folder: DataFolder, data: xr.Dataset) -> None:
        """Refuse, or note in `folder`, observations that the stock's other arrays rule out."""

    @abstractmethod
    def find_rows(self, config: ModelFile, data: xr.Dataset) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def observed(self) -> np.ndarray:
        """(row, ...)."""

    def parameters(self) -> Iterator[tuple[object, ...]]:
        """The name and member of each parameter that it needs."""
        yield from ()

    @abstractmethod
    def observe(self, sampled: Sampled) -> None:
        """Add its prediction and its distribution, which also simulates it, to the model in context."""

    @abstractmethod
    def fits(self, draws: Draws) -> pd.DataFrame:
        """Each observation beside its fitted value, predictive interval and standardised residual."""

    @abstractmethod
    def residuals(self, draws: Draws, rng: np.random.Generator) -> Iterator[Residuals]: ...

    @abstractmethod
    def withhold(self, data: xr.Dataset, rows: Any) -> None:
        """Change `data` so that these rows are not fitted."""

    @abstractmethod
    def replace(self, data: xr.Dataset, drawn: np.ndarray) -> None:
        """Put simulated values, one for each row, in `data`."""

    @abstractmethod
    def renew(self, data: xr.Dataset, recent: xr.Dataset) -> None:
        """Give the last year of `data` a copy of each source's latest observation in `recent`."""

    def counts(self) -> Iterator[tuple[str, str, pd.Series]]:
        """For `check`: each source, what was observed of it, and in which years."""
        for source, rows in self.rows.groupby("source", sort=False):
            yield str(source), self.name.replace("_", " "), rows["year"]


def summarise(observed: np.ndarray, draws: Draws) -> dict[str, np.ndarray]:
    lower, median, upper = np.quantile(draws.expected, (INTERVAL[0], 0.5, INTERVAL[1]), axis=0)
    low, high = np.quantile(draws.replicated, INTERVAL, axis=0)
    columns = {"observed": observed, "median": median, "lower": lower, "upper": upper}
    return columns | {"predictive_lower": low, "predictive_upper": high}


def standardise(observed: np.ndarray, replicated: np.ndarray) -> np.ndarray:
    spread = replicated.std(axis=0)
    return np.asarray((observed - replicated.mean(axis=0)) / np.where(spread > 0, spread, np.nan))


def copy_latest(data: xr.Dataset, recent: xr.Dataset, key: str, *others: str) -> None:
    """To each source's last year in `data`, from its last in `recent` in which `key` is above 0."""
    for at, values in enumerate(recent[key].values):
        for year in np.flatnonzero(values > 0)[-1:]:
            for name in (key, *others):
                data[name].values[at, -1] = recent[name].values[at, year]
