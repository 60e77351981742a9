"""A saved run is whole, stands alone, and is never damaged by a later one."""

import errno
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import h5netcdf
import pandas as pd
import pytest
from support.stocks import simulate, without_figures

import pilchard
from pilchard.runs.storage import assessment_of
from pilchard.workflow import folders
from pilchard.workflow.saved import SavedRun


@contextmanager
def room_for(size):
    """A real refusal from the system to write a file beyond `size` bytes."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def add_to(run):
    """As a review or a projection does."""
    SavedRun(run).add("added", {"table": pd.DataFrame({"value": [1.0]})})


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


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_a_run_that_another_process_has_locked_is_not_called_damaged(saved):
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    arguments = [sys.executable, "-c", hold, saved[1] / "posterior.nc"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        try:
            with pytest.raises(pilchard.InputError, match="locked by another program"):
                pilchard.open_run(saved[1])
        finally:
            holder.communicate(b"\n")
    assert pilchard.summary(saved[1])["converged"]


@pytest.mark.slow
@pytest.mark.parametrize("step", ["assess", "update", "report", "init"])
def test_a_full_disk_is_named_and_changes_nothing(saved, no_figures, step):
    model, run = saved
    steps = {
        "assess": lambda: pilchard.assess(model, run, mode=True, seed=2, overwrite=True),
        "update": lambda: add_to(run),
        "report": lambda: pilchard.report(run),
        "init": lambda: pilchard.init(run / "new", "sardine-2006"),
    }
    (run / ".lock").touch()
    before = contents(run.parent)
    with (
        room_for(10_000 if step != "init" else 2000),
        pytest.raises(pilchard.InputError, match=r"no room.*Free some space"),
    ):
        steps[step]()
    assert contents(run.parent) == before


def open_elsewhere(monkeypatch, held):
    """As on Windows, where an open file cannot be replaced or moved, nor its folder renamed."""
    for method in ("replace", "rename"):

        def refusing(source, target, move=getattr(Path, method)):  # noqa: B008
            if source in (held, *held.parents) or target == held:
                raise PermissionError(errno.EACCES, "Access is denied")
            return move(source, target)

        monkeypatch.setattr(Path, method, refusing)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["tables/timeseries.csv", "tables/review_old.csv", "report.html", "posterior.nc"]
)
def test_a_file_open_in_another_program_stops_an_update_whole(saved, monkeypatch, no_figures, name):
    run = saved[1]
    for extra in (".lock", "tables/review_old.csv", "tables/review_older.csv"):
        (run / extra).touch()
    before = contents(run)
    with monkeypatch.context() as patch:
        open_elsewhere(patch, run / name)
        with pytest.raises(pilchard.InputError, match=f"{name}: cannot be written.*Excel"):
            add_to(run)
    assert contents(run) == before
    add_to(run)
    assert "added" in pilchard.open_run(run)
    assert not list(run.glob("tables/review_*"))


@pytest.mark.slow
def test_an_open_file_stops_an_overwrite_and_the_new_run_is_kept(saved, monkeypatch, no_figures):
    model, run = saved
    before = contents(run)
    open_elsewhere(monkeypatch, run / "tables/timeseries.csv")
    with pytest.raises(pilchard.InputError, match="Excel"):
        pilchard.assess(model, run, mode=True, seed=2, overwrite=True)
    assert contents(run) == before
    assert pilchard.summary(run.with_name("run-unfinished"))["seed"] == 2


def test_nothing_is_made_inside_a_private_folder(tmp_path):
    """On Windows it would inherit that privacy, and keep it when moved."""
    (tmp_path / "usual").mkdir()
    with folders.staging(tmp_path / "run") as draft:
        made = [path for path in (draft, *draft.parents) if tmp_path in path.parents]
        assert {path.stat().st_mode for path in made} == {(tmp_path / "usual").stat().st_mode}
