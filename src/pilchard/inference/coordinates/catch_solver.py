"""Find each time step's F from its catch, and differentiate the solution.

Precise landings tie F to abundance along a thin, curved ridge. The sampler therefore moves u in

    log F = log F* + sd u,

where F* would take the observed catch from that step's fish. F* depends only on earlier steps'
u, so the Jacobian is constant, and the model's own density is still evaluated at F. The
posterior is thus exact however rough F* is: only the speed of sampling depends on this module. That is why it
may keep a catch equation of its own, beside the model's in `equations.population`.

With x = log F*, Newton's method solves, for all fleets g at once,

    h_g = x_g + log V_g + log(1 + (F_g / F_LIMIT)^4) - log C_g = 0,
    V_g = sum_a catch_ga N_a (1 - exp(-Z_a)) / Z_a.

The quartic term gives a solution even where the stock cannot supply the catch.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from pilchard.autodiff.compiling import inlined, kernel
from pilchard.autodiff.lanes import Lanes, any_lane, every, lanes, where, zeros
from pilchard.autodiff.special import exp, log

F_LIMIT = 6.0
MAX_ITERATIONS, TOLERANCE = 40, 1e-5


class Catches(NamedTuple):
    """A `CatchEquation`. Its first five arrays, and `log_f`, are numbers of the tape's registers.

    `next_age` (step, age) is the age of survivors at the next step, or -1 if they leave the model.
    """

    recruits: np.ndarray
    initial: np.ndarray
    natural: np.ndarray
    death: np.ndarray
    catch: np.ndarray
    log_f: np.ndarray
    observed: np.ndarray
    sd: np.ndarray
    known: np.ndarray
    next_age: np.ndarray


class Solution(NamedTuple):
    """Room for `solve` to work in, and to leave what `pull_back` needs. `mean` is (1 - exp(-Z)) / Z."""

    numbers: np.ndarray
    d_numbers: np.ndarray
    survival: np.ndarray
    mean: np.ndarray
    mean_slope: np.ndarray
    solved: np.ndarray
    actual: np.ndarray
    vulnerable: np.ndarray
    jacobian: np.ndarray
    step: np.ndarray

    @classmethod
    def empty(cls, catches: Catches) -> Self:
        fleets, steps, ages = catches.death.shape
        shapes = [(steps + 1, ages)] * 2 + [(steps, ages), (ages,), (ages,)] + [(fleets, steps)] * 2
        return cls(*(zeros(*shape) for shape in [*shapes, (fleets,), (fleets, fleets), (fleets,)]))


@inlined
def _solve_linear(matrix: Lanes, vector: Lanes) -> None:
    """Gaussian elimination in place. The matrix is near the identity, so needs no pivoting."""
    size = len(vector)
    for pivot in range(size):
        for row in range(pivot + 1, size):
            ratio = matrix[row, pivot] / matrix[pivot, pivot]
            for column in range(pivot + 1, size):
                matrix[row, column] -= ratio * matrix[pivot, column]
            vector[row] -= ratio * vector[pivot]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] /= matrix[row, row]


@inlined
def _quartic(f: Lanes) -> Lanes:
    square = f * f * F_LIMIT**-2
    return square * square


@inlined
def _linearise(t: int, catches: Catches, v: Lanes, work: Solution) -> None:
    """Fill V, dh/dx, and each age's `mean` and its slope in Z, at the F* reached so far."""
    death, catch, known = catches.death, catches.catch, catches.known
    numbers, f, jacobian = lanes(work.numbers), lanes(work.solved), lanes(work.jacobian)
    mean, mean_slope, vulnerable = lanes(work.mean), lanes(work.mean_slope), lanes(work.vulnerable)
    fleets, _, ages = death.shape
    for a in range(ages):
        z = v[catches.natural[t, a]]
        for g in range(fleets):
            z += f[g, t] * v[death[g, t, a]]
        survival, inverse = exp(-z), 1 / z
        mean[a] = (1 - survival) * inverse
        mean_slope[a] = (survival - mean[a]) * inverse
    for g in range(fleets):
        total = every(0)
        for k in range(fleets):
            jacobian[g, k] = 0
        for a in range(ages):
            present = v[catch[g, t, a]] * numbers[t, a]
            total += present * mean[a]
            present *= mean_slope[a]
            for k in range(fleets):
                jacobian[g, k] += present * v[death[k, t, a]]
        vulnerable[g], inverse = total, 1 / total
        for k in range(fleets):
            both = math.isnan(known[g, t]) and math.isnan(known[k, t])
            jacobian[g, k] = jacobian[g, k] * f[k, t] * inverse if both else 0.0
        quartic = _quartic(f[g, t])
        jacobian[g, g] += 1 + 4 * quartic / (1 + quartic)


