import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings
from support.stocks import simulate, without_figures

import pilchard

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")
gc.set_threshold(200_000)  # as the command line does
SLOW_FIXTURES = {"sardine", "reference_stocks", "state_space_run", "reviewed"}


def pytest_runtest_setup(item):
    if item.get_closest_marker("long") and item.config.getoption("markexpr") != "long":
        pytest.skip("long: run by make test-long")
    slow = item.get_closest_marker("slow") or SLOW_FIXTURES & set(item.fixturenames)
    if slow and not os.environ.get("CI"):
        pytest.skip("slow: run by CI=true make test")


@pytest.fixture
def stock():
    return simulate()


@pytest.fixture
def no_figures():
    with without_figures():
        yield


@pytest.fixture(scope="session")
def command():
    def run(*arguments, cwd=None):
        program = Path(sys.executable).with_name("pilchard")
        return subprocess.run(
            [program, *map(str, arguments)], capture_output=True, encoding="utf-8", cwd=cwd
        )

    return run


@pytest.fixture(scope="session")
def sardine(tmp_path_factory, command):
    """The folder of one real run of the recommended model, with default settings. Workers share it."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "sardine" / "run"
    with FileLock(folder.parent.with_suffix(".lock")):
        if not folder.exists():
            done = command("assess", "sardine-2006", "--out", folder)
            assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="session")
def sardine_run(sardine):
    return pilchard.open_run(sardine)


@pytest.fixture(scope="session")
def reference_stocks():
    if not (folder := os.environ.get("PILCHARD_REFERENCE_STOCKS")):
        pytest.skip("PILCHARD_REFERENCE_STOCKS is unset: third parties' files are not bundled")
    return Path(folder)
