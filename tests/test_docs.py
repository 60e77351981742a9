import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_reference_page_matches_the_schema():
    current = subprocess.check_output(
        [sys.executable, ROOT / "docs" / "make_reference.py"], text=True
    )
    assert (ROOT / "docs" / "reference.md").read_text("utf-8") == current, "run: make reference"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_python_example_runs(capsys):
    exec(
        re.findall(
            r"```python\n(.*?)```", (ROOT / "docs" / "runs.md").read_text("utf-8"), re.DOTALL
        )[0],
        {},
    )
    assert "152563.8" in capsys.readouterr().out
