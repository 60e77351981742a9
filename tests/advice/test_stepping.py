"""A projection steps through years that the fit solves all at once. Both must give the same fish."""

import numpy as np
import pytest
from support.stocks import Evaluated, in_seasons, lognormal, simulate, tidy, with_outside

import pilchard
from pilchard.advice.posterior_stock import FittedStock
from pilchard.inference.draws import draws_tree
from pilchard.runs.assessment_run import Fitted
from pilchard.runs.storage import describe_run

YEARS, AGES = np.arange(2000, 2008), np.arange(1, 5)


def changing_biology(stock):
    rng = np.random.default_rng(0)
    for name in (
        "weight",
        "maturity",
        "natural_mortality",
        "spawning_f_fraction",
        "spawning_m_fraction",
    ):
        stock.tables[name] = tidy(rng.uniform(0.2, 0.7, (8, 4)), "value", year=YEARS, age=AGES)
        stock.model["biology"][name] = f"{name}.csv"
    stock.priors["natural_mortality_multiplier"] = lognormal(1, 0.2)


def in_weight(stock):
    stock.model |= {"dynamics": "biomass", "data": {"indices": "indices.csv"}}
    del stock.model["biology"]["weight"]
    stock.priors["growth_rate"] = lognormal(0.1, 0.1)


def discarding(stock):
    stock.model["fleets"]["fleet0"] |= {
        "ages": [2, 4],
        "selectivity": {"ages": [1, 4]},
        "discards": {"released": [0.9, 0.5, 0.2, 0], "release_mortality": 0.4},
    }


def closed_and_unknown(stock):
    stock.tables["landings"].loc[3, "landings"] = 0
    stock.tables["catch_at_age"] = stock.tables["catch_at_age"].query("year != 2003")
    stock.model["fleets"]["fleet0"] |= {"unfitted_years": [2005], "f_restarts": [2004]}
    stock.priors["initial_f"] = {"fixed": 0.2}


def with_covariate(stock):
    stock.tables["sea"] = tidy(np.arange(9.0), "value", covariate=["sst"], year=range(1999, 2008))
    stock.model["data"]["covariates"] = "sea.csv"
    stock.model["recruitment"] = {"covariates": {"sst": {"lag": 1}}, "autocorrelated": True}
    stock.priors["recruitment_effect"] = {"distribution": "normal", "mean": 0, "sd": 0.1}


def seasonal(lengths, birthday, recruitment, outside):
    def change(stock):
        in_seasons(stock, lengths, birthday=birthday, recruitment=recruitment)
        stock.model["fleets"]["fleet0"]["selectivity"]["by_season"] = True
        stock.model["reporting"] = {"biomass_time": 0.6, "biomass_area": "inside"}
        if outside:
            with_outside(stock).model["outside"]["emigration"] = [0.1, 0.2, 0.5, 1]
            stock.priors |= {
                "emigration_rate": lognormal(0.5, 0.2),
                "initial_outside": {"fixed": 0.3},
            }

    return change


def setting(section, **values):
    def change(stock):
        target = stock.model["fleets"]["fleet0"] if section == "selectivity" else stock.model
        (target.setdefault(section, {}) if section else target).update(values)
        stock.priors |= {"mean_recruitment": lognormal(900, 1), "unfished_ssb": lognormal(900, 1)}

    return change


