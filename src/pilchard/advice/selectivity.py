"""Time-varying selectivity, continued into the years of a projection."""

from collections.abc import Iterator

import numpy as np

from pilchard.advice.dynamics import Conditions
from pilchard.advice.stock import FittedStock
from pilchard.data.selectivity import selectivity_owner, walk_steps
from pilchard.equations.lognormal import autoregress


def future_conditions(
    stock: FittedStock, years: int, rng: np.random.Generator | None
) -> list[Conditions]:
    """Each year's conditions. A fleet's F at age varies as its selectivity did, and keeps its mean over
    ages. Without `rng` there are no new deviations: a random walk stays, and the others die away."""
    config, recent = stock.config, stock.conditions
    shape = (years, *recent.killed.shape)
    noise = rng.normal(size=shape) if rng else np.broadcast_to(0.0, shape)
    factors = []
    for at, name in enumerate(config.fleets):
        owner = selectivity_owner(config, name)
        settings = config.fleets[owner].selectivity
        oldest = config.ages[1] if settings.flat_from is None else settings.flat_from
        ages = np.minimum(config.age_list, oldest) - config.ages[0]
        sd = stock.value(settings.sd_name, config.parent(owner))[:, None]
        steps = noise[:, list(config.fleets).index(owner)][..., ages] * sd
        if settings.walk_until is not None:
            steps = 0 * steps
        if settings.stationary and sd.any():
            factors.append(_about_the_curve(stock, owner, recent.caught[at], steps))
        else:
            factors.append(_keeping_mean(recent.killed[at], np.exp(steps.cumsum(axis=0))))
    return [recent.scaled(factor) for factor in np.stack(factors, axis=1)]


def _keeping_mean(at_age: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """`factor` (year, draw, age), rescaled so that `at_age` times it has the same sum over ages."""
    moved = (at_age * factor).sum(axis=-1, keepdims=True)
    return np.asarray(factor * at_age.sum(axis=-1, keepdims=True) / np.where(moved > 0, moved, 1))


def _about_the_curve(
    stock: FittedStock, owner: str, recent: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """What takes the `recent` F at age to the curve times independent or AR(1) deviations."""
    config, posterior = stock.config, stock.fitted.posterior
    curve = stock.chosen_draws(posterior["selectivity_curve"].sel(varying_source=owner))
    latest = stock.chosen_draws(posterior["selectivity"].sel(source=owner).isel(year=-1))
    rho = stock.value("selectivity_autocorrelation", config.parent(owner))[:, None]
    idle = config.years[1] - max(walk_steps(config, stock.fitted.data, owner))

    def deviations() -> Iterator[np.ndarray]:
        deviation = np.log(np.divide(latest, curve, out=np.ones_like(curve), where=latest > 0))
        for year, step in enumerate(steps):
            deviation = autoregress(deviation, step, rho ** (1 if year else 1 + idle), np)
            yield deviation

    ratio = np.divide(curve, recent, out=np.zeros_like(curve), where=recent > 0)
    return _keeping_mean(recent, ratio * np.exp(list(deviations())))
