"""Read a Stock Synthesis control file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pilchard.importers.ss3.data_file import BINS, EQUILIBRIUM_YEAR, PREDATOR, DataFile
from pilchard.importers.ss3.parameter_lines import Line, LineReader, with_shorts
from pilchard.importers.ss3.tokens import ANY_COUNT, SWITCH, Tokens, UnknownLayout

HYBRID_PHASE = 99
# The number of lines of each selectivity pattern, before any that depend on its `special` value.
LENGTH_LINES = {0: 0, 1: 2, 2: 6, 3: 6, 4: 0, 5: 2, 6: 2, 7: 8, 8: 8, 9: 6, 11: 2, 15: 0, 21: 0} | {
    22: 4, 23: 6, 24: 6, 25: 3, 27: 3, 42: 5, 43: 4
}  # fmt: skip
AGE_LINES = {0: 0, 10: 0, 11: 2, 12: 2, 13: 8, 14: 0, 15: 0, 16: 2, 17: 0, 18: 8, 19: 6, 20: 6} | {
    26: 3, 27: 3, 41: 2, 42: 5, 44: 2, 45: 2
}  # fmt: skip
RETENTION_LINES = {1: 4, 2: 8, 4: 11}
CURVE_LINES = {2: 1, 3: 1, 4: 1, 5: 2, 6: 1, 7: 2, 8: 2, 9: 2, 10: 3}
LINK_LINES = {1: 0, 2: 0, 3: 1, 4: 1, 5: 1, 6: 2}


class Pattern(NamedTuple):
    """A fleet's selectivity at length or at age. It selects nothing below `youngest`."""

    pattern: int
    youngest: int
    retention: int
    male: int
    special: int
    lines: list[Line]


class Catchability(NamedTuple):
    link: int
    other: int
    bias: bool
    floats: bool
    q: Line
    of_link: list[Line]
    extra_sd: list[Line]


class Field(NamedTuple):
    """A row of 2D-AR1 deviations. Its `rhos` are over years and over ages."""

    fleet: int
    years: tuple[int, int]
    ages: tuple[int, int]
    by_length: bool
    phase: int
    rules: tuple[int, int]
    sigmas: list[Line]
    rhos: list[Line]


@dataclass
class Deviations:
    """Of recruitment. `ramp` is four years and the largest share, and `read` holds values by year."""

    option: int = 0
    first: int = 0
    last: int = 0
    phase: int = -1
    early_start: int = 0
    early_phase: int = -1
    late_phase: int = 0
    late_weight: float = 1.0
    ramp: np.ndarray | None = None
    limits: tuple[float, float] = (-5, 5)
    cycle: list[Line] = field(default_factory=list)
    read: dict[int, float] = field(default_factory=dict)


