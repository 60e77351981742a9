"""A hash of Pilchard's own code, by which stored work is known to be still valid."""

import hashlib
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


@cache
def code_digest(package: Path = PACKAGE, without: tuple[str, ...] = ()) -> str:
    """Of all but these subpackages. It is the same whatever a system's line ends and order of file names."""
    files = {path.relative_to(package).parts: path for path in package.rglob("*.py")}
    sources = [
        (name, files[name].read_text("utf-8")) for name in sorted(files) if name[0] not in without
    ]
    return hashlib.sha256(repr(sources).encode()).hexdigest()
