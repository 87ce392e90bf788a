"""One solve: where it starts, the outer loop, and when to give up."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import firedrake as fd
import numpy as np

from fem_halm.discretisation import elements, numbering
from fem_halm.discretisation.levels import Level
from fem_halm.discretisation.transfer import Coarsening, Transfer
from fem_halm.method import loop
from fem_halm.models.energy import ConstrainedEnergy
from fem_halm.options import Options
from fem_halm.solvers.petsc_options import PetscOptions
from fem_halm.solvers.preconditioners import Preconditioner
from fem_halm.solvers.subproblem import Subproblem
from fem_halm.solvers.system import System

_WORTH_NESTING = 10_000  # cells; below this a coarser problem costs more to set up than it saves
# Averaged rock drives flow through cells that are really tight. Past this spread in log K, as in SPE10, that is a
# worse start than Darcy's law on the mesh itself.
_ROUGH = 0.7
_COARSE_TOLERANCE = 1e-3
_PATIENCE = 12  # loose iterations without a better residual


@dataclass
class State:
    """A place to start from. With a `history` it continues a solve; without, it is only a guess."""

    u: np.ndarray
    multiplier: np.ndarray
    history: list[dict[str, float]] = field(default_factory=list)
    numbers: dict[str, float] = field(default_factory=dict)  # counts, scales and the smoothing
    schedule: dict[str, float | np.ndarray] = field(default_factory=dict)


@contextmanager
def running(problem: ConstrainedEnergy, level: Level, options: Options, coarse: bool = False) -> Iterator["Run"]:
    """A `Run`, whose Krylov vectors and preconditioner are freed on leaving."""
    with PetscOptions(options.petsc) as petsc:
        run = Run(problem, level, options, petsc, coarse)
        yield run
        # Not after an error: these calls are collective, and it may be this rank's alone.
        run.subproblem.newton.close()
        run.preconditioner.discard()
        run.preconditioner.notes += [
            f"Nothing read the PETSc option {key}; check its spelling." for key in petsc.unused()
        ]


class Run:
    def __init__(
        self, problem: ConstrainedEnergy, level: Level, options: Options, petsc: PetscOptions, coarse: bool
    ) -> None:
        self.problem, self.level, self.options = problem, level, options
        self.system = System(problem, level.is_connected, lenient=coarse)
        self.preconditioner = Preconditioner(self.system, level, options.preconditioner, options.order, petsc)
        self.subproblem = Subproblem(self.system, self.preconditioner, options)
        self.history: list[dict[str, float]] = []
        self.converged, self.coarse_steps = False, 0
        self.multiplier = np.zeros(self.system.multiplier_size)
        self._schedule: dict[str, float | np.ndarray] = {}

    @property
    def iterations(self) -> dict[str, int]:
        newton = self.subproblem.newton
        return {
            "outer": len(self.history),
            "newton": newton.steps,
            "krylov": newton.krylov_iterations,
            "most_krylov": newton.most_krylov_iterations,
            "pressure_update": self.subproblem.update_iterations,
            "coarse_newton": self.coarse_steps,
        }

    def state(self) -> State:
        subproblem = self.subproblem
        scales = {"pressure": subproblem.penalty.pressure, "rate": subproblem.penalty.rate}
        numbers = {**self.iterations, **scales, "smoothing": subproblem.smoothing.ratio}
        return State(subproblem.u.copy(), self.multiplier.copy(), list(self.history), numbers, dict(self._schedule))

    @cached_property
    def offset(self) -> np.ndarray:
        """The part of the multiplier that the model took out."""
        offset = self.problem._offset
        if offset is None or isinstance(offset, fd.Constant):
            return float(0 if offset is None else offset) * self.system.ones
        space = self.system.multipliers
        moments = offset * fd.TestFunction(space) * fd.dx(degree=elements.degree_of(space) + 2)
        return numbering.values(fd.assemble(moments)) / self.system.mass

    def iterate(self, start: State | None = None) -> Iterator[dict[str, float]]:
        """Solves the problem, and yields each outer iteration's record."""
        subproblem = self.subproblem
        best, since = np.inf, 0
        first = self._resume(start) if start and start.history else self._begin(start)
        for step in loop.iterate(subproblem, first, self.options):
            self.multiplier, self._schedule, self.converged = step.multiplier, step.state, step.measure.converged
            self.history.append(step.record())
            yield self.history[-1]
            size = subproblem.residual.worst
            improved = size < 0.99 * best or subproblem.smoothing.ratio > 0
            best, since = (size, 0) if improved else (best, since + 1)
            if not np.isfinite(size) or (subproblem.loose and since >= _PATIENCE):
                return

    def _begin(self, guess: State | None) -> np.ndarray:
        subproblem, options = self.subproblem, self.options
        exact = options.subproblem == "exact"
        guess = None if exact else guess or self._from_coarser_mesh()
        if guess is None or self.system.max(guess.u) == 0 or self.system.load_size + self.system.demand_size == 0:
            multiplier = subproblem.start_from_rest()
        else:
            subproblem.start_from(guess.u, 1e-2)
            multiplier = guess.multiplier
        if options.scaling:
            subproblem.choose_scales(multiplier)
        if exact:
            multiplier = 0 * multiplier if options.scaling else -self.offset
        self.multiplier = multiplier
        return multiplier

    def _resume(self, state: State) -> loop.Iterate:
        subproblem, newton, numbers = self.subproblem, self.subproblem.newton, state.numbers
        subproblem.start_from(state.u, numbers["smoothing"])
        subproblem.remember(state.multiplier)
        subproblem.penalty.pressure, subproblem.penalty.rate = numbers["pressure"], numbers["rate"]
        newton.steps, newton.krylov_iterations = int(numbers["newton"]), int(numbers["krylov"])
        newton.most_krylov_iterations = int(numbers["most_krylov"])
        subproblem.update_iterations, self.coarse_steps = int(numbers["pressure_update"]), int(numbers["coarse_newton"])
        self.history, self.multiplier, self._schedule = list(state.history), state.multiplier, state.schedule
        subproblem.residual = self.system.judge(subproblem.u, state.multiplier)
        return loop.Iterate(len(self.history), state.multiplier, loop.Measure(np.inf, np.inf, False), state.schedule)

    def _from_coarser_mesh(self) -> State | None:
        coarse = self.level.coarser_by(12) if self.level.cell_count > _WORTH_NESTING else None
        if coarse is None:
            return None
        move = Coarsening(coarse, self.level)
        problem = self.problem._coarsened(move)
        if problem is None or move.roughness > _ROUGH:
            return None
        with running(problem, coarse, Options(tolerance=_COARSE_TOLERANCE, dual_update="explicit"), coarse=True) as run:
            for _ in run.iterate():
                pass
        self.coarse_steps = run.coarse_steps + run.subproblem.newton.steps
        return prolonged(run.state(), problem, coarse, self.problem, self.level) if run.converged else None


def prolonged(state: State, coarse: ConstrainedEnergy, below: Level, fine: ConstrainedEnergy, level: Level) -> State:
    """A coarser problem's state as a guess for a finer one."""
    transfer, parts = Transfer(below, level), []
    for array, source, target in zip((state.u, state.multiplier), coarse._spaces, fine._spaces, strict=True):
        parts.append(transfer.prolong(numbering.function(source, array), target))
    return State(parts[0], parts[1])
