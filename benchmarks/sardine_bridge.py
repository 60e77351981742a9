"""From the published sardine model to the recommended one, a change at a time: `make sardine-study`.

Each step copies keys from the recommended files, or removes those that they lack.
"""

import tempfile
import tomllib
from copy import deepcopy
from pathlib import Path

import tomlkit

import pilchard
from pilchard.workflow.pool import open_pool
from pilchard.workflow.refits import Refit, run_refits

FLEETS = [f"fleets.{name}" for name in ("california", "ensenada", "pacific_northwest")]


def of_fleets(*keys):
    return [f"{fleet}.{key}" for fleet in FLEETS for key in keys]


# (label, keys of the model file, keys of the priors file)
STEPS = [
    (
        "The first recruitment has its own prior",
        ["recruitment.first_years"],
        ["initial_recruitment"],
    ),
    ("First-year numbers are estimated", [], ["initial_numbers"]),
    (
        "Recruitment variance is estimated, alike in all years",
        ["recruitment"],
        ["recruitment_sd", "unfished_ssb", "unfished_recruitment", "steepness"],
    ),
    ("Spawning biomass is in April, with population weights", ["biology"], []),
    (
        "F follows the landings, under a ceiling",
        of_fleets("cv", "offset", "f_restarts", "f_ceiling"),
        ["f_step_sd", "initial_f"],
    ),
    ("The indices have their own CVs, plus an estimated error", ["surveys"], ["index_extra_sd"]),
    ("The egg survey is nearly absolute", [], ["catchability"]),
    ("The weight of the ages is estimated", of_fleets("composition"), ["composition_theta"]),
    (
        "Selectivity follows random walks",
        of_fleets("selectivity"),
        ["selectivity_spread", "selectivity_step_sd"],
    ),
]


def copy_key(key, source, target):
    *parents, last = key.split(".")
    for part in parents:
        source, target = source[part], target[part]
    target.pop(last, None)
    target.update({last: deepcopy(source[last])} if last in source else {})


def written(folder, model, priors):
    (folder / "priors/step.toml").write_text(tomlkit.dumps(priors))
    changes = {"priors": "../priors/step.toml", "scenarios": {}}
    (folder / "models/step.toml").write_text(tomlkit.dumps(model | changes))
    return pilchard.load(folder / "models/step.toml")


def bridge(folder):
    """The assessment after each step, by its label."""
    pilchard.init(folder)
    (model, priors), (goal, goal_priors) = (
        [tomllib.loads(pilchard.load(name).texts[role]) for role in ("model", "priors")]
        for name in ("sardine-2006-published", "sardine-2006")
    )
    steps = {"As published": written(folder, model, priors)}
    for label, model_keys, prior_keys in STEPS:
        for keys, source, target in ((model_keys, goal, model), (prior_keys, goal_priors, priors)):
            for key in keys:
                copy_key(key, source, target)
        steps[label] = written(folder, model, priors)
    return steps


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, open_pool(None, None) as pool:
        refits = {
            label: Refit(step, step.config.sampling, 1)
            for label, step in bridge(Path(folder)).items()
        }
        for label, fit in run_refits(refits, pool, None, progress=True).items():
            median, lower, upper = (
                fit["biomass"].sel(year=2006).quantile([0.5, 0.025, 0.975]).values / 1e6
            )
            print(
                f"| {label} | {median:.2f} ({lower:.2f} to {upper:.2f}) | {fit.attrs['problems']}"
            )
