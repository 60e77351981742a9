"""Each option of a Stock Synthesis model, imported and set beside that program's equations in plain loops."""

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import expit, gammaln
from support import ss3_sample as sample
from support.ss3_results import write_draft
from support.ss3_sample import AGES, INDEX, WEIGHT, YEARS, dynamics, lines, logistic, long, short

import pilchard
from pilchard.importers.ss3.translation import draft_ss3
from pilchard.inference.density import Density
from pilchard.models.build import build

SURVEYED = np.array(list(INDEX)) - 2001
IN_BLOCKS = np.select([(YEARS >= 2003) & (YEARS <= 2004), YEARS >= 2006], [1, 2], 0)
SEMESTERS = {"seasons": "2 6 6"}


def imported(tmp_path, **changes):
    return pilchard.load(
        write_draft(draft_ss3(sample.write(tmp_path / "ss3", **changes)), tmp_path / "out")
    )


class AtStart:
    """The model that `--mode` maximises, at the values in the control file."""

    def __init__(self, tmp_path, point=None, **changes):
        self.assessment = imported(tmp_path, **changes)
        density = Density(build(self.assessment, natural=True, at_mode=True))
        natural = density.natural(density.start[None])
        for name, values in (point or {}).items():
            natural[0, density.slots[name]] = values
        self.values = {name: each[0] for name, each in density.values(natural).items()}
        self.terms = {name: each[0] for name, each in density.log_terms(natural).items()}

    def __getitem__(self, name):
        return self.values[name]

    def agrees_with(self, truth, rtol=1e-6):
        np.testing.assert_allclose(self["numbers"][:8], truth["numbers"][:, 0], rtol=rtol)
        np.testing.assert_allclose(self["ssb"][:8], truth["ssb"], rtol=rtol)


def seen(truth, time=0.25):
    """What the survey sees in its years, by age."""
    return (truth["numbers"][:, 0] * np.exp(-truth["z"][:, 0] * time) * (AGES > 0))[SURVEYED]


def lorenzen(lengths, reference, each_season):
    ages = np.add.outer(np.cumsum(lengths) - np.divide(lengths, 2), AGES)
    length = np.where(ages < 0.5, 4 + 5 * ages / 0.5, 24 - 15 * np.exp(-0.5 * (ages - 0.5)))
    h = np.log(1 + 24 * np.expm1(0.5) / length)
    return (
        0.4
        * (h / (h[:, reference].mean(axis=1, keepdims=True) if each_season else h[0, reference]))[
            :, None
        ]
    )


