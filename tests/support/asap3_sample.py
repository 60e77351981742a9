"""A small made-up ASAP3 file that uses the options real files seldom do, written field by field."""

import numpy as np

YEARS, AGES = 6, 4
RNG = np.random.default_rng(1)


def selectivity(by_age, logistic=(2, 0.6), double=(1.5, 0.5, 3.5, 0.8)):
    rows = [[value, -1 if value == 1 else 2, 0, 0] for value in by_age]
    return rows + [[value, 2, 1, 0.5] for value in (*logistic, *double)]


def index_table(first_year=2001):
    values = [RNG.uniform(5, 9, YEARS), np.full(YEARS, 0.3), *RNG.uniform(1, 9, (AGES, YEARS))]
    table = np.column_stack([first_year + np.arange(YEARS), *values, np.full(YEARS, 25.5)])
    table[2, 1] = -999
    return table


def catch_table():
    return np.column_stack([RNG.uniform(1, 9, (YEARS, AGES)), RNG.uniform(40, 60, YEARS)])


FIELDS = {
    "sizes": [YEARS, 2001, AGES, 2, 3, 3],
    "M": RNG.uniform(0.2, 0.4, (YEARS, AGES)),
    "fecundity option": 0,
    "spawning time": 0.25,
    "maturity": np.tile([0.1, 0.6, 1, 1], (YEARS, 1)),
    "weight tables": 2,
    "weights": RNG.uniform(0.8, 1.2, (2, YEARS, AGES)) * np.arange(1, AGES + 1),
    "weight pointers": [1, 2, 2, 1, 1, 1, 2, 1],
    "blocks": [[1, 1, 2, 2, 1, 1], [3, 3, 3, 3, 2, 2]],
    "block types": [1, 2, 3],
    "block parameters": [selectivity([0.2, 0.7, 1, 0.9])] * 3,
    "fleet ages": [[1, 2], [4, 4]],
    "F report": [2, 3, 3],
    "constants": 0,
    "release mortality": [0.5, 0],
    "catch": [catch_table(), catch_table()],
    "discards": [catch_table() / 10, np.zeros((YEARS, AGES + 1))],
    "released": [np.tile([0.6, 0.3, 0.1, 0.05], (YEARS, 1)), np.zeros((YEARS, AGES))],
    "index units": [[1, 2, 2], [2, 1, 2]],
    "index weights": [2, 1, 1],
    "index month": [-1, 7.5, 1],
    "index fleet": [2, -1, -1],
    "index selectivity": [1, 2, 1],
    "index ages": [[1, 2, 1], [4, 4, 4]],
    "index switches": [[1, 1, 0], [1, 1, 0]],
    "index parameters": [selectivity([1, 1, 1, 1])] * 3,
    "index data": [index_table(), index_table(), index_table()],
    "phases": [1, 2, 2, 2, 1, 3, 1, 3],
    "recruitment CV": [0.5, 0.5, 0.6, 0.6, 0, 0.2],
    "index lambda": [1, 2, 1],
    "catch lambdas": [[1, 3], [1, 0]],
    "catch CVs": np.full((2, YEARS, 2), 0.1),
    "sample sizes": [np.full((YEARS, 2), 30), np.tile([10, 0], (YEARS, 1))],
    "F penalties": [[1, 0], [0.9, 0.9], [0.5, 0], [0.6, 0.6]],
    "first-year penalty": [1, 0.8],
    "recruitment lambda": 2,
    "q penalties": [[1, 0, 0], [0.5, 0.5, 0.5], [4, 1, 1], [0.2, 0.2, 0.2]],
    "curve penalties": [1, 0.3, 0, 1],
    "first-year option": 2,
    "guesses": [400, 300, 200, 100, 0.1, 0.1, 0.01, 0.01, 0.01],
    "scaler": [0, 3000, 0.8],
    "maximum F": 5,
    "ignore guesses": 0,
    "projections": [0, 1, 1, 2008, *[2007, -1, 3, 0, 1], *[2008, -1, 3, 0, 1]],
    "output": [0, 0, 1000, 200, 1234, 0, 2001, 2006, 0],
    "test value": -23456,
}
NAMES = "# Fleet Names\n#$Otter trawl\n#$=Gill/net\n# Survey Names\n#$Spring\n#$Spring\n#$Old\n#\n"


def text(**changes):
    lines = ["# ASAP VERSION 3.0", "# A made-up stock"]
    for name, value in (
        FIELDS | {key.replace("_", " "): new for key, new in changes.items()}
    ).items():
        rows = np.reshape(value, (-1, np.shape(value)[-1] if np.ndim(value) else 1))
        lines += [f"# {name}", *("  ".join(f"{number:.12g}" for number in row) for row in rows)]
    return "\n".join(lines) + "\n" + NAMES
