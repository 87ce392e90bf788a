"""What a preconditioner that iterates needs: how far to go, and a GMRES to go there."""

from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from fem_halm.discretisation import matrices
from fem_halm.discretisation.matrices import Product
from fem_halm.solvers.petsc_options import PetscOptions

_DEFAULTS = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_max_it": 100, "ksp_gmres_restart": 100}
_TIGHTEST = 1e-13  # of the relative tolerances


class Goal(NamedTuple):
    """That of the Krylov solve which applies the preconditioner."""

    ksp: PETSc.KSP
    weights: np.ndarray  # of its rows

    def reduction(self) -> float:
        """The factor by which its residual must still fall. Only flexible GMRES can take less as it goes on."""
        ksp = self.ksp
        has_gained = ksp.getType() == "fgmres" and ksp.its and ksp.norm
        return float(ksp.rtol * (ksp.getRhs().norm() / ksp.norm if has_gained else 1))


class WeightedSolver:
    """GMRES that minimises a weighted residual. `name` is the prefix of its options."""

    def __init__(self, matrix: PETSc.Mat, pc: PETSc.PC, options: PetscOptions, name: str) -> None:
        self._comm, weights = matrix.comm.tompi4py(), np.ones(matrix.getLocalSize()[0])
        self._weights, self._ksp, invert = weights, PETSc.KSP().create(matrix.comm), Product(pc.apply, matrix)
        self.take(matrix)
        options.configure(self._ksp, name, _DEFAULTS)
        matrices.precondition(self._ksp, lambda x, out: invert(x / weights, out))
        self._solve = Product(self._ksp.solve, matrix)

    def take(self, matrix: PETSc.Mat) -> None:
        """In place of the last one."""
        multiply, weights = Product.of(matrix), self._weights

        def weighted(x: np.ndarray, out: np.ndarray) -> None:
            np.multiply(multiply(x, out), weights, out=out)

        self._ksp.setOperators(matrices.shell(weighted, len(weights), self._comm))

    def solve(self, right: np.ndarray, weights: np.ndarray, allowed: float) -> tuple[np.ndarray, int]:
        """The solution, and the iterations taken to bring the weighted residual's norm below `allowed`."""
        size = np.sqrt(self._comm.allreduce(np.sum((right * weights) ** 2)))
        if not 0 < size < np.inf:
            return np.zeros_like(right), 0
        self._weights[:] = np.where(weights > 0, weights / size, 1)
        self._ksp.setTolerances(rtol=min(max(allowed / size, _TIGHTEST), 0.5))
        return self._solve(right * self._weights), self._ksp.its
