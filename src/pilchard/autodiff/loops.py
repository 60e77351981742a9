"""Unroll a PyTensor scan, whose steps then go on the tape one after another."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pilchard.autodiff.tape import Registers, Untranslated


def unroll(
    op: Any,
    steps: int,
    inputs: Sequence[Registers],
    step: Callable[[list[Registers]], list[Registers]],
) -> list[Registers]:
    """The outputs of a scan of a known length, in which each state depends only on the one before.

    `inputs` are its sequences, a buffer that starts with each first state, and the constants of its steps.
    """
    info = op.info
    if info.as_while or len(info.sit_sot_in_slices) != len(op.inner_outputs) or not steps:
        raise Untranslated
    states = info.n_seqs + len(info.sit_sot_in_slices)
    sequences, buffers, constants = (
        inputs[: info.n_seqs],
        inputs[info.n_seqs : states],
        inputs[states:],
    )
    history = [[buffer[0] for buffer in buffers]]
    for at in range(steps):
        history.append(step([*(each[at] for each in sequences), *history[-1], *constants]))
    paths = zip(zip(*history, strict=True), buffers, strict=True)
    return [np.array(path)[-len(buffer) :] for path, buffer in paths]
