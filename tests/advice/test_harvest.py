import numpy as np
import pytest

import pilchard


@pytest.fixture(scope="module")
def sardine_model():
    return pilchard.load("sardine-2006")


@pytest.mark.parametrize(
    ("biomass", "guideline"),
    [(1_061_391, 118_937), (1_319_072, 152_564), (832_706, 89_093), (149_999, 0), (5e6, 200_000)],
)
def test_rule_gives_the_guidelines_of_2006_to_2008_and_its_limits(
    sardine_model, biomass, guideline
):
    assert round(pilchard.harvest_guideline(sardine_model, biomass)) == guideline


def test_colder_water_never_raises_the_harvest(sardine_model):
    temperature = np.linspace(10, 20, 1001)
    fraction = pilchard.harvest_guideline(sardine_model, 250_000, temperature) / 87_000
    assert (np.diff(fraction) >= 0).all()
    assert fraction[[0, -1]] == pytest.approx([0.05, 0.15])
    assert fraction[700] == pytest.approx(0.248649805 * 17**2 - 8.190043975 * 17 + 67.4558326)


def test_guideline_is_computed_per_draw(sardine_run):
    biomass = sardine_run["posterior"]["biomass"].sel(year=2006)
    expected = ((biomass - 150_000) * 0.15 * 0.87).clip(0, 200_000)
    np.testing.assert_allclose(sardine_run["posterior"]["harvest_guideline"], expected)
