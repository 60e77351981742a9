"""The cache of compiled code, tried on a small kernel in a package of its own."""

import errno
import importlib
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from pilchard.autodiff import compiling

FILES = {
    "constants.py": "FACTOR = 2",
    "parts/helper.py": "from toy.constants import FACTOR\n@inlined\ndef scale(x): return FACTOR * x",
    "outer.py": "from .parts.helper import scale\n@kernel\ndef run(x): return scale(x)",
    "unrelated.py": "",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """`run` imports the package afresh, and gives its result and whether that came from the cache."""
    package = tmp_path / "toy"
    (package / "parts").mkdir(parents=True)
    for name, text in FILES.items():
        (package / name).write_text(f"from {compiling.__name__} import inlined, kernel\n{text}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(compiling, "CACHE", tmp_path / "cache")
    compiling._warn_once.cache_clear()

    def run():
        compiling._read_module.cache_clear()
        for name in [name for name in sys.modules if name.split(".")[0] == "toy"]:
            del sys.modules[name]
        kernel = importlib.import_module("toy.outer").run
        return kernel(10), bool(kernel.stats.cache_hits)

    return SimpleNamespace(run=run, package=package, cache=tmp_path / "cache")


def test_a_change_to_anything_that_a_kernel_imports_compiles_it_again(toy):
    assert [toy.run(), toy.run()] == [(20, False), (20, True)]
    (toy.package / "unrelated.py").write_text("x = 1")
    assert toy.run() == (20, True)
    (toy.package / "constants.py").write_text("FACTOR = 3")
    assert toy.run() == (30, False)


def test_a_damaged_file_is_compiled_again(toy):
    toy.run()
    (file,) = toy.cache.iterdir()
    file.write_bytes(file.read_bytes()[:-1])
    assert [toy.run(), toy.run()] == [(20, False), (20, True)]


def test_unlike_processors_never_share_a_file(toy, monkeypatch):
    toy.run()
    (first,) = toy.cache.iterdir()
    content = first.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr("numba.core.codegen.JITCPUCodegen.magic_tuple", lambda _: ("another",))
        assert toy.run() == (20, False)
    assert (first.read_bytes(), len(list(toy.cache.iterdir()))) == (content, 2)
    assert toy.run() == (20, True)


def test_a_folder_that_cannot_be_made_serves_no_stale_code_from_another(toy, caplog):
    toy.cache.write_text("a file in its way")
    assert toy.run() == (20, False)
    (toy.package / "constants.py").write_text("FACTOR = 3")
    assert toy.run() == (30, False)
    assert caplog.text.count("PILCHARD_CACHE") == 1
    assert not list(toy.package.rglob("*.nb?"))


def test_a_full_disk_is_a_warning_and_leaves_no_fragment(toy, monkeypatch, caplog):
    def fill(path, content):
        path.write_text("a fragment")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert toy.run() == (20, False)
    assert "No space left" in caplog.text
    assert not list(toy.cache.iterdir())
