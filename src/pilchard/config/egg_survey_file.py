"""The egg-survey file. Each key's docstring is its entry in the reference page."""

from typing import Annotated, Literal

from pydantic import Field

from pilchard.config.model_file import FORMAT_VERSION, Sampling
from pilchard.config.sections import Section
from pilchard.config.values import Positive


class EggData(Section):
    folder: str = "."
    """Folder of all tables, relative to this file."""
    strata: str = "strata.csv"
    """Table of `year`, `stratum`, `area` (km2) and optionally `month`."""
    tows: str | None = None
    """Table of net tows: `year`, `tow`, `temperature`, and `stratum` or `pump`; optionally `hour`,
    `net`, `area` (m2 sampled), `larvae` and `retention`."""
    eggs: str | None = None
    """Table of `year`, `tow`, `stage` and `count`. A stage with no row had no eggs."""
    development: str | None = None
    """Table of `stage`, `temperature` and `hours`: the age at which each stage ends."""
    pumps: str | None = None
    """Table of pump samples: `year`, `transect`, `minutes`, `eggs` and optionally `stratum`."""
    trawls: str | None = None
    """Table of `year`, `trawl`, `mature`, `day0`, `day1`, `day2` (if used), `fish` and `sex_ratio`;
    optionally `stratum`, `sample_weight`, and the mature females' mean `weight` and `fecundity`."""
    females: str | None = None
    """Table of mature females: `year`, `trawl`, `weight`, `ovary_free_weight`, `hydrated` (0 or 1)
    and, where it was counted, `fecundity`."""
    summaries: str | None = None
    """Table of published values: `year`, `stratum`, `quantity`, `value`, and optionally `cv` and
    `shared`."""
    decimal: Literal[".", ","] | None = None
    """Decimal mark of the tables. Needed only where their numbers leave it in doubt."""


class EggSettings(Section):
    unit_area: Positive = 0.05
    """Square metres that egg production is given for, and that a tow samples unless it says."""
    spawning_hour: Annotated[float, Field(ge=0, le=24)] | None = None
    """Hour of peak spawning. With it, stages are grouped into daily cohorts, aged by each tow's
    `hour`. Without it, spawning is continuous, and each stage is a group of its own."""
    youngest_hours: Annotated[float, Field(ge=0)] = 3.0
    """Eggs of this age or younger are left out."""
    oldest_days: Positive = 2.5
    """Eggs older than this are left out."""
    pump_threshold: Positive | None = None
    """Eggs per minute from which a sample with no `stratum` is in `high`, and below which in `low`."""
    bias_correction: Positive = 1.04
    """Factor on the classical regression's estimate of egg production."""
    time_series: bool = False
    """Log total egg production follows a random walk over years, not independent draws."""


class EggSurveyFile(Section):
    format_version: Literal[1] = FORMAT_VERSION
    """Version of this file format."""
    title: str
    """Title of the report."""
    description: str = ""
    """A paragraph for the report."""
    priors: str | None = None
    """Priors file, relative to this file. An assessment uses its own priors file instead."""
    spawning_nights: Literal[1, 2] = 2
    """Spawning fraction from females that spawned the night before capture, or the two before."""
    data: EggData = EggData()
    """Where the tables are."""
    eggs: EggSettings = EggSettings()
    """How egg production is estimated."""
    sampling: Sampling = Sampling()
    """Settings of NUTS."""
