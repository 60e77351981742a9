"""One line for each check of a review: its figure, its threshold, and what it means for the advice.

A check is a `flag` if its result is both large and unlikely under a correct model: p below 0.05,
divided by the number of series that it searched. It is a `note` if it is only one of these, and
`unknown` if a refit that it needs is missing, or if it could not be worked out.
"""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from pilchard.config.model_file import ModelFile
from pilchard.diagnostics.calibration import RANKS, uniformity
from pilchard.diagnostics.influence import MAX_PARETO_K
from pilchard.diagnostics.retrospective import mase
from pilchard.models.observations import KINDS
from pilchard.runs.assessment_run import STATUS

ALPHA = 0.05
MAX_RHO, MAX_CHANGE, MAX_SENSITIVITY = 0.2, 0.2, 0.05
# The mean of the peels' z is less variable than one z, so this is passed by chance less than 1 in 10 times.
MAX_PEEL_Z = 1.64
MIN_CALIBRATIONS = 50
NAMES = {
    "ssb": "spawning biomass",
    "recruitment": "recruitment",
    "f": "fishing mortality",
    "biomass": "biomass",
    "depletion": "depletion",
    "msy": "MSY",
    "f_over_fmsy": "F over Fmsy",
    "f_over_fmsy_proxy": "F over the Fmsy proxy",
}

type Tables = dict[str, pd.DataFrame]


class Line(NamedTuple):
    check: str
    status: str
    figure: str
    threshold: str
    meaning: str


def scorecard(config: ModelFile, tables: Tables, failures: Mapping[str, str] = {}) -> pd.DataFrame:
    """`failures` says why each check that has no tables could not be worked out."""
    card, failures = _Card(config, tables), dict(failures)
    parts = {
        card.refits: ("Refits", ""),
        card.retrospective: ("Retrospective", "peel"),
        card.hindcasts: ("Hindcast", "hindcast"),
        card.residuals: ("Residuals", ""),
        card.conflict: ("Conflict between indices", ""),
        card.left_out: ("Leaving out a data set", "without"),
        card.loo: ("Influential observations", ""),
        card.priors: ("Priors against the data", ""),
        card.sensitivity: ("Sensitivity to priors", ""),
        card.prior_shifts: ("Moving a prior by its SD", ""),
        card.scenarios: ("Scenarios", "scenario"),
        card.self_tests: ("Self-tests", "self-test"),
        card.calibration: ("Calibration", ""),
    }
    lines: list[Line] = []
    for part, (check, kind) in parts.items():
        if check not in failures:
            with survived(failures, check):
                lines += card.unless_missing(part(), kind, check) if kind else list(part())
        if check in failures:
            meaning = (
                f"This check could not be worked out ({failures[check]}), so it could miss a problem. "
                "The others are not affected. Please report this, with the run."
            )
            lines.append(Line(check, "unknown", "failed", "", meaning))
    return pd.DataFrame(lines, columns=Line._fields)


@contextmanager
def survived(failures: dict[str, str], *checks: str) -> Iterator[None]:
    """Record an error against these checks and go on, since no one check may cost the user the others."""
    try:
        yield
    except Exception as error:
        failures.update(dict.fromkeys(checks, f"{type(error).__name__}: {error}"))
        logging.getLogger("pilchard").warning("%s could not be worked out: %r", checks[0], error)


def series_label(config: ModelFile, series: str) -> str:
    name = series.removesuffix(" discards")
    known = name in config.written.sources | config.sources
    return config.label(name) + series[len(name) :] if known else series


def _status(large: bool, unlikely: bool) -> str:
    """`_line` makes a note of "small", with words of its own."""
    return "flag" if large and unlikely else "note" if large else "small" if unlikely else "pass"


