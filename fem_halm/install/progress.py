"""How far the build is and how long is left: one bar on a terminal, and a few plain lines anywhere else."""

import os
import sys
from collections.abc import Callable, Sequence
from time import monotonic

from fem_halm.install.schedule import Stage
from fem_halm.install.system import say

BAR = 20  # characters
LINES = 5  # without a terminal
PRIOR = 60  # the usual pace counts as much as this many seconds of finished stages
NEARLY = 0.95  # a running stage is never taken to be further than this


class Progress:
    """Watches `stages`, which come after those that they need. The pace of the finished ones corrects the estimate."""

    def __init__(self, stages: Sequence[Stage], cores: int, clock: Callable[[], float] = monotonic) -> None:
        self._unfinished, self._cores, self._clock = list(stages), cores, clock
        self._total = sum(stage.seconds for stage in stages) or 1
        self._starts: dict[Stage, float] = {}
        self._taken = self._usual = float(PRIOR)
        self._fraction = 0.0
        self._lines = 0
        self._terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"

    def started(self, stage: Stage) -> None:
        self._starts[stage] = self._clock()

    def finished(self, stage: Stage) -> None:
        self._taken += self._spent(stage)
        self._usual += stage.seconds
        self._unfinished.remove(stage)
        del self._starts[stage]

    def failed(self, stage: Stage, others_run: bool) -> None:
        del self._starts[stage]
        if others_run:
            self.close()
            say(f"the stage '{stage.name}' failed; letting the running ones end")

    def tick(self) -> None:
        self._fraction = max(self._fraction, 1 - sum(map(self._work_left, self._unfinished)) / self._total)
        text = f"{int(100 * self._fraction)}%, about {duration(self._seconds_left())} left"
        text += f" ({', '.join(stage.name for stage in self._starts)})"
        if self._terminal:
            line = f"[{'#' * int(BAR * self._fraction):.<{BAR}}] {text}"
            columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            print(f"\r{line[: columns - 1]}\033[K", end="", file=sys.stderr, flush=True)
        elif self._fraction * LINES >= self._lines:
            self._lines = int(self._fraction * LINES) + 1
            say(text)

    def close(self) -> None:
        """Wipes the bar."""
        if self._terminal:
            print("\r\033[K", end="", file=sys.stderr, flush=True)

    @property
    def _pace(self) -> float:
        """Seconds taken for each usual one. It is no better than if the running stages ended now."""
        taken = self._taken + sum(map(self._spent, self._starts))
        return max(self._taken / self._usual, taken / (self._usual + sum(stage.seconds for stage in self._starts)))

    def _spent(self, stage: Stage) -> float:
        return (self._clock() - self._starts[stage]) * stage.cores if stage in self._starts else 0

    def _work_left(self, stage: Stage) -> float:
        return stage.seconds - min(self._spent(stage) / self._pace, NEARLY * stage.seconds)

    def _seconds_left(self) -> float:
        """The work shared among the cores, or the longest chain of stages if that takes longer."""
        ends: dict[str, float] = {}
        for stage in self._unfinished:
            start = max((ends.get(name, 0) for name in stage.needs), default=0)
            ends[stage.name] = start + self._work_left(stage) / stage.cores
        return self._pace * max(sum(map(self._work_left, self._unfinished)) / self._cores, *ends.values())


def duration(seconds: float) -> str:
    minutes, rest = divmod(max(1, round(seconds)), 60)
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
