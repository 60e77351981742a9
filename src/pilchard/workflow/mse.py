"""Management strategy evaluation: compare harvest rules over many simulations."""

from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from pilchard.advice import strategies, surplus
from pilchard.advice.harvest import needs_only_biomass
from pilchard.advice.production import stock_of
from pilchard.advice.reference import ReferencePoints
from pilchard.advice.simulations import Simulations
from pilchard.config.bundled import ROOT
from pilchard.config.rules_file import NamedRule, RuleSource, read_rules
from pilchard.config.sections import Section, one_of, validate
from pilchard.config.values import Positive, Range
from pilchard.errors import bad_input
from pilchard.models.own_terms import Extension
from pilchard.reports.advice_wording import MODE_RISKS
from pilchard.runs.assessment_run import Fitted
from pilchard.runs.storage import RunSource
from pilchard.workflow import folders
from pilchard.workflow.closed_loop import closed_loops
from pilchard.workflow.pool import open_pool
from pilchard.workflow.project import require_fishing
from pilchard.workflow.repeating_terms import with_terms_again
from pilchard.workflow.saved import open_assessment

FRACTIONS = [0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4]
# Biomass is low below this share of the unfished one.
LOW = 0.2
AUTOCORRELATION = 0.7
MAX_CELLS = 20_000_000
CV = Annotated[float, Field(ge=0, le=3)]


class _Settings(Section):
    futures: Annotated[int, Field(ge=2)]
    years: Annotated[int, Field(ge=2, le=1000)]
    burn_in: Annotated[int, Field(ge=0)]
    assessment_cv: CV | None
    assessment_autocorrelation: Annotated[float, Field(gt=-1, lt=1)]
    implementation_cv: CV | None
    low: Positive | None
    recruitment_years: Range | None
    catch_share: Annotated[float, Field(gt=0, le=1)]
    decimal: Literal[".", ","] | None
    seed: Annotated[int, Field(ge=0)]


@dataclass
class _Trial:
    """`about` describes the operating model for the page; `extra` holds more measures by rule."""

    rules: dict[str, NamedRule]
    histories: dict[str, strategies.History]
    low: np.ndarray | float
    about: dict[str, Any]
    extra: dict[str, dict[str, float]] = field(default_factory=dict)