POPULATIONS = {
    "plain": ({}, {}),
    "Ricker on its curve, with a regime": (
        {"curve": "2 1 0", "steepness": long(1.1), "regime": long(0, varying="0 0 0 0 0 2 2")}
        | {
            "designs": "2\n1 2\n2003 2004\n2000 2000 2005 2006",
            "recruitment_shorts": lines(short(0.3), short(-0.4)),
        },
        {
            "curve": lambda x: x * np.exp(1.1 * (1 - x)),
            "on_curve": True,
            "regime": {2000: 0.3, 2005: -0.4, 2006: -0.4},
        },
    ),
    "a flat top on its curve, and late recruits at a mean": (
        {"curve": "6 1 0", "late_rule": "4 0.9"},
        {"curve": lambda x: sample.beverton_holt(min(x, 1)), "on_curve": True}
        | {"late": lambda classes: (0.9 * np.mean(classes[1:5]), False)},
    ),
    "spring spawning, settlement next year, and late recruits at R0": (
        {"spawning": "4", "late_rule": "2 1.2"},
        {"spawning": (0, 0.25), "lag": 1, "late": lambda _: (1.2 * sample.R0, True)},
    ),
    "settlement within the second season": (
        SEMESTERS | {"settlement": "1 9 1 0"},
        {"lengths": (0.5, 0.5), "settling": (1, 1 / 6)},
    ),
    "a catch in numbers, and M in blocks": (
        {"fishery": "1 -1 1 2 0 Trawl", "mortality": long(0.4, 0.05, 2, varying="0 0 0 0 0 1 0")}
        | {"biology_shorts": lines(short(0.2), short(-0.3))},
        {
            "catch_weight": np.ones(6),
            "natural": 0.4 * np.exp(np.array([0, 0.2, -0.3])[IN_BLOCKS, None]),
        },
    ),
    "M at breakpoints, by season": (
        SEMESTERS
        | {
            "mortality_option": "1 2 0.5 3",
            "mortality": lines(long(0.8, 0.1, 2, 1), long(0.3, 0.1, 2)),
        },
        {"lengths": (0.5, 0.5), "natural": np.interp([[AGES], [AGES + 0.5]], [0.5, 3], [0.8, 0.3])},
    ),
    "M interpolated by season": (
        SEMESTERS | {"mortality_option": "4 0.9 0.6 0.5 0.4 0.4 0.3", "mortality": ""},
        {
            "lengths": (0.5, 0.5),
            "natural": np.interp([[AGES], [AGES + 0.5]], AGES, [0.9, 0.6, 0.5, 0.4, 0.4, 0.3]),
        },
    ),
    "Lorenzen's M at one age": (
        SEMESTERS | {"mortality_option": "2 3"},
        {"lengths": (0.5, 0.5), "natural": lorenzen((0.5, 0.5), 3, False)},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", POPULATIONS)
def test_the_population_follows_the_same_equations(case, tmp_path):
    changes, settings = POPULATIONS[case]
    model, truth = AtStart(tmp_path, **changes), dynamics(**settings)
    model.agrees_with(truth)
    assert model["unfished_ssb"] == pytest.approx(truth["unfished"])
    assert model["next_biomass"] == pytest.approx(truth["next"][1:] @ WEIGHT[1:], rel=1e-6)
    np.testing.assert_allclose(
        model["expected_index"], np.exp(-0.2) * seen(truth) @ (0.9 * WEIGHT), rtol=1e-6
    )


def double_normal(peak, plateau, rise, fall, first=None, last=None):
    top = peak + 1 + (0.99 * 5 - peak - 1) * expit(plateau)
    up, down = (
        np.exp(-((AGES - peak) ** 2) / np.exp(rise)),
        np.exp(-((AGES - top) ** 2) / np.exp(fall)),
    )
    if first is not None:
        up = expit(first) + (1 - expit(first)) * (up - up[0]) / (1 - up[0])
        down = 1 + (expit(last) - 1) * (down - 1) / (down[-1] - 1)
    one, two = (expit(20 * (AGES - at) / (1 + abs(AGES - at))) for at in (peak, top))
    return up * (1 - one) + one * (1 - two + down * two)


def peaked(values):
    return values / np.max(values)


def varied(link, *shorts, **changes):
    """The logistic's midpoint, with these last seven values on its line."""
    return {"selectivity": lines(long(1.5, 0, 5, varying=link), long(1.2), *shorts)} | changes


def pattern(code, special, *values):
    return {"patterns": f"{code} 0 0 {special}\n10 0 0 0", "selectivity": lines(*map(long, values))}


NOISE = np.array([0.5, -1.0, 0.8])  # of 2003-2005
ENVIRONMENT = lines("1", "2002 1 0.5", "2004 1 -1", "2007 1 2", "-2 1 0", "-9999 0 0")
CENTRED = np.array([0, 0, 0, -1.5, 0, 0, 1.5, 0])
TREND = stats.norm.cdf((YEARS - 2004) / 2)
TWICE = np.array([0.5, -0.75, 0.425]) * np.sqrt(
    0.75
)  # an AR(1) of NOISE, with a correlation of 0.5
CURVES = {
    "logits, one repeated": (
        pattern(14, 0, -12, -8, 1, -999, 0, -9),
        expit(np.array([-12, -8, 1, 1, 0, -9]) + 8),
    ),
    "steps that fall first, repeat and stop": (
        pattern(17, -4, -1000, -0.5, 0.2, -999, -1),
        np.exp([-np.inf, -0.5, -0.3, -0.1, -1.1, -np.inf]),
    ),
    "double logistic": (
        pattern(19, 0, 1.2, 2, 2.5, 1.5, 1, 1),
        peaked(expit(2 * (AGES - 1.2)) * expit(-1.5 * (AGES - 3.7))) * (AGES >= 1),
    ),
    "double normal": (
        pattern(20, 0, 2, -1, 0.5, 1, -3, -0.5),
        double_normal(2, -1, 0.5, 1, -3, -0.5),
    ),
    "double normal with free ends": (
        pattern(20, 0, 2, -1, 0.5, 1, -999, -999),
        double_normal(2, -1, 0.5, 1),
    ),
    "spline": (
        pattern(27, 3, 0, 1.5, -0.1, 0, 1.5, 3.5, -3, -1, 0),
        peaked(
            np.exp(
                CubicSpline([0, 1.5, 3.5], [-3, -1, 0], bc_type=((1, 1.5), (1, -0.1)))(
                    np.minimum(AGES, 4)
                )
            )
        ),
    ),
    "a youngest age": (pattern(212, 0, 1.5, 1.2), logistic() * (AGES >= 2)),
    "added blocks": (
        varied("0 0 0 0 0 1 1", short(0.4), short(-0.3)),
        logistic(1.5 + np.array([0, 0.4, -0.3])[IN_BLOCKS]),
    ),
    "a trend": (
        varied("0 0 0 0 0 -3 0", short(0.5), short(3 / 7), short(2)),
        logistic(1.5 + (TREND - TREND[0]) / (TREND[-1] - TREND[0])),
    ),
    "a centred covariate": (
        varied("101 0 0 0 0 0 0", short(0.2), environment=ENVIRONMENT),
        logistic(1.5 * np.exp(0.2 * CENTRED)),
    ),
    "a walk that persists": (
        varied("0 23 2003 2005 3 0 0", short(0.3), short(0)),
        logistic(1.5 + 0.3 * np.array([0, 0, 0.5, -0.5, 0.3, 0.3, 0.3, 0.3])),
    ),
    "generated deviations that multiply": (
        varied("0 1 2003 2005 3 0 0", generate="1 1 1 1 0"),
        logistic(1.5 * np.exp(0.5 * np.array([0, 0, *NOISE, 0, 0, 0]))),
    ),
    "correlated deviations of a logit": (
        varied("0 5 2003 2005 3 0 0", short(0.3), short(0.5)),
        logistic(
            5
            * expit(
                np.log(1.5 / 3.5)
                + 0.3 * np.array([0, 0, *np.convolve(TWICE, [1, 0.5, 0.25])[:3], 0, 0, 0])
            )
        ),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CURVES)
def test_selectivity_has_the_same_curve(case, tmp_path):
    changes, curve = CURVES[case]
    deviating = " 2003 2005 " in changes["selectivity"]
    model = AtStart(tmp_path, {"parameter_deviation": NOISE} if deviating else {}, **changes)
    np.testing.assert_allclose(model["selectivity"][0], np.broadcast_to(curve, (8, 6)), rtol=1e-9)
    model.agrees_with(dynamics(curve))


@pytest.mark.slow
def test_correlated_two_dimensional_deviations_have_sigma_squared_as_their_sd(tmp_path):
    two_d = lines(
        "1", "1 2003 2004 1 2 1 1 2 3 3 1", short(0.8), short(0.5), short(0.3), "-9999" + " 0" * 10
    )
    noise = np.array([[0.5, -1.0], [0.8, 0.2]])
    model = AtStart(tmp_path, {"semi_parametric_deviation_trawl_step": noise}, two_d=two_d)
    root = np.kron(*(np.linalg.cholesky([[1, rho], [rho, 1]]) for rho in (0.5, 0.3)))
    own, logs = 0.64 * (root @ noise.ravel()).reshape(2, 2), np.zeros((8, 6))
    logs[:2, 1:3], logs[2:4, 1:3], logs[4:, 1:3] = own.mean(axis=0), own, own[-1]
    np.testing.assert_allclose(model["selectivity"][0], logistic() * np.exp(logs))


INDICES = {
    "spawning biomass": (30, lambda truth: truth["ssb"][SURVEYED]),
    "recruits": (33, lambda truth: truth["classes"][SURVEYED]),
    "depletion": (34, lambda truth: truth["ssb"][SURVEYED] / truth["unfished"]),
    "the deviation": (31, lambda _: np.exp([sample.DEVIATIONS[year] for year in INDEX])),
    "numbers": (0, lambda truth: seen(truth).sum(axis=1)),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", INDICES)
def test_an_index_measures_what_its_units_say(case, tmp_path):
    units, measure = INDICES[case]
    model = AtStart(tmp_path, index_settings=f"1 1 0 0\n2 {units} 0 0")
    np.testing.assert_allclose(
        model["expected_index"], np.exp(-0.2) * measure(dynamics()), rtol=1e-6
    )


def test_a_cpue_mirrors_a_catchability_and_has_heavy_tails_and_a_lambda(tmp_path):
    model = AtStart(
        tmp_path,
        index_settings="1 1 4 0\n2 1 1 0",
        indices=lines("2003 2 1 1500 0.3", "2006 2 1 1400 0.3", sample.PARTS["indices"]),
        q_settings="1 4 2 0 0 0\n2 1 0 1 0 0",
        q=lines(long(0), long(0.1), long(-0.2, -5, 5, 1), long(0.05)),
        lambdas="1 1 1 0.5 0",
    )
    truth = dynamics()
    present = truth["numbers"][:, 0] * -np.expm1(-truth["z"][:, 0]) / truth["z"][:, 0]
    cpue = np.exp(-0.1) * (present * logistic())[[2, 5]] @ (1.1 * WEIGHT)
    heavy = stats.t.logpdf(np.log([1500, 1400]), 4, np.log(cpue), 0.3) - np.log([1500, 1400])
    mean = np.exp(-0.2) * seen(truth) @ (0.9 * WEIGHT)
    survey = stats.lognorm.logpdf(list(INDEX.values()), 0.25, scale=mean * np.exp(-(0.25**2) / 2))
    np.testing.assert_allclose(model.terms["index"], [*(0.5 * heavy), *survey], rtol=1e-6)


def test_a_power_keeps_its_prediction_about_a_pivot_and_effort_follows_f(tmp_path):
    model = AtStart(
        tmp_path,
        index_settings="1 2 0 0\n2 1 0 0",
        indices=lines("2003 7 1 30 0.3", "2006 7 1 40 0.3", sample.PARTS["indices"]),
        q_settings="1 1 0 0 1 1\n2 3 0 0 0 0",
        q=lines(long(0), long(-3, -9, 5, 1), long(0.3, -0.5, 2, 1)),
    )
    truth = dynamics()
    f = truth["f"][[2, 5]]
    effort = f * np.exp(np.mean(np.log([30, 40] / f)) + 0.3**2 / 2)
    survey = np.exp(-3) * (seen(truth) @ (0.9 * WEIGHT)) ** 1.3
    assert model.assessment.config.surveys["survey"].power_pivot > 1000
    np.testing.assert_allclose(model["expected_index"], [*effort, *survey], rtol=1e-6)


def test_tails_are_pooled_before_the_constant_and_a_sample_needs_no_catch(tmp_path):
    """Nothing was caught in 2004, so that sample goes to a survey with the fleet's selectivity."""
    model = AtStart(
        tmp_path,
        age_settings="0.05 0.01 0 0 2 1 30\n-1 0 0 0 0 0 1",
        ages=lines("2003 7 1 0 0 1 -1 -1 20 1 20 12 6 0 1", "2004 7 1 0 0 1 -1 -1 50 5 9 9 9 5 3"),
        selectivity=lines(sample.PARTS["selectivity"], long(3, -5, 9, 2)),
    )
    truth, beta = dynamics(), np.exp(3)
    present = truth["numbers"][:, 0] * -np.expm1(-truth["z"][:, 0]) / truth["z"][:, 0] * logistic()

    def logp(observed, expected, size):
        p, q = ((np.divide(x, sum(x)) + 0.01) / (1 + 0.01 * len(x)) for x in (observed, expected))
        by_bin = gammaln(size * p + beta * q) - gammaln(beta * q) - gammaln(size * p + 1)
        return gammaln(size + 1) + gammaln(beta) - gammaln(size + beta) + by_bin.sum()

    expected = [
        logp([21, 12, 7], np.add.reduceat(present[2], [0, 2, 3]), 30),
        logp([5, 9, 9, 9, 5, 3], present[3], 50),
    ]
    np.testing.assert_allclose(model.terms["composition"], expected, rtol=1e-6)


def test_an_observation_after_the_last_catch_adds_a_year_at_the_last_f(tmp_path):
    model, truth = (
        AtStart(tmp_path, indices=lines(sample.PARTS["indices"], "2009 4 2 2000 0.2")),
        dynamics(),
    )
    model.agrees_with(truth)
    present = truth["next"] * np.exp(-0.25 * truth["z"][-1, 0]) * (AGES > 0)
    assert model["expected_index"][-1] == pytest.approx(np.exp(-0.2) * present @ (0.9 * WEIGHT))


@pytest.mark.slow
def test_f_as_a_parameter_starts_at_the_catch_and_moves_the_stock(tmp_path):
    """The sampler's own solver then finds F, from the recruits that known catches would give."""
    AtStart(tmp_path, f_method="2 3 0.1 1 0").agrees_with(dynamics(), rtol=2e-3)
    catch = sample.CATCH * np.linspace(0.7, 1.3, 8)
    truth = dynamics(catch=catch)
    AtStart(tmp_path, {"log_f": np.log(truth["f"][catch > 0])}, f_method="2 3 0.1 1 0").agrees_with(
        truth
    )


def test_recruits_that_settle_at_age_1_have_the_deviation_of_their_year_class(tmp_path):
    model = AtStart(tmp_path, settlement="1 1 1 1")
    assert model.assessment.config.ages == (1, 5)
    relative = sample.beverton_holt(model["ssb"][:-1] / model["unfished_ssb"])
    ramp = np.interp(YEARS - 1, [1998, 2002, 2006, 2009], [0, 0.8, 0.8, 0])
    logs = np.array([sample.DEVIATIONS[year - 1] for year in YEARS]) - ramp * sample.SIGMA**2 / 2
    np.testing.assert_allclose(
        model["recruitment"], sample.R0 * np.append(1, relative) * np.exp(logs)
    )


def objective(kind, x, prior, sd, low=0.1, high=0.9):
    """Stock Synthesis's term for each type of prior."""
    share, size = (prior - low) / (high - low), (prior - low) * (high - prior) / sd**2 - 1
    return {
        1: -sd * (np.log(x - low) + np.log(high - x)),
        2: (1 - size * share) * np.log(x - low) + (1 - size * (1 - share)) * np.log(high - x),
        3: ((np.log(x) - prior) / sd) ** 2 / 2,
        4: ((np.log(x) - prior + sd**2 / 2) / sd) ** 2 / 2,
        5: -stats.gamma.logpdf(x, (prior / sd) ** 2, scale=sd**2 / prior) if prior > 0 else None,
        6: ((x - prior) / sd) ** 2 / 2,
    }[kind]


@pytest.mark.parametrize(
    ("kind", "prior", "sd"),
    [(1, 0, 1.5), (2, 0.4, 0.1), (3, -1, 0.3), (4, -1, 0.3), (5, 0.4, 0.1), (6, 0.4, 0.1)],
)
def test_a_prior_has_the_same_density_in_the_posterior_and_the_same_term_at_the_mode(
    kind, prior, sd, tmp_path
):
    line = long(0.4, 0.1, 0.9, 1, f"{prior} {sd} {kind}")
    ours, x = (
        imported(tmp_path, mortality=line).priors["natural_mortality"][()],
        np.array([0.2, 0.45, 0.7]),
    )
    scale = np.log(x) if ours.on_log_scale else x
    theirs = np.diff(-objective(kind, x, prior, sd))
    np.testing.assert_allclose(
        np.diff(ours.frozen().logpdf(scale) - scale * ours.on_log_scale), theirs
    )
    np.testing.assert_allclose(np.diff(ours.at_mode().frozen().logpdf(scale)), theirs)


@pytest.mark.slow
def test_a_beta_prior_on_a_log_is_a_density_of_that_log(tmp_path):
    model = AtStart(tmp_path, q=long(-0.2, -5, 5, 1, "0 2 1"))
    assert model["catchability"] == pytest.approx(np.exp(-0.2))
    assert model.terms["unit_log_catchability"] == pytest.approx(
        stats.beta.logpdf(0.48, 3, 3) + np.log(0.48 * 0.52)
    )


@pytest.mark.slow
def test_the_bias_ramp_applies_at_the_mode_only(tmp_path):
    density = Density(build(imported(tmp_path)))
    values = density.values(density.start[None])
    logs = np.array([sample.DEVIATIONS[year] for year in YEARS]) - sample.SIGMA**2 / 2
    expected = sample.R0 * sample.beverton_holt(values["ssb"] / values["unfished_ssb"])
    np.testing.assert_allclose(values["recruitment"], expected * np.exp(logs))


@pytest.mark.slow
def test_sampling_year_classes_by_their_size_leaves_the_density_as_it_is(tmp_path):
    """The map to the deviations is triangular, with ones on its diagonal."""
    folder = sample.write(tmp_path / "ss3", phases="2\n1\n-2 2 0 1", late_rule="3 1")
    (folder / "control.ss").write_text(
        (folder / "control.ss").read_text().replace("2 2001 2006", "1 2001 2006")
    )
    assessment = pilchard.load(write_draft(draft_ss3(folder), tmp_path / "out"))
    sized, plain = (Density(build(assessment, natural=natural)) for natural in (False, True))
    point, at = (
        sized.start + np.random.default_rng(0).normal(0, 0.2, sized.size),
        sized.slots["year_class_strength"],
    )
    moved = np.tile(point, (len(at) + 1, 1))
    moved[np.arange(len(at)), at] += 1e-6
    classes = assessment.structure.year_classes
    deviations = sized.values(moved, ["year_class_deviation"])["year_class_deviation"]
    assert deviations[-1, classes.summed].sum() == pytest.approx(0, abs=1e-12)
    free = deviations[:, classes.estimated]
    assert np.linalg.det((free[:-1] - free[-1]) / 1e-6) == pytest.approx(1, abs=1e-4)
    same = point.copy()
    same[plain.slots["free_deviation"]] = free[-1]
    assert plain(same)[0] == pytest.approx(sized(point)[0])
