"""The stock-recruit curve, the eras of its deviations, and the initial equilibrium."""

import math
from itertools import groupby
from typing import Any

import numpy as np

from pilchard.errors import span
from pilchard.importers.ss3 import files as codes
from pilchard.importers.ss3.biology import settling_mortality
from pilchard.importers.ss3.drafting import POSITIVE, Drafting, Scale
from pilchard.importers.ss3.time_variation import CORRELATION, add_parameter

CURVES = {2: "ricker", 3: "beverton-holt", 4: "mean", 6: "flat-topped-beverton-holt"}
STEEPNESS = Scale(domain=(0.2, 1))
# Ricker's beta is 1.25 ln(5 h).
RICKER = Scale(log=True, times=0.8, plus=-math.log(5), domain=(math.log(0.2) + 1e-9, math.inf))


def add_recruitment(on: Drafting) -> None:
    control, draft = on.control, on.draft
    if control.curve not in CURVES:
        on.lacks(f"stock-recruit option {control.curve}")
        return
    level, shape, sd, regime, rho = control.recruitment
    curve = CURVES[control.curve]
    settings: dict[str, Any] = {"curve": curve, "lag": on.files.lag}
    settings["reference_years"] = [on.data.first] * 2
    if dying := settling_mortality(on):
        draft.assumed.append(
            "Recruits settle within a season. Here they are counted at its start, so recruitment and R0 are "
            f"{math.exp(dying):.4g} times Stock Synthesis's. Numbers at age are the same."
        )
    scale = "mean_recruitment" if curve == "mean" else "unfished_recruitment"
    on.constant((scale,), level, Scale(log=True, plus=dying))
    if curve != "mean":
        ricker = curve == "ricker"
        on.constant(("ricker_" * ricker + "steepness",), shape, RICKER if ricker else STEEPNESS)
    on.constant(("recruitment_sd",), sd, POSITIVE)
    if on.files.estimates(sd.phase) and not control.counts_log_sd:
        on.lacks("an estimated sigmaR with sd_offset = 0, which is no likelihood", sd)
    if rho.value or not on.files.is_constant(rho):
        settings["autocorrelated"] = True
        on.constant(("recruitment_autocorrelation",), rho, CORRELATION)
    if regime.varies:
        add_parameter(on, ("recruitment_regime",), regime)
    elif regime.value or on.files.estimates(regime.phase):
        on.lacks("a regime that is not 0 and does not vary over time", regime)
    eras = Eras(on)
    settings |= {"bias_correction": False} if curve == "mean" or not eras.own.option else {}
    settings["deviations"], settings["late"] = (
        eras.settings(),
        eras.late("autocorrelated" in settings),
    )
    draft.model["recruitment"] = settings
    weight = control.weight(codes.REGIME) if regime.varies else 0
    draft.model["initial"] = {"form": "year-classes", "on_curve": control.on_curve or None}
    draft.model["initial"] |= {"regime_weight": weight} if weight else {}


