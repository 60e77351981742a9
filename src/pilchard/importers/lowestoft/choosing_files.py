"""Choose the files of a Lowestoft folder to import, and say why each of the others is left out."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

from pilchard.errors import InputError, bad_input, suggest
from pilchard.importers.draft import Notes
from pilchard.importers.lowestoft.index_file import is_index, listed_files
from pilchard.importers.lowestoft.lines import Lines
from pilchard.importers.lowestoft.reader import read_table
from pilchard.importers.lowestoft.roles import (
    BIOLOGY,
    BY_CODE,
    BY_NAME,
    OF_A_FLEET,
    RESULTS,
    ROLES,
    File,
    describe,
)

type Name = str | PathLike[str]
type Choices = Mapping[str, Name | Sequence[Name] | None]
# Labels of the sum of all fleets, and of versions of one file.
ALL_FLEETS = ("", "all", "sum", "tot", "total")
VERSION = re.compile(
    r"\b(old|new|raw|orig\w*|bak|backup|copy|final|rev\w*|updated?|alt|test|v \d+|\d{4,})\b"
)


@dataclass
class Folder(Notes):
    """The files to import, by role. The catch of all fleets together has the label "" in `fleets`.

    `named` holds the files that the user chose.
    """

    source: Path
    biology: dict[str, Path] = field(default_factory=dict)
    fleets: dict[str, dict[str, Path]] = field(default_factory=dict)
    surveys: list[Path] = field(default_factory=list)
    named: set[Path] = field(default_factory=set)

    @property
    def roles(self) -> dict[Path, str]:
        groups = (self.biology, *self.fleets.values())
        tables = {path: role for group in groups for role, path in group.items()}
        return tables | dict.fromkeys(self.surveys, "survey")


def find_files(source: Path, choices: Choices, elsewhere: Collection[str] = ()) -> Folder:
    """From a folder, or an index file that lists them. `choices` overrule both."""
    place = source if source.is_dir() else source.parent
    paths = _contents(source, place)
    present = describe([path for path in paths if path != source])
    folder = Folder(source)
    chosen, overruled = _chosen(choices, place, present)
    folder.named = {file.path for file in chosen}
    if source.is_dir():
        files = present + _unnamed_in_index(present, paths)
        _check_swaps(folder, present)
    else:
        listed = listed_files(source, paths, folder.named, folder)
        files = listed + _unlisted(listed + chosen, present)
    files = chosen + [f for f in files if f.path not in folder.named and f.role not in overruled]
    for role in BIOLOGY:
        if file := _best(source, [file for file in files if file.role == role]):
            folder.biology[role] = file.path
        elif role in ("sw", "nm", "mo"):
            raise missing(source, role)
    tuning = [file for file in files if file.role == "survey"]
    if "survey" not in overruled and (source.is_dir() or any(file.rank for file in tuning)):
        tuning = [file] if (file := _best(source, tuning)) else []
    folder.surveys = [file.path for file in tuning]
    folder.fleets = _fleets(folder, [file for file in files if file.role in OF_A_FLEET])
    present = [file for file in present if file.name not in elsewhere]
    _account(folder, present, paths, None if source.is_dir() else {file.path for file in listed})
    return folder


def missing(source: Path, role: str) -> InputError:
    names = " or ".join(f"{name}.dat" for name in ROLES[role].names[:2])
    remedy = f"Name it {names}, or add --file {role}=NAME."
    return bad_input(source, "", f"there is no file of {ROLES[role].meaning}. {remedy}")


def _contents(source: Path, place: Path) -> list[Path]:
    if not source.exists():
        raise bad_input(source, "", "there is no such folder. Name the one that holds cn.dat.")
    try:
        return sorted(path for path in place.iterdir() if path.is_file() and path.name[0] != ".")
    except OSError as error:
        raise bad_input(place, "", f"cannot be read ({error.strerror}). Check the path.") from None


def _chosen(choices: Choices, place: Path, present: list[File]) -> tuple[list[File], set[str]]:
    """The files that the user named, and the roles that the user spoke for."""
    known = {file.path.resolve(): file for file in present}
    files, roles = [], set()
    for key, names in choices.items():
        if (role := BY_NAME.get(key.lower())) is None:
            raise bad_input("--file", "", f"'{key}' is not a role. {suggest(key, ROLES)}")
        roles.add(role)
        several = [names] if isinstance(names, str | PathLike) else list(names or ())
        for name in several:
            path = next((path for path in (place / name, Path(name)) if path.is_file()), None)
            if path is None:
                raise bad_input("--file", key, f"there is no file '{name}' in {place}. Correct it.")
            file = known.get(path.resolve()) or describe([path])[0]
            label = file.label if file.role or len(several) > 1 else ""
            files.append(replace(file, role=role, label=label, rank=0))
    return files, roles


def _unnamed_in_index(present: list[File], paths: list[Path]) -> list[File]:
    """Tables whose names say nothing, but to which the folder's one index gives a role."""
    unnamed = {file.path for file in present if file.form == "table" and not file.role}
    indices = [file.path for file in present if unnamed and is_index(file, paths)]
    if len(indices) != 1:
        return []
    try:
        listed = listed_files(indices[0], paths, set(), Notes())
    except InputError:
        return []  # the user named the folder, so a stale index must not stop the import
    return [replace(file, rank=3) for file in listed if file.path in unnamed]


