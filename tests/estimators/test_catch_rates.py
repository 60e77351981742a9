"""The standardised index under many levels, unbalanced designs, codes and units."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import expit, logit

import pilchard


@pytest.fixture
def index(tmp_path):
    def fit(table, **options):
        table.to_csv(tmp_path / "records.csv", index=False)
        return pilchard.standardise_index(tmp_path / "records.csv", **options)

    return fit


def notes(table):
    return " ".join(table.attrs["notes"])


def decline(observers, seed=0):
    """120 records a year, of which 48 have a catch at first and 4 at last. Observers are alike."""
    rng = np.random.default_rng(seed)
    caught = np.arange(120) < np.array([48, 40, 30, 22, 16, 10, 6, 4])[:, None]
    return pd.DataFrame(
        {
            "year": np.repeat(np.arange(2011, 2019), 120),
            "observer": rng.integers(observers, size=960),
            "catch": caught.ravel() * rng.lognormal(3, 0.1, 960),
        }
    )


def turnover(seed, observers, shares=(0.6, 0.25), records=80):
    """Each observer works for a few years, and later ones are better. Returns the true index too."""
    rng = np.random.default_rng(seed)
    year = np.repeat(np.arange(6), records)
    career = np.linspace(-1, 6, observers)
    skill = 0.25 * (career - 2.5) + rng.normal(0, 0.3, observers)
    who = (rng.gumbel(size=(len(year), observers)) - (year[:, None] - career) ** 2 / 3).argmax(
        axis=1
    )
    effect = logit(np.linspace(*shares, 6))
    caught = rng.random(len(year)) < expit(effect[year] + skill[who])
    catch = caught * np.exp(skill[who] + rng.normal(-0.125, 0.5, len(year)))
    skill = skill[np.unique(who)]
    truth = (expit(effect[:, None] + skill) * np.exp(skill)).mean(axis=1)
    return pd.DataFrame({"year": 2000 + year, "observer": who, "catch": catch}), truth


@pytest.mark.slow
@pytest.mark.parametrize("family", ["lognormal", "gamma", "poisson", "presence"])
@pytest.mark.parametrize("observers", [1, 4, 80, 300])
def test_trend_does_not_depend_on_the_number_of_observers(index, observers, family):
    found = index(decline(observers), family=family)["index"]
    assert found.iloc[-1] / found.iloc[0] == pytest.approx(4 / 48, rel=0.17)


def test_year_alone_gives_the_plain_means_and_binomial_errors(index):
    records = decline(1)
    records.loc[records["year"] == 2011, "catch"] += 1
    by_year = records.groupby("year")["catch"]
    np.testing.assert_allclose(index(records, family="gamma")["index"], by_year.mean(), rtol=1e-5)
    found, share = index(records, family="presence"), by_year.agg(lambda catch: (catch > 0).mean())
    np.testing.assert_allclose(found["index"], share, rtol=1e-5)
    # The year with no zeros takes its error from half a success and half a failure more.
    variance = np.append(0.5 / (120.5 * 121), ((1 - share) / (120 * share))[1:])
    np.testing.assert_allclose(found["cv"], np.sqrt(np.expm1(variance)), rtol=1e-3)


def test_cells_with_no_catch_do_not_raise_the_poor_years(index):
    records = decline(1).assign(region=np.arange(960) % 12)
    found = index(records, family="presence", formula="year * region")["index"]
    assert found.iloc[-1] == pytest.approx(4 / 120, rel=1e-4)


@pytest.mark.parametrize("family", ["gamma", "poisson"])
def test_fixed_effects_match_statsmodels(index, family):
    records, _ = turnover(0, 4, shares=(0.999, 0.999))
    records = records[records["catch"] > 0]
    law = sm.families.Gamma(sm.families.links.Log()) if family == "gamma" else sm.families.Poisson()
    fit = sm.GLM.from_formula("catch ~ 0 + C(year) + C(observer)", records, family=law).fit(
        scale="X2"
    )
    skill = np.exp(np.append(0, fit.params[6:]))
    slopes = np.hstack([np.eye(6), np.tile(skill[1:] / skill.sum(), (6, 1))])
    found = index(records, family=family)
    np.testing.assert_allclose(found["index"], np.exp(fit.params[:6]) * skill.mean(), rtol=1e-4)
    variance = np.diag(slopes @ fit.cov_params().to_numpy() @ slopes.T)
    np.testing.assert_allclose(found["cv"], np.sqrt(np.expm1(variance)), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        {"observers": 50},
        {"observers": 4, "shares": (0.995, 0.7), "records": 25},
        {"observers": 4, "records": [80, 6, 80, 8, 80, 80]},
    ],
    ids=["many", "no zeros", "sparse years"],
)
def test_intervals_hold_while_better_observers_replace_worse(index, design):
    covered, trends, raw = [], [], []
    for seed in range(25):
        records, truth = turnover(seed, **design)
        found = index(records).set_index("year")
        truth = pd.Series(truth, 2000 + np.arange(6))
        errors = np.log(found["index"] / truth[found.index])
        covered += list(errors.abs() < 1.96 * np.sqrt(np.log1p(found["cv"] ** 2)))
        trends.append(errors[2005] - errors[2000])
        plain = records.groupby("year")["catch"].mean() / truth
        raw.append(np.log(plain[2005] / plain[2000]))
    assert np.mean(covered) > 0.88
    assert abs(np.mean(trends)) < 0.2 < 0.8 < np.mean(raw)


def test_years_that_share_no_observer_are_named(index):
    records = decline(20)
    records.loc[records["year"] == 2012, "observer"] += 100
    assert "No observer links 2012 to the other years" in notes(index(records))
    with pytest.raises(
        pilchard.InputError, match="year 2012 and observer Ann occur only with each"
    ):
        index(records.assign(observer=np.where(records["year"] == 2012, "Ann", "Bo")))


def test_a_design_that_cannot_be_fitted_is_refused_for_its_own_cause(index):
    records = decline(1).assign(region=np.array(list("NSW"))[np.arange(960) % 3], depth=50.0)
    hole = (records["year"] == 2015) & (records["region"] == "W")
    blank = records.assign(catch=records["catch"].mask(hole, 0))
    for table, formula, cause in (
        (records[~hole], "year * region", r"no records for region W in 2015 \(1 of 24"),
        (blank, "year * region", r"nothing was caught for region W in 2015 \(1 of 24"),
        (records, "year + depth", "depth does not vary enough"),
        (records.assign(sst=records["year"] % 5), "year + sst", "year and sst vary together"),
        (
            records.assign(depth=np.arange(960.0)),
            "year + log(depth)",
            r"row 2: log\(depth\) has no",
        ),
        (records, "year + season", "the formula has season, but no record gives it"),
        (records.groupby("year").head(1), "year", "8 records are too few to estimate 8"),
    ):
        with pytest.raises(pilchard.InputError, match=cause):
            index(table, formula=formula)


def trips():
    """7.5 kg an hour, while trips grow longer."""
    year = np.repeat(np.arange(2011, 2019), 10)
    hours = year - 2009 + np.tile(np.linspace(0, 1, 10), 8)
    return pd.DataFrame({"year": year, "catch": hours * np.tile([7, 8], 40), "effort": hours})


def test_effort_is_read_with_its_unit(index):
    found = index(
        trips().set_axis(["Year", "Catch (kg)", "Effort (hours)"], axis=1), family="gamma"
    )
    np.testing.assert_allclose(found["index"], 7.5)
    assert "catch in kg per effort in hours" in notes(found)
    assert "gives no effort" in notes(index(trips().rename(columns={"effort": "soak"})))
    assert len(index(trips()).attrs["notes"]) == 1


@pytest.mark.parametrize(("column", "code"), [("effort", 99), ("effort", 999.9), ("catch", 9999)])
def test_codes_far_above_the_rest_are_refused(index, column, code):
    records = trips()
    records.loc[[3, 5], column] = code
    with pytest.raises(pilchard.InputError, match=f"rows 5, 7: {column} is {code}, which looks"):
        index(records)


def test_doubtful_records_are_noted(index):
    records = trips().assign(depth=np.linspace(20, 90, 80)[np.arange(80) * 7 % 80])
    records = records.assign(observer=np.tile(["a", "a", "b", "NA"], 20))
    records.loc[0, "depth"] = -9
    records.loc[10:15, "catch"] = 99
    records.loc[records["year"] > 2016, "effort"] *= 60
    said = notes(index(records, formula="year + observer + depth"))
    for note in (
        "row 2: depth is -9",
        "catch is 99",
        "observer 'na'",
        "effort rises 68-fold in 2017",
    ):
        assert note in said


def test_gamma_fit_finds_the_least_deviance_on_very_skewed_records(index):
    rng = np.random.default_rng(3)
    records = pd.DataFrame({"year": 2000 + np.arange(90) % 3, "depth": rng.uniform(-1, 1, 90)})
    records["catch"] = rng.lognormal(0, 2.5, 90)
    design = np.column_stack([np.eye(3)[np.arange(90) % 3], records["depth"]])

    def deviance(effects):
        return np.sum(records["catch"] * np.exp(-design @ effects) + design @ effects)

    best = minimize(deviance, np.zeros(4)).x
    found = index(records, family="gamma", formula="year + depth")["index"]
    np.testing.assert_allclose(
        found, np.exp(best[:3] + best[3] * records["depth"].median()), rtol=1e-3
    )
