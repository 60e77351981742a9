"""The timed work: a mode, a metric from the Hessian, and the chains."""

import time
from dataclasses import dataclass

import numpy as np
from engine import Program
from problems import Problem
from scipy.optimize import minimize

CHAINS = 4
PILOT_WARMUP = 50
PILOT_HESSIANS = 12
DIFFERENCE = 1e-6
LEAST_CURVATURE = 0.1


@dataclass(frozen=True)
class Setting:
    """`solves` and `centring` choose the parameterisation, as the Stan programs describe.

    Chains run in coordinates whitened by the Hessian at the mode or, after a pilot chain of
    `pilot` draws, by its mean over that chain. Curvature understates how far the walks' SDs can
    move along their funnels, so that mean is widened `stretch` times in their directions. Warm-up
    then adapts the `step` size alone, or a `diagonal` or `dense` metric too, towards an acceptance
    rate of `delta`.
    """

    solves: int = -1
    centring: float = 0.0
    pilot: int = 0
    stretch: float = 1.0
    adapt: str = "step"
    warmup: int = 100
    delta: float = 0.8


def find_mode(program: Program, problem: Problem) -> np.ndarray:
    held = problem.start[: problem.held]

    def cost(free: np.ndarray) -> tuple[float, np.ndarray]:
        density, gradient = program.log_density(np.concatenate([held, free]))
        if not np.isfinite([density, gradient.sum()]).all():
            return 1e12, np.zeros_like(free)
        return -density, -gradient[problem.held :]

    found = minimize(cost, problem.start[problem.held :], jac=True, method="L-BFGS-B")
    return np.concatenate([held, found.x])


def curvature(program: Program, position: np.ndarray) -> np.ndarray:
    """Minus the Hessian, from differences of Stan's gradient."""
    moved = position + DIFFERENCE * np.eye(program.size)
    rows = program.log_density(position)[1] - [program.log_density(each)[1] for each in moved]
    return (rows + rows.T) / (2 * DIFFERENCE)


def covariance_root(precision: np.ndarray) -> np.ndarray:
    """Upper triangular U such that U U' inverts `precision`, once it is made positive definite."""
    values, vectors = np.linalg.eigh(precision)
    definite = (vectors * np.maximum(np.abs(values), LEAST_CURVATURE)) @ vectors.T
    return np.triu(np.linalg.inv(np.linalg.cholesky(definite).T))


def laplace(program: Program, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The mode and its covariance root, in which the held SDs are independent of the rest."""
    mode, held = find_mode(program, problem), problem.held
    precision = curvature(program, mode)
    precision[:held, held:] = precision[held:, :held] = 0
    return mode, covariance_root(precision)


def stretched(root: np.ndarray, leading: int, factor: float) -> np.ndarray:
    """Multiply the SDs of the `leading` parameters, and keep the others' law given them."""
    covariance = root @ root.T
    across = covariance[:leading]
    covariance += (factor**2 - 1) * across.T @ np.linalg.solve(across[:, :leading], across)
    return np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]


def fit(program: Program, problem: Problem, setting: Setting, seed: int, draws: int) -> dict:
    """Unconstrained `positions` (chain, draw, parameter), and what they cost."""
    started, rng = time.process_time(), np.random.default_rng(seed)
    centre, root = laplace(program, problem)
    starts = centre + 0.5 * rng.normal(size=(CHAINS, program.size)) @ root.T
    gradients, chain_cpu = 0, 0.0

    def run(chain: int, start: np.ndarray, warmup: int, **options) -> tuple[np.ndarray, int]:
        nonlocal gradients, chain_cpu
        before = time.process_time()
        positions, steps, divergent = program.sample(
            centre, root, start, seed=seed, chain=chain, warmup=warmup, **options
        )
        chain_cpu += time.process_time() - before
        gradients += int(steps.sum())
        return positions[warmup:], int(divergent[warmup:].sum())

    if setting.pilot:
        pilot, _ = run(
            CHAINS, starts[0], PILOT_WARMUP, draws=setting.pilot, delta=0.8, adapt="step"
        )
        spaced = [part[-1] for part in np.array_split(pilot, PILOT_HESSIANS)]
        centre = pilot.mean(axis=0)
        root = covariance_root(np.mean([curvature(program, each) for each in spaced], axis=0))
        root = stretched(root, problem.walks, setting.stretch)
        starts = [part[-1] for part in np.array_split(pilot, CHAINS)]
    chains = [
        run(chain, start, setting.warmup, draws=draws, delta=setting.delta, adapt=setting.adapt)
        for chain, start in enumerate(starts)
    ]
    return {
        "sampling_cpu": time.process_time() - started,
        "positions": np.array([positions for positions, _ in chains]),
        "gradients": gradients,
        "gradient_seconds": chain_cpu / gradients,
        "divergences": sum(divergences for _, divergences in chains),
    }
