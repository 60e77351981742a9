"""Show that a Stan program and the PyMC model are the same posterior.

Stan's density is of its own unconstrained coordinates. PyMC's, of the natural parameters, is
carried over to those with a numerical Jacobian, so the check trusts no change of variables.
"""

import numpy as np
import pymc as pm
import pytensor
from engine import Program
from fitting import laplace
from problems import Problem

POINTS = 6
DIFFERENCE = 1e-5
TOLERANCE = 1e-5
REPORTED = ["ssb", "recruitment"]


class Reference:
    """The PyMC model's log density and reported series, given its free variables by name."""

    def __init__(self, model: pm.Model) -> None:
        mode = pytensor.compile.Mode(linker="py", optimizer=None)
        self.names = [variable.name for variable in model.free_RVs]
        values = [model.rvs_to_values[variable] for variable in model.free_RVs]
        transforms = [model.rvs_to_transforms[variable] for variable in model.free_RVs]
        natural = [value.type() for value in values]
        transformed = [
            given if transform is None else transform.forward(given, *variable.owner.inputs)
            for given, transform, variable in zip(natural, transforms, model.free_RVs, strict=True)
        ]
        series = model.replace_rvs_by_values([model[name] for name in REPORTED])
        self._transform = pytensor.function(natural, transformed, mode=mode)
        self._evaluate = pytensor.function(values, [model.logp(jacobian=False), *series], mode=mode)

    def __call__(self, point: dict[str, np.ndarray]) -> list[np.ndarray]:
        return self._evaluate(*self._transform(*(point[name] for name in self.names)))


def log_jacobian(program: Program, names: list[str], position: np.ndarray) -> float:
    step = DIFFERENCE * np.eye(program.size)
    above, below = (
        np.column_stack(list(program.constrain(position + sign * step, names).values()))
        for sign in (1, -1)
    )
    return np.linalg.slogdet((above - below) / (2 * DIFFERENCE))[1]


def gradient_error(program: Program, position: np.ndarray) -> float:
    """The largest error of Stan's gradient against differences, relative to its largest element."""
    gradient = program.log_density(position)[1]
    rises = [
        program.log_density(position + step)[0] - program.log_density(position - step)[0]
        for step in DIFFERENCE * np.eye(program.size)
    ]
    return np.abs(np.divide(rises, 2 * DIFFERENCE) - gradient).max() / np.abs(gradient).max()


def check(program: Program, problem: Problem, reference: Reference) -> bool:
    """Compare the two at draws from the Laplace approximation, and print how far they differ."""
    mode, root = laplace(program, problem)
    positions = mode + np.random.default_rng(0).normal(size=(POINTS, program.size)) @ root.T
    densities, gaps, series = [], [], []
    for position in positions:
        point = program.constrain(position, problem.variables + REPORTED)
        point |= {name: point[name][order] for name, order in problem.orders.items()}
        density, *reported = reference(point)
        densities.append(program.log_density(position)[0])
        gaps.append(densities[-1] - density - log_jacobian(program, problem.variables, position))
        series += [point[name] / own - 1 for name, own in zip(REPORTED, reported, strict=True)]
    errors = np.ptp(gaps), np.abs(series).max(), gradient_error(program, positions[0])
    print(
        f"  log density ranges over {np.ptp(densities):.1f}, and its gap from PyMC's over"
        f" {errors[0]:.0e}; relative error of series {errors[1]:.0e}, of gradient {errors[2]:.0e}"
    )
    return bool(np.max(errors) < TOLERANCE)
