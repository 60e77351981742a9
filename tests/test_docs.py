import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import tomlkit
from support import asap3_sample, lowestoft_sample, production, ss3_sample
from support.logbooks import logbooks
from typer.testing import CliRunner

import pilchard
from pilchard.cli import app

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


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "printed"), [("runs", "152563.8"), ("guide", "higher M"), ("own-terms", "f in 2004")]
)
def test_python_examples_run(page, printed, capsys):
    exec("\n".join(blocks(f"docs/{page}.md", "python")), {})
    assert printed in capsys.readouterr().out


def test_toml_examples_are_accepted(tmp_path):
    model = pilchard.init(tmp_path)
    model.write_text(model.read_text() + blocks("docs/review.md", "toml")[0])
    assert list(pilchard.load(model, "no-spotter").config.surveys) == ["depm"]
    priors = tomllib.loads(blocks("docs/reference.md", "toml")[0])
    file = tmp_path / "priors/sardine-2006.toml"
    file.write_text(tomlkit.dumps(tomllib.loads(file.read_text()) | priors))
    assert pilchard.load(model).priors["catchability"][("spotter",)].median == 0.01


def test_the_time_varying_example_is_accepted(tmp_path):
    model = pilchard.init(tmp_path, "sardine-2024")
    settings = tomllib.loads(model.read_text()) | {"scenarios": {}}
    del settings["varying"]["catchability"]
    settings["varying"] |= tomllib.loads(blocks("docs/model.md", "toml")[0])["varying"]
    model.write_text(tomlkit.dumps(settings))
    priors = tmp_path / "priors/sardine-2024.toml"
    text = re.sub(
        r"\[block_value.catchability.*\n.*",
        "[block_value.new_vessel]\nfixed = 0.1",
        priors.read_text(),
    )
    priors.write_text(text)
    assert ("new_vessel",) in pilchard.load(model).priors["parameter_deviation_sd"]


def test_the_examples_of_a_rule_and_of_jabbas_settings_are_accepted(tmp_path, sardine_run):
    settings, priors = map(tomllib.loads, blocks("docs/surplus-production.md", "toml"))
    settings["production"]["max_depletion"] = 1.1
    assert pilchard.load(production.write(tmp_path, priors=priors, **settings)).priors["process_sd"]
    exec(blocks("docs/advice.md", "python")[0], functions := {})
    rules = tomllib.loads(blocks("docs/advice.md", "toml")[0]) | {"mine": functions["cautious"]}
    table = pilchard.project(sardine_run.copy(), [0], rules=rules, years=1, simulations=50)[
        "scenarios"
    ]
    assert len(table) == 9
    assert table["catch"][1:].min() > 0


def test_the_state_space_example_is_accepted(tmp_path):
    model = pilchard.init(tmp_path, "simulated-state-space")
    example = tomllib.loads(blocks("docs/state-space.md", "toml")[0])
    model.write_text(tomlkit.dumps(tomllib.loads(model.read_text()) | example))
    assert ("older",) in pilchard.load(model).priors["observation_sd"]


@pytest.mark.slow
def test_a_curve_and_a_likelihood_are_added_as_the_manual_says(stock, tmp_path):
    """Each snippet runs in its own module, before anything else is imported."""
    curve, likelihood = blocks("docs/architecture.md", "python")
    stock.model["recruitment"]["curve"] = "cushing"
    stock.model["fleets"]["fleet0"]["composition"]["likelihood"] = "root"
    code = f"""
from pilchard.equations import likelihoods, stock_recruit
exec({curve!r}, vars(stock_recruit))
exec({likelihood!r}, vars(likelihoods))
import pilchard
run = pilchard.assess({str(stock.write(tmp_path))!r}, draws=100)
checks = pilchard.review(run, peels=0, hindcasts=0, leave_out=False, self_tests=0)
assert checks["sample_sizes"]["model"][0] < 100
assert pilchard.reference_points(run)["fmsy"].median() > 0
assert "composition_concentration" in run["posterior"]
"""
    subprocess.run([sys.executable, "-c", code], check=True)


# Added to the manual's commands, to keep them short.
BRIEF = {
    "assess": "--draws 20 --tune 20",
    "depm": "--draws 20 --tune 20",
    "review": "--peels 0 --hindcasts 0 --no-leave-out --no-scenarios --self-tests 0",
    "project": "--years 2 --futures 100",
    "mse": "--futures 20 --years 5",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "pages",
    [
        ["README.md"],
        ["docs/guide.md"],
        ["docs/own-terms.md"],
        ["docs/state-space.md"],
        ["docs/ss3.md"],
        ["docs/surplus-production.md"],
        ["docs/review.md", "docs/advice.md", "docs/exports.md"],
        ["docs/egg-surveys.md", "docs/raw-records.md"],
    ],
    ids=lambda pages: pages[0],
)
def test_commands_run(pages, tmp_path, monkeypatch, request, no_figures):
    """In order, in a folder with the files that they name."""
    monkeypatch.chdir(tmp_path)
    if "docs/review.md" in pages:
        thinned = request.getfixturevalue("sardine_run").isel(draw=slice(100))
        pilchard.report(thinned, "reports/sardine-2006", save=True)
    Path("mine.py").write_text(blocks("docs/own-terms.md", "python")[0].partition("run = ")[0])
    Path("stock.dat").write_text(asap3_sample.text())
    Path("rules.toml").write_text(blocks("docs/advice.md", "toml")[0])
    lowestoft_sample.write(Path("her-data"), lowestoft_sample.FILES)
    ss3_sample.write(Path("ss3-model"))
    logbooks(Path("flights.csv"))
    Path("fish.csv").write_text(
        "year,month,fleet,age,weight\n2000,7,seine,4,0.1\n2000,7,seine,6,0.2\n"
    )
    Path("monthly_landings.csv").write_text("year,month,fleet,landings\n2000,7,seine,50\n")
    lines = [line for page in pages for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("pilchard ")
    ]
    assert commands
    for command in commands:
        done = CliRunner().invoke(
            app, command + BRIEF.get(command[0], "").split(), catch_exceptions=False
        )
        assert done.exit_code in (0, 3), (command, done.output)
