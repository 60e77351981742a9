"""A run that a command adds its results to."""

from contextlib import suppress
from os import PathLike

import pandas as pd
import xarray as xr
from filelock import FileLock

from pilchard.errors import bad_input
from pilchard.runs.storage import (
    RUN_FILE,
    RunSource,
    open_run,
    run_file,
    store_tables,
    warn_unless_converged,
)
from pilchard.workflow import folders
from pilchard.workflow.attempts import update_run


def open_assessment(source: RunSource) -> xr.DataTree:
    if (run := open_run(source)).attrs["kind"] != "assessment":
        name = run.attrs["name"] if isinstance(source, xr.DataTree) else source
        raise bad_input(name, "", "is an egg survey alone. Name a run of pilchard assess.")
    warn_unless_converged(run)
    return run


def _stamp(run: str | PathLike[str]) -> tuple[int, ...] | None:
    """It changes whenever the run's file is replaced."""
    with suppress(OSError):
        found = run_file(run).stat()
        return found.st_ino, found.st_size, found.st_mtime_ns
    return None


class SavedRun:
    """An assessment's run, in a `folder` or only in memory. `refits` is where its refits are kept."""

    def __init__(self, source: RunSource) -> None:
        self._opened = None if isinstance(source, xr.DataTree) else _stamp(source)
        self.run = open_assessment(source)
        self.folder = None if isinstance(source, xr.DataTree) else run_file(source).parent
        self.name = str(self.folder or self.run.attrs["name"])
        self.refits = self.folder and self.folder / "refits"
        if not isinstance(source, xr.DataTree):
            if (file := run_file(source)).name != RUN_FILE:
                raise bad_input(
                    file,
                    "",
                    f"results are added beside it. Put it in a folder of its own, as {RUN_FILE}.",
                )
            folders.check_writable(file)

    def add(self, group: str, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        if not self.folder:
            store_tables(self.run, group, tables)
            return tables
        # Another command may add to the run, or replace it.
        with folders.writing(self.folder), FileLock(self.folder / ".lock"):
            latest = self.run if _stamp(self.folder) == self._opened else open_run(self.folder)
            if latest.attrs != self.run.attrs:
                raise bad_input(
                    self.folder, "", "was replaced by another run meanwhile. Run this again."
                )
            store_tables(latest, group, tables)
            update_run(latest, group, self.folder)
        return tables
