"""The classical estimator, against Dorval et al. (2016), Hill et al. (1998) and exact cases."""

import numpy as np
import pandas as pd
import pytest
from egg_surveys import simulate_survey, write_with_file

import pilchard
from pilchard.estimators.depm.egg_ages import counts_by_age
from pilchard.estimators.depm.survey_reading import read_egg_tables
from pilchard.models.eggs.survey import load_survey


def estimates(survey, year):
    return (
        pilchard.depm_classical(survey)
        .set_index(["year", "stratum", "quantity"])
        .sort_index()
        .loc[year]
    )


def test_2015_adults_match_table_5():
    found = estimates("sardine-1986-2015", 2015)
    variance = (found["value"] * found["cv"]) ** 2
    assert found["value"]["whole"][["weight", "fecundity", "spawning_fraction"]].round(
        3
    ).tolist() == pytest.approx([192.2, 60_916, 0.118], rel=1e-4)
    assert variance["whole", "weight"] == pytest.approx(78.113, rel=1e-3)
    published = {"whole": 0.00037515508, "high": 0.00074043223, "low": 0.00056020459}
    assert variance.xs("spawning_fraction", level=1).to_dict() == pytest.approx(published, rel=1e-3)
    assert estimates("sardine-1986-2015", 2014)["cv"][
        "whole", "spawning_fraction"
    ] == pytest.approx(0.49, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quantity", "value", "cv"),
    [
        ("biomass", 33_412, 0.74),
        ("stratified_biomass", 39_495, 0.56),
        ("female_biomass", 16_207, 0.74),
        ("stratified_female_biomass", 19_375, 0.58),
        ("p0", 0.168, 0.72),
    ],
)
def test_2015_biomass_matches_table_3(quantity, value, cv):
    found = estimates("sardine-1986-2015", 2015).loc["whole", quantity]
    assert found["value"] == pytest.approx(value, rel=0.01)
    assert found["cv"] == pytest.approx(cv, abs=0.03)


def test_1997_biomass_in_short_tons():
    found = estimates("sardine-survey-1997", 1997)["value"]
    assert found["whole", "biomass"] / 0.90718 == pytest.approx(396_055, rel=0.001)
    assert found["low", "p0"] == pytest.approx(1.004, abs=0.001)


def test_rows_that_their_inputs_do_not_reproduce_are_listed():
    table = (
        load_survey("sardine-1986-2015")
        .samples["published"]
        .set_index(["year", "stratum", "quantity"])
    )
    assert table["difference"][1986, "whole", "biomass"] == pytest.approx(
        0.95 * 11_811 * 20 / 29.89 / 7767 - 1
    )
    assert abs(table["difference"][2011, "whole", "biomass"]) < 0.001


