"""An assessment ready to fit: its model file, data and priors, read and checked."""

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from pilchard.data.bundled import find_model
from pilchard.data.consistency import check_consistency
from pilchard.data.curves import all_curves
from pilchard.data.files import read_toml, validate
from pilchard.data.folder import DataFolder
from pilchard.data.scenarios import scenario_settings
from pilchard.data.schema import ModelFile
from pilchard.data.seasons import split_by_season
from pilchard.data.settings import check_settings
from pilchard.data.stock import read_stock, spawning_output
from pilchard.errors import InputError, bad_input, suggest
from pilchard.models.eggs.survey import EggSamples, read_for_assessment, survey_times
from pilchard.models.inputs import Inputs, read_sources
from pilchard.priors.resolve import read_assessment_priors


@dataclass(frozen=True, repr=False, kw_only=True)
class Assessment(Inputs):
    """`data` holds every input by year, age, fleet and survey; `eggs` those of an egg survey."""

    config: ModelFile
    data: xr.Dataset
    eggs: EggSamples | None = None
    scenarios: dict[str, "Assessment"] = field(default_factory=dict)


type ModelSource = Assessment | str | PathLike[str]


def load(model: ModelSource, scenario: str | None = None) -> Assessment:
    """Read and check a model file, given by path or bundled name, with its data and priors.

    With `scenario`, return that one of the file's scenarios.
    """
    assessment = model if isinstance(model, Assessment) else _read_with_scenarios(find_model(model))
    if scenario is None:
        return assessment
    if scenario not in assessment.scenarios:
        remedy = suggest(scenario, assessment.scenarios)
        raise bad_input(
            assessment.name, "key scenarios", f"there is no scenario '{scenario}'. {remedy}"
        )
    return assessment.scenarios[scenario]


def _read_with_scenarios(path: Path) -> Assessment:
    settings = read_toml(path)
    base, scenarios = _read(path, settings, {}), {}
    for name, scenario in base.config.scenarios.items():
        try:
            changed = _read(path, scenario_settings(settings, name, scenario), scenario.priors)
        except InputError as error:
            raise bad_input(
                path, f"key scenarios.{name}", f"with this scenario's changes:\n{error}"
            ) from None
        if (changed.priors, changed.config.model_dump(exclude={"title", "scenarios"})) == (
            base.priors,
            base.config.model_dump(exclude={"title", "scenarios"}),
        ):
            raise bad_input(
                path, f"key scenarios.{name}", "changes nothing. Check the names in it."
            )
        scenarios[name] = replace(changed, name=f"{base.name}-{name}")
    return replace(base, scenarios=scenarios)


def _read(path: Path, settings: dict[str, Any], prior_changes: dict[str, Any]) -> Assessment:
    config = validate(ModelFile, settings, path)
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
        files["priors"], config, data, folder.unused_surveys, extra, prior_changes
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
