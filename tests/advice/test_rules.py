"""The general harvest rule and its named settings, against the councils' and ICES's own figures."""

import numpy as np
import pytest
from support.stocks import bundled_mode
from typer.testing import CliRunner

import pilchard
from pilchard.advice.harvest import apply_rule, cut_back
from pilchard.cli import app
from pilchard.config.harvest_rules import HarvestRule, SigmaBuffer
from pilchard.runs.storage import flat_draws


def sardine(kind, biomass, **settings):
    return apply_rule(HarvestRule(kind=f"sardine-{kind}", **settings), np.array(biomass), np.nan)


def test_the_sardines_limits_are_those_of_the_federal_rules():
    """The published Emsy is rounded to 0.163 and 0.177, which these temperatures give."""
    for biomass, temperature, buffer, ofl, abc, acl in (
        (58_614, 15.6, 0.722, 8312, 6005, 0.05 * 58_614),
        (30_158, 15.69, 0.852, 4645, 3957, 2200),
    ):
        assert sardine("ofl", biomass, temperature=temperature) == pytest.approx(ofl, rel=2e-3)
        inputs = {"temperature": temperature, "buffer": buffer}
        assert sardine("abc", biomass, **inputs) == pytest.approx(abc, rel=2e-3)
        assert sardine("acl", biomass, **inputs) == pytest.approx(acl)
        assert sardine("guideline", biomass, temperature=temperature) == 0
    assert sardine("guideline", 832_706, fraction=0.15) == pytest.approx(89_093, abs=1)


def test_the_sardines_acl_and_guideline_change_at_their_tiers():
    warm, biomass = {"temperature": 17, "buffer": 0.9}, [10_000, 50_000, 50_001, 149_999, 150_000]
    abc = sardine("abc", biomass, **warm)
    expected = [min(2200, abc[0]), 2200, 2500.05, 7499.95, abc[-1]]
    np.testing.assert_allclose(sardine("acl", biomass, **warm), expected)
    guideline = sardine("guideline", [250_000, 5e6], temperature=17)
    np.testing.assert_allclose(guideline, [100_000 * 0.2 * 0.87, 200_000])
    assert sardine("guideline", 250_000, temperature=13) == pytest.approx(100_000 * 0.05 * 0.87)
    assert sardine("ofl", 250_000, temperature=13) == 0


@pytest.mark.slow
def test_the_bundled_sardine_reports_its_ofl_abc_and_acl():
    rules = pilchard.summary(bundled_mode("sardine-2024"))["rules"]
    found = [rules[name]["median"] for name in ("OFL", "ABC", "ACL", "Harvest guideline")]
    assert found == pytest.approx([8312, 6005, 0.05 * 58_614, 0], rel=1e-3)
    assert {each["year"] for each in rules.values()} == {2024}


@pytest.mark.slow
def test_the_collapsed_sardines_depletion_comes_with_a_caution():
    cautions = pilchard.summary(bundled_mode("sardine-2024"))["cautions"]
    assert any("of the largest SSB in the assessment" in each for each in cautions)


@pytest.mark.usefixtures("no_figures")
def test_a_rule_of_that_name_is_the_only_ofl_or_abc(stock, tmp_path):
    stock.model["rules"] = {"OFL": {"fraction": 0.1}}
    pilchard.assess(stock.write(tmp_path), tmp_path / "run", mode=True)
    command = ["project", str(tmp_path / "run"), "--years", "1", "--simulations", "50"]
    printed = CliRunner().invoke(app, command, catch_exceptions=False).stdout
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert "Not by your rules" in printed and "(the ABC)" not in printed
    assert "does not follow your rules" in page and "overfishing limit (OFL)" not in page


def test_the_ramps_give_the_published_factors():
    assert cut_back(HarvestRule(kind="40:10"), np.array([0.05, 0.25, 0.4, 0.67])) == pytest.approx(
        [0, 0.8, 1, 1]
    )
    saithe = HarvestRule(f=0.316, trigger=180_770)
    assert 0.316 * cut_back(saithe, 162_200) == pytest.approx(0.283, abs=6e-4)
    b40 = {"b40%": 112_182, "0.05 b40%": 0.05 * 112_182, 0: 0}
    atka = 0.60874 * cut_back(HarvestRule(kind="tier-3"), 103_547, b40.get)
    assert atka == pytest.approx(0.5594, abs=5e-5)


def test_the_pacific_councils_buffers():
    table = {0.45: [0.939, 0.935, 0.882, 0.778], 0.4: [0.881, 0.873, 0.776, 0.602]}
    for p_star, buffers in table.items():
        found = [SigmaBuffer(p_star=p_star, sigma=s).factor(1) for s in (0.5, 0.5375, 1, 2)]
        assert found == buffers
    petrale = SigmaBuffer(p_star=0.45, sigma=0.5, rate=0.075)
    assert [petrale.factor(year - 2023) for year in (2025, 2034)] == [0.935, 0.896]
    assert petrale.factor(100) == 0.778


