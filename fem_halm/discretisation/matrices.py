"""PETSc matrices that act on NumPy arrays, and bilinear forms kept as one small matrix a cell.

Building a sparsity pattern and inserting into it is most of the cost of Firedrake's assembly. Krylov methods
need only products and a diagonal, and the cells' matrices give both as they come out of the kernel.
"""

import firedrake as fd
import numpy as np
import scipy.sparse as sp
import ufl
from firedrake.petsc import PETSc
from firedrake.tsfc_interface import compile_form
from mpi4py import MPI
from pyop2 import op2
from tsfc import kernel_args
from tsfc.ufl_utils import extract_firedrake_constants

from fem_halm.discretisation import numbering
from fem_halm.discretisation.numbering import Space


def vector(array: np.ndarray, comm: MPI.Comm, total: int | None = None) -> PETSc.Vec:
    """A Vec that shares its memory with `array`."""
    return PETSc.Vec().createWithArray(array, size=(len(array), total), comm=comm)


class Product:
    """Applies `operation(x, y)`, a PETSc method such as `Mat.mult`, to arrays without copying them."""

    def __init__(self, operation, source: PETSc.Vec, target: PETSc.Vec) -> None:  # type: ignore[no-untyped-def]
        self.operation, self.source, self.target = operation, source, target

    @classmethod
    def of(cls, matrix: PETSc.Mat, transposed: bool = False) -> "Product":
        right, left = matrix.createVecs()
        return cls(matrix.multTranspose, left, right) if transposed else cls(matrix.mult, right, left)

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty(self.target.getLocalSize()) if out is None else out
        self.source.placeArray(x)
        self.target.placeArray(out)
        try:
            self.operation(self.source, self.target)
        finally:
            self.source.resetArray()
            self.target.resetArray()
        return out


def from_rows(columns: np.ndarray, entries: np.ndarray, space: Space) -> PETSc.Mat:
    """The matrix on `space` whose rows on this rank hold `entries` at the global `columns`, less the zeros."""
    rows, width = columns.shape
    starts = np.arange(0, (rows + 1) * width, width, dtype=PETSc.IntType)
    parts = entries.reshape(-1), columns.astype(PETSc.IntType, copy=False).reshape(-1), starts
    matrix = sp.csr_array(parts, shape=(rows, space.dim()), copy=True)
    matrix.eliminate_zeros()
    size = (rows, None), (numbering.owned_count(space), None)
    return PETSc.Mat().createAIJ(size, csr=(matrix.indptr, matrix.indices, matrix.data), comm=space.comm)


def from_cells(rows: Space, columns: np.ndarray, blocks: np.ndarray, kinds: np.ndarray, source: Space) -> PETSc.Mat:
    """The map from `source` to `rows` that is `blocks[kinds[c]]` on cell c, whose global `columns` are given."""
    cells, places = numbering.owners(rows)
    return from_rows(columns[cells], blocks[kinds[cells], places], source)


def scale(matrix: PETSc.Mat, left: np.ndarray | None, right: np.ndarray | None) -> PETSc.Mat:
    sides = [None if side is None else vector(np.array(side, dtype=float), matrix.comm) for side in (left, right)]
    matrix.diagonalScale(*sides)
    return matrix


def add_diagonal(matrix: PETSc.Mat, entries: np.ndarray) -> PETSc.Mat:
    """Unlike MatDiagonalSet, this stays cheap where the pattern lacks diagonal entries."""
    first, last = matrix.getOwnershipRange()
    csr = np.arange(last - first + 1, dtype=PETSc.IntType), np.arange(first, last, dtype=PETSc.IntType), entries
    matrix.axpy(1.0, PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm))
    return matrix


class Assembled:
    """A bilinear form, assembled by Firedrake. No boundary condition is applied."""

    def __init__(self, form: ufl.Form) -> None:
        self.form = form
        self._tensor = fd.assemble(form, mat_type="aij")
        self.apply = Product.of(self._tensor.petscmat)

    def update(self) -> None:
        fd.assemble(self.form, tensor=self._tensor)

    def diagonal(self) -> np.ndarray:
        return np.array(self._tensor.petscmat.getDiagonal().array_r)

    def matrix(self) -> PETSc.Mat:
        """A copy, in AIJ format."""
        matrix = self._tensor.petscmat.copy()
        matrix.setLGMap(*[PETSc.LGMap().create([], comm=matrix.comm)] * 2)
        matrix.setBlockSizes(1, 1)
        return matrix


