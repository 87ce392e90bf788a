"""A case with a `[time]` table, followed from its start to its end."""

import time
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from fem_halm import parallel
from fem_halm.cases.timing import Timing
from fem_halm.discretisation import numbering
from fem_halm.errors import InputError
from fem_halm.fluids.compressible import CompressiblePhase
from fem_halm.limits import MAX_STEPS
from fem_halm.method.stepping import Clock, Formula, Pace, backward_euler
from fem_halm.models.contract import Storage
from fem_halm.simulation.course import Course, conserved
from fem_halm.simulation.notes import kind_of
from fem_halm.simulation.posed_case import Answer, PosedCase
from fem_halm.simulation.states import scalar_span
from fem_halm.simulation.timeline import SAME, Period, Stop, periods
from fem_halm.solvers.petsc_options import PetscOptions
from fem_halm.solvers.solver import Observer, Outcome
from fem_halm.solvers.start import State
from fem_halm.solvers.stepper import Stepper
from fem_halm.summary import FLOWS, Iterations, Json, duration

Watcher = Callable[["Transient"], object]  # called at time 0 and after each step, on every rank

_TRIES = 8  # at one step, each much shorter than the last
_CROSSINGS = 5  # of a cell by a change of pressure, before the mesh shows that change well


class _Plan(NamedTuple):
    """For the next step."""

    size: float
    end: float
    lands: bool  # on a stop
    is_given: bool  # it stands whatever its error
    is_retry: bool


def follow(
    posed: PosedCase,
    start: State | None = None,
    *,
    needed: Sequence[float] | np.ndarray = (),
    like: Course | None = None,
    watcher: Watcher | None = None,
    observer: Observer | None = None,
) -> Answer:
    """Up to the end, or to a step that does not converge. Collective.

    `start` is a checkpoint's state, or else a guess at a steady start, whose solve the `observer` sees. The steps are
    accurate at the `needed` times too; or they are just those of a run that they are to be `like`.
    """
    with parallel.together(posed.comm, InputError), PetscOptions(posed.options.petsc) as petsc:
        answer = Transient(posed, petsc, like, watcher).run(start, list(needed), observer)
        return replace(answer, outcome=replace(answer.outcome, notes=answer.outcome.notes + petsc.notes()))