class Eras:
    """The year classes of the `early`, `main` and `later` eras."""

    def __init__(self, on: Drafting) -> None:
        self.on, self.own = on, on.control.deviations
        own, data, last = self.own, on.data, int(on.draft.years[-1])
        earliest = data.first - data.oldest
        first = min(max(own.first, earliest), data.last) if own.option else data.first
        end = (
            max(min(own.last, data.last + on.files.starter.retrospective), first)
            if own.option
            else last
        )
        start = own.early_start + (first if own.early_start <= 0 else 0) if own.option else first
        self.early = list(range(max(start, earliest), first))
        self.main, self.later = list(range(first, end + 1)), list(range(end + 1, last + 1))
        self.years = [*self.early, *self.main, *self.later]
        if own.option > 2 or own.cycle or not on.control.weight(codes.RECRUITMENT) > 0:
            on.lacks("recruitment deviations from R0, in a cycle or with a lambda of 0")

    def _held(self) -> dict[int, float]:
        own, files = self.own, self.on.files
        held: dict[int, float] = {}
        for years, estimated, names in (
            (self.early, files.estimates(own.early_phase), ["recdev_early"]),
            (self.main, own.option and files.estimates(own.phase), ["recdev1", "recdev2"]),
            (self.later, own.late_phase >= 0, ["Fcast_recruitments"]),
        ):
            read = own.read
            if files.starter.from_par:
                values = [
                    value for name in names for each in files.par.get(name, ()) for value in each
                ]
                read = dict(zip(years, values, strict=False))
            held |= {} if estimated else {year: float(read.get(year, 0)) for year in years}
        return held

    def settings(self) -> dict[str, Any]:
        own, held, on = self.own, self._held(), self.on
        settings: dict[str, Any] = {"from_year": self.years[0], "limits": list(own.limits)}
        runs = groupby(held, lambda year: (held[year], year - list(held).index(year)))
        settings["held"] = {span(list(years)): value for (value, _), years in runs} or None
        if own.option == 1 and self.main[0] not in held:
            settings["sum_to_zero"] = [self.main[0], self.main[-1]]
        if (weight := on.control.weight(codes.RECRUITMENT)) != 1:
            settings["weight"] = weight
        if own.option:
            settings["bias_ramp"] = self._ramp()
            on.draft.used.append(
                "The bias ramp applies to `--mode` only. In the posterior every deviation has the whole "
                "correction, as in Stock Synthesis's MCMC."
            )
        if recent := [year for year in held if year >= self.main[0] and own.option]:
            on.draft.doubts.append(
                f"The recruitment deviations of {span(recent)} are not estimated, as in the control file, "
                "so the intervals leave out their uncertainty. To include it, remove them from "
                "`recruitment.deviations.held`."
            )
        return settings

    def _ramp(self) -> list[list[float]]:
        last, end = self.on.data.last, self.main[-1]
        usual = [self.years[0] - 1, self.years[0], end, last + 1, 1]
        *when, most = usual if self.own.ramp is None else self.own.ramp
        if most < 0:
            until = {-1: self.years[-1], -2: last}.get(int(most))
            return [] if until is None else [[self.years[0], 1], [until, 1]]
        points = [[year, share] for year, share in zip(when, (0, most, most, 0), strict=True)]
        if sorted(set(when)) == when and self.years[-1] == last:
            return points

        def share(year: int) -> float:
            after = next((at for at, each in enumerate(when) if year <= each), 0)
            ends = np.transpose(points[after - 1 : after + 1])
            return float(np.interp(year, ends[0], ends[1])) if after and year <= last else 0.0

        return [[year, share(year)] for year in self.years]

    def late(self, correlated: bool) -> dict[str, Any] | None:
        """With autocorrelation, Stock Synthesis penalises the late deviations twice."""
        on, forecast = self.on, self.on.files.forecast
        if not self.later:
            return None
        extra = self.own.late_weight + correlated - on.control.weight(codes.RECRUITMENT)
        settings: dict[str, Any] = {"extra_weight": extra} if extra else {}
        if forecast.rule in (1, 2, 4) and forecast.multiplier != 1:
            settings["multiplier"] = forecast.multiplier
        if forecast.rule == 2:
            settings["expected"] = "unfished"
        if forecast.rule >= 3:
            years = [
                on.data.first if year == -999 else year if year > 0 else on.data.last + year
                for year in forecast.recruitment_years
            ]
            kept = np.clip(years, on.data.first, self.main[-1]).astype(int).tolist()
            settings |= {"expected": "mean", "mean_years": kept}
            if kept != years:
                on.draft.assumed.append(
                    f"Late recruitment is the mean of {kept[0]}-{kept[1]}, since the forecast file's years "
                    "for that mean run into the late ones."
                )
        return {"from_year": max(self.later[0], on.data.first)} | settings if settings else None
