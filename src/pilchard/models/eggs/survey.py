"""An egg survey ready to fit: its samples, and what stands in for them where they are lacking."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from pilchard.config.bundled import find_model
from pilchard.config.egg_survey_file import EggSurveyFile
from pilchard.errors import span
from pilchard.estimators.depm.adults import corrected_females, trawl_means
from pilchard.estimators.depm.classical import against_published, classical_estimates
from pilchard.estimators.depm.egg_ages import counts_by_age
from pilchard.estimators.depm.survey_notes import note_cautions, note_mismatches, note_unmeasured
from pilchard.estimators.depm.survey_reading import WHOLE, EggTables, read_egg_tables
from pilchard.models.inputs import Inputs, read_sources
from pilchard.priors.catalogue import CATALOGUE
from pilchard.priors.resolve import Member, read_priors

# A quantity that is pooled over years has a typical value, and an SD `<name>_sd` between years.
POOLED = ("egg_mortality", "spawning_odds", "female_share", "female_weight", "relative_fecundity")


@dataclass(frozen=True)
class EggSamples:
    """The tables that the model reads, with the classical estimates beside them.

    `summaries` has one row per published estimate that is fitted: `year`, `quantity`, `value`, `cv`.
    `strata` has `empty_tows`, and `surveys` each year's `month` and the `group` that shares its adults.
    """

    config: EggSurveyFile
    frames: dict[str, pd.DataFrame]

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.frames[name]

    @property
    def years(self) -> list[int]:
        return list(self["surveys"]["year"])

    def parameters(self) -> dict[str, list[Member]]:
        """Those of the observation model. What explains egg production adds its own."""
        names = [*POOLED, *(f"{name}_sd" for name in POOLED)]
        trawls, counts = self["trawls"], self["counts"]
        needs = {
            "egg_patchiness": len(counts) or self["strata"]["empty_tows"].any(),
            "egg_age_concentration": counts["count"].any(),
            "stratum_sd": self["strata"].duplicated("year").any(),
            "spawning_concentration": len(trawls),
            "sex_concentration": len(trawls),
            "trawl_weight_sd": trawls["weight"].notna().any(),
            "fecundity_sd": len(self["batches"]),
            "fecundity_exponent": len(self["batches"]),
            "borrowed_fecundity_sd": self["surveys"].duplicated("group").any(),
        }
        return {name: [()] for name in CATALOGUE if name in names or needs.get(name)}


@dataclass(frozen=True, repr=False, kw_only=True)
class EggSurvey(Inputs):
    samples: EggSamples

    @property
    def config(self) -> EggSurveyFile:
        return self.samples.config


def load_survey(survey: str | PathLike[str]) -> EggSurvey:
    path = find_model(survey, "depm")
    tables = read_egg_tables(path)
    samples, config = prepare(tables), tables.config
    files = {"survey": path} | ({"priors": path.parent / config.priors} if config.priors else {})
    needed: dict[str, list[Member]] = {"egg_production": [()], "egg_production_sd": [()]}
    needed |= samples.parameters()
    if len(samples.years) == 1:
        del needed["egg_production_sd"]
    priors, notes = read_priors(files.get("priors"), needed)
    texts, digests = read_sources(files)
    return EggSurvey(
        path.stem, priors, tables.notes + notes, texts, digests | tables.digests, samples=samples
    )


def prepare(tables: EggTables) -> EggSamples:
    counts, females = counts_by_age(tables), corrected_females(tables)
    trawls = trawl_means(tables, females)
    classical = classical_estimates(tables, counts, trawls)
    surveys = tables["strata"].groupby("year", as_index=False)["month"].first()
    published = tables["summaries"]
    shared = published[published["shared"] != ""].set_index("year")["shared"]
    surveys["group"] = [shared.get(year, str(year)) for year in surveys["year"]]
    strata = _strata(tables, counts)
    # The females' own counts of eggs, or else each trawl's mean, which is worth as many females.
    counted = females[females["fecundity"].notna()].assign(
        size=1.0, label=lambda rows: "row " + rows["row"].astype(str)
    )
    regressed = females["year"][females[["fecundity", "predicted"]].notna().any(axis=1)]
    means = trawls[
        trawls[["fecundity", "weight"]].notna().all(axis=1) & ~trawls["year"].isin(regressed)
    ]
    listed = pd.MultiIndex.from_frame(trawls[["year", "trawl"]]).isin(
        pd.MultiIndex.from_frame(females[["year", "trawl"]])
    )
    tables.note(
        "trawls",
        (trawls["fecundity"].notna() & trawls["year"].isin(regressed)).to_numpy() & ~listed,
        "this mean fecundity is not in the Bayesian fit, which takes that year's single females.",
    )
    batches = pd.concat([counted, means.assign(size=means["mature"], label=means["trawl"])])
    every_trawl = trawls
    trawls = trawls[~trawls["year"].isin(_summarised_years(tables, classical, trawls, batches))]
    summaries = _summaries(tables, classical, strata, surveys, trawls)
    note_cautions(tables, classical, summaries)
    note_unmeasured(tables, surveys, batches, summaries)
    note_mismatches(tables, classical, every_trawl)
    frames = {
        "surveys": surveys,
        "strata": strata,
        "counts": counts,
        "trawls": trawls[trawls["fish"] > 0].drop(columns=["row"]),
        "batches": batches[["year", "label", "weight", "fecundity", "size"]],
        "summaries": summaries,
        "classical": classical,
        "published": against_published(published, classical),
    }
    return EggSamples(
        tables.config, {name: frame.reset_index(drop=True) for name, frame in frames.items()}
    )


def _strata(tables: EggTables, counts: pd.DataFrame) -> pd.DataFrame:
    """A year with no tow-level data is one stratum: only its total is known."""
    strata = tables["strata"][["year", "stratum", "area"]]
    published = tables["summaries"]
    towed = strata["year"].isin(counts["year"])
    merged = strata[~towed].groupby("year", as_index=False)["area"].sum().assign(stratum=WHOLE)
    empty = published[published["quantity"] == "empty_tows"].groupby("year")["value"].sum()
    merged["empty_tows"] = merged["year"].map(empty).fillna(0)
    return pd.concat([strata[towed].assign(empty_tows=0.0), merged]).sort_values(
        "year", kind="stable"
    )


def _summarised_years(
    tables: EggTables, classical: pd.DataFrame, trawls: pd.DataFrame, batches: pd.DataFrame
) -> set[int]:
    """Years whose trawls measured no eggs per gram, but that have a classical specific fecundity.

    Their classical specific fecundity already holds what the trawls tell, so it replaces them.
    """
    published = tables["summaries"].query("quantity in ('fecundity', 'specific_fecundity')")
    usable = classical.query("stratum == @WHOLE and quantity == 'specific_fecundity' and cv > 0")
    stated = {*published["year"], *tables["trawls"].dropna(subset="fecundity")["year"]}
    years = set(trawls["year"]) & stated & set(usable["year"])
    if years := years - set(batches["year"]):
        tables.notes.append(
            f"The trawls of {span(list(years))} give no fecundity with a weight, so the Bayesian "
            "fit takes the classical specific fecundity in their place."
        )
    return years


def _summaries(
    tables: EggTables,
    classical: pd.DataFrame,
    strata: pd.DataFrame,
    surveys: pd.DataFrame,
    trawls: pd.DataFrame,
) -> pd.DataFrame:
    """Classical estimates for what has no samples of its own. One that years share counts once."""
    whole = classical[(classical["stratum"] == WHOLE) & (classical["value"] > 0)]
    towed = whole["year"].isin(tables["tows"]["year"])
    sampled = surveys["group"][surveys["year"].isin(trawls["year"][trawls["mature"] > 0])]
    groups = surveys[~surveys["group"].isin(sampled)].drop_duplicates("group")
    eggs = whole["quantity"].isin(["egg_production", "mortality"]) & ~towed
    adults = (whole["quantity"] == "specific_fecundity") & whole["year"].isin(groups["year"])
    # A stratum with no tows of its own is tied to the others by the pump.
    untowed = ~pd.MultiIndex.from_frame(classical[["year", "stratum"]]).isin(
        pd.MultiIndex.from_frame(tables["tows"][["year", "stratum"]])
    )
    pumped = classical[(classical["quantity"] == "density_ratio") & untowed]
    fitted = pd.concat([whole[eggs | adults], pumped[pumped["year"].isin(tables["tows"]["year"])]])
    usable = (fitted["cv"] > 0) & (fitted["value"] > 0)
    for quantity, rows in fitted[~usable].groupby("quantity"):
        tables.notes.append(
            f"The {quantity} of {span(rows['year'])} is 0 or has no CV, so the Bayesian "
            "fit omits it."
        )
    fitted = fitted[usable]
    seen = {*tables["tows"]["year"], *strata["year"][strata["empty_tows"] > 0]}
    if unseen := sorted(
        set(surveys["year"]) - seen - set(fitted["year"][fitted["quantity"] == "egg_production"])
    ):
        tables.notes.append(
            f"{span(unseen)} has no usable egg data, so its production comes from the model alone."
        )
    return fitted[["year", "stratum", "quantity", "value", "cv"]]


def survey_times(samples: EggSamples, first_month: int) -> tuple[np.ndarray, np.ndarray]:
    """Each survey's model year, and the fraction of it that has passed by mid-month."""
    months = samples["surveys"]["year"] * 12 + samples["surveys"]["month"] - first_month + 0.5
    year, elapsed = np.divmod(months.to_numpy(dtype=float), 12)
    return year.astype(int), elapsed / 12


def read_for_assessment(
    path: Path, years: tuple[int, int], first_month: int
) -> tuple[EggSamples, EggTables]:
    """The surveys that fall within a model's years."""
    tables = read_egg_tables(path)
    strata = tables["strata"]
    month = strata.groupby("year")["month"].transform("first")
    tables.refuse(
        "strata",
        month.isna(),
        "month is missing. An assessment needs it to place the survey in its year.",
    )
    inside = (strata["year"] - (month < first_month)).between(*years)
    if not inside.any():
        raise tables.error(
            "data.strata", "no survey falls within the assessment's years. Check them."
        )
    if not inside.all():
        left_out = span(strata["year"][~inside])
        tables.notes.append(
            f"The egg surveys of {left_out} fall outside the model's years and are not used."
        )
    for name, frame in tables.frames.items():
        if "year" in frame:
            tables.frames[name] = frame[frame["year"].isin(strata["year"][inside])]
    return prepare(tables), tables
