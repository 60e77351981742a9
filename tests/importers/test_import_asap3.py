import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import numpy_model
from support.asap3_sample import FIELDS, text
from support.damage import damage
from support.stocks import Evaluated

import pilchard
from pilchard.importers.asap3.translation import draft_asap3

CONVERGED = [
    "snemayt-wham-ex1", "snemayt-2012", "bluefish", "black-sea-bass-north", "gb-haddock",
    "butterfish", "mackerel", "atlantic-herring",
]  # fmt: skip


def imported(tmp_path, content):
    (tmp_path / "input.dat").write_text(content)
    return pilchard.import_asap3(tmp_path / "input.dat", tmp_path / "out")


@pytest.mark.parametrize("name", [*CONVERGED, "pollock"])
def test_mode_matches_asap3(reference_stocks, tmp_path, name):
    folder = reference_stocks / "asap3" / name
    run = pilchard.assess(pilchard.import_asap3(folder / "input.dat", tmp_path), mode=True)
    theirs = pd.read_csv(folder / "asap3_estimates.csv")
    ours = run["posterior"].to_dataset().squeeze()
    assert pilchard.summary(run)["converged"]
    np.testing.assert_allclose(ours["ssb"], theirs["ssb"], rtol=0.02)
    # Where the catch is barely known, the prior added to F's steps moves F by a few percent.
    known = (run["constant_data"]["landings_cv"].min("fleet") < 0.4).values
    np.testing.assert_allclose(ours["f"][known], theirs["f_report"][known], rtol=0.02)
    np.testing.assert_allclose(ours["f"], theirs["f_report"], rtol=0.1)


def sigma(cv):
    return np.sqrt(np.log1p(np.square(cv)))


def asap3_data_terms(model):
    """ASAP3's objective for the sample's observations, from the file's own fields, less constants."""
    fields = {name: np.array(value) for name, value in FIELDS.items()}
    ages = np.arange(1, 5)
    rising = numpy_model.logistic(
        ages, model["selectivity_midpoint"][:, None], model["selectivity_width"][:, None]
    )
    dome = rising[1] * (
        1
        - numpy_model.logistic(
            ages, model["selectivity_falling_midpoint"], model["selectivity_falling_width"]
        )
    )
    curves = np.array([model["selectivity_at_age"], rising[0] / rising[0].max(), dome / dome.max()])
    gear = curves[fields["blocks"] - 1]
    caught = np.exp(model["log_f"]).reshape(2, 6, 1) * gear
    landed = caught * (1 - fields["released"])
    dead = caught * fields["released"] * 0.5
    z = fields["M"] + landed.sum(axis=0) + dead.sum(axis=0)
    numbers = numpy_model.project(
        model["recruitment"], model["initial_numbers"], fields["M"], z - fields["M"]
    )
    mean, weights = numpy_model.baranov(numbers, 1, z), fields["weights"]
    total = 0.0

    def add(observed, predicted, cv, weight, counts, amounts, size):
        nonlocal total
        total += weight * np.sum(np.log(observed / predicted) ** 2) / (2 * sigma(cv) ** 2)
        total -= size * np.sum(
            counts
            / counts.sum(axis=1, keepdims=True)
            * np.log(amounts / amounts.sum(axis=1, keepdims=True))
        )

    for table, f, weight, first, emphasis, size in (
        (fields["catch"][0], landed[0], weights[0], 0, 1, 30),
        (fields["catch"][1], landed[1], weights[1], 1, 3, 30),
        (fields["discards"][0], dead[0], weights[1], 0, 1, 10),
    ):
        fish = (f * mean)[:, first:]
        add(
            table[:, -1],
            np.sum(fish * weight[:, first:], axis=1),
            0.1,
            emphasis,
            table[:, first:-1],
            fish,
            size,
        )
    seen = np.array([0, 1, 3, 4, 5])
    q = model["index_catchability"].reshape(2, 5)
    first, second = fields["index data"][:2, seen]
    fish = (mean * gear[1])[seen]
    add(
        first[:, 1],
        q[0] * np.sum(fish * weights[1][seen], axis=1),
        0.3,
        1,
        first[:, 3:-1],
        fish,
        25.5,
    )
    fish = (numbers * np.exp(-z * 6.5 / 12) * rising[2] / rising[2].max())[seen, 1:]
    add(
        second[:, 1],
        q[1] * fish.sum(axis=1),
        0.3,
        2,
        second[:, 4:-1],
        fish * weights[0][seen, 1:],
        25.5,
    )
    ssb = np.sum(numbers * np.exp(-0.25 * z) * fields["maturity"] * weights[1], axis=1)
    return total, ssb


