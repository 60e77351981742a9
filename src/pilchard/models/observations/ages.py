"""Age compositions of landings, discards and surveys, stacked as (sample, age)."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.config.seasons import pooled_parts
from pilchard.config.sources import Composition
from pilchard.data.compositions import SAMPLES, composition_settings, sample_name
from pilchard.data.fished_ages import aged_share
from pilchard.equations.likelihoods import LIKELIHOODS, effective_sizes, mean_age_residual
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

COLUMNS = [
    "kind",
    "source",
    "series",
    "group",
    "year",
    "size",
    "likelihood",
    "counts",
    "pooled",
    "source_at",
    "year_at",
]
# Residuals are worked out from about so many draws.
RESIDUAL_DRAWS = 1000


class Sampling(NamedTuple):
    """How one series' `rows` come from the fish of their `kind`: catch, discards or survey.

    Each sample adds up the cells of `parts`, each as (source, years), times `per_fish` (source, year, age).
    `reading` (sample, true age, recorded age) is its ageing error and any pooling of ages. `member`
    is the name that its likelihood's parameter goes by.
    """

    kind: str
    rows: pd.DataFrame
    parts: list[tuple[int, np.ndarray]]
    per_fish: np.ndarray
    reading: np.ndarray
    setting: Composition

    @property
    def member(self) -> str:
        return self.setting.name or str(self.rows["group"].iloc[0])


class AgeCompositions(Observations):
    """A row is one sample. Its proportions are in a column for each age, NaN where that is not fitted.

    A `series` is one source's samples of one `kind` in one season, and its `group` spans the seasons.
    """

    name, tag, title = "composition", "ages", "Age"

    def __init__(
        self, config: ModelFile, data: xr.Dataset, saved: pd.DataFrame | None = None
    ) -> None:
        self.ages = config.age_list
        super().__init__(config, data, saved)
        series = self.rows.groupby(["kind", "source"], sort=False)
        self.series = [
            _sampling(config, data, rows, self.observed[rows.index]) for _, rows in series
        ]

    def find_rows(self, config: ModelFile, data: xr.Dataset) -> pd.DataFrame:
        rows = []
        for kind, (key, dim) in SAMPLES.items():
            settings, names = composition_settings(config, kind), data[dim].values
            sizes, pooled, at_age = (
                data[n].values for n in (f"{kind}_sample_size", f"{kind}_pooled", key)
            )
            for cell in sorted(
                map(tuple, np.argwhere(sizes > 0)), key=lambda at: (at[0], pooled[at])
            ):
                part = str(names[cell[0]])
                likelihood, parent = settings[part][1].likelihood, config.parent(part)
                source = parent if pooled[cell] else part
                about = kind, source, sample_name(kind, source), sample_name(kind, parent)
                fitting = (
                    sizes[cell],
                    likelihood,
                    LIKELIHOODS[likelihood].counts,
                    bool(pooled[cell]),
                )
                shares = _as_fitted(at_age[cell] / np.nansum(at_age[cell]), settings[part][1])
                rows.append((*about, config.year_list[cell[1]], *fitting, *cell, *shares))
        return pd.DataFrame(rows, columns=[*COLUMNS, *(f"age_{age}" for age in self.ages)])

    @property
    def observed(self) -> np.ndarray:
        return self.rows[[f"age_{age}" for age in self.ages]].to_numpy(dtype=float)

    def parameters(self) -> Iterator[tuple[object, ...]]:
        for series in self.series:
            if parameter := LIKELIHOODS[series.setting.likelihood].parameter:
                yield parameter.name, series.member

    def _by_row(self, key: str) -> np.ndarray:
        return np.concatenate([np.full(len(s.rows), getattr(s.setting, key)) for s in self.series])

    def _with_constant(self, shares: Any) -> Any:
        """Proportions (..., row, age), as the observed ones have been made."""
        added = self._by_row("added_constant")[:, None] * np.isfinite(self.observed)
        return _padded(shares, added) if added.any() else shares

    def observe(self, sampled: Sampled) -> None:
        dims = dimension("composition_row", self.labels), "age"
        fitted, sizes = np.isfinite(self.observed), self.rows["size"].to_numpy(dtype=float)
        amounts = pt.concatenate([_as_read(series, sampled) for series in self.series]) * fitted
        expected = self._with_constant(amounts / amounts.sum(axis=1, keepdims=True))
        weights = self._by_row("likelihood_weight")
        groups = [
            (LIKELIHOODS[str(n)], at) for n, at in self.rows.groupby("likelihood").indices.items()
        ]

        def logp(value: Tensor, expected: Tensor, spread: Tensor) -> Tensor:
            parts = [
                likelihood.logp(pt, value[at], expected[at], spread[at], sizes[at], fitted[at])
                for likelihood, at in groups
            ]
            return (
                weights
                * pt.concatenate(parts)[np.argsort(np.concatenate([at for _, at in groups]))]
            )

        def draw(expected: Any, spread: Any, rng: Any = None, size: Any = None) -> np.ndarray:
            shares = np.empty(fitted.shape)
            for likelihood, at in groups:
                shares[at] = likelihood.draw(rng, expected[at], spread[at], sizes[at], fitted[at])
            return shares

        pm.CustomDist(
            "composition",
            pm.Deterministic("expected_composition", expected, dims=dims),
            pt.concatenate([_spread(sampled.parameters, series) for series in self.series]),
            logp=logp,
            random=draw,
            signature="(a),()->(a)",
            observed=np.nan_to_num(self.observed),
            dims=dims,
        )

    def fits(self, draws: Draws) -> pd.DataFrame:
        """By age. The logistic-normal pools an age with no fish into another, so it has no residual."""
        rows, observed = self.rows, self.observed
        draws = draws._replace(replicated=self._with_constant(draws.replicated))
        pooled = (observed == 0) & ~rows[["counts"]].to_numpy()
        residual = np.where(pooled, np.nan, standardise(observed, draws.replicated))
        columns = {
            k: v.ravel() for k, v in (summarise(observed, draws) | {"residual": residual}).items()
        }
        table = rows.loc[
            rows.index.repeat(len(self.ages)), ["kind", "source", "series", "year", "size"]
        ]
        table = table.assign(age=np.tile(self.ages, len(rows)), **columns)
        return table.dropna(subset="observed").reset_index(drop=True)

    def residuals(self, draws: Draws, rng: np.random.Generator) -> Iterator[Residuals]:
        some = slice(None, None, max(1, len(draws.expected) // RESIDUAL_DRAWS))
        draws = draws._replace(replicated=self._with_constant(draws.replicated))
        for series in self.series:
            rows = series.rows
            observed, size = (
                np.nan_to_num(self.observed[rows.index]),
                rows["size"].to_numpy(dtype=float),
            )
            expected, replicated = (each[some][:, rows.index] for each in draws[:2])
            likelihood, both = LIKELIHOODS[rows["likelihood"].iloc[0]], (observed, replicated)
            spread = _spread(lambda *key: draws.parameter(*key)[some], series) * np.ones(
                (len(expected), 1)
            )
            pit = likelihood.pit(rng, observed, expected, spread, size)
            cells = pd.MultiIndex.from_product([rows["year"], self.ages], names=["year", "age"])
            # Freeman and Tukey's misfit, which an age with few fish cannot dominate.
            misfit = [
                ((np.sqrt(each) - np.sqrt(expected)) ** 2).sum(axis=2) @ size for each in both
            ]
            mean_age, sizes = [mean_age_residual(each, expected, size) for each in both], None
            if len(rows) > 2:
                narrower = np.sum(mean_age[0].var(axis=1) <= mean_age[1].var(axis=1))
                model = likelihood.effective_size(np.median(spread, axis=0), size).mean()
                supported = effective_sizes(observed, expected.mean(axis=0), size)
                sizes = (
                    len(rows),
                    size.mean(),
                    model,
                    *supported,
                    (narrower + 1) / (len(expected) + 1),
                )
            table = cells.to_frame(index=False).assign(pit=pit.ravel())
            yield Residuals(rows["series"].iloc[0], table, misfit, mean_age[0].mean(axis=0), sizes)

    def withhold(self, data: xr.Dataset, rows: Any) -> None:
        for kind, part in self.rows[rows].groupby("kind"):
            data[f"{kind}_sample_size"].values[part["source_at"], part["year_at"]] = 0

    def replace(self, data: xr.Dataset, drawn: np.ndarray) -> None:
        for kind, part in self.rows.groupby("kind"):
            cells, at_age = (part["source_at"], part["year_at"]), data[SAMPLES[str(kind)][0]].values
            at_age[cells] = np.where(np.isnan(at_age[cells]), np.nan, drawn[part.index])
            whole = np.maximum(part["size"].round(), 1)  # as the sample was drawn
            data[f"{kind}_sample_size"].values[cells] = part["size"].where(~part["counts"], whole)

    def renew(self, data: xr.Dataset, recent: xr.Dataset) -> None:
        for kind, (key, _) in SAMPLES.items():
            copy_latest(data, recent, f"{kind}_sample_size", key, f"{kind}_pooled")
        for kind, total in (("catch", "landings"), ("discards", "discards")):
            data[f"{kind}_sample_size"].values[:, -1] *= ~(data[total].values[:, -1] <= 0)

    def counts(self) -> Iterator[tuple[str, str, pd.Series]]:
        for series in self.series:
            yield series.rows["source"].iloc[0], f"{series.kind} at age", series.rows["year"]


def _padded(shares: Any, added: np.ndarray) -> Any:
    return (shares + added) / (1 + added.sum(axis=-1, keepdims=True))


def _as_fitted(shares: np.ndarray, setting: Composition) -> np.ndarray:
    """One sample's proportions, with its tails pooled and the constant added.

    The tails of a sample whose fish are all in one bin are not pooled, which would leave nothing to fit.
    """
    shares, bins = shares.copy(), np.flatnonzero(np.isfinite(shares)).tolist()
    most = -1.0 if setting.pool_tails is None else setting.pool_tails
    for end, forced in ((0, 0), (-1, setting.pool_oldest)) if (shares > 0).sum() > 1 else ():
        while len(bins) > 2 and (forced > 0 or shares[bins[end]] <= most):
            outer, forced = bins.pop(end), forced - 1
            shares[bins[end]], shares[outer] = shares[bins[end]] + shares[outer], np.nan
    return np.asarray(_padded(shares, setting.added_constant * np.isfinite(shares)))


def _into_bins(observed: np.ndarray) -> np.ndarray:
    """(sample, read age, recorded age): each age goes to the bin that starts at or below it, or the first."""
    fitted, ages = np.isfinite(observed), np.arange(observed.shape[1])
    bins = np.maximum(np.maximum.accumulate(fitted * ages, axis=1), fitted.argmax(axis=1)[:, None])
    return 1.0 * np.equal.outer(bins, ages)


def _sampling(
    config: ModelFile, data: xr.Dataset, rows: pd.DataFrame, observed: np.ndarray
) -> Sampling:
    kind, at, pooled = rows[["kind", "source_at", "pooled"]].iloc[0]
    names, years = (
        list(config.surveys if kind == "survey" else config.fleets),
        rows["year_at"].to_numpy(),
    )
    source, setting = config.sources[names[at]], composition_settings(config, kind)[names[at]][1]
    parts = pooled_parts(config, names[at], setting) if pooled else [(names[at], 0)]
    weight = data[f"{kind}_weight"].values
    per_fish = weight if setting.units == "biomass" else np.ones_like(weight)
    reading = data[f"{kind}_ageing_error"].values[at]
    reading = np.broadcast_to(reading, (data.sizes["year"], *reading.shape[-2:]))[years]
    if source.plus_group:
        last = (source.ages or config.ages)[1] - config.ages[0]
        reading[..., last] = reading[..., last:].sum(axis=-1)
    if setting.binned:
        reading = reading @ _into_bins(observed)
    share = 1 if kind == "survey" else aged_share(config, data, kind)
    return Sampling(
        kind,
        rows,
        [(names.index(n), years + later) for n, later in parts],
        per_fish * share,
        reading,
        setting,
    )


def _as_read(series: Sampling, sampled: Sampled) -> Tensor:
    """(sample, recorded age), in proportion. The F multiplier matters only to weigh seasons."""
    fish = sampled.seen if series.kind == "survey" else sampled.caught
    parts = [fish[cells] * series.per_fish[cells] for cells in series.parts]
    if series.kind != "survey" and len(parts) > 1:
        parts = [
            x * sampled.multiplier[at][:, None] for x, at in zip(parts, series.parts, strict=True)
        ]
    if (series.reading == np.eye(series.reading.shape[-1])).all():
        return sum(parts)
    return (pt.add(*parts, 0)[:, :, None] * series.reading).sum(axis=1)


def _spread(parameter: Callable[[str, str], Any], series: Sampling) -> Any:
    """The likelihood's own parameter for each row of one series, from `parameter(name, member)`."""
    rows, likelihood = series.rows, LIKELIHOODS[series.setting.likelihood]
    value = parameter(likelihood.parameter.name, series.member) if likelihood.parameter else 0.0
    return value * likelihood.relative_spread(rows["size"].to_numpy(dtype=float))
