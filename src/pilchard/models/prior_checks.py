"""Checks of the priors against the model file and the data: each valid, but not together."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from pilchard.config.model_file import ModelFile
from pilchard.config.selectivity_curves import (
    SelectivityCurve,
    curves_by_year,
    has_own_selectivity,
)
from pilchard.data.compositions import SAMPLES
from pilchard.data.fished_ages import (
    dead_share,
    fishing_years,
)
from pilchard.errors import bad_input, span, suggest
from pilchard.models.observations.ages import AgeCompositions
from pilchard.models.processes.selectivity import CURVE_PARAMETERS
from pilchard.models.structure import Structure
from pilchard.priors.catalogue import CAN_VARY
from pilchard.priors.declarations import Prior
from pilchard.priors.resolve import Priors

# A prior on catchability is informative if the ends of its 95% interval are within this factor.
INFORMATIVE = 100
# Growth is noted if its prior gives this probability to a plus group that outgrows its deaths.
NOTED_PROBABILITY = 0.01


def check_priors(
    path: Path, config: ModelFile, data: xr.Dataset, structure: Structure, priors: Priors
) -> list[str]:
    """Refuse what cannot give a meaningful result, and return notes. `path` is the model file."""
    _check_varying(path, config, priors)
    _check_f_ages(path, config, data, priors)
    _check_equal_correlations(path.parent / config.priors, structure, priors)
    return [
        *_growth(path, config, data, priors, structure.mortality.scale),
        *(text for _, text in uncatchable_fish(config, data, structure, priors)),
        *_uninformed_selectivity(config, structure, priors),
        *_catchability_scale(config, priors),
    ]


def _check_varying(path: Path, config: ModelFile, priors: Priors) -> None:
    possible = [
        ".".join((name, *member))
        for name, members in priors.items()
        for member in members
        if name in CAN_VARY
    ]
    for name, each in config.varying.items():
        if each.parameter not in possible:
            problem = "the model has no such parameter of M, a regime, catchability or selectivity."
            remedy = suggest(each.parameter, possible)
            raise bad_input(path, f"key varying.{name}.parameter", f"{problem} {remedy}")


def _selected(config: ModelFile, data: xr.Dataset, priors: Priors, name: str) -> np.ndarray:
    """(year, age): where a fleet's or survey's selectivity can be above zero."""
    settings = config.sources[name].selectivity
    if settings.fleet:  # which may be the same survey's first season
        selected = _selected(config, data, priors, settings.fleet)
        if settings.counts == "landed":
            return np.asarray(selected & (data["released"].sel(fleet=settings.fleet).values < 1))
        return selected
    if name in config.fleets and config.fleets[name].f_at_age:
        ages = config.calendar.among(config.counted_ages(config.fleets[name]))
        return np.tile(ages, (len(config.year_list), 1))
    if not has_own_selectivity(config.sources[name]):
        return np.asarray(data["survey_maturity"].sel(survey=name).values > 0)

    def of(curve: SelectivityCurve) -> np.ndarray:
        ages = config.calendar.among((curve.ages[0], curve.last_age))
        if curve.form == "by-age":
            own = np.clip(config.age_list, curve.ages[0], curve.ages[-1])
            ages &= [priors["selectivity_at_age"][curve.name, str(age)].fixed != 0 for age in own]
        return ages

    curves = curves_by_year(config, name)
    by_curve = {curve: of(curve) for curve in set(curves)}
    return np.array([by_curve[curve] for curve in curves])


def _check_f_ages(path: Path, config: ModelFile, data: xr.Dataset, priors: Priors) -> None:
    """The reported F must answer to the catch that advice sets, or no catch would be overfishing."""
    selected = np.array([_selected(config, data, priors, name) for name in config.fleets])
    killed = selected & (dead_share(config, data) > 0) & fishing_years(config, data)[..., None]
    directed = np.array([fleet.directed for fleet in config.fleets.values()])
    fished = killed[directed if directed.any() else slice(None)].any(axis=(0, 1))
    ages = config.reporting.f_ages
    if ages and fished.any() and not fished[config.calendar.among(ages)].any():
        fleet = "fleet" if directed.all() else "directed fleet"
        raise bad_input(
            path,
            "key reporting.f_ages",
            f"no {fleet} catches fish of age {span(range(ages[0], ages[1] + 1))}, "
            "so no catch would count as overfishing. Choose among the ages that are fished: "
            f"{span(data['age'][fished])}.",
        )


def _check_equal_correlations(path: Path, structure: Structure, priors: Priors) -> None:
    for field in structure.fields:
        if field.age_rho and field.variation.equal_ages:
            name, *member = field.age_rho
            least = -1 / (len(field.columns) - 1)
            if priors[name][tuple(member)].support[0] < least - 1e-9:
                problem = f"{len(field.columns)} groups of ages cannot all have a correlation below"
                raise bad_input(
                    path, f"key {name}", f"{problem} {least:.3g}. Raise it, or its lower bound."
                )


def _growth(
    path: Path, config: ModelFile, data: xr.Dataset, priors: Priors, scale_name: str
) -> Iterator[str]:
    """A plus group whose weight grows faster than it dies has no equilibrium."""
    on_curve = config.recruitment.curve != "mean"
    needed = on_curve or config.initial.form == "equilibrium"
    if not (config.dynamics == "biomass" and config.plus_group and needed):
        return
    growth = priors["growth_rate"][()]
    scale = priors[scale_name][()]
    oldest = data["natural_mortality"].isel(age=-1)
    if on_curve:
        table = oldest.sel(year=slice(*config.recruitment.reference_years or config.years)).mean()
        loss, fishing = "natural mortality", 0.0
        remedy = 'use curve = "mean"'
    else:
        table, loss = oldest[0], "natural mortality plus equilibrium_f"
        fishing = priors["equilibrium_f"][()].quantile(0.5)
        remedy = 'use initial.form = "by-age"'
    deaths = _quantiles(scale) * float(table) + fishing
    if (share := np.mean(_quantiles(growth)[:, None] >= deaths)) >= 0.5:
        raise bad_input(
            path.parent / config.priors,
            "key growth_rate",
            f"{growth.quantile(0.5):g} must be below {loss} at the oldest age, "
            f"{np.median(deaths):.3g}, or the plus group would grow for ever and the stock has no "
            f"unfished size. Lower growth_rate, set plus_group = false, or {remedy}.",
        )
    if share >= NOTED_PROBABILITY:
        yield (
            f"The priors give a probability of {share:.0%} that growth_rate is above {loss}. The "
            "plus group would then grow for ever, so those values are left out of the posterior."
        )


def _quantiles(prior: Prior, count: int = 201) -> np.ndarray:
    if prior.fixed is not None:
        return np.full(count, prior.fixed)
    values = prior.frozen().ppf((np.arange(count) + 0.5) / count)
    return np.asarray(np.exp(values) if prior.on_log_scale else values)


def uncatchable_fish(
    config: ModelFile, data: xr.Dataset, structure: Structure, priors: Priors
) -> Iterator[tuple[float, str]]:
    """For each series of age compositions that holds fish which the model cannot predict, their mean
    share of a sample, and what to do."""
    observed = np.nan_to_num(structure[AgeCompositions].observed)
    for kind, part, parts, per_fish, reading, setting in structure[AgeCompositions].series:
        names = data[SAMPLES[kind][1]].values
        name, source = str(names[parts[0][0]]), config.sources[names[parts[0][0]]]
        present = sum(
            _selected(config, data, priors, names[at])[years] * per_fish[at, years]
            for at, years in parts
        )
        stray = observed[part.index] * (np.einsum("st,sta->sa", present, reading) == 0)
        if stray.any() and not setting.added_constant:
            share, key = float(stray.sum(axis=1).mean()), config.key(name)
            cause = "selectivity is 0" + {
                "catch": ", or every fish is released",
                "discards": ", or no fish is released",
            }.get(str(kind), "") * bool(getattr(source, "discards", None))
            yield (
                share,
                f"The age compositions of '{part['series'].iloc[0]}' hold fish that the model cannot "
                f"catch: {100 * share:.2g}% of them are of age {span(data['age'][stray.any(axis=0)])}, "
                f"where {cause}. Let the model select those ages ({key}.selectivity.ages, or a fixed "
                f"value in the priors), or leave them out on purpose with {key}.ages.",
            )


def _uninformed_selectivity(
    config: ModelFile, structure: Structure, priors: Priors
) -> Iterator[str]:
    """Curves that neither age compositions nor a prior of the user's own say anything about."""
    users: dict[SelectivityCurve, set[str]] = {}
    for name, owner in structure.selectivity.owners.items():
        own = structure.selectivity.own.get(owner)
        for curve in own.curves if own else ():
            users.setdefault(curve, set()).add(config.parent(name))
    aged = set(structure[AgeCompositions].rows["source"].map(config.parent))
    aged |= {name for name, source in config.written.sources.items() if source.numbers_at_age}
    lacking = {
        name
        for curve, names in users.items()
        if len(curve.ages) > 1 and not names & aged and _left_to_defaults(curve, priors)
        for name in names
        if has_own_selectivity(config.written.sources[name])
    }
    for name in (name for name in config.written.sources if name in lacking):
        key = config.key(config.parts(name)[0])
        yield (
            f"The selectivity of '{name}' is estimated, but it has no age compositions, so nothing but "
            "a vague default prior says which ages it takes. Fix it or give it a prior of your own, "
            f'or set {key}.selectivity.form = "flat".'
        )


def _left_to_defaults(curve: SelectivityCurve, priors: Priors) -> bool:
    """No prior can say which ages a free curve favours."""
    names = [name for name in CURVE_PARAMETERS.get(curve.form, ()) if name.endswith("midpoint")]
    return curve.form == "free" or any(priors[name][(curve.name,)].is_default for name in names)


def _catchability_scale(config: ModelFile, priors: Priors) -> Iterator[str]:
    for name, survey in config.written.surveys.items():
        prior = priors.get("catchability", {}).get((name,))
        if not prior or survey.selectivity.scale or survey.measures == "spawning-biomass":
            continue
        owner = survey.selectivity.fleet or name
        curves = curves_by_year(config.written, owner)
        free = any(curve.form == "free" and len(curve.ages) > 1 for curve in curves)
        varies = config.written.sources[owner].selectivity.varies
        if (free or varies) and prior.quantile(0.975) < INFORMATIVE * prior.quantile(0.025):
            yield (
                f"The prior on the catchability of '{name}' is for a selectivity of 1, but its curve "
                "is scaled by its mean over ages, not by its maximum. If the prior is for the fully "
                f'selected age, set {config.key(config.parts(name)[0])}.selectivity.scale = "maximum"; '
                'if not, set it to "mean".'
            )
