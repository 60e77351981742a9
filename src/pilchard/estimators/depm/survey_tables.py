"""An egg survey's tables, and the means to point at their rows."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from pilchard.config.egg_survey_file import EggSurveyFile
from pilchard.errors import InputError, bad_input
from pilchard.tables.suspects import rows_of


@dataclass
class EggTables:
    """Every table is present, if only empty. Names are lower case, and `row` is the file's line."""

    config: EggSurveyFile
    path: Path
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    digests: dict[str, str] = field(default_factory=dict)

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.frames[name]

    def file(self, name: str) -> Path:
        return self.path.parent / self.config.data.folder / getattr(self.config.data, name)

    def error(self, key: str, problem: str) -> InputError:
        return bad_input(self.path, f"key {key}", problem)

    def refuse(self, name: str, wrong: pd.Series | np.ndarray, problem: str) -> None:
        """Stop at the first row that is `wrong`."""
        for row in self[name]["row"][np.asarray(wrong)]:
            raise bad_input(self.file(name), f"row {row}", problem)

    def note(self, name: str, doubtful: pd.Series | np.ndarray, remark: str) -> None:
        """Add one note on all the rows that are `doubtful`."""
        if len(rows := self[name][np.asarray(doubtful)]):
            self.notes.append(f"{self.file(name).name}, {rows_of(rows)}: {remark}")

    def require_match(
        self, name: str, other: str, keys: list[str], rows: pd.Series | bool = True
    ) -> None:
        """Refuse a row whose keys are in no row of `other`. Its 12.0 or 012 becomes the other's 12."""
        frame, last = self[name], keys[-1]
        known = pd.MultiIndex.from_frame(self[other][keys])

        def strangers() -> pd.Series | np.ndarray:
            return ~pd.MultiIndex.from_frame(frame[keys]).isin(known) & rows

        if last != "year" and (odd := strangers()).any():
            spellings = self[other][last].drop_duplicates()
            numbers = _as_numbers(spellings)
            clear = numbers.notna() & ~numbers.duplicated(keep=False)
            spelling_of = dict(zip(numbers[clear], spellings[clear], strict=True))
            meant = _as_numbers(frame[last]).map(spelling_of)
            # A table that has both spellings may mean two things by them.
            frame[last] = frame[last].mask(odd & meant.notna() & ~meant.isin(frame[last]), meant)
        for row in frame[strangers()].to_dict("records"):
            given = ", ".join(f"{key} {row[key]!r}" for key in keys)
            problem = f"this {' and '.join(keys)} is not in data.{other} ({given})."
            self.refuse(name, strangers(), f"{problem} Add it there, or correct it.")


def _as_numbers(names: pd.Series) -> pd.Series:
    return pd.to_numeric(names.str.replace(r",0+$", "", regex=True), errors="coerce").astype(float)
