"""Seasons, the second area and biomass at age, against a model that takes small steps in time."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize
from support import numpy_model
from support.numpy_model import differences
from support.stocks import Stock, in_seasons, lognormal, simulate, tidy, with_outside

import pilchard

YEARS, AGES = np.arange(2000, 2012), np.arange(1, 6)


def step_through(
    lengths, birthday, season_in, recruits, share, initial, fishing, emigration, natural=0.3
):
    """Each season's opening numbers (year, season, area, age), and its catch and natural deaths.

    The states inside, outside, caught and dead evolve by the exponential of their rate matrix.
    """
    years, seasons, ages = fishing.shape
    fish = np.zeros((2, ages))
    fish[0, -len(initial) :] = initial
    numbers, removed = np.zeros((2, years, seasons, 2, ages))
    for y, s in np.ndindex(years, seasons):
        if s + 1 == birthday and (y, s) != (0, 0):
            fish = np.column_stack([np.zeros(2), fish[:, :-2], fish[:, -2:].sum(axis=1)])
        if s + 1 == season_in:
            fish[:, 0] += recruits[y] * np.array([1 - share[y], share[y]])
        numbers[y, s] = fish
        for a in range(ages):
            f, e, m = fishing[y, s, a], emigration[y, a], natural
            rates = np.array([[-f - e - m, 0, 0, 0], [e, -m, 0, 0], [f, 0, 0, 0], [m, m, 0, 0]])
            after = linalg.expm(rates * lengths[s]) @ [*fish[:, a], 0, 0]
            fish[:, a], removed[y, s, :, a] = after[:2], after[2:]
    return numbers, removed


CALENDARS = [
    ((1.0,), 1, 1),
    ((0.5, 0.5), 2, 2),
    ((0.5, 0.5), 1, 2),
    ((0.2, 0.3, 0.5), 3, 1),
    ((0.2, 0.3, 0.5), 2, 3),
    ((0.25,) * 4, 3, 2),
]


@pytest.mark.slow
@pytest.mark.parametrize(("lengths", "birthday", "season_in"), CALENDARS)
def test_fish_are_conserved_across_seasons_and_areas(tmp_path, lengths, birthday, season_in):
    stock = with_outside(in_seasons(simulate(), lengths, birthday=birthday, recruitment=season_in))
    stock.model["fleets"]["fleet0"] |= {"weight": 1, "selectivity": {"by_season": True}}
    stock.model["biology"]["spawning_time"] = stock.model["surveys"]["trawl"]["timing"] = 1
    stock.model["reporting"] = {"biomass_time": 1, "biomass_area": "inside"}
    model, count = stock.evaluate(tmp_path), len(lengths)
    fishing = (
        np.exp(model["log_f"]).reshape(count, -1, 1) * model["selectivity"][:count]
    ).swapaxes(0, 1)
    share = 0.3 * np.repeat([0.5, 1], 6)
    emigration = np.tile(np.linspace(0, 0.5, 5), (12, 1))
    numbers, removed = step_through(
        lengths,
        birthday,
        season_in,
        model["recruitment"],
        share,
        model["initial_numbers"],
        fishing,
        emigration,
    )
    np.testing.assert_allclose(model["numbers"], numbers[:, 0, 0])
    np.testing.assert_allclose(model["numbers_outside"], numbers[:, 0, 1], rtol=1e-6)
    catch = removed[:, :, 0]
    np.testing.assert_allclose(model["expected_landings"], catch.sum(axis=2).T.ravel())
    np.testing.assert_allclose(
        model["expected_composition"][:12], catch.sum(axis=1) / catch.sum(axis=(1, 2))[:, None]
    )

    # Every fish that entered is caught, dead, or alive at the end: by the product's own figures.
    left = numbers[:, -1].sum(axis=1) - removed[:, -1].sum(axis=1)
    weight = np.array(stock.model["biology"]["weight"])
    np.testing.assert_allclose(model["biomass_total"], left @ weight)
    np.testing.assert_allclose(model["ssb"], left @ (weight * stock.model["biology"]["maturity"]))
    entered = model["initial_numbers"].sum() + model["recruitment"].sum()
    assert entered == pytest.approx(
        model["expected_landings"].sum() + removed[:, :, 1].sum() + left[-1].sum()
    )
    np.testing.assert_allclose(model["biomass"] + model["biomass_outside"], model["biomass_total"])

    def whole_stock_f(caught, present, m):
        return (
            optimize.brentq(lambda f: numpy_model.baranov(present, f, f + m) - caught, 0, 9)
            if caught
            else 0.0
        )

    solved = np.vectorize(whole_stock_f)(
        catch, numbers.sum(axis=2), 0.3 * np.array(lengths)[:, None]
    )
    np.testing.assert_allclose(model["f_whole_stock"], solved.sum(axis=1).mean(axis=1), rtol=1e-4)

    # An unfished stock that starts with R0 recruits each year settles at the unfished SSB.
    none = np.zeros((60, count, 5))
    settled, deaths = step_through(
        lengths, birthday, season_in, np.ones(60), np.zeros(60), np.zeros(4), none, none[:, 0]
    )
    per_recruit = (settled[-1, -1, 0] - deaths[-1, -1, 1]) @ (
        weight * stock.model["biology"]["maturity"]
    )
    assert model["unfished_ssb"] / model["unfished_recruitment"] == pytest.approx(
        per_recruit, rel=1e-6
    )

    density = model.density
    density.verify(model.tuned)
    numerical = differences(lambda x: density(x)[0], model.tuned)
    np.testing.assert_allclose(density(model.tuned)[1], numerical, rtol=1e-4, atol=1e-3)
    model.move(density.natural(density.start[None])[0])
    # The solver falls a little short on purpose where F passes 2.
    np.testing.assert_allclose(
        model["expected_landings"], stock.tables["landings"]["landings"], rtol=0.03
    )


def test_zero_migration_is_the_one_area_model(tmp_path):
    one = simulate().evaluate(tmp_path / "one")
    two = with_outside(simulate(), rate=0, share=0).evaluate(tmp_path / "two")
    assert two.density(one.tuned)[0] == pytest.approx(one.density(one.tuned)[0])
    for name in one.values:
        np.testing.assert_allclose(two[name], one[name], err_msg=name)
    np.testing.assert_allclose(two["f_whole_stock"], one["f"])
    assert not two["biomass_outside"].any()


@pytest.mark.slow
@pytest.mark.parametrize("timing", [0.5, "average"])
def test_seasons_with_the_same_rates_give_the_annual_result(tmp_path, timing):
    stocks = [
        with_outside(simulate(drift=0.1)),
        with_outside(in_seasons(simulate(drift=0.1), (0.2, 0.45, 0.35))),
    ]
    for stock in stocks:
        stock.model["surveys"]["trawl"]["timing"] = timing
    annual, seasonal = (stock.evaluate(tmp_path / str(at)) for at, stock in enumerate(stocks))
    values = {name: annual.natural[at] for name, at in annual.density.slots.items()}
    seasonal.set(**values | {"log_f": np.tile(values["log_f"], 3)})
    for name in (
        "numbers",
        "numbers_outside",
        "ssb",
        "biomass",
        "f_at_age",
        "unfished_ssb",
        "expected_index",
    ):
        np.testing.assert_allclose(seasonal[name], annual[name], rtol=1e-6, err_msg=name)
    np.testing.assert_allclose(
        seasonal["expected_landings"].reshape(3, -1).sum(axis=0), annual["expected_landings"]
    )
    for name in ("composition", "index", "log_recruitment"):
        np.testing.assert_allclose(
            seasonal.terms[name], annual.terms[name], rtol=1e-6, err_msg=name
        )


def two_season_stock(seed=1, years=20):
    """Calendar years with a July birthday. Ages are by season, or pooled July to June."""
    rng, year = np.random.default_rng(seed), np.arange(2000, 2000 + years)
    weight, gear = 0.2 * AGES**1.2, numpy_model.logistic(AGES, 2, 0.6)
    effort = np.linspace(0.1, 0.6, years)[:, None] * [0.6, 1.4] * rng.lognormal(0, 0.2, (years, 2))
    recruits = 1000 * rng.lognormal(-0.125, 0.5, years)
    emigration = np.tile(np.linspace(0, 0.5, 5), (years, 1))
    initial = 860 * np.exp(-0.45 * np.arange(5))
    numbers, removed = step_through(
        (0.5, 0.5),
        2,
        2,
        recruits,
        np.full(years, 0.2),
        initial,
        effort[:, :, None] * gear / gear[-1],
        emigration,
    )
    catch = removed[:, :, 0]
    seen = numbers[:, :, 0] * numpy_model.logistic(AGES, 1.2, 0.5)

    def aged(amounts):
        return rng.multinomial(200, amounts / amounts.sum(axis=-1, keepdims=True))

    source = {
        "selectivity": {"form": "logistic"},
        "composition": {"likelihood": "multinomial", "sample_size": 200, "pooled_from": 2},
    }
    model = {
        "title": "Two seasons, two areas",
        "years": [2000, 2000 + years - 1],
        "ages": [1, 5],
        "priors": "priors.toml",
        "data": {name: f"{name}.csv" for name in ("catch_at_age", "indices", "survey_at_age")},
        "seasons": {"lengths": [1, 1], "birthday": 2},
        "outside": {"emigration": np.linspace(0, 1, 5).tolist()},
        "biology": {"weight": weight.tolist(), "maturity": 1},
        "recruitment": {"curve": "mean"},
        "fleets": {"seine": source | {"cv": 0.05}},
        "surveys": {"sonar": source | {"cv": 0.1, "seasons": [1, 2], "timing": 0}},
        "reporting": {"biomass_time": 0.5},
    }
    priors = {
        "natural_mortality": {"fixed": 0.3},
        "mean_recruitment": lognormal(2000, 1.5),
        "initial_numbers": lognormal(500, 1.5),
        "emigration_rate": lognormal(0.3, 0.7),
        "outside_recruitment": {"distribution": "beta", "mean": 0.2, "sd": 0.07},
    }
    axes = {"year": year, "season": [1, 2]}
    tables = {
        "landings": tidy(
            catch @ weight * rng.lognormal(0, 0.05, (years, 2)), "landings", **axes
        ).assign(fleet="seine"),
        "indices": tidy(
            0.5 * seen @ weight * rng.lognormal(0, 0.1, (years, 2)), "index", **axes
        ).assign(survey="sonar"),
        "survey_at_age": tidy(aged(seen), "count", **axes, age=AGES).assign(survey="sonar"),
        "catch_at_age": pd.concat(
            [
                tidy(aged(catch[:9, 1] + catch[1:10, 0]), "count", year=year[:9], age=AGES),
                tidy(aged(catch[10:]), "count", year=year[10:], season=[1, 2], age=AGES),
            ]
        ).assign(fleet="seine"),
    }
    truth = {
        "biomass_inside": numbers[:, 1, 0] @ weight,
        "biomass_total": numbers[:, 1].sum(axis=1) @ weight,
    }
    truth |= {"recruitment": recruits, "emigration_rate": 0.5, "catchability": 0.5}
    return Stock(model, priors, tables, truth)


@pytest.mark.slow
def test_two_season_two_area_stock_is_recovered(tmp_path):
    stock = two_season_stock()
    run = pilchard.assess(stock.write(tmp_path), tmp_path / "run", draws=1000)
    assert pilchard.summary(run)["converged"]
    for name, truth in stock.truth.items():
        lower, median, upper = (
            run["posterior"][name].quantile([0.005, 0.5, 0.995], ("chain", "draw")).values
        )
        assert np.mean((lower < truth) & (truth < upper)) >= 0.9, name
        assert np.median(np.abs(median / truth - 1)) < 0.2, name
    flags = (
        pd.read_csv(tmp_path / "run/tables/parameters.csv")
        .groupby("parameter")["rests_on_prior"]
        .any()
    )
    assert flags[flags].index.tolist() == ["outside_recruitment"]
    assert "rest on their priors alone" in (tmp_path / "run/report.html").read_text("utf-8")


def test_pooled_sample_spans_the_birthday_year(tmp_path):
    model = two_season_stock().evaluate(tmp_path)
    fishing = (np.exp(model["log_f"]).reshape(2, -1, 1) * model["selectivity"][:2]).swapaxes(0, 1)
    emigration = np.tile(np.linspace(0, 1, 5) * model["emigration_rate"], (20, 1))
    share = np.full(20, model["outside_recruitment"])
    catch = step_through(
        (0.5, 0.5), 2, 2, model["recruitment"], share, model["initial_numbers"], fishing, emigration
    )[1][:, :, 0]
    rows = list(model.density.model.coords["composition_row"])
    for label, amounts in (
        ("seine 2003", catch[3, 1] + catch[4, 0]),
        ("seine_s2 2012", catch[12, 1]),
    ):
        np.testing.assert_allclose(
            model["expected_composition"][rows.index(label)], amounts / amounts.sum()
        )


@pytest.mark.parametrize(
    ("table", "change", "problem"),
    [
        (
            "landings",
            lambda t: t.drop(columns="season").drop_duplicates("year"),
            "row 2.*several seasons",
        ),
        ("landings", lambda t: t.replace({"season": {2: 3}}), "row 3.*no such season"),
        ("landings", lambda t: t.iloc[1:], "'seine_s1' in 2000.*missing"),
        (
            "catch_at_age",
            lambda t: t.replace({"year": {2008: 2012}}),
            "also has a row with no season",
        ),
    ],
)
def test_seasonal_tables_are_checked(tmp_path, table, change, problem):
    stock = two_season_stock()
    stock.tables[table] = change(stock.tables[table])
    with pytest.raises(pilchard.InputError, match=problem):
        pilchard.load(stock.write(tmp_path))


@pytest.mark.slow
def test_pooled_sample_of_a_one_season_fleet_falls_in_the_next_year(tmp_path):
    stock = two_season_stock()
    stock.model["fleets"]["seine"]["seasons"] = [1]
    stock.tables["landings"] = stock.tables["landings"].query("season == 1")
    samples = stock.tables["catch_at_age"].query("season.isna()")
    stock.tables["catch_at_age"] = samples
    pooled = stock.evaluate(tmp_path)["expected_composition"][:9]
    stock.tables["catch_at_age"] = samples.assign(year=samples["year"] + 1, season=1)
    np.testing.assert_allclose(pooled, stock.evaluate(tmp_path)["expected_composition"][:9])


def test_catchability_takes_one_walk_through_a_surveys_seasons(tmp_path):
    stock = two_season_stock()
    stock.model["surveys"]["sonar"]["catchability_walk"] = True
    model = stock.evaluate(tmp_path)
    in_time = np.log(model["index_catchability"] / model["catchability"]).reshape(2, -1).T.ravel()
    steps = model["catchability_step"] * model["catchability_step_sd"]
    np.testing.assert_allclose(in_time, np.append(0, np.cumsum(steps)), atol=1e-12)
