"""Climb a log density from many points at once.

A library's optimiser asks for one gradient at a time. These climbers each run L-BFGS but share each
evaluation, so they fill the four lanes. One whose step fails tries a shorter one at the next.
"""

from collections.abc import Callable

import numpy as np

# The past steps that each climber remembers.
MEMORY = 8
# A climber has stopped when it has risen by less than this in so many evaluations.
STALL, PATIENCE = 0.02, 15

# From points (climber, size) and those climbers' numbers, to their log densities and gradients.
type Slopes = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def climb(
    evaluate: Slopes,
    z: np.ndarray,
    steps: int,
    arrived: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Where each of the whitened points `z` ends, and its log density.

    A climber stops when it stalls, or has `arrived` according to its position and log density.
    """
    who, z = np.arange(len(z)), z.copy()
    logp, gradient = evaluate(z, who)
    ends, heights, earlier = z.copy(), logp.copy(), logp.copy()
    moves, turns = np.zeros((2, MEMORY, *z.shape))
    weights = np.zeros((MEMORY, len(z)))
    scale = np.minimum(1, np.sqrt(np.vecdot(z, z) / np.vecdot(gradient, gradient)) / 2)
    length = np.ones(len(z))
    for step in range(1, steps + 1):
        move = length[:, None] * _direction(gradient, moves, turns, weights, scale, step)
        new_logp, new_gradient = evaluate(z + move, who)
        rose = new_logp > logp + 1e-4 * np.vecdot(move, gradient)
        turn = gradient - new_gradient
        bend = np.vecdot(move, turn)
        learn, slot = rose & (bend > 0), step % MEMORY
        moves[slot, learn], turns[slot, learn] = move[learn], turn[learn]
        weights[slot, learn] = 1 / bend[learn]
        scale = np.where(learn, bend / np.vecdot(turn, turn), scale * np.where(rose, 2, 1))
        length = np.where(rose, np.minimum(2 * length, 1), length / 4)
        z[rose], logp[rose], gradient[rose] = (z + move)[rose], new_logp[rose], new_gradient[rose]
        ends[who], heights[who] = z, logp
        going = ~arrived(z, logp)
        if step % PATIENCE == 0:
            going &= logp > earlier + STALL
            earlier = logp.copy()
        if not going.any():
            break
        if not going.all():
            moves, turns, weights = moves[:, going], turns[:, going], weights[:, going]
            who, z, logp, gradient, earlier, scale, length = (
                each[going] for each in (who, z, logp, gradient, earlier, scale, length)
            )
    return ends, heights


def _direction(
    gradient: np.ndarray,
    moves: np.ndarray,
    turns: np.ndarray,
    weights: np.ndarray,
    scale: np.ndarray,
    step: int,
) -> np.ndarray:
    """The two-loop recursion (Nocedal and Wright, algorithm 7.4), over a ring of past steps."""
    direction, newest_first = gradient.copy(), (step - 1 - np.arange(MEMORY)) % MEMORY
    shares = np.empty(weights.shape)
    for slot in newest_first:
        shares[slot] = weights[slot] * np.vecdot(moves[slot], direction)
        direction -= shares[slot, :, None] * turns[slot]
    direction *= scale[:, None]
    for slot in newest_first[::-1]:
        correction = shares[slot] - weights[slot] * np.vecdot(turns[slot], direction)
        direction += correction[:, None] * moves[slot]
    return direction
