"""Pilchard against Stan, TMB and plain PyMC, its commands, and its scaling: `make benchmark`.

Needs PILCHARD_REFERENCE_STOCKS and g++, and for TMB an Rscript with that package and jsonlite.
Arguments: any of samplers, cod, hake, commands, advice, scale and years.
Prints the tables of docs/performance.md. Every cache starts empty, and one process runs at a time.
"""

import json
import os
import shutil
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
YELLOWTAIL, COD, HAKE = "snemayt-wham-ex1", "north-sea-cod-2015", "pacific-hake-2025"
IMPORTS = {
    YELLOWTAIL: (pilchard.import_asap3, f"asap3/{YELLOWTAIL}/input.dat", "imported.toml"),
    COD: (pilchard.import_lowestoft, f"sam/{COD}", "state-space.toml"),
    HAKE: (pilchard.import_ss3, f"ss3/{HAKE}", "imported.toml"),
}
# Plain PyMC takes hundreds of steps for each sardine draw, so gets fewer than nutpie's 1,000 draws.
PLAIN_DRAWS = {"sardine-2006": [400]}
# Not compared with Stan's one by one: every other parameter is.
EFFECTS = (
    "log_f",
    "log_recruitment",
    "selectivity_step",
    "selectivity_contrast",
    "log_numbers",
    "log_f_at_age_fishery",
)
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


def reference(work, name):
    """The model file of a reference stock, which is imported once."""
    stocks = Path(os.environ.get("PILCHARD_REFERENCE_STOCKS") or sys.exit(__doc__))
    importer, source, model = IMPORTS[name]
    if not (work / name).exists():
        importer(stocks / source, work / name)
    return work / name / "models" / model


def race(work, name, model, contenders):
    """The median figures of each contender."""
    draws, medians, out = {}, {}, work / "result.npz"
    for who in contenders:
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
    return medians


def samplers(work):
    everyone = "Pilchard", "Stan", "plain PyMC"
    race(work, YELLOWTAIL, reference(work, YELLOWTAIL), everyone)
    race(work, "sardine-2006", "sardine-2006", everyone)


def cod(work):
    model = reference(work, COD)
    ours = race(work, COD, model, ("Pilchard", "Stan"))["Pilchard"]
    if not shutil.which("Rscript"):
        return print("TMB was not timed, since there is no Rscript.")
    printed = subprocess.check_output(
        [sys.executable, HERE.parent / "tmb/run.py", model, work / "tmb"]
    )
    seconds, loss = map(float, printed.split())
    row = {
        "CPU s": seconds,
        "negative log likelihood": loss,
        "fits in one posterior": ours["process s"] / seconds,
    }
    show(f"{COD}: by Laplace's method", {"TMB": row})


def hake(work):
    race(work, HAKE, reference(work, HAKE), ["Pilchard"])


def commands(work):
    """Round by round, so that a busy spell on the machine slows the unit of time too."""
    run = work / "run"
    assess = [*COMMAND, "assess", "sardine-2006", "--overwrite", "--out", run]
    bare = [reference(work, YELLOWTAIL), "--no-report", "--overwrite", "--out", work / "bare"]
    rows = {"assess, the first time": pd.Series(timed(assess, work / "cache"))}
    each = {
        "import": [sys.executable, "-c", "import pymc, arviz, nutpie"],
        "assess": assess,
        "project": [*COMMAND, "project", run],
        "assess --no-report, yellowtail": [*COMMAND, "assess", *bare],
        "check": [*COMMAND, "check", "sardine-2006"],
        "--help": [*COMMAND, "--help"],
    }
    rounds = [
        {label: timed(command, work / "cache") for label, command in each.items()} for _ in SEEDS
    ]
    rows |= {label: pd.DataFrame([one[label] for one in rounds]).median() for label in each}
    rows["review"] = pd.Series(timed([*COMMAND, "review", run], work / "cache"))
    unit = rows["import"]["s"]
    show("Commands", {label: {"imports": row["s"] / unit, **row} for label, row in rows.items()})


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


def scale(work, kind="fleets"):
    folder, run = work / kind, work / f"{kind}-run"
    show(
        f"Scale: {kind}",
        json.loads(subprocess.check_output([sys.executable, HERE / "scale.py", kind, folder])),
    )
    cost = timed([*COMMAND, "assess", folder / "large/model.toml", "--out", run], work / "cache")
    result = json.loads((run / "summary.json").read_text())
    show(
        "The large stock's whole run",
        {"assess": cost | result["seconds"] | {"ESS": result["min_ess_bulk"]}},
    )


def years(work):
    scale(work, "years")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (samplers, cod, hake, commands, advice, scale, years)}
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            parts[name](Path(folder))
