"""Runs a graph of stages side by side, on a given number of cores."""

import queue
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from fem_halm.install.shell import Shell

TICK = 0.5  # seconds


@dataclass(frozen=True)
class Stage:
    name: str
    work: Callable[[Shell], None]
    seconds: float  # its usual time on one core
    needs: tuple[str, ...] = ()
    cores: int = 1


class Watcher(Protocol):
    def started(self, stage: Stage) -> None: ...
    def finished(self, stage: Stage) -> None: ...
    def failed(self, stage: Stage, others_run: bool) -> None: ...
    def tick(self) -> None: ...


def run(stages: Sequence[Stage], perform: Callable[[Stage], None], cores: int, watcher: Watcher) -> None:
    """Whenever a core is free, starts the first stage that needs none of the unfinished ones.

    After a failure it starts no more, lets the running ones end so that none is left half done, and raises the error.
    """
    waiting = list(stages)
    running: list[Stage] = []
    errors: list[Exception] = []
    ended: queue.Queue[tuple[Stage, Exception | None]] = queue.Queue()

    def work(stage: Stage) -> None:
        try:
            perform(stage)
        except Exception as error:
            ended.put((stage, error))
        else:
            ended.put((stage, None))

    while running or (waiting and not errors):
        while not errors and (stage := _next(waiting, running, cores)):
            waiting.remove(stage)
            running.append(stage)
            watcher.started(stage)
            threading.Thread(target=work, args=(stage,), daemon=True).start()  # Ctrl-C does not wait for it
        watcher.tick()
        try:
            stage, error = ended.get(timeout=TICK)
        except queue.Empty:
            continue
        running.remove(stage)
        if error:
            errors.append(error)
            watcher.failed(stage, others_run=bool(running))
        else:
            watcher.finished(stage)
    if errors:
        raise errors[0]


def _next(waiting: list[Stage], running: list[Stage], cores: int) -> Stage | None:
    if sum(stage.cores for stage in running) >= cores:
        return None
    unfinished = {stage.name for stage in waiting + running}
    return next((stage for stage in waiting if unfinished.isdisjoint(stage.needs)), None)
