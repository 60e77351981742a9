"""PyMC and PyTensor, imported at their first use, so that checking inputs does not wait for them."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

type Tensor = Any


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self._module), name)


pm: Any = _Deferred("pymc")
pt: Any = _Deferred("pytensor.tensor")


def dimension(name: str, labels: Iterable[Any]) -> str:
    """Add a labelled dimension to the model in context."""
    pm.modelcontext(None).add_coord(name, list(labels))
    return name


def row_dimension(name: str, sources: Iterable[object], years: Iterable[object]) -> str:
    """A dimension labelled "california 1982", and so on."""
    return dimension(f"{name}_row", map("{} {}".format, sources, years))


def signature(arguments: Iterable[Tensor], value: str = "") -> str:
    """For a custom distribution that uses each argument whole. Its value has the first one's shape,
    unless its dimensions are named."""
    shapes = [",".join(f"d{at}_{n}" for n in range(x.ndim)) for at, x in enumerate(arguments)]
    return f"({'),('.join(shapes)})->({value or shapes[0]})"
