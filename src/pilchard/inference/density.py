"""A PyMC model's log posterior on a flat vector, in the coordinates that sample well.

Optimisers and samplers see the model only through this. The tape provides the gradient as far as it can,
and PyTensor provides the remainder.
"""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn

from pilchard.autodiff.lanes import WIDTH
from pilchard.autodiff.linearising import Linearised, linearise, squares_at
from pilchard.autodiff.remainder import Evaluator, Remainder, Slopes
from pilchard.autodiff.tape import Recorder
from pilchard.autodiff.tracing import Beyond, Tracer
from pilchard.inference.coordinates.catch_solver import Catches
from pilchard.inference.coordinates.whitening import Transform
from pilchard.inference.program import Program, Work, log_density, whitened_log_density
from pilchard.models.built import Built

# PyTensor's plain Python evaluation: slow for each call, but with nothing to compile.
UNCOMPILED = pytensor.compile.Mode(linker="py", optimizer=None)


def in_lanes(count: int) -> np.ndarray:
    """Positions 0..count in rows of four, the last filled out by repeating."""
    return np.minimum(np.arange(count + -count % WIDTH), count - 1).reshape(-1, WIDTH)


def _total(graphs: Sequence[Any]) -> Any:
    return sum((graph.sum() for graph in graphs), pt.zeros(()))


