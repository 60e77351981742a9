"""pilchard import."""

from pathlib import Path
from typing import Annotated

import typer

import pilchard
from pilchard.errors import bad_input

app = typer.Typer(
    help="Turn another program's files into an assessment folder.", no_args_is_help=True
)
NewFolder = Annotated[Path, typer.Option("--out", help="Where to put the new assessment.")]


@app.command()
def asap3(
    source: Annotated[Path, typer.Argument(help="An ASAP3 .dat file.")], out: NewFolder
) -> None:
    """Import an ASAP3 input file as the same model."""
    _imported(pilchard.import_asap3(source, out), out)


@app.command()
def lowestoft(
    source: Annotated[
        Path, typer.Argument(help="A folder with cn.dat and the rest, or its index file.")
    ],
    out: NewFolder,
    file: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=NAME",
            help="Name the file for a role, as in survey=fleet_new.dat. Repeat it for several "
            "tuning files or fleets. ROLE=none leaves the role out.",
        ),
    ] = None,
    plus_group: Annotated[
        int | None, typer.Option(metavar="AGE", help="Pool this age with all older ones.")
    ] = None,
    config: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="SAM's configuration, for the state-space model. Default: any model.cfg in the "
            "folder. With none, that model is the recommended one.",
        ),
    ] = None,
) -> None:
    """Import ICES (Lowestoft) data files, with a default model and a state-space one."""
    files: dict[str, list[str]] = {}
    for choice in file or ():
        role, _, name = choice.partition("=")
        if not name:
            raise bad_input("--file", "", f"'{choice}' is not ROLE=NAME, as in survey=fleet.dat.")
        files.setdefault(role.strip(), []).extend([name] * (name.lower() != "none"))
    model = pilchard.import_lowestoft(
        source, out, files=files, plus_group=plus_group, config=config
    )
    _imported(model, out)


@app.command()
def ss3(
    source: Annotated[Path, typer.Argument(help="A folder with starter.ss and the rest.")],
    out: NewFolder,
) -> None:
    """Import an age-based Stock Synthesis 3.30 model as the same model."""
    _imported(pilchard.import_ss3(source, out), out)


def _imported(model: Path, folder: Path) -> None:
    print((folder / "data" / model.stem / "README.md").read_text("utf-8"))
    print(f"Next:\n  pilchard assess {model} --mode\n  pilchard assess {model}")
    if (other := model.with_name("state-space.toml")).exists():
        notes = folder / "data" / other.stem / "README.md"
        print(f"Or the state-space model, which {notes} describes:\n  pilchard assess {other}")
