"""Start an assessment folder from a bundled model."""

import tomllib
from os import PathLike
from pathlib import Path

from pilchard.data.bundled import ROOT, bundled_models
from pilchard.errors import InputError, suggest
from pilchard.workflow import folders


def init(folder: str | PathLike[str], template: str = "sardine-2006") -> Path:
    """Copy a bundled model, its priors and its data into `folder`. Returns the new model file."""
    if template not in bundled_models():
        raise InputError(
            f"{template}: no such bundled model. {suggest(template, bundled_models())}"
        )
    folder, model = Path(folder), ROOT / "models" / f"{template}.toml"
    settings = tomllib.loads(model.read_text("utf-8"))
    sources = [
        model,
        model.parent / settings["priors"],
        *(model.parent / settings["data"]["folder"]).iterdir(),
    ]
    files = [source.resolve().relative_to(ROOT) for source in sources]
    folders.add_files(folder, {file: (ROOT / file).read_bytes() for file in files})
    return folder / files[0]
