"""Sample one of the benchmark's posteriors with Stan, and save the draws and what they cost.

    pip install --no-deps httpstan==4.17.0
    python benchmarks/stan/baseline.py sardine-2006 sardine-2006 --cache DIR --out RESULT.npz
    python benchmarks/stan/baseline.py sardine-2006 sardine-2006 --cache DIR --check

`sampling_cpu` covers the mode, Hessians, pilot, warm-up and sampling. `gradients` counts leapfrog
steps, and `gradient_seconds` is the chains' CPU time per step, with the sampler's own overhead.
"""

import argparse
from pathlib import Path

import numpy as np
from check import REPORTED, Reference, check
from cod import cod
from engine import HERE, Program, build
from fitting import Setting, fit
from problems import Problem, sardine, yellowtail
from threadpoolctl import threadpool_limits

import pilchard
from pilchard.models.assessment import Assessment

PROBLEMS = {"sardine-2006": sardine, "snemayt-wham-ex1": yellowtail, "north-sea-cod-2015": cod}
SETTINGS = {
    "free": Setting(),
    "free-0.9": Setting(delta=0.9),
    "free-diagonal": Setting(adapt="diagonal", warmup=200),
    "free-dense": Setting(adapt="dense", warmup=500),
    "free-pilot": Setting(centring=0.3, pilot=200),
    "catch": Setting(solves=0),
    "catch-refined": Setting(solves=1, centring=0.3, pilot=200, stretch=2),
    "catch-pilot": Setting(solves=0, centring=0.3, pilot=200, stretch=2),
    "catch-diagonal-0.9": Setting(
        solves=0, centring=0.3, pilot=200, stretch=2, adapt="diagonal", warmup=200, delta=0.9
    ),
    "states": Setting(centring=1, pilot=200, stretch=2),
    "states-half": Setting(centring=0.5, pilot=200, stretch=2),
    "deviations-half": Setting(solves=0, centring=0.5, pilot=200, stretch=2),
}
BEST = {
    "sardine-2006": "catch-diagonal-0.9",
    "snemayt-wham-ex1": "free-0.9",
    "north-sea-cod-2015": "states-half",
}
DRAWS = {"sardine-2006": 4000, "snemayt-wham-ex1": 1500, "north-sea-cod-2015": 1500}


def prepare(
    name: str, assessment: Assessment, setting: Setting, cache: Path
) -> tuple[Program, Problem, float]:
    problem = PROBLEMS[name](assessment, setting.solves, setting.centring)
    library, compile_seconds = build(HERE / problem.program, cache)
    return Program(library, problem.data), problem, compile_seconds


def check_all(name: str, assessment: Assessment, cache: Path) -> None:
    reference, passed = Reference(pilchard.build_model(assessment)), []
    for solves, centring in sorted({(each.solves, each.centring) for each in SETTINGS.values()}):
        print(f"{name}, solves {solves}, centring {centring}:")
        program, problem, _ = prepare(name, assessment, Setting(solves, centring), cache)
        passed.append(check(program, problem, reference))
    if not all(passed):
        raise SystemExit("Stan and PyMC disagree.")
    print("Stan and PyMC differ by a constant only.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("name", choices=PROBLEMS)
    parser.add_argument("model", help="its model file, or bundled name")
    parser.add_argument("--setting", choices=["best", *SETTINGS], default="best")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--draws", type=int, help="in each of the four chains")
    parser.add_argument("--cache", type=Path, required=True, help="folder of compiled programs")
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--out", type=Path, help="the .npz file to write")
    action.add_argument("--check", action="store_true", help="compare the density with PyMC's")
    given = parser.parse_args()
    if given.draws is not None and given.draws < 1:
        parser.error("--draws must be at least 1")

    assessment = pilchard.load(given.model)
    if given.check:
        return check_all(given.name, assessment, given.cache)
    setting = SETTINGS[BEST[given.name] if given.setting == "best" else given.setting]
    program, problem, compile_seconds = prepare(given.name, assessment, setting, given.cache)
    # Idle BLAS threads spin, which would be charged to Stan.
    with threadpool_limits(1):
        result = fit(program, problem, setting, given.seed, given.draws or DRAWS[given.name])
    draws = program.constrain(result.pop("positions"), REPORTED + problem.variables)
    np.savez(given.out, **draws, **result, compile_seconds=compile_seconds)


if __name__ == "__main__":
    main()
