"""Posterior draws as one wide table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pilchard.diagnostics.convergence import element_names
from pilchard.errors import bad_option, suggest
from pilchard.reports.results import Results
from pilchard.runs.storage import flat_draws


def draw_table(results: Results, names: Sequence[str], count: int) -> pd.DataFrame:
    """A row for each of `count` evenly spaced draws, and a column for each element, such as `ssb[2006]`.

    Without `names`, those are the reported series, the estimated parameters and the reference points.
    """
    posterior, points = results.posterior, results.points
    if not names:
        ahead = [f"next_{name}" for name in results.fitted.ahead]
        names = [*results.series, *ahead, *results.inputs.priors, "harvest_guideline"]
        names = [*(name for name in names if name in posterior), *points]
    at = np.arange(count) * len(points) // count
    chain, draw = np.divmod(at, posterior.sizes["draw"])
    parts = [pd.DataFrame({"chain": chain, "draw": draw})]
    for name in dict.fromkeys(names):
        if name in posterior and not (name in points and name not in results.inputs.priors):
            values = flat_draws(posterior[name])[at].reshape(count, -1)
            parts.append(pd.DataFrame(values, columns=element_names(posterior[name])))
        elif name in points:
            parts.append(pd.DataFrame({name: points[name].to_numpy()[at]}))
        else:
            remedy = suggest(name, [*map(str, posterior.data_vars), *points])
            raise bad_option("variables", f"the run has no '{name}'. {remedy}")
    return pd.concat(parts, axis=1)
