"""Egg surveys whose trawls differ in what they measured, and whose tables hold codes or other units."""

import numpy as np
import pandas as pd
import pytest

import pilchard
from pilchard.estimators.depm.adults import adult_parameters
from pilchard.models.eggs.survey import load_survey

# P0 is 20 eggs per 0.05 m2 over 10,000 km2, R is 0.5, S is 0.12, and there are 300 eggs a gram.
BIOMASS = 1.04 * 20 * 2e11 / (0.5 * 0.12 * 300) / 1e6


@pytest.fixture
def survey(tmp_path):
    """Write the survey, after passing each table through the function of its name."""

    def write(settings="", **changes):
        tows = np.arange(12)
        tables = {
            "strata": pd.DataFrame({"year": [2021], "stratum": "shelf", "area": 10_000}),
            "development": pd.DataFrame(
                [(stage, t, hours) for stage, hours in (("a", 24), ("b", 48)) for t in (12, 18)],
                columns=["stage", "temperature", "hours"],
            ),
            "tows": pd.DataFrame({"year": 2021, "tow": tows, "temperature": 15.0, "area": 0.05}),
            # Half the eggs die in half a day: 20, then 10 at 12 hours and 2.5 at 36.
            "eggs": pd.DataFrame(
                [
                    (2021, t, s, n)
                    for t in tows
                    for s, n in (("a", 8 + t % 2 * 4), ("b", 2 + t % 2))
                ],
                columns=["year", "tow", "stage", "count"],
            ),
            "trawls": pd.DataFrame(
                {"year": 2021, "trawl": range(4), "weight": [60.0, 60, 140, 140]}
            ).assign(
                fecundity=lambda t: 300 * t["weight"],
                **{"mature": 25, "day0": 3, "day1": 3, "day2": 3, "fish": 50, "sex_ratio": 0.5},
            ),
        }
        tables |= {name: change(tables.get(name)) for name, change in changes.items()}
        for name, table in tables.items():
            table.to_csv(tmp_path / f"{name}.csv", index=False)
        named = "".join(f'{name} = "{name}.csv"\n' for name in tables)
        (tmp_path / "survey.toml").write_text(f'title = "T"\n[data]\n{named}[eggs]\n{settings}')
        return tmp_path / "survey.toml"

    return write


def whole(file):
    table = pilchard.depm_classical(file)
    own = table[table["stratum"] == "whole"].set_index("quantity")
    return own["value"], own["cv"], " ".join(table.attrs["notes"])


def published(**values):
    rows = [(2021, "whole", name, value, 0.1) for name, value in values.items()]
    return lambda _: pd.DataFrame(rows, columns=["year", "stratum", "quantity", "value", "cv"])


def blank(column, rows):
    return lambda table: table.assign(**{column: table[column].mask(table.index.isin(rows))})


def scaled(column, factor, header=None, shift=0):
    return lambda table: table.assign(**{column: table[column] * factor + shift}).rename(
        columns={column: header or column}
    )


def test_the_plain_survey_has_no_notes(survey):
    value, _, notes = whole(survey())
    assert (value["biomass"], notes) == (pytest.approx(BIOMASS), "")


@pytest.mark.parametrize(
    ("column", "note"),
    [("fecundity", "a weight but no fecundity"), ("weight", "a fecundity but no weight")],
)
def test_fecundity_and_weight_come_from_the_same_fish(survey, column, note):
    value, cv, notes = whole(survey(trawls=blank(column, [0, 1])))
    assert value["biomass"] == pytest.approx(BIOMASS)
    assert cv["specific_fecundity"] == pytest.approx(0, abs=1e-6)
    assert note in notes


def test_a_published_weight_keeps_the_measured_eggs_per_gram(survey):
    value, cv, _ = whole(survey(summaries=published(weight=150)))
    assert (value["fecundity"], value["biomass"]) == pytest.approx((45_000, BIOMASS))
    assert (cv["fecundity"], cv["specific_fecundity"]) == pytest.approx((0.1, 0), abs=1e-6)


