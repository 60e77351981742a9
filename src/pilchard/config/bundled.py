"""The models, priors and data that ship with Pilchard."""

from os import PathLike
from pathlib import Path

from pilchard.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the three folders inside the package; a checkout has them at its root.
ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]


def bundled_models(kind: str = "") -> list[str]:
    """Names of the bundled assessments, or with "depm", of the bundled egg surveys."""
    return sorted(path.stem for path in (ROOT / "models" / kind).glob("*.toml"))


def find_model(model: str | PathLike[str], kind: str = "") -> Path:
    """The file at a path, or the one bundled under a name."""
    path = Path(model)
    if path.is_file():
        return path
    if str(model) in bundled_models(kind):
        return ROOT / "models" / kind / f"{model}.toml"
    if path.is_dir():
        inside = ", ".join(map(str, sorted((path / "models" / kind).glob("*.toml"))))
        raise InputError(f"{path}: this is a folder. Name the file: {inside or 'a .toml file'}.")
    raise InputError(
        f"{model}: no such file or bundled name. Give the path of a .toml file, or one that is "
        f"bundled. {suggest(path.stem, bundled_models(kind))}"
    )
