"""Recruitment: the stock-recruit curve is the conditional density of log recruitment itself.

Sampling recruitment, not its deviation, keeps the curve out of the population's recursion and
its parameters off a curved ridge.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.equations import lognormal
from pilchard.equations.population import Rates, Spawning
from pilchard.equations.stock_recruit import CURVES, steepness_name
from pilchard.equations.variation import Variation
from pilchard.models.processes.first_year import per_recruit
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, dimension, pm, pt


class Curve(NamedTuple):
    """The process's parameters. `effect`, that of the covariates, is by year."""

    recruits: Tensor
    ssb: Tensor
    steepness: Tensor
    effect: Tensor
    sd: Tensor
    rho: Tensor


class Recruitment:
    """The recruits of `early_years` have a prior, and those of the later `years` follow the curve."""

    def __init__(self, config: ModelFile, data: xr.Dataset) -> None:
        settings, early = config.recruitment, config.years_before_curve
        self.curve, self.lag = settings.curve, config.recruitment_lag
        self.early_years, self.years = config.year_list[:early], config.year_list[early:]
        self.first_years, self.bias_correction = settings.first_years, settings.bias_correction
        self.walks = settings.random_walk
        self.scale = "mean_recruitment" if self.curve == "mean" else f"unfished_{settings.scale}"
        first, last = (year - config.years[0] for year in settings.reference_years or config.years)
        self.reference = slice(first, last + 1)
        self.relative_sd = data["recruitment_relative_sd"].values[early:]
        self.variation = Variation("ar1" if settings.autocorrelated else "independent", self.years)
        self.covariates = dict(
            zip(settings.covariates, data["recruitment_covariate"].values[:, early:], strict=True)
        )
        # The value at which each covariate has no effect.
        self.centres = {
            name: self.covariates[name].mean() if effect.centre is None else effect.centre
            for name, effect in settings.covariates.items()
        }

    def parameters(self) -> Iterator[tuple[object, ...]]:
        yield from [(self.scale,), ("recruitment_sd",)][self.walks :]
        if steepness := steepness_name(self.curve):
            yield (steepness,)
        if self.variation.kind == "ar1":
            yield ("recruitment_autocorrelation",)
        yield from (("recruitment_effect", name) for name in self.covariates)
        yield from (("initial_recruitment", year) for year in self.early_years)

    def expected(self, ssb: Any, curve: Sequence[Any], xp: Any) -> Any:
        """With every covariate at its centre. `curve` starts as a `Curve` does."""
        recruits, unfished_ssb, steepness = curve[:3]
        return recruits * CURVES[self.curve].relative(ssb / unfished_ssb, steepness, xp)

    def bias(self, sd: Any) -> Any:
        return lognormal.bias(sd) if self.bias_correction else 0.0

    def add_curve(self, parameters: Parameters, rates: Rates, spawning: Spawning) -> Curve:
        """The curve is of both areas together. Unfished, it makes no difference where fish are."""
        unfished = Rates(pt, rates.calendar, np.zeros(rates.calendar.count), rates.natural)
        output = unfished.fate(rates.calendar.spawning, spawning.m_years).stays * spawning.output
        natural = rates.natural[..., self.reference, :].mean(axis=-2)
        numbers = per_recruit(rates.calendar, natural).inside[rates.calendar.spawning, 0]
        ssb_per_recruit = pt.sum(numbers * output[self.reference].mean(axis=0))
        if self.curve == "mean" and rates.calendar.plus_group:  # which may then grow for ever
            ssb_per_recruit = pt.where(natural[..., -1].sum() > 0, ssb_per_recruit, 0)
        if self.walks:
            recruits = parameters("initial_recruitment", self.early_years[0])
            ssb = recruits * ssb_per_recruit
        elif self.scale == "unfished_ssb":
            ssb = parameters(self.scale)
            recruits = pm.Deterministic("unfished_recruitment", ssb / ssb_per_recruit)
        else:
            recruits = parameters(self.scale)
            ssb = pm.Deterministic("unfished_ssb", recruits * ssb_per_recruit)
        effect = pt.zeros(len(self.years))
        for name, values in self.covariates.items():
            effect += parameters("recruitment_effect", name) * (values - self.centres[name])
        if self.covariates:
            dims = dimension("covariate", self.covariates)
            parameters.realise("curve_effect", parameters.vector("recruitment_effect"), dims)
        name, correlated = steepness_name(self.curve), self.variation.kind == "ar1"
        steepness = parameters(name) if name else pt.ones(())
        rho = parameters("recruitment_autocorrelation") if correlated else pt.zeros(())
        return Curve(recruits, ssb, steepness, effect, parameters("recruitment_sd"), rho)

    def compare(
        self, curve: Curve, early: Tensor, logs: Tensor, ssb_at_age: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The expected values and the deviations of `logs`, given the SSB (year, age) that they lead to."""
        if self.walks:
            expected = pt.concatenate([pt.log(early), logs[:-1]])
        else:
            spawners = ssb_at_age.sum(axis=1)[: len(self.early_years) + len(self.years) - self.lag]
            if len(self.early_years) < self.lag:
                before = curve.ssb if self.first_years == "unfished" else ssb_at_age[0, 1:].sum()
                spawners = pt.concatenate([before * np.ones(self.lag), spawners])
            expected = pt.log(self.expected(spawners, curve, pt)) + curve.effect
        return expected, logs - expected + self.bias(curve.sd * self.relative_sd)

    def logp(self, curve: Curve, deviations: Tensor) -> Tensor:
        variation = self.variation.given(sd=curve.sd, rho=curve.rho, xp=pt)
        return variation.logp(deviations / self.relative_sd) - np.log(self.relative_sd).sum()

    def draw(self, curve: Curve) -> Tensor:
        """Random deviations."""
        variation = self.variation.given(sd=curve.sd, rho=curve.rho, xp=pt)
        return variation.path(pm.Normal.dist(shape=len(self.years))) * self.relative_sd

    def report(
        self,
        parameters: Parameters,
        curve: Curve,
        recruits: Tensor,
        compared: tuple[Tensor, Tensor],
        latest: Tensor = None,
    ) -> None:
        """A random walk has no level of its own, so its reference points take the mean of the `recruits`
        in the reference years, and its last state is relative to that. `latest` is the deviation of a year
        class that has yet to recruit."""
        (expected, deviation), dims = compared, dimension("recruitment_year", self.years)
        pm.Deterministic("expected_recruitment", pt.exp(expected), dims=dims)
        pm.Deterministic("recruitment_deviation", deviation, dims=dims)
        continued = self.continuation(
            curve.sd, curve.rho, deviation[-1] if latest is None else latest
        )
        if self.walks:
            mean = recruits[self.reference].mean()
            ssb = pm.Deterministic("unfished_ssb", mean * curve.ssb / curve.recruits)
            curve = curve._replace(recruits=pm.Deterministic("mean_recruitment", mean), ssb=ssb)
            continued["recruitment_state"] = pt.log(recruits[-1] / mean)
        for name in ("recruits", "ssb", "steepness"):
            parameters.realise(f"curve_{name}", getattr(curve, name))
        for name, value in continued.items():
            parameters.realise(name, value)

    def continuation(self, sd: Any, rho: Any, last_deviation: Any) -> dict[str, Any]:
        """Projections vary at the usual `relative_sd`, and not at one that pins the last years."""
        usual = np.median(self.relative_sd)
        state = last_deviation * usual / self.relative_sd[-1]
        return {
            "future_recruitment_sd": sd * usual,
            "future_recruitment_rho": rho,
            "recruitment_state": state,
        }
