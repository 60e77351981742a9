"""The model's years, ages and seasons, and when fish recruit, spawn and grow older."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Calendar:
    """Seasons count from 0. `lengths` and `spawning_time` are fractions of the year."""

    years: list[int]
    ages: list[int]
    plus_group: bool
    lengths: np.ndarray
    birthday: int
    recruitment: int
    spawning_time: float

    @property
    def count(self) -> int:
        return len(self.lengths)

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.lengths) - self.lengths

    @property
    def spawning(self) -> int:
        return self.locate(self.spawning_time)[0]

    @property
    def next_age(self) -> np.ndarray:
        """The position that each age's survivors take at the birthday, or -1 if they leave the model."""
        oldest = len(self.ages) - 1
        return np.append(np.arange(1, oldest + 1), oldest if self.plus_group else -1)

    @property
    def starts_with_first_age(self) -> bool:
        """The first age is already there when the model starts if it recruited the year before."""
        return 0 < self.birthday <= self.recruitment

    @property
    def initial_ages(self) -> list[int]:
        return self.ages[not self.starts_with_first_age :]

    def aged(self, numbers: Any, xp: Any) -> Any:
        """Numbers (..., age) after a birthday."""
        oldest = numbers[..., -2:-1] + numbers[..., -1:] * float(self.plus_group)
        return xp.concatenate([xp.zeros_like(oldest), numbers[..., :-2], oldest], axis=-1)

    def locate(self, time: float) -> tuple[int, float]:
        """The season that holds a time of year, and the years since that season began."""
        season = max(int(np.searchsorted(self.starts, time + 1e-9)) - 1, 0)
        return season, time - self.starts[season]

    def ends_an_age(self, season: int | np.ndarray) -> bool | np.ndarray:
        return (season + 1) % self.count == self.birthday

    def has_first_age(self, season: int) -> bool:
        """The first age is empty from the birthday until the recruits arrive."""
        since = (np.array([season, self.recruitment]) - self.birthday) % self.count
        return bool(since[0] >= since[1])

    def among(self, ages: tuple[int, int]) -> np.ndarray:
        """Whether each age is in this range."""
        return (np.array(self.ages) >= ages[0]) & (np.array(self.ages) <= ages[1])
