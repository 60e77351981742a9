"""Studies of state-space models on the stocks in PILCHARD_REFERENCE_STOCKS/sam.

    python benchmarks/state_space.py STUDY [STOCK ...]

`sam` sets the marginal optimum beside SAM's results, and `nuts` times the command and reports its verdict.
`skill` tests the recommended model's predictions and intervals. `peer` sets the posterior beside nutpie's.
Imports and finished refits are kept in reports/state-space, so an interrupted `skill` resumes.
"""

import json
import logging
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import linalg

import pilchard
from pilchard.inference.states.estimation import StateSpaceFit
from pilchard.models import alterations
from pilchard.runs.assessment_run import by_row, last_year
from pilchard.runs.storage import parameter_draws
from pilchard.workflow.pool import open_pool
from pilchard.workflow.refits import Refit, run_refits, seed_for

OUT = Path("reports/state-space")
HIDDEN_YEARS, PEELS = 3, (1, 3, 5)


def stocks():
    folder = os.environ.get("PILCHARD_REFERENCE_STOCKS")
    return (
        Path(folder or sys.exit("Set PILCHARD_REFERENCE_STOCKS to the reference stocks.")) / "sam"
    )


def model(name, structure):
    """`structure` is "sam", for the stock's model.cfg, or "recommended"."""
    folder = OUT / structure / name
    if not folder.exists():
        config = None if structure == "sam" else "none"
        pilchard.import_lowestoft(stocks() / name, folder, config=config)
    return folder / "models" / "state-space.toml"


def show(rows):
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4f}".format, na_rep=""))


def sam(names):
    rows = []
    for name in names:
        run = pilchard.assess(model(name, "sam"), scenario="flat-priors", mode=True)
        row = {"stock": name, "found": run.attrs["converged"]}
        row["nll"] = run.attrs["negative_log_likelihood"]
        if (file := stocks() / name / "sam_parameters.csv").exists():
            row["sam_nll"] = pd.read_csv(file)["estimate"].iloc[-1]
        if (file := stocks() / name / "sam_results.csv").exists():
            theirs, ssb = (
                pd.read_csv(file, index_col="year"),
                run["posterior"]["ssb"][0, 0].to_series(),
            )
            errors = run["standard_errors"]["ssb"].to_series() / ssb
            row["ssb_gap_%"] = 100 * (ssb / theirs["ssb"] - 1).abs().max()
            row["se_gap_%"] = (
                100 * (4 * errors / np.log(theirs.eval("ssb_high / ssb_low")) - 1).abs().max()
            )
        rows.append(row | {"seconds": pilchard.summary(run)["seconds"]["total"]})
    show(rows)


def nuts(names, structures=("sam", "recommended")):
    for structure in structures:
        for name in names:
            out, started = OUT / "runs" / f"{structure}-{name}", time.perf_counter()
            command = [Path(sys.executable).with_name("pilchard"), "assess", model(name, structure)]
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = subprocess.Popen([*command, "--out", out, "--overwrite"], **quiet)
            megabytes = os.wait4(process.pid, 0)[2].ru_maxrss // 1024
            found = json.loads((out / "summary.json").read_text())
            keys = "converged", "max_rhat", "min_ess_bulk", "min_ess_tail", "divergences"
            seconds = round(time.perf_counter() - started)
            figures = {key: round(found[key], 3) for key in keys} | {
                "attempts": len(found["attempts"])
            }
            print(structure, name, figures | {"seconds": seconds, "MB": megabytes}, flush=True)
            (out / "posterior.nc").unlink()


def _hidden(assessment):
    """Without the surveys from the last three years of catch on."""
    kinds = assessment.structure.observations
    return alterations.withholding(
        assessment, kinds["catch_numbers"].rows["year"].max() - HIDDEN_YEARS
    )


