"""The stock a year at a time, where recruitment follows from its deviation or F from a known catch.

Each year then depends on the last, so a loop finds the recruits and the F. The numbers at age follow from
those as in any other model.
"""

from typing import Any, NamedTuple

import numpy as np

from pilchard.equations.known_catch import Fleets, solve_f
from pilchard.equations.population import Fish, Population, Rates
from pilchard.models.observations.catches import Landings
from pilchard.models.structure import Structure
from pilchard.priors.distributions import Parameters
from pilchard.priors.libraries import Tensor, pm, pt

# A ceiling at which F levels off is a cliff in the density, where NUTS diverges. In a posterior, F is solved
# up to HEADROOM times it instead, and has the prior factor 1 / (1 + (F / ceiling)^FADE).
HEADROOM, FADE = 4, 12


class _Year(NamedTuple):
    """One year's inputs. `other` (season, age) is M and any F that is not solved for, and `before` (age,)
    is how much of that acts before spawning. Where a fleet's catch is `unknown`, its F is last year's.

    The year class is expected to be `on_curve` times the curve, plus `on_mean` times a mean of earlier ones,
    in which it has the weight `in_mean`, plus `unfished` times R0. The rest are as in `Strengths`, with any
    regime as a `shift` in place of the bias.
    """

    other: Tensor
    kills: Tensor
    lands: Tensor
    catch: Tensor
    unknown: Tensor
    output: Tensor
    before: Tensor
    f_years: Tensor
    on_curve: Tensor
    on_mean: Tensor
    in_mean: Tensor
    unfished: Tensor
    given: Tensor
    shift: Tensor
    relative: Tensor
    summed: Tensor
    closes: Tensor


class _State(NamedTuple):
    """At the start of a year. `queue` holds the last year classes, and `f` and `deviation` are last year's.
    `mean` and `total` are those of the year classes and of the deviations so far."""

    numbers: Tensor
    queue: Tensor
    f: Tensor
    deviation: Tensor
    mean: Tensor
    total: Tensor


