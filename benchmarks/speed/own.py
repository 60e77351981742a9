"""Pilchard as a contender: sample with default settings, check convergence, and keep the draws.

Arguments: MODEL SEED RESULT.npz.
"""

import sys

import numpy as np

import pilchard

if __name__ == "__main__":
    run = pilchard.assess(sys.argv[1], seed=int(sys.argv[2]))
    result, posterior = pilchard.summary(run), run["posterior"]
    names = ["ssb", "recruitment", *posterior.attrs["parameters"].split()]
    np.savez(
        sys.argv[3],
        **{name: posterior[name].values for name in names},
        sampling_cpu=result["seconds"]["sampling_cpu"],
        gradient_seconds=result["seconds"]["sampling_cpu"] / run.attrs["gradients"],
        divergences=result["divergences"],
        compile_seconds=result["seconds"]["compile"],
    )
