"""Import each age-based Stock Synthesis model, and set it beside that program's results: `make ss3-study`.

It needs the reference stocks, in PILCHARD_REFERENCE_STOCKS. Arguments: a seed, and parts of the names of the
models to run.
"""

import json
import logging
import os
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import pilchard

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.ss3_results import TIER_A, AtEstimates, worst


def medians(run, name):
    return pilchard.timeseries(run).query("quantity == @name").set_index("year")["median"]


def sampled(model, seed):
    started = time.perf_counter()
    run = pilchard.assess(model, out=None, seed=seed, progress=False)
    verdict, attempts = (json.loads(run.attrs[name]) for name in ("verdict", "attempts"))
    figures = {
        name: verdict[name] for name in ("converged", "max_rhat", "min_ess_bulk", "min_ess_tail")
    }
    figures |= {"divergences": verdict["divergences"], "attempts": len(attempts)}
    return run, figures | {"seconds": round(time.perf_counter() - started)}


def beside_official(run, folder):
    """Ratios of posterior medians."""
    theirs = pd.read_csv(folder / "official_mcmc_medians.csv").set_index("label")["median"]
    ssb = medians(run, "ssb")
    ratios = ssb / theirs[[f"SSB_{year}" for year in ssb.index]].to_numpy()
    names = {
        "unfished_ssb": "SSB_Virgin",
        "natural_mortality": "NatM_uniform_Fem_GP_1",
        "steepness": "SR_BH_steep",
    }
    others = {
        ours: float(run.posterior[ours].median()) / theirs[label] for ours, label in names.items()
    }
    return {
        "lowest": ratios.min(),
        "highest": ratios.max(),
        "highest_in": int(ratios.idxmax()),
    } | others


def study(folder, out, seed):
    at = AtEstimates(folder, out / "at-estimates")
    yield (
        "at its estimates",
        {each.__name__: worst(*each()) for each in (at.numbers, at.ssb, at.indices)}
        | {"likelihood": at.likelihoods().diff(axis=1).abs().max().max()},
    )
    model = pilchard.import_ss3(folder, out / "imported")
    mode, theirs = pilchard.assess(model, out=None, mode=True, progress=False), at.ssb()[1]
    yield "mode", {"ssb": worst(mode.posterior["ssb"].values.ravel(), theirs)}
    run, figures = sampled(model, seed)
    weak = sum(
        p.posterior_only for own in pilchard.load(model).priors.values() for p in own.values()
    )
    ratios = medians(run, "ssb").to_numpy()[: len(theirs)] / theirs
    yield "posterior", figures | {"weak_priors": weak, "over_mode": [ratios.min(), ratios.max()]}
    if (folder / "official_mcmc_medians.csv").exists():
        yield "over the official medians", beside_official(run, folder)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    stocks = Path(os.environ["PILCHARD_REFERENCE_STOCKS"]) / "ss3"
    seed, parts = int((sys.argv[1:] or [1])[0]), sys.argv[2:] or [""]
    for name in (name for name in TIER_A if any(part in name for part in parts)):
        with tempfile.TemporaryDirectory() as scratch:
            for step, figures in study(stocks / name, Path(scratch), seed):
                print(name, step, json.dumps(figures, default=float), flush=True)
