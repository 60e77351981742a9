"""A run's results as tables."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pilchard.advice.harvest import harvest_fraction
from pilchard.diagnostics.convergence import Verdict
from pilchard.diagnostics.fits import INTERVAL, composition_fits, total_fits
from pilchard.inference.run import RunSource, assessment_of, open_run, recorded
from pilchard.priors.catalogue import CATALOGUE
from pilchard.priors.declarations import Prior
from pilchard.priors.resolve import Member, member_label

SERIES = ("biomass", "ssb", "recruitment", "f")
AREA_SERIES = (
    "biomass_inside",
    "biomass_outside",
    "biomass_total",
    "recruitment_inside",
    "f_whole_stock",
)
# A posterior this like its prior, in the prior's SDs, has learnt nothing that matters from the data.
UNMOVED, UNSHRUNK = 0.25, 0.85
# The log prior density that the ceiling on F may take from a fleet without a caution.
CEILING_COST = 0.5
ESTIMATE = ["median", "lower", "upper"]


class Results:
    """What the tables, figures and page all read. For a mode, intervals are NaN."""

    def __init__(self, run: RunSource) -> None:
        self.run = open_run(run)
        self.assessment = assessment_of(self.run)
        self.config, self.data = self.assessment.config, self.assessment.data
        self.posterior = self.run["posterior"].to_dataset()
        self.at_mode = self.run.attrs["method"] == "mode"
        self.series = SERIES + (AREA_SERIES if self.config.outside else ())
        self.verdict = Verdict(**recorded(self.run, "verdict"))

    def draws(self, name: str) -> np.ndarray:
        values = self.posterior[name].values
        return values.reshape(-1, *values.shape[2:])

    def estimate(self, draws: np.ndarray) -> np.ndarray:
        """Median, lower and upper along a new first axis."""
        estimate = np.quantile(draws, (0.5, *INTERVAL), axis=0).astype(float)
        if self.at_mode:
            estimate[1:] = np.nan
        return np.asarray(estimate)

    def table(self, name: str, draws: np.ndarray | None = None) -> pd.DataFrame:
        """One row for each element of a variable."""
        dims = self.posterior[name].dims[2:]
        index = pd.MultiIndex.from_product([self.posterior[dim].values for dim in dims], names=dims)
        estimate = self.estimate(self.draws(name) if draws is None else draws)
        return pd.DataFrame(estimate.reshape(3, -1).T, index, ESTIMATE).reset_index()

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        tables = {name: self.table(name) for name in self.series}
        return (
            pd.concat(tables, names=["quantity", None]).reset_index(level=0).reset_index(drop=True)
        )

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """Another assessment's estimates and CVs, beside ours."""
        theirs = self.data[["comparison", "comparison_cv"]].to_dataframe(("quantity", "year"))
        theirs = theirs.dropna(subset="comparison").reset_index()
        draws = [self.draws(name) for name in self.series]
        cvs = np.concatenate(
            [each.std(axis=0) / np.maximum(each.mean(axis=0), 1e-300) for each in draws]
        )
        return self.timeseries.assign(cv=np.nan if self.at_mode else cvs).merge(theirs)

    @cached_property
    def selectivity(self) -> pd.DataFrame:
        """Scaled in each draw and year to a maximum of 1."""
        draws = self.draws("selectivity")
        peak = draws.max(axis=-1, keepdims=True)
        return self.table("selectivity", draws / np.where(peak > 0, peak, 1))

    @cached_property
    def fits(self) -> dict[str, pd.DataFrame]:
        observed = self.run["observed_data"]
        names = [name for name in ("landings", "discards", "index") if name in observed]
        fits = {name: total_fits(self.run, self.assessment, name) for name in names}
        if "composition" in observed:
            fits["composition"] = composition_fits(self.run, self.assessment)
        for table in fits.values() if self.at_mode else ():
            table[["lower", "upper"]] = np.nan
        return fits

    def parameter_draws(self, name: str, member: Member) -> np.ndarray | None:
        """None for one that is fixed, or (`initial_f`) that is part of another variable."""
        members = self.assessment.priors[name]
        if members[member].fixed is not None or name not in self.posterior:
            return None
        return self.draws(name).reshape(-1, len(members))[:, list(members).index(member)]

    @cached_property
    def parameters(self) -> pd.DataFrame:
        rows = []
        for name, members in self.assessment.priors.items():
            for member, prior in members.items():
                draws = self.parameter_draws(name, member)
                estimate = [np.nan] * 3 if draws is None else self.estimate(draws)
                about = name, member_label(member), CATALOGUE[name].meaning, prior.describe()
                alone = draws is not None and not self.at_mode and _rests_on_prior(prior, draws)
                rows.append((*about, *estimate, alone, prior.reason))
        columns = ["parameter", "member", "meaning", "prior", *ESTIMATE, "rests_on_prior", "reason"]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def cautions(self) -> list[str]:
        """Where the prior's ceiling on F holds down the bulk of the posterior, not just its tail."""
        cautions, sources = [], list(self.posterior["source"].values)
        for index, (name, fleet) in enumerate(self.config.fleets.items()):
            gear = self.draws("selectivity")[:400, sources.index(name)]
            at_age = (
                gear / gear.max(axis=2, keepdims=True) * self.draws("fleet_f")[:400, index, :, None]
            )
            if np.median(((at_age / fleet.f_ceiling) ** 4).mean(axis=2).sum(axis=1)) > CEILING_COST:
                cautions.append(
                    f"The F of {self.config.label(name)} is near its prior's ceiling, which lowers F and "
                    f"raises biomass. Raise {self.config.key(name)}.f_ceiling and compare."
                )
        return cautions

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""

        def named(draws: np.ndarray) -> dict[str, float | None]:
            values = zip(ESTIMATE, self.estimate(draws), strict=True)
            return {key: float(value) if np.isfinite(value) else None for key, value in values}

        attrs, rule = self.run.attrs, self.config.harvest_rule
        summary = {"model": attrs["name"], "method": attrs["method"], "seed": int(attrs["seed"])}
        summary |= self.verdict.as_dict() | {"cautions": self.cautions}
        summary |= {name: recorded(self.run, name) for name in ("seconds", "attempts")}
        summary |= {"year": self.config.years[1], "units": self.config.units.model_dump()}
        summary |= {name: named(self.draws(name)[:, -1]) for name in self.series}
        if rule:
            guideline = self.draws("harvest_guideline")
            covariate = self.data["harvest_covariate"].values[-1]
            summary["harvest_guideline"] = named(guideline)
            whole = sum(rule.allocation.values())
            summary["allocation"] = {
                name: named(guideline * part / whole) for name, part in rule.allocation.items()
            }
            summary["harvest_fraction"] = float(harvest_fraction(rule, covariate))
            events = {
                "below_cutoff": self.posterior["biomass"].isel(year=-1) < rule.cutoff,
                "at_cap": self.posterior["harvest_guideline"] >= (rule.cap or np.inf),
            }
            for name, happened in events.items():
                summary[f"probability_{name}"] = None if self.at_mode else float(happened.mean())
            below = events["below_cutoff"].values
            summary["probability_below_cutoff_interval"] = (
                None if self.at_mode else _interval(below)
            )
        return summary


def _rests_on_prior(prior: Prior, draws: np.ndarray) -> bool:
    law, values = prior.frozen(), np.log(draws) if prior.on_log_scale else draws
    return bool(
        abs(values.mean() - law.mean()) < UNMOVED * law.std()
        and values.std() > UNSHRUNK * law.std()
    )


def _interval(happened: np.ndarray) -> list[float]:
    """95% Wilson interval for the Monte Carlo error of a probability, from draws (chain, draw)."""
    from arviz_stats.base import array_stats
    from scipy.stats import binomtest

    size = happened.size
    if happened.any() and not happened.all():
        size = min(size, int(array_stats.ess(happened.astype(float), method="mean")))
    size = max(size, 1)
    interval = binomtest(round(happened.mean() * size), size).proportion_ci(method="wilson")
    return [float(interval.low), float(interval.high)]


def timeseries(run: RunSource) -> pd.DataFrame:
    """Biomass, SSB, recruitment and F by year: `quantity, year, median, lower, upper` (95%)."""
    return Results(run).timeseries


def summary(run: RunSource) -> dict[str, Any]:
    """The convergence verdict and the last year's results, as in summary.json."""
    return Results(run).summary
