"""Raise monthly port samples to catch at age, as in Hill et al. (2006)."""

import calendar
from pathlib import Path

import numpy as np
import pandas as pd

from pilchard.config.stock_units import FISH
from pilchard.errors import bad_input, bad_option, span, suggest
from pilchard.estimators.port_records import read_fish, read_landings
from pilchard.tables.suspects import listed, rows_of
from pilchard.tables.units import KILOGRAMS

# The number of fish aged is noted where the raising gives them less than this share of their worth.
UNEVEN = 0.25


def _months(times: list[int]) -> str:
    return ", ".join(f"{calendar.month_abbr[time % 12 + 1]} {time // 12}" for time in times)


def raise_samples(
    samples_path: Path, landings_path: Path, plus_group: int | None, first_month: int, decimal: str
) -> dict[str, pd.DataFrame]:
    """Each month's landed weight is split by the sampled weight at age, and divided by mean weight.

    That is landings x fish sampled at age / weight sampled. A month with no sample pools the
    nearest sampled months of the same model year: those of another year are past a birthday.
    """
    if not 1 <= first_month <= 12:
        raise bad_option("first_month", "must be from 1 to 12. Change it.")
    if plus_group is not None and plus_group < 1:
        raise bad_option("plus_group", "must be an age of 1 or more. Change it.")
    sampled = read_fish(samples_path, first_month, decimal)
    landed = read_landings(landings_path, first_month, decimal)
    fish, landings, notes = sampled.frame, landed.frame, [*sampled.notes, *landed.notes]
    factor = _unit_of_numbers(landed.units.get("landings"), sampled.units.get("weight"), notes)
    oldest = plus_group or fish["age"].max()
    for row, age in fish.loc[fish["plus"] & (fish["age"] < oldest), ["row", "age"]].to_numpy():
        problem = f"age {age}+ cannot be split into the ages up to {oldest}."
        raise sampled.error(row, f"{problem} Set the plus group to {age}.")
    for row, fleet in fish.loc[~fish["key"].isin(landings["key"]), ["row", "fleet"]].to_numpy():
        remedy = suggest(fleet, landings["fleet"].unique())
        raise sampled.error(row, f"'{fleet}' has no landings. {remedy}")
    fish["age"] = fish["age"].clip(upper=plus_group).astype(int)
    ages = range(fish["age"].min(), oldest + 1)
    notes += _gaps(fish, landings, first_month)
    numbers, weights = [], []
    for (fleet, year), months in landings.groupby(["fleet", "year"]):
        own = fish[(fish["key"] == months["key"].iloc[0]) & (fish["year"] == year)]
        raised = _raise_year(own, months[months["landings"] > 0], f"{fleet}, {year}", notes)
        if raised.any():
            where = pd.DataFrame({"year": year, "fleet": fleet, "age": list(ages)})
            number, mass = (
                amount.groupby(own["age"]).sum().reindex(ages, fill_value=0).reset_index(drop=True)
                for amount in (raised, raised * own["weight"])
            )
            numbers.append(where.assign(number=factor * number, sample_size=(raised > 0).sum()))
            weights.append(where.assign(weight=mass / number))
    if not numbers:
        problem = "no sample falls in a year with landings. Check the years and fleets."
        raise bad_input(samples_path, "", problem)
    tables = {
        "catch_at_age": pd.concat(numbers, ignore_index=True),
        "landings": landings.groupby(["year", "fleet"], as_index=False)["landings"].sum(),
        "catch_weight": pd.concat(weights, ignore_index=True),
    }
    for table in tables.values():
        table.attrs["notes"] = notes
    return tables


def _unit_of_numbers(landings: str | None, weight: str | None, notes: list[str]) -> float:
    """Note what the headers' units make of the numbers, and return the factor to apply to them.

    Landings and weights keep their units. Numbers are their ratio if that is fish, or thousands,
    millions or billions of them, and are otherwise converted to thousands.
    """
    if not (landings or weight):
        return 1.0
    stated = [landings or "t", weight or "kg"]
    given = f"Landings in {stated[0]} and weights in {stated[1]}"
    if not {*stated} <= KILOGRAMS.keys():
        notes.append(
            f"{given} are not both in known units of weight, so the numbers at age are only "
            "landings over weight. Check that the landings are weights, and not counts of fish."
        )
        return 1.0
    fish = KILOGRAMS[stated[0]] / KILOGRAMS[stated[1]]
    named = [name for name, size in FISH.items() if np.isclose(size, fish)]
    if not (landings and weight):
        given += f" (assumed for the {'weights' if landings else 'landings'}, which state no unit)"
    notes.append(f"{given} give numbers at age in {named[0] if named else 'thousand fish'}.")
    return 1.0 if named else fish / FISH["thousand fish"]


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
    for fleet, rows in landings[~landings["key"].isin(fish["key"])].groupby("fleet"):
        notes.append(
            f"'{fleet}' has landings, in {rows_of(rows)}, but no samples in any year. Check the "
            f"spelling: the fleets with samples are {listed(fish['fleet'].unique())}."
        )
    landed = pd.MultiIndex.from_frame(fish[keys]).isin(pd.MultiIndex.from_frame(landings[keys]))
    for fleet, rows in fish[~landed].groupby("fleet"):
        notes.append(f"{fleet}: {span(rows['year'])} has no landings, so its samples are not used.")
    return notes


def _raise_year(
    fish: pd.DataFrame, months: pd.DataFrame, label: str, notes: list[str]
) -> pd.Series:
    """The number landed that each of one fleet's and year's sampled fish stands for."""
    raised = pd.Series(0.0, fish.index)
    if fish.empty or months.empty:
        notes += [f"{label}: there are no samples, so it has no catch at age."] * (not months.empty)
        notes += [f"{label}: its landings are 0, so its samples are not used."] * (not fish.empty)
        return raised
    if unused := sorted(set(fish["time"]) - set(months["time"])):
        notes.append(f"{label}: {_months(unused)} has samples but no landings.")
    borrowed: dict[str, dict[int, float]] = {"adjacent": {}, "nearest": {}}
    for time, landed in zip(months["time"], months["landings"], strict=True):
        distance = (fish["time"] - time).abs()
        if reach := distance.min():
            borrowed["adjacent" if reach == 1 else "nearest"][time] = landed
        sample = distance == reach
        raised[sample] += landed / fish["weight"][sample].sum()
    notes += [
        f"{label}: {_months(list(times))} took the samples of the {source} months of that year, "
        f"for {sum(times.values()) / months['landings'].sum():.0%} of its landings."
        for source, times in borrowed.items()
        if times
    ]
    aged, worth = (raised > 0).sum(), raised.sum() ** 2 / (raised**2).sum()  # Kish's effective size
    if worth < UNEVEN * aged:
        notes.append(
            f"{label}: few of its {aged} fish stand for most of the landings, so they are worth "
            f"at most {worth:.0f} fish sampled evenly. Consider lowering its sample_size."
        )
    return raised
