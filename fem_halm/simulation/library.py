"""A solve that is called from Python, and what it returns."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter

import firedrake as fd
import numpy as np
from pyadjoint import annotate_tape, stop_annotating

from fem_halm import parallel
from fem_halm.accuracy.estimate import Setting
from fem_halm.cases.case import Case
from fem_halm.discretisation import elements, numbering
from fem_halm.discretisation.internals import Space
from fem_halm.discretisation.levels import FiredrakeLevel
from fem_halm.errors import ConvergenceError, InputError
from fem_halm.fluids.compressible import CompressiblePhase
from fem_halm.models.contract import Model, spaces
from fem_halm.options import Options
from fem_halm.simulation.adaptation import solve_to_accuracy
from fem_halm.simulation.findings import Context, findings
from fem_halm.simulation.meshing import Meshing
from fem_halm.simulation.notes import advice
from fem_halm.simulation.posed_case import PosedCase
from fem_halm.simulation.taping import taped
from fem_halm.simulation.terms import Terms
from fem_halm.simulation.transient import Transient, follow
from fem_halm.solvers import solver
from fem_halm.solvers.stalling import failure
from fem_halm.solvers.start import State
from fem_halm.summary import Json, Seconds, Summary

Callback = Callable[["Result"], object]


@dataclass(frozen=True, eq=False)
class Result:
    """`u` and `multiplier` are Firedrake Functions; `summary` is the object that `--json` prints."""

    u: fd.Function
    multiplier: fd.Function
    summary: Json
    state: State | None = field(default=None, repr=False)  # for `solve(initial=...)`; not part of the public interface

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    @property
    def history(self) -> list[dict[str, float]]:
        return list(self.summary["history"])

    # Darcy–Forchheimer's names for the two fields, and the s-Laplacian's.
    velocity = flux = property(attrgetter("u"))
    pressure = value = property(attrgetter("multiplier"))


def solve(
    problem: Case | Model, given: Mapping[str, object], initial: Result | fd.Function | None, callback: Callback | None
) -> Result:
    if not isinstance(problem, Case | Model):
        raise InputError(f"solve takes a case from load_case or a model such as DarcyForchheimer, not {problem!r}")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function that takes a Result, not {callback!r}")
    if isinstance(problem, Case) and initial is not None:
        raise InputError("initial is for models; a case builds a new mesh each time. For a series use fem-halm sweep")
    with parallel.together(parallel.world() if isinstance(problem, Case) else problem.u.comm):
        if isinstance(problem, Case):
            with stop_annotating():
                return _solve_case(_with_options(problem, given), callback)
        options, observer = Options.given(given), callback and partial(_call_back, callback)
        run = partial(_solve_model, problem, options, _guess(initial, problem), observer)
        return taped(problem, options, run, partial(_solve_model, problem, observer=None)) if annotate_tape() else run()


def _solve_case(case: Case, callback: Callback | None) -> Result:
    began, observer = time.perf_counter(), callback and partial(_call_back, callback)
    first = PosedCase(case, Meshing.of(case, parallel.world()))
    if case.timing:
        answer = follow(first, watcher=callback and partial(_call_back_in_time, callback))
    else:
        answer = solve_to_accuracy(first, None, lambda posed, start: posed.solve(start, observer), lambda _: None)
    return _converged(answer.outcome, answer.posed.summarise(answer, began), answer.terms, first.options)


def _solve_model(model: Model, options: Options, guess: State | None, observer: solver.Observer | None) -> Result:
    began, space = time.perf_counter(), model.u.function_space()
    outcome = solver.solve(model, FiredrakeLevel(space.mesh()), options, guess, observer)
    found = findings(model, outcome, Context(Setting()), options.error_estimate)
    accuracy = found.estimate.accuracy if found.estimate else None
    seconds = Seconds(time.perf_counter() - began, outcome.seconds)
    notes = outcome.notes + _mesh_notes(space) + advice(accuracy, is_case=False)
    summary = Summary(outcome.progress, notes, found.derived, seconds, found.throughput, accuracy)
    return _converged(outcome, summary, found.terms, options)


def _call_back(callback: Callback, running: solver.Solver) -> None:
    latest = running.outcome()
    with parallel.together(running.level.comm):
        callback(_result(latest, Summary(latest.progress, latest.notes), Terms(running.model)))


def _call_back_in_time(callback: Callback, running: Transient) -> None:
    outcome = running.latest.outcome
    result = _result(outcome, Summary(outcome.progress, outcome.notes), running.latest.terms)
    with parallel.together(running.posed.comm):
        callback(replace(result, summary=result.summary | running.course.row))


def _guess(initial: Result | fd.Function | None, model: Model) -> State | None:
    if initial is None:
        return None
    if not isinstance(initial, Result | fd.Function):
        raise InputError(
            f"initial must be an earlier Result, or a Function such as its u, not a {type(initial).__name__}"
        )
    space = model.u.function_space()
    if isinstance(initial, Result) and initial.state and _is_shown(initial.u.function_space(), space):
        return initial.state.as_guess()  # its fields are not those that the solver works in
    if isinstance(model.fluid_phase, CompressiblePhase):
        raise InputError("with a fluid, initial must be an earlier Result that had one, on this mesh and degree")
    if not isinstance(initial, Result):
        initial = Result(initial, fd.Function(model.multiplier_space), {})
    fields = initial.u, initial.multiplier
    if tuple(part.function_space() for part in fields) != spaces(model):
        raise InputError("initial must be on the same mesh as the model's u, and in the same space")
    u, multiplier = (np.array(numbering.values(part)) for part in fields)
    if initial.state:
        multiplier = initial.state.multiplier  # which is without the model's offset
    if model.u.comm.allreduce(int(not (np.isfinite(u).all() and np.isfinite(multiplier).all()))):
        raise InputError("initial is not finite everywhere; start from another, or from none")
    return State(u, multiplier)


def _is_shown(candidate: Space, space: Space) -> bool:
    """Whether it is the space in which `Terms` shows a flux of that one."""
    if not elements.is_raviart_thomas(space):
        return False
    return bool(candidate == elements.nodal_space(space.mesh(), elements.degree_of(space), is_vector=True))


def _mesh_notes(space: Space) -> list[str]:
    mesh = space.mesh()
    if mesh.topological_dimension < 3 or elements.degree_of(space) > 1 or not elements.is_raviart_thomas(space):
        return []
    if elements.is_simplex(mesh) or all(mesh.comm.allgather(elements.are_affine(numbering.cell_corners(mesh), 1e-6))):
        return []
    return [
        "Some hexahedra are not parallelepipeds. At degree 1 they cannot hold a uniform flow, and refining mends that "
        "only if it makes them more nearly so; use degree 2, or tetrahedra."
    ]


def _converged(outcome: solver.Outcome, summary: Summary, terms: Terms, options: Options) -> Result:
    result = _result(outcome, summary, terms)
    if not result.converged:
        raise ConvergenceError(failure(outcome.progress, options), result)
    if summary.shortfall:
        raise ConvergenceError(summary.shortfall, result)
    return result


def _result(outcome: solver.Outcome, summary: Summary, terms: Terms) -> Result:
    return Result(*terms.fields(outcome.u, outcome.multiplier), summary.as_json(), outcome.state)


def _with_options(case: Case, given: Mapping[str, object]) -> Case:
    options = Options.given(merged := {**case.solver, **given})
    resolved = {**case.resolved, "solver": {key: getattr(options, key) for key in [*case.resolved["solver"], *given]}}
    return replace(case, solver=merged, resolved=resolved)
