"""Numbers, years and ages as people write them. Each parser raises ValueError with a remedy."""

import calendar
import math
import re
from typing import Self

MISSING = {
    "", "na", "n/a", "#n/a", "<na>", "n.a.", "n.d.", "nd", "nan", "null", "none", "missing", ".", "..",
    "...", "\u2026", "-", "--", "---", "\u2013", "\u2014",
}  # fmt: skip
MISSING_NUMBER = -999.0
GROUP_MARKS = " '\u00a0\u2009\u202f\u2019"
AGE = re.compile(
    r"(?:age|a|x)?[\s_.-]*?(?<!^-)(\d{1,3})(?:[.,]0+)?[\s_]*(\+|plus|\+_?gp)?", re.IGNORECASE
)
SEASON = re.compile(r"(\d{4})\s*[-/\u2013]\s*(\d{2}|\d{4})")
EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
DATE = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)([ T][\d:.]+Z?)?|\d\d?[/.-]\d\d?[/.-]\d{2,4}|\d\d?-[A-Za-z]{3}"
)
# After a number: a # comment, but not the 1.#INF of old Windows programs; or a footnote's mark.
REMARK = re.compile(r"(?<=[\d%+])(\s+#.*|#(?!\d).*|\s?[*\u2020\u2021]+)$", re.DOTALL)
# The typeset minus sign, and full-width characters.
PLAIN_FORMS = {0x2212: "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
# What may stand in place of a number, and the remedy.
NOT_NUMBERS = {
    r"#[A-Z/0]+[!?]|Err:\d+": "It is a spreadsheet's error. Correct the formula, or leave the cell "
    "blank if missing.",
    r"#{3,}": "The spreadsheet's column was too narrow to show it. Widen it and save again.",
    DATE.pattern: "It is a date, which a spreadsheet may have made of it. Format it as a number and "
    "retype it.",
    r"\([\d.,]+\)": "Brackets may mean negative or provisional. Remove them, and add a minus if negative.",
}


class Percentage(float):
    """A workbook's number that is shown as a percentage: 0.26 for 26%."""


class Merged(float):
    """A workbook's number in the lower rows of a merged cell."""


class Unreadable(str):
    """A workbook's cell that has no value to trust. It is an error only if it is read."""

    problem: str

    def __new__(cls, text: str, problem: str) -> Self:
        cell = super().__new__(cls, text)
        cell.problem = problem
        return cell


type Cell = str | float
type Row = tuple[int, list[Cell]]


def is_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(re.fullmatch(r"-?\d[\d.,]*", cell))


def is_year(text: str) -> bool:
    """Whether a label can hardly be anything but a year or a season."""
    return bool(re.fullmatch(r"(1[89]|2[01])\d\d(\.0|[-/.\u2013](\d\d|\d{4}))?\*?", text))


def _bare(cell: str) -> str:
    return REMARK.sub("", cell if cell.isascii() else cell.translate(PLAIN_FORMS))


def label(cell: Cell) -> str:
    """The text of a cell that should hold a year, a month or an age."""
    if isinstance(cell, float):
        return f"{cell:.10g}"
    text = _bare(cell)
    return f"{float(text):.10g}" if re.fullmatch(r"\d(\.\d+)?[eE]\+0\d", text) else text


def decimal_mark(cell: Cell) -> str:
    """The decimal mark that this cell proves, or "" if it proves none (12, 1,261 or 1.261)."""
    if isinstance(cell, float):
        return ""
    text = _bare(cell).rstrip("% -")
    if not re.fullmatch(rf"[-+]?[\d.,{GROUP_MARKS}eE+%-]+", text) or not re.search(r"\d", text):
        return ""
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
    if isinstance(cell, Unreadable):
        raise ValueError(cell.problem)
    text = _bare(cell)
    if text.casefold() in MISSING:
        return math.nan
    if re.fullmatch(r"\d[\d.,]*-|\u2013\d[\d.,]*", text):
        text = "-" + text.strip("-\u2013")
    if text.endswith("%") and text.count("%") == 1:
        if not percent:
            raise ValueError(f"'{cell}' is a percentage, but this column is not a proportion.")
        return parse_number(text[:-1].strip(), decimal) / 100
    if not decimal and (found := EITHER_WAY.fullmatch(text)):
        raise ValueError(
            f"'{cell}' is ambiguous: '{found[1]}' could mark decimals or thousands. Remove "
            'thousands separators, or set decimal = "." or "," under [data] in the model file. '
            "A command that has no model file takes --decimal."
        )
    point = decimal or "."
    groups = GROUP_MARKS + ("," if point == "." else ".")
    whole = rf"(\d*|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)"
    if re.fullmatch(rf"[-+]?{whole}(\{point}\d*)?([eE][-+]?\d+)?", text, flags=re.ASCII):
        plain = re.sub(f"[{groups}]", "", text).replace(",", ".")
        if re.match(r"[-+]?\.?\d", plain) and math.isfinite(value := float(plain)):
            return parse_number(value, decimal)
    raise ValueError(f"'{cell}' is not a number. {_remedy(text, point)}")


def _remedy(text: str, point: str) -> str:
    for pattern, remedy in NOT_NUMBERS.items():
        if re.fullmatch(pattern, text):
            return remedy
    return f"Write one such as 12{point}5, or leave it blank if missing. Remarks go in a column 'note'."


def parse_year(cell: Cell) -> int:
    """A year; a season such as 1982-83 is named by its first year."""
    text = label(cell)
    if re.fullmatch(r"\d{1,4}([.,]0{1,2})?|\d{4}[.,]0+", text):
        return int(re.split("[.,]", text)[0])
    season = SEASON.fullmatch(text) or re.fullmatch(r"(\d{4})\.(\d{4})", text)  # as R rewrites it
    if season and str(int(season[1]) + 1).endswith(season[2]):
        return int(season[1])
    if date := DATE.fullmatch(text):
        # New Year's Day stands for its year, and a spreadsheet makes 1 February 2001 of 2001-02.
        if date[3] == "01" and int(date[2]) in (1, (int(date[1]) + 1) % 100):
            return int(date[1])
        raise ValueError(f"'{text}' is a date, not a year. Give the model's year that it falls in.")
    if not text:
        raise ValueError("is blank. Give the year on every row.")
    raise ValueError(f"'{text}' is not a year. Write it as 1982, or as the season 1982-83.")


def parse_month(cell: Cell) -> int:
    """A month written as 7, Jul or July."""
    text = label(cell)
    name = text.lower().rstrip(".")
    for month in range(1, 13):
        named = len(name) >= 3 and calendar.month_name[month].lower().startswith(name)
        if named or re.fullmatch(rf"0?{month}([.,]0*)?", text):
            return month
    raise ValueError(f"'{text}' is not a month. Write it as 1 to 12, or by name, such as Jul.")


def parse_age(cell: Cell) -> tuple[int, bool]:
    """An age written as 5, age_5 or 5+, and whether it is marked as a plus group."""
    text = label(cell)
    if found := AGE.fullmatch(text):
        return int(found[1]), bool(found[2])
    raise ValueError(f"'{text}' is not an age. Write a whole number, such as 3 or 5+.")
