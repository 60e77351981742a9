"""A small Stock Synthesis model of our own making, and that program's dynamics in plain loops.

It has the years 2001-2008, ages 0-5, a fishery and a survey. Each part of its files can be replaced.
"""

import numpy as np
from scipy.optimize import brentq

YEARS, AGES = np.arange(2001, 2009), np.arange(6)
CATCH = np.array([300, 420, 510, 0, 640, 580, 450, 390.0])
WEIGHT = np.array([0.02, 0.08, 0.15, 0.21, 0.26, 0.3])
OUTPUT = WEIGHT * [0, 0.3, 0.8, 1, 1, 1]
DEVIATIONS = dict(
    zip(range(1999, 2009), [0.3, -0.2, 0.4, -0.5, 0.1, 0.6, -0.3, 0.2, -0.1, 0.25], strict=True)
)
INDEX = {2002: 2900, 2004: 2500, 2005: 2650, 2007: 2300, 2008: 2450}
SIGMA, R0 = 0.6, np.exp(9.8)


def short(value, low=-20, high=20, phase=-1, prior="0 99 0"):
    return f"{low} {high} {value} {prior} {phase}"


def long(value, low=-20, high=20, phase=-1, prior="0 99 0", varying="0 0 0 0 0 0 0"):
    return f"{short(value, low, high, phase, prior)} {varying}"


def lines(*parts):
    return "\n".join(parts)


def _ages(fleet, month, years):
    return lines(
        *(f"{y} {month} {fleet} 0 0 1 -1 -1 40 {2 + y % 3} 14 {12 - y % 4} 7 3 2" for y in years)
    )


PARTS = {
    "starter": "0",
    "last_phase": "10",
    "retrospective": "0",
    "late_rule": "0 1",
    "seasons": "1 12",
    "spawning": "1",
    "fishery": "1 -1 1 1 0 Trawl",
    "equilibrium": "-999 1 1 250 0.1",
    "catch": lines(*(f"{year} 1 1 {catch} 0.05" for year, catch in zip(YEARS, CATCH, strict=True))),
    "index_settings": "1 1 0 0\n2 1 0 0",
    "indices": lines(*(f"{year} 4 2 {value} 0.2" for year, value in INDEX.items())),
    "age_settings": "-1 0.001 0 0 0 0 1\n-1 0.001 0 0 0 0 1",
    "ages": lines(_ages(1, 7, (2001, 2003, 2006, 2008)), _ages(2, 4, (2002, 2005, 2007))),
    "environment": "0",
    "tags": "0",
    "settlement": "1 1 1 0",
    "designs": "1\n2\n2003 2004 2006 -2",
    "generate": "1 1 1 1 1",
    "mortality_option": "0",
    "mortality": long(0.4, 0.05, 2),
    "biology_shorts": "",
    "curve": "3 0 0",
    "steepness": long(0.7, 0.2, 1),
    "regime": long(0),
    "recruitment_shorts": "",
    "phases": "-2\n1\n-2 -2 -1 1",
    "ramp": "1998 2002 2006 2009 0.8",
    "f_method": "3 3 8",
    "initial_f": short(0.15, 0, 2, 1),
    "q_settings": "2 1 0 0 0 0",
    "q": long(-0.2, -5, 5, 1),
    "patterns": "12 0 0 0\n10 0 0 0",
    "selectivity": lines(long(1.5, 0, 5, 2), long(1.2, 0.1, 5, 2)),
    "two_d": "0",
    "lambdas": "",
}

STARTER = """data.ss\ncontrol.ss\n{starter} # use the .par file\n0 1 0 0 0 1\n0 # soft bounds\n1\n{last_phase}
0 1 0 -1 -1\n0\n1e-4\n{retrospective}\n1 # summary age\n1 1 1\n5 2 4 # F\n0\n0 0\n3.30\n"""
FORECAST = """1 2 0.4 0.4\n0 0 0 0 0 0 0 0 0 0\n1\n1 3 1\n0 0 0 0 2002 2005 0\n1 0.4 0.1 1\n3 3 {late_rule} 0
2030 0 0 0 0 1 2\n-9999 -1\n-9999 -1\n-9999 -1\n2\n-9999 1 1 0\n999\n"""
DATA = """# A data file
2001\n2008\n{seasons}\n2\n{spawning}\n1\n5\n1\n2
{fishery}
3 1 1 1 0 Survey
{equilibrium}
{catch}
-9999 0 0 0 0
{index_settings}
{indices}
-9999 0 0 0 0
0 # discards
0 # mean weights
2 1 4 30
0 # lengths
6
0 1 2 3 4 5
1
-1 -1 -1 -1 -1 -1
0.001 0.001 0.001 0.001 0.001 0.001
{age_settings}
1
{ages}
-9999 0 0 0 0 0 0 0 0 0 0 0 0 0 0
0
{environment}
0 {tags} 0 0
999
"""
CONTROL = f"""# A control file
1\n1\n1\n4 1 1 0
{{settlement}}
{{designs}}
1
{{generate}}
{{mortality_option}}
1 0.5 999 -998 0\n0 0\n5\n1 1\n0\n1
{{mortality}}
{lines(*map(long, (9, 24, 0.5, 0.1, 0.1, 1e-5, 3, 12, -1, 1, 0, 1, 0.5)))}
{{biology_shorts}}
0 0 0 0 0 0 0 0 0 0
{{curve}}
{long(9.8, 5, 15, 1)}
{{steepness}}
{long(SIGMA)}
{{regime}}
{long(0)}
{{recruitment_shorts}}
2 2001 2006 {{phases}}
{{ramp}}
0 -5 5 {len(DEVIATIONS)}
{lines(*(f"{year} {value}" for year, value in DEVIATIONS.items()))}
0.3 -2001
{{f_method}}
{{initial_f}}
{{q_settings}}
-9999 0 0 0 0 0
{{q}}
0 0 0 0\n0 0 0 0
{{patterns}}
{{selectivity}}
{{two_d}}
0
-9999 0 0
1 1
{{lambdas}}
-9999 0 0 0 0
0
999
"""


