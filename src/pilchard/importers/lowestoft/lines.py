"""The numbers on each line of a Lowestoft file, whatever its separators and decimal mark."""

import math
import re
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from pilchard.errors import InputError, bad_input
from pilchard.importers.draft import Notes
from pilchard.importers.numbers_in_text import (
    COMMA_DECIMAL,
    COMMA_GROUPED,
    NUMBER,
    commas_group_thousands,
    plain_text,
    to_float,
)
from pilchard.tables.files import read_text

MISSING = ("na", "nan", "n/a")
LARGEST = 1e30
POINT_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+")
GROUPED_YEARS = re.compile(r"\s*(1[,.]9\d\d|2[,.]0\d\d)[\s;]+(1[,.]9\d\d|2[,.]0\d\d)[\s;]*")
NUMERIC = re.compile(r"[-+]?[\d.,]+([eEdD][-+]?\d+)?|(?i:nan?|n/a)")


@dataclass(frozen=True)
class Line:
    """`text` ends before any `#`, and `comment` is what follows it."""

    number: int
    text: str
    comment: str

    @property
    def words(self) -> str:
        """As a title or a name, without the padding and quotes that a spreadsheet adds."""
        whole = " ".join((f"{self.text}#{self.comment}" if self.comment else self.text).split())
        whole = whole.strip(",; ")
        return whole[1:-1].strip() if len(whole) > 1 and whole[0] == whole[-1] == '"' else whole


class Lines:
    """A cursor over the lines below the title that are neither blank nor comments.

    What is set aside, and what the user should check, is added to `notes`.
    """

    def __init__(self, path: Path, notes: Notes) -> None:
        self.path, self.notes, self.position = path, notes, 0
        text = _ungrouped(re.sub(r"(?i)#N/A\b", "NA", plain_text(read_text(path))))
        rows = enumerate(text.split("\n"), 1)
        self.every = [Line(at, *row.partition("#")[::2]) for at, row in rows]
        self.lines = [line for line in self.every[1:] if line.text.strip(' \t,;"')]
        self.comma = "separator"
        self.title = self.every[0].words
        if not self.title and self.lines and not self.split(self.lines[0])[0]:
            self.title = self.lines.pop(0).words

    @property
    def ended(self) -> bool:
        return self.position == len(self.lines)

    def ahead(self, steps: int = 0) -> list[float]:
        """The numbers that start a line not yet read."""
        at = self.position + steps
        return self.split(self.lines[at])[0] if at < len(self.lines) else []

    def error(self, problem: str, line: Line | None = None) -> InputError:
        """About `line`, or else the line last read."""
        line = line or (self.lines[self.position - 1] if self.position else self.every[0])
        return bad_input(self.path, f"line {line.number}", problem)

    def omit(self, what: str) -> None:
        self.notes.omitted.append(f"{self.path.name}: {what}")

    def doubt(self, what: str) -> None:
        self.notes.doubts.append(f"{self.path.name}: {what}")

    def take(self, what: str) -> Line:
        if self.ended:
            cause = "It is cut short, or a header declares too much."
            raise self.error(f"the file ends before {what}. {cause}")
        self.position += 1
        return self.lines[self.position - 1]

    def set_aside(self, remarks: list[Line]) -> None:
        if remarks:
            more = f", and {len(remarks) - 1} more" if len(remarks) > 1 else ""
            self.omit(f"a remark on line {remarks[0].number} ({remarks[0].words[:60]!r}){more}.")

    def value(self, token: str) -> float | None:
        """NaN if the token marks a missing value, and None if it is not a number."""
        if token.lower() in MISSING:
            return math.nan
        if self.comma == "decimal" and COMMA_DECIMAL.fullmatch(token):
            token = token.replace(".", "").replace(",", ".")
        elif self.comma == "thousands" and COMMA_GROUPED.fullmatch(token):
            token = token.replace(",", "")
        token = token.removesuffix("+")
        if NUMBER.fullmatch(token) and abs(number := to_float(token)) < LARGEST:
            return number if abs(number) > 1 / LARGEST else 0.0
        return None

    def split(self, line: Line) -> tuple[list[float], str]:
        """The numbers that start a line, and the word that ends them, if any."""
        values: list[float] = []
        for token in _tokens(line.text, commas=self.comma == "separator"):
            if (value := self.value(token)) is None:
                return values, token
            values.append(value)
        return values, ""

    def numbers(self, what: str, least: int = 1) -> list[float]:
        values, word = self.split(self.take(what))
        if len(values) < least:
            found = f"{word[:30]!r}" if word else f"{len(values)}"
            count = f"{least} numbers" if least > 1 else "a number"
            raise self.error(f"expected {count} for {what}, but found {found}. Correct this line.")
        return values

    def span(self, what: str, most: int, values: list[float] | None = None) -> range:
        first, last = (values or self.numbers(what, 2))[:2]
        if not (0 <= first <= last < min(first + most, 10_000) and first % 1 == last % 1 == 0):
            raise self.error(
                f"{first:g} to {last:g} cannot be {what}. Give the first and last, at most {most} apart."
            )
        return range(int(first), int(last) + 1)

    def settle_commas(self, one_column: bool = False) -> None:
        """Decide whether commas in the lines to come part numbers, mark decimals or group thousands.

        They lie within numbers if something else parts the numbers, or if there is `one_column`.
        """
        rows = [
            (line, list(takewhile(NUMERIC.fullmatch, _tokens(line.text, commas=False))))
            for line in self.lines[self.position :]
        ]
        if not any(
            len(row) > 1 - one_column
            and any("," in token for token in row)
            and not any("," in (token[0], token[-1]) for token in row)
            for _, row in rows
        ):
            return
        tokens = [(line, token) for line, row in rows for token in row]
        commas = [(line, token) for line, token in tokens if "," in token]
        if any(not COMMA_GROUPED.fullmatch(token) for _, token in commas):
            self.comma = "decimal"
            unclear = [
                (line, token)
                for line, token in tokens
                if POINT_GROUPED.fullmatch(token)
                or ("," in token and not COMMA_DECIMAL.fullmatch(token))
            ]
        else:
            self.comma = "thousands"
            unclear = [] if commas_group_thousands([token for _, token in commas]) else commas
        for line, token in unclear:
            problem = f"numbers here contain commas, and {token[:30]!r} can be read in two ways."
            raise self.error(f"{problem} Use decimal points, and no thousands separators.", line)


def _ungrouped(text: str) -> str:
    """Without a spreadsheet's no-break spaces in thousands, nor any grouping of a header's years."""
    if re.search(r"\d[ \t;]+\d", text):
        text = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3}(?!\d))", "", text)
    rows = text.split("\n")
    for at, row in enumerate(rows):
        years = GROUPED_YEARS.fullmatch(row)
        if years and (at < 4 or re.search(r"[^\W\d]{2}", rows[at - 1])):
            rows[at] = " ".join(re.sub(r"\D", "", year) for year in years.groups())
    return "\n".join(rows)


def _tokens(text: str, commas: bool) -> list[str]:
    """Split at spaces, tabs and semicolons, and perhaps at `commas` outside quotes."""
    pattern = r'"([^"]*)"|([^\s;,"]+)' if commas else r'"([^"]*)"|([^\s;"]+)'
    found = (quoted.strip() or bare for quoted, bare in re.findall(pattern, text))
    return [token for token in found if token]
