"""Whether observations scatter about the fit as the model says they should.

The checks are posterior predictive: they use each observation twice, and so err toward passing.
"""

import numpy as np
import pandas as pd
from scipy import special, stats

from pilchard.diagnostics.evidence import two_sided
from pilchard.runs.assessment_run import Fitted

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
    """The runs of one sign, and the exact probability of so few, given how many are of each sign."""
    signs = residuals > 0
    runs = 1 + int(np.count_nonzero(np.diff(signs)))
    up, down = signs.sum(), (~signs).sum()
    if not (up and down):
        return runs, 0.5 ** (len(signs) - 1)
    counts = np.arange(2, runs + 1)
    more, fewer = (counts + 1) // 2 - 1, counts // 2 - 1
    ways = sum(
        special.comb(up - 1, a) * special.comb(down - 1, b)
        for a, b in ((more, fewer), (fewer, more))
    )
    return runs, float(np.sum(ways) / special.comb(len(signs), up))


def residual_tables(base: Fitted, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """`pit` by observation; `residual_checks` and `sample_sizes` by series."""
    pits, checks, sizes = [], [], []
    for observations in (each for each in base.observations.values() if each.informative):
        kind, draws = observations.tag, base.predictions(observations)
        for series, pit, misfit, by_year, size in observations.residuals(draws, rng):
            pit = pit.dropna(subset="pit").assign(data=kind, series=series)
            pits.append(pit.assign(residual=special.ndtri(pit["pit"].clip(1e-4, 1 - 1e-4))))
            outside = int((~pit["pit"].between(0.025, 0.975)).sum())
            coverage = 1 - outside / max(len(pit), 1), stats.binom.sf(outside - 1, len(pit), 0.05)
            ratio = np.sqrt(np.median(misfit[0] / np.maximum(misfit[1], 1e-300)))
            spread = ratio, two_sided(misfit[0] > misfit[1])
            checks.append((kind, series, len(pit), *coverage, *spread, *runs_test(by_year)))
            sizes += [(series, *size)] if size else []
    pits = pits or [pd.DataFrame(columns=PIT_COLUMNS)]
    return {
        "pit": pd.concat(pits, ignore_index=True)[PIT_COLUMNS],
        "residual_checks": pd.DataFrame(checks, columns=CHECK_COLUMNS),
        "sample_sizes": pd.DataFrame(sizes, columns=SIZE_COLUMNS),
    }
