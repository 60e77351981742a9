"""The draft of a Stock Synthesis model: its tables by season, and its parameter lines as priors."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pilchard.equations.declared import NEGLIGIBLE_PROBABILITY
from pilchard.errors import InputError, bad_input, span
from pilchard.importers.draft import Draft, fixed, keys_for
from pilchard.importers.ss3 import files as codes
from pilchard.importers.ss3.files import Files
from pilchard.importers.ss3.parameter_lines import Line

SYMMETRIC_BETA, BETA, LOGNORMAL, LOGNORMAL_MEAN, GAMMA, NORMAL = range(1, 7)
# A start on a bound is moved inside by this share of the range.
NUDGE = 1e-3
# How the reason of a prior that is flat in Stock Synthesis ends.
NO_PRIOR = "no prior, so flat between its bounds."


class Scale(NamedTuple):
    """Pilchard's parameter, or with `log` its log, is `times` the line's value `plus` a constant.

    It is possible only within `domain`. With `soft`, the starter's soft bounds apply to it.
    """

    log: bool = False
    times: float = 1.0
    plus: float = 0.0
    domain: tuple[float, float] = (-math.inf, math.inf)
    soft: bool = False

    def of(self, value: float) -> float:
        return self.times * value + self.plus


PLAIN, LOG, POSITIVE = Scale(), Scale(log=True), Scale(domain=(0, math.inf))


def cv_of(log_sd: Any) -> Any:
    """The CV of a lognormal with this SD of its log."""
    return np.sqrt(np.expm1(np.minimum(np.square(log_sd), 700)))


class Drafting:
    """`names` are by fleet number, and `lacking` lists what cannot be imported."""

    def __init__(self, files: Files, last: int) -> None:
        self.files, self.data, self.control = files, files.data, files.control
        years, ages = (
            np.arange(self.data.first, last + 1),
            np.arange(files.first_age, self.data.oldest + 1),
        )
        origin = f"the Stock Synthesis model {files.folder.resolve().name}"
        self.draft = Draft("".join(filter(str.isprintable, origin)), years, ages)
        names = keys_for(
            (f.name for f in self.data.fleets), (f"fleet_{n}" for n in self.data.numbers)
        )
        self.names = dict(zip(self.data.numbers, names, strict=True))
        self.seasonal = len(self.data.months) > 1
        self.lacking: list[str] = []

    def label(self, fleet: int) -> str:
        return self.data.fleets[fleet - 1].name

    def lacks(self, feature: str, line: Line | None = None) -> None:
        self.lacking.append(f"{feature} ({self.place(line)})" if line else feature)

    def place(self, line: Line) -> str:
        return f"{self.control.path.name}, line {line.number}"

    def error(self, line: Line, problem: str) -> InputError:
        return bad_input(self.control.path, f"line {line.number}", problem)

    def schedule(self, name: str, values: np.ndarray, seasons: Sequence[int] = (0,)) -> Any:
        """The shortest setting for these `seasons` of `values` (season, year, age from 0)."""
        own = values[list(seasons), :, self.draft.ages[0] :]
        return self.draft.at_age(name, own[0] if (own == own[0]).all() else own, seasons)

    def weights(self, code: int, seasons: Sequence[int], years: int = 0) -> np.ndarray:
        """(season, year, age), for the model's years unless their number is given."""
        values = self.files.weights[code][:, : years or len(self.draft.years)].copy()
        for season in seasons:
            wrong = ~(values[season] >= 0).all(axis=1)
            if wrong.any():
                when = span(self.data.first + np.flatnonzero(wrong))
                place = f"fleet {code}, season {season + 1}, year {when}"
                problem = "these weights are missing or negative. Add or correct their rows."
                raise bad_input(self.files.weights_path, place, problem)
        return values

    def add_rows(self, key: str, rows: list[dict[str, Any]]) -> None:
        """Append to the table under `key` in [data]. Seasons count from 0 in `rows`."""
        if rows:
            table = pd.DataFrame(rows).sort_values(["year", "season"])
            table = table.assign(season=table["season"] + 1)
            self.draft.add_table(key, table if self.seasonal else table.drop(columns="season"))

    def constant(self, key: tuple[str, ...], line: Line, scale: Scale = PLAIN) -> None:
        """A parameter that Pilchard cannot vary over time."""
        if line.varies:
            self.lacks(f"a time-varying {key[0].replace('_', ' ')}", line)
        self.prior(key, line, scale)

    def prior(self, key: tuple[str, ...], line: Line, scale: Scale = PLAIN) -> None:
        """Its prior or fixed value. Bounds act as a uniform prior, and cut any other."""
        if not self.files.estimates(line.phase) or line.low == line.high:
            value = math.exp(min(scale.of(line.value), 700)) if scale.log else scale.of(line.value)
            self.draft.priors[key] = fixed(value, f"{self.place(line)}: not estimated.")
            return
        low, high = (scale.of(each) for each in (line.low, line.high))
        lower, upper = max(low, scale.domain[0]), min(high, scale.domain[1])
        if lower >= upper:
            raise self.error(
                line, f"no value of {key[0]} between these bounds is possible. Correct them."
            )
        prior = self._distribution(line, scale, (lower, upper))
        reason = "its own prior." if prior["distribution"] != "uniform" else NO_PRIOR
        if (prior.get("lower"), prior.get("upper")) != (low, high):
            kept = f"are {lower:g} and {upper:g}" if "lower" in prior else "are dropped"
            self.draft.assumed.append(
                f"The bounds of {'.'.join(key)} {kept}, in place of {low:g} and {high:g}, since "
                f"{'it is impossible outside them' if 'lower' in prior else 'a gamma prior has none'}."
            )
        margin, start = NUDGE * (upper - lower), scale.of(line.value)
        prior["start"] = (
            start if lower < start < upper else np.clip(start, lower + margin, upper - margin)
        )
        switches = {"log": scale.log, "soft_bounds": scale.soft and self.files.starter.soft_bounds}
        prior |= {
            name: True
            for name, on in switches.items()
            if on and (name == "log" or "lower" in prior)
        }
        self.draft.priors[key] = prior | {"reason": f"{self.place(line)}: {reason}"}

    def _distribution(
        self, line: Line, scale: Scale, bounds: tuple[float, float]
    ) -> dict[str, Any]:
        within = {"lower": bounds[0], "upper": bounds[1]}
        kind = line.kind if self.control.weight(codes.PRIORS) else 0
        if kind in (LOGNORMAL, LOGNORMAL_MEAN) and line.low <= 0:
            self.draft.doubts.append(
                f"Stock Synthesis ignores the lognormal prior at {self.place(line)}, as its lower bound is "
                "not above 0. So does this model."
            )
            kind = 0
        if not SYMMETRIC_BETA <= kind <= NORMAL:
            return {"distribution": "uniform"} | within
        if line.sd <= 0:
            raise self.error(line, "the SD of its prior must be above 0. Correct it.")
        moments = {"mean": scale.of(line.prior), "sd": scale.times * line.sd}
        if kind == NORMAL:
            return {"distribution": "normal"} | moments | within
        if kind in (SYMMETRIC_BETA, BETA):
            return self._beta(line, scale, moments, within)
        if scale.plus or scale.times != 1 or (scale.log and kind != GAMMA):
            self.lacks("a lognormal or gamma prior on a log, an exponent or Ricker's beta", line)
        if kind == GAMMA:
            return {"distribution": "gamma"} | moments
        centre = line.prior - line.sd**2 / 2 * (kind == LOGNORMAL_MEAN)
        return {
            "distribution": "lognormal",
            "mode": math.exp(min(centre, 700)),
            "log_sd": line.sd,
        } | within

    def _beta(
        self, line: Line, scale: Scale, moments: dict[str, float], within: dict[str, float]
    ) -> dict[str, Any]:
        """It keeps its own bounds, unless they give impossible values any real probability."""
        from scipy import stats

        low, high = scale.of(line.low), scale.of(line.high)
        if line.kind == SYMMETRIC_BETA:
            moments = {
                "mean": (low + high) / 2,
                "sd": (high - low) / 2 / math.sqrt(2 * line.sd + 3),
            }
        share, spread = (moments["mean"] - low) / (high - low), moments["sd"] / (high - low)
        if (size := share * (1 - share) / spread**2 - 1) <= 0:
            raise self.error(
                line, "no beta prior between these bounds has this mean and SD. Correct them."
            )
        law = stats.beta(share * size, (1 - share) * size, low, high - low)
        if law.cdf(within["lower"]) + law.sf(within["upper"]) < NEGLIGIBLE_PROBABILITY:
            within = {"lower": low, "upper": high}
        return {"distribution": "beta"} | moments | within
