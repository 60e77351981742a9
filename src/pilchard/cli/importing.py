"""pilchard import."""

from pathlib import Path
from typing import Annotated

import typer

import pilchard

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
) -> None:
    """Import ICES (Lowestoft) data files, with a default model."""
    _imported(pilchard.import_lowestoft(source, out), out)


def _imported(model: Path, folder: Path) -> None:
    print((folder / "data" / model.stem / "README.md").read_text("utf-8"))
    print(f"Next:\n  pilchard assess {model} --mode\n  pilchard assess {model}")
