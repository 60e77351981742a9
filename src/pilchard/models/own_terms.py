"""A user's function that adds terms to the PyMC model, and the record of what it added."""

import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pilchard.errors import InputError, bad_input, suggest

# The function itself, or "FILE.py:NAME".
type Extension = Callable[[Any], Any] | str


@dataclass(frozen=True)
class Term:
    """`kind` is "observation", "parameter", "potential" or "derived quantity". `uses` names the quantities
    that it depends on, each with its years. A parameter that is `held` stays at its start in a mode."""

    name: str
    kind: str
    distribution: str
    uses: dict[str, list[int]]
    held: bool = False

    @property
    def years(self) -> set[int]:
        return {year for years in self.uses.values() for year in years}


@dataclass(frozen=True)
class OwnTerms:
    """`source` is the function's text, which is shown and never run.

    For a refit, `fitted` holds the terms of the `run` that it repeats, and observations that bear on the
    year `unseen` are withheld.
    """

    function: Callable[[Any], Any]
    name: str
    source: str
    run: str = ""
    fitted: dict[str, Term] = field(default_factory=dict)
    unseen: int | None = None

    def error(self, problem: str) -> InputError:
        return bad_input(self.name, "", problem)


def own_terms(extend: Extension) -> OwnTerms:
    if isinstance(extend, str):
        return _from_file(extend)
    if not callable(extend):
        problem = 'must be a function of the PyMC model, or "FILE.py:NAME". Give one of those.'
        raise bad_input("options", "key extend", problem)
    source = ""
    with suppress(OSError, TypeError):  # typed at a prompt, or no plain function
        source = inspect.getsource(extend)
    return OwnTerms(extend, getattr(extend, "__name__", type(extend).__name__), source)


def _from_file(address: str) -> OwnTerms:
    """The file runs as a module that can import its neighbours. Its functions reach refits by value."""
    file, _, name = address.rpartition(":")
    path = Path(file)
    spec = importlib.util.spec_from_file_location("pilchard_own_terms", path)
    if not (spec and spec.loader and name.isidentifier()):
        problem = f"'{address}' must name a file and a function in it. Write it as FILE.py:NAME."
        raise bad_input("options", "key extend", problem)
    if not path.is_file():
        raise bad_input(path, "", "there is no such file. Correct the path in extend.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        source = importlib.util.decode_source(path.read_bytes())
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise failure(error, str(path), "Correct the file.") from error
    finally:
        del sys.modules[spec.name]
    if not callable(function := getattr(module, name, None)):
        own = [
            key
            for key, each in vars(module).items()
            if inspect.isfunction(each) and each.__module__ == spec.name
        ]
        remedy = suggest(name, own) if own else f"Add one: def {name}(model): ..."
        raise bad_input(path, "", f"has no function '{name}'. {remedy}")
    return OwnTerms(function, f"{path.name}:{name}", source)


def failure(error: Exception, name: str, remedy: str) -> InputError:
    """An exception in the user's code, with the line of theirs that led to it."""
    file, place = name, ""
    theirs = traceback.extract_tb(error.__traceback__)[1:]
    if isinstance(error, SyntaxError):
        place = f"line {error.lineno}"
    elif theirs:
        last = [frame for frame in theirs if frame.filename == theirs[0].filename][-1]
        file, place = last.filename, f"line {last.lineno}"
    text = str(error).strip().partition("\n")[0].rstrip(".")
    return bad_input(file, place, f"raised {type(error).__name__}: {text}. {remedy}")
