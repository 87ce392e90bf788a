"""`asm`: overlapping Schwarz on the facets' traces, with algebraic multigrid for its coarse level."""

import math

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fem_halm.discretisation import elements, forms, matrices, numbering
from fem_halm.geometry.subdomains import subdomains
from fem_halm.solvers.hybrid import Traces
from fem_halm.solvers.petsc_options import PetscOptions
from fem_halm.solvers.schur import BOOMERAMG
from fem_halm.solvers.system import System

_TRACES = 60_000  # in a subdomain before overlap, at most about
_FEWEST = 8  # subdomains
_SAMPLE = 300  # cells for each, by which the cuts are placed
_LOCAL = {"pc_asm_type": "basic", "pc_asm_local_type": "multiplicative", "pc_asm_overlap": 4, "sub_pc_type": "cholesky"}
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
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    local = _local(matrix, _parts(traces, compliances, matrix.getOwnershipRange()[0]), options)
    prolongation, coarse = _means(traces), PETSc.KSP().create(matrix.comm)
    coarse.setOperators(matrix if traces.system.is_lowest else matrix.ptap(prolongation))
    options.configure(coarse, "asm_coarse_", {"ksp_type": "preonly", **BOOMERAMG})
    pc = PETSc.PC().createPython(_TwoLevel(matrix, local, prolongation, coarse), matrix.comm)
    pc.setOperators(matrix)
    return pc


def _local(matrix: PETSc.Mat, parts: list[PETSc.IS], options: PetscOptions) -> PETSc.PC:
    """CHOLMOD factorises subdomains of this size many times as fast as PETSc itself."""
    local = PETSc.PC().create(matrix.comm)
    local.setOperators(matrix)
    local.setType("asm")
    local.setASMLocalSubdomains(len(parts), parts)
    is_chosen = any(key.startswith("asm_sub_pc_") for key in options.given)
    has_cholmod = PETSc.Sys.hasExternalPackage("cholmod")
    options.configure(local, "asm_", _LOCAL | (_CHOLMOD if has_cholmod and not is_chosen else _OWN_FACTORS))
    local.setUp()
    local.setUpOnBlocks()
    return local


def _means(traces: Traces) -> PETSc.Mat:
    """From the coarse level's unknowns, which leave out the higher moments."""
    count, comm = int(traces.are_means.sum()), traces.system.comm
    columns = (comm.exscan(count) or 0) + np.cumsum(traces.are_means) - 1
    return matrices.from_columns(columns[:, None], 1.0 * traces.are_means[:, None], count, comm)


def _parts(traces: Traces, compliances: np.ndarray, first: int) -> list[PETSc.IS]:
    """The traces of this rank's subdomains, which pay no heed to the mesh's partition. Overlap reaches the nodes."""
    comm = traces.system.comm
    each = math.ceil(max(_FEWEST, comm.allreduce(traces.count) / _TRACES) / comm.size)
    groups = _groups(traces.system, compliances, each * comm.size)[traces.cells]
    order = np.argsort(groups, kind="stable")
    own = np.split((first + order).astype(PETSc.IntType), np.searchsorted(groups[order], range(1, each * comm.size)))
    received = comm.alltoall([own[rank * each : (rank + 1) * each] for rank in range(comm.size)])
    parts = map(np.concatenate, zip(*received, strict=True))
    return [PETSc.IS().createGeneral(part, comm=PETSc.COMM_SELF) for part in parts]


def _groups(system: System, compliances: np.ndarray, count: int) -> np.ndarray:
    """The subdomain of each of this rank's cells."""
    comm, centres = system.comm, numbering.cell_corners(system.mesh).mean(axis=1)
    chosen = np.random.default_rng(0).random(len(centres)) * comm.allreduce(len(centres)) < _SAMPLE * count
    moments = _moments(system.space)[chosen]
    mobilities = moments @ compliances[chosen] @ moments.transpose(0, 2, 1)
    sample, mobilities = (np.concatenate(comm.allgather(each)) for each in (centres[chosen], mobilities))
    return subdomains(centres, sample, mobilities, count)


def _moments(space: fd.FunctionSpace) -> np.ndarray:
    """Shape (cells, dimension, unknowns): the integrals of the basis functions."""
    mesh, axes = space.mesh(), np.eye(space.mesh().geometric_dimension)
    direction, test = fd.Constant(axes[0]), fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0))
    form, found = fd.dot(direction, fd.TrialFunction(space)) * test * fd.dx(degree=elements.degree_of(space)), []
    for axis in axes:
        direction.assign(axis)
        found.append(forms.bilinear(form).blocks)
    return np.concatenate(found, axis=1)
