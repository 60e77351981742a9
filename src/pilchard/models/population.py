"""The stock through time, and the one random variable that holds its recruits and any uncertain survivors.

Recruitment depends on SSB, and survivors on earlier recruits, so their density is a joint one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pilchard.equations.population import Fish, Population, Rates
from pilchard.models.processes.recruitment import Curve
from pilchard.models.structure import Structure
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, dimension, pm, pt, signature


class _Given(NamedTuple):
    """All that the variable's density depends on. `rates` are F and M, and then for a second area its
    emigration, share of recruits and first-year ratio. `spreads` are those of survival."""

    curve: Sequence[Tensor]
    first: Sequence[Tensor]
    rates: Sequence[Tensor]
    spreads: Sequence[Tensor]

    def like(self, flat: Sequence[Tensor]) -> "_Given":
        ends = np.cumsum([len(part) for part in self])
        return _Given(*(flat[end - len(part) : end] for part, end in zip(self, ends, strict=True)))


class _Outcome(NamedTuple):
    """`recruits` are of both areas, and `compared` holds their expected logs and their deviations."""

    population: Population
    recruits: Tensor
    inside: Tensor
    compared: tuple[Tensor, Tensor]
    survival: Tensor


def add_population(
    structure: Structure, parameters: Parameters, rates: Rates, start: np.ndarray
) -> tuple[Population, Tensor, Tensor]:
    """With the recruits (year,) and first-year numbers that are inside. `start` is a guess at each age."""
    recruitment, survival = structure.recruitment, structure.survival
    usual = Rates(pt, rates.calendar, rates.fishing, structure.mortality.natural(parameters))
    curve = recruitment.add_curve(parameters, usual, structure.measures.spawning)
    initial = structure.first_year.add(parameters, rates, curve.recruits, start)
    early = parameters.vector("initial_recruitment") if recruitment.early_years else pt.zeros(0)
    second_area = structure.mortality.add_second_area(parameters)
    given = _Given(
        curve,
        [early, initial],
        [rates.fishing, rates.natural, *([rates.emigration, *second_area] if second_area else [])],
        survival.field.arguments(parameters) if survival else [],
    )
    logs = parameters.state(_variable(structure, given, start))
    outcome = _follow(structure, given, logs)
    recruitment.report(parameters, curve, outcome.recruits, outcome.compared)
    if survival:
        pm.Deterministic(survival.field.name, outcome.survival, dims=survival.field.dims())
        survival.field.realise(parameters, outcome.survival, given.spreads)
    return outcome.population, outcome.inside, initial


def _follow(structure: Structure, given: _Given, logs: Tensor) -> _Outcome:
    recruitment, survival, (early, initial) = structure.recruitment, structure.survival, given.first
    logs, later = logs[: len(recruitment.years)], logs[len(recruitment.years) :]
    share, ratio = given.rates[3:] or (0.0, 0.0)
    total, rates = (
        pt.concatenate([early, pt.exp(logs)]),
        Rates(pt, structure.calendar, *given.rates[:3]),
    )
    recruits, deviations = Fish(total * (1 - share), total * share), None
    if survival:
        later = later.reshape(survival.field.shape)
        population, deviations = survival.population(rates, total, initial, later)
    else:
        population = rates.population(recruits, Fish(initial, initial * ratio))
    ssb = population.ssb_at_age(structure.measures.spawning)
    compared = recruitment.compare(Curve(*given.curve), early, logs, ssb)
    return _Outcome(population, total, recruits.inside, compared, deviations)


def numbers_labels(
    recruited: Sequence[int], years: Sequence[int], ages: Sequence[int]
) -> list[str]:
    return [f"{year} recruits" for year in recruited] + [
        f"{y} age {a}" for y in years for a in ages
    ]


def _variable(structure: Structure, given: _Given, start: np.ndarray) -> Tensor:
    """`log_recruitment`; or with deviations in survival, `log_numbers`, in which the older fish follow."""
    recruitment, survival = structure.recruitment, structure.survival
    name, dims = "log_recruitment", dimension("recruitment_year", recruitment.years)
    guess = np.full(len(recruitment.years), np.log(start[0]))
    if survival:
        years, ages = survival.field.variation.years, survival.ages
        name, dims = (
            "log_numbers",
            dimension("year_age", numbers_labels(recruitment.years, years, ages)),
        )
        guess = np.append(guess, np.tile(np.log(start[-len(ages) :]), len(years)))

    def logp(logs: Tensor, *flat: Tensor) -> Tensor:
        own = given.like(flat)
        outcome = _follow(structure, own, logs)
        total = recruitment.logp(Curve(*own.curve), outcome.compared[1])
        return (
            total + survival.field.given(*own.spreads).logp(outcome.survival) if survival else total
        )

    # Each pass fixes one more year, since a year's expected values depend only on earlier years.
    def improve(logs: Tensor, wanted: Tensor, *flat: Tensor) -> Tensor:
        outcome = _follow(structure, given.like(flat), logs)
        found = [outcome.compared[1], *([outcome.survival.ravel()] if survival else [])]
        return pt.specify_shape(logs + wanted - pt.concatenate(found), len(guess))

    def draw(*flat_and_size: Any) -> Tensor:
        from pytensor import scan

        flat = flat_and_size[:-1]
        own, passes = given.like(flat), len(structure.calendar.years) * (2 if survival else 1)
        wanted = [recruitment.draw(Curve(*own.curve))]
        if survival:
            wanted.append(survival.field.draw(own.spreads).ravel())
        options = {"non_sequences": [pt.concatenate(wanted), *flat], "return_updates": False}
        return scan(improve, outputs_info=pt.zeros(len(guess)), n_steps=passes, **options)[-1]

    flat = [pt.as_tensor(each) for part in given for each in part]
    return pm.CustomDist(
        name,
        *flat,
        dist=draw,
        logp=logp,
        signature=signature(flat, "r"),
        dims=dims,
        support_point=lambda *_: pt.as_tensor(guess),
    )
