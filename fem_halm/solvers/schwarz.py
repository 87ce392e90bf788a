"""`asm`: overlapping Schwarz on the facets' traces, with algebraic multigrid for its coarse level."""

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fem_halm.discretisation import elements, forms, matrices, numbering
from fem_halm.geometry.subdomains import subdomains
from fem_halm.solvers.hybrid import Traces
from fem_halm.solvers.petsc_options import PetscOptions
from fem_halm.solvers.schur import BOOMERAMG

_TRACES = 60_000  # in a subdomain before overlap, at most
_FEWEST = 8  # subdomains
_LOCAL = {"pc_asm_type": "basic", "pc_asm_local_type": "multiplicative", "pc_asm_overlap": 2, "sub_pc_type": "cholesky"}
_CHOLMOD = {"sub_pc_factor_mat_solver_type": "cholmod", "sub_pc_factor_mat_ordering_type": "external"}
_OWN_FACTORS = {"sub_pc_factor_mat_ordering_type": "nd"}


class _TwoLevel:
    """The subdomains in turn, and then the coarse level on what they leave."""

    def __init__(self, matrix: PETSc.Mat, local: PETSc.PC, prolongation: PETSc.Mat, coarse: PETSc.KSP) -> None:
        self.matrix, self.local, self.prolongation, self.coarse = matrix, local, prolongation, coarse
        self.residual = matrix.createVecLeft()
        self.source, self.correction = prolongation.createVecRight(), prolongation.createVecRight()

    def apply(self, _: PETSc.PC, right: PETSc.Vec, x: PETSc.Vec) -> None:
        self.local.apply(right, x)
        self.matrix.mult(x, self.residual)
        self.residual.aypx(-1, right)
        self.prolongation.multTranspose(self.residual, self.source)
        self.coarse.solve(self.source, self.correction)
        self.prolongation.multAdd(self.correction, x, x)


def two_level(traces: Traces, options: PetscOptions, compliances: np.ndarray, matrix: PETSc.Mat) -> PETSc.PC:
    """`compliances` takes the forces on each cell's copies to their flows."""
    comm = traces.system.comm
    matrix.setOption(PETSc.Mat.Option.SPD, True)  # or CHOLMOD takes five times as long
    local, parts = PETSc.PC().create(comm), _parts(traces, compliances, matrix.getOwnershipRange()[0])
    local.setOperators(matrix)
    local.setType("asm")
    local.setASMLocalSubdomains(len(parts), parts)
    is_chosen = any(key.startswith("asm_sub_pc_") for key in options.given)
    has_cholmod = PETSc.Sys.hasExternalPackage("cholmod") and not is_chosen
    options.configure(local, "asm_", _LOCAL | (_CHOLMOD if has_cholmod else _OWN_FACTORS))
    local.setUp()
    local.setUpOnBlocks()

    count = int(traces.are_means.sum())
    columns = (comm.exscan(count) or 0) + np.cumsum(traces.are_means) - 1
    prolongation = matrices.from_columns(columns[:, None], 1.0 * traces.are_means[:, None], count, comm)
    coarse = PETSc.KSP().create(comm)
    coarse.setOperators(matrix if traces.system.is_lowest else matrix.ptap(prolongation))
    is_chosen = "asm_coarse_pc_factor_mat_solver_type" in options.given
    options.configure(coarse, "asm_coarse_", {"ksp_type": "preonly"} | ({"pc_type": "cholesky"} if is_chosen else BOOMERAMG))
    pc = PETSc.PC().createPython(_TwoLevel(matrix, local, prolongation, coarse), comm)
    pc.setOperators(matrix)
    return pc


def _parts(traces: Traces, compliances: np.ndarray, first: int) -> list[PETSc.IS]:
    """This rank's traces, by subdomain. Nodes are reached by the overlap."""
    system = traces.system
    size = min(_TRACES, system.comm.allreduce(traces.count) / _FEWEST) * len(compliances) / max(traces.count, 1)
    moments = _moments(system.space)
    mobilities = moments @ compliances @ moments.transpose(0, 2, 1)
    groups = subdomains(numbering.cell_corners(system.mesh).mean(axis=1), mobilities, max(int(size), 1))[traces.cells]
    order = np.argsort(groups, kind="stable")
    parts = np.split((first + order).astype(PETSc.IntType), np.flatnonzero(np.diff(groups[order])) + 1)
    return [PETSc.IS().createGeneral(part, comm=PETSc.COMM_SELF) for part in parts]


def _moments(space: fd.FunctionSpace) -> np.ndarray:
    """Shape (cells, dimension, unknowns): the integrals of the basis functions."""
    mesh, axes = space.mesh(), np.eye(space.mesh().geometric_dimension)
    direction, test = fd.Constant(axes[0]), fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0))
    form, found = fd.dot(direction, fd.TrialFunction(space)) * test * fd.dx(degree=elements.degree_of(space)), []
    for axis in axes:
        direction.assign(axis)
        found.append(forms.bilinear(form).blocks)
    return np.concatenate(found, axis=1)
