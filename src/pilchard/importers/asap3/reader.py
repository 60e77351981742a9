"""Read an ASAP3 input file: one stream of unlabelled numbers, given meaning by their order."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pilchard.config.model_file import MAX_AGES, MAX_SOURCES, MAX_YEARS
from pilchard.errors import InputError, bad_input
from pilchard.importers.numbers_in_text import (
    COMMA_DECIMAL,
    NUMBER,
    commas_group_thousands,
    plain_text,
    to_float,
)
from pilchard.tables.files import read_text

SENTINEL = -23456
VERSION = re.compile(r"(?i)\W*ASAP\s+VERSION\s+(\d{1,3})")
ANY, AMOUNT, SHARE = (-math.inf, math.inf), (0, math.inf), (0, 1)
PHASES = (
    "initial_f",
    "f_steps",
    "recruitment",
    "initial_numbers",
    "q",
    "q_steps",
    "scaler",
    "steepness",
)

# Name, shape and range of each field after the six sizes. In shapes, Y is years, A ages, G fleets,
# B selectivity blocks, K indices, W weight tables and P projection years; S is A + 6, C is A + 1,
# D is A + 4 and T is 2 G + 4. A range of whole numbers, or up to a size, marks an integer field.
FIELDS: list[tuple[str, str, Any]] = [
    ("natural mortality", "YA", AMOUNT),
    ("fecundity option", "", ANY),
    ("spawning time", "", SHARE),
    ("maturity", "YA", AMOUNT),
    ("W", "", range(1, 1000)),
    ("weights", "WYA", ANY),
    ("weight pointers", "T", "W"),
    ("block in force", "GY", "B"),
    ("block type", "B", range(1, 4)),
    ("block parameters", "BS4", ANY),
    ("fleet first age", "G", "A"),
    ("fleet last age", "G", "A"),
    ("F report ages", "2", "A"),
    ("F report weighting", "", range(1, 4)),
    ("likelihood constants", "", int),
    ("release mortality", "G", SHARE),
    ("catch", "GYC", ANY),
    ("discards", "GYC", ANY),
    ("proportion released", "GYA", SHARE),
    ("index units", "K", int),
    ("index composition units", "K", int),
    ("index weight pointer", "K", "W"),
    ("index month", "K", ANY),
    ("index fleet", "K", int),
    ("index selectivity type", "K", int),
    ("index first age", "K", int),
    ("index last age", "K", int),
    ("fit index composition", "K", int),
    ("use index", "K", int),
    ("index parameters", "KS4", ANY),
    ("index data", "KYD", ANY),
    ("phases", "8", int),
    ("recruitment CV", "Y", ANY),
    ("index lambda", "K", ANY),
    ("catch lambda", "G", AMOUNT),
    ("discards lambda", "G", AMOUNT),
    ("catch CV", "YG", ANY),
    ("discards CV", "YG", ANY),
    ("catch sample size", "YG", ANY),
    ("discards sample size", "YG", ANY),
    ("initial_f lambda", "G", AMOUNT),
    ("initial_f CV", "G", ANY),
    ("f_steps lambda", "G", AMOUNT),
    ("f_steps CV", "G", ANY),
    ("initial_numbers lambda", "", AMOUNT),
    ("initial_numbers CV", "", ANY),
    ("recruitment lambda", "", AMOUNT),
    ("q lambda", "K", ANY),
    ("q CV", "K", ANY),
    ("q_steps lambda", "K", ANY),
    ("q_steps CV", "K", ANY),
    ("steepness lambda", "", AMOUNT),
    ("steepness CV", "", ANY),
    ("scaler lambda", "", AMOUNT),
    ("scaler CV", "", ANY),
    ("initial_numbers option", "", range(1, 3)),
    ("initial_numbers guess", "A", AMOUNT),
    ("initial_f guess", "G", AMOUNT),
    ("q guess", "K", ANY),
    ("scaler kind", "", ANY),
    ("scaler guess", "", AMOUNT),
    ("steepness guess", "", AMOUNT),
    ("maximum F", "", AMOUNT),
    ("ignore guesses", "", ANY),
    ("do projections", "", int),
    ("directed fleet", "G", int),
    ("last projection year", "", int),
    ("projections", "P5", ANY),
    ("MCMC and output settings", "9", ANY),
]
SIZES = {
    "Y": range(2, MAX_YEARS + 1),
    "first year": range(0, 10_000 - MAX_YEARS),
    "A": range(2, MAX_AGES + 1),
    "G": range(1, MAX_SOURCES + 1),
    "B": range(1, 1000),
    "K": range(MAX_SOURCES + 1),
}
SIZE_NAMES = {
    "Y": "years",
    "A": "ages",
    "G": "fleets",
    "B": "selectivity blocks",
    "K": "indices",
    "W": "weight tables",
}
MISALIGNED = "If the value is right, an earlier table has too many or too few numbers."


@dataclass(frozen=True)
class Asap3:
    """Each field's values, the line that each came from, and `doubts` about how they were read."""

    path: Path
    values: dict[str, Any]
    lines: dict[str, np.ndarray]
    title: str
    fleet_names: list[str]
    index_names: list[str]
    doubts: list[str]

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def error(self, name: str, at: Any, problem: str) -> InputError:
        return bad_input(self.path, f"line {np.ravel(self.lines[name][at])[0]} ({name})", problem)


