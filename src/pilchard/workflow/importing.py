"""Write an assessment folder from another program's files."""

import logging
from collections.abc import Callable
from os import PathLike
from pathlib import Path

from pilchard.errors import InputError
from pilchard.importers.asap3.translation import draft_asap3
from pilchard.importers.draft import Draft
from pilchard.importers.lowestoft.choosing_files import Choices
from pilchard.importers.lowestoft.sam_model import sam_model
from pilchard.importers.lowestoft.sam_observations import WEIGHTS
from pilchard.importers.lowestoft.translation import draft_lowestoft
from pilchard.importers.ss3.translation import draft_ss3
from pilchard.importers.state_space import recommended_model
from pilchard.models.assessment import load
from pilchard.workflow import folders
from pilchard.workflow.weak_priors import add_weak_priors

log = logging.getLogger("pilchard")


def import_asap3(source: str | PathLike[str], out: str | PathLike[str]) -> Path:
    """Write the model of an ASAP3 input file into the folder `out`. Returns its model file.

    `data/imported/README.md` there lists what was used, assumed and left out, and what to check. Beside
    the model file is `state-space.toml`, which is the recommended state-space model of the same data.
    """
    draft = draft_asap3(Path(source))
    return _write(draft, Path(out), lambda: recommended_model(draft))


def import_lowestoft(
    source: str | PathLike[str],
    out: str | PathLike[str],
    *,
    files: Choices | None = None,
    plus_group: int | None = None,
    config: str | PathLike[str] | None = None,
) -> Path:
    """As `import_asap3`, for a folder of ICES (Lowestoft) files or the index file that lists them.

    `files` names the file for a role, as in `{"survey": "fleet_new.dat"}`. A list gives several
    tuning files, or a file for each fleet, and None leaves the role out. `plus_group` pools that
    age with all older ones. `state-space.toml` has the structure of SAM's configuration `config`, or
    of any `model.cfg` in the folder. With `config="none"`, it is the recommended model all the same.
    """
    place = Path(source) if Path(source).is_dir() else Path(source).parent
    path = place / "model.cfg" if config is None else Path(config)
    if config == "none" or (config is None and not path.is_file()):
        draft = draft_lowestoft(Path(source), files, plus_group)
        return _write(draft, Path(out), lambda: recommended_model(draft))
    names = [file.name for file in (path, place / WEIGHTS) if file.is_file()]
    draft = draft_lowestoft(Path(source), files, plus_group, names)
    draft.used += [f"{name}: for models/state-space.toml only." for name in names]
    return _write(draft, Path(out), lambda: sam_model(draft, path, place), config is not None)


def import_ss3(source: str | PathLike[str], out: str | PathLike[str]) -> Path:
    """Write the age-based model of a Stock Synthesis 3.30 folder into the folder `out`. Returns its model
    file. `data/imported/README.md` there lists what was used, assumed and left out, and what to check.

    The model is fitted once, to find the parameters that have no prior and that the data do not hold.
    """
    draft = draft_ss3(Path(source))
    folders.check_absent(Path(out), draft.files())
    add_weak_priors(draft)
    return _write(draft, Path(out))


def _write(
    draft: Draft,
    folder: Path,
    state_space: Callable[[], Draft] | None = None,
    required: bool = False,
) -> Path:
    """A state-space model that cannot be made does not hold up the other, unless it is `required`."""
    drafts = [draft]
    try:
        drafts += [state_space()] if state_space else []
    except InputError as error:
        if required:
            raise
        draft.omitted.append(f"models/state-space.toml is not written. {error}")
        log.warning("%s", draft.omitted[-1])
    files = {Path(name): text.encode() for each in drafts for name, text in each.files().items()}
    folders.add_files(folder, files)
    for each in drafts:
        try:
            load(folder / each.model_file)
        except InputError as error:
            problem = f"{draft.origin} is imported, but needs an edit to be fitted.\n{error}"
            if each is draft or required:
                raise InputError(problem) from None
            log.warning("The state-space model of %s", problem)
    return folder / draft.model_file
