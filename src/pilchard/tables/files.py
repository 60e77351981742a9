"""Read a user's file as bytes, text or TOML, with errors that say what to do."""

import codecs
import hashlib
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from pilchard.errors import InputError, bad_input
from pilchard.tables.complaints import explain_toml

MAX_FILE_BYTES, MAX_CELLS = 20_000_000, 2_000_000
INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size <= MAX_FILE_BYTES:
            return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise bad_input(path, "", f"cannot be read ({reason}). Check the path.") from None
    limit = f"{MAX_FILE_BYTES // 1_000_000} MB"
    raise bad_input(path, "", f"larger than the limit of {limit}. Is it the right file?")


def too_many_cells(path: Path) -> InputError:
    return bad_input(path, "", f"has more than {MAX_CELLS:,} cells. Is it the right file?")


def digest(path: Path) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()


def read_text(path: Path, any_bytes: bool = False) -> str:
    """Text in UTF-8, UTF-16 or Windows-1252, with every line ending as a newline.

    `any_bytes` is for files whose only words are comments, which may be in any encoding.
    """
    raw = read_bytes(path)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        problem = (
            "is a workbook or an archive, not text. Save it as text, or name a workbook .xlsx."
        )
        raise bad_input(path, "", problem)
    encodings = [name for mark, name in BYTE_ORDER_MARKS.items() if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252", *["latin-1"] * any_bytes]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return _unfenced(re.sub(r"\r+\n?", "\n", text).rstrip("\x1a"))
    raise bad_input(path, "", "is not text in a known encoding. Save it as UTF-8.")


def _unfenced(text: str) -> str:
    """Without the ``` lines that come with text copied from a web page. Lines keep their numbers."""
    found = re.fullmatch(r"(\s*)```\w*(\n.*\n)```\s*", text, re.DOTALL)
    return found[1] + found[2] if found else text


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        # Web pages and word processors leave spaces that look like any other.
        return tomllib.loads(re.sub(r"[^\S\n\t]", " ", re.sub("[\u200b\ufeff]", "", text)))
    except (ValueError, RecursionError) as error:
        raise bad_input(path, "", f"is not valid TOML: {explain_toml(error, text)}") from None
