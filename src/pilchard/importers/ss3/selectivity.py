"""Stock Synthesis's patterns of selectivity at age, as Pilchard's curves."""

from typing import Any

from pilchard.errors import bad_input, span
from pilchard.importers.draft import fixed
from pilchard.importers.ss3 import files as codes
from pilchard.importers.ss3.control_file import Field, Pattern
from pilchard.importers.ss3.drafting import Drafting, Scale
from pilchard.importers.ss3.parameter_lines import Line
from pilchard.importers.ss3.time_variation import add_parameter

SOFT = Scale(soft=True)
MIRROR, REPEAT, ZERO, NO_SLOPE = 15, -999, -1000, 1e29
RULES = {0: "none", 1: "nearest", 3: "mean"}
# The form of each pattern that is a plain list of parameters, and their names after `selectivity_`.
FORMS = {
    12: ("logistic-95", ["midpoint", "rise"]),
    19: (
        "double-logistic-slopes",
        ["midpoint", "slope", "falling_midpoint", "falling_slope", "", "falling_shift"],
    ),
    20: ("double-normal", ["peak", "plateau", "log_width", "falling_log_width"]),
}


class Selectivities:
    """Of the fleets that share a curve, the first in the model file has it, and the others mirror it."""

    def __init__(self, on: Drafting) -> None:
        self.on = on
        self.owners: dict[int, str] = {}

    def root(self, fleet: int) -> int:
        """The fleet whose lines give this one's curve."""
        own = self.on.control.at_age[fleet]
        if own.pattern != MIRROR:
            return fleet
        if not 1 <= own.special < fleet:
            place = f"the age selectivity of {self.on.label(fleet)}"
            raise bad_input(
                self.on.control.path, place, "must mirror an earlier fleet. Correct it."
            )
        return self.root(own.special)

    def of(self, fleet: int, name: str) -> dict[str, Any]:
        on, root = self.on, self.root(fleet)
        fields = [
            f for f in on.control.fields if f.fleet in (fleet, root) and on.files.estimates(f.phase)
        ]
        if len(fields) > 1 or any(each.fleet != root or each.by_length for each in fields):
            on.lacks(f"2D-AR1 deviations by length, twice over or on a mirror ({on.label(fleet)})")
        if root in self.owners:
            return {"fleet": self.owners[root]}
        self.owners[root] = name
        settings = _Curve(on, name, on.control.at_age[root]).settings(on.label(root))
        return settings | (
            {"semi_parametric": _semi_parametric(on, name, fields[0])} if fields else {}
        )


