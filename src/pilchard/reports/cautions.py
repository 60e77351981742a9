"""What a reader must know before using a run's results, though the fit itself succeeded."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pilchard.advice.reference import ReferencePoints, spr_name
from pilchard.data.catch_weights import fill_catch_weights
from pilchard.data.fished_ages import has_index, unfitted_landings
from pilchard.diagnostics.ceiling import ceiling_cautions
from pilchard.diagnostics.scorecard import NAMES
from pilchard.errors import span
from pilchard.models.observations.numbers import CatchNumbers
from pilchard.models.prior_checks import uncatchable_fish
from pilchard.priors.resolve import parameter_label
from pilchard.runs.assessment_run import Fitted
from pilchard.runs.storage import stored_tables
from pilchard.tables.writing import rounded

# Unfished SSB is an extrapolation if it is so many times above or below the largest SSB, or so many
# times below the median year's.
FAR_ABOVE, FAR_BELOW = 3, 2
# A result rests on a default prior if moving that prior by its SD changes the result by this share.
DEFAULT_PRIOR_CHANGE = 0.15
UNCATCHABLE_SHARE = 0.01
# A fishery had already developed if its first catches are this share of its largest.
DEVELOPED = 0.4
# An SD at the mode has collapsed if it is below this quantile of its prior.
COLLAPSED = 1e-6


def cautions(points: ReferencePoints, draws: pd.DataFrame, effects: pd.DataFrame) -> list[str]:
    """`draws` are the reference points by draw, and `effects` those of moving each prior."""
    fitted = points.stock.fitted
    stray = uncatchable_fish(fitted.config, fitted.data, fitted.structure, fitted.assessment.priors)
    return [
        *ceiling_cautions(fitted),
        *_earlier_release(points),
        *_unknown_catch(fitted),
        *_held_recruits(fitted),
        *_no_index(fitted),
        *_scaled_catch(fitted),
        *(text for share, text in stray if share >= UNCATCHABLE_SHARE),
        *_collapsed_sd(fitted),
        *_proxy(points, draws),
        *_extrapolated(fitted, draws),
        *_already_fished(fitted),
        *_default_priors(fitted, effects, ["biomass", "msy", *points.status]),
    ]


def _earlier_release(points: ReferencePoints) -> Iterator[str]:
    """Stored results that the present equations would not give."""
    stock, fitted = points.stock, points.stock.fitted
    config = fitted.config
    uncorrected = config.initial.form == "equilibrium" and config.recruitment.bias_correction
    if uncorrected and not config.initial.bias_correction and "migrated_from" in fitted.run.attrs:
        yield (
            "An earlier release fitted this run with no bias correction of the first year's numbers, "
            "which lowers unfished SSB and so flatters depletion. Assess the model again."
        )
    if weightless := fill_catch_weights(config, fitted.data)[1]:
        yield (
            "An earlier release fitted this run with catch weights of 0 at ages that are fished. The "
            "reference points here use weights from other years. Assess the model again."
        )
    settings = stored_tables(fitted.run, "advice").get("settings")
    if settings is not None and "ssb_lag" not in settings:
        moved = stock.ssb_lag != (config.biology.spawning_time < 0.5)
        if moved or weightless or points.proxy or fitted.f_year < config.years[1]:
            yield (
                "An earlier release projected the catch options of this run, and misstated their risks "
                "for a stock of this kind. Run pilchard project again."
            )


def _unknown_catch(fitted: Fitted) -> Iterator[str]:
    config, year = fitted.config, fitted.f_year
    terminal = config.years[1]
    if year < terminal:
        later = str(terminal) if year + 1 == terminal else f"{year + 1} to {terminal}"
        source = (
            "that of the year before"
            if fitted.structure.fishing.solved.all()
            else "a forecast from its random walk"
        )
        yield (
            f"The catch of {later} is unknown, so F and overfishing are given for {year}. The F of "
            f"{later} is {source}. SSB in {terminal} includes any of that fishing "
            f"which comes before spawning, and projections start after it, in {terminal + 1}."
        )
    unknown = unfitted_landings(config)[:, year - config.years[0]]
    if unknown.any():
        fleets = map(config.parent, np.array(list(config.fleets))[unknown])
        names = dict.fromkeys(map(config.label, fleets))
        yield f"The catch of {', '.join(names)} in {year} is unknown, so that year's F is partly a forecast."


def _held_recruits(fitted: Fitted) -> Iterator[str]:
    classes = fitted.structure.year_classes
    if classes and not fitted.at_mode and not classes.free[-1]:
        years = classes.years[classes.years > classes.years[classes.free].max(initial=0)]
        yield (
            f"The recruitment deviations of {span(years)} are held and not estimated, so the intervals of "
            "the last years and of projections leave out their uncertainty. To include it, remove those "
            "years from recruitment.deviations.held."
        )


def _scaled_catch(fitted: Fitted) -> Iterator[str]:
    if "catch_multiplier" not in fitted.assessment.priors:
        return
    catches = fitted.structure[CatchNumbers]
    scaled = np.array(list(map(bool, catches.members["catch_multiplier"])))
    if (catches.rows["year"][scaled] == fitted.f_year).any():
        yield (
            f"The catch of {fitted.f_year} has a multiplier, so the model's catch is not the reported one. "
            "Projected catches and MSY are true removals: divide by the multiplier to set a quota."
        )


def _no_index(fitted: Fitted) -> Iterator[str]:
    if not has_index(fitted.config, fitted.data):
        yield (
            "There is no abundance index, so the size of the stock in recent years rests largely on "
            "the priors and on the assumed selectivity."
        )


def _collapsed_sd(fitted: Fitted) -> Iterator[str]:
    for name, member in fitted.estimated() if fitted.at_mode else ():
        value = fitted.parameter(name, *member).item()
        prior = fitted.assessment.priors[name][member]
        if name == "composition_sd" and value < prior.quantile(COLLAPSED):
            yield (
                f"At this mode the composition_sd of '{member[0]}' is {value:.2g}, so the model follows "
                "those age compositions almost exactly, errors and all. Unless they really are so "
                "precise, sample the posterior, or fix that SD."
            )


def _proxy(points: ReferencePoints, draws: pd.DataFrame) -> Iterator[str]:
    if points.adopted == "stochastic":
        yield (
            "No Fmsy is given under [advice.agreed], so the ICES rule and overfishing use Pilchard's own "
            "estimate from long-term simulation, capped by Fp05. For official advice, give the benchmark's."
        )
    if not points.proxy or points.stock.config.advice.fmsy_proxy:
        return
    curve = points.stock.config.recruitment.curve
    cause = "The recruitment curve is a mean" if curve == "mean" else "Steepness is 1, or nearly"
    fmsy = draws["fmsy"]
    value = f" ({rounded(fmsy.median(), 2)})" if fmsy.notna().mean() >= 0.5 else ""
    yield (
        f"{cause}, so the model's recruitment does not fall however small the stock, and Fmsy is "
        f"only Fmax{value}. Overfishing is therefore judged against {spr_name(points.proxy).upper()}, "
        "the usual proxy for Fmsy. If this stock's managers use another, set advice.fmsy_proxy."
    )


def _extrapolated(fitted: Fitted, draws: pd.DataFrame) -> Iterator[str]:
    ssb, unfished = np.median(fitted.draws("ssb"), axis=0), draws["unfished_ssb"].dropna()
    if unfished.empty or fitted.config.production:
        return
    level, unit = unfished.median(), fitted.config.units.biomass
    if level > FAR_ABOVE * ssb.max():
        gap = f"{rounded(level / ssb.max(), 2)} times the largest SSB in the assessment"
    elif FAR_BELOW * level < np.median(ssb):
        gap = f"only {level / np.median(ssb):.0%} of the median SSB in the assessment"
    elif FAR_ABOVE * level < ssb.max():
        gap = f"only {level / ssb.max():.0%} of the largest SSB in the assessment"
    else:
        return
    yield (
        f"Unfished SSB, {rounded(level, 2)} {unit}, is {gap}. It is an extrapolation from the model's "
        "recruitment and recent biology, and so are depletion, MSY and any limit set as a share of it."
        + " Consider a limit from the stock's own history, with advice.limit_ssb."
        * (not fitted.config.advice.stated_limit)
    )


def _already_fished(fitted: Fitted) -> Iterator[str]:
    prior = fitted.assessment.priors.get("initial_depletion", {}).get(())
    catch = fitted.data["landings"].sum("fleet").values
    if prior and prior.is_default and (share := catch[:3].mean() / catch.max()) > DEVELOPED:
        yield (
            f"The first years' catches are already {share:.0%} of the largest, so fishing may have begun "
            "earlier, but the default prior takes the stock to start nearly unfished. If it was not, add "
            "the earlier catches, or give initial_depletion a prior of your own."
        )


def _default_priors(fitted: Fitted, table: pd.DataFrame, judged: list[str]) -> Iterator[str]:
    priors = fitted.assessment.priors
    defaults = [parameter_label(n, m) for n, m in fitted.estimated() if priors[n][m].is_default]
    table = table[table["name"].isin(defaults) & table["quantity"].isin(judged)]
    table = table[table["change"].abs() > DEFAULT_PRIOR_CHANGE]
    table = table.sort_values("change", key=abs, ascending=False).drop_duplicates("name")
    if len(table):
        effects = "; ".join(
            f"{row['name']} ({NAMES[row['quantity']]} {row['change']:+.0%})"
            for row in table.to_dict("records")
        )
        yield (
            "The results rest on default priors, which know nothing of this stock. Moving each up by "
            f"its own SD would change a result by about this much: {effects}. Give these priors of your own."
        )
