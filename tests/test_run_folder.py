"""A saved run is whole, stands alone, and is never damaged by a later one."""

import shutil

import h5netcdf
import pytest
from stocks import simulate, without_figures

import pilchard
from pilchard.inference.run import assessment_of


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    model = simulate(years=6, ages=3).write(folder / "inputs")
    with without_figures():
        pilchard.assess(model, folder / "run", mode=True)
    return model, folder / "run"


@pytest.fixture
def saved(original, tmp_path):
    return original[0], shutil.copytree(original[1], tmp_path / "run")


def test_report_is_rebuilt_from_the_posterior_alone(sardine, tmp_path, command):
    shutil.copy(sardine / "posterior.nc", tmp_path)
    assert command("report", tmp_path).returncode == 0
    rebuilt, first = contents(tmp_path), contents(sardine)
    assert rebuilt.keys() == first.keys()
    assert [name for name in first if rebuilt[name] != first[name]] == []


def test_run_holds_its_inputs(sardine_run):
    stored, read = assessment_of(sardine_run), pilchard.load("sardine-2006")
    assert (stored.config, stored.priors, stored.digests) == (
        read.config,
        read.priors,
        read.digests,
    )
    assert stored.data.equals(read.data)


def test_existing_run_is_replaced_only_when_asked(saved, no_figures):
    model, run = saved
    (run / "my notes.txt").write_text("keep me")
    before = contents(run)
    with pytest.raises(pilchard.InputError, match="--overwrite"):
        pilchard.assess(model, run, mode=True)
    assert contents(run) == before
    pilchard.assess(model, run, mode=True, seed=2, overwrite=True)
    assert pilchard.summary(run)["seed"] == 2
    assert (run / "my notes.txt").read_text() == "keep me"
    assert [path.name for path in run.parent.iterdir()] == ["run"]


def test_a_folder_that_is_not_a_run_is_never_replaced(saved):
    with pytest.raises(pilchard.InputError, match="not a run"):
        pilchard.assess(saved[0], saved[0].parent, mode=True, overwrite=True)


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_failure_while_writing_leaves_the_earlier_run(saved, monkeypatch, failure):
    model, run = saved
    before = contents(run)

    def fail(*_):
        raise failure

    monkeypatch.setattr("pilchard.reports.page.write_tables", fail)
    with pytest.raises(failure):
        pilchard.assess(model, run, mode=True, seed=2, overwrite=True)
    assert contents(run) == before
    if failure is OSError:
        assert pilchard.summary(run.with_name("run-unfinished"))["seed"] == 2


def test_damaged_or_newer_run_gets_a_clear_message(saved):
    file = saved[1] / "posterior.nc"
    with h5netcdf.File(file, "a") as stored:
        stored.attrs["format_version"] = 99
    with pytest.raises(pilchard.InputError, match="Upgrade"):
        pilchard.report(file)
    file.write_bytes(file.read_bytes()[:5000])
    with pytest.raises(pilchard.InputError, match="damaged"):
        pilchard.report(file)
