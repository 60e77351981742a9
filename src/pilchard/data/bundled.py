"""The models, priors and data that ship with Pilchard."""

from os import PathLike
from pathlib import Path

from pilchard.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the three folders inside the package; a checkout has them at its root.
ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]


def bundled_models() -> list[str]:
    """Names of the bundled models."""
    return sorted(path.stem for path in (ROOT / "models").glob("*.toml"))


def find_model(model: str | PathLike[str]) -> Path:
    """The model file at a path, or the one bundled under a name."""
    path = Path(model)
    if path.is_file():
        return path
    if str(model) in bundled_models():
        return ROOT / "models" / f"{model}.toml"
    if path.is_dir():
        inside = ", ".join(map(str, sorted(path.glob("models/*.toml")))) or "a .toml file"
        raise InputError(f"{path}: this is a folder. Name the model file: {inside}.")
    raise InputError(
        f"{model}: no such model file or bundled model. Give the path of a .toml file, or a "
        f"bundled name. {suggest(path.stem, bundled_models())}"
    )
