"""The assessment's equations in plain loops, sharing no code with the package."""

import numpy as np
from scipy import special, stats


def project(recruits, initial, natural, fishing, plus_group=True):
    """Numbers (year, age) from total F and M (year, age)."""
    years, ages = natural.shape
    numbers = np.zeros((years, ages))
    numbers[0, 1:] = initial
    for y in range(years):
        numbers[y, 0] = recruits[y]
        if y + 1 < years:
            for a in range(ages):
                survivors = numbers[y, a] * np.exp(-natural[y, a] - fishing[y, a])
                if a + 1 < ages:
                    numbers[y + 1, a + 1] += survivors
                elif plus_group:
                    numbers[y + 1, a] += survivors
    return numbers


def baranov(numbers, own_f, total_z):
    return own_f / total_z * numbers * (1 - np.exp(-total_z))


def ssb_per_recruit(natural, output, spawning_time, plus_group=True):
    """By following one cohort for many years, not by the closed form."""
    alive, total = 1.0, 0.0
    for age in range(400 if plus_group else len(natural)):
        a = min(age, len(natural) - 1)
        total += alive * output[a] * np.exp(-spawning_time * natural[a])
        alive *= np.exp(-natural[a])
    return total


def expected_recruits(curve, ssb, unfished, per_recruit, h):
    if curve == "mean":
        return unfished * np.ones_like(ssb)
    if curve == "ricker":
        beta = np.log(5 * h) / (0.8 * unfished * per_recruit)
        return np.exp(beta * unfished * per_recruit) / per_recruit * ssb * np.exp(-beta * ssb)
    alpha = 4 * h * unfished / (5 * h - 1)
    beta = unfished * per_recruit * (1 - h) / (5 * h - 1)
    return alpha * ssb / (beta + ssb)


def lognormal_logpdf(observed, predicted, cv, extra=0.0):
    return stats.lognorm.logpdf(observed, np.sqrt(np.log(1 + cv**2) + extra**2), scale=predicted)


def composition_logpdf(likelihood, counts, expected, spread):
    """For whole `counts`, by SciPy's distributions."""
    n = counts.sum()
    if likelihood == "multinomial":
        return stats.multinomial.logpmf(counts, n, expected)
    if likelihood == "dirichlet-multinomial":
        return stats.dirichlet_multinomial.logpmf(counts, spread * n * expected, n)
    # Additive log ratios, after pooling each empty age into the next older one with fish.
    found = np.flatnonzero(counts)
    bins = np.minimum(np.searchsorted(found, np.arange(len(counts))), len(found) - 1)
    observed = np.bincount(bins, counts / n)
    expected = np.bincount(bins, expected)
    if len(found) == 1:
        return 0.0
    ratios = [np.log(p[:-1] / p[-1]) for p in (observed, expected)]
    covariance = spread**2 * (np.eye(len(found) - 1) + 1)
    return stats.multivariate_normal.logpdf(*ratios, covariance) - np.log(observed).sum()


def logistic(ages, midpoint, width):
    return special.expit((np.asarray(ages) - midpoint) / width)


def differences(function, point, step=1e-5):
    return np.array(
        [function(point + h) - function(point - h) for h in step * np.eye(len(point))]
    ) / (2 * step)
