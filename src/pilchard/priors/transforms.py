"""Changes of variable that PyMC lacks."""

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
