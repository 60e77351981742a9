"""A Stock Synthesis file as a stream of values, which knows the line that each one came from."""

import math
import re
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from pilchard.errors import InputError, bad_input, span
from pilchard.importers.numbers_in_text import NUMBER, plain_text, to_float
from pilchard.tables.files import read_text

END_OF_LIST, END_OF_FILE = -9999, 999
ANY_COUNT = range(100_000)
SWITCH = range(2)


class UnknownLayout(Exception):
    """The file uses a feature whose layout is not known here, so the rest of it cannot be read."""


class Tokens:
    """Line breaks mean nothing to Stock Synthesis, so one miscounted value shifts all that follow, and the
    error shows only later. But rows are nearly always written one to a line. The first row that is not
    is remembered, since that is where the reader of an error should look.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = plain_text(read_text(path, any_bytes=True)).split("\n")
        words = [line.partition("#")[0].split() for line in lines]
        self.words = [word for line in words for word in line]
        self.lines = [number for number, line in enumerate(words, 1) for _ in line]
        self._counts = [0, *map(len, words)]
        self.at, self._uneven, self.last_row = 0, "", np.zeros(0)

    @property
    def line(self) -> int:
        """That of the last value read."""
        return self.lines[max(self.at - 1, 0)] if self.lines else 1

    @property
    def remaining(self) -> list[str]:
        return self.words[self.at :]

    def error(self, problem: str) -> InputError:
        remedy = self._uneven or "Check that line, and look above it for a missing or extra value."
        return bad_input(self.path, f"line {self.line}", f"{problem} {remedy}")

    def word(self, what: str) -> str:
        if self.at >= len(self.words):
            cause = self._uneven or "It may be cut short. Use a whole copy."
            raise bad_input(
                self.path, f"line {self.line}", f"the file ends here, before {what}. {cause}"
            )
        self.at += 1
        return self.words[self.at - 1]

    def number(self, what: str) -> float:
        word = self.word(what)
        if not NUMBER.fullmatch(word) or not math.isfinite(value := to_float(word)):
            raise self.error(f"{what} should be a number, but is '{word[:30]}'.")
        return value

    def code(self, what: str, valid: Collection[int] | None = None) -> int:
        """Stock Synthesis drops the decimals of a code."""
        value = self.number(what)
        self.check(what, value, valid)
        return int(value)

    def check(self, what: str, value: float, valid: Collection[int] | None) -> None:
        if valid is not None and int(value) not in valid:
            large = isinstance(valid, range) and len(valid) > 20
            choices = f"from {min(valid)} to {max(valid)}" if large else span(valid)
            choices = re.sub(r"(?<=\d)-", " to ", choices)
            raise self.error(f"{what} is {value:g}, but should be {choices}.")

    def numbers(self, what: str, count: int) -> np.ndarray:
        return np.array([self.number(what) for _ in range(count)], dtype=float)

    def row(self, what: str, count: int) -> np.ndarray:
        """Values that are expected to fill a line."""
        if not self._uneven and count and self.at < len(self.words):
            line = self.lines[self.at]
            if (found := self._counts[line]) != count and self._opens_line():
                self._uneven = (
                    f"Start at line {line}, which has {found} values where {what} has {count}."
                )
        return self.numbers(what, count)

    def _opens_line(self) -> bool:
        return not self.at or self.lines[self.at - 1] != self.lines[self.at]

    def rows(
        self, what: str, width: int, checks: Mapping[int, tuple[str, Collection[int]]] | None = None
    ) -> np.ndarray:
        """A list (row, value), which ends with a row that starts with -9999. `checks` are by column."""
        found = []
        while (row := self.row(f"a row of {what}", width))[0] > END_OF_LIST + 1:
            for column, (name, valid) in (checks or {}).items():
                self.check(f"the {name} in this row of {what}", row[column], valid)
            found.append(row)
        self.last_row = row
        return np.reshape(found, (-1, width))

    def close(self) -> None:
        if (value := self.number(f"the closing {END_OF_FILE}")) != END_OF_FILE:
            raise self.error(
                f"the closing {END_OF_FILE} should stand here, but there is {value:g}."
            )


def find_file(folder: Path, name: str, remedy: str) -> Path:
    """Names often differ in case from their files, and Windows does not mind."""
    name = name.replace("\\", "/")
    if (path := folder / name).is_file():
        return path
    others = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
    alike = [each for each in others if each.name.lower() == path.name.lower() and each.is_file()]
    if len(alike) != 1:
        problem = "several files differ from it only in case" if alike else "there is no such file"
        raise bad_input(path, "", f"{problem}. {remedy}")
    return alike[0]