@kernel
def solve(catches: Catches, values: np.ndarray, work: Solution) -> None:
    """Replace u by log F in the registers `log_f`."""
    v, known, observed, next_age = lanes(values), catches.known, catches.observed, catches.next_age
    numbers, survival, step = lanes(work.numbers), lanes(work.survival), lanes(work.step)
    solved, actual, vulnerable = lanes(work.solved), lanes(work.actual), lanes(work.vulnerable)
    fleets, steps, ages = catches.death.shape
    for a in range(ages):
        numbers[0, a] = v[catches.initial[a]]
    for t in range(steps):
        numbers[t, 0] += v[catches.recruits[t]]
        for g in range(fleets):
            solved[g, t] = known[g, t]
            if math.isnan(known[g, t]):
                total = every(0)
                for a in range(ages):
                    present = v[catches.catch[g, t, a]] * numbers[t, a]
                    total += present / (1 + 0.55 * v[catches.natural[t, a]])
                rate = observed[g, t] / total
                solved[g, t] = where(rate > 1.2, 2, rate * (1 + 0.55 * rate))
        moving = every(1)  # a lane that has converged is left alone, so never depends on another
        for _ in range(MAX_ITERATIONS):
            _linearise(t, catches, v, work)
            for g in range(fleets):
                step[g] = 0
                if math.isnan(known[g, t]):
                    taken = solved[g, t] * vulnerable[g] * (1 + _quartic(solved[g, t]))
                    step[g] = observed[g, t] / taken - 1
            _solve_linear(lanes(work.jacobian), step)
            unsettled = every(0)
            for g in range(fleets):
                change = where(step[g] > 1, 1, where(step[g] < -0.6, -0.6, step[g]))
                solved[g, t] *= 1 + where(moving, change, 0)
                unsettled += abs(change) > TOLERANCE
            moving *= unsettled > 0
            if not any_lane(moving):
                break
        for g in range(fleets):
            actual[g, t] = known[g, t]
            if math.isnan(known[g, t]):
                offset = catches.sd[g, t] * v[catches.log_f[g, t]]
                v[catches.log_f[g, t]] = log(solved[g, t]) + offset
                actual[g, t] = solved[g, t] * exp(offset)
        for a in range(ages):
            numbers[t + 1, a] = 0
        for a in range(ages):
            z = v[catches.natural[t, a]]
            for g in range(fleets):
                z += actual[g, t] * v[catches.death[g, t, a]]
            survival[t, a] = exp(-z)
            if next_age[t, a] >= 0:
                numbers[t + 1, next_age[t, a]] += numbers[t, a] * survival[t, a]


@kernel
def pull_back(catches: Catches, values: np.ndarray, slopes: np.ndarray, work: Solution) -> None:
    """Carry the gradient in log F back to u and to the solver's inputs: the implicit function theorem."""
    v, d, known, next_age = lanes(values), lanes(slopes), catches.known, catches.next_age
    natural, death, catch = catches.natural, catches.death, catches.catch
    numbers, d_numbers, survival = lanes(work.numbers), lanes(work.d_numbers), lanes(work.survival)
    solved, actual, vulnerable = lanes(work.solved), lanes(work.actual), lanes(work.vulnerable)
    mean, mean_slope = lanes(work.mean), lanes(work.mean_slope)
    jacobian, weight = lanes(work.jacobian), lanes(work.step)
    fleets, steps, ages = death.shape
    for t in range(steps - 1, -1, -1):
        for g in range(fleets):
            weight[g] = 0
        for a in range(ages):
            later = d_numbers[t + 1, next_age[t, a]] if next_age[t, a] >= 0 else 0.0
            d_numbers[t, a] = later * survival[t, a]
            d_z = -d_numbers[t, a] * numbers[t, a]
            d[natural[t, a]] += d_z
            for g in range(fleets):
                d[death[g, t, a]] += d_z * actual[g, t]
                weight[g] += d_z * actual[g, t] * v[death[g, t, a]]
        _linearise(t, catches, v, work)
        for g in range(fleets):
            if math.isnan(known[g, t]):
                weight[g] += d[catches.log_f[g, t]]
                d[catches.log_f[g, t]] = catches.sd[g, t] * weight[g]
            else:
                weight[g] = 0
            for k in range(g):
                jacobian[g, k], jacobian[k, g] = jacobian[k, g], jacobian[g, k]
        _solve_linear(jacobian, weight)
        for g in range(fleets):
            weight[g] = -weight[g] / vulnerable[g] if math.isnan(known[g, t]) else 0.0
        for a in range(ages):
            d_present = every(0)
            for g in range(fleets):
                d[catch[g, t, a]] += weight[g] * numbers[t, a] * mean[a]
                d_present += weight[g] * v[catch[g, t, a]]
            d_numbers[t, a] += d_present * mean[a]
            d_z = d_present * numbers[t, a] * mean_slope[a]
            d[natural[t, a]] += d_z
            for g in range(fleets):
                d[death[g, t, a]] += d_z * solved[g, t]
        d[catches.recruits[t]] += d_numbers[t, 0]
    for a in range(ages):
        d[catches.initial[a]] += d_numbers[0, a]
