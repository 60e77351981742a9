"""Compile the numerical kernels once, and keep them in the user's cache folder."""

import hashlib
import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import IndexDataCacheFile
from platformdirs import user_cache_path

# Numba notices a change to a kernel's own file, but not to the kernels that it calls.
SOURCES = (
    "compiling",
    "lanes",
    "special",
    "interpreter",
    "catch_solver",
    "program",
    "whitening",
    "transition",
)


def _cache_folder() -> Path:
    digest = hashlib.sha256(numba.__version__.encode())
    for name in SOURCES:
        digest.update(Path(__file__).with_name(f"{name}.py").read_bytes())
    root = os.environ.get("PILCHARD_CACHE") or user_cache_path("pilchard")
    return Path(root) / digest.hexdigest()[:16]


CACHE = _cache_folder()


class _CheckedFiles(IndexDataCacheFile):
    """Numba's cache files, with a checksum. One that is damaged counts as absent."""

    def _load_index(self) -> dict:
        with suppress(Exception):  # a damaged pickle can raise anything
            return dict(super()._load_index())
        return {}

    def _save_data(self, name: str, data: Any) -> None:
        payload = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(hashlib.sha256(payload).digest() + payload)

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            raise OSError(f"{name} is damaged")  # numba takes this as a miss
        return pickle.loads(stored[32:])


@contextmanager
def _own_cache() -> Iterator[None]:
    caching = numba.core.caching
    before = numba.config.CACHE_DIR, caching.IndexDataCacheFile
    numba.config.CACHE_DIR, caching.IndexDataCacheFile = str(CACHE), _CheckedFiles
    try:
        yield
    finally:
        numba.config.CACHE_DIR, caching.IndexDataCacheFile = before


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Kernels allocate nothing, so they count no references. Their sums may be reordered."""
    fixed = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    with _own_cache():
        return numba.njit(cache=True, fastmath={"reassoc", "contract"}, **fixed, **options)(
            function
        )


def inlined(function: Callable[..., Any]) -> Any:
    """A function for kernels alone, which becomes part of each one that calls it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", _nrt=False, **options)(function)
