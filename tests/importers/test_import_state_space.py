"""The state-space model that an import writes: SAM's structure, or the recommended one."""

import numpy as np
import pandas as pd
import pytest
from support import asap3_sample
from support import lowestoft_sample as sample

import pilchard
from pilchard.errors import InputError

NONE = "-1 -1 -1 -1 -1"
BLOCKS = {
    "minAge": "1",
    "maxAge": "5",
    "maxAgePlusGroup": "1 1 0",
    "keyLogFsta": f"-1 0 1 2 2\n{NONE}\n{NONE}",
    "corFlag": "1",
    "keyLogFpar": f"{NONE}\n0 1 2 2 -1\n3 3 -1 -1 -1",
    "keyQpow": f"{NONE}\n0 -1 -1 -1 -1\n{NONE}",
    "keyVarF": f"0 0 1 1 0\n{NONE}\n{NONE}",
    "keyVarLogN": "0 1 1 2 2",
    "keyVarObs": "0 0 1 1 1\n2 3 3 3 -1\n2 4 4 -1 -1",
    "obsCorStruct": '"ID" "AR" "ID"',
    "keyCorObs": "NA NA NA NA\n0 0 1 -1\nNA NA -1 -1",
    "stockRecruitmentModelCode": "0",
    "noScaledYears": "2",
    "keyScaledYears": "2003 2004",
    "keyParScaledYA": "0 0 0 1 1\n0 0 0 2 2",
    "fbarRange": "2 4",
    "keyXtraSd": "",
    "seasonTimes": "0 1",
    "hockeyStickCurve": "20",
    "stockWeightModel": "0",
    "keyStockWeightMean": "NA NA NA NA NA",
}


def config_text(**changes):
    blocks = (BLOCKS | changes).items()
    return "# Configuration saved\n" + "".join(
        f"${k}\n# A remark, with $ in it\n{v}\n\n" for k, v in blocks
    )


@pytest.fixture
def folder(tmp_path):
    files = {
        f"{role}.dat": sample.stock_table(sample.TABLES[role][0])
        for role in ("cn", "cw", *sample.BIOLOGY)
    }
    surveys = (
        sample.series(sample.SURVEY[:, :4], "Trawl", "1 4"),
        sample.series(sample.SURVEY[:, :3], ages="1 3"),
    )
    sample.write(
        tmp_path / "in", files | {"survey.dat": sample.tuning(*surveys), "model.cfg": config_text()}
    )
    return tmp_path / "in"


def imported(folder, **options):
    model = pilchard.import_lowestoft(folder, folder.parent / "out", **options)
    return pilchard.load(model.with_name("state-space.toml"))


def test_sams_keys_become_groups_of_ages(folder):
    (folder / "observation_weights.csv").write_text(
        "fleet,year,age,weight\n2.0,2002,3,4\n2,1990,3,9\n"
    )
    model = imported(folder)
    members = {name: [" ".join(each) for each in own] for name, own in model.priors.items()}
    assert members["initial_f_at_age"] == ["fishery 2", "fishery 3", "fishery 4-5"]
    assert members["f_at_age_sd"] == ["fishery 2", "fishery 3-5"]
    assert members["survival_sd"] == ["2-3", "4-5"]
    assert members["observation_sd"] == [
        "fishery 2",
        "fishery 3-5",
        "shared_2",
        "trawl 2-4",
        "acoustic 2-3",
    ]
    assert members["observation_correlation"] == ["trawl 1-2", "trawl 3"]
    assert members["power_at_age"] == ["trawl 1"]
    assert members["catch_multiplier"] == [
        "fishery 2003-2004 age 2-3",
        "fishery 2003 age 4-5",
        "fishery 2004 age 4-5",
    ]
    for each in (model, model.scenarios["flat-priors"]):
        assert each.priors["catchability_at_age"]["acoustic_absolute",].fixed == 1
    config, rows = model.config, model.structure.observations["survey_numbers"].rows
    assert (config.fleets["fishery"].f_at_age.over_ages, config.reporting.f_ages) == (
        "equal",
        (2, 4),
    )
    assert [survey.plus_group for survey in config.surveys.values()] == [True, False]
    assert rows.query("weight != 1")[["source", "year", "age", "weight"]].to_numpy().tolist() == [
        ["trawl", 2002, 3, 4]
    ]
    assert "1 rows outside" in (folder.parent / "out/data/state-space/README.md").read_text()
    catches = model.structure.observations["catch_numbers"].observed
    np.testing.assert_allclose(catches, sample.NUMBERS[:, 1:].ravel())


