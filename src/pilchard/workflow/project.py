"""Reference points and projections of a saved run."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from pilchard.advice.harvest import Rule
from pilchard.advice.posterior_stock import FittedStock
from pilchard.advice.projection import Risk, largest_catch, option_tables, parse_option, run_option
from pilchard.advice.reference import ReferencePoints, spr_name
from pilchard.advice.simulations import Simulations
from pilchard.config.model_file import ModelFile
from pilchard.config.rules_file import RuleSource, read_rules
from pilchard.config.sections import Section, one_of, validate, with_options
from pilchard.config.values import Range
from pilchard.data.fished_ages import in_numbers
from pilchard.errors import bad_input
from pilchard.reports.advice_wording import MODE_RISKS
from pilchard.runs.assessment_run import Fitted
from pilchard.runs.storage import RunSource
from pilchard.workflow.saved import SavedRun, open_assessment

# The default options are zero and these multiples of the recent catch, to two digits.
MULTIPLES = (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2)
# A mode is one draw, which is given so many simulations.
SIMULATIONS_OF_A_MODE = 1000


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
    stock = FittedStock(fitted, averaging_years=advice.averaging_years)
    return ReferencePoints(stock).draws(advice.spr)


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
) -> dict[str, pd.DataFrame]:
    """Project each option, and return the tables `decisions`, `projections`, `p_star` and `settings`.

    An option is a catch, or steps by year such as "catch=50000, f=0.2, spr=0.4, rule". `rules` adds named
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
    advice = with_options(fitted.config.advice, averaging_years=averaging_years)
    count = settings.futures or (SIMULATIONS_OF_A_MODE if fitted.at_mode else None)
    stock = FittedStock(fitted, count, advice.averaging_years)
    require_fishing(stock, saved.name)
    if fitted.at_mode:
        logging.getLogger("pilchard").warning(MODE_RISKS)
    points, named = ReferencePoints(stock), _named_rules(fitted.config, rules)
    plans = {text: parse_option(text, points, named) for text in _options(options, stock, named)}

    ahead = Simulations(
        stock, years + 1, seed, settings.recruitment_years, covariates, walk=selectivity == "walk"
    )
    outcomes = {text: run_option(ahead, plan, years + 1) for text, plan in plans.items()}
    tables = option_tables(outcomes, points)
    largest = [
        (risk, p_star, span, *largest_catch(ahead, points, risk, p_star, span))
        for span in sorted({1, years})
    ]
    tables["p_star"] = pd.DataFrame(largest, columns=["risk", "level", "years", "catch", "note"])
    tables["settings"] = _settings_table(settings, points, covariates or {})
    return saved.add("advice", tables)


def _named_rules(config: ModelFile, source: RuleSource | None) -> dict[str, Rule]:
    """The model's own is named "rule"."""
    named: dict[str, Rule] = {"rule": config.harvest_rule} if config.harvest_rule else {}
    for name, each in ({} if source is None else read_rules(source, config.rule_covariate)).items():
        if name in ("recent", "fmsy", "rule") or set(name) & set(",=") or name != name.strip():
            problem = "an option could not name this rule. Rename it, with no , or =."
            raise bad_input("rules", f"key {name}", problem)
        named[name] = each.rule
    return named


def _options(asked: Any, stock: FittedStock, rules: Mapping[str, Rule]) -> list[str]:
    """Those asked for, or else the usual ones; and each added rule that none of them uses."""
    if isinstance(asked, str | int | float):
        asked = [asked]
    if asked is None or not (asked := list(asked)):
        asked = [*_usual_catches(stock), "recent", *rules]
    texts = [each if isinstance(each, str) else f"catch={each:.10g}" for each in asked]
    steps = {step.strip() for text in texts for step in text.split(",")}
    return texts + [name for name in rules if name not in (*steps, "rule")]


def _usual_catches(stock: FittedStock) -> list[float]:
    landings = stock.fitted.data["landings"].values[stock.conditions.fishing.directed].sum(axis=0)
    if in_numbers(stock.config).any():
        for at in np.flatnonzero(landings > 0)[-stock.window :]:
            landings[at] = np.median(stock.replay(at)[0].catch)
    recent = landings[landings > 0][-stock.window :]
    return [0.0, *(float(f"{each * recent.mean():.2g}") for each in MULTIPLES if recent.size)]


def _settings_table(
    settings: _Settings, points: ReferencePoints, covariates: Mapping[str, Any]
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
        "overfishing_above": spr_name(points.proxy) if points.proxy else "fmsy",
        "ssb_lag": points.stock.ssb_lag,
        "method": points.stock.fitted.run.attrs["method"],
    }
    return pd.DataFrame([used])
