"""Numbers as other programs, editors and spreadsheets write them."""

import re
import unicodedata

from pilchard.tables.files import INVISIBLE

# Fortran writes the exponent with a D.
NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
# Full-width signs, points and digits lie at a fixed distance from their plain forms.
PLAIN = INVISIBLE | {0x1A: None} | {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}
COMMA_DECIMAL = re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+([eEdD][-+]?\d+)?")
COMMA_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def to_float(token: str) -> float:
    """The value of a token that matches `NUMBER`."""
    return float(token.lower().replace("d", "e"))


def plain_text(text: str) -> str:
    """Without invisible characters, and with plain digits and minus signs."""
    text = unicodedata.normalize("NFC", text).translate(PLAIN)
    return re.sub(r"(?<![^\s,;])[\u2212\u2013](?=[\d.])", "-", text)


def commas_group_thousands(numbers: list[str]) -> bool:
    """Of numbers with commas. `1,200` alone could be a slip for 1.200, so one must leave no doubt."""
    certain = any("." in number or number.count(",") > 1 for number in numbers)
    return certain and all(map(COMMA_GROUPED.fullmatch, numbers))
