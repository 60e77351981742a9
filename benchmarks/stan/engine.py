"""Compile a Stan program with driver.cpp, and call it.

Stan's compiler and headers come from the httpstan wheel, which is never imported:
`pip install --no-deps httpstan==4.17.0` (Stan 2.39).
"""

import ctypes
import hashlib
import importlib.util
import json
import os
import subprocess
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
FLAGS = [
    *("-std=c++17", "-O3", "-march=native", "-fno-math-errno", "-w"),
    *("-shared", "-fPIC", "-fvisibility-inlines-hidden", "-fno-semantic-interposition"),
    *("-DNDEBUG", "-DSTAN_NO_RANGE_CHECKS", "-DBOOST_DISABLE_ASSERTS", "-D_REENTRANT"),
]
ADAPT = {"step": 0, "diagonal": 1, "dense": 2}


def build(source: Path, cache: Path) -> tuple[Path, float]:
    """The program's library, and the seconds spent compiling it: zero if it was in the cache."""
    driver = HERE / "driver.cpp"
    digest = hashlib.sha256(source.read_bytes() + driver.read_bytes() + str(FLAGS).encode())
    library = cache.resolve() / f"{source.stem}-{digest.hexdigest()[:12]}.so"
    if library.exists():
        return library, 0.0
    package = importlib.util.find_spec("httpstan")
    if package is None:
        raise SystemExit("Stan is missing. Run: pip install --no-deps httpstan==4.17.0")
    stan = Path(package.origin).parent
    cache.mkdir(parents=True, exist_ok=True)
    header, partial = library.with_suffix(".hpp"), library.with_suffix(".part")
    started = time.perf_counter()
    subprocess.run([stan / "stanc", "--O1", f"--o={header}", source], check=True)
    inputs = [f"-I{stan / 'include'}", "-include", header, driver]
    link = [stan / "lib" / "libtbb.so.2", f"-Wl,-rpath,{stan / 'lib'}", "-Wl,-Bsymbolic"]
    subprocess.run(
        [os.environ.get("CXX", "g++"), *FLAGS, *inputs, *link, "-o", partial], check=True
    )
    partial.rename(library)
    return library, time.perf_counter() - started


def _pointer(array: np.ndarray) -> ctypes.c_void_p:
    return array.ctypes.data_as(ctypes.c_void_p)


class Program:
    """A compiled program with its data. A library holds one set of data at a time."""

    def __init__(self, library: Path, data: dict) -> None:
        self._stan = ctypes.CDLL(str(library))
        self._stan.log_density.restype = ctypes.c_double
        self._stan.output_names.restype = ctypes.c_char_p
        text = json.dumps({name: np.asarray(value).tolist() for name, value in data.items()})
        self.size = self._stan.load(text.encode())
        if self.size < 0:
            raise SystemExit("Stan refused the data.")
        self._elements = np.array(self._stan.output_names().decode().split())
        self._owners = np.array([element.split(".")[0] for element in self._elements])

    def log_density(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density on the unconstrained scale, and its gradient."""
        gradient = np.zeros(self.size)
        density = self._stan.log_density(
            _pointer(np.ascontiguousarray(position)), _pointer(gradient)
        )
        return density, gradient

    def constrain(self, positions: np.ndarray, names: list[str]) -> dict[str, np.ndarray]:
        """The named scalars and vectors at each position, which is the last axis."""
        columns = {name: np.flatnonzero(self._owners == name) for name in names}
        wanted = np.concatenate(list(columns.values()))
        output = np.empty(len(self._elements))
        values = np.empty((*positions.shape[:-1], len(wanted)))
        for at in np.ndindex(positions.shape[:-1]):
            self._stan.constrain(_pointer(np.ascontiguousarray(positions[at])), _pointer(output))
            values[at] = output[wanted]
        parts = np.split(values, np.cumsum([len(each) for each in columns.values()])[:-1], axis=-1)
        return {
            name: part[..., 0] if name in self._elements else part
            for name, part in zip(names, parts, strict=True)
        }

    def sample(
        self,
        centre: np.ndarray,
        root: np.ndarray,
        start: np.ndarray,
        *,
        seed: int,
        chain: int,
        warmup: int,
        draws: int,
        delta: float,
        adapt: str,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One chain's positions, leapfrog steps and divergences, with warm-up first.

        It runs in z, where a position is centre + root z and `root` is upper triangular.
        """
        positions = np.empty((warmup + draws, self.size))
        statistics = np.empty((warmup + draws, 2))
        whitened = np.linalg.solve(root, start - centre)
        self._stan.sample(
            *map(_pointer, (np.ascontiguousarray(centre), np.asfortranarray(root), whitened)),
            *(seed, chain, warmup, draws, ctypes.c_double(delta), ADAPT[adapt]),
            *map(_pointer, (positions, statistics)),
        )
        return positions, statistics[:, 0], statistics[:, 1]
