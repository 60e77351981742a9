"""Time-varying selectivity, continued into the years of a projection."""

import numpy as np

from pilchard.advice.dynamics import Conditions
from pilchard.advice.posterior_stock import FittedStock

SAVED = "future_selectivity_sd", "future_selectivity_rho", "selectivity_state", "selectivity_curve"


def future_conditions(
    stock: FittedStock, years: int, rng: np.random.Generator | None
) -> list[Conditions]:
    """Each year's conditions. A fleet's F at age varies as its selectivity did, and keeps its mean over
    ages. Without `rng` there are no new deviations: a random walk stays, and the others die away."""
    structure, recent = stock.fitted.structure, stock.conditions
    fleets, calendar = structure.fishing.names, structure.calendar
    factors = np.ones((years, *recent.killed.shape))
    noise = rng.normal(size=factors.shape) if rng else np.broadcast_to(0.0, factors.shape)
    for at, owner in enumerate(structure.selectivity.owners[name] for name in fleets):
        if walk := structure.fishing.at_age.get(owner):
            logs = walk.field.onward(stock.realised, years, rng and rng.spawn(1)[0])
            logs = logs - stock.realised(f"future_{walk.field.name}_state")
            factors[:, at] = _same_mean(
                recent.killed[at], np.exp(logs @ walk.field.spread(calendar))
            )
            continue
        own = structure.selectivity.own[owner]
        if not (own.variation and owner in stock.fitted.varying_sources):
            continue
        sd, rho, state, curve = (
            stock.fitted.realised(name, stock.chosen, varying_source=owner).reshape(stock.count, -1)
            for name in SAVED
        )
        variation = own.variation.given(sd=sd, rho=rho)
        ages = np.minimum(calendar.ages, own.curves[0].ages[-1]) - calendar.ages[0]
        steps = noise[:, fleets.index(owner)]
        if own.field and own.field.age_rho:
            age_rho = stock.realised(f"future_{own.field.name}_age_rho")[:, None]
            steps = variation.given(age_rho=age_rho).correlated(steps)
        steps = steps[..., ages]
        if variation.stationary:  # about its curve, which replaces the recent mean
            level, gap = recent.caught[at], calendar.years[-1] + 1 - variation.years[-1]
            to_curve = np.divide(curve, level, out=np.zeros(level.shape), where=level > 0)
            factor = to_curve * np.exp(variation.onward(state, steps, gap))
        else:
            level, factor = recent.killed[at], np.exp(variation.onward(0 * state, steps))
        factors[:, at] = _same_mean(level, factor)
    return [recent.scaled(factor) for factor in factors]


def _same_mean(level: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """`factor` rescaled, so that it leaves the mean over ages of `level` as it is."""
    moved = (level * factor).sum(axis=-1, keepdims=True)
    return np.asarray(factor * level.sum(axis=-1, keepdims=True) / np.where(moved > 0, moved, 1))
