"""`asm`: two-level overlapping Schwarz for H + γ div·div."""

import numpy as np
from firedrake.petsc import PETSc

from fem_halm.discretisation import numbering
from fem_halm.discretisation.levels import Level
from fem_halm.solvers.augmented import COARSE_SOLVER
from fem_halm.solvers.hierarchy import Stage
from fem_halm.solvers.multigrid import coarsened
from fem_halm.solvers.petsc_options import PetscOptions
from fem_halm.solvers.system import System

_CELLS = 256  # in a subdomain before overlap, roughly; smaller ones cost more in overhead than they save


def subdomains(system: System, stage: Stage) -> list[PETSc.IS]:
    """Blocks of cells, grown to hold every column of the curl that they touch.

    Then each divergence-free field is a sum of ones that lie in subdomains, Lee and Park's (5.4), and that is what
    keeps the iteration count from growing as ε falls.
    """
    level: Level = stage.level
    ancestor = level
    while ancestor.coarser is not None and level.cell_count <= _CELLS * ancestor.coarser.cell_count:
        ancestor = ancestor.coarser
    blocks = level.ancestors(ancestor)[numbering.owners(system.space)[0]]
    order = np.argsort(blocks, kind="stable")
    numbers = (stage.curl.getOwnershipRange()[0] + order).astype(PETSc.IntType)
    parts = np.split(numbers, np.flatnonzero(np.diff(blocks[order])) + 1)
    return [PETSc.IS().createGeneral(part, comm=PETSc.COMM_SELF) for part in parts]


class _Balanced:
    """The coarse solve, the subdomain solves on what is left, and the coarse solve again. Needs no damping."""

    def __init__(self, matrix: PETSc.Mat, prolongation: PETSc.Mat, coarse: PETSc.KSP, local: PETSc.PC) -> None:
        self.matrix, self.prolongation, self.coarse, self.local = matrix, prolongation, coarse, local
        self.residual, self.step = matrix.createVecs()
        self.source, self.correction = prolongation.createVecRight(), prolongation.createVecRight()

    def _correct(self, residual: PETSc.Vec, x: PETSc.Vec) -> None:
        self.prolongation.multTranspose(residual, self.source)
        self.coarse.solve(self.source, self.correction)
        self.prolongation.multAdd(self.correction, x, x)

    def _left(self, right: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
        self.matrix.mult(x, self.residual)
        self.residual.aypx(-1, right)
        return self.residual

    def apply(self, _: PETSc.PC, right: PETSc.Vec, x: PETSc.Vec) -> None:
        x.set(0)
        self._correct(right, x)
        self.local.apply(self._left(right, x), self.step)
        x.axpy(1, self.step)
        self._correct(self._left(right, x), x)


def two_level(system: System, stage: Stage, options: PetscOptions, _: PETSc.Mat, matrix: PETSc.Mat) -> PETSc.PC:
    parts = subdomains(system, stage)
    graph = stage.curl.matMult(stage.curl.transpose(PETSc.Mat()))
    local = PETSc.PC().create(system.comm)
    graph.zeroEntries()
    graph.axpy(1.0, matrix)  # A's entries in a pattern that also links the unknowns of each column of the curl
    local.setOperators(graph)
    local.setType("asm")
    local.setASMLocalSubdomains(len(parts), parts)
    defaults = {"pc_asm_type": "basic", "pc_asm_overlap": 2, "sub_pc_type": "cholesky"}
    options.configure(local, "asm_", defaults | {"sub_pc_factor_mat_ordering_type": "nd"})
    local.setUp()
    coarse = PETSc.KSP().create(system.comm)
    coarse.setOperators(coarsened(matrix, stage))
    options.configure(coarse, "asm_coarse_", COARSE_SOLVER)
    pc = PETSc.PC().createPython(_Balanced(matrix, stage.prolongation, coarse, local), system.comm)
    pc.setOperators(matrix)
    return pc
