"""Recruitment: the stock-recruit curve is the conditional density of log recruitment itself.

Sampling recruitment, not its deviation, keeps the curve out of the population's recursion and
its parameters off a curved ridge.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr

from pilchard.data.schema import ModelFile
from pilchard.equations import lognormal
from pilchard.equations.stock_recruit import CURVES, steepness_name
from pilchard.models.definitions import covariate_centre
from pilchard.models.population import Rates, survivorship
from pilchard.priors.distributions import Parameters, Tensor, dimension
from pilchard.priors.resolve import recruitment_scale


@dataclass(frozen=True)
class Recruitment:
    """The recruitment process. `effect` and `sd` are by year, over the years that follow the curve."""

    level: Tensor
    unfished_ssb: Tensor
    steepness: Tensor
    effect: Tensor
    sd: Tensor
    autocorrelation: Tensor

    def curve(self, config: ModelFile, ssb_at_age: Tensor) -> Tensor:
        """Log of expected recruitment, from the SSB (year, age) `lag` years before."""
        lag, years = config.recruitment_lag, len(config.year_list)
        spawners = ssb_at_age.sum(axis=1)[: years - lag]
        if config.years_before_curve < lag:
            unfished = config.recruitment.first_years == "unfished"
            before = self.unfished_ssb if unfished else ssb_at_age[0, 1:].sum()
            spawners = pt.concatenate([before * np.ones(lag), spawners])
        relative = CURVES[config.recruitment.curve].relative(
            spawners / self.unfished_ssb, self.steepness, pt
        )
        return pt.log(self.level * relative) + self.effect

    def bias(self, config: ModelFile) -> Tensor:
        return lognormal.bias(self.sd) if config.recruitment.bias_correction else 0.0

    def logp(self, deviation: Tensor) -> Tensor:
        """Stationary AR(1): each deviation has SD `sd`, whatever the autocorrelation."""
        rho, scaled = self.autocorrelation, deviation / self.sd
        first = pm.logp(pm.Normal.dist(), scaled[0])
        later = pm.logp(pm.Normal.dist(rho * scaled[:-1], pt.sqrt(1 - rho**2)), scaled[1:])
        return first + later.sum() - pt.log(self.sd).sum()

    def draw_deviations(self, years: int) -> Tensor:
        rho = self.autocorrelation
        gap = np.subtract.outer(np.arange(years), np.arange(years))
        noise = pm.Normal.dist(shape=years) * pt.where(np.arange(years), pt.sqrt(1 - rho**2), 1)
        return self.sd * (pt.where(gap >= 0, rho ** np.abs(gap), 0) * noise).sum(axis=1)


def add_recruitment_process(
    config: ModelFile, data: xr.Dataset, parameters: Parameters, rates: Rates
) -> Recruitment:
    """The curve is of both areas together. Unfished, it makes no difference where fish are."""
    settings = config.recruitment
    on_curve = slice(config.years_before_curve, None)
    first, last = (year - config.years[0] for year in settings.reference_years or config.years)
    reference = slice(first, last + 1)
    season = rates.calendar.spawning
    unfished = Rates(rates.calendar, np.zeros(rates.calendar.count), rates.natural, None)
    output = unfished.spawning_output(data)[0][reference].mean(axis=0)
    natural = rates.natural[reference].mean(axis=0)
    per_recruit = pt.sum(output * survivorship(rates.calendar, config.plus_group, natural, season))
    if config.dynamics == "biomass" and config.plus_group and settings.curve != "mean":
        # A plus group that grows faster than it dies has no unfished size to scale the curve by.
        per_recruit = per_recruit * pt.where(natural[-1] > 0, 1, np.nan)
    scale = recruitment_scale(config)
    if scale == "unfished_ssb":
        ssb = parameters(scale)
        level = pm.Deterministic("unfished_recruitment", ssb / per_recruit)
    else:
        level = parameters(scale)
        ssb = pm.Deterministic("unfished_ssb", level * per_recruit)
    effect = pt.zeros(len(config.year_list[on_curve]))
    for name in settings.covariates:
        values = data["recruitment_covariate"].sel(covariate=name).values[on_curve]
        centre = covariate_centre(config, data, name)
        effect = effect + parameters("recruitment_effect", name) * (values - centre)
    steepness, rho = (
        parameters(name) if parameters.has(name) else pt.zeros(())
        for name in (steepness_name(settings.curve), "recruitment_autocorrelation")
    )
    sd = parameters("recruitment_sd") * data["recruitment_relative_sd"].values[on_curve]
    return Recruitment(level, ssb, steepness, effect, sd, rho)


def add_log_recruitment(
    config: ModelFile,
    process: Recruitment,
    ssb_at_age: Callable[..., Tensor],
    inputs: list[Tensor],
    start: float,
) -> tuple[Tensor, Tensor]:
    """Log recruitment in the years that follow the curve, and the log of its expected value.

    `ssb_at_age(logs, *inputs)` is the SSB (year, age) that given log recruitments lead to.
    """
    years = config.year_list[config.years_before_curve :]
    settings = [getattr(process, field.name) for field in fields(process)]
    arguments = [pt.as_tensor(argument) for argument in (*settings, *inputs)]

    def compare(logs: Tensor, *arguments: Tensor) -> tuple[Tensor, Tensor]:
        process = Recruitment(*arguments[: len(settings)])
        curve = process.curve(config, ssb_at_age(logs, *arguments[len(settings) :]))
        return curve, logs - curve + process.bias(config)

    def logp(value: Tensor, *arguments: Tensor) -> Tensor:
        return Recruitment(*arguments[: len(settings)]).logp(compare(value, *arguments)[1])

    def draw(*arguments_and_size: Any) -> Tensor:
        # Each pass fixes one more year, since a year's SSB depends only on earlier recruits.
        def improve(logs: Tensor, wanted: Tensor, *arguments: Tensor) -> Tensor:
            return pt.specify_shape(logs + wanted - compare(logs, *arguments)[1], len(years))

        arguments = arguments_and_size[:-1]
        wanted = Recruitment(*arguments[: len(settings)]).draw_deviations(len(years))
        passes = pytensor.scan(
            improve,
            outputs_info=pt.zeros(len(years)),
            non_sequences=[wanted, *arguments],
            n_steps=len(years),
            return_updates=False,
        )
        return passes[-1]

    shapes = [
        ",".join(f"d{at}_{axis}" for axis in range(each.ndim)) for at, each in enumerate(arguments)
    ]
    dims = dimension("recruitment_year", years)
    logs = pm.CustomDist(
        "log_recruitment",
        *arguments,
        dist=draw,
        logp=logp,
        signature=",".join(f"({shape})" for shape in shapes) + "->(r)",
        dims=dims,
        support_point=lambda *_: pt.full(len(years), np.log(start)),
    )
    curve, deviation = compare(logs, *arguments)
    pm.Deterministic("expected_recruitment", pt.exp(curve), dims=dims)
    pm.Deterministic("recruitment_deviation", deviation, dims=dims)
    if sd := config.recruitment.mean_deviation_sd:
        pm.Potential("mean_deviation", -0.5 * (deviation.mean() / sd) ** 2)
    if config.recruitment.asap_log_weight:
        pm.Potential("asap_recruitment", -config.recruitment.asap_log_weight * curve.sum())
    return logs, curve
