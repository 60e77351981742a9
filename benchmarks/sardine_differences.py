"""Why the recommended sardine model differs from the published assessment: `make sardine-study`."""

import tempfile
from pathlib import Path

import tomlkit

import pilchard

PUBLISHED_NUMBERS_2006 = [3459e3, 1862e3, 2870e3, 361e3, 808e3]  # Table 15, ages 1 to 5+


def pin_recent_recruits(model, priors):
    model["recruitment"]["relative_sd"] = {
        "1982": 1, "2002": 0.86, "2003": 0.69, "2004": 0.49, "2005": 0.25, "2006": 0.13
    }  # fmt: skip


def trust_the_indices(model, priors):
    published = tomlkit.parse(pilchard.load("sardine-2006-published").texts["model"])
    for name, survey in model["surveys"].items():
        survey["cv"] = published["surveys"][name]["cv"]
    priors["index_extra_sd"] = {"fixed": 0}


def relative_depm(model, priors):
    priors["catchability"]["depm"] = {"distribution": "lognormal", "median": 0.8, "log_sd": 10}


def uncertain_m(model, priors):
    priors["natural_mortality"] = {"distribution": "lognormal", "median": 0.4, "cv": 0.2}


def fit(change=None):
    with tempfile.TemporaryDirectory() as folder:
        files = [pilchard.init(folder), Path(folder, "priors", "sardine-2006.toml")]
        documents = [tomlkit.parse(file.read_text()) for file in files]
        if change:
            change(*documents)
        for file, document in zip(files, documents, strict=True):
            file.write_text(tomlkit.dumps(document))
        run = pilchard.assess(files[0])
    result = pilchard.summary(run)
    biomass = {key: round(value, -4) for key, value in result["biomass"].items()}
    print(
        change.__name__ if change else "recommended", biomass, f"converged: {result['converged']}"
    )
    return run


if __name__ == "__main__":
    run = fit()
    last = {"year": 2006, "age": slice(1, None)}
    numbers = run["posterior"]["numbers"].sel(last).median(("chain", "draw"))
    gap = (numbers - PUBLISHED_NUMBERS_2006) * run["constant_data"]["weight"].sel(last)
    print("Median less published biomass, ages 1 to 5+:", gap.values.round(-4))
    for change in (pin_recent_recruits, trust_the_indices, relative_depm, uncertain_m):
        fit(change)
