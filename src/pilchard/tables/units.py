"""Units of mass, and their spellings."""

POUND = 0.45359237
KILOGRAMS = {"g": 1e-3, "lb": POUND, "kg": 1.0, "short tons": 2000 * POUND, "t": 1e3, "kt": 1e6}
SPELLINGS = {
    **dict.fromkeys(["tonne", "tonnes", "metric tons", "metric tonnes", "mt"], "t"),
    **dict.fromkeys(
        ["kilotonnes", "thousand t", "thousand tonnes", "thousand mt", "thousands of tonnes"], "kt"
    ),
    **{f"{k}{t}": "kt" for k in ("1000", "'000", "000") for t in ("t", " t", " tonnes", " mt")},
    **dict.fromkeys(["lbs", "pounds"], "lb"),
    **dict.fromkeys(["kilograms", "kilogram", "kilos", "kgs"], "kg"),
    **dict.fromkeys(["grams", "gram", "grammes"], "g"),
    **dict.fromkeys(["percent", "per cent", "pct"], "%"),
}


def standard_unit(name: str) -> str:
    return SPELLINGS.get(name.casefold(), name.casefold())
