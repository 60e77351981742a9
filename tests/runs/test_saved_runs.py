"""Runs that earlier releases wrote. They are of a simulated stock, with too few draws to converge."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.stocks import bundled_mode

import pilchard
from pilchard.inference.density import Density
from pilchard.inference.observing import true_vector
from pilchard.models.build import build
from pilchard.runs.storage import assessment_of, stored_tables

FOLDER = Path(__file__).parents[1] / "saved_runs"
RUNS = ["format-1", "format-1-reviewed", "format-2", "format-2-state-space"]


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_saved_run_reports_what_it_reported_then(name, tmp_path):
    shutil.copy(FOLDER / f"{name}.nc", tmp_path / "posterior.nc")
    page = pilchard.report(tmp_path).read_text("utf-8")
    then, now = (
        json.loads(file.read_text())
        for file in (FOLDER / f"{name}.json", tmp_path / "summary.json")
    )
    for key in ("biomass", "ssb", "recruitment", "f", "harvest_guideline", "max_rhat"):
        assert now.get(key) == pytest.approx(then.get(key))
    assert now.keys() >= then.keys()
    assert ('id="review"' in page, "The same option kept" in page) == ("review" in then,) * 2


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_saved_run_still_means_the_same_model(name):
    run = pilchard.open_run(FOLDER / f"{name}.nc")
    density, first = Density(build(assessment_of(run))), {"chain": 0, "draw": 0}
    natural = true_vector(density, run["posterior"].to_dataset().isel(first, drop=True))
    for key, terms in density.log_terms(natural[None], list(run["log_likelihood"])).items():
        np.testing.assert_allclose(terms[0], run["log_likelihood"][key].isel(first), rtol=1e-6)
    assert pilchard.project(run, [0, 10], years=2)["decisions"]["catch"].max() == pytest.approx(10)


def as_format_1(run):
    old = run.drop_nodes(["realised", "observations"])
    old.attrs = run.attrs | {"format_version": 1}
    return old


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sardine-1997", "sardine-2006-sst", "anchovy-1993"])
def test_the_migration_rebuilds_what_the_model_realised(name):
    """Two areas and seasons; a covariate and selectivity walks; and growth with a mean recruitment."""
    run = bundled_mode(name)
    migrated = pilchard.open_run(as_format_1(run))
    assert (migrated.attrs["format_version"], migrated.attrs["migrated_from"]) == (2, 1)
    assert set(migrated["realised"]) == set(run["realised"])
    for key in set(run["realised"]) - {
        "selectivity_state",
        "selectivity_curve",
    }:  # a walk needs neither
        np.testing.assert_allclose(
            migrated["realised"][key].squeeze(), run["realised"][key].squeeze()
        )
    assert migrated["observations"].identical(run["observations"])
    now, then = (pilchard.project(each, "recent", years=3, futures=20) for each in (run, migrated))
    pd.testing.assert_frame_equal(now["projections"], then["projections"])


def test_a_format_1_run_projects_as_it_did_then():
    run = pilchard.open_run(FOLDER / "format-1-reviewed.nc")
    then = stored_tables(run, "advice")
    used = then["settings"].iloc[0]
    options = list(then["decisions"]["option"].unique())
    now = pilchard.project(run, options, years=int(used["years"]), futures=int(used["draws"]))
    for name in ("decisions", "projections"):
        first = now[name].iloc[:, : then[name].shape[1]]  # new columns follow the released ones
        pd.testing.assert_frame_equal(first, then[name], rtol=1e-5, check_dtype=False)


@pytest.mark.slow
def test_a_format_1_run_is_reviewed_and_then_saved_in_the_present_format(tmp_path, no_figures):
    shutil.copy(FOLDER / "format-1.nc", tmp_path / "posterior.nc")
    tables = pilchard.review(
        tmp_path,
        peels=1,
        hindcasts=0,
        leave_out=False,
        scenarios=False,
        self_tests=0,
        draws=20,
        workers=1,
    )
    assert not tables["refits"]["problems"].str.startswith("Failed").any()
    assert "failed" not in set(tables["scorecard"]["figure"])
    with xr.open_datatree(tmp_path / "posterior.nc", engine="h5netcdf") as stored:
        assert stored.attrs["format_version"] == 2
        assert {"realised", "observations", "review"} <= set(stored.children)


def test_a_format_1_run_is_refitted_without_the_bias_correction_that_it_lacked(stock, tmp_path):
    stock.model["initial"] = {"form": "equilibrium", "bias_correction": False}
    run = pilchard.assess(stock.write(tmp_path), mode=True)
    assert not any("earlier release" in text for text in pilchard.summary(run)["cautions"])
    old = as_format_1(run)
    old.attrs["model"] = old.attrs["model"].replace(',"bias_correction":false', "")
    assert not assessment_of(pilchard.open_run(old)).structure.first_year.bias_correction
    assert "no bias correction" in pilchard.summary(old)["cautions"][0]
