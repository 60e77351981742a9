"""An assessment ready to fit: its model file, data and priors, read and checked."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from pilchard.config.bundled import find_model
from pilchard.config.key_checks import check_settings
from pilchard.config.model_file import ModelFile
from pilchard.config.scenarios import scenario_settings
from pilchard.config.seasons import split_by_season
from pilchard.config.sections import validate
from pilchard.config.selectivity_curves import all_curves
from pilchard.data.catch_weights import fill_catch_weights
from pilchard.data.data_folder import DataFolder
from pilchard.data.production_tables import check_production_data, completed_settings
from pilchard.data.stock_arrays import read_stock, spawning_output
from pilchard.data.table_checks import check_consistency
from pilchard.errors import InputError, bad_input, suggest
from pilchard.models.eggs.survey import EggSamples, read_for_assessment, survey_times
from pilchard.models.inputs import Inputs, read_sources
from pilchard.models.observations import KINDS
from pilchard.models.own_terms import OwnTerms
from pilchard.models.prior_checks import check_priors
from pilchard.models.structure import Structure
from pilchard.priors.resolve import Member, read_assessment_priors
from pilchard.tables.files import read_toml


@dataclass(frozen=True, repr=False, kw_only=True)
class Assessment(Inputs):
    """`data` holds every input by year, age, fleet and survey; `eggs` those of an egg survey.

    `saved_rows` are those of each kind of observation, if they have already been found.
    """

    config: ModelFile
    data: xr.Dataset
    eggs: EggSamples | None = None
    scenarios: dict[str, "Assessment"] = field(default_factory=dict)
    saved_rows: dict[str, pd.DataFrame] = field(default_factory=dict)
    own_terms: OwnTerms | None = None

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.config, self.data, self.saved_rows)


def needed_parameters(structure: Structure, eggs: EggSamples | None) -> dict[str, list[Member]]:
    link: dict[str, list[Member]] = {"egg_coverage": [()], "egg_extra_sd": [()]}
    return structure.parameters() | (link | eggs.parameters() if eggs else {})


type ModelSource = Assessment | str | PathLike[str]


def load(
    model: ModelSource, scenario: str | None = None, *, priors: dict[str, Any] | None = None
) -> Assessment:
    """Read and check a model file, given by path or bundled name, with its data and priors.

    With `scenario`, return that one of the file's scenarios. `priors` replace those of the priors
    file, as in `{"natural_mortality": {"fixed": 0.6}}`.
    """
    if not isinstance(model, Assessment | str | PathLike):
        raise bad_input(
            "options",
            "key model",
            f"is a {type(model).__name__}, but must be a model file or a bundled name. To add PyMC "
            "terms, put them in a function and call pilchard.assess(model_file, extend=function).",
        )
    if not isinstance(model, Assessment):
        assessment = _read_with_scenarios(find_model(model), priors or {})
    elif priors:
        raise bad_input("options", "key priors", "need the files. Give the model's path or name.")
    else:
        assessment = model
    if scenario is None:
        return assessment
    if scenario not in assessment.scenarios:
        remedy = suggest(scenario, assessment.scenarios)
        raise bad_input(
            assessment.name, "key scenarios", f"there is no scenario '{scenario}'. {remedy}"
        )
    return assessment.scenarios[scenario]


def _read_with_scenarios(path: Path, priors: dict[str, Any]) -> Assessment:
    settings = read_toml(path)
    if "production" in settings:
        settings = completed_settings(path, settings)
    tables = _Tables(path, _config(path, settings))
    if priors:
        tables.folder.note(f"The priors file's entries are replaced by {priors}.")
    base, scenarios = tables.assessment(tables.folder.config, priors), {}
    for name, scenario in base.config.scenarios.items():
        try:
            config = _config(path, scenario_settings(settings, name, scenario))
            same = _substance(config) == _substance(base.config)
            own = tables if same else _Tables(path, config, list(base.config.written.surveys))
            changed = own.assessment(config, priors, scenario.priors)
            if same and changed.priors == base.priors and not priors:
                raise InputError("it changes nothing. Check the names in it.")
        except InputError as error:
            raise bad_input(path, f"key scenarios.{name}", str(error)) from None
        scenarios[name] = replace(changed, name=f"{base.name}-{name}")
    return replace(base, scenarios=scenarios)


def _substance(config: ModelFile) -> str:
    return config.model_dump_json(exclude={"title", "scenarios"})


def _config(path: Path, settings: dict[str, Any]) -> ModelFile:
    config = validate(ModelFile, settings, path)
    try:
        check_settings(config)
        config = split_by_season(config)
        all_curves(config)
    except ValueError as error:
        raise bad_input(path, "", str(error)) from None
    return config


class _Tables:
    """The data that a model file names. Scenarios that change only priors share them."""

    def __init__(self, path: Path, config: ModelFile, base_surveys: Sequence[str] = ()) -> None:
        removed = [name for name in base_surveys if name not in config.written.surveys]
        self.folder = folder = DataFolder(config, path, removed, unused_surveys=set(removed))
        self.eggs = None
        self.data, notes = fill_catch_weights(
            config, read_stock(folder, [kind.read for kind in KINDS])
        )
        folder.note(*notes)
        if config.production:
            check_production_data(folder, self.data)
        check_consistency(folder, self.data)
        for kind in KINDS:
            kind.check(folder, self.data)
        self.files = files = {"model": path, "priors": path.parent / config.priors}
        if config.egg_survey:
            files["egg survey"] = path.parent / config.egg_survey.file
        for role, key in (("priors", "priors"), ("egg survey", "egg_survey.file")):
            if role in files and not files[role].is_file():
                raise folder.error(key, f"there is no file {files[role]}. Correct the path.")
        if config.egg_survey:
            first_month = config.egg_survey.first_month
            self.eggs, tables = read_for_assessment(files["egg survey"], config.years, first_month)
            output = spawning_output(folder, *survey_times(self.eggs, first_month))
            self.data["egg_spawning_output"] = ("egg_survey", "age"), output
            folder.note(*tables.notes)
            folder.digests |= {
                f"{name} (egg survey)": value for name, value in tables.digests.items()
            }

    def assessment(self, config: ModelFile, *prior_changes: dict[str, Any]) -> Assessment:
        folder, structure = self.folder, Structure(config, self.data)
        needed = needed_parameters(structure, self.eggs)
        priors, notes = read_assessment_priors(
            self.files["priors"], config, self.data, folder.unused_surveys, needed, prior_changes
        )
        notes += check_priors(folder.model_path, config, self.data, structure, priors)
        texts, digests = read_sources(self.files)
        return Assessment(
            folder.model_path.stem,
            priors,
            folder.notes + notes,
            texts,
            digests | folder.digests,
            config=config,
            data=self.data,
            eggs=self.eggs,
            saved_rows={name: each.rows for name, each in structure.observations.items()},
        )
