"""A Stock Synthesis folder, read whole."""

from functools import cached_property
from pathlib import Path

import numpy as np

from pilchard.equations.calendar import Calendar
from pilchard.errors import bad_input
from pilchard.importers.ss3.control_file import ControlFile
from pilchard.importers.ss3.data_file import read_data
from pilchard.importers.ss3.parameter_lines import Line
from pilchard.importers.ss3.run_files import read_forecast, read_starter
from pilchard.importers.ss3.tokens import find_file
from pilchard.importers.ss3.value_files import read_par, read_weights

# The codes of lambdas.
INDEX, DISCARDS, MEAN_WEIGHT, LENGTHS, AGES, SIZE_AT_AGE, CATCH, EQUILIBRIUM = (
    1,
    2,
    3,
    4,
    5,
    7,
    8,
    9,
)
RECRUITMENT, PRIORS, DEVIATIONS, BALLPARK, REGIME = 10, 11, 12, 17, 18


class Files:
    """Times are in years from the start of the model year, and seasons count from 0."""

    def __init__(self, source: Path) -> None:
        self.folder = folder = source.parent if source.is_file() else source
        whole = "Name the folder that holds starter.ss, forecast.ss and the data and control files."
        self.starter_path = find_file(folder, "starter.ss", whole)
        self.starter = read_starter(self.starter_path)
        named = "Add it, or correct its name in starter.ss."
        self.data = read_data(find_file(folder, self.starter.data_file, named))
        self.forecast = read_forecast(find_file(folder, "forecast.ss", whole))
        self.control = ControlFile(find_file(folder, self.starter.control_file, named), self.data)

    @cached_property
    def weights_path(self) -> Path:
        return find_file(
            self.folder, "wtatage.ss", "Add it: the control file takes weights from it."
        )

    @cached_property
    def weights(self) -> dict[int, np.ndarray]:
        return read_weights(self.weights_path, self.data, self.data.last + 1)

    @cached_property
    def par_path(self) -> Path:
        """Recent versions write ss3.par, and earlier ones ss.par."""
        name = (
            "ss3.par"
            if any(f.name.lower() == "ss3.par" for f in self.folder.iterdir())
            else "ss.par"
        )
        return find_file(
            self.folder, name, "Add it, or have starter.ss use the control file's values."
        )

    @cached_property
    def par(self) -> dict[str, list[np.ndarray]]:
        return read_par(self.par_path)

    def take_par_values(self) -> None:
        """Put the values of the .par file in place of the control file's."""
        for name, lines in self.control.sections().items():
            values = np.concatenate([np.zeros(0), *self.par.get(name, ())])
            if len(values) != len(lines):
                problem = f"has {len(values)} values, but the control file has {len(lines)} lines."
                remedy = "Use the .par file of this model, or have starter.ss use the control file's values."
                raise bad_input(self.par_path, name, f"{problem} {remedy}")
            for line, value in zip(lines, values, strict=True):
                line.value = float(value)

    def estimates(self, phase: int) -> bool:
        """A last phase of 0 only asks for a run without a fit, so it is passed over."""
        return 0 <= phase <= (self.starter.last_phase if self.starter.last_phase > 0 else np.inf)

    def is_constant(self, line: Line) -> bool:
        return not (line.varies or self.estimates(line.phase))

    @cached_property
    def calendar(self) -> Calendar:
        """With the years and ages of the files."""
        data = self.data
        years, ages = list(range(data.first, data.last + 1)), list(range(data.oldest + 1))
        lengths = data.months / data.months.sum()
        return Calendar(years, ages, True, lengths, 0, 0, (data.spawning_month - 1) / 12)

    @property
    def settlement(self) -> tuple[int, float]:
        """The season in which recruits settle, and how long after its start."""
        season, since = self.calendar.locate((self.control.settlements[0, 1] - 1) / 12)
        return season, since if since > 1e-6 else 0.0

    @property
    def first_age(self) -> int:
        return int(self.control.settlements[0, 3])

    @property
    def lag(self) -> int:
        return max(self.first_age, int(self.control.settlements[0, 1] < self.data.spawning_month))

    def fitted(self, rows: np.ndarray, component: int) -> np.ndarray:
        """The observations that count in the likelihood."""
        data, offset = self.data, self.starter.retrospective
        last = data.last + (offset or self.forecast.years)
        weights = np.array([self.control.weight(component, int(fleet)) for fleet in rows[:, 2]])
        kept = (rows[:, 0] >= data.first) & (rows[:, 0] <= last) & (rows[:, 2] > 0) & (weights > 0)
        return np.asarray(rows[kept])
