"""Give a saved run's own terms to its refits. The run holds no code, so the user names the function again."""

from dataclasses import replace

import numpy as np

from pilchard.errors import bad_input
from pilchard.models.assessment import Assessment
from pilchard.models.own_terms import Extension, OwnTerms, own_terms
from pilchard.runs.assessment_run import Fitted
from pilchard.runs.storage import recorded, terms_of


def with_terms_again(base: Fitted, extend: Extension | None) -> Assessment:
    """The run's assessment and its scenarios, with `extend` if that gives the terms that it had."""
    assessment, terms = base.assessment, terms_of(base.run)
    if extend is None and terms:
        name = recorded(base.run, "own_terms")["function"]
        raise bad_input(
            assessment.name,
            "",
            f"was fitted with terms of your own, from {name}. A saved run never runs code, so name "
            "that function again for the refits: --extend FILE.py:NAME, or extend=function.",
        )
    if extend is None:
        return assessment
    if not terms:
        problem = (
            "this run was fitted without terms of your own. Give them to pilchard assess first."
        )
        raise bad_input("options", "key extend", problem)
    own = own_terms(extend)
    if differing := _differing(base, own):
        raise own.error(
            f"does not give the terms that the run was fitted with: see {', '.join(differing)}. Use the "
            "function and data shown in the run's report, or run pilchard assess again with this one."
        )
    own = replace(own, run=repr(dict(base.run.attrs)), fitted=terms)
    scenarios = {name: replace(each, own_terms=own) for name, each in assessment.scenarios.items()}
    return replace(assessment, own_terms=own, scenarios=scenarios)


def _differing(base: Fitted, own: OwnTerms) -> list[str]:
    """Terms that only one has, or whose log density at the run's first and last draws is not as saved."""
    from pilchard.inference.extending import extended_density
    from pilchard.inference.observing import true_vector
    from pilchard.models.build import build

    density = extended_density(build(base.assessment), own)
    then, now = (
        {name: term.kind for name, term in terms.items() if term.kind != "derived quantity"}
        for terms in (terms_of(base.run), density.built.added)
    )
    if then != now:
        return sorted({name for name, _ in then.items() ^ now.items()})
    values = density.values(density.natural(density.start[None]))
    own_parameters = [name for name in now if name in values]
    if resized := [n for n in own_parameters if values[n].shape[1:] != base.posterior[n].shape[2:]]:
        return resized
    differing = set()
    for draw in ({"chain": at, "draw": at} for at in (0, -1)):
        truth = base.posterior.isel(draw)
        natural = true_vector(density, truth)[None]
        found = density.log_terms(natural) | density.log_priors(natural)
        for name, kind in now.items():
            group = "log_likelihood" if kind == "observation" else "log_prior"
            saved = base.run[group].to_dataset()[name].isel(draw).values
            if not np.isclose(found[name].sum(), saved.sum(), rtol=1e-6, atol=1e-6):
                differing.add(name)
    return sorted(differing)
