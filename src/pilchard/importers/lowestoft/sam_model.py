"""Express the structure in SAM's model.cfg as a state-space model."""

from pathlib import Path
from typing import Any

import numpy as np

from pilchard.errors import span
from pilchard.importers.draft import Draft, fixed
from pilchard.importers.lowestoft.sam_config import SamConfig
from pilchard.importers.lowestoft.sam_observations import Observed, flat_between, flat_log, groups
from pilchard.importers.state_space import add_size_priors, at_age, rough_numbers

OVER_AGES = {0: "independent", 1: "equal", 2: "ar1", 4: "equal"}
CURVES = {0: "mean", 1: "ricker", 2: "beverton-holt", 3: "mean"}
# Blocks that act only with an option that is refused where it is switched on.
INERT = {
    "keyVarLogP", "keyStockWeightMean", "keyStockWeightObsVar", "keyCatchWeightMean", "keyCatchWeightObsVar",
    "keyMatureMean", "keyMortalityMean", "keyMortalityObsVar", "seasonFirstYear", "seasonFixedEffect",
    "hockeyStickCurve",
}  # fmt: skip
# The values of other blocks that leave their option off, where those are not 0 or -1.
OFF = {"seasonTimes": ("0", "1"), "isFishingSeason": ("1",)}


def sam_model(imported: Draft, path: Path, folder: Path) -> Draft:
    """`folder` may hold `observation_weights.csv`."""
    config, draft = SamConfig(path), at_age(imported)
    if len(draft.model["fleets"]) > 1:
        raise config.unsupported("keyLogFsta", "a configuration with several catch fleets")
    for name, age in (("minAge", draft.ages[0]), ("maxAge", draft.ages[-1])):
        if (stated := config.key(name, age)) != age:
            remedy = f"Use --plus-group {stated}." if name == "maxAge" and stated < age else ""
            problem = f"is {stated}, but the catch at age has ages {span(draft.ages)}."
            raise config.error(name, f"{problem} {remedy or 'Give both the same ages.'}")
    flat = _fishing(draft, config) | _numbers(draft, config)
    flat |= Observed(draft, config, folder).translate()
    if config.words("fbarRange"):
        draft.model["reporting"] = {"f_ages": config.keys("fbarRange", 2).tolist()}
    for name in sorted(config.unread - INERT):
        off = ("NA", "-1") if name.startswith("key") else ("NA", "0", "FALSE")
        if any(word not in OFF.get(name, off) for word in config.words(name)):
            raise config.unsupported(name, "this option")
    draft.model["scenarios"] = {
        "flat-priors": {"label": "SAM's model, with flat priors", "priors": flat}
    }
    draft.used.append(f"{path.name}: the structure of the model.")
    draft.assumed.append(
        "SAM has no priors. This model has Pilchard's weak defaults, which a posterior needs. To get SAM's "
        "own result, use --scenario flat-priors --mode."
    )
    return draft


def _fishing(draft: Draft, config: SamConfig) -> dict[str, Any]:
    """Returns each parameter's flat prior."""
    ((name, fleet),) = draft.model["fleets"].items()
    shape = len(draft.sources), len(draft.ages)
    states, sds = (config.keys(key, *shape)[0] for key in ("keyLogFsta", "keyVarF"))
    fished = draft.ages[states >= 0]
    if not fished.size or np.ptp(fished) >= fished.size:
        raise config.unsupported("keyLogFsta", "an age with no F between ages that have one")
    fleet["ages"] = fished[[0, -1]].tolist() if fished.size < draft.ages.size else None
    if (flag := config.key("corFlag", 0)) not in OVER_AGES:
        raise config.unsupported("corFlag", f"the value {flag}")
    youngest = [np.argmax(states == state) for state in states]
    if (sds := np.where(states >= 0, sds[youngest], -1))[states >= 0].min() < 0:
        raise config.error("keyVarF", "an age with an F has no key for its SD. Give it one.")
    fleet["f_at_age"] = {
        "over_ages": OVER_AGES[flag],
        "ages": groups(draft.ages, states),
        "sd_ages": groups(draft.ages, sds),
        "heavy_tails": _one_share(config, "fracMixF"),
    }
    unseen = ~(draft.numbers[name][:, states >= 0] > 0).any(axis=1)
    fleet["unfitted_years"] = draft.years[unseen].tolist() or None
    flat: dict[str, Any] = {"f_at_age_sd": flat_log(0.2), "initial_f_at_age": flat_log(0.2)}
    if flag == 4:
        draft.priors[("f_at_age_age_correlation",)] = fixed(0.99, "SAM's corFlag 4.")
    elif flag and (count := len(fleet["f_at_age"]["ages"])) > 1:
        lower = -1 / (count - 1) if flag == 1 else -1
        flat["f_at_age_age_correlation"] = flat_between(lower, 1, 0.5)
    return flat


def _one_share(config: SamConfig, name: str) -> float | None:
    shares = set(config.numbers(name, default=0))
    if len(shares) > 1:
        raise config.unsupported(name, "a share that differs by age")
    return max(shares, default=0) or None


def _numbers(draft: Draft, config: SamConfig) -> dict[str, Any]:
    """Recruitment and survival."""
    sds = config.keys("keyVarLogN", len(draft.ages))
    if sds[0] in sds[1:] or sds.min() < 0:
        raise config.unsupported(
            "keyVarLogN", "an SD that recruits share with older fish, or none,"
        )
    if _one_share(config, "fracMixN"):
        raise config.unsupported("fracMixN", "a heavy tail in recruitment")
    draft.model["survival"] = {"sd_ages": groups(draft.ages[1:], sds[1:])}
    code = config.key("stockRecruitmentModelCode", 0)
    if code not in CURVES:
        raise config.unsupported("stockRecruitmentModelCode", f"the value {code}")
    if config.numbers("constRecBreaks", default=0).size and code == 3:
        raise config.unsupported("constRecBreaks", "a mean recruitment that differs by period")
    draft.model["recruitment"] = {"curve": CURVES[code], "bias_correction": False}
    draft.model["recruitment"]["random_walk"] = code == 0 or None
    level = {0: "initial_recruitment", 3: "mean_recruitment"}.get(code, "unfished_recruitment")
    add_size_priors(draft, level)
    numbers = rough_numbers(draft)
    flat = {
        level: numbers[0],
        "initial_numbers": numbers[1:],
        "recruitment_sd": 0.6,
        "survival_sd": 0.2,
    }
    if code in (1, 2) and draft.ages[0]:
        add_size_priors(draft, "initial_recruitment")
        flat["initial_recruitment"] = numbers[0]
    if code:
        draft.doubts.append(
            "With a stock-recruit curve or a mean, the first recruitments are treated a little differently "
            "from SAM's, and a curve keeps its prior on steepness. So flat-priors is close to SAM, not equal."
        )
    return {name: flat_log(median) for name, median in flat.items()}
