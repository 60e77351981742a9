"""Selectivity at age: curves, blocks, variation over time and smoothness penalties."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.config.selectivity_curves import (
    SelectivityCurve,
    all_curves,
    curves_by_year,
    has_own_selectivity,
)
from pilchard.data.fished_ages import active_years
from pilchard.equations.selectivity_forms import FORMULAS, Axis
from pilchard.equations.variation import Variation
from pilchard.models.processes.fields import Field, variable_name
from pilchard.models.processes.semi_parametric import SemiParametric
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, dimension, pm, pt

RISING = ["selectivity_midpoint", "selectivity_width"]
CURVE_PARAMETERS = {
    "free": ["selectivity_spread"],
    "logistic": RISING,
    "double-logistic": [*RISING, "selectivity_falling_midpoint", "selectivity_falling_width"],
}


@dataclass(frozen=True)
class Own:
    """A fleet's or survey's own selectivity: its curve in each year, and how it varies about them.

    Its parameters go by the name of its `parent`. The `curvature_sds` are over age and over years.
    In a state-space model its deviations are a `field`.
    """

    parent: str
    curves: list[SelectivityCurve]
    variation: Variation | None
    curvature_sds: tuple[float | None, float | None]
    field: Field | None = None

    @property
    def sd(self) -> tuple[str, str]:
        stationary = self.variation and self.variation.stationary
        return "selectivity_deviation_sd" if stationary else "selectivity_step_sd", self.parent

    def with_field(self, config: ModelFile, name: str) -> "Own":
        if not (self.variation and config.state_space):
            return self
        ages, correlated = self.curves[0].ages, config.sources[name].selectivity.over_ages
        field = Field(
            variable_name("selectivity_deviation", name),
            f"log selectivity of {config.label(name)}",
            self.variation,
            {str(age): (age,) for age in ages},
            [self.sd] * len(ages),
            ("selectivity_autocorrelation", self.parent) if self.variation.kind == "ar1" else None,
            ("selectivity_age_correlation", self.parent) if correlated and len(ages) > 1 else None,
        )
        return replace(self, field=field)


class Selectivity:
    """`owners` says whose selectivity each fleet and survey has. An egg survey has none, nor has
    an index at age. A fleet whose F at age is a random walk is not among those with their `own`."""

    def __init__(self, config: ModelFile, data: xr.Dataset) -> None:
        self.calendar, self.curves = config.calendar, all_curves(config)
        self.own: dict[str, Own] = {}
        self.owners: dict[str, str] = {}
        self.retained: dict[str, np.ndarray] = {}
        self.semi_parametric = {
            name: SemiParametric.of_source(config, name)
            for name, source in config.sources.items()
            if source.selectivity.semi_parametric
            and source.selectivity.semi_parametric.years[0] <= config.years[1]
        }
        self.peaked = [
            n for n, each in config.sources.items() if each.selectivity.scale == "maximum"
        ]
        for name, source in config.sources.items():
            settings, variation = source.selectivity, None
            if settings.fleet:
                self.owners[name] = self.owners[settings.fleet]
                if settings.counts == "landed":
                    self.retained[name] = 1 - data["released"].sel(fleet=settings.fleet).values
            elif has_own_selectivity(source):
                if settings.varies:
                    variation = Variation.over(
                        settings.deviations or "random-walk",
                        active_years(config, data, name),
                        settings.walk_from,
                        settings.walk_until,
                        settings.walk_every or 1,
                    )
                self.owners[name], self.own[name] = (
                    name,
                    Own(
                        config.parent(name),
                        curves_by_year(config, name),
                        variation if variation and variation.years else None,
                        (settings.age_curvature_sd, settings.year_curvature_sd),
                    ).with_field(config, name),
                )
            elif name in config.fleets:
                self.owners[name] = name

    def parameters(self) -> Iterator[tuple[object, ...]]:
        for curve in self.curves.values():
            yield from ((name, curve.name) for name in CURVE_PARAMETERS.get(curve.form, ()))
            if curve.form == "by-age":
                yield from (("selectivity_at_age", curve.name, age) for age in curve.ages)
            if formula := FORMULAS.get(curve.form):
                yield from ((name, curve.name) for name in formula.singles(curve.ends))
                yield from ((formula.each, *place) for place in curve.places if formula.each)
        for own in self.own.values():
            if own.variation:
                yield own.sd
            if own.variation and own.variation.kind == "ar1":
                yield "selectivity_autocorrelation", own.parent

    def varies(self, parameters: Parameters, name: str) -> bool:
        own = self.own.get(self.owners.get(name, ""))
        return bool(own and own.variation and not parameters.is_zero(*own.sd))

    def add(self, parameters: Parameters, f_at_age: dict[str, Tensor]) -> dict[str, Tensor]:
        """Selectivity (year, age) of every fleet, and of every survey that has one.

        It is `f_at_age` for the fleets that have that. A survey that borrows it has it scaled to a mean of 1.
        """
        values = self._add_own(parameters) if self.own else {}
        values |= {name: f / f.mean(axis=1, keepdims=True) for name, f in f_at_age.items()}
        found = {
            name: values[owner] * self.retained.get(name, 1) for name, owner in self.owners.items()
        }
        found |= f_at_age | {
            name: found[name] / found[name].max(axis=1, keepdims=True) for name in self.peaked
        }
        dims = dimension("source", found), "year", "age"
        pm.Deterministic("selectivity", pt.stack(list(found.values())), dims=dims)
        return found

    def _add_own(self, parameters: Parameters) -> dict[str, Tensor]:
        free = {
            name: ([name], len(curve.ages), ("selectivity_spread", name))
            for name, curve in self.curves.items()
            if curve.form == "free"
        }
        contrasts = _contrasts(parameters, "selectivity_contrast", free)
        years = np.ones((len(self.calendar.years), 1))
        curves = pt.stack(
            [
                self._spread(curve, self._curve(curve, parameters, contrasts.get(name))) * years
                for name, curve in self.curves.items()
            ]
        )
        varying = {
            name: (
                [f"{name} {year}" for year in own.variation.years],
                len(own.curves[0].ages),
                own.sd,
            )
            for name, own in self.own.items()
            if own.variation and not own.field and self.varies(parameters, name)
        }
        steps = _contrasts(parameters, "selectivity_step", varying)
        if steps:
            parameters.state(pm.modelcontext(None)["selectivity_step"])
        values, continued = {}, {}
        for name, own in self.own.items():
            used = np.array([list(self.curves).index(curve.name) for curve in own.curves])
            values[name] = curves[used, np.arange(len(used))]
            if field := self.semi_parametric.get(name):
                values[name] *= pt.exp(field.on(field.add(parameters), self.calendar))
            if name in steps or (own.field and self.varies(parameters, name)):
                values[name], continued[name] = self._varied(
                    own, parameters, values[name], steps.get(name)
                )
        self._penalise_curvature(values)
        for key in next(iter(continued.values()), ()):
            stacked = pt.stack([each[key] for each in continued.values()])
            parameters.realise(
                key, stacked, dimension("varying_source", continued), *["age"][: stacked.ndim - 1]
            )
        return values

    def _curve(self, curve: SelectivityCurve, parameters: Parameters, contrasts: Tensor) -> Tensor:
        """The curve at the ages that have their own values, by year if its parameters vary."""
        name, ages, every = curve.name, np.array(curve.ages), np.array(self.calendar.ages)
        if curve.form == "flat" or (curve.form == "free" and contrasts is None):
            return pt.ones(len(ages))
        if curve.form == "by-age":
            return _side_by_side(parameters, "selectivity_at_age", [(name, age) for age in ages])
        if formula := FORMULAS.get(curve.form):
            given: dict[str, list[tuple]] = {key: [(name,)] for key in formula.singles(curve.ends)}
            given |= {formula.each: list(curve.places)} if formula.each else {}
            values = {key: _side_by_side(parameters, key, own) for key, own in given.items()}
            return formula.curve(values, Axis(ages, curve.knots, curve.ends), pt)
        if curve.form == "free":
            values = pt.exp(contrasts[0])
            return values / (self._spread(curve, values).sum() / (curve.last_age - ages[0] + 1))

        def logit(prefix: str) -> Tensor:
            midpoint, width = (
                _side_by_side(parameters, f"{prefix}_{key}", [(name,)])
                for key in ("midpoint", "width")
            )
            return (every - midpoint) / width

        # On the log scale, a curve that is tiny at every age still has a well-defined shape.
        log_values = -pt.softplus(-logit("selectivity"))
        peak = log_values[:, -1:]
        if curve.form == "double-logistic":
            log_values = log_values - pt.softplus(logit("selectivity_falling"))
            peak = log_values.max(axis=1, keepdims=True)
        return pt.exp(log_values - peak)[:, ages - every[0]]

    def _spread(self, curve: SelectivityCurve, values: Tensor) -> Tensor:
        """From a curve's own ages, on the last axis, to all ages of the model."""
        position = np.clip(np.array(self.calendar.ages) - curve.ages[0], 0, len(curve.ages) - 1)
        return values[..., position] * self.calendar.among((curve.ages[0], curve.last_age))

    def _varied(
        self, own: Own, parameters: Parameters, base: Tensor, steps: Tensor
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """base x exp(deviations), rescaled to base's mean; and what a projection continues from."""
        assert own.variation is not None
        correlated, curve = own.variation.kind == "ar1", own.curves[0]
        rho = parameters("selectivity_autocorrelation", own.parent) if correlated else pt.zeros(())
        variation = own.variation.given(rho=rho, xp=pt)
        path = own.field.add(parameters) if own.field else variation.path(steps)
        logs = variation.by_year(path, self.calendar.years)
        moved = base * self._spread(curve, pt.exp(logs))
        ended = variation.last is not None
        return moved * (base.sum(axis=1) / moved.sum(axis=1))[:, None], {
            "future_selectivity_sd": parameters(*own.sd) * float(not ended),
            "future_selectivity_rho": rho * float(not ended),
            "selectivity_state": self._spread(curve, logs[-1]),
            "selectivity_curve": base[-1],
        }

    def _penalise_curvature(self, values: dict[str, Tensor]) -> None:
        terms = []
        for name, own in self.own.items():
            selected = self.calendar.among((own.curves[0].ages[0], own.curves[0].last_age))
            logs = pt.log(values[name][:, np.flatnonzero(selected)] + 1e-12)
            for series, sd in zip((logs.T, logs), own.curvature_sds, strict=True):
                if sd is not None:
                    bend = series[2:] - 2 * series[1:-1] + series[:-2]
                    terms.append(-0.5 * pt.sum((bend / sd) ** 2))
        if terms:
            pm.Potential("selectivity_curvature", sum(terms))


def _side_by_side(parameters: Parameters, name: str, members: Sequence[tuple]) -> Tensor:
    """(year, member), or (1, member) if none of them varies over time."""
    columns = [pt.atleast_1d(parameters.by_year(name, *member)) for member in members]
    return pt.stack(pt.broadcast_arrays(*columns), axis=1)


def _contrasts(
    parameters: Parameters, name: str, groups: dict[str, tuple[list[str], int, tuple[str, str]]]
) -> dict[str, Tensor]:
    """Each group's normal effects (row, age), from its rows' labels, its count of ages and its SD's name.

    They sum to zero over ages, since the level of log selectivity is confounded with F.
    """
    groups = {key: group for key, group in groups.items() if group[1] > 1}
    labels = [
        f"{row}, {n}" for rows, ages, _ in groups.values() for row in rows for n in range(1, ages)
    ]
    if not labels:
        return {}
    variable = pm.Normal(name, 0, 1, dims=dimension(f"{name}_id", labels))
    zero_sum, parts, start = pm.distributions.transforms.ZeroSumTransform([-1]), {}, 0
    for key, (rows, ages, sd) in groups.items():
        stop = start + len(rows) * (ages - 1)
        scaled = parameters.scale(*sd, variable, slice(start, stop))
        parts[key], start = zero_sum.backward(scaled.reshape((len(rows), ages - 1))), stop
    return parts
