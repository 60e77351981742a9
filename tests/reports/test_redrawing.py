"""Sparing work changes no output: a report put off or added to is the one that would be made afresh."""

import shutil

import pytest
import xarray as xr
from support.stocks import simulate

import pilchard
from pilchard.reports import drawing


def contents(folder):
    files = [*folder.glob("figures/*.png"), *folder.glob("tables/*"), folder / "report.html"]
    return {path.relative_to(folder): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    model = simulate(years=8, ages=4).write(folder / "inputs")
    pilchard.assess(model, folder / "run", mode=True, report=False)
    return folder / "run"


def test_without_its_report_a_run_is_two_files(bare):
    assert {path.name for path in bare.iterdir()} == {"posterior.nc", "summary.json"}
    with pytest.raises(pilchard.InputError, match="none without a report"):
        pilchard.assess("sardine-2006", report=False, figures="svg")


@pytest.mark.slow
def test_a_projection_redraws_only_its_own_figures_and_any_that_are_damaged(
    bare, tmp_path, monkeypatch
):
    run = shutil.copytree(bare, tmp_path / "run")
    pilchard.project(run, [0, 50], years=2)
    drawn, save = [], drawing.Easel.save
    monkeypatch.setattr(
        drawing.Easel, "save", lambda *given: (drawn.append(given[2].name), save(*given))
    )
    pilchard.project(run, [10], years=3)
    projected = set(drawn)
    assert "projections" in projected
    assert len(projected) <= 2

    (run / "figures/kobe.png").write_bytes(b"")
    pilchard.project(run, [20], years=3)
    assert set(drawn) - projected == {"kobe"}

    pilchard.report(run, tmp_path / "afresh")
    updated, afresh = contents(run), contents(tmp_path / "afresh")
    assert updated.keys() == afresh.keys()
    assert [name for name in afresh if updated[name] != afresh[name]] == []


@pytest.mark.usefixtures("no_figures")
def test_adding_to_a_run_replaces_the_earlier_tables_and_keeps_all_else(bare, tmp_path):
    run = shutil.copytree(bare, tmp_path / "run")
    pilchard.project(run, [0, 50], years=4)
    pilchard.project(run, [10], years=2)
    before, after = pilchard.open_run(bare), pilchard.open_run(run)
    assert after["advice/decisions"]["year"].size == 2
    xr.testing.assert_identical(after.drop_nodes("advice"), before)
