"""Numbers as other programs, editors and spreadsheets write them."""

import re

# Fortran writes the exponent with a D.
NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\x1a"


def to_float(token: str) -> float:
    """The value of a token that matches `NUMBER`."""
    return float(token.lower().replace("d", "e"))


def plain_text(text: str) -> str:
    """Without invisible characters, and with typographic minus signs as hyphens."""
    text = text.translate(dict.fromkeys(map(ord, INVISIBLE)))
    return re.sub(r"(?<![^\s,;])[\u2212\u2013](?=[\d.])", "-", text)
