"""Reference points and projections of a saved run."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from pilchard.advice import decision_tables
from pilchard.advice.course import Course
from pilchard.advice.harvest import Rule
from pilchard.advice.options import OutOfReach, intermediate_years, opening, parse_option
from pilchard.advice.outcomes import Fishing, Outcome, largest_catch, run_option
from pilchard.advice.posterior_stock import FittedStock
from pilchard.advice.production import stock_of
from pilchard.advice.reference import Missing, ReferencePoints, summarise
from pilchard.advice.simulations import SIMULATIONS_OF_A_MODE, Simulations
from pilchard.config.model_file import ModelFile
from pilchard.config.rules_file import RuleSource, read_rules
from pilchard.config.sections import Section, one_of, validate, with_options
from pilchard.config.steps import Risk, can_name_a_rule
from pilchard.config.values import Range
from pilchard.data.fished_ages import in_numbers
from pilchard.errors import bad_input, bad_option
from pilchard.reports.advice_wording import MODE_RISKS
from pilchard.runs.assessment_run import Fitted
from pilchard.runs.storage import RunSource
from pilchard.workflow.saved import SavedRun, open_assessment

# The default options are zero and these multiples of the recent catch, to two digits.
MULTIPLES = (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2)
# The rows of an ICES table of catch scenarios. Beside agreed points, those that name others are left out.
ICES_OPTIONS = {
    "rule": "",
    "fmsy": "",
    "f=fmsy-lower": "fmsy_lower",
    "f=fmsy-upper": "fmsy_upper",
    "f=0": "",
    "f=fpa": "fpa",
    "f=flim": "flim",
    "ssb=blim": "",
    "ssb=bpa": "",
    "ssb=btrigger": "btrigger",
    "f=last": "",
    "ssb=last": "",
}


class _Settings(Section):
    years: Annotated[int, Field(ge=1, le=200)]
    risk: Risk
    p_star: Annotated[float, Field(gt=0, lt=1)]
    recruitment_years: Range | None
    selectivity: Literal["walk", "fixed"]
    futures: Annotated[int, Field(ge=1, le=100_000)] | None
    seed: Annotated[int, Field(ge=0)]


def reference_points(
    run: RunSource, *, spr: Sequence[float] | None = None, averaging_years: int | None = None
) -> pd.DataFrame:
    """A row for each draw and a column for each point, which is NaN where it does not exist.

    `spr` and `averaging_years` replace the model file's settings under [advice].
    """
    fitted = Fitted(open_assessment(run))
    advice = with_options(fitted.config.advice, spr=spr, averaging_years=averaging_years)
    stock = stock_of(fitted, averaging_years=advice.averaging_years)
    return ReferencePoints(stock).draws(advice.spr)


def long_term_points(
    run: RunSource,
    *,
    curve: str | None = None,
    recruitment_years: tuple[int, int] | None = None,
    advice_sd: float | None = None,
    advice_autocorrelation: float | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Add the reference points that allow for recruitment noise to a run: Blim from a segmented regression,
    Bpa, and the Fmsy, Fp05 and Flim of long-term simulation. Returns every point of the run, with its `kind`.

    The options replace the model file's settings under [advice.long_term]. The seed defaults to the run's.
    """
    saved = SavedRun(run)
    fitted = Fitted(saved.run)
    config, seed = fitted.config, int(saved.run.attrs["seed"]) if seed is None else seed
    given = {"advice_sd": advice_sd, "advice_autocorrelation": advice_autocorrelation}
    settings = with_options(config.advice.long_term, curve=curve, years=recruitment_years, **given)
    if config.production and (curve or recruitment_years):
        problem = (
            "a surplus production model has no recruits. Leave out curve and recruitment_years."
        )
        raise bad_input("options", "", problem)
    if (
        settings.years
        and not config.years[0] <= settings.years[0] <= settings.years[1] <= config.years[1]
    ):
        raise bad_option(
            "recruitment_years", "must lie within {} to {}. Change it.".format(*config.years)
        )
    if seed < 0:
        raise bad_option("seed", "must be 0 or more. Choose another.")
    points = ReferencePoints(stock_of(fitted))
    require_fishing(points.stock, saved.name)
    points.noisy = points.with_noise(settings, seed)
    used = settings.model_dump() | {"curve": settings.curve or "", "seed": seed}
    used["years"] = "-".join(map(str, settings.years or ()))
    saved.add("long_term", {"points": points.noisy, "settings": pd.DataFrame([used])})
    return summarise(points, points.by_draw)


