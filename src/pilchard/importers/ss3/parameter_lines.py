"""The parameter lines of a control file, with the lines that make a parameter vary over time."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pilchard.importers.ss3.tokens import Tokens

MULTIPLY, ADD, REPLACE, STEP = range(4)
NORMAL = 6
GENERATE = -12345
# The links of deviations. Adding 20 keeps the last value in later years.
LINKS = (0, *range(1, 8), *range(21, 28))


@dataclass
class Line:
    """`number` is its line in the file, or for one that is generated, that of its parameter.

    A long line may have lines of its own: for its `blocks` or trend, its `slopes` on the environment, and
    the SD and correlation of its deviations, as `spreads`.
    """

    number: int
    low: float
    high: float
    value: float
    prior: float
    sd: float
    kind: int
    phase: int
    environment: int = 0
    link: int = 0
    first: int = 0
    last: int = 0
    deviation_phase: int = 0
    design: int = 0
    effect: int = 0
    blocks: list["Line"] = field(default_factory=list)
    slopes: list["Line"] = field(default_factory=list)
    spreads: list["Line"] = field(default_factory=list)

    @property
    def varies(self) -> bool:
        return bool(self.environment or self.link or self.design)

    @property
    def shorts(self) -> list["Line"]:
        return [*self.blocks, *self.slopes, *self.spreads]


def with_shorts(lines: list[Line]) -> list[Line]:
    """In the order of a .par file."""
    return [*lines, *(short for line in lines for short in line.shorts)]


class LineReader:
    """`designs` holds the first and last years (block, 2) of each block design."""

    def __init__(self, file: Tokens, designs: list[np.ndarray]) -> None:
        self.file, self.designs = file, designs

    def short(self, what: str) -> Line:
        return self._line(f"the short line of {what}", 7)

    def long(self, what: str, count: int = 1) -> list[Line]:
        lines = []
        for _ in range(count):
            lines.append(line := self._line(f"the long line of {what}", 14))
            self.file.check(
                f"the block design of {what}", line.design, range(-3, len(self.designs) + 1)
            )
            self.file.check(f"the deviation link of {what}", line.link, LINKS)
            if line.design > 0:
                self.file.check(f"the block function of {what}", line.effect, range(4))
        return lines

    def _line(self, what: str, width: int) -> Line:
        values: list[Any] = self.file.row(what, width).tolist()
        codes: list[Any] = [int(value) for value in values[5:]]
        line = Line(self.file.line, *values[:5], *codes)
        if line.phase >= 0 and line.low > line.high and line.low != GENERATE:
            raise self.file.error(f"in {what}, LO ({line.low:g}) is above HI ({line.high:g}).")
        return line

    def time_variation(self, lines: list[Line], switch: int) -> None:
        """With a `switch` of 0 the lines are generated, with 1 read, and with 2 either."""

        def one(what: str, default: Line) -> Line:
            line = (
                self.short(f"{what} for the parameter on line {default.number}")
                if switch
                else default
            )
            return default if line.low == GENERATE else line

        for line in lines:
            count = (
                3 if line.design < 0 else len(self.designs[line.design - 1]) if line.design else 0
            )
            line.blocks = [one("a block or trend", each) for each in _generated(line, count)]
            slope = Line(line.number, -10, 10, 1, 1, 0.5, NORMAL, 4)
            count = 2 if abs(line.environment) // 100 == 4 else int(line.environment != 0)
            line.slopes = [one("an environmental link", replace(slope)) for _ in range(count)]
            if line.link:
                line.spreads = [
                    one(
                        "the SD of deviations",
                        Line(line.number, 1e-4, 2, 0.5, 0.5, 0.5, NORMAL, -5),
                    ),
                    one("their correlation", Line(line.number, -0.99, 0.99, 0, 0, 0.5, NORMAL, -6)),
                ]


def _generated(line: Line, count: int) -> list[Line]:
    """The lines that Stock Synthesis makes for blocks. Those of a trend are marked as unknown."""
    if line.design < 0:
        return [Line(line.number, GENERATE, 0, 0, 0, 0, 0, -1) for _ in range(count)]
    if line.effect == REPLACE:
        own = line.low, line.high, line.value, line.prior, line.sd, line.kind, line.phase
        return [Line(line.number, *own) for _ in range(count)]
    low, high = line.low - line.value, line.high - line.value
    if line.effect == MULTIPLY:
        with np.errstate(all="ignore"):
            ratios = np.array([line.low, line.high]) / line.value
            low, high = np.nan_to_num(np.log(ratios), nan=-10, neginf=-10, posinf=10)
    return [Line(line.number, low, high, 0, 0, (high - low) / 4, NORMAL, 4) for _ in range(count)]
