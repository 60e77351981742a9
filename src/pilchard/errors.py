"""Errors that a user can act on."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from itertools import groupby
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the remedy."""


def bad_input(file: object, place: str, problem: str) -> InputError:
    """An error reading "file, place: problem", where `problem` ends with the remedy."""
    return InputError(f"{file}, {place}: {problem}" if place else f"{file}: {problem}")


def bad_option(key: str, problem: str) -> InputError:
    """An error in an option of a command, or in an argument of its function."""
    return bad_input("options", f"key {key}", problem)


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


def span(values: Any) -> str:
    """Whole numbers in brief: 1982-1985, 1990."""
    ordered = enumerate(sorted({int(value) for value in values}))
    runs = [[n for _, n in run] for _, run in groupby(ordered, lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def ages_and_years(ages: Any, years: Any, marked: Any) -> str:
    """Where the `marked` cells (year, age) lie, as in "age 1-2 in 1982-1985"."""
    return f"age {span(ages[marked.any(axis=0)])} in {span(years[marked.any(axis=1)])}"


def suggest(name: str, valid: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest valid one, and the whole list."""
    names = list(valid)
    if not names:
        return "Remove it: none is expected here."
    nearest = get_close_matches(name, names, n=1)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{hint}Valid names: {', '.join(names)}."
