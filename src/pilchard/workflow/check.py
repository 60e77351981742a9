"""Summarise a model's inputs without fitting it."""

import pandas as pd

from pilchard.data.folder import span
from pilchard.data.observations import composition_rows, total_rows
from pilchard.models.assessment import ModelSource, load
from pilchard.priors.resolve import member_label


def check(model: ModelSource) -> dict[str, pd.DataFrame]:
    """Validate a model, and return tables of its `observations`, `priors` and `notes`."""
    assessment = load(model)
    config, data = assessment.config, assessment.data
    series = [
        (source, name, len(rows), span(rows["year"]))
        for name in ("landings", "discards", "index")
        for source, rows in total_rows(config, data, name).groupby("source", sort=False)
    ]
    series += [
        (source, f"{kind} at age", len(rows), span(rows["year"]))
        for (kind, source), rows in composition_rows(config, data)[0].groupby(
            ["kind", "source"], sort=False
        )
    ]
    priors = [
        (name, member_label(member), prior.describe(), prior.reason)
        for name, members in assessment.priors.items()
        for member, prior in members.items()
    ]
    own = [
        f"In scenario {name}: {note}"
        for name, scenario in assessment.scenarios.items()
        for note in scenario.notes
        if note not in assessment.notes
    ]
    return {
        "observations": pd.DataFrame(series, columns=["source", "data", "count", "years"]),
        "priors": pd.DataFrame(priors, columns=["parameter", "member", "prior", "reason"]),
        "notes": pd.DataFrame({"note": assessment.notes + own}),
    }
