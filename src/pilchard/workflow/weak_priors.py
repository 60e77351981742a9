"""Give a weak prior to each imported parameter that has none, and that the data do not hold."""

import logging
import tempfile
from pathlib import Path

from pilchard.errors import InputError
from pilchard.importers.draft import Draft
from pilchard.models.assessment import Assessment, load
from pilchard.workflow import folders

log = logging.getLogger("pilchard")

# The SD of a weak prior, as a share of the range between its bounds.
SPREAD = 0.25
# Chains cross the long tails of such parameters slowly.
DRAWS = 3000
SCENARIO = "flat-priors"
REASON = "Added on import, as the data do not hold it: centred on its mode, and weak."


def add_weak_priors(draft: Draft) -> None:
    """The mode stays that of the files, and a scenario keeps their flat priors."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "draft"
        folders.add_files(
            folder, {Path(file): text.encode() for file, text in draft.files().items()}
        )
        try:
            modes = _loose(load(folder / draft.model_file))
        except InputError:  # which is reported once the files are in their place
            draft.doubts.append(
                "The model could not be fitted, so no flat prior was checked against the data."
            )
            return
    flat: dict = {}
    for key, share in modes.items():
        prior, table = draft.priors[key], flat
        for part in key[:-1]:
            table = table.setdefault(part, {})
        table[key[-1]], width = prior, prior["upper"] - prior["lower"]
        weak = {
            "distribution": "normal",
            "mean": round(prior["lower"] + share * width, 2),
            "sd": SPREAD * width,
        }
        kept = {
            name: value for name, value in prior.items() if name not in ("distribution", "reason")
        }
        place = prior["reason"].rpartition(":")[0]
        draft.priors[key] = (
            weak | kept | {"posterior_only": True, "reason": f"{REASON} See {place}."}
        )
    if not modes:
        draft.used.append("The data hold every parameter that has no prior, so none was added.")
        return
    draft.model["sampling"]["draws"] = DRAWS
    draft.model["scenarios"] = {
        SCENARIO: {
            "label": "The flat priors of the imported files",
            "priors": flat,
            "reviewed": False,
        }
    }
    draft.assumed.append(
        "These parameters have no prior, and the data do not hold them: "
        f"{', '.join('.'.join(key) for key in modes)}. Each is given a weak normal prior, centred on its "
        "mode with an SD of a quarter of its range. `--mode` ignores these priors, and the scenario "
        f"`{SCENARIO}` samples without them."
    )


def _loose(assessment: Assessment) -> dict[tuple[str, ...], float]:
    """By their keys in the priors file, each with its mode as a share of its range."""
    flat = [
        (name, *member)
        for name, members in assessment.priors.items()
        for member, prior in members.items()
        if prior.distribution == "uniform"
    ]
    if not flat:
        return {}
    log.info(
        "Fitting the model, to find any parameter that has no prior and that the data do not hold"
    )
    from threadpoolctl import threadpool_limits

    from pilchard.inference.estimation import Fit
    from pilchard.inference.modes.optimum import find_mode
    from pilchard.inference.modes.profiles import loose_parameters

    density = Fit(assessment, seed=0, sampling=False).density
    positions = {density.position(*density.built.places[key]): key for key in flat}
    free = [at for at in positions if not density.process_sds[at]]
    with threadpool_limits(1):
        shares = loose_parameters(density, find_mode(density, density.start), free)
    return {positions[at]: share for at, share in shares.items()}
