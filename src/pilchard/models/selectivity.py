"""Selectivity at age: curves, blocks, random walks and smoothness penalties."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pilchard.data.observations import age_mask
from pilchard.data.schema import ModelFile
from pilchard.data.selectivity import (
    SelectivityCurve,
    all_curves,
    curves_by_year,
    has_own_selectivity,
    walk_steps,
)
from pilchard.priors.distributions import Parameters, Tensor, dimension


def zero_sum(contrasts: Tensor, size: int) -> Tensor:
    """Map size - 1 values on the last axis to `size` that sum to zero, preserving distances.

    The overall level of log selectivity is confounded with F, so it is not a parameter.
    """
    total = contrasts.sum(axis=-1, keepdims=True)
    root = np.sqrt(size)
    return pt.concatenate([contrasts - total / (size + root), -total / root], axis=-1)


def add_selectivity(
    config: ModelFile, data: xr.Dataset, parameters: Parameters
) -> dict[str, Tensor]:
    """Selectivity (year, age) of every fleet, and of every survey that has one."""
    curves = all_curves(config)
    free = {name: curve for name, curve in curves.items() if curve.form == "free"}
    contrasts = _contrasts(
        parameters,
        "selectivity_contrast",
        "selectivity_spread",
        {name: ([name], len(curve.ages)) for name, curve in free.items()},
    )
    values = {
        name: _spread(config, curve, _curve(config, curve, parameters, contrasts.get(name)))
        for name, curve in curves.items()
    }
    by_year = {
        name: curves_by_year(config, name)
        for name, source in config.sources.items()
        if has_own_selectivity(source)
    }
    walks = {
        name: walk_steps(config, data, name)
        for name in by_year
        if not parameters.is_zero("selectivity_step_sd", config.parent(name))
    }
    steps = _contrasts(
        parameters,
        "selectivity_step",
        "selectivity_step_sd",
        {
            name: ([f"{name} {year}" for year in years], len(by_year[name][0].ages))
            for name, years in walks.items()
        },
        config.parent,
    )
    stacked = pt.stack(list(values.values())) if values else None
    selectivity = {}
    for name, in_force in by_year.items():
        assert stacked is not None
        selectivity[name] = stacked[np.array([list(curves).index(c.name) for c in in_force])]
        if name in steps:
            selectivity[name] = _walk(
                config, in_force[0], selectivity[name], walks[name], steps[name]
            )
    _penalise_curvature(config, selectivity)
    for name, source in config.sources.items():
        if fleet := source.selectivity.fleet:
            selectivity[name] = selectivity[fleet]
        if source.selectivity.counts == "landed":
            selectivity[name] = selectivity[name] * (1 - data["released"].sel(fleet=fleet).values)
        if source.selectivity.scale == "maximum":
            selectivity[name] = selectivity[name] / selectivity[name].max(axis=1, keepdims=True)
    return {name: selectivity[name] for name in config.sources if name in selectivity}


def _contrasts(
    parameters: Parameters,
    name: str,
    sd: str,
    groups: dict[str, tuple[list[str], int]],
    owner: Callable[[str], str] = str,
) -> dict[str, Tensor]:
    """Each group's normal effects (row, age), with its `owner`'s `sd` and with zero row sums."""
    groups = {key: (rows, ages) for key, (rows, ages) in groups.items() if rows and ages > 1}
    labels = [
        f"{row}, {contrast}"
        for rows, ages in groups.values()
        for row in rows
        for contrast in range(1, ages)
    ]
    if not labels:
        return {}
    variable = pm.Normal(name, 0, 1, dims=dimension(f"{name}_id", labels))
    parts, start = {}, 0
    for key, (rows, ages) in groups.items():
        stop = start + len(rows) * (ages - 1)
        scaled = parameters.scale(sd, owner(key), variable, slice(start, stop))
        parts[key] = zero_sum(scaled.reshape((len(rows), ages - 1)), ages)
        start = stop
    return parts


def _curve(
    config: ModelFile, curve: SelectivityCurve, parameters: Parameters, contrasts: Tensor
) -> Tensor:
    """The curve at the ages that have their own values."""
    name, ages = curve.name, np.array(curve.ages)
    if curve.form == "flat":
        return pt.ones(len(ages))
    if curve.form == "by-age":
        return pt.stack([parameters("selectivity_at_age", name, age) for age in ages])
    if curve.form == "free":
        if contrasts is None:
            return pt.ones(1)
        values = pt.exp(contrasts[0])
        return values / (_spread(config, curve, values).sum() / (curve.last_age - ages[0] + 1))

    def logit(prefix: str) -> Tensor:
        every = np.array(config.age_list)
        return (every - parameters(f"{prefix}_midpoint", name)) / parameters(
            f"{prefix}_width", name
        )

    # On the log scale, a curve that is tiny at every age still has a well-defined shape.
    log_values = -pt.softplus(-logit("selectivity"))
    if curve.form == "logistic":
        peak = log_values[-1]
    else:
        log_values = log_values - pt.softplus(logit("selectivity_falling"))
        peak = log_values.max()
    return pt.exp(log_values - peak)[ages - config.ages[0]]


def _spread(config: ModelFile, curve: SelectivityCurve, values: Tensor) -> Tensor:
    """From a curve's own ages, on the last axis, to all ages of the model."""
    position = np.clip(np.array(config.age_list) - curve.ages[0], 0, len(curve.ages) - 1)
    return values[..., position] * age_mask(config, (curve.ages[0], curve.last_age))


def _walk(
    config: ModelFile, curve: SelectivityCurve, base: Tensor, elapsed: dict[int, int], steps: Tensor
) -> Tensor:
    """base x exp(sum of steps so far), rescaled to base's mean. Variance grows with time elapsed."""
    scaled = steps * np.sqrt(list(elapsed.values()))[:, None]
    drift = pt.concatenate([np.zeros((1, len(curve.ages))), pt.cumsum(scaled, axis=0)])
    taken = np.searchsorted(list(elapsed), config.year_list, side="right")
    moved = base * _spread(config, curve, pt.exp(drift))[taken]
    return moved * (base.sum(axis=1) / moved.sum(axis=1))[:, None]


def _penalise_curvature(config: ModelFile, selectivity: dict[str, Tensor]) -> None:
    terms = []
    for name, values in selectivity.items():
        source = config.sources[name]
        selected = np.flatnonzero(age_mask(config, config.selected_ages(source)))
        logs = pt.log(values[:, selected] + 1e-12)
        for series, sd in (
            (logs.T, source.selectivity.age_curvature_sd),
            (logs, source.selectivity.year_curvature_sd),
        ):
            if sd is not None:
                bend = series[2:] - 2 * series[1:-1] + series[:-2]
                terms.append(-0.5 * pt.sum((bend / sd) ** 2))
    if terms:
        pm.Potential("selectivity_curvature", sum(terms))
