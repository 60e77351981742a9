"""Add a user's own terms to a built model, and work out what each of them depends on."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from pytensor.gradient import NullTypeGradError
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.random.type import RandomType

from pilchard.autodiff.remainder import elements_used
from pilchard.equations.measures import AREA_SERIES
from pilchard.errors import suggest
from pilchard.inference.density import Density
from pilchard.models.built import Built, take_initial_values
from pilchard.models.observations import KINDS
from pilchard.models.own_terms import OwnTerms, Term, failure
from pilchard.priors.catalogue import CATALOGUE

# Later stages would take these for Pilchard's own, even in a model that lacks them.
RESERVED = {*CATALOGUE, *AREA_SERIES, *(kind.name for kind in KINDS), "harvest_guideline"}
BY_LABEL = 'Refits have other years: find one by its label in model.coords["year"], if it is there.'


def extended_density(built: Built, own: OwnTerms) -> Density:
    model, given = built.model, dict(built.model.named_vars)
    added = _call(own, model)
    try:
        density = Density(built := _described(built, own, added, given))
        start = density.natural(density.start[None])
        shapes = {name: each.shape[1:] for name, each in density.values(start).items()}
        shapes |= {
            name: each.shape[1:]
            for name, each in density.log_terms(
                start, [rv.name for rv in model.observed_RVs]
            ).items()
        }
    except (NotImplementedError, NullTypeGradError) as error:
        raise own.error(
            f"PyMC has no density or no gradient for one of its terms ({str(error).strip()}). NUTS needs "
            "both: write the term with other operations."
        ) from error
    except (ValueError, IndexError, AssertionError) as error:
        text = str(error).strip().partition("\n")[0].rstrip(".")
        remedy = BY_LABEL if own.fitted else "Check their shapes, positions and constants."
        raise own.error(f"its terms cannot be evaluated ({text}). {remedy}") from error
    for name in built.added:  # PyMC would not notice until the draws are labelled
        for dim, size in zip(
            model.named_vars_to_dims.get(name, ()), shapes.get(name, ()), strict=False
        ):
            if dim and size != (length := int(model.dim_lengths[dim].eval())):
                problem = f"'{name}' has {size} values along '{dim}', which has {length}."
                raise own.error(f"{problem} Correct its dims.")
    return density


def _described(built: Built, own: OwnTerms, added: dict[str, str], given: dict[str, Any]) -> Built:
    """In a refit, a term that would describe other years than it did in the run is `left_out`."""
    model = built.model
    free = [model[name] for name, kind in added.items() if kind == "parameter"]
    parents = {rv: set(ancestors(rv.owner.inputs)) & set(free) for rv in free}
    # The joint mode of effects and their SD is at an SD of zero.
    held = [
        rv for rv in free if model.rvs_to_transforms[rv] and any(rv in p for p in parents.values())
    ]
    terms = {
        name: Term(
            name, kind, _distribution(model, name), _uses(model, name, given), model[name] in held
        )
        for name, kind in added.items()
    }
    left_out = [name for name, term in terms.items() if _out_of_place(own, term)]
    for name in left_out:
        (model.potentials if terms[name].kind == "potential" else model.observed_RVs).remove(
            model[name]
        )
    return replace(
        built,
        start=built.start | take_initial_values(model),
        process_sds=[*built.process_sds, *((rv.name, slice(None)) for rv in held)],
        states=[*built.states, *(rv.name for rv in free if parents[rv] and rv not in held)],
        added={name: term for name, term in terms.items() if name not in left_out},
        left_out=left_out,
    )


def _call(own: OwnTerms, model: pm.Model) -> dict[str, str]:
    """The kind of each term that the function adds, by name."""
    given = set(model.named_vars)
    try:
        with model:
            returned = own.function(model)
    except Exception as error:
        remedy = BY_LABEL if own.fitted else "Correct the function."
        if isinstance(error, KeyError) and (name := str(error.args[0])) in CATALOGUE:
            remedy = f"This model does not estimate {name}. Use its value, or give it a prior."
        elif isinstance(error, KeyError):
            remedy = suggest(str(error.args[0]), model.named_vars)
        raise failure(error, own.name, remedy) from error
    if isinstance(returned, pm.Model) and returned.root is not model:
        raise own.error(
            "returned another model, as pm.do and pm.observe do. Add terms to the one it is given."
        )
    added = {name: kind for name, kind in _kinds(model) if name not in given}
    if not added and not own.fitted:
        raise own.error(
            "added nothing to the model. Declare its terms in the function itself, as in "
            'pm.Normal("name", ..., observed=...), and not in a pm.Model of their own.'
        )
    for name in added:
        _check(own, model, name)
    return added


def _kinds(model: pm.Model) -> Iterator[tuple[str, str]]:
    groups = {
        "parameter": model.free_RVs,
        "observation": model.observed_RVs,
        "potential": model.potentials,
        "derived quantity": model.deterministics,
    }
    return ((each.name, kind) for kind, group in groups.items() for each in group)


def _check(own: OwnTerms, model: pm.Model, name: str) -> None:
    variable = model[name]
    if name in RESERVED:
        raise own.error(
            f"adds '{name}', a name that Pilchard keeps for itself. Choose another. To change one of "
            "the assessment's parameters, give it a prior in the priors file."
        )
    if not re.fullmatch(r"\w[\w:.-]*", name):
        raise own.error(f"adds '{name}'. Use only letters, digits and underscores in a name.")
    if variable in model.free_RVs and not variable.dtype.startswith("float"):
        raise own.error(
            f"adds '{name}', which is discrete and unknown, so NUTS cannot sample it. Sum it out, as "
            "pm.Mixture does; or if it is a count with gaps, leave the gaps out."
        )
    others = [rv for rv in model.basic_RVs if rv is not variable]
    for node in {each.owner for each in ancestors([variable], others) if each not in others} - {
        None
    }:
        part_of_its_own = variable in model.basic_RVs and isinstance(node.op, RNGConsumerOp)
        if not part_of_its_own and any(isinstance(each.type, RandomType) for each in node.inputs):
            raise own.error(
                f"'{name}' would draw random numbers at every evaluation. Give each .dist() in it a name; "
                "and hand a scan the model's quantities as non_sequences, not from outside its step."
            )


def _distribution(model: pm.Model, name: str) -> str:
    if model[name] not in model.basic_RVs:
        return ""
    op = model[name].owner.op
    return str(getattr(op, "_print_name", [type(op).__name__])[0]).removesuffix(f"_{name}")


def _uses(model: pm.Model, name: str, given: dict[str, Any]) -> dict[str, list[int]]:
    """The assessment's quantities behind a term, and the user's own parameters that go by year."""
    dims = model.named_vars_to_dims
    by_year = {rv.name: rv for rv in model.free_RVs if dims.get(rv.name) == ("year",)}
    shapes = {
        variable: tuple(len(model.coords[dim]) for dim in dims.get(other, ()))
        for other, variable in (given | by_year).items()
        if other != name
    }
    uses = {}
    for variable, used in elements_used(model[name], shapes).items():
        years: set[int] = set()
        for dim, positions in zip(
            dims.get(variable.name, ()), np.nonzero(np.atleast_1d(used)), strict=False
        ):
            if dim.endswith(("year", "_row")):  # labelled 1982, or "california 1982"
                years |= {int(str(model.coords[dim][at]).split()[-1]) for at in positions}
        uses[variable.name] = sorted(years)
    return uses


def _out_of_place(own: OwnTerms, term: Term) -> bool:
    """Whether data would be tied to the wrong years, as by `model["f"][-1]` in a peel, or foreseen."""
    if term.kind not in ("observation", "potential"):
        return False
    before = own.fitted.get(term.name, term).years
    moved = bool(term.years - before and before - term.years)
    return moved or (term.kind == "observation" and own.unseen in term.years)
