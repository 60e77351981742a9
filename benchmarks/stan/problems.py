"""Each Stan program's data and starting point, from Pilchard's reading of the model file.

The programs fix each model's structure. `baseline.py --check` shows whether a file still has it.
"""

from dataclasses import dataclass, field

import numpy as np

from pilchard.equations.lognormal import log_sd
from pilchard.models.assessment import Assessment
from pilchard.models.processes.penalties import MAX_F_WEIGHT
from pilchard.models.start import first_guess


@dataclass(frozen=True)
class Problem:
    """`start` is unconstrained, and begins with the `held` process SDs, which have no joint mode.
    The first `walks` of those are of selectivity walks. `variables` are the free variables of
    the PyMC model, and `orders` rearrange any of them that Stan lays out otherwise."""

    program: str
    data: dict
    start: np.ndarray
    held: int
    walks: int
    variables: list[str]
    orders: dict[str, np.ndarray] = field(default_factory=dict)


def prior_arguments(assessment: Assessment, name: str, keys=("mu", "sigma")) -> np.ndarray:
    """(key, member): the standard arguments of a parameter's priors."""
    priors = assessment.priors[name].values()
    return np.array([[prior.arguments()[key] for prior in priors] for key in keys])


def _fixed(assessment: Assessment, name: str) -> np.ndarray:
    return np.array([prior.fixed for prior in assessment.priors[name].values()], dtype=float)


