"""Scenarios, peels and the other altered assessments."""

from itertools import pairwise

import numpy as np
import pytest
from sardine_bridge import bridge
from support.stocks import lognormal, simulate

import pilchard
from pilchard.inference.density import Density
from pilchard.models import alterations
from pilchard.models.build import build
from pilchard.runs.storage import assessment_of


def logp(assessment, point=None):
    density = Density(build(assessment)).with_free_f()
    point = density.start if point is None else point
    return density(point)[0], point


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "published"),
    [
        ("ignore-depm", 246_595),
        ("ignore-spotter", 1_625_193),
        ("weak-f-penalty", 1_361_620),
        ("coast-wide-depm", 1_368_373),
    ],
)
def test_scenarios_reproduce_table_16(scenario, published):
    result = pilchard.summary(
        pilchard.assess(pilchard.load("sardine-2006-published", scenario), mode=True)
    )
    assert result["converged"]
    assert result["biomass"]["median"] == pytest.approx(published, rel=0.06)


@pytest.mark.slow
def test_the_bridge_ends_at_the_recommended_model(tmp_path):
    steps, goal = list(bridge(tmp_path).values()), pilchard.load("sardine-2006")
    assert all((a.config, a.priors) != (b.config, b.priors) for a, b in pairwise(steps))
    expected, point = logp(goal)
    assert logp(steps[-1], point)[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
def test_a_run_keeps_its_scenarios(stock, tmp_path, no_figures):
    stock.priors["catchability"] = lognormal(0.3, 1) | {"trawl": lognormal(0.5, 1)}
    stock.model["scenarios"] = {
        "wide": {
            "model": {"fleets": {"fleet0": {"cv": 0.2}}},
            "priors": {"catchability": {"trawl": {"fixed": 0.4}}},
        }
    }
    pilchard.assess(stock.write(tmp_path / "inputs"), tmp_path / "run", mode=True)
    base = assessment_of(pilchard.open_run(tmp_path / "run"))
    wide = base.scenarios["wide"]
    assert (base.data["landings_cv"].max(), wide.data["landings_cv"].min()) == (0.05, 0.2)
    assert wide.priors["catchability"][("trawl",)].fixed == 0.4
    assert wide.config.fleets["fleet0"].composition.sample_size == 100


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"remove": ["surveys.trall"]}, "Did you mean 'trawl'"),
        ({"model": {"fleets": {"fleet0": {"cvs": 1}}}}, "unknown key 'cvs'"),
        ({"priors": {"natural_mortality": {"fixed": -1}}}, "impossible"),
        ({"priors": {"emigration_rate": {"fixed": 1}}}, "changes nothing"),
    ],
)
def test_a_bad_scenario_is_refused_before_any_fit(stock, tmp_path, scenario, message):
    stock.model["scenarios"] = {"odd": scenario}
    with pytest.raises(pilchard.InputError, match=f"(?s)scenarios.odd.*{message}"):
        pilchard.load(stock.write(tmp_path))


def test_a_peel_is_the_model_of_the_shorter_files(tmp_path):
    """Settings that are tied to the last year move, and later data cannot matter."""
    stock = simulate(years=14, drift=0.1)
    stock.model["recruitment"] = {
        "relative_sd": {"2000": 1, "last-1": 0.5, "last": 0.1},
        "reference_years": [2011, 2013],
    }
    blocks = [{"first_year": 2000}, {"first_year": 2005}, {"first_year": 2012}]
    stock.model["surveys"]["trawl"]["selectivity"]["blocks"] = blocks
    for name, column in (("landings", "landings"), ("indices", "index")):
        stock.tables[name].loc[stock.tables[name]["year"] > 2010, column] *= 50
    peel = alterations.through(pilchard.load(stock.write(tmp_path / "long")), 2010)
    stock.model["years"][1] = 2010
    stock.model["recruitment"]["reference_years"] = [2008, 2010]
    blocks.pop()
    short = pilchard.load(stock.write(tmp_path / "short"))
    assert (peel.config, peel.priors) == (short.config, short.priors)
    assert peel.data.equals(short.data)
    assert list(peel.data["recruitment_relative_sd"][-3:]) == [1, 0.5, 0.1]


def test_an_unknown_last_catch_moves_with_the_peel(stock, tmp_path):
    stock.model["fleets"]["fleet0"]["unfitted_years"] = [2011]
    for name in ("landings", "catch_at_age"):
        stock.tables[name] = stock.tables[name].query("year < 2011")
    peel = alterations.through(pilchard.load(stock.write(tmp_path)), 2008)
    assert peel.config.fleets["fleet0"].unfitted_years == [2008]
    assert list(peel.data["catch_sample_size"][0, -2:]) == [100, 0]


def test_a_hindcast_predicts_what_it_does_not_fit(stock, tmp_path):
    first, point = logp(alterations.predicting(pilchard.load(stock.write(tmp_path)), 2009))
    stock.tables["indices"].loc[9, "index"] *= 3
    for name in ("catch_at_age", "survey_at_age"):
        stock.tables[name].loc[stock.tables[name]["year"] == 2009, "count"] = 7
    changed = alterations.predicting(pilchard.load(stock.write(tmp_path)), 2009)
    assert logp(changed, point)[0] == pytest.approx(first, abs=1e-9)
    assert build(changed).model.coords["index_row"][-1] == "trawl 2009"


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["sardine-1997", "sardine-2006-depm", "anchovy-1993", "simulated-eggs"]
)
def test_other_kinds_of_model_can_be_cut(name):
    base = pilchard.load(name)
    year = base.config.years[1] - 2
    cut = alterations.predicting(base, year)
    assert np.isfinite(logp(cut)[0])
    assert cut.config.years[1] == year
    if base.eggs:
        assert max(cut.eggs.years) <= year
        assert "egg_coverage" not in alterations.without_eggs(base).priors


def test_a_hindcast_drops_the_pooled_sample_that_runs_into_its_year():
    base = pilchard.load("sardine-1997")
    assert base.data["catch_sample_size"].sel(year=1995).any()
    assert not alterations.predicting(base, 1996).data["catch_sample_size"].sel(year=1995).any()
