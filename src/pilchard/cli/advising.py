"""The commands that give advice."""

import runpy
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import pilchard
from pilchard.cli.common import (
    Decimal,
    Extend,
    Overwrite,
    Run,
    Scheduler,
    Seed,
    Workers,
    finish,
    print_cautions,
    print_table,
    run_folder,
    stop_unless_converged,
)
from pilchard.errors import bad_input

app = typer.Typer()
Rules = Annotated[Path | None, typer.Option(help="A TOML file of named harvest rules.")]
Functions = Annotated[
    list[str] | None,
    typer.Option("--function", help="FILE.py:NAME, a harvest rule of your own. Repeatable."),
]
Period = Annotated[
    tuple[int, int] | None,
    typer.Option(help="FIRST LAST: redraw these years' recruits, in place of the curve."),
]


def _rules(file: Path | None, functions: list[str] | None) -> Any:
    from pilchard.tables.files import read_toml

    if not functions:
        return file
    rules = read_toml(file) if file else {}
    for text in functions:
        source, _, name = text.rpartition(":")
        try:
            rule = runpy.run_path(source)[name]
        except Exception as error:
            raise bad_input(
                text, "", f"cannot be loaded ({error!r}). Write it as FILE.py:NAME."
            ) from None
        if name in rules:
            raise bad_input(text, "", f"there is already a rule named '{name}'. Rename one.")
        rules[name] = rule
    return rules


def _covariates(texts: list[str]) -> dict[str, list[float]]:
    try:
        pairs = (text.split("=") for text in texts)
        return {name: [float(value) for value in values.split(",")] for name, values in pairs}
    except ValueError:
        raise bad_input(
            "options", "key covariate", "cannot be read. Write it as NAME=17.1,17.4."
        ) from None


@app.command()
def project(
    run: Run,
    catch: Annotated[
        list[float] | None, typer.Option(help="A constant catch to try. Repeatable.")
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(
            help='Steps by year, such as "catch=5000, f=0.2, spr=0.4, ssb=blim, risk=0.05, change=-20%, '
            'fmsy, recent, rule within 20%". Repeatable.'
        ),
    ] = None,
    years: Annotated[int, typer.Option(help="Years of catch.")] = 10,
    rules: Rules = None,
    functions: Functions = None,
    risk: Annotated[
        Literal["below-cutoff", "below-limit", "above-fmsy", "decline"],
        typer.Option(help="The risk that the largest catch must respect."),
    ] = "above-fmsy",
    p_star: Annotated[float, typer.Option(help="The chance of that risk to allow.")] = 0.4,
    recruitment_years: Period = None,
    covariate: Annotated[
        list[str] | None, typer.Option(help="NAME=VALUE,VALUE by year. Repeatable.")
    ] = None,
    selectivity: Annotated[
        Literal["walk", "fixed"], typer.Option(help="Whether its walks carry on.")
    ] = "walk",
    averaging_years: Annotated[
        int | None, typer.Option(help="If not the model file's setting.")
    ] = None,
    simulations: Annotated[
        int | None,
        typer.Option("--simulations", "--futures", "--draws", help="Default: one for each draw."),
    ] = None,
    seed: Seed = 1,
    intermediate: Annotated[
        str | None, typer.Option(help='The intermediate year: "recent", "catch=5000" or "none".')
    ] = None,
    last_tac: Annotated[
        float | None, typer.Option(help="The TAC that changes are taken from.")
    ] = None,
    last_advice: Annotated[float | None, typer.Option(help="Last year's advised catch.")] = None,
) -> None:
    """Project catch options, and add their decision table to the run's report."""
    tables = pilchard.project(
        run,
        [*(catch or []), *(option or [])],
        years=years,
        rules=_rules(rules, functions),
        risk=risk,
        p_star=p_star,
        recruitment_years=recruitment_years,
        covariates=_covariates(covariate or []),
        selectivity=selectivity,
        averaging_years=averaging_years,
        simulations=simulations,
        seed=seed,
        intermediate=intermediate,
        last_tac=last_tac,
        last_advice=last_advice,
    )
    _print_advice(tables, risk, p_star)
    finish(run, "advice")