def require_fishing(stock: FittedStock, name: str) -> None:
    if not (stock.conditions.apical_f > 0).all():
        problem = "no directed fleet has ever fished, so there is no catch to set."
        raise bad_input(name, "", f"{problem} Make one directed.")


def project(
    run: RunSource,
    options: Sequence[str | float] | None = None,
    *,
    years: int = 10,
    rules: RuleSource | None = None,
    risk: str = "above-fmsy",
    p_star: float = 0.4,
    recruitment_years: tuple[int, int] | None = None,
    covariates: Mapping[str, float | Sequence[float]] | None = None,
    selectivity: str = "walk",
    averaging_years: int | None = None,
    simulations: int | None = None,
    futures: int | None = None,
    draws: int | None = None,
    seed: int = 1,
    intermediate: str | float | None = None,
    last_tac: float | None = None,
    last_advice: float | None = None,
) -> dict[str, pd.DataFrame]:
    """Project each option, and return the tables `scenarios`, `decisions`, `projections`, `basis`, `p_star`,
    `ofl` and `settings`.

    An option is a catch, or steps by year such as "catch=50000, f=0.2, ssb=blim, rule". It starts after the
    steps of any `intermediate` years. That and the last two replace the keys of [advice]. `rules` adds named
    rules, as a file or a mapping to settings or functions. `p_star` holds the largest catches that keep
    the probability of `risk` at that level. There is one simulation for each draw, unless `simulations`
    (also named `futures` or `draws`) says otherwise. The tables are added to the run, and to its report
    if it has a folder.
    """
    futures = one_of(simulations=simulations, futures=futures, draws=draws)
    given = {"years": years, "risk": risk, "p_star": p_star, "recruitment_years": recruitment_years}
    given |= {"selectivity": selectivity, "futures": futures}
    settings = validate(_Settings, given | {"seed": seed}, Path("options"))
    saved = SavedRun(run)
    fitted = Fitted(saved.run)
    advice = with_options(
        fitted.config.advice,
        averaging_years=averaging_years,
        intermediate=None if intermediate is None else _as_text(intermediate),
        last_tac=last_tac,
        last_advice=last_advice,
    )
    config = fitted.config = fitted.config.model_copy(update={"advice": advice})
    count = settings.futures or (SIMULATIONS_OF_A_MODE if fitted.at_mode else None)
    stock = stock_of(fitted, count, advice.averaging_years)
    require_fishing(stock, saved.name)
    if fitted.at_mode:
        logging.getLogger("pilchard").warning(MODE_RISKS)
    points, named = ReferencePoints(stock), _named_rules(fitted.config, rules)
    plans = {text: parse_option(text, points, named) for text in _options(options, points, named)}

    total, walk = years + 1 + intermediate_years(config.intermediate), selectivity == "walk"
    ahead = Simulations(stock, total, seed, settings.recruitment_years, covariates, walk=walk)
    start = opening(ahead, config.intermediate, points, named)
    tried = {text: _tried(text, plan, start, years + 1) for text, plan in plans.items()}
    outcomes = {text: each for text, each in tried.items() if isinstance(each, Outcome)}
    if not outcomes:
        reasons = " ".join(f"'{text}': {reason}" for text, reason in tried.items())
        raise bad_option("options", f"none can be met. {reasons} Try another, such as catch=0.")
    tables = decision_tables.option_tables(outcomes, points)
    largest = {
        case: largest_catch(start, points, case[0], p_star, case[1])
        for case in dict.fromkeys([(risk, 1), (risk, years), ("above-fmsy", 1)])
    }
    rows = [(risk, p_star, span, *largest[risk, span]) for span in sorted({1, years})]
    tables["p_star"] = pd.DataFrame(rows, columns=["risk", "level", "years", "catch", "note"])
    tables["settings"] = _settings_table(settings, points, covariates or {}, start)
    tables["scenarios"] = decision_tables.scenario_table(tried, start, points)
    tables["basis"] = decision_tables.basis_table(start)
    tables["ofl"] = decision_tables.ofl_table(start, points, p_star, largest["above-fmsy", 1][0])
    return saved.add("advice", tables)