BLOCKS = [{"first_year": 2000}, {"first_year": 2004, "form": "double-logistic"}]
OPTIONS = {
    "defaults": lambda stock: None,
    "changing biology": changing_biology,
    "biomass at age": in_weight,
    "discards": discarding,
    "closed and unknown years": closed_and_unknown,
    "a covariate": with_covariate,
    "no plus group": setting("", plus_group=False),
    "Ricker": setting("recruitment", curve="ricker", lag=2, scale="ssb", first_years="unfished"),
    "mean recruitment": setting("recruitment", curve="mean"),
    "ASAP3": setting(
        "recruitment", first_years="own-ssb", mean_deviation_sd=0.1, bias_correction=False
    ),
    "first year at equilibrium": setting("initial", form="equilibrium", penalty_sd=1),
    "Fbar by numbers": setting(
        "reporting", f_ages=[2, 3], f_weighting="numbers", biomass_from_age=2
    ),
    "Fbar by biomass": setting("reporting", f_weighting="biomass", biomass_time=0.5),
    "selectivity blocks": setting("selectivity", form="logistic", blocks=BLOCKS),
    "selectivity walk": setting("selectivity", walk_every=2, flat_from=3, walk_until=2005),
    "independent selectivity": setting("selectivity", deviations="independent", walk_from=2003),
    "AR(1) selectivity": setting("selectivity", deviations="ar1", form="flat"),
    "two areas": seasonal((1.0,), 1, 1, True),
    "late birthday": seasonal((0.5, 0.5), 2, 2, False),
    "late recruits": seasonal((0.5, 0.5), 1, 2, False),
    "recruits before the birthday": seasonal((0.2, 0.3, 0.5), 3, 1, True),
    "recruits after the birthday": seasonal((0.2, 0.3, 0.5), 2, 3, True),
    "deviations in survival and M": lambda stock: stock.model.update(survival={}, mortality={}),
    "F at age": lambda stock: stock.model["fleets"]["fleet0"].update(selectivity={}, f_at_age={}),
}


def check_stepping(model):
    """At an arbitrary point, since the two must agree whatever the parameters."""
    run = draws_tree(model.density, model.tuned[None, None], None)
    describe_run(run, model.assessment, 1, "mode")
    stock, fish = FittedStock(Fitted(run)), None
    calendar = stock.fitted.structure.calendar
    landings = run["posterior"].get("expected_landings")
    fishing = stock.fitted.structure.fishing
    for position, year in enumerate(calendar.years):
        measured, population, fish = stock.replay(position, fish)
        for deviations in model.values.get("survival_deviation", ())[position : position + 1]:
            fish.inside[:, -len(deviations) :] *= np.exp(deviations)
        found = measured._asdict() | {"numbers": population.inside[0]}
        found |= (
            {"numbers_outside": population.outside[0]} if "numbers_outside" in model.values else {}
        )
        catch = found.pop("catch")
        for name, values in found.items():
            np.testing.assert_allclose(values[0], model[name][position], rtol=1e-9, err_msg=name)
        rows = [f"{name} {year}" for name in np.array(fishing.names)[fishing.directed]]
        if landings is not None and not fishing.unfitted[:, position].any():
            assert catch == pytest.approx(landings[0, 0].to_series().reindex(rows).sum())
    return stock


@pytest.mark.slow
@pytest.mark.parametrize("name", pilchard.bundled_models())
def test_stepping_a_bundled_model_from_its_first_year_gives_its_fitted_numbers(name):
    check_stepping(Evaluated(name))


@pytest.mark.slow
@pytest.mark.parametrize("option", OPTIONS)
def test_stepping_gives_the_fitted_numbers_and_leaves_an_equilibrium_alone(option, tmp_path):
    stock = simulate(years=8, ages=4)
    OPTIONS[option](stock)
    conditions = check_stepping(stock.evaluate(tmp_path)).conditions
    equilibrium = conditions.equilibrium(0.7)
    fish = equilibrium.at(0, 0)
    for _ in range(2):
        population, fish = conditions.step(fish, 0.7, np.ones(1))
    np.testing.assert_allclose(population.inside, equilibrium.inside, rtol=1e-9)
    np.testing.assert_allclose(population.outside, equilibrium.outside, rtol=1e-9)


def test_an_unknown_name_is_an_error_and_never_zero(stock, tmp_path):
    fitted = check_stepping(stock.evaluate(tmp_path))
    for look_up in (fitted.value, fitted.realised):
        with pytest.raises(KeyError):
            look_up("emigration_at_age")
