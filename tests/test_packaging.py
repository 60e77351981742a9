"""An installed copy works away from the checkout. Dependencies come from this environment."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from pilchard.autodiff.compiling import _imports

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation"]


def wheel(folder):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    return next(folder.glob("*.whl"))


def git_url(folder):
    for name in ("src", "models", "priors", "data"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        subprocess.run(git + step, check=True, capture_output=True)
    return f"git+{folder.as_uri()}"


def install(source, site):
    subprocess.run([*PIP, "--target", site, source], check=True, capture_output=True)
    return site


def files(site):
    package = site / "pilchard"
    found = (path for path in package.rglob("*") if path.is_file() and path.suffix != ".pyc")
    return {path.relative_to(package): path.read_bytes() for path in found}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    return install(wheel(folder / "source"), folder / "site")


def test_an_installed_wheel_runs_an_assessment(site, tmp_path):
    code = "from pilchard.config.bundled import ROOT; print(ROOT); from pilchard.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "assess", "sardine-2006-published", "--mode"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site), "PILCHARD_CACHE": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(site))
    result = json.loads((tmp_path / "reports/sardine-2006-published-mode/summary.json").read_text())
    assert result["biomass"]["median"] == pytest.approx(1_319_072, rel=0.05)


def test_a_git_url_installs_what_the_wheel_does(site, tmp_path):
    assert files(install(git_url(tmp_path / "source"), tmp_path / "site")) == files(site)


def test_every_package_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    requirements = project["dependencies"] + project["optional-dependencies"]["cluster"]
    assert all(">=" in each for each in requirements)
    declared = {canonicalize_name(Requirement(each).name) for each in requirements}
    imported = {
        name.split(".")[0]
        for path in (ROOT / "src").rglob("*.py")
        for name in _imports(path.read_bytes(), "pilchard")
    }
    providers = packages_distributions()
    assert "arviz_stats" in imported
    assert not {
        name
        for name in imported - sys.stdlib_module_names - {"pilchard"}
        if not declared & set(map(canonicalize_name, providers.get(name, [])))
    }