def _predictions(name, assessment, fit, rng):
    """The cells that the other programs predicted, with a row for each program and for Pilchard."""
    theirs = pd.read_csv(stocks() / name / "index_predictions.csv")
    kind = assessment.structure.observations["survey_numbers"]
    expected = by_row(fit, "expected_survey_numbers", kind)
    sd = kind.sd_by_draw(lambda *key: parameter_draws(fit, assessment, *key)[:, None], expected)
    lower, upper = np.quantile(rng.normal(np.log(expected), sd), (0.025, 0.975), axis=0)
    ours = kind.rows.assign(survey=kind.rows["source_at"] + 1, lower=lower, upper=upper)
    ours["log_predicted"] = np.median(np.log(expected), axis=0)
    cells = theirs.query("model == 'SAM'")[["year", "survey", "age", "log_observed"]]
    ours = cells.merge(ours[~ours["fitted"]], how="left").assign(model="Pilchard")
    np.testing.assert_allclose(np.log(ours["observed"]), ours["log_observed"], atol=1e-3)
    reach = 1.96 * theirs["sd"].where(
        theirs["model"] == "SAM"
    )  # only SAM's has the observation error
    theirs = theirs.assign(
        lower=theirs["log_predicted"] - reach, upper=theirs["log_predicted"] + reach
    )
    return pd.concat([theirs, ours])[["model", "log_observed", "log_predicted", "lower", "upper"]]


def skill(names):
    names = [name for name in names if (stocks() / name / "index_predictions.csv").exists()]
    cases = {}
    for name in names:
        full = cases[name, "full"] = pilchard.load(model(name, "recommended"))
        cases[name, "hidden"] = _hidden(full)
        for peel in PEELS:
            cases[name, peel] = alterations.through(full, full.config.years[1] - peel)
    refits = {
        str(key): Refit(each, each.config.sampling, seed_for(1, str(key)))
        for key, each in cases.items()
    }
    with open_pool(None, int(os.environ.get("WORKERS", "2"))) as pool:
        fits = run_refits(refits, pool, OUT / "refits")
    rng, tables, peels = np.random.default_rng(1), [], []
    for name in names:
        tables.append(
            _predictions(name, cases[name, "hidden"], fits[str((name, "hidden"))], rng).assign(
                stock=name
            )
        )
        for peel in PEELS:
            fit = fits[str((name, peel))]
            later = np.median(last_year(fits[str((name, "full"))], "ssb", int(fit["year"][-1])))
            lower, median, upper = np.quantile(last_year(fit, "ssb"), (0.025, 0.5, 0.975))
            peels.append(
                {
                    "stock": name,
                    "held": lower <= later <= upper,
                    "rho": median / later - 1,
                    "width": upper / lower,
                }
            )
    table = pd.concat(tables).eval("square = (log_observed - log_predicted) ** 2")
    errors = table.pivot_table("square", "stock", "model") ** 0.5
    errors.loc["geometric mean"] = np.exp(np.log(errors).mean())
    print(f"Root mean square error of the log predictions\n{errors.round(3).to_string()}\n")
    for program, own in table.dropna(subset="lower").groupby("model"):
        inside = own["log_observed"].between(own["lower"], own["upper"])
        print(f"{program}'s 95% intervals hold {inside.sum()} of {len(own)} hidden observations")
        print(inside.groupby(own["stock"]).agg(["sum", "size"]).T.to_string(), "\n")
    peels = pd.DataFrame(peels)
    print(
        f"{peels['held'].sum()} of {len(peels)} peels' 95% intervals hold the full fit's median SSB"
    )
    print(peels.groupby("stock").agg({"held": "sum", "rho": "mean", "width": "median"}).round(2))
    failed = [key for key, fit in fits.items() if not fit.attrs["converged"]]
    print(
        f"\n{len(fits) - len(failed)} of {len(fits)} fits converged. All are counted. Failed: {failed}"
    )


