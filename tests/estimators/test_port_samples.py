"""Catch at age across birthdays, and from samples with codes and units."""

import numpy as np
import pandas as pd
import pytest

import pilchard


def sample(year, month, ages, weight=0.1):
    return pd.DataFrame(
        {"year": year, "month": month, "fleet": "seine", "age": ages, "weight": weight}
    )


def landed(*rows):
    return pd.DataFrame(rows, columns=["year", "month", "landings"]).assign(fleet="seine")


@pytest.fixture
def raised(tmp_path):
    def run(samples, landings, table="catch_at_age", **options):
        pd.concat(samples).to_csv(tmp_path / "fish.csv", index=False)
        landings.to_csv(tmp_path / "landings.csv", index=False)
        tables = pilchard.catch_at_age(tmp_path / "fish.csv", tmp_path / "landings.csv", **options)
        return tables[table], " ".join(tables[table].attrs["notes"])

    return run


COHORT = np.array([1, *[2] * 8, 3])


@pytest.mark.parametrize("first_month", [1, 7])
@pytest.mark.parametrize("unsampled", ["first", "last"])
def test_no_month_borrows_ages_from_across_the_birthday(raised, first_month, unsampled):
    def when(months):
        years, month = divmod(first_month - 1 + months, 12)
        return 2020 + years, month + 1

    sampled, gap = ((0, 11, 17), 12) if unsampled == "first" else ((5, 12, 17), 11)
    samples = [sample(*when(at), COHORT + at // 12) for at in sampled]
    landings = landed(*((*when(at), 200) for at in sampled), (*when(gap), 800))
    table, notes = raised(samples, landings, first_month=first_month)
    year = table[(table["year"] == 2020 + gap // 12) & (table["number"] > 0)]
    assert year["age"].tolist() == [age + gap // 12 for age in (1, 2, 3)]
    np.testing.assert_allclose(year["number"], [1000, 8000, 1000])
    assert "for 80% of its landings" in notes


def test_months_of_a_fishing_season_fall_in_both_calendar_years(raised):
    def tables(autumn, spring):
        samples = [sample(autumn, 9, COHORT), sample(spring, 2, COHORT)]
        return samples, landed((autumn, 9, 10), (spring, 2, 30))

    table, _ = raised(*tables("2020-21", "2020-21"), first_month=7)
    assert table.equals(raised(*tables(2020, 2021), first_month=7)[0])
    assert set(table["year"]) == {2020}
    with pytest.raises(pilchard.InputError, match="row 2: 2020-21 spans two calendar years"):
        raised(*tables("2020-21", "2020-21"))


@pytest.mark.parametrize("code", [99, 999, 88, -1, -9, "", "NA"])
def test_fish_that_were_not_aged_stay_out_of_the_plus_group(raised, code):
    ages = [*[1] * 8, *[2] * 16, *[3] * 6, 5, 5, *[code] * 8]
    table, notes = raised([sample(2020, 1, ages)], landed((2020, 1, 160)), plus_group=5)
    np.testing.assert_allclose(table["number"], [400, 800, 300, 0, 100])
    assert set(table["sample_size"]) == {32}
    assert "rows 34, 35, 36, 37, 38, 39, 40, 41" in notes
    assert "8 of 40 fish are left out" in notes


def test_a_long_lived_fish_may_be_99(raised):
    table, notes = raised([sample(2020, 1, np.arange(10, 104))], landed((2020, 1, 9.4)))
    np.testing.assert_allclose(table["number"], np.ones(94))
    assert "fish.csv" not in notes


@pytest.mark.parametrize(
    ("odd", "note"),
    [
        (
            sample(2020, 1, [22]),
            "row 12: an age of 22 is far beyond the other ages, which end at 3",
        ),
        (sample(2020, 1, [4, 5, 6, *[9] * 4]), "an age of 9 is far commoner"),
        (sample(2020, 1, [0] * 3, 0.2), "an age of 0 is given to fish that are heavier"),
        (sample(2020, 1, [2], 1.0), "row 12: weight differs 8-fold or more"),
    ],
)
def test_doubtful_fish_are_noted(raised, odd, note):
    assert note in raised([sample(2020, 1, COHORT), odd], landed((2020, 1, 5)))[1]


@pytest.mark.parametrize(
    ("age", "weight", "problem"),
    [(2, 100, "1,000-fold"), (4, 100, "the same unit"), (2, 999, "code for a missing value")],
)
def test_weights_in_another_unit_or_in_code_are_refused(raised, age, weight, problem):
    with pytest.raises(pilchard.InputError, match=f"row 12: .*{problem}"):
        raised([sample(2020, 1, COHORT), sample(2020, 2, [age], weight)], landed((2020, 1, 5)))


@pytest.mark.parametrize(
    ("landings", "weight", "total", "unit"),
    [
        ("t", "g", 50, "million fish"),
        ("kg", "kg", 50, "fish"),
        ("t", "lb", 110.231, "thousand fish"),
    ],
)
def test_units_in_the_headers_give_the_unit_of_the_numbers(raised, landings, weight, total, unit):
    table, notes = raised(
        [sample(2020, 1, COHORT).rename(columns={"weight": f"Weight ({weight})"})],
        landed((2020, 1, 5)).rename(columns={"landings": f"Landings ({landings})"}),
    )
    assert table["number"].sum() == pytest.approx(total, rel=1e-5)
    assert f"numbers at age in {unit}." in notes


def test_sample_size_counts_the_fish_that_were_used(raised):
    samples = [sample(2020, 1, [2, 3]), sample(2020, 6, [*COHORT] * 5), sample(2020, 9, COHORT)]
    table, notes = raised(samples, landed((2020, 1, 900), (2020, 6, 100)))
    assert set(table["sample_size"]) == {52}
    assert "worth at most 2 fish" in notes


def test_landings_of_a_fleet_that_was_never_sampled_are_pointed_out(raised):
    landings = landed((2020, 1, 5), (2020, 2, 5)).assign(fleet=["seine", "siene"])
    notes = raised([sample(2020, 1, COHORT)], landings)[1]
    assert "'siene' has landings, in row 3, but no samples in any year" in notes
