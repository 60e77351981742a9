"""Find each time step's F from its catch, and differentiate the solution.

Precise landings tie F to abundance along a thin, curved ridge. The sampler therefore moves u in

    log F = log F* + sd u,

where F* would take the observed catch from that step's fish. F* depends only on earlier steps'
u, so the Jacobian is constant, and the model's own density is still evaluated at F. The
posterior is thus exact however rough F* is: only the speed of sampling depends on this module.

With x = log F*, Newton's method solves, for all fleets g at once,

    h_g = x_g + log V_g + log(1 + (F_g / F_LIMIT)^4) - log C_g = 0,
    V_g = sum_a catch_ga N_a (1 - exp(-Z_a)) / Z_a.

The quartic term gives a solution even where the stock cannot supply the catch.
"""

import math

import numpy as np

from pilchard.inference.compiling import inner_kernel, kernel

F_LIMIT = 6.0
MAX_ITERATIONS, TOLERANCE = 40, 1e-5


@inner_kernel
def _solve_linear(matrix: np.ndarray, vector: np.ndarray) -> None:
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


@inner_kernel
def _linearise(
    t: int,
    f: np.ndarray,
    numbers: np.ndarray,
    natural: np.ndarray,
    death: np.ndarray,
    catch: np.ndarray,
    known: np.ndarray,
    work: np.ndarray,
    vulnerable: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    """Fill V, dh/dx, and in `work` each age's (1 - exp(-Z)) / Z and its slope in Z."""
    fleets, _, ages = death.shape
    for a in range(ages):
        z = natural[t, a]
        for g in range(fleets):
            z += f[g, t] * death[g, t, a]
        survival, inverse = math.exp(-z), 1 / z
        work[0, a] = (1 - survival) * inverse
        work[1, a] = (survival - work[0, a]) * inverse
    for g in range(fleets):
        total = 0.0
        for a in range(ages):
            total += catch[g, t, a] * numbers[t, a] * work[0, a]
        vulnerable[g] = total
        for k in range(fleets):
            slope = 0.0
            if math.isnan(known[g, t]) and math.isnan(known[k, t]):
                for a in range(ages):
                    slope += catch[g, t, a] * numbers[t, a] * work[1, a] * death[k, t, a]
                slope *= f[k, t] / total
            jacobian[g, k] = slope
        quartic = (f[g, t] / F_LIMIT) ** 4
        jacobian[g, g] += 1 + 4 * quartic / (1 + quartic)


@kernel
def _unpack(flat: np.ndarray, fleets: int, steps: int, ages: int) -> tuple:
    """Views of recruits, first-year numbers, M, death and catch, stored end to end."""
    cells = steps * ages
    start = steps + ages
    middle = start + cells + fleets * cells
    return (
        flat[:steps],
        flat[steps:start],
        flat[start : start + cells].reshape((steps, ages)),
        flat[start + cells : middle].reshape((fleets, steps, ages)),
        flat[middle:].reshape((fleets, steps, ages)),
    )


@kernel
def solve(
    inputs: np.ndarray,
    observed: np.ndarray,
    known: np.ndarray,
    next_age: np.ndarray,
    log_f: np.ndarray,
) -> tuple:
    """Add log F* to `log_f` (fleet, step), which holds sd u. Returns what `pull_back` needs."""
    fleets, (steps, ages) = len(observed), next_age.shape
    recruits, initial, natural, death, catch = _unpack(inputs, fleets, steps, ages)
    numbers, survival = np.zeros((steps + 1, ages)), np.empty((steps, ages))
    solved, actual = np.empty((fleets, steps)), np.empty((fleets, steps))
    work, jacobian = np.empty((2, ages)), np.empty((fleets, fleets))
    vulnerable, step = np.empty(fleets), np.empty(fleets)
    for a in range(ages):
        numbers[0, a] = initial[a]
    for t in range(steps):
        numbers[t, 0] += recruits[t]
        for g in range(fleets):
            solved[g, t] = known[g, t]
            if math.isnan(known[g, t]):
                total = 0.0
                for a in range(ages):
                    total += catch[g, t, a] * numbers[t, a] / (1 + 0.55 * natural[t, a])
                solved[g, t] = min(observed[g, t] / total, 2.0)
        for _ in range(MAX_ITERATIONS):
            _linearise(t, solved, numbers, natural, death, catch, known, work, vulnerable, jacobian)
            for g in range(fleets):
                step[g] = 0.0
                if math.isnan(known[g, t]):
                    taken = solved[g, t] * vulnerable[g] * (1 + (solved[g, t] / F_LIMIT) ** 4)
                    step[g] = observed[g, t] / taken - 1
            _solve_linear(jacobian, step)
            largest = 0.0
            for g in range(fleets):
                solved[g, t] *= 1 + max(-0.6, min(1.0, step[g]))
                largest = max(largest, abs(step[g]))
            if not largest > TOLERANCE:
                break
        for g in range(fleets):
            actual[g, t] = known[g, t]
            if math.isnan(known[g, t]):
                log_f[g, t] += math.log(solved[g, t])
                actual[g, t] = math.exp(log_f[g, t])
        for a in range(ages):
            z = natural[t, a]
            for g in range(fleets):
                z += actual[g, t] * death[g, t, a]
            survival[t, a] = math.exp(-z)
            if next_age[t, a] >= 0:
                numbers[t + 1, next_age[t, a]] += numbers[t, a] * survival[t, a]
    return numbers, survival, solved, actual


@kernel
def pull_back(
    inputs: np.ndarray, known: np.ndarray, next_age: np.ndarray, state: tuple, d_log_f: np.ndarray
) -> np.ndarray:
    """The gradient in `inputs`, by the implicit function theorem.

    `d_log_f` (fleet, step) comes in as the gradient in log F and leaves as the gradient in sd u.
    """
    numbers, survival, solved, actual = state
    fleets, (steps, ages) = len(known), survival.shape
    _, _, natural, death, catch = _unpack(inputs, fleets, steps, ages)
    d_inputs = np.zeros(len(inputs))
    d_recruits, d_initial, d_natural, d_death, d_catch = _unpack(d_inputs, fleets, steps, ages)
    d_numbers = np.zeros((steps + 1, ages))
    work, jacobian = np.empty((2, ages)), np.empty((fleets, fleets))
    vulnerable, weight = np.empty(fleets), np.empty(fleets)
    for t in range(steps - 1, -1, -1):
        for a in range(ages):
            if next_age[t, a] >= 0:
                d_numbers[t, a] = d_numbers[t + 1, next_age[t, a]] * survival[t, a]
                d_z = -d_numbers[t, a] * numbers[t, a]
                d_natural[t, a] = d_z
                for g in range(fleets):
                    d_death[g, t, a] = d_z * actual[g, t]
                    d_log_f[g, t] += d_z * actual[g, t] * death[g, t, a]
        _linearise(t, solved, numbers, natural, death, catch, known, work, vulnerable, jacobian)
        for g in range(fleets):
            weight[g] = d_log_f[g, t] if math.isnan(known[g, t]) else 0.0
            for k in range(g):
                jacobian[g, k], jacobian[k, g] = jacobian[k, g], jacobian[g, k]
        _solve_linear(jacobian, weight)
        for g in range(fleets):
            weight[g] = -weight[g] / vulnerable[g] if math.isnan(known[g, t]) else 0.0
        for a in range(ages):
            d_present = 0.0
            for g in range(fleets):
                d_catch[g, t, a] = weight[g] * numbers[t, a] * work[0, a]
                d_present += weight[g] * catch[g, t, a]
            d_numbers[t, a] += d_present * work[0, a]
            d_z = d_present * numbers[t, a] * work[1, a]
            d_natural[t, a] += d_z
            for g in range(fleets):
                d_death[g, t, a] += d_z * solved[g, t]
        d_recruits[t] = d_numbers[t, 0]
    for a in range(ages):
        d_initial[a] = d_numbers[0, a]
    return d_inputs
