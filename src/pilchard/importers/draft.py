"""An imported assessment, and its rendering as commented TOML and readable CSV."""

import re
import textwrap
import typing
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import tomlkit

from pilchard.config.model_file import FORMAT_VERSION, ModelFile, Scenario
from pilchard.config.sections import Section
from pilchard.tables.writing import csv_text

INLINE = ("composition", "catchability_deviations")
# The keys of a prior.
RESERVED = {
    "fixed", "distribution", "mean", "sd", "median", "cv", "log_sd", "scale", "lower", "upper", "start",
    "reason", "mode", "log", "soft_bounds", "posterior_only", "shape",
}  # fmt: skip


def keys_for(names: Iterable[str], fallbacks: Iterable[str]) -> list[str]:
    """Distinct names that are safe in any file and spreadsheet."""
    keys: list[str] = []
    for name, fallback in zip(names, fallbacks, strict=True):
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
        key = re.sub(r"[^a-z0-9]+", "_", plain).strip("_")[:40] or fallback
        # A fleet or survey cannot share its name with a key of its prior, nor look like a number.
        if key[0].isdigit() or key in RESERVED or re.fullmatch(r"block_\d+", key):
            key = f"{fallback}_{key}"
        while key in keys:
            key = f"{key}_{fallback}"
        keys.append(key)
    return keys


def fixed(value: Any, reason: str) -> dict[str, Any]:
    return {"fixed": value, "reason": reason}


def lognormal(median: float, log_sd: float, reason: str, **bounds: float) -> dict[str, Any]:
    prior = {"distribution": "lognormal", "median": median, "log_sd": log_sd}
    return prior | bounds | {"reason": reason}


@dataclass(kw_only=True)
class Notes:
    """What was `used` as what, what had to be `assumed`, what was `omitted` and why, and `doubts`:
    signs that the files may not hold what they were taken to."""

    used: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    omitted: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add_notes(self, other: "Notes") -> None:
        self.used += other.used
        self.assumed += other.assumed
        self.omitted += other.omitted
        self.doubts += other.doubts


