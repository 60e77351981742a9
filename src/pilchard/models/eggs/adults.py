"""Classical estimates of the adult parameters (Picquelle and Stauffer 1985)."""

import numpy as np
import pandas as pd

from pilchard.data.eggs.read import EggTables

# Powers of each parameter in daily specific fecundity, R S F / W.
POWERS = pd.Series({"weight": -1, "fecundity": 1, "spawning_fraction": 1, "sex_ratio": 1})
MIN_REGRESSION = 5


def _line(
    females: pd.DataFrame, usable: pd.Series, column: str, year: int, notes: list[str]
) -> tuple:
    """`column` on ovary-free weight: from the year's own females if there are enough, else all."""
    own = usable & (females["year"] == year)
    rows = females[own if own.sum() >= MIN_REGRESSION else usable]
    if len(rows) < 3 or rows["ovary_free_weight"].nunique() < 2:
        return np.nan, np.nan, rows
    if own.sum() < MIN_REGRESSION:
        notes.append(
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
            intercept, slope, _ = _line(
                females, females["hydrated"] == 0, "weight", year, tables.notes
            )
            corrected.loc[hydrated, "weight"] = intercept + slope * size[hydrated]
        stated = trawls["fecundity"][trawls["year"] == year]
        if own["fecundity"].isna().all() and stated.notna().any():
            continue  # the year's own trawl means are better than other years' regression
        intercept, slope, rows = _line(
            females, females["fecundity"].notna(), "fecundity", year, tables.notes
        )
        corrected.loc[own.index, "predicted"] = predicted = intercept + slope * size
        if np.isfinite(slope):
            x = rows["ovary_free_weight"]
            variance = np.sum((rows["fecundity"] - intercept - slope * x) ** 2) / (len(x) - 2)
            leverage = 1 / len(x) + (size.mean() - x.mean()) ** 2 / np.sum((x - x.mean()) ** 2)
            corrected.loc[own.index, "prediction_cv"] = (
                np.sqrt(variance * leverage) / predicted.mean()
            )
    problem = (
        "correcting this hydrated female's weight needs three that are not hydrated. Add them."
    )
    tables.refuse("females", corrected["weight"].isna(), problem)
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
    means = trawls.assign(
        weight=by_trawl["weight"].mean().reindex(trawls.index).fillna(trawls["weight"]),
        fecundity=by_trawl["predicted"].mean().reindex(trawls.index).fillna(trawls["fecundity"]),
        prediction_cv=by_trawl["prediction_cv"].mean(),
        spawning_fraction=spawners / adjusted.where(adjusted > 0),
        weight_size=trawls["mature"],
        fecundity_size=trawls["mature"],
        spawning_fraction_size=adjusted,
    ).reset_index()
    weighed = means["sample_weight"].notna().groupby(means["year"]).transform("all")
    means["sex_ratio_size"] = means["sample_weight"].where(weighed, means["fish"])
    means["weighed"] = weighed
    for name in ("weight", "fecundity"):
        means[name] = means[name].where(means["mature"] > 0)
        tables.refuse(
            "trawls",
            (means[name] <= 0).to_numpy(),
            f"its mature females have a {name} of 0. Correct it, or leave it blank.",
        )
    return means


def adult_parameters(trawls: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """Ratio means over trawls, and their covariance. NaN where the trawls cannot give one."""
    values = trawls[POWERS.index].astype(float)
    sizes = trawls[POWERS.index + "_size"].set_axis(POWERS.index, axis=1).astype(float)
    sizes = sizes.where(values.notna(), 0)
    shares = sizes / sizes.sum().where(sizes.sum() > 0)
    mean = (shares * values).sum(min_count=1)
    deviations, used = (shares * (values - mean)).fillna(0), (sizes > 0).sum()
    # Trawls with mature females count for every parameter that they could have measured.
    count = used.where(used < 2, np.maximum(used, (trawls["mature"] > 0).sum()))
    deviations *= np.sqrt(count / (count - 1).where(count > 1))
    covariance = pd.DataFrame(
        deviations.to_numpy().T @ deviations.to_numpy(), POWERS.index, POWERS.index
    )
    covariance.loc[count < 2] = covariance.loc[:, count < 2] = np.nan
    covariance.loc["fecundity", "fecundity"] += (
        np.nan_to_num(trawls["prediction_cv"].mean() * mean["fecundity"]) ** 2
    )
    return mean, covariance
