"""Reference points and projections of a saved run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from pilchard.advice.futures import Futures
from pilchard.advice.harvest import Rule
from pilchard.advice.projection import largest_catch, option_tables, parse_option, run_option
from pilchard.advice.reference import ReferencePoints
from pilchard.advice.stock import FittedStock
from pilchard.data.files import Section, validate
from pilchard.data.rules import RuleSource, read_rules
from pilchard.data.schema import Advice, ModelFile, Range
from pilchard.errors import bad_input
from pilchard.inference.fitted import Fitted
from pilchard.inference.run import RunSource
from pilchard.workflow.saved import SavedRun, open_assessment

# The default options are zero and these multiples of the recent catch, to two digits.
MULTIPLES = (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2)
# A mode is one draw, which is given so many futures.
FUTURES_OF_A_MODE = 1000


class _Settings(Section):
    years: Annotated[int, Field(ge=1, le=200)]
    risk: Literal["below-cutoff", "below-limit", "above-fmsy", "decline"]
    p_star: Annotated[float, Field(gt=0, lt=1)]
    recruitment_years: Range | None
    selectivity: Literal["walk", "fixed"]
    draws: Annotated[int, Field(ge=1, le=100_000)] | None
    seed: Annotated[int, Field(ge=0)]


def reference_points(
    run: RunSource, *, spr: Sequence[float] | None = None, averaging_years: int | None = None
) -> pd.DataFrame:
    """A row for each draw and a column for each point, which is NaN where it does not exist.

    `spr` and `averaging_years` replace the model file's settings under [advice].
    """
    base = Fitted(open_assessment(run))
    given = {
        key: value
        for key, value in {"spr": spr, "averaging_years": averaging_years}.items()
        if value is not None
    }
    settings = validate(Advice, base.config.advice.model_dump() | given, Path("options"))
    return ReferencePoints(FittedStock(base, averaging_years=settings.averaging_years)).draws(
        settings.spr
    )


def rule_covariate(config: ModelFile) -> str | None:
    return getattr(config.harvest_rule and config.harvest_rule.fraction, "covariate", None)


def require_fishing(stock: FittedStock, name: str) -> None:
    if not (stock.conditions.apical_f > 0).all():
        problem = (
            f"no directed fleet fished in the last {stock.window} years, so no selectivity is known. "
            "Give more averaging years, or make a fleet directed."
        )
        raise bad_input(name, "", problem)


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
    draws: int | None = None,
    seed: int = 1,
) -> dict[str, pd.DataFrame]:
    """Project each option, and return the tables `decisions`, `projections`, `p_star` and `settings`.

    An option is a catch, or steps by year such as "catch=50000, f=0.2, spr=0.4, rule". `rules` adds named
    rules, as a file or a mapping to settings or functions. `p_star` holds the largest catches that keep
    the chance of `risk` at that level. The tables are added to the run, and to its report if it has a folder.
    """
    given = {"years": years, "risk": risk, "p_star": p_star, "recruitment_years": recruitment_years}
    given |= {"selectivity": selectivity, "draws": draws, "seed": seed}
    settings, saved = validate(_Settings, given, Path("options")), SavedRun(run)
    base, at_mode = Fitted(saved.run), saved.run.attrs["method"] == "mode"
    if averaging_years is not None:
        validate(Advice, {"averaging_years": averaging_years}, Path("options"))
    stock = FittedStock(base, draws or (FUTURES_OF_A_MODE if at_mode else None), averaging_years)
    require_fishing(stock, saved.name)
    named: dict[str, Rule] = {"rule": base.config.harvest_rule} if base.config.harvest_rule else {}
    added = {} if rules is None else read_rules(rules, rule_covariate(base.config))
    for name in added:
        if name in ("recent", "fmsy", "rule") or set(name) & set(",=") or name != name.strip():
            raise bad_input(
                "rules",
                f"key {name}",
                "an option could not name this rule. Rename it, with no , or =.",
            )
    named |= {name: each.rule for name, each in added.items()}
    points = ReferencePoints(stock)
    asked = (
        [options]
        if isinstance(options, str | int | float)
        else []
        if options is None
        else list(options)
    )
    texts = [
        option if isinstance(option, str) else f"catch={option:.10g}"
        for option in asked or [*_catches(stock), "recent", *named]
    ]
    steps = {step.strip() for text in texts for step in text.split(",")}
    texts += [name for name in added if name not in steps]
    plans = {text: parse_option(text, points, named) for text in texts}
    futures = Futures(
        stock, years + 1, seed, settings.recruitment_years, covariates, walk=selectivity == "walk"
    )
    outcomes = {text: run_option(futures, plan, years + 1) for text, plan in plans.items()}
    largest = [
        (risk, p_star, span, *largest_catch(futures, points, risk, p_star, span))
        for span in sorted({1, years})
    ]
    used = settings.model_dump() | {"draws": stock.count, "averaging_years": stock.window}
    used["recruitment_years"] = "-".join(map(str, settings.recruitment_years or ()))
    used["fmsy"], used["limit"] = (
        pd.Series(each).median() for each in (points.msy.f, points.limit)
    )
    used["covariates"] = "; ".join(
        f"{name} {values}" for name, values in (covariates or {}).items()
    )
    used["fmsy_exists"] = float(np.mean(np.isfinite(points.msy.f) | points.collapsed))
    tables = option_tables(outcomes, points)
    tables["p_star"] = pd.DataFrame(largest, columns=["risk", "level", "years", "catch", "note"])
    return saved.add("advice", tables | {"settings": pd.DataFrame([used])})


def _catches(stock: FittedStock) -> list[float]:
    landings = stock.base.data["landings"].values[stock.conditions.directed].sum(axis=0)
    recent = landings[landings > 0][-stock.window :]
    return [
        0.0,
        *(float(f"{multiple * recent.mean():.2g}") for multiple in MULTIPLES if recent.size),
    ]
