"""Small made-up Lowestoft files, and the model that a folder of them imports as."""

import numpy as np

import pilchard
from pilchard.importers.lowestoft.translation import draft_lowestoft

CATCH = np.array([[10, 40, 30], [12, 35, 20], [-1, -1, -1], [0, 50, 25.5]])


def rows_text(rows):
    return "".join(
        " ".join("NA" if cell != cell else str(cell) for cell in row) + "\n"
        for row in np.atleast_2d(rows)
    )


def table(layout, rows, last_year=2003, *, first_year=2000, ages=(1, 3), code=2):
    header = f"Cod, made up\n1 {code}\n{first_year} {last_year}\n{ages[0]} {ages[1]}\n{layout}\n"
    return header + rows_text(rows)


FILES = {
    "cn.dat": table(1, CATCH),
    "cw.dat": table(2, [1, 2, 4]),
    "sw.dat": table(1, np.arange(1, 16).reshape(5, 3), 2004),
    "mo.dat": table(2, [0, 0.5, 1], 2004),
    "nm.dat": table(5, [[0.2], [0.2], [0.3], [0.3], [0.4]], 2004),
    "pf.dat": table(3, 0.1, 2004),
    "pm.dat": table(3, 0.25, 2004),
    "survey.dat": (
        "Tuning\n103\n"
        "Trawl Q3\n2001 2004\n1 1 0.5 0.7\n0 4\n2 9 20 10 4 2\n4 9 NA 12 4 4\n0 9 1 1 1 1\n1 9 7 0 2 1\n"
        "Acoustic\n2000 2001\n1 1 0 1\n1 2+\n1 5 6\n1 7 8\n"
        "Larvae\n2000 2002\n1 1 0.2 0.2\n-1 -1\n1 300\n1 -1\n2 500\n"
    ),
}

# A fuller stock, of 2001-2008 and ages 1-5, whose tables agree with one another.
YEARS = np.arange(2001, 2009)
RNG = np.random.default_rng(3)
NUMBERS = (RNG.uniform(0.6, 1.6, (8, 5)) * [400, 1500, 1100, 700, 900]).round(1)
LANDED_SHARE = np.array([0.1, 0.5, 0.9, 1, 1])
LANDED = (NUMBERS * LANDED_SHARE).round(6)
DISCARDED = (NUMBERS - LANDED).round(6)
LANDED_WEIGHT = np.array([0.6, 0.8, 1.0, 1.2, 1.4])
DISCARD_WEIGHT = np.array([0.1, 0.2, 0.3, 0.4, 0.5])
CATCH_WEIGHT = (LANDED_SHARE * LANDED_WEIGHT + (1 - LANDED_SHARE) * DISCARD_WEIGHT).round(6)
STOCK_WEIGHT = (RNG.uniform(0.9, 1.1, (8, 5)) * [0.08, 0.3, 0.6, 0.9, 1.2]).round(3)
MATURITY = np.array([0, 0.12, 0.5, 0.88, 0.98])
SURVEY = (RNG.uniform(0.6, 1.6, (8, 5)) * [20, 35, 30, 20, 25]).round(2)
LANDINGS, DISCARDS = LANDED @ LANDED_WEIGHT, DISCARDED @ DISCARD_WEIGHT
# By role: the values, the type code, and the name that FLR gives the file.
TABLES = {
    "la": (LANDINGS[:, None].round(6), 1, "LATON"),
    "ln": (LANDED, 2, "LANUM"),
    "lw": (LANDED_WEIGHT, 3, "WELAND"),
    "sw": (STOCK_WEIGHT, 4, "WEST"),
    "nm": (0.3, 5, "NATMOR"),
    "mo": (MATURITY, 6, "MATPROP"),
    "pf": (0.1, 7, "FPROP"),
    "pm": (0.25, 8, "MPROP"),
    "f": (np.full((8, 5), 0.2), 12, "F"),
    "n": (NUMBERS * 10, 13, "N"),
    "diton": (DISCARDS[:, None].round(6), 21, "DISTON"),
    "dn": (DISCARDED, 22, "DISNUM"),
    "dw": (DISCARD_WEIGHT, 23, "WEDIS"),
    "caton": ((LANDINGS + DISCARDS)[:, None].round(6), 24, "CATON"),
    "cn": (NUMBERS, 25, "CANUM"),
    "cw": (CATCH_WEIGHT, 26, "WECA"),
    "lf": (LANDED_SHARE, 1, "LF"),
}
BIOLOGY = ("sw", "nm", "mo", "pf", "pm")


def stock_table(values, code=2, years=(2001, 2008), ages=(1, 5)):
    """In the layout that the shape of `values` implies."""
    layout = (3, 2, 1)[np.ndim(values)] if np.shape(values)[1:] != (1,) else 5
    return table(layout, values, years[1], first_year=years[0], ages=ages, code=code)


def series(values=SURVEY, name="Acoustic", ages="1 5", timing="0.5 0.5"):
    rows = np.column_stack([np.ones(len(values)), values])
    return f"{name}\n2001 {2000 + len(values)}\n1 1 {timing}\n{ages}\n{rows_text(rows)}"


def tuning(*all_series, count=None):
    return f"Surveys\n{count or 100 + len(all_series)}\n{''.join(all_series)}"


def stock_files(*roles, **changed):
    """The biology, a survey and the tables of `roles`, under SAM's names. Text is taken as it is."""
    files = {role: stock_table(*TABLES[role][:2]) for role in (*BIOLOGY, *roles)}
    files["survey"] = tuning(series())
    for role, values in changed.items():
        files[role] = values if isinstance(values, str) else stock_table(values)
    return {f"{role}.dat": text for role, text in files.items()}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def translate(tmp_path, contents, index="", **options):
    """The model file that `import_lowestoft` would write, without the time it takes to check it."""
    draft = draft_lowestoft(write(tmp_path / "in", contents) / index, **options)
    return write(tmp_path / "out", draft.files()) / "models/imported.toml"


def load(tmp_path, contents, index="", **options):
    return pilchard.load(translate(tmp_path, contents, index, **options))


def notes(tmp_path, section=""):
    """The import's README, or one section of it."""
    text = (tmp_path / "out/data/imported/README.md").read_text("utf-8")
    return text.split(f"## {section}")[1].split("## ")[0] if section else text