def _log_odds(value: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    return np.log((value - bounds[0]) / (bounds[1] - value))


def sardine(assessment: Assessment, solves: int, centring: float) -> Problem:
    config, stock = assessment.config, assessment.data
    fleets, years, ages = stock["catch_weight"].shape
    year, fleet = np.nonzero(stock["landings"].values.T > 0)
    cell = np.zeros((fleets, years), dtype=int)
    cell[fleet, year] = 1 + np.arange(len(year))

    # F and selectivity both step from each of a fleet's years of fishing to the next.
    by_fleet = np.lexsort([year, fleet])
    follows = np.diff(fleet[by_fleet], prepend=-1) == 0
    later, earlier = by_fleet[follows], np.roll(by_fleet, 1)[follows]
    reached = (fleet == fleet[later, None]) & (year >= year[later, None])
    owned = fleet == np.arange(fleets)[:, None]
    root = np.sqrt(ages)
    zero_sum = np.vstack([np.eye(ages - 1) - 1 / (ages + root), np.full(ages - 1, -1 / root)])

    (natural,) = _fixed(assessment, "natural_mortality")
    spawning_time = config.biology.spawning_time
    output = (stock["maturity"] * stock["spawning_weight"]).values
    unfished = np.exp(-natural * (np.arange(ages) + spawning_time))
    unfished[-1] /= 1 - np.exp(-natural)

    index = assessment.structure.observations["index"].rows
    spotter = assessment.structure.observations["index"].per_fish[1] * _fixed(
        assessment, "selectivity_at_age"
    )
    aged = assessment.structure.observations["composition"]
    samples, shares = aged.rows, aged.observed
    counts = (shares * samples["size"].to_numpy()[:, None]).ravel()
    first_f = prior_arguments(assessment, "initial_f")
    data = {
        "A": ages,
        "Y": years,
        "G": fleets,
        "C": len(year),
        "K": len(later),
        "I": len(index),
        "S": len(config.surveys),
        "P": len(samples),
        "J": np.count_nonzero(counts),
        "solves": solves,
        "centring": np.full(fleets, centring),
        "M": natural,
        "spawning_time": spawning_time,
        "unfished_ssb_per_recruit": output.mean(axis=0) @ unfished,
        "spawning_output": output.T,
        "first_cell": 1 + np.searchsorted(year, np.arange(years + 1)),
        "cell_year": 1 + year,
        "by_fleet": 1 + by_fleet,
        "catch_weight": stock["catch_weight"].values[fleet, year].T,
        "landings": stock["landings"].values[fleet, year],
        "landings_sd": log_sd(stock["landings_cv"].values[fleet, year]),
        "f_ceiling": next(iter(config.fleets.values())).f_ceiling,
        "f_first": 1 + by_fleet[~follows],
        "f_later": 1 + later,
        "f_earlier": 1 + earlier,
        "f_first_mean": first_f[0],
        "f_first_sd": first_f[1],
        "f_step_sd": _fixed(assessment, "f_step_sd")[fleet[later]],
        "zero_sum": zero_sum,
        "spread": owned * _fixed(assessment, "selectivity_spread")[:, None],
        "accumulate": reached * np.sqrt(year[later] - year[earlier])[:, None],
        "step_fleet": 1 + fleet[later],
        "spotter_weight": spotter.T,
        "index_at": 1 + index["source_at"] * years + index["year_at"],
        "index_survey": 1 + index["source_at"],
        "log_index": np.log(index["observed"]),
        "index_variance": index["sd"] ** 2,
        "sample_cell": cell[samples["source_at"], samples["year_at"]],
        "sample_fleet": 1 + samples["source_at"],
        "sample_size": samples["size"],
        "count_at": 1 + np.flatnonzero(counts),
        "counts": counts[counts > 0],
        "step_sd_prior": prior_arguments(assessment, "selectivity_step_sd"),
        "theta_prior": prior_arguments(assessment, "composition_theta"),
        "catchability_prior": prior_arguments(assessment, "catchability"),
        "numbers_prior": prior_arguments(assessment, "initial_numbers"),
        "first_recruits_prior": prior_arguments(assessment, "initial_recruitment"),
        "unfished_prior": prior_arguments(assessment, "unfished_recruitment")[:, 0],
        "steepness_prior": prior_arguments(assessment, "steepness", ("alpha", "beta"))[:, 0],
        "recruitment_sd_prior": prior_arguments(assessment, "recruitment_sd")[:, 0],
        "extra_sd_scale": prior_arguments(assessment, "index_extra_sd", ("sigma",))[0],
    }
    guess = first_guess(assessment, 1)
    start = {
        "log_selectivity_step_sd": data["step_sd_prior"][0],
        "log_recruitment_sd": data["recruitment_sd_prior"][0],
        "index_extra_sd": np.log(data["extra_sd_scale"]),
        "selectivity_contrast": np.zeros((ages - 1) * fleets),
        "selectivity_step": np.zeros((ages - 1) * len(later)),
        "log_f": np.log(guess.f[fleet, year]) * (solves < 0),
        "log_unfished_recruitment": data["unfished_prior"][0],
        "unit_steepness": 0.0,
        "log_initial_numbers": data["numbers_prior"][0],
        "log_initial_recruitment": data["first_recruits_prior"][0],
        "log_recruitment": np.full(years - 1, np.log(guess.numbers[0])),
        "log_catchability": data["catchability_prior"][0],
        "log_composition_theta": data["theta_prior"][0],
    }
    return Problem(
        "sardine.stan", data, np.hstack(list(start.values())), fleets + 1, fleets, list(start)
    )


def yellowtail(assessment: Assessment, solves: int, centring: float) -> Problem:
    """It has no selectivity walk, so `centring` has no effect."""
    config, stock = assessment.config, assessment.data
    (fleet,), (years, ages) = config.fleets.values(), stock["weight"].shape
    aged = assessment.structure.observations["composition"]
    samples, shares = aged.rows, aged.observed
    counts = np.zeros((3, years, ages))
    source = samples["source_at"] + (samples["kind"] == "survey")
    counts[source, samples["year_at"]] = shares * samples["size"].to_numpy()[:, None]
    data = {
        "A": ages,
        "Y": years,
        "solves": solves,
        "ages": config.age_list,
        "M": stock["natural_mortality"],
        "spawning_output": stock["maturity"] * stock["spawning_weight"],
        "catch_weight": stock["catch_weight"][0],
        "spawning_time": config.biology.spawning_time,
        "landings": stock["landings"][0],
        "landings_sd": log_sd(stock["landings_cv"].values[0]),
        "f_ceiling": fleet.f_ceiling,
        "max_f": fleet.max_f,
        "max_f_weight": MAX_F_WEIGHT,
        "f_step_sd": _fixed(assessment, "f_step_sd")[0],
        "recruitment_sd": _fixed(assessment, "recruitment_sd")[0],
        "mean_deviation_sd": config.recruitment.mean_deviation_sd,
        "timing": [survey.timing for survey in config.surveys.values()],
        "log_index": np.log(stock["index"].values),
        "index_sd": log_sd(stock["index_cv"].values),
        "counts": counts,
        "first_f_prior": prior_arguments(assessment, "initial_f")[:, 0],
        "unfished_prior": prior_arguments(assessment, "unfished_recruitment")[:, 0],
        "catchability_prior": prior_arguments(assessment, "catchability"),
        "midpoint_bounds": prior_arguments(assessment, "selectivity_midpoint", ("lower", "upper")),
        "width_prior": prior_arguments(assessment, "selectivity_width"),
        "log_width_upper": prior_arguments(assessment, "selectivity_width", ("upper",))[0],
        "numbers_bounds": prior_arguments(assessment, "initial_numbers", ("lower", "upper")),
    }
    guess = first_guess(assessment, 1)
    midpoint, width = (
        np.array([prior.start for prior in assessment.priors[f"selectivity_{name}"].values()])
        for name in ("midpoint", "width")
    )
    start = {
        "selectivity_midpoint": _log_odds(midpoint, data["midpoint_bounds"]),
        "log_selectivity_width": np.log(data["log_width_upper"] - np.log(width)),
        "log_f": np.log(guess.f[0]) * (solves < 0),
        "log_unfished_recruitment": np.log(guess.numbers[0]),
        "log_initial_numbers": _log_odds(np.log(guess.numbers[1:]), data["numbers_bounds"]),
        "log_recruitment": np.full(years, np.log(guess.numbers[0])),
        "log_catchability": np.log([guess.parameters["catchability", s] for s in config.surveys]),
    }
    return Problem("yellowtail.stan", data, np.hstack(list(start.values())), 0, 0, list(start))
