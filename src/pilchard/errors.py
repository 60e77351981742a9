"""Errors that a user can act on."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the remedy."""


def bad_input(file: object, place: str, problem: str) -> InputError:
    """An error reading "file, place: problem", where `problem` ends with the remedy."""
    return InputError(f"{file}, {place}: {problem}" if place else f"{file}: {problem}")


def attempt_all[T](steps: Iterable[Callable[[], T]]) -> list[T]:
    """Each step's result. If any fail, one error lists them all, which saves the user a round for each."""
    results, failures = [], []
    for step in steps:
        try:
            results.append(step())
        except InputError as error:
            failures.append(str(error))
    if failures:
        raise InputError("\n".join(dict.fromkeys(failures)))
    return results


def suggest(name: str, valid: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest valid one, and the whole list."""
    names = list(valid)
    if not names:
        return "Remove it: none is expected here."
    nearest = get_close_matches(name, names, n=1)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{hint}Valid names: {', '.join(names)}."
