"""The section of a model file that makes a parameter vary over time. Each key's docstring is its entry in
the reference page."""

from typing import Literal

from pydantic import Field

from pilchard.config.sections import Section
from pilchard.config.values import Range


class ParameterDeviations(Section):
    years: Range
    """First and last year that have a deviation."""
    over_years: Literal["independent", "ar1", "twice-ar1", "random-walk"] = "independent"
    """How the deviations follow one another. The parameter `parameter_deviation_sd` is the SD of each
    year's new part. In `twice-ar1`, the new parts are themselves an AR(1) with the same correlation."""
    effect: Literal["add", "multiply"] = "add"
    """Whether a deviation is added to the value, or multiplies it by its exponential."""
    within: tuple[float, float] | None = None
    """Add the deviations to the logit of the value between these limits instead."""
    persist: bool = False
    """The last deviation holds in all later years."""


class Varying(Section):
    parameter: str
    """The parameter, by its key in the priors file, such as `"catchability.acoustic"`."""
    scale: Literal["natural", "log"] = "natural"
    """With `log`, all that follows acts on the log of the parameter, except that a block which replaces
    it is still stated on its natural scale."""
    blocks: list[Range] = Field(default_factory=list)
    """The first and last year of each time block. Each has a parameter `block_value`."""
    block_effect: Literal["replace", "add", "multiply", "step"] = "replace"
    """A block's value replaces the parameter, is added to it, multiplies it by its exponential, or is
    added to the value in the block before."""
    trend: bool = False
    """The value moves along a normal distribution function, from the parameter in the first year to
    `trend_end` in the terminal one."""
    covariate: str | None = None
    """A name in the covariates table. Its effect is the parameter `covariate_slope`."""
    covariate_effect: Literal["add", "multiply"] = "add"
    """Whether slope times covariate is added to the value, or multiplies it by its exponential."""
    deviations: ParameterDeviations | None = None
    """Yearly deviations, which apply after the blocks, the trend and the covariate."""

    @property
    def key(self) -> tuple[str, ...]:
        return tuple(self.parameter.split("."))
