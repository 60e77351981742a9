"""Give each file that a Lowestoft index lists its role."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from pilchard.errors import bad_input
from pilchard.importers.draft import Notes
from pilchard.importers.lowestoft.roles import BY_CODE, RESULTS, ROLES, File, describe
from pilchard.importers.numbers_in_text import plain_text
from pilchard.tables.files import read_text

# The order of the Lowestoft suite. The ninth and tenth files set a VPA's terminal F.
ORDER = ("la", "cn", "cw", "sw", "nm", "mo", "pf", "pm", None, None, "survey")
# The suite had these codes alone, so files of the catch and of discards bear them too.
GENERAL_CODES = {1: ("total", "fraction"), 2: ("numbers", "fraction"), 3: ("weights",)}


def entries(index: Path, beside: list[Path]) -> list[tuple[int, str, Path | None]]:
    """The line, text and file of each entry. The file is None if there is none of that name."""
    by_name = {path.name.lower(): path for path in beside} | {path.name: path for path in beside}
    found: list[tuple[int, str, Path | None]] = []
    for number, line in enumerate(plain_text(read_text(index)).split("\n"), 1):
        text = line.strip().strip(",;").strip().strip("\"'")
        if not text or text[0] == "#":
            continue
        first_word = re.split(r"[\s,;#]", text)[0]
        forms = [form.strip("\"'").replace("\\", "/") for form in (text, first_word)]
        names = [form.rpartition("/")[2] for form in forms]
        paths = [by_name.get(name) or by_name.get(name.lower()) for name in names]
        paths += [index.parent / form for form in forms if "/" in form and _is_file(index, form)]
        path = next(filter(None, paths), None)
        like_an_entry = number > 2 and re.fullmatch(r"\*+|\S+\.\w+", text)
        if path != index and (path or found or like_an_entry):
            found.append((number, text, path))
    return found


def _is_file(index: Path, name: str) -> bool:
    try:
        return (index.parent / name).is_file()
    except OSError:
        return False


def is_index(file: File, beside: list[Path]) -> bool:
    if file.form != "text" or file.path.stat().st_size > 10_000:
        return False
    try:
        return sum(path is not None for *_, path in entries(file.path, beside)) > 3
    except ValueError:
        return False


def listed_files(index: Path, beside: list[Path], settled: set[Path], notes: Notes) -> list[File]:
    """A file's role is that of its type code or else its name, and the two must not conflict.

    Position counts only for a file that has neither. Files already `settled` get no role.
    """
    listed = entries(index, beside)
    paths = list(dict.fromkeys(path for *_, path in listed if path))
    if not paths:
        problem = "lists no file that is beside it. Name the folder, or its index."
        raise bad_input(index, "", problem)
    absent = {index.parent / text[-100:]: text for _, text, path in listed if not path}
    named = {file.path: file for file in describe(paths)}
    expected = {
        absent[file.path]: file.role for file in describe([*paths, *absent]) if file.path in absent
    }
    codes = Counter(file.code for file in named.values() if file.code)
    # Some programs write one code on every file.
    trusted = not codes or max(codes.values()) <= max(3, codes.total() / 2)
    files, in_order = {}, True
    for at, (number, text, path) in enumerate(listed):
        placed = ORDER[at] if at < len(ORDER) else None
        if path is None:
            if expected.get(text) or (placed and re.fullmatch(r"\S+\.\w+", text)):
                problem = f"{text[:40]!r} is not beside this index. Correct it, or name the folder."
                raise bad_input(index, f"line {number}", problem)
            if text.strip("*"):
                place = f"{index.name}, line {number}"
                notes.omitted.append(f"{place}: {text[:60]!r} names no file beside it.")
        elif path not in settled:
            file = named[path]
            code = file.code if trusted else None
            if code and _is_slip(file, placed, list(named.values())):
                notes.doubts.append(
                    f"{file.name} has the type code {code}, which is not that of its name. Its name "
                    "and its place in the index agree, and are followed."
                )
                code = None
            role = _role(index, number, file, code)
            in_order &= not role or (placed is not None and _alike(role, placed))
            unknown = role is None and code not in RESULTS
            own = replace(file, role=role, label=file.label if file.role else "", rank=0)
            files[path] = own, placed if unknown else None
    found = [replace(f, role=placed) if placed and in_order else f for f, placed in files.values()]
    return _landings_beside_discards(found)


def _alike(role: str, other: str) -> bool:
    return role == other or ROLES[role].kind == ROLES[other].kind != "biology"


def _conflicts(role: str | None, code: int | None) -> bool:
    if not role or not code or code not in (*BY_CODE, *RESULTS):
        return False
    return role != BY_CODE.get(code) and ROLES[role].kind not in GENERAL_CODES.get(code, ())


def _is_slip(file: File, placed: str | None, listed: list[File]) -> bool:
    """Whether a file that its name and position agree on merely has a header copied from another."""
    coded = BY_CODE.get(file.code or 0)
    if not (file.role and placed and coded and _conflicts(file.role, file.code)):
        return False
    sound = [each.role for each in listed if each.role and not _conflicts(each.role, each.code)]
    return _alike(file.role, placed) and any(_alike(role, coded) for role in sound)


def _role(index: Path, number: int, file: File, code: int | None) -> str | None:
    coded = BY_CODE.get(code or 0)
    if file.form == "tuning":
        return "survey"
    if not file.role or not _conflicts(file.role, code):
        return file.role or coded
    stated = ROLES[coded].meaning if coded else RESULTS[code or 0]
    raise bad_input(
        index,
        f"line {number}",
        f"{file.name} is named as {ROLES[file.role].meaning}, but its type code {code} means "
        f"{stated}. Correct the code on its line 2, or state its role with --file {file.role}={file.name}.",
    )


def _landings_beside_discards(files: list[File]) -> list[File]:
    """Beside discards with FLR's code, codes 1 to 3 mean the landings, whatever the files' names."""
    taken, codes = {file.role for file in files}, {file.code for file in files}
    if 22 not in codes or "ln" in taken or not any(f.role == "cn" and f.code == 2 for f in files):
        return files
    free = {code: BY_CODE[code] for code in (1, 2, 3) if BY_CODE[code] not in taken}
    return [
        replace(f, role=free[f.code]) if f.role in ("caton", "cn", "cw") and f.code in free else f
        for f in files
    ]