def test_the_other_model_is_the_same_with_or_without_a_configuration(folder, tmp_path):
    models = [
        pilchard.import_lowestoft(folder, tmp_path / str(at), config=config)
        for at, config in enumerate([None, "none"])
    ]
    assert models[0].read_text() == models[1].read_text()
    recommended = pilchard.load(models[1].with_name("state-space.toml")).config
    assert (recommended.survival.over_years, recommended.scenarios) == ("ar1", {})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("corFlag", "3"),
        ("obsCorStruct", '"ID" "US" "ID"'),
        ("obsLikelihoodFlag", '"LN" "ALN" "LN"'),
        ("stockRecruitmentModelCode", "61"),
        ("stockWeightModel", "1"),
        ("keyXtraSd", "1 2003 2 0"),
        ("keyVarLogN", "0 0 0 0 0"),
        ("fracMixN", "0.1"),
        ("somethingNew", "2"),
        ("keyLogFrho", f"0 0 0 0 0\n{NONE}\n{NONE}"),
        ("seasonTimes", "0 0.5 1"),
        ("keyQpow", f"{NONE}\n{NONE}\n-1 -1 0 -1 -1"),
        ("keyVarObs", "0 0 0"),
        ("keyLogFsta", f"0 1 x 2 2\n{NONE}\n{NONE}"),
        ("maxAge", "4"),
    ],
)
def test_an_unsupported_or_damaged_option_is_refused_by_name(folder, tmp_path, name, value, caplog):
    (folder / "model.cfg").write_text(config_text(**{name: value}))
    with pytest.raises(InputError, match=rf"model.cfg, \${name}"):
        pilchard.import_lowestoft(folder, tmp_path / "asked", config=folder / "model.cfg")
    assert not (tmp_path / "asked").exists()
    model = pilchard.import_lowestoft(folder, tmp_path / "found")
    assert [file.name for file in model.parent.iterdir()] == ["imported.toml"]
    assert f"${name}" in caplog.text
    assert f"${name}" in (tmp_path / "found/data/imported/README.md").read_text()


@pytest.mark.slow
def test_a_damaged_configuration_gives_a_model_or_a_message(folder, tmp_path):
    words, rng, refused = config_text().split(" "), np.random.default_rng(0), 0
    for trial in range(40):
        changed = list(words)
        changed[rng.integers(len(words))] = rng.choice(
            ["", "-1", "7", "NA", "0.5", "1e9", "$", "\n0"]
        )
        (folder / "model.cfg").write_text(" ".join(changed))
        try:
            pilchard.import_lowestoft(folder, tmp_path / str(trial), config=folder / "model.cfg")
        except InputError:
            refused += 1
    assert 0 < refused < 40


def test_an_asap3_files_compositions_are_raised_to_its_totals(tmp_path):
    (tmp_path / "stock.dat").write_text(asap3_sample.text())
    path = pilchard.import_asap3(tmp_path / "stock.dat", tmp_path / "out")
    before, after = pilchard.load(path).data, pilchard.load(path.with_name("state-space.toml"))
    checked = 0
    for name, source in after.config.sources.items():
        if source.numbers_at_age:
            fleet = name in after.config.fleets
            where, key, total = (
                ({"fleet": name}, "catch", "landings")
                if fleet
                else ({"survey": name}, "survey", "index")
            )
            own, numbers = before.sel(where), after.data[f"{key}_at_age"].sel(where)
            weight = (
                1
                if not fleet and pilchard.load(path).config.surveys[name].measures == "numbers"
                else own[f"{key}_weight"]
            )
            aged = (numbers > 0).any("age")
            np.testing.assert_allclose(
                (numbers * weight).sum("age")[aged], own[total][aged], rtol=1e-9
            )
            checked += 1
    assert checked


SAM_STOCKS = {
    "north-sea-cod-2015": 145.5167,
    "north-sea-saithe": 240.4017,
    "cod-in3ben": 751.6052,
    # Its source gives this for missing observations that are left out, and not made states.
    "northeast-arctic-haddock": 977.492,
    "north-sea-herring": 580.0000,
    "white-hake": None,
}


@pytest.mark.parametrize("name", SAM_STOCKS)
def test_flat_priors_give_sams_own_results(name, reference_stocks, tmp_path):
    folder = reference_stocks / "sam" / name
    model = pilchard.import_lowestoft(folder, tmp_path).with_name("state-space.toml")
    run = pilchard.assess(model, scenario="flat-priors", mode=True)
    assert run.attrs["converged"]
    if SAM_STOCKS[name]:
        assert run.attrs["negative_log_likelihood"] == pytest.approx(SAM_STOCKS[name], abs=1e-3)
    if (folder / "sam_results.csv").exists():
        sam, ours = (
            pd.read_csv(folder / "sam_results.csv"),
            pilchard.timeseries(run).query("quantity == 'ssb'"),
        )
        np.testing.assert_allclose(ours["median"], sam["ssb"], rtol=1e-3)
        errors = np.log(sam["ssb_high"] / sam["ssb_low"]) / 4
        np.testing.assert_allclose(ours["standard_error"] / ours["median"], errors, rtol=5e-3)
