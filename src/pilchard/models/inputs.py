"""What an assessment and an egg survey have in common once they are read."""

from dataclasses import dataclass
from pathlib import Path

from pilchard.priors.resolve import Priors
from pilchard.tables.files import digest, read_text


@dataclass(frozen=True, repr=False)
class Inputs:
    """`notes` say what was set aside. `texts` are the TOML files, and `digests` every file's SHA-256."""

    name: str
    priors: Priors
    notes: list[str]
    texts: dict[str, str]
    digests: dict[str, str]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"


def read_sources(files: dict[str, Path]) -> tuple[dict[str, str], dict[str, str]]:
    texts = {role: read_text(file) for role, file in files.items()}
    return texts, {f"{file.name} ({role})": digest(file) for role, file in files.items()}
