"""The classical DEPM estimator: B = P0 A / (R S F / W), by stratum and for the whole area."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pilchard.estimators.depm import egg_production
from pilchard.estimators.depm.adults import POWERS, adult_parameters, at_weight
from pilchard.estimators.depm.egg_production import Estimate
from pilchard.estimators.depm.survey_reading import WHOLE, EggTables

GRAMS_PER_TONNE, SQUARE_METRES = 1e6, 1e6
TRILLION = 1e12
# Each kind of biomass, the specific fecundity that it divides by, and the parameters in that.
BIOMASSES = {
    "biomass": ("specific_fecundity", POWERS),
    "female_biomass": ("female_specific_fecundity", POWERS.drop("sex_ratio")),
}
COLUMNS = ["year", "stratum", "quantity", "value", "cv", "note"]
NO_CV = "no CV: too few samples, or a published value with no CV"


def classical_estimates(
    tables: EggTables, counts: pd.DataFrame, trawls: pd.DataFrame
) -> pd.DataFrame:
    """One row per year, stratum and quantity. Where there is no value or CV, `note` says why."""
    rows, frames = [], tables.frames | {"counts": counts, "trawls": trawls}
    for year in sorted(set(tables["strata"]["year"])):
        own = {name: each[each["year"] == year] for name, each in frames.items() if "year" in each}
        for (stratum, quantity), found in _Year(tables, own).estimate().items():
            lacks_cv = found and found.value and np.isnan(found.cv)
            note = found.why or (NO_CV if lacks_cv else "")
            rows.append((year, stratum, quantity, found.value, found.cv, note))
    return pd.DataFrame(rows, columns=COLUMNS)


class _Year:
    """One survey. A published value is used where there is one, and otherwise the samples."""

    def __init__(self, tables: EggTables, frames: dict[str, pd.DataFrame]) -> None:
        self.settings, self.frames = tables.config.eggs, frames
        self.areas = frames["strata"].set_index("stratum")["area"]
        self.published = {
            (row["stratum"], row["quantity"]): Estimate(row["value"], row["cv"])
            for row in frames["summaries"].to_dict("records")
        }
        self.found: dict[tuple[str, str], Estimate] = {}

    def put(self, stratum: str, quantity: str, computed: Estimate) -> Estimate:
        self.found[stratum, quantity] = chosen = self.published.get((stratum, quantity), computed)
        return chosen

    def estimate(self) -> dict[tuple[str, str], Estimate]:
        strata = list(self.areas.index) if len(self.areas) > 1 else []
        for stratum in self.areas.index.difference([*strata, WHOLE]):
            self.published = {
                (WHOLE if s == stratum else s, q): e for (s, q), e in self.published.items()
            }
        scaled = self._production(strata)
        for stratum in [WHOLE, *strata]:
            self._adults(stratum)
            p0 = self.found[stratum, "p0"]
            area = self.areas.get(stratum, self.areas.sum()) if strata else self.areas.sum()
            eggs = p0.value * area * SQUARE_METRES / self.settings.unit_area
            self.put(stratum, "egg_production", Estimate(eggs / TRILLION, p0.cv, p0.why))
            for name, (divisor, _) in BIOMASSES.items():
                by = self.found[stratum, divisor]
                if not by and stratum != WHOLE and (whole := self.found[WHOLE, divisor]):
                    by = replace(whole, why=f"uses the whole area's adults: {by.why}")
                tonnes = eggs / by.value / GRAMS_PER_TONNE
                biomass = Estimate(tonnes, np.hypot(p0.cv, by.cv), p0.why or by.why)
                self.put(stratum, name, Estimate(0.0, why=p0.why) if eggs == 0 else biomass)
        for name in BIOMASSES if strata else ():
            self._add_strata(name, strata, scaled)
        return self.found

    def _production(self, strata: list[str]) -> list[str]:
        """P0 by stratum and overall. Returns the strata whose P0 is a multiple of the densest's, it first."""
        counts, pumps, tows = (self.frames[name] for name in ("counts", "pumps", "tows"))
        paired = tows[tows["pump"].notna() & (tows["net"] == "")]
        caught = self.frames["eggs"].groupby("tow")["count"].sum()
        per_tow = paired["tow"].map(caught).fillna(0)
        if pump_ratio := egg_production.catch_ratio(paired["pump"], per_tow):
            self.put(WHOLE, "catch_ratio", pump_ratio)
        means = egg_production.egg_densities(counts)
        high = max(
            strata or [WHOLE],
            key=lambda s: (means.get(s, -1), self.published.get((s, "p0"), Estimate(-1)).value),
        )
        own = counts[counts["stratum"] == high] if strata else counts
        p0, z = egg_production.mortality_curve(own, self.settings.bias_correction)
        if own.empty:
            empty = any(quantity == "empty_tows" for _, quantity in self.published)
            why = "no tow caught eggs" if empty else "no tows"
            p0 = z = Estimate(why="no stage is of an age that is used" if len(tows) else why)
        p0, z = self.put(high, "p0", p0), self.put(WHOLE, "mortality", z)
        multiples, independent = {high: Estimate(1.0, 0.0)}, {}
        for low in (stratum for stratum in strata if stratum != high):
            q = self.published.get((low, "density_ratio"))
            q = q or egg_production.density_ratio(pumps, low, high)
            sparse = counts[counts["stratum"] == low]
            if q and (low, "p0") not in self.published:
                multiples[low] = q
                self.found[low, "density_ratio"] = replace(q, why=f"relative to {high}")
                self.put(low, "p0", egg_production.product(p0, q) if p0 else p0)
            elif z and len(sparse):
                direct = egg_production.at_known_mortality(sparse, z.value)
                independent[low] = self.put(low, "p0", direct)
            else:
                independent[low] = self.put(low, "p0", Estimate(why=z.why or q.why))
        if strata:
            share = self.areas / self.areas.sum()
            scaled = egg_production.product(p0, _weighted_sum(multiples, share))
            rest = _weighted_sum(independent, share)
            whole = Estimate.with_variance(
                scaled.value + rest.value, scaled.variance + rest.variance
            )
            lacking = next((part for part in (p0, *independent.values()) if not part), None)
            self.put(WHOLE, "p0", whole if lacking is None else lacking)
        return list(multiples)

    def _adults(self, stratum: str) -> None:
        trawls = self.frames["trawls"]
        trawls = trawls if stratum == WHOLE else trawls[trawls["stratum"] == stratum]
        mean, covariance = adult_parameters(trawls)
        published = self.published.get((stratum, "weight"))
        scaled = published and trawls[["weight", "fecundity"]].notna().all(axis=1).any()
        if published and scaled:
            mean, covariance = at_weight(mean, covariance, published.value, published.cv)
        why = "no mature females were sampled" if len(trawls) else "no trawls"
        for name in POWERS.index:
            computed = Estimate.with_variance(mean[name], covariance.loc[name, name])
            if name == "sex_ratio" and computed and not trawls["weighed"].all():
                weighting = "weighted by numbers of fish, for want of sample weights"
                computed = replace(computed, why=weighting)
            lacking = f"no {name} was measured" if trawls["mature"].any() else why
            chosen = self.put(stratum, name, computed if computed else Estimate(why=lacking))
            # A published weight that has scaled the fecundity keeps its covariance with it.
            if chosen is not computed and not (name == "weight" and scaled):
                mean[name], covariance.loc[name], covariance[name] = chosen.value, 0.0, 0.0
                covariance.loc[name, name] = chosen.variance if chosen else np.nan
        for divisor, powers in BIOMASSES.values():
            names = powers.index
            gaps = [each.why for name in names if not (each := self.found[stratum, name])]
            if gaps or not mean[names].all():
                why = gaps[0] if gaps else "no female had just spawned"
                self.put(stratum, divisor, Estimate(why=why))
                continue
            slopes = (powers / mean[names]).to_numpy()  # Parker's (1985) delta method
            cv = np.sqrt(np.maximum(slopes @ covariance.loc[names, names].to_numpy() @ slopes, 0))
            self.put(stratum, divisor, Estimate((mean[names] ** powers).prod(), cv))

    def _add_strata(self, name: str, strata: list[str], scaled: list[str]) -> None:
        """The sum over strata. By custom its CV takes them as independent, though they share P0."""
        parts = {stratum: self.found[stratum, name] for stratum in strata}
        lacking = next((part for part in parts.values() if not part), None)
        total = _weighted_sum(parts, dict.fromkeys(strata, 1.0)) if lacking is None else lacking
        if total and len(scaled) > 1:
            values = np.array([parts[stratum].value for stratum in scaled])
            shared = (values.sum() ** 2 - np.sum(values**2)) * self.found[scaled[0], "p0"].cv ** 2
            cv = np.sqrt(total.variance + shared) / total.value
            why = f"CV {cv:.2f} if the strata's shared egg production is allowed for"
            total = replace(total, why=why)
        self.put(WHOLE, f"stratified_{name}", total)


def _weighted_sum(parts: dict[str, Estimate], weights: Any) -> Estimate:
    return Estimate.with_variance(
        sum(weights[name] * part.value for name, part in parts.items()),
        sum(weights[name] ** 2 * part.variance for name, part in parts.items()),
    )


def against_published(summaries: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """Each `published_*` value beside the one that its own inputs give."""
    published = summaries[summaries["quantity"].str.startswith("published_")]
    published = published.assign(
        quantity=published["quantity"].str.removeprefix("published_"), published=published["value"]
    )
    keys = ["year", "stratum", "quantity"]
    both = published[[*keys, "published"]].merge(estimates[[*keys, "value"]], how="left")
    base = both["published"].where(both["published"] > 0, 1)
    return both.assign(difference=(both["value"] - both["published"]) / base)
