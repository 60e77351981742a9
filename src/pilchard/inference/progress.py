"""Show what a long job is doing, on standard error."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec


@contextmanager
def progress_bar(label: str, total: float, shown: bool) -> Iterator[Callable[[float], None]]:
    """Gives the function that advances the bar. It is drawn only in a terminal, or with ipywidgets."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    shown = shown and (bool(find_spec("ipywidgets")) if console.is_jupyter else console.is_terminal)
    if not shown:
        yield lambda amount: None
        return
    with Progress(console=console, transient=True) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def stages_shown(shown: bool) -> Iterator[None]:
    """Print each stage as it is logged, unless the caller has set that logger up."""
    log, handler = logging.getLogger("pilchard"), logging.StreamHandler()
    if not shown or log.handlers or log.level:
        yield
        return
    propagate = log.propagate
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)
        log.propagate = propagate
