"""Make an assessment's tables from raw records. Each result's `attrs["notes"]` says what was done."""

from os import PathLike
from pathlib import Path

import pandas as pd

from pilchard.estimators.port_samples import raise_samples


def standardise_index(
    records: str | PathLike[str],
    *,
    survey: str | None = None,
    family: str = "lognormal",
    formula: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """An index by year from a delta model of catch per effort: `year, survey, index, cv`.

    `family` is "lognormal", "gamma" or "poisson" for the positive records, or "presence" for the
    share of positive records alone. `formula` defaults to year plus any of region, season and
    observer that the table has.
    """
    from pilchard.estimators.catch_rates.standardise import standardise

    path = Path(records)
    table = standardise(path, family, formula, decimal or "")
    table.insert(1, "survey", survey or path.stem)
    return table


def catch_at_age(
    samples: str | PathLike[str],
    landings: str | PathLike[str],
    *,
    plus_group: int | None = None,
    first_month: int = 1,
    decimal: str | None = None,
) -> dict[str, pd.DataFrame]:
    """Tables of `catch_at_age`, `landings` and `catch_weight` by year and fleet, from monthly ones.

    Numbers are landings over weight, so tonnes and kilograms give thousands of fish. So do any other
    two units that the headers state, if they differ.
    """
    return raise_samples(Path(samples), Path(landings), plus_group, first_month, decimal or "")
