"""The two ways a run fails: bad input (exit status 2) and no convergence (exit status 1)."""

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
