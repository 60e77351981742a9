"""Runs that earlier releases wrote. They are of a simulated stock, with too few draws to converge."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import pilchard
from pilchard.inference.density import Density
from pilchard.inference.observing import true_vector
from pilchard.models.build import build
from pilchard.runs.storage import assessment_of

FOLDER = Path(__file__).parents[1] / "saved_runs"
RUNS = ["format-1", "format-1-reviewed"]


@pytest.mark.parametrize("name", RUNS)
def test_a_saved_run_reports_what_it_reported_then(name, tmp_path):
    shutil.copy(FOLDER / f"{name}.nc", tmp_path / "posterior.nc")
    page = pilchard.report(tmp_path).read_text("utf-8")
    then, now = (
        json.loads(file.read_text())
        for file in (FOLDER / f"{name}.json", tmp_path / "summary.json")
    )
    for key in ("biomass", "ssb", "recruitment", "f", "harvest_guideline", "max_rhat"):
        assert now[key] == pytest.approx(then[key])
    assert now.keys() >= then.keys()
    assert ('id="review"' in page, "The same option kept" in page) == ("review" in then,) * 2


@pytest.mark.parametrize("name", RUNS)
def test_a_saved_run_still_means_the_same_model(name):
    run = pilchard.open_run(FOLDER / f"{name}.nc")
    density, first = Density(build(assessment_of(run))), {"chain": 0, "draw": 0}
    natural = true_vector(density, run["posterior"].to_dataset().isel(first, drop=True))
    for key, terms in density.log_terms(natural[None], list(run["log_likelihood"])).items():
        np.testing.assert_allclose(terms[0], run["log_likelihood"][key].isel(first), rtol=1e-6)
    assert pilchard.project(run, [0, 10], years=2)["decisions"]["catch"].max() == pytest.approx(10)
