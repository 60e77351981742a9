"""Stock Synthesis folders as users have them: whole, damaged, or beyond what Pilchard fits."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from support import ss3_sample as sample
from support.damage import damage
from support.ss3_results import TIER_A, AtEstimates, worst, write_draft
from support.ss3_sample import lines, long
from support.stocks import bundled_mode

import pilchard
from pilchard.equations.selectivity_forms import FORMULAS, Axis
from pilchard.importers.ss3.files import Files
from pilchard.importers.ss3.selectivity import FORMS
from pilchard.importers.ss3.translation import draft_ss3
from pilchard.models.alterations import through

ESTIMATED = {"phases": "2\n1\n-2 2 0 1"}


def refused(folder):
    with pytest.raises(pilchard.InputError) as error:
        pilchard.import_ss3(folder, folder.parent / "out")
    assert not (folder.parent / "out").exists()
    return str(error.value)


@pytest.mark.parametrize("name", sample.texts())
def test_a_file_cut_short_names_its_last_line_and_what_should_follow(name, tmp_path):
    folder = sample.write(tmp_path / "ss3")
    kept = (folder / name).read_text().splitlines()[:-4]
    (folder / name).write_text("\n".join(kept))
    assert re.search(rf"{name}, line {len(kept)}: the file ends here, before \w", refused(folder))


@pytest.mark.parametrize(
    ("name", "line", "changed"),
    [
        ("data.ss", "2003 1 1 510.0 0.05", "2003 1 1 510.0"),
        ("data.ss", "2005 4 2 2650 0.2", "2005 4 2 2650 0.2 1"),
        ("data.ss", "2006 7 1 0 0 1 -1 -1 40 4 14 10 7 3 2", "2006 7 1 0 0 1 -1 -1 40 4 14 10 7 3"),
        ("control.ss", long(0.7, 0.2, 1), long(0.7, 0.2, 1)[:-2]),
        ("control.ss", long(1.5, 0, 5, 2), long(1.5, 0, 5, 2) + " 0"),
    ],
)
def test_a_miscounted_row_is_named_though_the_error_shows_later(name, line, changed, tmp_path):
    folder = sample.write(tmp_path / "ss3")
    text = (folder / name).read_text()
    (folder / name).write_text(text.replace(line, changed))
    message = refused(folder)
    assert name in message
    assert (
        f"Start at line {text.splitlines().index(line) + 1}, which has {len(changed.split())} values"
        in message
    )


def test_files_are_found_and_read_however_they_were_saved(tmp_path):
    plain, odd = sample.write(tmp_path / "a/ss3"), tmp_path / "b/ss3"
    odd.mkdir(parents=True)
    for name, text in sample.texts().items():
        text = "# Golfo de C\xe1diz \x81\n" * name.startswith("w") + text.replace(
            " ", "\t"
        ).replace("0.05", ".5e-001")
        (odd / name.upper()).write_bytes(text.replace("\n", " #\xf1\r\n").encode("latin-1"))
    one, other = (str(draft_ss3(each).files()).lower() for each in (odd / "STARTER.SS", plain))
    assert one == other


@pytest.mark.slow
def test_damage_gives_a_model_or_a_clear_error(tmp_path):
    rng, texts = np.random.default_rng(1), sample.texts()
    folder, errors = sample.write(tmp_path / "ss3"), 0
    for name in [*texts] * 8 + ["data.ss", "control.ss"] * 60:
        (folder / name).write_text(damage(texts[name], rng), "utf-8")
        errors += 1
        with suppress(pilchard.InputError):
            pilchard.load(write_draft(draft_ss3(folder), tmp_path / "out"))
            errors -= 1
        (folder / name).write_text(texts[name])
    assert 40 < errors < 150


@pytest.mark.parametrize(
    ("changes", "features"),
    [
        ({"tags": "1"}, ["tags"]),
        ({"ages": "2003 7 1 0 0 1 3 5 20 1 20 12 6 0 1"}, ["ages conditional on length (Trawl)"]),
        (
            {"index_settings": "1 1 0 0\n2 1 -1 0", "patterns": "16 0 0 0\n10 0 0 0"}
            | {
                "steepness": long(0.7, varying="0 0 0 0 0 1 2"),
                "recruitment_shorts": "0 1 1 0 0 0 -1\n" * 2,
            },
            [
                "an index with normal errors (Survey)",
                "age selectivity pattern 16 (Trawl)",
                "a time-varying steepness",
            ],
        ),
        ({"indices": lines("2002 -4 2 5 1", "2003 -4 -2 1 1")}, ["super-periods (Survey)"]),
    ],
)
def test_all_that_cannot_be_fitted_is_listed(changes, features, tmp_path):
    message = refused(sample.write(tmp_path / "ss3", **changes))
    assert all(f"\n  - {feature}" in message for feature in features)


def test_version_3_24_and_a_missing_file_say_what_to_do(tmp_path):
    folder = sample.write(tmp_path / "ss3")
    (folder / "wtatage.ss").unlink()
    assert "wtatage.ss: there is no such file. Add it" in refused(folder)
    (folder / "starter.ss").write_text("data.ss control.ss 0 999")
    assert "version 3.24" in refused(folder)


def test_what_is_not_fitted_is_listed_and_a_retrospective_ends_the_data(tmp_path):
    draft = draft_ss3(sample.write(tmp_path, retrospective="-3", lambdas="5 2 1 0 0", **ESTIMATED))
    assert list(draft.tables["indices.csv"]["year"]) == [2002, 2004, 2005]
    assert "survey_at_age.csv" not in draft.tables
    assert "3 of the rows of the ages of Survey: its lambda is 0." in draft.omitted
    assert any(note.startswith("2 of the rows of the index of Survey") for note in draft.omitted)


def test_the_par_file_gives_the_values_if_the_starter_asks(tmp_path):
    folder = sample.write(tmp_path / "ss3", starter="1")
    values = {
        "MGparm": [0.55] + [1] * 13,
        "SR_parm": [10, 0.8, 0.5, 0, 0],
        "init_F": [0.1],
        "Q_parm": [0],
    }
    text = "".join(
        f"# {name}[{at}]:\n{x}\n" for name, own in values.items() for at, x in enumerate(own, 1)
    )
    (folder / "ss.par").write_text(text + "# recdev2:\n 0.1 0 0 0 0 0.2\n")
    assert "ss.par, selparm: has 0 values, but the control file has 2 lines" in refused(folder)
    (folder / "ss.par").write_text(
        (folder / "ss.par").read_text() + "# selparm[1]:\n2\n# selparm[2]:\n1\n"
    )
    model = pilchard.load(write_draft(draft_ss3(folder), tmp_path / "out"))
    assert model.priors["natural_mortality"][()].fixed == 0.55
    assert model.config.recruitment.deviations.held_by_year[2006] == 0.2


def test_a_peel_moves_the_last_eras_back(tmp_path):
    folder = sample.write(tmp_path / "ss3", phases="2\n1\n-2 2 -1 1", late_rule="3 1")
    (folder / "control.ss").write_text(
        (folder / "control.ss").read_text().replace("2 2001 2006", "1 2001 2006")
    )
    peel = through(
        pilchard.load(write_draft(draft_ss3(folder), tmp_path / "out")), 2006
    ).config.recruitment
    assert peel.deviations.held_by_year == {2005: -0.1, 2006: 0.25}
    assert peel.deviations.sum_to_zero == (2001, 2004)
    assert peel.deviations.bias_ramp == [(1998, 0), (2002, 0.8), (2004, 0.8), (2007, 0)]
    assert (peel.late.from_year, peel.late.mean_years) == (2005, (2002, 2004))


@pytest.mark.slow
def test_an_import_is_sampled_peeled_and_projected_with_a_weak_prior(tmp_path, command, no_figures):
    """No sample says how the survey selects its oldest age, so that parameter is loose."""
    steps = [long(-1000), long(0), long(0), long(0), long(0), long(0, -6, 6, 2)]
    changes = {
        "patterns": "12 0 0 0\n17 0 0 0",
        "selectivity": lines(sample.PARTS["selectivity"], *steps),
    }
    changes |= {"ages": sample.PARTS["ages"].split("\n2002")[0], "q": long(-0.2), "spawning": "4"}
    done = command(
        "import",
        "ss3",
        sample.write(tmp_path / "ss3", **ESTIMATED | changes),
        "--out",
        tmp_path / "out",
    )
    assert "the data do not hold them: selectivity_increment.survey.5." in done.stdout, done.stderr
    path, member = tmp_path / "out/models/imported.toml", ("survey", "5")
    weak, flat = (
        pilchard.load(path, name).priors["selectivity_increment"][member]
        for name in (None, "flat-priors")
    )
    assert (weak.distribution, weak.sd) == ("normal", 3)
    assert weak.at_mode().describe() == flat.describe() == "uniform(lower -6, upper 6)"

    run = pilchard.assess(path, draws=50)
    ahead = (
        pilchard.project(run, [0], years=1)["projections"]
        .query("year == 2009")
        .set_index("quantity")
    )
    series = pilchard.timeseries(run).query("year == 2009").set_index("quantity")
    assert list(series.index) == ["biomass", "recruitment"]
    for column in ("median", "upper"):
        np.testing.assert_allclose(ahead.loc[series.index, column], series[column], rtol=1e-5)
    peel = pilchard.assess(through(pilchard.load(path), 2007), mode=True)
    assert pilchard.summary(peel)["next_year"]["year"] == 2008
    with pytest.raises(pilchard.InputError, match="closed_loop: cannot yet refit"):
        pilchard.mse(run, closed_loop=True)


def test_the_bundled_sardine_has_the_biomass_of_the_federal_rule():
    """58,614 t on 1 July 2024 (89 FR 93522), and the benchmark's own series before that."""
    run = bundled_mode("sardine-2024")
    assert pilchard.summary(run)["next_year"]["biomass"]["median"] == pytest.approx(58_614, abs=1)
    theirs = run["constant_data"]["comparison"].sel(quantity="ssb").values
    np.testing.assert_allclose(run["posterior"]["ssb"].values.ravel(), theirs, rtol=1e-4)


