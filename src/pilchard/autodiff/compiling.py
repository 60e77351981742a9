"""Compile the numerical kernels once, and keep them in the user's cache folder.

Numba's own cache does not serve. It misses a change to a function that a kernel calls, moves to
another folder if its own cannot be written, and numbers its files, so that unlike processors
saving at once can be handed each other's code. Here each file is named by all that decides its
contents. That takes three of numba's private names, hence the upper bound on its version.
"""

import ast
import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from platformdirs import user_cache_path


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


CACHE = Path(os.environ.get("PILCHARD_CACHE") or user_cache_path("pilchard")) / _digest(
    sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
)


@cache
def _read_module(root: Path, module: str) -> tuple[bytes, set[str]]:
    """The source of a module under `root`, and the names it imports. Empty if it is not there."""
    stem = root.joinpath(*module.split("."))
    path = stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")
    if not path.is_file():
        return b"", set()
    source, package = path.read_bytes(), ".".join(path.parent.relative_to(root).parts)
    return source, set(_imports(source, package))


def _imports(source: bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def _source_digest(function: Callable[..., Any]) -> str:
    """Of a function's module, and of every module of its package that this imports, however indirectly."""
    parts = function.__module__.split(".")
    root = Path(function.__code__.co_filename).parents[len(parts) - 1]
    sources, pending = {}, {function.__module__}
    while pending:
        module = pending.pop()
        sources[module], imported = _read_module(root, module)
        pending |= {name for name in imported if name.split(".")[0] == parts[0]} - set(sources)
    return _digest(sorted(sources.items()))


@cache
def _warn_once(reason: str) -> None:
    logging.getLogger("pilchard").warning(
        "Compiled code cannot be kept in %s (%s), so every run will compile it again. Make room "
        "there, or set PILCHARD_CACHE to a folder that you can write to.",
        CACHE,
        reason,
    )


class _KernelFiles(NullCache):
    """One kernel's compiled forms. Each file has a checksum, and a damaged one counts as absent."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # The source is read at import, since the files may be replaced while this process runs.
        self._name, self._source = function.__name__, _source_digest(function)

    def _path(self, signature: Any, codegen: Any) -> Path:
        processor = codegen.magic_tuple()
        return CACHE / f"{self._name}-{_digest(self._source, str(signature), processor)}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(OSError):
            stored = self._path(signature, context.codegen()).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return CompileResult._rebuild(context, *pickle.loads(stored[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses, which hold in this process alone
            return
        path, payload = self._path(signature, compiled.codegen), dumps(compiled._reduce())
        draft = path.with_suffix(f".{uuid.uuid4().hex[:16]}")
        try:
            CACHE.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(path)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file can raise in a closed folder)
                _warn_once(error.strerror or str(error))


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Kernels allocate nothing, so they count no references. Their sums may be reordered."""
    fixed = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    compiled = numba.njit(fastmath={"reassoc", "contract"}, **fixed, **options)(function)
    compiled._cache = _KernelFiles(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """A function for kernels alone, which becomes part of each one that calls it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", _nrt=False, **options)(function)
