"""The tables of a projection."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pilchard.advice.course import Course
from pilchard.advice.outcomes import Outcome, events, overfishing_limit, probability, ssb_after
from pilchard.advice.reference import ReferencePoints
from pilchard.config.steps import RISKS
from pilchard.diagnostics.evidence import ESTIMATE, summarised

QUANTILES = {
    "median": 0.5,
    "lower": 0.025,
    "upper": 0.975,
    "q10": 0.1,
    "q25": 0.25,
    "q75": 0.75,
    "q90": 0.9,
}
RISK_COLUMNS = [risk.replace("-", "_") for risk in RISKS]
SCENARIO_COLUMNS = [
    *["option", "year", "catch", "discards", "total_catch", "f", "ssb_year", "ssb", "ssb_lower"],
    *[
        "ssb_upper",
        "depletion",
        "catch_change",
        "f_change",
        "ssb_change",
        "tac_change",
        "advice_change",
    ],
    *[*RISK_COLUMNS, "capped", "note"],
]


def _spread(draws: np.ndarray) -> np.ndarray:
    """(year, quantile)."""
    return np.asarray(np.quantile(draws, list(QUANTILES.values()), axis=1).T)


def _depletion(ssb: np.ndarray, points: ReferencePoints) -> np.ndarray:
    """Its median in each year, over the draws that have an unfished SSB."""
    unfished = points.stock.unfished.ssb
    return pd.DataFrame((ssb / np.where(unfished > 0, unfished, np.nan)).T).median().to_numpy()


def option_tables(
    outcomes: Mapping[str, Outcome], points: ReferencePoints
) -> dict[str, pd.DataFrame]:
    """`projections`, with QUANTILES by year; and `decisions`, with what follows from each year's catch."""
    projections, decisions = [], []
    for option, outcome in outcomes.items():
        first, names = outcome.first_year, ("catch", *points.stock.config.series)
        spread = {name: _spread(outcome.series[name]) for name in names}
        for name, rows in spread.items():
            projections += [(option, name, first + at, *row) for at, row in enumerate(rows)]
        risks, ssb = events(outcome, points), ssb_after(outcome, points)
        after = np.column_stack([_spread(ssb), _depletion(ssb, points)])
        for at in range(len(outcome.capped) - 1):
            events_so_far = ((risk[at], risk[: at + 1].max(axis=0)) for risk in risks.values())
            probabilities = [probability(each) for pair in events_so_far for each in pair]
            own = spread["catch"][at, 0], spread["f"][at, 0], *spread["biomass"][at + 1]
            capped = outcome.capped[: at + 1].any(axis=0).mean()
            decisions.append((option, first + at, *own, *probabilities, capped, *after[at]))
    columns = ["option", "year", "catch", "f", *(f"biomass_{name}" for name in QUANTILES)]
    columns += [risk + ever for risk in RISK_COLUMNS for ever in ("", "_ever")]
    columns += ["capped", *(f"ssb_{name}" for name in QUANTILES), "depletion"]
    return {
        "decisions": pd.DataFrame(decisions, columns=columns),
        "projections": pd.DataFrame(
            projections, columns=["option", "quantity", "year", *QUANTILES]
        ),
    }


def _change(new: float, old: float | None) -> float:
    return new / old - 1 if old else np.nan


def scenario_table(
    outcomes: Mapping[str, Outcome | str], start: Course, points: ReferencePoints
) -> pd.DataFrame:
    """A row for each option, in the year of the advice. One that is out of reach is given as the reason, and
    its row is blank. A change is that of a median from the year before's, as a share."""
    rows, advice, lag = [], points.stock.config.advice, points.stock.ssb_lag
    for option, outcome in outcomes.items():
        row = {"option": option, "year": start.year, "ssb_year": start.year + lag, "note": ""}
        if isinstance(outcome, str):
            rows.append(row | {"note": outcome})
            continue
        first = {name: values[0] for name, values in outcome.series.items()}
        catch, discards, f = (float(np.median(first[name])) for name in ("catch", "discards", "f"))
        total, after = (
            float(np.median(first["catch"] + first["discards"])),
            ssb_after(outcome, points),
        )
        ssb = dict(zip(("ssb", "ssb_lower", "ssb_upper"), summarised(after[0]), strict=True))
        row |= {"catch": catch, "discards": discards, "total_catch": total, "f": f} | ssb
        row |= {
            "depletion": _depletion(after[:1], points)[0],
            "catch_change": _change(catch, np.median(outcome.before.catch)),
            "f_change": _change(f, np.median(outcome.before.f)),
            "ssb_change": _change(ssb["ssb"], np.median(outcome.ssb_before(lag)[0])),
            "tac_change": _change(catch, advice.last_tac),
            "advice_change": _change(total, advice.last_advice),
            "capped": outcome.capped[0].mean(),
        }
        risks = events(outcome, points).values()
        rows.append(row | {n: probability(x[0]) for n, x in zip(RISK_COLUMNS, risks, strict=True)})
    return pd.DataFrame(rows, columns=SCENARIO_COLUMNS)


def basis_table(start: Course) -> pd.DataFrame:
    """What the options start from: each intermediate year, and the stock in the year of the advice before
    any of its catch."""
    config, first = start.simulations.config, start.simulations.first_year
    rows = [
        (name, first + at, *summarised(getattr(year, name)), start.capped[at].mean())
        for at, year in enumerate(start.years)
        for name in ("catch", *config.series)
    ]
    unfished = start.trial(0.0)
    rows += [
        (name, start.year, *summarised(getattr(unfished, name)), 0.0)
        for name in config.series
        if name != "f"
    ]
    return pd.DataFrame(rows, columns=["quantity", "year", *ESTIMATE, "capped"])


def ofl_table(start: Course, points: ReferencePoints, p_star: float, abc: float) -> pd.DataFrame:
    """The OFL's posterior, with the ABC at P*, their ratio, and the SD of the log OFL."""
    every = overfishing_limit(start, points)
    if not (draws := every[np.isfinite(every)]).size:
        draws = np.array([np.nan])
    row = {"year": start.year} | dict(
        zip(("ofl", "lower", "upper"), summarised(draws), strict=True)
    )
    row |= {"exists": np.isfinite(every).mean(), "p_star": p_star, "abc": abc}
    row["buffer"] = abc / row["ofl"] if row["ofl"] else np.nan
    row["sigma"] = np.log(draws).std() if (draws > 0).all() else np.nan
    return pd.DataFrame([row])
