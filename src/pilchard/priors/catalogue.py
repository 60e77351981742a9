"""Every parameter that can be fixed or given a prior: its meaning, range and default."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pilchard.equations.declared import Declared
from pilchard.equations.likelihoods import LIKELIHOODS
from pilchard.equations.stock_recruit import CURVES
from pilchard.priors.declarations import Prior


@dataclass(frozen=True)
class Parameter:
    """`per` names what it is repeated over. Without a default, the priors file must give one.

    It can be fixed at an end of `domain` only if that end is in `attainable`. A `process_sd` sets
    the spread of other parameters, and so has no useful joint mode.
    """

    meaning: str
    per: tuple[str, ...] = ()
    default: Prior | None = None
    domain: tuple[float, float] = (0.0, math.inf)
    attainable: tuple[float, ...] = ()
    process_sd: bool = False


def _default(reason: str, **keys: Any) -> Prior:
    return Prior(**keys, reason=f"Default: {reason}")


def _fixed(value: float, reason: str) -> Prior:
    return _default(reason, fixed=value)


def _lognormal(median: float, log_sd: float, reason: str) -> Prior:
    return _default(reason, distribution="lognormal", median=median, log_sd=log_sd)


def _process_sd(meaning: str, default: Prior, *per: str) -> Parameter:
    """The SD of a process that may be switched off, by fixing it at zero."""
    return Parameter(meaning, per, default, attainable=(0.0,), process_sd=True)


def _between_years(what: str, median: float) -> Parameter:
    default = _lognormal(median, 0.5, "within a factor of 2.7 of a usual value.")
    return _process_sd(f"SD of {what} between years", default)


def _declared(parameters: Iterable[Declared | None], *per: str) -> dict[str, Parameter]:
    return {
        name: Parameter(meaning, per, _default(**default), domain, attainable)
        for name, meaning, default, domain, attainable in filter(None, parameters)
    }


def _correlation(meaning: str, *per: str, mean: float = 0.5, sd: float = 0.25) -> Parameter:
    default = _default("positive, and broad.", distribution="beta", mean=mean, sd=sd)
    return Parameter(meaning, per, default, (-1.0, 1.0), process_sd=True)


def _field(
    name: str, what: str, median: float, *per: str, log_sd: float = 0.7
) -> dict[str, Parameter]:
    """The parameters of deviations over year and age."""
    reach = math.exp(1.96 * log_sd)
    sd = _lognormal(median, log_sd, f"95% between {median / reach:.2g} and {median * reach:.2g}.")
    return {
        f"{name}_sd": Parameter(f"SD of {what}", (*per, "ages"), sd, process_sd=True),
        f"{name}_autocorrelation": _correlation(f"Correlation between years of {what}", *per),
        f"{name}_age_correlation": _correlation(f"Correlation between ages of {what}", *per),
    }


def _normal(mean: float, sd: float) -> Prior:
    return _default("broad.", distribution="normal", mean=mean, sd=sd)


def _shape(meaning: str, default: Prior | None, *per: str) -> Parameter:
    """A parameter of a selectivity curve's formula."""
    return Parameter(meaning, ("curve", *per), default, REAL)


REAL = (-math.inf, math.inf)
VAGUE = "nearly flat on the log scale."
WIDTH = _lognormal(1, 1, "95% between a seventh of a year and seven years.")

