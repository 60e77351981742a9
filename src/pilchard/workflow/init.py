"""Start an assessment folder from a bundled model."""

import shutil
import tomllib
from os import PathLike
from pathlib import Path

from pilchard.data.bundled import ROOT, bundled_models
from pilchard.errors import InputError, bad_input, suggest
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
    for file in files:
        if (folder / file).exists():
            raise bad_input(folder / file, "", "already exists. Name a new folder.")
        folders.check_writable(folder / file)
    for file in files:
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(ROOT / file, folder / file)
    (folder / "reports").mkdir(exist_ok=True)
    return folder / files[0]
