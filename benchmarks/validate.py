"""Compare Pilchard with other programs on their own files: `make validate`.

Needs PILCHARD_REFERENCE_STOCKS. Arguments: any of mode, nuts, lowestoft and simulated, then
optionally the names of stocks. Prints the rows of the tables in docs/validation.md.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import pilchard
from pilchard.importers.draft import Draft, lognormal

STOCKS = Path(os.environ.get("PILCHARD_REFERENCE_STOCKS") or sys.exit(__doc__))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def ssb(run):
    return pilchard.timeseries(run).query("quantity == 'ssb'").set_index("year")


def verdict(run):
    result = pilchard.summary(run)
    return (
        "yes" if result["converged"] else "no",
        len(result["attempts"]),
        f"{result['max_rhat']:.3f}",
        f"{min(result['min_ess_bulk'], result['min_ess_tail']):,.0f}",
        result["divergences"],
        f"{result['seconds']['total']:.0f}",
    )


def folders(kind, names):
    return [
        p for p in sorted((STOCKS / kind).iterdir()) if p.is_dir() and p.name in (names or [p.name])
    ]


def mode(work, names):
    for folder in folders("asap3", names):
        run = pilchard.assess(
            pilchard.import_asap3(folder / "input.dat", work / folder.name), mode=True
        )
        gap = "no ASAP3 result"
        if (theirs := folder / "asap3_estimates.csv").exists():
            error = (ssb(run)["median"] / pd.read_csv(theirs, index_col="year")["ssb"] - 1).abs()
            gap = f"{error.max():.2%} ({error.idxmax()})"
        row(folder.name, "yes" if pilchard.summary(run)["converged"] else "no", gap)


def nuts(work, names):
    for folder in folders("asap3", names):
        run = pilchard.assess(pilchard.import_asap3(folder / "input.dat", work / folder.name))
        row(folder.name, *verdict(run))


def lowestoft(work, names):
    for folder in folders("lowestoft", names):
        run = pilchard.assess(pilchard.import_lowestoft(folder, work / folder.name))
        row(folder.name, *verdict(run))
        if (theirs := folder / "derived_sam_fit.csv").exists():
            both = ssb(run).join(pd.read_csv(theirs, index_col="year")["ssb"], how="inner")
            gap = (both["median"] / both["ssb"] - 1).abs()
            correlation = np.corrcoef(np.log(both["median"]), np.log(both["ssb"]))[0, 1]
            print(
                f"SSB against SAM's: median gap {gap.median():.1%}, largest {gap.max():.1%}, in "
                f"the middle year {gap.iloc[len(gap) // 2]:.1%}; log correlation {correlation:.3f}"
            )


def write_replicate(path, folder):
    """The estimation model of Li et al. (2021): biology and steepness known, curves logistic."""
    stored = json.loads(path.read_text())
    biology, observed = stored["om_input"], stored["em_input"]
    draft = Draft(path.name, np.array(biology["yr"]), np.array(biology["ages"]))
    weight = np.array(biology["W.kg"])
    every = np.ones(len(draft.years), dtype=bool)

    def source(cv, size):
        composition = {"likelihood": "multinomial", "sample_size": size[0]}
        return {"cv": cv[0], "selectivity": {"form": "logistic"}, "composition": composition}

    survey = source(observed["cv.survey"]["survey1"], observed["n.survey"]["survey1"])
    draft.model = {
        "title": path.stem,
        "biology": {
            "weight": weight.tolist(),
            "spawning_weight": (weight * biology["proportion.female"]).tolist(),
            "maturity": biology["mat.age"],
        },
        "initial": {"form": "equilibrium"},
        "fleets": {"fleet": source(observed["cv.L"]["fleet1"], observed["n.L"]["fleet1"])},
        "surveys": {"survey": survey | {"measures": "numbers", "timing": 0}},
    }
    draft.add_rows("landings", every, fleet="fleet", landings=observed["L.obs"]["fleet1"])
    draft.add_rows("indices", every, survey="survey", index=observed["survey.obs"]["survey1"])
    draft.add_rows(
        "catch_at_age", every, fleet="fleet", at_age=np.array(observed["L.age.obs"]["fleet1"])
    )
    draft.add_rows(
        "survey_at_age",
        every,
        survey="survey",
        at_age=np.array(observed["survey.age.obs"]["survey1"]),
    )
    draft.priors = {
        ("natural_mortality",): {"fixed": biology["M"][0]},
        ("steepness",): {"fixed": biology["h"][0]},
        ("unfished_recruitment",): lognormal(3000, 3, "Vague."),
        ("initial_recruitment",): lognormal(3000, 3, "Vague."),
        ("initial_sd",): lognormal(
            0.3, 1, "How far the first year is from equilibrium is unknown."
        ),
    }
    for name, text in draft.files().items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / draft.model_file, np.array(stored["om_output"]["SSB"])


def simulated(work, names):
    errors, covered = [], []
    for path in sorted((STOCKS / "simulated").glob("OM*.json")):
        if path.stem in (names or [path.stem]):
            model, truth = write_replicate(path, work / path.stem)
            run = pilchard.assess(model)
            estimate = ssb(run)
            errors.append(np.abs(estimate["median"] / truth - 1))
            covered.append((estimate["lower"] < truth) & (truth < estimate["upper"]))
            row(
                path.stem,
                *verdict(run),
                f"{np.median(errors[-1]):.1%}",
                f"{covered[-1].mean():.0%}",
            )
    print(
        f"Median absolute error {np.median(errors):.2%}; 95% intervals cover {np.mean(covered):.1%}"
    )
    peers = pd.read_csv(STOCKS / "simulated" / "truth_and_peer_estimates.csv")
    peers = peers.pivot(index=["replicate", "year"], columns="model", values="ssb")
    print(peers.div(peers.pop("om"), axis=0).sub(1).abs().median().map("{:.2%}".format).to_dict())


if __name__ == "__main__":
    studies = {study.__name__: study for study in (mode, nuts, lowestoft, simulated)}
    for name in [word for word in sys.argv[1:] if word in studies] or studies:
        with tempfile.TemporaryDirectory() as work:
            print(f"\n{name}")
            studies[name](Path(work), [word for word in sys.argv[1:] if word not in studies])
