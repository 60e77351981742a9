"""A PyMC model's log posterior on a flat vector, in the coordinates that sample well."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn

from pilchard.autodiff.lanes import WIDTH
from pilchard.autodiff.tape import Recorder, run_tape
from pilchard.autodiff.tracing import Tracer
from pilchard.inference.coordinates.catch_solver import Catches
from pilchard.inference.coordinates.whitening import Transform
from pilchard.inference.program import Program, Work, log_density, whitened_log_density
from pilchard.models.built import Built

# PyTensor's plain Python evaluation: slow for each call, but with nothing to compile.
UNCOMPILED = pytensor.compile.Mode(linker="py", optimizer=None)


def _in_lanes(count: int) -> np.ndarray:
    """Positions 0..count in rows of four, the last filled out by repeating."""
    return np.minimum(np.arange(count + -count % WIDTH), count - 1).reshape(-1, WIDTH)


class Density:
    """The vector holds PyMC's unconstrained values end to end (`slots` says where).

    In a "natural" vector that is all. In a "tuned" one, the entries of `log_f` are instead its
    offsets from the F that takes the observed catch: see `catch_solver`. `scaled` pairs the
    position of each estimated log SD with those of the standard normal effects that it multiplies.
    """

    def __init__(self, built: Built) -> None:
        self.model = model = built.model
        equation, self.realised = built.catch_equation, built.realised
        point = make_initial_point_fn(model=model, overrides=built.start)(0)
        self.slots: dict[str, np.ndarray] = {}
        self.size = 0
        for variable in model.free_RVs:
            value = point[model.rvs_to_values[variable].name]
            self.slots[variable.name] = self.size + np.arange(value.size).reshape(value.shape)
            self.size += value.size
        self._inputs = {model.rvs_to_values[model[name]]: at for name, at in self.slots.items()}
        self.start = np.concatenate([point[value.name].ravel() for value in self._inputs])
        log_f = self.slots.get("log_f", np.empty(0, dtype=int))
        self.start[log_f] = 0
        self.process_sds = np.zeros(self.size, dtype=bool)
        for name, position in built.process_sds:
            self.process_sds[self.slots[name].ravel()[position]] = True
        effects: dict[int, list[int]] = {}
        for each in built.scaled:
            sd = int(self.slots[each.log_sd].ravel()[each.position])
            effects.setdefault(sd, []).extend(self.slots[each.effects][each.at])
        self.scaled = [(sd, np.array(steps)) for sd, steps in effects.items()]

        variables = model.basic_RVs + model.potentials
        terms = model.logp(variables, sum=False)
        self._terms = {variable.name: term for variable, term in zip(variables, terms, strict=True)}
        self._logp = sum(term.sum() for term in terms)
        jacobians = {}
        for variable, transform in model.rvs_to_transforms.items():
            if transform is not None:
                value = model.rvs_to_values[variable]
                jacobians[variable.name] = transform.log_jac_det(
                    value, *variable.owner.inputs
                ).sum()
        jacobian, *parts = model.replace_rvs_by_values(
            [sum(jacobians.values(), pt.zeros(())), *jacobians.values()]
        )
        solver_inputs = equation.inputs
        named = {variable.name: variable for variable in model.free_RVs + model.deterministics}
        arguments = {
            f"{rv.name} {position}": argument
            for rv in model.observed_RVs
            for position, argument in enumerate(rv.owner.op.dist_params(rv.owner))
        }
        graphs = model.replace_rvs_by_values([*solver_inputs, *named.values(), *arguments.values()])

        self._recorder = Recorder(self.size)
        trace = Tracer(self._recorder, self._inputs)
        before_solver = trace(graphs[: len(solver_inputs)])
        cut = len(self._recorder.runs)
        wanted = [*before_solver, *trace([self._logp, jacobian])]
        tape, (*solver_at, logp_at, jacobian_at), split = self._recorder.finish(wanted, cut)
        traced = iter(trace(graphs[len(solver_inputs) :]))
        self._named = {name: next(traced) for name in named}
        self._arguments = {name: next(traced) for name in arguments}
        self._pointwise = dict(zip(self._terms, trace(terms), strict=True))
        self._jacobians = dict(zip(jacobians, trace(parts), strict=True))

        catches = Catches(
            *(np.array(registers, order="C") for registers in solver_at),
            *(
                np.array(array, order="C")
                for array in (
                    np.append(log_f, 0)[equation.cell].astype(np.uint32),
                    equation.observed,
                    equation.sd,
                    equation.known_f,
                    equation.next_age,
                )
            ),
        )
        self.program = Program(tape, split, int(logp_at), int(jacobian_at), catches)
        self._work = Work.empty(self.program, self.size)
        self._tapes: dict[tuple[bytes, ...], Any] = {}

    def with_free_f(self) -> Self:
        """The same density with no solver, so that its tuned vectors are natural ones."""
        free = copy(self)
        free.program = self.program._replace(solved=False)
        free.start = self.natural(self.start[None])[0]
        return free

    def __call__(self, tuned: np.ndarray, jacobian: bool = True) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        logp, gradient, _ = self.at_each(tuned[None], jacobian)
        return float(logp[0]), gradient[0]

    def at_each(self, tuned: np.ndarray, jacobian: bool = True) -> tuple[np.ndarray, ...]:
        """The log density, its gradient and the natural vector at each of `tuned` (point, size)."""
        work = self._work
        logp, (gradient, natural) = np.empty(len(tuned)), np.empty((2, *tuned.shape))
        for rows in _in_lanes(len(tuned)):
            work.tuned[:] = tuned[rows].T
            log_density(self.program, work, float(jacobian))
            logp[rows], gradient[rows] = work.logp[0], work.slopes[: self.size].T
            natural[rows] = work.values[: self.size].T
        return logp, gradient, natural

    def whitened(self, transform: Transform, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density and its gradient at each of the whitened `z` (point, size)."""
        work = Work.empty(self.program, self.size)  # of its own, since threads call this
        logp, gradient = np.empty(len(z)), np.empty(z.shape)
        for rows in _in_lanes(len(z)):
            work.point[:] = z[rows].T
            whitened_log_density(self.program, transform, work)
            logp[rows], gradient[rows] = work.logp[0], work.gradient.T
        return logp, gradient

    def natural(self, tuned: np.ndarray) -> np.ndarray:
        """Natural vectors from tuned ones, (point, size)."""
        return self.at_each(tuned)[2]

    def values(self, natural: np.ndarray, names: Sequence[str] = ()) -> dict[str, np.ndarray]:
        """The model's parameters and derived quantities at each natural vector."""
        return self._evaluate(natural, {name: self._named[name] for name in names or self._named})

    def log_terms(self, natural: np.ndarray, names: Sequence[str] = ()) -> dict[str, np.ndarray]:
        """Pointwise terms of the log density at each natural vector."""
        return self._evaluate(
            natural, {name: self._pointwise[name] for name in names or self._pointwise}
        )

    def log_priors(self, natural: np.ndarray) -> dict[str, np.ndarray]:
        """Each variable's log prior on its own scale, and each penalty, summed over its elements."""
        names = [variable.name for variable in self.model.free_RVs + self.model.potentials]
        jacobians = self._evaluate(natural, self._jacobians) if self._jacobians else {}
        return {
            name: terms.reshape(len(natural), -1).sum(axis=1) - jacobians.get(name, 0)
            for name, terms in self.log_terms(natural, names).items()
        }

    def replicate(self, natural: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """New observations at each natural vector, from the model's own distributions."""
        arguments, drawn = self._evaluate(natural, self._arguments), {}
        for rv in self.model.observed_RVs:
            own = [values for name, values in arguments.items() if name.split()[0] == rv.name]
            drawn[rv.name] = np.array(
                [rv.owner.op.rng_fn(rng, *at, None) for at in zip(*own, strict=True)]
            )
        return drawn

    def _evaluate(
        self, natural: np.ndarray, wanted: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        if (key := tuple(registers.tobytes() for registers in wanted.values())) not in self._tapes:
            flat = np.concatenate([registers.ravel() for registers in wanted.values()])
            self._tapes[key] = self._recorder.finish([flat])
        tape, (outputs,), _ = self._tapes[key]
        ends = np.cumsum([registers.size for registers in wanted.values()])
        parts = np.split(run_tape(tape, natural, outputs), ends[:-1], axis=1)
        return {
            name: part.reshape(len(natural), *registers.shape)
            for (name, registers), part in zip(wanted.items(), parts, strict=True)
        }

    def point(self, natural: np.ndarray) -> dict[str, Any]:
        """One natural vector as a PyMC point."""
        return {value.name: natural[at] for value, at in self._inputs.items()}

    @cached_property
    def _reference(self) -> Any:
        return pytensor.function(list(self._inputs), self._logp, mode=UNCOMPILED)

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
