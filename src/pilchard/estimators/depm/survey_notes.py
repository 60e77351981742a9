"""Notes on what an egg survey's estimates leave out, borrow or contradict."""

import pandas as pd

from pilchard.errors import span
from pilchard.estimators.depm.adults import POWERS
from pilchard.estimators.depm.classical import against_published
from pilchard.estimators.depm.plausible_values import check_fecundity
from pilchard.estimators.depm.survey_reading import WHOLE, EggTables


def note_cautions(tables: EggTables, classical: pd.DataFrame, fitted: pd.DataFrame) -> None:
    published = tables["summaries"]
    summarised = fitted["year"][fitted["quantity"] == "specific_fecundity"]
    adults = published["quantity"].isin([*POWERS.index, "specific_fecundity"])
    eggs = published["quantity"].isin(["p0", "mortality", "empty_tows"])
    unused = (adults & ~published["year"].isin(summarised) & (published["shared"] == "")) | (
        eggs & published["year"].isin(tables["tows"]["year"])
    )
    for quantity, rows in published[unused].groupby("quantity"):
        tables.notes.append(
            f"The published {quantity} of {span(rows['year'])} is not in the Bayesian fit, which "
            "takes a year's samples, or else its values for the whole area."
        )
    if len(rising := classical.query("quantity == 'mortality' and value <= 0")):
        tables.notes.append(
            f"Egg counts rise with age in {span(rising['year'])}, so the classical mortality is "
            "negative, and the classical production and biomass are doubtful."
        )


def note_unmeasured(
    tables: EggTables, surveys: pd.DataFrame, batches: pd.DataFrame, fitted: pd.DataFrame
) -> None:
    """What the Bayesian fit must take from other years or from a prior."""
    measured = {*batches["year"], *fitted["year"][fitted["quantity"] == "specific_fecundity"]}
    groups = surveys["group"][surveys["year"].isin(measured)]
    trawled = set(tables["trawls"]["year"])
    if not measured:
        tables.notes.append(
            "No year has a usable measure of eggs per gram of female, so the Bayesian biomass "
            "rests on the prior for relative_fecundity."
        )
    elif lacking := set(surveys["year"][~surveys["group"].isin(groups)]) & trawled:
        tables.notes.append(
            f"The trawls of {span(lacking)} have no counts of eggs with a weight, so the "
            "Bayesian fit takes eggs per gram from the other years."
        )
    keys, tows = ["year", "stratum"], tables["tows"]
    seen = pd.concat([tows[keys], fitted[fitted["quantity"] == "density_ratio"][keys]])
    strata = tables["strata"]
    tables.note(
        "strata",
        strata["year"].isin(tows["year"])
        & ~pd.MultiIndex.from_frame(strata[keys]).isin(pd.MultiIndex.from_frame(seen)),
        "this stratum has no tows and no usable density ratio, so the Bayesian fit gives it a "
        "density like that of the others. If it had no eggs, remove it.",
    )


def note_mismatches(tables: EggTables, classical: pd.DataFrame, trawls: pd.DataFrame) -> None:
    """Published values that disagree with the rest by enough to suggest another unit or other fish."""
    published, keys = tables["summaries"], ["year", "stratum"]
    compared = against_published(published, classical)
    times = (compared["value"] / compared["published"]).where(compared["published"] > 0)
    far = compared[(times > 1.5) | (times < 1 / 1.5)]
    for quantity, rows in far.groupby("quantity"):
        tables.notes.append(
            f"The {quantity} of {span(rows['year'])} is {times[rows.index].median():.3g} times "
            "the published one. Check the units of area and weight, and that p0 is per "
            f"{tables.config.eggs.unit_area:g} m2 (eggs.unit_area)."
        )
    weights = classical[classical["quantity"] == "weight"]
    single = ~published["year"].isin(tables["strata"]["year"][tables["strata"].duplicated("year")])
    rows = published.assign(stratum=published["stratum"].mask(single, WHOLE))
    weight = rows[keys].merge(weights, how="left", on=keys)["value"].set_axis(rows.index)
    has_weight = rows["quantity"].eq("weight").groupby([rows[key] for key in keys]).transform("any")
    alone = (rows["quantity"] == "fecundity") & ~has_weight
    check_fecundity(tables, "summaries", (rows["value"] / weight).where(alone))
    own = trawls.groupby("year")["fecundity"].mean()
    tables.note(
        "summaries",
        alone & ((rows["value"] / rows["year"].map(own) - 1).abs() > 0.2),
        "this fecundity differs from the trawls' by over 20%, yet is divided by their weight. If "
        "it is of other fish, give their weight too.",
    )