class ControlFile:
    """Dictionaries are by fleet number. If a layout is unknown, `stopped_at` names it, and later
    attributes keep the values that they start with here."""

    def __init__(self, path: Path, data: DataFile) -> None:
        self.path, self.data, self.stopped_at = path, data, ""
        self.weights_from_file, self.growth_option, self.mortality_option = True, 1, 0
        self.biology: list[Line] = []
        self.deviations = Deviations()
        self.catchabilities: dict[int, Catchability] = {}
        self.at_length: dict[int, Pattern] = {}
        self.at_age: dict[int, Pattern] = {}
        self.fields: list[Field] = []
        self.lambdas: dict[tuple[int, int], float] = {}
        self._file = Tokens(path)
        try:
            self._read_structure()
            self._read_biology()
            self._read_recruitment()
            self._read_fishing()
            self._read_catchability()
            self._read_selectivity()
            self._read_weighting()
        except UnknownLayout as feature:
            self.stopped_at = str(feature)

    def weight(self, component: int, fleet: int = 0) -> float:
        """The lambda of a component in the last phase."""
        return self.lambdas.get((component, fleet), 1.0)

    def _read_structure(self) -> None:
        file = self._file
        self.weights_from_file = bool(file.code("the switch for wtatage.ss", SWITCH))
        if file.code("the number of growth patterns", range(1, 100)) > 1:
            raise UnknownLayout("several growth patterns")
        if file.code("the number of platoons", range(1, 6)) > 1:
            raise UnknownLayout("platoons")
        self._distribution = file.code("the method of distributing recruits", range(1, 5))
        file.number("the unused value after it")
        count = file.code("the number of settlements", range(1, 100))
        file.number("the unused value after it")
        self.settlements = np.array([file.row("a settlement", 4) for _ in range(count)])
        if self.data.areas > 1:
            raise UnknownLayout("several areas")
        designs = range(file.code("the number of block designs", BINS))
        counts = [file.code("a design's number of blocks", BINS) for _ in designs]
        self.designs = [
            file.numbers("a block's year", 2 * n).reshape(n, 2).astype(int) for n in counts
        ]
        self._lines = LineReader(file, self.designs)
        file.code("the method of bounding time-varying parameters", range(1, 4))
        self._generate = [file.code("an autogeneration switch", range(3)) for _ in range(5)]

    def _read_mortality(self) -> int:
        """How many lines each sex has for it."""
        file, ages = self._file, self.data.oldest + 1
        option = self.mortality_option = file.code("the natural mortality option", range(7))
        if option == 5:
            raise UnknownLayout("natural mortality that follows maturity")
        count = {0: 0, 2: 1, 3: ages * self.data.sexes, 4: ages * self.data.sexes, 6: 2}.get(option)
        count = (
            file.code("the number of M's breakpoints", range(1, 200)) if count is None else count
        )
        self.mortality_inputs = file.numbers("an input of natural mortality", count)
        return {1: count, 3: 0, 4: 0}.get(option, 1)

    def _read_biology(self) -> None:
        file, data, lines = self._file, self.data, self._lines
        mortality = self._read_mortality()
        option = self.growth_option = file.code("the growth option", range(1, 9))
        *self.growth_ages, self.plus_decay, _ = file.numbers("the settings of growth", 4)
        extra = file.code("the number of ages with a K", range(200)) if option in (3, 4, 5) else 0
        file.numbers("an age with its own K", extra)
        file.numbers("the settings of spread in length", 2)
        by_age = dict.fromkeys((3, 4), data.oldest + 1) | {6: len(data.population_bins)}
        file.numbers("maturity", by_age.get(file.code("the maturity option", range(1, 7)), 0))
        file.number("the first mature age")
        file.code("the fecundity option", range(1, 7))
        if changes_sex := file.code("the switch for hermaphroditism", range(-1, 2)):
            file.numbers("the settings of hermaphroditism", 2)
        file.code("the offset method for males", range(1, 4))
        self.mortality = lines.long("natural mortality", mortality)
        self.growth = lines.long("growth", 5 + extra + (option in (2, 8)))
        others = lines.long("weight, maturity or fecundity", 6)
        others += lines.long("male biology", (mortality + len(self.growth) + 2) * (data.sexes - 1))
        others += lines.long("hermaphroditism", 3 * bool(changes_sex))
        shares = {2: 2 + len(set(self.settlements[:, 1])), 3: len(self.settlements)}
        others += lines.long("the distribution of recruits", shares.get(self._distribution, 0))
        others += lines.long("cohort growth")
        others += lines.long("ageing error", 7 * bool((data.keys[:, 1, 0] < 0).any()))
        self.multipliers = lines.long(
            "a catch multiplier", sum(f.has_multiplier for f in data.fleets)
        )
        self.female_share, *_ = last = lines.long("the female fraction")
        last += lines.long("a predator's M", sum(f.kind == PREDATOR for f in data.fleets))
        self.biology = [*self.mortality, *self.growth, *others, *self.multipliers, *last]
        lines.time_variation(self.biology, self._generate[0])
        self.seasonal_effects = file.row("the list of seasonal effects", 10)
        for _ in range(np.count_nonzero(self.seasonal_effects) * len(data.months)):
            lines.short("a seasonal effect")

    def _read_recruitment(self) -> None:
        file, lines = self._file, self._lines
        self.curve = file.code("the stock-recruit option", CURVE_LINES)
        self.on_curve = bool(file.code("the switch for steepness in the first equilibrium", SWITCH))
        file.number("the unused value after it")
        self.recruitment = lines.long("recruitment", 4 + CURVE_LINES[self.curve])
        lines.time_variation(self.recruitment, self._generate[1])
        own = self.deviations
        own.option = file.code("the option for recruitment deviations", range(5))
        own.first, own.last = (
            file.code(f"their {end} year", range(9999)) for end in ("first", "last")
        )
        own.phase = file.code("their phase")
        if file.code("the switch for their advanced options", SWITCH):
            own.early_start, own.early_phase, own.late_phase = (
                file.code(what) for what in ("the early start", "the early phase", "the late phase")
            )
            own.late_weight, own.ramp = (
                file.number("the late lambda"),
                file.numbers("the bias ramp", 5),
            )
            cycle = file.code("the length of recruitment's cycle", range(100))
            own.limits = file.number("their lower bound"), file.number("their upper bound")
            count = file.code("the number of deviations to read", ANY_COUNT)
            own.cycle = lines.long("recruitment's cycle", cycle)
            rows = [file.row("a recruitment deviation", 2) for _ in range(count)]
            own.read = {int(year): value for year, value in rows}

    def _read_fishing(self) -> None:
        """`f_phases` are those in which each fleet's F becomes a parameter."""
        file, data = self._file, self.data
        self.ballpark = file.number("the ballpark F"), file.code("the year of the ballpark F")
        self.f_method, self.max_f = (
            file.code("the F method", range(1, 5)),
            file.number("the largest F"),
        )
        self.f_phases, self.iterations = dict.fromkeys(data.numbers, HYBRID_PHASE), 4
        self.f_details = False
        if self.f_method == 2:
            self.f_phases = dict.fromkeys(
                data.numbers, int(file.numbers("F's start and phase", 2)[1])
            )
            for _ in range(file.code("the number of detailed F inputs", ANY_COUNT)):
                self.f_details = bool(file.row("a detailed F input", 6).size)
        elif self.f_method == 4:
            rows = file.rows("F settings", 3, {0: ("fleet", data.numbers)})
            self.f_phases |= {int(fleet): int(phase) for fleet, _, phase in rows}
        detailed = self.f_method == 4 and file.last_row[0] == -9998
        if self.f_method >= 3:
            self.iterations = file.code("the number of iterations for F", range(1, 31))
        if detailed:
            self.f_details = bool(len(file.rows("detailed F inputs", 6)))
        seasons, fleets = np.nonzero(data.catches(EQUILIBRIUM_YEAR).T)
        self.initial_f = {
            (int(fleet) + 1, int(season)): self._lines.short("an initial F")
            for season, fleet in zip(seasons, fleets, strict=True)
        }

    def _read_catchability(self) -> None:
        checks = {0: ("fleet", self.data.numbers), 1: ("link", LINK_LINES), 3: ("extra SD", SWITCH)}
        self.q_lines: list[Line] = []
        rows = self._file.rows("catchability settings", 6, checks).astype(int).tolist()
        for fleet, link, other, extra, bias, floats in sorted(rows):
            (q,), own = (
                self._lines.long("catchability"),
                self._lines.long("a link", LINK_LINES[link]),
            )
            extra_sd = self._lines.long("an extra SD", extra)
            self.catchabilities[fleet] = Catchability(
                link, other, bias > 0, floats > 0, q, own, extra_sd
            )
            self.q_lines += [q, *own, *extra_sd]
        self._lines.time_variation(self.q_lines, self._generate[2])

    def _pattern(self, kind: str, known: dict[int, int]) -> Pattern:
        code, *rest = self._file.row(f"a fleet's {kind} selectivity type", 4).astype(int).tolist()
        self._file.check(f"the {kind} selectivity pattern", code % 100, known)
        self._file.check("its special value", rest[2], range(-200, 200))
        return Pattern(code % 100, code // 100, rest[0], rest[1], rest[2], [])

    def _count(self, own: Pattern, known: dict[int, int]) -> int:
        pattern, special, ages = own.pattern, own.special, self.data.oldest + 1
        more = dict.fromkeys((17, 41), abs(special) + 1 if special else ages) | {14: ages}
        more |= dict.fromkeys((21, 27, 42), 2 * special) | dict.fromkeys((6, 43), special)
        more |= dict.fromkeys((44, 45), self.data.sexes * (1 + special))
        male = 0 if not own.male else 4 if own.male < 3 else 3 if pattern in (1, 12) else 5
        return known[pattern] + more.get(pattern, 0) + RETENTION_LINES.get(own.retention, 0) + male

    def _read_selectivity(self) -> None:
        file, data, lines = self._file, self.data, self._lines
        self.at_length = {fleet: self._pattern("length", LENGTH_LINES) for fleet in data.numbers}
        self.at_age = {fleet: self._pattern("age", AGE_LINES) for fleet in data.numbers}
        every = []
        for patterns, known in ((self.at_length, LENGTH_LINES), (self.at_age, AGE_LINES)):
            for fleet, own in patterns.items():
                what = f"the selectivity of {data.fleets[fleet - 1].name}"
                own.lines.extend(lines.long(what, self._count(own, known)))
                every += own.lines
        self.dirichlet = lines.long("a Dirichlet parameter", data.dirichlet_count)
        self.selectivity_lines = every + self.dirichlet
        lines.time_variation(self.selectivity_lines, self._generate[4])
        if file.code("the switch for 2D-AR1 selectivity", SWITCH):
            while (row := file.row("a row of 2D-AR1 settings", 11).astype(int).tolist())[0] >= 0:
                file.check("the fleet in this row of 2D-AR1 settings", row[0], data.numbers)
                file.check("its last age with a sigma", row[5], range(-9999, 1000))
                sigmas = [lines.short("a 2D-AR1 sigma") for _ in range(max(row[5] - row[3], 0) + 1)]
                rhos = [lines.short("a 2D-AR1 rho") for _ in range(2 * (row[6] > 0))]
                years, ages, rules = ((row[at], row[at + 1]) for at in (1, 3, 9))
                self.fields.append(
                    Field(row[0], years, ages, row[7] == 1, row[8], rules, sigmas, rhos)
                )
        if file.code("the switch for tag parameters", SWITCH):
            raise UnknownLayout("tags")

    def _read_weighting(self) -> None:
        file, fleets = self._file, ("fleet", self.data.numbers)
        rows = file.rows("variance adjustments", 3, {0: ("kind", range(1, 9)), 1: fleets})
        self.adjustments = {(int(kind), int(fleet)): value for kind, fleet, value in rows}
        last_phase = file.code("the last lambda phase", range(1000))
        self.counts_log_sd = bool(file.code("the switch sd_offset", SWITCH))
        for component, fleet, phase, value, _ in file.rows(
            "lambdas", 5, {0: ("component", range(20))}
        ):
            if phase <= last_phase:
                self.lambdas[int(component), int(fleet) * (component < 10)] = value
        if extra := file.code("the switch for extra reporting", range(3)):
            v = [file.code("a setting of extra reporting") for _ in range(9 if extra == 1 else 13)]
            counts = [v[3] * (v[0] > 0), v[5] * (v[4] > 0), v[8] * (v[6] != 0)]
            file.numbers(
                "an age or bin to report", sum(counts) + (v[10] * (v[9] > 0) if extra > 1 else 0)
            )
        file.close()

    def sections(self) -> dict[str, list[Line]]:
        """Every line, by its name in a .par file."""
        fields = [line for each in self.fields for line in (*each.sigmas, *each.rhos)]
        return {
            "MGparm": with_shorts(self.biology),
            "SRparm": with_shorts(self.recruitment),
            "init_F": list(self.initial_f.values()),
            "Q_parm": with_shorts(self.q_lines),
            "selparm": with_shorts(self.selectivity_lines) + fields,
        }
