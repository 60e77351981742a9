"""Mean weights of the catch: one module, which fitting, the review and the report all pick up."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import numpy_model
from support.stocks import in_seasons, simulate

import pilchard
from pilchard.models import alterations


def weighed(stock, first=2003, cv=0.03):
    """The first fleet's fish are weighed from `first` on, in place of being aged."""
    ages = stock.tables["catch_at_age"]
    own = ages[(ages["fleet"] == "fleet0") & (ages["year"] >= first)]
    counts = own.pivot(index="year", columns="age", values="count")
    means = counts @ np.array(stock.model["biology"]["weight"]) / counts.sum(axis=1)
    stock.tables["catch_at_age"] = ages.drop(own.index)
    stock.tables["weighed"] = (
        means.rename("mean_weight").reset_index().assign(fleet="fleet0", cv=cv)
    )
    stock.model["data"]["mean_weights"] = "weighed.csv"
    return stock


def test_the_prediction_is_the_weight_of_the_catch_over_its_number(tmp_path):
    stock = weighed(simulate())
    stock.model["units"] = {"weight": "g", "biomass": "t", "numbers": "thousand fish"}
    grams = 1000 * np.array(stock.model["biology"]["weight"])
    stock.model["biology"]["weight"] = grams.tolist()
    stock.tables["weighed"]["mean_weight"] *= 1000
    model = stock.evaluate(tmp_path)
    catch = numpy_model.baranov(model["numbers"], model["f_at_age"], model["f_at_age"] + 0.3)[3:]
    expected = catch @ grams / catch.sum(axis=1)
    np.testing.assert_allclose(model["expected_mean_weight"], expected)
    law = stats.lognorm(np.sqrt(np.log1p(0.03**2)), scale=expected)
    observed = stock.tables["weighed"]["mean_weight"]
    np.testing.assert_allclose(model.terms["mean_weight"], law.logpdf(observed))


@pytest.mark.slow
def test_they_appear_in_the_fit_the_residuals_the_peels_and_the_report(tmp_path):
    path = weighed(simulate(), cv=0.06).write(tmp_path)
    assert "mean weight" in pilchard.check(path)["observations"].to_string()
    peel = alterations.through(pilchard.load(path), 2009).structure.observations["mean_weight"]
    assert list(peel.rows["year"]) == list(range(2003, 2010))

    pilchard.assess(path, tmp_path / "run")
    review = pilchard.review(tmp_path / "run", peels=1, hindcasts=1, self_tests=1, workers=1)
    assert review["refits"]["converged"].all()
    assert "without fleet0 mean weight" in set(review["refits"]["refit"])
    for table in ("pit", "loo"):
        assert (review[table]["data"] == "mean weight").sum() == 9
    fit = pd.read_csv(tmp_path / "run/tables/fit_mean_weight.csv")
    assert fit["observed"].between(fit["predictive_lower"], fit["predictive_upper"]).sum() >= 8
    assert "Fit to mean weight." in (tmp_path / "run/report.html").read_text("utf-8")


def test_they_go_by_season(tmp_path):
    stock = in_seasons(weighed(simulate()), (0.5, 0.5))
    stock.tables["catch_at_age"]["season"] = 1
    stock.tables["weighed"]["season"] = 2
    rows = pilchard.load(stock.write(tmp_path)).structure.observations["mean_weight"].rows
    assert set(rows["source"]) == {"fleet0_s2"} and len(rows) == 9


def test_a_mean_weight_in_another_unit_is_refused(tmp_path):
    stock = weighed(simulate())
    stock.tables["weighed"].loc[[1, 2], "mean_weight"] *= 1000
    with pytest.raises(pilchard.InputError, match=r"weighed.csv, 'fleet0' in 2004-2005: no mix"):
        pilchard.load(stock.write(tmp_path))
