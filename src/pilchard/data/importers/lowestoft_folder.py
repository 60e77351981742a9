"""Tell which file of a Lowestoft folder is which."""

import re
from pathlib import Path

from pilchard.data.files import read_text
from pilchard.errors import bad_input

# Each role's customary names: the short one used by SAM, then those of the Lowestoft suite.
NAMES = {
    "la": ("la", "caton"),
    "cn": ("cn", "canum"),
    "cw": ("cw", "weca"),
    "sw": ("sw", "west"),
    "nm": ("nm", "natmor"),
    "mo": ("mo", "matprop", "mp"),
    "pf": ("pf", "fprop"),
    "pm": ("pm", "mprop"),
    "survey": ("survey", "surveys", "fleet", "tun", "tuning", "tu"),
    "lf": ("lf",),
    "ln": ("ln", "lanum"),
    "lw": ("lw", "wela"),
    "dn": ("dn", "dinum"),
    "dw": ("dw", "wedi"),
}
REQUIRED = {
    "cn": "catch numbers",
    "cw": "catch weights",
    "sw": "stock weights",
    "nm": "natural mortality",
    "mo": "maturity",
}
INDEX_ORDER = ("la", "cn", "cw", "sw", "nm", "mo", "pf", "pm", "fo", "fn", "survey")
SUFFIXES = ("", ".dat", ".txt", ".low", ".vpa", ".tun", ".prn")


def find_files(source: Path) -> tuple[dict[str, Path], list[Path]]:
    """Files by role, from a folder or an index file that lists them; and the files left over."""
    if not source.exists():
        raise bad_input(source, "", "there is no such folder. Name the one that holds cn.dat.")
    folder = source if source.is_dir() else source.parent
    files = sorted(
        path for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")
    )
    found = _by_name(folder, files) if source.is_dir() else _listed(source, files)
    for role, meaning in REQUIRED.items():
        if role not in found:
            names = " or ".join(f"{name}.dat" for name in NAMES[role][:2])
            raise bad_input(source, "", f"there is no file of {meaning}. Name it {names}.")
    return found, [path for path in files if path not in (*found.values(), source)]


def _by_name(folder: Path, files: list[Path]) -> dict[str, Path]:
    """A name may stand alone, between separators, or after the prefix that the catch file has."""
    files = [path for path in files if path.suffix.lower() in SUFFIXES]
    stems = {path: path.stem.lower() for path in files}
    prefixes = [
        stem.removesuffix(name)
        for stem in stems.values()
        for name in NAMES["cn"]
        if stem.endswith(name)
    ]
    found = {}
    for role, names in NAMES.items():
        exact = [path for path, stem in stems.items() if stem in names]
        loose = [
            path
            for path, stem in stems.items()
            if set(re.split(r"[^a-z]+", stem + path.suffix.lower())) & set(names)
            or any(stem == prefix + name for prefix in prefixes for name in names)
        ]
        if len(matches := exact or loose) > 1:
            listed = ", ".join(path.name for path in matches)
            raise bad_input(
                folder, "", f"several files could be {role}.dat: {listed}. Keep one in the folder."
            )
        if matches:
            found[role] = matches[0]
    return found


def _listed(index: Path, files: list[Path]) -> dict[str, Path]:
    by_name = {path.name.lower(): path for path in files}
    lines = [line.strip() for line in read_text(index).split("\n")[2:]]
    found = {}
    for number, (role, line) in enumerate(zip(INDEX_ORDER, lines, strict=False), 3):
        name = re.split(r"[\\/]", line)[-1].lower()
        if role in NAMES and name.strip("*"):
            if name not in by_name:
                problem = f"'{line[:40]}' is not beside this index. Correct it, or name the folder."
                raise bad_input(index, f"line {number}", problem)
            found[role] = by_name[name]
    return found
