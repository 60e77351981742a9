"""A user's own terms, as the report lists them."""

from typing import Any

import numpy as np
import pandas as pd

from pilchard.diagnostics.convergence import element_names
from pilchard.errors import span
from pilchard.models.observations.kind import INTERVAL
from pilchard.reports.draws import ESTIMATE, Draws
from pilchard.runs.storage import flat_draws, recorded, stored_tables, terms_of


def own_content(results: Draws) -> dict[str, Any]:
    """For the page. `left_out` has the review's refits, by the terms that they did without."""
    if not terms_of(results.run):
        return {}
    refits = stored_tables(results.run, "review").get(
        "refits", pd.DataFrame(columns=["left_out", "label"])
    )
    return recorded(results.run, "own_terms") | {
        "estimates": term_estimates(results).to_dict("records"),
        "left_out": {
            names: list(own["label"]) for names, own in refits.groupby("left_out") if names
        },
    }


def term_list(results: Draws) -> list[dict[str, str]]:
    """What each term is, and the quantities and years that it depends on."""
    return [
        {
            "name": name,
            "kind": term.kind + ", held at its start" * (term.held and results.at_mode),
            "distribution": term.distribution,
            "uses": "; ".join(
                f"{other} in {span(years)}" if years else other
                for other, years in term.uses.items()
            ),
        }
        for name, term in terms_of(results.run).items()
    ]


def term_estimates(results: Draws) -> pd.DataFrame:
    """Each element's posterior; or for an observation, its value and its predictive interval."""
    tables, run = [], results.run
    for name, term in terms_of(run).items():
        if name in results.posterior:
            labels = element_names(results.posterior[name])
            table = pd.DataFrame(
                results.estimate(results.draws(name)).reshape(3, -1).T, columns=ESTIMATE
            )
        elif term.kind == "observation":
            observed = run["observed_data"].to_dataset()[name]
            labels, table = (
                element_names(observed),
                pd.DataFrame({"observed": observed.values.ravel()}),
            )
            if name in (predictive := run["posterior_predictive"].to_dataset()):
                drawn = flat_draws(predictive[name])
                table[ESTIMATE] = np.quantile(drawn, (0.5, *INTERVAL), axis=0).reshape(3, -1).T
        else:
            continue
        tables.append(table.assign(name=name, element=labels, kind=term.kind))
    columns = ["name", "element", "kind", "observed", *ESTIMATE]
    return pd.concat([pd.DataFrame(), *tables], ignore_index=True).reindex(columns=columns)