def _tried(text: str, plan: list[Fishing], start: Course, years: int) -> Outcome | str:
    """Or the reason why it is out of reach."""
    try:
        return run_option(start, plan, years)
    except OutOfReach as error:
        return str(error)
    except Missing as error:
        raise bad_input("options", f"option '{text}'", str(error)) from None


def _as_text(option: str | float) -> str:
    return option if isinstance(option, str) else f"catch={option:.10g}"


def _named_rules(config: ModelFile, source: RuleSource | None) -> dict[str, Rule]:
    """The model's harvest rule is named "rule"."""
    named: dict[str, Rule] = dict(config.named_rules)
    for name, each in ({} if source is None else read_rules(source, config.rule_covariate)).items():
        if not can_name_a_rule(name) or name in config.rules:
            problem = "an option could not name this rule. Rename it, with no , or =."
            raise bad_input("rules", f"key {name}", problem)
        named[name] = each.rule
    return named


def _options(asked: Any, points: ReferencePoints, rules: Mapping[str, Rule]) -> list[str]:
    """Those asked for, or else the usual ones; and each added rule that none of them uses."""
    config = points.stock.config
    if isinstance(asked, str | int | float):
        asked = [asked]
    if asked is None or not (asked := list(asked)):
        usual = (
            _ices_options(points)
            if config.follows_ices
            else [*_usual_catches(points.stock), "recent"]
        )
        asked = list(dict.fromkeys([*usual, *rules]))
    texts = list(map(_as_text, asked))
    parts = (part.strip() for text in texts for part in text.split(","))
    used = {
        name for part in parts for name in rules if name in (part, part.partition(" within ")[0])
    }
    return texts + [name for name in rules if name not in (*used, *config.named_rules)]


def _ices_options(points: ReferencePoints) -> Iterator[str]:
    """Without those whose F does not exist."""
    agreed = points.stock.config.advice.agreed
    for option, needs in ICES_OPTIONS.items():
        if not needs or getattr(agreed, needs) or not (agreed.fmsy or needs == "btrigger"):
            with suppress(Missing):
                if needs.startswith("f"):
                    points.level(option.removeprefix("f="), "f")
                yield option


def _usual_catches(stock: FittedStock) -> list[float]:
    landings = (
        stock.fitted.data["landings"].values[stock.fitted.structure.fishing.directed].sum(axis=0)
    )
    if in_numbers(stock.config).any():
        for at in np.flatnonzero(landings > 0)[-stock.window :]:
            landings[at] = np.median(stock.replay(at)[0].catch)
    recent = landings[landings > 0][-stock.window :]
    return [0.0, *(float(f"{each * recent.mean():.2g}") for each in MULTIPLES if recent.size)]


def _settings_table(
    settings: _Settings, points: ReferencePoints, covariates: Mapping[str, Any], start: Course
) -> pd.DataFrame:
    """What was asked for, and the reference points that the risks were judged against."""
    asked = {"draws" if key == "futures" else key: value for key, value in settings}
    used = asked | {
        "recruitment_years": "-".join(map(str, settings.recruitment_years or ())),
        "draws": points.stock.count,
        "averaging_years": points.stock.window,
        "fmsy": pd.Series(points.threshold.f).median(),
        "limit": pd.Series(points.limit).median(),
        "covariates": "; ".join(f"{name} {values}" for name, values in covariates.items()),
        "fmsy_exists": float(np.mean(np.isfinite(points.threshold.f) | points.no_room)),
        "unit": points.stock.config.units.biomass,
        "overfishing_above": points.overfishing_above,
        "ssb_lag": points.stock.ssb_lag,
        "method": points.stock.fitted.run.attrs["method"],
        "advice_year": start.year,
        "intermediate": points.stock.config.intermediate,
        "last_tac": points.stock.config.advice.last_tac or np.nan,
        "last_advice": points.stock.config.advice.last_advice or np.nan,
    }
    return pd.DataFrame([used])
