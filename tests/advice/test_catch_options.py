"""Catch options, the intermediate year and the table of catch scenarios."""

import numpy as np
import pandas as pd
import pytest
import tomlkit
from support import lowestoft_sample
from support.state_space import survivors
from support.stocks import simulate

import pilchard
from pilchard.runs.storage import flat_draws


@pytest.fixture
def run(state_space_run):
    return state_space_run.copy()


@pytest.mark.slow
def test_a_state_space_stock_at_constant_f_agrees_with_an_independent_simulation(run):
    """Each draw is used ten times on each side, with unrelated random numbers."""
    rng, data = np.random.default_rng(5), run["constant_data"]

    def draws(name):
        return np.repeat(flat_draws(run["posterior"][name]).astype(float), 10, axis=0)

    weight, maturity = data["weight"].values[-1], data["maturity"].values[-1]
    f_at_age, sd = draws("f_at_age"), draws("survival_sd")
    pattern = f_at_age[:, -3:].mean(axis=1)
    steps, rho = draws("f_at_age_sd"), draws("f_at_age_age_correlation")[:, 0]
    numbers, total, expected = draws("numbers")[:, -1], 0.3 + f_at_age[:, -1], []
    for _ in range(5):
        older = survivors(numbers, total) * rng.lognormal(0, sd, (len(sd), 3))
        recruits = draws("mean_recruitment") * rng.lognormal(0, draws("recruitment_sd"))
        numbers, noise = np.column_stack([recruits, older]), rng.normal(size=(len(sd), 3))
        for age in (1, 2):
            noise[:, age] = rho * noise[:, age - 1] + np.sqrt(1 - rho**2) * noise[:, age]
        pattern = pattern * np.exp(steps * noise)[:, [0, 1, 2, 2]]
        fishing = 0.35 * pattern / pattern.mean(axis=1, keepdims=True)
        total = 0.3 + fishing
        catch = (numbers * fishing / total * -np.expm1(-total)) @ weight
        ssb = (numbers * np.exp(-0.25 * total)) @ (weight * maturity)
        expected.append(np.quantile([catch, ssb], (0.1, 0.5, 0.9), axis=1))
    table = pilchard.project(run, ["f=0.35"], years=4, simulations=len(sd))["projections"]
    for at, name in enumerate(("catch", "ssb")):
        found = table.loc[table["quantity"] == name, ["q10", "median", "q90"]]
        np.testing.assert_allclose(found, np.array(expected)[..., at], rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("intermediate", [None, "catch=20000"])
def test_a_target_is_met_when_its_catch_is_fed_back(run, intermediate):
    settings = {"years": 1, "intermediate": intermediate}
    ssb = round(0.8 * pilchard.project(run, [0], **settings)["scenarios"]["ssb"].item())
    targets = {
        f"ssb={ssb}": ("ssb", ssb),
        "ssb=last": ("ssb_change", 0),
        "risk=5%": ("below_limit", 0.05),
        "decline=0.5": ("decline", 0.5),
        "above-fmsy=0.25": ("above_fmsy", 0.25),
    }
    solved = pilchard.project(run, list(targets), **settings)["scenarios"]
    again = pilchard.project(run, list(solved["catch"]), **settings)["scenarios"]
    for (column, value), (_, row) in zip(targets.values(), again.iterrows(), strict=True):
        assert row[column] == pytest.approx(value, rel=1e-4, abs=1e-3)


def test_a_target_out_of_reach_is_left_blank_with_its_reason(run, tmp_path, no_figures):
    tables = pilchard.project(run, ["ssb=1e9", 0], years=1)
    row = tables["scenarios"].iloc[0]
    assert np.isnan(row["catch"])
    assert row["note"].startswith("Even with no catch")
    assert list(tables["decisions"]["option"]) == ["catch=0"]
    assert "is out of reach" in pilchard.report(run, tmp_path).read_text("utf-8")
    with pytest.raises(pilchard.InputError, match="none can be met"):
        pilchard.project(run, ["ssb=1e9"], years=1)


def test_an_intermediate_year_is_the_first_step_of_every_option(run):
    whole = pilchard.project(run, ["catch=20000, f=0.2"], years=3)["decisions"].iloc[1:]
    after = pilchard.project(run, ["f=0.2"], years=2, intermediate=20_000)
    columns = ["year", "catch", "f", "ssb_median", "below_limit", "decline"]
    np.testing.assert_allclose(after["decisions"][columns], whole[columns])
    row, basis = (
        after["scenarios"].iloc[0],
        after["basis"].set_index(["quantity", "year"])["median"],
    )
    assert row["catch_change"] == pytest.approx(row["catch"] / 20_000 - 1)
    assert row["f_change"] == pytest.approx(0.2 / basis["f", 2016] - 1)
    ssb = after["projections"].query("quantity == 'ssb'").set_index("year")["median"]
    assert (row["ssb"], row["ssb_change"]) == pytest.approx((ssb[2018], ssb[2018] / ssb[2017] - 1))


def test_a_terminal_year_with_no_catch_is_itself_the_intermediate_year(tmp_path):
    stock = simulate()
    stock.model["fleets"]["fleet0"]["unfitted_years"] = [2011]
    stock.tables["catch_at_age"] = stock.tables["catch_at_age"].query("year < 2011")
    run = pilchard.assess(stock.write(tmp_path), mode=True)
    tables = pilchard.project(run, [0], years=1, intermediate="catch=0", simulations=3)
    basis = tables["basis"].set_index(["quantity", "year"])["median"]
    assert tables["scenarios"]["year"].item() == 2012
    numbers, biology = run["posterior"]["numbers"].values[0, 0, -1], stock.model["biology"]
    assert basis["recruitment", 2011] == pytest.approx(numbers[0])
    assert basis["biomass", 2011] == pytest.approx(numbers @ biology["weight"])
    older = survivors(numbers, np.full(5, 0.3)) @ biology["weight"][1:]
    young = basis["recruitment", 2012] * biology["weight"][0]
    assert basis["biomass", 2012] == pytest.approx(older + young)


def test_changes_from_last_years_catch_and_their_limits(run):
    last = run["constant_data"]["landings"].values[0, -1]
    options = ["change=-20%", "f=0.01 within 15%", "f=2 within -20% +25%", "f=0.3 within 99%"]
    tables = pilchard.project(run, options, years=2, last_advice=last / 2)
    table = tables["scenarios"]
    np.testing.assert_allclose(table["catch"][:3], last * np.array([0.8, 0.85, 1.25]))
    assert table["f"][3] == pytest.approx(0.3)
    assert table["advice_change"][0] == pytest.approx(0.6)
    assert tables["decisions"]["catch"][1] == pytest.approx(0.64 * last)
    row = pilchard.project(run, ["change=0.1"], years=1, last_tac=1000)["scenarios"].iloc[0]
    assert (row["catch"], row["tac_change"]) == pytest.approx((1100, 0.1))


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("ssb=0", "cannot read"),
        ("ssb=blimp", "not a number or a reference point"),
        ("risk=5", "cannot read"),
        ("change=-150%", "cannot read"),
        ("fmsy within twenty", "is no step"),
    ],
)
def test_a_wrong_option_says_how_to_write_it(run, option, message):
    with pytest.raises(pilchard.InputError, match=message):
        pilchard.project(run, [option])