def test_a_few_listed_females_do_not_replace_the_weight_behind_a_fecundity(survey):
    females = pd.DataFrame({"year": 2021, "trawl": [2, 3], "weight": 70, "ovary_free_weight": 65})
    value, _, _ = whole(survey(females=lambda _: females.assign(hydrated=0)))
    assert value["biomass"] == pytest.approx(BIOMASS)


def test_variance_holds_when_only_the_heavy_trawls_have_fecundity():
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        weight = np.sort(rng.lognormal(4.6, 0.3, 16))
        fecundity = np.where(np.arange(16) >= 10, 300 * weight * rng.normal(1, 0.1, 16), np.nan)
        trawls = pd.DataFrame({"weight": weight, "fecundity": fecundity, "mature": 25})
        trawls = trawls.assign(spawning_fraction=0.1, sex_ratio=0.5, prediction_cv=np.nan)
        mean, covariance = adult_parameters(
            trawls.join(trawls.add_suffix("_size").map(lambda _: 25))
        )
        slopes = np.array([-1, 1]) / mean.iloc[:2]
        variance = slopes @ covariance.iloc[:2, :2] @ slopes
        found.append((np.log(mean["fecundity"] / mean["weight"] / 300), variance))
    errors, variances = np.transpose(found)
    assert abs(errors.mean()) < 0.01
    assert variances.mean() == pytest.approx(errors.var(), rel=0.25)


@pytest.mark.slow
def test_bayesian_fit_puts_fecundity_on_the_same_fish(survey):
    run = pilchard.depm(survey(trawls=blank("fecundity", [0, 1])), draws=200, tune=100)
    posterior = run["posterior"]
    per_gram = posterior["batch_fecundity"] / posterior["mature_weight"]
    assert per_gram.median() == pytest.approx(300, rel=0.1)


def test_bayesian_fit_does_not_drop_fecundities_that_have_no_weight(survey):
    unweighed = blank("weight", range(4))
    loaded = load_survey(survey(trawls=unweighed, summaries=published(weight=100)))
    fitted = loaded.samples["summaries"].set_index("quantity")["value"]
    assert fitted["specific_fecundity"] == pytest.approx(18)
    assert "rests on the prior for relative_fecundity" in whole(survey(trawls=unweighed))[2]


@pytest.mark.parametrize(
    ("table", "change"),
    [
        ("trawls", scaled("weight", 1e-3, "Weight (kg)")),
        ("trawls", scaled("fecundity", 1e-3, "fecundity (thousands)")),
        ("strata", scaled("area", 1 / 1.852**2, "area (nm²)")),
        ("strata", scaled("area", 100, "Area [ha]")),
        ("tows", scaled("area", 1e4, "area (sq cm)")),
        ("tows", scaled("temperature", 1.8, "Temperature (°F)", 32)),
        ("development", scaled("hours", 1 / 24, "hours (days)")),
    ],
)
def test_units_in_headers_are_converted(survey, table, change):
    value, _, notes = whole(survey(**{table: change}))
    assert value["biomass"] == pytest.approx(BIOMASS)
    assert "is converted to" in notes


