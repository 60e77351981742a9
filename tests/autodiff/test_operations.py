"""The tape's operations against NumPy and SciPy, and PyTensor's help with those that it lacks."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import linalg, special, stats

from pilchard.autodiff.remainder import elements_used
from pilchard.inference.density import Density
from pilchard.models.built import finish
from pilchard.models.own_terms import Term
from pilchard.priors.distributions import Parameters

POINTS = np.random.default_rng(0).normal(0, 1.5, (6, 4))
FIXED = np.array([[0.0, 2, 1, 0], [3, 1, 0, 1], [1, 0, 4, 2], [0, 1, 1, 5]])
WEIGHTS = np.random.default_rng(1).normal(size=64)


def spd(x):
    return x[:, None] * x[None, :] + np.diag([1.0, 2, 3, 4])


def density_of(term):
    """A flat prior times exp(term), which is checked as a user's own is."""
    with pm.Model() as model:
        pm.Potential("term", term(pm.Flat("x", shape=4)))
    built = finish(model, Parameters({}, {}))
    built.added["term"] = Term("term", "potential", "", {})
    return Density(built)


def check(ours, theirs, lacking=None, points=POINTS):
    size = np.size(theirs(points[0]))
    density = density_of(lambda x: ours(x).ravel() * WEIGHTS[:size])
    assert density.lacking == ({"term": lacking} if lacking else {})

    def total(x):
        return np.ravel(theirs(x)) @ WEIGHTS[:size]

    logp, gradient, _ = density.at_each(points)
    np.testing.assert_allclose(logp, list(map(total, points)), rtol=1e-10, atol=1e-12)
    slopes = [[(total(x + h) - total(x - h)) / 2e-6 for h in 1e-6 * np.eye(4)] for x in points]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(density.log_terms(points)["term"].sum(axis=1), logp, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "reference"),
    [(name, getattr(np, name)) for name in ("tanh", "sinh", "cosh", "sin", "cos", "abs", "sign")]
    + [(name, getattr(special, name)) for name in ("erf", "erfc", "erfcx")],
)
def test_functions_of_any_number(name, reference):
    check(getattr(pt, name), reference, points=POINTS / 2)


