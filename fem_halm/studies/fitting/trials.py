"""The case's values at the readings, for any values of the keys that are sought."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem_halm.cases.case import Case
from fem_halm.errors import ConvergenceError, InputError
from fem_halm.simulation.meshing import Meshing
from fem_halm.simulation.posed_case import PosedCase
from fem_halm.solvers.solver import Outcome
from fem_halm.solvers.stalling import failure
from fem_halm.solvers.start import State
from fem_halm.studies.fitting.experiment import Curve
from fem_halm.studies.fitting.headings import OVERALL
from fem_halm.studies.fitting.problem import Problem
from fem_halm.studies.fitting.search import Point, Refused
from fem_halm.studies.quantities import quantities
from fem_halm.studies.series import Row, Series
from fem_halm.studies.sweep import orient
from fem_halm.syntax.wording import nearest


class Solved(NamedTuple):
    """One run."""

    case: Case
    row: Row  # its summary
    meshing: Meshing
    state: State


class Trials:
    """Every method is collective. `pause` is called wherever all ranks can stop."""

    def __init__(self, series: Series, problem: Problem, pause: Callable[[], None]) -> None:
        self._series, self._problem, self._experiment = series, problem, problem.experiment
        self._pause, self._latest = pause, problem.template.case
        self.solves = 0

    def trial(self, x: np.ndarray, earlier: Point | None, is_near: bool) -> Point:
        """Without a bracket or notes. Raises `Refused` unless every run converges."""

        def bare(case: Case) -> Case:
            return replace(case, solver={**case.solver, "error_estimate": False}, is_trial=True)

        return self._point(x, earlier, bare)

    def in_full(self, point: Point) -> Point:
        """The same again, with each run's bracket and notes."""
        return self._point(point.x, point, lambda case: case)

    def finer(self, point: Point) -> Point:
        """With every cell halved."""

        def refined(case: Case) -> Case:
            return replace(case, solver={**case.solver, "error_estimate": False}, is_trial=True, refine=case.refine + 1)

        return self._point(point.x, None, refined)

    def _point(self, x: np.ndarray, earlier: Point | None, adjust: Callable[[Case], Case]) -> Point:
        runs: list[Solved] = []
        for number, run in enumerate(self._experiment.runs):
            try:
                self._latest = self._problem.template.case_with(run.settings | self._problem.settings(x), self._latest)
                like = earlier.memory[number] if earlier else runs[-1] if runs else None
                runs.append(self._solve(adjust(replace(self._latest, accuracy=None)), like))
            except (InputError, ConvergenceError) as error:
                raise Refused(type(error)(f"for {run.title}, {error}" if run.settings else str(error))) from None
        values = np.concatenate([self._values(curve, runs) for curve in self._experiment.curves])
        values = self._series.run.comm.bcast(values)  # so that all ranks search alike
        if not np.isfinite(values).all():
            raise Refused(ConvergenceError("some of the results are not finite"))
        return Point(x, values, runs)

    def _solve(self, case: Case, like: Solved | None) -> Solved:
        began, posed = time.perf_counter(), self._series.pose(case)
        self.solves += 1
        is_alike = like and like.meshing.level is posed.level and like.case.degree == case.degree
        outcome = self._converged(posed, like.state.as_guess() if like and is_alike else None)
        row = posed.summarise(posed.answer(outcome), began).as_json()
        return Solved(case, row, posed.meshing, outcome.state)

    def _converged(self, posed: PosedCase, guess: State | None) -> Outcome:
        outcome = posed.solve(guess, lambda _: self._pause())
        if outcome.progress.converged:
            return outcome
        if guess is None:
            raise ConvergenceError(failure(outcome.progress, posed.options))
        return self._converged(posed, None)

    def _values(self, curve: Curve, runs: list[Solved]) -> np.ndarray:
        numbers, which = np.unique(curve.runs, return_inverse=True)
        own, path = [runs[number] for number in numbers], curve.quantity.key
        rows = [dict(solved.row) for solved in own]
        if not curve.quantity.group and (curve.values.min() < 0 or any(path not in row for row in rows)):
            orient([(row, solved.case) for row, solved in zip(rows, own, strict=True)])
        values = [
            _required(curve, _results(row)) * _standard(curve, each.case) for row, each in zip(rows, own, strict=True)
        ]
        return np.array(values)[which]


def _results(row: Row) -> dict[str, float]:
    found = {quantity.key: value for quantity, value in quantities(row).items()}
    found |= {f"wells.{name}.rate": well["rate"] for name, well in row.get("wells", {}).items()}
    return {key: row[key] for key in OVERALL if key in row} | found


def _required(curve: Curve, results: Mapping[str, float]) -> float:
    if (path := curve.quantity.key) in results:
        return results[path]
    fix = f"did you mean {meant}?" if (meant := nearest(path, results)) else "solve --json shows what they have"
    raise InputError(f"{curve.path}: this case's results have no {path}; {fix}")


def _standard(curve: Curve, case: Case) -> float:
    """What a standard volume weighs may depend on a key that is set or sought."""
    mass = case.physics.standard_mass(curve.unit.label) if curve.unit.label else None
    return curve.unit.size / mass if mass else 1.0
