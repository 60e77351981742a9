"""What a Lowestoft file can hold, and how its name and its type code say so."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pilchard.importers.lowestoft.reader import Form, peek


class Role(NamedTuple):
    """`names` are those of SAM, the Lowestoft suite and FLR; `slot` is the FLStock's own word."""

    meaning: str
    kind: str
    code: int | None
    names: tuple[str, ...]
    slot: str = ""


ROLES = {
    "cn": Role("catch numbers", "numbers", 25, ("cn", "canum"), "catchn"),
    "cw": Role("catch weights", "weights", 26, ("cw", "weca"), "catchwt"),
    "sw": Role("stock weights", "biology", 4, ("sw", "west"), "stockwt"),
    "nm": Role("natural mortality", "biology", 5, ("nm", "natmor"), "m"),
    "mo": Role("maturity", "biology", 6, ("mo", "matprop", "mp"), "mat"),
    "pf": Role("the fraction of F before spawning", "biology", 7, ("pf", "fprop"), "harvestspwn"),
    "pm": Role("the fraction of M before spawning", "biology", 8, ("pm", "mprop"), "mspwn"),
    "survey": Role(
        "surveys", "tuning", None, ("survey", "fleet", "surveys", "tun", "tuning", "tu")
    ),
    "lf": Role("the fraction landed", "fraction", None, ("lf",), "landfrac"),
    "ln": Role("landed numbers", "numbers", 2, ("ln", "lanum"), "landingsn"),
    "lw": Role("landed weights", "weights", 3, ("lw", "wela", "weland"), "landingswt"),
    "dn": Role("discarded numbers", "numbers", 22, ("dn", "dinum", "disnum"), "discardsn"),
    "dw": Role("discard weights", "weights", 23, ("dw", "wedi", "wedis"), "discardswt"),
    "la": Role("total landings", "total", 1, ("la", "laton"), "landings"),
    "diton": Role("total discards", "total", 21, ("diton", "diston"), "discards"),
    "caton": Role("total catch", "total", 24, ("caton",), "catch"),
}
BY_NAME = {name: key for key, role in ROLES.items() for name in role.names}
BY_SLOT = {role.slot: key for key, role in ROLES.items() if role.slot}
BY_CODE = {role.code: key for key, role in ROLES.items() if role.code}
# The type codes of a VPA's settings and results.
RESULTS = {
    9: "F at the oldest age",
    10: "F in the terminal year",
    12: "F at age",
    13: "stock numbers",
    27: "F at age",
    28: "stock numbers",
}
BIOLOGY = ("sw", "mo", "nm", "pf", "pm")
OF_A_FLEET = tuple(key for key in ROLES if key not in (*BIOLOGY, "survey"))
SUFFIXES = ("", ".dat", ".txt", ".low", ".vpa", ".tun", ".prn")


@dataclass(frozen=True)
class File:
    """A file's `form` and `code` come from its header, and its `role` from its name.

    `label` is what else its name says, beyond the stock's name: a fleet, or a version.
    Of several files for a role, those of the lowest `rank` have the best claim.
    """

    path: Path
    form: Form
    code: int | None
    role: str | None = None
    label: str = ""
    rank: int = 0

    @property
    def name(self) -> str:
        return self.path.name


def describe(paths: list[Path]) -> list[File]:
    """A role's name may stand alone, between separators, or after a prefix that the files share."""
    headers = {path: peek(path) if path.is_file() else ("text", None) for path in paths}
    words = _words(paths)
    frequency = Counter(word for found in words.values() for word in set(found))
    roles, names = {}, {}
    for path, found in words.items():
        fitting = [word for word in found if word in BY_NAME and _suits(word, headers[path][0])]
        if not fitting and len(found) == 1 and found[0] in BY_NAME:
            fitting = found  # reading it will say what is wrong with it
        if fitting:  # in west_cod_cn.dat, the rarer word names the role
            name = min(reversed(fitting), key=frequency.__getitem__)
            roles[path], names[path] = BY_NAME[name], name
            found.remove(name)
    pairs = {(roles[path], word) for path in roles for word in words[path]}
    shared = Counter(word for role, word in pairs if role in BIOLOGY[:3])
    stock = {word for word, count in shared.items() if count > 1}
    files = []
    for path, (form, code) in headers.items():
        role, label = roles.get(path), " ".join(word for word in words[path] if word not in stock)
        if role and names[path] in stock - set(words[path]):
            role = None  # the word is only part of the stock's name
        rank = 0 if not words[path] else 2 if label else 1
        if not role and form == "table" and (role := BY_SLOT.get(label.replace(" ", ""))):
            label, rank = "", 3
        elif not role and form == "tuning":
            role, rank = "survey", 3
        if path.suffix.lower() not in SUFFIXES:
            rank += 4
        if form not in ("table", "tuning") and rank > (2 if form == "numbers" else 1):
            role = None
        files.append(File(path, form, code, role, label, rank))
    return files


def _suits(name: str, form: Form) -> bool:
    return form != ("table" if BY_NAME[name] == "survey" else "tuning")


def _words(paths: list[Path]) -> dict[Path, list[str]]:
    """The words and numbers in each name, with a shared prefix split off, as in codcn.dat."""
    words = {}
    for path in paths:
        ending = path.suffix.lower()[1:]
        found = re.findall(r"[^\W\d_]+|\d+", path.stem.lower())
        if not set(found) & set(BY_NAME):
            capitals = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", path.stem)
            split = [word.lower() for word in capitals]
            found = split if set(split) & set(BY_NAME) else found
        words[path] = found + [ending] * (ending in BY_NAME and not set(found) & set(BY_NAME))
    pairs = {
        (word.removesuffix(name), role)
        for found in words.values()
        for word in found
        for name, role in BY_NAME.items()
        if word.endswith(name) and word not in BY_NAME
    }
    prefixes = [prefix for prefix, count in Counter(p for p, _ in pairs).items() if count > 2]
    parts = {prefix + name: [prefix, name] for prefix in sorted(prefixes) for name in BY_NAME}
    return {
        path: [part for word in found for part in parts.get(word, [word])]
        for path, found in words.items()
    }
