"""`multigrid`: a Galerkin V-cycle for H + γ div·div, with Hiptmair's smoother."""

import numpy as np
from firedrake.petsc import PETSc

from fem_halm.discretisation import matrices
from fem_halm.solvers.augmented import COARSE_SOLVER
from fem_halm.solvers.hierarchy import Stage
from fem_halm.solvers.petsc_options import PetscOptions

_SOR = PETSc.Mat.SORType


class _Hiptmair:
    """Gauss–Seidel on A, then on the potentials of the divergence-free fields, which A's sweeps cannot reach."""

    def __init__(self, matrix: PETSc.Mat, hessian: PETSc.Mat, curl: PETSc.Mat) -> None:
        self.matrix, self.curl, self.kernel = matrix, curl, hessian.ptap(curl)
        matrices.add_diagonal(self.kernel, 1.0 * (self.kernel.getDiagonal().array_r == 0))
        self.residual, (self.source, self.potential) = matrix.createVecLeft(), self.kernel.createVecs()

    def apply(self, _: PETSc.PC, right: PETSc.Vec, x: PETSc.Vec) -> None:
        self.matrix.SOR(right, x, sortype=_SOR.LOCAL_FORWARD_SWEEP | _SOR.ZERO_INITIAL_GUESS)
        self.matrix.mult(x, self.residual)
        self.residual.aypx(-1, right)
        self.curl.multTranspose(self.residual, self.source)
        self.kernel.SOR(self.source, self.potential, sortype=_SOR.LOCAL_SYMMETRIC_SWEEP | _SOR.ZERO_INITIAL_GUESS)
        self.curl.multAdd(self.potential, x, x)
        self.matrix.SOR(right, x, sortype=_SOR.LOCAL_BACKWARD_SWEEP)


def coarsened(matrix: PETSc.Mat, stage: Stage) -> PETSc.Mat:
    return matrices.add_diagonal(matrix.ptap(stage.prolongation), np.where(stage.coarse_free, 0.0, 1.0))


def v_cycle(stages: list[Stage], options: PetscOptions, hessian: PETSc.Mat, matrix: PETSc.Mat) -> PETSc.PC:
    pc = PETSc.PC().create(matrix.comm)
    pc.setOperators(matrix)
    pc.setType("mg")
    pc.setMGLevels(len(stages) + 1)
    for depth, stage in enumerate(stages):
        smoother = pc.getMGSmoother(len(stages) - depth)
        smoother.setOperators(matrix)
        smoother.pc.setType("python")
        smoother.pc.setPythonContext(_Hiptmair(matrix, hessian, stage.curl))
        pc.setMGInterpolation(len(stages) - depth, stage.prolongation)
        matrix, hessian = coarsened(matrix, stage), coarsened(hessian, stage)
    pc.getMGCoarseSolve().setOperators(matrix)
    defaults = {f"mg_coarse_{key}": value for key, value in COARSE_SOLVER.items()}
    options.configure(pc, "", defaults | {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1})
    pc.setUp()
    return pc
