"""An assessment ready to fit: its model file, data and priors, read and checked."""

from dataclasses import dataclass
from os import PathLike

import xarray as xr

from pilchard.data.bundled import find_model
from pilchard.data.consistency import check_consistency
from pilchard.data.curves import all_curves
from pilchard.data.files import read_toml, validate
from pilchard.data.folder import DataFolder
from pilchard.data.schema import ModelFile
from pilchard.data.seasons import split_by_season
from pilchard.data.settings import check_settings
from pilchard.data.stock import read_stock, spawning_output
from pilchard.errors import bad_input
from pilchard.models.eggs.survey import EggSamples, read_for_assessment, survey_times
from pilchard.models.inputs import Inputs, read_sources
from pilchard.priors.resolve import read_assessment_priors


@dataclass(frozen=True, repr=False, kw_only=True)
class Assessment(Inputs):
    """`data` holds every input by year, age, fleet and survey; `eggs` those of an egg survey."""

    config: ModelFile
    data: xr.Dataset
    eggs: EggSamples | None = None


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
    files, eggs = {"model": path, "priors": path.parent / config.priors}, None
    if config.egg_survey:
        files["egg survey"] = path.parent / config.egg_survey.file
    for role, key in (("priors", "priors"), ("egg survey", "egg_survey.file")):
        if role in files and not files[role].is_file():
            raise folder.error(key, f"there is no file {files[role]}. Correct the path.")
    if config.egg_survey:
        eggs, tables = read_for_assessment(
            files["egg survey"], config.years, config.egg_survey.first_month
        )
        output = spawning_output(folder, *survey_times(eggs, config.egg_survey.first_month))
        data["egg_spawning_output"] = ("egg_survey", "age"), output
        folder.note(*tables.notes)
        folder.digests |= {f"{name} (egg survey)": value for name, value in tables.digests.items()}
    extra = eggs.parameters() if eggs else {}
    priors, notes = read_assessment_priors(
        files["priors"], config, data, folder.unused_surveys, extra
    )
    texts, digests = read_sources(files)
    return Assessment(
        path.stem,
        priors,
        folder.notes + notes,
        texts,
        digests | folder.digests,
        config=config,
        data=data,
        eggs=eggs,
    )
