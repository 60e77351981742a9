"""Read and check port samples and their monthly landings."""

from pathlib import Path

import numpy as np
import pandas as pd

from pilchard.config.model_file import MAX_AGES
from pilchard.errors import bad_input
from pilchard.tables.cells import MISSING, SEASON, parse_age, parse_year
from pilchard.tables.layouts import name_key
from pilchard.tables.reading import AMOUNT, POSITIVE, Number, Table, read_table
from pilchard.tables.suspects import check_codes, check_jumps, check_weights, listed, rows_of

# What age readers write for an otolith that they could not read.
UNREAD = {*MISSING, "?", "-1", "-9", "-99", "-999", "999", "9999"}
# These are codes too, unless other fish are nearly as old.
AGE_CODES = (88, 98, 99)


def read_fish(path: Path, first_month: int, decimal: str) -> Table:
    """The fish that were aged: `time`, `year`, `fleet`, its `key`, `age`, `plus` and `weight`."""
    table = _read(path, "weight", POSITIVE, ["age"], first_month, decimal)
    fish = _aged(table)
    Table(path, fish).refuse_blanks("weight")
    for row, age in fish.loc[fish["age"] > MAX_AGES, ["row", "age"]].to_numpy():
        raise table.error(row, f"an age of {age} is impossible. Correct it.")
    notes = [*table.notes, *_note_odd_ages(path, fish), *check_codes(path, fish, ["weight"])]
    typical = fish.groupby("age")["weight"].transform("median")
    # An age with few fish has no median to trust, so its fish need only be within reach of the others.
    few = fish.groupby("age")["weight"].transform("size") < 3
    low, high = fish["weight"].quantile([0.25, 0.75])
    typical = typical.mask(few, fish["weight"].clip(low / 8, high * 8))
    older = fish["age"] > 0  # the youngest fish grow many times over
    notes += check_weights(path, fish[older], "weight", typical[older], "its age")
    return Table(path, fish, notes, units=table.units)


def read_landings(path: Path, first_month: int, decimal: str) -> Table:
    """One row for each fleet and month: `time`, `year`, `fleet`, its `key`, and `landings`."""
    table = _read(path, "landings", AMOUNT, [], first_month, decimal)
    table.refuse_blanks("landings")
    frame = table.frame
    repeated = frame.duplicated(["key", "time"])
    table.refuse(repeated, "repeats a fleet and month. Keep one, or add them up.")
    frame["fleet"] = frame.groupby("key")["fleet"].transform("first")
    table.notes.extend(check_codes(path, frame, ["landings"]))
    for fleet, own in frame.groupby("fleet"):
        largest = own.groupby("year")["landings"].max()
        table.notes.extend(check_jumps(path, largest, f"the best month's landings of {fleet}", 200))
    return table


def _read(
    path: Path, column: str, kind: Number, labels: list[str], first_month: int, decimal: str
) -> Table:
    """`time` counts calendar months, and `year` is the model's."""
    table = read_table(
        path,
        ["year", "month", "fleet"],
        {column: kind},
        labels=["year", *labels],  # the year as it is written, which may be a fishing season
        decimal=decimal,
        unique=False,
        converted=[column],
    )
    frame = table.frame
    in_season = frame["year"].map(lambda year: bool(SEASON.fullmatch(year)))
    if first_month == 1:
        for row, year in frame.loc[in_season, ["row", "year"]].to_numpy():
            problem = (
                f"{year} spans two calendar years, but the model's year starts in January. Set "
                "the first month of the fishing season, or write calendar years."
            )
            raise table.error(row, problem)
    years = frame["year"].map(parse_year) + (in_season & (frame["month"] < first_month))
    frame["time"] = (12 * years + frame["month"] - 1).astype(int)
    frame["year"] = (frame["time"] - first_month + 1) // 12
    frame["key"] = frame["fleet"].map(name_key)
    return table


def _aged(table: Table) -> pd.DataFrame:
    """The fish that have an age. The others are named in a note."""
    frame, ages = table.frame, {}
    for row, text in frame.drop_duplicates("age")[["row", "age"]].to_numpy():
        if text.casefold().removesuffix(".0").removesuffix(",0") not in UNREAD:
            try:
                ages[text] = parse_age(text)
            except ValueError as error:
                problem = f"{error} Leave it blank if the fish could not be aged."
                raise bad_input(table.path, f"row {row}, column 'age'", problem) from None
    oldest = max((age for age, _ in ages.values() if age not in AGE_CODES), default=0)
    ages = {text: age for text, age in ages.items() if age[0] <= 1.25 * oldest}
    if not ages:
        raise bad_input(table.path, "", "no fish has an age. Add a column 'age', or fill it in.")
    aged = frame["age"].isin(ages)
    if len(unread := frame[~aged]):
        codes = listed(repr(text) if text else "blank" for text in unread["age"].unique())
        table.notes.append(
            f"{table.path.name}, {rows_of(unread)}: an age of {codes} is taken to mean that the "
            f"fish was not aged, so {len(unread)} of {len(frame)} fish are left out."
        )
    fish = frame[aged]
    years, plus = zip(*(ages[text] for text in fish["age"]), strict=True)
    return fish.assign(age=list(years), plus=list(plus))


def _note_odd_ages(path: Path, fish: pd.DataFrame) -> list[str]:
    """Ages that may be codes or slips, but may be real."""
    counts = fish["age"].value_counts().sort_index()
    ages = counts.index.to_numpy()
    before = np.append(ages[0], ages[:-1])
    share_older = counts[::-1].cumsum()[::-1].to_numpy() / len(fish)
    far = (ages - before >= np.maximum(4, 0.75 * before)) & (share_older < 0.5)
    doubts = {}
    if far.any():
        beyond = ages[ages >= ages[far][0]]
        doubts[f"is far beyond the other ages, which end at {before[far][0]}"] = beyond
    elif ages[-1] in (9, *AGE_CODES) and len(ages) > 3 and not fish["plus"].any():
        beside = counts[(ages >= ages[-1] - 3) & (ages < ages[-1])].sum()
        if counts.iloc[-1] > max(3 * beside, 2):
            doubts["is far commoner than the ages before it"] = ages[-1:]
    weights = fish.groupby("age")["weight"].median()
    if ages[0] == 0 and len(ages) > 1 and counts[0] >= 3 and weights[0] > 1.1 * weights.iloc[1]:
        doubts[f"is given to fish that are heavier than those of age {ages[1]}"] = ages[:1]
    return [
        f"{path.name}, {rows_of(fish[fish['age'].isin(odd)])}: an age of {listed(odd)} {doubt}. "
        "It is used as it stands. If it marks fish that were not aged, leave their age blank."
        for doubt, odd in doubts.items()
    ]