class Stepper:
    """`rates` hold only the F of the fleets whose catch is not known. `selectivity` is (fleet, year, age)."""

    def __init__(
        self, structure: Structure, parameters: Parameters, rates: Rates, selectivity: Tensor
    ) -> None:
        assert structure.year_classes and structure.equilibrium
        self.structure, self.parameters, self.rates = structure, parameters, rates
        recruitment, calendar = structure.recruitment, structure.calendar
        self.lag, self.spawning = recruitment.lag, structure.measures.spawning
        self.ceilings = structure.fishing.ceilings * (1 if parameters.at_mode else HEADROOM)
        self.kills = selectivity * structure.fishing.dead_share
        self.lands = selectivity * structure[Landings].per_fish
        self.curve = recruitment.add_curve(parameters, rates, self.spawning)
        self.strength = structure.year_classes.add(parameters, self.curve)
        self.level, numbers = structure.equilibrium.add(
            parameters, self.curve, rates.natural, self.spawning, self.kills, self.lands
        )
        # The year class that is of age a in the first year is at `oldest` - a.
        self.oldest, ages = calendar.ages[-1], np.array(calendar.ages)
        factor = self.strength.given - self.strength.bias
        self.numbers = numbers * pt.exp(self._early(factor, ages) * (ages > ages[0]))
        self.first_ages = ages[0] - np.arange(self.lag)
        self.queue = self.level * pt.exp(self._early(factor, self.first_ages))

    def _early(self, by_year_class: Tensor, ages: np.ndarray) -> Tensor:
        """Of the fish that have these ages in the first year. Those below 1 have no deviation."""
        return by_year_class[self.oldest - np.maximum(ages, 1)] * (ages >= 1)

    def add(self, multiplier: Tensor) -> tuple[Population, Tensor]:
        """The population, and every fleet's F `multiplier`, given that of those whose F is estimated."""
        fishing = self.structure.fishing
        solved, recruits, deviations = self._run(self.rates, fishing.catches, fishing.unfitted)
        multiplier = multiplier + solved
        rates = self._fished(multiplier)
        if not self.parameters.at_mode and (fished := np.nonzero(fishing.catches))[0].size:
            relative = pt.log(solved[fished] / fishing.ceilings[fished[0]])
            pm.Potential("f_ceiling", -pt.softplus(FADE * relative).sum())
        self._report(recruits, deviations)
        years = len(rates.calendar.years)
        return rates.population(
            Fish(recruits[:years], None), Fish(self.numbers[1:], None)
        ), multiplier

    def if_all_known(self, catch: np.ndarray) -> tuple[Rates, Tensor, Tensor]:
        """The rates, recruits and first numbers that would go with every fleet's `catch` being exact. The
        F of the fleets with known catches is counted as M. None of it depends on the estimated F."""
        fishing = self.structure.fishing
        unfished = self._fished(np.zeros(catch.shape))
        f, recruits, _ = self._run(
            unfished, np.nan_to_num(catch), np.zeros(catch.shape, dtype=bool)
        )
        known = self._fished(f * fishing.solved[:, None])
        loss = Rates(pt, known.calendar, unfished.fishing, known.natural + known.fishing)
        return loss, recruits, self.numbers[1:]

    def _fished(self, multiplier: Tensor) -> Rates:
        by_season = self.structure.fishing.by_season(multiplier[:, :, None] * self.kills, pt)
        return Rates(pt, self.rates.calendar, by_season, self.rates.natural)

    def _expectations(self) -> list[Any]:
        """The fields of each `_Year` from `on_curve` on."""
        assert self.structure.year_classes
        late, years = self.structure.year_classes.late, np.array(self.rates.calendar.years)
        given, bias, *switches = (each[self.oldest :] for each in self.strength)
        shift = self.parameters.by_year("recruitment_regime") - bias
        rule = np.full(len(years), "curve", dtype=object)
        first, last = (late and late.mean_years) or (0, 0)
        if late:
            rule[years >= late.from_year] = late.expected
            shift = shift + np.log(late.multiplier) * (years >= late.from_year)
        in_mean = ((years >= first) & (years <= last)) / (last - first + 1)
        on_curve, on_mean, unfished = (
            1.0 * (rule == each) for each in ("curve", "mean", "unfished")
        )
        return [on_curve, on_mean, in_mean, unfished, given, shift, *switches]

    def _run(self, rates: Rates, catch: np.ndarray, unknown: np.ndarray) -> tuple[Tensor, ...]:
        """The F (fleet, year) that takes `catch`, the recruits of each year and of `lag` more, and the
        deviation of every year class."""
        from pytensor import scan

        season, spawning = rates.calendar.spawning, self.spawning
        unknown = unknown & self.structure.fishing.solved[:, None]
        before = Rates.in_season(rates.natural, season) * spawning.m_years
        years = _Year(
            (rates.fishing + rates.natural).swapaxes(0, 1),
            self.kills.swapaxes(0, 1),
            self.lands.swapaxes(0, 1),
            catch.T,
            1.0 * unknown.T,
            spawning.output,
            before + rates.fishing[season] * spawning.f_years,
            spawning.f_years,
            *self._expectations(),
        )
        queue = pt.concatenate([np.zeros(1), self.queue])
        earlier = self.strength.given[: self.oldest]
        total, none = (earlier * self.strength.summed[: self.oldest]).sum(), pt.zeros(())
        first = _State(self.numbers, queue, pt.zeros(len(catch)), none, none, total)
        solving = catch.any(axis=1)

        def step(*flat: Tensor) -> list[Tensor]:
            year, rest = _Year(*flat[: len(years)]), flat[len(years) :]
            state = self._step(year, _State(*rest[: len(first)]), rest[len(first) :], solving)
            return [pt.specify_shape(new, old.shape) for new, old in zip(state, rest, strict=False)]

        shapes = [(len(rates.calendar.ages),), (self.lag + 1,), (len(catch),), (), (), ()]
        path = _State(
            *scan(
                step,
                sequences=[pt.as_tensor(each) for each in years],
                outputs_info=[pt.specify_shape(*each) for each in zip(first, shapes, strict=True)],
                non_sequences=list(self.curve[:3]),
                n_steps=len(rates.calendar.years),
                strict=True,
                return_updates=False,
            )
        )
        recruits = pt.concatenate([self.queue, path.queue[:, -1]])
        return path.f.T, recruits, pt.concatenate([earlier, path.deviation])

    def _step(self, year: _Year, state: _State, curve: Any, solving: np.ndarray) -> _State:
        """At a lag of 0, recruits that arrive in the season of spawning are not their own parents, and the
        F before spawning is solved without them."""
        fishing, calendar = self.structure.fishing, self.rates.calendar
        numbers, f = state.numbers, state.f * year.unknown

        def fished(numbers: Tensor, season: int) -> tuple[Tensor, Tensor]:
            """Every fleet's F so far, and the F at age in this season."""
            own, found = np.flatnonzero(fishing.seasons == season), f
            if (at := own[solving[own]]).size:
                other = year.other[season] + (f[own, None] * year.kills[own]).sum(axis=0)
                fleets = Fleets(year.kills[at], year.lands[at], year.catch[at], self.ceilings[at])
                length = calendar.lengths[season]
                found = f[at].inc(solve_f(numbers, other, fleets, length, fishing.iterations, pt))
            return found, (found[own, None] * year.kills[own]).sum(axis=0)

        def spawned(numbers: Tensor, f_at_age: Tensor) -> tuple[Tensor, Tensor]:
            """The year class and its deviation."""
            ssb = (numbers * pt.exp(-year.before - f_at_age * year.f_years) * year.output).sum()
            expected = year.on_curve * self.structure.recruitment.expected(ssb, curve, pt)
            expected = pt.log((expected + year.on_mean * state.mean) / curve[0] + year.unfished)
            own = year.given - year.closes * state.total
            size = curve[0] * pt.exp(own + year.shift + (1 - year.relative) * expected)
            return size, own - year.relative * expected

        born = deviation = None
        for season in range(calendar.count):
            if season == calendar.recruitment:
                if born is None and not self.lag:
                    early = fished(numbers, season)[1] if self.spawning.f_years.any() else 0.0
                    born, deviation = spawned(numbers, early)
                numbers = numbers[0].set(state.queue[1] if self.lag else born)
            f, f_at_age = fished(numbers, season)
            if born is None and season == calendar.spawning:
                born, deviation = spawned(numbers, f_at_age)
            numbers = numbers * pt.exp(-(year.other[season] + f_at_age) * calendar.lengths[season])
        queue = pt.concatenate([state.queue[1:], pt.stack([born])])
        mean, total = state.mean + year.in_mean * born, state.total + year.summed * deviation
        return _State(calendar.aged(numbers, pt), queue, f, deviation, mean, total)

    def _report(self, recruits: Tensor, deviations: Tensor) -> None:
        """By year of recruitment, as in any other model."""
        assert self.structure.year_classes
        parameters, years = self.parameters, len(self.rates.calendar.years)
        self.structure.year_classes.finish(parameters, self.curve, deviations)
        own, bias = (
            pt.concatenate([self._early(each, self.first_ages), each[self.oldest :]])
            for each in (deviations, self.strength.bias)
        )
        compared = (pt.log(recruits) - own + bias)[:years], own[:years]
        self.structure.recruitment.report(parameters, self.curve, recruits, compared, own[-1])
        regime = parameters.by_year("recruitment_regime") * np.ones(years)
        parameters.realise("future_regime", regime[-1])
        if self.lag:
            pm.modelcontext(None).add_coord("years_ahead", range(1, self.lag + 1))
            parameters.realise("coming_recruits", recruits[years:], "years_ahead")
