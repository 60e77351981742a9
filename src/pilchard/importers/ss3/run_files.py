"""What starter.ss and forecast.ss say about the fit and the reported series."""

from dataclasses import dataclass
from pathlib import Path

from pilchard.errors import bad_input
from pilchard.importers.ss3.tokens import ANY_COUNT, END_OF_FILE, SWITCH, Tokens

LISTED_YEARS, RECRUITMENT_YEARS = -12345, 12


@dataclass(frozen=True)
class Starter:
    data_file: str
    control_file: str
    from_par: bool
    soft_bounds: bool
    last_phase: int
    retrospective: int
    summary_age: int
    f_units: int
    f_ages: tuple[int, int] | None


@dataclass(frozen=True)
class Forecast:
    """`rule` and `multiplier` set late recruitment, perhaps from the mean of `recruitment_years`."""

    years: int
    rule: int = 0
    multiplier: float = 1.0
    recruitment_years: tuple[float, float] = (-999, 0)


def read_starter(path: Path) -> Starter:
    file = Tokens(path)
    if file.words[-1:] == [str(END_OF_FILE)]:
        remedy = "Convert the model with Stock Synthesis's ss_trans, and import the result."
        raise bad_input(path, "", f"is of version 3.24, but only 3.30 can be read. {remedy}")
    data, control = (
        file.word("the name of the data file"),
        file.word("the name of the control file"),
    )
    from_par = file.code("the switch for reading the .par file", SWITCH)
    file.number("the display switch")
    if file.code("the report's detail", range(4)) == 3:
        while file.number("the list of reports") != -999:
            continue
    file.numbers("the output switches", 4)
    soft_bounds = file.code("the switch for soft bounds", SWITCH)
    file.number("the number of data files to write")
    last_phase = file.code("the last phase")
    file.numbers("the settings for MCMC, jitter and standard errors", 5)
    file.numbers("a year to report", file.code("the number of extra years to report", ANY_COUNT))
    file.number("the convergence criterion")
    retrospective = file.code("the retrospective offset", range(-500, 1))
    summary_age = file.code("the first age of summary biomass", range(200))
    file.numbers("the basis of depletion and SPR", 3)
    f_units, f_ages = file.code("the units of reported F", range(6)), None
    if f_units >= 4:
        f_ages = file.code("F's first age", range(200)), file.code("F's last age", range(200))
    file.numbers("the basis of F, MCMC detail and ALK tolerance", 3)
    for _ in range(3):  # a seed and a flag may come first
        if 3.3 <= file.number("the closing 3.30") < 3.31:
            return Starter(
                data,
                control,
                bool(from_par),
                bool(soft_bounds),
                last_phase,
                retrospective,
                summary_age,
                f_units,
                f_ages,
            )
    raise file.error("the closing 3.30 should stand here.")


def read_forecast(path: Path) -> Forecast:
    file = Tokens(path)
    benchmarks = file.code("the benchmark option", range(4))
    if file.code("the MSY option", range(6)) == 5:
        file.number("the units of MEY")
        file.rows("costs and prices", 4)
    file.numbers("the targets", 2 + (benchmarks == 3))
    file.row("the benchmark years", 10)
    file.code("the basis of relative F", range(3))
    if (option := file.code("the forecast option", range(-1, 6))) <= 0:
        return Forecast(option + 1)
    years = file.code("the number of forecast years", range(1001))
    file.number("the F multiplier")
    if file.number("the forecast's years") == LISTED_YEARS:
        rows = file.rows("the forecast's years", 4)
        *_, (first, last) = [(-999, 0), *rows[rows[:, 0] == RECRUITMENT_YEARS, 2:]]
    else:
        first, last = file.numbers("the forecast's years", 6)[3:5]
    file.code("the control rule", range(5))
    if file.numbers("the control rule's levels", 2)[1] < 0:
        file.number("the control rule's cutoff")
    if file.number("the control rule's buffer") < 0:
        while file.row("a year's buffer", 2)[0] >= 0:
            continue
    file.code("the number of forecast loops", range(4))
    file.number("the first stochastic loop")
    rule = file.code("the rule for forecast recruitment", range(-1, 5))
    multiplier = file.number("the multiplier of forecast recruitment")
    while file.number(f"the closing {END_OF_FILE}") != END_OF_FILE:
        continue
    return Forecast(years, max(rule, 0), multiplier, (first, last))
