"""Errors that a user can act on."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the remedy."""


def bad_input(file: object, place: str, problem: str) -> InputError:
    """An error reading "file, place: problem", where `problem` ends with the remedy."""
    return InputError(f"{file}, {place}: {problem}" if place else f"{file}: {problem}")


def suggest(name: str, valid: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest valid one, and the whole list."""
    names = list(valid)
    if not names:
        return "Remove it: none is expected here."
    nearest = get_close_matches(name, names, n=1)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{hint}Valid names: {', '.join(names)}."
