"""The ways a run ends early: bad input (exit status 2), no convergence (1), and a signal."""

from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file, the key or line, and the fix."""


class ConvergenceError(RuntimeError):
    """The solve stopped above its tolerance. `result` holds the last iterate, and `history` every iteration."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result

    @property
    def history(self) -> list[dict[str, float]]:
        return [] if self.result is None else list(self.result.history)


class Interrupted(Exception):
    """A signal ended the run, on every rank at once."""

    def __init__(self, message: str, number: int) -> None:
        super().__init__(message)
        self.number = number


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or getattr(error, "ierr", None) == 55  # PETSC_ERR_MEM