def _without_commas(tokens: list[tuple[str, int]]) -> list[tuple[str, int]]:
    """If every comma has one clear meaning, as in a file saved from a spreadsheet, follow it.

    A wrong count of numbers cannot pass, since the file must end with its test value.
    """
    numeric = [token for token, _ in tokens if re.match(r"[-+,]?[\d.]", token)]
    commas = [token for token in numeric if "," in token]
    points = any("." in token for token in numeric)
    if not points and all(map(COMMA_DECIMAL.fullmatch, commas)):
        return [(token.replace(",", "."), line) for token, line in tokens]
    if commas_group_thousands(commas):
        return [(token.replace(",", ""), line) for token, line in tokens]
    if any(token.count(",") > 1 for token in commas):
        return [(part, line) for token, line in tokens for part in token.split(",") if part]
    return tokens


class _Stream:
    def __init__(self, path: Path, text: list[str]) -> None:
        self.path, self.position = path, 0
        self.doubts: list[str] = []
        tokens = []
        for number, line in enumerate(text, 1):
            uncommented = re.split(r'(?:^|[\s;"])#', line, maxsplit=1)[0]
            tokens += [(token, number) for token in re.findall(r'[^\s;"]+', uncommented)]
        self.tokens = _without_commas(tokens)

    def take(self, name: str, shape: tuple[int, ...], allowed: Any) -> tuple[Any, np.ndarray]:
        name = f"number of {SIZE_NAMES[name]}" if name in SIZE_NAMES else name
        count = math.prod(shape)
        taken = self.tokens[self.position : self.position + count]
        self.position += count
        whole = not isinstance(allowed, tuple)
        if isinstance(allowed, range):
            allowed = allowed[0], allowed[-1]
        low, high = ANY if allowed is int else allowed
        values = []
        for token, line in taken:
            place = f"line {line} ({name})"
            value = to_float(token) if NUMBER.fullmatch(token) else math.inf
            if abs(value) >= (1e9 if whole else 1e300):
                remedy = "Correct it, or start a comment with ' #'."
                if re.match(r"[-+\d.]+,", token):
                    remedy = "Use decimal points, and only spaces or tabs between numbers."
                problem = f"{token[:30]!r} is not a usable number. {remedy}"
                raise bad_input(self.path, place, problem)
            if whole and value % 1:
                self.doubts.append(
                    f"Line {line} ({name}) has {token}, which is cut to a whole number as in ASAP3. "
                    f"{MISALIGNED}"
                )
            values.append(int(value) if whole else value)
            if not low <= values[-1] <= high:
                limits = f"at least {low}" if high == math.inf else f"from {low} to {high}"
                raise bad_input(self.path, place, f"{token} must be {limits}. {MISALIGNED}")
        if len(taken) < count:
            place = f"line {self.tokens[-1][1]} ({name})" if self.tokens else ""
            problem = "the file ends too soon. It is cut short, lacks a number earlier, or is not ASAP3's."
            raise bad_input(self.path, place, problem)
        return np.reshape(values, shape)[()], np.reshape([line for _, line in taken], shape)


