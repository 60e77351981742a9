"""A table of a TOML file, with errors that name the key and the remedy."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from pilchard.errors import InputError, bad_input, bad_option, suggest
from pilchard.tables.complaints import explain_key, retyped

MAX_ERRORS = 20


class Section(BaseModel):
    """A TOML table that refuses unknown keys and names the valid ones."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        for key, value in table.items() if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(key, cls.model_fields)}")
            if isinstance(value, bool) and cls.model_fields[key].annotation is not bool:
                raise ValueError(f"'{key}' is not a true-or-false setting. Give it a value.")
        return table


def with_options[S: Section](settings: S, **options: Any) -> S:
    """`settings`, with those of a command's `options` that were given in their place."""
    given = {key: value for key, value in options.items() if value is not None}
    return validate(type(settings), settings.model_dump() | given, Path("options"))


def validate[S: Section](kind: type[S], table: dict[str, Any], path: Path, key: str = "") -> S:
    """`table`, found under `key` in the file at `path`, as a `kind`."""
    try:
        return kind.model_validate(table)
    except ValidationError as failure:
        errors = failure.errors()
    with suppress(ValidationError):
        return kind.model_validate(retyped(table, errors))
    lines = []
    for error in errors:
        place, problem = explain_key(error, key)
        lines.append(str(bad_input(path, f"key {place}" if place else "", problem)))
    lines = list(dict.fromkeys(lines))
    if len(lines) > MAX_ERRORS + 1:
        lines[MAX_ERRORS:] = [f"There are {len(lines) - MAX_ERRORS} more errors."]
    raise InputError("\n".join(lines))


def one_of[T](**synonyms: T | None) -> T | None:
    """The value of an option that has several names, under whichever of them it was given."""
    given = [name for name, value in synonyms.items() if value is not None]
    if len(given) > 1:
        raise bad_option(given[1], f"is another name for {given[0]}. Give only one.")
    return synonyms[given[0]] if given else None
