"""A command's solves, with their progress, checkpoints and signals."""

import json
import os
import shutil
import signal
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fem_halm.errors import Interrupted
from fem_halm.inputs.case import Case
from fem_halm.outputs.directory import OutputDirectory
from fem_halm.outputs.summary import to_json
from fem_halm.parallel import Communicator, collectively
from fem_halm.simulation import checkpoint
from fem_halm.simulation.result import Result
from fem_halm.simulation.simulation import Simulation
from fem_halm.solvers.run import Run, State

SUMMARY = "summary.json"
_FREE_TO_CHANGE = ("max_iterations", "tolerance", "preconditioner", "petsc")  # between a run and its resumption
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Job:
    """The run of one command on `case`, as a series of solves. Every method is collective.

    `task` names the command and those of its arguments that a resumed run must repeat. With no `directory`,
    nothing is written. A sweep or study gives each finished row to `record`, and finds them in `done` on resuming.
    """

    def __init__(
        self,
        case: Case,
        task: Mapping[str, Any],
        comm: Communicator,
        directory: OutputDirectory | None,
        say: Callable[[str], None],
    ) -> None:
        self.comm, self.directory, self.say = comm, directory, say
        inputs = {
            name: digest for name, digest in case.files.items() if name != case.path.name or case.path.suffix != ".toml"
        }
        self._request = json.loads(to_json({"task": task, "case": case.resolved, "inputs": inputs}))
        solver = {key: value for key, value in case.resolved["solver"].items() if key not in _FREE_TO_CHANGE}
        self._identity = {**task, **case.resolved, "solver": solver, "inputs": inputs}
        self.done: list[dict[str, Any]] = []
        self._loaded: checkpoint.Checkpoint | None = None
        self._states: dict[str, tuple[Simulation, State]] = {}
        self._signal, self._saved_at = 0, time.monotonic()
        self._interval = float(os.environ.get("FEM_HALM_CHECKPOINT_SECONDS", 60))

    def resume(self) -> dict[str, Any] | None:
        """Takes up the directory's checkpoint. If this very run has already finished there, returns its summary."""
        assert self.directory is not None
        folder = self.directory.path
        if self.comm.bcast((folder / checkpoint.INDEX).exists()):
            self._loaded = checkpoint.Checkpoint(folder, self.comm, self._identity)
            self.done = self._loaded.done
            self.say(f"Resuming from the checkpoint in {folder}.")
            return None
        summary = self.comm.bcast(_read_summary(folder) if self.comm.rank == 0 else None)
        if summary.get("converged") and summary.get("fingerprint") == self.fingerprint:
            self.say(f"The run in {folder} has already finished.")
            return dict(summary)
        self.say(f"There is no checkpoint of this run in {folder}; starting afresh.")
        return None

    @property
    def fingerprint(self) -> str:
        return checkpoint.digest(self._request)

    def previous(self, simulation: Simulation) -> State | None:
        """After `resume`, the solution that came with the last row in `done`, whose simulation this must be."""
        state = self._loaded and self._loaded.state("previous", simulation)
        if state is not None:
            self._states["previous"] = simulation, state
        return state

    def solve(self, simulation: Simulation, guess: State | None = None) -> Result:
        """Continues the checkpoint's unfinished solve if there is one. Saves a checkpoint unless it converges."""
        start = self._loaded and self._loaded.state("current", simulation)
        self._loaded = None

        def observe(run: Run) -> None:
            counts = run.iterations
            self.say(
                f"  iteration {counts['outer']:3d}   residual {run.history[-1]['residual']:.2e}   "
                f"Newton {counts['newton']:3d}   Krylov {counts['krylov']:4d}"
            )
            if not run.converged:
                self._maybe_save(lambda: {"current": (simulation, run.state())})

        with self._signals_deferred():
            result = simulation.solve(start or guess, observe)
            if not result.converged:
                usable = np.isfinite(result.summary["residual"])
                self._save({"current": (simulation, result._state)} if usable else {})
            elif self._stop_requested():
                self._maybe_save(lambda: {"current": (simulation, result._state)})
        return result

    def record(self, row: dict[str, Any], simulation: Simulation, result: Result) -> None:
        self.done.append(json.loads(to_json(row)))
        self._states["previous"] = simulation, result._state
        with self._signals_deferred():
            self._maybe_save(dict, always=True)

    def publish(self, summary: dict[str, Any], write: Callable[[Path], None]) -> None:
        """Replaces the results by `summary` and what `write` (collective) puts into the folder it is given.

        If `summary["converged"]`, the checkpoint goes. If not, the last results that did converge move to previous/.
        """
        summary["fingerprint"] = self.fingerprint
        if self.directory is None:
            return
        with self.directory.publish("results") as folder:
            write(folder)
            with collectively(self.comm):
                if self.comm.rank == 0:
                    (folder / SUMMARY).write_text(to_json(summary) + "\n", encoding="utf-8")
                    if not summary["converged"]:
                        self._keep_earlier(self.directory, folder)
        if summary["converged"]:
            self.directory.discard("checkpoint")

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

    def _maybe_save(self, states: Callable[[], dict[str, tuple[Simulation, State]]], always: bool = False) -> None:
        stop = self._stop_requested()
        if always or stop or self.comm.bcast(time.monotonic() - self._saved_at >= self._interval):
            self._save(states())
        if stop:
            outcome = "; a checkpoint is saved, and --resume continues from it" if self.directory else ""
            raise Interrupted(f"stopped by {signal.Signals(stop).name}{outcome}", stop)

    def _save(self, states: dict[str, tuple[Simulation, State]]) -> None:
        if self.directory is not None:
            with self.directory.publish("checkpoint") as folder:
                checkpoint.save(folder, self.comm, self._identity, self.done, self._states | states)
        self._saved_at = time.monotonic()

    @contextmanager
    def _signals_deferred(self) -> Iterator[None]:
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


def _read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) else {}