def _weights():
    by_code = {-2: OUTPUT, -1: WEIGHT, 0: WEIGHT, 1: 1.1 * WEIGHT, 2: 0.9 * WEIGHT}
    rows = [
        f"-2001 {season} 1 1 1 {code} {' '.join(f'{w:.6g}' for w in values)}"
        for season in (1, 2)
        for code, values in by_code.items()
    ]
    return lines("5", *rows, "-9999" + " 0" * 11, "")


def texts(**changes):
    assert set(changes) <= set(PARTS)
    templates = {
        "starter.ss": STARTER,
        "forecast.ss": FORECAST,
        "data.ss": DATA,
        "control.ss": CONTROL,
    }
    return {name: text.format(**PARTS | changes) for name, text in templates.items()} | {
        "wtatage.ss": _weights()
    }


def write(folder, **changes):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts(**changes).items():
        (folder / name).write_text(text)
    return folder


def logistic(midpoint=1.5, rise=1.2):
    return 1 / (1 + np.exp(-np.log(19) * (AGES - np.reshape(midpoint, (-1, 1))) / rise))


def beverton_holt(x, h=0.7):
    return 4 * h * x / (1 - h + (5 * h - 1) * x)


def dynamics(
    selectivity=None,
    natural=0.4,
    lengths=(1.0,),
    spawning=(0, 0.0),
    settling=(0, 0.0),
    lag=0,
    curve=beverton_holt,
    on_curve=False,
    regime=None,
    late=None,
    catch=CATCH,
    catch_weight=1.1 * WEIGHT,
):
    """Numbers (year, season, age), Z likewise, and SSB, F and year classes by year, at the mode.

    The fishery is in the first season. `natural` is (season, year, age), and the two times are a season and
    the years since it began. `late(year classes so far)` replaces the curve after 2006.
    """
    seasons, regime = range(len(lengths)), regime or {}
    selectivity = np.broadcast_to(logistic() if selectivity is None else selectivity, (8, 6))
    natural = np.broadcast_to(natural, (len(lengths), 8, 6))
    early = np.exp(natural[spawning[0], 0, 0] * settling[1])

    def strength(year, corrected=True):
        share = np.interp(year, [1998, 2002, 2006, 2009], [0, 0.8, 0.8, 0]) * corrected
        return np.exp(DEVIATIONS[year] - share * SIGMA**2 / 2) if year in DEVIATIONS else 1

    def equilibrium(f):
        numbers, ssb, alive = np.zeros(6), 0, 0
        for age in range(200):
            for season in seasons:
                a = min(age, 5)
                alive += early * (age == 0 and season == settling[0])
                z = natural[season, 0, a] + f * selectivity[0, a] * (season == 0)
                numbers[a] += alive * (season == 0)
                ssb += alive * np.exp(-z * spawning[1]) * OUTPUT[a] * (season == spawning[0])
                alive *= np.exp(-z * lengths[season])
        return numbers, ssb

    unfished, (numbers, per_recruit) = R0 * equilibrium(0)[1], equilibrium(0.15)
    level = (
        brentq(lambda r: R0 * curve(r * per_recruit / unfished) - r, 1, 2 * R0) if on_curve else R0
    )
    level *= np.exp(regime.get(2000, 0))
    numbers = level * numbers * [1, *(strength(2001 - age) for age in AGES[1:])]
    found, classes = {"numbers": [], "z": [], "ssb": [], "f": []}, []
    for y, year in enumerate(YEARS):

        def spawn(z, y=y, year=year):
            found["ssb"].append((numbers * np.exp(-z * spawning[1])) @ OUTPUT)  # noqa: B023
            expected, corrected = R0 * curve(found["ssb"][-1] / unfished), True
            if late and year > 2006:
                expected, corrected = late(classes)
            classes.append(expected * np.exp(regime.get(year, 0)) * strength(year, corrected))

        def caught(f, y=y):
            z = natural[0, y] + f * selectivity[y]
            return (f * selectivity[y] / z * numbers * -np.expm1(-z * lengths[0])) @ catch_weight  # noqa: B023

        for season in seasons:
            if season == spawning[0] and not spawning[1]:
                spawn(0)
            if season == settling[0]:
                numbers[0] = early * ([level, *classes][y] if lag else classes[y])
            f = brentq(lambda f, y=y: caught(f) - catch[y], 0, 3, xtol=1e-13) if season == 0 else 0
            z = natural[season, y] + f * selectivity[y]
            if season == spawning[0] and spawning[1]:
                spawn(z)
            found["f"] += [f] * (season == 0)
            found["numbers"].append(numbers.copy())
            found["z"].append(z)
            numbers = numbers * np.exp(-z * lengths[season])
        numbers = np.array([0, *numbers[:4], numbers[4] + numbers[5]])
    by_season = {name: np.reshape(found[name], (8, -1, 6)) for name in ("numbers", "z")}
    return (
        {name: np.array(each) for name, each in found.items()}
        | by_season
        | {"classes": np.array(classes), "next": numbers, "unfished": unfished}
    )
