"""One value a year from each fleet or survey, with a lognormal error: the usual kind of observation."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.equations.lognormal import log_sd
from pilchard.models.observations.kind import (
    Draws,
    Observations,
    Residuals,
    Sampled,
    copy_latest,
    standardise,
    summarise,
)
from pilchard.priors.libraries import Tensor, dimension, pm, pt
from pilchard.priors.resolve import Priors


class Series(Observations):
    """log(observed + offset) ~ Normal(log(predicted + offset), sd).

    The stock's arrays hold the values as NAME and their CVs as NAME_cv, both (source, year). Those that a
    refit withholds are predicted, but not `fitted`.
    """

    # The columns of `rows` that lead its table of fits.
    shown: ClassVar[list[str]] = ["source", "year", "sd"]

    @abstractmethod
    def predict(self, sampled: Sampled) -> Tensor:
        """The median of each row."""

    @abstractmethod
    def unit(self, config: ModelFile, priors: Priors, source: str) -> str:
        """For the axis of its figure."""

    def sd(self, parameter: Callable[[str], Any]) -> Any:
        """Each row's log-scale error. `parameter(name)` has each row's value on its last axis."""
        return self.rows["sd"].to_numpy()

    def offsets(self, config: ModelFile, data: xr.Dataset) -> np.ndarray:
        """(source, year): what is added before taking logs, or NaN where a value is not to be fitted."""
        return np.zeros(data[self.name].shape)

    def find_rows(self, config: ModelFile, data: xr.Dataset) -> pd.DataFrame:
        if self.name not in data:
            return pd.DataFrame(
                columns=["source", "series", "group", "year", "source_at", "year_at"], dtype=int
            )
        values, offsets = data[self.name], self.offsets(config, data)
        source_at, year_at = cells = np.nonzero(values.values + offsets > 0)
        sources = values[values.dims[0]].values[source_at]
        withheld = data.get(f"{self.name}_withheld", xr.zeros_like(values, dtype=bool))
        return pd.DataFrame(
            {"source": sources, "series": sources, "group": list(map(config.parent, sources))}
            | {"year": data["year"].values[year_at], "source_at": source_at, "year_at": year_at}
            | {
                "observed": values.values[cells],
                "sd": log_sd(data[f"{self.name}_cv"].values[cells]),
            }
            | {"offset": offsets[cells], "fitted": ~withheld.values[cells]}
        )

    @property
    def observed(self) -> np.ndarray:
        return self.rows["observed"].to_numpy()

    @property
    def tails(self) -> np.ndarray:
        """The share of each row's error that has heavy tails."""
        return np.zeros(len(self.rows))

    @cached_property
    def freedom(self) -> np.ndarray:
        """The degrees of freedom of each row's error, which are infinite unless it follows Student's t."""
        return np.full(len(self.rows), np.inf)

    @property
    def likelihood_weights(self) -> np.ndarray:
        """What multiplies each row's log likelihood."""
        return np.ones(len(self.rows))

    def observe(self, sampled: Sampled) -> None:
        rows, dims = self.rows, dimension(f"{self.name}_row", self.labels)
        expected = pm.Deterministic(f"expected_{self.name}", self.predict(sampled), dims=dims)
        sd = self.sd(lambda name: sampled.parameters.vector(name, list(rows["group"])))
        at, offset = np.flatnonzero(rows["fitted"]), rows["offset"].to_numpy()
        if not rows["fitted"].all():
            dims = dimension(f"fitted_{dims}", np.array(self.labels)[at])
        if at.size:
            error = np.log(self.observed + offset) - pt.log(expected + offset)
            sampled.parameters.errors[self.name] = (error / sd)[at]
            pm.CustomDist(
                self.name,
                pt.log(expected + offset)[at],
                sd[at],
                offset[at],
                random=lambda mu, sd, offset, rng, size: self._draw(rng, mu, sd, size, at) - offset,
                logp=lambda x, mu, sd, offset: self._logp(x + offset, mu, sd, at),
                observed=self.observed[at],
                dims=dims,
            )

    def _logp(self, value: Tensor, mu: Tensor, sd: Tensor, at: np.ndarray) -> Tensor:
        logp, freedom = pm.logp(pm.LogNormal.dist(mu, sd), value), self.freedom[at]
        if np.isfinite(freedom).any():
            student = pm.StudentT.dist(np.nan_to_num(freedom, posinf=1), mu=mu, sigma=sd)
            heavy = pm.logp(student, pt.log(value)) - pt.log(value)
            logp = pt.where(np.isfinite(freedom), heavy, logp)
        return logp * self.likelihood_weights[at]

    def _draw(self, rng: np.random.Generator, mu: Any, sd: Any, size: Any, at: np.ndarray) -> Any:
        if np.isfinite(freedom := self.freedom[at]).any():
            freedom = np.minimum(freedom, 1e12)
            sd = sd * np.sqrt(freedom / rng.chisquare(freedom, size))
        return rng.lognormal(mu, sd, size)

    def sd_by_draw(self, parameter: Callable[..., np.ndarray], expected: np.ndarray) -> np.ndarray:
        """(draw, row), from a run's `parameter(name, member)` and its predictions."""
        return np.atleast_2d(
            self.sd(lambda name: np.hstack([parameter(name, g) for g in self.rows["group"]]))
        )

    def covariance(
        self, parameter: Callable[..., np.ndarray], sd: np.ndarray, at: Any
    ) -> np.ndarray:
        """Of the log errors of one source's rows `at` in one year, from the draws `sd_by_draw`."""
        return np.diag(np.mean(sd[:, at] ** 2, axis=0))

    @property
    def over_time(self) -> list[str]:
        """The columns that are the same in rows that measure one thing in different years."""
        return [name for name in ("source", "age") if name in self.rows]

    def fits(self, draws: Draws) -> pd.DataFrame:
        """The residual is on the log scale, in predictive SDs, and in a state-space model one step ahead."""
        offset = self.rows["offset"].to_numpy()
        logs = np.log(np.maximum(draws.replicated + offset, 1e-300))
        residual = standardise(np.log(self.observed + offset), logs)
        residual = residual if draws.ahead is None else draws.ahead
        columns = summarise(self.observed, draws)
        return self.rows[self.shown].assign(**columns, residual=residual)

    def residuals(self, draws: Draws, rng: np.random.Generator) -> Iterator[Residuals]:
        from scipy.special import ndtr, stdtr

        sd = self.sd_by_draw(draws.parameter, draws.expected)
        z = [np.log(each / draws.expected) / sd for each in (self.observed, draws.replicated)]
        below = np.where(np.isfinite(self.freedom), stdtr(self.freedom, z[0]), ndtr(z[0]))
        pits = below.mean(axis=0) if draws.ahead is None else ndtr(draws.ahead)
        for source, rows in self.rows.groupby("source", sort=False):
            table = rows.reindex(columns=["year", "age"]).assign(pit=pits[rows.index])
            misfit = [(each[:, rows.index] ** 2).sum(axis=1) for each in z]
            by_year = table.groupby("year")["pit"].mean().dropna().to_numpy() - 0.5
            yield Residuals(str(source), table, misfit, by_year)

    def withhold(self, data: xr.Dataset, rows: Any) -> None:
        withheld = xr.zeros_like(data[self.name], dtype=bool)
        withheld.values[self.cells] = rows | ~self.rows["fitted"]
        data[f"{self.name}_withheld"] = withheld

    def replace(self, data: xr.Dataset, drawn: np.ndarray) -> None:
        data[self.name].values[self.cells] = drawn

    def renew(self, data: xr.Dataset, recent: xr.Dataset) -> None:
        copy_latest(data, recent, self.name, f"{self.name}_cv")
