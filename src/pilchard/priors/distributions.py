"""Turn resolved priors into variables of the PyMC model in context."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pilchard.priors.catalogue import CATALOGUE
from pilchard.priors.declarations import Prior
from pilchard.priors.libraries import Tensor, dimension, pm, pt
from pilchard.priors.resolve import Member, Priors, member_label

FAMILIES = {
    "normal": "Normal",
    "truncated": "TruncatedNormal",
    "halfnormal": "HalfNormal",
    "gamma": "Gamma",
    "beta": "Beta",
    "uniform": "Uniform",
}
SOFT_BOUND_WEIGHT, BOUND_MARGIN = 0.001, 0.0001


@dataclass(frozen=True)
class Scaled:
    """Standard normal `effects[at]`, which the model multiplies by exp(`log_sd[position]`)."""

    log_sd: str
    position: int
    effects: str
    at: slice | np.ndarray


class Parameters:
    """The model's parameters by name and member: `parameters("catchability", "depm")`.

    A parameter that is estimated appears in the model under its own name. Members whose priors
    share a family share one random variable, which is on the log scale for a lognormal or
    loguniform prior. `process_sds` are the elements of random variables that are spreads of others.
    With `natural`, no variable has a transform but PyMC's own. With `centred`, the variables of a
    `Field` are its values, and not the standard normal noise behind them. With `at_mode`, the model is the
    one that `--mode` maximises.
    """

    def __init__(
        self,
        priors: Priors,
        starts: Mapping[tuple[str, ...], float],
        natural: bool = False,
        centred: bool = False,
        at_mode: bool = False,
    ) -> None:
        if at_mode:
            priors = {
                n: {m: each.at_mode() for m, each in own.items()} for n, own in priors.items()
            }
        self.priors, self.centred, self.at_mode = priors, centred, at_mode
        # The variables that have stated priors, and each lognormal kind's standardised errors.
        self.stated: list[str] = []
        self.errors: dict[str, Tensor] = {}
        self.process_sds: list[tuple[str, int]] = []
        self.bounded: list[str] = []
        self.states: list[str] = []
        self.scaled: list[Scaled] = []
        self.realised: list[str] = []
        # The members that vary over time, from the year before the first.
        self.varying: dict[tuple[str, ...], Tensor] = {}
        # The random variable, and the position in it, of each member that is estimated.
        self.places: dict[tuple[str, ...], tuple[str, int]] = {}
        self._log_scale: dict[tuple[str, ...], tuple[str, int]] = {}
        self._starts = starts
        self.natural = natural
        self._values: dict[str, Tensor] = {}

    def __call__(self, name: str, *member: object) -> Tensor:
        return self.vector(name)[list(self.priors[name]).index(tuple(map(str, member)))]

    def by_year(self, name: str, *member: object) -> Tensor:
        """(year,) if it varies over time, and otherwise its one value."""
        varying = self.varying.get((name, *map(str, member)))
        return self(name, *member) if varying is None else varying[1:]

    def before_first_year(self, name: str) -> Tensor:
        return self.varying[name,][0] if (name,) in self.varying else self(name)

    def has(self, name: str, *member: object) -> bool:
        return tuple(map(str, member)) in self.priors.get(name, {})

    def is_zero(self, name: str, *member: object) -> bool:
        """Whether the model lacks this member, or fixes it at zero."""
        prior = self.priors.get(name, {}).get(tuple(map(str, member)))
        return prior is None or prior.fixed == 0

    def vector(self, name: str, members: Sequence[object] | None = None) -> Tensor:
        """All members in order, or the single-name `members` given."""
        if name not in self._values:
            self._values[name] = self._declare(name, self.priors[name])
        if members is None:
            return self._values[name]
        order = list(self.priors[name])
        return self._values[name][np.array([order.index((str(each),)) for each in members])]

    def each(self, name: str, members: Sequence[Member | None], otherwise: float = 0.0) -> Tensor:
        """A value for each of `members`, or `otherwise` where there is none."""
        if not any(member is not None for member in members):
            return pt.as_tensor(np.full(len(members), otherwise))
        order = {member: at for at, member in enumerate(self.priors[name])}
        values = pt.concatenate([self.vector(name), np.array([otherwise])])
        return values[np.array([-1 if each is None else order[each] for each in members])]

    def starting_states(self, name: str) -> None:
        """Note that a parameter's unbounded lognormal members are the first states of a process."""
        places = (place[0] for key, place in self._log_scale.items() if key[0] == name)
        self.states += {label for label in places if label.startswith("log_")} - set(self.states)

    def state(self, variable: Tensor) -> Tensor:
        """Note that a variable is a random effect, with a value for each year."""
        self.states.append(variable.name)
        return variable

    def scale(self, name: str, member: str | None, effects: Tensor, at: slice) -> Tensor:
        """`effects[at]` times the SD `name`, noted so that the sampler can allow for the funnel."""
        key = (name,) if member is None else (name, member)
        sd = self(*key)
        self.note_scaled(key, effects, at)
        return sd * effects[at]

    def note_scaled(self, sd: tuple[str, ...], effects: Tensor, at: slice | np.ndarray) -> None:
        """`at` counts along the flattened `effects`."""
        if sd in self._log_scale:
            self.scaled.append(Scaled(*self._log_scale[sd], effects.name, at))

    def realise(self, name: str, value: Tensor, *dims: str) -> Tensor:
        """Name a quantity that later stages need, to be saved in the run's group `realised`."""
        self.realised.append(name)
        return pm.Deterministic(name, pt.as_tensor(value), dims=dims or None)

    def release(self, name: str) -> None:
        """Have a search for the mode estimate this process SD after all."""
        places = [place for key, place in self.places.items() if key[0] == name]
        self.process_sds[:] = [place for place in self.process_sds if place not in places]

    def add_soft_bounds(self) -> None:
        """A symmetric beta that is all but flat, and is 0 in the middle."""
        terms = []
        for name, members in self.priors.items():
            for member, prior in members.items():
                if prior.soft_bounds and name in self._values:
                    (lower, upper), value = prior.bounds, self(name, *member)
                    value = pt.log(value) if prior.log else value
                    room = (value - lower + BOUND_MARGIN) * (upper - value + BOUND_MARGIN)
                    terms.append(pt.log(4 * room / (upper - lower) ** 2))
        if terms:
            pm.Potential("soft_bounds", SOFT_BOUND_WEIGHT * pt.stack(terms).sum())

    def hold(self, name: str, member: str) -> None:
        """Have a search for the mode keep this member where it starts, as it does the process SDs."""
        if place := self.places.get((name, member)):
            self.process_sds.append(place)

    def normal(self, label: str, mean: Tensor, sd: str, **options: Any) -> Tensor:
        """Normal effects about `mean`, with the SD of this name. Likewise noted, if that is estimated."""
        from pilchard.priors.transforms import Standardised

        spread = self(sd)
        if (sd,) in self._log_scale and not self.natural:
            self.scaled.append(Scaled(*self._log_scale[sd,], label, slice(None)))
            options["transform"] = Standardised()
        return pm.Normal(label, mean, spread, **options)

    def _declare(self, name: str, priors: dict[Member, Prior]) -> Tensor:
        groups: dict[tuple[str, bool], list[Member]] = defaultdict(list)
        for member, prior in priors.items():
            if prior.fixed is None:
                groups[_family(prior), prior.on_log_scale].append(member)
        values = pt.as_tensor(np.array([prior.fixed or 0.0 for prior in priors.values()]))
        if not groups:
            return values
        dims = _dims(name, name, list(priors))
        for (family, logged), members in groups.items():
            whole = len(members) == len(priors)
            stretched = family == "beta" and any(priors[m].bounds != (0, 1) for m in members)
            prefix = "unit_" * stretched + "log_" * logged
            label = prefix + name + ("" if whole else f"_{family}")
            own_dims = dims if whole else _dims(name, label, members)
            part = self._variable(name, label, family, members, own_dims)
            if label == name:
                return pt.atleast_1d(part)
            positions = np.array([list(priors).index(member) for member in members])
            values = pt.atleast_1d(part) if whole else values[positions].set(part)
        return pt.atleast_1d(pm.Deterministic(name, values if dims else values[0], dims=dims))

    def _variable(
        self, name: str, label: str, family: str, members: list[Member], dims: str | None
    ) -> Tensor:
        priors = [self.priors[name][member] for member in members]

        def gather(values: Sequence[float]) -> np.ndarray:
            return np.reshape(values, -1 if dims else ()).astype(float)

        arguments: dict[str, Any] = {
            key: gather([prior.arguments()[key] for prior in priors])
            for key in priors[0].arguments()
        }
        if family.startswith(("normal", "truncated")):
            arguments = {key: value for key, value in arguments.items() if np.isfinite(value).all()}
        start = gather([self._start(name, m, p) for m, p in zip(members, priors, strict=True)])
        lower, upper = (gather([prior.bounds[end] for prior in priors]) for end in (0, 1))
        if priors[0].on_log_scale:
            start = np.log(start)
        if family == "beta":
            start = (start - lower) / (upper - lower)
        usual = FAMILIES.get(family.split("_")[0])
        distribution = getattr(pm, usual) if usual else _root_of_inverse_gamma
        loose = {"lower", "upper"} <= arguments.keys() and all(each.soft_bounds for each in priors)
        if loose and not (self.natural or self.at_mode):  # these often lie against their bounds
            from pilchard.priors.transforms import Walled

            arguments["default_transform"] = Walled(arguments["lower"], arguments["upper"])
        variable = distribution(label, **arguments, dims=dims, initval=start)
        places = {(name, *member): (label, index) for index, member in enumerate(members)}
        self.places |= places
        self.stated.append(label)
        if family in ("uniform", "beta", "truncated_lower_upper"):
            self.bounded.append(label)
        if CATALOGUE[name].process_sd:
            self.process_sds += places.values()
        # For an SD, all of these are sampled as its log.
        if family in ("normal", "halfnormal", "inverse-gamma") or (
            family == "gamma" and not priors[0].log
        ):
            self._log_scale |= places
        if family == "beta" and label.startswith("unit_"):
            variable = lower + (upper - lower) * variable
        return pt.exp(variable) if priors[0].on_log_scale else variable

    def _start(self, name: str, member: Member, prior: Prior) -> float:
        if prior.start is not None:
            return prior.natural(prior.start)
        if prior.shape and prior.scale:  # the median of a vague inverse gamma is astronomical
            return min(math.sqrt(prior.scale / prior.shape), 0.2)
        if (name, *member) in self._starts:
            plausible = prior.quantile(0.025), prior.quantile(0.975)
            return float(np.clip(self._starts[name, *member], *plausible))
        return prior.quantile(0.5)


