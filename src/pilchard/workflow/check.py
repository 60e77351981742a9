"""Summarise a model's inputs without fitting it."""

import pandas as pd

from pilchard.errors import span
from pilchard.models.assessment import ModelSource, load
from pilchard.priors.resolve import member_label


def check(model: ModelSource) -> dict[str, pd.DataFrame]:
    """Validate a model, and return tables of its `observations`, `priors` and `notes`."""
    assessment = load(model)
    series = [
        (source, what, len(years), span(years))
        for observations in assessment.structure.observations.values()
        for source, what, years in observations.counts()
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
