"""Damage a text file as editors, transfers and slips of the hand do."""

import re

VALUES = [
    "0", "-1", "NA", "1", "2", "5", "0.5", "100", "149", "499", "2003", "9999", "1e9", "1e29", "1e299",
    "1e999", "1e-320", "9" * 400, "-1e9", "inf", "", "x", "#", ",", '"', "1,5", "\n", "\u0663", "\x1b", "\0",
]  # fmt: skip


def damage(text, rng):
    """`text` with one fault, drawn from `rng`."""
    lines = text.split("\n")
    words = [found.span() for found in re.finditer(r"(?<!\S)[^\s#]+", text)] or [(0, 0)]
    # Sizes and codes stand near the top, and do the most harm.
    start, end = words[rng.integers(len(words) if rng.random() < 0.6 else min(len(words), 16))]
    at, value = rng.integers(len(lines)), VALUES[rng.integers(len(VALUES))]
    faults = [
        text[: rng.integers(len(text) + 1)],
        "\n".join(lines[:at] + lines[at + 1 :]),
        "\n".join(lines[: at + 1] + lines[at:]),
        "\n".join([*lines[:at], re.sub(r"\S+", value, lines[at]), *lines[at + 1 :]]),
        "\n".join([*lines[:5], re.sub(r"\S*\.\S+", value, "\n".join(lines[5:]))]),
        text[:start] + value + " " + text[start:],
        *[text[:start] + value + text[end:]] * 4,
    ]
    return faults[rng.integers(len(faults))]
