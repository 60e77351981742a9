"""Classical estimates of the adult parameters (Picquelle and Stauffer 1985)."""

import numpy as np
import pandas as pd

from pilchard.errors import span
from pilchard.estimators.depm.plausible_values import check_fecundity
from pilchard.estimators.depm.survey_tables import EggTables

# Powers of each parameter in daily specific fecundity, R S F / W.
POWERS = pd.Series({"weight": -1, "fecundity": 1, "spawning_fraction": 1, "sex_ratio": 1})
MIN_REGRESSION = 5


def _line(tables: EggTables, usable: pd.Series, column: str, year: int) -> tuple:
    """`column` on ovary-free weight: from the year's own females if there are enough, else all."""
    females = tables["females"]
    own = usable & (females["year"] == year)
    rows = females[own if own.sum() >= MIN_REGRESSION else usable]
    if len(rows) < 3 or rows["ovary_free_weight"].nunique() < 2:
        return np.nan, np.nan, rows
    if own.sum() < MIN_REGRESSION:
        tables.notes.append(
            f"{year}: too few females for a regression of {column}, so those of all years are used."
        )
    slope, intercept = np.polyfit(rows["ovary_free_weight"], rows[column], 1)
    return intercept, slope, rows


def corrected_females(tables: EggTables) -> pd.DataFrame:
    """Females with the weight of hydrated ovaries taken out, and their `predicted` batch fecundity.

    `prediction_cv` is the regression's error at the mean female of that year.
    """
    females, trawls = tables["females"], tables["trawls"]
    corrected = females.assign(predicted=np.nan, prediction_cv=np.nan)
    for year, own in females.groupby("year"):
        size, hydrated = own["ovary_free_weight"], own.index[own["hydrated"] == 1]
        if len(hydrated):
            intercept, slope, _ = _line(tables, females["hydrated"] == 0, "weight", year)
            corrected.loc[hydrated, "weight"] = intercept + slope * size[hydrated]
        stated = trawls["fecundity"][trawls["year"] == year]
        if own["fecundity"].isna().all() and stated.notna().any():
            continue  # the year's own trawl means are better than other years' regression
        intercept, slope, rows = _line(tables, females["fecundity"].notna(), "fecundity", year)
        corrected.loc[own.index, "predicted"] = predicted = intercept + slope * size
        if np.isnan(slope) and own["fecundity"].notna().any():
            tables.notes.append(
                f"{year}: a regression of fecundity needs three females of different weights "
                "whose eggs were counted, so the classical estimate does not use the counts."
            )
        if np.isfinite(slope):
            x = rows["ovary_free_weight"]
            variance = np.sum((rows["fecundity"] - intercept - slope * x) ** 2) / (len(x) - 2)
            leverage = 1 / len(x) + (size.mean() - x.mean()) ** 2 / np.sum((x - x.mean()) ** 2)
            error = np.sqrt(variance * leverage)
            corrected.loc[own.index, "prediction_cv"] = error / predicted.mean()
    problem = "correcting this hydrated female's weight needs three that are not hydrated."
    tables.refuse("females", corrected["weight"].isna(), f"{problem} Add them.")
    tables.note(
        "females",
        corrected["predicted"] <= 0,
        "the regression on ovary-free weight gives a fecundity of 0 or less, which lowers the "
        "classical mean. Check that the females whose eggs were counted span all the sizes.",
    )
    return corrected


def trawl_means(tables: EggTables, females: pd.DataFrame) -> pd.DataFrame:
    """Each trawl's four parameters, with the weight of each in a column `<name>_size`.

    Females spawning on the night of capture are over-sampled, so their number is replaced by the
    mean of the earlier nights'.
    """
    trawls = tables["trawls"].set_index(["year", "trawl"])
    by_trawl = females.groupby(["year", "trawl"])
    spawners = trawls[["day1", "day2"][: tables.config.spawning_nights]].mean(axis=1)
    adjusted = trawls["mature"] - trawls["day0"] + spawners
    listed = by_trawl[["weight", "predicted"]].mean().reindex(trawls.index)
    # A trawl's stated fecundity goes with its stated weight, not with that of a few of its females.
    stated = (
        listed["predicted"].isna()
        & (trawls[["weight", "fecundity"]] > 0).all(axis=1)
        & (by_trawl.size().reindex(trawls.index) < trawls["mature"])
    )
    tables.refuse(
        "trawls",
        listed["predicted"] <= 0,
        "the regression on ovary-free weight gives its females a fecundity of 0 or less. Check "
        "their weights, and add counts of eggs from females of their size.",
    )
    means = trawls.assign(
        weight=listed["weight"].mask(stated).fillna(trawls["weight"]),
        fecundity=listed["predicted"].fillna(trawls["fecundity"]),
        prediction_cv=by_trawl["prediction_cv"].mean(),
        spawning_fraction=spawners / adjusted.where(adjusted > 0),
        weight_size=trawls["mature"],
        fecundity_size=trawls["mature"],
        spawning_fraction_size=adjusted,
    ).reset_index()
    weighed = means["sample_weight"].notna() | (means["fish"] == 0)
    weighed = weighed.groupby(means["year"]).transform("all")
    means["sex_ratio_size"] = means["sample_weight"].fillna(0).where(weighed, means["fish"])
    means["weighed"] = weighed
    for name in ("weight", "fecundity"):
        means[name] = means[name].where(means["mature"] > 0)
        problem = f"its mature females have a {name} of 0. Correct it, or leave it blank."
        tables.refuse("trawls", means[name] <= 0, problem)
    # Those that the tables give side by side have been checked on reading.
    mixed = listed["weight"].notna() & listed["predicted"].isna() & ~stated
    per_gram = means["fecundity"] / means["weight"]
    check_fecundity(tables, "trawls", per_gram.where(mixed.to_numpy()))
    tables.notes += _note_unpaired(means)
    return means


