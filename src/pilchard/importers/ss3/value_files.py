"""Read wtatage.ss, and the values of a .par file."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from pilchard.errors import bad_input
from pilchard.importers.numbers_in_text import NUMBER, to_float
from pilchard.importers.ss3.data_file import YEARS, DataFile
from pilchard.importers.ss3.tokens import Tokens
from pilchard.tables.files import read_text

SPAWNING_OUTPUT, STOCK_WEIGHT = -2, 0


def read_weights(path: Path, data: DataFile, last: int) -> dict[int, np.ndarray]:
    """Each code's (season, year, age) of females through the year `last`, with NaN where it has no row.

    Later rows overwrite earlier ones. A negative year fills all later years, and a negative season all
    higher codes. A code with no negative year keeps its latest year's values.
    """
    file, seasons, count = Tokens(path), len(data.months), last - data.first + 1
    oldest = file.code("its last age", range(1, 500))
    checks = {0: ("year", YEARS), 1: ("season", range(-52, 53)), 5: ("fleet", range(-2, 1000))}
    rows = file.rows("weights", 7 + oldest, checks)
    ages = 6 + np.minimum(np.arange(data.oldest + 1), oldest)
    codes = range(SPAWNING_OUTPUT, len(data.fleets) + 1)
    weights = {code: np.full((seasons, count, len(ages)), np.nan) for code in codes}
    filled = set()
    for row in rows:
        year, season, sex, _, _, code = map(int, row[:6])
        start = max(abs(year) - data.first, 0)
        if sex == 1 and 1 <= abs(season) <= seasons:
            for each in (c for c in codes if c == code or (season < 0 and c > code)):
                weights[each][abs(season) - 1, start : None if year < 0 else start + 1] = row[ages]
                filled |= {each} if year < 0 else set()
    for by_year in (each for code in set(codes) - filled for each in weights[code]):
        for latest in np.flatnonzero(np.isfinite(by_year[:, 0]))[-1:]:
            by_year[latest:] = by_year[latest]
    return weights


def read_par(path: Path) -> dict[str, list[np.ndarray]]:
    """The values under each `# name:` line, gathered by the name without its index."""
    found: dict[str, list[list[float]]] = defaultdict(list)
    values: list[float] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if heading := re.fullmatch(r"#\s*(\w+)(\[\d+\])?:\s*", line):
            found[heading[1].replace("SR_parm", "SRparm")].append(values := [])
        elif not line.startswith("#"):
            if not all(map(NUMBER.fullmatch, line.split())):
                raise bad_input(
                    path, f"line {number}", "holds more than numbers. Use a whole copy."
                )
            values += map(to_float, line.split())
    return {name: [np.array(each) for each in own] for name, own in found.items()}
