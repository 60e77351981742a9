"""Raise monthly port samples to catch at age, as in Hill et al. (2006)."""

import calendar
from pathlib import Path

import numpy as np
import pandas as pd

from pilchard.data.folder import span
from pilchard.data.layouts import name_key
from pilchard.data.schema import MAX_AGES
from pilchard.data.tables import AMOUNT, POSITIVE, Number, read_table
from pilchard.errors import bad_input, suggest


def _read(
    path: Path, keys: list[str], numbers: dict[str, Number], decimal: str, notes: list[str]
) -> pd.DataFrame:
    table = read_table(
        path, ["year", "month", "fleet", *keys], numbers, decimal=decimal, unique=False
    )
    frame = table.frame
    table.refuse_blanks(*numbers)
    notes += table.notes
    return frame.assign(
        time=(12 * frame["year"] + frame["month"] - 1).astype(int), key=frame["fleet"].map(name_key)
    )


def _months(times: list[int]) -> str:
    return ", ".join(f"{calendar.month_abbr[time % 12 + 1]} {time // 12}" for time in times)


def raise_samples(
    samples_path: Path, landings_path: Path, plus_group: int | None, first_month: int, decimal: str
) -> dict[str, pd.DataFrame]:
    """Each month's landed weight is split by the sampled weight at age, and divided by mean weight.

    That is landings x fish sampled at age / weight sampled. A month with no sample pools the two
    beside it; if they have none either, the nearest sampled months of the same model year.
    """
    if not 1 <= first_month <= 12:
        raise bad_input("options", "key first_month", "must be from 1 to 12. Change it.")
    if plus_group is not None and plus_group < 1:
        raise bad_input("options", "key plus_group", "must be an age of 1 or more. Change it.")
    notes: list[str] = []
    fish = _read(samples_path, ["age"], {"weight": POSITIVE}, decimal, notes)
    landings = _read(landings_path, [], {"landings": AMOUNT}, decimal, notes)
    oldest = plus_group or fish["age"].max()
    for row, age in fish.loc[fish["plus"] & (fish["age"] < oldest), ["row", "age"]].to_numpy():
        problem = (
            f"age {age}+ cannot be split into the ages up to {oldest}. Set the plus group to {age}."
        )
        raise bad_input(samples_path, f"row {row}", problem)
    for row, age in fish.loc[fish["age"] > MAX_AGES, ["row", "age"]].to_numpy():
        raise bad_input(samples_path, f"row {row}", f"an age of {age} is impossible. Correct it.")
    for row in landings["row"][landings.duplicated(["key", "time"])]:
        raise bad_input(
            landings_path, f"row {row}", "repeats a fleet and month. Keep one, or add them up."
        )
    for row, fleet in fish.loc[~fish["key"].isin(landings["key"]), ["row", "fleet"]].to_numpy():
        raise bad_input(
            samples_path,
            f"row {row}",
            f"'{fleet}' has no landings. {suggest(fleet, landings['fleet'].unique())}",
        )
    fish["age"] = fish["age"].clip(upper=plus_group).astype(int)
    ages = range(fish["age"].min(), oldest + 1)
    for frame in (fish, landings):
        frame["year"] = (frame["time"] - first_month + 1) // 12
    landings["fleet"] = landings.groupby("key")["fleet"].transform("first")
    notes += _gaps(fish, landings, first_month)
    numbers, weights = [], []
    for (fleet, year), months in landings.groupby(["fleet", "year"]):
        own = fish[fish["key"] == name_key(str(fleet))]
        raised = _raise_year(own, months[months["landings"] > 0], ages, f"{fleet}, {year}", notes)
        if raised is not None:
            where = {"year": year, "fleet": fleet, "age": list(ages)}
            numbers.append(
                pd.DataFrame(
                    where
                    | {
                        "number": raised["number"].to_numpy(),
                        "sample_size": (own["year"] == year).sum(),
                    }
                )
            )
            weights.append(
                pd.DataFrame(where | {"weight": (raised["landed"] / raised["number"]).to_numpy()})
            )
    if not numbers:
        raise bad_input(
            samples_path, "", "no sample falls in a year with landings. Check the years and fleets."
        )
    tables = {
        "catch_at_age": pd.concat(numbers, ignore_index=True),
        "landings": landings.groupby(["year", "fleet"], as_index=False)["landings"].sum(),
        "catch_weight": pd.concat(weights, ignore_index=True),
    }
    for table in tables.values():
        table.attrs["notes"] = notes
    return tables


def _gaps(fish: pd.DataFrame, landings: pd.DataFrame, first_month: int) -> list[str]:
    """Notes on years that the landings cover in part, or not at all."""
    notes, keys = [], ["key", "year"]
    ends = {"start": (landings["time"].idxmin(), 0), "end": (landings["time"].idxmax(), 11)}
    for verb, (at, month) in ends.items():
        time, year = landings["time"][at], landings["year"][at]
        if (time - first_month + 1) % 12 != month:
            notes.append(
                f"The landings {verb} in {_months([time])}, so the totals of {year} may be of "
                "part of a year. If so, leave it out of the assessment."
            )
    landed = pd.MultiIndex.from_frame(fish[keys]).isin(pd.MultiIndex.from_frame(landings[keys]))
    for fleet, rows in fish[~landed].groupby("fleet"):
        notes.append(f"{fleet}: {span(rows['year'])} has no landings, so its samples are not used.")
    return notes


def _raise_year(
    fish: pd.DataFrame, months: pd.DataFrame, ages: range, label: str, notes: list[str]
) -> pd.DataFrame | None:
    """The `number` and weight `landed` at each age, or None if the year cannot be raised."""
    sampled = np.unique(fish["time"][fish["year"].isin(months["year"])])
    if not sampled.size:
        notes += [f"{label}: there are no samples, so it has no catch at age."] * (not months.empty)
        return None
    if unused := sorted(set(sampled) - set(months["time"])):
        notes.append(f"{label}: {_months(unused)} has samples but no landings.")
    total = pd.DataFrame(0.0, ages, ["number", "landed"])
    borrowed: dict[str, list[int]] = {"adjacent": [], "nearest": []}
    for time, landed in zip(months["time"], months["landings"], strict=True):
        distance = (fish["time"] - time).abs()
        reach = distance.min()
        if reach <= 1:
            sample = fish[distance == reach]
        else:
            sample = fish[(distance == np.abs(sampled - time).min()) & fish["time"].isin(sampled)]
        if reach:
            borrowed["adjacent" if reach == 1 else "nearest"].append(time)
        at_age = sample.groupby("age")["weight"].agg(number="size", landed="sum")
        total += at_age.reindex(ages, fill_value=0) * landed / sample["weight"].sum()
    notes += [
        f"{label}: {_months(times)} took the samples of the {source} months."
        for source, times in borrowed.items()
        if times
    ]
    return total
