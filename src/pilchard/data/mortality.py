"""The table that M is a multiple of: as given, or from length by Lorenzen's relationship."""

import numpy as np

from pilchard.data.data_folder import DataFolder
from pilchard.data.schedules import at_age
from pilchard.tables.reading import POSITIVE


def read_mortality(folder: DataFolder) -> dict[str, tuple]:
    """`natural_mortality` is the year's mean, and `seasonal_mortality` is there only if seasons differ."""
    biology, calendar = folder.config.biology, folder.config.calendar
    lorenzen = biology.lorenzen
    key, setting = "biology.natural_mortality", biology.natural_mortality
    if lorenzen:
        key, setting = "biology.lorenzen.length", lorenzen.length
    setting = 1.0 if setting is None else setting
    table = np.array([at_age(folder, key, setting, POSITIVE, s) for s in range(calendar.count)])
    if lorenzen:
        table = np.log1p(lorenzen.asymptotic_length * np.expm1(lorenzen.growth_rate) / table)
        reference = table[..., calendar.among(lorenzen.reference_ages)].mean(axis=2, keepdims=True)
        table = table / (reference if lorenzen.each_season else reference[0])
    if (table == table[0]).all():
        return {"natural_mortality": (("year", "age"), table[0])}
    return {
        "natural_mortality": (("year", "age"), np.tensordot(calendar.lengths, table, 1)),
        "seasonal_mortality": (("season", "year", "age"), table),
    }
