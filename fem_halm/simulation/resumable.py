"""A command's solves, with their progress, checkpoints and signals."""

import json
import os
import shutil
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fem_halm.cases.case import Case
from fem_halm.errors import Interrupted
from fem_halm.outputs.directory import OutputDirectory
from fem_halm.outputs.summary import to_json
from fem_halm.parallel import collectively
from fem_halm.simulation import checkpoint
from fem_halm.simulation.adaptation import solve_to_accuracy
from fem_halm.simulation.checkpoint import Saved
from fem_halm.simulation.frames import Frames
from fem_halm.simulation.posed_case import Answer, PosedCase
from fem_halm.simulation.transient import Transient, follow
from fem_halm.solvers.solver import Outcome, Solver
from fem_halm.solvers.start import State
from fem_halm.summary import Json, duration

SUMMARY = "summary.json"
# Between a run and its resumption, in the task or in [solver].
_FREE_TO_CHANGE = ("levels", "max_iterations", "tolerance", "preconditioner", "petsc")
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class ResumableRun:
    """The run of one command on `case`, as a series of solves. Every method is collective.

    `task` names the command and those of its arguments that a resumed run must repeat. With no `directory`,
    nothing is written. A sweep or study names each of its solves as a `step`, gives each finished row to `record`,
    and finds them in `done` on resuming; it runs wholly within `signals_deferred`. A run in time tells `advance`
    what share of it is done.
    """

    def __init__(
        self,
        case: Case,
        task: Json,
        comm: MPI.Comm,
        directory: OutputDirectory | None,
        say: Callable[[str], None],
        advance: Callable[[float, str], None] = lambda *_: None,
    ) -> None:
        self.comm, self.directory, self.say, self._advance = comm, directory, say, advance
        inputs = data_files(case)
        self._request = json.loads(to_json({"task": task, "case": case.resolved, "inputs": inputs}))
        self._identity = {**_fixed(task), **case.resolved, "solver": _fixed(case.resolved["solver"]), "inputs": inputs}
        if case.accuracy is not None:  # its value is free to change
            self._identity["mesh"] = {**case.resolved["mesh"], "accuracy": "given"}
        self.done: dict[str, Json] = {}
        self._loaded: checkpoint.Checkpoint | None = None
        self._states: dict[str, Saved] = {}
        self._signal, self._saved_at = 0, time.monotonic()
        self._interval = float(os.environ.get("FEM_HALM_CHECKPOINT_SECONDS", 60))

    def resume(self) -> Json | None:
        """Takes up the directory's checkpoint. If this very run has already finished there, returns its summary."""
        assert self.directory is not None
        folder = self.directory.path
        if self.comm.bcast((folder / checkpoint.INDEX).exists()):
            self._loaded = checkpoint.Checkpoint(folder, self.comm, self._identity)
            self.done = {entry["step"]: entry["row"] for entry in self._loaded.done}
            self.say(f"Resuming from the checkpoint in {folder}.")
            if self._loaded.is_outdated:
                self.say("The release that wrote it misread this grid, so its results are only a starting guess.")
            return None
        intact = self.comm.rank == 0 and self.directory.is_unchanged("results", SUMMARY)
        summary = self.comm.bcast(_read_summary(folder) if intact else {})
        if _is_finished(summary) and summary.get("fingerprint") == self.fingerprint:
            self.say(f"The run in {folder} has already finished.")
            return dict(summary)
        self.say(f"There is no checkpoint of this run in {folder}; starting afresh.")
        return None

    @property
    def fingerprint(self) -> str:
        return checkpoint.digest(self._request)

    def previous(self, step: str, build: Callable[[], PosedCase]) -> Saved | None:
        """Between `resume` and the first solve: what `record` was given last, if that was for `step`."""
        name = f"previous-{step}"
        if self._loaded is None or name not in self._loaded:
            return None
        self._states = {name: self._loaded.saved(name, build())}
        return self._states[name]

    def solve(self, posed: PosedCase, guess: State | None = None, step: str = "") -> Answer:
        """Continues the checkpoint's unfinished solve if it is this one. Saves a checkpoint unless it succeeds."""
        name, start = f"current-{step}" if step else "current", guess
        if self._loaded and name in self._loaded:
            posed, start = self._loaded.saved(name, posed)
            if posed.case.accuracy is not None and posed.meshing.steps:
                self.say(f"It had been refined to {posed.level.cell_count:,} cells at degree {posed.case.degree}.")
        self._loaded = None
        with nullcontext() if step else self.signals_deferred():
            if posed.case.timing:
                watcher = partial(self._watch, name, None if step else self.frames)
                answer = follow(posed, start, watcher=watcher, observer=partial(self._observe, name, posed))
            else:
                answer = solve_to_accuracy(posed, start, partial(self._solve_once, name), self.say)
            progress, state = answer.outcome.progress, answer.outcome.state
            if answer.shortfall or not progress.converged:
                self._save({name: (answer.posed, state)} if state.course or np.isfinite(progress.residual) else {})
            elif not (step or answer.course) and self._stop_requested():  # a step stops in `record`, and keeps its row
                self._maybe_save(lambda: {name: (answer.posed, state)})
        return answer

    def _solve_once(self, name: str, posed: PosedCase, start: State | None) -> Outcome:
        return posed.solve(start, partial(self._observe, name, posed))

    def _observe(self, name: str, posed: PosedCase, solver: Solver) -> None:
        counts = solver.counts
        self.say(
            f"  iteration {counts.outer:3d}   residual {solver.history[-1]['residual']:.2e}   "
            f"Newton {counts.newton:3d}   Krylov {counts.krylov:4d}"
        )
        if not solver.converged:
            self._maybe_save(lambda: {name: (posed, solver.state())})

    def _watch(self, name: str, frames: Frames | None, run: Transient) -> None:
        end, reports = run.timing.end, run.course.reports
        self._advance(run.time / end, f"{duration(run.time, 3)} of {duration(end)}, step {len(run.course.times) - 1:,}")
        if frames and run.time == (reports[-1]["time"] if reports else 0):
            frames.add(len(run.course.shown_times) - 1, run.latest)
        if run.time < end:
            self._maybe_save(lambda: {name: (run.posed, run.state())})

    @cached_property
    def frames(self) -> Frames | None:
        """Of a single run in time."""
        name = checkpoint.digest(json.loads(to_json(self._identity)))
        return Frames(self.directory, name) if self.directory else None

    def record(self, step: str, row: Json, saved: Saved) -> None:
        """Saves a finished step's row, and the state that the next step needs."""
        self.done[step] = json.loads(to_json(row))
        self._states = {f"previous-{step}": saved}
        self._maybe_save(dict, always=True)

    def mark(self, step: str, row: Json, always: bool = False) -> None:
        """Keeps a row that has no state, for whenever a checkpoint is next due. A signal stops the run here."""
        self.done[step] = row
        self._maybe_save(dict, always)

    def publish(self, summary: Json, write: Callable[[Path], None]) -> Json:
        """Replaces the results by `summary` and what `write` (collective) puts into the folder it is given.

        If the run is finished, the checkpoint goes. Unless it converged, the last results that did move to previous/.
        Returns the summary as it is stored.
        """
        summary = {**summary, "fingerprint": self.fingerprint}
        if self.directory is None:
            return summary
        with self.directory.publish("results") as folder:
            write(folder)
            with collectively(self.comm):
                if self.comm.rank == 0:
                    (folder / SUMMARY).write_text(to_json(summary) + "\n", encoding="utf-8")
                    if not summary["converged"]:
                        self._keep_earlier(self.directory, folder)
        if _is_finished(summary):
            self.directory.discard("checkpoint")
            self.directory.discard_spools()
        return summary

    def _keep_earlier(self, directory: OutputDirectory, folder: Path) -> None:
        good = _read_summary(directory.path).get("converged")
        for path in directory.files("results"):
            name = path.relative_to(directory.path)
            if good or name.parts[0] == "previous":
                target = folder / "previous" / name if good else folder / name
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(path, target)

    def _stop_requested(self) -> int:
        self._signal = max(self.comm.allgather(self._signal))
        return self._signal

    def _maybe_save(self, states: Callable[[], dict[str, Saved]], always: bool = False) -> None:
        stop = self._stop_requested()
        if always or stop or self.comm.bcast(time.monotonic() - self._saved_at >= self._interval):
            self._save(states())
        if stop:
            outcome = "; a checkpoint is saved, and --resume continues from it" if self.directory else ""
            raise Interrupted(f"stopped by {signal.Signals(stop).name}{outcome}", stop)

    def _save(self, states: dict[str, Saved]) -> None:
        if self.directory is not None:
            done = [{"step": step, "row": row} for step, row in self.done.items()]
            with self.directory.publish("checkpoint") as folder:
                checkpoint.save(folder, self.comm, self._identity, done, self._states | states)
        self._saved_at = time.monotonic()

    @contextmanager
    def signals_deferred(self) -> Iterator[None]:
        """The first signal waits for the end of the iteration, where all ranks can stop together. A second does not."""

        def note(number: int, _: object) -> None:
            self._signal = number
            if number == signal.SIGINT:
                self.say("Stopping after this iteration; Ctrl-C again stops at once.")
                signal.signal(number, signal.SIG_DFL)

        handlers = {number: signal.signal(number, note) for number in _SIGNALS}
        try:
            yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)


def data_files(case: Case) -> dict[str, str]:
    """The hashes of all inputs but the case file, whose comments and layout may change."""
    return {name: sha for name, sha in case.files.items() if name != case.path.name or case.path.suffix != ".toml"}


def _is_finished(summary: Json) -> bool:
    return bool(summary.get("converged")) and "shortfall" not in summary


def _fixed(table: Json) -> Json:
    return {key: value for key, value in table.items() if key not in _FREE_TO_CHANGE}


def _read_summary(folder: Path) -> Json:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) else {}