def tried(run, rule, **settings):
    """The rule's row of the scenario table, and all the tables."""
    tables = pilchard.project(run, ["mine"], rules={"mine": rule}, **{"years": 1} | settings)
    return tables["scenarios"].iloc[0], tables


def median(tables, quantity, year):
    return tables["projections"].query("quantity == @quantity and year == @year")["median"].item()


@pytest.fixture
def run(state_space_run):
    return state_space_run.copy()


@pytest.fixture(scope="module")
def unfished(state_space_run):
    """The median SSB after a year with no catch."""
    return pilchard.project(state_space_run.copy(), [0], years=1)["scenarios"]["ssb"].item()


def test_the_ices_rule_cuts_one_f_by_the_median_ssb_of_the_advice_year(run, unfished):
    trigger = 2 * unfished
    rule = {"kind": "ices", "f": 0.3, "trigger": trigger, "escapement": 1}
    row, tables = tried(run, rule, intermediate="recent")
    assert row["year"] == 2017
    assert row["f"] == pytest.approx(0.3 * median(tables, "ssb", 2017) / trigger, rel=1e-4)
    first = tables["projections"].query("quantity == 'f'").iloc[0]
    assert first["lower"] == pytest.approx(first["upper"])
    before, _ = tried(run, rule | {"ssb_year": "before"}, intermediate="recent")
    ssb = tables["basis"].query("quantity == 'ssb' and year == 2016")["median"].item()
    assert before["f"] == pytest.approx(0.3 * ssb / trigger)


def test_escapement_is_left_unless_the_cap_on_f_binds_or_it_is_out_of_reach(run, unfished):
    rule = {"kind": "escapement", "escapement": 0.7 * unfished}
    steps = {"years": 1, "rules": {"mine": rule}, "selectivity": "fixed"}
    free = pilchard.project(run, ["mine, f=last"], **steps)["scenarios"].iloc[0]
    assert free["ssb"] == pytest.approx(0.7 * unfished, rel=1e-4)
    capped, _ = tried(run, rule | {"f": free["f"] / 2})
    assert capped["f"] == pytest.approx(free["f"] / 2)
    assert capped["ssb"] > free["ssb"]
    assert tried(run, rule | {"escapement": 1.01 * unfished})[0]["catch"] == 0


def test_tier_3_sets_each_draws_f_from_its_ssb_at_spawning_and_mean_recruitment(stock, tmp_path):
    """The stock's M is 0.3 and it spawns at 0.25. One draw makes the rule's arithmetic visible."""
    run = pilchard.assess(stock.write(tmp_path), mode=True)
    biology = stock.model["biology"]
    per_recruit = np.exp(-0.3 * (np.arange(5) + 0.25)) / [1, 1, 1, 1, -np.expm1(-0.3)]
    per_recruit = per_recruit @ np.multiply(biology["weight"], biology["maturity"])
    b40 = 0.4 * per_recruit * float(run["posterior"]["recruitment"].mean())
    points = pilchard.reference_points(run, spr=[0.35, 0.4]).iloc[0]
    for kind, f in (("tier-3", points["f40%"]), ("tier-3-ofl", points["f35%"])):
        row, tables = tried(run, {"kind": kind}, selectivity="fixed", simulations=5)
        status = median(tables, "ssb", 2012) / b40
        assert 0.05 < status < 1
        assert row["f"] == pytest.approx(f * (status - 0.05) / 0.95, rel=1e-3)


def test_p_star_takes_the_abc_from_the_posterior_of_the_ofl(run):
    row, tables = tried(run, {"spr": 0.4, "p_star": 0.3}, p_star=0.3)
    ofl = tables["ofl"].iloc[0]
    assert row["catch"] == pytest.approx(ofl["abc"], rel=5e-3)
    assert row["above_fmsy"] == pytest.approx(0.3, abs=0.002)
    each = tried(run, {"spr": 0.4, "applied_to": "each-draw"})[0]
    assert each["catch"] == pytest.approx(ofl["ofl"])
    buffered = {"spr": 0.4, "applied_to": "each-draw", "buffer": {"p_star": 0.45, "sigma": 1}}
    assert tried(run, buffered)[0]["catch"] == pytest.approx(0.882 * ofl["ofl"])


def test_a_rules_change_is_limited_only_above_its_level(run, unfished):
    rule = {"f": 0.01, "max_decrease": 0.2, "max_increase": 0.25}
    assert tried(run, rule, last_tac=5000)[0]["catch"] == pytest.approx(4000)
    assert tried(run, rule, last_tac=100)[0]["catch"] == pytest.approx(125)
    waived = tried(run, rule | {"limited_above": 9 * unfished}, last_tac=5000)[0]
    assert waived["f"] == pytest.approx(0.01)


