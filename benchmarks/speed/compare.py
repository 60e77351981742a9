"""Pilchard against Stan and plain PyMC, its commands, and its scaling: `make benchmark`.

Needs PILCHARD_REFERENCE_STOCKS and g++. Arguments: any of samplers, commands, advice and scale.
Prints the tables of docs/performance.md. Every cache starts empty, and one process runs at a time.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import pilchard

HERE, SEEDS = Path(__file__).parent, (1, 2, 3)
STAN = HERE.parent / "stan" / "baseline.py"
COMMAND = [sys.executable, "-c", "from pilchard.cli import main; main()"]
# Plain PyMC takes hundreds of steps for each sardine draw, so gets fewer than nutpie's 1,000 draws.
PLAIN_DRAWS = {"sardine-2006": [400]}
# Not compared with Stan's one by one: every other parameter is.
EFFECTS = ("log_f", "log_recruitment", "selectivity_step", "selectivity_contrast")
# A process inherits its parent's peak memory, so each is started by a small one.
LAUNCHER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print([status, usage.ru_utime + usage.ru_stime, usage.ru_maxrss])
"""


def timed(command, cache):
    """Seconds, CPU seconds, peak megabytes and exit status of a process, with its caches in `cache`."""
    caches = {"PILCHARD_CACHE": str(cache), "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    started = time.perf_counter()
    launch = [sys.executable, "-S", "-c", LAUNCHER, *map(str, command)]
    status, cpu, kilobytes = json.loads(subprocess.check_output(launch, env=os.environ | caches))
    if status not in (0, 3):
        sys.exit(f"Failed: {command}")
    seconds = time.perf_counter() - started
    return {"s": seconds, "CPU s": cpu, "MB": kilobytes / 1024, "status": status}


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(2).to_string()}", flush=True)


def over_draws(function, draws, **options):
    return np.ravel(function(draws, chain_axis=0, draw_axis=1, **options))


def contend(command, out, cache):
    cost = timed(command, cache)
    result = dict(np.load(out))
    draws = {name: values for name, values in result.items() if values.ndim}
    ess = min(over_draws(array_stats.ess, values).min() for values in draws.values())
    return draws, {
        "ESS/CPU s": ess / result["sampling_cpu"],
        "ESS": ess,
        "R-hat": max(over_draws(array_stats.rhat, values).max() for values in draws.values()),
        "us/gradient": 1e6 * result["gradient_seconds"],
        "divergences": int(result["divergences"]),
        "compile s": float(result["compile_seconds"]),
        "process s": cost["s"],
        "MB": cost["MB"],
    }


def agreement(ours, theirs):
    """Differences in means and SDs over all seeds, in units of their Monte Carlo error."""
    rows = {}
    for measure, statistic in (("mean", np.mean), ("sd", np.std)):
        scores, gaps = {}, []
        for name in ours[0].keys() - set(EFFECTS):
            a, b = (np.concatenate([run[name] for run in runs]) for runs in (ours, theirs))
            gap = np.ravel(statistic(a, axis=(0, 1)) - statistic(b, axis=(0, 1)))
            error = np.hypot(
                *(over_draws(array_stats.mcse, each, method=measure) for each in (a, b))
            )
            scores |= {f"{name}[{at}]": score for at, score in enumerate(gap / error)}
            gaps += list(gap / np.ravel(b.std(axis=(0, 1))))
        z = pd.Series(scores).abs()
        rows[measure] = {
            "quantities": len(z),
            "RMS z": round(np.sqrt((z**2).mean()), 2),
            "largest z": round(z.max(), 2),
            "at": z.idxmax(),
            "largest gap in SDs": round(np.abs(gaps).max(), 3),
        }
    return rows


def samplers(work):
    source = Path(os.environ.get("PILCHARD_REFERENCE_STOCKS") or sys.exit(__doc__))
    yellowtail = pilchard.import_asap3(
        source / "asap3/snemayt-wham-ex1/input.dat", work / "imported"
    )
    out = work / "result.npz"
    for name, model in {"snemayt-wham-ex1": yellowtail, "sardine-2006": "sardine-2006"}.items():
        draws, medians = {}, {}
        for who in ("Pilchard", "Stan", "plain PyMC"):
            cache, rows = work / f"{who.replace(' ', '-')}-{name}", {}
            for seed in SEEDS:
                arguments = {
                    "Pilchard": [HERE / "own.py", model, seed, out],
                    "Stan": [STAN, name, model, "--seed", seed, "--cache", cache, "--out", out],
                    "plain PyMC": [
                        HERE / "plain_pymc.py",
                        model,
                        seed,
                        out,
                        *PLAIN_DRAWS.get(name, []),
                    ],
                }[who]
                found, rows[f"seed {seed}"] = contend([sys.executable, *arguments], out, cache)
                draws.setdefault(who, []).append(found)
            show(f"{name}: {who} (the first seed compiles)", rows)
            medians[who] = pd.DataFrame(rows).median(axis=1)
            if who == "Stan":
                show(f"{name}: Pilchard less Stan", agreement(draws["Pilchard"], draws["Stan"]))
        show(f"{name}: medians", medians)


def commands(work):
    assess = [*COMMAND, "assess", "sardine-2006", "--overwrite", "--out", work / "run"]
    rows = {}
    rows["assess, the first time"] = timed(assess, work / "cache")
    for label, command in {
        "assess": assess,
        "--help": [*COMMAND, "--help"],
        "check": [*COMMAND, "check", "sardine-2006"],
    }.items():
        rows[label] = pd.DataFrame([timed(command, work / "cache") for _ in SEEDS]).median()
    show("Commands", rows)


def advice(work):
    def seconds(function, *arguments, **options):
        started = time.process_time()
        function(*arguments, **options)
        return {"CPU s": time.process_time() - started}

    run = pilchard.assess("sardine-2006", draws=1000)
    rule = {"rule": {"cutoff": 150, "fraction": 0.15}}
    rows = {
        "reference points, 4,000 draws": seconds(pilchard.reference_points, run),
        "10 options x 10 years x 4,000 draws, and P*": seconds(
            pilchard.project, run, np.linspace(0, 3e5, 10)
        ),
        "1,000 futures x 100 years, by age": seconds(pilchard.mse, run, rule),
        "the same, surplus growth": seconds(pilchard.mse, "quadratic", rule),
    }
    show("Advice", rows)


def scale(work):
    printed = subprocess.check_output([sys.executable, HERE / "scale.py", work / "large"])
    columns = ["parameters", "us/gradient", "of which the model"]
    show(
        "Scale",
        {name: dict(zip(columns, row, strict=True)) for name, row in json.loads(printed).items()},
    )
    cost = timed(
        [*COMMAND, "assess", work / "large/model.toml", "--out", work / "large-run"], work / "cache"
    )
    result = json.loads((work / "large-run/summary.json").read_text())
    show(
        "The large stock's whole run",
        {"assess": cost | result["seconds"] | {"ESS": result["min_ess_bulk"]}},
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (samplers, commands, advice, scale)}
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            parts[name](Path(folder))
