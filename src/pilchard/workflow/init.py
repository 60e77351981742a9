"""Start an assessment folder from a bundled model."""

import tomllib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from pilchard.config.bundled import ROOT, bundled_models
from pilchard.errors import InputError, suggest
from pilchard.workflow import folders

# Folders that hold no real stock, for a user to fill in.
STARTERS = {
    name: Path(__file__).with_name("templates") / name for name in ("blank", "surplus-production")
}


def init(folder: str | PathLike[str], template: str = "sardine-2006") -> Path:
    """Copy a bundled model or egg survey, with its priors and data, into `folder`. Returns its file.

    The template "blank" has no stock's values, and is the one to start a new stock from. For a stock
    with only catches and CPUE, use "surplus-production".
    """
    if starter := STARTERS.get(template):
        blank = {path.relative_to(starter): path.read_bytes() for path in starter.rglob("*.*")}
        folders.add_files(Path(folder), blank)
        return Path(folder) / "models" / "stock.toml"
    names = {name: kind for kind in ("depm", "") for name in bundled_models(kind)}
    if template not in names:
        remedy = suggest(template, [*STARTERS, *sorted(names)])
        raise InputError(f"{template}: no such bundled model. {remedy}")
    model = ROOT / "models" / names[template] / f"{template}.toml"
    files = [source.resolve().relative_to(ROOT) for source in _files(model)]
    folders.add_files(Path(folder), {file: (ROOT / file).read_bytes() for file in files})
    return Path(folder) / files[0]


def _files(model: Path) -> Iterator[Path]:
    settings = tomllib.loads(model.read_text("utf-8"))
    yield model
    yield from (model.parent / settings["data"]["folder"]).iterdir()
    if "priors" in settings:
        yield model.parent / settings["priors"]
    if "egg_survey" in settings:
        yield from _files(model.parent / settings["egg_survey"]["file"])
