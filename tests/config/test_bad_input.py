"""Bad input is refused with its file, its place and a remedy."""

import subprocess
import sys

import pytest

import pilchard

MODEL, PRIORS = "models/sardine-2006.toml", "priors/sardine-2006.toml"
LANDINGS, AGES, INDICES, WEIGHT, COVARIATES = (
    f"data/sardine-2006/{name}.csv"
    for name in ("landings", "catch_at_age", "indices", "fishery_weight", "covariates")
)


@pytest.fixture
def edit(tmp_path):
    model = pilchard.init(tmp_path)

    def replace(file, old, new):
        text = (tmp_path / file).read_text("utf-8")
        assert old in text
        (tmp_path / file).write_text(text.replace(old, new, 1), "utf-8")
        return model

    return replace


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        (LANDINGS, "fleet,landings", "fleet,catch", ["row 1", "no column 'landings'", "rename"]),
        (LANDINGS, "1990,california,5855.6\n", "", ["'california' in 1990", "with 0"]),
        (LANDINGS, "248.2", "", ["'california' in 1983", "missing"]),
        (LANDINGS, "248.2", "-248.2", ["row 3, column 'landings'", "at least 0"]),
        (LANDINGS, "248.2", "inf", ["row 3", "not a number"]),
        (LANDINGS, "248.2", "2,48.2", ["row 3", "4 cells"]),
        (LANDINGS, "1983,california", "1982,California", ["row 3", "repeats", "row 2"]),
        (LANDINGS, "1983,california", "1983,califronia", ["row 3", "Did you mean 'california'"]),
        (AGES, "1982,california,1,880,38\n", "", ["no entry at age 1 in 1982"]),
        (AGES, "1982,california,1,880,38", "1982,california,1,880,40", ["row 3", "sample_size"]),
        (AGES, "1982,california,5,", "1982,california,7,", ["row 7", "age 7 is outside"]),
        (AGES, "1982,california,5,", "1982,california,6,", ["no entry at age 5 in 1982"]),
        (INDICES, "7659,0.51", "7659,", ["'depm' in 1985", "surveys.depm.cv"]),
        (INDICES, "7659,", "0,", ["row 2", "lognormal", "a small value", "leave the year out"]),
        (INDICES, "7659,", "-99,", ["row 2", "above 0", "missing value, leave the cell blank"]),
        (AGES, "1,880,", "1,-1,", ["row 3", "missing value, leave the cell blank"]),
        (LANDINGS, "248.2", "#DIV/0!", ["row 3", "spreadsheet's error"]),
        (LANDINGS, "248.2", "(248.2)", ["row 3", "negative or provisional"]),
        (LANDINGS, "248.2", "1.#INF", ["row 3", "not a number"]),
        (LANDINGS, "248.2", "248\u00b2", ["row 3", "not a number"]),
        (MODEL, "[1982, 2006]", "[1982]", ["key years", "value 2 is required"]),
        (MODEL, "[1982, 2006]", "[1982, 1990, 2006]", ["key years", "has 3 values; the limit is 2"]),
        (MODEL, "[1982, 2006]", '"1982-2006"', ["key years", "a list in square brackets"]),
        (MODEL, "lag = 1", "lag = 1.5", ["key recruitment.lag", "a whole number, not 1.5"]),
        (MODEL, "cv = 0.05", "cv = 0,05", ["cv = 0,05", "decimal point"]),
        (MODEL, '"beverton-holt"', "\u201cricker\u201d", ["straight quotes"]),
        (WEIGHT, "1982,1,0.118\n", "", ["year 1982, age 1", "missing"]),
        (COVARIATES, "2006,pier_temperature,18.11\n", "", ["'pier_temperature' in 2006"]),
        (MODEL, "spawning_time", "spawing_time", ["key biology", "Did you mean 'spawning_time'"]),
        (MODEL, "[1982, 2006]", "[1982, 2006", ["not valid TOML", "line"]),
        (MODEL, "[1982, 2006]", "[1982, 9006]", ["2 to 500 years"]),
        (MODEL, '"beverton-holt"', '"beverton"', ["key recruitment.curve", "'beverton-holt'"]),
        (MODEL, "cv = 0.05", "cv = -1", ["key fleets.california.cv", "above 0"]),
        (MODEL, "cutoff = 150_000", "cutoff = true", ["key harvest_rule", "cutoff"]),
        (MODEL, "lag = 1", "lag = 0", ["key recruitment.lag", "own parents"]),
        (MODEL, '"maturity.csv"', "[0, 1]", ["key biology.maturity", "2 values for 6 ages"]),
        (MODEL, '"maturity.csv"', '"mature.csv"', ["key biology.maturity", "no file"]),
        (MODEL, "surveys.depm", "surveys.dpem", ["key surveys.dpem", "no observations"]),
        (MODEL, "format_version = 1", "format_version = 99", ["Upgrade"]),
        (MODEL, "minimum = 0.05", "minimun = 0.05", ["harvest_rule.fraction", "'minimum'"]),
        (PRIORS, "[steepness]", "[stepness]", ["key stepness", "Did you mean 'steepness'"]),
        (PRIORS, "lower = 0.2\n", "", ["key steepness", "impossible", "between 0.2 and 1"]),
        (PRIORS, "sd = 0.18", "sd = 0.5", ["key steepness", "no beta"]),
        (PRIORS, "\nfixed = 0.4", "\nfixed = -0.4", ["key natural_mortality", "impossible"]),
        (PRIORS, "\nfixed = 0.4", "\nfixed = nan", ["key natural_mortality.fixed", "finite"]),
        (PRIORS, "cv = 0.3", "sd = 0.3", ["key catchability.depm", "no 'sd'"]),
        (PRIORS, "\n[catchability.depm]", "\n[catchability.dpem]", ["Did you mean 'depm'"]),
        (PRIORS, "\n[catchability.depm]", "\n[catchability.spotter]", ["catchability.depm", "needs a prior"]),
        (PRIORS, "0.03, 0]", "0.03]", ["selectivity_at_age.spotter.fixed", "5 values"]),
    ],
)  # fmt: skip
def test_error_names_the_file_place_and_remedy(edit, file, old, new, expected):
    with pytest.raises(pilchard.InputError) as caught:
        pilchard.load(edit(file, old, new))
    for part in (file.split("/")[-1], *expected):
        assert part in str(caught.value)


