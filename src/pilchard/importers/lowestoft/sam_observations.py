"""Express SAM's settings for each fleet's and survey's observations."""

from pathlib import Path
from typing import Any

import numpy as np

from pilchard.errors import span
from pilchard.importers.draft import Draft, fixed, lognormal
from pilchard.importers.lowestoft.sam_config import SamConfig
from pilchard.importers.state_space import ages_of
from pilchard.tables.reading import POSITIVE, read_table

FLAT = "Flat, as in SAM."
WEIGHTS = "observation_weights.csv"
# Each of SAM's keys, the setting that it becomes, and its parameter with a typical value.
GROUPED = {
    "keyVarObs": ("sd_ages", "observation_sd", 0.4),
    "keyLogFpar": ("catchability_ages", "catchability_at_age", 0.01),
    "keyQpow": ("power_ages", "power_at_age", 1),
    "predVarObsLink": ("variance_power_ages", "variance_power", None),
    "keyCorObs": ("correlation_ages", "observation_correlation", None),
}
# The range that SAM allows, and a start, for those that are not on a log scale.
BOUNDS = {"variance_power": (1, 6, 2), "observation_correlation": (0, 1, 0.5)}
# SAM estimates the whole error of a biomass index.
NEGLIGIBLE_CV = 1e-4


def flat_log(median: Any) -> dict[str, Any]:
    """So wide that it moves SAM's negative log likelihood by under 0.005."""
    return lognormal(median, 100, FLAT)


def flat_between(lower: float, upper: float, start: float) -> dict[str, Any]:
    return {
        "distribution": "uniform",
        "lower": lower,
        "upper": upper,
        "start": start,
        "reason": FLAT,
    }


def groups(ages: Any, keys: np.ndarray, names: dict[int, str] | None = None) -> list[Any]:
    """The ages that share each key, in the keys' order."""
    found = {int(key): span(np.array(ages)[keys == key]) for key in np.unique(keys[keys >= 0])}
    named = [
        f"{names[key]}: {own}" if names and key in names else own for key, own in found.items()
    ]
    return [int(each) if each.isdecimal() else each for each in named]