class _Curve:
    """It selects the ages from `first` to `last`, and those past `flat_from` share its value."""

    def __init__(self, on: Drafting, name: str, pattern: Pattern) -> None:
        self.on, self.name, self.pattern, self.lines = on, name, pattern, pattern.lines
        self.youngest, self.oldest = int(on.draft.ages[0]), on.data.oldest
        self.first = max(self.youngest, 0 if pattern.pattern in (17, 19) else pattern.youngest)
        self.last = self.flat_from = self.oldest

    def settings(self, label: str) -> dict[str, Any]:
        code = self.pattern.pattern
        known = {
            0: self._flat,
            10: self._flat,
            11: self._flat,
            14: self._logits,
            17: self._increments,
        }
        known |= dict.fromkeys(FORMS, self._listed) | {27: self._spline}
        if code not in known:
            self.on.lacks(f"age selectivity pattern {code} ({label})")
            return {}
        settings = known[code]()
        if self.first > self.last:
            raise self.on.error(self.lines[0], f"{label} selects no age of the model. Correct it.")
        if (self.first, self.last) != (self.youngest, self.oldest):
            settings["ages"] = [self.first, self.last]
        return settings | ({"flat_from": self.flat_from} if self.flat_from < self.last else {})

    def _add(self, parameter: str, line: Line, *place: str) -> None:
        add_parameter(self.on, (f"selectivity_{parameter}", self.name, *place), line, SOFT)

    def _setting(self, line: Line) -> float:
        """A line that holds a setting, and not a parameter."""
        if line.varies:
            self.on.lacks("a time-varying setting of selectivity", line)
        return line.value

    def _flat(self) -> dict[str, Any]:
        if self.pattern.pattern == 10:
            self.first = max(self.first, 1)
        elif self.pattern.pattern == 11:
            first, last = (int(self._setting(line)) for line in self.lines)
            self.first, self.last = max(self.first, first), min(last, self.oldest)
        return {"form": "flat"}

    def _listed(self) -> dict[str, Any]:
        form, names = FORMS[self.pattern.pattern]
        for name, line in zip(names, self.lines, strict=False):
            if name:
                self._add(name, line)
            else:
                self.first = max(self.first, int(self._setting(line)))
        if form != "double-normal":
            return {"form": form}
        ends = dict(zip(("first", "last"), self.lines[4:], strict=True))
        for end, line in ends.items():
            if line.value > REPEAT:
                self._add(f"{end}_logit", line)
        if ends["first"].value < ZERO:
            self.first = max(self.first, int(ZERO - ends["first"].value))
        if ends["last"].value < ZERO:
            self.flat_from = min(int(ZERO - ends["last"].value), self.oldest)
        return {
            "form": form,
            "ends": [end for end, line in ends.items() if line.value > REPEAT] or None,
        }

    def _by_age(self, parameter: str, lines: dict[int, Line | None]) -> dict[str, Any]:
        """A line of -999 or less shares the parameter of the age before, and None stands for 0."""
        groups: list[tuple[list[int], Line | None]] = []
        for age, line in lines.items():
            repeats = line is not None and line.value <= REPEAT
            if repeats and groups:
                groups[-1][0].append(age)
            else:
                groups.append(([age], None if repeats else line))
        for ages, line in groups:
            if line:
                self._add(parameter, line, span(ages))
            else:
                key = f"selectivity_{parameter}", self.name, span(ages)
                self.on.draft.priors[key] = fixed(0, "The curve starts here.")
        shared = len(groups) < len(lines)
        return {"shared_ages": [span(ages) for ages, _ in groups]} if shared else {}

    def _logits(self) -> dict[str, Any]:
        if self.first or self.lines[0].value <= REPEAT:
            self.on.lacks("pattern 14 that does not start from a value at age 0", self.lines[0])
        return {"form": "logit-by-age"} | self._by_age("logit", dict(enumerate(self.lines)))

    def _increments(self) -> dict[str, Any]:
        """The line of age 0 is never added, and increments that are 0 at the oldest ages are not listed."""
        on, lines = self.on, self.lines[: self.oldest + 1]
        chosen = [age for age, line in enumerate(lines) if line.value != ZERO]
        self.first = max(self.first, min(chosen, default=self.oldest + 1))
        self.flat_from = len(lines) - 1
        self.last = self.flat_from if self.pattern.special < 0 else self.oldest
        while (
            self.flat_from > self.first
            and on.files.is_constant(line := lines[self.flat_from])
            and not line.value
        ):
            self.flat_from -= 1
        if on.files.estimates(lines[0].phase):
            on.draft.omitted.append(
                f"The parameter at {on.place(lines[0])}: it is estimated, but pattern 17 never uses it."
            )
        own = {age: lines[age] if age else None for age in range(self.first, self.flat_from + 1)}
        return {"form": "increments"} | self._by_age("increment", own)

    def _spline(self) -> dict[str, Any]:
        count = self.pattern.special
        code, *slopes = self.lines[:3]
        knots, values = self.lines[3 : 3 + count], self.lines[3 + count :]
        if code.value or not all(map(self.on.files.is_constant, knots)):
            self.on.lacks(
                "a spline whose knots are generated or estimated, or that is rescaled", code
            )
        ends = {
            e: line
            for e, line in zip(("first", "last"), slopes, strict=True)
            if line.value < NO_SLOPE
        }
        for end, line in ends.items():
            self._add(f"{end}_slope", line)
        for at, line in enumerate(values, 1):
            self._add("at_knot", line, str(at))
        return {
            "form": "spline",
            "knots": [line.value for line in knots],
            "ends": list(ends) or None,
        }


def _semi_parametric(on: Drafting, name: str, field: Field) -> dict[str, Any]:
    """Sigma scales both the deviations and their penalty, so their SD is its square."""
    draft, lines = on.draft, [*field.sigmas, *field.rhos]
    if (
        any(on.files.estimates(line.phase) for line in lines)
        or on.control.weight(codes.DEVIATIONS) != 1
    ):
        on.lacks("2D-AR1 deviations with an estimated sigma or a lambda other than 1", lines[0])
    if not set(field.rules) <= set(RULES):
        raise on.error(
            lines[0], "the rules in the 2D-AR1 row above must be 0, 1 or 3. Correct them."
        )
    ages = [age for age in range(field.ages[0], field.ages[1] + 1) if age in draft.ages]
    years = [max(field.years[0], on.data.first), min(field.years[1], int(draft.years[-1]))]
    settings: dict[str, Any] = {"years": years, "ages": ages}
    settings |= {
        key: RULES[rule] for key, rule in zip(("before", "after"), field.rules, strict=True) if rule
    }
    sigmas = [field.sigmas[min(age - field.ages[0], len(field.sigmas) - 1)] for age in ages]
    groups = [[age] for age in ages] if len(field.sigmas) > 1 else [ages]
    for group, line in zip(groups, sigmas, strict=False):
        reason = f"{on.place(line)}: the square of its sigma."
        draft.priors["semi_parametric_sd", name, span(group)] = fixed(line.value**2, reason)
    if len(groups) > 1:
        return settings | {"sd_ages": "each"}
    names = ("over_years", "autocorrelation"), ("over_ages", "age_correlation")
    for (key, parameter), line in zip(names, field.rhos, strict=False):
        if line.value:
            settings[key] = "ar1"
            on.prior((f"semi_parametric_{parameter}", name), line)
    return settings