def exact_survey(folder, settings="", **changes):
    """Six tows whose stages of 12 hours hold exactly P0 exp(-z t) a day, with P0 = 8 million and z = 0.5."""
    stages, tows = np.arange(1, 7), np.arange(1, 7)
    counts = np.round(8e6 * 0.5 * np.exp(-0.5 * (stages - 0.5) / 2))
    tables = {
        "strata": pd.DataFrame({"year": 2000, "stratum": ["high", "low"], "area": [100, 300]}),
        "development": pd.DataFrame(
            [
                (name, t, 12 * stage * factor)
                for name, stage in [*zip(stages, stages, strict=True), ("yolk-sac", 10)]
                for t, factor in ((10, 2), (20, 0.5))
            ],
            columns=["stage", "temperature", "hours"],
        ),
        "tows": pd.DataFrame(
            {"year": 2000, "tow": tows, "temperature": 15, "hour": 4, "pump": 5.0}
        ).assign(larvae=round(8e6 * 2 * np.exp(-0.5 * 4) * 0.25), retention="25%"),
        "eggs": pd.DataFrame(
            [(2000, t, s, n) for t in tows for s, n in zip(stages, counts, strict=True)],
            columns=["year", "tow", "stage", "count"],
        ),
        "pumps": pd.DataFrame(
            {
                "year": 2000,
                "transect": list("aabb"),
                "minutes": [10, 30, 10, 10],
                "eggs": [50, 15, 20, 4],
            }
        ),
        "trawls": pd.DataFrame(
            {
                "year": 2000,
                "trawl": [1, 2],
                "stratum": "high",
                "mature": [3, 2],
                "day0": [1, 0],
                "day1": [1, 0],
                "day2": [0, 1],
                "fish": 10,
            }
        ).assign(sex_ratio=[0.4, 0.7], sample_weight=[2, 1]),
        "females": pd.DataFrame(
            {
                "year": 2000,
                "trawl": [1, 1, 1, 2, 2],
                "ovary_free_weight": [100, 110, 120, 130, 140],
                "hydrated": [1, 0, 0, 0, 0],
            }
        ).assign(weight=[150, 121, 132, 143, 154], fecundity=[30_000, 33_000, None, 39_000, None]),
    }
    for name, table in tables.items():
        changes.get(name, lambda table: table)(table).to_csv(folder / f"{name}.csv", index=False)
    named = "".join(f'{name} = "{name}.csv"\n' for name in tables)
    (folder / "survey.toml").write_text(
        f'title = "Exact"\n{settings and settings + chr(10)}[data]\n{named}[eggs]\npump_threshold = 1\n'
    )
    return folder / "survey.toml"


def test_every_step_on_an_exact_survey(tmp_path):
    found = estimates(exact_survey(tmp_path), 2000)
    value, q = found["value"], (0.1 * 40 + 0.2 * 20) / 60
    assert value["high", "p0"] == pytest.approx(1.04 * 8e6, rel=1e-5)
    assert value["whole", "mortality"] == pytest.approx(0.5, rel=1e-5)
    assert value["low", "density_ratio"] == pytest.approx(q)
    q_variance = 2 * ((40 * (0.1 - q)) ** 2 + (20 * (0.2 - q)) ** 2) / 60**2
    bias = 0.04 / 1.04
    spread = 0.75**2 * q_variance / (0.25 + 0.75 * q) ** 2
    assert found["cv"]["whole", "p0"] == pytest.approx(
        np.sqrt(bias**2 + spread - bias**2 * spread), rel=1e-3
    )
    assert value["whole", "catch_ratio"] == pytest.approx(
        5 / pd.read_csv(tmp_path / "eggs.csv")["count"].sum() * 6
    )
    adults = {"weight": 132, "fecundity": 36_000, "spawning_fraction": 1 / 5, "sex_ratio": 0.5}
    assert value["whole"][list(adults)].to_dict() == pytest.approx(adults)
    eggs = 1.04 * 8e6 * (100 + 300 * q) * 2e7
    assert value["whole", "biomass"] == pytest.approx(
        eggs / (0.5 * 0.2 * 36_000 / 132) / 1e6, rel=1e-5
    )
    assert found["note"]["low", "biomass"] == "uses the whole area's adults: no trawls"
    # Weight and fecundity rise together here, so their errors cancel in the specific fecundity.
    assert found["cv"]["whole", "female_specific_fecundity"] == pytest.approx(
        found["cv"]["whole", "spawning_fraction"], abs=1e-6
    )
    one_night = estimates(exact_survey(tmp_path, "spawning_nights = 1"), 2000)["value"]
    assert one_night["whole", "spawning_fraction"] == pytest.approx(1 / 5)
    assert estimates(
        exact_survey(tmp_path, "spawning_nights = 1", trawls=lambda t: t.assign(day1=1)), 2000
    )["value"]["whole", "spawning_fraction"] == pytest.approx(2 / 6)