@pytest.mark.parametrize("name", TIER_A)
def test_a_real_model_has_the_same_results_at_its_own_estimates(name, reference_stocks, tmp_path):
    """The tables have six digits. Hake's first SSB counts its age 0 before or after the year's recruits."""
    model = AtEstimates(reference_stocks / "ss3" / name, tmp_path)
    assert worst(*model.numbers()) < 2e-5
    assert worst(*model.indices()) < 3e-5
    ours, theirs = model.ssb()
    assert worst(ours[1:], theirs[1:]) < 2e-5
    assert worst(ours[:1], theirs[:1]) < 2e-4
    likelihoods = model.likelihoods()
    np.testing.assert_allclose(likelihoods["ours"], likelihoods["theirs"], rtol=5e-6, atol=5e-4)


def test_real_models_with_lengths_are_read_whole_and_refused(reference_stocks, tmp_path):
    others = [each for each in (reference_stocks / "ss3").iterdir() if each.name not in TIER_A]
    assert len(others) == 7
    for folder in others:
        with pytest.raises(
            pilchard.InputError, match=r"(?s)It uses:.*- length compositions.*Nothing was written"
        ):
            pilchard.import_ss3(folder, tmp_path / folder.name)


def test_double_logistic_and_double_normal_curves_are_those_of_a_real_model(reference_stocks):
    files = Files(reference_stocks / "ss3/vermilion-snapper")
    files.take_par_values()
    table, compared = pd.read_csv(files.folder / "selectivity_at_age.csv"), set()
    for fleet, own in files.control.at_age.items():
        if own.pattern in (19, 20) and not any(line.varies for line in own.lines):
            form, names = FORMS[own.pattern]
            ends = [
                end
                for end, line in zip(("first", "last"), own.lines[4:], strict=True)
                if line.value > -999
            ]
            names = [*names, "first_logit", "last_logit"]
            values = {
                f"selectivity_{n}": np.array([[x.value]])
                for n, x in zip(names, own.lines, strict=False)
            }
            ours = FORMULAS[form].curve(
                values, Axis(np.arange(files.data.oldest + 1), ends=ends), np
            )
            theirs = (
                table.query(f"kind == 'age' and fleet == {fleet}").iloc[0, 4:].to_numpy(dtype=float)
            )
            np.testing.assert_allclose(ours[0, 1:], theirs[1:], rtol=2e-5, atol=1e-9)
            compared.add(form)
    assert len(compared) == 2
