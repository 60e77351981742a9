"""An assessment ready to fit: its model file, data and priors, read and checked."""

import hashlib
from dataclasses import dataclass, field
from os import PathLike

import xarray as xr

from pilchard.data.bundled import find_model
from pilchard.data.consistency import check_consistency
from pilchard.data.curves import all_curves
from pilchard.data.files import read_bytes, read_text, read_toml, validate
from pilchard.data.folder import DataFolder
from pilchard.data.schema import ModelFile
from pilchard.data.seasons import split_by_season
from pilchard.data.settings import check_settings
from pilchard.data.stock import read_stock
from pilchard.errors import bad_input
from pilchard.priors.resolve import Priors, read_priors


@dataclass(frozen=True, repr=False)
class Assessment:
    """`data` holds every input by year, age, fleet and survey; `notes` say what was set aside.

    `texts` are the model and priors files as written, and `digests` each file's SHA-256.
    """

    name: str
    config: ModelFile
    data: xr.Dataset
    priors: Priors
    notes: list[str] = field(default_factory=list)
    texts: dict[str, str] = field(default_factory=dict)
    digests: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Assessment {self.name}: {self.config.title}>"


type ModelSource = Assessment | str | PathLike[str]


def load(model: ModelSource) -> Assessment:
    """Read and check a model file, given by path or bundled name, with its data and priors."""
    if isinstance(model, Assessment):
        return model
    path = find_model(model)
    config = validate(ModelFile, read_toml(path), path)
    try:
        check_settings(config)
        config = split_by_season(config)
        all_curves(config)
    except ValueError as error:
        raise bad_input(path, "", str(error)) from None
    folder = DataFolder(config, path)
    data = read_stock(folder)
    check_consistency(folder, data)
    priors_path = path.parent / config.priors
    if not priors_path.is_file():
        raise folder.error("priors", f"there is no file {priors_path}. Correct the path.")
    priors, notes = read_priors(priors_path, config, data, folder.unused_surveys)
    files = {"model": path, "priors": priors_path}
    digests = {
        f"{file.name} ({role})": hashlib.sha256(read_bytes(file)).hexdigest()
        for role, file in files.items()
    }
    texts = {role: read_text(file) for role, file in files.items()}
    return Assessment(
        path.stem, config, data, priors, folder.notes + notes, texts, digests | folder.digests
    )
