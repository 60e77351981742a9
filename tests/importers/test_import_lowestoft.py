import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.lowestoft_sample import CATCH, FILES, load, table, write

import pilchard
from pilchard.importers.lowestoft.translation import draft_lowestoft


def test_layouts_effort_missing_values_and_the_extra_year(tmp_path):
    assessment = load(tmp_path, FILES | {"notes.doc": ""})
    config, data = assessment.config, assessment.data
    assert config.years == (2000, 2004)
    assert config.fleets["fishery"].unfitted_years == [2002, 2004]
    np.testing.assert_array_equal(data["landings"][0], [210, 162, np.nan, 202, np.nan])
    np.testing.assert_array_equal(data["weight"][-1], [13, 14, 15])
    np.testing.assert_array_equal(data["natural_mortality"][:, 2], [0.2, 0.2, 0.3, 0.3, 0.4])
    assert (data["spawning_f_fraction"] == 0.1).all()
    assert (data["spawning_m_fraction"] == 0.25).all()
    trawl = data.sel(survey="trawl_q3")
    np.testing.assert_array_equal(
        trawl["survey_at_age"][[1, 2, 4]], [[10, 5, 3], [np.nan, 3, 2], [7, 0, 3]]
    )
    np.testing.assert_array_equal(trawl["index"], [np.nan, 18, 5, np.nan, 10])
    np.testing.assert_array_equal(
        data["index"].sel(survey="larvae"), [300, np.nan, 250, np.nan, np.nan]
    )
    surveys = config.surveys
    assert (surveys["trawl_q3"].timing, surveys["trawl_q3"].aged_only) == (0.6, True)
    assert surveys["acoustic"].plus_group
    assert surveys["larvae"].measures == "spawning-biomass"
    listed = (tmp_path / "out/data/imported/README.md").read_text()
    assert "notes.doc" in listed
    assert "trawl_q3 at age 0" in listed


@pytest.mark.parametrize(
    "split",
    [
        {"lf.dat": table(2, [0.5, 0.75, 1])},
        {"dn.dat": table(1, np.maximum(CATCH, 0) * [0.5, 0.25, 0])},
    ],
)
def test_landings_and_discards(tmp_path, split):
    assessment = load(tmp_path, FILES | split | {"lw.dat": table(3, 3), "dw.dat": table(3, 0.5)})
    first = assessment.data.isel(fleet=0, year=0)
    assert (first["landings"], first["discards"]) == (3 * (5 + 30 + 30), 0.5 * (5 + 10))
    assert first["released"].values.tolist() == [0.5, 0.25, 0]
    assert assessment.config.fleets["fishery"].ages_include_discards


def test_suite_names_index_file_and_total_landings(tmp_path):
    names = {
        "cn": "CANUM",
        "cw": "WECA",
        "sw": "WEST",
        "nm": "NATMOR",
        "mo": "MATPROP",
        "pf": "FPROP",
        "pm": "MPROP",
    }
    files = {f"cod{new}.TXT": FILES[f"{old}.dat"] for old, new in names.items()}
    files = {"codCATON.TXT": table(5, [[200], [170], [90], [-1]])} | files
    by_name = load(tmp_path, files)
    np.testing.assert_array_equal(by_name.data["landings"][0], [200, 170, 90, 202])
    index = (
        write(tmp_path / "in", {"index": "Cod\n1\n" + "\n".join(files) + "\n****\n****\n"})
        / "index"
    )
    assert pilchard.load(pilchard.import_lowestoft(index, tmp_path / "listed")).data.equals(
        by_name.data
    )


@given(st.sampled_from(list(FILES)), st.data())
def test_a_truncated_or_shifted_file_gives_a_located_error(tmp_path, name, data):
    lines = FILES[name].splitlines()
    rows = [at for at, line in enumerate(lines) if at > 4 and not line[0].isalpha()]
    if name == "survey.dat":
        rows = [6, 7, 8, 9, 14, 15, 20, 21, 22]
    at = data.draw(st.sampled_from(rows))
    damaged = data.draw(
        st.sampled_from(
            [
                lines[:at],
                lines[:at] + lines[at + 1 :],
                [*lines[: at + 1], lines[at] + "1", *lines[at + 1 :]],
                [*lines[:at], " ".join(lines[at].split()[1:]), *lines[at + 1 :]],
                [*lines[:at], f"1x {lines[at]}", *lines[at + 1 :]],
                [*lines[:at], f"1 {lines[at]}", *lines[at + 1 :]],
            ][: -1 if name in ("cw.dat", "mo.dat") else None]  # a lone row may have spare ages
        )
    )
    with pytest.raises(pilchard.InputError, match=rf"{name}, line \d+"):
        draft_lowestoft(write(tmp_path, FILES | {name: "\n".join(damaged) + "\n"}))


