"""Recruitment: the stock-recruit curve is the conditional density of log recruitment itself.

Sampling recruitment, not its deviation, keeps the curve out of the population's recursion and
its parameters off a curved ridge.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr

from pilchard.data.schema import ModelFile
from pilchard.models.population import numbers_at_age, spawning_output, survivorship
from pilchard.models.stock_recruit import CURVES
from pilchard.priors.distributions import Parameters, Tensor, dimension
from pilchard.priors.resolve import STEEPNESS, recruitment_scale

# ASAP3 samples under a penalty of 10,000 times the squared mean deviation.
MEAN_DEVIATION_SD = 20_000**-0.5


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
        relative = CURVES[config.recruitment.curve](
            spawners / self.unfished_ssb, self.steepness, pt
        )
        return pt.log(self.level * relative) + self.effect

    def bias(self, config: ModelFile) -> Tensor:
        return self.sd**2 / 2 if config.recruitment.bias_correction else 0.0

    def logp(self, deviation: Tensor) -> Tensor:
        """Stationary AR(1): each deviation has SD `sd`, whatever the autocorrelation."""
        rho, scaled = self.autocorrelation, deviation / self.sd
        first = pm.logp(pm.Normal.dist(), scaled[0])
        later = pm.logp(pm.Normal.dist(rho * scaled[:-1], pt.sqrt(1 - rho**2)), scaled[1:])
        return first + later.sum() - pt.log(self.sd).sum()

    def draw_deviations(self, years: int) -> Tensor:
        rho, gap = self.autocorrelation, np.subtract.outer(np.arange(years), np.arange(years))
        noise = pm.Normal.dist(shape=years) * pt.where(np.arange(years), pt.sqrt(1 - rho**2), 1)
        return self.sd * (pt.where(gap >= 0, rho ** np.abs(gap), 0) * noise).sum(axis=1)


def add_recruitment_process(
    config: ModelFile, stock: xr.Dataset, parameters: Parameters, natural: Tensor
) -> Recruitment:
    settings, on_curve = config.recruitment, slice(config.years_before_curve, None)
    first, last = (year - config.years[0] for year in settings.reference_years or config.years)
    reference = slice(first, last + 1)
    unfished = spawning_output(stock, 0.0, natural)[reference].mean(axis=0)
    per_recruit = pt.sum(
        unfished * survivorship(natural[reference].mean(axis=0), config.plus_group)
    )
    scale = recruitment_scale(config)
    if scale == "unfished_ssb":
        ssb = parameters(scale)
        level = pm.Deterministic("unfished_recruitment", ssb / per_recruit)
    else:
        level = parameters(scale)
        ssb = pm.Deterministic("unfished_ssb", level * per_recruit)
    effect = pt.zeros(len(config.year_list[on_curve]))
    for name, covariate in settings.covariates.items():
        values = stock["recruitment_covariate"].sel(covariate=name).values[on_curve]
        centre = values.mean() if covariate.centre is None else covariate.centre
        effect = effect + parameters("recruitment_effect", name) * (values - centre)
    steepness, rho = (
        parameters(name) if parameters.has(name) else pt.zeros(())
        for name in (STEEPNESS.get(settings.curve, ""), "recruitment_autocorrelation")
    )
    sd = parameters("recruitment_sd") * stock["recruitment_relative_sd"].values[on_curve]
    return Recruitment(level, ssb, steepness, effect, sd, rho)


def add_initial_numbers(
    config: ModelFile, parameters: Parameters, level: Tensor, natural: Tensor, start: np.ndarray
) -> Tensor:
    """Numbers above the first age at the start of the first year, (age - 1,)."""
    if config.initial.form == "by-age":
        return parameters.vector("initial_numbers")
    per_recruit = survivorship(natural[0] + parameters("equilibrium_f"), config.plus_group)
    dims = dimension("initial_numbers_age", [str(age) for age in config.age_list[1:]])
    centre, sd = pt.log(level * per_recruit[1:]), parameters("initial_sd")
    logs = pm.Normal("log_initial_numbers", centre, sd, dims=dims, initval=np.log(start))
    return pm.Deterministic("initial_numbers", pt.exp(logs), dims=dims)


def add_numbers(
    config: ModelFile,
    parameters: Parameters,
    process: Recruitment,
    initial: Tensor,
    total: Tensor,
    output: Tensor,
    start: float,
) -> tuple[Tensor, Tensor]:
    """Recruits (year,) and numbers (year, age), given Z and the SSB per fish (year, age)."""
    shape = len(config.year_list), len(config.age_list)
    years = config.year_list[config.years_before_curve :]
    early = parameters.vector("initial_recruitment") if len(years) < shape[0] else pt.zeros(0)
    inputs = [early, initial, pt.exp(-total), output]
    inputs += [getattr(process, field.name) for field in fields(process)]

    def project(logs: Tensor, *inputs: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        early, initial, survival, output, *settings = inputs
        process = Recruitment(*settings)
        recruits = pt.concatenate([early, pt.exp(logs)])
        numbers = numbers_at_age(recruits, initial, survival, shape, config.plus_group)
        curve = process.curve(config, numbers * output)
        return recruits, numbers, curve, logs - curve + process.bias(config)

    def logp(value: Tensor, *inputs: Tensor) -> Tensor:
        return Recruitment(*inputs[4:]).logp(project(value, *inputs)[3])

    def draw(*inputs_and_size: Any) -> Tensor:
        # Each pass fixes one more year, since a year's SSB depends only on earlier recruits.
        def improve(logs: Tensor, wanted: Tensor, *inputs: Tensor) -> Tensor:
            return pt.specify_shape(logs + wanted - project(logs, *inputs)[3], len(years))

        inputs = inputs_and_size[:-1]
        wanted = Recruitment(*inputs[4:]).draw_deviations(len(years))
        passes = pytensor.scan(
            improve,
            outputs_info=pt.zeros(len(years)),
            non_sequences=[wanted, *inputs],
            n_steps=len(years),
            return_updates=False,
        )
        return passes[-1]

    dims = dimension("recruitment_year", years)
    logs = pm.CustomDist(
        "log_recruitment",
        *inputs,
        dist=draw,
        logp=logp,
        signature="(e),(i),(y,a),(y,a),(),(),(),(r),(r),()->(r)",
        dims=dims,
        support_point=lambda *_: pt.full(len(years), np.log(start)),
    )
    recruits, numbers, curve, deviation = project(logs, *inputs)
    pm.Deterministic("expected_recruitment", pt.exp(curve), dims=dims)
    pm.Deterministic("recruitment_deviation", deviation, dims=dims)
    if config.recruitment.sum_to_zero:
        pm.Potential("mean_deviation", -0.5 * (deviation.mean() / MEAN_DEVIATION_SD) ** 2)
    if config.recruitment.asap_log_weight:
        pm.Potential("asap_recruitment", -config.recruitment.asap_log_weight * curve.sum())
    if config.initial.penalty_sd is not None:
        first = curve[0] if len(years) == shape[0] else pt.log(recruits[0])
        centre = first + pt.log(survivorship(total[0], config.plus_group))
        if config.initial.penalty_centre:
            centre = pt.log(np.array(config.initial.penalty_centre))
        distance = (pt.log(numbers[0]) - centre) / config.initial.penalty_sd
        pm.Potential(
            "initial_penalty", -pt.sum(distance**2 / 2 + config.initial.asap_log_weight * centre)
        )
    return recruits, numbers