def mse(
    model: RunSource,
    rules: RuleSource | None = None,
    out: str | PathLike[str] | None = None,
    *,
    simulations: int | None = None,
    futures: int | None = None,
    years: int | None = None,
    burn_in: int = 1,
    assessment_cv: float | None = None,
    assessment_autocorrelation: float = AUTOCORRELATION,
    implementation_cv: float | None = None,
    low: float | None = None,
    recruitment_years: tuple[int, int] | None = None,
    series: str | PathLike[str] | None = None,
    catch_share: float = 1.0,
    decimal: str | None = None,
    closed_loop: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int = 1,
    overwrite: bool = False,
    extend: Extension | None = None,
) -> dict[str, pd.DataFrame]:
    """Compare `rules`, and return the tables `performance`, `trajectories` and `settings`.

    `model` is a run, or "quadratic" or "logarithmic" for the surplus-growth model: as published, or
    estimated from a `series` of year, biomass and catch. `rules` is a file, or a mapping of names to
    settings or functions. With `out`, also write a page there. `futures` is another name for
    `simulations`. A closed loop on a run with terms of your own needs their function, as `extend`.
    """
    futures = one_of(simulations=simulations, futures=futures)
    given = {key: value for key, value in locals().items() if key in _Settings.model_fields}
    defaults = {"futures": 10, "years": 10} if closed_loop else {"futures": 1000, "years": 100}
    given |= {key: value for key, value in defaults.items() if given[key] is None}
    settings = validate(_Settings, given, Path("options"))
    is_surplus = isinstance(model, str) and model in surplus.FORMS
    unused = {
        "closed_loop": (closed_loop and is_surplus, "needs a run to refit"),
        "recruitment_years": (recruitment_years and is_surplus, "is for a run"),
        "series": (series and not is_surplus, "is for the quadratic or logarithmic model"),
        "catch_share": (catch_share != 1 and not series, "is for a series"),
        "assessment_cv": (
            assessment_cv is not None and closed_loop,
            "is replaced by the closed loop's refits",
        ),
        "decimal": (decimal and not series, "is for a series"),
        "workers": (workers is not None and not closed_loop, "is for a closed loop"),
        "assessment_autocorrelation": (
            assessment_autocorrelation != AUTOCORRELATION
            and (closed_loop or assessment_cv == 0 or (is_surplus and not assessment_cv)),
            "is of an assessment_cv above 0",
        ),
        "extend": (extend is not None and not closed_loop, "is for a closed loop"),
        "scheduler": (scheduler and not closed_loop, "is for a closed loop"),
    }
    for key, (wrong, reason) in unused.items():
        if wrong:
            raise bad_input("options", f"key {key}", f"{reason}. Leave it out.")
    if settings.burn_in >= settings.years or settings.futures * settings.years > MAX_CELLS:
        raise bad_input(
            "options",
            "key years",
            f"must exceed burn_in, and times simulations be at most {MAX_CELLS:,}. Change it.",
        )
    if out is not None:
        folders.check_new(Path(out), "mse.html", "strategy evaluation", overwrite)

    if is_surplus:
        trial = _on_surplus(str(model), rules, series, settings)
    else:
        trial = _on_run(
            model, rules, settings, (scheduler, workers) if closed_loop else None, extend
        )
    described = pd.DataFrame(
        [
            {
                "rule": name,
                "family": each.family,
                "setting": each.setting,
                "value": each.value,
                "definition": _definition(each.rule),
            }
            | trial.extra.get(name, {})
            for name, each in trial.rules.items()
        ]
    )
    used = settings.model_dump(exclude={"decimal"}) | {
        "low": float(np.median(trial.low)),
        "low_share": 0.0 if settings.low else LOW,
        "closed_loop": closed_loop,
    }
    used["recruitment_years"] = "-".join(map(str, settings.recruitment_years or ()))
    tables = {
        "performance": strategies.performance(trial.histories, trial.low, settings.burn_in).merge(
            described
        ),
        "trajectories": strategies.trajectories(trial.histories, trial.about["first_year"]),
        "settings": pd.DataFrame([used | trial.about]),
    }
    if out is not None:
        from pilchard.reports.strategies import write_strategies

        with folders.staging(Path(out)) as draft:
            write_strategies(tables, draft)
            folders.move_into(draft, Path(out), stale=["sweeps.png"])
    return tables


def _definition(rule: Any) -> str:
    return (
        f"function {getattr(rule, '__name__', '')}"
        if callable(rule)
        else rule.model_dump_json(exclude_defaults=True)
    )


def _errors(
    settings: _Settings, cvs: tuple[float, float]
) -> tuple[strategies.Errors, dict[str, float]]:
    """`cvs` stand where the settings give none."""
    names = "assessment_cv", "implementation_cv"
    used = {
        name: cv if getattr(settings, name) is None else getattr(settings, name)
        for name, cv in zip(names, cvs, strict=True)
    }
    rng = np.random.default_rng([settings.seed, 1])
    shape = (settings.years, settings.futures)
    return strategies.Errors.draw(
        shape, (used[names[0]], used[names[1]]), settings.assessment_autocorrelation, rng
    ), used


def _usual_rules(unfished: float) -> dict[str, Any]:
    cutoffs = [float(f"{share * unfished:.2g}") for share in (LOW, 0.3, 0.4, 0.5, 0.6, 0.8)]
    return {
        "constant-rate": {"fraction": FRACTIONS},
        "hybrid": {"cutoff": cutoffs[0], "fraction": FRACTIONS},
        "escapement": {"fraction": 1, "cutoff": cutoffs},
    }


