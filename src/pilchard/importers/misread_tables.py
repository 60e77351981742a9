"""Signs that an imported table does not hold what it was taken to. Tables are (year, age)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pilchard.errors import span

# Zeros are suspect in a run of so many years, if this quantile of the age's share of the other
# years' samples is above this value.
EVIDENCE = ((1, 0.0, 0.05), (3, 0.0, 0.005), (3, 0.1, 0.02), (5, 0.25, 0.05))


def _trend(values: np.ndarray) -> tuple[float, float]:
    """The mean over the younger and the older half of the ages."""
    by_age = pd.DataFrame(values).median().dropna().to_numpy()
    half = max(len(by_age) // 2, 1)
    return (by_age[:half].mean(), by_age[-half:].mean()) if by_age.size else (np.nan, np.nan)


def odd_mortality(name: str, values: np.ndarray) -> Iterator[str]:
    young, old = _trend(values)
    if old > 3:
        yield f"Natural mortality in {name} is about {old:.3g} a year in adults. Is it the right table?"
    elif old > 2 * young and old > 0.7:
        yield (
            f"Natural mortality in {name} rises with age, from about {young:.2g} to {old:.2g}, as "
            "maturity or weight would. Is it the right table?"
        )


def odd_maturity(name: str, values: np.ndarray) -> Iterator[str]:
    young, old = _trend(values)
    if old < 0.8 * young or np.median(values.max(axis=1)) < 0.55:
        yield (
            f"Maturity in {name} is about {young:.2g} in young fish and {old:.2g} in old ones, and "
            "does not rise towards 1. Is it the right table, or does it count females only?"
        )


def odd_weights(name: str, values: np.ndarray) -> Iterator[str]:
    young, old = _trend(np.where(values > 0, values, np.nan))
    if values.shape[1] > 2 and old <= young:
        yield (
            f"The weights in {name} do not rise with age: they are about {young:.3g} in young fish "
            f"and {old:.3g} in old ones. Is it the right table?"
        )


def unlike_weights(name: str, values: np.ndarray, other: str, stock: np.ndarray) -> Iterator[str]:
    """Of the older half of the ages, since only the largest of the young fish are caught."""
    both = (values > 0) & (stock > 0) & (np.arange(stock.shape[1]) >= stock.shape[1] // 2)
    if both.any() and not 0.5 < (ratio := np.median(values[both] / stock[both])) < 2:
        yield (
            f"Older fish weigh about {ratio:.3g} times as much in {name} as in {other}. Check that "
            "both hold weights, in one unit."
        )


def suspect_zeros(years: np.ndarray, ages: np.ndarray, numbers: np.ndarray) -> str:
    """Where an age that is otherwise common is 0, as "age 1-2 in 2001-2006". Empty if nowhere.

    Weak year classes give real zeros, so the shorter the run, the more common the age must be in
    the other years.
    """
    totals = np.nansum(numbers, axis=1)
    shares = pd.DataFrame(numbers, years, ages)[totals > 0].div(totals[totals > 0], axis=0)
    places: dict[str, list[int]] = {}
    for age, column in shares.items():
        share = column.dropna()
        zero = share == 0
        length = zero.groupby((~zero).cumsum()).transform("sum") * zero
        for shortest, quantile, least in EVIDENCE:
            run, rest = length >= shortest, share[length < shortest]
            if run.any() and len(rest) > 2 and rest.quantile(quantile) > least:
                places.setdefault(span(share.index[run]), []).append(age)
                break
    return "; ".join(f"age {span(found)} in {when}" for when, found in places.items())