def test_too_many_fleets_are_counted_and_not_listed(stock, tmp_path):
    stock.model["fleets"] = {f"fleet{n}": {} for n in range(101)}
    with pytest.raises(
        pilchard.InputError, match=r"fleets: has 101 fleets; the limit is 100\. Give fewer.$"
    ):
        pilchard.load(stock.write(tmp_path))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"beverton-holt"', '"Beverton Holt"'),
        ("lag = 1", "lag\u00a0=\u00a01"),
        ("minimum = 0.05", 'minimum = "0.05"'),
    ],
)
def test_a_setting_with_only_one_meaning_is_read(edit, old, new):
    assert pilchard.load(edit(MODEL, old, new)).config == pilchard.load("sardine-2006").config


@pytest.mark.parametrize("verb", ["check", "assess"])
def test_command_exits_2_without_a_traceback_or_output(edit, command, tmp_path, verb):
    done = command(verb, edit(LANDINGS, "248.2", "-1"), cwd=tmp_path)
    assert done.returncode == 2
    assert "landings.csv, row 3" in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "reports").exists()


def test_checking_does_not_import_pymc():
    code = "import sys, pilchard; pilchard.check('sardine-2006'); print('pymc' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("file", "old", "new", "note"),
    [
        (MODEL, "[1982, 2006]", "[1982, 2004]", "2005-2006 are outside"),
        (INDICES, "1985,depm", "1985,sonar", "'sonar' is not in"),
        (INDICES, "7659,0.51", "7659,51", "CV of 3 or more in 1985"),
        (WEIGHT, "1982,2,0.128", "1982,2,128", "Check the units"),
    ],
)
def test_what_is_set_aside_or_suspect_is_noted(edit, file, old, new, note):
    assert pilchard.check(edit(file, old, new))["notes"]["note"].str.contains(note).any()


def test_init_never_overwrites(tmp_path):
    model = pilchard.init(tmp_path)
    model.write_text("mine")
    with pytest.raises(pilchard.InputError, match="already exists"):
        pilchard.init(tmp_path)
    assert model.read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize("name", pilchard.bundled_models())
def test_init_gives_the_same_inputs_as_the_bundled_model(tmp_path, name):
    assert pilchard.load(pilchard.init(tmp_path, name)).digests == pilchard.load(name).digests
