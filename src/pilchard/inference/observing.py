"""Simulate a year's observations from a known truth, by the model's own distributions."""

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from pilchard.data.observations import composition_rows, total_rows
from pilchard.inference.density import UNCOMPILED, Density
from pilchard.models.assessment import Assessment
from pilchard.models.build import build


def true_vector(density: Density, truth: xr.Dataset) -> np.ndarray:
    """The natural vector of one draw. A step of a random walk that `truth` lacks is zero."""
    model, natural, known = density.model, np.empty(density.size), {}
    for rv in model.free_RVs:
        labels = {dim: list(model.coords[dim]) for dim in model.named_vars_to_dims.get(rv.name, ())}
        value = truth[rv.name].reindex(labels, fill_value=0).values if rv.name in truth else 0.0
        known[rv] = value = np.broadcast_to(value, density.slots[rv.name].shape)
        if (transform := model.rvs_to_transforms[rv]) is not None:
            forward = transform.forward(pt.as_tensor(value), *rv.owner.inputs)
            value = forward.eval(known, mode=UNCOMPILED, on_unused_input="ignore")
        natural[density.slots[rv.name]] = value
    return natural


def observe_last_year(
    assessment: Assessment, truth: xr.Dataset, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Every row of the observations, with new values in the last year."""
    config = assessment.config
    data = assessment.data
    density = Density(build(assessment))
    drawn = density.replicate(true_vector(density, truth)[None], rng)
    observations: dict[str, np.ndarray] = {}
    for name in ("landings", "discards", "index"):
        if name in drawn:
            rows = total_rows(config, data, name)
            observations[name] = np.where(
                rows["year"] == config.years[1], drawn[name][0], rows["observed"]
            )
    if "composition" in drawn:
        rows, shares = composition_rows(config, data)
        new = (rows[["year"]] == config.years[1]).to_numpy()
        observations["composition"] = np.where(new, drawn["composition"][0], shares)
    return observations