def _root_of_inverse_gamma(label: str, alpha: Any, beta: Any, **options: Any) -> Tensor:
    def logp(sd: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        constant = np.log(2) + alpha * pt.log(beta) - pt.gammaln(alpha)
        return constant - (2 * alpha + 1) * pt.log(sd) - beta * pt.exp(-2 * pt.log(sd))

    def draw(alpha: Any, beta: Any, rng: Any = None, size: Any = None) -> Any:
        return np.sqrt(beta / np.maximum(rng.gamma(alpha, size=size), 1e-300))

    log = pm.distributions.transforms.log
    return pm.CustomDist(
        label, alpha, beta, logp=logp, random=draw, default_transform=log, **options
    )


def _family(prior: Prior) -> str:
    if prior.distribution not in ("normal", "lognormal"):
        return str(prior.distribution).removeprefix("log")
    bounds = [end for end in ("lower", "upper") if math.isfinite(prior.arguments()[end])]
    return "_".join(["truncated", *bounds]) if bounds else "normal"


def _dims(name: str, label: str, members: list[Member]) -> str | None:
    per = CATALOGUE[name].per
    if not per:
        return None
    labels = [member_label(member) for member in members]
    if pm.modelcontext(None).coords.get(per[0]) == tuple(labels):
        return per[0]
    return dimension(f"{label}_{per[-1]}", labels)