@pytest.mark.slow
def test_three_commands_and_one_edit_give_ices_tables(tmp_path, command):
    lowestoft_sample.write(tmp_path / "data", lowestoft_sample.FILES)
    assert command("import", "lowestoft", "data", "--out", "her", cwd=tmp_path).returncode == 0
    model = tmp_path / "her/models/imported.toml"
    text, _, advice = model.read_text().partition("# [harvest_rule]")
    advice = (
        advice.replace("# ", "").replace("fmsy =", "fmsy = 0.25").replace("blim =", "blim = 10")
    )
    advice = advice.replace("bpa =", "bpa = 14").replace("btrigger =", "btrigger = 15")
    model.write_text(f"{text}[harvest_rule]{advice}")
    assert command("assess", model, "--mode", "--out", "run", cwd=tmp_path).returncode == 0
    done = command("project", "run", "--years", "1", "--simulations", "50", cwd=tmp_path)
    assert "Intermediate year: Recent F" in done.stdout
    last = tomlkit.loads(text)["years"][1]
    scenarios = pd.read_csv(tmp_path / "run/tables/advice_scenarios.csv").set_index("option")
    assert list(scenarios.index[:3]) == ["rule", "fmsy", "f=0"]
    assert scenarios.loc["rule", "year"] == last + 1  # the last year has a survey, but no catch
    assert scenarios.loc["fmsy", "f"] == pytest.approx(0.25)
    assert pd.read_csv(tmp_path / "run/tables/summary.csv")["year"].iloc[-1] == last + 1


@pytest.mark.slow
def test_the_saithes_scenarios_are_near_those_of_ices(reference_stocks, tmp_path):
    """ICES's advice for 2026: F, total catch and SSB in 2027."""
    model = pilchard.import_lowestoft(reference_stocks / "sam/north-sea-saithe", tmp_path)
    model = model.with_name("state-space.toml")
    agreed = "fmsy = 0.316\nfmsy_lower = 0.192\nfpa = 0.392\nblim = 130090\nbpa = 180770"
    model.write_text(f'{model.read_text()}[harvest_rule]\nkind = "ices"\n[advice.agreed]\n{agreed}')
    run = pilchard.assess(model, draws=400)
    table = pilchard.project(run, years=1, recruitment_years=(2015, 2024))["scenarios"]
    published = {
        "rule": (0.283, 60_167, 173_194),
        "fmsy": (0.316, 66_183, 168_502),
        "f=fmsy-lower": (0.192, 42_383, 187_176),
        "f=0": (0, 0, 221_546),
        "f=fpa": (0.392, 79_535, 158_004),
    }
    found = table.set_index("option").loc[list(published), ["f", "total_catch", "ssb"]]
    np.testing.assert_allclose(found, list(published.values()), rtol=0.06)