CATALOGUE = {
    "natural_mortality": Parameter("M per year, at all ages"),
    "natural_mortality_multiplier": Parameter(
        "Factor on the table of M", default=_fixed(1, "the table of M is used as it stands.")
    ),
    "natural_mortality_at_break": Parameter("M per year at one of its breakpoints", ("age",)),
    **_field("mortality", "the deviations in log M", 0.15),
    **_field("survival", "the deviations in log survival", 0.2, log_sd=0.5),
    "survival_autocorrelation": Parameter(
        "Correlation between years of the deviations in log survival",
        default=_default(
            "below 0.7, since deviations that last for decades are another M, and leave the size of the "
            "stock undetermined.",
            distribution="beta",
            mean=0.3,
            sd=0.15,
            upper=0.7,
        ),
        domain=(-1.0, 1.0),
        process_sd=True,
    ),
    "growth_rate": Parameter(
        "Rate of growth in weight per year, in a model of biomass at age", attainable=(0.0,)
    ),
    "intrinsic_rate": Parameter(
        "r, the intrinsic rate of increase per year. Fmsy is r over the shape"
    ),
    "carrying_capacity": Parameter("K, the unfished biomass of a surplus production model"),
    "initial_depletion": Parameter(
        "Expected B/K at the start of the first year",
        default=_lognormal(0.9, 0.25, "the catches go back to when the stock was nearly unfished."),
    ),
    "production_shape": Parameter(
        "m, the shape of the production curve: 2 is Schaefer's and 1 is Fox's",
        default=_lognormal(2, 0.4, "95% of Bmsy/K between 0.35 and 0.65."),
    ),
    "process_sd": Parameter(
        "SD of log biomass about what surplus production and the catch leave",
        default=_lognormal(0.07, 0.5, "95% between 3% and 19% a year."),
        process_sd=True,
    ),
    "unfished_recruitment": Parameter("Mean recruitment of the unfished stock"),
    "unfished_ssb": Parameter("SSB of the unfished stock"),
    "mean_recruitment": Parameter("Expected recruitment, whatever the SSB"),
    **_declared(curve.steepness for curve in CURVES.values()),
    "recruitment_sd": Parameter(
        "SD of log recruitment about its expected value",
        default=_lognormal(0.6, 0.4, "95% between 0.27 and 1.3."),
        process_sd=True,
    ),
    "recruitment_autocorrelation": Parameter(
        "Correlation of successive recruitment deviations",
        default=_default(
            "either sign, with little weight near the limits.",
            distribution="beta",
            mean=0,
            sd=0.45,
            lower=-1,
            upper=1,
        ),
        domain=(-1.0, 1.0),
        process_sd=True,
    ),
    "recruitment_effect": Parameter(
        "Change in log recruitment per unit of a covariate", ("covariate",), domain=REAL
    ),
    "recruitment_regime": Parameter(
        "Shift in log recruitment, for a regime. In the year before the first, it sets the initial "
        "equilibrium",
        default=_fixed(0, "recruitment follows one curve."),
        domain=REAL,
    ),
    "initial_recruitment": Parameter(
        "Recruits spawned before the first year, or those that start a random walk", ("year",)
    ),
    "initial_numbers": Parameter("Numbers at the start of the first year", ("age",)),
    "equilibrium_f": Parameter(
        "F at all ages before the first year",
        default=_lognormal(0.1, 1.5, "from almost unfished to heavily fished."),
        attainable=(0.0,),
    ),
    "equilibrium_fleet_f": Parameter(
        "A fleet's F at selectivity 1 before the first year",
        ("fleet",),
        _lognormal(0.1, 1.5, "from almost unfished to heavily fished."),
        attainable=(0.0,),
    ),
    "initial_sd": Parameter(
        "SD of first-year log numbers about their equilibrium",
        default=_fixed(1, "wider than most stocks' recruitment variation."),
        process_sd=True,
    ),
    "emigration_rate": Parameter("Yearly rate of leaving for the outside area", attainable=(0.0,)),
    "outside_recruitment": Parameter(
        "Share of recruits that settle outside",
        default=_fixed(0, "all recruits settle inside."),
        domain=(0.0, 1.0),
        attainable=(0.0,),
    ),
    "initial_outside": Parameter(
        "First-year numbers outside, for each fish inside",
        default=_fixed(0, "the outside area starts empty."),
        attainable=(0.0,),
    ),
    "initial_f": Parameter(
        "F at selectivity 1 in a fleet's first year of fishing (fixed, or an unbounded lognormal)",
        ("fleet",),
        _lognormal(0.05, 5, VAGUE),
    ),
    "f_step_sd": Parameter(
        "SD of the change in log F between years of fishing",
        ("fleet",),
        _fixed(2, "so wide that the catches, not this prior, set F."),
        process_sd=True,
    ),
    "initial_f_at_age": Parameter(
        "F in the first year of a random walk of F at age",
        ("fleet", "ages"),
        _lognormal(0.1, 2, "95% between 0.002 and 5."),
    ),
    **{
        name: parameter
        for name, parameter in _field(
            "f_at_age", "the yearly steps in log F at age", 0.25, "fleet"
        ).items()
        if name != "f_at_age_autocorrelation"
    },
    "selectivity_spread": Parameter(
        "SD across ages of a free curve's log selectivity",
        ("curve",),
        _fixed(2.5, "allows ages to differ a thousandfold."),
        process_sd=True,
    ),
    "selectivity_at_age": Parameter(
        "Selectivity of a by-age curve", ("curve", "age"), attainable=(0.0,)
    ),
    "selectivity_midpoint": Parameter(
        "Age at which a logistic curve is half way up", ("curve",), domain=REAL
    ),
    "selectivity_width": Parameter(
        "Years of age per unit of logit selectivity, rising", ("curve",), WIDTH
    ),
    "selectivity_falling_midpoint": Parameter(
        "Age at which a double logistic is half way down", ("curve",), domain=REAL
    ),
    "selectivity_falling_width": Parameter(
        "Years of age per unit of logit selectivity, falling", ("curve",), WIDTH
    ),
    "selectivity_rise": _shape("Years of age from 50% to 95% selected", _lognormal(2, 1, "broad.")),
    "selectivity_slope": _shape("Logit selectivity per year of age, rising", WIDTH),
    "selectivity_falling_slope": _shape("Logit selectivity per year of age, falling", WIDTH),
    "selectivity_falling_shift": _shape(
        "Share of the rising midpoint that is added to the falling one",
        _fixed(0, "the two midpoints are separate."),
    ),
    "selectivity_increment": _shape(
        "Log selectivity less that of the age before", _normal(0, 2), "age"
    ),
    "selectivity_logit": _shape("Logit selectivity, up to a constant", _normal(0, 5), "age"),
    "selectivity_at_knot": _shape("Log selectivity at a spline's knot", _normal(0, 2.5), "knot"),
    "selectivity_first_slope": _shape("Slope of a spline at its first knot", _normal(0, 1)),
    "selectivity_last_slope": _shape("Slope of a spline at its last knot", _normal(0, 1)),
    "selectivity_peak": _shape("Age at which a double normal reaches 1", None),
    "selectivity_plateau": _shape("Logit of the share of older ages on its plateau", _normal(0, 2)),
    "selectivity_log_width": _shape("Log of twice the variance of its rising side", _normal(1, 2)),
    "selectivity_falling_log_width": _shape("The same of its falling side", _normal(2, 2)),
    "selectivity_first_logit": _shape("Logit of its selectivity at age 0", _normal(-3, 2)),
    "selectivity_last_logit": _shape("Logit of its selectivity at the last age", _normal(0, 2)),
    **_field("semi_parametric", "the semi-parametric deviations in log selectivity", 0.3, "source"),
    "selectivity_step_sd": _process_sd(
        "SD of the yearly change in log selectivity at age",
        _lognormal(0.15, 0.5, "95% between 6% and 40% a year."),
        "source",
    ),
    "selectivity_deviation_sd": _process_sd(
        "SD of log selectivity at age about its curve, for independent or AR(1) deviations",
        _lognormal(0.3, 0.5, "95% between 0.11 and 0.8."),
        "source",
    ),
    "selectivity_autocorrelation": Parameter(
        "Correlation of a year's selectivity deviations with the year before's",
        ("source",),
        _default("positive, and broad.", distribution="beta", mean=0.5, sd=0.2),
        domain=(-1.0, 1.0),
        process_sd=True,
    ),
    "selectivity_age_correlation": _correlation(
        "Correlation between neighbouring ages of a year's selectivity deviations", "source"
    ),
    "catchability": Parameter(
        "Index per unit of what the survey sees, where selectivity is 1. That is the fully selected "
        "age only if the curve has a maximum of 1: a free curve has a mean of 1, unless its `scale` "
        "is `maximum`",
        ("survey",),
        _lognormal(0.01, 10, VAGUE),
    ),
    "catchability_step_sd": _process_sd(
        "SD of the change in log catchability between observations",
        _lognormal(0.05, 0.5, "95% between 2% and 13% a step."),
        "survey",
    ),
    **_field("catchability_deviation", "the deviations in log catchability", 0.05, "survey"),
    "catchability_at_age": Parameter(
        "Index at age per fish", ("survey", "ages"), _lognormal(0.01, 10, VAGUE)
    ),
    "power_at_age": Parameter(
        "Exponent of abundance in an index at age",
        ("survey", "ages"),
        _lognormal(1, 0.3, "near proportion to abundance."),
    ),
    "catch_multiplier": Parameter(
        "True catch over the reported one",
        ("fleet", "years"),
        _lognormal(1, 0.5, "95% between 0.4 and 2.7."),
    ),
    "observation_sd": Parameter(
        "SD of the log of a catch or an index at age. With a `variance_power`, the CV of a typical one",
        ("source", "ages"),
        _lognormal(0.4, 0.7, "95% between 0.1 and 1.6."),
        process_sd=True,
    ),
    "observation_correlation": _correlation(
        "Correlation between the errors of neighbouring ages in one year", "source", "ages"
    ),
    "variance_power": Parameter(
        "The variance of a catch or an index at age is proportional to its mean to this power",
        ("source", "ages"),
        _default(
            "2 is a constant CV, and 1 is as for counts.", distribution="normal", mean=2, sd=0.5
        ),
        domain=REAL,
    ),
    "index_power": Parameter(
        "Exponent of abundance in an index; below 1, the index saturates",
        ("survey",),
        _fixed(1, "the index is proportional to abundance."),
    ),
    "survey_sex_ratio": Parameter(
        "Female share by weight, for an index of females", ("survey",), domain=(0.0, 1.0)
    ),
    "index_extra_sd": Parameter(
        "Log-scale error of an index beyond its stated CV",
        ("survey",),
        _default(
            "stated CVs cover sampling error only, and are often too small.",
            distribution="halfnormal",
            scale=0.5,
        ),
        attainable=(0.0,),
    ),
    **_declared((likelihood.parameter for likelihood in LIKELIHOODS.values()), "series"),
    "block_value": Parameter(
        "A time-varying parameter's value or change in one block", ("varying", "years"), domain=REAL
    ),
    "trend_end": Parameter("Its value at the end of its trend", ("varying",), domain=REAL),
    "trend_year": Parameter("Year in which its trend is steepest", ("varying",), domain=REAL),
    "trend_width": Parameter(
        "SD in years of the normal curve that its trend follows", ("varying",)
    ),
    "covariate_slope": Parameter("Its change per unit of its covariate", ("varying",), domain=REAL),
    "parameter_deviation_sd": Parameter(
        "SD of its yearly deviations",
        ("varying",),
        _lognormal(0.3, 0.5, "95% between 0.11 and 0.8."),
        process_sd=True,
    ),
    "parameter_deviation_autocorrelation": _correlation(
        "Correlation between years of its deviations", "varying"
    ),
    "egg_coverage": Parameter("Share of the spawning biomass that the egg survey covers"),
    "egg_extra_sd": _process_sd(
        "Log-scale variation in that share from year to year",
        _lognormal(0.2, 0.6, "a survey's area and dates do not always match the spawning."),
    ),
    "egg_production": Parameter(
        "Typical total egg production, or the first year's in a time series (trillions a day)",
        default=_lognormal(3, 5, VAGUE),
    ),
    "egg_production_sd": _between_years("log egg production", 1),
    "stratum_sd": Parameter(
        "SD of log egg density between a year's strata",
        default=_fixed(3, "strata can differ a hundredfold."),
        process_sd=True,
    ),
    "egg_patchiness": Parameter(
        "Negative binomial shape of eggs per tow; lower is patchier",
        default=_lognormal(0.3, 1, "95% between 0.04 and 2."),
    ),
    "egg_age_concentration": Parameter(
        "Dirichlet concentration of the ages within a tow",
        default=_lognormal(3, 1.5, "from one age in each patch to well mixed."),
    ),
    "egg_mortality": Parameter(
        "Typical daily mortality of eggs", default=_lognormal(0.4, 0.8, "95% between 0.08 and 1.9.")
    ),
    "egg_mortality_sd": _between_years("log egg mortality", 0.4),
    "spawning_odds": Parameter(
        "Typical odds that a female spawned on the nights counted",
        default=_lognormal(0.3, 1, "spawning every 3 to 50 days."),
    ),
    "spawning_odds_sd": _between_years("log spawning odds", 0.25),
    "spawning_concentration": Parameter(
        "Beta concentration of the share spawning between trawls",
        default=_lognormal(15, 1, "trawls differ moderately."),
    ),
    "female_share": Parameter(
        "Typical female share of spawning biomass",
        default=_default("near a half.", distribution="beta", mean=0.52, sd=0.08),
        domain=(0.0, 1.0),
    ),
    "female_share_sd": _between_years("logit female share", 0.2),
    "sex_concentration": Parameter(
        "Beta concentration of the female share between trawls",
        default=_lognormal(15, 1, "trawls differ moderately."),
    ),
    "female_weight": Parameter(
        "Typical weight of a mature female (g)", default=_lognormal(100, 2, "from 2 g to 5 kg.")
    ),
    "female_weight_sd": _between_years("log female weight", 0.2),
    "trawl_weight_sd": Parameter(
        "SD of log mean weight between trawls",
        default=_lognormal(0.15, 0.7, "95% between 4% and 60%."),
    ),
    "relative_fecundity": Parameter(
        "Typical eggs per batch per gram of female",
        default=_lognormal(300, 1, "95% between 40 and 2,100."),
    ),
    "relative_fecundity_sd": _between_years("log relative fecundity", 0.12),
    "fecundity_exponent": Parameter(
        "Exponent of weight in batch fecundity",
        default=_lognormal(1, 0.2, "near proportion to weight."),
    ),
    "fecundity_sd": Parameter(
        "SD of a female's log batch fecundity",
        default=_lognormal(0.25, 0.4, "95% between 11% and 55%."),
    ),
    "borrowed_fecundity_sd": Parameter(
        "SD of log specific fecundity between years that share one estimate",
        default=_lognormal(0.25, 0.3, "about as much as measured years differ."),
        process_sd=True,
    ),
}
# The parameters that the model reads year by year.
CAN_VARY = {
    *(name for name, each in CATALOGUE.items() if "curve" in each.per and not each.process_sd),
    *(name for name in CATALOGUE if name.startswith("natural_mortality")),
    "recruitment_regime",
    "catchability",
}
