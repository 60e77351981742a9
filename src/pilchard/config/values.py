"""The kinds of value that keys of the model file take."""

import math
import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainValidator

from pilchard.config.sections import Section
from pilchard.equations.likelihoods import LIKELIHOODS
from pilchard.equations.stock_recruit import CURVES


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


class CovariateSchedule(Section):
    values: list[float]
    """A value for each age."""
    age: int
    """The age whose value is multiplied by 1 / (1 + exp(-intercept - slope x covariate))."""
    covariate: str
    """Name in the covariates table."""
    intercept: float
    """Of the logit."""
    slope: float
    """Of the logit, per unit of the covariate."""
    at_most_mature: bool = False
    """Hold that factor at or below the proportion mature at that age."""


def _at_age(value: Any) -> Any:
    if isinstance(value, dict | CovariateSchedule):
        return CovariateSchedule.model_validate(value)
    values = value if isinstance(value, list) else [value]
    if isinstance(value, str) or all(map(is_number, values)):
        return value
    raise ValueError("must be a number, a list with one number per age, or a file name.")


def _by_year(value: Any) -> Any:
    if isinstance(value, str) or is_number(value):
        return value
    if isinstance(value, dict) and value:
        steps = value.items()
        if all(str(year).isdecimal() and is_number(number) for year, number in steps):
            return {int(year): number for year, number in steps}
    raise ValueError("must be a number, steps such as { 1982 = 0.3, 2000 = 0.4 }, or a file name.")


def _by_year_from_last(value: Any) -> Any:
    """Steps may also count back from the terminal year, as `last` or `last-2`."""
    if not isinstance(value, dict):
        return _by_year(value)
    moving = {key: step for key, step in value.items() if re.fullmatch(r"last(-\d+)?", str(key))}
    if not all(map(is_number, moving.values())):
        raise ValueError("must have a number for each step, such as { 1982 = 1, last-1 = 0.5 }.")
    return _by_year({key: step for key, step in value.items() if key not in moving}) | moving


def _source_tables(value: Any) -> Any:
    names = list(value.values()) if isinstance(value, dict) else [value]
    if all(isinstance(name, str) for name in names):
        return value
    raise ValueError(
        "must name a table, or one for each fleet or survey, as in "
        '{ trawl = "trawl.csv", seine = "stock.xlsx#Seine" }.'
    )


def _ordered(pair: tuple[int, int]) -> tuple[int, int]:
    if not 0 <= pair[0] <= pair[1]:
        raise ValueError("must be [first, last], with 0 <= first <= last.")
    return pair


AtAge = Annotated[Any, PlainValidator(_at_age)]
BySource = Annotated[Any, PlainValidator(_source_tables)]
ByYear = Annotated[Any, PlainValidator(_by_year)]
ByYearFromLast = Annotated[Any, PlainValidator(_by_year_from_last)]
Range = Annotated[tuple[int, int], AfterValidator(_ordered)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
if TYPE_CHECKING:
    CurveName = str
    LikelihoodName = str
else:
    CurveName, LikelihoodName = Literal[*CURVES], Literal[*LIKELIHOODS]
