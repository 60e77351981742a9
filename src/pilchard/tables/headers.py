"""Recognise a column by its header, whatever its punctuation, its usual other names or its unit."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache

from pilchard.errors import suggest
from pilchard.tables.cells import is_numeric
from pilchard.tables.sheets import Sheet
from pilchard.tables.units import KILOGRAMS, SPELLINGS, standard_unit

REMARKS = ("note", "notes", "source", "comment", "comments", "remark", "remarks")
# Without punctuation. A name that could mean something else, as `n` or `catch` could, is not here.
SYNONYMS = {
    "year": ("yr", "yrs", "years", "yyyy", "fishingyear", "calendaryear", "año", "ano", "année", "jahr"),
    "age": ("ages", "ageclass", "agegroup", "readage", "observedage"),
    "month": ("mon", "months"),
    "landings": ("landing", "landed"),
    "discards": ("discard", "discarded"),
    "index": ("indices", "indexvalue"),
    "sample_size": ("samplesizes", "nsamp", "ess", "neff", "effn", "effectivesamplesize"),
}  # fmt: skip
# Units that are told from other words without brackets, as in `effort_hours` or `Weight in kg`.
BARE_UNITS = {
    *KILOGRAMS, *SPELLINGS, "%", "mg", "tons", "thousands", "millions", "years", "months", "days",
    "hours", "hrs", "hr", "h", "minutes", "mins", "min", "hooks", "sets", "tows", "hauls", "trips",
    "mm", "cm", "m", "km", "nm", "nmi", "m2", "m3", "km2", "nm2", "nmi2", "c", "°c",
}  # fmt: skip
MAX_HEADER = 100
PROPORTION_UNITS = ("%", "proportion", "fraction")
NEAR_MISSES = {
    "cv": (
        r"(log_?)?(se|sd|sigma|std_?(err|error|dev)|standard_(error|deviation)|var|variance)(_?log)?",
        "Give a column 'cv': the standard error over the estimate, or sqrt(exp(s^2) - 1) for an SD "
        "s on the log scale.",
    ),
    "sample_size": (
        r"n|n_?(fish|aged|samples|trips|hauls|tows)|samples|aged",
        "If it is the sample size to fit with, name it 'sample_size'.",
    ),
}


@lru_cache(maxsize=4096)
def split_unit(header: str) -> tuple[str, str]:
    """`effort_(hours)`, `effort_in_hours` and R's `effort..hours.` are effort, in hours."""
    if len(header) > MAX_HEADER:
        return header, ""
    bracketed = r"(.+?)[_,]*[(\[]_?(.+?)_?[)\]][_*]*"
    if found := re.fullmatch(bracketed, header) or re.fullmatch(r"(.+?)\.\.(.+)\.", header):
        return found[1], standard_unit(found[2].replace("_", " "))
    for gap in re.finditer(r"[_.,/]+(in_)?|(?=%)", header):
        unit = header[gap.end() :].replace("_", " ")
        if gap.start() and unit in BARE_UNITS:
            return header[: gap.start()], standard_unit(unit)
    return header, ""


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name)


def meaning(header: str, known: Collection[str]) -> tuple[str, str]:
    """The known column that a header names, and the unit that it states. Either may be ""."""
    if header in known:
        return header, ""
    if is_numeric(header):
        return "", ""
    for written, unit in (split_unit(header), (header, "")):
        letters = _letters(written)
        for name in known if letters else ():
            if letters == _letters(name) or letters in SYNONYMS.get(name, ()):
                # A CV has no unit, so `cv (reported)` is some other column.
                other = name == "cv" and unit not in ("", *PROPORTION_UNITS)
                return ("", "") if other else (name, unit)
    return "", ""


def with_known_names(sheet: Sheet, known: Sequence[str]) -> Sheet:
    """Each known column under its own name, with the unit that its header states in `units`."""
    header, units = list(sheet.header), dict(sheet.units)
    meanings = [meaning(each, known) for each in header]
    for name in (name for name in known if name not in header):
        columns = [at for at, (meant, _) in enumerate(meanings) if meant == name]
        if len(columns) > 1:
            both = " and ".join(f"'{header[at]}'" for at in columns)
            problem = f"columns {both} could each be the {name}. Name the one to read '{name}'."
            raise sheet.error(problem)
        for at in columns:
            header[at] = name
            if unit := meanings[at][1]:
                units[name] = unit
    return replace(sheet, header=header, units=units)


def advice_on(header: str, known: Collection[str], absent: Collection[str]) -> str:
    """What to do about a column that is not read, when the `absent` ones were looked for."""
    for name, (pattern, advice) in NEAR_MISSES.items():
        if name in absent and re.fullmatch(pattern, split_unit(header)[0].replace(".", "_")):
            return advice
    return suggest(header, [*known, "note"])
