"""A program's arrays in one block of memory, which nutpie can hand to a C function."""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from pilchard.inference.compiling import kernel

Part = IntEnum(
    "Part",
    "RUNS A B REGISTERS SETTINGS SOLVER_INPUTS F_REGISTERS OBSERVED SD KNOWN NEXT_AGE "
    "ORDER CENTRE FACTOR WIDTHS GROUPS VARIANCES MEANS BEND",
    start=0,
)
HEADER_BYTES = 8 * (1 + 2 * len(Part))


def pack(parts: Mapping[Part, np.ndarray]) -> np.ndarray:
    """One byte array: its length, where each part starts and stops, then the parts."""
    header, chunks, at = [0], [], HEADER_BYTES
    for name in Part:
        raw = parts[name].tobytes() if name in parts else b""
        header += [at, at + len(raw)]
        chunks.append(raw + bytes(-len(raw) % 8))
        at += len(chunks[-1])
    header[0] = at
    return np.frombuffer(np.array(header, np.int64).tobytes() + b"".join(chunks), np.uint8).copy()


@kernel
def part(program: np.ndarray, name: Part) -> np.ndarray:
    header = program[:HEADER_BYTES].view(np.int64)
    return program[header[1 + 2 * name.value] : header[2 + 2 * name.value]]
