"""The plain PyMC baseline: the model as `build_model` gives it, under nutpie's defaults.

Arguments: MODEL SEED RESULT.npz [DRAWS]. Its four chains run in turn, as Stan's do.
"""

import sys
import time

import numpy as np
import nutpie

import pilchard
from pilchard.models.build import build

if __name__ == "__main__":
    model, seed, out = pilchard.load(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
    started = time.perf_counter()
    built = build(model)
    names = ["ssb", "recruitment", *(variable.name for variable in built.model.free_RVs)]
    compiled = nutpie.compile_pymc_model(built.model, var_names=names, initial_points=built.start)
    compile_seconds, started = time.perf_counter() - started, time.process_time()
    length = {"draws": int(sys.argv[4])} if len(sys.argv) > 4 else {}
    run = nutpie.sample(compiled, seed=seed, chains=4, cores=1, progress_bar=False, **length)
    cpu = time.process_time() - started
    gradients = sum(
        int(run[group]["n_steps"].sum()) for group in ("sample_stats", "warmup_sample_stats")
    )
    np.savez(
        out,
        **{name: run["posterior"][name].values for name in names},
        sampling_cpu=cpu,
        gradients=gradients,
        gradient_seconds=cpu / gradients,
        divergences=int(run["sample_stats"]["diverging"].sum()),
        compile_seconds=compile_seconds,
    )
