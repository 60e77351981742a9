"""The data of North Sea cod's state-space model, for Stan and TMB."""

import numpy as np
from problems import Problem, prior_arguments

import pilchard
from pilchard.models.assessment import Assessment

# The parameters in the order of cod.stan, with their priors' names there. The first five are held.
PRIORS = {
    "f_at_age_sd": "f_sd",
    "f_at_age_age_correlation": "correlation",
    "recruitment_sd": "recruitment_sd",
    "survival_sd": "survival_sd",
    "observation_sd": "observation_sd",
    "catchability_at_age": "catchability",
    "catch_multiplier": "multiplier",
    "initial_f_at_age": "first_f",
}
STATES = ["log_initial_recruitment", "log_initial_numbers", "log_numbers", "log_f_at_age_fishery"]


def _group(assessment: Assessment, name: str, sources, values) -> np.ndarray:
    """From 1, the member of a parameter whose source and range hold each value; or one past the last."""
    members = list(assessment.priors[name])
    found = np.full(len(values), 1 + len(members))
    for at, (source, span) in enumerate(members, 1):
        ends = [int(end) for end in span.split("-")]
        found[(np.asarray(sources) == source) & (values >= ends[0]) & (values <= ends[-1])] = at
    return found


def cod_data(assessment: Assessment) -> dict:
    stock, kinds = assessment.data, assessment.structure.observations
    years, ages = stock["weight"].shape
    catch, index = kinds["catch_numbers"].rows, kinds["survey_numbers"].rows
    first = [prior_arguments(assessment, f"initial_{name}") for name in ("recruitment", "numbers")]
    data = {
        "A": ages,
        "Y": years,
        "C": len(catch),
        "I": len(index),
        "S": len(assessment.priors["observation_sd"]),
        "Q": len(assessment.priors["catchability_at_age"]),
        "K": len(assessment.priors["catch_multiplier"]),
        "M": stock["natural_mortality"].values.T,
        "spawning_output": (stock["maturity"] * stock["spawning_weight"]).values.T,
        "f_sd_group": _group(assessment, "f_at_age_sd", "fishery", stock["age"].values),
        "scaled_by": _group(assessment, "catch_multiplier", catch["source"], catch["year"]),
        "index_q": _group(assessment, "catchability_at_age", index["source"], index["age"]),
        "timing": [assessment.config.surveys[name].timing for name in index["source"]],
        "first_numbers_prior": np.hstack(first),
    }
    for name, rows in (("catch", catch), ("index", index)):
        data[f"{name}_cell"] = 1 + rows["age_at"] + ages * rows["year_at"]
        data[f"{name}_sd"] = _group(assessment, "observation_sd", rows["source"], rows["age"])
        data[f"log_{name}"] = np.log(rows["observed"])
    for name, short in PRIORS.items():
        keys = ("alpha", "beta") if short == "correlation" else ("mu", "sigma")
        data[f"{short}_prior"] = prior_arguments(assessment, name, keys).squeeze()
    return data


def cod(assessment: Assessment, solves: int, centring: float) -> Problem:
    """Stan starts from the marginal optimum at no cost, as one would who had SAM's fit to hand."""
    best = pilchard.assess(assessment, mode=True)["posterior"].to_dataset().squeeze()
    start = [np.log(np.ravel(best[name])) for name in PRIORS]
    start[1] -= np.log1p(-np.exp(start[1]))
    data = cod_data(assessment) | {"solves": solves, "centring": centring}
    log_n, log_f = np.log(best["numbers"].values), np.log(best["f_at_age"].values)
    steps = np.diff(log_f, axis=0) * np.exp((centring - 1) * start[0][data["f_sd_group"] - 1])
    moved = log_n[1:].copy()
    if solves >= 0:
        moved[:, 1:] = best["survival_deviation"].values[-len(moved) :, 1 - data["A"] :]
        moved[:, 1:] *= np.exp((centring - 1) * start[3])
    names = [name if "correlation" in name else f"log_{name}" for name in PRIORS]
    position = np.concatenate([*start, log_n[0], steps.ravel(), moved.ravel()])
    cells = np.arange(moved.size).reshape(moved.shape)
    orders = {"log_numbers": np.append(cells[:, 0], cells[:, 1:]), "log_f_at_age_fishery": cells}
    return Problem("cod.stan", data, position, sum(map(len, start[:5])), 5, names + STATES, orders)
