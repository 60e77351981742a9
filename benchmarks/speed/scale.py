"""A simulated stock with ten times the sardine model's years x ages x fleets, beside the sardine.

Arguments: FOLDER. It writes the stock there, and prints the microseconds per gradient of each model.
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

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from support.stocks import simulate


def timers(model):
    density = Fit(pilchard.load(model), 1).density
    transform = at_mode(density, find_mode(density, density.start).point).transform()
    program, work = density.program, Work.empty(density.program, density.size)
    work.point[:] = np.random.default_rng(1).normal(size=work.point.shape)
    return density.size, {
        "whitened": lambda: whitened_log_density(program, transform, work),
        "model": lambda: log_density(program, work, 1.0),
    }


def microseconds(call):
    started = time.process_time()
    for _ in range(100):
        call()
    return 1e4 * (time.process_time() - started) / WIDTH


if __name__ == "__main__":
    large = simulate(1, years=75, ages=12, fleets=5, drift=0.1, likelihood="dirichlet-multinomial")
    with threadpool_limits(1):
        models = {
            "sardine": timers("sardine-2006"),
            "large": timers(large.write(Path(sys.argv[1]))),
        }
    # Turn about, so that a busy spell on the machine slows both alike.
    rounds = [
        [[microseconds(call) for call in calls.values()] for _, calls in models.values()]
        for _ in range(9)
    ]
    medians = np.median(rounds, axis=0)
    print(
        json.dumps(
            {
                name: [size, *row]
                for (name, (size, _)), row in zip(models.items(), medians, strict=True)
            }
        )
    )
