"""How far each Newton step's Krylov solve goes, and in which norm."""

import numpy as np

from fem_halm.solvers.schur import Schur
from fem_halm.solvers.system import Residual, System

LOOSEST, _TIGHTEST = 1e-2, 1e-5  # the range of a Krylov solve's relative tolerance
# An imbalance that is smooth costs far more energy than the Schur complement's diagonal says. Weighed by that alone, it
# is left to spoil the next Newton step.
_MASS = 30


class ForcingTerm:
    """Eisenstat and Walker's second choice (1996): the square of the factor by which the residual last fell."""

    def __init__(self, first: float = LOOSEST) -> None:
        self._first, self._size = first, 0.0

    def next(self, size: float, enough: float, loosest: float = LOOSEST) -> float:
        """For a residual of this `size`, which need fall by no more than the factor `enough`."""
        before, self._size = self._size, size
        expected = (size / before) ** 2 if before else self._first
        return min(max(expected, enough, _TIGHTEST), loosest)


class RowWeights:
    """What the Jacobian's rows are multiplied by, and so the norm that GMRES minimises."""

    def __init__(self, system: System) -> None:
        self.system, self.values = system, np.empty(system.size + system.multiplier_size)
        self._momentum, self._mass = system.split(self.values)

    def use_energy_norm(self, schur: Schur) -> None:
        """One over the root of the diagonal of H, or of the Schur complement: blind to the contrast between cells."""
        np.sqrt(np.abs(schur.weight), out=self._momentum)
        np.divide(_MASS * schur.live, np.sqrt(np.abs(schur.diagonal)), out=self._mass)

    def use_judging_norm(self, schur: Schur, residual: Residual) -> None:
        """The very norm that the tolerance bounds."""
        np.multiply(self.system.free, residual.weights[0], out=self._momentum)
        np.multiply(schur.live, residual.weights[1], out=self._mass)

    def weigh(self, vector: np.ndarray) -> None:
        """Multiplies the residual, and scales both to bring it near 1, as PETSc's absolute thresholds assume."""
        vector *= self.values
        if 0 < (size := self.system.max(vector)) < np.inf:
            vector /= size
            self.values /= size
        self.values[self.values == 0] = 1  # rows that are zero anyway
