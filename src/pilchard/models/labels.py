"""Labels for variables that have one entry per observation."""

from collections.abc import Iterable

from pilchard.priors.distributions import dimension


def row_dimension(name: str, sources: Iterable[object], years: Iterable[object]) -> str:
    """A dimension labelled "california 1982", and so on."""
    labels = [f"{source} {year}" for source, year in zip(sources, years, strict=True)]
    return dimension(f"{name}_row", labels)
