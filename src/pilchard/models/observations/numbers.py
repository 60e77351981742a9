"""Catches and indices at age as lognormal numbers, whose errors may be correlated over age."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.config.groups import members, numbers_in
from pilchard.config.model_file import ModelFile
from pilchard.config.sources import Source
from pilchard.data.compositions import SAMPLES
from pilchard.data.data_folder import DataFolder
from pilchard.data.fished_ages import aged_share, fishing_years, unfitted_landings
from pilchard.data.schedules import at_age
from pilchard.equations.variation import standard_draws, standard_logp
from pilchard.errors import span
from pilchard.models.observations.kind import Sampled
from pilchard.models.observations.series import Series
from pilchard.priors.libraries import Tensor, dimension, pm, pt
from pilchard.priors.resolve import Member, Priors
from pilchard.tables.reading import POSITIVE


class NumbersAtAge(Series):
    """A row is one age in one year. Its log has the mean mu and the SD s / sqrt(weight).

    With a variance power p, s^2 is replaced by ln(1 + s^2 exp((p - 2)(mu - c))), where c is the mean log
    observation that shares s. A year's standardised errors are a Markov chain over age: given the last fitted
    age's z', z ~ Normal(r z', sqrt(1 - r^2)), where r is the product of the correlations between them.
    `members` holds, by parameter, the one that each row has, or None.
    """

    shown: ClassVar[list[str]] = ["source", "year", "age"]
    kind: ClassVar[str]
    # The key that groups the ages of each parameter.
    grouped: ClassVar[dict[str, str]] = {
        "observation_sd": "sd_ages",
        "variance_power": "variance_power_ages",
    }

    def __init__(
        self, config: ModelFile, data: xr.Dataset, saved: pd.DataFrame | None = None
    ) -> None:
        super().__init__(config, data, saved)
        rows, self.config = self.rows, config
        self.labels = list(map("{} age {}".format, self.labels, rows["age"]))
        self.members = {name: self._members(key, rows["age"]) for name, key in self.grouped.items()}
        ages, own = np.array(config.age_list), rows["age"].to_numpy()[:, None]
        pools = [config.sources[name] for name in rows["source"]]
        plus = [config.recorded_ages(each)[-1] if each.plus_group else -1 for each in pools]
        # (row, age): the true ages that each row counts.
        self.counted = (ages == own) | ((ages > own) & (np.reshape(plus, (-1, 1)) == own))

    @classmethod
    def sources(cls, config: ModelFile) -> dict[str, Source]:
        return dict(config.surveys if cls.kind == "survey" else config.fleets)

    @classmethod
    def read(cls, folder: DataFolder) -> dict[str, tuple]:
        config, sources = folder.config, cls.sources(folder.config)
        if not any(source.numbers_at_age for source in sources.values()):
            return {}
        weights = np.ones((len(sources), len(config.year_list), len(config.age_list)))
        for own, (name, source) in zip(weights, sources.items(), strict=True):
            if source.numbers_at_age and (setting := source.numbers_at_age.weights) is not None:
                own[:] = at_age(
                    folder, f"{config.key(name)}.numbers_at_age.weights", setting, POSITIVE
                )
        dims = SAMPLES[cls.kind][1], "year", "age"
        return {
            f"{cls.name}_weight": (dims, weights),
            f"{cls.name}_withheld": (dims, np.zeros(weights.shape, dtype=bool)),
        }

    @classmethod
    def check(cls, folder: DataFolder, data: xr.Dataset) -> None:
        key, config = SAMPLES[cls.kind][0], folder.config
        for numbers, (name, source) in zip(
            data[key].values, cls.sources(config).items(), strict=True
        ):
            if source.numbers_at_age and not (numbers > 0).any():
                remedy = f"Check its name and the key data.{key}, or remove numbers_at_age."
                raise folder.error(config.key(name), f"'{name}' has no numbers at age. {remedy}")

    def usable(self, config: ModelFile, data: xr.Dataset) -> np.ndarray:
        """(source, year, age): the cells that are observations."""
        chosen = [bool(each.numbers_at_age) for each in self.sources(config).values()]
        numbers = data[SAMPLES[self.kind][0]].values
        return np.asarray((numbers > 0) & np.reshape(chosen, (-1, 1, 1)).astype(bool))

    def find_rows(self, config: ModelFile, data: xr.Dataset) -> pd.DataFrame:
        cells = source_at, year_at, age_at = np.nonzero(self.usable(config, data))
        sources, ages = np.array(list(self.sources(config)))[source_at], data["age"].values[age_at]
        rows = pd.DataFrame(
            {"source": sources, "series": sources}
            | {"group": list(map(config.parent, sources)), "year": data["year"].values[year_at]}
            | {"age": ages, "source_at": source_at, "year_at": year_at, "age_at": age_at}
            | {"observed": data[SAMPLES[self.kind][0]].values[cells], "offset": 0.0}
        )
        if rows.empty:
            return rows
        weight, withheld = (
            data[f"{self.name}_{key}"].values[cells] for key in ("weight", "withheld")
        )
        return rows.assign(weight=weight, fitted=~withheld)

    def _settings(self, source: str) -> Any:
        return self.config.sources[source].numbers_at_age

    @property
    def tails(self) -> np.ndarray:
        return np.array([self._settings(name).heavy_tails for name in self.rows["source"]])

    def _members(self, key: str, ages: Any, sources: Any = None) -> list[Member | None]:
        """What the groups under `key` name each of these ages, of each row's source or of `sources`."""
        config, sources = self.config, self.rows["source"] if sources is None else sources
        named = {
            name: members(
                getattr(self._settings(name), key),
                config.recorded_ages(config.sources[name]),
                config.parent(name),
            )
            for name in set(sources)
        }
        return [named[name].get(age) for name, age in zip(sources, ages, strict=True)]

    def _centres(self, name: str, bent_by: str) -> np.ndarray:
        """Each row's mean log observation among those that share its member of `name`, about which the
        exponent `bent_by` acts. It is NaN if they do not also share that exponent."""
        rows = pd.DataFrame({key: list(map(str, self.members[key])) for key in (name, bent_by)})
        groups = rows.assign(logs=np.log(self.observed)).groupby(name)
        shared = groups[bent_by].transform("nunique") == 1
        return np.asarray(groups["logs"].transform("mean").where(shared))

    def _links(self, rows: pd.DataFrame) -> list[tuple[Member, ...]]:
        """For each of these rows, the correlations that lie between it and the row before."""
        follows = (rows[["source_at", "year_at"]].diff() == 0).all(axis=1)
        first = rows["age"].shift().where(follows, rows["age"]).astype(int)
        spans = list(zip(rows["source"], first, rows["age"], strict=True))
        gaps = {
            (name, low, high): self._members(
                "correlation_ages", range(low, high), [name] * (high - low)
            )
            for name, low, high in set(spans)
        }
        return [() if None in gaps[each] else tuple(filter(None, gaps[each])) for each in spans]

    def parameters(self) -> Iterator[tuple[object, ...]]:
        for name, own in self.members.items():
            yield from ((name, *member) for member in dict.fromkeys(own) if member)
        links = dict.fromkeys(self._links(self.rows))
        yield from (("observation_correlation", *member) for link in links for member in link)

    def _sd(self, each: Callable[[str], Any], logs: Any, xp: Any) -> Any:
        """`each(name)` has every row's value of a parameter on its last axis, and `logs` their mu."""
        sd, linked = (
            each("observation_sd"),
            np.array(list(map(bool, self.members["variance_power"]))),
        )
        if linked.any():
            above = logs - np.nan_to_num(self._centres("observation_sd", "variance_power"))
            variance = xp.log(1 + sd**2 * xp.exp((each("variance_power") - 2) * above))
            sd = xp.where(linked, xp.sqrt(variance), sd)
        return sd / np.sqrt(self.rows["weight"].to_numpy())

    def sd_by_draw(self, parameter: Callable[..., np.ndarray], expected: np.ndarray) -> np.ndarray:
        def each(name: str) -> np.ndarray:
            own = self.members[name]
            draws = {member: parameter(name, *member) for member in set(own) if member}
            return np.hstack([draws[member] if member else 0 * expected[:, :1] for member in own])

        return np.asarray(self._sd(each, np.log(expected), np))

    def covariance(
        self, parameter: Callable[..., np.ndarray], sd: np.ndarray, at: Any
    ) -> np.ndarray:
        links, own = self._links(self.rows.iloc[at]), sd[:, at]
        correlation = np.eye(len(links))
        for row, link in enumerate(links):
            carry = np.prod([parameter("observation_correlation", *each).mean() for each in link])
            earlier = correlation[row - 1, :row] * carry * bool(link)
            correlation[row, :row] = correlation[:row, row] = earlier
        return np.asarray(correlation * (own.T @ own) / len(own))

    def observe(self, sampled: Sampled) -> None:
        parameters, dims = sampled.parameters, dimension(f"{self.name}_row", self.labels)
        logs = pt.log(pm.Deterministic(f"expected_{self.name}", self.predict(sampled), dims=dims))
        sd = self._sd(lambda name: parameters.each(name, self.members[name]), logs, pt)
        if not (at := np.flatnonzero(self.rows["fitted"])).size:
            return
        if len(at) < len(self.rows):
            dims = dimension(f"fitted_{dims}", np.array(self.labels)[at])
        links, tails = self._links(self.rows.iloc[at]), self.tails[at]
        distinct = list(dict.fromkeys(links))
        products = [
            parameters.each("observation_correlation", link).prod() if link else pt.zeros(())
            for link in distinct
        ]
        carry = pt.stack(products)[np.array([distinct.index(link) for link in links])]
        longest = len(self.config.age_list) * any(distinct)

        def errors(value: Tensor, mu: Tensor, sd: Tensor, carry: Tensor) -> Tensor:
            z = (pt.log(value) - mu) / sd
            return (z - carry * pt.concatenate([np.zeros(1), z[:-1]])) / pt.sqrt(1 - carry**2)

        def logp(value: Tensor, mu: Tensor, sd: Tensor, carry: Tensor) -> Tensor:
            spread = pt.log(sd) + pt.log(1 - carry**2) / 2
            return standard_logp(errors(value, mu, sd, carry), tails, pt) - spread - pt.log(value)

        def draw(mu: Any, sd: Any, carry: Any, rng: Any = None, size: Any = None) -> np.ndarray:
            z = steps = np.sqrt(1 - carry**2) * standard_draws(rng, len(at), tails)
            for _ in range(longest):  # each pass fixes one more age
                z = steps + carry * np.roll(z, 1)
            return np.asarray(np.exp(mu + sd * z))

        given = logs[at], sd[at], carry
        parameters.errors[self.name] = errors(self.observed[at], *given)
        options = {"signature": "(n),(n),(n)->(n)", "observed": self.observed[at], "dims": dims}
        pm.CustomDist(self.name, *given, logp=logp, random=draw, **options)

    @property
    def _cells(self) -> tuple[np.ndarray, ...]:
        return *self.cells, self.rows["age_at"].to_numpy()

    def withhold(self, data: xr.Dataset, rows: Any) -> None:
        data[f"{self.name}_withheld"].values[self._cells] = rows | ~self.rows["fitted"]

    def replace(self, data: xr.Dataset, drawn: np.ndarray) -> None:
        data[SAMPLES[self.kind][0]].values[self._cells] = drawn

    def renew(self, data: xr.Dataset, recent: xr.Dataset) -> None:
        key = SAMPLES[self.kind][0]
        for at in set(self.cells[0]):
            seen = np.flatnonzero((recent[key].values[at] > 0).any(axis=1))
            data[key].values[at, -1] = recent[key].values[at, seen[-1]] if seen.size else np.nan

    def counts(self) -> Iterator[tuple[str, str, pd.Series]]:
        for source, what, years in super().counts():
            yield source, what, years.drop_duplicates()


class CatchNumbers(NumbersAtAge):
    """mu = ln(catch / c), where the multiplier c is 1 unless the model file says otherwise."""

    name, tag, title, kind = "catch_numbers", "catch at age", "Catch at age", "catch"
    optional = False

    def __init__(
        self, config: ModelFile, data: xr.Dataset, saved: pd.DataFrame | None = None
    ) -> None:
        super().__init__(config, data, saved)
        self.share = aged_share(config, data, "catch")
        named: dict[tuple, Member] = {}
        for name, fleet in config.fleets.items():
            for each in fleet.numbers_at_age.multipliers if fleet.numbers_at_age else ():
                ages = config.age_list if each.ages is None else numbers_in(each.ages)
                cells = product([name], numbers_in(each.years), ages)
                named |= dict.fromkeys(cells, (config.parent(name), each.label))
        rows = self.rows[["source", "year", "age"]].itertuples(index=False, name=None)
        self.members["catch_multiplier"] = [named.get(row) for row in rows]

    @classmethod
    def check(cls, folder: DataFolder, data: xr.Dataset) -> None:
        super().check(folder, data)
        config = folder.config
        idle, shares = ~fishing_years(config, data), aged_share(config, data, "catch")
        for at, (name, fleet) in enumerate(config.fleets.items()):
            caught = (data["catch_at_age"].values[at] > 0) & bool(fleet.numbers_at_age)
            selected = config.calendar.among(config.selected_ages(fleet))
            impossible = idle[at, :, None] | (shares[at] == 0) | ~selected
            if (wrong := (caught & impossible).any(axis=1)).any():
                problem = (
                    f"its catch at age in {span(data['year'].values[wrong])} cannot be predicted."
                )
                remedy = "Check for landings of 0, and its selected ages and share released."
                raise folder.error(config.key(name), f"{problem} {remedy}")

    def usable(self, config: ModelFile, data: xr.Dataset) -> np.ndarray:
        known = fishing_years(config, data) & ~unfitted_landings(config)
        return np.asarray(super().usable(config, data) & known[..., None])

    def predict(self, sampled: Sampled) -> Tensor:
        caught = (sampled.caught[self.cells] * (self.share[self.cells] * self.counted)).sum(axis=1)
        multiplier = sampled.parameters.each(
            "catch_multiplier", self.members["catch_multiplier"], 1
        )
        return caught * sampled.multiplier[self.cells] / multiplier

    def unit(self, config: ModelFile, priors: Priors, source: str) -> str:
        return f"Catch ({config.units.numbers})"


class SurveyNumbers(NumbersAtAge):
    """mu = c + power (ln(q N) - c), where c is the mean log observation that shares q. That keeps q's meaning
    and scale whatever the power. If those that share q do not share a power, mu = ln q + power ln N."""

    name, tag, title, kind = "survey_numbers", "index at age", "Index at age", "survey"
    grouped: ClassVar[dict[str, str]] = NumbersAtAge.grouped | {
        "catchability_at_age": "catchability_ages",
        "power_at_age": "power_ages",
    }

    def predict(self, sampled: Sampled) -> Tensor:
        q, power = (
            sampled.parameters.each(name, self.members[name], 1)
            for name in ("catchability_at_age", "power_at_age")
        )
        numbers = (sampled.seen[self.cells] * self.counted).sum(axis=1)
        if not any(self.members["power_at_age"]):
            return q * numbers
        centre = self._centres("catchability_at_age", "power_at_age")
        centre = pt.where(np.isnan(centre), pt.log(q), np.nan_to_num(centre))
        return pt.exp(centre + power * (pt.log(q * numbers) - centre))

    def catchabilities(self, numbers: np.ndarray) -> dict[tuple[str, ...], float]:
        """A first guess at each, for these numbers at age."""
        ratios = pd.Series(self.observed / (self.counted @ numbers))
        codes, named = pd.factorize(pd.Series(self.members["catchability_at_age"], dtype=object))
        medians = ratios.groupby(codes).median()
        return {("catchability_at_age", *m): q for m, q in zip(named, medians, strict=True)}

    def unit(self, config: ModelFile, priors: Priors, source: str) -> str:
        return "Survey units"