def _unlisted(listed: list[File], present: list[File]) -> list[File]:
    """Files beside an index that supply the biology or the surveys that it lacks."""
    lacking = {*BIOLOGY, "survey"} - {file.role for file in listed}
    paths = {file.path for file in listed}
    found = [file for file in present if file.role in lacking and file.path not in paths]
    return [replace(file, rank=file.rank + 1) for file in found]


def _check_swaps(folder: Folder, files: list[File]) -> None:
    """Type codes are often careless in a folder, but two files with each other's are suspect."""
    claims = {(file.role, BY_CODE.get(file.code or 0)): file for file in files if file.rank < 2}
    for (role, coded), file in claims.items():
        if role and coded and role < coded and (other := claims.get((coded, role))):
            folder.doubts.append(
                f"{file.name} has the type code of {ROLES[coded].meaning}, and {other.name} that of "
                f"{ROLES[role].meaning}. Their names are followed. Are the files swapped?"
            )


def _best(source: Path, files: list[File]) -> File | None:
    best = [file for file in files if file.rank == min(file.rank for file in files)]
    if len(best) > 1:
        raise rivals(source, best[0].role or "", [file.path for file in best])
    return best[0] if best else None


def rivals(source: Path, role: str, paths: list[Path]) -> InputError:
    problem = (
        f"several files could be {ROLES[role].meaning}: {', '.join(path.name for path in paths)}. "
        f"Choose one with --file {role}={paths[0].name}."
    )
    if role == "survey":
        problem += " To use the series of several, give that option for each."
    elif role in OF_A_FLEET:
        problem += (
            " If they are of different fleets, give that option for each, and end the names of "
            "each fleet's files alike, as in cn_A.dat and cw_A.dat."
        )
    return bad_input(source, "", problem)


def _fleets(folder: Folder, files: list[File]) -> dict[str, dict[str, Path]]:
    """Files of numbers with several labels are fleets, unless the labels mark versions.

    A file of all fleets is preferred to them if it has weights, and every year that they have.
    """
    files = [replace(file, label="") if file.label in ALL_FLEETS else file for file in files]
    counted = [f for f in files if f.role == "cn"] or [f for f in files if f.role == "ln"]
    if not counted:
        raise missing(folder.source, "cn")
    current = [file for file in counted if file.rank < 4 and not VERSION.search(file.label)]
    parts = [f for f in counted if f.label and (f in current or f.path in folder.named)]
    labels = sorted({file.label for file in parts})
    whole = _best(folder.source, [file for file in counted if not file.label])
    weighed = any(file.role in ("cw", "lw") and not file.label for file in files)
    if len(labels) < 2 or (whole and weighed and all(_years(f) <= _years(whole) for f in parts)):
        own = (whole or _best(folder.source, counted) or counted[0]).label
        others = {file.label for file in counted} - {own, ""}
        files = [
            replace(file, rank=-1) if own and file.label == own else file
            for file in files
            if file.label not in others or file.path in folder.named
        ]
        return {"": _by_role(folder, files)}
    files = [
        replace(file, label="") if file.path in folder.named and file.label not in labels else file
        for file in files
    ]
    fleets = {
        label: _by_role(folder, [file for file in files if file.label == label])
        for label in ("", *labels)
    }
    shared = {role: path for role, path in fleets[""].items() if role in ("cw", "lw", "dw", "lf")}
    return {label: shared | own for label, own in fleets.items()}


def _years(file: File) -> set[int]:
    try:
        return set(read_table(Lines(file.path, Notes())).values.index)
    except InputError:
        return set()  # if the file is used, reading it will give the error


def _by_role(folder: Folder, files: list[File]) -> dict[str, Path]:
    best = {role: _best(folder.source, [f for f in files if f.role == role]) for role in OF_A_FLEET}
    return {role: file.path for role, file in best.items() if file}


def _account(
    folder: Folder, present: list[File], paths: list[Path], listed: set[Path] | None
) -> None:
    """Give the reason for each file that is not used. `listed` is what an index lists."""
    roles, unread = folder.roles, []
    for file in present:
        if file.path in roles:
            if listed is not None and file.path not in listed | folder.named:
                folder.assumed.append(
                    f"The index lists no file of {ROLES[roles[file.path]].meaning}, so {file.name}, "
                    "which lies beside it, is used."
                )
        elif file.role:
            meaning = ROLES[file.role].meaning
            used = [path.name for path, role in roles.items() if role == file.role]
            why = f"{' and '.join(used)} is used for that" if used else "it was not chosen"
            if listed is not None and file.path not in listed:
                why = "the index does not list it"
            notes = folder.omitted if used or file.role in BIOLOGY else folder.doubts
            notes.append(
                f"{file.name} is not read. It seems to hold {meaning}, but {why}. To use it, add "
                f"--file {file.role}={file.name}."
            )
        elif file.form == "table" and file.code in RESULTS:
            folder.omitted.append(
                f"{file.name}: by its type code it holds {RESULTS[file.code]}, which the model estimates."
            )
        elif file.form == "table":
            coded = BY_CODE.get(file.code or 0)
            hint = f" Its type code is that of {ROLES[coded].meaning}." if coded else ""
            folder.doubts.append(
                f"{file.name} is a Lowestoft table, but is not read, since its name does not say "
                f"what it holds.{hint} To use it, add --file {coded or 'ROLE'}={file.name}."
            )
        elif is_index(file, paths):
            folder.omitted.append(
                f"{file.name}: an index. To import just what it lists, name it in place of the folder."
            )
        else:
            unread.append(file.name)
    if unread:
        folder.omitted.append(
            f"Files that were not read, since they have no Lowestoft header: {', '.join(unread)}."
        )