OPERATIONS = {
    "minimum": (lambda x: pt.minimum(x, x[::-1] / 2), lambda x: np.minimum(x, x[::-1] / 2)),
    "clip": (lambda x: pt.clip(x, -1, 0.5), lambda x: np.clip(x, -1, 0.5)),
    "powers of negatives": (lambda x: x ** np.array([3, -2, 0, 1]),) * 2,
    "fractional power": (lambda x: (x * x) ** 0.3,) * 2,
    "log10": (
        lambda x: pt.log10(x * x) + pt.log2(x * x),
        lambda x: np.log10(x * x) + np.log2(x * x),
    ),
    "arctanh": (lambda x: pt.arctanh(x / 5), lambda x: np.arctanh(x / 5)),
    "log1mexp": (lambda x: pt.log1mexp(-x * x), lambda x: np.log(-np.expm1(-x * x))),
    "far erfcx": (lambda x: pt.erfcx(25 + 2 * x), lambda x: special.erfcx(25 + 2 * x)),
    "far normal tails": (
        lambda x: pm.logcdf(pm.Normal.dist(20 * x), 0.0) / 1000,
        lambda x: stats.norm.logcdf(-20 * x) / 1000,
    ),
    "x and itself": (lambda x: 2 * x + 3 * x + (x - x) + (1 - x),) * 2,
    "reductions": (
        lambda x: pt.stack([x.min(), x.max(), x.prod(), x.std(), pt.logsumexp(x), (x > 0).sum()]),
        lambda x: [x.min(), x.max(), x.prod(), x.std(), special.logsumexp(x), (x > 0).sum()],
    ),
    "logic": (
        lambda x: x * (~(x > 0) | (x > 1).any()) * pt.concatenate([x[:2] < 1, x[2:] > -1]),
        lambda x: x * (~(x > 0) | (x > 1).any()) * np.concatenate([x[:2] < 1, x[2:] > -1]),
    ),
    "cumprod": (pt.cumprod, np.cumprod),
    "softmax": (lambda x: pt.special.softmax(x, axis=0), special.softmax),
    "split": (lambda x: pt.split(x, [1, 3], n_splits=2)[1], lambda x: x[1:]),
    "products": (lambda x: x @ (FIXED @ spd(x)) @ spd(x),) * 2,
    "outer and trace": (lambda x: pt.trace(pt.outer(x, x)) + pt.dot(x, x), lambda x: 2 * x @ x),
    "batches": (
        lambda x: pt.linalg.cholesky(pt.stack([spd(x), spd(2 * x)])),
        lambda x: np.linalg.cholesky(np.stack([spd(x), spd(2 * x)])),
    ),
    "upper factor": (
        lambda x: pt.linalg.cholesky(spd(x), lower=False),
        lambda x: linalg.cholesky(spd(x)),
    ),
    "lower solve": (
        lambda x: pt.linalg.solve_triangular(spd(x), x, lower=True),
        lambda x: linalg.solve_triangular(spd(x), x, lower=True),
    ),
    "upper unit solve": (
        lambda x: pt.linalg.solve_triangular(spd(x), FIXED, unit_diagonal=True),
        lambda x: linalg.solve_triangular(spd(x), FIXED, unit_diagonal=True),
    ),
    "positive solve": (
        lambda x: (
            pt.linalg.solve(spd(x), x, assume_a="pos")
            + pt.linalg.cho_solve((pt.linalg.cholesky(spd(x)), True), x)
        ),
        lambda x: 2 * np.linalg.solve(spd(x), x),
    ),
    "constant solve": (lambda x: pt.linalg.solve(FIXED, x), lambda x: np.linalg.solve(FIXED, x)),
    "multivariate normal": (
        lambda x: pm.logp(pm.MvNormal.dist(x[::-1], cov=spd(x)), FIXED),
        lambda x: stats.multivariate_normal(x[::-1], spd(x)).logpdf(FIXED),
    ),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_operations_on_the_tape(name):
    check(*OPERATIONS[name])


def decay(x):
    def step(value, last, share):
        return value + last * share

    return pytensor.scan(step, x, pt.zeros(()), pt.tanh(x[0]), return_updates=False)


def test_a_scan_of_known_length_is_unrolled_on_the_tape():
    check(decay, lambda x: np.tril(np.tanh(x[0]) ** np.subtract.outer(range(4), range(4))) @ x)


LACKING = {
    "ArcTan": (
        lambda x: pt.exp(pt.arctan(2 * x + 1)) * x,
        lambda x: np.exp(np.arctan(2 * x + 1)) * x,
    ),
    "Solve": (
        lambda x: pt.linalg.solve(FIXED + pt.diag(x), x),
        lambda x: np.linalg.solve(FIXED + np.diag(x), x),
    ),
    "Argmax": (lambda x: (x * x)[x.argmax()], lambda x: (x * x)[x.argmax()]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LACKING)
def test_pytensor_takes_over_from_an_operation_that_the_tape_lacks(name):
    check(*LACKING[name], lacking=[name])


def test_an_invalid_parameter_has_no_density():
    """With every trial a success, a binomial's formula stays finite for a probability above 1."""
    density = density_of(lambda x: pm.logp(pm.Binomial.dist(3, x[0]), 3))
    assert density(np.full(4, 0.5))[0] == pytest.approx(3 * np.log(0.5))
    assert density(np.full(4, 1.5))[0] == -np.inf


def test_the_elements_that_a_term_uses():
    x, y, z = pt.vector(), pt.matrix(), pt.vector()
    term = pt.log(x)[-2:].sum() + pt.arctan(np.array([1.0, 0]) @ y[:, 1]) + z.shape[0]
    used = elements_used(term, {x: (4,), y: (2, 2), z: (3,)})
    assert {v: at.tolist() for v, at in used.items()} == {
        x: [False, False, True, True],
        y: [[False, True], [False, False]],
    }
