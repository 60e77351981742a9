"""The cost of a gradient in a model, and in one of ten times its size.

Arguments: KIND FOLDER. With `fleets`, a simulated stock has ten times the sardine model's years x ages x
fleets. With `years`, a state-space stock has 300 years in place of 30. It writes the larger in FOLDER/large.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import pilchard
from pilchard.autodiff.lanes import WIDTH
from pilchard.inference.coordinates.preconditioning import at_mode
from pilchard.inference.estimation import Fit
from pilchard.inference.modes.optimum import find_mode
from pilchard.inference.program import Work, log_density, whitened_log_density
from pilchard.inference.states.estimation import StateSpaceFit

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from support import state_space
from support.stocks import simulate


def whitened(assessment):
    """The number of parameters, and calls for a gradient with its whitening and without."""
    density = Fit(assessment, 1).density
    transform = at_mode(density, find_mode(density, density.start).point).transform()
    program, work = density.program, Work.empty(density.program, density.size)
    work.point[:] = np.random.default_rng(1).normal(size=work.point.shape)
    return density.size, (
        lambda: whitened_log_density(program, transform, work),
        lambda: log_density(program, work, 1.0),
    )


def following(assessment):
    """Likewise, where the whitening of the states follows the parameters."""
    fit = StateSpaceFit(assessment, 1, predictive=False)
    density = fit.density = fit.density.with_free_f()
    gradients, work = fit._coordinates().gradients(density), density.new_work()
    point = np.random.default_rng(1).normal(size=(WIDTH, density.size))
    work.tuned[:] = fit.start[1].at.point[:, None]
    return density.size, (lambda: gradients(point), lambda: density.evaluate(work))


def microseconds(call):
    started = time.process_time()
    for _ in range(100):
        call()
    return 1e4 * (time.process_time() - started) / WIDTH


if __name__ == "__main__":
    folder = Path(sys.argv[2])
    if sys.argv[1] == "years":
        small, large = (state_space.simulate(1, years, 7, 1700, memory=0.9) for years in (30, 300))
        paths, timed = (small.write(folder / "small"), large.write(folder / "large")), following
    else:
        large = simulate(
            1, years=75, ages=12, fleets=5, drift=0.1, likelihood="dirichlet-multinomial"
        )
        paths, timed = ("sardine-2006", large.write(folder / "large")), whitened
    with threadpool_limits(1):
        models = [timed(pilchard.load(path)) for path in paths]
    # Turn about, so that a busy spell on the machine slows both alike.
    rounds = [[list(map(microseconds, calls)) for _, calls in models] for _ in range(9)]
    rows = np.column_stack([[size for size, _ in models], np.median(rounds, axis=0)])
    columns = "parameters", "us/gradient", "of which the model"
    named = zip(("small", "large", "ratio"), (*rows, rows[1] / rows[0]), strict=True)
    print(json.dumps({name: dict(zip(columns, row, strict=True)) for name, row in named}))
