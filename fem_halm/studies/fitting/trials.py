"""The case's values at the readings, for any values of the keys that are sought."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem_halm.cases.case import Case
from fem_halm.discretisation.levels import GeometryLevel
from fem_halm.errors import ConvergenceError, InputError
from fem_halm.keeper import Keeper
from fem_halm.outputs.readings import numbers_in
from fem_halm.simulation.course import Course
from fem_halm.simulation.posed_case import Answer, PosedCase
from fem_halm.simulation.transient import follow
from fem_halm.solvers.stalling import failure
from fem_halm.solvers.start import State
from fem_halm.studies.fitting.experiment import Curve
from fem_halm.studies.fitting.headings import OVERALL, standard_mass
from fem_halm.studies.fitting.problem import Problem
from fem_halm.studies.fitting.search import Point, Refused
from fem_halm.studies.quantities import GROUPS
from fem_halm.studies.series import Row, Series
from fem_halm.studies.sweep import orient
from fem_halm.syntax.toml import Document
from fem_halm.syntax.wording import nearest

_READ = (*OVERALL, *GROUPS)
_TIGHTER = 4  # the tolerance of the time steps, on the finer mesh


class Solved(NamedTuple):
    """One run."""

    case: Case
    row: Row  # its summary
    level: GeometryLevel
    state: State | None  # of a steady one
    course: Course | None  # of one in time


class Trials:
    """Every method is collective, and raises `Refused` unless all runs converge.

    `pause` is called wherever all ranks can stop.
    """

    def __init__(self, series: Series, problem: Problem, pause: Callable[[], None]) -> None:
        self._series, self._problem, self._experiment = series, problem, problem.experiment
        self._pause, self._latest = pause, problem.template.case
        self.solves = 0

    def trial(self, x: np.ndarray, earlier: Point | None, is_near: bool) -> Point:
        """Each run starts from the earlier point's solution; in time, it takes the same steps if that is near."""
        is_steady = self._latest.timing is None
        return self._point(x, earlier if is_steady or is_near else None, lambda _: {}, is_bare=True)

    def in_full(self, point: Point) -> Point:
        """With each run's bracket and notes. A run in time has no bracket, and its notes cost little."""
        return point if self._latest.timing else self._point(point.x, point, lambda _: {}, is_bare=False)

    def finer(self, point: Point) -> Point:
        return self._point(point.x, None, _refinement, is_bare=True)

    def _point(self, x: np.ndarray, earlier: Point | None, extra: Callable[[Case], Document], is_bare: bool) -> Point:
        runs: list[Solved] = []
        for number, run in enumerate(self._experiment.runs):
            try:
                case = self._case(run.settings | self._problem.settings(x) | extra(run.case), is_bare)
                like = earlier.memory[number] if earlier else runs[-1] if runs and not case.timing else None
                runs.append(self._solve(case, like, self._experiment.times_of(number)))
            except (InputError, ConvergenceError) as error:
                raise Refused(type(error)(f"for {run.title}, {error}" if run.settings else str(error))) from None
        values = np.concatenate([_values(curve, runs) for curve in self._experiment.curves])
        return Point(x, self._series.run.comm.bcast(values), runs)  # so that all ranks search alike

    def _case(self, settings: Document, is_bare: bool) -> Case:
        latest = self._latest
        case = Keeper(self._series.run.comm).keep(lambda: self._problem.template.case_with(settings, latest))
        if case.mesh_key == latest.mesh_key:  # a hollow copy is new each time, but all ranks must see the same mesh
            case = replace(case, geometry=latest.geometry, mesh_file=latest.mesh_file)
        self._latest = case
        solver = {**case.solver, "error_estimate": False} if is_bare else case.solver
        return replace(case, accuracy=None, solver=solver, is_trial=is_bare and not case.timing)

    def _solve(self, case: Case, like: Solved | None, times: np.ndarray) -> Solved:
        began, posed = time.perf_counter(), self._series.pose(case)
        self.solves += 1
        if case.timing:
            answer = follow(posed, needed=times, like=like.course if like else None, watcher=lambda _: self._pause())
        else:
            is_alike = like and like.level is posed.level and like.case.degree == case.degree
            answer = self._steady(posed, like.state if like and is_alike else None)
        if not answer.outcome.progress.converged:
            raise ConvergenceError(failure(answer.outcome.progress, posed.options))
        state = None if case.timing else answer.outcome.state.as_guess()
        return Solved(case, answer.posed.summarise(answer, began).as_json(), posed.level, state, answer.course)

    def _steady(self, posed: PosedCase, guess: State | None) -> Answer:
        outcome = posed.solve(guess, lambda _: self._pause())
        return posed.answer(outcome) if outcome.progress.converged or guess is None else self._steady(posed, None)


def _refinement(case: Case) -> Document:
    """Halves the cells, and about so the steps."""
    settings: Document = {"mesh.refine": case.refine + 1}
    if case.timing and case.timing.step:
        settings["time.step"] = case.timing.step / 2
    elif case.timing:
        settings["time.tolerance"] = case.timing.tolerance / _TIGHTER
    return settings


def _values(curve: Curve, runs: list[Solved]) -> np.ndarray:
    numbers, path = np.unique(curve.runs).tolist(), curve.quantity.key
    rows = {number: dict(runs[number].row) for number in numbers}
    is_signed = curve.values.min() < 0 or any(path not in row for row in rows.values())  # the flow turns, or stops
    if curve.times is None and path in OVERALL and is_signed:
        orient([(row, runs[number].case) for number, row in rows.items()])
    values = np.empty(len(curve.values))
    for number, row in rows.items():
        own, course = curve.runs == number, runs[number].course
        if course and curve.times is not None:
            _require_among(course.paths, curve)
            values[own] = course.at(path, curve.times[own])
        else:
            results = {".".join(key): value for key, value in numbers_in({k: row[k] for k in _READ if k in row})}
            _require_among(list(results), curve)
            values[own] = results[path]
        # What a standard volume weighs may depend on a key that is set or sought.
        if mass := standard_mass(runs[number].case, curve.quantity.field, curve.unit.label):
            values[own] *= curve.unit.size / mass
    if not np.isfinite(values).all():
        line = curve.lines[np.isfinite(values).argmin()]
        raise Refused(InputError(f"{curve.path}: the results have no {path} for line {line}; empty that cell"))
    return values


def _require_among(paths: list[str], curve: Curve) -> None:
    if (path := curve.quantity.key) not in paths:
        fix = f"did you mean {meant}?" if (meant := nearest(path, paths)) else "solve --json shows what they have"
        raise InputError(f"{curve.path}: this case's results have no {path}; {fix}")