def _print_advice(tables: dict[str, Any], risk: str, p_star: float) -> None:
    from pilchard.reports import advice_wording as words
    from pilchard.tables.writing import rounded

    used, ofl = tables["settings"].iloc[0], tables["ofl"].iloc[0]
    unit, year, threshold = (
        used["unit"],
        used["advice_year"],
        words.fmsy_label(used["overfishing_above"]),
    )
    aged = "ssb" in set(tables["basis"]["quantity"])
    if used["intermediate"] != "none":
        medians = tables["basis"].set_index(["quantity", "year"])["median"]
        print(
            f"Intermediate year: {words.option_label(used['intermediate'], unit)}. In {year - 1}, the "
            f"catch is {words.amount(medians['catch', year - 1])} {unit} "
            f"and F is {rounded(medians['f', year - 1])}."
        )
    print(
        f"The catch of {year}, its changes from the year before, and the probability of each risk:"
    )
    print_table(words.scenario_cells(tables, unit, "SSB" if aged else "Biomass"))
    for row in tables["scenarios"].query("note != ''").itertuples():
        print(f"{words.option_label(row.option, unit)} is out of reach. {row.note}")
    when = f" The risks to SSB are at spawning in {year + used['ssb_lag']}." * aged
    print(f"Overfishing is an F above {threshold} in {year}.{when}")
    if 0 < (share := used["fmsy_exists"]) < 1:
        share = words.whole_percent(share)
        print(f"Overfishing is counted in the {share} of simulations that have an {threshold}.")
    ruled = words.has_own_limits(tables["scenarios"]["option"])
    if ofl["exists"] >= 0.5:
        ends = f"{rounded(ofl['lower'], 2)} to {rounded(ofl['upper'], 2)}"
        title = "Not by your rules, but the catch" if ruled else "OFL, the catch"
        print(f"{title} at {threshold}: {rounded(ofl['ofl'])} {unit} (95% interval {ends})")
    for row in tables["p_star"].itertuples():
        answer = row.note or f"{rounded(words.round_down(row.catch))} {unit}"
        answer += " (the ABC)" * (
            row.years == 1 and risk == "above-fmsy" and not (row.note or ruled)
        )
        span, event = f"{row.years} year{'s' * (row.years > 1)}", words.RISKS[risk]
        print(f"Largest catch for {span}, with {event} at most {100 * p_star:g}% likely: {answer}")
    if (tables["scenarios"]["discards"] > 0).any():
        print("These catches are landings. Dead discards come on top of them.")
    if used["method"] == "mode":
        print_cautions([words.MODE_RISKS])


@app.command()
def reference_points(
    run: Run,
    curve: Annotated[
        Literal["model", "segmented"] | None, typer.Option(help="What simulated recruits follow.")
    ] = None,
    recruitment_years: Annotated[
        tuple[int, int] | None,
        typer.Option(help="FIRST LAST: the years of the segmented regression."),
    ] = None,
    advice_sd: Annotated[
        float | None, typer.Option(help="Of the error in log F. Default: 0.212.")
    ] = None,
    advice_autocorrelation: Annotated[
        float | None, typer.Option(help="Of that error. Default: 0.423.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Default: the run's.")] = None,
) -> None:
    """Add Blim, Bpa, and the Fmsy and Fp05 of long-term simulation, to a run's reference points."""
    settings = dict(locals())
    from pilchard.tables.writing import rounded

    table = pilchard.long_term_points(**settings)
    shown = table[["quantity", "kind"]].join(table[["median", "lower", "upper"]].map(rounded))
    print_table(shown)
    for note, names in table.query("note != ''").groupby("note", sort=False)["quantity"]:
        print(f"{', '.join(names)}: {note}")
    finish(run, "advice")


@app.command()
def mse(
    model: Annotated[
        str, typer.Argument(help="A run folder; or quadratic or logarithmic, for surplus growth.")
    ],
    rules: Rules = None,
    functions: Functions = None,
    out: Annotated[
        Path | None, typer.Option(help="Where to write. Default: a new folder in reports/.")
    ] = None,
    simulations: Annotated[
        int | None,
        typer.Option("--simulations", "--futures", help="Default: 1,000, or 10 in a closed loop."),
    ] = None,
    years: Annotated[int | None, typer.Option(help="Default: 100, or 10 in a closed loop.")] = None,
    burn_in: Annotated[int, typer.Option(help="First years to leave out of the measures.")] = 1,
    assessment_cv: Annotated[
        float | None,
        typer.Option(help="Default: that of the run's last biomass; 0 for surplus growth."),
    ] = None,
    assessment_autocorrelation: Annotated[
        float, typer.Option(help="Of that error, between years.")
    ] = 0.7,
    implementation_cv: Annotated[
        float | None, typer.Option(help="Default: 0.1; 0 for surplus growth.")
    ] = None,
    low: Annotated[
        float | None, typer.Option(help="Low biomass. Default: 20% of the unfished.")
    ] = None,
    recruitment_years: Period = None,
    series: Annotated[
        Path | None, typer.Option(help="Table of year, biomass, catch, to estimate surplus growth.")
    ] = None,
    catch_share: Annotated[
        float, typer.Option(help="Share of that catch that counts as surplus growth.")
    ] = 1.0,
    decimal: Decimal = None,
    closed_loop: Annotated[
        bool, typer.Option("--closed-loop", help="Refit the assessment each year.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    extend: Extend = None,
    seed: Seed = 1,
    overwrite: Overwrite = False,
) -> None:
    """Compare harvest rules over many simulations."""
    settings = {
        key: value for key, value in locals().items() if key not in ("rules", "functions", "out")
    }
    from pilchard.tables.writing import rounded

    out = out or run_folder(f"mse-{Path(model).resolve().name}", overwrite)
    tables = pilchard.mse(rules=_rules(rules, functions), out=out, **settings)
    table = tables["performance"].set_index("rule")
    amounts = table[["catch", "catch_se", "catch_sd"]].map(rounded)
    shares = table[["closed", "low"]].map("{:.1%}".format)
    print_table(amounts.join(shares).reset_index())
    print_cautions([note for note in tables["settings"]["notes"] if note])
    print(f"Report: {out / 'mse.html'}")
    stop_unless_converged(tables["settings"]["converged"].all())
