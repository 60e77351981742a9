"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress


@contextmanager
def progress_bar(label: str, total: float, shown: bool) -> Iterator[Callable[[float], None]]:
    """Gives the function that advances the bar. It is drawn only in a terminal or a notebook."""
    console = Console(stderr=True)
    shown = shown and (console.is_terminal or console.is_jupyter)
    with Progress(console=console, disable=not shown, transient=True) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)
