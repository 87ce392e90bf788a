"""What a solve returns."""

from dataclasses import dataclass, field
from typing import Any

import firedrake as fd

from fem_halm.solvers.pieces import FloatingPieces
from fem_halm.solvers.run import State


@dataclass(frozen=True, eq=False)
class Result:
    """`u` and `multiplier` are Firedrake Functions; `summary` is the object that `--json` prints."""

    u: fd.Function
    multiplier: fd.Function
    summary: dict[str, Any]
    _state: State = field(repr=False)
    _flows: bool = field(repr=False)  # False if u is round-off
    _floating: FloatingPieces = field(repr=False)

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    @property
    def history(self) -> list[dict[str, float]]:
        return list(self.summary["history"])

    @property
    def velocity(self) -> fd.Function:
        """Darcy–Forchheimer's name for `u`."""
        return self.u

    @property
    def pressure(self) -> fd.Function:
        """Darcy–Forchheimer's name for `multiplier`."""
        return self.multiplier

    @property
    def flux(self) -> fd.Function:
        """The s-Laplacian's name for `u`."""
        return self.u

    @property
    def value(self) -> fd.Function:
        """The s-Laplacian's name for `multiplier`."""
        return self.multiplier
