"""One solve of a model: from its start, through the outer loop, to its outcome."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from fem_halm import parallel
from fem_halm.discretisation.levels import Level
from fem_halm.errors import InputError
from fem_halm.method import loop
from fem_halm.models.contract import Model, Solution
from fem_halm.options import Options
from fem_halm.solvers import start
from fem_halm.solvers.newton import Newton
from fem_halm.solvers.petsc_options import PetscOptions, steering
from fem_halm.solvers.pieces import FloatingPieces
from fem_halm.solvers.preconditioners import Preconditioner
from fem_halm.solvers.stalling import STALLED, Patience
from fem_halm.solvers.start import State
from fem_halm.solvers.subproblem import Subproblem
from fem_halm.solvers.system import Residual, System
from fem_halm.summary import Iterations, Progress, Record

Observer = Callable[["Solver"], object]  # called after each outer iteration, on every rank

_COARSE = Options(tolerance=1e-3, dual_update="explicit")


@dataclass(frozen=True, eq=False)
class Outcome(Solution):
    """A solution, and how the solver came by it."""

    progress: Progress
    notes: list[str]
    seconds: float
    state: State
    floating: FloatingPieces
    unsettled_work: float  # the energy that the residuals can account for


def solve(
    model: Model, level: Level, options: Options, state: State | None = None, observer: Observer | None = None
) -> Outcome:
    """Returns the last iterate whether or not it converged."""
    # PETSc may refuse an option on one rank alone, such as a file that it cannot open.
    with parallel.together(level.comm, InputError), _solver(model, level, options, state) as solver:
        solver.run(observer)
        if not solver.converged:
            require_working_options(solver.subproblem.newton, solver.subproblem.residual, options)
        elif solver.system.equations.needs_exact_constraint:
            solver.subproblem.conserve()
    outcome = solver.outcome()
    model.u.assign(outcome.u)
    return replace(outcome, notes=outcome.notes + _level_notes(solver.system, model))


@contextmanager
def _solver(
    model: Model, level: Level, options: Options, state: State | None = None, lenient: bool = False
) -> Iterator["Solver"]:
    """One whose Krylov vectors and preconditioner are freed on leaving."""
    with PetscOptions(options.petsc) as petsc:
        solver = Solver(model, level, options, state, petsc, lenient)
        yield solver
        # Not after an error: these calls are collective, and it may be this rank's alone.
        solver.subproblem.newton.close()
        solver.preconditioner.discard()
        solver.notes += petsc.notes()


class Solver:
    """`progress`, `state` and `outcome` tell of the latest iterate. Every method is collective."""

    def __init__(
        self, model: Model, level: Level, options: Options, state: State | None, petsc: PetscOptions, lenient: bool
    ) -> None:
        self._began, self._start = time.perf_counter(), state
        self.model, self.level, self.options = model, level, options
        self.history = list(state.history) if state else []
        self.counts = replace(state.iterations) if state and state.history else Iterations()
        self.system = System(model, level.is_connected, lenient)
        self.preconditioner = Preconditioner(self.system, level, options.preconditioner, options.order, petsc)
        self.subproblem = Subproblem(self.preconditioner, options, self.counts)
        self.notes = self.preconditioner.notes

    def run(self, observer: Observer | None = None) -> None:
        subproblem, patience = self.subproblem, Patience()
        first: np.ndarray | loop.Iterate
        if self._start and self._start.history:
            first = self._latest = start.resume(subproblem, self._start)
        else:
            exact = self.options.subproblem == "exact"
            first = start.begin(subproblem, None if exact else self._start or self._coarse_guess())
        for step in loop.iterate(subproblem, first, self.options):
            self._latest = step
            self.history.append(step.record())
            self.counts.outer, size = len(self.history), subproblem.residual.worst
            if observer is not None:
                observer(self)
            stalled = patience.runs_out(size, subproblem.regularisation.ratio > 0)
            if stalled and size > STALLED and not step.measure.converged and self.preconditioner.may_escalate:
                self.preconditioner.give_way()
                patience = Patience()
            elif not np.isfinite(size) or (stalled and subproblem.loose):
                return

    def _coarse_guess(self) -> State | None:
        try:
            problem = start.coarser_problem(self.model, self.level)
            if problem is None:
                return None
            with _solver(*problem, _COARSE, lenient=True) as coarse:  # averaged data need not balance
                coarse.run()
        except InputError:  # nor need formulas be valid at a coarser mesh's points
            return None
        self.counts.coarse_newton = coarse.counts.coarse_newton + coarse.counts.newton
        return start.prolonged(coarse.state(), *problem, self.model, self.level) if coarse.converged else None

    @property
    def converged(self) -> bool:
        return self._latest.measure.converged

    def progress(self) -> Progress:
        return progress_of(self.preconditioner, self.subproblem.residual, self.converged, self.counts, self.history)

    def state(self) -> State:
        subproblem, latest = self.subproblem, self._latest
        return replace(
            start.state_of(self.system, subproblem.u, latest.multiplier),
            history=list(self.history),
            iterations=replace(self.counts),
            scales=subproblem.penalty.scales,
            regularisation=subproblem.regularisation.ratio,
            schedule=dict(latest.state),
        )

    def outcome(self) -> Outcome:
        system, state, seconds = self.system, self.state(), time.perf_counter() - self._began
        u, solved = self.subproblem.u, self._latest.multiplier
        return Outcome(
            **vars(system.solution(u, solved, state.regularisation > 0)),
            progress=self.progress(),
            notes=list(self.notes),
            seconds=seconds,
            state=state,
            floating=system.floating,
            unsettled_work=system.unsettled_work(u, solved),
        )


def require_working_options(newton: Newton, residual: Residual, options: Options) -> None:
    """After a failure: refuses the user's PETSc options if PETSc gave up under them, and well short of round-off."""
    if newton.breakdown and not residual.worst < STALLED and steering(options.petsc):
        raise newton.preconditioner.options.refusal(newton.breakdown)


def progress_of(
    preconditioner: Preconditioner, residual: Residual, converged: bool, counts: Iterations, history: list[Record]
) -> Progress:
    return Progress(
        converged=converged,
        cells=preconditioner.level.cell_count,
        dofs=preconditioner.system.dofs,
        ranks=preconditioner.system.comm.size,
        preconditioner=preconditioner.name,
        iterations=replace(counts),
        residual=residual.total,
        mass_balance=residual.mass_balance,
        history=list(history),
        net_balance=residual.net_balance,
    )


def _level_notes(system: System, model: Model) -> list[str]:
    floating, sealed = system.floating, system.equations.sealed
    # Each sealed cell is a closed piece of its own.
    count = floating.count - (0 if sealed is None else system.comm.allreduce(int(np.count_nonzero(sealed))))
    whole = count == 1 and not system.comm.allreduce(int(not floating.inside.all()))
    where = "the domain" if whole else f"{count} closed piece{'s' * (count > 1)} of the domain"
    level = "zero" if model.fluid_phase is None else model.fluid_phase.zero
    note = f"No boundary fixes the {model.reported_names.multiplier} in {where}, so its mean there is set to {level}."
    return [note] * (count > 0)