@pytest.mark.parametrize(
    ("table", "change", "problem"),
    [
        ("trawls", scaled("weight", 1e-3), "300,000 eggs a gram"),
        ("trawls", scaled("weight", [1, 1, 1e-3, 1]), "row 4: .*300,000 eggs a gram"),
        ("trawls", scaled("fecundity", 1e-3), "0.30 eggs a gram"),
        ("trawls", scaled("weight", [1, 1, 1, 0], shift=[0, 0, 0, 999]), "weight is 999, which"),
        ("trawls", lambda t: t.assign(sample_weight=[0, 5, 5, 5]), "sample_weight of 0"),
        ("trawls", scaled("fecundity", 1 / 100, "fecundity (eggs/g)"), "cannot be converted"),
        ("strata", scaled("area", 1e6), "larger than any survey's"),
        ("tows", scaled("area", 70, "area (m3)"), "cannot be converted"),
        ("tows", scaled("temperature", 1.8, shift=32), "Is 59 in degrees Fahrenheit"),
        ("tows", scaled("temperature", [0, *[1] * 11]), "If 0 stands for a missing value"),
        ("eggs", lambda t: t.assign(count=[999, *t["count"][1:]]), "row 2: count is 999"),
        ("development", scaled("hours", 1 / 24), "ends after 2 hours"),
        ("development", lambda t: t.assign(temperature=12, hours=[20, 24, 40, 48]), "second"),
        ("summaries", published(specific_fecundity=18_000), "eggs per gram per day"),
        ("summaries", published(weight=0.1, fecundity=30_000), "300,000 eggs a gram"),
        ("summaries", published(fecundity=30), "0.30 eggs a gram"),
        ("summaries", published(spawning_fraction=12), "Write 12% as 0.12"),
    ],
)
def test_impossible_values_are_refused(survey, table, change, problem):
    with pytest.raises(pilchard.InputError, match=rf"{table}\.csv.*{problem}"):
        pilchard.depm_classical(survey(**{table: change}))


def test_a_published_weight_in_kilograms_does_not_move_the_biomass(survey):
    value, _, notes = whole(survey(summaries=published(weight=0.1)))
    assert value["biomass"] == pytest.approx(BIOMASS)
    assert "Check that it is in grams" in notes


def test_numbered_tows_match_however_the_numbers_are_written(survey):
    file = survey(eggs=lambda t: t.assign(tow=t["tow"].astype(float)))
    assert whole(file)[0]["biomass"] == pytest.approx(BIOMASS)
    with pytest.raises(pilchard.InputError, match=r"not in data.tows \(year 2021, tow '0.5'\)"):
        whole(survey(eggs=scaled("tow", 1, shift=0.5)))


def test_times_of_day_as_fractions_are_refused(survey):
    file = survey("spawning_hour = 21", tows=lambda t: t.assign(hour=t["tow"] / 12))
    with pytest.raises(pilchard.InputError, match="every hour of this year is between 0 and 1"):
        pilchard.depm_classical(file)


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"trawls": scaled("weight", 0.1)}, "3,000 eggs a gram"),
        ({"trawls": scaled("sex_ratio", [0, 1, 1, 1])}, "row 2: sex_ratio is 0"),
        ({"tows": lambda t: t.assign(area=[None, *[1] * 11])}, "row 2: area is blank"),
        ({"tows": scaled("area", 1e4)}, "over 100 m2"),
        ({"strata": scaled("area", 1, "area (leagues)")}, "is read as km2"),
        ({"summaries": published(p0=416, published_biomass=BIOMASS)}, "is 20 times the published"),
        ({"summaries": published(mortality=0.015)}, "Check that it is per day"),
        ({"summaries": published(fecundity=50_000)}, "is divided by their weight"),
        ({"settings": "bias_correction = 4"}, "is written 1.04"),
        (
            {"trawls": lambda t: blank("weight", [2, 3])(blank("fecundity", [0, 1])(t))},
            "fecundity of some fish by the weight of others",
        ),
    ],
)
def test_doubtful_values_are_noted(survey, changes, note):
    assert note in whole(survey(**changes))[2]


def test_densest_stratum_is_judged_by_density_and_not_by_count(survey):
    """The sparse stratum's net is 100 times larger, and catches 10 times the eggs."""
    strata = pd.DataFrame({"year": 2021, "stratum": ["in", "out", "far"], "area": 5000})
    file = survey(
        strata=lambda _: strata,
        tows=lambda t: t.assign(stratum=np.repeat(["in", "out"], 6), area=np.repeat([0.05, 5], 6)),
        eggs=scaled("count", np.repeat([1, 10], 12)),
    )
    table = pilchard.depm_classical(file)
    p0 = table.query("quantity == 'p0'").set_index("stratum")
    assert p0["value"][["in", "out"]].tolist() == pytest.approx([1.04 * 20, 2])
    assert p0["note"]["far"] == "no tows, and no pump samples"
    assert "row 4: this stratum has no tows" in " ".join(table.attrs["notes"])