def test_a_function_sees_ssb_and_the_reference_points_and_may_set_f(run):
    seen = []

    def half(stock):
        seen.append(stock)
        return {"f": stock.points["f40%"] * np.minimum(stock.depletion, 0.5)}

    row, _ = tried(run, half)
    points = pilchard.reference_points(run)
    assert seen[0].year == 2016
    assert np.ptp(seen[0].ssb) == 0 < np.ptp(seen[1].ssb)
    assert row["f"] == pytest.approx(points["f40%"].median() * min(seen[0].depletion[0], 0.5))
    biomass = np.median(flat_draws(run["posterior"]["biomass"])[:, -1])
    old = tried(run, lambda ssb, year, share=0.1: share * ssb)[0]
    assert old["catch"] == pytest.approx(0.1 * biomass)
    with pytest.raises(pilchard.InputError, match="set 'effort'"):
        tried(run, lambda stock: {"effort": 1})


def test_a_strategy_evaluation_applies_the_assessments_error_to_a_rule_of_f(run):
    settings = {"simulations": 200, "years": 3, "implementation_cv": 0, "burn_in": 0}
    exact = pilchard.mse(run, {"f": {"f": 0.2}}, assessment_cv=0, **settings)["trajectories"]
    projected = pilchard.project(run, ["f=0.2"], years=3, simulations=200, selectivity="fixed")
    np.testing.assert_allclose(
        exact.query("quantity == 'catch'")["median"], projected["decisions"]["catch"], rtol=1e-6
    )
    noisy = pilchard.mse(run, {"f": {"f": 0.2}}, assessment_cv=0.8, **settings)["trajectories"]
    widths = [
        np.log(t["upper"] / t["lower"])[t["quantity"] == "catch"].iloc[0] for t in (exact, noisy)
    ]
    assert widths[1] ** 2 == pytest.approx(widths[0] ** 2 + 3.92**2 * np.log(1.64), rel=0.35)
    with pytest.raises(pilchard.InputError, match="has only a biomass"):
        pilchard.mse("quadratic", {"f": {"f": 0.2}})


@pytest.mark.slow
def test_a_hockey_stick_in_the_model_file_leads_the_results(stock, tmp_path, no_figures):
    stock.model["harvest_rule"] = {"f": 0.3, "trigger": 12_000, "limit": 100}
    run = pilchard.assess(stock.write(tmp_path), tmp_path / "run", mode=True)
    tables = pilchard.project(run, ["rule"], years=1)
    row = tables["scenarios"].iloc[0]
    assert row["f"] == pytest.approx(0.3 * (median(tables, "ssb", 2012) - 100) / 11_900, rel=1e-4)
    assert pilchard.summary(run)["rules"]["rule"]["median"] == pytest.approx(row["catch"])
    assert "Catch under the harvest rule for 2012" in (tmp_path / "run/report.html").read_text(
        "utf-8"
    )
    with pytest.raises(pilchard.InputError, match="more than the biomass"):
        pilchard.harvest_guideline(tmp_path / "model.toml", 1000)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"harvest_rule": {"f": 0.3, "spr": 0.4}}, "exactly one of"),
        ({"harvest_rule": {"f": "fmsi"}}, "not a number or a reference point"),
        ({"harvest_rule": {"f": 0.3, "trigger": 10, "limit": 20}}, "limit must be below"),
        ({"harvest_rule": {"f": 0.3, "limit": 20}}, "need a trigger"),
        ({"harvest_rule": {"kind": "40:10", "trigger": 40}}, "Write 40% as 0.4"),
        ({"harvest_rule": {"kind": "icse"}}, "Did you mean 'ices'"),
        ({"harvest_rule": {"fraction": 0.1, "threshold": "blim"}}, "a level of SSB"),
        ({"rules": {"ABC": {"kind": "sardine-abc", "temperature": 16}}}, "needs the buffer"),
        ({"rules": {"OFL": {"kind": "sardine-ofl"}}}, "needs the temperature"),
        ({"rules": {"a,b": {"f": 0.1}}}, "could not name it"),
        ({"advice": {"intermediate": "tac"}}, "advice.intermediate: 'tac' is no step"),
        ({"advice": {"agreed": {"blim": 10, "bpa": 5}}}, "blim is above bpa"),
        ({"advice": {"limit_ssb": 5, "agreed": {"blim": 10}}}, "set the same thing"),
        ({"advice": {"long_term": {"years": [1990, 2005]}}}, "within 2000 to 2011"),
    ],
)
def test_a_wrong_rule_is_refused_before_sampling(stock, tmp_path, settings, message):
    stock.model |= settings
    with pytest.raises(pilchard.InputError, match=message):
        pilchard.load(stock.write(tmp_path))
