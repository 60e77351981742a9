"""Which file of a Lowestoft folder is which, and what is made of the catch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.lowestoft_sample import (
    BIOLOGY,
    CATCH_WEIGHT,
    DISCARD_WEIGHT,
    DISCARDED,
    DISCARDS,
    LANDED,
    LANDED_SHARE,
    LANDED_WEIGHT,
    LANDINGS,
    MATURITY,
    NUMBERS,
    STOCK_WEIGHT,
    SURVEY,
    TABLES,
    load,
    notes,
    series,
    stock_files,
    stock_table,
    translate,
    tuning,
    write,
)
from typer.testing import CliRunner

import pilchard
from pilchard.cli import app

TOTAL = LANDINGS + DISCARDS
FLR = {
    f"toy-{name}.txt": stock_table(values, code)
    for values, code, name in TABLES.values()
    if name != "LF"
}


def index(*names):
    return "Toy stock\n1\n" + "".join(f"{name}\n" for name in names)


def assert_split(data):
    assert_allclose(data["landings"][0], LANDINGS)
    assert_allclose(data["discards"][0], DISCARDS)
    assert_allclose(data["catch_at_age"][0], NUMBERS)


@pytest.mark.parametrize("source", ["", "toy-INDEX.txt"])
def test_what_flr_writes_and_every_file_is_accounted_for(tmp_path, source):
    files = FLR | {
        "toy-INDEX.txt": index(*FLR),
        "read me.doc": "x",
        "odd.dat": stock_table(NUMBERS),
    }
    assert_split(load(tmp_path, files, source).data)
    assert all(name in notes(tmp_path) for name in set(files) - {source})
    assert "toy-F.txt: by its type code it holds F at age" in notes(tmp_path, "Not carried over")
    assert "--file ln=odd.dat" in notes(tmp_path, "To check")


def test_flr_files_whose_catch_was_never_computed(tmp_path):
    empty = {f"toy-{name}.txt": stock_table(np.full((8, 5), np.nan)) for name in ("CANUM", "WECA")}
    assert_split(load(tmp_path, FLR | empty).data)


@pytest.mark.parametrize("named", [True, False])
def test_an_index_is_read_by_type_codes_not_by_position(tmp_path, named):
    codes = {"cn": 2, "cw": 3, "sw": 4, "nm": 5, "mo": 6, "pf": 7, "pm": 8, "f": 12, "n": 13}
    files = {
        f"{TABLES[role][2] if named else f'file{code}'}.txt": stock_table(TABLES[role][0], code)
        for role, code in codes.items()
    }
    for source in ("index.txt", ""):
        data = load(tmp_path / source, files | {"index.txt": index(*files)}, source).data
        assert_allclose(data["landings"][0], TOTAL)
        assert (data["natural_mortality"] == 0.3).all()
        assert_allclose(data["maturity"][0], MATURITY)


def test_an_index_with_neither_codes_nor_names_is_read_in_the_suites_order(tmp_path):
    roles = ("caton", "cn", "cw", *BIOLOGY)
    files = {f"file{at}.dat": stock_table(TABLES[role][0]) for at, role in enumerate(roles)}
    data = load(tmp_path, files | {"index": index(*files)}, "index").data
    assert_allclose(data["landings"][0], TOTAL)
    assert_allclose(data["maturity"][0], MATURITY)


def test_a_name_and_a_type_code_in_conflict(tmp_path):
    files = stock_files("cn", "cw", nm=stock_table(0.3, 6), mo=stock_table(MATURITY, 5))
    files["index.txt"] = index(*files)
    with pytest.raises(pilchard.InputError, match=r"line 4: nm\.dat .* code 6 means maturity"):
        load(tmp_path, files, "index.txt")
    settled = load(tmp_path / "a", files, "index.txt", files={"nm": "nm.dat", "mo": "mo.dat"})
    assert (settled.data["natural_mortality"] == 0.3).all()
    load(tmp_path, files)
    assert "Are the files swapped?" in notes(tmp_path, "To check")


def test_a_copied_header_in_an_index_of_the_suites_order_is_noted(tmp_path):
    roles = ("la", "cn", "cw", *BIOLOGY)
    files = stock_files(*roles, pm=stock_table(0.25, 7))
    files["index.txt"] = index(*(f"{role}.dat" for role in roles))
    assert (load(tmp_path, files, "index.txt").data["spawning_m_fraction"] == 0.25).all()
    assert "pm.dat has the type code 7" in notes(tmp_path, "To check")


@pytest.mark.parametrize("landed", ["lanum.txt", "canum.txt"])
def test_discards_anywhere_in_an_index_are_added_to_the_landings(tmp_path, landed):
    files = stock_files("la", "ln", "lw", "dn", "dw")
    files[landed] = files.pop("ln.dat")
    assert_split(load(tmp_path, files | {"index.txt": index(*files)}, "index.txt").data)


@pytest.mark.parametrize("listed", [True, False])
def test_a_tuning_file_is_found_in_or_beside_an_index(tmp_path, listed):
    files = stock_files("cn", "cw")
    files["acoustic2009.txt"] = files.pop("survey.dat")
    names = list(files)[: None if listed else -1]
    data = load(tmp_path, files | {"index.txt": index(*names)}, "index.txt").data
    assert_allclose(data["survey_at_age"][0], SURVEY)
    assert ("lies beside it, is used" in notes(tmp_path)) != listed


def test_a_listed_file_that_is_absent_is_refused(tmp_path):
    files = stock_files("cn", "cw")
    with pytest.raises(pilchard.InputError, match=r"'dinum\.txt' is not beside this index"):
        load(tmp_path, files | {"index.txt": index(*files, "dinum.txt")}, "index.txt")


def test_landings_and_discards_without_a_total(tmp_path):
    assert_split(load(tmp_path, stock_files("ln", "lw", "dn", "dw")).data)


def test_discards_of_fewer_years_and_ages(tmp_path):
    short = stock_table(DISCARDED[3:, :3], years=(2004, 2008), ages=(1, 3))
    data = load(tmp_path, stock_files("ln", "lw", "dw", dn=short)).data
    assert_allclose(data["landings"][0], LANDINGS)
    assert_allclose(data["discards"][0], [np.nan] * 3 + list(DISCARDS[3:]))
    assert "no discards in 2001-2003" in notes(tmp_path, "Assumed")


@pytest.mark.parametrize("values", [LANDED, LANDED_SHARE * 100])
def test_a_fraction_landed_that_holds_numbers_or_percentages(tmp_path, values):
    assert_split(load(tmp_path, stock_files("cn", "cw", "lw", "dw", lf=values)).data)
    assert "lf.dat holds" in notes(tmp_path, "Assumed")


def test_a_fallback_to_catch_weights_is_stated(tmp_path):
    data = load(tmp_path, stock_files("cn", "cw", "ln")).data
    assert_allclose(data["landings"][0], LANDED @ CATCH_WEIGHT)
    for kind in ("landed", "discard"):
        assert f"no file of {kind} weights, so the weights in cw.dat" in notes(tmp_path, "Assumed")


@pytest.mark.parametrize(
    ("roles", "changed", "doubt"),
    [
        (
            ("cw", "ln", "dn", "lw", "dw"),
            {"cn": LANDED},
            "ln.dat and dn.dat do not add up to cn.dat",
        ),
        (
            ("cn", "cw", "lf"),
            {"lw": DISCARD_WEIGHT, "dw": LANDED_WEIGHT},
            "times cn.dat times cw.dat",
        ),
        (("cn", "cw", "diton"), {}, "diton.dat has discards in 2001-2008"),
        (
            ("cn", "cw"),
            {"la": (TOTAL * ([1] * 7 + [1.5]))[:, None]},
            "In 2008, the totals in la.dat",
        ),
        (("cn", "cw"), {"la": LANDED}, "--file ln=la.dat"),
        (("cn", "cw"), {"nm": MATURITY + 0.01}, "nm.dat rises with age"),
        (("cn", "cw"), {"mo": 0.3}, "Maturity in mo.dat"),
        (("cn", "cw"), {"sw": 0.3}, "sw.dat do not rise with age"),
        (("cn",), {"cw": CATCH_WEIGHT * 10}, "times as much in cw.dat as in sw.dat"),
        (("cw",), {"cn": NUMBERS / NUMBERS.sum(axis=1, keepdims=True)}, "adds up to 1"),
        (("cn",), {"cw": CATCH_WEIGHT * 1e3, "sw": STOCK_WEIGHT * 1e3}, "If they are in grams"),
        (("cn", "cw"), {"la": TOTAL[:, None] * 1e3}, "the units differ"),
        (("cn", "cw", "ln", "dn", "lw", "dw", "la", "diton", "caton"), {}, "- Nothing."),
    ],
)
def test_files_that_contradict_each_other_or_their_role(tmp_path, roles, changed, doubt):
    translate(tmp_path, stock_files(*roles, **changed))
    assert doubt in notes(tmp_path, "To check")


@pytest.mark.parametrize("name", ["laton.txt", "caton.txt"])
def test_totals_serve_in_years_without_ages(tmp_path, name):
    numbers = np.where(np.isin(np.arange(8), [3, 4])[:, None], -1, NUMBERS)
    assessment = load(tmp_path, stock_files("cw", cn=numbers) | {name: stock_table(TOTAL[:, None])})
    assert_allclose(assessment.data["landings"][0], TOTAL)
    assert not assessment.config.fleets["fishery"].unfitted_years


def test_totals_of_landings_and_discards_serve_in_years_without_ages(tmp_path):
    numbers = np.where(np.arange(8)[:, None] == 3, -1, NUMBERS)
    data = load(tmp_path, stock_files("cw", "lf", "lw", "dw", "la", "diton", cn=numbers)).data
    assert_allclose(data["landings"][0], LANDINGS)
    assert_allclose(data["discards"][0], DISCARDS)


@pytest.mark.parametrize("in_grams", [("cw", "sw"), ("cw",), ("sw",)])
def test_weights_in_grams(tmp_path, in_grams):
    changed = {role: TABLES[role][0] * 1000 for role in in_grams}
    data = load(tmp_path, stock_files("cn", "cw", la=TOTAL[:, None], **changed)).data
    assert_allclose(data["landings"][0], TOTAL)
    assert_allclose(data["weight"], STOCK_WEIGHT)
    assert_allclose(data["catch_weight"][0, 0], CATCH_WEIGHT)


def test_a_row_of_zeros_is_a_closure_and_is_noted(tmp_path):
    numbers = NUMBERS * (np.arange(8) != 4)[:, None]
    assert load(tmp_path, stock_files("cw", cn=numbers)).data["landings"][0, 4] == 0
    assert "only zeros in 2005" in notes(tmp_path, "Assumed")
    assert "write -1" in notes(tmp_path, "Assumed")


def test_blocks_of_zeros_at_common_ages_are_noted(tmp_path):
    survey, numbers = SURVEY.copy(), NUMBERS.copy()
    survey[:4, :2] = numbers[3:6, 1] = 0
    load(tmp_path, stock_files("cw", cn=numbers, survey=tuning(series(survey))))
    assumed = notes(tmp_path, "Assumed")
    assert "acoustic has zeros at age 1-2 in 2001-2004" in assumed
    assert "cn.dat has zeros at age 2 in 2004-2006" in assumed
    assert "SAM would treat them as missing" in assumed


def test_an_index_without_ages_is_of_ssb_and_the_remedy_loads(tmp_path):
    rate = tuning(series(SURVEY[:, 0], "CPUE", "-1 -1", "0.2 0.4"))
    survey = load(tmp_path, stock_files("cn", "cw", "lf", survey=rate)).config.surveys["cpue"]
    assert (survey.measures, survey.timing) == ("spawning-biomass", "spawning")
    remedy = [
        'measures = "biomass"',
        'selectivity = { fleet = "fishery", counts = "landed" }',
        "timing = 0.3",
    ]
    assert all(setting in notes(tmp_path, "Assumed") for setting in remedy)
    model = tmp_path / "out/models/imported.toml"
    text = model.read_text().replace('measures = "spawning-biomass"', "\n".join(remedy))
    model.write_text(text.replace('timing = "spawning"\n', ""))
    assert pilchard.load(model).config.surveys["cpue"].selectivity.fleet == "fishery"


def moved(values, gap, add=False):
    """With a plus group at age 4 in the first three years."""
    values = np.broadcast_to(values, (8, 5)).copy()
    values[:3, 3] += values[:3, 4] * add
    values[:3, 4] = gap
    return values


def pooled(numbers):
    return np.column_stack([numbers[:, :3], numbers[:, 3:].sum(axis=1)])


@pytest.mark.parametrize(("gap", "weights"), [(np.nan, True), (0, True), (-1, False)])
def test_a_plus_group_that_moved_is_pooled(tmp_path, gap, weights):
    changed = {"cw": moved(CATCH_WEIGHT, gap), "sw": moved(STOCK_WEIGHT, gap)} if weights else {}
    survey = tuning(series(moved(SURVEY, gap, add=True)))
    files = stock_files("cw", cn=moved(NUMBERS, gap, add=True), survey=survey, **changed)
    data = load(tmp_path, files).data
    assert data["age"].values.tolist() == [1, 2, 3, 4]
    assert_allclose(data["catch_at_age"][0], pooled(NUMBERS))
    assert_allclose(data["survey_at_age"][0], pooled(SURVEY))
    assert_allclose(data["landings"][0, 3:], TOTAL[3:])
    assert_allclose(data["weight"][3:, 3], np.average(STOCK_WEIGHT[3:, 3:], 1, NUMBERS[3:, 3:]))
    assert "ends at age 4 in 2001-2003" in notes(tmp_path, "Assumed")


def test_a_chosen_plus_group_keeps_the_landings_and_discards(tmp_path):
    data = load(tmp_path, stock_files("cn", "cw", "lf", "lw", "dw"), plus_group=2).data
    assert_allclose(data["landings"][0], LANDINGS)
    assert_allclose(data["discards"][0], DISCARDS)
    assert_allclose(
        data["maturity"][:, 1], NUMBERS[:, 1:] @ MATURITY[1:] / NUMBERS[:, 1:].sum(axis=1)
    )
    with pytest.raises(pilchard.InputError, match="above the first: 2-5"):
        load(tmp_path, {}, plus_group=9)


def test_tables_with_different_oldest_ages(tmp_path):
    files = stock_files("cn", "cw", sw=stock_table(STOCK_WEIGHT[:, :4], ages=(1, 4)))
    data = load(tmp_path, files).data
    assert_allclose(data["catch_at_age"][0], pooled(NUMBERS))
    assert_allclose(data["landings"][0], TOTAL)
    files = stock_files("cw", "ln", "lw", "dw", cn=stock_table(pooled(NUMBERS), ages=(1, 4)))
    assert_allclose(load(tmp_path / "landed", files).data["discards"][0], DISCARDS)


def test_ages_that_are_only_padding_are_pooled(tmp_path):
    data = load(tmp_path, stock_files("cw", cn=np.pad(pooled(NUMBERS), ((0, 0), (0, 1))))).data
    assert_allclose(data["catch_at_age"][0], pooled(NUMBERS))
    assert_allclose(data["weight"], STOCK_WEIGHT[:, :4])


def test_stock_weights_with_a_younger_plus_group_than_the_catch(tmp_path):
    files = stock_files("cn", "cw", sw=moved(STOCK_WEIGHT, np.nan))
    with pytest.raises(pilchard.InputError, match=r"2001-2003, age 5: .* --plus-group"):
        load(tmp_path, files)
    assert_allclose(load(tmp_path, files, plus_group=4).data["weight"][:3], STOCK_WEIGHT[:3, :4])


FLEETS = {"cn_A": LANDED, "cw_A": LANDED_WEIGHT, "cn_B": DISCARDED, "cw_B": DISCARD_WEIGHT}


@pytest.mark.slow
def test_a_fleet_for_each_suffix(tmp_path):
    assessment = load(tmp_path, stock_files("caton", **FLEETS))
    assert list(assessment.config.fleets) == ["fleet_a", "fleet_b"]
    assert_allclose(assessment.data["landings"], [LANDINGS, DISCARDS])
    assert "Nothing" in notes(tmp_path, "To check")
    assert pilchard.summary(pilchard.assess(assessment, mode=True))["converged"]


def test_fleets_that_are_told_apart_only_in_later_years(tmp_path):
    late = {name: stock_table(FLEETS[name][3:], years=(2004, 2008)) for name in ("cn_A", "cn_B")}
    early = stock_table(NUMBERS[:3], years=(2001, 2003))
    data = load(tmp_path, stock_files(**FLEETS | late, cn_all=early, cw_all=CATCH_WEIGHT)).data
    assert_allclose(data["landings"].sum("fleet"), TOTAL)


def test_a_total_beside_its_fleets_is_not_counted_twice(tmp_path):
    files = stock_files("cn", "cw", **FLEETS)
    assert_allclose(load(tmp_path, files).data["landings"], [TOTAL])
    chosen = load(tmp_path / "apart", files, files={"cn": ["cn_A.dat", "cn_B.dat"]})
    assert_allclose(chosen.data["landings"], [LANDINGS, DISCARDS])


@pytest.mark.parametrize(
    ("labels", "other"), [(("old", "new"), LANDED * 2), (("wg", "bench"), NUMBERS * 1.02)]
)
def test_versions_of_the_catch_are_not_taken_for_fleets(tmp_path, labels, other):
    files = stock_files("cw", **{f"cn_{labels[0]}": NUMBERS, f"cn_{labels[1]}": other})
    with pytest.raises(pilchard.InputError, match="Choose one with --file cn="):
        load(tmp_path, files)
    data = load(tmp_path, files, files={"canum": f"cn_{labels[0]}.dat"}).data
    assert_allclose(data["landings"], [TOTAL])


def test_options_choose_among_tuning_files_and_pool_ages(tmp_path):
    files = stock_files("cn", "cw", fleet_new=tuning(series(name="New")))
    files["fleet_old.dat"] = files.pop("survey.dat")
    source = write(tmp_path / "in", files)

    def surveys(out, *options):
        arguments = ["import", "lowestoft", str(source), "--out", str(tmp_path / out), *options]
        CliRunner().invoke(app, arguments, catch_exceptions=False)
        config = pilchard.load(tmp_path / out / "models/imported.toml").config
        return list(config.surveys), config.ages[1]

    with pytest.raises(pilchard.InputError, match=r"--file survey=fleet_new\.dat"):
        pilchard.import_lowestoft(source, tmp_path / "out")
    new, old = "--file=survey=fleet_new.dat", "--file=fleet=fleet_old.dat"
    assert surveys("one", new, "--plus-group", "4") == (["new"], 4)
    assert surveys("both", new, old) == (["new", "acoustic"], 5)
    assert surveys("neither", "--file", "survey=none") == ([], 5)


def test_sams_settings_that_differ_are_pointed_out(tmp_path):
    surveys = tuning(series(SURVEY[:, :3], ages="1 3"), series(SURVEY[:, 0], "CPUE", "-1 -1"))
    settings = "$maxAgePlusGroup\n1 1 0\n$fbarRange\n# 1 to 9\n1 2\n$keyBiomassTreat\n-1 -1 2\n"
    load(tmp_path, stock_files("cn", "cw", survey=surveys) | {"model.cfg": settings})
    for words in (
        "f_ages = [1, 2]",
        "age 3 of survey acoustic a plus group",
        "cpue an index of fishable",
    ):
        assert words in notes(tmp_path, "To check")