def _fixed_whitening(fit, draws):
    """Nutpie's draws (chain, draw, size), in linear coordinates, which have no Jacobian to get wrong."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    marginal, optimum = fit.start
    density, at, count = marginal.density, optimum.at, len(marginal.parameters)
    axes = optimum.root.T @ marginal.responses(at)[0]

    def vector(z):
        point = at.point + z[:count] @ axes
        point[marginal.states] += linalg.lapack.dtbtrs(at.factor, z[count:], "L", "T")[0]
        return point

    def logp(z):
        value, slopes = density(vector(z))
        return value, np.append(
            axes @ slopes, linalg.lapack.dtbtrs(at.factor, slopes[marginal.states], "L")[0]
        )

    compiled = from_pyfunc(
        density.size,
        lambda: logp,
        lambda *_: lambda z: {"x": vector(z)},
        [np.dtype(float)],
        [(density.size,)],
        ["x"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).normal(size=density.size),
    )
    options = {
        "tune": 500,
        "chains": 4,
        "cores": 1,
        "seed": 1,
        "target_accept": 0.9,
        "progress_bar": False,
    }
    found = nutpie.sample(compiled, draws=draws, **options)
    print("Nutpie's divergences:", int(found["sample_stats"]["diverging"].sum()))
    return found["posterior"]["x"].values


def peer(names):
    assessment = pilchard.load(model(names[0] if len(names) == 1 else "north-sea-cod-2015", "sam"))
    fit = StateSpaceFit(assessment, 1, predictive=False)
    ours, vectors = fit.sample(assessment.config.sampling)["posterior"], _fixed_whitening(fit, 8000)
    wanted = [name for name in ("ssb", "f", "recruitment", *assessment.priors) if name in ours]
    theirs = fit.density.values(vectors.reshape(-1, vectors.shape[2]), wanted)
    both = [
        np.log(np.concatenate([np.reshape(each[name], (4, count, -1)) for name in wanted], axis=2))
        for each, count in (
            ({n: ours[n].values for n in wanted}, ours.sizes["draw"]),
            (theirs, 8000),
        )
    ]
    axes = {"chain_axis": 0, "draw_axis": 1}
    for who, draws in zip(("Pilchard", "Nutpie"), both, strict=True):
        rhat, ess = array_stats.rhat(draws, **axes).max(), array_stats.ess(draws, **axes).min()
        print(
            f"{who}: largest R-hat {rhat:.3f}, smallest ESS {ess:.0f}, over {draws.shape[2]} quantities"
        )
    for method, statistic in (("mean", np.mean), ("sd", np.std)):
        gap = statistic(both[0], axis=(0, 1)) - statistic(both[1], axis=(0, 1))
        z = gap / np.hypot(*(array_stats.mcse(each, method=method, **axes) for each in both))
        largest = np.abs(gap / both[0].std(axis=(0, 1))).max()
        print(
            f"{method}: RMS z {np.sqrt(np.mean(z**2)):.2f}, largest {np.abs(z).max():.1f};",
            f"gap {largest:.3f} SDs",
        )


def example(_):
    """Write the tables of the bundled `simulated-state-space`."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from support.state_space import simulate

    stock, folder = simulate(3, years=30, ages=7, first=1995), Path("data/simulated-state-space")
    for name, table in stock.tables.items():
        if "age" in table:
            table = table.pivot(index=list(table.columns[:2]), columns="age", values="count")
            table = table.add_prefix("age_").reset_index()
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.5g")
    truth = {name: stock.truth[name] for name in ("ssb", "recruitment")}
    truth = pd.DataFrame(truth, pd.Index(range(1995, 2025), name="year"))
    rows = truth.reset_index().melt("year", var_name="quantity").round().astype({"value": int})
    rows.to_csv(folder / "truth.csv", index=False)
    print(stock.model["biology"])


if __name__ == "__main__":
    logging.getLogger("pilchard").setLevel(logging.ERROR)
    study, *chosen = sys.argv[1:]
    {"sam": sam, "nuts": nuts, "skill": skill, "peer": peer, "example": example}[study](
        chosen or sorted(each.name for each in stocks().iterdir())
    )
