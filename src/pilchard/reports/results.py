"""A run's results as tables."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.advice.course import Course
from pilchard.advice.harvest import harvest_fraction
from pilchard.advice.history import forecast
from pilchard.advice.posterior_stock import FittedStock
from pilchard.advice.production import stock_of
from pilchard.advice.reference import ReferencePoints, summarise
from pilchard.advice.rules import rule_catches
from pilchard.advice.simulations import SIMULATIONS_OF_A_MODE
from pilchard.diagnostics.evidence import ESTIMATE
from pilchard.diagnostics.influence import prior_shift_table
from pilchard.equations.measures import AREA_SERIES
from pilchard.errors import InputError
from pilchard.models.observations.indices import Indices
from pilchard.reports.advice_wording import fmsy_label
from pilchard.reports.cautions import cautions
from pilchard.reports.draws import Draws
from pilchard.reports.own_terms import term_list
from pilchard.reports.summary_table import ByYear
from pilchard.runs.assessment_run import Fitted
from pilchard.runs.storage import stored_tables

FULL_CATCHABILITY = {
    "parameter": "catchability_at_full_selectivity",
    "meaning": "The conventional q, which goes with selectivity scaled to a maximum of 1",
    "prior": "derived",
    "rests_on_prior": False,
    "held": False,
}
ANALYTIC_CATCHABILITY = {
    "parameter": "analytic_catchability",
    "meaning": "Index per unit of what the survey sees, where selectivity is 1",
    "reason": "The value that fits the index best, in each draw.",
}


class Results(Draws):
    """An assessment's results."""

    def __init__(self, run: xr.DataTree) -> None:
        self.fitted = Fitted(run)
        self.assessment = self.fitted.assessment
        self.config, self.data = self.assessment.config, self.assessment.data
        super().__init__(run, self.assessment, self.config.title, self.assessment.eggs)
        self.series = self.config.series + (AREA_SERIES if self.config.outside else ())
        self.review = stored_tables(run, "review")
        self.advice = stored_tables(run, "advice")
        self.watched = [
            f"{name}[{self.fitted.year_of(name)}]" for name in self.config.series if name != "ssb"
        ]
        self.by_year = ByYear(self)
        # What stood in the way of the forecast or of a rule. Neither may cost the user the report.
        self._obstacles: list[str] = []

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        """With what is reported of the year after the terminal one."""
        ahead = [
            {"quantity": name, "year": self.config.years[1] + 1}
            | dict(zip(ESTIMATE, self.estimate(self.draws(f"next_{name}")), strict=True))
            for name in self.fitted.ahead
        ]
        if not ahead:
            return self.history
        table = pd.concat([self.history, pd.DataFrame(ahead)], ignore_index=True)
        order = table["quantity"].map(self.series.index).argsort(kind="stable")
        return table.iloc[order].reset_index(drop=True)

    @cached_property
    def catch_word(self) -> str:
        """Advice sets the landings, which are the whole catch only if nothing is discarded."""
        return "Landings" if np.any(self.by_year.fishery["discards"] > 0) else "Catch"

    @cached_property
    def history(self) -> pd.DataFrame:
        """Each series in the model's years."""
        table = pd.concat({name: self.table(name) for name in self.series}, names=["quantity"])
        return table.reset_index(level=0).reset_index(drop=True)

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """Another assessment's estimates and CVs, beside ours."""
        theirs = self.data[["comparison", "comparison_cv"]].to_dataframe(("quantity", "year"))
        theirs = theirs.dropna(subset="comparison").reset_index()
        draws = [self.draws(name) for name in self.series]
        cvs = np.concatenate(
            [each.std(axis=0) / np.maximum(each.mean(axis=0), 1e-300) for each in draws]
        )
        return self.history.assign(cv=np.nan if self.at_mode else cvs).merge(theirs)

    @cached_property
    def selectivity(self) -> pd.DataFrame:
        """Scaled in each draw and year to a maximum of 1."""
        draws = self.draws("selectivity")
        peak = draws.max(axis=-1, keepdims=True)
        return self.table("selectivity", draws / np.where(peak > 0, peak, 1))

    @cached_property
    def deviations(self) -> pd.DataFrame:
        """Of each process, by year and ages. Those of F at age are its steps."""
        tables, structure = [], self.fitted.structure
        walks = {each.field.name: each for each in structure.fishing.at_age.values()}
        for field in (each for each in structure.fields if each.name in self.posterior):
            draws, title = self.draws(field.name), f"Deviations in {field.title}"
            if walk := walks.get(field.name):
                first = np.hstack([self.fitted.parameter(*key) for key in walk.parameters()])
                draws, title = (
                    np.diff(draws, axis=1, prepend=np.log(first[:, None])),
                    f"Steps in {field.title}",
                )
            table = self.table(field.name, draws).set_axis(["year", "ages", *ESTIMATE], axis=1)
            tables.append(table.assign(process=title)[["process", *table]])
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    @cached_property
    def varying(self) -> pd.DataFrame:
        """Each time-varying parameter by year, unless it differs only before the first."""
        if not (settings := self.config.varying):
            return pd.DataFrame(columns=["parameter", "year", *ESTIMATE])
        table = self.table("varying_value").rename(columns={"varying": "parameter"})
        table["parameter"] = [settings[name].parameter for name in table["parameter"]]
        return table[table.groupby("parameter")["median"].transform("nunique") > 1]

    @cached_property
    def fits(self) -> dict[str, pd.DataFrame]:
        kinds = self.fitted.observations.items()
        fits = {name: kind.fits(self.fitted.predictions(kind)) for name, kind in kinds}
        for table in fits.values() if self.at_mode else ():
            table[["lower", "upper"]] = np.nan
        return fits

    @cached_property
    def stock(self) -> FittedStock:
        return stock_of(self.fitted)

    @cached_property
    def reference(self) -> ReferencePoints:
        return ReferencePoints(self.stock)

    @cached_property
    def points(self) -> pd.DataFrame:
        """Reference points by draw."""
        return self.reference.by_draw

    @cached_property
    def reference_points(self) -> pd.DataFrame:
        table = summarise(self.reference, self.points)
        return table.assign(lower=np.nan, upper=np.nan) if self.at_mode else table

    @property
    def fmsy_label(self) -> str:
        """The F that overfishing is judged against."""
        return fmsy_label(self.reference.overfishing_above)

    @cached_property
    def _forecast(self) -> tuple[ReferencePoints, Course | None, dict[str, np.ndarray]]:
        points = self.reference
        if self.at_mode:
            points = ReferencePoints(stock_of(self.fitted, SIMULATIONS_OF_A_MODE))
            points.noisy = self.reference.noisy
        try:
            return points, *forecast(points, int(self.run.attrs["seed"]))
        except InputError as error:
            self._obstacles.append(f"The year after the last cannot be forecast. {error}")
            return points, None, {}

    @property
    def next_year(self) -> dict[str, np.ndarray]:
        """Draws of the series in the year after the terminal one, whether estimated or forecast."""
        return self._forecast[2] | {name: self.draws(f"next_{name}") for name in self.fitted.ahead}

    @cached_property
    def rule_catches(self) -> dict[str, dict[str, Any]]:
        """The `year` and the catch of each of the model's rules, other than a harvest guideline."""
        rules = self.config.named_rules
        if self.config.guideline:
            del rules["rule"]
        found = {}
        for name, rule in rules.items():
            points, start, _ = self._forecast
            try:
                if start:
                    catches = rule_catches(rule, start, points)
                    found[name] = {"year": start.year} | self.named_estimate(catches)
            except InputError as error:
                self._obstacles.append(f"The rule '{name}' gives no catch, since {error}")
            self.reference.noisy = points.noisy
        return found

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """With each survey's catchability at its fully selected age, where selectivity is not 1 there."""
        rows, index = [], self.fitted.structure[Indices].rows
        for name, own in () if self.config.production else index.groupby("group", sort=False):
            source, year = own.loc[own["year"].idxmax(), ["source", "year"]]
            if (
                source not in self.posterior["source"]
                or name in self.fitted.structure[Indices].analytic
            ):
                continue
            peaks = self.posterior["selectivity"].sel(source=source).max("age")
            if np.allclose(peak := peaks.sel(year=year).values.ravel(), 1, rtol=1e-5):
                continue
            q = self.fitted.parameter("catchability", str(name)).ravel()
            varies = not np.allclose(peaks, peaks.isel(year=[0]).values, rtol=1e-5)
            reason = f"Catchability times the largest selectivity{f' in {year}' if varies else ''}."
            estimate = dict(zip(ESTIMATE, self.estimate(q * peak), strict=True))
            rows.append(FULL_CATCHABILITY | estimate | {"member": name, "reason": reason})
        table = pd.concat([super().parameters, *self._analytic_catchabilities()], ignore_index=True)
        if not rows:
            return table
        after = table.index[table["parameter"] == "catchability"][-1] + 1
        return pd.concat([table[:after], pd.DataFrame(rows), table[after:]], ignore_index=True)

    def _analytic_catchabilities(self) -> Iterator[pd.DataFrame]:
        if "analytic_catchability" in self.posterior:
            table = self.table("analytic_catchability").rename(
                columns={"analytic_survey": "member"}
            )
            yield table.assign(**FULL_CATCHABILITY | ANALYTIC_CATCHABILITY)

    @cached_property
    def prior_effects(self) -> pd.DataFrame:
        """The change in each result if one prior were moved up by its SD. A mode cannot show it."""
        if self.at_mode or not self.verdict.converged:
            return pd.DataFrame(columns=["name", "quantity", "change"])
        own = ["msy", "ssb_over_ssb_msy"] if self.config.production else []
        return prior_shift_table(self.fitted, self.points[[*self.reference.status, *own]])

    def _status(self) -> dict[str, float | None]:
        """Probabilities, among the draws in which each point exists."""
        ratios = {name: values.dropna() for name, values in self.points.items()}
        fished = self.stock.replay(self.fitted.f_year - self.config.years[0])[0].catch > 0
        overfishing = self.reference.above_fmsy(self.fitted.latest("f"), fished)
        events = {
            "below_limit": ratios["ssb_over_limit"] < 1,
            "below_ssb_msy": ratios["ssb_over_ssb_msy" + self.reference.suffix] < 1,
            "above_fmsy": pd.Series(overfishing).dropna(),
        }
        return {
            name: float(each.mean()) if len(each) and not self.at_mode else None
            for name, each in events.items()
        }

    def _below(self, threshold: float) -> dict[str, Any]:
        below = (self.fitted.current_biomass < threshold).values
        return {
            "biomass": threshold,
            "year": self.fitted.biomass_year,
            "probability_below": None if self.at_mode else float(below.mean()),
            "probability_below_interval": None if self.at_mode else _interval(below),
        }

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        named, rule, catches = self.named_estimate, self.config.guideline, self.rule_catches
        warnings = cautions(self.reference, self.points, self.prior_effects) + self._obstacles
        summary = self.overview() | {"cautions": warnings} | ({"rules": catches} if catches else {})
        summary |= {"year": self.config.years[1], "units": self.config.units.model_dump()}
        summary |= {
            "f_year": self.fitted.f_year,
            "overfishing_above": self.reference.overfishing_above,
        }
        summary |= {name: named(self.fitted.latest(name)) for name in self.series}
        for name in (name for name in self.series if name in self.errors):
            row = self.table(name).set_index("year").loc[self.fitted.year_of(name)]
            summary[name] = {key: float(value) for key, value in row.items()}
        if "negative_log_likelihood" in self.run.attrs:
            summary["negative_log_likelihood"] = float(self.run.attrs["negative_log_likelihood"])
        points = self.reference_points.set_index("quantity").astype(object)
        summary["reference_points"] = points.where(points.notna(), None).to_dict("index")
        summary["status"] = self._status()
        if ahead := {name: named(self.draws(f"next_{name}")) for name in self.fitted.ahead}:
            summary["next_year"] = {"year": self.config.years[1] + 1} | ahead
        if thresholds := self.config.reporting.biomass_thresholds:
            summary["biomass_thresholds"] = [self._below(each) for each in thresholds]
        if terms := term_list(self):
            summary["own_terms"] = terms
        if self.review:
            checks = self.review["scorecard"].groupby("status")["check"]
            summary["review"] = {status: list(names) for status, names in checks}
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
                "below_cutoff": self.fitted.current_biomass < rule.closure,
                "at_cap": self.posterior["harvest_guideline"] >= (rule.cap or np.inf),
            }
            for name, happened in events.items():
                summary[f"probability_{name}"] = None if self.at_mode else float(happened.mean())
            interval = None if self.at_mode else _interval(events["below_cutoff"].values)
            summary["probability_below_cutoff_interval"] = interval
        return summary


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
