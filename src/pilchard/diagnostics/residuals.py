"""Whether observations scatter about the fit as the model says they should.

The checks are posterior predictive: they use each observation twice, and so err toward passing.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from pilchard.data.observations import composition_rows, total_rows
from pilchard.diagnostics.evidence import two_sided
from pilchard.equations.likelihoods import LIKELIHOODS
from pilchard.inference.fitted import Fitted
from pilchard.models.compositions import spread_of

# Compositions are checked on about so many draws.
DRAWS = 1000
PIT_COLUMNS = ["data", "series", "year", "age", "pit", "residual"]
CHECK_COLUMNS = [
    "data",
    "series",
    "count",
    "coverage",
    "coverage_p",
    "spread",
    "spread_p",
    "runs",
    "runs_p",
]
SIZE_COLUMNS = ["series", "years", "stated", "model", "francis", "mcallister_ianelli", "francis_p"]


def runs_test(residuals: np.ndarray) -> tuple[int, float]:
    """The runs of one sign, and the exact chance of so few, given how many are of each sign."""
    signs = residuals > 0
    runs = 1 + int(np.count_nonzero(np.diff(signs)))
    up = signs.sum()
    down = (~signs).sum()
    if not (up and down):
        return runs, 0.5 ** (len(signs) - 1)
    counts = np.arange(2, runs + 1)
    more, fewer = (counts + 1) // 2 - 1, counts // 2 - 1
    ways = sum(
        special.comb(up - 1, a) * special.comb(down - 1, b)
        for a, b in ((more, fewer), (fewer, more))
    )
    return runs, float(np.sum(ways) / special.comb(len(signs), up))


def effective_sizes(
    observed: np.ndarray, expected: np.ndarray, size: np.ndarray
) -> tuple[float, float]:
    """Mean sample sizes that the residuals (sample, age) support.

    Francis's makes the residuals of mean age have variance 1. McAllister and Ianelli's is the harmonic
    mean over samples of sum p (1 - p) / sum (observed - p)^2.
    """
    francis = size.mean() / np.var(_mean_age_residual(observed, expected, size), ddof=1)
    inverses = ((observed - expected) ** 2).sum(axis=1) / (expected * (1 - expected)).sum(axis=1)
    return float(francis), float(1 / inverses.mean())


def _mean_age_residual(observed: np.ndarray, expected: np.ndarray, size: np.ndarray) -> np.ndarray:
    ages = np.arange(observed.shape[-1])
    variance = np.maximum(expected @ ages**2 - (expected @ ages) ** 2, 1e-12)
    return np.asarray((observed - expected) @ ages / np.sqrt(variance / size))


def residual_tables(base: Fitted, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """`pit` by observation; `residual_checks` and `sample_sizes` by series."""
    pits, checks, sizes = [], [], []
    for kind, found in (("index", _indices(base)), ("ages", _compositions(base, rng))):
        for series, pit, misfit, by_year, size in found:
            pit = pit.dropna(subset="pit").assign(data=kind, series=series)
            pits.append(pit.assign(residual=special.ndtri(pit["pit"].clip(1e-4, 1 - 1e-4))))
            outside = int((~pit["pit"].between(0.025, 0.975)).sum())
            coverage = 1 - outside / max(len(pit), 1), stats.binom.sf(outside - 1, len(pit), 0.05)
            spread = (
                np.sqrt(np.median(misfit[0] / np.maximum(misfit[1], 1e-300))),
                two_sided(misfit[0] > misfit[1]),
            )
            checks.append((kind, series, len(pit), *coverage, *spread, *runs_test(by_year)))
            sizes += [(series, *size)] if size else []
    return {
        "pit": pd.concat(pits, ignore_index=True)[PIT_COLUMNS]
        if pits
        else pd.DataFrame(columns=PIT_COLUMNS),
        "residual_checks": pd.DataFrame(checks, columns=CHECK_COLUMNS),
        "sample_sizes": pd.DataFrame(sizes, columns=SIZE_COLUMNS),
    }


def index_sd(base: Fitted, rows: pd.DataFrame) -> np.ndarray:
    """(draw, row): the whole log-scale error of one index's values."""
    extra = base.parameter("index_extra_sd", base.config.parent(rows["source"].iloc[0]))
    return np.asarray(np.hypot(rows["sd"].to_numpy(), extra))


def _indices(base: Fitted) -> Iterator[tuple[Any, ...]]:
    """Each series' PIT values, observed and replicated misfit by draw, and residuals by year."""
    for source, rows in total_rows(base.config, base.data, "index").groupby("source", sort=False):
        values = (
            rows["observed"].to_numpy(),
            base.draws("index", "posterior_predictive")[:, rows.index],
        )
        z = [
            np.log(each / base.draws("expected_index")[:, rows.index]) / index_sd(base, rows)
            for each in values
        ]
        pit = special.ndtr(z[0]).mean(axis=0)
        yield (
            source,
            rows[["year"]].assign(age=np.nan, pit=pit),
            [(each**2).sum(axis=1) for each in z],
            pit - 0.5,
            None,
        )


def _compositions(base: Fitted, rng: np.random.Generator) -> Iterator[tuple[Any, ...]]:
    table, shares = composition_rows(base.config, base.data)
    if table.empty:
        return
    some = slice(None, None, max(1, len(base.draws("ssb")) // DRAWS))
    fitted = base.draws("expected_composition")[some]
    drawn = base.draws("composition", "posterior_predictive")[some]
    for (_, _, series), rows in table.groupby(["kind", "source", "series"], sort=False):
        observed = np.nan_to_num(shares[rows.index])
        size = rows["size"].to_numpy(dtype=float)
        expected, replicated = fitted[:, rows.index], drawn[:, rows.index]
        likelihood = LIKELIHOODS[rows["likelihood"].iloc[0]]
        spread = spread_of(lambda *key: base.parameter(*key)[some], rows) * np.ones(
            (len(expected), 1)
        )
        pit = likelihood.pit(rng, observed, expected, spread, size)
        cells = pd.MultiIndex.from_product(
            [rows["year"], base.config.age_list], names=["year", "age"]
        )
        # Freeman and Tukey's misfit, which an age with few fish cannot dominate.
        misfit = [
            ((np.sqrt(each) - np.sqrt(expected)) ** 2).sum(axis=2) @ size
            for each in (observed, replicated)
        ]
        mean_age = [_mean_age_residual(each, expected, size) for each in (observed, replicated)]
        sizes = None
        if len(rows) > 2:
            wider = mean_age[0].var(axis=1) > mean_age[1].var(axis=1)
            model = likelihood.effective_size(np.median(spread, axis=0), size).mean()
            supported = effective_sizes(observed, expected.mean(axis=0), size)
            sizes = (
                len(rows),
                size.mean(),
                model,
                *supported,
                ((~wider).sum() + 1) / (len(wider) + 1),
            )
        yield (
            series,
            cells.to_frame(index=False).assign(pit=pit.ravel()),
            misfit,
            mean_age[0].mean(axis=0),
            sizes,
        )