class CellMatrices:
    """The same, for a form of cell integrals over the whole mesh: it keeps each cell's matrix."""

    def __init__(self, form: ufl.Form, kernels: list) -> None:
        self.test, self.trial = (argument.function_space() for argument in form.arguments())
        mesh = self.test.mesh()
        self.rows, self.columns = numbering.cell_nodes(self.test), numbering.cell_nodes(self.trial)
        shape = self.rows.shape[1], self.columns.shape[1]
        cells = fd.FunctionSpace(mesh, "DG", 0)
        self._blocks = op2.Dat(cells.node_set**shape)
        self._loops = []
        for kernel in kernels:
            fields = [mesh.coordinates] * any(isinstance(a, kernel_args.CoordinatesKernelArg) for a in kernel.arguments)
            fields += [form.coefficients()[number] for number, _ in kernel.coefficient_numbers]
            constants = [extract_firedrake_constants(form)[number] for number in kernel.constant_numbers]
            inputs = [f.dat(op2.READ, f.cell_node_map()) for f in fields] + [c.dat(op2.READ) for c in constants]
            output = self._blocks(op2.INC, cells.cell_node_map())
            self._loops.append(op2.ParLoop(kernel.kernel, mesh.cell_set, output, *inputs))
        self._product: Product | None = None
        self._compute()

    def update(self) -> None:
        self._blocks.data_wo[...] = 0
        self._compute()

    def _compute(self) -> None:
        for loop in self._loops:
            loop()
        self.blocks = self._blocks.data.reshape(len(self.rows), self.rows.shape[1], self.columns.shape[1])

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        if self._product is None:
            self._product = self._make_product()
        return self._product(x, out)

    def diagonal(self) -> np.ndarray:
        return Product.of(self._gather(), transposed=True)(np.einsum("nii->ni", self.blocks).flatten())

    def matrix(self) -> PETSc.Mat:
        columns = np.repeat(numbering.global_nodes(self.trial, self.columns), self.rows.shape[1], axis=0)
        entries = self.blocks.reshape(columns.shape)
        if self.test.finat_element.is_dg():
            size = np.abs(self.blocks).max(axis=(1, 2), initial=0).repeat(self.rows.shape[1])[:, None]
            return from_rows(columns, np.where(np.abs(entries) > 1e-13 * size, entries, 0), self.trial)
        return self._gather().transposeMatMult(from_rows(columns, entries, self.trial))

    def _gather(self) -> PETSc.Mat:
        """From the test space to each cell's copy of its unknowns."""
        if not hasattr(self, "_gathering"):
            columns = numbering.global_nodes(self.test, self.rows).reshape(-1, 1)
            self._gathering = from_rows(columns, np.ones(columns.shape), self.test)
        return self._gathering

    def _make_product(self) -> Product:
        gather = self._gather()
        count, width = self.rows.size, self.rows.shape[1]
        starts = np.arange(0, (count + 1) * width, width, dtype=PETSc.IntType)
        columns = np.arange(count, dtype=PETSc.IntType).reshape(-1, width).repeat(width, axis=0).reshape(-1)
        csr = starts, columns, self.blocks.reshape(-1)
        blocks = Product.of(PETSc.Mat().createAIJWithArrays((count, count), csr, comm=PETSc.COMM_SELF))
        local, result = gather.createVecLeft(), gather.createVecLeft()

        def multiply(x: PETSc.Vec, y: PETSc.Vec) -> None:
            gather.mult(x, local)
            blocks(local.array, result.array)
            gather.multTranspose(result, y)

        return Product(multiply, gather.createVecRight(), gather.createVecRight())


def bilinear(form: ufl.Form) -> Assembled | CellMatrices:
    """`form` assembled at the present values of its coefficients, in the cheaper way that can hold it."""
    spaces = [argument.function_space() for argument in form.arguments()]
    fields = [field.function_space() for field in form.coefficients()]
    if (
        all(space.block_size == 1 for space in spaces)
        and all(len(space) == 1 and space.ufl_element().family() != "Real" for space in fields)
        and all((i.integral_type(), i.subdomain_id()) == ("cell", "everywhere") for i in form.integrals())
    ):
        kernels = [split.kinfo for split in compile_form(form, "form")]
        plain = kernel_args.OutputKernelArg, kernel_args.CoordinatesKernelArg
        plain += kernel_args.CoefficientKernelArg, kernel_args.ConstantKernelArg
        if all(isinstance(argument, plain) for kernel in kernels for argument in kernel.arguments):
            return CellMatrices(form, kernels)
    return Assembled(form)