def _unpadded(row: str) -> str:
    """Without the quotes and empty cells that a spreadsheet adds."""
    row = row.rstrip(" \t,;")
    quoted = re.fullmatch(r'"(#.*?)"(?:[\s,;]+"")*', row)
    return quoted[1].replace('""', '"') if quoted else row


def _check_version(path: Path, text: list[str]) -> None:
    number, banner = next(((at, row) for at, row in enumerate(text, 1) if row.strip()), (1, ""))
    if (found := VERSION.match(banner)) and int(found[1]) != 3:
        problem = (
            f"this is an ASAP version {found[1]} file, which is not supported: its fields are not "
            "those of version 3. Enter the model in ASAP3, or correct this line if it is wrong."
        )
        raise bad_input(path, f"line {number}", problem)


def read_asap3(path: Path) -> Asap3:
    text = [_unpadded(row) for row in plain_text(read_text(path)).split("\n")]
    _check_version(path, text)
    stream = _Stream(path, text)
    values: dict[str, Any] = {}
    lines: dict[str, np.ndarray] = {}
    for name, allowed in SIZES.items():
        values[name], lines[name] = stream.take(name, (), allowed)
    ages, fleets = values["A"], values["G"]
    sizes = values | {"S": ages + 6, "C": ages + 1, "D": ages + 4, "T": 2 * fleets + 4}
    for name, letters, allowed in FIELDS:
        shape = tuple(int(sizes.get(letter, letter)) for letter in letters)
        limits = range(1, sizes[allowed] + 1) if isinstance(allowed, str) else allowed
        values[name], lines[name] = stream.take(name, shape, limits)
        if name == "W":
            sizes["W"] = values[name]
        if name == "last projection year":
            sizes["P"] = max(values[name] - (values["first year"] + values["Y"] - 1), 0)
    last, line = stream.take("test value", (), ANY)
    if last != SENTINEL:
        problem = f"found {last:g} where the file should end with {SENTINEL}. A table is too long."
        raise bad_input(path, f"line {line} (test value)", problem)
    values["phases"] = dict(zip(PHASES, values["phases"], strict=True))
    names = [found[1].strip() for row in text[line:] if (found := re.match(r"\s*#\s?\$(.*)", row))]
    if len(names) not in (fleets, fleets + values["K"]):
        if names:
            stream.doubts.append(
                f"The file ends with {len(names)} names, for {fleets + values['K']} fleets and "
                "indices. They cannot be matched, so the fleets and indices are numbered."
            )
        names = []
    if later := [at for token, at in stream.tokens[stream.position :] if NUMBER.fullmatch(token)]:
        stream.doubts.append(
            f"The numbers from line {later[0]} on are not read, as in ASAP3, since they follow "
            f"the closing {SENTINEL}."
        )
    names += [""] * (fleets + values["K"] - len(names))
    comments = [row.strip("# \t") for row in text[: lines["Y"]] if row.lstrip().startswith("#")]
    has_title = len(comments) > 2 and "asap" in comments[0].lower()
    title = comments[1] if has_title and comments[1] else path.stem
    return Asap3(path, values, lines, title, names[:fleets], names[fleets:], stream.doubts)
