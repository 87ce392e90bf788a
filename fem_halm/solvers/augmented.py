"""Preconditions the Jacobian by an approximate inverse of A = H + γ div·div: the frame of `multigrid`.

The Jacobian's own D varies by orders of magnitude between cells, which ruins multigrid on H + BᵗD⁻¹B. A constant
γ does not, and [[H, Bᵗ], [B, −1/γ]] is close to the Jacobian for every D below 1/γ.
"""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from fem_halm.discretisation import matrices
from fem_halm.discretisation.matrices import Product
from fem_halm.solvers.schur import Schur

COARSE_SOLVER = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
_MARGIN = 30.0  # γ times the least eigenvalue of B H⁻¹ Bᵗ, roughly


class Augmented:
    """`invert(H, A)` makes the PC for A. Both have the identity in the rows of fixed unknowns."""

    def __init__(self, schur: Schur, invert: Callable[[PETSc.Mat, PETSc.Mat], PETSc.PC], uniform: bool) -> None:
        system = self.system = schur.system
        cells = system.multipliers.dim() ** (2 / system.mesh.topological_dimension)
        slowness = schur.live * system.mass / schur.diagonal  # 1 / the largest eigenvalue, cell by cell
        compliance = system.volume / (_MARGIN * cells * system.dot(slowness * system.ones, system.volumes))
        if schur.shift is not None:
            own = schur.shift / system.mass
            compliance = np.maximum(compliance, system.max(own) if uniform else own)
        self._gain = schur.live / (compliance * system.mass)
        self._unit = system.max(schur.weight)
        scales = system.free * np.sqrt(self._unit)
        hessian = matrices.add_diagonal(matrices.scale(system.hessian.matrix(), scales, scales), 1.0 * ~system.free)
        root = matrices.scale(system.B.copy(), np.sqrt(self._gain), scales)
        matrix = root.transposeMatMult(root)
        matrix.axpy(1.0, hessian)
        self._invert = Product(invert(hessian, matrix).apply, matrix)

    def apply(self, momentum: np.ndarray, mass: np.ndarray, u: np.ndarray, multiplier: np.ndarray, _: object) -> int:
        system = self.system
        right = system.adjoint(self._gain * mass)
        right += momentum
        right *= self._unit * system.free
        self._invert(right, u)
        u *= system.free
        np.multiply(self._gain, system.constrain(u) - mass, out=multiplier)
        return 0