def _p(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def _limit(count: int) -> str:
    return f"p above {ALPHA / count:.2g}"


def _worst(table: pd.DataFrame, p: str) -> tuple[Any, str]:
    """The row with the lowest p, and its status."""
    row = table.loc[table[p].idxmin()]
    return row, _status(row[p] < ALPHA, row[p] < ALPHA / len(table))


def _line(check: str, status: str, figure: str, threshold: str, good: str, bad: str) -> Line:
    meaning = {
        "pass": good,
        "small": "The fault is modest, but more than chance would explain.",
        "note": f"{bad}, though chance could explain it.",
    }.get(status, f"{bad}.")
    return Line(check, "note" if status == "small" else status, figure, threshold, meaning)


class _Card:
    def __init__(self, config: ModelFile, tables: Tables) -> None:
        self.config = config
        self.tables = tables
        self.fits = tables["refits"].set_index("refit")

    def label(self, series: str) -> str:
        return series_label(self.config, series)

    def unless_missing(
        self, lines: Iterable[Line], kind: str, check: str, ending: str | tuple[str, ...] = ""
    ) -> list[Line]:
        """A check cannot pass while it lacks a refit of this kind, whose name has this ending."""
        own = self.fits[self.fits["kind"] == kind]
        own = own[own.index.astype(str).str.endswith(ending)]
        if (lost := own[own["converged"] == 0]).empty:
            return list(lines)
        figure = f"{len(lost)} of {len(own)} refits did not converge"
        meaning = (
            f"This check could miss a problem, since it lacks: {'; '.join(lost['label'])}. "
            "Review again with more draws."
        )
        if kind == "without":
            meaning += " If that fails, the other data may not determine the model alone."
        unknown = Line(check, "unknown", figure, "all converge", meaning)
        return [unknown, *(line for line in lines if line.status != "pass")]

    def refits(self) -> Iterator[Line]:
        if count := len(self.fits):
            done = int(self.fits["converged"].sum())
            good = "Every refit passed the sampler's checks."
            bad = "Some checks rest on fewer refits than planned"
            status = "pass" if done == count else "unknown"
            yield _line("Refits", status, f"{done} of {count} converged", "all", good, bad)

    def retrospective(self) -> Iterator[Line]:
        table = self.tables["peels"]
        table = table if self.config.production else table.query("quantity != 'biomass'")
        for name, peels in table.groupby("quantity", sort=False):
            rho, z, what = peels["bias"].mean(), peels["z"].mean(), NAMES[str(name)]
            yield _line(
                f"Retrospective ({what})",
                _status(abs(rho) > MAX_RHO, abs(z) > MAX_PEEL_Z),
                f"Mohn's rho {rho:+z.2f} (z {z:+z.1f})",
                f"within ±{MAX_RHO}, or z within ±{MAX_PEEL_Z}",
                f"Later data have not steadily revised the terminal year's {what}.",
                f"The terminal year's {what} has on average been {abs(rho):.0%} too "
                f"{'high' if rho > 0 else 'low'}, and today's may be too",
            )

    def hindcasts(self) -> Iterator[Line]:
        groups = self.tables["hindcasts"].groupby("source", sort=False)
        for source, rows in groups:
            skill, p = mase(rows), stats.chi2.sf((rows["z"] ** 2).sum(), len(rows))
            yield _line(
                f"Hindcast ({self.label(str(source))})",
                _status(skill > 1, p < ALPHA / len(groups)),
                f"MASE {skill:.2f} over {len(rows)} years ({_p(p)})",
                f"at most 1, or {_limit(len(groups))}",
                "The model predicts this index a year ahead better than its last value does.",
                "The model predicts this index worse than its last value does, which weakens forecasts",
            )

    def residuals(self) -> Iterator[Line]:
        for kind, table in self.tables["residual_checks"].groupby("data", sort=False):
            what = next(each.title for each in KINDS if each.tag == kind)
            limit = _limit(len(table))
            row, status = _worst(table, "runs_p")
            yield _line(
                f"{what} residuals (runs)",
                status,
                f"{self.label(row['series'])}: {row['runs']} runs ({_p(row['runs_p'])})",
                limit,
                "The misses fall above and below the fit in no lasting pattern.",
                "The model misses this series on one side for years together, so a trend may be wrong",
            )
            row, status = _worst(table, "spread_p")
            effect = "narrow" if row["spread"] > 1 else "wide"
            yield _line(
                f"{what} residuals (size)",
                status,
                f"{self.label(row['series'])}: {row['spread']:.2f} times that predicted "
                f"({_p(row['spread_p'])})",
                limit,
                "The misses are about as large as the model expects.",
                f"This series has the wrong weight, which makes the intervals too {effect}",
            )
            row, status = _worst(table, "coverage_p")
            yield _line(
                f"{what} residuals (coverage)",
                status,
                f"{self.label(row['series'])}: {row['coverage']:.0%} inside ({_p(row['coverage_p'])})",
                f"95%, or {limit}",
                "Few observations fall outside their 95% intervals.",
                "Too many observations fall outside their 95% intervals, and may be pulling the fit",
            )
        if len(table := self.tables["sample_sizes"]):
            row, status = _worst(table, "francis_p")
            used = f" against {row['model']:.0f} used" if np.isfinite(row["model"]) else ""
            yield _line(
                "Weight of the age compositions",
                status,
                f"{self.label(row['series'])}: Francis size {row['francis']:.0f}{used} "
                f"({_p(row['francis_p'])})",
                _limit(len(table)),
                "The age compositions have no more weight than their fit to mean age supports.",
                "This series has more weight than its fit supports, so the intervals are too narrow",
            )

    def conflict(self) -> Iterator[Line]:
        check = "Index against the rest"
        lines = self._conflict("index_conflict", check)
        yield from self.unless_missing(lines, "without", check, (" index", " index at age"))
        yield from self._conflict("index_pairs", "Index against index")

    def _conflict(self, key: str, check: str) -> Iterator[Line]:
        if (table := self.tables[key]).empty:
            return

        def names(row: pd.Series) -> tuple[str, str]:
            other = self.label(row["against"]) if "against" in row else "the other data"
            return self.label(row["source"]), other

        row, status = _worst(table, "drift_p")
        (own, other), limit = names(row), _limit(len(table))
        yield _line(
            f"{check} (trend)",
            status,
            f"{own} against {other}: {row['drift']:+z.1%} a year ({_p(row['drift_p'])})",
            limit,
            "No index drifts away from what it is compared with.",
            f"{own} has {'risen' if row['drift'] > 0 else 'fallen'} steadily against {other}, "
            "so the stock's trend depends on which is believed",
        )
        unallowed = table[(table["scatter_p"] < ALPHA) & ~table["extra_error"]]
        row, _ = _worst(unallowed if len(unallowed) else table, "scatter_p")
        (own, other), p = names(row), row["scatter_p"]
        line = _line(
            f"{check} (scatter)",
            _status(p < ALPHA, p < ALPHA / len(table)),
            f"{own} against {other}: {row['scatter']:.1f} times what the CVs allow ({_p(p)})",
            limit,
            "From year to year, the indices agree as well as their CVs say.",
            f"{own} and {other} differ by more than their CVs allow, so extra error is needed",
        )
        if row["extra_error"] and line.status != "pass":
            meaning = "The stated CVs are too small, which the model allows for."
            line = line._replace(status="note", meaning=meaning)
        yield line

    def _shifts(self, *kinds: str) -> pd.DataFrame:
        shifts = self.tables["shifts"].query("quantity == 'biomass'").dropna(subset="change")
        return shifts.join(self.fits, on="refit").query("kind in @kinds")

    def left_out(self) -> Iterator[Line]:
        if len(shifts := self._shifts("without")):
            p = 2 * special.ndtr(-shifts["z"].abs())
            large = shifts["change"].abs() > MAX_CHANGE
            flagged = large & (p < ALPHA / len(shifts))
            at = shifts["change"].abs()[flagged if flagged.any() else slice(None)].idxmax()
            row, status = shifts.loc[at], _status(large.any(), flagged.any())
            meaning = {
                "pass": "No one data set sets the terminal year's biomass.",
                "note": "The advice leans heavily on this data set, so its faults would be the advice's too.",
                "flag": "The other data contradict this data set, and the advice depends on believing it.",
            }
            figure = f"{row['label']}: biomass {row['change']:+z.0%} ({_p(p[at])})"
            limit = f"within ±{MAX_CHANGE:.0%}, or {_limit(len(shifts))}"
            yield Line("Leaving out a data set", status, figure, limit, meaning[status])

    def loo(self) -> Iterator[Line]:
        if len(loo := self.tables["loo"].dropna(subset="pareto_k")):
            high = int((loo["pareto_k"] > MAX_PARETO_K).sum())
            worst = loo.loc[loo["pareto_k"].idxmax()]
            figure = (
                f"{high} of {len(loo)} above {MAX_PARETO_K}; largest {worst['pareto_k']:.2f} "
                f"({self.label(worst['series'])} {worst['data']}, {worst['year']})"
            )
            meaning = (
                "The fit bends to follow these observations: check them, and do not rank models by LOO."
                if high
                else "No single observation moves the fit much."
            )
            status, limit = "note" if high else "pass", f"Pareto k at most {MAX_PARETO_K}"
            yield Line("Influential observations", status, figure, limit, meaning)

    def priors(self) -> Iterator[Line]:
        if len(table := self.tables["prior_conflict"]):
            row, status = _worst(table, "p")
            name = row["name"].replace("_", " ")
            yield _line(
                "Priors against the data",
                status,
                f"{name}: z {row['z']:+.1f} ({_p(row['p'])})",
                _limit(len(table)),
                "The data contradict no prior, though they cannot test a fixed value.",
                f"The data want {name} {'higher' if row['z'] > 0 else 'lower'} than its prior allows, so the "
                "result is a compromise between the two",
            )

    def sensitivity(self) -> Iterator[Line]:
        priors = self.tables["sensitivity"].query("kind == 'prior'")
        for quantities, subject in ((["biomass"], "biomass"), (list(STATUS), "stock status")):
            table = priors[priors["quantity"].isin(quantities)]
            if table.empty:
                continue
            table = table.sort_values("sensitivity", ascending=False).drop_duplicates("name")
            names = table["name"].str.replace("_", " ")
            high = table["sensitivity"] > MAX_SENSITIVITY
            meaning = (
                f"Narrowing or widening a prior would hardly change the terminal year's {subject}."
            )
            if high.any():
                listed = ", ".join(names[high])
                meaning = f"{subject.capitalize()} depends on these priors, which need defending: {listed}."
            yield Line(
                "Sensitivity to priors" + f" ({subject})" * (subject != "biomass"),
                "note" if high.any() else "pass",
                f"{names.iloc[0]}: {table['sensitivity'].iloc[0]:.2f}",
                f"at most {MAX_SENSITIVITY}",
                meaning,
            )

    def prior_shifts(self) -> Iterator[Line]:
        table = self.tables["prior_shifts"]
        table = table[table["quantity"].isin(["biomass", *STATUS])]
        if len(table := table.sort_values("change", key=abs, ascending=False)):
            row, names = table.iloc[0], table["name"].str.replace("_", " ")
            large = names[table["change"].abs() > MAX_CHANGE].unique()
            yield Line(
                "Moving a prior by its SD",
                "note" if len(large) else "pass",
                f"{names.iloc[0]} up: {NAMES[row['quantity']]} {row['change']:+z.0%}",
                f"within ±{MAX_CHANGE:.0%}",
                f"The advice follows where these priors are centred, so defend that: {', '.join(large)}."
                if len(large)
                else "No such move would change biomass or status by more than a fifth.",
            )

    def scenarios(self) -> Iterator[Line]:
        shifts = self._shifts("scenario")
        own = self.fits.query("kind == 'scenario' and converged == 1")
        if len(unlike := own[~own.index.isin(shifts["refit"])]):
            meaning = (
                "These define biomass differently, or end in another year, so cannot be judged."
            )
            yield Line("Scenarios", "note", "; ".join(unlike["label"]), "like for like", meaning)
        if len(shifts):
            row = shifts.loc[shifts["change"].abs().idxmax()]
            large = abs(row["change"]) > MAX_CHANGE
            meaning = "The advice depends on this choice, which the run's intervals do not cover."
            yield Line(
                "Scenarios",
                "note" if large else "pass",
                f"{row['label']}: biomass {row['change']:+z.0%}",
                f"within ±{MAX_CHANGE:.0%}",
                meaning if large else "No scenario tried changes the terminal year's biomass much.",
            )

    def self_tests(self) -> Iterator[Line]:
        if len(ssb := self.tables["self_tests"].query("quantity == 'ssb'")):
            scores = special.ndtri((ssb["rank"] + 0.5) / RANKS)
            p = 2 * min(
                2 * special.ndtr(-abs(scores.sum()) / len(ssb) ** 0.5),
                stats.chi2.sf(scores @ scores, len(ssb)),
            )
            inside = ssb["truth"].between(ssb["lower"], ssb["upper"])
            error = ssb["median"] / ssb["truth"] - 1
            size = NAMES["biomass" if self.config.production else "ssb"]
            yield _line(
                "Self-tests",
                _status(p < ALPHA, p < ALPHA),
                f"truth inside {inside.sum()} of {len(ssb)} intervals; "
                f"median error {error.median():+z.0%} ({_p(min(p, 1))})",
                _limit(1),
                f"The model recovers the terminal year's {size} from data that it made itself.",
                f"The model misjudges {size} even in data that it made itself",
            )

    def calibration(self) -> Iterator[Line]:
        ranks = self.tables["calibration"]
        if 0 < (count := ranks["refit"].nunique()) < MIN_CALIBRATIONS:
            limit = f"at least {MIN_CALIBRATIONS}"
            yield Line("Calibration", "unknown", f"{count} replicates", limit, "Too few to judge.")
        elif count:
            table = ranks.groupby("quantity")["rank"].apply(uniformity).rename("p").reset_index()
            row, status = _worst(table, "p")
            yield _line(
                "Calibration",
                status,
                f"{row['quantity'].replace('_', ' ')}: {_p(row['p'])} over {count} replicates",
                _limit(len(table)),
                "On stocks drawn from the priors, the intervals hold the truth as often as they claim.",
                "The intervals are wrong even where the model is right",
            )
