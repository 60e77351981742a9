"""What the tables, figures and page of any run read. For a mode, intervals are NaN, unless it is
the marginal optimum of a state-space model, which has standard errors."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pilchard.diagnostics.convergence import verdict_of
from pilchard.diagnostics.evidence import ESTIMATE, summarised
from pilchard.models.eggs.survey import EggSamples
from pilchard.models.inputs import Inputs
from pilchard.priors.catalogue import CATALOGUE
from pilchard.priors.declarations import Prior
from pilchard.priors.resolve import Member, member_label
from pilchard.runs.storage import flat_draws, parameter_draws, recorded

# A posterior this like its prior, in the prior's SDs, has learnt nothing that matters from the data.
UNMOVED, UNSHRUNK = 0.25, 0.85


class Draws:
    """`watched` names the main results, whose chains the report shows."""

    watched: list[str]

    def __init__(
        self, run: xr.DataTree, inputs: Inputs, title: str, eggs: EggSamples | None
    ) -> None:
        self.run, self.inputs, self.title, self.eggs = run, inputs, title, eggs
        self.posterior = run["posterior"].to_dataset()
        self.at_mode = run.attrs["method"] == "mode"
        self.verdict = verdict_of(run)
        self.errors = (
            run["standard_errors"].to_dataset() if "standard_errors" in run else xr.Dataset()
        )

    def draws(self, name: str) -> np.ndarray:
        return flat_draws(self.posterior[name])

    def estimate(self, draws: np.ndarray) -> np.ndarray:
        """Median, lower and upper along a new first axis."""
        estimate = summarised(draws).astype(float)
        if self.at_mode:
            estimate[1:] = np.nan
        return np.asarray(estimate)

    def table(self, name: str, draws: np.ndarray | None = None) -> pd.DataFrame:
        """One row for each element of a variable."""
        dims = self.posterior[name].dims[2:]
        index = pd.MultiIndex.from_product([self.posterior[dim].values for dim in dims], names=dims)
        estimate = self.estimate(self.draws(name) if draws is None else draws)
        table = pd.DataFrame(estimate.reshape(3, -1).T, index, ESTIMATE).reset_index()
        if draws is None and name in self.errors:
            errors = table["standard_error"] = self.errors[name].values.ravel()
            table["lower"], table["upper"] = _approximate(
                table["median"], errors, on_log_scale=True
            )
        return table

    def parameter_draws(self, name: str, member: Member) -> np.ndarray | None:
        """None for one that is fixed, or (`initial_f`) that is part of another variable."""
        members = self.inputs.priors[name]
        if members[member].fixed is not None or name not in self.posterior:
            return None
        return parameter_draws(self.posterior, self.inputs, name, *member)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        rows: list[tuple] = []
        errors = {}
        for name, members in self.inputs.priors.items():
            for member, prior in members.items():
                draws = self.parameter_draws(name, member)
                estimate = [np.nan] * 3 if draws is None else self.estimate(draws)
                meaning = CATALOGUE[name].meaning.replace("`", "")
                about = name, member_label(member), meaning, prior.describe()
                alone = draws is not None and not self.at_mode and _rests_on_prior(prior, draws)
                held = draws is not None and self.at_mode and _held(name, prior, draws.item())
                if draws is not None and name in self.errors:
                    error, held = (
                        self.errors[name].values.ravel()[list(members).index(member)],
                        False,
                    )
                    ends = _approximate(draws.item(), error, prior.on_log_scale)
                    estimate, errors[len(rows)] = (
                        [draws.item(), *np.clip(ends, *prior.support)],
                        error,
                    )
                if held:
                    estimate = np.round(estimate, 12) + 0.0  # not -1e-16 for a median of 0
                rows.append((*about, *estimate, alone, prior.reason, held))
        columns = ["parameter", "member", "meaning", "prior", *ESTIMATE, "rests_on_prior", "reason"]
        table = pd.DataFrame(rows, columns=[*columns, "held"])
        return table.assign(standard_error=pd.Series(errors)) if errors else table

    def named_estimate(self, draws: np.ndarray) -> dict[str, float | None]:
        values = zip(ESTIMATE, self.estimate(draws), strict=True)
        return {key: float(value) if np.isfinite(value) else None for key, value in values}

    def overview(self) -> dict[str, Any]:
        """The part of summary.json that every run has."""
        attrs = self.run.attrs
        about = {"model": attrs["name"], "method": attrs["method"], "seed": int(attrs["seed"])}
        record = {name: recorded(self.run, name) for name in ("seconds", "attempts")}
        return about | self.verdict.as_dict() | record


def _approximate(value: Any, error: Any, on_log_scale: bool) -> list[Any]:
    """The ends of the 95% interval of a normal approximation."""
    if not on_log_scale:
        return [value - 1.96 * error, value + 1.96 * error]
    reach = np.exp(np.minimum(1.96 * error / np.maximum(value, 1e-300), 100))
    return [value / reach, value * reach]


def _held(name: str, prior: Prior, mode: float) -> bool:
    """The SD of age compositions is held only where selectivity varies, and is then at its start."""
    if name == "composition_sd":
        return bool(np.isclose(mode, prior.start or prior.quantile(0.5), rtol=1e-10, atol=0))
    return CATALOGUE[name].process_sd


def _rests_on_prior(prior: Prior, draws: np.ndarray) -> bool:
    law, values = prior.frozen(), np.log(draws) if prior.on_log_scale else draws
    unmoved = abs(values.mean() - law.mean()) < UNMOVED * law.std()
    return bool(unmoved and values.std() > UNSHRUNK * law.std())
