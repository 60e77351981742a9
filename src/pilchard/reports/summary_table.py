"""The tables by year that an assessment hands on: its summary, and the status of the stock."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pilchard.advice.history import fishery_by_year
from pilchard.advice.production import stock_of
from pilchard.data.fished_ages import in_numbers, unfitted_landings
from pilchard.diagnostics.evidence import ESTIMATE, summarised

if TYPE_CHECKING:
    from pilchard.reports.results import Results

# SPR and the fitted catches need a year's equations for each draw, so they use at most so many.
MOST_DRAWS = 1000


class ByYear:
    def __init__(self, results: "Results") -> None:
        self.results, self.config = results, results.config
        self.years = np.array(self.config.year_list)

    @cached_property
    def fishery(self) -> dict[str, np.ndarray]:
        stock = self.results.stock
        return fishery_by_year(stock_of(stock.fitted, min(stock.count, MOST_DRAWS)))

    def _rows(self, name: str, draws: np.ndarray, years: np.ndarray) -> pd.DataFrame:
        """Over the draws in which it exists, if those are at least half."""
        known = draws[np.isfinite(draws).all(axis=1)]
        enough = 2 * len(known) >= len(draws)
        estimate = self.results.estimate(known) if enough else np.full((3, len(years)), np.nan)
        return pd.DataFrame(
            {"quantity": name, "year": years} | dict(zip(ESTIMATE, estimate, strict=True))
        )

    @cached_property
    def status(self) -> pd.DataFrame:
        """`quantity, year, median, lower, upper`. Every year is set against today's reference points."""
        results, suffix = self.results, self.results.reference.suffix
        ratios = {"depletion": ("ssb", "unfished_ssb"), "ssb_over_limit": ("ssb", "limit")}
        for end in dict.fromkeys(["", suffix]):
            ratios[f"ssb_over_ssb_msy{end}"] = "ssb", f"ssb_msy{end}"
            ratios[f"f_over_fmsy{end}"] = "f", f"fmsy{end}"
        with np.errstate(all="ignore"):
            tables = [
                self._rows(
                    name, results.draws(series) / results.points[[point]].to_numpy(), self.years
                )
                for name, (series, point) in ratios.items()
            ]
        if "spr" in self.fishery:
            tables.append(self._rows("spr", self.fishery["spr"], self.years))
        name = "process_deviation" if self.config.production else "recruitment_deviation"
        deviations = results.posterior[name]
        tables.append(self._rows(name, results.draws(name), deviations[deviations.dims[-1]].values))
        return pd.concat(tables, ignore_index=True)

    def _catches(self) -> pd.DataFrame:
        """As reported, where every fleet's is known by weight; and otherwise blank."""
        config, data = self.config, self.results.data
        unusable = unfitted_landings(config) | in_numbers(config)[:, None]
        landings = np.where(unusable, np.nan, data["landings"].values).sum(axis=0)
        discarding = [bool(fleet.discards) for fleet in config.fleets.values()]
        discards = data["discards"].values[discarding].sum(axis=0) + 0 * landings
        fitted = np.median(self.fishery["landings"] + self.fishery["discards"], axis=0)
        columns = {"catch": landings + discards, "landings": landings, "discards": discards}
        return pd.DataFrame(columns | {"fitted_catch": fitted}, self.years)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each year and for the one after, with `basis` saying which values are forecasts."""
        results, after = self.results, self.config.years[1] + 1
        series = results.timeseries.set_index(["quantity", "year"])[ESTIMATE]
        forecast = [name for name in results.next_year if name not in results.fitted.ahead]
        for name in forecast:
            estimate = summarised(results.next_year[name])
            series.loc[(name, after), :] = (
                [estimate[0], np.nan, np.nan] if results.at_mode else estimate
            )
        order = [
            name for name in ("recruitment", "ssb", "biomass", "f") if name in self.config.series
        ]
        parts = [
            series.xs(name).set_axis([name, f"{name}_lower", f"{name}_upper"], axis=1)
            for name in order
        ]
        status = self.status.pivot(index="year", columns="quantity", values="median")
        status = status[self.status["quantity"].unique()].reindex([*self.years, after])
        if size := [name for name in ("ssb", "biomass") if name in results.next_year][:1]:
            ssb = results.next_year[size[0]]
            for name in (name for name in status if name.startswith(("depletion", "ssb_over"))):
                point = results.points[
                    name.replace("depletion", "unfished_ssb").removeprefix("ssb_over_")
                ]
                ratio = pd.Series(ssb / np.resize(point.where(point > 0), len(ssb)))
                status.loc[after, name] = ratio.median() if status[name].notna().any() else np.nan
        table = pd.concat([*parts[:-1], self._catches(), parts[-1], status], axis=1).sort_index()
        table["basis"] = "estimate"
        table.loc[results.fitted.f_year + 1 :, "basis"] = "estimate, but catch and F are forecast"
        table.loc[after, "basis"] = f"forecast of {', '.join(forecast)}" if forecast else "estimate"
        return table.rename_axis("year").reset_index()