class Transient:
    """`latest` is the answer at `time`, with no energy. Every method is collective."""

    latest: Answer
    _stepper: Stepper
    _clock: Clock

    def __init__(self, posed: PosedCase, petsc: PetscOptions, like: Course | None, watcher: Watcher | None) -> None:
        assert posed.case.timing is not None
        self.posed, self._petsc, self._like, self._watcher = posed, petsc, like, watcher
        self.timing: Timing = posed.case.timing
        self.course, self.time, self._counts, self._began = Course(), 0.0, Iterations(), time.perf_counter()
        self._reach: tuple[float, ...] = ()  # of a compressible fluid's scalar, so far

    def run(self, start: State | None, needed: Sequence[float], observer: Observer | None) -> Answer:
        plan, steady = periods(self.timing, self.posed.case.changes, needed), None
        if start and start.course:
            self._restore(start.course)
            plan = plan[len(self.course.periods) - 1 :]
        self._pose(plan[0])
        if start and start.course:
            storage = self.posed.storage(np.asarray(start.schedule["initial"])[: len(start.multiplier)])
        elif self.timing.initial:
            storage, start = self.posed.storage(None), None
        else:
            steady = self.posed.answer(outcome := self.posed.solve(start, observer))
            if not outcome.progress.converged:
                return steady
            self._require_levels(outcome)
            storage, start = self.posed.storage(numbering.values(outcome.multiplier)), outcome.state.as_guess()
        for period in plan:
            if period is not plan[0]:
                start = self._stepper.state(is_continued=False)
                self._pose(period)
            with self._stepping(period, storage, start):
                if not self.course.times:
                    self._record_start(steady)
                if not all(self._reach_stop(period, stop) for stop in period.stops):
                    break
        return self._answer()

    def _require_levels(self, steady: Outcome) -> None:
        """Beside pressures that are given, a well must not start from an arbitrary one."""
        posed, inside = self.posed, steady.floating.inside[: len(steady.state.multiplier)]
        if posed.comm.allreduce(int(not inside.all())) and (wells := posed.wells_in(inside)):
            with posed.explaining():
                raise InputError(
                    f'time.initial is "steady", but no path joins {wells} to a given pressure, so its own is not '
                    "known; give time.initial_pressure instead"
                )

    def _pose(self, period: Period) -> None:
        if self.posed.case.changes:
            self.posed = PosedCase(self.posed.case.during(period.middle), self.posed.meshing)

    @contextmanager
    def _stepping(self, period: Period, storage: Storage, start: State | None) -> Iterator[None]:
        posed = self.posed
        with posed.explaining(self.time):
            if posed.site.is_manufactured:
                posed.site.clock.assign(self.time)
            self._stepper = Stepper(posed.model, posed.level, posed.options, self._petsc, storage, self._counts)
        if start:
            self._stepper.resume(start)
        if not (start and start.course):
            self._clock = period.pace.start()
            self.course.periods.append((period.start, period.start + (0 if self.timing.step else period.pace.horizon)))
        yield
        self._stepper.close()  # not after an error: it is collective, and that may be this rank's alone

    # Checkpoints

    def state(self) -> State:
        own = {"clock": asdict(self._clock), "reach": self._reach, "record": self.course.as_json()}
        return replace(self._stepper.state(is_continued=True), course=own | {"counts": asdict(self._counts)})

    def _restore(self, stored: Json) -> None:
        self.course, self._counts = Course.from_json(stored["record"]), Iterations(**stored["counts"])
        self._clock, self._reach, self.time = Clock(**stored["clock"]), tuple(stored["reach"]), self.course.times[-1]

    # Steps

    def _reach_stop(self, period: Period, stop: Stop) -> bool:
        while self.time < stop.time:
            if not self._step(period, stop):
                return False
        return True

    def _step(self, period: Period, stop: Stop) -> bool:
        """Says whether one was taken."""
        for tries in range(_TRIES):
            plan = self._plan(period, stop, is_retry=tries > 0)
            formula, wish = self._try(period.pace, plan)
            if formula:
                self._stepper.accept()
                self._clock, self.time = self._clock.after(plan.size, wish), plan.end
                if self.time == period.end < self.timing.end:
                    self._note(*self.posed.notes(self._whole_answer()))
                self._record(self._glance(self._stepper.outcome()), formula, plan.lands and stop.is_report)
                return True
            self._clock, self.course.rejected = self._clock.retrying(wish), self.course.rejected + 1
        self._stepper.require_working_options()
        return False

    def _plan(self, period: Period, stop: Stop, is_retry: bool) -> _Plan:
        if len(self.course.times) > MAX_STEPS + len(self.timing.reports):
            with self.posed.explaining(self.time):
                raise InputError(f"the run has taken {MAX_STEPS:,} steps, which is the limit; raise time.tolerance")
        last, elapsed = stop.time - period.start, self._clock.elapsed
        size, is_given = self._clock.size_towards(last), self.timing.step is not None
        if self._like and not is_retry:
            ends = [*self._like.times[bisect_right(self._like.times, self.time * (1 + SAME)) :][:1], np.inf]
            size, is_given = min(ends[0] - period.start, last) - elapsed, True
        end = period.start + (elapsed + size)
        lands = elapsed + size >= last * (1 - SAME) or end >= stop.time
        return _Plan(size, stop.time if lands else end, lands, is_given, is_retry)

    def _try(self, pace: Pace, plan: _Plan) -> tuple[Formula | None, float]:
        """The formula by which the step was taken, unless it is rejected; and the size to try next."""
        size, formula, elapsed = plan.size, self._clock.formula(plan.size), self._clock.elapsed + plan.size
        if not self._attempt(formula, plan):
            return None, pace.after_failure(size)
        excess = None if plan.is_given else self._stepper.excess(pace.allowed(elapsed), elapsed / size)
        if pace.rejects(excess):
            return None, pace.next_size(size, excess)
        if formula.carry and not self.posed.site.is_manufactured and self._stepper.overshoots():
            formula = backward_euler(size)
            if not self._attempt(formula, plan):
                return None, pace.after_failure(size)
        return formula, pace.next_size(size, excess)

    def _attempt(self, formula: Formula, plan: _Plan) -> bool:
        with self.posed.explaining(plan.end):
            if self.posed.site.is_manufactured:
                self.posed.site.clock.assign(plan.end)
                self._stepper.system.reread()
            return self._stepper.attempt(formula, plan.is_retry, plan.lands)

    # Readings

    def _glance(self, outcome: Outcome) -> Answer:
        return self.posed.glance(self._timed(outcome), self._reach)

    def _timed(self, outcome: Outcome) -> Outcome:
        steps, rejected = bisect_left(self.course.times, self.time), self.course.rejected
        return replace(
            outcome, progress=replace(outcome.progress, time=self.time, steps=steps, rejected_steps=rejected)
        )

    def _record_start(self, steady: Answer | None) -> None:
        if answer := steady:
            counts = steady.outcome.progress.iterations
            self._counts.newton, self._counts.krylov = counts.newton, counts.krylov
            self._note(*steady.outcome.notes)
        else:  # no well has started yet
            self._reach = scalar_span(self.posed.model, outcome := self._stepper.outcome())
            answer = self._glance(outcome)
            wells = answer.wells and {
                name: {**well, **dict.fromkeys(well.keys() & FLOWS, 0.0)} for name, well in answer.wells.items()
            }
            answer = replace(answer, wells=wells, throughput=None)
        self._record(answer, backward_euler(0.0), self.timing.reports[0] == 0)

    def _record(self, answer: Answer, formula: Formula, is_report: bool) -> None:
        self.latest, self._reach = answer, answer.terms.reach
        readings = {**self.posed.readings(answer), **(answer.throughput.as_json() if answer.throughput else {})}
        readings["mean_pressure"] = self._stepper.mean_pressure()
        self.course.add(self.time, readings, self._inflows(answer), formula)
        if is_report:
            self.course.report()
            self._check_resolution()
        if self._watcher:
            self._watcher(self)

    @property
    def _measure(self) -> float:
        """What the solver's flows are multiplied by to give those that are conserved."""
        phase = self.posed.model.fluid_phase
        return self.posed.case.thickness * (phase.density if isinstance(phase, CompressiblePhase) else 1.0)

    def _inflows(self, answer: Answer) -> dict[str, float]:
        """The wells with no radius are among the solver's sources."""
        wells = {name: conserved(well, "rate") for name, well in (answer.wells or {}).items()}
        spread = sum(wells[name] for name, well in (answer.wells or {}).items() if "bottom_hole_pressure" not in well)
        return {
            **{f"condition {ids}": -conserved(each, "outflow") for ids, each in answer.derived.conditions.items()},
            **{f"well {name}": rate for name, rate in wells.items()},
            "source": self._measure * self._stepper.system.source_rate - spread,
        }

    # Notes

    def _note(self, *texts: str) -> None:
        for text in texts:
            self.course.notes.setdefault(kind_of(text), f"At {duration(self.time)}: {text}")

    def _check_resolution(self) -> None:
        if self.time and self._stepper.unresolved_share(self._clock.elapsed / _CROSSINGS) > 0.5:
            since = "the start" if len(self.course.periods) == 1 else "the last change"
            self.course.notes.setdefault(
                "resolution",
                f"The report at {duration(self.time)} is too soon after {since} for this mesh: the change of pressure "
                "has hardly crossed a cell, so it may be far off. Use smaller cells where the flow starts.",
            )

    def _whole_answer(self) -> Answer:
        return self.posed.answer(self._timed(self._stepper.outcome()), self._reach)

    def _answer(self) -> Answer:
        answer = self._whole_answer()
        outcome, is_finished = answer.outcome, self.time == self.timing.end
        outcome = replace(
            outcome,
            progress=replace(outcome.progress, converged=is_finished),
            seconds=time.perf_counter() - self._began,
            state=outcome.state if is_finished else self.state(),
        )
        balance = self.course.balance(*(self._measure * amount for amount in self._stepper.stored()))
        return replace(answer, outcome=outcome, course=self.course, balance=balance)