class Density:
    """The vector holds PyMC's unconstrained values end to end (`slots` says where).

    In a "natural" vector that is all. In a "tuned" one, the entries of log F are instead its
    offsets from the F that takes the observed catch: see `catch_solver`. `scaled` pairs the
    position of each estimated log SD with those of the standard normal effects that it multiplies.
    `lacking` names the operations that the tape lacks, for each term that is left to PyTensor.
    """

    def __init__(self, built: Built) -> None:
        self.built, self.model = built, built.model
        self._lay_out()
        self._gather_graphs()
        self._record()
        self._work = self.new_work()
        self._evaluators: dict[tuple, Evaluator] = {}

    def _lay_out(self) -> None:
        built, model = self.built, self.model
        point = make_initial_point_fn(model=model, overrides=built.start)(0)
        self.slots: dict[str, np.ndarray] = {}
        self.size = 0
        for variable in model.free_RVs:
            value = point[model.rvs_to_values[variable].name]
            self.slots[variable.name] = self.size + np.arange(value.size).reshape(value.shape)
            self.size += value.size
        self._inputs = {model.rvs_to_values[model[name]]: at for name, at in self.slots.items()}
        self.start = np.concatenate([point[value.name].ravel() for value in self._inputs])
        self.process_sds = np.zeros(self.size, dtype=bool)
        for name, position in built.process_sds:
            self.process_sds[self.slots[name].ravel()[position]] = True
        self.bounded = np.zeros(self.size, dtype=bool)
        for name in built.bounded:
            self.bounded[self.slots[name]] = True
        effects: dict[int, list[int]] = {}
        for each in built.scaled:
            sd = self.position(each.log_sd, each.position)
            effects.setdefault(sd, []).extend(self.slots[each.effects].ravel()[each.at])
        self.scaled = [(sd, np.array(steps)) for sd, steps in effects.items()]

    def position(self, variable: str, element: int) -> int:
        return int(self.slots[variable].ravel()[element])

    def _gather_graphs(self) -> None:
        """All are functions of the vector. Those of one call share their nodes, and so are traced once."""
        model = self.model
        variables = model.basic_RVs + model.potentials
        terms = model.logp(variables, sum=False)
        self._terms = {variable.name: term for variable, term in zip(variables, terms, strict=True)}
        groups = {
            "jacobians": {
                rv.name: transform.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs).sum()
                for rv, transform in model.rvs_to_transforms.items()
                if transform is not None
            },
            "solver": dict(enumerate(self.built.catch_equation.inputs)),
            "errors": self.built.errors,
            "named": {each.name: each for each in model.free_RVs + model.deterministics},
            # A copy of an observed variable is not replaced by its data, and so is drawn afresh.
            "drawn": {
                rv.name: rv.owner.clone().outputs[rv.index]
                for rv in model.observed_RVs
                if rv.name in self.built.added
            },
            "arguments": {
                (rv.name, position): argument
                for rv in model.observed_RVs
                if rv.name not in self.built.added
                for position, argument in enumerate(rv.owner.op.dist_params(rv.owner))
            },
        }
        every = [graph for group in groups.values() for graph in group.values()]
        replaced = iter(model.replace_rvs_by_values(every))
        (
            self._jacobians,
            self._solver_inputs,
            self._errors,
            self._named,
            self._drawn,
            self._arguments,
        ) = ({key: next(replaced) for key in group} for group in groups.values())

    def _record(self) -> None:
        recorder, equation = Recorder(self.size), self.built.catch_equation
        self._trace = trace = Tracer(recorder, self._inputs)
        before_solver = trace(list(self._solver_inputs.values()))
        cut = len(recorder.runs)
        trace([term for name, term in self._terms.items() if name not in self.built.added])
        trace.checked = True
        self.lacking: dict[str, list[str]] = {}
        taped, beyond = [], []
        for graphs in (self._terms, self._jacobians):
            found = zip(graphs, trace(list(graphs.values())), strict=True)
            lacking = {name: sorted(at.operations) for name, at in found if isinstance(at, Beyond)}
            taped.append(_total([graphs[name] for name in graphs if name not in lacking]))
            beyond.append(_total([graphs[name] for name in lacking]))
            self.lacking = lacking | self.lacking
        wanted = [*before_solver, *trace(taped), np.empty(0, dtype=int)]
        self._logp_at = int(wanted[len(before_solver)])
        if self.lacking:
            remainder = Remainder(trace, beyond)
            self._slopes, wanted[-1] = Slopes(remainder), remainder.registers
        tape, (*solver_at, logp_at, jacobian_at, self._given), split = recorder.finish(wanted, cut)

        log_f = self.slots.get(equation.variable, np.empty(0, dtype=int))
        self.start[log_f] = 0
        cells = np.append(log_f, 0)[equation.cell].astype(np.uint32)
        arrays = (cells, equation.observed, equation.sd, equation.known_f, equation.next_age)
        catches = Catches(*(np.array(array, order="C") for array in (*solver_at, *arrays)))
        self.program = Program(tape, split, int(logp_at), int(jacobian_at), catches)

    def new_work(self) -> Work:
        return Work.empty(self.program, self.size)

    def with_free_f(self) -> Self:
        """The same density with no solver, so that its tuned vectors are natural ones."""
        free = copy(self)
        free.program = self.program._replace(solved=False)
        free.start = self.natural(self.start[None])[0]
        return free

    def evaluate(
        self, work: Work, jacobian: float = 1.0, transform: Transform | None = None
    ) -> None:
        """Fill `work` at its tuned vectors, or with a `transform` at its whitened points.

        If some terms are PyTensor's, a first pass gives their arguments. Their slopes are left in those
        registers, from where the second pass carries them back with its own.
        """
        run = partial(log_density, self.program, work, jacobian)
        if transform:
            run = partial(whitened_log_density, self.program, transform, work)
        run()
        if self.lacking:
            work.remainder[0], slopes = self._slopes(work.values[self._given], jacobian - 1)
            np.add.at(work.slopes, self._given, slopes)
            run()

    def linearised(self, held: np.ndarray) -> Linearised:
        """Of the terms on the tape."""
        return linearise(self._trace.recorder, self._logp_at, held)

    def normal_terms(self, held: np.ndarray, natural: np.ndarray) -> tuple[np.ndarray, Any]:
        """The gradient and the sparse curvature, in the `held` values, of minus the normal densities."""
        return squares_at(self._trace.recorder, self._logp_at, held, natural)

    def __call__(self, tuned: np.ndarray, jacobian: bool = True) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        logp, gradient, _ = self.at_each(tuned[None], jacobian)
        return float(logp[0]), gradient[0]

    def at_each(self, tuned: np.ndarray, jacobian: bool = True) -> tuple[np.ndarray, ...]:
        """The log density, its gradient and the natural vector at each of `tuned` (point, size)."""
        work = self._work
        logp, (gradient, natural) = np.empty(len(tuned)), np.empty((2, *tuned.shape))
        for rows in in_lanes(len(tuned)):
            work.tuned[:] = tuned[rows].T
            self.evaluate(work, float(jacobian))
            logp[rows], gradient[rows] = work.logp[0], work.slopes[: self.size].T
            natural[rows] = work.values[: self.size].T
        return logp, gradient, natural

    def whitened(
        self, transform: Transform, z: np.ndarray, work: Work | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log density and its gradient at each of the whitened `z` (point, size).

        Threads may call this at once, if each has a `transform` and any `work` of its own.
        """
        work = work or self.new_work()
        logp, gradient = np.empty(len(z)), np.empty(z.shape)
        for rows in in_lanes(len(z)):
            work.point[:] = z[rows].T
            self.evaluate(work, transform=transform)
            logp[rows], gradient[rows] = work.logp[0], work.gradient.T
        return logp, gradient

    def natural(self, tuned: np.ndarray) -> np.ndarray:
        """Natural vectors from tuned ones, (point, size)."""
        return self.at_each(tuned)[2]

    def values(self, natural: np.ndarray, names: Sequence[str] = ()) -> dict[str, np.ndarray]:
        """The model's parameters and derived quantities at each natural vector."""
        return self._evaluate(natural, {name: self._named[name] for name in names or self._named})

    def errors(self, natural: np.ndarray) -> dict[str, np.ndarray]:
        """The standardised errors of each lognormal kind of observation, at each natural vector."""
        return self._evaluate(natural, self._errors)

    def log_terms(self, natural: np.ndarray, names: Sequence[str] = ()) -> dict[str, np.ndarray]:
        """Pointwise terms of the log density at each natural vector."""
        return self._evaluate(natural, {name: self._terms[name] for name in names or self._terms})

    def log_priors(self, natural: np.ndarray) -> dict[str, np.ndarray]:
        """Each variable's log prior on its own scale, and each penalty, summed over its elements."""
        names = [variable.name for variable in self.model.free_RVs + self.model.potentials]
        jacobians = self._evaluate(natural, self._jacobians)
        return {
            name: terms.reshape(len(natural), -1).sum(axis=1) - jacobians.get(name, 0)
            for name, terms in self.log_terms(natural, names).items()
        }

    def replicate(self, natural: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """New observations at each natural vector, but none of a user's term that PyMC cannot draw."""
        arguments, drawn = self._evaluate(natural, self._arguments), {}
        for rv in self.model.observed_RVs:
            if own := [values for (name, _), values in arguments.items() if name == rv.name]:
                drawn[rv.name] = np.array(
                    [rv.owner.op.rng_fn(rng, *at, None) for at in zip(*own, strict=True)]
                )
        for name, graph in self._drawn.items():
            with suppress(NotImplementedError):
                drawn |= self._evaluate(natural, {name: graph}, int(rng.integers(2**32)))
        return drawn

    def _evaluate(self, natural: np.ndarray, graphs: dict, seed: int = 0) -> dict[Any, np.ndarray]:
        if not (key := tuple(graphs.values())):
            return {}
        if key not in self._evaluators:
            self._evaluators[key] = Evaluator(self._trace, key, seed)
        return dict(zip(graphs, self._evaluators[key](natural), strict=True))

    def point(self, natural: np.ndarray) -> dict[str, Any]:
        """One natural vector as a PyMC point."""
        return {value.name: natural[at] for value, at in self._inputs.items()}

    @cached_property
    def _reference(self) -> Any:
        logp = _total(list(self._terms.values()))
        return pytensor.function(
            list(self._inputs), logp, mode=UNCOMPILED, on_unused_input="ignore"
        )

    def verify(self, tuned: np.ndarray) -> None:
        """Refuse to go on unless the tape gives the same density as PyTensor does."""
        with np.errstate(all="ignore"):
            expected = float(self._reference(**self.point(self.natural(tuned[None])[0])))
        found = self(tuned)[0]
        if not np.isclose(found, expected, rtol=1e-7, atol=1e-4):
            raise RuntimeError(
                f"The sampler's log density ({found}) differs from PyMC's ({expected}). This is a "
                "bug in Pilchard: please report it with the model's files."
            )
