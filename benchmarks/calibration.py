"""Simulation-based calibration of a model with a selectivity walk: `make calibration-study`.

The small simulated stock supplies only the design: its years, ages, CVs and sample sizes. The run and
its rank plots go to reports/calibration, from which an interrupted study resumes. A seed, as an
argument, draws other stocks, and `state-space` after it calibrates a small state-space model instead.
"""

import sys
from pathlib import Path

import pilchard
from pilchard.diagnostics.calibration import uniformity

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import state_space
from support.stocks import lognormal, simulate

REPLICATES = {"selectivity-walk": 200, "state-space": 100}
OUT = Path("reports/calibration")


def with_selectivity_walk():
    stock = simulate(1, years=10, ages=3, drift=0.2)
    stock.priors |= {
        "unfished_recruitment": lognormal(1000, 0.5),
        "initial_recruitment": lognormal(800, 0.5),
        "initial_numbers": lognormal(600, 0.5),
        "initial_f": lognormal(0.25, 0.3),
        "f_step_sd": {"fixed": 0.15},
        "selectivity_spread": {"fixed": 0.5},
        "selectivity_step_sd": lognormal(0.2, 0.5),
        "selectivity_midpoint": {"distribution": "normal", "mean": 1.5, "sd": 0.3},
        "selectivity_width": lognormal(0.6, 0.3),
        "catchability": lognormal(0.4, 0.3),
        "index_extra_sd": lognormal(0.1, 0.5),
    }
    stock.model["fleets"]["fleet0"]["f_ceiling"] = 20  # forward draws follow it only roughly
    return stock


def with_states():
    stock = state_space.informative(state_space.simulate(1, years=10, ages=3))
    stock.model["survival"] = {"over_years": "ar1"}
    stock.model["surveys"]["spring"]["numbers_at_age"]["correlation_ages"] = "all"
    return stock


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 1
    design = sys.argv[2] if sys.argv[2:] else "selectivity-walk"
    run = OUT / f"{design}-{seed}"
    stock = {"selectivity-walk": with_selectivity_walk, "state-space": with_states}[design]()
    stock.model["sampling"] = {"draws": 1000}
    if not run.exists():
        pilchard.assess(stock.write(OUT / "inputs"), run, seed=seed)
    tables = pilchard.review(
        run,
        peels=0,
        hindcasts=0,
        leave_out=False,
        self_tests=0,
        calibrations=REPLICATES[design],
        progress=True,
    )
    ranks = tables["calibration"]
    ranks["inside"] = ranks["truth"].between(ranks["lower"], ranks["upper"])
    print(tables["refits"].value_counts(["converged", "attempts"]))
    print(
        ranks.groupby("quantity")
        .agg(n=("rank", "size"), p=("rank", uniformity), inside=("inside", "mean"))
        .round(3)
    )