@pytest.mark.parametrize("name", ["faroe-cod", "western-baltic-herring"])
def test_real_folders_import_and_fit(reference_stocks, tmp_path, name):
    model = pilchard.import_lowestoft(reference_stocks / "lowestoft" / name, tmp_path)
    run = pilchard.assess(model, mode=True)
    assert pilchard.summary(run)["converged"]
    # No Faroe cod is ever caught at the first age.
    assert (run["posterior"]["f_at_age"].isel(age=0) == 0).all() == (name == "faroe-cod")


def test_north_sea_herring_is_near_sam(reference_stocks, tmp_path):
    """At the mode, for speed; `make validate` compares the posterior."""
    folder = reference_stocks / "lowestoft" / "north-sea-herring"
    ours = pilchard.assess(pilchard.import_lowestoft(folder, tmp_path), mode=True)["posterior"][
        "ssb"
    ].squeeze()
    theirs = pd.read_csv(folder / "derived_sam_fit.csv")["ssb"]
    assert np.median(np.abs(ours / theirs - 1)) < 0.25
    assert np.corrcoef(np.log(ours), np.log(theirs))[0, 1] > 0.95


def separate_reading(path, years):
    """A table's rows for `years`, by the plainest reading of the format."""
    lines = [line.split() for line in path.read_text("latin-1").splitlines()[2:] if line.strip()]
    (first, last), (young, old) = (map(int, line[:2]) for line in lines[:2])
    values = np.array([[float(cell.replace("NA", "nan")) for cell in line] for line in lines[3:]])
    values = np.broadcast_to(values[:, : old - young + 1], (last - first + 1, old - young + 1))
    return pd.DataFrame(values, range(first, last + 1)).where(lambda v: v >= 0).reindex(years)


def test_every_real_folder_gives_the_catch_of_a_separate_sum(reference_stocks, tmp_path):
    folders = sorted(
        path.parent
        for kind in ("lowestoft", "sam")
        for path in reference_stocks.glob(f"{kind}/*/cn.dat")
    )
    assert len(folders) >= 17
    for at, folder in enumerate(folders):
        data = pilchard.load(
            write(tmp_path / str(at), draft_lowestoft(folder).files()) / "models/imported.toml"
        ).data
        read = {
            path.stem: separate_reading(path, data["year"].values)
            for path in folder.glob("[cld][nwf].dat")
        }
        landed = read.get("lf", 1)
        weight = (
            read["cw"]
            if np.all(np.nan_to_num(landed, nan=1) == 1)
            else landed * read["lw"] + (1 - landed) * read["dw"]
        )
        summed = (read["cn"] * weight).sum(axis=1, min_count=1)
        ours = data["landings"][0] + data["discards"][0].fillna(0)
        # One folder states its total landings, which differ from the sum by up to 1.4%.
        stated = (folder / "CATON.LOW").exists()
        np.testing.assert_allclose(ours, summed, rtol=0.02 if stated else 1e-9, err_msg=folder.name)
        doubts = (
            (tmp_path / f"{at}/data/imported/README.md").read_text("utf-8").split("## To check")[1]
        )
        for line in doubts.strip().splitlines():
            assert line.startswith(("- Nothing", "- model.cfg", "- survey.dat: its header has 666"))


def test_year_labels_comments_and_a_year_with_nothing_landed(tmp_path):
    labelled = table(1, np.column_stack([range(2000, 2004), CATCH])) + "# checked\n"
    landed = table(5, [[1], [0], [1], [1]])
    data = load(
        tmp_path, FILES | {"cn.dat": labelled, "lf.dat": landed, "cw.dat": table(2, [0, 2, 4])}
    ).data
    np.testing.assert_array_equal(data["catch_at_age"][0, :2], CATCH[:2])
    assert data["discards"][0, 1] == 150
    assert (
        "'Trawl Q3' in 2003: its effort" in (tmp_path / "out/data/imported/README.md").read_text()
    )
