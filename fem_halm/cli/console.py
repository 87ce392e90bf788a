"""Who prints what: results on stdout, progress and errors on stderr, and each of them once however many ranks run."""

import logging
import os
import sys
import time

from fem_halm.errors import InputError
from fem_halm.parallel import world

_BAR = 20  # characters


def _rank() -> int:
    try:
        return int(world().rank)
    except InputError:  # under a launcher, without mpi4py
        return int(os.environ.get("OMPI_COMM_WORLD_RANK", 0))


def _safe(text: str) -> str:
    """Names from users' files must not steer the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text)


def complain(message: str) -> None:
    """An error that every rank has."""
    if _rank() == 0:
        print(f"fem-halm: {_safe(message)}", file=sys.stderr, flush=True)


def complain_first(message: str) -> None:
    """An error that any of the ranks may have. The lowest speaks first, and the abort that follows stops the rest."""
    rank = _rank()
    time.sleep(min(rank, 5))
    print(f"fem-halm: {f'rank {rank}: ' if rank else ''}{_safe(message)}", file=sys.stderr, flush=True)


class Console(logging.Handler):
    """Keeps stdout for `show` alone: whatever PETSc or a compiler prints there goes to stderr instead."""

    def __init__(self, json: bool, quiet: bool) -> None:
        super().__init__()
        self._json, self._quiet, self._root = json, quiet, _rank() == 0
        self._said: set[str] = set()
        self._bar, self._drawn_at, self._is_open = -1, 0.0, False  # its length; when; and whether its line has no end
        sys.stdout.flush()
        self._stdout = os.dup(1)
        os.dup2(2, 1)
        logging.getLogger("fem_halm").addHandler(self)

    def close(self) -> None:
        self._end_line()
        if self._stdout >= 0:
            sys.stdout.flush()
            os.dup2(self._stdout, 1)
            os.close(self._stdout)
            self._stdout = -1
            logging.getLogger("fem_halm").removeHandler(self)
        super().close()

    def emit(self, record: logging.LogRecord) -> None:
        self.note(record.getMessage())

    def say(self, text: str) -> None:
        """Progress."""
        if self._root and not self._quiet:
            self._end_line()
            print(_safe(text), file=sys.stderr, flush=True)

    def advance(self, share: float, text: str) -> None:
        """A bar. A terminal's is drawn over; a log gets a line for each tenth, or if it has had none for a while."""
        is_terminal, length = sys.stderr.isatty(), 2 * int(_BAR * share / 2)
        is_due = length != self._bar or time.monotonic() - self._drawn_at > (0.1 if is_terminal else 10)
        if is_due and self._root and not self._quiet:
            self._bar, self._drawn_at, self._is_open = length, time.monotonic(), is_terminal and share < 1
            line = f"  [{'#' * int(_BAR * share):-<{_BAR}}] {100 * share:3.0f}%  {text}"
            print(f"\r{line:<79}" if is_terminal else line, end="\n" * (not self._is_open), file=sys.stderr, flush=True)

    def _end_line(self) -> None:
        if self._is_open:
            self._is_open = False
            print(file=sys.stderr, flush=True)

    def note(self, *texts: str) -> None:
        """Says each once."""
        for text in texts:
            if text not in self._said:
                self._said.add(text)
                self.say(f"Note: {text}")

    def show(self, summary: object, text: str) -> None:
        """The command's answer: `summary` with --json, and otherwise `text`."""
        from fem_halm.outputs.summary import to_json

        if self._root and (self._json or not self._quiet):
            answer = (to_json(summary) if self._json else _safe(text)) + "\n"
            with os.fdopen(self._stdout, "w", encoding=sys.stdout.encoding, errors="replace", closefd=False) as stream:
                stream.write(answer)
