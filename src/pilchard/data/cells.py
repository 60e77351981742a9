"""Numbers, years and ages as people write them. Each parser raises ValueError with a remedy."""

import calendar
import math
import re

from pilchard.data.sheets import Cell

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-", "--", "---", "\u2013", "\u2014"}
MISSING_NUMBER = -999.0
GROUP_MARKS = " '\u00a0\u2009\u202f\u2019"
AGE = re.compile(r"(?:age|a|x)?[\s_.-]*?(?<!^-)(\d{1,3})(?:[.,]0+)?[\s_]*(\+|plus)?", re.IGNORECASE)
SEASON = re.compile(r"(\d{4})\s*[-/\u2013]\s*(\d{2}|\d{4})")
EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


def decimal_mark(cell: Cell) -> str:
    """The decimal mark that this cell proves, or "" if it proves none (12, 1,261 or 1.261)."""
    if isinstance(cell, float) or not re.fullmatch(rf"[-+]?[\d.,{GROUP_MARKS}eE+%-]+", cell):
        return ""
    text = cell.rstrip("% ")
    marks = re.findall(r"[.,]", text)
    if not marks or EITHER_WAY.fullmatch(text):
        return ""
    if len(marks) > 1 and len(set(marks)) == 1:  # 1,319,072: the other mark is the decimal one
        return "." if marks[0] == "," else ","
    return str(marks[-1])


def parse_number(cell: Cell, decimal: str, percent: bool = False) -> float:
    """A number, or NaN for a missing-value code. `decimal` is "" where the table does not tell."""
    if isinstance(cell, float):
        return math.nan if cell == MISSING_NUMBER else cell
    text = cell.replace("\u2212", "-")
    if text.casefold() in MISSING:
        return math.nan
    if text.endswith("%"):
        if not percent:
            raise ValueError(f"'{cell}' is a percentage, but this column is not a proportion.")
        return parse_number(text[:-1].strip(), decimal) / 100
    if not decimal and (found := EITHER_WAY.fullmatch(text)):
        raise ValueError(
            f"'{cell}' is ambiguous: '{found[1]}' could mark decimals or thousands. Remove "
            'thousands separators, or set decimal = "." or "," under [data] in the model file.'
        )
    point = decimal or "."
    groups = GROUP_MARKS + ("," if point == "." else ".")
    whole = rf"(\d*|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)"
    if re.fullmatch(rf"[-+]?{whole}(\{point}\d*)?([eE][-+]?\d+)?", text, flags=re.ASCII):
        plain = re.sub(f"[{groups}]", "", text).replace(",", ".")
        if re.match(r"[-+]?\.?\d", plain) and math.isfinite(value := float(plain)):
            return parse_number(value, decimal)
    raise ValueError(
        f"'{cell}' is not a number. Write one such as 12{point}5, or leave it blank if missing."
    )


def parse_year(cell: Cell) -> int:
    """A year; a season such as 1982-83 is named by its first year."""
    text = f"{cell:.10g}" if isinstance(cell, float) else cell
    if re.fullmatch(r"\d{1,4}([.,]0{1,2})?", text):
        return int(re.split("[.,]", text)[0])
    if (season := SEASON.fullmatch(text)) and str(int(season[1]) + 1).endswith(season[2]):
        return int(season[1])
    raise ValueError(f"'{text}' is not a year. Write it as 1982, or as the season 1982-83.")


def parse_month(cell: Cell) -> int:
    """A month written as 7, Jul or July."""
    text = f"{cell:.10g}" if isinstance(cell, float) else cell
    for month in range(1, 13):
        named = len(text.rstrip(".")) >= 3 and calendar.month_name[month].lower().startswith(
            text.lower().rstrip(".")
        )
        if named or re.fullmatch(rf"0?{month}([.,]0*)?", text):
            return month
    raise ValueError(f"'{text}' is not a month. Write it as 1 to 12, or by name, such as Jul.")


def parse_age(cell: Cell) -> tuple[int, bool]:
    """An age written as 5, age_5 or 5+, and whether it is marked as a plus group."""
    text = f"{cell:.10g}" if isinstance(cell, float) else cell
    if found := AGE.fullmatch(text):
        return int(found[1]), bool(found[2])
    raise ValueError(f"'{text}' is not an age. Write a whole number, such as 3 or 5+.")
