"""S = B W Bᵗ + D with W = diag(H)⁻¹. One algebraic multigrid on it serves the stable update and `amg`."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from firedrake.petsc import PETSc

from fem_halm.discretisation import internals, matrices, numbering
from fem_halm.discretisation.matrices import Product
from fem_halm.solvers.petsc_options import PetscOptions
from fem_halm.solvers.system import System

BOOMERAMG = {
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 3,
    "pc_hypre_boomeramg_no_CF": True,
    "pc_hypre_boomeramg_strong_threshold": 0.25,
    "pc_hypre_boomeramg_relax_type_down": "SOR/Jacobi",
    "pc_hypre_boomeramg_relax_type_up": "backward-SOR/Jacobi",
}
_LEAST = 1e-8  # of the diagonal's entries; with 1e-15 there, BoomerAMG can return NaN


class Schur:
    """`weight` is W, zero at fixed unknowns. `held` marks rows that were altered to make S regular."""

    def __init__(self, system: System, weight: np.ndarray, shift: np.ndarray | None, options: PetscOptions) -> None:
        self.system, self.weight, self.shift, self.options = system, weight, shift, options
        # hypre has absolute thresholds, and permeabilities in m² would fall below them.
        self._unit = system.max(weight) * system.B.norm(PETSc.NormType.NORM_INFINITY) ** 2 or 1.0
        scaled = matrices.scale(system.B.transpose(PETSc.Mat()), weight / self._unit, None)
        self.matrix = system.B.matMult(scaled)
        scaled.destroy()
        diagonal = np.array(self.matrix.getDiagonal().array_r)
        self.live = (diagonal > 0) | system.stores  # elsewhere nothing that is solved for enters the constraint
        if (least := min(system.comm.allgather(diagonal[diagonal > 0].min(initial=1)))) < _LEAST:
            self.matrix.scale(_LEAST / least)
            self._unit, diagonal = self._unit * least / _LEAST, diagonal * _LEAST / least
        self.pinned = system.floating.pins(diagonal) | ~self.live
        diagonal[~self.live] = 1
        added = self.pinned * diagonal + (0 if shift is None else shift / self._unit)
        if system.comm.allreduce(int(added.any())):
            matrices.add_diagonal(self.matrix, added)
        self.diagonal = diagonal * self._unit + (0 if shift is None else shift)

    @cached_property
    def _ksp(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self.system.comm)
        defaults = {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_max_it": 500}
        if self.system.equations.is_divergence and not self.system.is_lowest:
            # Above degree 1, smooth within cells and leave the piecewise constants to AMG.
            ksp.pc.setType("mg")
            ksp.pc.setMGLevels(2)
            ksp.pc.setMGInterpolation(1, self._constants())
            defaults |= {f"mg_coarse_{key}": value for key, value in BOOMERAMG.items()}
            defaults |= {"pc_mg_galerkin": "both", "mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"}
        else:
            defaults |= BOOMERAMG
            if "schur_pc_type" not in self.options.given:
                self.matrix.convert("hypre")  # in place, or hypre would keep a copy
        ksp.setOperators(self.matrix)
        self.options.configure(ksp, "schur_", defaults)
        ksp.setUp()
        return ksp

    def _constants(self) -> PETSc.Mat:
        """Each node counts as a cell."""
        system, cells = self.system, internals.cell_count(self.system.mesh)
        count = cells + system.multiplier_size - system.cell_rows
        columns = (system.comm.exscan(count) or 0) + np.r_[numbering.owners(system.multipliers)[0], cells:count]
        rows = np.flatnonzero(system.ones)
        shape = len(columns), system.comm.allreduce(count)
        return matrices.from_sparse(sp.csr_array((system.ones[rows], (rows, columns[rows])), shape), count, system.comm)

    @cached_property
    def _cycle(self) -> Product:
        return Product(self._ksp.pc.apply, self.matrix)

    def cycle(self, right: np.ndarray, out: np.ndarray) -> None:
        """One multigrid cycle for S⁻¹, then the best constant correction. Overwrites `right`.

        That correction leaves a residual that sums to zero, so what flows in flows out whatever the cycle's error.
        """
        right /= self._unit
        self._cycle(right, out)
        ones, image, energy = self._constant
        if energy > 0:
            out += self.system.comm.allreduce(ones @ right - image @ out) / energy * ones

    @cached_property
    def _constant(self) -> tuple[np.ndarray, np.ndarray, float]:
        ones = self.system.ones * ~self.system.floating.inside
        image = Product.of(self.matrix)(ones)
        return ones, image, self.system.dot(ones, image)

    def solve(self, right: np.ndarray, reduction: float) -> tuple[np.ndarray, int]:
        """Conjugate gradients: the solution and the iterations taken."""
        right = self.system.floating.balanced(right) * self.live / self._unit
        size = self.system.max(right)
        if not 0 < size < np.inf:
            return np.zeros_like(right), 0
        self._ksp.setTolerances(rtol=reduction)
        solution = Product(self._ksp.solve, self.matrix)(right / size)
        return size * solution, self._ksp.getIterationNumber()


class SchurPreconditioner:
    """`amg`: the block factorisation of [[W⁻¹, Bᵗ], [B, −D]], with one cycle for its Schur complement."""

    def __init__(self, schur: Schur) -> None:
        self.schur = schur
        self._work = np.empty(schur.system.multiplier_size)

    def apply(self, momentum: np.ndarray, mass: np.ndarray, u: np.ndarray, multiplier: np.ndarray, _: object) -> int:
        schur, system = self.schur, self.schur.system
        right = system.constrain(np.multiply(schur.weight, momentum, out=u), self._work)
        right -= mass
        schur.cycle(right, multiplier)
        np.subtract(momentum, system.adjoint(multiplier, u), out=u)
        u *= schur.weight
        return 0
