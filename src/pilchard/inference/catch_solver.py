"""Find each year's F from its catch, and differentiate the solution.

Precise landings tie F to abundance along a thin, curved ridge. The sampler therefore moves u in

    log F = log F* + sd u,

where F* would take the observed catch from that year's fish. F* depends only on earlier years'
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
    y: int,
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
        z = natural[y, a]
        for g in range(fleets):
            z += f[g, y] * death[g, y, a]
        survival, inverse = math.exp(-z), 1 / z
        work[0, a] = (1 - survival) * inverse
        work[1, a] = (survival - work[0, a]) * inverse
    for g in range(fleets):
        total = 0.0
        for a in range(ages):
            total += catch[g, y, a] * numbers[y, a] * work[0, a]
        vulnerable[g] = total
        for k in range(fleets):
            slope = 0.0
            if math.isnan(known[g, y]) and math.isnan(known[k, y]):
                for a in range(ages):
                    slope += catch[g, y, a] * numbers[y, a] * work[1, a] * death[k, y, a]
                slope *= f[k, y] / total
            jacobian[g, k] = slope
        quartic = (f[g, y] / F_LIMIT) ** 4
        jacobian[g, g] += 1 + 4 * quartic / (1 + quartic)


@kernel
def _unpack(flat: np.ndarray, fleets: int, years: int, ages: int) -> tuple:
    """Views of recruits, first-year numbers, M, death and catch, stored end to end."""
    cells = years * ages
    start = years + ages - 1
    middle = start + cells + fleets * cells
    return (
        flat[:years],
        flat[years:start],
        flat[start : start + cells].reshape((years, ages)),
        flat[start + cells : middle].reshape((fleets, years, ages)),
        flat[middle:].reshape((fleets, years, ages)),
    )


@kernel
def solve(
    inputs: np.ndarray,
    observed: np.ndarray,
    known: np.ndarray,
    ages: int,
    plus_group: bool,
    log_f: np.ndarray,
) -> tuple:
    """Add log F* to `log_f` (fleet, year), which holds sd u. Returns what `pull_back` needs."""
    fleets, years = observed.shape
    recruits, initial, natural, death, catch = _unpack(inputs, fleets, years, ages)
    numbers, survival = np.zeros((years + 1, ages)), np.empty((years, ages))
    solved, actual = np.empty((fleets, years)), np.empty((fleets, years))
    work, jacobian = np.empty((2, ages)), np.empty((fleets, fleets))
    vulnerable, step = np.empty(fleets), np.empty(fleets)
    for a in range(1, ages):
        numbers[0, a] = initial[a - 1]
    for y in range(years):
        numbers[y, 0] = recruits[y]
        for g in range(fleets):
            solved[g, y] = known[g, y]
            if math.isnan(known[g, y]):
                total = 0.0
                for a in range(ages):
                    total += catch[g, y, a] * numbers[y, a] / (1 + 0.55 * natural[y, a])
                solved[g, y] = min(observed[g, y] / total, 2.0)
        for _ in range(MAX_ITERATIONS):
            _linearise(y, solved, numbers, natural, death, catch, known, work, vulnerable, jacobian)
            for g in range(fleets):
                step[g] = 0.0
                if math.isnan(known[g, y]):
                    taken = solved[g, y] * vulnerable[g] * (1 + (solved[g, y] / F_LIMIT) ** 4)
                    step[g] = observed[g, y] / taken - 1
            _solve_linear(jacobian, step)
            largest = 0.0
            for g in range(fleets):
                solved[g, y] *= 1 + max(-0.6, min(1.0, step[g]))
                largest = max(largest, abs(step[g]))
            if not largest > TOLERANCE:
                break
        for g in range(fleets):
            actual[g, y] = known[g, y]
            if math.isnan(known[g, y]):
                log_f[g, y] += math.log(solved[g, y])
                actual[g, y] = math.exp(log_f[g, y])
        for a in range(ages):
            z = natural[y, a]
            for g in range(fleets):
                z += actual[g, y] * death[g, y, a]
            survival[y, a] = math.exp(-z)
            if a + 1 < ages or plus_group:
                numbers[y + 1, min(a + 1, ages - 1)] += numbers[y, a] * survival[y, a]
    return numbers, survival, solved, actual


@kernel
def pull_back(
    inputs: np.ndarray, known: np.ndarray, plus_group: bool, state: tuple, d_log_f: np.ndarray
) -> np.ndarray:
    """The gradient in `inputs`, by the implicit function theorem.

    `d_log_f` (fleet, year) comes in as the gradient in log F and leaves as the gradient in sd u.
    """
    numbers, survival, solved, actual = state
    fleets, (years, ages) = len(known), survival.shape
    _, _, natural, death, catch = _unpack(inputs, fleets, years, ages)
    d_inputs = np.zeros(len(inputs))
    d_recruits, d_initial, d_natural, d_death, d_catch = _unpack(d_inputs, fleets, years, ages)
    d_numbers = np.zeros((years + 1, ages))
    work, jacobian = np.empty((2, ages)), np.empty((fleets, fleets))
    vulnerable, weight = np.empty(fleets), np.empty(fleets)
    for y in range(years - 1, -1, -1):
        for a in range(ages):
            if a + 1 < ages or plus_group:
                d_numbers[y, a] = d_numbers[y + 1, min(a + 1, ages - 1)] * survival[y, a]
                d_z = -d_numbers[y, a] * numbers[y, a]
                d_natural[y, a] = d_z
                for g in range(fleets):
                    d_death[g, y, a] = d_z * actual[g, y]
                    d_log_f[g, y] += d_z * actual[g, y] * death[g, y, a]
        _linearise(y, solved, numbers, natural, death, catch, known, work, vulnerable, jacobian)
        for g in range(fleets):
            weight[g] = d_log_f[g, y] if math.isnan(known[g, y]) else 0.0
            for k in range(g):
                jacobian[g, k], jacobian[k, g] = jacobian[k, g], jacobian[g, k]
        _solve_linear(jacobian, weight)
        for g in range(fleets):
            weight[g] = -weight[g] / vulnerable[g] if math.isnan(known[g, y]) else 0.0
        for a in range(ages):
            d_present = 0.0
            for g in range(fleets):
                d_catch[g, y, a] = weight[g] * numbers[y, a] * work[0, a]
                d_present += weight[g] * catch[g, y, a]
            d_numbers[y, a] += d_present * work[0, a]
            d_z = d_present * numbers[y, a] * work[1, a]
            d_natural[y, a] += d_z
            for g in range(fleets):
                d_death[g, y, a] += d_z * solved[g, y]
        d_recruits[y] = d_numbers[y, 0]
    for a in range(1, ages):
        d_initial[a - 1] = d_numbers[0, a]
    return d_inputs
