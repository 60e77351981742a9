"""Okabe and Ito's palette, which stays distinct with any common colour blindness."""

from typing import Any

BLUE, ORANGE, GREEN, PINK, SKY, RED = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
)
YELLOW, BLACK, GREY = "#F0E442", "#000000", "#777777"
PALETTE = BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, BLACK


def line_style(number: int) -> dict[str, Any]:
    """Six colours that show on white, then the same with broken lines."""
    return {"color": PALETTE[number % 6], "ls": ("-", "--", ":", "-.")[number // 6 % 4]}
