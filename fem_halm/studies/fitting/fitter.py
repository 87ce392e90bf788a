"""A whole fit: the search, its checkpoints, and the summary of where it ended."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fem_halm.cases.load import resolved_value
from fem_halm.errors import InputError
from fem_halm.keeper import Keeper
from fem_halm.studies.fitting import remarks
from fem_halm.studies.fitting.errors import Errors
from fem_halm.studies.fitting.problem import Problem
from fem_halm.studies.fitting.search import Fit, Point, Refused, Search
from fem_halm.studies.fitting.trials import Trials
from fem_halm.studies.series import Series
from fem_halm.summary import Json
from fem_halm.syntax.wording import written

MAX_CHECKED_CELLS = 200_000  # of the finer mesh
_STEP = "search"
_RIVALS = 0.5  # a shift, over the standard error, that is worth a note
_SLIGHT = 1e-5  # a shift that is not, in the search's coordinates


class Fitted(NamedTuple):
    summary: Json
    point: Point


class Fitter:
    """Every method is collective."""

    def __init__(self, series: Series, problem: Problem) -> None:
        self._series, self._run, self._problem = series, series.run, problem
        self._unknowns, self._experiment = problem.unknowns, problem.experiment
        self._best: Json = self._run.done.get(_STEP) or {"x": [unknown.start for unknown in problem.unknowns]}
        self._trials = Trials(series, problem, self._pause)

    def fit(self) -> Fitted:
        case = self._problem.template.case
        self._series.note(*self._experiment.notes)
        if case.accuracy is not None:
            self._series.note("A fit keeps one mesh, so mesh.accuracy has no effect on it; use mesh.refine.")
        tolerance = case.resolved["solver"]["tolerance"]
        search = Search(self._trials.trial, self._experiment.readings, tolerance, self._problem.noise, self._watch)
        self._run.say(f"Fitting {case.path.name} on {case.cell_count():,} cells.")
        try:
            fit = search.run(np.array(self._best["x"]))
            summary = self._unfinished(fit) if fit.failure else self._finished(fit)
        except Refused as refusal:
            (error,) = refusal.args
            raise type(error)(f"the case cannot be solved at the first guess, nor far round it: {error}") from None
        counts = {"readings": len(fit.point.values), "steps": fit.steps, "solves": self._trials.solves}
        return Fitted({**summary, "misfit": self._misfit(fit.point), **counts}, fit.point)

    def _pause(self) -> None:
        self._run.mark(_STEP, self._best)

    def _watch(self, point: Point) -> None:
        self._best = {"x": point.x.tolist()}
        values = [written(raw, quote=False) for raw in self._problem.settings(point.x, 5).values()]
        units = self._experiment.fields
        misfits = [units[field].difference(size, ".3g") for field, size in self._misfit(point).items()]
        self._run.say(f"  at {', '.join(values)}: misfit {', '.join(misfits)}")
        self._pause()

    def _misfit(self, point: Point) -> dict[str, float]:
        readings = self._experiment.readings
        misses = (np.sqrt(np.mean((point.values - readings.values)[member] ** 2)) for member in readings.members)
        return dict(zip(self._experiment.fields, map(float, misses), strict=True))

    def _parameters(self, point: Point, errors: Sequence[float | None]) -> Json:
        case = Keeper(self._run.comm).keep(lambda: self._problem.template.case_with(self._problem.settings(point.x)))
        return {
            unknown.key: {"value": resolved_value(case, unknown.key), "standard_error": error}
            for unknown, error in zip(self._unknowns, errors, strict=True)
        }

    def _in_si(self, point: Point, lengths: np.ndarray) -> list[float | None]:
        """From lengths along the search's coordinates."""
        parts = zip(self._unknowns, point.x.tolist(), lengths.tolist(), strict=True)
        return [None if math.isnan(length) else unknown.slope(x) * length for unknown, x, length in parts]

    def _unfinished(self, fit: Fit) -> Json:
        self._run.mark(_STEP, self._best, always=True)
        parameters = self._parameters(fit.point, [None] * len(self._unknowns))
        return {"converged": False, "reason": f"the fit did not converge: {fit.failure}", "parameters": parameters}

    def _finished(self, fit: Fit) -> Json:
        point, errors, keys = fit.point, Errors(fit), [unknown.key for unknown in self._unknowns]
        experiment = self._experiment
        poor = [remarks.Doubt(keys, "POOR FIT", note) for note in remarks.on_poor_curves(experiment, point.values)]
        doubts = [*poor, *remarks.on_parameters(self._unknowns, errors)]  # a poor fit may cause the others
        self._series.note(*(doubt.note for doubt in doubts), *remarks.on_noise(experiment, errors.weighing))
        self._series.note(*([] if poor else remarks.on_misfit(experiment, point.values, errors.weighing)))
        self._take_notes(point)
        correlations = [[None if math.isnan(one) else one for one in row] for row in errors.correlations.tolist()]
        noises = zip(self._experiment.fields, errors.weighing.noises, strict=True)
        return {
            "converged": True,
            "parameters": self._parameters(point, self._in_si(point, errors.standard)),
            "warnings": {key: doubt.label.lower() for doubt in reversed(doubts) for key in doubt.keys},
            "correlations": correlations,
            "noise": {field: {"constant": own.constant, "proportional": own.proportional} for field, own in noises},
            "degrees_of_freedom": errors.weighing.freedom,
            **({"mesh_shifts": dict(zip(keys, shifts, strict=True))} if (shifts := self._check(point, errors)) else {}),
        }

    def _take_notes(self, point: Point) -> None:
        for run, solved in zip(self._experiment.runs, self._trials.in_full(point).memory, strict=True):
            self._series.take_notes(run.title, solved.row)

    def _check(self, point: Point, errors: Errors) -> list[float | None]:
        """How far a finer mesh would move each value, in SI."""
        try:
            if max(run.case.cell_count(1) for run in self._experiment.runs) > MAX_CHECKED_CELLS:
                raise Refused(InputError(f"that would have over {MAX_CHECKED_CELLS:,} cells"))
            self._run.say("Checking the result on a finer mesh.")
            shifts = errors.shifts(self._trials.finer(point).values - point.values)
        except Refused as refusal:
            self._series.note(
                "The standard errors leave out the mesh's error. To see that, fit again with a higher mesh.refine. It "
                f"was not checked on a finer mesh: {str(refusal).rstrip('.')}."
            )
            return []
        self._series.note(*self._on_mesh(point, shifts, errors))
        return self._in_si(point, shifts)

    def _on_mesh(self, point: Point, shifts: np.ndarray, errors: Errors) -> list[str]:
        rivals = np.abs(shifts) > np.maximum(_RIVALS * np.nan_to_num(errors.standard), _SLIGHT)
        moves = [
            f"{unknown.key} by {unknown.unit.difference(shift, '+.2g')}"
            for unknown, shift, is_rival in zip(self._unknowns, self._in_si(point, shifts), rivals, strict=True)
            if is_rival and shift is not None
        ]
        steps = self._problem.template.case.timing is not None
        note = (
            f"The mesh's error rivals the standard errors, which leave it out: halving the cells{' and steps' * steps} "
            f"would move {', '.join(moves)}. Fit again with a higher mesh.refine"
            f"{', or a lower time.tolerance' * steps}."
        )
        return [note] * bool(moves)