@pytest.mark.slow
def test_rare_options_give_asap3s_objective(tmp_path):
    model = Evaluated(imported(tmp_path, text()))
    gaps = []
    for shift in np.random.default_rng(0).normal(0, 0.1, (3, model.density.size)):
        model.move(model.natural + shift)
        objective, ssb = asap3_data_terms(model)
        np.testing.assert_allclose(model["ssb"], ssb)
        gaps.append(
            objective
            + sum(
                model.terms[name].sum() for name in ("landings", "discards", "index", "composition")
            )
        )
    assert np.ptp(gaps) < 1e-6


def test_penalties_become_priors_and_omissions_are_listed(tmp_path):
    assessment = pilchard.load(imported(tmp_path, text()))
    priors, config = assessment.priors, assessment.config
    assert [config.label(name) for name in config.sources] == [
        "Otter trawl",
        "=Gill/net",
        "Spring",
        "Spring",
    ]
    sd = priors["recruitment_sd"][()].fixed * assessment.data["recruitment_relative_sd"]
    np.testing.assert_allclose(sd, sigma([0.5, 0.5, 0.6, 0.6, 100, 0.2]) / 2**0.5)
    assert priors["f_step_sd"][("otter_trawl",)].fixed == pytest.approx(sigma(0.6) / 0.5**0.5)
    assert priors["f_step_sd"][("gill_net",)].reason.startswith("Added on import")
    assert priors["catchability_step_sd"][("spring",)].fixed == pytest.approx(sigma(0.2) / 2)
    assert priors["steepness"][()].log_sd == pytest.approx(sigma(0.3))
    assert config.initial.penalty_centre == [400, 300, 200, 100]
    assert (config.reporting.f_ages, config.reporting.f_weighting) == ((2, 3), "biomass")
    listed = (tmp_path / "out/data/imported/README.md").read_text()
    assert "Index old: it is switched off" in listed
    assert "Projection" in listed


@pytest.mark.slow
def test_fecundity_constants_and_parameters_that_are_not_estimated(tmp_path):
    content = text(
        fecundity_option=1,
        maturity=np.full((6, 4), 2500),
        constants=1,
        phases=[-1, -1, 1, -1, -1, -1, -1, -1],
        catch_lambdas=[[1, 0], [0, 0]],
    )
    model = Evaluated(imported(tmp_path, content))
    survivors = model["numbers"] * np.exp(-0.25 * (model["f_at_age"] + FIELDS["M"]))
    np.testing.assert_allclose(model["ssb"], 2500 * survivors.sum(axis=1))
    assert model["numbers"][0, 1:].tolist() == [300, 200, 100]
    assert model.terms["asap_recruitment"] == pytest.approx(
        -2 * np.log(model["expected_recruitment"]).sum()
    )
    assert len(model.terms["landings"]) == 6
    assert "discards" not in model.terms


@pytest.mark.slow
def test_command_prints_the_omissions_and_never_overwrites(tmp_path, command):
    (tmp_path / "input.dat").write_bytes(text().replace("\n", "\r\n").encode("utf-16"))
    arguments = "import", "asap3", tmp_path / "input.dat", "--out", tmp_path / "out"
    assert "Not carried over" in command(*arguments).stdout
    again = command(*arguments)
    assert (again.returncode, "already exists" in again.stderr) == (2, True)


NUMBERS = [found.span() for found in re.finditer(r"(?m)(?:^|(?<=  ))-?\d[\d.e+-]*", text())]


@given(st.sampled_from(NUMBERS), st.sampled_from(["cut", "lose", "repeat", "garble"]))
def test_a_truncated_or_shifted_file_gives_a_located_error(tmp_path, span, fault):
    before = text()[: span[0]]
    number = text()[slice(*span)]
    after = text()[span[1] :]
    damaged = {
        "cut": before,
        "lose": before + after,
        "repeat": f"{before}1 {number}{after}",
        "garble": f"{before}1o{after}",
    }
    (tmp_path / "input.dat").write_text(damaged[fault])
    with pytest.raises(pilchard.InputError, match=r"input\.dat(, line \d+|: the file ends)"):
        draft_asap3(tmp_path / "input.dat")


