"""Simulate a year's observations from a known truth, by the model's own distributions."""

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from pilchard.inference.density import UNCOMPILED, Density
from pilchard.models.assessment import Assessment
from pilchard.models.build import build


def true_vector(density: Density, truth: xr.Dataset) -> np.ndarray:
    """The natural vector of one draw. A step of a random walk that `truth` lacks is zero."""
    model, natural, known = density.model, np.empty(density.size), {}
    for rv in model.free_RVs:
        dims = () if rv.name in density.built.added else model.named_vars_to_dims.get(rv.name, ())
        labels = {dim: list(model.coords[dim]) for dim in dims}
        value = np.zeros(density.slots[rv.name].shape)
        if rv.name in truth:
            value = truth[rv.name].reindex(labels, fill_value=0).values
        known[rv] = value
        if (transform := model.rvs_to_transforms[rv]) is not None:
            forward = transform.forward(pt.as_tensor(value), *rv.owner.inputs)
            value = forward.eval(known, mode=UNCOMPILED, on_unused_input="ignore")
        natural[density.slots[rv.name]] = value
    return natural


def observe_last_year(
    assessment: Assessment, truth: xr.Dataset, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Every row of the observations, with new values in the last year."""
    density = Density(build(assessment, centred=True))
    drawn = density.replicate(true_vector(density, truth)[None], rng)
    observed = {}
    for name, observations in assessment.structure.observations.items():
        new = observations.rows["year"].to_numpy() == assessment.config.years[1]
        observed[name] = np.where(new, drawn[name][0].T, observations.observed.T).T
    return observed
