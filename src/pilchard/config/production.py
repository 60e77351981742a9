"""The section of a model file that makes it a surplus production model, and the keys that it implies."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import Field

from pilchard.config.sections import Section
from pilchard.config.values import ByYear, Positive

FLEET = "fishery"
# The keys that mean something without ages.
TOP_KEYS = """format_version title description years priors data units production fleets surveys reporting
    harvest_rule rules advice comparison sampling scenarios"""
KEYS = {
    "data": "folder landings indices covariates decimal",
    "units": "biomass",
    "reporting": "biomass_thresholds",
    "fleets": "label cv known_catch directed incidental_from",
    "surveys": """label cv timing catchability_of power_pivot extra_sd degrees_of_freedom bias_correction
        likelihood_weight""",
}


class EarlyYears(Section):
    until: int
    """The last of the years in which the process error has this SD, in place of `process_sd`."""
    sd: Positive
    """That SD."""


class Production(Section):
    form: Literal["schaefer", "fox", "pella-tomlinson"] = "schaefer"
    """The production curve. Bmsy is 50% of K in Schaefer's and 37% in Fox's. Pella and Tomlinson's has the
    parameter `production_shape`."""
    fixed_index_sd: Annotated[float, Field(ge=0)] = 0.0
    """Its square is added to the variance of every log index, beside the stated and estimated parts."""
    leave_out: list[str] = Field(default_factory=list)
    """Series in the table of indices that are not to be fitted. All the others are."""
    early: EarlyYears | None = None
    """A fixed process error for the first years, such as those before any index."""
    min_depletion: Positive | None = None
    """A soft lower bound on B/K, as in JABBA: a normal penalty, of SD 0.0316, on the log of the ratio by
    which it is passed."""
    max_depletion: ByYear = None
    """A soft upper bound on B/K, likewise. It is a number, or steps by year."""


def check_production_keys(settings: dict[str, Any]) -> None:
    """Refuse the keys of an age-structured model. It raises ValueError."""

    def check(prefix: str, table: Any, allowed: str) -> None:
        for key in table if isinstance(table, dict) else ():
            if key not in allowed.split():
                raise ValueError(
                    f"key {prefix}{key}: a surplus production model has no such setting. Remove it, or "
                    f"[production]. Valid keys here: {', '.join(allowed.split())}."
                )

    check("", settings, TOP_KEYS)
    for key, allowed in KEYS.items():
        table = settings.get(key)
        if key in ("fleets", "surveys") and isinstance(table, dict):
            for name, own in table.items():
                check(f"{key}.{name}.", own, allowed)
        else:
            check(f"{key}.", table, allowed)


def as_one_class(
    settings: dict[str, Any], years: tuple[int, int], fleets: Iterable[str], surveys: Iterable[str]
) -> dict[str, Any]:
    """The whole model file that these settings stand for: a stock of one class of fish, all of which are
    caught and counted, with the years, fleets and surveys of its tables."""

    def sources(key: str, names: Iterable[str], usual: dict[str, Any]) -> Any:
        if not isinstance(given := settings.get(key, {}), dict):
            return given
        tables: dict[str, Any] = {name: {} for name in names} | given
        flat = usual | {"selectivity": {"form": "flat"}}
        return {name: flat | own if isinstance(own, dict) else own for name, own in tables.items()}

    return (
        {"years": years, "ages": (0, 0), "biology": {"maturity": 1}}
        | settings
        | {"fleets": sources("fleets", fleets, {"known_catch": True})}
        | {"surveys": sources("surveys", surveys, {"timing": 0.0})}
    )