@pytest.mark.slow
@given(st.sampled_from(NUMBERS), st.sampled_from(["0", "-1", "-999", "0.5", "3", "1e8"]))
def test_any_one_changed_value_imports_or_is_refused(tmp_path_factory, span, value):
    try:
        model = imported(
            tmp_path_factory.mktemp("case"), text()[: span[0]] + value + text()[span[1] :]
        )
    except pilchard.InputError as error:
        assert "input.dat" in str(error)
    else:
        assert model.is_file()


@pytest.mark.slow
def test_first_year_f_stays_in_the_first_year_of_a_late_fleet(tmp_path):
    catch = np.array(FIELDS["catch"])
    catch[1, :2] = 0
    model = Evaluated(imported(tmp_path, text(catch=catch, phases=[-1, 2, 2, 2, 1, 3, 1, 3])))
    assert model["fleet_f"][1, 0] == pytest.approx(0.1)
    assert "gill_net 2003" in model.density.model.coords["fleet_year"]


@pytest.mark.slow
def test_a_damaged_file_gives_a_model_or_an_input_error(tmp_path_factory):
    outcomes = set()
    for seed in range(40):
        try:
            imported(tmp_path_factory.mktemp("case"), damage(text(), np.random.default_rng(seed)))
            outcomes.add("imported")
        except pilchard.InputError as error:
            assert "input.dat" in str(error)
            outcomes.add("refused")
    assert outcomes == {"imported", "refused"}


@pytest.mark.parametrize(
    ("separator", "decimal"), [(",", "."), (";", ","), ("\t", ","), ('"\t"', ".")]
)
def test_a_file_saved_from_a_spreadsheet(tmp_path, separator, decimal):
    quote = '"' * ('"' in separator)
    rows = [
        row if row[0] == "#" else row.replace(".", decimal).replace("  ", separator)
        for row in text().splitlines()
    ]
    drafts = []
    for content in (text(), "".join(f"{quote}{row}{separator}{quote}\r\n" for row in rows)):
        (tmp_path / "input.dat").write_text(content, "utf-8-sig", newline="")
        drafts.append(draft_asap3(tmp_path / "input.dat").files())
    assert drafts[0] == drafts[1]


@pytest.mark.parametrize("version", ["4.0", "2.0"])
def test_another_version_is_named(tmp_path, version):
    with pytest.raises(
        pilchard.InputError, match=f"line 1: this is an ASAP version {version[0]} file"
    ):
        imported(tmp_path, text().replace("VERSION 3.0", f"VERSION {version}"))


def test_an_index_that_borrows_from_a_discarding_fleet_counts_all_fish_caught(tmp_path):
    config = pilchard.load(imported(tmp_path, text(index_fleet=[1, 2, -1]))).config
    assert [survey.selectivity.counts for survey in config.surveys.values()] == ["caught", None]


def test_sections_that_are_not_fitted_and_tables_that_disagree_are_listed(tmp_path):
    catch, sizes = np.array(FIELDS["catch"]), np.array(FIELDS["sample sizes"])
    catch[0, :, -1] = (catch[0, :, :-1] * FIELDS["weights"][0]).sum(axis=1) * [1, 1, 1, 10, 1, 1]
    sizes[0, :2, 1] = 0
    content = text(
        catch=catch,
        sample_sizes=sizes,
        weight_tables=3,
        weights=FIELDS["weights"][[0, 1, 1]],
        blocks=[[1] * 6, [3] * 6],
        index_switches=[[1, 0.5, 0], [1, 1, 0]],
        maturity=FIELDS["maturity"][:, ::-1],
    )
    imported(tmp_path, content + "#$One name too many\n7\n")
    listed = (tmp_path / "out/data/imported/README.md").read_text()
    for note in (
        "Fleet 2, as fleet_2: total catch in 2001-2006; catch at age in 2003-2006.",
        "The catch at age of fleet_2 in 2001-2002, which ASAP3 does not fit",
        "The age compositions of index_1 in 2003,",
        "The age compositions of index_2 in 2001-2006,",
        "Weight table 3: nothing",
        "Selectivity block 2: no fleet",
        "has 0.5, which is cut to a whole number",
        "ends with 6 names, for 5 fleets and indices",
        "since they follow the closing -23456",
        "Maturity in the file",
        "but 0.1 times in 2004",
    ):
        assert note in listed
