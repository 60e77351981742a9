"""What the TOML parser and pydantic find wrong with a file, in the words of the file's author."""

import json
import re
import unicodedata
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

type Complaint = Mapping[str, Any]

# By the first word of pydantic's type of error.
EXPECTED = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "string": "text in quotes",
    "bool": "true or false",
    **dict.fromkeys(["list", "tuple"], "a list in square brackets"),
    **dict.fromkeys(["dict", "model", "mapping"], "a table of keys"),
}
BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
# What a line that cannot be parsed may hold, and the remedy.
SLIPS = {
    "[\u201c\u201d\u2018\u2019]": 'Use straight quotes ("), not curly ones.',
    r'"[^"]*\\': "Write a path with / in place of \\.",
    r"=\s*-?\d+,\d": "Write a number with a decimal point and no commas, and a list in square brackets.",
    r"=\s*[\d.]+\s*%": "Write a percentage as a proportion, such as 0.26.",
    r"[=\[,]\s*-?\.\d": "Write a zero before the decimal point, as in 0.5.",
    r"=\s*(True|TRUE|False|FALSE)\b": "Write true or false in lower case.",
    r"=\s*(#.*)?$": "Give the key a value, or remove it.",
    r"=\s*(?!true|false)[^\W\d]": "Put text in quotes.",
    r"^\s*[\w.]+\s*(:|<-)": "Write key = value.",
    r"^\s*\[[^\]\"]*\w \w": 'Put a name with spaces in quotes, as in [fleets."otter trawl"].',
}


def explain_toml(error: Exception, text: str) -> str:
    if isinstance(error, RecursionError):
        return "its brackets are nested too deeply. Is it the right file?"
    found = re.search(r"at line (\d+)", str(error))
    if not found:
        return f"{error}. Look for a bracket or a quote that is not closed."
    line = text.split("\n")[int(found[1]) - 1].strip()[:200]
    remedies = (remedy for slip, remedy in SLIPS.items() if re.search(slip, line))
    remedy = next(remedies, "Correct that line, or the one before it.")
    if re.search("overwrite|twice", str(error)):
        remedy = "It is given twice. Keep one."
    return f"{error}, in `{_brief(line, 80)}`. {remedy}"


def explain_key(error: Complaint, parent: str) -> tuple[str, str]:
    """The key that is wrong, within `parent`, and the problem with its remedy."""
    names = [part for part in (parent, *error["loc"]) if part not in ("", "[key]")]
    place = ".".join(map(str, names))
    kind, given, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "value_error":
        return place, str(context["error"])
    subject = ""
    if names and isinstance(names[-1], int):
        place, subject = place.rpartition(".")[0], f"value {names[-1] + 1} "
    if kind == "missing":
        return place, f"{subject}is required. Add it."
    if kind in ("too_long", "too_short"):
        count = len(given)
        things = names[-1] if isinstance(given, dict) and names else "value" + "s" * (count != 1)
        if kind == "too_long":
            return place, f"has {count} {things}; the limit is {context['max_length']}. Give fewer."
        return place, f"has {count} {things}, but needs at least {context['min_length']}. Add more."
    remedy = "Change it."
    if bound := next((bound for bound in BOUNDS if bound in context), None):
        expected = f"{BOUNDS[bound]} {context[bound]:g}"
    elif kind == "literal_error":
        expected = context["expected"]
        if nearest := get_close_matches(str(given).casefold(), _choices(error), n=1):
            remedy = f"Did you mean '{nearest[0]}'?"
    elif not (expected := EXPECTED.get(kind.split("_")[0], "")):
        return place, f"{subject}cannot be {_shown(given)}. See the reference for what it takes."
    return place, f"{subject}should be {expected}, not {_shown(given)}. {remedy}"


def retyped(table: Any, errors: Sequence[Complaint]) -> Any:
    """With the refused values that have only one meaning: "0.5" for 0.5, or "Ricker" for "ricker"."""
    for error in errors:
        if isinstance(error["input"], str):
            text = unicodedata.normalize("NFKC", error["input"]).casefold().strip()
            word = re.sub(r"[\s_]+", "-", text).removesuffix(".")
            if re.fullmatch(r"-?\d+(\.\d+)?", text):
                table = _replaced(table, error["loc"], float(text))
            elif word in _choices(error) or (error["type"] == "value_error" and word.isalpha()):
                table = _replaced(table, error["loc"], word)
    return table


def _replaced(table: Any, keys: Sequence[Any], value: Any) -> Any:
    if not keys:
        return value
    if isinstance(table, dict) and keys[0] in table:
        return table | {keys[0]: _replaced(table[keys[0]], keys[1:], value)}
    if isinstance(table, list):
        return list(_replaced(dict(enumerate(table)), keys, value).values())
    return table


def _choices(error: Complaint) -> list[str]:
    expected = error["ctx"]["expected"] if error["type"] == "literal_error" else ""
    return re.findall(r"'([^']*)'", expected)


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "a table"
    text = json.dumps(value, default=str) if isinstance(value, bool | list) else repr(value)
    return _brief(text, 40)


def _brief(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 3]}..."
