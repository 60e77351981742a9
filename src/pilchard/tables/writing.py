"""Write numbers for people, and tables for spreadsheets."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def rounded(value: float | None, digits: int = 3) -> str:
    """To a few significant digits, with thousands separators."""
    if value is None or not math.isfinite(value):
        return ""
    if value != 0 and not 1e-4 <= abs(value) < 1e13:
        return f"{value:.{digits - 1}e}"
    value = float(f"{value:.{digits}g}")
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{max(decimals, 0)}f}"


def with_interval(estimate: Mapping[str, Any]) -> list[str]:
    """A median and its interval, to two digits unless the interval is narrow or absent."""
    median, lower, upper = (estimate[key] for key in ("median", "lower", "upper"))
    wide = bool(rounded(lower)) and upper - lower > 0.4 * abs(median)
    return [rounded(value, 2 if wide else 3) for value in (median, lower, upper)]


def csv_text(table: pd.DataFrame, digits: int = 10) -> str:
    return table.to_csv(index=False, float_format=f"%.{digits}g", lineterminator="\n")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS)
        return f"'{cell}" if is_formula else cell

    text = table.select_dtypes(exclude="number").columns
    content = csv_text(table.assign(**{name: table[name].map(as_text) for name in text}))
    # Excel reads names outside ASCII correctly only after a byte-order mark.
    path.write_text(content, encoding="utf-8" if content.isascii() else "utf-8-sig")
