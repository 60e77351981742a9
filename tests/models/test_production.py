"""Surplus production, against its equations in plain loops, closed forms and other programs' fits."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import production
from support.production import inverse_gamma, surplus
from support.stocks import Evaluated

import pilchard
from pilchard.runs.storage import flat_draws

CATCH, INDEX, BIOMASS = production.simulate(3)


@pytest.mark.parametrize(
    ("form", "shape"), [("schaefer", 2), ("fox", 1), ("pella-tomlinson", None)]
)
def test_the_density_is_that_of_jabbas_equations(form, shape, tmp_path):
    settings = {"form": form, "fixed_index_sd": 0.2, "early": {"until": 1990, "sd": 0.01}}
    priors = {"process_sd": inverse_gamma(4, 0.01)}
    surveys = {"trawl": {"timing": 0.5}}
    model = Evaluated(
        production.write(tmp_path, CATCH, INDEX, priors, production=settings, surveys=surveys)
    )
    biomass, capacity, sd = model["biomass"], model["carrying_capacity"], model["process_sd"]
    grown = surplus(biomass, model["intrinsic_rate"], capacity, shape or model["production_shape"])
    expected = np.append(model["initial_depletion"] * capacity, biomass + grown - CATCH["catch"])
    sds = np.where(CATCH["year"] <= 1990, 0.01, sd)
    process = stats.norm.logpdf(np.log(biomass), np.log(expected[:-1]), sds).sum()
    assert model.terms["log_depletion"] == pytest.approx(process, rel=1e-6)
    assert model["next_biomass"] == pytest.approx(
        expected[-1] * np.exp(sd * model["next_process_error"])
    )
    np.testing.assert_allclose(model["f"], CATCH["catch"] / biomass)
    # The prior is of the variance, and the variable is the log of the SD.
    prior = stats.invgamma(4, scale=0.01).logpdf(sd**2) + np.log(2 * sd**2)
    assert model.terms["process_sd"] == pytest.approx(prior)
    middle = np.sqrt(biomass * np.append(biomass[1:], model["next_biomass"]))
    total = 0
    for at, name in enumerate(model.assessment.config.surveys):
        rows = INDEX[INDEX["index"] == name]
        seen = (middle if name == "trawl" else biomass)[rows["year"] - 1985]
        spread = np.sqrt(0.1**2 + 0.2**2 + model["index_extra_sd"][at] ** 2)
        total += stats.lognorm.logpdf(
            rows["value"], spread, 0, model["catchability"][at] * seen
        ).sum()
    assert model.terms["index"].sum() == pytest.approx(total)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("production")
    rule = {"f": "fmsy", "trigger": "0.5 bmsy"}
    pilchard.assess(production.write(place, harvest_rule=rule), place / "run", draws=600)
    return place / "run"


@pytest.fixture
def run(folder):
    return pilchard.open_run(folder)


def test_the_template_converges_on_its_truth_and_reports_how_much_its_priors_matter(folder):
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["converged"]
    msy = summary["reference_points"]["msy"]
    assert msy["lower"] < 10_000 < msy["upper"]
    assert not {"ssb", "recruitment"} & summary.keys()
    table = pd.read_csv(folder / "tables/summary.csv")
    assert table["year"].iloc[-1] == 2025
    inside = (table["biomass_lower"][:-1] < BIOMASS) & (table["biomass_upper"][:-1] > BIOMASS)
    assert inside.mean() > 0.9
    page = (folder / "report.html").read_text("utf-8")
    assert "How much the priors matter" in page
    assert "spawning" not in page.partition('id="inputs"')[0].lower()
    assert (folder / "figures/kobe.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.8, 1, 1.188, 2, 3.5])
def test_reference_points_have_their_closed_forms(shape, tmp_path):
    priors, settings = {"production_shape": {"fixed": shape}}, {"form": "pella-tomlinson"}
    run = pilchard.assess(production.write(tmp_path, priors=priors, production=settings), mode=True)
    r, capacity = (
        run["posterior"][name].item() for name in ("intrinsic_rate", "carrying_capacity")
    )
    bmsy = capacity * (np.exp(-1) if shape == 1 else shape ** (-1 / (shape - 1)))
    found = pilchard.reference_points(run).iloc[0][["fmsy", "ssb_msy", "msy", "unfished_ssb"]]
    np.testing.assert_allclose(found, [r / shape, bmsy, r / shape * bmsy, capacity], rtol=1e-5)


def test_a_projection_agrees_with_an_independent_simulation(run):
    names = "next_biomass", "intrinsic_rate", "carrying_capacity", "process_sd"
    biomass, r, capacity, sd = (flat_draws(run["posterior"][name]).repeat(10) for name in names)
    rng, expected = np.random.default_rng(0), []
    for _ in range(6):
        expected.append(np.quantile(biomass, (0.1, 0.5, 0.9)))
        biomass = (biomass + surplus(biomass, r, capacity, 2) - 4000) * rng.lognormal(0, sd)
    tables = pilchard.project(run, [4000, "rule", "ssb=bmsy"], years=5, simulations=len(sd))
    found = tables["projections"].query("option == 'catch=4000' and quantity == 'biomass'")
    np.testing.assert_allclose(found[["q10", "median", "q90"]], expected, rtol=0.015)
    points, rule = pilchard.reference_points(run).median(), tables["scenarios"].iloc[1]
    assert rule["f"] == pytest.approx(points["fmsy"], rel=1e-3)
    left = pilchard.project(run, ["mine"], rules={"mine": {"escapement": 30_000}}, years=3)
    assert left["decisions"]["ssb_median"][0] == pytest.approx(30_000, rel=1e-4)
    with pytest.raises(pilchard.InputError, match="no spawning or yield per recruit"):
        pilchard.project(run, ["spr=0.4"])
    noisy = pilchard.long_term_points(run).set_index("quantity")["median"]
    assert 0.7 * points["msy"] < noisy["stochastic_msy"] < points["msy"]


@pytest.mark.slow
def test_every_check_of_a_review_works(folder, run, tmp_path):
    pilchard.report(run, tmp_path, save=True)
    tables = pilchard.review(tmp_path, peels=1, hindcasts=1, self_tests=1, draws=400, workers=1)
    assert not tables["refits"]["problems"].str.startswith("Failed").any()
    card = tables["scorecard"]
    assert "failed" not in set(card["figure"])
    assert {"Retrospective (biomass)", "Index against index (trend)"} <= set(card["check"])
    assert pilchard.mse(run, simulations=20, years=5)["performance"]["catch"].min() >= 0


def test_an_uncertain_catch_is_estimated_and_a_foreign_fleet_keeps_its_share(tmp_path):
    catch = pd.concat(
        [CATCH.assign(fleet=name, catch=CATCH["catch"] / 2) for name in ("home", "abroad")]
    )
    fleets = {"home": {"known_catch": False, "cv": 0.1}, "abroad": {"directed": False}}
    run = pilchard.assess(production.write(tmp_path, catch, INDEX, fleets=fleets), mode=True)
    posterior = run["posterior"].to_dataset().squeeze()
    taken = (
        posterior["fleet_f"] * posterior["biomass"] / (CATCH["catch"].to_numpy() / 2)
    ).to_pandas()
    np.testing.assert_allclose(taken.loc["abroad"], 1)
    assert 1e-4 < np.abs(taken.loc["home"] - 1).max() < 0.1
    row = pilchard.project(run, [0], years=1)["scenarios"].iloc[0]
    assert row["f"] == pytest.approx(float(posterior["fleet_f"].sel(fleet="abroad")[-3:].mean()))


def test_the_defaults_do_not_depend_on_the_units(tmp_path):
    runs = [
        pilchard.assess(production.write(tmp_path / str(scale), catch, index), mode=True)
        for scale, catch, index in (
            (1, CATCH, INDEX),
            (
                2,
                CATCH.assign(catch=CATCH["catch"] / 1000),
                INDEX.assign(value=INDEX["value"] * 1e6),
            ),
        )
    ]
    np.testing.assert_allclose(runs[0]["posterior"]["f"], runs[1]["posterior"]["f"], rtol=1e-3)


@pytest.mark.parametrize(
    "index",
    [
        INDEX.rename(columns={"index": "survey", "value": "index"}).drop(columns="log_se"),
        INDEX.pivot(index="year", columns="index", values="value").reset_index(),
        INDEX.drop(columns="log_se").rename(columns=str.title),
    ],
    ids=["Pilchard's", "JABBA's", "capitals"],
)
def test_other_layouts_of_the_cpue_give_the_same_data(index, tmp_path):
    data = pilchard.load(production.write(tmp_path, CATCH, index)).data
    assert list(data["survey"]) == ["longline", "trawl"]
    np.testing.assert_allclose(
        data["index"].values[np.isfinite(data["index"].values)], INDEX["value"]
    )
    assert np.nanmax(data["index_cv"]) == 0


def test_a_misspelt_series_is_pointed_out(tmp_path):
    index = INDEX.reset_index(drop=True)
    index.loc[0, "index"] = "longlin"
    notes = pilchard.load(production.write(tmp_path, CATCH, index)).notes
    assert any("'longlin' has one value" in note for note in notes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"catch": CATCH.drop(index=5)}, "in 1990: landings are missing"),
        ({"catch": CATCH.assign(catch=CATCH["catch"].shift())}, "in 1985: landings are missing"),
        ({"index": INDEX.head(2)}, "cannot show a trend"),
        ({"index": INDEX.assign(log_se=[np.nan] + [0.1] * (len(INDEX) - 1))}, "the CV is missing"),
        ({"index": INDEX.assign(cv=0.1)}, "has a cv and a log_se"),
        ({"ages": [1, 5]}, "key ages: a surplus production model has no such setting"),
        ({"surveys": {"trawl": {"selectivity": {}}}}, "surveys.trawl.selectivity"),
        ({"production": {"leave_out": ["trawll"]}}, "Did you mean 'trawl'"),
        ({"harvest_rule": {"kind": "40:10"}}, "no spawning per recruit"),
    ],
)
def test_bad_input_names_its_remedy(changes, message, tmp_path):
    with pytest.raises(pilchard.InputError, match=message):
        pilchard.load(production.write(tmp_path, **changes))


@pytest.mark.slow
@pytest.mark.parametrize("name", production.PUBLISHED)
def test_the_posterior_is_that_of_jabba_stan_and_jags(name, reference_stocks, tmp_path):
    """JABBA's stored run has about 140 effective draws of r, so the swordfish's r is set beside the rerun in
    JAGS that its notes give."""
    run = pilchard.assess(
        production.reference(reference_stocks, name, tmp_path, **production.PUBLISHED[name])
    )
    assert run.attrs["converged"]
    points = pilchard.reference_points(run).median()
    found = [
        points["unfished_ssb"],
        run["posterior"]["intrinsic_rate"].median(),
        points["ssb_over_ssb_msy"],
    ]
    *theirs, msy = (
        (265.3, 0.295, 0.6494, 19.58) if "albacore" in name else (111_469, 0.385, 0.747, 13_978)
    )
    np.testing.assert_allclose(found, theirs, rtol=0.05)
    assert points["msy"] == pytest.approx(msy, rel=0.02)