class Observed:
    """SAM numbers the fleets and then the surveys, as `draft.sources` does."""

    def __init__(self, draft: Draft, config: SamConfig, folder: Path) -> None:
        self.draft, self.config, self.folder = draft, config, folder
        count, ages = len(draft.sources), len(draft.ages)
        self.keys = {
            name: config.keys(name, count, ages - (name == "keyCorObs"), default=-1)
            for name in GROUPED
        }
        self.structure = config.words("obsCorStruct") or ["ID"] * count
        for name, words, allowed in (
            ("obsCorStruct", self.structure, ("ID", "AR")),
            ("obsLikelihoodFlag", config.words("obsLikelihoodFlag"), ("LN",)),
        ):
            for word in set(words) - set(allowed):
                raise config.unsupported(name, f"'{word}'")
        if len(self.structure) != count:
            raise config.error(
                "obsCorStruct", f"needs a value for each of {count} fleets. Correct it."
            )
        self.keys["keyCorObs"][np.array(self.structure) != "AR"] = -1
        self.keys["keyLogFpar"][0] = self.keys["keyQpow"][0] = -1
        self.tails = config.numbers("fracMixObs", count, 0)
        self.flat: dict[str, Any] = {}

    def translate(self) -> dict[str, Any]:
        """Returns each parameter's flat prior."""
        draft, config, count = self.draft, self.config, len(self.draft.sources)
        sources = draft.model["fleets"] | draft.model["surveys"]
        treatments = config.keys("keyBiomassTreat", count, default=-1)
        plus = config.keys(
            "maxAgePlusGroup", 1 if len(config.words("maxAgePlusGroup")) < 2 else count, default=1
        )
        draft.model["plus_group"] = None if plus[0] else False
        for at, name in enumerate(draft.sources):
            if name in draft.numbers:
                self._at_age(at, name, sources[name])
            elif name in sources:
                self._biomass(at, name, sources[name], int(treatments[at]))
            if at and name in draft.numbers:
                sources[name]["plus_group"] = bool(at < len(plus) and plus[at]) or None
        self._multipliers(sources[draft.sources[0]]["numbers_at_age"])
        self._weights(sources)
        return self.flat

    def _at_age(self, at: int, name: str, source: dict[str, Any]) -> None:
        draft, settings = self.draft, source["numbers_at_age"]
        own = np.isin(draft.ages, ages_of(draft, source))
        for key, (setting, parameter, typical) in GROUPED.items():
            table = self.keys[key]
            keys = np.where(own[: table.shape[1]], table[at], -1)
            if key == "keyCorObs":
                keys[~own[1:]] = -1
            others = np.delete(table, at, axis=0)
            names = {int(each): f"shared_{each}" for each in np.intersect1d(keys, others)}
            settings[setting] = groups(draft.ages[: len(keys)], keys, names) or None
            if settings[setting]:
                self.flat[parameter] = (
                    flat_log(typical) if typical else flat_between(*BOUNDS[parameter])
                )
        observed = own & (draft.numbers[name] > 0).any(axis=0)
        self._complete(at, name, settings, own, observed)
        settings["heavy_tails"] = self.tails[at] or None

    def _complete(
        self, at: int, name: str, settings: dict[str, Any], own: np.ndarray, observed: np.ndarray
    ) -> None:
        """Every age needs an SD, and in a survey a catchability, which SAM takes as 1 where it has no key."""
        draft, sds = self.draft, self.keys["keyVarObs"]
        if (lacking := own & (sds[at] < 0)).any():
            if (lacking & observed).any():
                problem = f"has no key for {name} at age {span(draft.ages[lacking])}. Give it one."
                raise self.config.error("keyVarObs", problem)
            settings["sd_ages"] = [*(settings["sd_ages"] or ()), span(draft.ages[lacking])]
        linked = self.keys["predVarObsLink"] >= 0
        if np.intersect1d(sds[at][own & linked[at]], sds[~linked]).size:
            raise self.config.unsupported(
                "predVarObsLink", "a link for only some ages of one $keyVarObs"
            )
        if not at and np.intersect1d(sds[0][linked[0]], sds[1:][linked[1:]]).size:
            what = "a link whose $keyVarObs the catch shares with a survey"
            raise self.config.unsupported("predVarObsLink", what)
        if at and (absolute := own & (self.keys["keyLogFpar"][at] < 0)).any():
            if (self.keys["keyQpow"][at][absolute & observed] >= 0).any():
                raise self.config.unsupported("keyQpow", "a power with no $keyLogFpar")
            label = f"{name}_absolute"
            settings["catchability_ages"] = [
                *(settings["catchability_ages"] or ()),
                f"{label}: {span(draft.ages[absolute])}",
            ]
            if (absolute & observed).any():
                draft.priors["catchability_at_age", label] = fixed(1, "It has no $keyLogFpar.")

    def _biomass(self, at: int, name: str, survey: dict[str, Any], treatment: int) -> None:
        draft, fleet = self.draft, self.draft.sources[0]
        middle = draft.timings.get(name, 0.0)
        settings: dict[int, dict[str, Any]] = {
            0: {"measures": "spawning-biomass", "timing": "spawning"},
            2: {"measures": "biomass", "timing": 0.5, "weight": None},
            5: {"measures": "biomass", "timing": middle, "selectivity": {"form": "flat"}},
            6: {"measures": "numbers", "timing": middle, "selectivity": {"form": "flat"}},
        }
        if treatment not in settings:
            raise self.config.unsupported("keyBiomassTreat", f"the value {treatment}, for {name},")
        if self.tails[at]:
            raise self.config.unsupported("fracMixObs", f"a heavy tail in the biomass index {name}")
        for key, table in self.keys.items():
            if table[at, 0] >= 0 and (
                key == "predVarObsLink" or table[at, 0] in np.delete(table, at, axis=0)
            ):
                raise self.config.unsupported(key, f"this key for the biomass index {name}")
        survey |= settings[treatment] | {"cv": NEGLIGIBLE_CV}
        if treatment == 2:
            catch = draft.model["fleets"][fleet]
            weight = draft.at_age("total_catch_weight", draft.catch_weights[fleet])
            survey |= {"weight": weight, "selectivity": {"fleet": fleet}}
            survey["selectivity"]["counts"] = "caught" if catch.get("discards") else None
        flat = {"index_extra_sd": 0.3, "catchability": 0.01}
        draft.priors["index_extra_sd", name] = lognormal(
            0.4, 0.7, "Added on import: its whole error."
        )
        if self.keys["keyLogFpar"][at, 0] < 0:
            draft.priors["catchability", name] = fixed(1, "It has no $keyLogFpar.")
            del flat["catchability"]
        if self.keys["keyQpow"][at, 0] >= 0:
            if "catchability" not in flat:
                raise self.config.unsupported("keyQpow", "a power with no $keyLogFpar")
            draft.priors["index_power", name] = lognormal(
                1, 0.3, "Added on import: near proportion."
            )
            flat["index_power"] = 1
        for parameter, median in flat.items():
            self.flat.setdefault(parameter, {})[name] = flat_log(median)

    def _multipliers(self, settings: dict[str, Any]) -> None:
        config, draft = self.config, self.draft
        count = config.key("noScaledYears", 0)
        if count <= 0:
            config.unread -= {"keyScaledYears", "keyParScaledYA"}
            return
        years, keys = (
            config.keys("keyScaledYears", count),
            config.keys("keyParScaledYA", count, len(draft.ages)),
        )
        fished = np.isin(draft.ages, ages_of(draft, draft.model["fleets"][draft.sources[0]]))
        entries = []
        for key in np.unique(keys[:, fished][keys[:, fished] >= 0]):
            cells = (keys == key) & fished
            patterns = np.unique(cells[cells.any(axis=1)], axis=0)
            for ages in patterns:
                entry: dict[str, Any] = {"years": span(years[(cells == ages).all(axis=1)])}
                entry |= {} if (ages == fished).all() else {"ages": span(draft.ages[ages])}
                entries.append(entry | ({"name": f"key_{key}"} if len(patterns) > 1 else {}))
        settings["multipliers"] = entries or None
        self.flat |= {"catch_multiplier": flat_log(1)} if entries else {}

    def _weights(self, sources: dict[str, Any]) -> None:
        draft, path = self.draft, self.folder / WEIGHTS
        are_variances = self.config.numbers("fixVarToWeight", default=0).any()
        if not path.is_file():
            return
        if are_variances:
            raise self.config.unsupported(
                "fixVarToWeight", "a variance that is fixed to its weight"
            )
        table = read_table(path, ["year", "fleet", "age"], value=POSITIVE)
        names = {
            str(at + 1): name for at, name in enumerate(draft.sources) if name in draft.numbers
        }
        rows = table.frame.assign(fleet=table.frame["fleet"].str.replace(r"\.0*$", "", regex=True))
        if (spare := ~(rows["year"].isin(draft.years) & rows["age"].isin(draft.ages))).any():
            draft.omitted.append(
                f"{WEIGHTS}: {spare.sum()} rows outside the model's years or ages."
            )
        problem = f"weights can be given only to SAM's fleets {', '.join(names)}, which have ages."
        table.refuse(~rows["fleet"].isin(list(names)), f"{problem} Remove this row.")
        for number, own in rows.groupby("fleet"):
            weights = own.pivot(index="year", columns="age", values="value")
            values = weights.reindex(draft.years, columns=draft.ages).fillna(1).to_numpy()
            name = names[str(number)]
            sources[name]["numbers_at_age"]["weights"] = draft.at_age(f"precision_{name}", values)
        draft.used.append(f"{WEIGHTS}: relative precisions. Observations that it lacks have 1.")