@pytest.mark.parametrize(
    ("spawned", "hours", "stages"),
    [(22, [6, 30, 54], [[1, 2], [3, 4], [5, 6]]), (2, [26, 50], [[2, 3], [4, 5]])],
)
def test_stages_are_grouped_by_night_and_the_youngest_and_oldest_left_out(
    tmp_path, spawned, hours, stages
):
    survey = exact_survey(tmp_path, development=lambda t: t.assign(hours=t["hours"] * 0.99))
    survey.write_text(survey.read_text() + f"spawning_hour = {spawned}\n")
    rows = counts_by_age(read_egg_tables(survey)).query("tow == '1' and group != 'larvae'")
    by_stage = pd.read_csv(tmp_path / "eggs.csv").query("tow == 1").set_index("stage")["count"]
    np.testing.assert_allclose(24 * rows["age"], hours)
    assert rows["count"].tolist() == [by_stage[group].sum() for group in stages]


def test_a_survey_with_nothing_to_measure_explains_itself(tmp_path):
    nothing = dict.fromkeys(("mature", "day0", "day1", "day2"), 0)
    survey = simulate_survey(np.random.default_rng(0), 2000, 1e5)
    survey["eggs"]["count"] = 0
    survey["trawls"] = survey["trawls"].assign(**nothing)
    file = write_with_file(tmp_path, [survey])
    file.write_text(file.read_text().replace('females = "females.csv"', ""))
    found = estimates(file, 2000)
    assert (found["note"][found["value"].isna()] != "").all()
    assert found["note"]["whole", "biomass"] == "no tow caught eggs"
    assert found["note"]["whole", "weight"] == "no mature females were sampled"


@pytest.mark.parametrize(
    ("table", "change", "problem"),
    [
        ("tows", lambda t: t.assign(temperature=25), "row 2: its temperature is outside 10 to 20"),
        ("tows", lambda t: t.drop(columns="pump"), "row 2: has no stratum"),
        (
            "eggs",
            lambda t: t.replace({"tow": {6: 7}}),
            "row 32: this year and tow is not in data.tows",
        ),
        ("eggs", lambda t: t.assign(count=1.5), "row 2, column 'count': 1.5 is not a whole number"),
        ("tows", lambda t: t.assign(stratum="whole"), "row 2: has no stratum"),
        ("trawls", lambda t: t.drop(columns="day2"), "row 2: day2 is missing"),
        ("females", lambda t: t.assign(weight=105), "row 3: ovary_free_weight is above weight"),
        ("development", lambda t: t.iloc[::-1], "each stage must end later"),
        ("trawls", lambda t: t.assign(day0=9), "row 2: more females spawned than were mature"),
        (
            "trawls",
            lambda t: t.assign(stratum="middle"),
            "row 2: this year and stratum is not in data.strata",
        ),
    ],
)
def test_errors_are_located(tmp_path, table, change, problem):
    with pytest.raises(pilchard.InputError, match=rf"{table}\.csv.*{problem}"):
        pilchard.depm_classical(exact_survey(tmp_path, **{table: change}))


def test_tables_are_read_as_people_save_them(tmp_path):
    survey = exact_survey(tmp_path)
    clean = pilchard.depm_classical(survey)
    trawls = pd.read_csv(tmp_path / "trawls.csv").rename(columns=str.upper).assign(STRATUM=" High")
    (tmp_path / "trawls.csv").write_text(
        "Trawls\n\n" + trawls.to_csv(sep=";", decimal=",", index=False), "utf-16"
    )
    pd.testing.assert_frame_equal(pilchard.depm_classical(survey), clean)


def test_negative_mortality_is_pointed_out(tmp_path):
    survey = exact_survey(
        tmp_path,
        eggs=lambda t: t.assign(count=100 * t["stage"] + t["tow"]),
        tows=lambda t: t.drop(columns=["larvae", "retention"]),
    )
    assert "rise with age in 2000" in " ".join(pilchard.depm_classical(survey).attrs["notes"])
