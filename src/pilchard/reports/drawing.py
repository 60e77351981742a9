"""Save figures to files, sharing the work with a second process. It imports little, to start fast."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

import loky
import matplotlib
from matplotlib.figure import Figure

from pilchard.reports.colours import RED
from pilchard.reports.plotting import STYLE


def figure_style() -> AbstractContextManager:
    backend: dict[Any, Any] = {"backend": matplotlib.get_backend()}
    return matplotlib.rc_context(matplotlib.rcParamsDefault | STYLE | backend)


def save(figure: Figure, stem: Path, converged: bool, formats: Sequence[str] = ()) -> None:
    """As a PNG, and in the other `formats`."""
    if not converged:
        style: dict[str, Any] = {"color": RED, "alpha": 0.45, "size": 30, "weight": "bold"}
        figure.text(0.5, 0.5, "NOT CONVERGED", ha="center", va="center", **style)
    if engine := figure.get_layout_engine():  # savefig would first draw it all, to lay it out
        engine.execute(figure)
        figure.set_layout_engine(None)
    for suffix in ("png", *formats):
        figure.savefig(f"{stem}.{suffix}")


def _save_in_style(*arguments: Any) -> None:
    with figure_style():
        save(*arguments)


class Easel:
    """Its `save` hands a figure to the helper if that is nearly idle, and otherwise saves it here."""

    def __init__(self, helper: loky.ProcessPoolExecutor | None) -> None:
        self.helper = helper
        self.handed: list[tuple[Future, tuple]] = []

    def save(self, *arguments: Any) -> None:
        if self.helper and sum(not future.done() for future, _ in self.handed) < 3:
            with suppress(loky.BrokenProcessPool):
                self.handed.append((self.helper.submit(_save_in_style, *arguments), arguments))
                return
        save(*arguments)

    def finish(self) -> None:
        """Whatever the helper failed at is done here, where any error then shows."""
        for future, arguments in self.handed:
            if future.exception():
                save(*arguments)


@contextmanager
def easel(shared: bool) -> Iterator[Easel]:
    """The files are all there once it closes. A helper pays only if the work is `shared` with a free core."""
    helper = None
    if shared and loky.cpu_count() > 1:
        with suppress(OSError):  # no process may be started here
            helper = loky.ProcessPoolExecutor(1, env={"MPLBACKEND": "agg"})
            helper.submit(_start)
    try:
        with figure_style():
            yield (own := Easel(helper))
            own.finish()
    finally:
        if helper:
            helper.shutdown(kill_workers=True)


def _start() -> None:
    """Calling it in the helper has that import Matplotlib while the first figure is being made."""