def _note_unpaired(trawls: pd.DataFrame) -> list[str]:
    weighed, counted = trawls["weight"].notna(), trawls["fecundity"].notna()

    def years(some: pd.Series) -> set[int]:
        return set(trawls["year"][some])

    paired = years(weighed & counted)
    apart = (years(weighed) & years(counted)) - paired
    remarks = {
        "Some trawls of {} have a weight but no fecundity, so the classical fecundity is the "
        "others' eggs per gram times the mean weight of all.": paired & years(weighed & ~counted),
        "Some trawls of {} have a fecundity but no weight, so their fecundity is not used. Add "
        "their weights.": paired & years(counted & ~weighed),
        "No trawl of {} has both a weight and a fecundity, so the classical estimate divides the "
        "fecundity of some fish by the weight of others. It is wrong if they differ in size.": apart,
    }
    return [remark.format(span(which)) for remark, which in remarks.items() if which]


def _ratio_mean(values: pd.Series, sizes: pd.Series, trawls: int = 0) -> tuple[float, pd.Series]:
    """A weighted mean, and each trawl's part in its error: their sum of squares is its variance.

    The correction for few trawls counts those with a value, or all the `trawls` if that is more.
    """
    sizes = sizes.astype(float).where(values.notna(), 0)
    used = int((sizes > 0).sum())
    shares = sizes / (sizes.sum() or np.nan)
    mean = (shares * values.astype(float)).sum(min_count=1)
    count = max(used, trawls)
    correction = np.sqrt(count / (count - 1)) if used > 1 else np.nan
    return mean, (shares * (values - mean)).fillna(0) * correction


def adult_parameters(trawls: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """Ratio means over trawls, and their covariance. NaN where the trawls cannot give one.

    Fecundity rises with weight, so F / W must come from the same fish. With a prime for the trawls
    that have both, F = W F' / W', and its error is dF / F = dW / W + dF' / F' - dW' / W'.
    """
    # A trawl whose females were all about to spawn is still a sample of the spawning fraction.
    sampled = {"spawning_fraction": int((trawls["mature"] > 0).sum())}
    mean, errors = pd.Series(np.nan, POWERS.index), pd.DataFrame(index=trawls.index)
    for name in POWERS.index:
        sizes = trawls[f"{name}_size"]
        mean[name], errors[name] = _ratio_mean(trawls[name], sizes, sampled.get(name, 0))
    paired = trawls[["weight", "fecundity"]].notna().all(axis=1)
    if paired.any():
        (eggs, egg_errors), (grams, gram_errors) = (
            _ratio_mean(trawls[name].where(paired), trawls["fecundity_size"])
            for name in ("fecundity", "weight")
        )
        mean["fecundity"] = eggs * (mean["weight"] / grams)
        errors["fecundity"] = mean["fecundity"] * (
            egg_errors / eggs + (errors["weight"] / mean["weight"] - gram_errors / grams)
        )
    parts = errors.to_numpy(dtype=float)
    covariance = pd.DataFrame(parts.T @ parts, POWERS.index, POWERS.index)
    covariance.loc[mean.isna()] = covariance.loc[:, mean.isna()] = np.nan
    regression_error = np.nan_to_num(trawls["prediction_cv"].mean() * mean["fecundity"])
    covariance.loc["fecundity", "fecundity"] += regression_error**2
    return mean, covariance


def at_weight(
    mean: pd.Series, covariance: pd.DataFrame, weight: float, cv: float
) -> tuple[pd.Series, pd.DataFrame]:
    """The parameters with an independent estimate of W, and F moved with it so that F / W stays."""
    names = list(POWERS.index)
    at, by = names.index("fecundity"), names.index("weight")
    new = mean.copy()
    new[["weight", "fecundity"]] *= weight / mean["weight"]
    # In logs, W loses its error and F becomes F / W. Both then gain the error of the new W.
    logs = np.array(covariance / np.outer(mean, mean).clip(1e-300))
    logs[at] -= logs[by]
    logs[:, at] -= logs[:, by]
    logs[by] = logs[:, by] = 0
    logs[np.ix_([at, by], [at, by])] += cv**2
    return new, pd.DataFrame(logs * np.outer(new, new), names, names)
