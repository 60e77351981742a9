"""Convert an egg survey's columns from the units that their headers state."""

import re

from pilchard.errors import bad_input
from pilchard.tables.reading import Table
from pilchard.tables.units import KILOGRAMS

# Each unit's size, under the spellings that `_plain` leaves.
GRAMS = {name.replace(" ", ""): 1000 * size for name, size in KILOGRAMS.items()}
GRAMS |= {"mg": 1e-3, "gr": 1.0, "oz": 1000 * KILOGRAMS["lb"] / 16}
SQUARE_METRES = {"cm2": 1e-4, "m2": 1.0, "ha": 1e4, "hectares": 1e4, "km2": 1e6, "1000km2": 1e9}
SQUARE_METRES |= dict.fromkeys(("nm2", "nmi2", "nauticalmiles2"), 1852.0**2)
SQUARE_METRES |= {"mi2": 1609.344**2, "kilometres2": 1e6, "kilometers2": 1e6, "metres2": 1.0}
MINUTES = dict.fromkeys(("s", "sec", "seconds"), 1 / 60)
MINUTES |= dict.fromkeys(("min", "mins", "minutes"), 1.0)
MINUTES |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 60.0)
MINUTES |= dict.fromkeys(("d", "day", "days"), 1440.0)
EGGS = {"eggs": 1.0, "oocytes": 1.0, "n": 1.0, "eggs/batch": 1.0, "eggsperbatch": 1.0}
EGGS |= dict.fromkeys(
    ("thousands", "thousand", "thousandeggs", "1000s", "1000", "000", "x1000"), 1e3
)
EGGS |= dict.fromkeys(("millions", "million", "millioneggs"), 1e6)
PUMP_RATES = {
    f"{eggs}{per}{name}": 1 / size
    for name, size in MINUTES.items()
    for eggs in ("eggs", "")
    for per in ("/", "per")
}
CELSIUS, FAHRENHEIT = ("c", "celsius"), ("f", "fahrenheit")
# For each table's column, the units that are understood and the one that is computed in.
EXPECTED = {
    "strata": {"area": (SQUARE_METRES, "km2")},
    "tows": {"area": (SQUARE_METRES, "m2"), "pump": (PUMP_RATES, "eggs/min")},
    "development": {"hours": (MINUTES, "hours")},
    "pumps": {"minutes": (MINUTES, "minutes")},
    "trawls": {"weight": (GRAMS, "g"), "fecundity": (EGGS, "eggs")},
    "females": {
        "weight": (GRAMS, "g"),
        "ovary_free_weight": (GRAMS, "g"),
        "fecundity": (EGGS, "eggs"),
    },
}


def converted_columns(name: str) -> list[str]:
    """Sample weights count only relative to each other, so any unit serves for them."""
    return [*EXPECTED.get(name, ()), "temperature", "sample_weight"]


def celsius(fahrenheit: float) -> float:
    return (fahrenheit - 32) / 1.8


def _plain(unit: str) -> str:
    """`sq km`, `km^2` and `km²` are km2, and `deg C` is c."""
    unit = re.sub(r"degrees|deg|[\s.^'°º]", "", unit).replace("²", "2")
    return re.sub(r"^(?:square|sq)(.+)", r"\g<1>2", unit)


def convert(table: Table, name: str) -> None:
    """Put the table's columns in the survey's units, and add a note for each that changes."""
    frame = table.frame
    for column in converted_columns(name):
        if column not in table.units or column == "sample_weight":
            continue
        stated = table.units[column]
        unit = _plain(stated)
        sizes, wanted = EXPECTED.get(name, {}).get(column, (dict.fromkeys(CELSIUS, 1.0), "c"))
        shown = "°C" if column == "temperature" else wanted
        where = f"{table.path.name}: {column} in '{stated}'"
        if column == "temperature" and unit in FAHRENHEIT:
            frame[column] = frame[column].map(celsius).round(9)
        elif unit in sizes:
            if sizes[unit] == sizes[wanted]:
                continue
            frame[column] *= sizes[unit] / sizes[wanted]
        elif unit in ("m3", "%") or re.search(r"(/|per)k?g$", unit):
            problem = f"{column} is in '{stated}', which cannot be converted. Give it in {shown}."
            raise bad_input(table.path, "", problem)
        else:
            table.notes.append(f"{where} is read as {shown}, because that unit is not known.")
            continue
        table.notes.append(f"{where} is converted to {shown}.")