@dataclass
class Draft(Notes):
    """The model file's settings, the priors and the tables, with the notes for their README.

    `name` is that of its files, and `footer` a comment that ends its model file.
    `numbers` (year, age) are those of each fleet and survey that has them.
    `sources` are all the fleets and surveys in the order of their files, including any that were left out.
    `catch_weights` are of landings and discards together, and `timings` those in biomass indices' headers.
    """

    origin: str
    years: np.ndarray
    ages: np.ndarray
    model: dict[str, Any] = field(default_factory=lambda: {"fleets": {}, "surveys": {}})
    priors: dict[tuple[str, ...], dict[str, Any]] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    numbers: dict[str, np.ndarray] = field(default_factory=dict)
    catch_weights: dict[str, np.ndarray] = field(default_factory=dict)
    timings: dict[str, float] = field(default_factory=dict)
    sources: list[str] = field(default_factory=list)
    name: str = "imported"
    footer: str = ""

    @property
    def model_file(self) -> str:
        return f"models/{self.name}.toml"

    def values(self, setting: Any) -> np.ndarray:
        """(year, age), from what `at_age` gave."""
        values = self.tables[setting].iloc[:, 1:] if isinstance(setting, str) else setting
        return np.broadcast_to(np.array(values, dtype=float), (len(self.years), len(self.ages)))

    def at_age(self, name: str, values: np.ndarray, seasons: Sequence[int] = ()) -> Any:
        """The shortest setting that gives `values` (year, age): a number, a list or a table.

        They may have a first axis of `seasons`, which count from 0, and may run on past the last year.
        """
        if np.ptp(values) == 0:
            return values.flat[0]
        constant = not np.ptp(values, axis=-2).any()
        if constant and values.ndim == 2:
            return values[0].tolist()
        rows = (values[..., :1, :] if constant else values).reshape(-1, len(self.ages))
        table = pd.DataFrame(rows, columns=[f"age_{age}" for age in self.ages])
        if values.ndim == 3:
            table.insert(0, "season", np.repeat(seasons, len(rows) // len(seasons)) + 1)
        if not constant:
            table.insert(0, "year", self.years[0] + np.arange(len(rows)) % values.shape[-2])
        same = (file for file, other in self.tables.items() if other.equals(table))
        file = next(same, f"{name}.csv")
        self.tables[file] = table
        return file

    def by_year(self, values: np.ndarray) -> Any:
        changes = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
        return values[0] if len(changes) == 1 else {str(self.years[y]): values[y] for y in changes}

    def add_rows(self, key: str, keep: np.ndarray, name: str, **columns: Any) -> None:
        """Append a fleet's or survey's years `keep` to the table under `key` in [data]."""
        if not keep.any():
            return
        if (at_age := columns.pop("at_age", None)) is not None:
            columns |= {f"age_{age}": at_age[:, at] for at, age in enumerate(self.ages)}
        kind = "survey" if key in ("indices", "survey_at_age") else "fleet"
        self.add_table(key, pd.DataFrame({"year": self.years, kind: name} | columns)[keep])

    def add_table(self, key: str, rows: pd.DataFrame) -> None:
        file = self.model.setdefault("data", {})[key] = f"{key}.csv"
        self.tables[file] = pd.concat([self.tables.get(file), rows])

    def files(self) -> dict[str, str]:
        """The text of each file, by its path in the assessment folder."""
        priors_file, folder = f"priors/{self.name}.toml", f"data/{self.name}"
        model = {
            "format_version": FORMAT_VERSION,
            "years": self.years[[0, -1]].tolist(),
            "ages": self.ages[[0, -1]].tolist(),
            "priors": f"../{priors_file}",
            **self.model,
            "data": {"folder": f"../{folder}", "decimal": "."} | self.model.get("data", {}),
        }
        heading = f"# Imported from {self.origin}.\n# {folder}/README.md lists what was assumed.\n"
        priors = "# Parameters not listed take the defaults that `pilchard check` shows.\n"
        for key, prior in sorted(self.priors.items(), key=lambda entry: entry[0][0]):
            priors += f"\n[{'.'.join(map(_key, key))}]\n"
            priors += "".join(f"{name} = {_value(value)}\n" for name, value in prior.items())
        return {
            self.model_file: heading
            + "\n".join([*_table(model, ModelFile, "", set()), self.footer]),
            priors_file: heading + priors,
            f"{folder}/README.md": self._readme(),
        } | {f"{folder}/{name}": csv_text(table, 12) for name, table in self.tables.items()}

    def _readme(self) -> str:
        text = f"# Imported data\n\nFrom {self.origin}, in its own units. A blank cell was not observed.\n"
        for title, entries in (
            ("Used", self.used),
            ("Assumed or added", self.assumed),
            ("Not carried over", self.omitted),
            ("To check", self.doubts),
        ):
            items = (f"- {_as_text(entry)}\n" for entry in dict.fromkeys(entries or ["Nothing."]))
            text += f"\n## {title}\n\n{''.join(items)}"
        return text


def _as_text(note: str) -> str:
    """Names and remarks from the user's files must not act as HTML, links or terminal codes."""
    printable = "".join(letter if letter.isprintable() else " " for letter in note)
    return re.sub(r"<(?=[A-Za-z/!?])|\](?=\()", r"\\\g<0>", printable)


def _key(name: str) -> str:
    return tomlkit.key(name).as_string()


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_key(key)} = {_value(item)}" for key, item in value.items() if item is not None)
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        items = [_value(item) for item in value]
        if sum(map(len, items)) > 80 and isinstance(value[0], Mapping | list):
            return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
        return f"[{', '.join(items)}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return tomlkit.item(value.item() if isinstance(value, np.generic) else value).as_string()


def _dotted(path: str, table: dict[str, Any]) -> Iterator[str]:
    """A line for each innermost table."""
    for name, each in table.items():
        inner = isinstance(each, dict) and all(isinstance(value, dict) for value in each.values())
        key = f"{path}.{_key(name)}"
        yield from _dotted(key, each) if inner else [f"{key} = {_value(each)}"]


def _section(annotation: Any) -> type[Section] | None:
    """The kind of table that a key holds, perhaps optionally or by name."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section, typing.get_args(annotation))), None)


def _table(
    settings: dict[str, Any], kind: type[Section], path: str, explained: set
) -> Iterator[str]:
    """TOML in the schema's order. Each key is explained, in the schema's words, where it first appears."""
    tables = []
    for key, about in kind.model_fields.items():
        if (value := settings.get(key)) is None:
            continue
        inner = _section(about.annotation)
        if inner and isinstance(value, dict) and (key not in INLINE or len(_value(value)) > 80):
            by_name = typing.get_origin(about.annotation) is dict
            named = value.items() if by_name else [("", value)]
            tables += [(f"{path}.{key}.{name}".strip("."), inner, table) for name, table in named]
            continue
        if about.description and about.description not in explained:
            explained.add(about.description)
            comment = about.description.replace("`", "")
            yield textwrap.fill(comment, 100, initial_indent="# ", subsequent_indent="# ")
        if kind is Scenario and isinstance(value, dict):
            yield from _dotted(key, value)
        else:
            yield f"{key} = {_value(value)}"
    for name, inner, table in tables:
        yield f"\n[{name}]"
        yield from _table(table, inner, name, explained)
