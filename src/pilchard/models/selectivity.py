"""Selectivity at age: curves, blocks, variation over time and smoothness penalties."""

import math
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
from pilchard.equations.lognormal import autoregress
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
        {name: ([name], len(curve.ages)) for name, curve in free.items()},
        lambda name: ("selectivity_spread", name),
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
    sds = {
        name: (config.sources[name].selectivity.sd_name, config.parent(name)) for name in by_year
    }
    walks = {
        name: walk_steps(config, data, name)
        for name in by_year
        if not parameters.is_zero(*sds[name])
    }
    steps = _contrasts(
        parameters,
        "selectivity_step",
        {
            name: ([f"{name} {year}" for year in years], len(by_year[name][0].ages))
            for name, years in walks.items()
        },
        sds.__getitem__,
    )
    stacked = pt.stack(list(values.values())) if values else None
    selectivity, returns_to = {}, {}
    for name, in_force in by_year.items():
        assert stacked is not None
        selectivity[name] = stacked[np.array([list(curves).index(c.name) for c in in_force])]
        if name in steps:
            if config.sources[name].selectivity.stationary:
                returns_to[name] = selectivity[name][-1]
            logs = _deviations(config, name, parameters, walks[name], steps[name])
            selectivity[name] = _varied(config, in_force[0], selectivity[name], logs)
    if returns_to:  # the terminal year's curves, about which a projection's deviations vary
        dims = dimension("varying_source", list(returns_to)), "age"
        pm.Deterministic("selectivity_curve", pt.stack(list(returns_to.values())), dims=dims)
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
    groups: dict[str, tuple[list[str], int]],
    sd_of: Callable[[str], tuple[str, str]],
) -> dict[str, Tensor]:
    """Each group's normal effects (row, age), with zero row sums. `sd_of` names their SD."""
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
        scaled = parameters.scale(*sd_of(key), variable, slice(start, stop))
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


def _deviations(
    config: ModelFile, name: str, parameters: Parameters, elapsed: dict[int, int], steps: Tensor
) -> Tensor:
    """Log deviations w (year, own age), from `steps` e (step, own age) that are t years apart.

    A random walk has w = w_before + sqrt(t) e. An AR(1) has w = r w_before + sqrt(1 - r^2) e, with
    r = rho^t, so that the SD of e is that of w itself. Independent deviations have rho = 0.
    """
    settings, gaps = config.sources[name].selectivity, list(elapsed.values())
    taken = np.searchsorted(list(elapsed), config.year_list, side="right")
    if not settings.stationary:
        path = pt.cumsum(steps * np.sqrt(gaps)[:, None], axis=0)
    else:
        taken[np.array(config.year_list) > (settings.walk_until or np.inf)] = 0
        path = steps
        if settings.deviations == "ar1":
            rho, rows = parameters("selectivity_autocorrelation", config.parent(name)), [steps[0]]
            for at, gap in enumerate(gaps[1:], 1):
                rows.append(autoregress(rows[-1], steps[at], math.prod([rho] * gap), pt))
            path = pt.stack(rows)
    return pt.concatenate([pt.zeros_like(steps[:1]), path])[taken]


def _varied(config: ModelFile, curve: SelectivityCurve, base: Tensor, logs: Tensor) -> Tensor:
    """base x exp(deviations), rescaled to base's mean."""
    moved = base * _spread(config, curve, pt.exp(logs))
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
