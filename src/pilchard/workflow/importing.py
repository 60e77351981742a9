"""Write an assessment folder from another program's files."""

from os import PathLike
from pathlib import Path

from pilchard.errors import InputError
from pilchard.importers.asap3.translation import draft_asap3
from pilchard.importers.draft import MODEL_FILE, Draft
from pilchard.importers.lowestoft.choosing_files import Choices
from pilchard.importers.lowestoft.translation import draft_lowestoft
from pilchard.models.assessment import load
from pilchard.workflow import folders


def import_asap3(source: str | PathLike[str], out: str | PathLike[str]) -> Path:
    """Write the model of an ASAP3 input file into the folder `out`. Returns its model file.

    `data/imported/README.md` there lists what was used, assumed and left out, and what to check.
    """
    return _write(draft_asap3(Path(source)), Path(out))


def import_lowestoft(
    source: str | PathLike[str],
    out: str | PathLike[str],
    *,
    files: Choices | None = None,
    plus_group: int | None = None,
) -> Path:
    """As `import_asap3`, for a folder of ICES (Lowestoft) files or the index file that lists them.

    `files` names the file for a role, as in `{"survey": "fleet_new.dat"}`. A list gives several
    tuning files, or a file for each fleet, and None leaves the role out. `plus_group` pools that
    age with all older ones.
    """
    return _write(draft_lowestoft(Path(source), files, plus_group), Path(out))


def _write(draft: Draft, folder: Path) -> Path:
    folders.add_files(folder, {Path(name): text.encode() for name, text in draft.files().items()})
    try:
        load(folder / MODEL_FILE)
    except InputError as error:
        problem = f"{draft.origin} is imported, but needs an edit to be fitted."
        raise InputError(f"{problem}\n{error}") from None
    return folder / MODEL_FILE
