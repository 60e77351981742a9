"""Point out where SAM's configuration, if the folder has it, differs from the default model."""

import re
from pathlib import Path

from pilchard.errors import InputError
from pilchard.importers.draft import Draft
from pilchard.tables.files import read_text

# What SAM's keyBiomassTreat makes of an index without ages, other than SSB.
BIOMASS_TREATMENTS = {
    1: "catch in weight",
    2: "fishable biomass",
    3: "catch in weight",
    4: "landings in weight",
    5: "total biomass",
    6: "total numbers",
}


def compare_with_sam(draft: Draft, folder: Path, surveys: list[str]) -> None:
    """`surveys` are the keys of all the series, in the tuning file's order."""
    for path in sorted(folder.glob("*.cfg")):
        settings = _read(path)
        ages = settings.get("fbarRange", [])
        if len(ages) == 2 and ages != draft.model["reporting"]["f_ages"]:
            draft.doubts.append(
                f"{path.name} has Fbar over ages {ages[0]} to {ages[1]}. To report the same, set "
                f"reporting.f_ages = {ages}."
            )
        for key, plus in _by_survey(draft, surveys, settings.get("maxAgePlusGroup", [])):
            survey = draft.model["surveys"][key]
            last = survey.get("ages", draft.ages)[-1]
            if plus == 1 and last < draft.ages[-1] and not survey.get("plus_group"):
                draft.doubts.append(
                    f"{path.name} makes age {last} of survey {key} a plus group. To do the same, set "
                    "its plus_group = true."
                )
        for key, treatment in _by_survey(draft, surveys, settings.get("keyBiomassTreat", [])):
            if treatment in BIOMASS_TREATMENTS and "ages" not in draft.model["surveys"][key]:
                draft.doubts.append(
                    f"{path.name} makes survey {key} an index of {BIOMASS_TREATMENTS[treatment]}, "
                    "but here it measures spawning biomass. Change its settings before fitting."
                )


def _by_survey(draft: Draft, surveys: list[str], by_fleet: list[int]) -> list[tuple[str, int]]:
    """SAM lists the fishing fleets, and then the surveys."""
    if len(by_fleet) != len(draft.model["fleets"]) + len(surveys):
        return []
    pairs = zip(surveys, by_fleet[len(draft.model["fleets"]) :], strict=True)
    return [(key, value) for key, value in pairs if key in draft.model["surveys"]]


def _read(path: Path) -> dict[str, list[int]]:
    """The whole numbers under each `$name`."""
    try:
        text = re.sub(r"#.*", "", read_text(path))
    except InputError:
        return {}
    return {
        name: [int(word) for word in block.split() if re.fullmatch(r"-?[0-9]{1,4}", word)]
        for name, block in re.findall(r"\$(\w+).*\n([^$]*)", text)
    }
