"""Changes of variable that PyMC lacks."""

import math

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from pilchard.priors.libraries import Tensor


class Standardised(Transform):
    """Samplers see a normal variable as (x - mean) / sd."""

    name = "standardised"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (value - inputs[-2]) / inputs[-1]

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return inputs[-2] + value * inputs[-1]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(inputs[-1]) * pt.ones_like(value)


class Walled(Transform):
    """Samplers see a bounded variable on a straight scale, which bends only within 1/`SHARPNESS` of a bound.

    A logit bends everywhere and has long tails. So a ridge that runs into a bound is curved, and a chain that
    reaches the corner stays there for hundreds of draws. Here the share of the range is
    (softplus(b + S) - softplus(b)) / S, with b = S (u / 4 - 1/2). Its slope in the middle is the logit's.
    """

    name = "walled"
    SHARPNESS = 24.0

    def __init__(self, lower: Tensor, upper: Tensor) -> None:
        self.lower, self.width = lower, upper - lower

    def _past_upper(self, value: Tensor) -> Tensor:
        return self.SHARPNESS * (value / 4 - 0.5)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        reached = self.SHARPNESS * (value - self.lower) / self.width
        past = (
            pt.log(pt.expm1(reached)) - self.SHARPNESS - pt.log(-pt.expm1(reached - self.SHARPNESS))
        )
        return 4 * past / self.SHARPNESS + 2

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        reached = pt.log1p(math.expm1(self.SHARPNESS) * pt.sigmoid(self._past_upper(value)))
        return self.lower + self.width * reached / self.SHARPNESS

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        past, slope = self._past_upper(value), -math.expm1(-self.SHARPNESS) * self.width / 4
        return pt.log(slope) - pt.softplus(past) - pt.softplus(-past - self.SHARPNESS)