def _on_surplus(form: str, source: RuleSource | None, series: Any, settings: _Settings) -> _Trial:
    usual: RuleSource
    if series:
        model, notes = surplus.estimate(
            form, Path(series), settings.catch_share, settings.decimal or ""
        )
        title = Path(series).name
        unit = "units of the series"
        usual = _usual_rules(model.capacity)
    else:
        model, notes = surplus.Surplus.published(form), []
        title = "Pacific sardine, after Hannesson and Herrick"
        unit = "thousand t"
        usual = ROOT / "models/rules/hannesson-herrick.toml"
    rules = read_rules(usual if source is None else source, "environment")
    for name in (name for name, each in rules.items() if not needs_only_biomass(each.rule)):
        problem = (
            "this model has only a biomass. Give a fraction of it, or evaluate the rule on a run."
        )
        raise bad_input("rules", f"key {name}", problem)
    (errors, cvs) = _errors(settings, (0, 0))
    disturbances = model.disturbances(
        settings.years, settings.futures, np.random.default_rng(settings.seed)
    )
    histories = {
        name: strategies.follow(strategies.SurplusWorld(model, disturbances), each.rule, errors)
        for name, each in rules.items()
    }
    about = {
        "title": f"{title}: {form} surplus growth",
        "unit": unit,
        "first_year": 1,
        "converged": True,
        "notes": " ".join(notes),
    }
    return _Trial(
        rules, histories, settings.low or LOW * model.capacity, about | cvs | asdict(model)
    )


def _on_run(
    run: RunSource,
    source: RuleSource | None,
    settings: _Settings,
    pool: tuple | None,
    extend: Extension | None,
) -> _Trial:
    """With a `pool`, as the arguments of `open_pool`, the loop is closed."""
    fitted = Fitted(open_assessment(run))
    if pool:
        fitted.assessment = with_terms_again(fitted, extend)
    config, at_mode = fitted.config, fitted.at_mode
    stock = stock_of(fitted, settings.futures, 1 if pool else None, forecast_f=bool(pool))
    require_fishing(stock, fitted.assessment.name)
    if source is None:
        own = {"the model's rule": config.harvest_rule} if config.harvest_rule else {}
        source = (
            own if own and pool else own | _usual_rules(float(np.nanmedian(stock.unfished.biomass)))
        )
    rules = read_rules(source, config.rule_covariate)
    if at_mode and settings.assessment_cv is None and not pool:
        raise bad_input(
            "options",
            "key assessment_cv",
            "a mode does not show how uncertain biomass is. Give it.",
        )
    stepped = config.recruitment.deviations or config.production
    if pool and (stepped or config.varying or config.reporting.next_year):
        problem = (
            "cannot yet refit a model with production, recruitment.deviations, time-varying parameters or "
            "reporting.next_year. Leave it out, and give assessment_cv."
        )
        raise bad_input("options", "key closed_loop", problem)
    last = fitted.current_biomass.values.ravel()
    errors, cvs = _errors(settings, (float(np.sqrt(np.expm1(np.log(last).var()))), 0.1))
    simulations = Simulations(
        stock,
        settings.years,
        settings.seed,
        settings.recruitment_years,
        cycle=not pool,
        settle=bool(pool),
    )
    about = {"title": config.title, "unit": config.units.biomass, "first_year": config.years[1] + 1}
    about |= {"converged": bool(fitted.run.attrs["converged"]), "averaging_years": stock.window}
    about["notes"] = MODE_RISKS * at_mode
    trial = _Trial(rules, {}, settings.low or LOW * stock.unfished.biomass, about | cvs)
    if not pool:
        points = ReferencePoints(stock)
        trial.histories = {
            name: strategies.follow(strategies.RunWorld(simulations, points), each.rule, errors)
            for name, each in rules.items()
        }
        return trial
    store = Path(run) / "refits" if isinstance(run, str | PathLike) and Path(run).is_dir() else None
    with open_pool(*pool) as opened:
        plain = {name: each.rule for name, each in rules.items()}
        trial.histories, trial.extra = closed_loops(
            simulations, plain, errors.implementation, settings.seed, opened, store
        )
    trial.about["assessment_cv"] = np.nan
    return trial
